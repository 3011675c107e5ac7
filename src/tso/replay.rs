//! Checks a claimed run against the plain semantics.
//!
//! Invariant: a [`Trace`] exists only for a run that starts legally, takes only enabled steps and
//! ends in a violation.

use std::cell::LazyCell;

use super::history::History;
use super::{Action, Configuration, Effect, Failure, Rest, Run, Step};
use crate::program::{Cell, CellId, Count, Origin, Program, Value};

/// A replayed run.
#[derive(Clone, Debug)]
pub struct Trace {
    pub run: Run,
    /// One per step of the run.
    pub effects: Vec<Effect>,
    pub history: History,
    pub violation: Violation,
    /// Where the run ends.
    pub last: Configuration,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Violation {
    /// These threads stand at the places of a target, given by its index.
    Target { target: usize, threads: Vec<usize> },
    /// The last edge that the thread took went wrong.
    Failure { thread: usize, failure: Failure },
}

impl Violation {
    /// The threads that make it.
    pub fn culprits(&self) -> Vec<usize> {
        match self {
            Violation::Target { threads, .. } => threads.clone(),
            Violation::Failure { thread, .. } => vec![*thread],
        }
    }
}

/// Replays `run`, or says what is wrong with it.
pub fn replay(program: &Program, run: Run) -> Result<Trace, String> {
    check_start(program, &run)?;
    let mut configuration = Configuration::initial(program, &run.memory, &run.threads);
    let mut effects = Vec::with_capacity(run.steps.len());
    let mut history = History::new(run.threads.len());
    for (position, step) in run.steps.iter().enumerate() {
        let effect = configuration.step(program, step);
        let effect =
            effect.map_err(|refusal| format!("step {position}, {step:?}, is {refusal:?}"))?;
        history.record(position, step.thread, &effect);
        effects.push(effect);
    }
    let violation = configuration.violation(program).ok_or("the run ends in no violation")?;
    Ok(Trace { run, effects, history, violation, last: configuration })
}

fn check_start(program: &Program, run: &Run) -> Result<(), String> {
    let starts_legally = |cells: &[Cell], values: &[Value]| {
        cells.len() == values.len()
            && cells.iter().zip(values).all(|(cell, &value)| cell.initial_range().contains(value))
    };
    if !starts_legally(&program.shared, &run.memory) {
        return Err("memory does not start with its initial values".into());
    }
    let mut counts = vec![0; program.processes.len()];
    for thread in &run.threads {
        let process = program.processes.get(thread.process).ok_or("a thread has no process")?;
        if !starts_legally(&process.locals, &thread.locals) {
            return Err(format!("a thread of {} starts with wrong locals", process.name));
        }
        counts[thread.process] += 1;
    }
    for (process, count) in program.processes.iter().zip(counts) {
        if process.count != Count::Any && process.count != Count::Fixed(count) {
            return Err(format!("{} has {count} threads", process.name));
        }
    }
    Ok(())
}

impl Trace {
    /// The source of the step at `position`; for a flush, that of its store.
    pub fn origin<'a>(&self, program: &'a Program, position: usize) -> &'a Origin {
        let Step { thread, ref action } = self.run.steps[position];
        match *action {
            Action::Edge(edge, _) => {
                &program.processes[self.run.threads[thread].process].edges[edge].origin
            }
            Action::Flush => {
                self.origin(program, self.history.buffer(thread, position)[0].position)
            }
        }
    }

    /// The source of the last instruction of `thread`.
    pub fn last_origin<'a>(&self, program: &'a Program, thread: usize) -> Option<&'a Origin> {
        let is_own = |step: &Step| step.thread == thread && step.action != Action::Flush;
        Some(self.origin(program, self.run.steps.iter().rposition(is_own)?))
    }

    /// The value of `cell` in memory just before the step at `position`.
    pub fn memory(&self, cell: CellId, position: usize) -> Value {
        self.history
            .last_update(cell, position)
            .map_or(self.run.memory[cell], |update| update.value)
    }
}

impl Configuration {
    /// A violation that is certain: a state counts as at rest only if that is known.
    pub fn violation(&self, program: &Program) -> Option<Violation> {
        let failure = self.threads.iter().enumerate().find_map(|(id, thread)| {
            Some(Violation::Failure { thread: id, failure: thread.failure? })
        });
        let rest = LazyCell::new(|| self.rest(program));
        failure.or_else(|| {
            program.targets.iter().enumerate().find_map(|(id, target)| {
                let threads = self.threads_meeting(program, target)?;
                (!target.at_rest || *rest == Rest::Yes)
                    .then_some(Violation::Target { target: id, threads })
            })
        })
    }
}
