//! Control-state reachability: tries a cheap search, and then the exact procedure of the data type.
//!
//! A *goal* is a set of nodes, any of which will do. Contraction turns it into one *target* node.

use super::answers::Answers;
use super::automaton::{Automaton, Node};
use super::contraction::{solve_on_core, solve_on_quotient};
use super::data_type::DataType;
use super::path::{Path, Runs};
use super::saturation::FORWARD_SHARE;
use super::stack_effect::uses_one_plain_stack;
use super::well_structured::graph::Graph;
use super::{bounded, net, pushdown, saturation, well_structured};
use crate::budget::{Budget, Resumable, Scheduler, Stop, Work};

/// The shares of the searches that race on stacks and counters.
const SATURATION_WEIGHT: u64 = 8;
const WIDENING_WEIGHT: u64 = 4;
const TABULATION_WEIGHT: u64 = 1;

/// The number of transitions from which tabulation may be slow.
const LARGE: usize = 1000;
/// The work per transition that tabulation does alone, which is enough for most automata.
const TABULATION_HEAD_START: Work = 8;
/// The work per transition that its two rivals then get together.
const RIVALS_FUEL: Work = 96;

/// For each goal, a run from the start and the initial value to one of its nodes, or `None` if
/// there is none. Searches share out counted work, so the same question gets the same runs.
pub fn reach(
    data: &DataType,
    automaton: &Automaton,
    goals: &[Vec<Node>],
    budget: &Budget,
) -> Result<Vec<Option<Path>>, Stop> {
    solve_on_core(automaton, goals, budget, |core, targets| {
        let found = bounded::search(data, core, targets, bounded::FIRST_WIDTH, budget)?;
        if found.is_exhaustive {
            return Ok(found.runs);
        }
        solve_rest(core, targets, found.runs, budget, |core, targets| {
            let graph = || Graph::new(core, targets);
            match data {
                DataType::Net(net) => net::decide(net, &graph(), budget),
                DataType::LossyChannel { .. } => well_structured::decide_channel(&graph(), budget),
                DataType::Custom(custom) => custom.decide(&graph(), budget),
                _ if uses_one_plain_stack(data, core.ops()) => {
                    tabulate(data, core, targets, budget)
                }
                _ => solve_on_quotient(core, targets, budget, |quotient, targets| {
                    saturate_and_search(data, quotient, targets, budget)
                }),
            }
        })
    })
}

/// Completes `runs` by calling `solve` for the targets that have none. With fewer targets, the
/// automaton contracts further.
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

/// Decides one stack or counter. Tabulation can take cubic time even if a target is unreachable for
/// a reason close to it, which the backward saturation would see at once. So on a large automaton
/// where it does not end in linear time, the other two searches join it for a while.
fn tabulate(
    data: &DataType,
    automaton: &Automaton,
    targets: &[Node],
    budget: &Budget,
) -> Result<Runs, Stop> {
    if automaton.transitions.len() < LARGE {
        return pushdown::reach(automaton, targets, budget);
    }
    let size = automaton.transitions.len() as Work;
    let (answers, fueled) = (&Answers::new(targets), &budget.with_fuel(RIVALS_FUEL * size));
    let mut scheduler = Scheduler::default();
    let tabulation = Resumable::new(|| pushdown::reach(automaton, targets, budget))?;
    scheduler.add(tabulation, TABULATION_WEIGHT);
    while scheduler.spent() < TABULATION_HEAD_START * size {
        if let Some(runs) = scheduler.give_turn(&mut (), budget)? {
            return Ok(runs);
        }
    }
    let saturate = || saturation::decide(data, automaton, answers, FORWARD_SHARE, fueled);
    let widen = || bounded::widen(data, automaton, answers, fueled);
    scheduler.add(Resumable::new(move || saturate().map(|()| answers.runs()))?, SATURATION_WEIGHT);
    scheduler.add(Resumable::new(move || widen().map(|()| answers.runs()))?, WIDENING_WEIGHT);
    scheduler.run(&mut (), budget)
}

/// Races the saturation, which always ends, against ever wider searches on concrete values, which
/// are quicker when the values are few or the runs short.
fn saturate_and_search(
    data: &DataType,
    automaton: &Automaton,
    targets: &[Node],
    budget: &Budget,
) -> Result<Runs, Stop> {
    let answers = &Answers::new(targets);
    // A saturation that gives up reports that as its result, which ends the race. If it merely
    // left, the other search could go on alone for ever.
    let saturate = || Ok(saturation::decide(data, automaton, answers, FORWARD_SHARE, budget));
    let widen = || bounded::widen(data, automaton, answers, budget).map(Ok);
    let mut scheduler = Scheduler::default();
    scheduler.add(Resumable::new(saturate)?, SATURATION_WEIGHT);
    scheduler.add(Resumable::new(widen)?, WIDENING_WEIGHT);
    scheduler.run(&mut (), budget)??;
    Ok(answers.runs())
}

#[cfg(test)]
mod families;
#[cfg(test)]
mod tests;
