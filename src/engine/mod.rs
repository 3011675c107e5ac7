//! The engines, which decide a program or say why they could not.
//!
//! A [`Procedure`] is one way to decide. [`strategies`] lists them all, by engine, and
//! [`portfolio`] races those that the settings select.
//!
//! Invariant: an answer is `Safe` only with no bound left. Every run is replayed on the plain
//! semantics before it leaves this module; an outline, which is too long for that, has been checked
//! by the procedure that found it.

mod answer;
mod buffer_search;
mod ic3;
mod instances;
mod modular;
mod pivot_search;
mod portfolio;
mod procedure;
mod pumping;
mod settings;
mod strategies;
mod summary;
mod symbolic;
mod task;
#[cfg(test)]
mod tests;
mod widths;

pub use answer::{Answer, Outcome, Proof, Statistics};
pub use procedure::Setting;
use procedure::{Fit, Procedure};
pub use settings::Settings;
pub use strategies::Engine;
use task::Task;

use crate::budget::{Budget, Stop};
use crate::program::Program;
use crate::tso::{self, Run, Trace};

/// Decides a contracted program, with settings that [`Settings::refusal`] accepts for it. The
/// cells in a trace are those of [`Run::instance`].
pub fn decide(program: &Program, settings: &Settings, budget: &Budget) -> Outcome<Trace> {
    let Outcome { answer, statistics, engine } = portfolio::race(program, settings, budget);
    let replay = |run: Run| {
        let program = &*run.instance(program);
        let trace = tso::replay(program, run).and_then(|trace| tso::tidy(program, trace));
        trace.map(Answer::Unsafe).map_err(|fault| {
            Stop::SelfCheckFailed(format!("a counterexample of {engine} does not replay: {fault}"))
        })
    };
    Outcome { answer: answer.and_then(|answer| answer.and_then(replay)), statistics, engine }
}
