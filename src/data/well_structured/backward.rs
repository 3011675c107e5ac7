//! The backward search over minimal elements, which decides every well-structured data type.
//!
//! For one target after another, it grows the upward-closed set of configurations that can reach
//! the target, until that holds the initial configuration or is closed under predecessors. The
//! order is a well-quasi-order, so one of the two happens.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::basis::{Basis, ElementId};
use super::definition::WellStructured;
use super::graph::{EdgeId, Graph};
use crate::budget::{Budget, Stop};
use crate::data::answers::Answers;
use crate::data::automaton::{Automaton, Node};
use crate::data::path::Path;

/// The answer that the order of the search is tuned for. Either way it finds both.
#[derive(Clone, Copy)]
pub enum Aim {
    /// Configurations that seem nearest to the initial one come first.
    FindRun,
    /// Small values come first, since they subsume the most.
    Refute,
}

/// Orders and prunes the search with what is known about one data type on one graph. `wanted` is
/// the least value at `node` from which the target can be reached in some way.
pub trait Guide<V> {
    /// The edges into `node`. Loops may be left out if all their predecessors lie above `wanted`.
    fn edges_into(&self, node: Node, wanted: &V) -> Vec<EdgeId>;

    /// The place of a configuration in the queue, lowest first. `None` only if no run covers it.
    fn priority(&self, node: Node, wanted: &V, budget: &Budget) -> Result<Option<u64>, Stop>;

    /// A costlier test that no run covers a configuration, made just before it is expanded.
    fn refutes(&mut self, _node: Node, _wanted: &V, _budget: &Budget) -> Result<bool, Stop> {
        Ok(false)
    }

    /// The run along `edges`.
    fn run(&self, edges: &[EdgeId], budget: &Budget) -> Result<Path, Stop>;
}

/// Settles every target of `graph` that no other search settles first.
pub fn search<T: WellStructured>(
    data: &T,
    graph: &Graph,
    guide: impl Guide<T::Value>,
    answers: &Answers,
    budget: &Budget,
) -> Result<(), Stop> {
    let mut search = Backward {
        data,
        initial: data.initial(),
        graph,
        guide,
        answers,
        budget,
        basis: Basis::new(data, graph.nodes),
        links: vec![],
        uncoverable: 0,
        queue: BinaryHeap::new(),
    };
    let mut open = graph.targets.iter().filter(|&&target| answers.is_open(target));
    open.try_for_each(|&target| search.decide(target))
}

struct Backward<'a, T: WellStructured, G> {
    data: &'a T,
    initial: T::Value,
    graph: &'a Graph,
    guide: G,
    answers: &'a Answers<'a>,
    budget: &'a Budget,
    basis: Basis<'a, T>,
    /// For each element of the basis.
    links: Vec<Link>,
    /// So many elements, the first ones, lead to targets that proved unreachable. No run covers
    /// them, so they stay to prune the searches for later targets.
    uncoverable: usize,
    queue: BinaryHeap<Reverse<(u64, ElementId)>>,
}

/// The node of an element, and its way to the target.
#[derive(Clone, Copy)]
struct Link {
    node: Node,
    /// The edge to take, and the element that this covers. `None` at the target.
    next: Option<(EdgeId, ElementId)>,
}

impl<T: WellStructured, G: Guide<T::Value>> Backward<'_, T, G> {
    fn decide(&mut self, target: Node) -> Result<(), Stop> {
        self.basis.truncate(self.uncoverable);
        self.links.truncate(self.uncoverable);
        self.queue.clear();
        // At the target itself, any value will do.
        self.add(Link { node: target, next: None }, self.data.minimal_values())?;
        while self.answers.is_open(target) {
            self.budget.check()?;
            match self.queue.pop() {
                Some(Reverse((_, element))) => self.expand(element, target)?,
                None => {
                    self.uncoverable = self.links.len();
                    self.answers.settle(target, None);
                }
            }
        }
        Ok(())
    }

    /// Adds the predecessors of `element`, unless a smaller one has been found since it was queued.
    fn expand(&mut self, element: ElementId, target: Node) -> Result<(), Stop> {
        let (node, wanted) = (self.links[element].node, self.basis.value(element));
        if !self.basis.is_minimal(node, element, self.budget)?
            || self.guide.refutes(node, wanted, self.budget)?
        {
            return Ok(());
        }
        for id in self.guide.edges_into(node, wanted) {
            let (edge, wanted) = (self.graph.edges[id], self.basis.value(element));
            let values = match edge.operation {
                Some(operation) => self.data.predecessors(operation, wanted),
                None => vec![wanted.clone()],
            };
            self.add(Link { node: edge.from, next: Some((id, element)) }, values)?;
            if !self.answers.is_open(target) {
                break;
            }
        }
        Ok(())
    }

    /// Queues those of `values` that are new and may be covered, or settles the target if the
    /// initial configuration covers one.
    fn add(&mut self, link: Link, values: Vec<T::Value>) -> Result<(), Stop> {
        for value in values {
            self.budget.check()?;
            if link.node == Automaton::START && self.data.is_below(&value, &self.initial) {
                return self.report_run(link);
            }
            if self.data.may_be_covered(&value)
                && let Some(priority) = self.guide.priority(link.node, &value, self.budget)?
                && let Some(element) = self.basis.insert(link.node, value, self.budget)?
            {
                self.links.push(link);
                self.queue.push(Reverse((priority, element)));
            }
        }
        Ok(())
    }

    fn report_run(&self, mut link: Link) -> Result<(), Stop> {
        let mut edges = vec![];
        while let Some((edge, element)) = link.next {
            edges.push(edge);
            link = self.links[element];
        }
        self.answers.settle(link.node, Some(self.guide.run(&edges, self.budget)?));
        Ok(())
    }
}
