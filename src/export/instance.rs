//! Chooses the finite system to export: its encoding, its capacity and its depth.
//!
//! Invariant: the encoding is exact for the program. The capacity is provably enough for every run
//! that the file speaks of, or else there is a caveat.

use super::{MOST_NODES, Request, Subject, too_large};
use crate::budget::{Budget, Stop};
use crate::data::DataType;
use crate::encode::{self, Capacity, Encoded, Encoding};
use crate::formula::{Start, Term, Unrolling, comment};
use crate::pivot;
use crate::program::{Count, Process, Program};

const DEFAULT_CAPACITY: u64 = 8;
const MOST_STEPS: u64 = 100_000;
/// The gates of a channel grow with the square of its room.
const MOST_ELEMENTS: u64 = 1_000;
/// A completeness threshold above this is not unrolled unless it is asked for.
const MOST_UNASKED_STEPS: u64 = 1_000;

pub struct Instance {
    pub encoded: Encoded,
    /// The steps to unroll; 0 for a sequential format.
    depth: usize,
    /// The paragraphs that open the file.
    about: Vec<String>,
    pub caveats: Vec<String>,
}

struct Encoder<'a> {
    program: Program,
    encoding: Encoding,
    budget: &'a Budget,
}

impl Instance {
    /// For a formula over a fixed number of steps.
    pub fn bounded(subject: Subject, request: Request, budget: &Budget) -> Result<Instance, Stop> {
        let encoder = Encoder::new(subject.program, request, budget)?;
        let (encoded, depth, scope) = match request.depth {
            Some(depth) => (encoder.with_room(depth.max(1))?, depth, ""),
            None => {
                let encoded = encoder.with_enough_room(DEFAULT_CAPACITY)?;
                match encoded.as_ref().and_then(|encoded| encoded.threshold).zip(encoded) {
                    Some((depth @ ..=MOST_UNASKED_STEPS, encoded)) => (
                        encoded,
                        depth,
                        ", which is the completeness threshold, and so at any depth",
                    ),
                    other => return Err(ask_for_depth(other.map(|found| found.0))),
                }
            }
        };
        let depth = depth as usize;
        if encoded.system.terms.node_count().saturating_mul(depth) > MOST_NODES {
            return Err(too_large());
        }
        let claim =
            format!("Satisfiable exactly when a violation exists within {depth} steps{scope}.");
        let caveats = vec![];
        Ok(Instance { encoded, depth, about: vec![encoder.title(subject), claim], caveats })
    }

    /// For a transition system.
    pub fn sequential(
        subject: Subject,
        request: Request,
        budget: &Budget,
    ) -> Result<Instance, Stop> {
        let encoder = Encoder::new(subject.program, request, budget)?;
        let room = request.depth.unwrap_or(DEFAULT_CAPACITY).max(1);
        let (encoded, caveat) = match encoder.with_enough_room(room)? {
            Some(encoded) => (encoded, None),
            None => {
                let caveat = format!(
                    "each buffer has room for {room} stores and each thread's data for {room} operations, \
                     so a violation that needs more is missed; `--depth` sets this bound"
                );
                (encoder.with_room(room)?, Some(caveat))
            }
        };
        let caveats = Vec::from_iter(caveat);
        let converse = if caveats.is_empty() { "if and only if" } else { "only if" };
        let claim = format!("This system reaches a violation {converse} the model does.");
        Ok(Instance { encoded, depth: 0, about: vec![encoder.title(subject), claim], caveats })
    }

    /// What the file is, and then `legend`, as comments.
    pub fn header(&self, prefix: &str, legend: &str) -> String {
        let caveats = self.caveats.iter().map(|caveat| format!("Bounded: {caveat}."));
        let paragraphs = self.about.iter().cloned().chain(caveats).chain([legend.into()]);
        paragraphs.map(|paragraph| comment(prefix, &paragraph)).collect()
    }

    /// For each step up to the depth, that there is a violation.
    pub fn violations(&self, budget: &Budget) -> Result<Vec<Term>, Stop> {
        let mut unrolling = Unrolling::new(&self.encoded.system, Start::Initial, budget);
        (0..=self.depth).map(|step| unrolling.at(step, self.encoded.violation)).collect()
    }
}

