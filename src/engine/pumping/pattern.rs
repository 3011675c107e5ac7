//! The parts of a run that might be repeated, and the longer runs that repeating them gives.

use itertools::Itertools;
use smallvec::{SmallVec, smallvec};

use crate::program::{Program, StateId};
use crate::tso::{Action, Run, Step};

/// The longest stretch of a run that one pattern is taken from.
const LONGEST_STRETCH: usize = 96;
/// Only this many patterns are tried, the shortest.
const MOST_PATTERNS: usize = 400;

/// Steps of a run that may be repeated. Each thread that takes part either comes back to the control
/// state where it began, or is replaced by a new thread in each repetition.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pattern {
    /// Each is a list of positions in the run, and is repeated right after its last. There are
    /// several if the new threads follow an old one through all its turns.
    pub parts: SmallVec<[Vec<usize>; 1]>,
    /// The threads that are replaced.
    cloned: SmallVec<[usize; 2]>,
}

impl Pattern {
    /// Its steps, or 1 if it only adds a thread.
    pub fn len(&self) -> usize {
        self.parts.iter().map(Vec::len).sum::<usize>().max(1)
    }

    /// The position of the step before its first repetition.
    pub fn position(&self) -> usize {
        self.parts.first().map_or(0, |part| part[part.len() - 1])
    }

    /// How many new threads of `process` one repetition takes.
    pub fn new_threads(&self, run: &Run, process: usize) -> usize {
        self.cloned.iter().filter(|&&thread| run.threads[thread].process == process).count()
    }
}

/// The shortest first.
pub fn patterns(program: &Program, run: &Run) -> Vec<Pattern> {
    // For each step, the control state of its thread before and after it.
    let mut controls = run.threads.iter().map(|t| program.processes[t.process].start).collect_vec();
    let moves = run.steps.iter().map(|&Step { thread, ref action }| {
        let before = controls[thread];
        if let Action::Edge(edge, _) = *action {
            controls[thread] = program.processes[run.threads[thread].process].edges[edge].to;
        }
        (before, controls[thread])
    });
    let moves: Vec<(StateId, StateId)> = moves.collect();
    let thread_at = |position: usize| run.steps[position].thread;
    let positions = (0..run.steps.len()).into_group_map_by(|&position| thread_at(position));

    let mut patterns = vec![];
    for first in 0..run.steps.len() {
        // The threads of the stretch, each with its first and last position in it.
        let mut spans: Vec<(usize, usize, usize)> = vec![];
        for last in (first..run.steps.len()).take(LONGEST_STRETCH) {
            match spans.iter_mut().find(|span| span.0 == thread_at(last)) {
                Some(span) => span.2 = last,
                None => spans.push((thread_at(last), last, last)),
            }
            let having = |test: &dyn Fn(usize, usize, usize) -> bool| -> SmallVec<[usize; 2]> {
                spans.iter().filter(|span| test(span.0, span.1, span.2)).map(|s| s.0).collect()
            };
            let looping = having(&|_, from, to| moves[from].0 == moves[to].1);
            let new = having(&|thread, from, _| positions[&thread][0] == from);
            let mut add = |looping: &[usize], cloned: &[usize]| {
                let takes_part = |&position: &usize| {
                    looping.contains(&thread_at(position)) || cloned.contains(&thread_at(position))
                };
                if takes_part(&first) && takes_part(&last) {
                    let parts = smallvec![(first..=last).filter(takes_part).collect()];
                    patterns.push(Pattern { parts, cloned: cloned.into() });
                }
            };
            let only_first = |threads: &[usize]| {
                threads.iter().copied().filter(|&thread| thread == thread_at(first)).collect_vec()
            };
            add(&only_first(&looping), &[]);
            add(&looping, &[]);
            add(&[], &only_first(&new));
            add(&[], &new);
            add(&looping, &new.iter().copied().filter(|t| !looping.contains(t)).collect_vec());
        }
        // Keeps the list short, for a run of any length.
        if patterns.len() > 8 * MOST_PATTERNS {
            patterns = shortest(patterns);
        }
    }
    for (&thread, own) in positions.iter().sorted_unstable() {
        let turns =
            own.chunk_by(|&one, &next| one + 1 == next).map(<[usize]>::to_vec).collect_vec();
        patterns.extend(
            (2..=turns.len().min(LONGEST_STRETCH))
                .map(|count| Pattern { parts: turns[..count].into(), cloned: smallvec![thread] }),
        );
    }
    // Threads that do nothing still count.
    let one_of_each = (0..run.threads.len()).rev().unique_by(|&thread| run.threads[thread].process);
    patterns.extend(
        one_of_each.map(|thread| Pattern { parts: smallvec![], cloned: smallvec![thread] }),
    );
    shortest(patterns)
}

fn shortest(patterns: Vec<Pattern>) -> Vec<Pattern> {
    let sorted = patterns.into_iter().unique().sorted_by_key(|p| (p.len(), p.cloned.len()));
    sorted.take(MOST_PATTERNS).collect()
}

/// A run with repetitions, whose threads are not yet started.
pub struct Pumped {
    /// For each thread, the thread of the original run that it is or follows.
    pub originals: Vec<usize>,
    pub steps: Vec<Step>,
    /// For each step, how many of the original run and its repeated parts come before it.
    pub progress: Vec<u32>,
}

/// `run` with each pattern repeated `times` more. New threads are numbered right after the one that
/// they follow, so that they keep its place in the order of threads.
pub fn pump(run: &Run, patterns: &[&Pattern], times: usize) -> Pumped {
    let (mut originals, mut own_ids) = (vec![], vec![]);
    // For each pattern and thread, the first of its new threads.
    let mut first_clones = vec![vec![None; run.threads.len()]; patterns.len()];
    for thread in 0..run.threads.len() {
        own_ids.push(originals.len());
        originals.push(thread);
        for (pattern, first_clones) in patterns.iter().zip(&mut first_clones) {
            if pattern.cloned.contains(&thread) {
                first_clones[thread] = Some(originals.len());
                originals.resize(originals.len() + times, thread);
            }
        }
    }
    let length = run.steps.len() + times * patterns.iter().map(|p| p.len()).sum::<usize>();
    let (mut steps, mut progress) = (Vec::with_capacity(length), Vec::with_capacity(length));
    for (position, step) in run.steps.iter().enumerate() {
        steps.push(Step { thread: own_ids[step.thread], action: step.action.clone() });
        progress.push(2 * position as u32);
        for (pattern, first_clones) in patterns.iter().zip(&first_clones) {
            let Some(part) = pattern.parts.iter().find(|part| part.last() == Some(&position))
            else {
                continue;
            };
            for (time, &repeated) in (0..times).cartesian_product(part) {
                let Step { thread, ref action } = run.steps[repeated];
                let thread = first_clones[thread].map_or(own_ids[thread], |first| first + time);
                steps.push(Step { thread, action: action.clone() });
            }
        }
        progress.resize(steps.len(), 2 * position as u32 + 1);
    }
    Pumped { originals, steps, progress }
}
