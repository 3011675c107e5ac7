//! The actions of a register machine: the paper's three instruction sets, and general ones.
//!
//! Invariant: an action blocks where it would leave a register's range or fault. The two registers
//! of a `Set` or `Compare` differ and have the same lowest value.

use super::expressions::{simplified, simplified_location};
use crate::data::DataOp;
use crate::program::{
    AtomicStatement, BinaryOp, Cell, CellId, Expr, Instruction, Location, UnaryOp, Value,
};

pub type Register = CellId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operand {
    Register(Register),
    Value(Value),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    Skip,
    Data(DataOp),
    /// The paper's `WRITE` of set I, which in set III is `SET` with a value.
    Write(Register, Value),
    /// The paper's `READ` of set I: it blocks unless the register holds the value.
    Read(Register, Value),
    /// Set II, like the next two.
    Inc(Register),
    Dec(Register),
    CheckZero(Register),
    /// Set III: the first register gets the value of the second.
    Set(Register, Register),
    /// Set III: it blocks unless the comparison holds. The paper has `CKE`, `CKL` and so on.
    Compare(BinaryOp, Register, Operand),
    /// In none of the sets, like the next three. Its locations are local, and stand for registers.
    Guard(Expr),
    Assign(Location, Expr),
    /// Assigns any value.
    Choose(Location),
    /// Guards and assignments that happen in one step, wholly or not at all.
    Block(Vec<AtomicStatement>),
}

impl Operand {
    pub fn expr(self) -> Expr {
        match self {
            Operand::Register(register) => Expr::local(register),
            Operand::Value(value) => Expr::Const(value),
        }
    }

    fn of(expr: &Expr) -> Option<Operand> {
        match *expr {
            Expr::Const(value) => Some(Operand::Value(value)),
            Expr::Read(Location { base, index: None, .. }) => Some(Operand::Register(base)),
            _ => None,
        }
    }
}

impl Action {
    pub const NEVER: Action = Action::Guard(Expr::Const(0));

    /// The simplest action that blocks unless `condition` holds.
    pub fn guard(condition: &Expr, registers: &[Cell]) -> Action {
        let condition = simplified(condition, registers, None);
        if let Expr::Const(value) = condition {
            return if value == 0 { Action::NEVER } else { Action::Skip };
        }
        let low = |register: Register| registers[register].range.low;
        match as_comparison(&condition) {
            Some((BinaryOp::Eq, r, Operand::Value(0))) if low(r) == 0 => Action::CheckZero(r),
            Some((BinaryOp::Eq, r, Operand::Value(value))) => Action::Read(r, value),
            Some((_, r, Operand::Register(other))) if other == r || low(other) != low(r) => {
                Action::Guard(condition)
            }
            Some((op, r, operand)) => Action::Compare(op, r, operand),
            None => Action::Guard(condition),
        }
    }

    /// The simplest action that assigns `value`, or any value for `None`.
    pub fn assign(target: &Location, value: Option<&Expr>, registers: &[Cell]) -> Action {
        let target = simplified_location(target, registers, None);
        let Some(value) = value else { return Action::Choose(target) };
        let (value, r) = (simplified(value, registers, None), target.base);
        let range = registers[r].range;
        let is_step = |op| value == Expr::binary(op, Expr::local(r), Expr::Const(1));
        match Operand::of(&value) {
            _ if target.index.is_some() => Action::Assign(target, value),
            Some(Operand::Value(value)) if range.contains(value) => Action::Write(r, value),
            Some(Operand::Value(_)) => Action::NEVER,
            Some(Operand::Register(other)) if other == r => Action::Skip,
            Some(Operand::Register(other)) if registers[other].range.low == range.low => {
                Action::Set(r, other)
            }
            _ if is_step(BinaryOp::Add) => Action::Inc(r),
            _ if is_step(BinaryOp::Sub) => Action::Dec(r),
            _ => Action::Assign(target, value),
        }
    }

