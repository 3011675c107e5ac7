//! Control-state reachability: picks the procedure for a data type, and tries cheap searches first.
//!
//! Invariant: a goal is called unreachable only by a method that leaves out no run.

use super::contraction::{Runs, solve_on_core};
use super::stack_effect::uses_one_plain_stack;
use super::{Automaton, DataType, Node, Path, bounded, pushdown};
use crate::budget::{Budget, Stop};

/// How many values for each node the first bounded search keeps.
const FIRST_WIDTH: usize = 4;

/// For each goal, a run from the start and the initial value to one of its nodes, or `None` if
/// there is none.
pub fn reach(
    data: &DataType,
    automaton: &Automaton,
    goals: &[Vec<Node>],
    budget: &Budget,
) -> Result<Vec<Option<Path>>, Stop> {
    solve_on_core(automaton, goals, budget, |core, targets| {
        let found = bounded::search(data, core, targets, FIRST_WIDTH, budget)?;
        if found.is_exhaustive {
            return Ok(found.runs);
        }
        solve_rest(core, targets, found.runs, budget, |core, targets| {
            if uses_one_plain_stack(data, core.ops()) {
                return pushdown::reach(core, targets, budget);
            }
            let found = bounded::search(data, core, targets, 4096, budget)?;
            if found.is_exhaustive || found.runs.iter().all(Option::is_some) {
                return Ok(found.runs);
            }
            Err(Stop::GaveUp("a bounded search of the data found no run".into()))
        })
    })
}

/// Completes `runs` by calling `solve` on the core for the targets that have none.
fn solve_rest(
    automaton: &Automaton,
    targets: &[Node],
    runs: Runs,
    budget: &Budget,
    solve: impl FnOnce(&Automaton, &[Node]) -> Result<Runs, Stop>,
) -> Result<Runs, Stop> {
    let open = targets.iter().zip(&runs).filter(|(_, run)| run.is_none());
    let goals: Vec<Vec<Node>> = open.map(|(&target, _)| vec![target]).collect();
    if goals.is_empty() {
        return Ok(runs);
    }
    let mut rest = solve_on_core(automaton, &goals, budget, solve)?.into_iter();
    Ok(runs.into_iter().map(|run| run.or_else(|| rest.next().flatten())).collect())
}
