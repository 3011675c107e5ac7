//! Reachable configurations of the load-buffer semantics, found by seeded random walks.
//!
//! Invariant: a sample is reachable. Nothing but speed depends on which samples there are.

use std::hash::BuildHasher;

use indexmap::IndexSet;
use itertools::Itertools;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::abstraction::{Abstraction, Arc, PointId};
use super::constraint::Constraint;
use super::history::History;
use crate::budget::{Budget, Stop};
use crate::engine::buffer_search::matching::{Matching, find_matching};
use crate::engine::buffer_search::thread_graph::{Access, Message, ThreadGraph};
use crate::program::Count;

/// The threads of a role in a walk, at most.
const MOST_THREADS: usize = 3;
const WALK_LENGTH: u64 = 12;
/// How many snapshots a thread keeps in a walk.
const MOST_SNAPSHOTS: usize = 8;
/// From this many samples on, walks add only those that show a new pair of features.
const MOST_ORDINARY_SAMPLES: usize = 1 << 15;
/// What one step of a walk costs, in table accesses.
const LOOKS_PER_STEP: u64 = 32;

/// An index into [`Samples::snapshots`].
type Snapshot = u32;

#[derive(Clone)]
pub struct Sample {
    memory: Snapshot,
    /// Each with its older snapshots, the oldest first.
    threads: SmallVec<[(PointId, SmallVec<[Snapshot; 4]>); 4]>,
}

/// What samples are looked up by.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Feature {
    /// More than this many threads are at the point.
    At(PointId, u32),
    InMemory(u32),
    /// A thread at the point can still read the message, which has left memory.
    Stale(PointId, u32),
}

#[derive(Default)]
pub struct Samples {
    /// For each cell, the `id` of a message.
    snapshots: IndexSet<Box<[u32]>, FxBuildHasher>,
    all: Vec<Sample>,
    /// How many samples have each feature, and one bit for each sample.
    having: FxHashMap<Feature, (usize, Vec<u64>)>,
    /// The hashes of some constraints that are known to hold a sample.
    reached: FxHashSet<u64>,
    fingerprints: FxHashSet<u64>,
    pairs: FxHashSet<(PointId, Feature)>,
    /// The samples that were the first to show some pair of features. Walks prefer to start from
    /// these, as a fuzzer prefers inputs with new coverage.
    novel: Vec<usize>,
    seed: u64,
    /// The table accesses so far, from which its work is reckoned.
    pub looks: u64,
}

impl Samples {
    pub fn len(&self) -> usize {
        self.all.len()
    }

    fn random(&mut self, below: usize) -> usize {
        self.seed = self.seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (((self.seed >> 32) * (below as u64).min(1 << 32)) >> 32) as usize
    }

