//! Decides any data type by its [`WellStructured`] implementation alone. Unlike for nets, loops are
//! not accelerated, so the forward search sees only real values and its moves are a run as they
//! stand.

use std::collections::VecDeque;

use super::backward::{self, Aim, Guide};
use super::definition::WellStructured;
use super::forward::{self, Space};
use super::graph::{EdgeId, Graph};
use crate::budget::{Budget, Resumable, Scheduler, Stop};
use crate::data::answers::Answers;
use crate::data::automaton::{Adjacency, Automaton, Node};
use crate::data::cost::charge_scan;
use crate::data::path::{Path, Runs};

/// False only if no run covers the configuration.
type Invariant<'a, V> = &'a dyn Fn(Node, &V) -> bool;

/// Races the forward search against the backward search with each [`Aim`].
pub fn decide<T: WellStructured>(
    data: &T,
    graph: &Graph,
    admits: Invariant<T::Value>,
    budget: &Budget,
) -> Result<Runs, Stop> {
    let generic = &Generic::new(data, graph, admits);
    let answers = &Answers::new(&graph.targets);
    let backward = |aim| {
        Resumable::new(move || backward::search(data, graph, (generic, aim), answers, budget))
    };
    let forward = Resumable::new(|| forward::search(generic, answers, budget))?;
    // A search that always ends goes first, so that a small question takes less than one turn.
    let searches = [backward(Aim::Refute)?, forward, backward(Aim::FindRun)?];
    Scheduler::from_iter(searches).run(&mut (), budget)?;
    Ok(answers.runs())
}

/// Serves as the [`Space`] of the forward search and, with an [`Aim`], as a [`Guide`].
pub struct Generic<'a, T: WellStructured> {
    data: &'a T,
    graph: &'a Graph,
    admits: Invariant<'a, T::Value>,
    incoming: Adjacency,
    outgoing: Adjacency,
    /// The fewest edges from the start to each node.
    distances: Vec<Option<u64>>,
}

impl<'a, T: WellStructured> Generic<'a, T> {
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
        Generic { data, graph, admits, incoming: graph.incoming(), outgoing, distances }
    }

    fn after(&self, edge: EdgeId, value: &T::Value) -> Option<T::Value> {
        match self.graph.edges[edge].operation {
            Some(operation) => self.data.apply(operation, value),
            None => Some(value.clone()),
        }
    }
}

impl<T: WellStructured> Guide<T::Value> for (&Generic<'_, T>, Aim) {
    fn edges_into(&self, node: Node, _: &T::Value) -> Vec<EdgeId> {
        self.0.incoming[node].to_vec()
    }

    fn priority(
        &self,
        node: Node,
        wanted: &T::Value,
        budget: &Budget,
    ) -> Result<Option<u64>, Stop> {
        let (generic, aim) = *self;
        charge_scan(budget, generic.items(wanted))?;
        let distance = generic.distances[node].filter(|_| (generic.admits)(node, wanted));
        let size = generic.data.size(wanted);
        Ok(distance.map(|distance| match aim {
            Aim::Refute => size,
            // A step towards the start is worth it even if it needs one more item.
            Aim::FindRun => size.saturating_add(2 * distance),
        }))
    }

    fn run(&self, edges: &[EdgeId], _: &Budget) -> Result<Path, Stop> {
        Ok(self.0.graph.path(edges))
    }
}

impl<T: WellStructured> Space for Generic<'_, T> {
    type Value = T::Value;
    type Move = EdgeId;

    fn initial(&self) -> T::Value {
        self.data.initial()
    }

    fn moves(&self, node: Node, value: &T::Value, budget: &Budget) -> Result<Vec<EdgeId>, Stop> {
        charge_scan(budget, self.outgoing[node].len() * (4 + self.items(value)))?;
        let is_enabled = |&edge: &EdgeId| self.after(edge, value).is_some();
        Ok(self.outgoing[node].iter().copied().filter(is_enabled).collect())
    }

    fn take(&self, edge: EdgeId, value: &T::Value) -> (Node, T::Value) {
        (self.graph.edges[edge].to, self.after(edge, value).expect("the edge is enabled"))
    }

    /// Capped, since a large size may be just one large number.
    fn items(&self, value: &T::Value) -> usize {
        self.data.size(value).min(1 << 12) as usize / 4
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

    fn run(&self, moves: &[EdgeId], _: &Budget) -> Result<Path, Stop> {
        Ok(self.graph.path(moves))
    }
}
