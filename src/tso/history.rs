//! What the buffers and memory held at every point of a run, recorded once during replay.
//!
//! A *position* is the index of a step in the run. Each query describes the moment just before
//! that step, so the length of the run stands for its end.

use rustc_hash::FxHashMap;

use super::Effect;
use crate::program::{CellId, Value};

/// A value written to a cell by the step at `position`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Write {
    pub position: usize,
    pub cell: CellId,
    pub value: Value,
}

#[derive(Clone, Debug, Default)]
pub struct History {
    /// Per thread, its stores and the positions of its flushes. Buffers are first in, first out, so
    /// the n-th flush is that of the n-th store.
    threads: Vec<(Vec<Write>, Vec<usize>)>,
    /// Per cell, the flushes and atomic steps that wrote it in memory.
    updates: FxHashMap<CellId, Vec<Write>>,
}

impl History {
    pub(super) fn new(threads: usize) -> History {
        History { threads: vec![Default::default(); threads], ..History::default() }
    }

    pub(super) fn record(&mut self, position: usize, thread: usize, effect: &Effect) {
        let (stores, flushes) = &mut self.threads[thread];
        match *effect {
            Effect::Store { cell, value } => stores.push(Write { position, cell, value }),
            Effect::Flush { .. } => flushes.push(position),
            _ => {}
        }
        for (cell, value) in effect.memory_writes() {
            self.updates.entry(cell).or_default().push(Write { position, cell, value });
        }
    }

    /// The stores in the buffer of `thread`, oldest first.
    pub fn buffer(&self, thread: usize, position: usize) -> &[Write] {
        let (stores, flushes) = &self.threads[thread];
        let flushed = flushes.partition_point(|&flush| flush < position);
        &stores[flushed..stores.partition_point(|store| store.position < position)]
    }

    /// The write whose value `cell` has in memory, unless that is still the initial one.
    pub fn last_update(&self, cell: CellId, position: usize) -> Option<Write> {
        let updates = self.updates.get(&cell)?;
        updates[..updates.partition_point(|update| update.position < position)].last().copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buffers_and_memory_are_known_at_every_position() {
        let mut history = History::new(2);
        let steps = [
            (0, Effect::Store { cell: 0, value: 1 }),
            (0, Effect::Store { cell: 0, value: 2 }),
            (1, Effect::Atomic { reads: vec![], writes: vec![(0, 7)] }),
            (0, Effect::Flush { cell: 0, value: 1 }),
        ];
        for (position, (thread, effect)) in steps.iter().enumerate() {
            history.record(position, *thread, effect);
        }
        let buffered = |at| Vec::from_iter(history.buffer(0, at).iter().map(|store| store.value));
        assert_eq!([0, 1, 3, 4].map(buffered), [vec![], vec![1], vec![1, 2], vec![2]]);
        let in_memory = |at| history.last_update(0, at).map(|update| update.value);
        assert_eq!([2, 3, 4].map(in_memory), [None, Some(7), Some(1)]);
    }
}
