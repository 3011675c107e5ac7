//! A state of plain TSO as a few small numbers.

use super::tables::BufferId;
use crate::engine::buffer_search::thread_graph::{Message, Node, ThreadGraph};
use crate::program::{CellId, Range};

/// In memory: an initial `*` that nobody has read yet.
pub const UNDECIDED: u32 = 0;
/// In memory: a value that nobody will read.
pub const DEAD: u32 = 1;
/// In memory, any other entry is this plus the `id` of a message.
pub const FIRST_MESSAGE: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ThreadState {
    pub node: Node,
    pub buffer: BufferId,
    pub data: u32,
}

#[derive(Clone, Default)]
pub struct State {
    pub memory: Vec<u32>,
    pub threads: Vec<ThreadState>,
}

impl State {
    pub fn copy_from(&mut self, other: &State) {
        self.memory.clone_from(&other.memory);
        self.threads.clone_from(&other.threads);
    }

    /// How many numbers it consists of.
    pub fn words(&self) -> usize {
        self.memory.len() + 3 * self.threads.len()
    }

    /// What `cell` holds in memory, unless that is undecided or dead.
    pub fn message(&self, cell: CellId) -> Option<Message> {
        Some(Message { cell: cell as u32, id: self.memory[cell].checked_sub(FIRST_MESSAGE)? })
    }

    /// The values that `cell` may hold.
    pub fn range(&self, graph: &ThreadGraph, cell: CellId) -> Range {
        match self.message(cell) {
            Some(message) => Range::only(graph.value(message.id)),
            None => graph.program.shared[cell].initial_range(),
        }
    }

    pub fn write(&mut self, message: Message) {
        self.memory[message.cell as usize] = FIRST_MESSAGE + message.id;
    }
}
