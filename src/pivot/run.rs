//! Runs of the pivot semantics, the common form of every pivot engine's counterexample.
//!
//! Invariant: a run says what each provider does, but not when. The order of openings fixes that.

use crate::program::{CellId, EdgeId, Range, Value};
use crate::tso::{Choices, ThreadStart};

/// A value for a shared cell, as a store sends it to memory.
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
    /// The *culprits* are the providers that make the violation by running to their end: one that fails, or one per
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

impl Message {
    /// The messages to `cell` with a value in `range`, as a range in their order.
    pub fn all_within(cell: CellId, range: Range) -> std::ops::RangeInclusive<Message> {
        Message { cell, value: range.low }..=Message { cell, value: range.high }
    }
}