fn ask_for_depth(threshold: Option<u64>) -> Stop {
    let reason = match threshold {
        Some(steps) => format!("the completeness threshold is {steps} steps"),
        None => "no completeness threshold is known for this model".into(),
    };
    Stop::GaveUp(format!("{reason}; say how far to unroll with `--depth K`"))
}

impl<'a> Encoder<'a> {
    fn new(program: &Program, request: Request, budget: &'a Budget) -> Result<Encoder<'a>, Stop> {
        // The pivot encodings list every message, and an `int` has no end of them.
        let is_exact = pivot::is_exact(program) && program.unbounded_cell().is_none();
        let has_few_messages = || {
            let relaxed = pivot::relax(program);
            let list = |budget: &Budget| pivot::Messages::new(&relaxed, budget)?.useful(budget);
            budget.attempt(u64::MAX, list).map(|listed| listed.is_some())
        };
        let encoding = match request.encoding {
            Some(encoding) => encoding,
            None if is_exact && has_few_messages()? => {
                encode::default_pivot_encoding(&pivot::relax(program), budget)?
            }
            None => Encoding::Interleaved,
        };
        let open_ended = program.processes.iter().find(|process| process.count == Count::Any);
        let refusal = match open_ended {
            _ if request.depth > Some(MOST_STEPS) => {
                format!("`--depth` can be at most {MOST_STEPS}")
            }
            _ if encoding.is_pivot() && !is_exact => format!(
                "the {encoding} encoding has no thread counts or identities, atomicity, final memory or `int`, so it is \
                 not exact for this model; use `--encoding interleaved`"
            ),
            Some(process) if !encoding.is_pivot() => format!(
                "the interleaved encoding{} needs a number of threads for `{}`; give one with `--threads N`",
                if is_exact { "" } else { ", the only exact one for this model," },
                process.name
            ),
            _ => {
                let program =
                    if encoding.is_pivot() { pivot::relax(program) } else { program.clone() };
                return Ok(Encoder { program, encoding, budget });
            }
        };
        Err(Stop::GaveUp(refusal))
    }

    fn title(&self, subject: Subject) -> String {
        format!("Exported by pivotmc from {}, in the {} encoding.", subject.name, self.encoding)
    }

    fn with_room(&self, operations: u64) -> Result<Encoded, Stop> {
        let has_elements = |process: &Process| {
            !matches!(
                process.data,
                None | Some(DataType::Counter { order: 1, .. } | DataType::Net(_))
            )
        };
        if operations > MOST_ELEMENTS && self.program.processes.iter().any(has_elements) {
            return Err(Stop::GaveUp(format!(
                "a stack or channel can have room for {MOST_ELEMENTS} operations at most; choose a \
                 smaller `--depth`"
            )));
        }
        let capacity = Capacity { operations, threads: 0 };
        encode::encode(&self.program, self.encoding, capacity, self.budget)
    }

    /// A system with room for every violation, if one is known: that with the counter bound or with
    /// `guess` if it cannot overflow, or else one as large as the completeness threshold.
    fn with_enough_room(&self, guess: u64) -> Result<Option<Encoded>, Stop> {
        let counter_bound = match self.encoding.is_pivot() {
            true => encode::counter_bound(
                &pivot::Messages::new(&self.program, self.budget)?,
                self.budget,
            )?,
            false => None,
        };
        let encoded = self.with_room(counter_bound.unwrap_or(guess))?;
        match encoded.threshold {
            _ if encoded.overflow == Term::FALSE => Ok(Some(encoded)),
            // With room for as many operations as the threshold has steps, no run within the
            // threshold overflows. More room can raise the threshold, so that is checked again.
            Some(steps @ ..=MOST_UNASKED_STEPS) => {
                let Some(wider) =
                    self.budget.attempt(u64::MAX, |_| self.with_room(steps.max(1)))?
                else {
                    return Ok(None);
                };
                Ok(wider.threshold.is_some_and(|needed| needed <= steps).then_some(wider))
            }
            _ => Ok(None),
        }
    }
}
