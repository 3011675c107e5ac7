//! Saving a recursive procedure's variables on the thread's stack during a call.
//!
//! Values are pushed bit by bit, so that the stack's alphabet does not grow with their ranges. An
//! `int`, or a thread under `[*]`, has no fixed number of bits, so each comes with a mark that says
//! whether more follow.

use super::counters::set;
use super::flow::Call;
use crate::data::{DataOp, DataType, Symbol};
use crate::program::BinaryOp::{Add, Div, Eq, Le, Mul, Rem, Sub};
use crate::program::{
    CellId, Edge, Expr, Instruction, Location, Mention, Origin, Process, Range, Scope, StateId,
    Value,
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
    let Range { low, high } = process.locals[cell].range;
    let largest = high.abs_diff(low);
    (0..u128::BITS - largest.leading_zeros()).map(|bit| 1 << bit)
}

/// The size of the code that saves and restores `cell`, as the limit on expansion counts it.
pub fn expansion(process: &Process, cell: CellId) -> usize {
    const PER_BIT: usize = 32;
    let is_bounded = process.locals[cell].range.is_bounded();
    PER_BIT * if is_bounded { bit_weights(process, cell).count().max(1) } else { 4 }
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

/// Like [`save`], for a cell with no bound. `rest` is an `int` for the bits that are still to come.
/// From the bottom, the stack gets a 0, each bit with a 1 on top of it, and the sign.
pub fn save_unbounded(
    process: &mut Process,
    at: StateId,
    [cell, rest]: [CellId; 2],
    line: usize,
) -> StateId {
    let mut then = |at, instruction| process.append(at, instruction, Origin::glue(line));
    let of_rest = |op, value| Expr::binary(op, Expr::local(rest), Expr::Const(value));
    let is = |expr, value| Expr::binary(Eq, expr, Expr::Const(value));
    let copied = then(at, set(rest, Expr::local(cell)));
    let head = then(copied, push(0));
    let is_only_sign = Expr::binary(Eq, of_rest(Div, 2), Expr::local(rest));
    let more = then(head, Instruction::Await(is_only_sign.negated()));
    let cases = [0, 1].map(|symbol| {
        let is_sign = then(head, Instruction::Await(of_rest(Eq, -(symbol as Value))));
        let is_bit = then(more, Instruction::Await(is(of_rest(Rem, 2), symbol as Value)));
        let pushed = then(is_bit, push(symbol));
        (symbol, is_sign, then(pushed, push(1)))
    });
    let end = process.add_state();
    for (symbol, is_sign, marked) in cases {
        process.add_edge(is_sign, end, push(symbol), Origin::glue(line));
        process.add_edge(marked, head, set(rest, of_rest(Div, 2)), Origin::glue(line));
    }
    end
}

/// Undoes [`save_unbounded`].
pub fn restore_unbounded(
    process: &mut Process,
    at: StateId,
    [cell, rest]: [CellId; 2],
    line: usize,
) -> StateId {
    let glue = || Origin::glue(line);
    let head = process.add_state();
    let more = process.append(head, pop(1), glue());
    for symbol in [0, 1] {
        let (sign, bit) =
            (process.append(at, pop(symbol), glue()), process.append(more, pop(symbol), glue()));
        let doubled = Expr::binary(Mul, Expr::local(rest), Expr::Const(2));
        let extended = Expr::binary(Add, doubled, Expr::Const(symbol as Value));
        process.add_edge(sign, head, set(rest, Expr::Const(-(symbol as Value))), glue());
        process.add_edge(bit, head, set(rest, extended), glue());
    }
    let complete = process.append(head, pop(0), glue());
    process.append(complete, set(cell, Expr::local(rest)), glue())
}

/// For each call of a body, the cells of `frame` that may be read after it before they are
/// assigned. The body consists of `edges` and `calls`.
pub fn live_after_calls(frame: &[CellId], edges: &[Edge], calls: &[Call]) -> Vec<Vec<CellId>> {
    // For each state, its predecessors with the cell that the step from there overwrites.
    let mut incoming = rustc_hash::FxHashMap::<StateId, Vec<(StateId, Option<CellId>)>>::default();
    let mut readers: rustc_hash::FxHashMap<_, _> =
        frame.iter().map(|&cell| (cell, vec![])).collect();
    let mut note_read = |location: &Location, state: StateId| {
        if location.scope == Scope::Local && readers.contains_key(&location.base) {
            location.cells().for_each(|cell| readers.entry(cell).or_default().push(state));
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
    for &cell in frame {
        let mut pending = readers.remove(&cell).unwrap_or_default();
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
