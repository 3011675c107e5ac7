//! A *latch* is a cell that is only ever set to 1, and only read by `await cell`, like the flag by which
//! a thread is joined. Setting it can let others go on, but never stops them. So a step that does
//! nothing else may be taken as soon as it is possible.

use fixedbitset::FixedBitSet;

use crate::program::{AtomicStatement, Expr, Instruction, Program, Scope};

/// The latches of `program`, or no cells unless they `are_wanted`.
pub fn latches(program: &Program, are_wanted: bool) -> FixedBitSet {
    let mut latches = FixedBitSet::with_capacity(program.shared.len());
    latches.set_range(.., are_wanted);
    for edge in program.processes.iter().flat_map(|process| &process.edges) {
        let latch = match &edge.instruction {
            Instruction::Await(Expr::Read(cell)) => Some(cell),
            Instruction::Atomic(body)
                if let [AtomicStatement::Assign(cell, Some(Expr::Const(1)))] = &body[..] =>
            {
                Some(cell)
            }
            _ => None,
        };
        edge.instruction.for_each_location(&mut |location, _| {
            if location.scope == Scope::Shared
                && (Some(location) != latch || location.index.is_some())
            {
                latches.remove_range(location.cells());
            }
        });
    }
    latches
}
