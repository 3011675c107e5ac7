//! Best-first search of one instance under plain TSO, within bounds on buffers and data that grow.
//!
//! Invariant: a state in which a bound blocked a step is kept, and expanded again when the bounds
//! have grown. So a search with no such state left has covered the whole instance.

mod instance;
mod product;
mod stubborn;
mod tables;
mod trace;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::task::Poll;

use self::instance::State;
pub use self::instance::{Instance, Reductions};
use self::product::Product;
use self::stubborn::{Position, Prospect, Stubborn};
use self::tables::PackedSet;
use super::goals::Goals;
use super::thread_graph::ThreadGraph;
use super::witness::Event;
use crate::budget::{Budget, Stop, Turn, Work};
use crate::tso::Witness;

/// The weight of the estimated distance against the steps taken, as in weighted A*.
const DISTANCE_WEIGHT: u32 = 3;
/// What a successor of a small state costs.
const WORK_PER_STEP: Work = 2;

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

pub struct ForwardSearch {
    instance: Instance,
    states: PackedSet,
    /// How each state was first reached, and in how many steps.
    origins: Vec<(Option<Link>, u32)>,
    queue: BinaryHeap<(Reverse<u32>, u32)>,
    blocked: Vec<u32>,
    hit_buffer_bound: bool,
    hit_data_bound: bool,
    product: Option<Product>,
}

impl ForwardSearch {
    /// A search on concrete data values.
    pub fn new(instance: Instance) -> ForwardSearch {
        ForwardSearch {
            instance,
            states: PackedSet::default(),
            origins: vec![],
            queue: BinaryHeap::new(),
            blocked: vec![],
            hit_buffer_bound: false,
            hit_data_bound: false,
            product: None,
        }
    }

    /// A search with no bound on data, for an instance in which only one thread, of `process`,
    /// has any.
    pub fn with_unbounded_data(instance: Instance, process: usize) -> ForwardSearch {
        let mut search =
            ForwardSearch { product: Some(Product::new(process)), ..ForwardSearch::new(instance) };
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
        if self.origins.is_empty()
            && let Some(found) = self.visit(graph, goals, &state, None, budget)?
        {
            return Ok(Some(Milestone::Violation(found)));
        }
        let cost = WORK_PER_STEP * (1 + state.words().count() as u64 / 32);
        budget.spend(cost * state.threads.len() as u64)?;
        let mut next = state.clone();
        let mut stubborn = Stubborn::default();
        while let Some((_, from)) = self.queue.pop() {
            state.read(self.states.get(from));
            self.instance.buffers.make_room(budget)?;
            self.instance.data.make_room(budget)?;
            stubborn.choose(&mut self.instance, graph, goals, &state, budget)?;
            if stubborn.hits_buffer_bound || stubborn.hits_data_bound {
                self.blocked.push(from);
                self.hit_buffer_bound |= stubborn.hits_buffer_bound;
                self.hit_data_bound |= stubborn.hits_data_bound;
            }
            for &(thread, event) in &stubborn.steps {
                budget.check()?;
                next.copy_from(&state);
                self.instance.apply(graph, &mut next, thread, event);
                self.instance.fold(graph, &mut next, thread, &mut |_| {})?;
                self.instance.sort(&mut next, thread, &mut |_| {});
                self.instance.forget_dead_cells(graph, &mut next);
                let link = Link { from, thread: thread as u32, event };
                if let Some(found) = self.visit(graph, goals, &next, Some(link), budget)? {
                    return Ok(Some(Milestone::Violation(found)));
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
        state: &State,
        link: Option<Link>,
        budget: &Budget,
    ) -> Result<Option<Witness>, Stop> {
        self.states.make_room(budget)?;
        let (id, is_new) = self.states.insert(state.words());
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
                self.queue.push((
                    Reverse(distance.saturating_mul(DISTANCE_WEIGHT).saturating_add(depth)),
                    id,
                ));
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
        self.queue.extend(self.blocked.drain(..).map(|id| (Reverse(0), id)));
        Milestone::Covered { buffer, data }
    }
}
