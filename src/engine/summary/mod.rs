//! `--engine summary`: same-level summaries for stacks, counters and recursion, on the epoch
//! encoding with the data left out.
//!
//! Invariant: nothing bounds the stack, and no state is looked at before a run can need it.

#[cfg(feature = "z3")]
mod horn;
mod rules;
mod support;
mod tabulation;
#[cfg(test)]
mod tests;

use self::rules::Rules;
use self::tabulation::{Ending, Tabulation};

use super::{Answer, Fit, Procedure, Setting, Settings, Statistics, Task, pivot_search};
use crate::budget::{Budget, Stop};
use crate::encode::{Encoding, encode_without_data};
use crate::pivot::Messages;
use crate::program::Program;
use crate::solver::{Backend, Solver, Values};

/// The two ways to compute the summaries. With an SMT theory they race.
#[derive(PartialEq, Eq)]
pub enum Summaries {
    /// By incremental SAT queries, up to a fixpoint.
    Tabulated,
    /// By Z3's fixedpoint engine. It is only asked for proofs, since it is slow to find a deep run.
    AsHornClauses,
}

impl Procedure for Summaries {
    fn honours(&self) -> &'static [Setting] {
        &[Setting::Solver, Setting::Encoding, Setting::Values]
    }

    fn conflict(&self, settings: &Settings) -> Option<String> {
        let is_other = settings.encoding.is_some_and(|encoding| encoding != Encoding::Epoch);
        is_other.then(|| "`--engine summary` works on the epoch encoding only".into())
    }

    fn refusal(&self, program: &Program) -> Option<String> {
        let refusal = super::widths::refusal(program);
        if let Some(refusal) = refusal.or_else(|| super::instances::pivot_refusal(program)) {
            return Some(refusal);
        }
        let other = program
            .processes
            .iter()
            .find(|process| process.data.as_ref().is_some_and(|data| !data.is_pushdown()))?;
        Some(format!(
            "covers stacks, counters and recursion, and `{}` uses another data type; use explicit or bmc",
            other.name
        ))
    }

    fn fit(&self, program: &Program, settings: &Settings) -> Fit {
        match self {
            Summaries::AsHornClauses if settings.backend(program).values.theory().is_none() => {
                Fit::Needless
            }
            _ => Fit::Full,
        }
    }

    fn decide(&self, task: &Task, statistics: &mut Statistics) -> Result<Answer, Stop> {
        super::widths::decide(task, statistics, &|task, statistics| {
            self.decide_bounded(task, statistics)
        })
    }
}

impl Summaries {
    fn decide_bounded(&self, task: &Task, statistics: &mut Statistics) -> Result<Answer, Stop> {
        let mut backend = task.settings.backend(task.program);
        if backend.solver == Solver::Z3 && task.settings.values.is_none() {
            backend.values =
                if *self == Summaries::Tabulated { Values::Binary } else { Values::Integers };
        }
        (statistics.backend, statistics.encoding) = (Some(backend), Some(Encoding::Epoch));
        task.through_pivot(|messages| {
            #[cfg(feature = "z3")]
            if let (Summaries::AsHornClauses, Some(theory)) = (self, backend.values.theory()) {
                return match horn::is_safe(messages, theory, &task.budget)? {
                    true => Ok(Answer::safe("the Horn clauses of the summaries have a solution")),
                    false => Err(Stop::GaveUp("the Horn clauses have no solution".into())),
                };
            }
            tabulate(messages, backend, statistics, &task.budget)
        })
    }
}

fn tabulate(
    messages: &Messages,
    backend: Backend,
    statistics: &mut Statistics,
    budget: &Budget,
) -> Result<Answer, Stop> {
    let (encoded, data) = encode_without_data(messages, budget)?;
    let rules = Rules::new(&encoded.system, &data, backend, budget)?;
    let mut tabulation = Tabulation::new(&encoded.system, rules, budget);
    let ending = tabulation.run();
    tabulation.report(statistics);
    match ending? {
        Ending::Fixpoint => Ok(Answer::safe("the summaries reach a fixpoint without a violation")),
        Ending::Violation(Some(execution)) => {
            let no_violation =
                || Stop::SelfCheckFailed("the summaries lead to no violation".into());
            encoded.decode(execution, budget)?.map(Answer::from).ok_or_else(no_violation)
        }
        // The explicit search can check and outline a run without writing it out.
        Ending::Violation(None) => {
            match pivot_search::decide(messages, &mut Statistics::default(), budget)? {
                Answer::Safe(_) => Err(Stop::SelfCheckFailed(
                    "the summaries have a violation that the explicit search does not find".into(),
                )),
                found => Ok(found),
            }
        }
    }
}
