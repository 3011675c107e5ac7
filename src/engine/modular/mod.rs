//! `--engine modular`: a thread-modular invariant, over shared memory and any few threads with
//! their buffers (Hoenicke, Majumdar and Podelski, POPL 2017). Data stays symbolic and the number of
//! threads is an unknown, so the cost depends on the text of a program, not on its ranges or counts.
//!
//! [`protocol`] removes the buffers. [`samples`] runs small instances, [`lemmas`] guesses from them
//! what never happens, and [`prover`] has a solver check each guess for all instances, as Cubicle's
//! BRAB does (Conchon et al., FMCAD 2013). `docs/modular.md` walks through a proof.

mod certificate;
mod describe;
mod families;
mod goals;
mod lemmas;
mod protocol;
mod prover;
mod rest;
mod samples;
mod step;
mod tallies;
#[cfg(test)]
mod tests;
mod variables;

use std::time::Duration;

use itertools::Itertools;

use self::families::Families;
use self::goals::{Goals, needs_census};
use self::lemmas::Member;
use self::protocol::Protocol;
use self::prover::{Ending, Prover};
use self::samples::Samples;
use self::tallies::{Tallies, find_balances};
use self::variables::Variables;
use super::{Answer, Engine, Fit, Procedure, Proof, Setting, Settings, Statistics, Task};
use crate::budget::{Stop, Work, work_in};
use crate::data::DataType;
use crate::pivot;
use crate::program::{Process, Program};
use crate::solver::{Backend, Values};

/// The question is undecidable, so the search for an invariant has to end somewhere.
const MOST_WORK: Work = work_in(Duration::from_secs(60));
/// Lemmas about the only thread of a process are tried in every query.
const MOST_PROCESSES: usize = 24;

const WIDEST_LISTED_RANGE: u64 = 64;

pub struct Modular;

impl Procedure for Modular {
    fn honours(&self) -> &'static [Setting] {
        &[Setting::Solver, Setting::Certificate]
    }

    fn decides_hangs(&self) -> bool {
        true
    }

    /// Allowing every operation of a data type would wake threads that really wait for one.
    fn refusal(&self, program: &Program) -> Option<String> {
        let is_abstracted = |process: &&Process| {
            !matches!(process.data, None | Some(DataType::Counter { order: 1, .. }))
        };
        let process =
            program.processes.iter().find(is_abstracted).filter(|_| program.has_rest_targets())?;
        Some(format!(
            "decides hang properties with counters only, and `{}` has another data type",
            process.name
        ))
    }

    fn fit(&self, program: &Program, settings: &Settings) -> Fit {
        let is_wide = program.shared.iter().any(|cell| cell.range.size() > WIDEST_LISTED_RANGE);
        match settings.engine {
            Engine::Modular => Fit::Full,
            _ if program.is_parametric() => Fit::Full,
            _ if program.processes.len() > MOST_PROCESSES => Fit::Needless,
            // The pivot engines are exact here, and have few messages to list.
            _ if pivot::is_exact(program) && !is_wide => Fit::Partial,
            _ => Fit::Full,
        }
    }

    fn decide(&self, task: &Task, statistics: &mut Statistics) -> Result<Answer, Stop> {
        statistics.backend =
            Some(Backend { values: Values::Integers, ..task.settings.backend(task.program) });
        let mut uses_snapshots = vec![false; task.program.processes.len()];
        loop {
            match attempt(task, &mut uses_snapshots, statistics)? {
                Ok(answer) => return Ok(answer),
                Err(overflowing) => uses_snapshots[overflowing] = true,
            }
        }
    }
}

/// The inner error is a process whose buffer has turned out to hold a store twice.
fn attempt(
    task: &Task,
    uses_snapshots: &mut [bool],
    statistics: &mut Statistics,
) -> Result<Result<Answer, usize>, Stop> {
    let budget = &task.budget;
    let mut protocol = Protocol::new(task.program, uses_snapshots, budget)?;
    let mut families = Families::new(&protocol, budget)?;
    let (solver, mut tallies) = (task.settings.backend(task.program).solver, None);
    loop {
        let variables = &Variables::new(&protocol);
        let goals = Goals::new(variables, tallies.as_ref(), solver, budget)?;
        let mut samples = Samples::new(&protocol, &families)?;
        samples.explore(&goals.cubes, budget)?;
        let is_ready = tallies.is_some() || samples.has_met_goal;
        let balances = if is_ready {
            vec![]
        } else {
            find_balances(&protocol, &families, &mut samples, budget)?
        };
        if balances.is_empty() && (is_ready || !task.program.has_rest_targets()) {
            return prove(
                task,
                variables,
                (&families, &tallies.unwrap_or_default()),
                samples,
                &goals,
                statistics,
            );
        }
        // The samples so far lack the tallies.
        tallies = Some(Tallies::install(&mut protocol, &mut families, balances, |process| {
            needs_census(task.program, process)
        }));
    }
}

fn prove<'a>(
    task: &'a Task,
    variables: &'a Variables,
    (families, tallies): (&'a Families, &'a Tallies),
    samples: Samples<'a>,
    goals: &'a Goals,
    statistics: &mut Statistics,
) -> Result<Result<Answer, usize>, Stop> {
    let (budget, protocol) = (&task.budget, variables.protocol);
    let solver = task.settings.backend(task.program).solver;
    let mut prover =
        Prover::new(variables, (families, tallies), samples, &goals.cubes, solver, budget);
    let ending = prover.run(MOST_WORK);
    statistics.states = Some(prover.samples.all.len() as u64);
    log::debug!(
        "modular: {} guesses, {} queries, {} samples",
        prover.lemmas.len(),
        prover.queries,
        prover.samples.all.len()
    );
    let needed = match ending? {
        Ending::Reached { goal, .. } if let Some(process) = goals.overflowing(goal) => {
            return Ok(Err(process));
        }
        Ending::Reached { sample, .. } => {
            let spurious = || {
                Stop::GaveUp(match task.program.has_rest_targets() {
true => "whether a thread rests depends on more than a few of its steps, or on more than memory",
false => "there is a violation if the operations of the data types are all allowed, and an invariant cannot speak of any but a counter",
}.into())
            };
            return prover
                .samples
                .run_to(sample)
                .map(|run| Ok(Answer::Unsafe(run)))
                .ok_or_else(spurious);
        }
        Ending::Proved(needed) => needed,
    };
    let cubes = needed.iter().map(|&id| &prover.lemmas[id].cube).collect_vec();
    if log::log_enabled!(log::Level::Info) {
        log::info!(
            "modular: the invariant, with places as line numbers:\n  {}",
            describe::invariant(variables, tallies, &cubes).join("\n  ")
        );
    }
    let is_thread = |member: &&Member| protocol.layout.control(member.entity.sort).is_some();
    let threads =
        cubes.iter().map(|cube| cube.members.iter().filter(is_thread).count()).max().unwrap_or(0);
    let plural = |count: usize| if count == 1 { "" } else { "s" };
    let argument = format!(
        "proved by an invariant of {} lemma{} over memory and at most {threads} thread{} at a time",
        needed.len(),
        plural(needed.len()),
        plural(threads)
    );
    let certificate = task
        .settings
        .wants_certificate
        .then(|| certificate::write(&prover, &needed, goals.cubes.len(), budget));
    Ok(Ok(Answer::Safe(Proof { argument, certificate: certificate.transpose()? })))
}
