//! Which messages and which initial values can matter, read off the interval analysis.
//!
//! Invariant: a message or initial value that is called useless blocks every load that meets it.

use std::collections::{BTreeMap, BTreeSet};

use super::Message;
use crate::budget::{Budget, Stop};
use crate::program::{CellId, EdgeId, Intervals, Program, Range, Value};

/// Encodings have variables for each message.
const MOST_MESSAGES: u64 = 1 << 16;

pub struct Messages<'a> {
    pub intervals: Intervals<'a>,
    /// Per cell, the processes and edges that can load it.
    loads: Vec<Vec<(usize, EdgeId)>>,
    /// Per cell, what edges can store there.
    stores: Vec<BTreeSet<(Value, Value)>>,
    /// Per cell, the processes that can make use of its initial value.
    pub initial_readers: Vec<BTreeSet<usize>>,
    /// The cells for which it matters when they open: some load wants the initial value, and some
    /// store can take it away.
    pub ordered: BTreeSet<CellId>,
}

impl<'a> Messages<'a> {
    pub fn new(program: &'a Program, budget: &Budget) -> Result<Messages<'a>, Stop> {
        let intervals = Intervals::new(program, budget)?;
        let mut loads = vec![vec![]; program.shared.len()];
        let mut stores = vec![BTreeSet::new(); program.shared.len()];
        let mut initial_readers = vec![BTreeSet::new(); program.shared.len()];
        for process in 0..program.processes.len() {
            for edge in intervals.feasible_edges(process) {
                budget.check()?;
                // The cells of an array start alike, and each question costs a copy of the locals.
                let mut accepted = BTreeMap::new();
                for cell in intervals.loaded(process, edge) {
                    loads[cell].push((process, edge));
                    let initial = program.shared[cell].initial_range();
                    let accepts = || intervals.accepts(process, edge, initial);
                    if *accepted.entry((initial.low, initial.high)).or_insert_with(accepts) {
                        initial_readers[cell].insert(process);
                    }
                }
                for (cell, range) in intervals.stored(process, edge) {
                    stores[cell].insert((range.low, range.high));
                }
            }
        }
        let ordered = (0..loads.len())
            .filter(|&cell| !initial_readers[cell].is_empty() && !stores[cell].is_empty())
            .collect();
        Ok(Messages { intervals, loads, stores, initial_readers, ordered })
    }

    pub fn program(&self) -> &'a Program {
        self.intervals.program
    }

    pub fn is_initial_read(&self, cell: CellId) -> bool {
        !self.initial_readers[cell].is_empty()
    }

    /// The cells that keep an initial value that is read. They come last in any order.
    pub fn never_opened(&self) -> impl Iterator<Item = CellId> {
        (0..self.loads.len())
            .filter(|cell| self.is_initial_read(*cell) && !self.ordered.contains(cell))
    }

    pub fn is_useful(&self, message: Message) -> bool {
        let accepts = |&(process, edge): &_| {
            self.intervals.accepts(process, edge, Range::only(message.value))
        };
        self.loads[message.cell].iter().any(accepts)
    }

    /// Every message that some edge can store and some load can accept.
    pub fn useful(&self, budget: &Budget) -> Result<BTreeSet<Message>, Stop> {
        let mut useful = BTreeSet::new();
        for cell in (0..self.loads.len()).filter(|&cell| !self.loads[cell].is_empty()) {
            for &(low, high) in &self.stores[cell] {
                if Range::new(low, high).size().saturating_add(useful.len() as u64) > MOST_MESSAGES
                {
                    return Err(Stop::GaveUp(format!(
                        "the program can store over {MOST_MESSAGES} different messages"
                    )));
                }
                for value in low..=high {
                    budget.check()?;
                    useful.extend(
                        Some(Message { cell, value }).filter(|&message| self.is_useful(message)),
                    );
                }
            }
        }
        Ok(useful)
    }
}
