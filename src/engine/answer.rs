//! What an engine hands back. An engine without an answer returns a [`crate::budget::Stop`].
//!
//! Invariant: a witness is only a claim until it has been replayed.

use crate::encode::Encoding;
use crate::solver::Backend;
use crate::tso::Witness;

#[derive(Clone, Debug)]
pub enum Answer {
    Safe(Proof),
    Unsafe(Witness),
}

#[derive(Clone, Debug)]
pub struct Proof {
    /// Why there is no violation, in words that complete "safe: ...".
    pub argument: String,
    /// An SMT-LIB script that lets another solver check the proof, if one was asked for.
    pub certificate: Option<String>,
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

impl Answer {
    pub fn safe(argument: impl Into<String>) -> Answer {
        Answer::Safe(Proof { argument: argument.into(), certificate: None })
    }
}
