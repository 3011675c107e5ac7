//! Saving a recursive procedure's variables on the thread's stack during a call.
//!
//! Values are pushed bit by bit, so that the stack's alphabet does not grow with their ranges.

use super::flow::Call;
use crate::data::{DataOp, DataType, Symbol};
use crate::program::BinaryOp::{Add, Div, Eq, Le, Rem, Sub};
use crate::program::{
    CellId, Edge, Expr, Instruction, Location, Mention, Origin, Process, Scope, StateId, Value,
};

/// Symbols 0 and 1 are bits; those from here on tell a procedure which call to return to.
pub const FIRST_RETURN_SYMBOL: Symbol = 2;

/// The stack for procedures of which none is called from more than `sites` places.
pub fn call_stack(sites: usize) -> DataType {
    let bits = ["bit0".to_owned(), "bit1".to_owned()];
    let returns = (0..sites).map(|site| format!("return{site}"));
    DataType::Stack { order: 1, symbols: bits.into_iter().chain(returns).collect() }
}

pub fn push(symbol: Symbol) -> Instruction {
    Instruction::Data(DataOp::Push { stack: 0, symbol })
}

pub fn pop(symbol: Symbol) -> Instruction {
    Instruction::Data(DataOp::Pop { stack: 0, symbol })
}

/// The value of each bit of `cell`, from the lowest.
fn bit_weights(process: &Process, cell: CellId) -> impl DoubleEndedIterator<Item = Value> + use<> {
    let largest = process.locals[cell].range.size() - 1;
    (0..u64::BITS - largest.leading_zeros()).map(|bit| 1 << bit)
}

/// The size of the code that saves and restores `cell`, as the limit on expansion counts it.
pub fn expansion(process: &Process, cell: CellId) -> usize {
    const PER_BIT: usize = 32;
    PER_BIT * bit_weights(process, cell).count().max(1)
}

/// Appends code at `at` that pushes `cell`, and returns its last state.
pub fn save(process: &mut Process, mut at: StateId, cell: CellId, line: usize) -> StateId {
    let offset = match process.locals[cell].range.low {
        0 => Expr::local(cell),
        low => Expr::binary(Sub, Expr::local(cell), Expr::Const(low)),
    };
    for weight in bit_weights(process, cell) {
        let shifted = Expr::binary(Div, offset.clone(), Expr::Const(weight));
        let bit = Expr::binary(Rem, shifted, Expr::Const(2));
        let next = process.add_state();
        for symbol in [0, 1] {
            let test = Expr::binary(Eq, bit.clone(), Expr::Const(symbol as Value));
            let tested = process.append(at, Instruction::Await(test), Origin::glue(line));
            process.add_edge(tested, next, push(symbol), Origin::glue(line));
        }
        at = next;
    }
    at
}

/// Appends code at `at` that undoes [`save`], and returns its last state.
pub fn restore(process: &mut Process, at: StateId, cell: CellId, line: usize) -> StateId {
    let range = process.locals[cell].range;
    let assign = |value| Instruction::Assign(Location::local(cell), Some(value));
    let mut at = process.append(at, assign(Expr::Const(range.low)), Origin::glue(line));
    for weight in bit_weights(process, cell).rev() {
        // An abstraction of the stack may pop bits that were never pushed. Such a run must block
        // here, not fault by leaving the range.
        let fits = Expr::binary(Le, Expr::local(cell), Expr::Const(range.high - weight));
        let raised = Expr::binary(Add, Expr::local(cell), Expr::Const(weight));
        let next = process.append(at, pop(0), Origin::glue(line));
        at = process.append(at, pop(1), Origin::glue(line));
        at = process.append(at, Instruction::Await(fits), Origin::glue(line));
        process.add_edge(at, next, assign(raised), Origin::glue(line));
        at = next;
    }
    at
}

/// For each call of a body, the cells of `frame` that may be read after it before they are
/// assigned. The body consists of `edges` and `calls`.
pub fn live_after_calls(
    frame: std::ops::Range<CellId>,
    edges: &[Edge],
    calls: &[Call],
) -> Vec<Vec<CellId>> {
    // For each state, its predecessors with the cell that the step from there overwrites.
    let mut incoming = rustc_hash::FxHashMap::<StateId, Vec<(StateId, Option<CellId>)>>::default();
    let mut readers = vec![vec![]; frame.len()];
    let mut note_read = |location: &Location, state: StateId| {
        if location.scope == Scope::Local && frame.contains(&location.base) {
            location.cells().for_each(|cell| readers[cell - frame.start].push(state));
        }
    };
    for edge in edges {
        edge.instruction.for_each_location(&mut |location, mention| {
            if mention == Mention::Read {
                note_read(location, edge.from);
            }
        });
        let overwritten = match edge.instruction {
            Instruction::Assign(Location { scope: Scope::Local, base, index: None }, _) => {
                Some(base)
            }
            _ => None,
        };
        incoming.entry(edge.to).or_default().push((edge.from, overwritten));
    }
    for call in calls {
        for (argument, _) in &call.arguments {
            argument.for_each_read(&mut |location| note_read(location, call.from));
        }
        incoming.entry(call.to).or_default().push((call.from, None));
    }
    // A cell is live in the states from which a read of it can be reached without overwriting it.
    let mut live_after = vec![vec![]; calls.len()];
    for (cell, mut pending) in frame.zip(readers) {
        let mut live = rustc_hash::FxHashSet::default();
        while let Some(state) = pending.pop() {
            if live.insert(state) {
                let steps = incoming.get(&state).into_iter().flatten();
                pending.extend(steps.filter(|step| step.1 != Some(cell)).map(|step| step.0));
            }
        }
        for (call, cells) in calls.iter().zip(&mut live_after) {
            cells.extend(live.contains(&call.to).then_some(cell));
        }
    }
    live_after
}
