//! The text of instructions and expressions.
//!
//! Invariant: every index ranges over a declared array; [`super::pointers`] has removed the others.

use itertools::Itertools;

use super::names::{Declarations, word_name};
use crate::data::DataType;
use crate::program::{AtomicStatement, Expr, Instruction, Location, NO_THREAD, Scope, UnaryOp};

/// The declarations that one process can refer to.
#[derive(Clone, Copy)]
pub struct Code<'a> {
    pub shared: &'a Declarations,
    pub locals: &'a Declarations,
    pub data: Option<&'a DataType>,
    pub processes: &'a [String],
    /// Whether the process is `[*]`.
    pub has_any_count: bool,
}

/// A precedence above that of every binary operator.
const OPERAND: u8 = u8::MAX;

impl<'a> Code<'a> {
    pub fn scope(self, location: &Location) -> &'a Declarations {
        if location.scope == Scope::Shared { self.shared } else { self.locals }
    }

    pub fn statement(self, instruction: &Instruction) -> String {
        match instruction {
            Instruction::Skip => "skip;".into(),
            Instruction::Fence => "fence;".into(),
            Instruction::Assign(target, value) => self.assignment(target, value),
            Instruction::Await(condition) => format!("await {};", self.expr(condition, 0)),
            Instruction::Assume(condition) => format!("assume {};", self.expr(condition, 0)),
            Instruction::Assert(condition) => format!("assert {};", self.expr(condition, 0)),
            Instruction::Atomic(body) => format!("atomic {}", self.block(body)),
            Instruction::Data(op) => self.data.expect("an operation has a type").spell(*op) + ";",
        }
    }

    pub fn condition(self, condition: &Expr) -> String {
        self.expr(condition, 0)
    }

    fn assignment(self, target: &Location, value: &Option<Expr>) -> String {
        let is_thread = self.scope(target).holds_threads(target);
        let value = value.as_ref().map_or("*".into(), |value| self.operand(value, 0, is_thread));
        format!("{} := {value};", self.location(target))
    }

    fn block(self, body: &[AtomicStatement]) -> String {
        let statements = body.iter().map(|statement| match statement {
            AtomicStatement::Assign(target, value) => self.assignment(target, value),
            AtomicStatement::Await(condition) => format!("await {};", self.expr(condition, 0)),
            AtomicStatement::Assume(condition) => format!("assume {};", self.expr(condition, 0)),
            AtomicStatement::If(condition, then, otherwise) => {
                let first = format!("if {} {}", self.expr(condition, 0), self.block(then));
                if otherwise.is_empty() { first } else { first + " else " + &self.block(otherwise) }
            }
            AtomicStatement::Either(branches) if branches.is_empty() => "await false;".into(),
            AtomicStatement::Either(branches) => {
                format!("either {}", branches.iter().map(|branch| self.block(branch)).join(" or "))
            }
        });
        format!("{{ {}}}", statements.map(|statement| statement + " ").join(""))
    }

    fn location(self, location: &Location) -> String {
        let Some(index) = &location.index else { return self.scope(location).cell(location.base) };
        let array = self.scope(location).array(location).expect("pointers are expanded");
        let is_thread = self.scope(location).is_indexed_by_threads(location);
        format!("{array}[{}]", self.operand(&index.expr, 0, is_thread))
    }

    /// Whether `expr` is a thread of a `[*]` process.
    fn is_thread(self, expr: &Expr) -> bool {
        match expr {
            Expr::SelfIndex => self.has_any_count,
            Expr::Read(location) => self.scope(location).holds_threads(location),
            _ => false,
        }
    }

    /// Where such a thread is wanted, the only constant is `none`.
    fn operand(self, expr: &Expr, least: u8, wants_thread: bool) -> String {
        match expr {
            Expr::Const(NO_THREAD) if wants_thread => "none".into(),
            _ => self.expr(expr, least),
        }
    }

    /// In parentheses unless it binds at least as tightly as `least`.
    fn expr(self, expr: &Expr, least: u8) -> String {
        match expr {
            Expr::Const(value) => value.to_string(),
            Expr::SelfIndex => "self".into(),
            Expr::Count(process) => format!("count({})", self.processes[*process]),
            Expr::Read(location) => self.location(location),
            Expr::Unary(UnaryOp::Not, operand) => format!("!{}", self.expr(operand, OPERAND)),
            Expr::Unary(UnaryOp::Negate, operand) => format!("-{}", self.expr(operand, OPERAND)),
            Expr::Unary(UnaryOp::Complement, operand) => {
                format!("~{}", self.expr(operand, OPERAND))
            }
            Expr::Unary(UnaryOp::Wrap { bits, signed }, operand) => {
                format!("{}({})", word_name(*bits, *signed), self.expr(operand, 0))
            }
            Expr::Binary(op, left, right) => {
                let own = op.precedence();
                let of_threads = self.is_thread(left) || self.is_thread(right);
                let left = self.operand(left, own + u8::from(op.is_comparison()), of_threads);
                let text =
                    format!("{left} {} {}", op.symbol(), self.operand(right, own + 1, of_threads));
                if own < least { format!("({text})") } else { text }
            }
        }
    }
}
