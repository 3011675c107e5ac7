//! Runs one instruction on concrete values, down every branch that it leaves open.
//!
//! Invariant: the endings are all that the instruction has, up to the values of dead locals.

use fixedbitset::FixedBitSet;

use super::Writes;
use crate::budget::{Budget, Stop};
use crate::program::{
    AtomicStatement, CellId, Expr, Instruction, Location, Process, Program, Range, Scope, Value,
};
use crate::tso::Choices;

pub struct Evaluator<'a> {
    pub program: &'a Program,
    pub process: &'a Process,
    pub self_index: Value,
}

/// One branch of an instruction in progress.
#[derive(Clone)]
pub struct Frame {
    pub locals: Vec<Value>,
    pub writes: Writes,
    pub choices: Choices,
}

pub enum Ending {
    Finished(Frame),
    Failed(Choices),
}

impl Frame {
    pub fn new(locals: &[Value]) -> Frame {
        Frame { locals: locals.to_vec(), writes: Writes::new(), choices: Choices::new() }
    }

    fn set(mut self, scope: Scope, cell: CellId, value: Value) -> Frame {
        match scope {
            Scope::Local => self.locals[cell] = value,
            Scope::Shared => {
                self.writes.retain(|write| write.0 != cell);
                self.writes.push((cell, value));
            }
        }
        self
    }

    fn choosing(&self, choice: Value) -> Frame {
        let mut frame = self.clone();
        frame.choices.push(choice);
        frame
    }
}

impl Evaluator<'_> {
    /// The cell of a location whose index is local, or `None` on a fault.
    pub fn address(&self, location: &Location, locals: &[Value]) -> Option<CellId> {
        self.cell(location, locals, &|_| 0)
    }

    pub fn run(
        &self,
        instruction: &Instruction,
        frame: Frame,
        memory: &dyn Fn(CellId) -> Value,
        live_after: &FixedBitSet,
        budget: &Budget,
    ) -> Result<Vec<Ending>, Stop> {
        let mut branching = Branching { evaluator: self, memory, budget, failure: None };
        let mut finished = vec![];
        match instruction {
            Instruction::Skip | Instruction::Fence | Instruction::Data(_) => finished.push(frame),
            // Any one value will do for a local that nobody reads.
            Instruction::Assign(Location { scope: Scope::Local, base, index: None }, None)
                if !live_after[*base] =>
            {
                finished.push(frame.choosing(self.process.locals[*base].range.low));
            }
            Instruction::Assign(target, value) => {
                branching.assign(target, value.as_ref(), frame, &mut finished)?;
            }
            Instruction::Await(condition) | Instruction::Assert(condition) => {
                match branching.value(condition, &frame) {
                    Some(0) if matches!(instruction, Instruction::Assert(_)) => {
                        branching.failure = Some(frame.choices);
                    }
                    Some(0) | None => {}
                    Some(_) => finished.push(frame),
                }
            }
            Instruction::Atomic(body) => finished = branching.block(body, vec![frame])?,
        }
        let failed = branching.failure.map(Ending::Failed);
        Ok(finished.into_iter().map(Ending::Finished).chain(failed).collect())
    }

    fn cell(
        &self,
        location: &Location,
        locals: &[Value],
        load: &dyn Fn(CellId) -> Value,
    ) -> Option<CellId> {
        let Some(index) = &location.index else { return Some(location.base) };
        let offset = usize::try_from(self.value(&index.expr, locals, load)?).ok()?;
        (offset < index.len).then(|| location.base + offset)
    }

    fn value(
        &self,
        expr: &Expr,
        locals: &[Value],
        load: &dyn Fn(CellId) -> Value,
    ) -> Option<Value> {
        match expr {
            Expr::Const(value) => Some(*value),
            Expr::SelfIndex => Some(self.self_index),
            Expr::Read(location) => {
                let cell = self.cell(location, locals, load)?;
                Some(if location.scope == Scope::Local { locals[cell] } else { load(cell) })
            }
            Expr::Unary(op, operand) => Some(op.apply(self.value(operand, locals, load)?)),
            Expr::Binary(op, left, right) => {
                op.apply(self.value(left, locals, load)?, self.value(right, locals, load)?)
            }
        }
    }
}

struct Branching<'a> {
    evaluator: &'a Evaluator<'a>,
    memory: &'a dyn Fn(CellId) -> Value,
    budget: &'a Budget,
    /// The choices of one branch that fails, if any does.
    failure: Option<Choices>,
}

impl Branching<'_> {
    fn load(&self, frame: &Frame, cell: CellId) -> Value {
        let written = frame.writes.iter().find(|write| write.0 == cell);
        written.map_or_else(|| (self.memory)(cell), |write| write.1)
    }

    /// Notes the fault if `result` is `None`.
    fn checked<T>(&mut self, result: Option<T>, frame: &Frame) -> Option<T> {
        if result.is_none() && self.evaluator.program.check_ranges {
            self.failure = Some(frame.choices.clone());
        }
        result
    }

    fn value(&mut self, expr: &Expr, frame: &Frame) -> Option<Value> {
        let value = self.evaluator.value(expr, &frame.locals, &|cell| self.load(frame, cell));
        self.checked(value, frame)
    }

    fn assign(
        &mut self,
        target: &Location,
        value: Option<&Expr>,
        frame: Frame,
        finished: &mut Vec<Frame>,
    ) -> Result<(), Stop> {
        let cell = self.evaluator.cell(target, &frame.locals, &|cell| self.load(&frame, cell));
        let Some(cell) = self.checked(cell, &frame) else { return Ok(()) };
        let range: Range = match target.scope {
            Scope::Local => self.evaluator.process.locals[cell].range,
            Scope::Shared => self.evaluator.program.shared[cell].range,
        };
        let Some(value) = value else {
            return range.values().try_for_each(|value| {
                finished.push(frame.choosing(value).set(target.scope, cell, value));
                self.budget.check()
            });
        };
        let value = self.value(value, &frame).filter(|&value| range.contains(value));
        if let Some(value) = self.checked(value, &frame) {
            finished.push(frame.set(target.scope, cell, value));
        }
        Ok(())
    }

    fn block(
        &mut self,
        body: &[AtomicStatement],
        mut frames: Vec<Frame>,
    ) -> Result<Vec<Frame>, Stop> {
        for statement in body {
            for frame in std::mem::take(&mut frames) {
                match statement {
                    AtomicStatement::Assign(target, value) => {
                        self.assign(target, value.as_ref(), frame, &mut frames)?;
                    }
                    AtomicStatement::Await(condition) => {
                        if self.value(condition, &frame).is_some_and(|value| value != 0) {
                            frames.push(frame);
                        }
                    }
                    AtomicStatement::If(condition, then, otherwise) => {
                        if let Some(value) = self.value(condition, &frame) {
                            let branch = if value != 0 { then } else { otherwise };
                            frames.extend(self.block(branch, vec![frame])?);
                        }
                    }
                    AtomicStatement::Either(branches) => {
                        self.budget.check()?;
                        for (choice, branch) in (0..).zip(branches) {
                            frames.extend(self.block(branch, vec![frame.choosing(choice)])?);
                        }
                    }
                }
            }
        }
        Ok(frames)
    }
}
