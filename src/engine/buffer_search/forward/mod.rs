//! Best-first search of one instance under plain TSO, within bounds on buffers and data that grow.
//!
//! Invariant: a state in which a bound blocked a step is kept, and expanded again when the bounds
//! have grown. So a search with no such state left has covered the whole instance.

mod at_rest;
mod instance;
mod latches;
mod product;
mod shifts;
mod state;
mod state_set;
mod stubborn;
mod tables;
mod trace;

use std::task::Poll;

pub use self::instance::{Instance, Reductions};
use self::product::Product;
use self::shifts::Shifter;
use self::state::State;
use self::state_set::{Packed, Queue, StateSet};
use self::stubborn::{Position, Prospect, Stubborn};
use super::goals::Goals;
use super::thread_graph::{Access, ThreadGraph, TransitionId};
use super::witness::Event;
use crate::budget::{Budget, Stop, Turn, Work};
use crate::program::Value;
use crate::tso::Witness;
use crate::unfolding::Counters;

/// The weight of the estimated distance against the steps taken, as in weighted A*.
const DISTANCE_WEIGHT: u32 = 3;
/// What a successor of a small state costs.
const WORK_PER_STEP: Work = 2;
/// The successors that are looked up together.
const BATCH: usize = 16;

pub enum Milestone {
    Violation(Witness),
    /// The instance has no violation.
    Exhausted,
    /// There is none within the bounds that were hit, which have now grown.
    Covered {
        buffer: Option<u32>,
        data: Option<u64>,
    },
}

/// A step from a stored state.
#[derive(Clone, Copy)]
struct Link {
    from: u32,
    thread: u32,
    event: Event,
}

/// What is done to a state after a step, which a run has to take into account.
enum Reduction {
    /// This thread took a forced step.
    Folded(usize, TransitionId),
    /// This amount was added to a group of counters.
    Shifted(usize, Value),
    /// This thread changed places with the next.
    Swapped(usize),
}

pub struct ForwardSearch<'a> {
    instance: Instance,
    shifters: Vec<Shifter<'a>>,
    states: StateSet,
    /// How each state was first reached, and in how many steps.
    origins: Vec<(Option<Link>, u32)>,
    queue: Queue,
    blocked: Vec<u32>,
    hit_buffer_bound: bool,
    hit_data_bound: bool,
    product: Option<Product>,
}

impl<'a> ForwardSearch<'a> {
    /// A search on concrete data values. With `counters`, the lookahead must be that of control flow.
    pub fn new(instance: Instance, counters: &'a [Counters]) -> Self {
        ForwardSearch {
            instance,
            shifters: counters.iter().map(Shifter::new).collect(),
            states: StateSet::default(),
            origins: vec![],
            queue: Queue::default(),
            blocked: vec![],
            hit_buffer_bound: false,
            hit_data_bound: false,
            product: None,
        }
    }

    /// A search with no bound on data, for an instance in which only one thread, of `process`,
    /// has any.
    pub fn with_unbounded_data(instance: Instance, process: usize) -> Self {
        let mut search = ForwardSearch {
            product: Some(Product::new(process)),
            ..ForwardSearch::new(instance, &[])
        };
        search.instance.data_bound = None;
        search
    }

    pub fn states(&self) -> u64 {
        self.origins.len() as u64
    }

    /// Whether a bound has blocked a step that is still to be taken.
    pub fn is_blocked(&self) -> bool {
        !self.blocked.is_empty()
    }

    /// Goes on until `turn` is over, or until there is something to report.
    pub fn advance(
        &mut self,
        graph: &mut ThreadGraph,
        goals: &Goals,
        turn: Turn,
        budget: &Budget,
    ) -> Result<Option<Milestone>, Stop> {
        let mut state = self.start(graph, &mut |_, _| {})?;
        let mut packed = Packed::default();
        packed.fill(&state);
        let mut successors = vec![(state.clone(), packed)];
        if self.origins.is_empty()
            && let Some(found) = self.visit(graph, goals, &successors[0], None, budget)?
        {
            return Ok(Some(Milestone::Violation(found)));
        }
        let cost = WORK_PER_STEP * (1 + state.words() as u64 / 32);
        budget.spend(cost * state.threads.len() as u64)?;
        let mut stubborn = Stubborn::default();
        while let Some(from) = self.queue.pop() {
            self.states.read(from, &mut state);
            self.instance.buffers.make_room(budget)?;
            self.instance.data.make_room(budget)?;
            stubborn.choose(&mut self.instance, graph, goals, &state, budget)?;
            if stubborn.hits_buffer_bound || stubborn.hits_data_bound {
                self.blocked.push(from);
                self.hit_buffer_bound |= stubborn.hits_buffer_bound;
                self.hit_data_bound |= stubborn.hits_data_bound;
            }
            let link =
                |&(thread, event): &(usize, Event)| Link { from, thread: thread as u32, event };
            for steps in stubborn.steps.chunks(BATCH) {
                budget.spend(steps.len() as Work)?;
                successors.resize_with(successors.len().max(steps.len()), Default::default);
                for (step, (next, packed)) in steps.iter().zip(&mut successors) {
                    next.copy_from(&state);
                    self.step(graph, next, link(step), budget, &mut |_| {})?;
                    packed.fill(next);
                }
                self.states.prefetch(successors[..steps.len()].iter().map(|next| &next.1));
                for (step, next) in steps.iter().zip(&successors) {
                    if let Some(found) = self.visit(graph, goals, next, Some(link(step)), budget)? {
                        return Ok(Some(Milestone::Violation(found)));
                    }
                }
            }
            let copying = std::mem::take(&mut self.instance.data.total_size).min(1 << 32) / 4;
            budget
                .spend(cost * (1 + stubborn.actors.max(stubborn.steps.len()) as u64) + copying)?;
            if turn.is_over() && !self.queue.is_empty() {
                return Ok(None);
            }
        }
        match self.solve_product(graph, goals, turn, budget)? {
            Poll::Pending => Ok(None),
            Poll::Ready(Some(witness)) => Ok(Some(Milestone::Violation(witness))),
            Poll::Ready(None) if self.blocked.is_empty() => Ok(Some(Milestone::Exhausted)),
            Poll::Ready(None) => Ok(Some(self.raise_bounds())),
        }
    }

