//! Control-state reachability: picks the procedure for a data type, and tries cheap searches first.
//!
//! Invariant: a goal is called unreachable only by a method that leaves out no run.

use itertools::Itertools;

use super::contraction::{Runs, solve_on_core, solve_on_quotient};
use super::saturation::{FORWARD_SHARE, Outcome, Problem, Saturation};
use super::stack_effect::uses_one_plain_stack;
use super::{Automaton, DataType, Node, Path, bounded, pushdown, well_structured};
use crate::budget::{Budget, Stop};

/// How many values for each node the first bounded search keeps.
const FIRST_WIDTH: usize = 4;

/// The work of the saturation after a search, for each transition and unit of that search's width.
const WORK_PER_WIDTH: u64 = 8;

/// The number of transitions from which tabulation may be slow.
const LARGE: u64 = 1000;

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
                return tabulate(data, core, targets, budget);
            }
            if let DataType::Net(_) | DataType::LossyChannel { .. } | DataType::Custom(_) = data {
                return well_structured::reach(data, core, targets, budget);
            }
            solve_on_quotient(core, targets, budget, |quotient, targets| {
                saturate_and_search(data, quotient, targets, budget)
            })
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

/// Tabulation can be cubic even if the targets have shallow reasons. So when it does not end in
/// linear time on a large automaton, the methods that look for such reasons get as much.
fn tabulate(
    data: &DataType,
    automaton: &Automaton,
    targets: &[Node],
    budget: &Budget,
) -> Result<Runs, Stop> {
    let exactly = |budget: &Budget| pushdown::reach(automaton, targets, budget);
    let size = automaton.transitions.len() as u64;
    if size >= LARGE {
        if let Some(runs) = budget.attempt(8 * size, exactly)? {
            return Ok(runs);
        }
        let shallowly = |budget: &Budget| saturate_and_search(data, automaton, targets, budget);
        if let Some(runs) = budget.attempt(96 * size, shallowly)? {
            return Ok(runs);
        }
    }
    exactly(budget)
}

/// Takes turns between the saturation, which always ends, and ever wider searches, which are
/// quicker when the values are few or the runs short.
fn saturate_and_search(
    data: &DataType,
    automaton: &Automaton,
    targets: &[Node],
    budget: &Budget,
) -> Result<Runs, Stop> {
    let problem = Problem::new(data, automaton);
    let mut runs: Runs = vec![None; targets.len()];
    let mut width = FIRST_WIDTH;
    let work_after =
        |width: usize| WORK_PER_WIDTH * (width * (1 + automaton.transitions.len())) as u64;
    let mut work_until_search = work_after(width);
    while runs.iter().any(Option::is_none) {
        let open: Vec<usize> = runs.iter().positions(Option::is_none).collect();
        let nodes: Vec<Node> = open.iter().map(|&goal| targets[goal]).collect();
        let mut saturation = Saturation::new(&problem, nodes.clone(), FORWARD_SHARE);
        // Facts do not say which target they lead to, so each run found means a new saturation.
        while open.iter().all(|&goal| runs[goal].is_none()) {
            let before = saturation.work();
            match saturation.advance_to(before + work_until_search, budget)? {
                Outcome::Unreachable => return Ok(runs),
                Outcome::Reached(node, path) => {
                    let reached = open.iter().filter(|&&goal| targets[goal] == node);
                    reached.for_each(|&goal| runs[goal] = Some(path.clone()));
                    work_until_search =
                        work_until_search.saturating_sub(saturation.work() - before);
                }
                Outcome::Unfinished => {
                    width *= 2;
                    work_until_search = work_after(width);
                    let found = bounded::search(data, automaton, &nodes, width, budget)?;
                    open.iter().zip(found.runs).for_each(|(&goal, run)| runs[goal] = run);
                    if found.is_exhaustive {
                        return Ok(runs);
                    }
                }
            }
        }
    }
    Ok(runs)
}

#[cfg(test)]
mod families;
#[cfg(test)]
mod tests;
