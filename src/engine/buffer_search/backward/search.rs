//! The backward search itself, smallest constraints first.
//!
//! With samples, it replaces a constraint by a guess, and searches from that as from a goal. A
//! guess that turns out to be reachable is withdrawn with all that was derived from it, and the
//! constraints that those covered are expanded again.
//!
//! Invariant: when nothing is left to do, the constraints in force cover the goals, are closed
//! under predecessors, and hold no initial configuration. Guesses cannot make that wrong.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

use indexmap::IndexSet;

use super::abstraction::{Abstraction, Arc, PointId};
use super::constraint::{Constraint, Stepper};
use super::guess::generalize;
use super::history::History;
use super::index::Index;
use super::samples::Samples;
use super::seeds::Seeds;
use crate::budget::{Budget, Progress, Search, Stop, Turn};
use crate::engine::Answer;
use crate::engine::buffer_search::goals::Goals;
use crate::engine::buffer_search::matching::Matching;
use crate::engine::buffer_search::thread_graph::ThreadGraph;

/// A *look* is one access to an index entry or a sample. This many make a unit of work.
const LOOKS_PER_WORK: u64 = 6;
/// What it costs to store or expand a constraint, apart from searching the index.
const LOOKS_PER_CONSTRAINT: u64 = 24;
const FIRST_LOOKS_IN_WALKS: u64 = 50_000;
/// A search that needs more than this without guessing is seldom the first to end.
const MANY_CONSTRAINTS: usize = 20_000;
const WALKS_AFTER_MISTAKE: usize = 8;

/// The thread with this name takes the arc into the constraint `next`.
#[derive(Clone, Copy)]
struct Link {
    next: u32,
    name: u32,
    arc: Arc,
}

struct Entry {
    constraint: Constraint,
    /// `None` for a goal or a guess.
    step: Option<Link>,
    /// The guess that its steps lead to, unless they lead to a goal.
    guess: Option<u32>,
    is_queued: bool,
}

#[derive(Default)]
struct Guess {
    /// The guess itself is the first. Empty once it is withdrawn.
    members: Vec<u32>,
    /// The entries that were cut short because a member covers them or one of their predecessors.
    dependents: Vec<u32>,
    /// The guesses that were made from its members.
    offspring: Vec<usize>,
}

pub struct BackwardSearch<'a> {
    goals: &'a Goals<'a>,
    abstraction: Rc<Abstraction>,
    seeds: Seeds,
    entries: Vec<Entry>,
    index: Index,
    queue: BinaryHeap<Reverse<(usize, u32, u32)>>,
    samples: Option<Samples>,
    guesses: Vec<Guess>,
    /// The samples before this one are in no guess.
    checked_samples: usize,
    looks: u64,
    looks_in_walks: u64,
}

impl Search<ThreadGraph<'_>> for BackwardSearch<'_> {
    type Output = Answer;

    fn resume(
        &mut self,
        graph: &mut ThreadGraph,
        turn: Turn,
        budget: &Budget,
    ) -> Result<Option<Answer>, Stop> {
        let abstraction = &self.abstraction.clone();
        while !turn.is_over() {
            let paid = self.looks() / LOOKS_PER_WORK;
            self.looks += LOOKS_PER_CONSTRAINT;
            self.index.make_room(budget)?;
            // Walks get a head start, and then a steady share of the work.
            let share = (self.looks() / 4).max(FIRST_LOOKS_IN_WALKS);
            if !self.seeds.is_empty() {
                if let Some(seed) = self.seeds.advance(abstraction, graph, self.goals, budget)? {
                    self.add(abstraction, seed, None, None);
                }
            } else if self.samples.is_some()
                && !self.queue.is_empty()
                && self.looks_in_walks < share
            {
                self.walk(abstraction, graph, 1, 0, budget)?;
            } else if let Some(Reverse((_, _, id))) = self.queue.pop() {
                if let Some(history) = self.process(abstraction, graph, id, budget)? {
                    return Ok(Some(Answer::Unsafe(history.to_run(graph))));
                }
            } else {
                return Ok(Some(Answer::safe(
                    "backward search over load buffers found no way to a violation",
                )));
            }
            budget.spend(self.looks() / LOOKS_PER_WORK - paid)?;
        }
        Ok(None)
    }

