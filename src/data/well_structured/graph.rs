//! The control graph that the searches walk: an automaton with its targets, in which operations are
//! numbered as [`WellStructured`](super::WellStructured) wants them. Edges can be dropped from it,
//! so each remembers its transition.

use super::channel::LossyChannel;
use crate::data::automaton::{Adjacency, Automaton, Node};
use crate::data::operation::DataOp;
use crate::data::path::Path;

/// An index into [`Graph::edges`].
pub type EdgeId = usize;

pub struct Graph {
    pub nodes: usize,
    pub edges: Vec<Edge>,
    pub targets: Vec<Node>,
}

#[derive(Clone, Copy, Debug)]
pub struct Edge {
    pub from: Node,
    /// `None` leaves the value alone.
    pub operation: Option<usize>,
    pub to: Node,
    /// The automaton's transition.
    pub transition: usize,
}

impl Graph {
    pub fn new(automaton: &Automaton, targets: &[Node]) -> Graph {
        let number = |op| match op {
            DataOp::Fire { transition } => transition,
            DataOp::Send { symbol } => LossyChannel::send(symbol),
            DataOp::Receive { symbol } => LossyChannel::receive(symbol),
            DataOp::Custom { operation } => operation,
            _ => unreachable!("{op:?} is no operation of a well-structured type"),
        };
        let edges = automaton.transitions.iter().enumerate().map(|(transition, t)| Edge {
            from: t.from,
            operation: t.op.map(number),
            to: t.to,
            transition,
        });
        Graph { nodes: automaton.nodes, edges: edges.collect(), targets: targets.to_vec() }
    }

    pub fn incoming(&self) -> Adjacency {
        Adjacency::new(self.nodes, self.edges.iter().map(|edge| edge.to))
    }

    pub fn outgoing(&self) -> Adjacency {
        Adjacency::new(self.nodes, self.edges.iter().map(|edge| edge.from))
    }

    pub fn path(&self, edges: &[EdgeId]) -> Path {
        edges.iter().map(|&edge| self.edges[edge].transition).collect()
    }
}
