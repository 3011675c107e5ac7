//! Removes pointers, which `.tso` cannot express: indices that range over something other than one
//! declared array, as in `.rmm` files. An instruction becomes one case per value of the index.
//!
//! Each case tests the index in a step of its own. That adds no behaviour, because the instruction
//! mentions shared memory at most once, or stays inside `atomic`.

use super::code::Code;
use crate::budget::{Budget, Stop};
use crate::frontend::limits;
use crate::program::{
    AtomicStatement, BinaryOp, Edge, Expr, Index, Instruction, Location, Process, Value,
};

pub fn expanded(
    process: &Process,
    code: Code,
    check_ranges: bool,
    budget: &Budget,
) -> Result<Process, Stop> {
    let mut expansion = Expansion { code, check_ranges, cases: 0, budget };
    let mut result = process.clone();
    let mut pending = std::mem::take(&mut result.edges);
    pending.reverse();
    while let Some(Edge { from, to, instruction, origin }) = pending.pop() {
        if let Instruction::Atomic(body) = &instruction {
            result.add_edge(from, to, Instruction::Atomic(expansion.block(body)?), origin);
        } else if let Some(cases) = expansion.cases(&instruction)? {
            for (guard, instruction) in cases {
                let from = result.append(from, Instruction::Await(guard), origin.clone());
                pending.push(Edge { from, to, instruction, origin: origin.clone() });
            }
        } else {
            result.add_edge(from, to, instruction, origin);
        }
    }
    Ok(result)
}

struct Expansion<'a> {
    code: Code<'a>,
    check_ranges: bool,
    cases: u64,
    budget: &'a Budget,
}

impl Expansion<'_> {
    /// The cases of the innermost pointer, each with its condition; `None` if there is no pointer.
    fn cases(
        &mut self,
        instruction: &Instruction,
    ) -> Result<Option<Vec<(Expr, Instruction)>>, Stop> {
        let mut pointer = None;
        instruction.for_each_location(&mut |location, _| {
            if self.code.scope(location).array(location).is_none() {
                pointer = pointer.or(location.index.as_ref().map(|index| (location, index)));
            }
        });
        let Some((pointer, Index { expr: index, len })) = pointer else { return Ok(None) };
        self.budget.check()?;
        self.cases += *len as u64;
        if self.cases > limits::EXPANSION.most {
            let most = limits::EXPANSION.most;
            return Err(Stop::GaveUp(format!("the pointers expand to over {most} cases")));
        }
        let compare =
            |op, value: usize| Expr::binary(op, *index.clone(), Expr::Const(value as Value));
        let case = |offset| {
            let cell = Location { base: pointer.base + offset, index: None, ..*pointer };
            (compare(BinaryOp::Eq, offset), Replacement { pointer, cell }.instruction(instruction))
        };
        // An index out of range must still fault. `await 0 / (index >= 0)` divides by zero exactly
        // then, and otherwise blocks.
        let fault_unless =
            |holds| (Expr::binary(BinaryOp::Div, Expr::Const(0), holds), Instruction::Skip);
        let faults = [compare(BinaryOp::Ge, 0), compare(BinaryOp::Lt, *len)].map(fault_unless);
        Ok(Some(
            (0..*len).map(case).chain(faults.into_iter().filter(|_| self.check_ranges)).collect(),
        ))
    }

    fn block(&mut self, body: &[AtomicStatement]) -> Result<Vec<AtomicStatement>, Stop> {
        body.iter().map(|statement| self.statement(statement)).collect()
    }

    fn statement(&mut self, statement: &AtomicStatement) -> Result<AtomicStatement, Stop> {
        use AtomicStatement::{Assign, Assume, Await, Either, If};
        // Split on the pointers of the statement's own expressions, then rebuild it in each case.
        let head = match statement {
            Assign(target, value) => Instruction::Assign(target.clone(), value.clone()),
            Await(condition) | If(condition, ..) => Instruction::Await(condition.clone()),
            Assume(condition) => Instruction::Assume(condition.clone()),
            Either(branches) => {
                return branches
                    .iter()
                    .map(|b| self.block(b))
                    .collect::<Result<_, _>>()
                    .map(Either);
            }
        };
        let Some(cases) = self.cases(&head)? else {
            let If(condition, then, otherwise) = statement else { return Ok(statement.clone()) };
            return Ok(If(condition.clone(), self.block(then)?, self.block(otherwise)?));
        };
        let branches = cases.into_iter().map(|(guard, head)| {
            let case = match (head, statement) {
                (Instruction::Assign(target, value), _) => Assign(target, value),
                (Instruction::Await(condition), If(_, then, otherwise)) => {
                    If(condition, then.clone(), otherwise.clone())
                }
                (Instruction::Await(condition), _) => Await(condition),
                (Instruction::Assume(condition), _) => Assume(condition),
                _ => return Ok(vec![Await(guard)]),
            };
            Ok(vec![Await(guard), self.statement(&case)?])
        });
        branches.collect::<Result<_, _>>().map(Either)
    }
}

/// Rewrites an instruction for the case that `pointer` stands for `cell`.
struct Replacement<'a> {
    pointer: &'a Location,
    cell: Location,
}

impl Replacement<'_> {
    fn instruction(&self, instruction: &Instruction) -> Instruction {
        match instruction {
            Instruction::Assign(target, value) => {
                Instruction::Assign(self.location(target), value.as_ref().map(|e| self.expr(e)))
            }
            Instruction::Await(condition) => Instruction::Await(self.expr(condition)),
            Instruction::Assume(condition) => Instruction::Assume(self.expr(condition)),
            Instruction::Assert(condition) => Instruction::Assert(self.expr(condition)),
            other => other.clone(),
        }
    }

    fn location(&self, location: &Location) -> Location {
        if location == self.pointer {
            return self.cell.clone();
        }
        let replaced =
            |index: &Index| Index { expr: self.expr(&index.expr).into(), len: index.len };
        Location { index: location.index.as_ref().map(replaced), ..*location }
    }

    fn expr(&self, expr: &Expr) -> Expr {
        match expr {
            Expr::Const(_) | Expr::SelfIndex | Expr::Count(_) => expr.clone(),
            Expr::Read(location) => Expr::Read(self.location(location)),
            Expr::Unary(op, operand) => Expr::unary(*op, self.expr(operand)),
            Expr::Binary(op, left, right) => Expr::binary(*op, self.expr(left), self.expr(right)),
        }
    }
}