    fn progress(&self) -> Progress {
        match self.samples {
            None if self.entries.len() > MANY_CONSTRAINTS => Progress::Stalled,
            _ => Progress::Steady,
        }
    }
}

impl<'a> BackwardSearch<'a> {
    pub fn new(goals: &'a Goals, abstraction: Rc<Abstraction>, makes_guesses: bool) -> Self {
        BackwardSearch {
            goals,
            abstraction,
            seeds: Seeds::new(goals),
            entries: vec![],
            index: Index::new(),
            queue: BinaryHeap::new(),
            samples: makes_guesses.then(Samples::default),
            guesses: vec![],
            checked_samples: 0,
            looks: 0,
            looks_in_walks: 0,
        }
    }

    pub fn constraints(&self) -> u64 {
        self.entries.len() as u64
    }

    fn looks(&self) -> u64 {
        self.looks + self.samples.as_ref().map_or(0, |samples| samples.looks)
    }

    /// Expands the entry `id`, or replaces it by a guess. Returns a run if the entry holds an initial
    /// configuration and leads to a real goal.
    fn process(
        &mut self,
        abstraction: &Abstraction,
        graph: &mut ThreadGraph,
        id: u32,
        budget: &Budget,
    ) -> Result<Option<History>, Stop> {
        let entry = &mut self.entries[id as usize];
        entry.is_queued = false;
        let (constraint, guess) = (entry.constraint.clone(), entry.guess.map(|g| g as usize));
        let is_guess = guess.is_some() && entry.step.is_none();
        if guess.is_some_and(|guess| self.guesses[guess].members.is_empty())
            || self.is_covered(&constraint, id + 1, id)
        {
            return Ok(None);
        }
        let initial_memory = constraint.initial_memory(abstraction, graph);
        if let (Some(memory), None) = (&initial_memory, guess) {
            return Ok(Some(History {
                memory: memory.clone(),
                ..history(&self.entries, abstraction, id)
            }));
        }
        if let Some(samples) = &mut self.samples {
            let reached = match initial_memory {
                Some(memory) => Some((samples.initial(graph, &[], &memory), Matching::new())),
                None => samples.find(&constraint, 0).map(|(sample, m)| (sample.clone(), m)),
            };
            match (reached, guess) {
                // The guess is reachable. The run to it becomes samples, so that it is not made again.
                (Some((sample, matching)), Some(guess)) => {
                    let oldest = samples.len();
                    samples.follow(
                        graph,
                        sample,
                        &matching,
                        &history(&self.entries, abstraction, id),
                    );
                    self.withdraw(abstraction, guess);
                    self.walk(abstraction, graph, WALKS_AFTER_MISTAKE, oldest, budget)?;
                    return Ok(None);
                }
                (None, _) if !is_guess => {
                    if let Some(larger) = generalize(&constraint, samples) {
                        let new = self.guesses.len();
                        guess
                            .into_iter()
                            .for_each(|parent| self.guesses[parent].offspring.push(new));
                        self.guesses.push(Guess { dependents: vec![id], ..Guess::default() });
                        self.add(abstraction, larger, None, Some(new as u32));
                        return Ok(None);
                    }
                }
                _ => {}
            }
        }

        // Goals and guesses name their threads from 0.
        let (unused_name, guess) = (u32::MAX - id, self.entries[id as usize].guess);
        let emit = |before, name, arc| {
            if !self.is_covered(&before, 0, id) {
                self.add(abstraction, before, Some(Link { next: id, name, arc }), guess);
            }
        };
        let tries = &mut 0;
        Stepper { abstraction, graph, budget, emit, tries }
            .predecessors(&constraint, unused_name)?;
        self.looks += 4 * *tries;
        Ok(None)
    }

