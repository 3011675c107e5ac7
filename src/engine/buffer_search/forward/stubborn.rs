//! Partial-order reduction by strong stubborn sets (Valmari, 1989; Wehrle and Helmert, 2014), and the
//! distance estimate of the best-first search.
//!
//! Each thread is two *actors*: one runs its instructions, and one flushes its buffer. In each state
//! only some actors get to move. The set starts as a *landmark*: actors of which at least one must
//! move on any run to a goal. Then every actor is added that could conflict with a chosen one, or
//! that has to move before a chosen one can.
//!
//! Invariant: every run from the state to a goal can be reordered to begin with a chosen step. Its
//! length and its last state stay the same, so loops and joint targets need no further care.

use smallvec::SmallVec;

use super::instance::{FIRST_BOUND, Instance};
use super::state::State;
use super::tables::EMPTY;
use crate::budget::{Budget, Stop};
use crate::engine::buffer_search::goals::{Goal, Goals, Place};
use crate::engine::buffer_search::lookahead::{Cells, OUT_OF_REACH, cell_bit};
use crate::engine::buffer_search::matching::find_matching;
use crate::engine::buffer_search::thread_graph::ThreadGraph;
use crate::engine::buffer_search::witness::Event;
use crate::program::{CellId, Value};

pub enum Prospect {
    /// A goal is met, if the undecided cells among these start with these values.
    Met(Vec<(CellId, Value)>),
    /// An estimate of the steps to the nearest goal.
    Distance(u32),
    Hopeless,
}

/// A state, with the context needed to compare it with the goals.
pub struct Position<'a> {
    pub instance: &'a Instance,
    pub graph: &'a ThreadGraph<'a>,
    pub state: &'a State,
}

