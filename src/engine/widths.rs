//! Lets a procedure that needs a width for every variable work on a program with `int`.
//!
//! The width is a capacity, like that of a buffer: needing more is a violation of the narrowed
//! program. So its `safe` carries over, and a run that only overflows makes the width grow.

use super::{Answer, Statistics, Task};
use crate::budget::Stop;
use crate::program::Program;
use crate::tso;

const WIDTHS: [u8; 4] = [6, 16, 32, 64];

/// Why no finite transition system can compute the expressions of `program`.
pub fn refusal(program: &Program) -> Option<String> {
    let line = program.line_beyond_bits()?;
    Some(format!(
        "needs a bound on every value, and one on line {line} can exceed 2^126; wrap it, as in `u64(...)`"
    ))
}

pub fn decide(
    task: &Task,
    statistics: &mut Statistics,
    decide: &dyn Fn(&Task, &mut Statistics) -> Result<Answer, Stop>,
) -> Result<Answer, Stop> {
    let Some(cell) = task.program.unbounded_cell() else { return decide(task, statistics) };
    // `*` overflows every width at once, so then there can be no proof, and only bugs are sought.
    // The same goes for a last round when even the largest width overflows.
    let can_prove = !task.program.chooses_int();
    let rounds =
        WIDTHS.map(|bits| (bits, can_prove)).into_iter().chain(can_prove.then_some((64, false)));
    for (bits, is_watched) in rounds {
        let narrowed = match is_watched {
            true => task.program.watching_int_width(bits).with_int_width(bits),
            false => task.program.with_int_width(bits),
        };
        let Some(narrowed) = narrowed else { continue };
        // Without the watch, a claim about the narrowed program is none about the real one.
        let budget = if is_watched { task.budget.clone() } else { task.budget.with_own_coverage() };
        match task.on_program(&narrowed, budget, |task| decide(task, statistics))? {
            Answer::Safe(mut proof) if is_watched => {
                proof.argument += &format!(", and every `int` fits in {bits} bits");
                return Ok(Answer::Safe(proof));
            }
            Answer::Safe(_) => {
                let covered = format!("no violation while every `int` fits in {bits} bits");
                task.budget.record_coverage("widths", covered);
            }
            Answer::Unsafe(run) => {
                let mut real = run.clone();
                for thread in &mut real.threads {
                    thread.locals.truncate(task.program.processes[thread.process].locals.len());
                }
                // A run of neither program is passed on, to be reported as the bug that it is.
                if tso::replay(task.program, real.clone()).is_ok()
                    || tso::replay(&narrowed, run).is_err()
                {
                    return Ok(Answer::Unsafe(real));
                }
            }
            Answer::UnsafeInOutline(_) => {}
        }
    }
    Err(Stop::GaveUp(format!("no width is enough for every `int`, such as `{}`", cell.name)))
}
