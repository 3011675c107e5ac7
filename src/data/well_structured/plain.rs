//! Decides a data type of which nothing is known but its [`WellStructured`] implementation.
//!
//! Invariant: the forward search sees real values only, so its steps are a run as they stand.

use super::WellStructured;
use super::backward::{Backward, Guide};
use super::forward::{Forward, Space};
use super::graph::{EdgeId, Graph};
use super::race::{Work, race};
use crate::budget::{Budget, Stop};
use crate::data::automaton::Adjacency;
use crate::data::contraction::Runs;
use crate::data::{Node, Path};

pub fn decide<T: WellStructured>(data: &T, graph: &Graph, budget: &Budget) -> Result<Runs, Stop> {
    let plain = Plain::new(data, graph);
    let mut forward = Forward::new(&plain, budget);
    race(graph, vec![&mut forward, &mut Backward::new(data, graph, &plain)], budget)
}

pub struct Plain<'a, T> {
    data: &'a T,
    graph: &'a Graph,
    incoming: Adjacency,
    outgoing: Adjacency,
}

impl<'a, T> Plain<'a, T> {
    pub fn new(data: &'a T, graph: &'a Graph) -> Self {
        Plain { data, graph, incoming: graph.incoming(), outgoing: graph.outgoing() }
    }
}

impl<T: WellStructured> Guide<T::Value> for &Plain<'_, T> {
    fn edges_into(&self, node: Node, _: &T::Value) -> Vec<EdgeId> {
        self.incoming[node].to_vec()
    }

    fn priority(&mut self, _: Node, wanted: &T::Value, _: &mut Work) -> Option<u64> {
        Some(self.data.size(wanted))
    }

    fn run(&self, edges: &[EdgeId]) -> Result<Path, Stop> {
        Ok(self.graph.path(edges))
    }
}

impl<T: WellStructured> Space for Plain<'_, T> {
    type Value = T::Value;
    type Step = EdgeId;

    fn initial(&self) -> T::Value {
        self.data.initial()
    }

    fn successors(
        &self,
        node: Node,
        value: &T::Value,
        work: &mut Work,
        mut visit: impl FnMut(EdgeId, Node, T::Value),
    ) {
        // Values can grow without end, and copying them must not starve the backward search.
        let cost = Work::VALUE + self.data.size(value).min(1 << 16) as usize;
        for &id in &self.outgoing[node] {
            work.add(cost);
            let edge = self.graph.edges[id];
            match edge.operation.map(|operation| self.data.apply(operation, value)) {
                Some(Some(result)) => visit(id, edge.to, result),
                Some(None) => {}
                None => visit(id, edge.to, value.clone()),
            }
        }
    }

    fn is_below(&self, low: &T::Value, high: &T::Value) -> bool {
        self.data.is_below(low, high)
    }

    fn features(&self, value: &T::Value) -> Vec<usize> {
        self.data.features(value)
    }

    fn signature(&self, value: &T::Value) -> u128 {
        self.data.features(value).into_iter().fold(0, |bits, feature| bits | 1 << (feature % 128))
    }

    fn priority(&self, _: Node, _: &T::Value) -> u64 {
        0
    }

    fn run(&self, steps: &[EdgeId], _: &Budget) -> Result<Path, Stop> {
        Ok(self.graph.path(steps))
    }
}
