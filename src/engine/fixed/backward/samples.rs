//! Reachable configurations of the load-buffer semantics, found by seeded random walks. They
//! suggest larger sets that may be unreachable, as finite instances do for Cubicle.
//!
//! Invariant: a sample is reachable. Nothing but speed depends on which samples there are.

use std::hash::BuildHasher;

use indexmap::IndexSet;
use itertools::Itertools;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::constraint::{Constraint, Thread, can_match};
use super::graph::{Arc, Graph, PointId};
use super::history::History;
use crate::budget::{Budget, Stop};
use crate::engine::fixed::threads::{Access, Message, Messages, RoleId, Threads};
use crate::program::{Count, Value};

/// The threads of a role in a walk, at most.
const MOST_THREADS: usize = 3;
const WALK_LENGTH: usize = 16;
/// How many snapshots a thread keeps in a walk.
const MOST_SNAPSHOTS: usize = 8;
/// All parts of a constraint up to this size are tried as guesses, smallest first.
const SMALL_GUESS: usize = 3;
/// There are finitely many guesses up to this size, so finitely many are wrong.
const LARGEST_GUESS: usize = 10;

/// An index into [`Samples::snapshots`].
type Snapshot = u32;

#[derive(Clone)]
struct Sample {
    memory: Snapshot,
    /// Each with its older snapshots, the oldest first.
    threads: SmallVec<[(PointId, SmallVec<[Snapshot; 4]>); 4]>,
}

#[derive(Default)]
pub struct Samples {
    /// For each cell, the `id` of a message.
    snapshots: IndexSet<Box<[u32]>, FxBuildHasher>,
    all: Vec<Sample>,
    fingerprints: FxHashSet<u64>,
    at_point: indexmap::IndexMap<PointId, Vec<u32>, FxBuildHasher>,
    with_message: FxHashMap<u32, Vec<u32>>,
    /// Small constraints that are known to hold a sample.
    inhabited: FxHashSet<Constraint>,
    seed: u64,
    /// The samples looked at so far.
    pub looks: u64,
}

impl Samples {
    fn random(&mut self, below: u64) -> usize {
        self.seed = self.seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (((self.seed >> 32) * below.min(1 << 32)) >> 32) as usize
    }

    fn initial(&mut self, threads: &mut Threads, roles: &[RoleId], known: &[Message]) -> Sample {
        let cells = threads.program.shared.iter().enumerate();
        let memory = cells.map(|(id, cell)| {
            let range = cell.initial_range();
            threads.message(id, range.low + self.random(range.size()) as Value).id
        });
        let mut memory: Box<[u32]> = memory.collect();
        known.iter().for_each(|message| memory[message.cell as usize] = message.id);
        let threads = roles.iter().map(|&role| (role as PointId, SmallVec::new())).collect();
        Sample { memory: self.snapshots.insert_full(memory).0 as Snapshot, threads }
    }

    fn shows(&self, snapshot: Snapshot, message: &Message) -> bool {
        self.snapshots[snapshot as usize][message.cell as usize] == message.id
    }

    fn written(&mut self, snapshot: Snapshot, writes: &[Message]) -> Snapshot {
        let mut memory = SmallVec::<[u32; 32]>::from_slice(&self.snapshots[snapshot as usize]);
        writes.iter().for_each(|write| memory[write.cell as usize] = write.id);
        let known = self.snapshots.get_index_of(&memory[..]);
        known.unwrap_or_else(|| self.snapshots.insert_full(memory[..].into()).0) as Snapshot
    }

    /// How many snapshots `thread` must drop to take `arc`, if it can.
    fn cost(&self, threads: &Threads, sample: &Sample, thread: usize, arc: Arc) -> Option<usize> {
        let (step, older) =
            (&threads.transitions[arc.transition as usize], &sample.threads[thread].1);
        let serves =
            |&snapshot: &Snapshot| step.reads.iter().all(|read| self.shows(snapshot, read));
        match step.access {
            Access::Atomic => serves(&sample.memory).then_some(older.len()),
            _ => older.iter().chain([&sample.memory]).position(serves),
        }
    }

    fn take(&mut self, threads: &Threads, sample: &mut Sample, thread: usize, arc: Arc) {
        let dropped = self.cost(threads, sample, thread, arc).unwrap_or(0);
        sample.threads[thread].0 = arc.to;
        sample.threads[thread].1.drain(..dropped);
        let writes = &threads.transitions[arc.transition as usize].writes;
        if writes.is_empty() {
            return;
        }
        let before = sample.memory;
        sample.memory = self.written(before, writes);
        for (id, (_, older)) in sample.threads.iter_mut().enumerate() {
            if id == thread {
                older.iter_mut().for_each(|snapshot| *snapshot = self.written(*snapshot, writes));
                older.dedup();
            } else if before != sample.memory && older.last() != Some(&before) {
                older.push(before);
            }
        }
    }

