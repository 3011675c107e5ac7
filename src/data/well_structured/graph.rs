//! The control graph that the searches walk, and its runs.
//!
//! Invariant: every edge stands for one transition of the automaton that the graph was made from.

use std::ops::Index;

use crate::data::Node;

/// An index into [`Graph::edges`].
pub type EdgeId = usize;

pub struct Graph {
    pub nodes: usize,
    pub start: Node,
    pub edges: Vec<Edge>,
    pub goals: Vec<Vec<Node>>,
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

/// A run from the start, as laps one after another.
pub type Run = Vec<Lap>;

/// Transitions of the automaton that are taken `times` times over. Neither number is zero.
#[derive(Clone, Debug)]
pub struct Lap {
    pub transitions: Vec<usize>,
    pub times: u64,
}

impl Graph {
    pub fn incoming(&self) -> Lists<EdgeId> {
        Lists::new(self.nodes, self.edges.iter().map(|edge| edge.to).zip(0..))
    }

    pub fn outgoing(&self) -> Lists<EdgeId> {
        Lists::new(self.nodes, self.edges.iter().map(|edge| edge.from).zip(0..))
    }

    pub fn lap(&self, edges: &[EdgeId], times: u64) -> Option<Lap> {
        let transitions = edges.iter().map(|&edge| self.edges[edge].transition).collect();
        (!edges.is_empty() && times > 0).then_some(Lap { transitions, times })
    }
}

/// A list of items for each key below a bound, in one allocation.
pub struct Lists<T> {
    starts: Vec<usize>,
    items: Vec<T>,
}

impl<T: Copy + Default> Lists<T> {
    pub fn new(keys: usize, entries: impl IntoIterator<Item = (usize, T)>) -> Lists<T> {
        let entries: Vec<(usize, T)> = entries.into_iter().collect();
        let mut starts = vec![0; keys + 1];
        entries.iter().for_each(|&(key, _)| starts[key] += 1);
        (0..keys).for_each(|key| starts[key + 1] += starts[key]);
        let mut items = vec![T::default(); entries.len()];
        for &(key, item) in entries.iter().rev() {
            starts[key] -= 1;
            items[starts[key]] = item;
        }
        Lists { starts, items }
    }
}

impl<T> Index<usize> for Lists<T> {
    type Output = [T];

    fn index(&self, key: usize) -> &[T] {
        &self.items[self.starts[key]..self.starts[key + 1]]
    }
}