    /// An initial configuration with `known` in memory, and with threads at `starts`.
    pub fn initial(
        &mut self,
        graph: &mut ThreadGraph,
        starts: &[PointId],
        known: &[Message],
    ) -> Sample {
        let memory = graph.program.shared.iter().enumerate().map(|(id, cell)| {
            let known = graph.known_values(id).iter().filter(|&&value| graph.is_initial(value));
            let chosen = known.clone().nth(self.random(known.count())).copied();
            chosen.unwrap_or_else(|| graph.message(id, cell.initial_range().first())).id
        });
        let mut memory: Box<[u32]> = memory.collect();
        known.iter().for_each(|message| memory[message.cell as usize] = message.id);
        let threads = starts.iter().map(|&start| (start, SmallVec::new())).collect();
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

    /// How many of its oldest snapshots `thread` must drop before it can take `arc`, if it ever can.
    fn snapshots_to_drop(
        &self,
        graph: &ThreadGraph,
        sample: &Sample,
        thread: usize,
        arc: Arc,
    ) -> Option<usize> {
        let step = &graph.transitions[arc.transition as usize];
        let older = &sample.threads[thread].1;
        let serves = |&snapshot: &Snapshot| step.reads.iter().all(|m| self.shows(snapshot, m));
        match step.access {
            Access::Atomic => serves(&sample.memory).then_some(older.len()),
            _ => older.iter().chain([&sample.memory]).position(serves),
        }
    }

    fn take(&mut self, graph: &ThreadGraph, sample: &mut Sample, thread: usize, arc: Arc) {
        let dropped = self.snapshots_to_drop(graph, sample, thread, arc).unwrap_or(0);
        sample.threads[thread].0 = arc.to;
        sample.threads[thread].1.drain(..dropped);
        let writes = &graph.transitions[arc.transition as usize].writes;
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
        let memory = &self.snapshots[sample.memory as usize];
        self.looks += LOOKS_PER_STEP + (memory.len() * sample.threads.len()) as u64;
        let threads = sample.threads.iter().map(|(point, older)| (*point, older.first().copied()));
        let outline: SmallVec<[_; 8]> = threads.sorted_unstable().collect();
        if !self.fingerprints.insert(FxBuildHasher.hash_one((sample.memory, &outline)))
            && !is_forced
        {
            return;
        }
        let mut features: SmallVec<[_; 32]> = positions(outline.iter().map(|t| t.0)).collect();
        features.extend(memory.iter().map(|&message| Feature::InMemory(message)));
        let known_pairs = self.pairs.len();
        for (index, &(point, _)) in outline.iter().enumerate() {
            self.pairs.extend(features[index + 1..].iter().map(|&feature| (point, feature)));
        }
        let id = self.all.len();
        if self.pairs.len() > known_pairs {
            self.novel.push(id);
        } else if id >= MOST_ORDINARY_SAMPLES && !is_forced {
            return;
        }
        for (point, older) in &sample.threads {
            let seen =
                older.iter().flat_map(|&old| self.snapshots[old as usize].iter().zip(memory));
            features.extend(
                seen.filter(|(old, new)| old != new).map(|(&old, _)| Feature::Stale(*point, old)),
            );
        }
        for feature in features {
            let (count, bits) = self.having.entry(feature).or_default();
            *count += 1;
            bits.resize(id / 64 + 1, 0);
            bits[id / 64] |= 1 << (id % 64);
        }
        self.all.push(sample.clone());
    }

    /// Adds the configurations along the steps of `history`, taken from `sample`. The first threads
    /// of the history are given by `matching`, and the others are newly started.
    pub fn follow(
        &mut self,
        graph: &ThreadGraph,
        mut sample: Sample,
        matching: &Matching,
        history: &History,
    ) {
        let mut positions = vec![];
        for (thread, &role) in history.roles.iter().enumerate() {
            positions.push(matching.iter().position(|&m| m == Some(thread)).unwrap_or_else(|| {
                sample.threads.push((role as PointId, SmallVec::new()));
                sample.threads.len() - 1
            }));
        }
        self.keep(&sample, true);
        for &(thread, arc) in &history.steps {
            self.take(graph, &mut sample, positions[thread], arc);
            self.keep(&sample, true);
        }
    }

    /// Takes a short random walk, from the sample numbered `oldest` or a later one if there is any.
    pub fn walk(
        &mut self,
        abstraction: &Abstraction,
        graph: &mut ThreadGraph,
        oldest: usize,
        budget: &Budget,
    ) -> Result<(), Stop> {
        let mut sample = if self.all.len() <= oldest || (oldest == 0 && self.random(16) == 0) {
            let starts = (0..).zip(&graph.roles).flat_map(|(start, role)| match role.count {
                Count::Fixed(count) => vec![start; count.min(MOST_THREADS)],
                Count::Any => vec![start; MOST_THREADS],
            });
            let starts = starts.collect_vec();
            self.initial(graph, &starts, &[])
        } else if oldest == 0 && !self.novel.is_empty() && self.random(4) > 0 {
            let index = self.random(self.novel.len());
            self.all[self.novel[index]].clone()
        } else {
            let index = oldest + self.random(self.all.len() - oldest);
            self.all[index].clone()
        };
        budget.make_room(&mut self.snapshots)?;
        budget.make_room(&mut self.fingerprints)?;
        budget.make_room(&mut self.pairs)?;
        budget.make_room(&mut self.reached)?;
        self.keep(&sample, false);
        let mut thread = self.random(sample.threads.len());
        for _ in 0..WALK_LENGTH {
            budget.check()?;
            let Some((point, _)) = sample.threads.get(thread) else { break };
            let arcs = abstraction.point(*point).outgoing.iter().copied();
            self.looks += arcs.len() as u64;
            let enabled: SmallVec<[_; 8]> = arcs
                .filter(|&arc| self.snapshots_to_drop(graph, &sample, thread, arc).is_some())
                .collect();
            if let Some(&arc) = enabled.get(self.random(enabled.len())) {
                self.take(graph, &mut sample, thread, arc);
                for (_, older) in sample.threads.iter_mut().filter(|t| t.1.len() > MOST_SNAPSHOTS) {
                    older.remove(self.random(older.len()));
                }
                self.keep(&sample, false);
            }
            // Long turns reach the states in which one thread is far ahead of the others.
            if enabled.is_empty() || self.random(4) == 0 {
                thread = self.random(sample.threads.len());
            }
        }
        Ok(())
    }

    /// Whether `constraint` holds a sample. The same small constraints are asked about again and again.
    pub fn has_any_in(&mut self, constraint: &Constraint) -> bool {
        let hash = FxBuildHasher.hash_one(constraint);
        self.looks += 2;
        self.reached.contains(&hash)
            || (self.find(constraint, 0).is_some() && self.reached.insert(hash))
    }

    /// A sample in `constraint`, numbered about `oldest` or later, and which thread of the
    /// constraint each of its threads stands for.
    pub fn find(&mut self, constraint: &Constraint, oldest: usize) -> Option<(&Sample, Matching)> {
        let none = (0, vec![]);
        let bits = |feature| self.having.get(&feature).unwrap_or(&none);
        let points = constraint.threads.iter().map(|thread| thread.point).sorted_unstable();
        let memory = constraint.memory.iter().map(|message| Feature::InMemory(message.id));
        let mut wanted: SmallVec<[_; 16]> =
            positions(points).chain(memory).map(|feature| [bits(feature), &none]).collect();
        for thread in &constraint.threads {
            let either = |id| [Feature::Stale(thread.point, id), Feature::InMemory(id)].map(bits);
            wanted.extend(thread.reads.iter().map(|read| either(read.id)));
        }
        self.looks += 4 + wanted.len() as u64;
        // The bit sets rule out most samples 64 at a time. The rest are matched thread by thread.
        wanted.sort_unstable_by_key(|[one, other]| one.0 + other.0);
        let words = wanted.iter().map(|[one, other]| one.1.len().max(other.1.len())).min();
        for word in oldest / 64..words.unwrap_or(self.all.len().min(1)) {
            self.looks += u64::from(word % 16 == 0);
            let at = |bits: &[u64]| bits.get(word).copied().unwrap_or(0);
            let mut candidates = !0;
            for [one, other] in &wanted {
                candidates &= at(&one.1) | at(&other.1);
                if candidates == 0 {
                    break;
                }
            }
            while candidates != 0 {
                self.looks += 2;
                let sample = &self.all[64 * word + candidates.trailing_zeros() as usize];
                if let Some(matching) = self.match_threads(sample, constraint) {
                    return Some((sample, matching));
                }
                candidates &= candidates - 1;
            }
        }
        None
    }

    fn match_threads(&self, sample: &Sample, constraint: &Constraint) -> Option<Matching> {
        find_matching(constraint.threads.len(), sample.threads.len(), &|wanted, offered| {
            let (wanted, (point, older)) = (&constraint.threads[wanted], &sample.threads[offered]);
            let mut rest = older.iter().chain([&sample.memory]).peekable();
            wanted.point == *point
                && wanted.reads.iter().all(|read| {
                    while rest.next_if(|&&snapshot| !self.shows(snapshot, read)).is_some() {}
                    rest.peek().is_some()
                })
        })
    }
}

/// The features of threads at `points`, which are sorted.
fn positions(points: impl Iterator<Item = PointId>) -> impl Iterator<Item = Feature> {
    let groups = points.dedup_with_count();
    groups.flat_map(|(count, point)| (0..count as u32).map(move |more| Feature::At(point, more)))
}
