//! Explicit search over threads and their buffers, for programs outside the pivot abstraction:
//! fixed thread counts, `atomic`, conditions on final memory, hangs, and mixes of these with `[*]`.
//!
//! Two searches take turns, and the first answer wins. [`forward`] runs plain TSO on bounded
//! instances, and [`backward`] works on the equivalent load-buffer semantics with no bound at all.

mod backward;
mod forward;
mod goals;
mod idle_loops;
mod instances;
mod lookahead;
mod matching;
mod race;
mod resting;
#[cfg(test)]
mod tests;
mod thread_graph;
mod witness;

use self::race::Race;
use super::{Answer, Fit, Procedure, Settings, Statistics, Task};
use crate::budget::{Budget, Stop};
use crate::pivot;
use crate::program::{Process, Program};

const WIDE_RANGE: u64 = 256;

pub struct BufferSearch;

impl Procedure for BufferSearch {
    fn decides_hangs(&self) -> bool {
        true
    }

    fn fit(&self, program: &Program, _: &Settings) -> Fit {
        // The pivot search tries every value that a pop could restore, and this one only those pushed.
        let restores_wide_values = |process: &Process| {
            process.data.is_some()
                && process.locals.iter().any(|cell| cell.range.size() >= WIDE_RANGE)
        };
        match program {
            _ if pivot::is_exact(program) && program.processes.iter().any(restores_wide_values) => {
                Fit::Partial
            }
            _ if pivot::is_exact(program) => Fit::Needless,
            _ if program.is_parametric() => Fit::Partial,
            _ => Fit::Full,
        }
    }

    fn decide(&self, task: &Task, statistics: &mut Statistics) -> Result<Answer, Stop> {
        match task.program.is_parametric() {
            true => super::instances::search(task, statistics, &|instance, statistics| {
                // What makes an instance hard makes the program hard.
                let race = Race::new(instance.program, &instance.budget);
                Race { notes: &task.budget, ..race }.decide(statistics)
            }),
            false => decide(task.program, statistics, &task.budget),
        }
    }
}

/// Decides any program whose threads are finite-state, and many that have data types.
pub fn decide(
    program: &Program,
    statistics: &mut Statistics,
    budget: &Budget,
) -> Result<Answer, Stop> {
    Race::new(program, budget).decide(statistics)
}
