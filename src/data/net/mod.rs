//! Control-state reachability over a Petri net.
//!
//! Three searches take turns: a forward one that accelerates loops, and the backward search with
//! each [`Aim`].
//!
//! Invariant: every answer of a search is exact, and the backward search always ends.

mod coverability;
mod guide;
mod karp_miller;
mod pairs;
mod simplex;
mod slice;
mod sparse;
mod state_equation;
#[cfg(test)]
mod tests;
mod unroll;

pub use coverability::Coverability;

use self::guide::{Knowledge, NetGuide};
use self::karp_miller::KarpMiller;
use self::pairs::Pairs;
use self::slice::Slice;
use super::Net;
use super::contraction::Runs;
use super::well_structured::backward::{Aim, Backward};
use super::well_structured::forward::Forward;
use super::well_structured::graph::Graph;
use super::well_structured::race::race;
use crate::budget::{Budget, Stop};

/// The work after which the searches go without the pairs of places.
const PAIRS_FUEL: u64 = 1 << 20;

pub(super) fn decide(net: &Net, graph: &Graph, budget: &Budget) -> Result<Runs, Stop> {
    let mut slice = Slice::new(net, graph);
    let pairs =
        budget.attempt(PAIRS_FUEL, |budget| Pairs::new(&slice.net, &slice.graph, budget))?;
    if let Some(pairs) = &pairs {
        slice.graph.edges.retain(|edge| pairs.may_fire(&slice.net, edge));
    }
    let Slice { net, graph, .. } = &slice;
    let space = KarpMiller::new(&slice, pairs.as_ref());
    let knowledge = &Knowledge::new(&slice, pairs.as_ref());
    let mut forward = Forward::new(&space, budget);
    let [mut finder, mut refuter] = [Aim::FindRun, Aim::Refute]
        .map(|aim| Backward::new(net, graph, NetGuide { knowledge, aim }));
    race(graph, vec![&mut forward, &mut finder, &mut refuter], budget)
}
