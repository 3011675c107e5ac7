//! The backward search itself, smallest constraints first.
//!
//! With samples, it replaces a constraint by a larger set that holds none of them. Such a guess is
//! searched like a goal. If it turns out to be reachable, its run is sampled and all starts over.
//!
//! Invariant: when nothing is left to do, the stored constraints cover the goals, are closed under
//! predecessors, and hold no initial configuration. Guesses cannot make that wrong.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use indexmap::IndexSet;

use super::constraint::{Constraint, Stepper, Thread};
use super::graph::{Arc, Graph, PointId};
use super::history::History;
use super::index::Index;
use super::samples::Samples;
use crate::budget::{Budget, Stop};
use crate::engine::fixed::goals::Goals;
use crate::engine::fixed::threads::{Message, Messages, Threads};
use crate::program::Range;

/// How many looks at an index entry or a sample count as one unit of work.
const LOOKS_PER_UNIT: u64 = 16;
const FIRST_WALK_STEPS: u64 = 1_000;

pub enum Outcome {
    Unreachable,
    Reachable(History),
    Unfinished,
}

#[derive(Clone, Copy)]
enum Origin {
    Goal,
    Guess,
    /// The thread with this name takes the arc into the constraint `next`.
    Step {
        next: u32,
        name: u32,
        arc: Arc,
    },
}

pub struct Search {
    /// Goals by index, each with a constraint for its first places and cells.
    unfinished_goals: Vec<(usize, Constraint)>,
    stored: Vec<(Constraint, Origin)>,
    index: Index,
    queue: BinaryHeap<Reverse<(usize, u32, u32)>>,
    samples: Option<Samples>,
    /// Random steps to take before the search goes on.
    walk_steps: u64,
    looks: u64,
    /// The work done before the last start.
    work_before: u64,
}

impl Search {
    pub fn new(goals: &Goals, samples: Option<Samples>) -> Search {
        Search {
            unfinished_goals: (0..goals.all.len())
                .map(|goal| (goal, Constraint::default()))
                .collect(),
            stored: vec![],
            index: Index::new(),
            queue: BinaryHeap::new(),
            walk_steps: if samples.is_some() { FIRST_WALK_STEPS } else { 0 },
            samples,
            looks: 0,
            work_before: 0,
        }
    }

    pub fn constraints(&self) -> u64 {
        self.stored.len() as u64
    }

    fn work(&self) -> u64 {
        self.work_before + self.looks / LOOKS_PER_UNIT
    }

    /// Goes on for about `work`.
    pub fn advance(
        &mut self,
        graph: &Graph,
        threads: &mut Threads,
        goals: &Goals,
        work: u64,
        budget: &Budget,
    ) -> Result<Outcome, Stop> {
        let limit = self.work().saturating_add(work);
        let mut found = vec![];
        while self.work() < limit {
            budget.check()?;
            self.looks += LOOKS_PER_UNIT;
            let steps = self.walk_steps.min(work);
            if let Some(samples) = self.samples.as_mut().filter(|_| steps > 0) {
                samples.explore(graph, threads, steps, budget)?;
                self.walk_steps -= steps;
                self.work_before +=
                    steps * (1 + (threads.program.shared.len() + threads.roles.len()) as u64 / 32);
            } else if let Some((goal, partial)) = self.unfinished_goals.pop() {
                let finished = self.extend_goal(graph, threads, goals, goal, partial)?;
                found.extend(finished.map(|constraint| (constraint, Origin::Goal)));
            } else if let Some(Reverse((_, _, id))) = self.queue.pop() {
                self.expand(graph, threads, id, &mut found, budget)?;
            } else {
                return Ok(Outcome::Unreachable);
            }
            for (constraint, origin) in found.drain(..) {
                budget.check()?;
                let Some(memory) = self.add(graph, threads, constraint, origin) else { continue };
                let (history, root) = self.history_of_last(graph, memory);
                let (Origin::Guess, Some(mut samples)) = (root, self.samples.take()) else {
                    return Ok(Outcome::Reachable(history));
                };
                samples.add_history(threads, &history);
                let (walk_steps, work_before) = (self.looks / LOOKS_PER_UNIT, self.work());
                *self = Search { walk_steps, work_before, ..Search::new(goals, Some(samples)) };
                break;
            }
        }
        Ok(Outcome::Unfinished)
    }

