//! What BMC, k-induction and IC3 share: the choice of encoding, and capacities that grow until they
//! are provably enough.
//!
//! Invariant: a checker is asked about `violation or overflow`, so its proof also shows that no
//! capacity was exceeded.

pub mod bmc;
pub mod certificate;
mod formulas;
pub mod induction;
mod invariants;
mod simple_path;

use itertools::Itertools;

use self::formulas::Formula;
pub use self::formulas::Formulas;
use super::{Answer, Fit, Procedure, Setting, Settings, Statistics, Task, instances, widths};
use crate::budget::{Budget, Stop};
use crate::data::DataType;
use crate::encode::{self, Capacity, Encoded, Encoding};
use crate::formula::Execution;
use crate::pivot;
use crate::program::{Count, Program};
use crate::solver::Backend;

const FIRST_CAPACITY: u64 = 3;
/// Beyond this, buffers and data other than counters are taken to be unbounded.
const LARGEST_CAPACITY: u64 = 1 << 10;
/// How many more threads per `[*]` process are tried than the targets need.
const EXTRA_THREADS: usize = 3;

/// An algorithm for finite transition systems.
#[derive(Clone, Copy)]
pub struct Checker {
    /// `Safe` means that `bad` cannot be reached.
    pub check: fn(&Query, &mut Statistics) -> Result<Answer<Execution>, Stop>,
    pub writes_certificates: bool,
    pub needs_bits: bool,
}

/// One finite system to check.
pub struct Query<'a> {
    formula: &'a Formula,
    pub encoded: &'a Encoded,
    pub backend: Backend,
    pub settings: &'a Settings,
    pub budget: &'a Budget,
}

/// Which system a checker is given.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// The pivot abstraction, in the encoding that the user names or that suits the program.
    Pivot,
    /// The same in the epoch encoding, where that is not the one that suits it.
    Epoch,
    /// Plain TSO, with ever more threads for each `[*]` process.
    Interleaved,
}

pub struct Symbolic(pub Checker, pub Form);

impl Procedure for Symbolic {
    fn honours(&self) -> &'static [Setting] {
        use Setting::{Certificate, Depth, Encoding, Solver, Values};
        match self.0.writes_certificates {
            true => &[Solver, Encoding, Values, Depth, Certificate],
            false => &[Solver, Encoding, Values, Depth],
        }
    }

    fn conflict(&self, settings: &Settings) -> Option<String> {
        (self.0.needs_bits && settings.values.is_some_and(|values| values.theory().is_some())).then(
            || {
                format!(
                    "`--engine {}` works on bits; choose `--values` binary, one-hot or order",
                    settings.engine
                )
            },
        )
    }

    fn refusal(&self, program: &Program) -> Option<String> {
        if let Some(refusal) = widths::refusal(program) {
            return Some(refusal);
        }
        if self.1 != Form::Interleaved && program.is_parametric() {
            return instances::pivot_refusal(program);
        }
        let custom = program
            .processes
            .iter()
            .find(|process| matches!(process.data, Some(DataType::Custom(_))))?;
        Some(format!(
            "has no formula for the user-defined data type of `{}`; only the explicit engine can check it",
            custom.name
        ))
    }

    fn fit(&self, program: &Program, settings: &Settings) -> Fit {
        match (self.1, settings.encoding) {
            (Form::Pivot, Some(encoding)) if encoding.is_pivot() => Fit::Full,
            (Form::Interleaved, Some(Encoding::Interleaved)) => Fit::Full,
            (_, Some(_)) => Fit::Needless,
            _ if program.is_parametric() || program.unbounded_cell().is_some() => Fit::Partial,
            (Form::Interleaved, None) if pivot::is_exact(program) => Fit::Partial,
            (Form::Interleaved, None) => Fit::Full,
            (_, None) => Fit::of_pivot_abstraction(program),
        }
    }

    fn decide(&self, task: &Task, statistics: &mut Statistics) -> Result<Answer, Stop> {
        if task.program.is_parametric() {
            return instances::search(task, statistics, &|task, statistics| {
                widths::decide(task, statistics, &|task, statistics| {
                    self.count_threads(task, statistics)
                })
            });
        }
        widths::decide(task, statistics, &|task, statistics| self.decide_bounded(task, statistics))
    }
}

