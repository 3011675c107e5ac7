//! Orders and prunes the backward search on a net. A configuration is pruned only if it breaks an
//! invariant of all runs: the pairs of places, or a certificate from the state equation.

use rustc_hash::FxHashMap;

use super::pairs::Pairs;
use super::simplex::Simplex;
use super::slice::Slice;
use super::sparse::{Marking, Place};
use super::state_equation::StateEquation;
use super::unroll::{self, Repeat};
use crate::budget::{Budget, Stop};
use crate::data::automaton::Node;
use crate::data::cost::charge_scan;
use crate::data::path::Path;
use crate::data::well_structured::WellStructured;
use crate::data::well_structured::backward::{Aim, Guide};
use crate::data::well_structured::graph::EdgeId;

/// What the backward searches on one net share.
pub struct Analyses<'a> {
    slice: &'a Slice,
    pairs: Option<&'a Pairs>,
    equation: StateEquation<'a>,
    /// The edges into each node from another.
    entries: Vec<Vec<EdgeId>>,
    /// The loops at a node that raise a place.
    raising_loops: FxHashMap<(Node, Place), Vec<EdgeId>>,
}

/// Only with [`Aim::Refute`] does it solve the state equation. Both aims use the certificates.
pub struct NetGuide<'a> {
    analyses: &'a Analyses<'a>,
    aim: Aim,
    /// Made on first use, since most questions are settled before.
    simplex: Option<Simplex>,
}

impl<'a> NetGuide<'a> {
    pub fn new(analyses: &'a Analyses<'a>, aim: Aim) -> Self {
        NetGuide { analyses, aim, simplex: None }
    }
}

impl<'a> Analyses<'a> {
    pub fn new(slice: &'a Slice, pairs: Option<&'a Pairs>, budget: &Budget) -> Result<Self, Stop> {
        let Slice { net, graph, .. } = slice;
        let mut entries = vec![vec![]; graph.nodes];
        let mut raising_loops = FxHashMap::<_, Vec<EdgeId>>::default();
        for (id, edge) in graph.edges.iter().enumerate() {
            if edge.from == edge.to {
                for place in net.rule(edge.operation).raised() {
                    budget.make_room(&mut raising_loops)?;
                    raising_loops.entry((edge.to, place)).or_default().push(id);
                }
            } else {
                entries[edge.to].push(id);
            }
        }
        let equation = StateEquation::new(net, graph);
        Ok(Analyses { slice, pairs, equation, entries, raising_loops })
    }
}

impl Guide<Marking> for NetGuide<'_> {
    /// Going back over a loop that adds no wanted token only gives a larger marking.
    fn edges_into(&self, node: Node, wanted: &Marking) -> Vec<EdgeId> {
        let Analyses { entries, raising_loops, .. } = self.analyses;
        let loops =
            wanted.iter().filter_map(|&(place, _)| raising_loops.get(&(node, place))).flatten();
        let mut edges: Vec<EdgeId> = loops.chain(&entries[node]).copied().collect();
        edges.sort_unstable();
        edges.dedup();
        edges
    }

    fn priority(&self, node: Node, wanted: &Marking, budget: &Budget) -> Result<Option<u64>, Stop> {
        let Analyses { slice, pairs, equation, .. } = self.analyses;
        charge_scan(budget, wanted.len() * (16 + wanted.len()) / 32)?;
        if pairs.is_some_and(|pairs| !pairs.admits(node, wanted))
            || equation.is_refuted(node, wanted, budget)?
        {
            return Ok(None);
        }
        let size = slice.net.size(wanted);
        Ok(Some(match self.aim {
            Aim::Refute => size,
            // An estimate of the steps that it takes to get every token, and to get to the node.
            Aim::FindRun => {
                let costs = wanted.iter().map(|&(place, n)| slice.costs[place].saturating_mul(n));
                costs.chain([slice.costs[slice.net.places + node]]).fold(size, u64::saturating_add)
            }
        }))
    }

    fn refutes(&mut self, node: Node, wanted: &Marking, budget: &Budget) -> Result<bool, Stop> {
        let equation = &self.analyses.equation;
        // Certificates may have been found since the configuration was queued.
        Ok(equation.is_refuted(node, wanted, budget)?
            || matches!(self.aim, Aim::Refute)
                && equation.refute(node, wanted, &mut self.simplex, budget)?)
    }

    fn run(&self, edges: &[EdgeId], budget: &Budget) -> Result<Path, Stop> {
        let steps: Vec<Repeat> = edges.iter().map(|&edge| Repeat { edge, times: 1 }).collect();
        unroll::run(self.analyses.slice, &steps, &[], budget)
    }
}
