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
mod lemmas;
mod protocol;
mod prover;
mod samples;
mod step;
mod tallies;
#[cfg(test)]
mod tests;
mod variables;

use std::time::Duration;

use itertools::Itertools;

use self::families::Families;
use self::lemmas::{Cube, MOST_MEMBERS, Member};
use self::protocol::{Control, Protocol};
use self::prover::{Ending, Prover};
use self::samples::Samples;
use self::step::Step;
use self::tallies::{Tallies, find_balances};
use self::variables::{Entity, Variables};
use super::{Answer, Engine, Fit, Procedure, Proof, Setting, Settings, Statistics, Task};
use crate::budget::{Stop, Work, work_in};
use crate::pivot;
use crate::program::{Count, Program};
use crate::solver::{Backend, Values};

/// The question is undecidable, so the search for an invariant has to end somewhere.
const MOST_WORK: Work = work_in(Duration::from_secs(60));
/// Lemmas about the only thread of a process are tried in every query.
const MOST_PROCESSES: usize = 24;

const WIDEST_LISTED_RANGE: u64 = 64;

pub struct Modular;

/// The cubes of the violations, and then those of the overflows, each with its process.
struct Goals {
    cubes: Vec<Cube>,
    overflows: Vec<usize>,
}

impl Procedure for Modular {
    fn honours(&self) -> &'static [Setting] {
        &[Setting::Solver, Setting::Certificate]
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
    let mut tallies = Tallies::default();
    loop {
        let variables = &Variables::new(&protocol);
        let goals = Goals::new(variables)?;
        let mut samples = Samples::new(&protocol, &families)?;
        samples.explore(&goals.cubes, budget)?;
        let seeks_balances = tallies.balances.is_empty() && !samples.has_met_goal;
        let balances = if seeks_balances {
            find_balances(&protocol, &families, &mut samples, budget)?
        } else {
            vec![]
        };
        if balances.is_empty() {
            return prove(task, variables, (&families, &tallies), samples, &goals, statistics);
        }
        // The samples so far lack the tallies.
        tallies = Tallies::install(&mut protocol, &mut families, balances);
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
        Ending::Reached { sample, goal } => return goals.reached(goal, &prover.samples, sample),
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

impl Goals {
    fn new(variables: &Variables) -> Result<Goals, Stop> {
        let (protocol, program) = (variables.protocol, variables.protocol.program);
        let mut cubes = vec![];
        for target in &program.targets {
            let mut members: Vec<Member> = vec![];
            for place in &target.places {
                let controls = protocol.controls_where(place.process, |_, control| {
                    matches!(control, Control::Running { state, pending, .. } if place.states.contains(state) && (target.memory.is_none() || pending.is_empty()))
                });
                let entities = members.iter().map(|member| member.entity).collect_vec();
                members.push(Member { entity: Entity::fresh(place.process, &entities), controls });
            }
            let is_possible = |member: &Member| {
                !member.controls.is_clear()
                    && !matches!(program.processes[member.entity.sort].count, Count::Fixed(count) if member.entity.number >= count)
            };
            if !members.iter().all(is_possible) {
                continue;
            }
            if members.len() > MOST_MEMBERS {
                return Err(Stop::GaveUp(format!(
                    "the `forbid` on line {} names too many threads for an invariant over a few",
                    target.line
                )));
            }

            let condition = target
                .memory
                .as_ref()
                .map(|condition| Step::holds(variables, &protocol.condition(condition)));
            cubes.push(Cube::new(variables, members, condition.into_iter().collect()));
        }
        let mut overflows = vec![];
        for (wanted, process) in
            itertools::iproduct!([Control::Failed, Control::Overflowed], 0..program.processes.len())
        {
            let controls = protocol.controls_where(process, |_, control| *control == wanted);
            if !controls.is_clear() {
                cubes.push(Cube::new(
                    variables,
                    vec![Member { entity: Entity { sort: process, number: 0 }, controls }],
                    vec![],
                ));
                overflows.extend((wanted == Control::Overflowed).then_some(process));
            }
        }
        Ok(Goals { cubes, overflows })
    }

    fn reached(
        &self,
        goal: usize,
        samples: &Samples,
        sample: usize,
    ) -> Result<Result<Answer, usize>, Stop> {
        if let Some(overflow) = goal.checked_sub(self.cubes.len() - self.overflows.len()) {
            return Ok(Err(self.overflows[overflow]));
        }
        let spurious = || {
            Stop::GaveUp("there is a violation if the operations of the data types are all allowed, and an invariant cannot speak of any but a counter".into())
        };
        samples.run_to(sample).map(|run| Ok(Answer::Unsafe(run))).ok_or_else(spurious)
    }
}
