//! Changing the expressions and the targets of an instruction in place.

use super::{AtomicStatement, CellId, Expr, Folded, Instruction, Location, Scope};

/// What an instruction evaluates or assigns. The index of a target is part of the target.
pub enum PartMut<'a> {
    Evaluated(&'a mut Expr),
    Assigned(&'a mut Location),
}

impl Instruction {
    pub fn rewrite(&mut self, visit: &mut impl FnMut(PartMut)) {
        match self {
            Instruction::Skip | Instruction::Fence | Instruction::Data(_) => {}
            Instruction::Assign(target, value) => assignment(target, value, visit),
            Instruction::Await(expr) | Instruction::Assume(expr) | Instruction::Assert(expr) => {
                visit(PartMut::Evaluated(expr))
            }
            Instruction::Atomic(body) => block(body, visit),
        }
    }

    /// Gives the cells of `scope` other numbers. It must not index any array.
    pub fn rename(&mut self, scope: Scope, new: &mut impl FnMut(CellId) -> CellId) {
        let mut renamed = |location: &Location| match location.scope == scope {
            true => Location { base: new(location.base), ..location.clone() },
            false => location.clone(),
        };
        self.rewrite(&mut |part| match part {
            PartMut::Assigned(target) => *target = renamed(target),
            PartMut::Evaluated(expr) => {
                *expr = expr.rebuilt(&mut |node| {
                    if let Folded::Read(location, _) = node {
                        Some(Expr::Read(renamed(location)))
                    } else {
                        None
                    }
                })
            }
        });
    }
}

fn assignment(target: &mut Location, value: &mut Option<Expr>, visit: &mut impl FnMut(PartMut)) {
    value.iter_mut().for_each(|value| visit(PartMut::Evaluated(value)));
    visit(PartMut::Assigned(target));
}

fn block(body: &mut [AtomicStatement], visit: &mut impl FnMut(PartMut)) {
    for statement in body {
        match statement {
            AtomicStatement::Assign(target, value) => assignment(target, value, visit),
            AtomicStatement::Await(condition) | AtomicStatement::Assume(condition) => {
                visit(PartMut::Evaluated(condition))
            }
            AtomicStatement::If(condition, then, otherwise) => {
                visit(PartMut::Evaluated(condition));
                [then, otherwise].into_iter().for_each(|branch| block(branch, visit));
            }
            AtomicStatement::Either(branches) => {
                branches.iter_mut().for_each(|branch| block(branch, visit))
            }
        }
    }
}

impl Expr {
    /// A copy, built bottom-up, with what `replace` gives in place of a node.
    pub fn rebuilt(&self, replace: &mut impl FnMut(&Folded<Expr>) -> Option<Expr>) -> Expr {
        self.fold(&mut |node| {
            replace(&node).unwrap_or_else(|| match node {
                Folded::Const(value) => Expr::Const(value),
                Folded::SelfIndex => Expr::SelfIndex,
                Folded::Count(process) => Expr::Count(process),
                Folded::Read(location, index) => Expr::Read(location.with_index(index)),
                Folded::Unary(op, operand) => Expr::unary(op, operand),
                Folded::Binary(op, left, right) => Expr::binary(op, left, right),
            })
        })
    }
}
