//! Whether a thread rests, decided by running it alone.
//!
//! A thread that changes memory does not rest, so the search only ever sees one memory. Each store is
//! flushed at once: until the first that changes memory, buffering makes no difference to a load.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use super::semantics::Thread;
use super::{Action, Choices, Configuration, Effect, Refusal, Step};
use crate::program::{Program, Range};

/// The search for one thread ends after this many steps, each weighted by the size of the thread.
const MOST_WORK: u64 = if cfg!(test) { 20_000 } else { 4_000_000 };
/// Of a choice among more values than this, only this many are tried.
const MOST_CHOICES: u64 = if cfg!(test) { 1 << 8 } else { 1 << 16 };

/// Whether a thread rests, or a state is at rest. The least of the threads' answers is the state's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rest {
    No,
    /// A thread that runs alone has too many local states to visit.
    NotKnown,
    Yes,
}

/// What the observer of a thread that runs alone says to a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Advice {
    Try,
    /// Treat it as blocked.
    Skip,
    /// End the search with [`Rest::NotKnown`].
    Stop,
}

impl Configuration {
    pub fn rest(&self, program: &Program) -> Rest {
        if self.threads.iter().any(|thread| !thread.buffer.is_empty()) {
            return Rest::No;
        }
        let mut rest = Rest::Yes;
        for thread in 0..self.threads.len() {
            match self.run_alone(program, thread, &mut |_, _| Advice::Try) {
                Rest::No => return Rest::No,
                answer => rest = rest.min(answer),
            }
        }
        rest
    }

    /// Whether `thread`, whose buffer is empty, rests. `observe` sees each step before it is tried,
    /// in a configuration that has only this thread.
    pub fn run_alone(
        &self,
        program: &Program,
        thread: usize,
        observe: &mut dyn FnMut(&Configuration, &Step) -> Advice,
    ) -> Rest {
        let start = &self.threads[thread];
        let outgoing = program.processes[start.process].outgoing();
        if outgoing[start.state].is_empty() {
            return Rest::Yes;
        }
        let mut alone = Configuration { memory: self.memory.clone(), threads: vec![start.clone()] };
        let mut seen: FxHashSet<Thread> = FxHashSet::from_iter([start.clone()]);
        let mut queue = VecDeque::from([start.clone()]);
        let (mut rest, mut work) = (Rest::Yes, 0);
        while let Some(before) = queue.pop_front() {
            let size =
                before.locals.len() as u64 + before.data.as_ref().map_or(0, |data| data.size());
            let mut attempts =
                Vec::from_iter(outgoing[before.state].iter().map(|&edge| (edge, Choices::new())));
            while let Some((edge, choices)) = attempts.pop() {
                work += 1 + size / 4;
                if work > MOST_WORK {
                    return Rest::NotKnown;
                }
                alone.threads[0].clone_from(&before);
                let step = Step { thread: 0, action: Action::Edge(edge, choices.clone()) };
                match observe(&alone, &step) {
                    Advice::Try => {}
                    Advice::Skip => continue,
                    Advice::Stop => return Rest::NotKnown,
                }
                match alone.step(program, &step) {
                    Ok(effect) => {
                        if let Effect::Store { .. } = effect {
                            let flush = Step { thread: 0, action: Action::Flush };
                            alone.step(program, &flush).expect("the store is in the buffer");
                        }
                        let after = &alone.threads[0];
                        let has_ended = outgoing[after.state].is_empty();
                        if has_ended || after.failure.is_some() || alone.memory != self.memory {
                            return Rest::No;
                        }
                        if seen.insert(after.clone()) {
                            queue.push_back(after.clone());
                        }
                    }
                    Err(Refusal::Blocked) => {}
                    Err(Refusal::CutOff) => return Rest::No,
                    Err(Refusal::Overflow) => rest = Rest::NotKnown,
                    Err(Refusal::Undecided(mut range)) => {
                        if range.size() > MOST_CHOICES {
                            rest = Rest::NotKnown;
                            let first = range.first();
                            range = Range::new(first, range.high.min(first + MOST_CHOICES as i128));
                        }
                        let with =
                            |choice| (edge, choices.iter().copied().chain([choice]).collect());
                        attempts.extend(range.values().map(with));
                    }
                }
            }
        }
        rest
    }
}

#[cfg(test)]
mod tests;
