//! Encodings: from a program to a finite transition system, and from its paths back to runs.
//!
//! Invariant: `violation` is reachable only if the program has a violation. If the program has one,
//! `violation` or `overflow` is reachable. The pivot encodings take a program as if every count
//! were `[*]`, and need it free of `atomic` on shared cells.

mod bounds;
mod choice;
mod data;
mod instruction;
mod interleaved;
mod parallel;
mod role;
mod sequential;
mod thread;

use std::collections::BTreeMap;
use std::ops::Range;

pub use bounds::counter_bound;
pub use choice::{default_pivot_encoding, parallel_if_affordable};

use crate::budget::{Budget, Stop};
use crate::data::DataOp;
use crate::formula::{Execution, Snapshot, System, Term};
use crate::machine::{Construction, Ranking};
use crate::pivot::Messages;
use crate::program::{Program, Value};
use crate::solver::display_as_option_value;
use crate::tso::Witness;

/// How a program becomes a transition system.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, clap::ValueEnum)]
#[non_exhaustive]
pub enum Encoding {
    /// The paper's register machine, one action a step
    Paper,
    /// A register machine with a rank per variable, one instruction a step
    Epoch,
    /// Providers side by side
    Parallel,
    /// Plain TSO for a fixed number of threads, one instruction or flush a step
    Interleaved,
}

display_as_option_value!(Encoding);

/// The bounds that make a system finite.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Capacity {
    /// Data has room for whatever this many operations produce, and a buffer for this many stores.
    pub operations: u64,
    /// The threads of each `[*]` process in the interleaved encoding.
    pub threads: usize,
}

pub struct Encoded {
    /// Its `bad` is `violation` or `overflow`.
    pub system: System,
    pub violation: Term,
    /// A thread has needed more than the capacity. False where that cannot be.
    pub overflow: Term,
    /// If `bad` is reachable, it is within this many steps. A bad state can stay bad.
    pub threshold: Option<u64>,
    /// Ranges of state variables that evolve independently of each other, and can each stop changing
    /// while the others go on. So the diameter is the largest of theirs. Other variables are constant.
    pub components: Vec<Range<usize>>,
    decoder: Decoder,
    node_count: usize,
}

/// The data operations of a system that leaves the data to its engine. A step is real only if its
/// operation is enabled.
pub struct ExternalData {
    /// When each happens; at most one does.
    pub operations: BTreeMap<DataOp, Term>,
    /// When a provider ends, so that the data returns to its initial value. No operation happens then.
    pub reset: Term,
}

type Decoder = Box<dyn Fn(&Playback) -> Result<Witness, Stop>>;

/// An execution, cut off at its first violation, for a decoder to step through.
struct Playback<'a> {
    encoded: &'a Encoded,
    execution: Execution,
    first: Snapshot,
    last: Snapshot,
    budget: &'a Budget,
}

impl Encoding {
    pub(crate) fn is_pivot(self) -> bool {
        self != Encoding::Interleaved
    }
}

pub fn encode(
    program: &Program,
    encoding: Encoding,
    capacity: Capacity,
    budget: &Budget,
) -> Result<Encoded, Stop> {
    match encoding {
        Encoding::Interleaved => interleaved::encode(program, capacity, budget),
        _ => encode_pivot(&Messages::new(program, budget)?, encoding, capacity.operations, budget),
    }
}

/// A pivot encoding of the program that has `messages`.
pub fn encode_pivot(
    messages: &Messages,
    encoding: Encoding,
    operations: u64,
    budget: &Budget,
) -> Result<Encoded, Stop> {
    let construction = match encoding {
        Encoding::Paper => Construction::Paper(Ranking::UpFront),
        Encoding::Epoch => Construction::Epoch,
        _ => return parallel::encode(messages, operations, usize::MAX, budget),
    };
    Ok(sequential::encode(messages, construction, Some(operations), budget)?.0)
}

/// The epoch encoding without the data, for engines that compute summaries.
pub fn encode_without_data(
    messages: &Messages,
    budget: &Budget,
) -> Result<(Encoded, ExternalData), Stop> {
    sequential::encode(messages, Construction::Epoch, None, budget)
}

impl Encoded {
    /// A system that is a single component, with no known threshold.
    fn new(mut system: System, violation: Term, overflow: Term, decoder: Decoder) -> Encoded {
        system.bad = system.terms.or(violation, overflow);
        let (components, node_count) =
            (Vec::from_iter(Some(0..system.states.len())), system.terms.node_count());
        Encoded { system, violation, overflow, threshold: None, components, decoder, node_count }
    }

    /// The witness of an execution that reaches `bad`; `None` if all it reaches is an overflow.
    pub fn decode(
        &self,
        mut execution: Execution,
        budget: &Budget,
    ) -> Result<Option<Witness>, Stop> {
        let (mut first, mut last, mut steps, mut is_bad) = (None, None, 0, false);
        self.system.simulate(&execution, self.node_count, budget, |snapshot| {
            first.get_or_insert_with(|| snapshot.clone());
            is_bad |= snapshot.holds(self.system.bad);
            if last.is_none() && snapshot.holds(self.violation) {
                last = Some(snapshot.clone());
            }
            steps += usize::from(last.is_none());
        })?;
        if !is_bad {
            return Err(Stop::SelfCheckFailed("a solver's path reaches no bad state".into()));
        }
        let Some((first, last)) = first.zip(last) else { return Ok(None) };
        execution.inputs.truncate(steps);
        (self.decoder)(&Playback { encoded: self, execution, first, last, budget }).map(Some)
    }
}

impl Playback<'_> {
    /// Calls `visit` on the state and inputs of each step.
    fn for_each_step(&self, mut visit: impl FnMut(&Snapshot)) -> Result<(), Stop> {
        let mut steps = self.execution.inputs.iter();
        self.encoded.system.simulate(
            &self.execution,
            self.encoded.node_count,
            self.budget,
            |snapshot| {
                if steps.next().is_some() {
                    visit(snapshot);
                }
            },
        )
    }
}

fn values(snapshot: &Snapshot, terms: &[Term]) -> Vec<Value> {
    terms.iter().map(|&term| snapshot.value(term)).collect()
}
