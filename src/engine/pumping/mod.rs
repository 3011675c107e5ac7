//! Finds bugs that need a value to wrap around or reach a distant limit, and so hundreds of threads
//! or rounds. Such a run is a short pattern repeated.
//!
//! 1. The program is narrowed, so that the limit is a few steps away, and searched as usual.
//! 2. With a limit twice as far, each pattern in the run that was found is repeated a few times,
//!    until the run leads to a violation again. Four times as far, three times as many must do.
//! 3. The repetitions are scaled up to the real limit, and the run is tried on the real program.
//!
//! Only the last step counts, so this never says `safe`, and is never wrong about `unsafe`.

mod narrowing;
mod pattern;
#[cfg(test)]
mod tests;
mod trial;

use itertools::Itertools;

use self::narrowing::{Narrowing, narrow_units, units};
use self::pattern::{Pattern, patterns};
use self::trial::{Ending, Seed, Trial};
use super::buffer_search::BufferSearch;
use super::{Answer, Fit, Procedure, Settings, Statistics, Task};
use crate::budget::{Budget, Progress, Resumable, Scheduler, Stop, Work, pause, report_progress};
use crate::program::{Count, Process, Program, Value};
use crate::tso::{self, Run};

/// The turns that it leaves to the others at first. Small models need no more.
const TURNS_TO_WAIT: usize = 4;
/// What each narrow program may cost in the first round, the second and the third.
const WORK_PER_SEARCH: [Work; 3] = [40_000, 400_000, 4_000_000];
/// In each round, only the narrowest programs that are still open are searched.
const SEARCHES_PER_ROUND: [usize; 3] = [24, 8, 2];
/// What it may cost to find the patterns of one run.
const WORK_PER_SEED: Work = 2_000_000;
/// With fewer threads than this, a long run needs a loop.
const MANY_THREADS: usize = 16;
/// The most patterns that are repeated in one run, and how many are tried for each after the first.
const MOST_PATTERNS_AT_ONCE: usize = 4;
const NEAREST_PATTERNS: usize = 12;
/// Enough for 65,536 rounds of 38 steps. Replay and report take about 400 bytes per step.
const LONGEST_RUN: Value = 2_500_000;
/// How much of a longer run is tried, before it is said to be the likely bug.
const LONGEST_TRIAL: Value = 400_000;

const TOO_LONG: &str = "the model seems to have a violation, but its run is too long to replay";

pub struct Pumping;

impl Procedure for Pumping {
    fn fit(&self, program: &Program, _: &Settings) -> Fit {
        let repeats = |process: &Process| {
            !matches!(process.count, Count::Fixed(..MANY_THREADS))
                || process.longest_path(0..process.edges.len()).is_none()
        };
        match !units(program).is_empty() && program.processes.iter().any(repeats) {
            true => Fit::Partial,
            false => Fit::Needless,
        }
    }

    fn decide(&self, task: &Task, _: &mut Statistics) -> Result<Answer, Stop> {
        (0..TURNS_TO_WAIT).try_for_each(|_| pause())?;
        let units = units(task.program);
        let narrowings = units.iter().flat_map(|&unit| {
            let sizes = narrow_units(task.program, unit).into_iter().enumerate();
            sizes.map(move |(rank, narrow_unit)| (rank, Narrowing { unit, narrow_unit }))
        });
        let mut open = narrowings.sorted_by_key(|pair| pair.0).map(|pair| pair.1).collect_vec();
        let mut too_long: Option<Value> = None;
        for (work, searches) in WORK_PER_SEARCH.into_iter().zip(SEARCHES_PER_ROUND) {
            for narrowing in std::mem::take(&mut open).into_iter().take(searches) {
                let found = match search_narrow(task, narrowing, work) {
                    Ok(Some(seed)) => scale_up(task.program, narrowing, &seed, &task.budget)?,
                    Err(failure @ Stop::SelfCheckFailed(_)) => return Err(failure),
                    Err(Stop::Fuel) => {
                        open.push(narrowing);
                        None
                    }
                    Ok(None) | Err(_) => None,
                };
                match found {
                    Some(Finding::Run(run)) => return Ok(Answer::Unsafe(run)),
                    Some(Finding::TooLong(description)) => {
                        if too_long.is_none() {
                            task.budget.record_coverage("wrap-around", description);
                        }
                        too_long = too_long.or(Some(narrowing.unit));
                    }
                    None => task.budget.check()?,
                }
            }
            if too_long.is_some() {
                break;
            }
            if work > WORK_PER_SEARCH[0] {
                report_progress(Progress::Stalled);
            }
        }
        // Another limit may end the repetitions long before they get there.
        let is_first_limit = |unit| !units.iter().any(|other| (1 << 12..unit).contains(other));
        Err(Stop::GaveUp(match too_long.is_some_and(is_first_limit) {
            true => TOO_LONG.into(),
            false => "no run of a narrower model could be repeated into a violation".into(),
        }))
    }