impl Position<'_> {
    /// The threads that can still reach `place`, with their distances.
    fn candidates(&self, place: Place) -> impl Iterator<Item = (usize, u32)> {
        self.instance.threads_of[place.process].clone().filter_map(move |thread| {
            let node = self.state.threads[thread].node;
            let distance = self.instance.lookahead.distance(self.graph, node, place.index);
            (distance != OUT_OF_REACH).then_some((thread, distance))
        })
    }

    /// The cells that `thread` may still change in memory.
    fn pending_writes(&self, thread: usize) -> Cells {
        let thread = self.state.threads[thread];
        self.instance.buffers.get(thread.buffer).cells
            | self.instance.lookahead.future(self.graph, thread.node).writes
    }

    /// An estimate of the steps to `goal`, or `None` if it is out of reach.
    fn distance(&self, goal: &Goal) -> Option<u32> {
        let mut placed = SmallVec::<[usize; 8]>::new();
        let mut total: u32 = 0;
        for &place in &goal.places {
            // A thread that an earlier place took is a last resort.
            let key = |&(thread, distance): &(usize, u32)| (placed.contains(&thread), distance);
            let (thread, distance) = self.candidates(place).min_by_key(key)?;
            placed.push(thread);
            total = total.saturating_add(distance);
        }
        if let Some(condition) = &goal.condition {
            let all = 0..self.state.threads.len();
            let open = all.fold(0, |cells, thread| cells | self.pending_writes(thread));
            let range_of = |cell| match open & cell_bit(cell) {
                0 => self.state.range(self.graph, cell),
                _ => self.graph.program.shared[cell].range,
            };
            if condition.truth(&range_of) == Some(false) {
                return None;
            }
        }
        if goal.condition.is_some() || goal.at_rest {
            let buffers = self.state.threads.iter().map(|t| self.instance.buffers.get(t.buffer));
            total = buffers.fold(total, |total, buffer| total.saturating_add(buffer.len));
        }
        Some(total)
    }

    /// Whether distinct threads stand at all places of `goal`.
    fn are_places_filled(&self, goal: &Goal) -> bool {
        let is_taken = |&place: &Place| self.candidates(place).any(|(_, distance)| distance == 0);
        let stands_at = |place: usize, thread: usize| {
            let Place { process, index } = goal.places[place];
            let node = self.state.threads[thread].node;
            self.instance.threads_of[process].contains(&thread)
                && self.instance.lookahead.distance(self.graph, node, index) == 0
        };
        goal.places.iter().all(is_taken)
            && find_matching(goal.places.len(), self.state.threads.len(), &stands_at).is_some()
    }

    fn thread_with_stores(&self) -> Option<usize> {
        self.state.threads.iter().position(|thread| thread.buffer != EMPTY)
    }

    pub fn prospect(&self, goals: &Goals, budget: &Budget) -> Result<Prospect, Stop> {
        let mut nearest = None;
        for goal in &goals.all {
            let Some(distance) = self.distance(goal) else { continue };
            nearest = Some(distance.min(nearest.unwrap_or(distance)));
            if !self.are_places_filled(goal) {
                continue;
            }
            if goal.at_rest {
                if self.thread_with_stores().is_none()
                    && let Some(values) = self.values_for_rest(goal, budget)?
                {
                    return Ok(Prospect::Met(values));
                }
                continue;
            }
            let Some(condition) = &goal.condition else { return Ok(Prospect::Met(vec![])) };
            let range_of = |cell| self.state.range(self.graph, cell);
            if self.thread_with_stores().is_none()
                && let Some(values) = condition.solve(&range_of, budget)?
            {
                return Ok(Prospect::Met(values));
            }
        }
        Ok(nearest.map_or(Prospect::Hopeless, Prospect::Distance))
    }

    /// Adds a landmark for `goal`, which the state does not meet yet: actors of which at least one
    /// must move before it is met.
    fn add_landmark(&self, goal: &Goal, chosen: &mut Stubborn) {
        // If nobody stands at some place, one of those who can get there must move. Prefer the place
        // that adds the fewest actors.
        let vacant = goal.places.iter().filter_map(|&place| {
            let count = |count, (thread, distance)| {
                (distance > 0).then(|| count + usize::from(!chosen.has(Actor::Run(thread))))
            };
            Some((self.candidates(place).try_fold(0, count)?, place))
        });
        if let Some((_, place)) = vacant.min_by_key(|&(new_actors, _)| new_actors) {
            self.candidates(place).for_each(|(thread, _)| chosen.add(Actor::Run(thread)));
        } else if !self.are_places_filled(goal) {
            // Every place has a thread, but not a distinct one.
            let candidates = goal.places.iter().flat_map(|&place| self.candidates(place));
            let absent = candidates.filter(|&(_, distance)| distance > 0);
            absent.for_each(|(thread, _)| chosen.add(Actor::Run(thread)));
        } else if let Some(thread) = self.thread_with_stores() {
            // A condition on final memory needs every buffer empty, and so does being at rest.
            chosen.add(Actor::Flush(thread));
        } else if goal.at_rest {
            // A restless thread must move, or somebody must change a cell that it would look at.
            let restless = self.restless_thread();
            let may_help = |&other: &usize| {
                restless.is_none_or(|(thread, cells)| {
                    other == thread || self.pending_writes(other) & cells != 0
                })
            };
            (0..self.state.threads.len()).filter(may_help).for_each(|t| chosen.add(Actor::Run(t)));
        } else {
            let writers = (0..self.state.threads.len()).filter(|&t| self.pending_writes(t) != 0);
            writers.for_each(|thread| chosen.add(Actor::Run(thread)));
        }
    }

    /// Adds the actors of other threads that may, now or later, conflict with these accesses of `thread`.
    fn add_conflicting(&self, thread: usize, reads: Cells, writes: Cells, chosen: &mut Stubborn) {
        for (id, other) in self.state.threads.iter().enumerate().filter(|&(id, _)| id != thread) {
            let future = self.instance.lookahead.future(self.graph, other.node);
            let (buffer, touched) = (self.instance.buffers.get(other.buffer), reads | writes);
            // Later stores reach memory only after the oldest, so its flush can stand for them. That
            // is the better choice for a long buffer, which the thread would only make longer.
            let will_write = future.writes & touched != 0;
            if buffer.cells & touched != 0 || (will_write && buffer.len >= FIRST_BOUND) {
                chosen.add(Actor::Flush(id));
            }
            let is_held_back = other.buffer != EMPTY && chosen.has(Actor::Flush(id));
            if future.reads & writes != 0 || (will_write && !is_held_back) {
                chosen.add(Actor::Run(id));
            }
        }
    }
}

