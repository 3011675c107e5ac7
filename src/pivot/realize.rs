//! From a run of the relaxed program back to a run of the program itself, if there is one like it.
//!
//! Each thread keeps its path through its code, with every relaxed `atomic` block made whole again.
//! The steps are then tried on the plain semantics in their original order. A step that is blocked
//! waits while the other threads go on, as when two clones took the same lock.
//!
//! Invariant: a run is returned only if the plain semantics has taken it to a violation.

use std::collections::{BTreeSet, VecDeque};

use itertools::{Itertools, iproduct};

use super::Relaxation;
use crate::budget::{Budget, Stop};
use crate::program::{Count, Program};
use crate::tso::{self, Action, Choices, Configuration, Refusal, Run, Step, ThreadStart, Trace};

/// The moment of the relaxed run at which an `atomic` block is tried.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Anchor {
    Start,
    End,
}

/// What is left for one thread to do, each step with its position in the relaxed run.
#[derive(Clone, Default)]
struct Agenda {
    instructions: VecDeque<(usize, Action)>,
    flushes: VecDeque<(usize, Action)>,
}

impl Relaxation {
    /// `original` is the program that this is the relaxation of.
    pub fn realize(
        &self,
        original: &Program,
        run: Run,
        budget: &Budget,
    ) -> Result<Option<Run>, Stop> {
        let broken = |fault| Stop::SelfCheckFailed(format!("a pivot run does not replay: {fault}"));
        let whole = tso::replay(&self.program, run).map_err(broken)?;
        // Tidying sheds threads that the counts may have no room for, but also stores that a
        // condition on final memory may need.
        let tidied = tso::tidy(&self.program, whole.clone()).map_err(broken)?;
        for (trace, anchor) in iproduct!([&tidied, &whole], [Anchor::Start, Anchor::End]) {
            let (threads, real_ids) = self.assign_threads(original, trace);
            let mut agendas = vec![Agenda::default(); threads.len()];
            self.fill_agendas(trace, &real_ids, anchor, &mut agendas);
            let start = Run { memory: trace.run.memory.clone(), threads, steps: vec![] };
            if let Some(run) = schedule(original, start, agendas, budget)? {
                return Ok(Some(run));
            }
        }
        Ok(None)
    }

    /// The threads of the real run, and for each thread of `trace` the one that stands for it.
    /// Where a count is too small for all, those that make the violation go first.
    fn assign_threads(
        &self,
        original: &Program,
        trace: &Trace,
    ) -> (Vec<ThreadStart>, Vec<Option<usize>>) {
        let mut threads = Run::default().with_idle_threads(original).threads;
        let mut is_taken = vec![false; threads.len()];
        let mut real_ids = vec![None; trace.run.threads.len()];
        for thread in trace.violation.culprits().into_iter().chain(0..real_ids.len()).unique() {
            let ThreadStart { process, ref locals } = trace.run.threads[thread];
            let own_locals = original.processes[process].locals.len();
            let start = ThreadStart { process, locals: locals[..own_locals].to_vec() };
            if original.processes[process].count == Count::Any {
                real_ids[thread] = Some(threads.len());
                threads.push(start);
                continue;
            }
            let mut candidates = threads.iter().positions(|other| other.process == process);
            let id = match self.self_locals[process] {
                Some(local) => candidates.nth(locals[local] as usize).filter(|&id| !is_taken[id]),
                None => candidates.find(|&id| !is_taken[id]),
            };
            if let Some(id) = id {
                (threads[id], is_taken[id], real_ids[thread]) = (start, true, Some(id));
            }
        }
        (threads, real_ids)
    }

    fn fill_agendas(
        &self,
        trace: &Trace,
        real_ids: &[Option<usize>],
        anchor: Anchor,
        agendas: &mut [Agenda],
    ) {
        let source_at = |position: usize| match trace.run.steps[position] {
            Step { thread, action: Action::Edge(edge, _) } => {
                Some(self.sources[trace.run.threads[thread].process][edge])
            }
            _ => None,
        };
        let mut is_in_block = vec![false; agendas.len()];
        for (position, step) in trace.run.steps.iter().enumerate() {
            let Some(id) = real_ids[step.thread] else { continue };
            let Agenda { instructions, flushes } = &mut agendas[id];
            let (Action::Edge(_, choices), Some(source)) = (&step.action, source_at(position))
            else {
                // A block writes to memory itself, so its stores need no flush.
                let store = trace.history.buffer(step.thread, position)[0].position;
                if source_at(store).is_some_and(|source| source.is_last) {
                    flushes.push_back((position, Action::Flush));
                }
                continue;
            };
            if !std::mem::replace(&mut is_in_block[id], !source.is_last) {
                instructions.push_back((position, Action::Edge(source.edge, Choices::new())));
            }
            if let Some((time, Action::Edge(_, so_far))) = instructions.back_mut() {
                so_far.extend(source.branch.into_iter().chain(choices.iter().copied()));
                *time = if anchor == Anchor::End { position } else { *time };
            }
        }
    }
}

/// Always takes the earliest step that is enabled.
fn schedule(
    program: &Program,
    mut run: Run,
    mut agendas: Vec<Agenda>,
    budget: &Budget,
) -> Result<Option<Run>, Stop> {
    let mut configuration = Configuration::initial(program, &run.memory, &run.threads);
    // The first step of each queue: its time, its thread, and whether it is a flush.
    let mut heads = BTreeSet::new();
    for (thread, agenda) in agendas.iter().enumerate() {
        heads.extend(agenda.instructions.front().map(|step| (step.0, thread, false)));
        heads.extend(agenda.flushes.front().map(|step| (step.0, thread, true)));
    }
    'steps: loop {
        for &(time, thread, is_flush) in &heads {
            budget.check()?;
            let Agenda { instructions, flushes } = &mut agendas[thread];
            let queue = if is_flush { flushes } else { instructions };
            if let Some(step) =
                try_step(program, &mut configuration, Step { thread, action: queue[0].1.clone() })
            {
                run.steps.push(step);
                queue.pop_front();
                heads.remove(&(time, thread, is_flush));
                heads.extend(queue.front().map(|next| (next.0, thread, is_flush)));
                continue 'steps;
            }
        }
        if configuration.violation(program).is_some() {
            return Ok(Some(run));
        }
        // A flush that the relaxed run could do without may release a lock, or settle final memory.
        let Some(thread) =
            configuration.threads.iter().position(|thread| !thread.buffer.is_empty())
        else {
            return Ok(None);
        };
        run.steps.extend(try_step(
            program,
            &mut configuration,
            Step { thread, action: Action::Flush },
        ));
    }
}

/// The step as it was taken, if it is enabled.
fn try_step(program: &Program, configuration: &mut Configuration, mut step: Step) -> Option<Step> {
    loop {
        match (configuration.step(program, &step), &mut step.action) {
            (Ok(_), _) => return Some(step),
            // The relaxed run ended in the middle of this block, or took another branch of an `if`.
            (Err(Refusal::Undecided(range)), Action::Edge(_, choices)) => {
                choices.push(range.first())
            }
            _ => return None,
        }
    }
}
