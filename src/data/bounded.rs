//! Breadth-first search on concrete values: the under-approximation that is tried first.
//!
//! Invariant: every run found is real, and the search claims to be exhaustive only if it left out
//! no configuration.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::contraction::Runs;
use super::path::Piece;
use super::{Automaton, DataType, DataValue, Node, Path, Transition};
use crate::budget::{Budget, Stop};

pub struct Found {
    pub runs: Runs,
    /// Whether the targets without a run are unreachable.
    pub is_exhaustive: bool,
}

/// Keeps at most `width` values at each node, so that a loop near the start cannot use up the
/// effort, which is in proportion to `width` and to the size of the automaton.
pub fn search(
    data: &DataType,
    automaton: &Automaton,
    targets: &[Node],
    width: usize,
    budget: &Budget,
) -> Result<Found, Stop> {
    let outgoing = automaton.outgoing();
    let mut effort = (width as u64).saturating_mul(2 * automaton.transitions.len() as u64);
    let mut seen: IndexSet<(Node, DataValue), FxBuildHasher> = IndexSet::default();
    seen.insert((Automaton::START, data.initial()));
    // Piece 2c - 1 is the run to configuration c > 0, and the piece before is its last transition.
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
            budget.check()?;
            let Transition { op, to, .. } = automaton.transitions[index];
            if visits[to] >= width {
                is_exhaustive = false;
                continue;
            }
            let Some(left) = effort.checked_sub(cost) else {
                is_exhaustive = false;
                break 'search;
            };
            effort = left;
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

fn cost_of_copy(value: &DataValue) -> u64 {
    match value {
        DataValue::Counter(_) => 1,
        DataValue::Nested(elements) => elements.iter().map(cost_of_copy).sum::<u64>().max(1),
        _ => 1 + value.size() / 16,
    }
}
