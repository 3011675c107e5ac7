//! Checks a pivot run against the pivot rules, by finding the earliest time for each of its steps.
//!
//! Invariant: an earlier epoch is never worse, so if this greedy timing fails, every timing does.

use std::collections::VecDeque;

use itertools::Itertools;
use rustc_hash::FxHashMap;

use super::{Access, Message, PivotRun};
use crate::budget::{Budget, Stop};
use crate::program::{CellId, Value};

/// A step of a provider.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Position {
    pub provider: usize,
    pub step: usize,
}

#[derive(Default)]
pub struct Timing {
    /// The steps that can be taken, in the order of time.
    pub events: Vec<Position>,
    /// For each store that can reach memory, how many events must come first.
    pub flushable_from: FxHashMap<Position, usize>,
    /// The store that first makes each message available.
    pub suppliers: FxHashMap<Message, Position>,
}

#[derive(Clone, Default)]
struct Progress {
    next_step: usize,
    buffer: VecDeque<(usize, Message)>,
    /// The last store to each cell, while it is in the buffer.
    pending: FxHashMap<CellId, (usize, Value)>,
}

impl Timing {
    pub fn of(run: &PivotRun, budget: &Budget) -> Result<Timing, Stop> {
        let mut timing = Timing::default();
        let mut is_closed = vec![false; run.memory.len()];
        run.order.iter().for_each(|&cell| is_closed[cell] = true);
        let mut progress = vec![Progress::default(); run.providers.len()];
        // Culprits and long providers go first, so that they supply what they can and others are spared.
        let mut unfinished = (0..run.providers.len()).collect_vec();
        unfinished.sort_by_cached_key(|id| {
            (!run.culprits.contains(id), std::cmp::Reverse(run.providers[*id].steps.len()))
        });
        let mut openings = run.order.iter();
        loop {
            budget.check()?;
            let before = (timing.events.len(), timing.flushable_from.len());
            unfinished.retain(|&provider| {
                !timing.advance(run, provider, &mut progress[provider], &is_closed)
            });
            if run
                .culprits
                .iter()
                .all(|&id| progress[id].next_step == run.providers[id].steps.len())
            {
                return Ok(timing);
            }
            // The next cell opens only when nobody can go on without it.
            if before == (timing.events.len(), timing.flushable_from.len()) {
                let stuck =
                    || Stop::SelfCheckFailed("a counterexample breaks the pivot rules".into());
                is_closed[*openings.next().ok_or_else(stuck)?] = false;
            }
        }
    }

    /// Takes all the steps and flushes that are possible now. True if none is left.
    fn advance(
        &mut self,
        run: &PivotRun,
        provider: usize,
        progress: &mut Progress,
        is_closed: &[bool],
    ) -> bool {
        loop {
            while let Some((step, message)) =
                progress.buffer.pop_front_if(|store| !is_closed[store.1.cell])
            {
                self.flushable_from.insert(Position { provider, step }, self.events.len());
                self.suppliers.entry(message).or_insert(Position { provider, step });
                if progress.pending[&message.cell].0 == step {
                    progress.pending.remove(&message.cell);
                }
            }
            let step = progress.next_step;
            let is_enabled = match run.providers[provider].steps.get(step).map(|step| step.access) {
                None => return progress.buffer.is_empty(),
                Some(Access::None) => true,
                Some(Access::Fence) => progress.buffer.is_empty(),
                Some(Access::Store(message)) => {
                    progress.buffer.push_back((step, message));
                    progress.pending.insert(message.cell, (step, message.value));
                    true
                }
                Some(Access::Load(message)) => match progress.pending.get(&message.cell) {
                    Some(&(_, own)) => own == message.value,
                    None if is_closed[message.cell] => run.memory[message.cell] == message.value,
                    None => self.suppliers.contains_key(&message),
                },
            };
            if !is_enabled {
                return false;
            }
            self.events.push(Position { provider, step });
            progress.next_step += 1;
        }
    }
}
