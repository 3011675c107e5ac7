//! Which stores have to be buffered at all.
//!
//! A buffer shows only when a load overtakes a store, and only if another thread can write what is
//! loaded. A store that no such load can follow before the next fence might as well wait for the
//! buffer to drain, and then write to memory at once. In most locks that is true of every store.

use crate::program::{Count, Edge, Expr, Instruction, Location, Mention, Program, Scope};

pub struct Buffering {
    /// Per edge: it is a load outside `atomic`, of a cell that another thread may write.
    pub is_racy_load: Vec<bool>,
    /// Per state: such a load can come before the next fence.
    pub may_overtake: Vec<bool>,
    /// Per state: the thread may have a store in its buffer that is kept as part of its state.
    pub may_be_pending: Vec<bool>,
}

pub fn drains(edge: &Edge) -> bool {
    matches!(edge.instruction, Instruction::Fence | Instruction::Atomic(_))
}

/// The location of a load or store outside `atomic`.
pub fn plain_access(edge: &Edge, wanted: Mention) -> Option<&Location> {
    let (location, mention) = edge.instruction.shared_access()?;
    (mention == wanted && !drains(edge)).then_some(location)
}

impl Buffering {
    pub fn new(program: &Program, id: usize, uses_snapshots: bool) -> Buffering {
        let process = &program.processes[id];
        let is_racy = |edge| {
            plain_access(edge, Mention::Read)
                .is_some_and(|location| has_other_writer(program, id, location))
        };
        let is_racy_load: Vec<_> = process.edges.iter().map(is_racy).collect();
        let (mut may_overtake, mut may_be_pending) =
            (vec![false; process.states], vec![false; process.states]);
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            let mut raise = |flag: &mut bool| has_changed |= !std::mem::replace(flag, true);
            for (edge, &is_racy) in process.edges.iter().zip(&is_racy_load).rev() {
                if is_racy || (may_overtake[edge.to] && !drains(edge)) {
                    raise(&mut may_overtake[edge.from]);
                }
            }
            for edge in process.edges.iter().filter(|edge| !uses_snapshots && !drains(edge)) {
                let is_store = plain_access(edge, Mention::Write).is_some();
                if if is_store { may_overtake[edge.to] } else { may_be_pending[edge.from] } {
                    raise(&mut may_be_pending[edge.to]);
                }
            }
        }
        Buffering { is_racy_load, may_overtake, may_be_pending }
    }
}

/// Whether what a thread of `reader` loads from `loaded` can be written by another thread.
fn has_other_writer(program: &Program, reader: usize, loaded: &Location) -> bool {
    let is_own_cell = |location: &Location| {
        location.base == loaded.base
            && location.index.as_ref().is_some_and(|index| *index.expr == Expr::SelfIndex)
    };
    let mut is_found = false;
    for (id, process) in program.processes.iter().enumerate() {
        for edge in &process.edges {
            edge.instruction.for_each_location(&mut |written, mention| {
                let (cells, read) = (written.cells(), loaded.cells());
                let is_same_thread = id == reader
                    && (process.count == Count::Fixed(1)
                        || (is_own_cell(loaded) && is_own_cell(written)));
                is_found |= (written.scope, mention) == (Scope::Shared, Mention::Write)
                    && cells.start < read.end
                    && read.start < cells.end
                    && !is_same_thread;
            });
        }
    }
    is_found
}
