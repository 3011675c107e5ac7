//! The stack of a thread that recurses. It holds the places to return to, and the values of locals.
//! Those are pushed bit by bit, so that the alphabet does not grow with their ranges.

use crate::data::{DataOp, DataType, Symbol};
use crate::program::BinaryOp::{Add, Div, Eq, Le, Rem, Sub};
use crate::program::{CellId, Expr, Instruction, Location, Origin, Process, Range, StateId, Value};

/// Symbols 0 and 1 are bits; those from here on tell a procedure which call to return to.
pub const FIRST_RETURN_SYMBOL: Symbol = 2;

/// The stack for procedures of which none is called from more than `sites` places.
pub fn data_type(sites: usize) -> DataType {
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
