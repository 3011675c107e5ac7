//! Turns paths of the core into paths of the whole automaton, without expanding them.
//!
//! Invariant: a lifted path has the same operations, and each gap between two of them is bridged
//! by a shortest path that has none.

use std::collections::BTreeSet;

use itertools::Itertools;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Runs, check_sometimes};
use crate::budget::{Budget, Stop};
use crate::data::automaton::Adjacency;
use crate::data::path::Piece;
use crate::data::{Automaton, Node, Path, Transition};

/// Lifts each run so that it ends just before its sink: run i belongs to node `first_sink` + i.
/// `origins` maps the core's transitions to those of `whole`.
pub fn lift(
    whole: &Automaton,
    first_sink: Node,
    outgoing: &Adjacency,
    origins: &[usize],
    runs: &Runs,
    budget: &Budget,
) -> Result<Runs, Stop> {
    // A dry run lists the gaps, so that one search serves all that begin at the same node.
    let mut gaps: FxHashSet<(Node, Node)> = FxHashSet::default();
    stitch(whole, first_sink, origins, runs, &mut Vec::new(), budget, |from, to| {
        gaps.insert((from, to));
        None
    })?;

    let mut arena = Vec::new();
    let mut bridges: FxHashMap<(Node, Node), Option<usize>> = FxHashMap::default();
    for (from, gaps) in &gaps.into_iter().sorted().chunk_by(|gap| gap.0) {
        let ends: BTreeSet<Node> = gaps.map(|gap| gap.1).collect();
        let entered_by = search(whole, outgoing, from, &ends, budget)?;
        let mut piece_to: FxHashMap<Node, Option<usize>> = [(from, None)].into_iter().collect();
        for end in ends {
            let before = |node: Node| whole.transitions[entered_by[&node]].from;
            let end_or_goal = if end >= first_sink { before(end) } else { end };
            let (mut node, mut missing) = (end_or_goal, Vec::new());
            while !piece_to.contains_key(&node) {
                missing.push(node);
                node = before(node);
            }
            let mut piece = piece_to[&node];
            for node in missing.into_iter().rev() {
                let step = add(&mut arena, Piece::Transition(entered_by[&node]));
                piece = Some(prefixed(&mut arena, piece, step));
                piece_to.insert(node, piece);
            }
            bridges.insert((from, end), piece);
        }
    }

    let bridge = |from, to| bridges[&(from, to)];
    let parts = stitch(whole, first_sink, origins, runs, &mut arena, budget, bridge)?;
    Ok(Path::sharing(&arena, parts))
}

/// A lifted piece, from its first operation to its last.
#[derive(Clone, Copy)]
struct Span {
    from: Node,
    piece: usize,
    to: Node,
}

/// The parts of the lifted runs, given the piece that bridges each gap.
fn stitch(
    whole: &Automaton,
    first_sink: Node,
    origins: &[usize],
    runs: &Runs,
    arena: &mut Vec<Piece>,
    budget: &Budget,
    mut bridge: impl FnMut(Node, Node) -> Option<usize>,
) -> Result<Vec<Option<Vec<usize>>>, Stop> {
    let mut spans_by_address: FxHashMap<*const Piece, Vec<Option<Span>>> = FxHashMap::default();
    let mut lifted = vec![None; runs.len()];
    for (goal, run) in runs.iter().enumerate() {
        let Some(run) = run else { continue };
        let spans = spans_by_address.entry(run.pieces().as_ptr()).or_default();
        // Nothing is left to do for pieces that an earlier run shares.
        for &piece in &run.pieces()[spans.len()..] {
            check_sometimes(budget, spans.len())?;
            spans.push(match piece {
                Piece::Transition(index) => {
                    let origin = origins[index];
                    let Transition { from, op, to } = whole.transitions[origin];
                    op.map(|_| Span { from, piece: add(arena, Piece::Transition(origin)), to })
                }
                Piece::Sequence(first, second) => match (spans[first], spans[second]) {
                    (Some(first), Some(second)) => {
                        let rest = prefixed(arena, bridge(first.to, second.from), second.piece);
                        let piece = add(arena, Piece::Sequence(first.piece, rest));
                        Some(Span { from: first.from, piece, to: second.to })
                    }
                    (first, second) => first.or(second),
                },
            });
        }
        let parts: &mut Vec<usize> = lifted[goal].insert(Vec::new());
        let mut node = Automaton::START;
        for span in run.parts().iter().filter_map(|&part| spans[part]) {
            check_sometimes(budget, parts.len() / 2)?;
            parts.extend(bridge(node, span.from));
            parts.push(span.piece);
            node = span.to;
        }
        parts.extend(bridge(node, first_sink + goal));
    }
    Ok(lifted)
}

/// Searches breadth first from `from` until it has all `ends`; gives the transition into each node.
fn search(
    whole: &Automaton,
    outgoing: &Adjacency,
    from: Node,
    ends: &BTreeSet<Node>,
    budget: &Budget,
) -> Result<FxHashMap<Node, usize>, Stop> {
    let mut entered_by = FxHashMap::default();
    let mut missing = ends.len() - usize::from(ends.contains(&from));
    let mut order = vec![from];
    let mut next = 0;
    while missing > 0 {
        check_sometimes(budget, next)?;
        for &index in &outgoing[order[next]] {
            let Transition { op, to, .. } = whole.transitions[index];
            if op.is_none() && to != from {
                entered_by.entry(to).or_insert_with(|| {
                    order.push(to);
                    missing -= usize::from(ends.contains(&to));
                    index
                });
            }
        }
        next += 1;
    }
    Ok(entered_by)
}

fn add(arena: &mut Vec<Piece>, piece: Piece) -> usize {
    arena.push(piece);
    arena.len() - 1
}

fn prefixed(arena: &mut Vec<Piece>, prefix: Option<usize>, piece: usize) -> usize {
    prefix.map_or(piece, |prefix| add(arena, Piece::Sequence(prefix, piece)))
}