    /// Whether an entry numbered `oldest` or more covers `constraint`. If the cover stems from a
    /// guess, `dependent` is noted for expansion in case that is withdrawn.
    fn is_covered(&mut self, constraint: &Constraint, oldest: u32, dependent: u32) -> bool {
        self.looks += LOOKS_PER_CONSTRAINT / 2;
        let stored = |id: u32| &self.entries[id as usize].constraint;
        let cover = self.index.find_cover(constraint, oldest, stored, &mut self.looks);
        if let Some(guess) = cover.and_then(|cover| self.entries[cover as usize].guess) {
            let dependents = &mut self.guesses[guess as usize].dependents;
            dependents.extend((dependents.last() != Some(&dependent)).then_some(dependent));
        }
        cover.is_some()
    }

    fn add(
        &mut self,
        abstraction: &Abstraction,
        constraint: Constraint,
        step: Option<Link>,
        guess: Option<u32>,
    ) {
        self.looks += LOOKS_PER_CONSTRAINT;
        let id = self.entries.len() as u32;
        if let Some(guess) = guess {
            self.guesses[guess as usize].members.push(id);
        }
        self.index.insert(id, &constraint);
        self.entries.push(Entry { constraint, step, guess, is_queued: false });
        self.enqueue(abstraction, id);
    }

    fn enqueue(&mut self, abstraction: &Abstraction, id: u32) {
        let Entry { constraint, is_queued, .. } = &mut self.entries[id as usize];
        if !std::mem::replace(is_queued, true) {
            let depth = constraint.threads.iter().map(|t| abstraction.point(t.point).depth).sum();
            // One that may be initial does not wait its turn.
            self.queue.push(Reverse((if depth == 0 { 0 } else { constraint.size() }, depth, id)));
        }
    }

    /// Withdraws `guess`, and the guesses that were made for its sake.
    fn withdraw(&mut self, abstraction: &Abstraction, guess: usize) {
        let mut pending = vec![guess];
        while let Some(guess) = pending.pop() {
            let Guess { members, dependents, offspring } = std::mem::take(&mut self.guesses[guess]);
            for member in members {
                self.index.remove(member, &self.entries[member as usize].constraint);
            }
            dependents.into_iter().for_each(|id| self.enqueue(abstraction, id));
            pending.extend(offspring);
        }
    }

    /// Takes walks from the samples numbered `oldest` or later, and withdraws the guesses that new
    /// samples refute.
    fn walk(
        &mut self,
        abstraction: &Abstraction,
        graph: &mut ThreadGraph,
        walks: usize,
        oldest: usize,
        budget: &Budget,
    ) -> Result<(), Stop> {
        let Some(mut samples) = self.samples.take() else { return Ok(()) };
        let before = samples.looks;
        (0..walks).try_for_each(|_| samples.walk(abstraction, graph, oldest, budget))?;
        if samples.len() >= self.checked_samples + self.guesses.len() / 2 {
            for guess in 0..self.guesses.len() {
                budget.check()?;
                if let Some(&id) = self.guesses[guess].members.first()
                    && samples
                        .find(&self.entries[id as usize].constraint, self.checked_samples)
                        .is_some()
                {
                    self.withdraw(abstraction, guess);
                }
            }
            self.checked_samples = samples.len();
        }
        self.looks_in_walks += samples.looks - before;
        self.samples = Some(samples);
        Ok(())
    }
}

/// The steps from the entry `id` to its goal or guess. The entry's own threads come first.
fn history(entries: &[Entry], abstraction: &Abstraction, id: u32) -> History {
    let mut history = History::default();
    let mut names = IndexSet::new();
    let next = |entry: &&Entry| entry.step.map(|step| &entries[step.next as usize]);
    for entry in std::iter::successors(Some(&entries[id as usize]), next) {
        let mut thread = |name: u32, point: PointId| {
            let (thread, is_new) = names.insert_full(name);
            history.roles.extend(is_new.then_some(abstraction.point(point).role));
            thread
        };
        entry.constraint.threads.iter().for_each(|present| _ = thread(present.name, present.point));
        history.steps.extend(entry.step.map(|step| (thread(step.name, step.arc.from), step.arc)));
    }
    history
}
