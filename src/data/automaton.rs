//! A finite automaton whose transitions carry the operations of one data type. It is what remains
//! of a thread's code once its control state, its locals and what it can read are made into nodes.

use std::ops::Index;

use super::operation::DataOp;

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
    /// Every run starts here, with the initial value of the data type.
    pub const START: Node = 0;

    /// The transitions that leave each node.
    pub fn outgoing(&self) -> Adjacency {
        Adjacency::new(self.nodes, self.transitions.iter().map(|transition| transition.from))
    }

    /// The transitions that enter each node.
    pub fn incoming(&self) -> Adjacency {
        Adjacency::new(self.nodes, self.transitions.iter().map(|transition| transition.to))
    }

    /// The operations, with repeats.
    pub fn ops(&self) -> impl Iterator<Item = DataOp> + '_ {
        self.transitions.iter().filter_map(|transition| transition.op)
    }
}

/// The indices of a list of edges, grouped by one of their ends.
#[derive(Clone, Debug)]
pub struct Adjacency {
    starts: Vec<usize>,
    edges: Vec<usize>,
}

impl Adjacency {
    pub fn new(nodes: usize, ends: impl Iterator<Item = Node> + Clone) -> Adjacency {
        // A counting sort. The counts are shifted by two, so that `starts[node + 1]` first serves
        // as the next free position of `node`, and ends up as the start of the node after it.
        let mut starts = vec![0; nodes + 2];
        ends.clone().for_each(|node| starts[node + 2] += 1);
        (2..starts.len()).for_each(|node| starts[node] += starts[node - 1]);
        let mut edges = vec![0; starts[nodes + 1]];
        for (edge, node) in ends.enumerate() {
            edges[starts[node + 1]] = edge;
            starts[node + 1] += 1;
        }
        Adjacency { starts, edges }
    }
}

impl Index<Node> for Adjacency {
    type Output = [usize];

    fn index(&self, node: Node) -> &[usize] {
        &self.edges[self.starts[node]..self.starts[node + 1]]
    }
}
