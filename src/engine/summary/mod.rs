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
use super::abstraction::through_pivot;
use super::{Answer, Settings, Statistics, pivot_search};
use crate::budget::{Budget, Stop};
use crate::encode::{Encoding, encode_without_data};
use crate::program::Program;
use crate::solver::Backend;

pub fn decide(
    program: &Program,
    settings: &Settings,
    statistics: &mut Statistics,
    budget: &Budget,
) -> Result<Answer, Stop> {
    let backend = settings.backend(program);
    (statistics.backend, statistics.encoding) = (Some(backend), Some(Encoding::Epoch));
    through_pivot(program, |relaxed| {
        #[cfg(feature = "z3")]
        if backend.values.theory().is_some() {
            return horn::decide(relaxed, settings.values, statistics, budget);
        }
        tabulate(relaxed, backend, statistics, budget)
    })
}

fn tabulate(
    program: &Program,
    backend: Backend,
    statistics: &mut Statistics,
    budget: &Budget,
) -> Result<Answer, Stop> {
    let (encoded, data) = encode_without_data(program, budget)?;
    let rules = Rules::new(&encoded.system, &data, backend, budget)?;
    let mut tabulation = Tabulation::new(&encoded.system, rules, budget);
    let ending = tabulation.run();
    tabulation.report(statistics);
    match ending? {
        Ending::Fixpoint => Ok(Answer::safe("the summaries reach a fixpoint without a violation")),
        Ending::Violation(Some(execution)) => {
            let no_violation =
                || Stop::SelfCheckFailed("the summaries lead to no violation".into());
            encoded.decode(execution, budget)?.map(Answer::Unsafe).ok_or_else(no_violation)
        }
        // The explicit search can check and outline a run without writing it out.
        Ending::Violation(None) => {
            match pivot_search::decide(program, &mut Statistics::default(), budget)? {
                Answer::Safe(_) => Err(Stop::SelfCheckFailed(
                    "the summaries have a violation that the explicit search does not find".into(),
                )),
                found => Ok(found),
            }
        }
    }
}
