//! What every way to decide a program implements.

use super::{Answer, Settings, Statistics, Task};
use crate::budget::Stop;
use crate::program::Program;

pub trait Procedure: Sync {
    /// The settings that it honours. Any other is refused.
    fn honours(&self) -> &'static [Setting] {
        &[]
    }

    /// Why it cannot work with these values of the settings that it honours.
    fn conflict(&self, _settings: &Settings) -> Option<String> {
        None
    }

    /// What `program` has that it cannot handle, in words that complete "`--engine bmc` ...".
    fn refusal(&self, _program: &Program) -> Option<String> {
        None
    }

    /// Whether it can decide targets at rest. If not, a program that has one is refused.
    fn decides_hangs(&self) -> bool {
        false
    }

    /// A quick guess, made before any analysis.
    fn fit(&self, program: &Program, settings: &Settings) -> Fit;

    /// Works until it has the answer. It is paused and resumed inside `task.budget.check()`, and
    /// may say how it is getting on with [`crate::budget::report_progress`].
    fn decide(&self, task: &Task, statistics: &mut Statistics) -> Result<Answer, Stop>;

    /// Whether its reason to give up means that the others are unlikely to end either.
    fn speaks_for_all(&self, _stop: &Stop) -> bool {
        false
    }
}

/// How well a procedure suits a program, the best first. It decides only who gets how much work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    /// It can come to either verdict.
    Full,
    /// It works on an approximation, so it may well end without a verdict.
    Partial,
    /// It would only repeat what another procedure does better.
    Needless,
}

impl Fit {
    /// For a procedure that works on the pivot abstraction.
    pub fn of_pivot_abstraction(program: &Program) -> Fit {
        if crate::pivot::is_exact(program) { Fit::Full } else { Fit::Partial }
    }
}

/// A field of [`Settings`] that not every procedure has a use for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Setting {
    Solver,
    Encoding,
    Values,
    Depth,
    Certificate,
}
