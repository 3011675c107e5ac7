//! What the symbolic engines share: the choice of encoding, and capacities that grow until they
//! are provably enough.
//!
//! Invariant: an engine checks `violation or overflow`, so its proof also shows that no bound was hit.

use super::abstraction::through_pivot;
use super::{Answer, Proof, Settings, Statistics};
use crate::budget::{Budget, Stop};
use crate::encode::{self, Capacity, Encoded, Encoding};
use crate::formula::Execution;
use crate::pivot::{self, Messages};
use crate::program::{Count, Program};
use crate::solver::Backend;

/// Work for the pivot over-approximation, before the threads are counted out.
const OVER_APPROXIMATION_FUEL: u64 = 100_000;
/// Beyond this, buffers and data other than counters are taken to be unbounded.
const LARGEST_CAPACITY: u64 = 1 << 10;
/// How many more threads per `[*]` process are tried than the targets need.
const EXTRA_THREADS: usize = 3;

/// One finite system to check.
pub struct Task<'a> {
    pub encoded: &'a Encoded,
    pub backend: Backend,
    pub settings: &'a Settings,
    pub budget: &'a Budget,
}

pub enum Finding {
    /// `bad` cannot be reached.
    Holds(Proof),
    Reaches(Execution),
}

pub type Checker = fn(&Task, &mut Statistics) -> Result<Finding, Stop>;

struct Driver<'a> {
    checker: Checker,
    settings: &'a Settings,
    statistics: &'a mut Statistics,
}

pub fn decide(
    checker: Checker,
    program: &Program,
    settings: &Settings,
    statistics: &mut Statistics,
    budget: &Budget,
) -> Result<Answer, Stop> {
    let mut driver = Driver { checker, settings, statistics };
    let mut over_pivot = |budget: &Budget| {
        through_pivot(program, |relaxed| {
            let default = || encode::default_pivot_encoding(relaxed, budget);
            driver.widen(relaxed, settings.encoding.map_or_else(default, Ok)?, 0, budget)
        })
    };
    match settings.encoding {
        Some(encoding) if encoding.is_pivot() => return over_pivot(budget),
        // Counting out the threads also finds bugs where there are too many messages to list.
        None if pivot::is_exact(program)
            && Messages::new(program, budget)?.useful(budget).is_ok() =>
        {
            return over_pivot(budget);
        }
        None => {
            if let Some(answer) = budget.attempt(OVER_APPROXIMATION_FUEL, over_pivot)? {
                return Ok(answer);
            }
        }
        Some(_) => {}
    }
    driver.count_threads(program, budget)
}

/// The fewest threads per `[*]` process with which every target can be met, or two.
fn first_instance(program: &Program) -> usize {
    let per_target = program.targets.iter().flat_map(|target| {
        let open_ended = target
            .places
            .iter()
            .filter(|place| program.processes[place.process].count == Count::Any);
        itertools::Itertools::counts_by(open_ended, |place| place.process).into_values()
    });
    per_target.fold(2, usize::max)
}

impl Driver<'_> {
    fn count_threads(&mut self, program: &Program, budget: &Budget) -> Result<Answer, Stop> {
        let is_fixed = program.processes.iter().all(|process| process.count != Count::Any);
        let first = first_instance(program);
        for threads in first..=first + EXTRA_THREADS {
            match self.widen(program, Encoding::Interleaved, threads, budget)? {
                Answer::Safe(_) if !is_fixed => {
                    budget.record_coverage(
                        "instances",
                        format!("no violation with up to {threads} threads per [*] process"),
                    );
                }
                answer => return Ok(answer),
            }
        }
        Err(Stop::GaveUp("the interleaved encoding cannot cover every number of threads".into()))
    }

    fn widen(
        &mut self,
        program: &Program,
        encoding: Encoding,
        threads: usize,
        budget: &Budget,
    ) -> Result<Answer, Stop> {
        let backend = self.settings.backend(program);
        let counter_bound =
            if encoding.is_pivot() { encode::counter_bound(program, budget)? } else { None };
        *self.statistics = Statistics {
            backend: Some(backend),
            encoding: Some(encoding),
            counter_bound,
            ..Statistics::default()
        };
        let mut operations = 3;
        loop {
            log::info!(
                "{}: {encoding} encoding, {} solver, capacity {operations}",
                self.settings.engine,
                backend.solver
            );
            let encoded =
                &encode::encode(program, encoding, Capacity { operations, threads }, budget)?;
            self.statistics.threshold = encoded.threshold;
            match (self.checker)(
                &Task { encoded, backend, settings: self.settings, budget },
                self.statistics,
            )? {
                Finding::Holds(proof) => return Ok(Answer::Safe(proof)),
                Finding::Reaches(execution) => {
                    if let Some(witness) = encoded.decode(execution, budget)? {
                        return Ok(Answer::Unsafe(witness));
                    }
                }
            }
            // A counter costs only a bit per doubling, so after two narrow tries it gets its full width.
            operations = match counter_bound {
                Some(bound) if operations > 3 => bound,
                Some(bound) => bound.min(15),
                None if operations < LARGEST_CAPACITY => 2 * operations + 1,
                None => {
                    return Err(Stop::GaveUp(format!(
                        "a buffer or the data outgrows every capacity up to {operations}"
                    )));
                }
            };
        }
    }
}
