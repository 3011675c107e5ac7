//! Paths through an automaton, stored with sharing because a shortest one can be exponentially long.
//!
//! Invariant: a piece refers only to pieces before it.

use std::sync::Arc;

/// A sequence of indices into an automaton's transitions.
#[derive(Clone, Debug, Default)]
pub struct Path {
    pieces: Arc<Vec<Piece>>,
    /// The pieces that make up the path, in order.
    parts: Vec<usize>,
}

#[derive(Clone, Copy, Debug)]
pub enum Piece {
    Transition(usize),
    Sequence(usize, usize),
}

impl Path {
    pub fn from_pieces(pieces: Arc<Vec<Piece>>, parts: Vec<usize>) -> Path {
        Path { pieces, parts }
    }

    /// The number of transitions, saturating.
    pub fn len(&self) -> u64 {
        let mut lengths: Vec<u64> = Vec::with_capacity(self.pieces.len());
        for piece in self.pieces.iter() {
            lengths.push(match *piece {
                Piece::Transition(_) => 1,
                Piece::Sequence(first, second) => lengths[first].saturating_add(lengths[second]),
            });
        }
        self.parts.iter().fold(0, |sum, &part| lengths[part].saturating_add(sum))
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
}

impl FromIterator<usize> for Path {
    fn from_iter<I: IntoIterator<Item = usize>>(transitions: I) -> Path {
        let pieces: Vec<Piece> = transitions.into_iter().map(Piece::Transition).collect();
        Path { parts: (0..pieces.len()).collect(), pieces: Arc::new(pieces) }
    }
}
