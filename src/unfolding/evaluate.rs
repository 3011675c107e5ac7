//! Runs one instruction on concrete values, down every branch that it leaves open.
//!
//! Invariant: the endings are all that the instruction has, up to the values of dead locals and
//! those that [`Candidates`] leaves out.

use std::rc::Rc;

use fixedbitset::FixedBitSet;
use smallvec::{SmallVec, smallvec};

use super::{Candidates, Writes};
use crate::budget::{Budget, Stop};
use crate::program::{
    AtomicStatement, CellId, Expr, Instruction, Location, Process, Program, Scope, Undefined,
    Valuation, Value,
};
use crate::tso::Choices;

pub struct Evaluator<'a> {
    pub program: &'a Program,
    pub process: &'a Process,
    /// Of the process.
    pub id: usize,
    pub self_index: Value,
    pub candidates: Rc<Candidates>,
}

type Frames = SmallVec<[Frame; 1]>;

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
    pub fn new(locals: Vec<Value>) -> Frame {
        Frame { locals, writes: Writes::new(), choices: Choices::new() }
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
    /// The cell of a location whose index is local, or `None` if the index has no legal value.
    pub fn address(&self, location: &Location, locals: &[Value]) -> Option<CellId> {
        Operands { self_index: self.self_index, locals, writes: &[], memory: &|_| 0 }
            .cell(location)
            .ok()
    }

    pub fn run(
        &self,
        instruction: &Instruction,
        frame: Frame,
        memory: &dyn Fn(CellId) -> Value,
        live_after: &FixedBitSet,
        budget: &Budget,
    ) -> Result<impl Iterator<Item = Ending> + use<>, Stop> {
        let mut branching = Branching { evaluator: self, memory, budget, failure: None };
        let mut finished = Frames::new();
        match instruction {
            Instruction::Skip | Instruction::Fence | Instruction::Data(_) => finished.push(frame),
            // Any one value will do for a local that nobody reads.
            Instruction::Assign(Location { scope: Scope::Local, base, index: None }, None)
                if !live_after[*base] =>
            {
                finished.push(frame.choosing(self.process.locals[*base].range.first()));
            }
            Instruction::Assign(target, value) => {
                branching.assign(target, value.as_ref(), frame, &mut finished)?;
            }
            Instruction::Await(condition)
            | Instruction::Assume(condition)
            | Instruction::Assert(condition) => match branching.value(condition, &frame)? {
                Some(0) if matches!(instruction, Instruction::Assert(_)) => {
                    branching.failure = Some(frame.choices);
                }
                Some(0) | None => {}
                Some(_) => finished.push(frame),
            },
            Instruction::Atomic(body) => finished = branching.block(body, smallvec![frame])?,
        }
        let failed = branching.failure.map(Ending::Failed);
        Ok(finished.into_iter().map(Ending::Finished).chain(failed))
    }
}

/// Why an expression has no value.
enum Halt {
    Fault,
    Overflow,
}

impl From<Undefined> for Halt {
    fn from(cause: Undefined) -> Halt {
        if cause == Undefined::Overflow { Halt::Overflow } else { Halt::Fault }
    }
}

/// What an expression reads: the locals, and memory behind the instruction's own earlier writes.
struct Operands<'a> {
    self_index: Value,
    locals: &'a [Value],
    writes: &'a [(CellId, Value)],
    memory: &'a dyn Fn(CellId) -> Value,
}

impl Operands<'_> {
    fn cell(&mut self, location: &Location) -> Result<CellId, Halt> {
        let Some(index) = &location.index else { return Ok(location.base) };
        let offset = usize::try_from(index.expr.evaluate(self)?).ok();
        Ok(location.base + offset.filter(|&offset| offset < index.len).ok_or(Halt::Fault)?)
    }
}

impl Valuation for Operands<'_> {
    type Error = Halt;

    fn self_index(&self) -> Value {
        self.self_index
    }

    fn read(&mut self, location: &Location) -> Result<Value, Halt> {
        let cell = self.cell(location)?;
        if location.scope == Scope::Local {
            return Ok(self.locals[cell]);
        }
        let written = self.writes.iter().find(|write| write.0 == cell);
        Ok(written.map_or_else(|| (self.memory)(cell), |write| write.1))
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
    fn operands<'f>(&'f self, frame: &'f Frame) -> Operands<'f> {
        let Frame { locals, writes, .. } = frame;
        Operands { self_index: self.evaluator.self_index, locals, writes, memory: self.memory }
    }

    /// `None` on a fault, which it notes.
    fn checked<T>(&mut self, result: Result<T, Halt>, frame: &Frame) -> Result<Option<T>, Stop> {
        match result {
            Err(Halt::Overflow) => {
                return Err(Stop::GaveUp(
                    "a value is too large to compute: the limit is 2^126".into(),
                ));
            }
            Err(Halt::Fault) if self.evaluator.program.check_ranges => {
                self.failure = Some(frame.choices.clone());
            }
            _ => {}
        }
        Ok(result.ok())
    }

    fn value(&mut self, expr: &Expr, frame: &Frame) -> Result<Option<Value>, Stop> {
        let value = expr.evaluate(&mut self.operands(frame));
        self.checked(value, frame)
    }

    fn assign(
        &mut self,
        target: &Location,
        value: Option<&Expr>,
        frame: Frame,
        finished: &mut Frames,
    ) -> Result<(), Stop> {
        let cell = self.operands(&frame).cell(target);
        let Some(cell) = self.checked(cell, &frame)? else { return Ok(()) };
        let Evaluator { program, process, id, candidates, .. } = self.evaluator;
        let (owner, declared) = match target.scope {
            Scope::Local => (Some(*id), &process.locals[cell]),
            Scope::Shared => (None, &program.shared[cell]),
        };
        let range = declared.range;
        let Some(value) = value else {
            return candidates.of((owner, cell), declared).try_for_each(|value| {
                finished.push(frame.choosing(value).set(target.scope, cell, value));
                self.budget.check()
            });
        };
        let value = value.evaluate(&mut self.operands(&frame));
        let value =
            value.and_then(|value| range.contains(value).then_some(value).ok_or(Halt::Fault));
        if let Some(value) = self.checked(value, &frame)? {
            finished.push(frame.set(target.scope, cell, value));
        }
        Ok(())
    }

    fn block(&mut self, body: &[AtomicStatement], mut frames: Frames) -> Result<Frames, Stop> {
        for statement in body {
            for frame in std::mem::take(&mut frames) {
                match statement {
                    AtomicStatement::Assign(target, value) => {
                        self.assign(target, value.as_ref(), frame, &mut frames)?;
                    }
                    AtomicStatement::Await(condition) | AtomicStatement::Assume(condition) => {
                        if self.value(condition, &frame)?.is_some_and(|value| value != 0) {
                            frames.push(frame);
                        }
                    }
                    AtomicStatement::If(condition, then, otherwise) => {
                        if let Some(value) = self.value(condition, &frame)? {
                            let branch = if value != 0 { then } else { otherwise };
                            frames.extend(self.block(branch, smallvec![frame])?);
                        }
                    }
                    AtomicStatement::Either(branches) => {
                        self.budget.check()?;
                        for (choice, branch) in (0..).zip(branches) {
                            frames.extend(self.block(branch, smallvec![frame.choosing(choice)])?);
                        }
                    }
                }
            }
        }
        Ok(frames)
    }
}
