//! Runs of the pivot semantics, the common form of every pivot engine's counterexample.
//!
//! Invariant: a run says what each provider does, but not when. The order of openings fixes that.

use crate::program::{CellId, EdgeId, Origin, OriginKind, Program, Range, Value};
use crate::tso::{Choices, Run, ThreadStart};

/// A longer run is reported at the pivot level instead of as a TSO run.
pub const MOST_STEPS: u64 = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Message {
    pub cell: CellId,
    pub value: Value,
}

#[derive(Clone, Debug, Default)]
pub struct PivotRun {
    pub memory: Vec<Value>,
    /// The order in which cells open. A cell that is not listed is open from the start.
    pub order: Vec<CellId>,
    /// Each supplies every message that it stores. Needless ones do no harm.
    pub providers: Vec<Provider>,
    /// The providers that make the violation by running to their end: one that fails, or one per
    /// place of a target. A provider may be listed twice.
    pub culprits: Vec<usize>,
}

#[derive(Clone, Debug)]
pub struct Provider {
    pub start: ThreadStart,
    pub steps: Vec<ProviderStep>,
}

#[derive(Clone, Debug)]
pub struct ProviderStep {
    pub edge: EdgeId,
    pub choices: Choices,
    pub access: Access,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    None,
    Load(Message),
    Store(Message),
    /// A fence, or an `atomic` block that mentions no shared cell.
    Fence,
}

/// What an engine offers for `unsafe`.
#[derive(Clone, Debug)]
pub enum Witness {
    Run(Run),
    Long(LongRun),
}

/// The outline of a run that was checked but has more than [`MOST_STEPS`] steps.
#[derive(Clone, Debug)]
pub struct LongRun {
    pub memory: Vec<Value>,
    pub order: Vec<CellId>,
    pub providers: Vec<LongProvider>,
}

#[derive(Clone, Debug)]
pub struct LongProvider {
    pub process: usize,
    /// `None` for a culprit.
    pub supplies: Option<Message>,
    /// How often each edge is taken, saturating.
    pub edge_counts: Vec<(EdgeId, u64)>,
}

impl Message {
    /// The messages to `cell` with a value in `range`, as a range in their order.
    pub fn all_within(cell: CellId, range: Range) -> std::ops::RangeInclusive<Message> {
        Message { cell, value: range.low }..=Message { cell, value: range.high }
    }
}

impl LongProvider {
    /// The statements that the user wrote, with how often each is executed.
    pub fn statements<'a>(&self, program: &'a Program) -> impl Iterator<Item = (&'a Origin, u64)> {
        let edges = &program.processes[self.process].edges;
        let origins = self.edge_counts.iter().map(|&(edge, times)| (&edges[edge].origin, times));
        origins.filter(|(origin, _)| origin.kind == OriginKind::Statement)
    }
}
