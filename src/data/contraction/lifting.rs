//! Turns paths of the core into paths of the whole automaton, without expanding them.
//!
//! A lifted path has the same operations. Merging has left *gaps* in it, where one operation ends
//! at another node than the next begins. Each gap gets a *bridge*: a shortest silent path.

use std::collections::BTreeSet;

use itertools::Itertools;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::budget::{Budget, Stop};
use crate::data::automaton::{Adjacency, Automaton, Node, Transition};
use crate::data::cost::check_sometimes;
use crate::data::path::{Path, Piece, Runs};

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
        budget.make_room(&mut gaps)?;
        gaps.insert((from, to));
        Ok(None)
    })?;

    let mut arena = Vec::new();
    let mut bridges: FxHashMap<(Node, Node), Option<usize>> = FxHashMap::default();
    for (from, gaps) in &gaps.into_iter().sorted().chunk_by(|gap| gap.0) {
        let ends: BTreeSet<Node> = gaps.map(|gap| gap.1).collect();
        let entered_by = search(whole, outgoing, from, &ends, budget)?;
        // The bridges from one node form a tree, and share the pieces for their common beginnings.
        let mut piece_to: FxHashMap<Node, Option<usize>> = [(from, None)].into_iter().collect();
        for end in ends {
            let before = |node: Node| whole.transitions[entered_by[&node]].from;
            // A sink is not in the caller's automaton, so that bridge stops one step short.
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
                budget.make_room(&mut piece_to)?;
                piece_to.insert(node, piece);
            }
            budget.make_room(&mut bridges)?;
            bridges.insert((from, end), piece);
        }
    }

    let bridge = |from, to| Ok(bridges[&(from, to)]);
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
    mut bridge: impl FnMut(Node, Node) -> Result<Option<usize>, Stop>,
) -> Result<Vec<Option<Vec<usize>>>, Stop> {
    // Runs that share their list of pieces, known by its address, share the lifted pieces too.
    let mut spans_by_address: FxHashMap<*const Piece, Vec<Option<Span>>> = FxHashMap::default();
    let mut lifted = vec![None; runs.len()];
    for (goal, run) in runs.iter().enumerate() {
        let Some(run) = run else { continue };
        let spans = spans_by_address.entry(run.pieces().as_ptr()).or_default();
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
                        let rest = prefixed(arena, bridge(first.to, second.from)?, second.piece);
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
            parts.extend(bridge(node, span.from)?);
            parts.push(span.piece);
            node = span.to;
        }
        parts.extend(bridge(node, first_sink + goal)?);
    }
    Ok(lifted)
}

/// Follows silent transitions breadth first from `from` until it has all `ends`. Returns the
/// transition by which it entered each node.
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
                budget.make_room(&mut entered_by)?;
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
