//! The engines, which decide a program or say why they could not.
//!
//! Invariant: a verdict is `Safe` only with no bound left, and `Unsafe` only after its run has been
//! replayed on the plain semantics.

mod abstraction;
mod answer;
mod bmc;
mod certificate;
mod explicit;
mod fixed;
mod ic3;
mod induction;
mod invariants;
mod pivot_search;
mod portfolio;
mod settings;
mod simple_path;
mod summary;
mod symbolic;
#[cfg(test)]
mod tests;

pub use answer::{Answer, Proof, Statistics};
pub use settings::{Engine, Settings};

use crate::budget::{Budget, Stop};
use crate::program::Program;
use crate::tso::{self, Outline, Trace, Witness};

#[derive(Clone, Debug)]
pub enum Decision {
    Safe(Proof),
    Unsafe(Trace),
    UnsafeInOutline(Outline),
}

pub struct Outcome {
    pub decision: Result<Decision, Stop>,
    pub statistics: Statistics,
    /// For `auto`, the engine that answered.
    pub engine: Engine,
}

/// Decides a contracted program, with settings that [`Settings::refusal`] accepts for it.
pub fn decide(program: &Program, settings: &Settings, budget: &Budget) -> Outcome {
    let Attempt { answer, statistics, engine } = attempt(program, settings, budget);
    let decision = answer.and_then(|answer| match answer {
        Answer::Safe(proof) => Ok(Decision::Safe(proof)),
        Answer::Unsafe(Witness::Outline(run)) => Ok(Decision::UnsafeInOutline(run)),
        Answer::Unsafe(Witness::Run(run)) => tso::replay(program, run)
            .and_then(|trace| tso::tidy(program, trace))
            .map(Decision::Unsafe)
            .map_err(|fault| {
                Stop::SelfCheckFailed(format!(
                    "a counterexample of {engine} does not replay: {fault}"
                ))
            }),
    });
    Outcome { decision, statistics, engine }
}

/// An engine's result before it is replayed.
struct Attempt {
    answer: Result<Answer, Stop>,
    statistics: Statistics,
    engine: Engine,
}

fn attempt(program: &Program, settings: &Settings, budget: &Budget) -> Attempt {
    let mut statistics = Statistics::default();
    let answer = match settings.engine {
        Engine::Auto => return portfolio::race(program, settings, budget),
        Engine::Explicit => explicit::decide(program, &mut statistics, budget),
        Engine::Bmc => symbolic::decide(bmc::check, program, settings, &mut statistics, budget),
        Engine::Kind => {
            symbolic::decide(induction::check, program, settings, &mut statistics, budget)
        }
        Engine::Ic3 => symbolic::decide(ic3::check, program, settings, &mut statistics, budget),
        Engine::Summary => summary::decide(program, settings, &mut statistics, budget),
    };
    Attempt { answer, statistics, engine: settings.engine }
}
