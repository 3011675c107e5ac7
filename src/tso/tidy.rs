//! Makes a run easy to read: only the steps that the violation needs, and stores that linger in a
//! buffer only where it matters.
//!
//! Invariant: every load that remains reads the same value, and the result is replayed again.

use itertools::Itertools;

use super::{Action, Effect, Run, Step, Trace, Violation, replay};
use crate::program::{CellId, Count, Program};

/// Moving flushes takes quadratic time, and nobody reads a longer run step by step.
const MOST_STEPS_TO_REORDER: usize = 5_000;

type Event = (Step, Effect);

pub fn tidy(program: &Program, trace: Trace) -> Result<Trace, String> {
    let needed = needed_steps(program, &trace);
    let Trace { run: Run { memory, threads, steps }, effects, violation, .. } = trace;
    let events = steps.into_iter().zip(effects).zip(needed);
    let mut events = events.filter_map(|(event, needed)| needed.then_some(event)).collect_vec();
    if events.len() <= MOST_STEPS_TO_REORDER {
        flush_early(&mut events, threads.len());
    }
    let mut steps = store_late(events, threads.len());

    let mut is_used =
        threads.iter().map(|t| program.processes[t.process].count != Count::Any).collect_vec();
    for thread in steps.iter().map(|step| step.thread).chain(violation.culprits()) {
        is_used[thread] = true;
    }
    let mut order = (0..threads.len()).filter(|&thread| is_used[thread]).collect_vec();
    // Threads of a `[*]` process are alike, so they are numbered as they first act.
    let mut first_step = vec![usize::MAX; threads.len()];
    steps.iter().enumerate().rev().for_each(|(position, step)| first_step[step.thread] = position);
    order.sort_by_key(|&thread| {
        let process = threads[thread].process;
        (process, (program.processes[process].count == Count::Any).then_some(first_step[thread]))
    });
    let mut new_id = vec![0; threads.len()];
    order.iter().enumerate().for_each(|(new, &old)| new_id[old] = new);
    steps.iter_mut().for_each(|step| step.thread = new_id[step.thread]);
    let threads = order.iter().map(|&thread| threads[thread].clone()).collect();
    replay(program, Run { memory, threads, steps })
}

/// The backward slice of the run from its violation.
fn needed_steps(program: &Program, trace: &Trace) -> Vec<bool> {
    if let Violation::Target { target, .. } = trace.violation
        && (program.targets[target].memory.is_some() || program.targets[target].at_rest)
    {
        return vec![true; trace.effects.len()];
    }
    let threads = trace.run.threads.len();

    // Going backwards, a step is needed if a later one of its thread is, or if it is the last write to
    // a cell that a needed step reads.
    let mut needed = vec![false; trace.effects.len()];
    let mut needs_steps = vec![false; threads];
    let mut needs_flushes = vec![false; threads];
    let mut awaits_writer = vec![false; program.shared.len()];
    trace.violation.culprits().into_iter().for_each(|thread| needs_steps[thread] = true);
    for (position, effect) in trace.effects.iter().enumerate().rev() {
        let thread = trace.run.steps[position].thread;
        let is_flush = matches!(effect, Effect::Flush { .. });
        needed[position] |= if is_flush { needs_flushes[thread] } else { needs_steps[thread] };
        needed[position] |= written(effect).any(|cell| awaits_writer[cell]);
        if !needed[position] {
            continue;
        }
        written(effect).for_each(|cell| awaits_writer[cell] = false);
        effect.memory_reads().for_each(|cell| awaits_writer[cell] = true);
        needs_steps[thread] |= !is_flush;
        needs_flushes[thread] |=
            !matches!(effect, Effect::Local | Effect::Data(_) | Effect::Store { .. });
        if is_flush {
            needed[trace.history.buffer(thread, position)[0].position] = true;
        }
    }
    needed
}

fn written(effect: &Effect) -> impl Iterator<Item = CellId> {
    effect.memory_writes().map(|write| write.0)
}

/// Flushes each store as soon as no other thread can tell. A store that never left its buffer gets
/// a flush only if it is then no longer overtaken by the thread's last load.
fn flush_early(events: &mut Vec<Event>, threads: usize) {
    for thread in 0..threads {
        let (mut store_search, mut flush_search) = (0, 0);
        while let Some((store, cell, value)) =
            (store_search..events.len()).find_map(|at| match &events[at] {
                (step, Effect::Store { cell, value }) if step.thread == thread => {
                    Some((at, *cell, *value))
                }
                _ => None,
            })
        {
            let earliest = flush_search.max(store + 1);
            let is_own = |at: usize| events[at].0.thread == thread;
            let flush = (earliest..events.len())
                .find(|&at| is_own(at) && matches!(events[at].1, Effect::Flush { .. }));
            // Earlier moves may have turned a load from the buffer into one from memory.
            let conflicts = |at: usize| match &events[at].1 {
                _ if is_own(at) => false,
                Effect::Load { cell: loaded, .. } => *loaded == cell,
                effect => written(effect).chain(effect.memory_reads()).contains(&cell),
            };
            let conflict = (earliest..flush.unwrap_or(events.len())).rfind(|&at| conflicts(at));
            let position = conflict.map_or(earliest, |conflict| conflict + 1);
            let loads_later = (position..events.len())
                .any(|at| is_own(at) && matches!(events[at].1, Effect::Load { .. }));
            match flush {
                Some(flush) => events[position..=flush].rotate_right(1),
                None if loads_later => {
                    let step = Step { thread, action: Action::Flush };
                    events.insert(position, (step, Effect::Flush { cell, value }));
                }
                None => break,
            }
            (store_search, flush_search) = (store + 1, position + 1);
        }
    }
}

/// Delays each store until just before the thread's next step, which under SC is its flush.
fn store_late(events: Vec<Event>, threads: usize) -> Vec<Step> {
    let mut delayed: Vec<Option<Step>> = vec![None; threads];
    let mut remaining = vec![0; threads];
    events.iter().for_each(|(step, _)| remaining[step.thread] += 1);
    let mut steps = Vec::with_capacity(events.len());
    for (step, effect) in events {
        let thread = step.thread;
        remaining[thread] -= 1;
        steps.extend(delayed[thread].take());
        if matches!(effect, Effect::Store { .. }) && remaining[thread] > 0 {
            delayed[thread] = Some(step);
        } else {
            steps.push(step);
        }
    }
    steps
}
