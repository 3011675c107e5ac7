//! What an engine hands back.

use super::Engine;
use crate::budget::Stop;
use crate::encode::Encoding;
use crate::solver::Backend;
use crate::tso::{Outline, Run, Witness};

/// `R` is the form that a counterexample has at this stage: first perhaps a path of a transition
/// system, then a claimed [`Run`], and after replay a [`crate::tso::Trace`].
#[derive(Clone, Debug)]
pub enum Answer<R = Run> {
    Safe(Proof),
    Unsafe(R),
    UnsafeInOutline(Outline),
}

#[derive(Clone, Debug)]
pub struct Proof {
    /// Why there is no violation, in words that complete "safe: ...".
    pub argument: String,
    /// An SMT-LIB script that lets another solver check the proof, if one was asked for.
    pub certificate: Option<String>,
}

/// How a check ended.
pub struct Outcome<R = Run> {
    pub answer: Result<Answer<R>, Stop>,
    pub statistics: Statistics,
    /// For `auto`, the engine that answered.
    pub engine: Engine,
}

/// The size of the work done. Engines keep it current, so that it also describes a stopped run.
#[derive(Clone, Debug, Default)]
pub struct Statistics {
    pub backend: Option<Backend>,
    pub encoding: Option<Encoding>,
    /// Steps unrolled, or frames built.
    pub depth: Option<u64>,
    /// The depth at which BMC is complete.
    pub threshold: Option<u64>,
    /// The counter value that no shortest run exceeds.
    pub counter_bound: Option<u64>,
    /// States, views or summaries stored.
    pub states: Option<u64>,
    pub variables: Option<u64>,
    pub clauses: Option<u64>,
}

impl<R> Answer<R> {
    pub fn safe(argument: impl Into<String>) -> Answer<R> {
        Answer::Safe(Proof { argument: argument.into(), certificate: None })
    }

    /// Takes a counterexample to its next form.
    pub fn and_then<S>(
        self,
        convert: impl FnOnce(R) -> Result<Answer<S>, Stop>,
    ) -> Result<Answer<S>, Stop> {
        match self {
            Answer::Safe(proof) => Ok(Answer::Safe(proof)),
            Answer::Unsafe(run) => convert(run),
            Answer::UnsafeInOutline(outline) => Ok(Answer::UnsafeInOutline(outline)),
        }
    }
}

impl From<Witness> for Answer {
    fn from(witness: Witness) -> Answer {
        match witness {
            Witness::Run(run) => Answer::Unsafe(run),
            Witness::Outline(outline) => Answer::UnsafeInOutline(outline),
        }
    }
}
