//! The explicit engine: the pivot search where that is exact, and otherwise the pivot search as an
//! over-approximation around the search for fixed counts.
//!
//! Invariant: the work given to each attempt is counted, not timed, so results are repeatable.

use super::abstraction::through_pivot;
use super::{Answer, Statistics, fixed, pivot_search};
use crate::budget::{Budget, Stop};
use crate::pivot;
use crate::program::Program;

/// Enough for a litmus test, which the over-approximation would only delay.
const FIRST_SEARCH_FUEL: u64 = 3_000;
const QUICK_APPROXIMATION_FUEL: u64 = 200_000;
const LAST_APPROXIMATION_FUEL: u64 = 20_000_000;

pub fn decide(
    program: &Program,
    statistics: &mut Statistics,
    budget: &Budget,
) -> Result<Answer, Stop> {
    let on_pivot = |statistics: &mut Statistics, budget: &Budget| {
        through_pivot(program, |relaxed| pivot_search::decide(relaxed, statistics, budget))
    };
    if pivot::is_exact(program) {
        return on_pivot(statistics, budget);
    }
    if let Some(answer) =
        budget.attempt(FIRST_SEARCH_FUEL, |budget| fixed::decide(program, statistics, budget))?
    {
        return Ok(answer);
    }
    if let Some(answer) =
        budget.attempt(QUICK_APPROXIMATION_FUEL, |budget| on_pivot(statistics, budget))?
    {
        return Ok(answer);
    }
    match fixed::decide(program, statistics, budget) {
        Err(undecided @ Stop::GaveUp(_)) => budget
            .attempt(LAST_APPROXIMATION_FUEL, |budget| on_pivot(statistics, budget))?
            .ok_or(undecided),
        answer => answer,
    }
}
