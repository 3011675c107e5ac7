//! From a pivot run to a run of plain TSO with few threads.
//!
//! Threads that play the same provider move in lockstep, so one flush serves all their loads and
//! the run stays polynomial. The cast starts with the culprits alone. Each rehearsal notes the
//! loads that nobody could serve, and adds threads for them.
//!
//! Invariant: a store is flushed only when a fence or a load needs it, and never before its time.

use std::collections::VecDeque;

use itertools::Itertools;
use rustc_hash::FxHashMap;

use super::timing::{Position, Timing};
use super::{Access, Message, PivotRun};
use crate::budget::{Budget, Stop};
use crate::program::{CellId, Value};
use crate::tso::{Action, MOST_STEPS, Outline, Run, Step, ThreadOutline, Witness};

/// A thread of the TSO run.
#[derive(Clone)]
struct Part {
    provider: usize,
    /// How many of the provider's steps it takes.
    steps: usize,
    /// A clone that waits with its last store for this event, which is a load.
    reserved_for: Option<usize>,
}

/// The TSO run of `run`, or its outline if that has more than [`MOST_STEPS`] steps.
pub fn concretize(run: &PivotRun, budget: &Budget) -> Result<Witness, Stop> {
    let timing = Timing::of(run, budget)?;
    let whole = |&provider: &usize| Part {
        provider,
        steps: run.providers[provider].steps.len(),
        reserved_for: None,
    };
    let mut cast = run.culprits.iter().map(whole).collect_vec();
    loop {
        if cast.iter().map(|part| part.steps as u64).sum::<u64>() > MOST_STEPS {
            return Ok(Witness::Outline(outline(run, &timing)));
        }
        let Rehearsal { steps, unserved, .. } = Rehearsal::play(run, &timing, &cast, budget)?;
        if unserved.is_empty() {
            let threads =
                cast.iter().map(|part| run.providers[part.provider].start.clone()).collect();
            return Ok(Witness::Run(Run { memory: run.memory.clone(), threads, steps }));
        }
        recast(&mut cast, &unserved);
    }
}

/// Lets a provider's first thread run as far as needed. If it already did, adds a clone.
fn recast(cast: &mut Vec<Part>, unserved: &[(usize, Position)]) {
    let mut leads = FxHashMap::default();
    for (id, part) in cast.iter().enumerate() {
        leads.entry(part.provider).or_insert((id, part.steps));
    }
    for &(event, Position { provider, step }) in unserved {
        let (lead, steps_so_far) = *leads.entry(provider).or_insert_with(|| {
            cast.push(Part { provider, steps: 0, reserved_for: None });
            (cast.len() - 1, 0)
        });
        if step < steps_so_far {
            cast.push(Part { provider, steps: step + 1, reserved_for: Some(event) });
        } else {
            cast[lead].steps = cast[lead].steps.max(step + 1);
        }
    }
}

fn outline(run: &PivotRun, timing: &Timing) -> Outline {
    let describe = |provider: usize, steps: usize, supplies| {
        let provider = &run.providers[provider];
        let counts = provider.steps[..steps].iter().counts_by(|step| step.edge);
        let edge_counts =
            counts.into_iter().map(|(edge, count)| (edge, count as u64)).sorted().collect();
        ThreadOutline { process: provider.start.process, supplies, edge_counts }
    };
    let suppliers = timing
        .suppliers
        .iter()
        .sorted_by_key(|(message, store)| (timing.flushable_from[store], **message));
    let suppliers = suppliers.map(|(&message, store)| {
        describe(store.provider, store.step + 1, Some((message.cell, message.value)))
    });
    let culprits = run.culprits.iter().map(|&id| describe(id, run.providers[id].steps.len(), None));
    Outline {
        memory: run.memory.clone(),
        order: run.order.clone(),
        threads: suppliers.chain(culprits).collect(),
    }
}

