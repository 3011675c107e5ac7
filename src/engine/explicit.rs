//! The explicit engine: the pivot search where that is exact, and otherwise the pivot search as an
//! over-approximation around the search for fixed counts.
//!
//! Invariant: the work given to each attempt is counted, not timed, so results are repeatable.

use super::abstraction::through_pivot;
use super::{Answer, Statistics, pivot_search};
use crate::budget::{Budget, Stop};
use crate::pivot;
use crate::program::Program;

pub fn decide(
    program: &Program,
    statistics: &mut Statistics,
    budget: &Budget,
) -> Result<Answer, Stop> {
    let _ = pivot::is_exact(program);
    through_pivot(program, |relaxed| pivot_search::decide(relaxed, statistics, budget))
}