    /// Unless forced, skips a sample that is much like an earlier one.
    fn keep(&mut self, sample: &Sample, is_forced: bool) {
        let threads = sample.threads.iter().map(|(point, older)| (*point, older.first().copied()));
        let mut outline: SmallVec<[_; 8]> = threads.collect();
        outline.sort_unstable();
        if !self.fingerprints.insert(FxBuildHasher.hash_one((sample.memory, &outline)))
            && !is_forced
        {
            return;
        }
        let id = self.all.len() as u32;
        for point in outline.iter().map(|thread| thread.0).dedup() {
            self.at_point.entry(point).or_default().push(id);
        }
        for &message in &self.snapshots[sample.memory as usize] {
            self.with_message.entry(message).or_default().push(id);
        }
        self.all.push(sample.clone());
    }

    /// Adds the configurations along `history`.
    pub fn add_history(&mut self, threads: &mut Threads, history: &History) {
        let mut sample = self.initial(threads, &history.roles, &history.memory);
        self.keep(&sample, true);
        for &(thread, arc) in &history.steps {
            self.take(threads, &mut sample, thread, arc);
            self.keep(&sample, true);
        }
    }

    /// Takes about `steps` random steps, from the start and from samples at random points.
    pub fn explore(
        &mut self,
        graph: &Graph,
        threads: &mut Threads,
        steps: u64,
        budget: &Budget,
    ) -> Result<(), Stop> {
        let roles = threads.roles.iter().enumerate().flat_map(|(id, role)| match role.count {
            Count::Fixed(count) => vec![id; count.min(MOST_THREADS)],
            Count::Any => vec![id; MOST_THREADS],
        });
        let roles = roles.collect_vec();
        let mut enabled = vec![];
        for _ in 0..steps.div_ceil(WALK_LENGTH as u64) {
            let mut sample = if self.at_point.is_empty() || self.random(16) == 0 {
                self.initial(threads, &roles, &[])
            } else {
                let point = self.random(self.at_point.len() as u64);
                let index = self.random(self.at_point[point].len() as u64);
                self.all[self.at_point[point][index] as usize].clone()
            };
            self.keep(&sample, false);
            for _ in 0..WALK_LENGTH {
                budget.check()?;
                enabled.clear();
                for (thread, (point, _)) in sample.threads.iter().enumerate() {
                    let arcs = graph.point(*point).outgoing.iter().map(|&arc| (thread, arc));
                    enabled.extend(
                        arcs.filter(|&(_, arc)| self.cost(threads, &sample, thread, arc).is_some()),
                    );
                }
                let Some(&(thread, arc)) = enabled.get(self.random(enabled.len() as u64)) else {
                    break;
                };
                self.take(threads, &mut sample, thread, arc);
                for (_, older) in sample.threads.iter_mut().filter(|t| t.1.len() > MOST_SNAPSHOTS) {
                    older.remove(self.random(older.len() as u64));
                }
                self.keep(&sample, false);
            }
        }
        Ok(())
    }

    fn is_in(&self, sample: &Sample, constraint: &Constraint) -> bool {
        constraint.memory.iter().all(|message| self.shows(sample.memory, message))
            && can_match(constraint.threads.len(), sample.threads.len(), &|wanted, offered| {
                let (wanted, (point, older)) =
                    (&constraint.threads[wanted], &sample.threads[offered]);
                wanted.point == *point && {
                    let mut rest = older.iter().chain([&sample.memory]).peekable();
                    wanted.reads.iter().all(|read| {
                        while rest.next_if(|&&snapshot| !self.shows(snapshot, read)).is_some() {}
                        rest.peek().is_some()
                    })
                }
            })
    }

    fn has_sample(&mut self, constraint: Constraint) -> bool {
        self.looks += 4;
        if self.inhabited.contains(&constraint) {
            return true;
        }
        let by_point = constraint.threads.iter().map(|thread| self.at_point.get(&thread.point));
        let by_memory = constraint.memory.iter().map(|message| self.with_message.get(&message.id));
        let lists = by_point.chain(by_memory).map(|list| list.map_or(&[][..], Vec::as_slice));
        let Some(list) = lists.min_by_key(|list| list.len()) else { return true };
        let found = list.iter().position(|&id| self.is_in(&self.all[id as usize], &constraint));
        self.looks += found.unwrap_or(list.len()) as u64;
        if found.is_some() {
            self.inhabited.insert(constraint);
        }
        found.is_some()
    }

    /// A constraint with only some of the demands of `constraint`, and yet with no sample.
    pub fn generalize(&mut self, constraint: &Constraint) -> Option<Constraint> {
        let size = constraint.size();
        let all = u32::MAX.checked_shr(32u32.checked_sub(size as u32)?)?;
        if self.has_sample(part(constraint, all)) {
            return None;
        }
        let small = (1..=SMALL_GUESS.min(size - 1)).flat_map(|count| subsets(size, count));
        for demands in small {
            let guess = part(constraint, demands);
            if guess.size() == demands.count_ones() as usize && !self.has_sample(guess.clone()) {
                return Some(guess);
            }
        }
        let mut demands = all;
        for fewer in (0..size).rev().map(|demand| !(1 << demand)) {
            if !self.has_sample(part(constraint, demands & fewer)) {
                demands &= fewer;
            }
        }
        Some(part(constraint, demands)).filter(|guess| guess.size() < size.min(LARGEST_GUESS + 1))
    }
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
            part.threads.push(Thread {
                point: thread.point,
                name: part.threads.len() as u32,
                reads,
            });
        }
    }
    part.memory.extend(constraint.memory.iter().copied().filter(|_| is_kept()));
    part
}
