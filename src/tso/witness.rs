//! What an engine offers as evidence for `unsafe`: a run, or the outline of one that is too long to
//! write out.

use super::Run;
use crate::program::{CellId, EdgeId, Origin, OriginKind, Program, Value};

/// A longer run is reported as an [`Outline`].
pub const MOST_STEPS: u64 = 1_000_000;

#[derive(Clone, Debug)]
pub enum Witness {
    Run(Run),
    Outline(Outline),
}

/// A run of more than [`MOST_STEPS`] steps. It cannot be replayed step by step, so the engine that
/// found it has checked it in compressed form instead.
#[derive(Clone, Debug)]
pub struct Outline {
    pub memory: Vec<Value>,
    /// For a pivot run, the order in which cells lose their initial values.
    pub order: Vec<CellId>,
    pub threads: Vec<ThreadOutline>,
}

#[derive(Clone, Debug)]
pub struct ThreadOutline {
    pub process: usize,
    /// The value that the thread stores for others to read. `None` if it is part of the violation.
    pub supplies: Option<(CellId, Value)>,
    /// How often each edge is taken, saturating.
    pub edge_counts: Vec<(EdgeId, u64)>,
}

impl ThreadOutline {
    /// The statements that the user wrote, with how often each is executed.
    pub fn statements<'a>(&self, program: &'a Program) -> impl Iterator<Item = (&'a Origin, u64)> {
        let edges = &program.processes[self.process].edges;
        let origins = self.edge_counts.iter().map(|&(edge, times)| (&edges[edge].origin, times));
        origins.filter(|(origin, _)| origin.kind == OriginKind::Statement)
    }
}
