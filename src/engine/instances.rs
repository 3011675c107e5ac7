//! Looks for a violation of a parametric program by deciding its instances, the smallest first.
//!
//! There are infinitely many, so this never proves the program safe. An instance may also take for
//! ever, so those that are open take turns, and one that is slow does not hold up the next for long.

use itertools::Itertools;

use super::{Answer, Engine, Statistics, Task};
use crate::budget::{
    Clock, Progress, Resumable, Scheduler, Stop, Work, is_in_timed_race, report_progress, work_done,
};
use crate::program::{Count, Program};

/// The work on the newest instance after which another starts, if just one is open.
const PATIENCE: Work = 40_000;
/// Most bugs need no more threads per process than this.
const SMALL_COUNT: usize = 3;
/// The search ends after this many instances.
const MOST_INSTANCES: usize = 10_000;

/// Why a procedure that needs the pivot abstraction cannot take `program`.
pub fn pivot_refusal(program: &Program) -> Option<String> {
    program.is_parametric().then(|| {
        "works on the pivot abstraction, which cannot tell the threads of a [*] process apart or count them; \
         give `--threads N`"
            .into()
    })
}

/// Runs `decide` on ever larger instances of the task's program, until one is unsafe.
pub fn search(
    task: &Task,
    statistics: &mut Statistics,
    decide: &dyn Fn(&Task, &mut Statistics) -> Result<Answer, Stop>,
) -> Result<Answer, Stop> {
    let decide_instance = |counts: &[usize]| {
        let program = &task.program.instance(counts);
        task.budget.spend(program.cells().count() as Work)?;
        // What a search of one instance has covered would mislead, if said of the program.
        let budget = task.budget.with_own_coverage();
        let mut statistics = Statistics::default();
        let answer = task.on_program(program, budget, |task| decide(task, &mut statistics));
        Ok((answer, statistics))
    };
    let mut upcoming = counts_in_order(task.program).take(MOST_INSTANCES).peekable();
    let mut scheduler = Scheduler::default();
    // The race outside gets its turn back only when one in here ends, and a solver's work is not counted.
    if is_in_timed_race() && task.settings.engine != Engine::Explicit {
        scheduler.clock = Clock::Timed;
    }
    // For each instance that has started and is not known to be safe, its largest count.
    let mut undecided = vec![];
    let mut first_failure: Option<Stop> = None;
    let mut next_start = 0;
    loop {
        // After a failure, large instances would fare no better, but a small one may have an easy bug.
        let is_promising = |next: &(usize, _)| first_failure.is_none() || next.0 <= SMALL_COUNT;
        if (scheduler.is_empty() || work_done() >= next_start)
            && let Some((largest, counts)) = upcoming.next_if(is_promising)
        {
            undecided.push(largest);
            let run = move || decide_instance(&counts).map(|result| (largest, result));
            scheduler.add(Resumable::new(run)?, 1);
            // Each open instance makes the next wait longer, or they would share the work thinly.
            let open = scheduler.searches().count() as Work;
            next_start = work_done() + (PATIENCE << (2 * (open - 1)).min(32));
        }
        if scheduler.is_empty() {
            let reason = "no search of instances covers every number of threads";
            return Err(first_failure.unwrap_or(Stop::GaveUp(reason.into())));
        }
        let Some((largest, (answer, latest))) = scheduler.give_turn(&mut (), &task.budget)? else {
            continue;
        };
        scheduler.retain(|search| !search.has_ended());
        *statistics = latest;
        match answer {
            Ok(Answer::Safe(_)) => {
                undecided
                    .remove(undecided.iter().position(|&n| n == largest).expect("it was open"));
            }
            Ok(Answer::UnsafeInOutline(_)) => {
                return Err(Stop::GaveUp(
                    "an instance has a violation whose run is too long to replay".into(),
                ));
            }
            Ok(answer) => return Ok(answer),
            Err(stop @ (Stop::GaveUp(_) | Stop::Memory)) => _ = first_failure.get_or_insert(stop),
            Err(stop) => return Err(stop),
        }
        let first_open = undecided.first().copied().or(upcoming.peek().map(|next| next.0));
        let safe = first_open.unwrap_or(largest) - 1;
        if safe > 0 {
            let plural = if safe == 1 { "" } else { "s" };
            let covered = format!("safe for up to {safe} thread{plural} per [*] process");
            task.budget.record_coverage(&task.settings.engine.to_string(), covered);
        }
        if largest > SMALL_COUNT {
            report_progress(Progress::Stalled);
        }
    }
}

/// Every choice of counts from 1 up, with the largest in it, in the order of that.
fn counts_in_order(program: &Program) -> impl Iterator<Item = (usize, Vec<usize>)> {
    (1..).flat_map(move |largest| {
        let is_any = |id: usize| program.processes[id].count == Count::Any;
        let processes = 0..program.processes.len();
        // `first` is the first process that has the largest count.
        processes.clone().filter(move |&id| is_any(id)).flat_map(move |first| {
            let options = processes.clone().map(|id| match id.cmp(&first) {
                _ if !is_any(id) => 0..=0,
                std::cmp::Ordering::Less => 1..=largest - 1,
                std::cmp::Ordering::Equal => largest..=largest,
                std::cmp::Ordering::Greater => 1..=largest,
            });
            options.multi_cartesian_product().map(move |counts| (largest, counts))
        })
    })
}