#[derive(Clone, Copy)]
enum Actor {
    Run(usize),
    Flush(usize),
}

impl Actor {
    fn index(self) -> usize {
        match self {
            Actor::Run(thread) => 2 * thread,
            Actor::Flush(thread) => 2 * thread + 1,
        }
    }
}

/// The steps chosen in one state. It is reused from state to state.
#[derive(Default)]
pub struct Stubborn {
    pub steps: Vec<(usize, Event)>,
    /// How many were chosen.
    pub actors: usize,
    pub hits_buffer_bound: bool,
    pub hits_data_bound: bool,
    is_chosen: Vec<bool>,
    pending: Vec<Actor>,
}

impl Stubborn {
    fn has(&self, actor: Actor) -> bool {
        self.is_chosen[actor.index()]
    }

    fn add(&mut self, actor: Actor) {
        if !std::mem::replace(&mut self.is_chosen[actor.index()], true) {
            self.actors += 1;
            self.pending.push(actor);
        }
    }

    pub fn choose(
        &mut self,
        instance: &mut Instance,
        graph: &mut ThreadGraph,
        goals: &Goals,
        state: &State,
        budget: &Budget,
    ) -> Result<(), Stop> {
        self.steps.clear();
        self.actors = 0;
        self.is_chosen.clear();
        self.is_chosen.resize(2 * state.threads.len(), false);
        (self.hits_buffer_bound, self.hits_data_bound) = (false, false);
        if instance.reductions.stubborn_sets {
            let position = Position { instance, graph, state };
            for goal in goals.all.iter().filter(|goal| position.distance(goal).is_some()) {
                position.add_landmark(goal, self);
            }
        } else {
            for thread in 0..state.threads.len() {
                self.add(Actor::Run(thread));
                self.add(Actor::Flush(thread));
            }
        }
        while let Some(actor) = self.pending.pop() {
            // With many threads, one state is a long piece of work.
            if self.actors > 32 {
                budget.check()?;
            }
            let (thread, reads, writes) = match actor {
                Actor::Flush(thread) if state.threads[thread].buffer == EMPTY => continue,
                Actor::Flush(thread) => {
                    self.steps.push((thread, Event::Flush));
                    let oldest = instance.buffers.get(state.threads[thread].buffer).oldest;
                    (thread, 0, cell_bit(oldest.cell as usize))
                }
                Actor::Run(thread) => {
                    let mut take = |id| self.steps.push((thread, Event::Take(id)));
                    let footprint = instance.enabled(graph, state, thread, &mut take)?;
                    self.hits_buffer_bound |= footprint.hits_buffer_bound;
                    self.hits_data_bound |= footprint.hits_data_bound;
                    if footprint.awaits_flush {
                        self.add(Actor::Flush(thread));
                    }
                    (thread, footprint.reads, footprint.writes)
                }
            };
            if reads | writes != 0 {
                Position { instance, graph, state }.add_conflicting(thread, reads, writes, self);
            }
        }
        if instance.reductions.symmetry {
            // Equal nodes belong to one role, so the twin's step leads to the same state.
            let Stubborn { steps, is_chosen, .. } = self;
            steps.retain(|&(thread, event)| {
                let actor = if event == Event::Flush { Actor::Flush } else { Actor::Run };
                thread == 0
                    || state.threads[thread - 1] != state.threads[thread]
                    || !is_chosen[actor(thread - 1).index()]
            });
        }
        Ok(())
    }
}
