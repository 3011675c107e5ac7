//! Reachability with an ordered multi-stack, or with a stack or counter of any order.
//!
//! A value of either is a tuple of stacks, its *components* (`condition`). So one pre* saturation
//! (`backward`) decides both: it builds automata that accept, for each node, the values from which
//! a target can be reached. On nested stacks these are the nested alternating automata of Hague and
//! Ong. On multi-stacks nothing is copied, so there is no alternation, and a state remembers what
//! the later stacks must hold, as in Atig's recursion on the number of stacks.
//!
//! Much of what the saturation derives is about values that no run has. So now and then a forward
//! search (`forward`) over-approximates the reachable values. That often shows early that no target
//! is reachable, and otherwise serves as a filter: facts that no reachable value meets are
//! deferred. A deferred fact is given up only when a filter built from all the rules still rejects
//! it.
//!
//! A file imports only from those before it here: `condition`, `set_trie`, `problem`, `backward`,
//! `forward`, `witness`.

mod backward;
mod condition;
mod forward;
mod problem;
mod set_trie;
mod witness;

use self::backward::Backward;
use self::forward::Reachable;
use self::problem::Problem;
use super::answers::Answers;
use super::automaton::Automaton;
use super::data_type::DataType;
use crate::budget::{Budget, Stop, Work, work_done};

/// The forward searches together may take this many times the work of the saturation.
pub const FORWARD_SHARE: u64 = 2;

/// The saturation counts as having done this work per transition at its start, so that the first
/// forward search has some fuel.
const HEAD_START: Work = 8;

/// Settles every target that no other search settles first. With a `forward_share` of 0 there is no
/// forward search.
pub fn decide(
    data: &DataType,
    automaton: &Automaton,
    answers: &Answers,
    forward_share: u64,
    budget: &Budget,
) -> Result<(), Stop> {
    let problem = Problem::new(data, automaton);
    // A fact does not say which target it leads to. Once a target is reached, its facts would hide
    // those of the others, so these need a saturation of their own.
    while !answers.is_complete() {
        saturate(&problem, answers, forward_share, budget)?;
    }
    Ok(())
}

/// Saturates from all open targets, until this or another search has settled one of them.
fn saturate(
    problem: &Problem,
    answers: &Answers,
    forward_share: u64,
    budget: &Budget,
) -> Result<(), Stop> {
    let (targets, open_count) = (answers.open_targets(), answers.open_count());
    let size = problem.automaton.transitions.len() as Work;
    let mut backward = Backward::new(problem, &targets);
    let mut filter: Option<Reachable> = None;
    let (started, mut forward_work, mut next_refresh) = (work_done(), 0, 0);
    while answers.open_count() == open_count {
        let is_stuck = !backward.has_queued();
        let is_filter_current =
            filter.as_ref().is_some_and(|filter| filter.known_rules == backward.rules.len());
        if is_stuck && (is_filter_current || !backward.has_deferred()) {
            answers.refute_open();
            break;
        }

        // New rules make for a sharper filter. It is rebuilt whenever the saturation has doubled
        // its work or has only deferred facts left. If that takes too long, there is no filter for
        // now.
        let backward_work = work_done() - started - forward_work;
        if !is_filter_current && (is_stuck || backward_work >= next_refresh) {
            let allowed = forward_share * (HEAD_START * size + backward_work);
            let explore = |budget: &Budget| forward::explore(problem, &backward, budget);
            filter = budget.attempt(allowed.saturating_sub(forward_work), explore)?;
            forward_work = work_done() - started - backward_work;
            next_refresh = 2 * backward_work + size;
            backward.requeue_deferred();
            if filter.as_ref().is_some_and(|filter| !targets.iter().any(|&t| filter.has(t))) {
                answers.refute_open();
                break;
            }
        }

        let may_be_met = |node, condition: &[_]| match &filter {
            Some(filter) => filter.may_meet(node, condition, budget),
            None => Ok(true),
        };
        if let Some(fact) = backward.expand_next(may_be_met, budget)? {
            let (target, run) = witness::run(problem, &backward, fact, budget)?;
            answers.settle(target, Some(run));
        }
    }
    Ok(())
}
