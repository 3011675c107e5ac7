//! Paths through an automaton. A shortest run can be exponentially long, so a path is stored as a
//! straight-line program: a list of *pieces*, each a transition or two earlier pieces in sequence.

use std::collections::BTreeMap;
use std::sync::Arc;

/// For each goal or target, a run to it, or `None` if there is none.
pub type Runs = Vec<Option<Path>>;

/// A sequence of indices into an automaton's transitions.
#[derive(Clone, Debug, Default)]
pub struct Path {
    pieces: Arc<Vec<Piece>>,
    /// The pieces that make up the path, in order.
    parts: Vec<usize>,
    len: u64,
}

#[derive(Clone, Copy, Debug)]
pub enum Piece {
    Transition(usize),
    /// The indices of two pieces that come before this one in the list.
    Sequence(usize, usize),
}

impl Path {
    /// The path made of `parts`, in order.
    pub fn from_pieces(arena: impl AsRef<Vec<Piece>>, parts: Vec<usize>) -> Path {
        Path::sharing(arena.as_ref(), vec![Some(parts)]).remove(0).unwrap_or_default()
    }

    /// One path for each list of parts. They share the pieces that any of them uses.
    pub fn sharing(arena: &[Piece], paths: Vec<Option<Vec<usize>>>) -> Vec<Option<Path>> {
        // Mark the pieces in use. One pass from the end is enough, since pieces refer backwards.
        let mut is_used = vec![false; arena.len()];
        paths.iter().flatten().flatten().for_each(|&part| is_used[part] = true);
        for (index, &piece) in arena.iter().enumerate().rev() {
            if let (true, Piece::Sequence(first, second)) = (is_used[index], piece) {
                (is_used[first], is_used[second]) = (true, true);
            }
        }
        // Copy only those, since the arena of a search is mostly dead ends.
        let mut moved_to = vec![0; arena.len()];
        let mut pieces = Vec::new();
        for (index, &piece) in arena.iter().enumerate().filter(|&(index, _)| is_used[index]) {
            moved_to[index] = pieces.len();
            pieces.push(match piece {
                Piece::Sequence(first, second) => {
                    Piece::Sequence(moved_to[first], moved_to[second])
                }
                transition => transition,
            });
        }
        let empty = Path { pieces: Arc::new(pieces), ..Path::default() };
        let lengths = empty.fold_pieces(|_| 1, |first: &u64, second| first.saturating_add(*second));
        let path_of = |mut parts: Vec<usize>| {
            parts.iter_mut().for_each(|part| *part = moved_to[*part]);
            let len = parts.iter().fold(0, |sum, &part| lengths[part].saturating_add(sum));
            Path { parts, len, ..empty.clone() }
        };
        paths.into_iter().map(|parts| parts.map(path_of)).collect()
    }

    /// The number of transitions, saturating.
    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> + '_ {
        let mut pending: Vec<usize> = self.parts.iter().rev().copied().collect();
        std::iter::from_fn(move || {
            loop {
                match self.pieces[pending.pop()?] {
                    Piece::Transition(transition) => return Some(transition),
                    Piece::Sequence(first, second) => pending.extend([second, first]),
                }
            }
        })
    }

    /// How often each transition on the path occurs, saturating.
    pub fn transition_counts(&self) -> BTreeMap<usize, u64> {
        let add = |count: &mut u64, more: u64| *count = count.saturating_add(more);
        let mut uses = vec![0; self.pieces.len()];
        self.parts.iter().for_each(|&part| uses[part] += 1);
        // From the end, each piece hands its number of uses on to its two halves.
        let mut counts = BTreeMap::new();
        for (index, &piece) in self.pieces.iter().enumerate().rev() {
            let times = uses[index];
            match piece {
                _ if times == 0 => {}
                Piece::Transition(transition) => add(counts.entry(transition).or_default(), times),
                Piece::Sequence(first, second) => {
                    add(&mut uses[first], times);
                    add(&mut uses[second], times);
                }
            }
        }
        counts
    }

    /// The pieces of this path, and of those that it shares them with.
    pub(super) fn pieces(&self) -> &[Piece] {
        &self.pieces
    }

    pub(super) fn parts(&self) -> &[usize] {
        &self.parts
    }

    /// A value for each piece, from the values of its halves.
    pub(super) fn fold_pieces<T>(
        &self,
        mut of_transition: impl FnMut(usize) -> T,
        mut of_sequence: impl FnMut(&T, &T) -> T,
    ) -> Vec<T> {
        let mut values = Vec::with_capacity(self.pieces.len());
        for &piece in self.pieces.iter() {
            values.push(match piece {
                Piece::Transition(transition) => of_transition(transition),
                Piece::Sequence(first, second) => of_sequence(&values[first], &values[second]),
            });
        }
        values
    }
}

impl FromIterator<usize> for Path {
    fn from_iter<I: IntoIterator<Item = usize>>(transitions: I) -> Path {
        let mut pieces = Vec::new();
        let mut known = BTreeMap::new();
        let piece_of = |transition| {
            *known.entry(transition).or_insert_with(|| {
                pieces.push(Piece::Transition(transition));
                pieces.len() - 1
            })
        };
        let parts: Vec<usize> = transitions.into_iter().map(piece_of).collect();
        Path { len: parts.len() as u64, parts, pieces: Arc::new(pieces) }
    }
}