    /// Makes the step of `link`, and then all that reduces the state that it leads to.
    fn step(
        &mut self,
        graph: &mut ThreadGraph,
        state: &mut State,
        Link { thread, event, .. }: Link,
        budget: &Budget,
        log: &mut impl FnMut(Reduction),
    ) -> Result<(), Stop> {
        let thread = thread as usize;
        self.instance.apply(graph, state, thread, event);
        // A new value in memory may let other threads pass their guards.
        let changes_memory = match event {
            Event::Flush => true,
            Event::Take(id) => {
                let transition = &graph.transitions[id as usize];
                transition.access == Access::Atomic && !transition.writes.is_empty()
            }
        };
        let movable = if changes_memory { 0..state.threads.len() } else { thread..thread + 1 };
        for thread in movable {
            self.instance
                .fold(graph, state, thread, &mut |id| log(Reduction::Folded(thread, id)))?;
        }
        self.instance.forget_dead_cells(graph, state);
        for (group, shifter) in self.shifters.iter_mut().enumerate() {
            let amount = shifter.normalize(graph, &mut self.instance.buffers, state, budget)?;
            log(Reduction::Shifted(group, amount));
        }
        self.instance.sort(state, &mut |left| log(Reduction::Swapped(left)));
        Ok(())
    }

    /// The first state. `log` gets the forced steps that lead to it.
    fn start(
        &mut self,
        graph: &mut ThreadGraph,
        log: &mut impl FnMut(usize, Event),
    ) -> Result<State, Stop> {
        let mut state = self.instance.initial(graph);
        // Threads of one role take the same steps, so they stay sorted.
        for thread in 0..state.threads.len() {
            self.instance
                .fold(graph, &mut state, thread, &mut |id| log(thread, Event::Take(id)))?;
        }
        Ok(state)
    }

    fn visit(
        &mut self,
        graph: &mut ThreadGraph,
        goals: &Goals,
        (state, packed): &(State, Packed),
        link: Option<Link>,
        budget: &Budget,
    ) -> Result<Option<Witness>, Stop> {
        let (id, is_new) = self.states.insert(packed, budget)?;
        if let (Some(product), Some(link)) = (&mut self.product, link) {
            product.add_step(graph, link, id);
        }
        if !is_new {
            return Ok(None);
        }
        let depth = link.map_or(0, |link| self.origins[link.from as usize].1 + 1);
        self.origins.push((link, depth));
        match (Position { instance: &self.instance, graph, state }).prospect(goals, budget)? {
            Prospect::Hopeless => {}
            Prospect::Distance(distance) => {
                self.queue.push(distance.saturating_mul(DISTANCE_WEIGHT).saturating_add(depth), id);
            }
            Prospect::Met(_) => match &mut self.product {
                Some(product) => product.add_goal(id),
                None => return self.run_to(graph, goals, id, budget).map(Some),
            },
        }
        Ok(None)
    }

    fn raise_bounds(&mut self) -> Milestone {
        let Instance { buffer_bound, data_bound, .. } = &mut self.instance;
        let buffer = std::mem::take(&mut self.hit_buffer_bound).then_some(*buffer_bound);
        let data = data_bound.filter(|_| std::mem::take(&mut self.hit_data_bound));
        *buffer_bound = buffer.map_or(*buffer_bound, |bound| bound.saturating_add(bound / 2));
        *data_bound = data.map(|bound| bound.saturating_mul(2)).or(*data_bound);
        self.blocked.drain(..).for_each(|id| self.queue.push(0, id));
        Milestone::Covered { buffer, data }
    }
}
