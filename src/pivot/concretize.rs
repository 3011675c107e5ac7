//! From a pivot run to a run of plain TSO with few threads.
//!
//! In a pivot run, a message that has been supplied can be read at any later time. In TSO, another
//! store may have overwritten it by then, and a clone of its provider has to store it again. How many
//! clones that takes is found by trial. The first simulation has only the threads of the violation.
//! Each simulation notes the loads whose value no thread could put into memory, and adds threads for
//! them, until none is left.
//!
//! Threads that follow the same provider move in lockstep, so one flush serves all their loads and
//! the run stays polynomial.
//!
//! Invariant: a store is flushed only when a fence or a load needs it, and never before the time that
//! [`Timing`] gives it, so that no initial value is overwritten while somebody still has to read it.

use std::collections::VecDeque;

use itertools::Itertools;
use rustc_hash::FxHashMap;

use super::timing::{Position, Timing};
use super::{Access, Message, PivotRun};
use crate::budget::{Budget, Stop};
use crate::program::{CellId, Value};
use crate::tso::{Action, MOST_STEPS, Outline, Run, Step, ThreadOutline, Witness};

/// A thread of the TSO run, which follows a prefix of a provider.
#[derive(Clone)]
struct Follower {
    provider: usize,
    /// How many of the provider's steps it takes.
    steps: usize,
    /// For a clone, the load (as an event) for which it keeps its last store in its buffer.
    reserved_for: Option<usize>,
}

/// The TSO run of `run`, or its outline if that has more than [`MOST_STEPS`] steps.
pub fn concretize(run: &PivotRun, budget: &Budget) -> Result<Witness, Stop> {
    let timing = Timing::of(run, budget)?;
    let whole = |&provider: &usize| Follower {
        provider,
        steps: run.providers[provider].steps.len(),
        reserved_for: None,
    };
    let mut followers = run.culprits.iter().map(whole).collect_vec();
    loop {
        if followers.iter().map(|follower| follower.steps as u64).sum::<u64>() > MOST_STEPS {
            return Ok(Witness::Outline(outline(run, &timing)));
        }
        let Simulation { steps, unserved, .. } = Simulation::run(run, &timing, &followers, budget)?;
        if unserved.is_empty() {
            let threads = followers
                .iter()
                .map(|follower| run.providers[follower.provider].start.clone())
                .collect();
            return Ok(Witness::Run(Run { memory: run.memory.clone(), threads, steps }));
        }
        add_suppliers(&mut followers, &unserved);
    }
}

/// For each unserved load, lets the first thread of the supplying provider run as far as the store.
/// If it already did, its store was flushed too early, and a clone is added.
fn add_suppliers(followers: &mut Vec<Follower>, unserved: &[(usize, Position)]) {
    let mut first_followers = FxHashMap::default();
    for (id, follower) in followers.iter().enumerate() {
        first_followers.entry(follower.provider).or_insert((id, follower.steps));
    }
    for &(event, Position { provider, step }) in unserved {
        let (first, steps_so_far) = *first_followers.entry(provider).or_insert_with(|| {
            followers.push(Follower { provider, steps: 0, reserved_for: None });
            (followers.len() - 1, 0)
        });
        if step < steps_so_far {
            followers.push(Follower { provider, steps: step + 1, reserved_for: Some(event) });
        } else {
            followers[first].steps = followers[first].steps.max(step + 1);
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

struct Simulation<'a> {
    timing: &'a Timing,
    followers: &'a [Follower],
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

impl<'a> Simulation<'a> {
    fn run(
        run: &PivotRun,
        timing: &'a Timing,
        followers: &'a [Follower],
        budget: &Budget,
    ) -> Result<Self, Stop> {
        let mut simulation = Simulation {
            timing,
            followers,
            memory: run.memory.clone(),
            buffers: vec![VecDeque::new(); followers.len()],
            newest: FxHashMap::default(),
            holders: FxHashMap::default(),
            steps: vec![],
            unserved: vec![],
        };
        let by_provider =
            (0..followers.len()).into_group_map_by(|&thread| followers[thread].provider);
        for (now, position) in timing.events.iter().enumerate() {
            let Some(by_provider) = by_provider.get(&position.provider) else { continue };
            budget.check()?;
            let step = &run.providers[position.provider].steps[position.step];
            let threads = by_provider
                .iter()
                .copied()
                .filter(|&thread| position.step < followers[thread].steps)
                .collect_vec();
            match step.access {
                Access::None => {}
                Access::Fence => threads
                    .iter()
                    .for_each(|&thread| simulation.flush_through(thread, position.step)),
                Access::Load(message) => simulation.prepare_load(&threads, message, now),
                Access::Store(message) => {
                    for &thread in &threads {
                        simulation.buffers[thread].push_back((position.step, message));
                        simulation.newest.insert((thread, message.cell), (position.step, message));
                        simulation
                            .holders
                            .entry(message)
                            .or_default()
                            .push((thread, position.step));
                    }
                }
            }
            let action = Action::Edge(step.edge, step.choices.clone());
            simulation
                .steps
                .extend(threads.into_iter().map(|thread| Step { thread, action: action.clone() }));
        }
        Ok(simulation)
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
        // A thread with another value of its own for this cell must flush that first.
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
        // Find a thread that still has the message in its buffer, and may flush it by now.
        let holders = self.holders.entry(message).or_default();
        holders.retain(|&(thread, step)| {
            self.buffers[thread].front().is_some_and(|oldest| oldest.0 <= step)
        });
        let holder = holders.iter().copied().find(|&(thread, step)| {
            let Follower { provider, reserved_for, .. } = self.followers[thread];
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
                // Go on as if it had been served, so that one simulation finds all such loads.
                self.unserved.push((now, self.timing.suppliers[&message]));
                self.memory[message.cell] = message.value;
            }
        }
    }
}
