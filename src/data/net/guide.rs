//! Steers and prunes the backward search on a net.
//!
//! Invariant: a configuration is pruned only by an invariant of all runs: the pairs of places, or a
//! certificate from the state equation.

use std::cell::RefCell;

use rustc_hash::FxHashMap;

use super::pairs::Pairs;
use super::slice::Slice;
use super::sparse::{Marking, Place};
use super::state_equation::StateEquation;
use super::unroll::{self, Repeat};
use crate::budget::{Budget, Stop};
use crate::data::well_structured::backward::{Aim, Guide};
use crate::data::well_structured::graph::EdgeId;
use crate::data::well_structured::race::Work;
use crate::data::{Node, Path, WellStructured};

/// What the backward searches on one net share.
pub struct Knowledge<'a> {
    slice: &'a Slice,
    pairs: Option<&'a Pairs>,
    equation: RefCell<StateEquation<'a>>,
    /// The edges into each node from another.
    entries: Vec<Vec<EdgeId>>,
    /// The loops at a node that raise a place.
    raisers: FxHashMap<(Node, Place), Vec<EdgeId>>,
}

/// Only with [`Aim::Refute`] does it solve the state equation. Both aims use the certificates.
pub struct NetGuide<'a> {
    pub knowledge: &'a Knowledge<'a>,
    pub aim: Aim,
}

impl<'a> Knowledge<'a> {
    pub fn new(slice: &'a Slice, pairs: Option<&'a Pairs>) -> Self {
        let Slice { net, graph, .. } = slice;
        let mut entries = vec![vec![]; graph.nodes];
        let mut raisers = FxHashMap::<_, Vec<EdgeId>>::default();
        for (id, edge) in graph.edges.iter().enumerate() {
            if edge.from == edge.to {
                let raised = net.rule(edge.operation).raised();
                raised.for_each(|place| raisers.entry((edge.to, place)).or_default().push(id));
            } else {
                entries[edge.to].push(id);
            }
        }
        let equation = RefCell::new(StateEquation::new(net, graph));
        Knowledge { slice, pairs, equation, entries, raisers }
    }
}

impl Guide<Marking> for NetGuide<'_> {
    fn edges_into(&self, node: Node, wanted: &Marking) -> Vec<EdgeId> {
        let Knowledge { entries, raisers, .. } = self.knowledge;
        let loops = wanted.iter().filter_map(|&(place, _)| raisers.get(&(node, place))).flatten();
        let mut edges: Vec<EdgeId> = loops.chain(&entries[node]).copied().collect();
        edges.sort_unstable();
        edges.dedup();
        edges
    }

    fn priority(&mut self, node: Node, wanted: &Marking, work: &mut Work) -> Option<u64> {
        let Knowledge { slice, pairs, equation, .. } = self.knowledge;
        work.add(wanted.len() * (4 + wanted.len() / 4));
        if pairs.is_some_and(|pairs| !pairs.admits(node, wanted))
            || equation.borrow_mut().is_refuted(node, wanted, work)
        {
            return None;
        }
        let size = slice.net.size(wanted);
        Some(match self.aim {
            Aim::Refute => size,
            Aim::FindRun => {
                let costs = wanted.iter().map(|&(place, n)| slice.costs[place].saturating_mul(n));
                costs.chain([slice.costs[slice.net.places + node]]).fold(size, u64::saturating_add)
            }
        })
    }

    fn refutes(&mut self, node: Node, wanted: &Marking, budget: &Budget) -> Result<bool, Stop> {
        let mut equation = self.knowledge.equation.borrow_mut();
        Ok(equation.is_refuted(node, wanted, &mut Work::default())
            || matches!(self.aim, Aim::Refute) && equation.refute(node, wanted, budget)?)
    }

    fn run(&self, edges: &[EdgeId]) -> Result<Path, Stop> {
        let steps: Vec<Repeat> = edges.iter().map(|&edge| Repeat { edge, times: 1 }).collect();
        unroll::run(self.knowledge.slice, &steps, &[], &Budget::default())
    }
}
