//! A finite automaton over one data type: what remains of a provider once the update order is fixed.
//!
//! Invariant: a run starts at node 0 with the data type's initial value.

use super::DataOp;

pub type Node = usize;

#[derive(Clone, Debug)]
pub struct Automaton {
    pub nodes: usize,
    pub transitions: Vec<Transition>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transition {
    pub from: Node,
    /// `None` leaves the value alone.
    pub op: Option<DataOp>,
    pub to: Node,
}

impl Automaton {
    pub const START: Node = 0;
}
