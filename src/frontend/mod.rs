//! Reading models: from the bytes of a file, in any of the four formats, to a [`Program`].
//!
//! Invariant: every input gives a program that keeps the invariants of [`crate::program`], or an
//! error with line and cause, in time proportional to its size.

use crate::program::{Count, Program, Target, Value};

/// What the command line can change about a model as it is read.
#[derive(Clone, Debug, Default)]
pub struct Overrides {
    /// New values for constants. Naming one that the model lacks is an error.
    pub constants: Vec<(String, Value)>,
    /// Replaces the count of every process.
    pub threads: Option<Count>,
}

/// A program, with what its source says beyond it.
#[derive(Clone, Debug)]
pub struct Parsed {
    pub program: Program,
    /// Remarks on how the source was read, for the user.
    pub notes: Vec<String>,
    /// Set when unbounded integers were cut to a range, and says which. The program then has only
    /// some of the model's behaviour, so `unsafe` carries over and `safe` does not.
    pub truncation: Option<String>,
    pub litmus: Option<Litmus>,
}

/// What is needed to print herd's `Observation` line.
#[derive(Clone, Debug)]
pub struct Litmus {
    pub name: String,
    /// The program's targets are the final states that satisfy the proposition; under `forall`,
    /// those that refute it.
    pub is_forall: bool,
    /// The remaining final states that pass the filter, as targets of the same program.
    pub other_outcomes: Vec<Target>,
}
