//! Checking a model: the engine's decision, with all that the model's format adds to it.

mod options;
mod troubles;
mod vacuity;

use std::panic::resume_unwind;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use itertools::Itertools;

pub use options::Options;
use troubles::Sequel;

use crate::budget::{Budget, GRACE, STACK_BYTES, Stop, WATCH_INTERVAL};
use crate::engine::{self, Answer, Engine, Outcome, Settings, Statistics};
use crate::error::Error;
use crate::frontend::Litmus;
use crate::model::Model;
use crate::pivot;
use crate::program::{Count, Program};
use crate::tso::{Trace, Violation};

/// The answer to "can the model go wrong?".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// No, proved with no bound left.
    Safe,
    /// Yes. The run has been replayed on plain TSO, or, if it has over a million steps, checked in
    /// compressed form.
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
    pub(crate) answer: Result<Answer<Trace>, String>,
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
        match self.answer {
            Ok(Answer::Safe(_)) => Verdict::Safe,
            Ok(_) => Verdict::Unsafe,
            Err(_) => Verdict::Unknown,
        }
    }

    /// For [`Verdict::Unknown`], why, and what was covered.
    pub fn reason(&self) -> Option<&str> {
        self.answer.as_ref().err().map(String::as_str)
    }

    /// Signs that `safe` may hold for the wrong reason.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The SMT-LIB script that checks the proof, if [`Options::certificate`] asked for one.
    pub fn certificate(&self) -> Option<&str> {
        match &self.answer {
            Ok(Answer::Safe(proof)) => proof.certificate.as_deref(),
            _ => None,
        }
    }
}

/// Decides whether `model` can go wrong.
///
/// It is an error if an option cannot be honoured. Running out of time or memory is not: that gives
/// [`Verdict::Unknown`]. With a timeout, it returns within about 0.35 s of that time. Work that has
/// not noticed by then ends on a background thread.
pub fn check(model: &Model, options: &Options) -> Result<Report, Error> {
    let (budget, started) = (options.budget(), Instant::now());
    if options.timeout.is_none() {
        return check_within(model, options, &budget);
    }
    // Some stretches of work cannot be stopped, such as a solver's preprocessing or the freeing of
    // gigabytes. So the work gets a thread of its own, which is left behind if it is late.
    let (sender, receiver) = mpsc::channel();
    let job = (model.clone(), options.clone(), budget.clone());
    let worker = std::thread::Builder::new().stack_size(STACK_BYTES);
    let worker = worker.spawn(move || drop(sender.send(check_within(&job.0, &job.1, &job.2))));
    let worker = worker.map_err(|cause| Error::input(format!("cannot start a thread: {cause}")))?;
    let stop = loop {
        match (receiver.recv_timeout(WATCH_INTERVAL), budget.stopped_for(GRACE)) {
            (Ok(report), _) => return report,
            (Err(RecvTimeoutError::Disconnected), _) => {
                resume_unwind(worker.join().expect_err("it sent nothing"))
            }
            (_, Some(stop)) => break stop,
            (_, None) => {}
        }
    };
    Ok(Report {
        model: model.clone(),
        program: Program::default(),
        answer: Err(explain(&stop, &budget)),
        engine: options.engine,
        statistics: Statistics::default(),
        time: started.elapsed(),
        observation: None,
        notes: vec![],
        warnings: vec![],
    })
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
    let outcome = engine::decide(&program, &settings, budget);
    let (program, Outcome { answer, statistics, engine }) =
        match troubles::sequel(model, &program, &outcome, &settings, budget)? {
            Sequel::None => (program, outcome),
            Sequel::Retry(other) => {
                return check_within(&other, options, budget)
                    .map(|report| Report { time: started.elapsed(), ..report });
            }
            Sequel::Bounded(both) => *both,
            Sequel::Unknown(reason) => {
                (program, Outcome { answer: Err(Stop::GaveUp(reason)), ..outcome })
            }
        };
    if let Err(Stop::SelfCheckFailed(fault)) = answer {
        return Err(Error::self_check(format!("{}: {fault}", model.name)));
    }
    let answer = answer.map_err(|stop| explain(&stop, budget));
    let program = match &answer {
        Ok(Answer::Unsafe(trace)) => trace.run.instance(&program).into_owned(),
        _ => program,
    };
    let mut notes = model.parsed.notes.clone();
    let mut warnings = if options.warnings { model.parsed.warnings.clone() } else { vec![] };
    let mut observation = None;
    match (&answer, &model.parsed.litmus) {
        (Ok(answer), Some(litmus)) => {
            observation = observe(model, litmus, answer, &settings, budget)?
        }
        // Evaluation has removed the assertions of C that always hold, and added some that nothing reaches.
        (Ok(Answer::Safe(_)), None) if options.warnings && !model.format.is_real_code() => {
            warnings.extend(vacuity::warnings(model, started.elapsed(), budget))
        }
        (Ok(Answer::Unsafe(trace)), None) => notes.extend(cloning_note(&program, &trace.violation)),
        _ => {}
    }
    let (model, time) = (model.clone(), started.elapsed());
    Ok(Report { model, program, answer, engine, statistics, time, observation, notes, warnings })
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
    answer: &Answer<Trace>,
    settings: &Settings,
    budget: &Budget,
) -> Result<Option<&'static str>, Error> {
    let is_met = !matches!(answer, Answer::Safe(_));
    if !is_met && !litmus.is_forall {
        return Ok(Some("Never"));
    }
    let others =
        Program { targets: litmus.other_outcomes.clone(), ..model.raw_program() }.contracted();
    let has_others =
        match engine::decide(&others, &Settings { wants_certificate: false, ..*settings }, budget)
            .answer
        {
            Err(Stop::SelfCheckFailed(fault)) => return Err(Error::self_check(fault)),
            Err(_) => return Ok(None),
            Ok(answer) => !matches!(answer, Answer::Safe(_)),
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