    /// The one action that does all of `actions`. A data operation cannot be joined with others.
    pub fn sequence(actions: impl IntoIterator<Item = Action>) -> Action {
        let mut actions: Vec<_> = actions.into_iter().filter(|a| *a != Action::Skip).collect();
        match actions.len() {
            _ if actions.contains(&Action::NEVER) => Action::NEVER,
            0 | 1 => actions.pop().unwrap_or(Action::Skip),
            _ => Action::Block(actions.into_iter().flat_map(Action::into_statements).collect()),
        }
    }

    /// The simplest action that does `actions` if `condition` holds, and otherwise nothing. The
    /// condition must not fault where there is nothing to do.
    pub fn conditional(
        condition: &Expr,
        actions: impl IntoIterator<Item = Action>,
        registers: &[Cell],
    ) -> Action {
        match (simplified(condition, registers, None), Action::sequence(actions)) {
            (Expr::Const(0), _) | (_, Action::Skip) => Action::Skip,
            (Expr::Const(_), body) => body,
            (condition, body) => {
                Action::Block(vec![AtomicStatement::If(condition, body.into_statements(), vec![])])
            }
        }
    }

    fn into_statements(self) -> Vec<AtomicStatement> {
        if let Action::Block(body) = self {
            return body;
        }
        match self.instruction() {
            Instruction::Assign(target, value) => vec![AtomicStatement::Assign(target, value)],
            Instruction::Await(condition) | Instruction::Assume(condition) => {
                vec![AtomicStatement::Await(condition)]
            }
            _ => unreachable!("a block holds neither `skip` nor a data operation"),
        }
    }

    pub fn instruction(&self) -> Instruction {
        let assign = |r: Register, value| Instruction::Assign(Location::local(r), Some(value));
        let with = |op, r: Register, value| Expr::binary(op, Expr::local(r), Expr::Const(value));
        match *self {
            Action::Skip => Instruction::Skip,
            Action::Data(op) => Instruction::Data(op),
            Action::Write(r, value) => assign(r, Expr::Const(value)),
            Action::Read(r, value) => Instruction::Await(with(BinaryOp::Eq, r, value)),
            Action::Inc(r) => assign(r, with(BinaryOp::Add, r, 1)),
            Action::Dec(r) => assign(r, with(BinaryOp::Sub, r, 1)),
            Action::CheckZero(r) => Instruction::Await(with(BinaryOp::Eq, r, 0)),
            Action::Set(r, other) => assign(r, Expr::local(other)),
            Action::Compare(op, r, operand) => {
                Instruction::Await(Expr::binary(op, Expr::local(r), operand.expr()))
            }
            Action::Guard(ref condition) => Instruction::Await(condition.clone()),
            Action::Assign(ref target, ref value) => {
                Instruction::Assign(target.clone(), Some(value.clone()))
            }
            Action::Choose(ref target) => Instruction::Assign(target.clone(), None),
            Action::Block(ref body) => Instruction::Atomic(body.clone()),
        }
    }
}

/// The condition as a comparison that has a register on the left.
fn as_comparison(condition: &Expr) -> Option<(BinaryOp, Register, Operand)> {
    use BinaryOp::{Eq, Ge, Gt, Le, Lt, Ne};
    // Each comparison, its negation, and its mirror image.
    const FORMS: [[BinaryOp; 3]; 6] =
        [[Eq, Ne, Eq], [Ne, Eq, Ne], [Lt, Ge, Gt], [Le, Gt, Ge], [Gt, Le, Lt], [Ge, Lt, Le]];
    let forms = |op: BinaryOp| FORMS.into_iter().find(|forms| forms[0] == op);
    match condition {
        Expr::Read(Location { base, index: None, .. }) => Some((Ne, *base, Operand::Value(0))),
        Expr::Unary(UnaryOp::Not, operand) => {
            let (op, register, operand) = as_comparison(operand)?;
            Some((forms(op)?[1], register, operand))
        }
        Expr::Binary(op, left, right) => {
            match (forms(*op)?, Operand::of(left)?, Operand::of(right)?) {
                ([op, ..], Operand::Register(r), other)
                | ([.., op], other, Operand::Register(r)) => Some((op, r, other)),
                _ => None,
            }
        }
        _ => None,
    }
}
