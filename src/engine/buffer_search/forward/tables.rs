//! Tables that give small numbers to store buffers and data values.
//!
//! Invariant: equal things get equal numbers, so states are compared as a few bytes.

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::budget::{Budget, Stop};
use crate::data::{DataOp, DataType, DataValue};
use crate::engine::buffer_search::lookahead::{Cells, cell_bit};
use crate::engine::buffer_search::thread_graph::Message;
use crate::program::CellId;

pub type BufferId = u32;
pub const EMPTY: BufferId = 0;

#[derive(Clone, Copy)]
pub struct Buffer {
    pub len: u32,
    pub cells: Cells,
    pub oldest: Message,
    pub without_oldest: BufferId,
    pub newest: Message,
    pub without_newest: BufferId,
}

pub struct Buffers {
    all: Vec<Buffer>,
    extended: FxHashMap<(BufferId, u32), BufferId>,
}

impl Buffers {
    pub fn new() -> Buffers {
        let none = Message { cell: u32::MAX, id: u32::MAX };
        let empty = Buffer {
            len: 0,
            cells: 0,
            oldest: none,
            without_oldest: EMPTY,
            newest: none,
            without_newest: EMPTY,
        };
        Buffers { all: vec![empty], extended: FxHashMap::default() }
    }

    pub fn make_room(&mut self, budget: &Budget) -> Result<(), Stop> {
        budget.make_room(&mut self.extended)
    }

    pub fn get(&self, buffer: BufferId) -> &Buffer {
        &self.all[buffer as usize]
    }

    pub fn push(&mut self, buffer: BufferId, message: Message) -> BufferId {
        // Every suffix of a buffer is in the table, so extend those first that lack the message.
        let mut lacking = vec![];
        let mut suffix = Some(buffer);
        let mut result = EMPTY;
        while let Some(id) = suffix {
            if let Some(&known) = self.extended.get(&(id, message.id)) {
                result = known;
                break;
            }
            lacking.push(id);
            suffix = (id != EMPTY).then(|| self.get(id).without_oldest);
        }
        for id in lacking.into_iter().rev() {
            let shorter = *self.get(id);
            self.all.push(Buffer {
                len: shorter.len + 1,
                cells: shorter.cells | cell_bit(message.cell as usize),
                oldest: if id == EMPTY { message } else { shorter.oldest },
                without_oldest: result,
                newest: message,
                without_newest: id,
            });
            result = (self.all.len() - 1) as BufferId;
            self.extended.insert((id, message.id), result);
        }
        result
    }

    pub fn newest_store(&self, buffer: BufferId, cell: CellId) -> Option<Message> {
        let mut buffer = self.get(buffer);
        while buffer.cells & cell_bit(cell) != 0 {
            if buffer.newest.cell as usize == cell {
                return Some(buffer.newest);
            }
            buffer = self.get(buffer.without_newest);
        }
        None
    }
}

#[derive(Default)]
pub struct DataValues {
    /// Each with the process that owns it.
    all: IndexSet<(usize, DataValue), FxBuildHasher>,
    results: FxHashMap<(u32, DataOp), Option<(u32, u64)>>,
    /// The sizes of all values that were computed: a measure of the work done.
    pub total_size: u64,
}

impl DataValues {
    pub fn make_room(&mut self, budget: &Budget) -> Result<(), Stop> {
        budget.make_room(&mut self.all)?;
        budget.make_room(&mut self.results)
    }

    pub fn initial(&mut self, process: usize, data: &DataType) -> u32 {
        self.all.insert_full((process, data.initial())).0 as u32
    }

    /// `None` for a thread without data.
    pub fn get(&self, process: usize, value: u32) -> Option<&DataValue> {
        self.all.get_index(value as usize).filter(|entry| entry.0 == process).map(|entry| &entry.1)
    }

    /// The result and its size, if `op` is enabled.
    pub fn apply(&mut self, data: &DataType, value: u32, op: DataOp) -> Option<(u32, u64)> {
        *self.results.entry((value, op)).or_insert_with(|| {
            let (process, mut value) = self.all[value as usize].clone();
            let size = data.apply(&mut value, op).then(|| value.size())?;
            self.total_size = self.total_size.saturating_add(size);
            Some((self.all.insert_full((process, value)).0 as u32, size))
        })
    }
}