struct Rehearsal<'a> {
    timing: &'a Timing,
    cast: &'a [Part],
    memory: Vec<Value>,
    buffers: Vec<VecDeque<(usize, Message)>>,
    /// For each thread and cell, the last store while it is in the buffer, with its step.
    newest: FxHashMap<(usize, CellId), (usize, Message)>,
    /// For each message, the threads that have stored it, with the step.
    holders: FxHashMap<Message, Vec<(usize, usize)>>,
    steps: Vec<Step>,
    /// The loads that found no supplier, as events, with the store that would serve each.
    unserved: Vec<(usize, Position)>,
}

impl<'a> Rehearsal<'a> {
    fn play(
        run: &PivotRun,
        timing: &'a Timing,
        cast: &'a [Part],
        budget: &Budget,
    ) -> Result<Self, Stop> {
        let mut rehearsal = Rehearsal {
            timing,
            cast,
            memory: run.memory.clone(),
            buffers: vec![VecDeque::new(); cast.len()],
            newest: FxHashMap::default(),
            holders: FxHashMap::default(),
            steps: vec![],
            unserved: vec![],
        };
        let players = (0..cast.len()).into_group_map_by(|&thread| cast[thread].provider);
        for (now, position) in timing.events.iter().enumerate() {
            let Some(players) = players.get(&position.provider) else { continue };
            budget.check()?;
            let step = &run.providers[position.provider].steps[position.step];
            let threads = players
                .iter()
                .copied()
                .filter(|&thread| position.step < cast[thread].steps)
                .collect_vec();
            match step.access {
                Access::None => {}
                Access::Fence => threads
                    .iter()
                    .for_each(|&thread| rehearsal.flush_through(thread, position.step)),
                Access::Load(message) => rehearsal.prepare_load(&threads, message, now),
                Access::Store(message) => {
                    for &thread in &threads {
                        rehearsal.buffers[thread].push_back((position.step, message));
                        rehearsal.newest.insert((thread, message.cell), (position.step, message));
                        rehearsal.holders.entry(message).or_default().push((thread, position.step));
                    }
                }
            }
            let action = Action::Edge(step.edge, step.choices.clone());
            rehearsal
                .steps
                .extend(threads.into_iter().map(|thread| Step { thread, action: action.clone() }));
        }
        Ok(rehearsal)
    }

    fn flush_through(&mut self, thread: usize, step: usize) {
        while let Some((at, message)) = self.buffers[thread].pop_front_if(|store| store.0 <= step) {
            if self.newest[&(thread, message.cell)].0 == at {
                self.newest.remove(&(thread, message.cell));
            }
            self.memory[message.cell] = message.value;
            self.steps.push(Step { thread, action: Action::Flush });
        }
    }

    /// Flushes what it takes for all of `threads` to read `message`.
    fn prepare_load(&mut self, threads: &[usize], message: Message, now: usize) {
        let mut reads_memory = false;
        for &thread in threads {
            match self.newest.get(&(thread, message.cell)) {
                Some((_, own)) if *own == message => continue,
                Some(&(step, _)) => self.flush_through(thread, step),
                None => {}
            }
            reads_memory = true;
        }
        if !reads_memory || self.memory[message.cell] == message.value {
            return;
        }
        let holders = self.holders.entry(message).or_default();
        holders.retain(|&(thread, step)| {
            self.buffers[thread].front().is_some_and(|oldest| oldest.0 <= step)
        });
        let holder = holders.iter().copied().find(|&(thread, step)| {
            let Part { provider, reserved_for, .. } = self.cast[thread];
            reserved_for.is_none_or(|event| event == now)
                && self
                    .timing
                    .flushable_from
                    .get(&Position { provider, step })
                    .is_some_and(|&from| from <= now)
        });
        match holder {
            Some((thread, step)) => self.flush_through(thread, step),
            None => {
                self.unserved.push((now, self.timing.suppliers[&message]));
                self.memory[message.cell] = message.value;
            }
        }
    }
}
