//! The objects of a program, and how those that threads share are cut into cells.
//!
//! Every object has a fixed address, far from all others, so pointers are plain numbers and casts
//! cost nothing. An address is never used for a second object, even after `free`.

use std::collections::BTreeMap;
use std::rc::Rc;

use indexmap::IndexMap;
use itertools::Itertools;
use rustc_hash::FxBuildHasher;

use super::ir::{NodeId, Register, SymbolId};
use super::state::{Context, ThreadId};

/// An index into [`Memory::objects`].
pub type ObjectId = usize;

/// Each object lies near the middle of a region of 2^32 bytes. The regions are where no small number
/// points, positive or negative, and below 2^47, so that the top bits of a pointer are free for tags.
const REGIONS: std::ops::Range<u64> = 0x1000..0x8000;
const REGION_BITS: u32 = 32;
/// An object is smaller than this, and so is any step of pointer arithmetic.
pub const MOST_BYTES: u64 = 1 << 29;

/// Its first address and its size.
pub fn region_of(object: ObjectId) -> (u64, u64) {
    ((REGIONS.start + object as u64) << REGION_BITS, 1 << REGION_BITS)
}

/// Objects start on different pages of their regions, so that pointers which are cut to 32 bits still differ.
pub fn address_of(object: ObjectId) -> u64 {
    let (start, size) = region_of(object);
    start + size / 2 + 4096 * object as u64
}

/// The object near `address`, whatever tag the top 16 bits hold. It need not exist.
pub fn object_at(address: u64) -> Option<ObjectId> {
    let region = (address >> REGION_BITS) & 0xffff;
    REGIONS.contains(&region).then(|| (region - REGIONS.start) as ObjectId)
}

/// For an address that an access has located already, so that it is known to be in an object.
pub fn object_of(address: u64) -> ObjectId {
    object_at(address).expect("it was located")
}

/// An instruction that allocates: its function and its result.
pub type Site = (SymbolId, Option<Register>);

/// Tells apart the executions of an instruction in one thread.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Occasion {
    /// The thread has not branched yet, and this many came before.
    Serial(usize),
    /// The calls and rounds that lead to it, and how often it has run there before.
    Reached(Context, u64),
}

/// What an object is. Two with the same key are the same.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Key {
    /// A function or a global. A thread-local variable has a thread.
    Symbol(SymbolId, Option<ThreadId>),
    /// A local whose address stays in its thread, at this depth of calls. Threads can all use one address.
    Private {
        site: Site,
        depth: usize,
        size: u64,
    },
    Stack {
        site: Site,
        thread: ThreadId,
        occasion: Occasion,
        size: u64,
    },
    Heap {
        site: Site,
        thread: ThreadId,
        occasion: Occasion,
        size: u64,
    },
    /// What a `pthread_t` points to.
    Handle(ThreadId),
}

/// Bytes by their offset.
#[derive(Clone, Default, PartialEq)]
pub struct Contents {
    pub bytes: BTreeMap<u64, u8>,
    /// Whether the other bytes are zero, and not uninitialised.
    pub is_zeroed: bool,
}

#[derive(Default)]
pub struct Object {
    pub size: u64,
    /// What it holds when it comes to be.
    pub declared: Rc<Contents>,
    /// The variable that it is; for one on the heap, the first that points to it.
    pub variable: Option<NodeId>,
    /// Its type, or that of its elements.
    pub of_type: Option<NodeId>,
    /// Whether `memcpy` or `memset` has had to know its cells, and whether as a source.
    pub is_bulk_accessed: bool,
    pub is_bulk_source: bool,
}

#[derive(Default)]
pub struct Memory {
    pub objects: IndexMap<Key, Object, FxBuildHasher>,
    /// The address and size of each cell. They follow the accesses.
    cells: BTreeMap<u64, u64>,
}