    fn speaks_for_all(&self, stop: &Stop) -> bool {
        matches!(stop, Stop::GaveUp(reason) if reason == TOO_LONG)
    }
}

/// A run of the narrow program, or `None` if it has none.
fn search_narrow(task: &Task, narrowing: Narrowing, work: Work) -> Result<Option<Seed>, Stop> {
    let program = &narrowing.apply(task.program);
    let budget = task.budget.with_own_coverage().with_fuel(work);
    let decide = |task: &Task| BufferSearch.decide(task, &mut Statistics::default());
    // As a coroutine of its own, it keeps its opinion of its progress to itself.
    let search = Resumable::new(|| task.on_program(program, budget, decide))?;
    let Answer::Unsafe(run) = Scheduler::from_iter([search]).run(&mut (), &task.budget)? else {
        return Ok(None);
    };
    // Tidying flushes early and drops needless steps, which makes the rounds of a run look alike.
    let instance = run.instance(program).into_owned();
    let trace = tso::replay(&instance, run).and_then(|trace| tso::tidy(&instance, trace));
    let trace = trace.map_err(|fault| {
        Stop::SelfCheckFailed(format!("a run of a narrowed model does not replay: {fault}"))
    })?;
    Ok(Some(Seed::new(program, instance, trace.run, &trace.violation.culprits())))
}

enum Finding {
    Run(Run),
    /// What would have to be repeated, in words.
    TooLong(String),
}

/// Looks for repetitions that make `seed` a run of the real program.
fn scale_up(
    program: &Program,
    narrowing: Narrowing,
    seed: &Seed,
    budget: &Budget,
) -> Result<Option<Finding>, Stop> {
    let Narrowing { unit, narrow_unit } = narrowing;
    let steps = seed.run.steps.len();
    log::debug!("pumping: with {narrow_unit} for {unit}, a violation takes {steps} steps");
    let mut real = Trial::new(program, seed);
    if let Ending::Violation(run) = real.run(&[], 0, budget)? {
        return Ok(Some(Finding::Run(run)));
    }
    let [double, fourfold] =
        [2, 4].map(|factor| Narrowing { unit, narrow_unit: factor * narrow_unit }.apply(program));
    let (mut double, mut fourfold) = (Trial::new(&double, seed), Trial::new(&fourfold, seed));
    // A run that does not depend on the limit owes its violation to constants that no longer fit.
    if let Ending::Violation(_) = double.run(&[], 0, budget)? {
        return Ok(None);
    }
    let patterns = patterns(&seed.program, &seed.run);
    // A word has two units, and a pattern may step a value by more than 1.
    let counts = (0..8).map(|bits| 1 << bits).filter(|&times| times as Value <= 4 * narrow_unit);
    let trials = budget.with_fuel(WORK_PER_SEED);
    let mut real_tries = 0..NEAREST_PATTERNS;
    for most in [1, MOST_PATTERNS_AT_ONCE] {
        for (first, times) in patterns.iter().cartesian_product(counts.clone()) {
            let confirmed = complete(&mut double, &patterns, vec![first], most, times, &trials)
                .and_then(|chosen| {
                    let Some(chosen) = chosen else { return Ok(None) };
                    let ending = fourfold.run(&chosen, 3 * times, &trials)?;
                    Ok(matches!(ending, Ending::Violation(_)).then_some(chosen))
                });
            let chosen = match confirmed {
                Ok(Some(chosen)) => chosen,
                Ok(None) => continue,
                Err(_) => return budget.check().map(|()| None),
            };
            // The repetitions grow in proportion to the unit.
            let scaled = times as Value * (unit - narrow_unit);
            for times in [scaled / narrow_unit, (scaled - 1) / narrow_unit + 1].into_iter().dedup()
            {
                if real.has_threads_for(&chosen, times) {
                    if real_tries.next().is_none() {
                        return Ok(None);
                    }
                    if let Some(finding) = try_real(&mut real, seed, &chosen, times, budget)? {
                        return Ok(Some(finding));
                    }
                }
            }
        }
    }
    Ok(None)
}

