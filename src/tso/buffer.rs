//! A thread's store buffer: a queue in which a load finds the newest store to a cell at once.
//!
//! Invariant: `newest` follows from `stores`, so equal queues are equal buffers.

use std::collections::{BTreeMap, VecDeque};

use crate::program::{CellId, Value};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct StoreBuffer {
    /// The oldest is first.
    stores: VecDeque<(CellId, Value)>,
    /// For each cell that has stores in the queue, their number and the value of the last.
    newest: BTreeMap<CellId, (usize, Value)>,
}

impl StoreBuffer {
    pub fn len(&self) -> usize {
        self.stores.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn newest(&self, cell: CellId) -> Option<Value> {
        self.newest.get(&cell).map(|&(_, value)| value)
    }

    pub fn push(&mut self, cell: CellId, value: Value) {
        self.stores.push_back((cell, value));
        let count = self.newest.get(&cell).map_or(0, |&(count, _)| count);
        self.newest.insert(cell, (count + 1, value));
    }

    pub fn pop_oldest(&mut self) -> Option<(CellId, Value)> {
        let (cell, value) = self.stores.pop_front()?;
        if let Some((count @ 2.., newest)) = self.newest.remove(&cell) {
            self.newest.insert(cell, (count - 1, newest));
        }
        Some((cell, value))
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection, option};

    use super::*;
    use crate::testing::for_all;

    #[test]
    fn the_newest_store_is_the_last_in_the_queue() {
        for_all(100, collection::vec(option::of((0..3usize, 0..3i128)), 0..30), |steps| {
            let mut buffer = StoreBuffer::default();
            for step in steps {
                match step {
                    Some((cell, value)) => buffer.push(cell, value),
                    None => drop(buffer.pop_oldest()),
                }
                for cell in 0..3 {
                    let last = buffer.stores.iter().rfind(|store| store.0 == cell);
                    assert_eq!(buffer.newest(cell), last.map(|store| store.1));
                }
            }
        });
    }
}
