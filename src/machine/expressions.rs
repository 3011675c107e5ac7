//! Expressions over registers: moving them there, folding them, and saying when they fault.
//!
//! Invariant: a rewritten expression faults exactly when the original does.

use super::Register;
use crate::program::{BinaryOp, Cell, Expr, Location, Range, Scope, Value};

/// Where the cells of one process are in a machine.
#[derive(Clone, Copy)]
pub struct Placement<'a> {
    pub first_local: Register,
    /// What stands for the one shared location.
    pub loaded: Option<&'a Expr>,
}

impl Placement<'_> {
    pub fn expr(self, expr: &Expr) -> Expr {
        match expr {
            Expr::Const(_) => expr.clone(),
            Expr::SelfIndex => unreachable!("a relaxed program has no `self`"),
            Expr::Read(location) if location.scope == Scope::Shared => {
                self.loaded.expect("the load comes first").clone()
            }
            Expr::Read(location) => Expr::Read(self.local(location)),
            Expr::Unary(op, operand) => Expr::unary(*op, self.expr(operand)),
            Expr::Binary(op, left, right) => Expr::binary(*op, self.expr(left), self.expr(right)),
        }
    }

    pub fn local(self, location: &Location) -> Location {
        let base = self.first_local + location.base;
        location.index.as_ref().map_or(Location::local(base), |index| {
            Location::element(Scope::Local, base, index.len, self.expr(&index.expr))
        })
    }
}

/// A register and the value that it is known to hold.
pub type Known = Option<(Register, Value)>;

/// `expr` with every part folded that can have only one value.
pub fn simplified(expr: &Expr, registers: &[Cell], known: Known) -> Expr {
    fold(expr, registers, known).expr
}

pub fn simplified_location(location: &Location, registers: &[Cell], known: Known) -> Location {
    location.index.as_ref().map_or(location.clone(), |index| {
        let offset = simplified(&index.expr, registers, known);
        Location::element(Scope::Local, location.base, index.len, offset)
    })
}

struct Folded {
    expr: Expr,
    range: Range,
    can_fault: bool,
}

fn fold(expr: &Expr, registers: &[Cell], known: Known) -> Folded {
    let (expr, range, can_fault) = match expr {
        Expr::Const(value) => (expr.clone(), Range::only(*value), false),
        Expr::SelfIndex => unreachable!("a machine has no `self`"),
        Expr::Read(location) => {
            let location = simplified_location(location, registers, known);
            let range_of = |register: Register| match known {
                Some((known, value)) if known == register => Range::only(value),
                _ => registers[register].range,
            };
            let range = location.cells().map(range_of).reduce(Range::hull).expect("a register");
            let can_fault = location.index.is_some();
            (Expr::Read(location), range, can_fault)
        }
        Expr::Unary(op, operand) => {
            let Folded { expr, range, can_fault } = fold(operand, registers, known);
            (Expr::unary(*op, expr), Range::unary(*op, range), can_fault)
        }
        Expr::Binary(op, left, right) => {
            let [left, right] = [left, right].map(|side| fold(side, registers, known));
            let can_fault =
                left.can_fault || right.can_fault || (divides(*op) && right.range.contains(0));
            let range = Range::binary(*op, left.range, right.range);
            (Expr::binary(*op, left.expr, right.expr), range, can_fault)
        }
    };
    let expr = range.single().filter(|_| !can_fault).map_or(expr, Expr::Const);
    Folded { expr, range, can_fault }
}

fn divides(op: BinaryOp) -> bool {
    matches!(op, BinaryOp::Div | BinaryOp::Rem)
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

/// Adds conditions such that `expr` faults exactly when one of them holds without a fault.
pub fn collect_faults(expr: &Expr, faults: &mut Vec<Expr>) {
    match expr {
        Expr::Const(_) | Expr::SelfIndex | Expr::Read(Location { index: None, .. }) => {}
        Expr::Read(Location { index: Some(index), .. }) => {
            collect_faults(&index.expr, faults);
            faults.extend(is_outside(&index.expr, Range::indices(index.len)));
        }
        Expr::Unary(_, operand) => collect_faults(operand, faults),
        Expr::Binary(op, left, right) => {
            collect_faults(left, faults);
            collect_faults(right, faults);
            faults.extend(divides(*op).then(|| is(right, 0)));
        }
    }
}
