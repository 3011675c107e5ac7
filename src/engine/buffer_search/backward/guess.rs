//! Generalises a constraint by dropping some of its demands, as Cubicle's BRAB does (Conchon et al.,
//! FMCAD 2013). If no sampled configuration satisfies what is left, that is *guessed* to be
//! unreachable too. The search still has to prove it.
//!
//! There are only finitely many guesses, so only finitely many can be wrong, and the search still ends.

use super::constraint::{Constraint, ThreadDemand};
use super::samples::Samples;
use crate::engine::buffer_search::thread_graph::Messages;

/// All parts of a constraint up to this size are tried, smallest first.
const SMALL_GUESS: usize = 3;
const LARGEST_GUESS: usize = 10;

/// A strictly smaller guess for `constraint`, which holds no sample itself.
pub fn generalize(constraint: &Constraint, samples: &mut Samples) -> Option<Constraint> {
    let size = constraint.size();
    let mut demands = u32::MAX.checked_shr(u32::BITS.checked_sub(size as u32)?)?;
    for small in (1..=SMALL_GUESS.min(size - 1)).flat_map(|count| subsets(size, count)) {
        let guess = part(constraint, small);
        if guess.size() == small.count_ones() as usize && !samples.has_any_in(&guess) {
            return Some(guess);
        }
    }
    for fewer in (0..size).rev().map(|demand| !(1 << demand)) {
        if !samples.has_any_in(&part(constraint, demands & fewer)) {
            demands &= fewer;
        }
    }
    Some(part(constraint, demands)).filter(|guess| guess.size() < size.min(LARGEST_GUESS + 1))
}

/// The sets of `count` among `size` bits, in increasing order.
fn subsets(size: usize, count: usize) -> impl Iterator<Item = u32> {
    let next = |&set: &u64| {
        let carried = set + (1 << set.trailing_zeros());
        Some(carried | (set ^ carried) >> (set.trailing_zeros() + 2))
    };
    let sets = std::iter::successors(Some((1 << count) - 1), next);
    sets.take_while(move |set| set >> size == 0).map(|set| set as u32)
}

/// Keeps the demands whose bits are set: for each thread itself and its reads, then memory.
fn part(constraint: &Constraint, mut demands: u32) -> Constraint {
    let mut is_kept = || {
        let lowest = demands & 1;
        demands >>= 1;
        lowest == 1
    };
    let mut part = Constraint::default();
    for thread in &constraint.threads {
        let has_thread = is_kept();
        let reads: Messages = thread.reads.iter().copied().filter(|_| is_kept()).collect();
        if has_thread {
            let name = part.threads.len() as u32;
            part.threads.push(ThreadDemand { point: thread.point, name, reads });
        }
    }
    part.memory.extend(constraint.memory.iter().copied().filter(|_| is_kept()));
    part
}
