//! The plain TSO semantics of the paper's appendix: the judge of every counterexample, and the
//! reference in tests.
//!
//! Invariant: nothing here is shared with an engine, and nothing here is clever.

mod buffer;
mod history;
#[cfg(test)]
pub mod reference;
mod replay;
mod semantics;
mod tidy;
mod witness;

use smallvec::SmallVec;

pub use history::Write;
pub use replay::{Trace, Violation, replay};
pub use semantics::{Configuration, Effect, Failure};
pub use tidy::tidy;
pub use witness::{MOST_STEPS, Outline, ThreadOutline, Witness};

use crate::program::{EdgeId, Value};

/// A claimed run from an initial configuration to a violation.
#[derive(Clone, Debug, Default)]
pub struct Run {
    pub memory: Vec<Value>,
    /// A thread's `self` is the number of threads of its process before it. A process with a
    /// fixed count has exactly that many.
    pub threads: Vec<ThreadStart>,
    pub steps: Vec<Step>,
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
