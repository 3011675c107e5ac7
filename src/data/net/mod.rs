//! Control-state reachability over a Petri net, which is a coverability problem.
//!
//! The net is first cut down (`slice`) and analysed (`pairs`). Then three searches race: a forward
//! one that accelerates loops (`karp_miller`), and the backward search with each [`Aim`] (`guide`).
//! Every answer of each is exact, and the backward ones always end.
//!
//! A file imports only from those before it here: `definition`, `sparse`, `slice`, `pairs`,
//! `simplex`, `state_equation`, `unroll`, `guide`, `karp_miller`.

mod definition;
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

pub use definition::{Net, NetPlace, NetTransition};

use self::guide::{Analyses, NetGuide};
use self::karp_miller::KarpMiller;
use self::pairs::Pairs;
use self::slice::Slice;
use super::answers::Answers;
use super::path::Runs;
use super::well_structured::backward::{self, Aim};
use super::well_structured::forward;
use super::well_structured::graph::Graph;
use crate::budget::{Budget, Resumable, Scheduler, Stop, Work};

/// The work that finding the [`Pairs`] may take. The searches can do without them.
const PAIRS_FUEL: Work = 1 << 22;

/// Decides each target of `graph`, whose operations are the transitions of `net`.
pub fn decide(net: &Net, graph: &Graph, budget: &Budget) -> Result<Runs, Stop> {
    let mut slice = Slice::new(net, graph);
    let pairs =
        budget.attempt(PAIRS_FUEL, |budget| Pairs::new(&slice.net, &slice.graph, budget))?;
    if let Some(pairs) = &pairs {
        slice.graph.edges.retain(|edge| pairs.may_fire(&slice.net, edge));
    }
    let Slice { net, graph, .. } = &slice;
    let space = KarpMiller::new(&slice, pairs.as_ref());
    let analyses = &Analyses::new(&slice, pairs.as_ref(), budget)?;
    let answers = &Answers::new(&graph.targets);
    let forward = Resumable::new(|| forward::search(&space, answers, budget))?;
    let backward = |aim| {
        let guide = NetGuide::new(analyses, aim);
        Resumable::new(move || backward::search(net, graph, guide, answers, budget))
    };
    let searches = [forward, backward(Aim::FindRun)?, backward(Aim::Refute)?];
    Scheduler::from_iter(searches).run(&mut (), budget)?;
    Ok(answers.runs())
}