    /// Fills the next place or cell of a goal in every way, or returns a finished constraint.
    fn extend_goal(
        &mut self,
        graph: &Graph,
        threads: &mut Threads,
        goals: &Goals,
        id: usize,
        partial: Constraint,
    ) -> Result<Option<Constraint>, Stop> {
        let goal = &goals.all[id];
        if let Some(place) = goal.places.get(partial.threads.len()) {
            self.looks += graph.points.len() as u64;
            let states = &goals.places[place.process][place.index];
            for (point, info) in (0..).zip(&graph.points) {
                if threads.roles[info.role].process == place.process
                    && states.contains(&threads.nodes[info.node as usize].control)
                    && partial.has_room_for(info.role, graph, threads)
                {
                    let mut wider = partial.clone();
                    let name = partial.threads.len() as u32;
                    wider.threads.push(Thread { point, name, reads: Messages::new() });
                    self.unfinished_goals.push((id, wider));
                }
            }
            return Ok(None);
        }
        let Some(condition) = &goal.condition else { return Ok(Some(partial)) };
        let range_of = |cell: usize| match partial.memory.iter().find(|m| m.cell as usize == cell) {
            Some(message) => Range::only(threads.value(message.id)),
            None => threads.program.shared[cell].range,
        };
        if let Some(holds) = condition.truth(&range_of) {
            return Ok(holds.then_some(partial));
        }
        for &message in threads.values(condition.cells[partial.memory.len()])? {
            let mut wider = partial.clone();
            wider.memory.push(message);
            self.unfinished_goals.push((id, wider));
        }
        Ok(None)
    }

    fn expand(
        &mut self,
        graph: &Graph,
        threads: &Threads,
        id: u32,
        found: &mut Vec<(Constraint, Origin)>,
        budget: &Budget,
    ) -> Result<(), Stop> {
        let (constraint, origin) = &self.stored[id as usize];
        let stored = |id: u32| &self.stored[id as usize].0;
        if self.index.covers(constraint, id + 1, stored, &mut self.looks) {
            return Ok(());
        }
        if let Some(samples) = self.samples.as_mut().filter(|_| !matches!(origin, Origin::Guess)) {
            let guess = samples.generalize(constraint);
            self.looks += std::mem::take(&mut samples.looks);
            if let Some(guess) = guess {
                found.push((guess, Origin::Guess));
                return Ok(());
            }
        }
        let emit = |before, name, arc| found.push((before, Origin::Step { next: id, name, arc }));
        // Goals and guesses name their threads from 0.
        Stepper { graph, threads, budget, emit }.predecessors(constraint, u32::MAX - id)
    }

    /// Stores `constraint` unless it is covered. Returns its initial memory if it has any.
    fn add(
        &mut self,
        graph: &Graph,
        threads: &Threads,
        constraint: Constraint,
        origin: Origin,
    ) -> Option<Vec<Message>> {
        self.looks += LOOKS_PER_UNIT;
        // A guess takes over from a constraint that is dropped, so that one must not cover it.
        if !matches!(origin, Origin::Guess)
            && self.index.covers(&constraint, 0, |id| &self.stored[id as usize].0, &mut self.looks)
        {
            return None;
        }
        let id = self.stored.len() as u32;
        let depth = constraint.threads.iter().map(|thread| graph.point(thread.point).depth).sum();
        self.queue.push(Reverse((constraint.size(), depth, id)));
        self.index.insert(id, &constraint);
        let memory = constraint.initial_memory(graph, threads);
        self.stored.push((constraint, origin));
        memory
    }

    /// The run from the last constraint stored, which starts with `memory`, and what it ends in.
    fn history_of_last(&self, graph: &Graph, memory: Vec<Message>) -> (History, Origin) {
        let mut history = History { memory, ..History::default() };
        let mut names = IndexSet::new();
        let mut thread = |name: u32, point: PointId| {
            let (thread, is_new) = names.insert_full(name);
            history.roles.extend(is_new.then_some(graph.point(point).role));
            thread
        };
        let mut entry = self.stored.last().expect("one was stored");
        while let Origin::Step { next, name, arc } = entry.1 {
            history.steps.push((thread(name, arc.from), arc));
            entry = &self.stored[next as usize];
        }
        entry.0.threads.iter().for_each(|idle| _ = thread(idle.name, idle.point));
        (history, entry.1)
    }
}
