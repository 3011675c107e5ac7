//! Which variables of a recursive procedure a call has to save, and how to save those without bounds.
//!
//! An `int`, or a thread under `[*]`, has no fixed number of bits, so each bit comes with a mark that
//! says whether more follow.

use super::counters::set;
use super::flow::Call;
use crate::frontend::call_stack::{pop, push};
use crate::program::BinaryOp::{Add, Div, Eq, Mul, Rem};
use crate::program::{
    CellId, Edge, Expr, Instruction, Location, Mention, Origin, Process, Scope, StateId, Value,
};

/// Appends code at `at` that pushes `cell`, and returns its last state. `rest` is an `int` for the bits that are still to come.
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
