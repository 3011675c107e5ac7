//! What a run of a C program means if it ends where the model of the program does, and not in a bug.

use crate::budget::Budget;
use crate::engine::{self, Answer, Outcome, Settings};
use crate::error::Error;
use crate::frontend::limits::LAST_HEAP_ROOM;
use crate::model::{Model, ModelOptions};
use crate::program::{Expr, Instruction, Origin, Program, Trouble};
use crate::tso::{Trace, Violation};

pub enum Sequel {
    /// The outcome stands.
    None,
    /// A check of this model, which has more room on its heap or wider cells, may get further.
    Retry(Model),
    /// The outcome for a program that stays within the limits: a real violation, or no answer.
    Bounded(Box<(Program, Outcome<Trace>)>),
    Unknown(String),
}

fn is_limit(origin: &Origin) -> bool {
    origin.trouble().is_some_and(|trouble| !matches!(trouble, Trouble::Violation(_)))
}

/// The step that the run of `answer` fails at, unless that is a violation.
fn limit<'p>(program: &'p Program, answer: &Answer<Trace>) -> Option<&'p Origin> {
    match answer {
        Answer::Safe(_) => None,
        Answer::Unsafe(trace) => {
            let Violation::Failure { thread, .. } = trace.violation else { return None };
            trace.last_origin(program, thread).filter(|origin| is_limit(origin))
        }
        // An outline does not say which assertion fails.
        Answer::UnsafeInOutline(_) => program
            .processes
            .iter()
            .flat_map(|process| &process.edges)
            .map(|edge| &edge.origin)
            .find(|origin| is_limit(origin)),
    }
}

pub fn sequel(
    model: &Model,
    program: &Program,
    outcome: &Outcome<Trace>,
    settings: &Settings,
    budget: &Budget,
) -> Result<Sequel, Error> {
    let Some(origin) = outcome.answer.as_ref().ok().and_then(|answer| limit(program, answer))
    else {
        return Ok(Sequel::None);
    };
    let place = origin.place();
    let refusal = |what: &str| {
        let calls = origin.calls().iter().map(|call| format!("\n  in {call}")).collect::<String>();
        let message = format!(
            "error: {}: a run gets to what pivotmc does not model: {what}\n  on {place}: {}{calls}",
            model.name, origin.text
        );
        Err(Error::in_source(&message, Some(origin.line)))
    };
    let (options, retry) =
        (model.options.clone(), |options| model.read_again(&options).map(Sequel::Retry));
    let (reason, covered) = match origin.trouble().expect("it is a limit") {
        Trouble::Unsupported(what) => return refusal(what),
        Trouble::MixedSize(_) if !options.has_wide_cells => {
            return retry(ModelOptions { has_wide_cells: true, ..options });
        }
        Trouble::MixedSize(bytes) => return refusal(&format!("a mixed-size access, to {bytes}")),
        Trouble::HeapIsFull(_) if options.heap_room.is_none() => {
            return retry(ModelOptions { heap_room: Some(LAST_HEAP_ROOM), ..options });
        }
        Trouble::HeapIsFull(room) => (
            format!(
                "the heap outgrows its room: one thread allocates over {room} objects on {place}"
            ),
            "safe until then",
        ),
        Trouble::TooManyThreads(room) => (
            format!(
                "the loop around {place} starts over {room} threads, which differ or have memory of their own; `--threads N` checks N of them"
            ),
            "safe up to that many",
        ),
        Trouble::Violation(_) => unreachable!("it is no limit"),
    };
    let bounded = within_limits(program);
    let outcome =
        engine::decide(&bounded, &Settings { wants_certificate: false, ..*settings }, budget);
    Ok(match &outcome.answer {
        Ok(Answer::Safe(_)) => Sequel::Unknown(format!("{reason} ({covered})")),
        _ => {
            budget.record_coverage("C", reason);
            Sequel::Bounded(Box::new((bounded, outcome)))
        }
    })
}

/// The program whose threads stop where they would go beyond the model.
fn within_limits(program: &Program) -> Program {
    let mut bounded = program.clone();
    for edge in bounded.processes.iter_mut().flat_map(|process| &mut process.edges) {
        if is_limit(&edge.origin) {
            let condition = if let Instruction::Assert(condition) = &edge.instruction {
                condition.clone()
            } else {
                Expr::Const(0)
            };
            edge.instruction = Instruction::Assume(condition);
        }
    }
    bounded
}
