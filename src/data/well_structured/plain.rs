//! Decides a data type by its [`WellStructured`] implementation, with no acceleration of loops.
//!
//! Invariant: the forward search sees real values only, so its steps are a run as they stand.

use std::collections::VecDeque;

use super::WellStructured;
use super::backward::{Aim, Backward, Guide};
use super::forward::{Forward, Space};
use super::graph::{EdgeId, Graph};
use super::race::{Work, race};
use crate::budget::{Budget, Stop};
use crate::data::automaton::Adjacency;
use crate::data::contraction::Runs;
use crate::data::{Automaton, Node, Path};

/// False only if no run covers the configuration.
type Invariant<'a, V> = &'a dyn Fn(Node, &V) -> bool;

pub fn decide<T: WellStructured>(
    data: &T,
    graph: &Graph,
    admits: Invariant<T::Value>,
    budget: &Budget,
) -> Result<Runs, Stop> {
    let plain = &Plain::new(data, graph, admits);
    let [mut finder, mut refuter] =
        [Aim::FindRun, Aim::Refute].map(|aim| Backward::new(data, graph, (plain, aim)));
    race(graph, vec![&mut Forward::new(plain, budget), &mut refuter, &mut finder], budget)
}

pub struct Plain<'a, T: WellStructured> {
    data: &'a T,
    graph: &'a Graph,
    admits: Invariant<'a, T::Value>,
    incoming: Adjacency,
    outgoing: Adjacency,
    /// The fewest edges from the start to each node.
    distances: Vec<Option<u64>>,
}

impl<'a, T: WellStructured> Plain<'a, T> {
    pub fn new(data: &'a T, graph: &'a Graph, admits: Invariant<'a, T::Value>) -> Self {
        let outgoing = graph.outgoing();
        let mut distances = vec![None; graph.nodes];
        let mut queue = VecDeque::from([(Automaton::START, 0)]);
        while let Some((node, distance)) = queue.pop_front() {
            if distances[node].is_none() {
                distances[node] = Some(distance);
                queue.extend(outgoing[node].iter().map(|&id| (graph.edges[id].to, distance + 1)));
            }
        }
        Plain { data, graph, admits, incoming: graph.incoming(), outgoing, distances }
    }

    fn after(&self, edge: EdgeId, value: &T::Value) -> Option<T::Value> {
        match self.graph.edges[edge].operation {
            Some(operation) => self.data.apply(operation, value),
            None => Some(value.clone()),
        }
    }

    /// Values can grow without end, and handling large ones must not starve the other searches.
    fn cost(&self, value: &T::Value) -> usize {
        Work::VALUE + self.data.size(value).min(1 << 12) as usize
    }
}

impl<T: WellStructured> Guide<T::Value> for (&Plain<'_, T>, Aim) {
    fn edges_into(&self, node: Node, _: &T::Value) -> Vec<EdgeId> {
        self.0.incoming[node].to_vec()
    }

    fn priority(&mut self, node: Node, wanted: &T::Value, work: &mut Work) -> Option<u64> {
        let (plain, aim) = *self;
        work.add(plain.cost(wanted));
        let distance = plain.distances[node].filter(|_| (plain.admits)(node, wanted))?;
        let size = plain.data.size(wanted);
        Some(match aim {
            Aim::Refute => size,
            // A step towards the start is worth it even if it needs one more item.
            Aim::FindRun => size.saturating_add(2 * distance),
        })
    }

    fn run(&self, edges: &[EdgeId]) -> Result<Path, Stop> {
        Ok(self.0.graph.path(edges))
    }
}

impl<T: WellStructured> Space for Plain<'_, T> {
    type Value = T::Value;
    type Step = EdgeId;

    fn initial(&self) -> T::Value {
        self.data.initial()
    }

    fn steps(&self, node: Node, value: &T::Value, work: &mut Work) -> Vec<EdgeId> {
        work.add(self.outgoing[node].len() * self.cost(value));
        let is_enabled = |&edge: &EdgeId| self.after(edge, value).is_some();
        self.outgoing[node].iter().copied().filter(is_enabled).collect()
    }

    fn take(&self, edge: EdgeId, value: &T::Value, work: &mut Work) -> (Node, T::Value) {
        work.add(self.cost(value));
        (self.graph.edges[edge].to, self.after(edge, value).expect("the edge is enabled"))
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

    fn priority(&self, _: &T::Value) -> u64 {
        0
    }

    fn run(&self, steps: &[EdgeId], _: &Budget) -> Result<Path, Stop> {
        Ok(self.graph.path(steps))
    }
}
