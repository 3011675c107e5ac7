//! Breadth-first search on concrete values, of which it keeps only a few at each node. It finds
//! most reachable targets cheaply. If it never had to leave a value out, it also proves that the
//! other targets are unreachable.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::answers::Answers;
use super::automaton::{Automaton, Node, Transition};
use super::data_type::DataType;
use super::path::{Path, Piece, Runs};
use super::value::DataValue;
use crate::budget::{Budget, Stop, Work};

/// How many values per node the first search keeps.
pub const FIRST_WIDTH: usize = 4;

pub struct Found {
    pub runs: Runs,
    /// Whether the targets without a run are unreachable.
    pub is_exhaustive: bool,
}

/// Searches with twice the width each time, until every target is settled. That need not happen
/// if a target is unreachable, so it is only fit to race beside an exact procedure.
pub fn widen(
    data: &DataType,
    automaton: &Automaton,
    answers: &Answers,
    budget: &Budget,
) -> Result<(), Stop> {
    let mut width = FIRST_WIDTH;
    while !answers.is_complete() {
        width = width.saturating_mul(2);
        let targets = answers.open_targets();
        let found = search(data, automaton, &targets, width, budget)?;
        for (target, run) in targets.into_iter().zip(found.runs) {
            if run.is_some() || found.is_exhaustive {
                answers.settle(target, run);
            }
        }
    }
    Ok(())
}

/// Keeps at most `width` values at each node, so that a loop near the start cannot starve the nodes
/// behind it. It also stops early if the values get large, which keeps its work in proportion to
/// `width` times the size of the automaton.
pub fn search(
    data: &DataType,
    automaton: &Automaton,
    targets: &[Node],
    width: usize,
    budget: &Budget,
) -> Result<Found, Stop> {
    let outgoing = automaton.outgoing();
    let mut allowance = (width as u64).saturating_mul(2 * automaton.transitions.len() as u64);
    let mut seen: IndexSet<(Node, DataValue), FxBuildHasher> = IndexSet::default();
    seen.insert((Automaton::START, data.initial()));
    // Each configuration after the first adds two pieces: its last transition, and its whole run.
    let mut pieces = Vec::new();
    let run_to = |configuration: usize| (2 * configuration).checked_sub(1);
    let mut visits = vec![0; automaton.nodes];
    let mut first_visit = vec![None; automaton.nodes];
    first_visit[Automaton::START] = Some(0);
    let mut unvisited = targets.iter().peekable();
    let mut is_exhaustive = true;

    let mut next = 0;
    'search: while let Some(&(node, _)) = seen.get_index(next) {
        while unvisited.next_if(|&&target| first_visit[target].is_some()).is_some() {}
        if unvisited.peek().is_none() {
            break;
        }
        let cost = cost_of_copy(&seen[next].1);
        for &index in &outgoing[node] {
            let Transition { op, to, .. } = automaton.transitions[index];
            if visits[to] >= width {
                budget.check()?;
                is_exhaustive = false;
                continue;
            }
            let Some(left) = allowance.checked_sub(cost) else {
                is_exhaustive = false;
                break 'search;
            };
            allowance = left;
            budget.spend(cost)?;
            budget.make_room(&mut seen)?;
            let mut value = seen[next].1.clone();
            if op.is_none_or(|op| data.apply(&mut value, op)) && seen.insert((to, value)) {
                let last = Piece::Transition(index);
                let run = run_to(next).map_or(last, |run| Piece::Sequence(run, pieces.len()));
                pieces.extend([last, run]);
                visits[to] += 1;
                first_visit[to].get_or_insert(seen.len() - 1);
            }
        }
        next += 1;
    }

    let runs =
        targets.iter().map(|&target| Some(run_to(first_visit[target]?).into_iter().collect()));
    Ok(Found { runs: Path::sharing(&pieces, runs.collect()), is_exhaustive })
}

fn cost_of_copy(value: &DataValue) -> Work {
    match value {
        DataValue::Counter(_) => 1,
        DataValue::Nested(elements) => elements.iter().map(cost_of_copy).sum::<u64>().max(1),
        _ => 1 + value.size() / 16,
    }
}
