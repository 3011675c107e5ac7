//! The locals that the front end adds to a body: the variables of `for` loops, and scratch space.

use rustc_hash::FxHashMap;

use super::declarations::{Domain, Variable};
use crate::program::{BinaryOp, CellId, Expr, Instruction, Location, Process, Range};

/// Loops that follow each other share a cell if their variables look alike, and so do the inlined
/// copies of a procedure.
pub struct Counters {
    prefix: String,
    known: FxHashMap<(String, Domain, usize), CellId>,
    /// In the order made.
    pub cells: Vec<CellId>,
}

impl Counters {
    /// Each cell will be named with `prefix` in front.
    pub fn new(prefix: String) -> Counters {
        Counters { prefix, known: FxHashMap::default(), cells: vec![] }
    }

    /// `hidden` counts the variables of this name that are still in use.
    pub fn get(
        &mut self,
        process: &mut Process,
        name: &str,
        domain: Domain,
        hidden: usize,
    ) -> Variable {
        let cell = *self.known.entry((name.to_owned(), domain, hidden)).or_insert_with(|| {
            process.locals.push(domain.cell(format!(
                "{}{name}{}",
                self.prefix,
                "'".repeat(hidden)
            )));
            *self.cells.push_mut(process.locals.len() - 1)
        });
        Variable { is_read_only: true, ..Variable::local(cell, domain) }
    }
}

/// The values of a variable that runs through the threads of `process`, and ends up at `count`.
pub fn thread_cursor(process: usize, count: Range) -> Domain {
    Domain { range: Range::new(0, count.high), wrap: None, thread_of: Some(process) }
}

pub fn set(cell: CellId, value: Expr) -> Instruction {
    Instruction::Assign(Location::local(cell), Some(value))
}

pub fn increment(cell: CellId) -> Instruction {
    set(cell, Expr::binary(BinaryOp::Add, Expr::local(cell), Expr::Const(1)))
}
