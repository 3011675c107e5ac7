//! The backward search over minimal elements, which decides every well-structured data type.
//!
//! For one goal after another, it grows the upward-closed set of configurations that can reach the
//! goal, until that holds the initial configuration or is closed under predecessors. The order is a
//! well-quasi-order, so one of the two happens.
//!
//! Invariant: no run covers one of the first `refuted` elements. From each later one, and all
//! above it, its links lead to the current goal.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::WellStructured;
use super::basis::{Basis, ElementId};
use super::graph::{EdgeId, Graph};
use super::race::{Answers, Search, Work};
use crate::budget::{Budget, Stop};
use crate::data::{Automaton, Node, Path};

/// What a guide orders the search for. Either way it is complete.
#[derive(Clone, Copy)]
pub enum Aim {
    /// Configurations that seem nearest to the initial one come first.
    FindRun,
    /// Small values come first, since they make others needless.
    Refute,
}

/// What is known about a data type together with one graph. It changes speed, never answers.
pub trait Guide<V> {
    /// The edges into `node`, except perhaps loops whose predecessors all lie above `wanted`.
    fn edges_into(&self, node: Node, wanted: &V) -> Vec<EdgeId>;

    /// The turn of a configuration, lowest first; `None` only if no run covers it.
    fn priority(&mut self, node: Node, wanted: &V, work: &mut Work) -> Option<u64>;

    /// A costlier test that no run covers a configuration, made just before it is expanded.
    fn refutes(&mut self, _node: Node, _wanted: &V, _budget: &Budget) -> Result<bool, Stop> {
        Ok(false)
    }

    /// The run along `edges`.
    fn run(&self, edges: &[EdgeId]) -> Result<Path, Stop>;
}

pub struct Backward<'a, T: WellStructured, G> {
    data: &'a T,
    initial: T::Value,
    graph: &'a Graph,
    guide: G,
    goal: Option<usize>,
    basis: Basis<'a, T>,
    /// For each element of the basis.
    links: Vec<Link>,
    refuted: usize,
    queue: BinaryHeap<Reverse<(u64, ElementId)>>,
    /// The edges still to be followed back from the element that is being expanded.
    pending: Vec<(EdgeId, ElementId)>,
    work: Work,
}

#[derive(Clone, Copy)]
struct Link {
    node: Node,
    /// `None` at the goal.
    next: Option<(EdgeId, ElementId)>,
}

impl<'a, T: WellStructured, G: Guide<T::Value>> Backward<'a, T, G> {
    pub fn new(data: &'a T, graph: &'a Graph, guide: G) -> Self {
        Backward {
            data,
            initial: data.initial(),
            graph,
            guide,
            goal: None,
            basis: Basis::new(data, graph.nodes),
            links: vec![],
            refuted: 0,
            queue: BinaryHeap::new(),
            pending: vec![],
            work: Work::default(),
        }
    }

    /// Returns a link from the initial configuration, if that is in the goal.
    fn begin(&mut self, goal: usize) -> Option<Link> {
        self.goal = Some(goal);
        self.basis.truncate(self.refuted);
        self.links.truncate(self.refuted);
        self.queue.clear();
        self.pending.clear();
        let link = Link { node: self.graph.goals[goal], next: None };
        self.data.minimal_values().into_iter().find_map(|value| self.add(link, value))
    }

    /// Returns a link from the initial configuration, if that is among the predecessors.
    fn step_back(&mut self, id: EdgeId, element: ElementId) -> Option<Link> {
        let (edge, wanted) = (self.graph.edges[id], self.basis.value(element));
        let values = match edge.operation {
            Some(operation) => self.data.predecessors(operation, wanted),
            None => vec![wanted.clone()],
        };
        self.work.add(Work::VALUE);
        let link = Link { node: edge.from, next: Some((id, element)) };
        values.into_iter().find_map(|value| self.add(link, value))
    }

    fn add(&mut self, link: Link, value: T::Value) -> Option<Link> {
        if link.node == Automaton::START && self.data.is_below(&value, &self.initial) {
            return Some(link);
        }
        if self.data.may_be_covered(&value)
            && let Some(priority) = self.guide.priority(link.node, &value, &mut self.work)
            && let Some(element) = self.basis.insert(link.node, value, &mut self.work)
        {
            self.links.push(link);
            self.queue.push(Reverse((priority, element)));
        }
        None
    }

    fn report(&self, mut link: Link, answers: &mut Answers) -> Result<(), Stop> {
        let mut edges = vec![];
        while let Some((edge, element)) = link.next {
            edges.push(edge);
            link = self.links[element];
        }
        answers.set_reached(link.node, self.guide.run(&edges)?);
        Ok(())
    }
}

impl<T: WellStructured, G: Guide<T::Value>> Search for Backward<'_, T, G> {
    fn resume(&mut self, answers: &mut Answers, budget: &Budget) -> Result<(), Stop> {
        while let Some(goal) = answers.first_open() {
            self.work.pay(budget)?;
            let found = if self.goal != Some(goal) {
                self.begin(goal)
            } else if let Some((edge, element)) = self.pending.pop() {
                self.step_back(edge, element)
            } else if let Some(&Reverse((_, element))) = self.queue.peek() {
                let (node, wanted) = (self.links[element].node, self.basis.value(element));
                if self.basis.is_minimal(node, element, &mut self.work)
                    && !self.guide.refutes(node, wanted, budget)?
                {
                    let edges = self.guide.edges_into(node, wanted).into_iter().rev();
                    self.pending.extend(edges.map(|edge| (edge, element)));
                }
                self.queue.pop();
                None
            } else {
                self.refuted = self.links.len();
                answers.set_unreachable(goal);
                None
            };
            if let Some(link) = found {
                self.report(link, answers)?;
            }
        }
        Ok(())
    }
}