impl Key {
    /// What made it, if it belongs to one thread.
    pub fn site(&self) -> Option<Site> {
        match *self {
            Key::Private { site, .. } | Key::Stack { site, .. } | Key::Heap { site, .. } => {
                Some(site)
            }
            Key::Symbol(symbol, thread) => thread.map(|_| (symbol, None)),
            Key::Handle(_) => None,
        }
    }
}

impl Contents {
    /// `None` if no byte of it is initialised. If some are, the others count as zero.
    pub fn read(&self, offset: u64, size: u64) -> Option<u64> {
        let bytes = self
            .bytes
            .range(offset..offset + size)
            .map(|(at, &byte)| u64::from(byte) << (8 * (at - offset)));
        bytes.reduce(|a, b| a | b).or(self.is_zeroed.then_some(0))
    }

    pub fn write(&mut self, offset: u64, size: u64, value: u64) {
        self.bytes.extend((offset..offset + size).zip(value.to_le_bytes()));
    }
}

impl Memory {
    pub fn key(&self, object: ObjectId) -> &Key {
        self.objects.get_index(object).expect("it exists").0
    }

    /// The object that has all `size` bytes from `address` on, and the offset in it.
    pub fn locate(&self, address: u64, size: u64) -> Option<(ObjectId, u64)> {
        let object = object_at(address).filter(|&object| object < self.objects.len())?;
        let offset = address.checked_sub(address_of(object))?;
        (offset.checked_add(size)? <= self.objects[object].size).then_some((object, offset))
    }

    /// The cells that start in the `size` bytes from `address` on.
    pub fn cells_in(&self, address: u64, size: u64) -> Vec<(u64, u64)> {
        self.cells.range(address..address + size).map(|(&start, &size)| (start, size)).collect()
    }

    /// The cell that has bytes on both sides of `address`.
    fn around(&self, address: u64) -> Option<(u64, u64)> {
        let before = self.cells.range(..address).next_back();
        before.map(|(&start, &size)| (start, size)).filter(|(start, size)| start + size > address)
    }

    pub fn is_border(&self, address: u64) -> bool {
        self.around(address).is_none()
    }

    /// Makes `address` a border between cells.
    pub fn cut(&mut self, address: u64) {
        if let Some((start, size)) = self.around(address) {
            self.cells.extend([(start, address - start), (address, start + size - address)]);
        }
    }

    /// The bytes given, with all of each cell that has some of them.
    pub fn hull(&self, address: u64, size: u64) -> (u64, u64) {
        let start = self.around(address).map_or(address, |cell| cell.0);
        let end = self.around(address + size).map_or(address + size, |cell| cell.0 + cell.1);
        (start, end - start)
    }

    /// Makes one cell of those in a hull, and says whether that has replaced any.
    pub fn unite(&mut self, start: u64, size: u64) -> bool {
        let cells = self.cells_in(start, size);
        let is_changed = !cells.is_empty() && cells != [(start, size)];
        if is_changed {
            cells.iter().for_each(|cell| _ = self.cells.remove(&cell.0));
            self.cells.insert(start, size);
        }
        is_changed
    }

    /// Like [`Memory::cover`], for bytes that may lie partly in cells that reach beyond them.
    pub fn cover_exactly(&mut self, address: u64, size: u64, widest: u64) -> bool {
        let from = self.around(address).map_or(address, |cell| cell.0 + cell.1).min(address + size);
        self.cover(from, address + size - from, widest)
    }

    /// Covers what no cell has of the `size` bytes from `address` on, with new cells of up to `widest`
    /// bytes. Says whether there were any.
    pub fn cover(&mut self, address: u64, size: u64, widest: u64) -> bool {
        let cells = self.cells_in(address, size);
        let ends = [address].into_iter().chain(cells.iter().map(|cell| cell.0 + cell.1));
        let gaps = ends.zip(cells.iter().map(|cell| cell.0).chain([address + size]));
        let new = gaps.flat_map(|(from, to)| {
            (from..to).step_by(widest as usize).map(move |at| (at, widest.min(to - at)))
        });
        let new = new.collect_vec();
        self.cells.extend(new.iter().copied());
        !new.is_empty()
    }
}
