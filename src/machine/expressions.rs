//! Expressions over registers: moving them there, simplifying them, and saying when they fault.
//!
//! Invariant: a moved or simplified expression faults exactly when the original does.

use itertools::Itertools;

use super::Register;
use crate::program::{
    AtomicStatement, BinaryOp, Cell, Expr, Folded, Location, Range, Scope, Value,
};

/// Where the cells of one process are in a machine.
#[derive(Clone, Copy)]
pub struct Placement<'a> {
    pub first_local: Register,
    /// What stands for the one shared location.
    pub loaded: Option<&'a Expr>,
}

impl Placement<'_> {
    pub fn expr(self, expr: &Expr) -> Expr {
        expr.fold(&mut |node| match node {
            Folded::Read(location, _) if location.scope == Scope::Shared => {
                self.loaded.expect("the load comes first").clone()
            }
            node => rebuilt(node, self.first_local),
        })
    }

    pub fn local(self, location: &Location) -> Location {
        let index = location.index.as_ref().map(|index| self.expr(&index.expr));
        relocated(location, self.first_local, index)
    }

    /// For a block that mentions no shared cell.
    pub fn block(self, body: &[AtomicStatement]) -> Vec<AtomicStatement> {
        use AtomicStatement::{Assign, Assume, Await, Either, If};
        let moved = |statement: &AtomicStatement| match statement {
            Assign(target, value) => {
                Assign(self.local(target), value.as_ref().map(|v| self.expr(v)))
            }
            Await(condition) | Assume(condition) => Await(self.expr(condition)),
            If(condition, yes, no) => If(self.expr(condition), self.block(yes), self.block(no)),
            Either(branches) => Either(branches.iter().map(|branch| self.block(branch)).collect()),
        };
        body.iter().map(moved).collect()
    }
}

/// The node over its new operands, with the register that it reads, if any, moved up by `shift`.
fn rebuilt(node: Folded<Expr>, shift: usize) -> Expr {
    match node {
        Folded::Const(value) => Expr::Const(value),
        Folded::SelfIndex | Folded::Count(_) => {
            unreachable!("neither a relaxed program nor a machine has `self` or `count`")
        }
        Folded::Read(location, index) => Expr::Read(relocated(location, shift, index)),
        Folded::Unary(op, operand) => Expr::unary(op, operand),
        Folded::Binary(op, left, right) => Expr::binary(op, left, right),
    }
}

fn relocated(location: &Location, shift: usize, index: Option<Expr>) -> Location {
    let (base, length) = (location.base + shift, location.cells().len());
    index
        .map_or(Location::local(base), |index| Location::element(Scope::Local, base, length, index))
}

/// A register and the value that it is known to hold.
pub type Known = Option<(Register, Value)>;

/// `expr` with a constant for every part that can have only one value.
pub fn simplified(expr: &Expr, registers: &[Cell], known: Known) -> Expr {
    let range_of = |_, register: Register| match known {
        Some((known, value)) if known == register => Range::only(value),
        _ => registers[register].range,
    };
    expr.fold(&mut |node| match rebuilt(node, 0) {
        part if part.may_fault() => part,
        part => part.range(Range::only(0), &range_of).single().map_or(part, Expr::Const),
    })
}

pub fn simplified_location(location: &Location, registers: &[Cell], known: Known) -> Location {
    let index = location.index.as_ref().map(|index| simplified(&index.expr, registers, known));
    relocated(location, 0, index)
}

/// `expr + amount`.
pub fn plus(expr: Expr, amount: Value) -> Expr {
    match amount {
        0 => expr,
        1.. => Expr::binary(BinaryOp::Add, expr, Expr::Const(amount)),
        _ => Expr::binary(BinaryOp::Sub, expr, Expr::Const(-amount)),
    }
}

pub fn is(expr: &Expr, value: Value) -> Expr {
    Expr::binary(BinaryOp::Eq, expr.clone(), Expr::Const(value))
}

pub fn is_outside(expr: &Expr, range: Range) -> [Expr; 2] {
    [(BinaryOp::Lt, range.low), (BinaryOp::Gt, range.high)]
        .map(|(op, end)| Expr::binary(op, expr.clone(), Expr::Const(end)))
}

/// Whether `expr`, whose value is known to lie in `possible`, lies in `range`.
pub fn is_within(expr: &Expr, possible: Range, range: Range) -> Expr {
    let bound = |op, end| Expr::binary(op, expr.clone(), Expr::Const(end));
    if let Some(value) = range.single() {
        return is(expr, value);
    }
    let lower = (possible.low < range.low).then(|| bound(BinaryOp::Ge, range.low));
    let upper = (possible.high > range.high).then(|| bound(BinaryOp::Le, range.high));
    all(lower.into_iter().chain(upper))
}

/// The conjunction of conditions that cannot fault.
pub fn all(conditions: impl IntoIterator<Item = Expr>) -> Expr {
    connected(BinaryOp::And, true, conditions)
}

/// The disjunction of conditions that cannot fault.
pub fn any(conditions: impl IntoIterator<Item = Expr>) -> Expr {
    connected(BinaryOp::Or, false, conditions)
}

/// A balanced tree, which stays within the language's limit on the depth of an expression.
fn connected(op: BinaryOp, neutral: bool, operands: impl IntoIterator<Item = Expr>) -> Expr {
    let [neutral, absorbing] = [neutral, !neutral].map(|truth| Expr::Const(truth.into()));
    let operands = operands.into_iter().filter(|operand| *operand != neutral).collect_vec();
    if operands.contains(&absorbing) {
        return absorbing;
    }
    operands.into_iter().tree_reduce(|a, b| Expr::binary(op, a, b)).unwrap_or(neutral)
}

/// Adds conditions such that `expr` faults exactly when one of them holds without a fault.
pub fn collect_faults(expr: &Expr, faults: &mut Vec<Expr>) {
    expr.fold(&mut |node| {
        match &node {
            Folded::Read(location, Some(index)) => {
                faults.extend(is_outside(index, Range::indices(location.cells().len())));
            }
            Folded::Binary(BinaryOp::Div | BinaryOp::Rem, _, divisor) => {
                faults.push(is(divisor, 0))
            }
            Folded::Binary(BinaryOp::Shl | BinaryOp::Shr, _, amount) => {
                faults.push(Expr::binary(BinaryOp::Lt, amount.clone(), Expr::Const(0)))
            }
            _ => {}
        }
        rebuilt(node, 0)
    });
}