/// Adds patterns to `chosen`, up to `most` in all, until repeating each `times` leads to a violation.
/// Each is taken from just before the step at which the run gets stuck, and has to get it further.
fn complete<'a>(
    trial: &mut Trial,
    patterns: &'a [Pattern],
    mut chosen: Vec<&'a Pattern>,
    most: usize,
    times: usize,
    budget: &Budget,
) -> Result<Option<Vec<&'a Pattern>>, Stop> {
    let mut reached = match trial.run(&chosen, times, budget)? {
        Ending::Violation(_) => return Ok(Some(chosen).filter(|_| most == 1)),
        Ending::Stuck { steps, in_repetition: false } if steps > chosen[0].position() => steps,
        Ending::Stuck { .. } => return Ok(None),
    };
    while chosen.len() < most {
        let earlier = patterns.iter().filter(|p| p.position() < reached && !chosen.contains(p));
        let nearest =
            earlier.k_smallest_by_key(NEAREST_PATTERNS, |p| reached - p.position() + p.len());
        let mut best = None;
        for pattern in nearest.collect_vec() {
            let more = [&chosen[..], &[pattern]].concat();
            match trial.run(&more, times, budget)? {
                Ending::Violation(_) => return Ok(Some(more)),
                Ending::Stuck { steps, in_repetition: false } if steps > reached => {
                    (reached, best) = (steps, Some(more));
                }
                Ending::Stuck { .. } => {}
            }
        }
        let Some(more) = best else { break };
        chosen = more;
    }
    Ok(None)
}

fn try_real(
    real: &mut Trial,
    seed: &Seed,
    chosen: &[&Pattern],
    times: Value,
    budget: &Budget,
) -> Result<Option<Finding>, Stop> {
    let length = chosen.iter().map(|pattern| pattern.len() as Value).sum::<Value>();
    let fits = length * times <= LONGEST_RUN;
    let tried = if fits { times } else { LONGEST_TRIAL / length };
    let first = chosen.iter().map(|pattern| pattern.position()).min().expect("one is chosen");
    Ok(match real.run(chosen, tried as usize, budget)? {
        Ending::Violation(run) => Some(Finding::Run(run)),
        Ending::Stuck { steps, .. } if !fits && steps > first => {
            Some(Finding::TooLong(describe(seed, chosen, times)))
        }
        Ending::Stuck { .. } => None,
    })
}

fn describe(Seed { program, run }: &Seed, chosen: &[&Pattern], times: Value) -> String {
    let steps = chosen.iter().flat_map(|pattern| pattern.parts.iter().flatten());
    let lines = steps.filter_map(|&position| {
        let tso::Step { thread, action: tso::Action::Edge(edge, _) } = run.steps[position] else {
            return None;
        };
        Some(program.processes[run.threads[thread].process].edges[edge].origin.line)
    });
    let lines = match lines.minmax().into_option() {
        Some((first, last)) if first < last => format!("lines {first} to {last}"),
        Some((only, _)) => format!("line {only}"),
        None => "nothing".into(),
    };
    let has_new = |process| chosen.iter().any(|pattern| pattern.new_threads(run, process) > 0);
    let repeated = match (0..program.processes.len()).any(has_new) {
        true => format!("{times} more threads to run {lines}"),
        false => format!("{times} more rounds of {lines}"),
    };
    format!("with narrower values there is a violation, which at full size would take {repeated}")
}
