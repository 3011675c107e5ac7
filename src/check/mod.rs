//! Checking a model: the engine's decision, with all that the model's format adds to it.
//!
//! Invariant: a report says `safe` only if the engine proved it of the whole model, not of a part
//! that a front end had to cut.

mod options;
mod vacuity;

use std::time::{Duration, Instant};

use itertools::Itertools;

pub use options::Options;

use crate::budget::{Budget, Stop};
use crate::engine::{self, Decision, Engine, Outcome, Settings, Statistics};
use crate::error::Error;
use crate::frontend::Litmus;
use crate::model::Model;
use crate::pivot;
use crate::program::{Count, Program};
use crate::tso::Violation;

/// The answer to "can the model go wrong?".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// No, proved with no bound left.
    Safe,
    /// Yes, and the run has been replayed.
    Unsafe,
    /// Not decided.
    Unknown,
}

/// The result of a check. It displays as the command line prints it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    pub(crate) model: Model,
    /// The program that a run refers to.
    pub(crate) program: Program,
    /// The error is the reason for `unknown`.
    pub(crate) decision: Result<Decision, String>,
    pub(crate) engine: Engine,
    pub(crate) statistics: Statistics,
    pub(crate) time: Duration,
    /// herd's word for how often a litmus test's proposition holds.
    pub(crate) observation: Option<&'static str>,
    pub(crate) notes: Vec<String>,
    pub(crate) warnings: Vec<String>,
}

impl Report {
    /// Whether the model can go wrong.
    pub fn verdict(&self) -> Verdict {
        match self.decision {
            Ok(Decision::Safe(_)) => Verdict::Safe,
            Ok(_) => Verdict::Unsafe,
            Err(_) => Verdict::Unknown,
        }
    }

    /// For [`Verdict::Unknown`], why, and what was covered.
    pub fn reason(&self) -> Option<&str> {
        self.decision.as_ref().err().map(String::as_str)
    }

    /// Signs that `safe` may hold for the wrong reason.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The SMT-LIB script that checks the proof, if [`Options::certificate`] asked for one.
    pub fn certificate(&self) -> Option<&str> {
        match &self.decision {
            Ok(Decision::Safe(proof)) => proof.certificate.as_deref(),
            _ => None,
        }
    }
}

/// Decides whether `model` can go wrong.
///
/// It is an error if an option cannot be honoured. Running out of time or memory is not: that gives
/// [`Verdict::Unknown`].
pub fn check(model: &Model, options: &Options) -> Result<Report, Error> {
    check_within(model, options, &options.budget())
}

pub(crate) fn check_within(
    model: &Model,
    options: &Options,
    budget: &Budget,
) -> Result<Report, Error> {
    let (started, settings, program) = (Instant::now(), options.settings(), model.program());
    if let Some(refusal) = settings.refusal(&program) {
        return Err(Error::input(format!("{}: {refusal}", model.name)));
    }
    let Outcome { decision, statistics, engine } = engine::decide(&program, &settings, budget);
    let decision = match (decision, &model.parsed.truncation) {
        (Err(Stop::SelfCheckFailed(fault)), _) => {
            return Err(Error::self_check(format!("{}: {fault}", model.name)));
        }
        (Err(stop), None) => Err(explain(&stop, budget)),
        (Err(stop), Some(truncation)) => Err(format!("{}; {truncation}", explain(&stop, budget))),
        (Ok(Decision::Safe(_)), Some(truncation)) => {
            Err(format!("no violation was found, but {truncation}"))
        }
        (Ok(decision), _) => Ok(decision),
    };
    let mut notes = model.parsed.notes.clone();
    let mut warnings = if options.warnings { model.parsed.warnings.clone() } else { vec![] };
    let mut observation = None;
    match (&decision, &model.parsed.litmus) {
        (Ok(decision), Some(litmus)) => {
            observation = observe(model, litmus, decision, &settings, budget)?
        }
        (Ok(Decision::Safe(_)), None) if options.warnings => {
            warnings.extend(vacuity::warnings(model, started.elapsed(), budget))
        }
        (Ok(Decision::Unsafe(trace)), None) => {
            notes.extend(cloning_note(&program, &trace.violation))
        }
        _ => {}
    }
    let (model, time) = (model.clone(), started.elapsed());
    Ok(Report { model, program, decision, engine, statistics, time, observation, notes, warnings })
}

/// The reason for `unknown`, with what was covered.
pub(crate) fn explain(stop: &Stop, budget: &Budget) -> String {
    match budget.coverage().join("; ") {
        covered if covered.is_empty() => stop.to_string(),
        covered => format!("{stop} ({covered})"),
    }
}

/// `None` if the second question that it takes stays open.
fn observe(
    model: &Model,
    litmus: &Litmus,
    decision: &Decision,
    settings: &Settings,
    budget: &Budget,
) -> Result<Option<&'static str>, Error> {
    let is_met = !matches!(decision, Decision::Safe(_));
    if !is_met && !litmus.is_forall {
        return Ok(Some("Never"));
    }
    let others =
        Program { targets: litmus.other_outcomes.clone(), ..model.raw_program() }.contracted();
    let has_others =
        match engine::decide(&others, &Settings { wants_certificate: false, ..*settings }, budget)
            .decision
        {
            Err(Stop::SelfCheckFailed(fault)) => return Err(Error::self_check(fault)),
            Err(_) => return Ok(None),
            Ok(Decision::Safe(_)) if model.parsed.truncation.is_some() => return Ok(None),
            Ok(decision) => !matches!(decision, Decision::Safe(_)),
        };
    let (can_hold, can_fail) =
        if litmus.is_forall { (has_others, is_met) } else { (is_met, has_others) };
    Ok(Some(if !can_hold {
        "Never"
    } else if can_fail {
        "Sometimes"
    } else {
        "Always"
    }))
}

fn cloning_note(program: &Program, violation: &Violation) -> Option<String> {
    let Violation::Target { target, .. } = violation else { return None };
    let place = program.targets[*target].places.iter().duplicates().next()?;
    let process = &program.processes[place.process];
    let place = format!("{}@{}", process.name, place.label);
    (process.count == Count::Any && pivot::is_exact(program)).then(|| {
        format!(
            "with only [*] processes and no `atomic`, a clone can follow any thread step by step, so \
             forbidding {place} twice is the same as forbidding it once; mutual exclusion needs a \
             fixed count or `atomic`"
        )
    })
}