impl Symbolic {
    /// For a program that is not parametric and has no `int`.
    fn decide_bounded(&self, task: &Task, statistics: &mut Statistics) -> Result<Answer, Stop> {
        let needless = || Err(Stop::GaveUp("another strategy does the same".into()));
        if self.1 == Form::Interleaved {
            // Where the pivot abstraction is exact, this is only for programs with too many
            // messages to list.
            let is_listed = || task.messages()?.useful(&task.budget).map(drop);
            if task.settings.encoding.is_none()
                && pivot::is_exact(task.program)
                && is_listed().is_ok()
            {
                return needless();
            }
            return self.count_threads(task, statistics);
        }
        task.through_pivot(|messages| {
            let default = || task.formulas.default_encoding(messages, &task.budget);
            let encoding = match (self.1, task.settings.encoding.map_or_else(default, Ok)?) {
                (Form::Epoch, Encoding::Epoch) => return needless(),
                (Form::Epoch, _) => Encoding::Epoch,
                (_, encoding) => encoding,
            };
            self.grow_capacity(task, messages.program(), (encoding, 0), statistics)
        })
    }

    fn count_threads(&self, task: &Task, statistics: &mut Statistics) -> Result<Answer, Stop> {
        let is_fixed = task.program.processes.iter().all(|process| process.count != Count::Any);
        let first = first_instance(task.program);
        for threads in first..=first + EXTRA_THREADS {
            match self.grow_capacity(
                task,
                task.program,
                (Encoding::Interleaved, threads),
                statistics,
            )? {
                Answer::Safe(_) if !is_fixed => {
                    let covered =
                        format!("no violation with up to {threads} threads per [*] process");
                    task.budget.record_coverage("instances", covered);
                }
                answer => return Ok(answer),
            }
        }
        Err(Stop::GaveUp("the interleaved encoding cannot cover every number of threads".into()))
    }

    /// Checks `program` with more and more room for buffers and data, until none overflows.
    fn grow_capacity(
        &self,
        task: &Task,
        program: &Program,
        (encoding, threads): (Encoding, usize),
        statistics: &mut Statistics,
    ) -> Result<Answer, Stop> {
        let Task { settings, budget, formulas, .. } = task;
        let backend = settings.backend(program);
        let counter_bound = if encoding.is_pivot() {
            encode::counter_bound(task.messages()?, budget)?
        } else {
            None
        };
        *statistics = Statistics {
            backend: Some(backend),
            encoding: Some(encoding),
            counter_bound,
            ..Statistics::default()
        };
        let mut operations = FIRST_CAPACITY;
        loop {
            let capacity = Capacity { operations, threads };
            if let Some(formula) = formulas.get(encoding, capacity) {
                log::info!(
                    "{}: {encoding} encoding, {} solver, capacity {operations}",
                    settings.engine,
                    backend.solver
                );
                let encoded = formula.encoded.get_or_build(budget, || match encoding {
                    Encoding::Interleaved => encode::encode(program, encoding, capacity, budget),
                    _ => encode::encode_pivot(task.messages()?, encoding, operations, budget),
                })?;
                statistics.threshold = encoded.threshold;
                let query = Query { formula: &formula, encoded, backend, settings, budget };
                match (self.0.check)(&query, statistics)? {
                    Answer::Safe(proof) => return Ok(Answer::Safe(proof)),
                    Answer::UnsafeInOutline(outline) => {
                        return Ok(Answer::UnsafeInOutline(outline));
                    }
                    Answer::Unsafe(execution) => match encoded.decode(execution, budget)? {
                        Some(witness) => return Ok(witness.into()),
                        None => formulas.mark_too_small(encoding, capacity),
                    },
                }
            }
            // A counter costs only a bit per doubling, so after two narrow tries it gets its full width.
            operations = match counter_bound {
                Some(bound) if operations > FIRST_CAPACITY => bound,
                Some(bound) => bound.min(15),
                None if operations < LARGEST_CAPACITY => 2 * operations + 1,
                None => {
                    return Err(Stop::GaveUp(format!(
                        "a buffer or the data outgrows every capacity up to {operations}"
                    )));
                }
            };
            budget.check()?;
        }
    }
}

/// The fewest threads per `[*]` process with which every target can be met, or two.
fn first_instance(program: &Program) -> usize {
    let per_target = program.targets.iter().flat_map(|target| {
        let processes = target.places.iter().map(|place| place.process);
        processes.filter(|&id| program.processes[id].count == Count::Any).counts().into_values()
    });
    per_target.fold(2, usize::max)
}
