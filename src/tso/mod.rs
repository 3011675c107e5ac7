//! The plain TSO semantics of the paper's appendix: the judge of every counterexample, and the
//! reference in tests.
//!
//! Invariant: it takes nothing from an engine, and uses no reduction. What it has in common with the
//! engines is the program, the arithmetic of expressions, and the data types' operations.

mod buffer;
mod history;
#[cfg(test)]
pub mod reference;
mod replay;
mod rest;
mod semantics;
mod tidy;
mod witness;

use std::borrow::Cow;

use itertools::Itertools;
use smallvec::SmallVec;

pub use history::Write;
pub use replay::{Trace, Violation, replay};
pub use rest::{Advice, Rest};
pub use semantics::{Configuration, Effect, Failure, Refusal, Thread};
pub use tidy::tidy;
pub use witness::{MOST_STEPS, Outline, ThreadOutline, Witness};

use crate::program::{Count, EdgeId, Program, Value};

/// A claimed run from an initial configuration to a violation. For a parametric program, it is a
/// run of [`Run::instance`].
#[derive(Clone, Debug, Default)]
pub struct Run {
    pub memory: Vec<Value>,
    /// A thread's `self` is the number of threads of its process before it. A process with a
    /// fixed count has exactly that many.
    pub threads: Vec<ThreadStart>,
    pub steps: Vec<Step>,
}

impl Run {
    /// The program whose cells the run refers to: `program` itself, or if that is parametric, its
    /// instance with the run's threads.
    pub fn instance<'a>(&self, program: &'a Program) -> Cow<'a, Program> {
        if !program.is_parametric() {
            return Cow::Borrowed(program);
        }
        let present = self.threads.iter().counts_by(|thread| thread.process);
        let counts = (0..program.processes.len()).map(|id| present.get(&id).copied().unwrap_or(1));
        Cow::Owned(program.instance(&counts.collect_vec()))
    }

    /// Adds threads that take no step, until each process with a fixed count has that many.
    pub fn with_idle_threads(mut self, program: &Program) -> Run {
        let present = self.threads.iter().counts_by(|thread| thread.process);
        for (id, process) in program.processes.iter().enumerate() {
            if let Count::Fixed(count) = process.count {
                let locals =
                    process.locals.iter().map(|cell| cell.initial_range().first()).collect();
                let missing = count.saturating_sub(present.get(&id).copied().unwrap_or(0));
                self.threads.extend(vec![ThreadStart { process: id, locals }; missing]);
            }
        }
        self
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ThreadStart {
    pub process: usize,
    pub locals: Vec<Value>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Step {
    pub thread: usize,
    pub action: Action,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// The oldest buffered store reaches memory.
    Flush,
    Edge(EdgeId, Choices),
}

/// What an instruction leaves open, in the order of execution: the value of each `v := *`, and the
/// branch of each `either` inside `atomic`, from 0.
pub type Choices = SmallVec<[Value; 1]>;
