//! Finds the stretches of a run in which the same statements come round again and again, so that a
//! report can show the first and last round and fold those between.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Story;

/// The most steps in one round.
const LONGEST_ROUND: usize = 256;
/// A fold hides at least this many rounds and steps.
const LEAST_ROUNDS: usize = 3;
const LEAST_STEPS: usize = 20;

pub struct Fold {
    /// Indices into [`Story::events`]. The round just before it is shown, and so is the one after.
    pub hidden: Range<usize>,
    /// Such as "steps 7 to 9 repeat for 254 more threads".
    pub text: String,
}

impl Story<'_> {
    /// In the order of the run.
    fn folds(&self) -> Vec<Fold> {
        // Steps are alike if they run the same statement of a process, or flush its store.
        let mut numbers = FxHashMap::default();
        let kinds = self.events.iter().map(|event| {
            let process = self.trace.run.threads[event.thread].process;
            let kind = (
                process,
                event.origin.line,
                &*event.origin.text,
                std::mem::discriminant(event.effect),
            );
            let next = numbers.len() as u32;
            *numbers.entry(kind).or_insert(next)
        });
        let found = repetitions(&kinds.collect::<Vec<_>>());
        found.into_iter().map(|repetition| self.fold(repetition)).collect()
    }

    fn fold(&self, Repetition { start, length, rounds }: Repetition) -> Fold {
        let (hidden, times) = (start + length..start + (rounds - 1) * length, rounds - 2);
        let threads = |steps: Range<usize>| -> FxHashSet<usize> {
            self.events[steps].iter().map(|event| event.thread).collect()
        };
        let others = threads(hidden.clone()).difference(&threads(start..hidden.start)).count();
        let steps = match length {
            1 => format!("step {} repeats", start + 1),
            _ => format!("steps {} to {} repeat", start + 1, start + length),
        };
        let text = match others {
            0 => format!("{steps} {times} more times"),
            _ if others == times => format!("{steps} for {times} more threads"),
            1 => format!("{steps} {times} more times, with 1 more thread"),
            _ => format!("{steps} {times} more times, with {others} more threads"),
        };
        Fold { hidden, text }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Repetition {
    start: usize,
    length: usize,
    rounds: usize,
}

/// From left to right, each time the repetition that covers the most, with the shortest round.
fn repetitions(kinds: &[u32]) -> Vec<Repetition> {
    let (mut found, mut start) = (vec![], 0);
    while start < kinds.len() {
        let rest = &kinds[start..];
        let mut best: Option<Repetition> = None;
        for length in 1..=LONGEST_ROUND.min(rest.len() / (LEAST_ROUNDS + 2)) {
            // Several rounds taken as one would only find the same stretch again.
            if best.is_some_and(|best| length % best.length == 0 && 2 * length <= best.steps()) {
                continue;
            }
            let matching = rest.iter().zip(&rest[length..]).take_while(|(a, b)| a == b).count();
            let repetition = Repetition { start, length, rounds: 1 + matching / length };
            let hidden = repetition.rounds.saturating_sub(2);
            if hidden >= LEAST_ROUNDS
                && hidden * length >= LEAST_STEPS
                && best.is_none_or(|best| repetition.steps() > best.steps())
            {
                best = Some(repetition);
            }
        }
        start += best.map_or(1, Repetition::steps);
        found.extend(best);
    }
    found
}

impl Repetition {
    fn steps(self) -> usize {
        self.length * self.rounds
    }
}

/// A part of a run as a report shows it.
pub enum Piece {
    Step(usize),
    Fold(Fold),
    /// The middle of a run that is too long even when folded.
    Omitted(Range<usize>),
}

impl Story<'_> {
    /// The whole run in order. Of more than three times `at_each_end` pieces, only the ends are kept.
    pub fn pieces(&self, at_each_end: usize) -> Vec<Piece> {
        let (mut pieces, mut next) = (vec![], 0);
        for fold in self.folds() {
            pieces.extend((next..fold.hidden.start).map(Piece::Step));
            next = fold.hidden.end;
            pieces.push(Piece::Fold(fold));
        }
        pieces.extend((next..self.events.len()).map(Piece::Step));
        if pieces.len() > 3 * at_each_end {
            let middle = at_each_end..pieces.len() - at_each_end;
            let omitted = pieces[middle.start].steps().start..pieces[middle.end].steps().start;
            pieces.splice(middle, [Piece::Omitted(omitted)]);
        }
        pieces
    }
}

impl Piece {
    /// Indices into [`Story::events`].
    pub fn steps(&self) -> Range<usize> {
        match self {
            Piece::Step(index) => *index..index + 1,
            Piece::Fold(Fold { hidden, .. }) | Piece::Omitted(hidden) => hidden.clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;

    use super::*;
    use crate::testing::for_all;

    #[test]
    fn an_outer_loop_is_folded_rather_than_its_inner_one() {
        let round = [vec![1; 30], vec![2]].concat();
        let kinds = [vec![0], round.repeat(9), vec![3]].concat();
        assert_eq!(repetitions(&kinds), [Repetition { start: 1, length: 31, rounds: 9 }]);
    }

    #[test]
    fn what_is_folded_repeats_and_what_repeats_is_folded() {
        let steps = |length| vec(0..3u32, length);
        for_all(200, (steps(0..9), steps(1..9), 25..40usize), |(prefix, round, rounds)| {
            let kinds = [prefix.clone(), round.repeat(rounds), prefix].concat();
            let found = repetitions(&kinds);
            for &Repetition { start, length, rounds } in &found {
                assert_eq!(
                    kinds[start..][..length * rounds],
                    kinds[start..][..length].repeat(rounds)
                );
            }
            let covered: usize = found.iter().map(|repetition| repetition.steps()).sum();
            assert!(covered >= (rounds - 1) * round.len(), "{found:?}");
        });
    }
}
