//! Carries answers from the pivot abstraction back to the program.
//!
//! Invariant: `safe` always carries over. `unsafe` does if the abstraction is exact for the program,
//! or if the run happens to fit its thread counts.

use itertools::Itertools;

use super::Answer;
use crate::budget::Stop;
use crate::pivot::{self};
use crate::program::{Count, Program};
use crate::tso::{self, Run, ThreadStart, Witness};

/// Runs a pivot engine on the relaxed program.
pub fn through_pivot(
    program: &Program,
    engine: impl FnOnce(&Program) -> Result<Answer, Stop>,
) -> Result<Answer, Stop> {
    let is_exact = pivot::is_exact(program);
    let spurious = || {
        Stop::GaveUp(
            "the pivot abstraction has a violation, but it ignores thread counts and atomicity, which may rule it out".into(),
        )
    };
    match engine(&pivot::relax(program))? {
        Answer::Safe(mut proof) if !is_exact => {
            proof.argument += ", even with any number of threads and no atomicity";
            Ok(Answer::Safe(proof))
        }
        Answer::Unsafe(Witness::Run(run)) => {
            let run = with_idle_threads(program, run);
            let run =
                if is_exact { run } else { tso::replay(program, run).map_err(|_| spurious())?.run };
            Ok(Answer::Unsafe(Witness::Run(run)))
        }
        Answer::Unsafe(Witness::Outline(_)) if !is_exact => Err(spurious()),
        answer => Ok(answer),
    }
}

fn with_idle_threads(program: &Program, mut run: Run) -> Run {
    let present = run.threads.iter().counts_by(|thread| thread.process);
    for (id, process) in program.processes.iter().enumerate() {
        if let Count::Fixed(count) = process.count {
            let locals = process.locals.iter().map(|cell| cell.initial_range().low).collect();
            let missing = count.saturating_sub(present.get(&id).copied().unwrap_or(0));
            run.threads.extend(vec![ThreadStart { process: id, locals }; missing]);
        }
    }
    run
}
