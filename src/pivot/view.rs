//! The view of a provider: its local state and what is left of its buffer.
//!
//! Invariant: a store leaves the buffer as soon as it can, because from then on a clone can put it
//! back into memory at any time. So a buffer is empty or starts with a closed cell, and the
//! paper's pointers become positions in it.

use smallvec::SmallVec;

use super::Message;
use crate::program::{CellId, Value};
use crate::unfolding::LocalState;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct View {
    pub process: usize,
    pub local: LocalState,
    pub buffer: Buffer,
}

/// Only two kinds of pending store affect what the thread can do next: the last one to each cell,
/// which it would read, and the first one to each closed cell, which holds up those behind it. The
/// others are dropped, which keeps views finite. Their messages are not lost: each was the newest
/// in an earlier view, where a clone can stop and supply it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Buffer(SmallVec<[Message; 2]>);

impl Buffer {
    /// The closed cell that the buffer waits for.
    pub fn head(&self) -> Option<CellId> {
        self.0.first().map(|message| message.cell)
    }

    pub fn newest(&self) -> Option<Message> {
        self.0.last().copied()
    }

    /// What the thread itself reads from `cell`, if a store to it is pending.
    pub fn forwarded(&self, cell: CellId) -> Option<Value> {
        self.0.iter().rfind(|message| message.cell == cell).map(|message| message.value)
    }

    /// The buffer after an optional store and all the flushes that are possible. The second part is
    /// the newest message, if it has now reached memory.
    pub fn settled(&self, store: Option<Message>, is_closed: &[bool]) -> (Buffer, Option<Message>) {
        let all = || self.0.iter().copied().chain(store);
        let pending: SmallVec<[Message; 4]> =
            all().skip_while(|message| !is_closed[message.cell]).collect();
        let kept = pending.iter().enumerate().filter_map(|(position, &message)| {
            let same_cell = |other: &Message| other.cell == message.cell;
            let is_first = || !pending[..position].iter().any(same_cell);
            // If only a store to the same cell follows, that one blocks the buffer just as well.
            let is_only_in_front =
                position + 2 == pending.len() && same_cell(&pending[position + 1]);
            if !pending[position + 1..].iter().any(same_cell) {
                Some(message)
            } else {
                // It is kept only as a blocker, so its value does not matter.
                (is_closed[message.cell] && is_first() && !is_only_in_front)
                    .then_some(Message { value: 0, ..message })
            }
        });
        (Buffer(kept.collect()), all().last().filter(|_| pending.is_empty()))
    }
}
