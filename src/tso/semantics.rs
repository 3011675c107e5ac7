//! Configurations of a program under TSO, and the effect of one step.
//!
//! Invariant: a step that is refused leaves the configuration as it was.

use std::fmt;

use super::buffer::StoreBuffer;
use super::{Action, Step, ThreadStart};
use crate::data::{DataOp, DataValue};
use crate::program::{
    AtomicStatement, CellId, Expr, Instruction, Location, Program, Range, Scope, StateId, Target,
    Undefined, Valuation, Value,
};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Configuration {
    pub memory: Vec<Value>,
    pub threads: Vec<Thread>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Thread {
    pub process: usize,
    pub self_index: usize,
    pub state: StateId,
    pub locals: Vec<Value>,
    pub buffer: StoreBuffer,
    pub data: Option<DataValue>,
    pub failure: Option<Failure>,
}

/// How a single thread goes wrong. All but `Assertion` are faults.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Failure {
    Assertion,
    ValueOutOfRange(Value),
    IndexOutOfRange(Value),
    DivisionByZero,
    NegativeShift,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Failure::Assertion => write!(f, "the assertion fails"),
            Failure::ValueOutOfRange(value) => write!(f, "the value {value} is out of range"),
            Failure::IndexOutOfRange(index) => write!(f, "the index {index} is out of range"),
            Failure::DivisionByZero => write!(f, "the divisor is zero"),
            Failure::NegativeShift => write!(f, "the shift is negative"),
        }
    }
}

/// What a step did.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Effect {
    Local,
    Load {
        cell: CellId,
        value: Value,
        from_buffer: bool,
    },
    Store {
        cell: CellId,
        value: Value,
    },
    Flush {
        cell: CellId,
        value: Value,
    },
    Fence,
    /// The values found in memory, and the values left there.
    Atomic {
        reads: Vec<(CellId, Value)>,
        writes: Vec<(CellId, Value)>,
    },
    Data(DataOp),
}

impl Effect {
    /// What the step writes to memory itself, as opposed to a buffer.
    pub fn memory_writes(&self) -> impl Iterator<Item = (CellId, Value)> {
        let (flushed, atomic) = match *self {
            Effect::Flush { cell, value } => (Some((cell, value)), &[][..]),
            Effect::Atomic { ref writes, .. } => (None, &writes[..]),
            _ => (None, &[][..]),
        };
        flushed.into_iter().chain(atomic.iter().copied())
    }

    /// The cells that the step reads from memory itself.
    pub fn memory_reads(&self) -> impl Iterator<Item = CellId> {
        let (loaded, atomic) = match *self {
            Effect::Load { cell, from_buffer: false, .. } => (Some(cell), &[][..]),
            Effect::Atomic { ref reads, .. } => (None, &reads[..]),
            _ => (None, &[][..]),
        };
        loaded.into_iter().chain(atomic.iter().map(|read| read.0))
    }
}

/// Why a step did not happen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Blocked,
    /// It blocks at a false assumption or at a fault, where a thread does not wait.
    CutOff,
    /// The step needs one more choice, from this range.
    Undecided(Range),
    /// The program can take the step, but a value in it is too large to compute.
    Overflow,
}

enum Abort {
    Refused(Refusal),
    Failed(Failure),
}

const BLOCKED: Abort = Abort::Refused(Refusal::Blocked);
const CUT_OFF: Abort = Abort::Refused(Refusal::CutOff);

impl From<Undefined> for Abort {
    fn from(cause: Undefined) -> Abort {
        match cause {
            Undefined::DivisionByZero => Abort::Failed(Failure::DivisionByZero),
            Undefined::NegativeShift => Abort::Failed(Failure::NegativeShift),
            Undefined::Overflow => Abort::Refused(Refusal::Overflow),
        }
    }
}

impl Configuration {
    pub fn initial(program: &Program, memory: &[Value], starts: &[ThreadStart]) -> Configuration {
        let mut counts = vec![0; program.processes.len()];
        let threads = starts.iter().map(|start| {
            let process = &program.processes[start.process];
            counts[start.process] += 1;
            Thread {
                process: start.process,
                self_index: counts[start.process] - 1,
                state: process.start,
                locals: start.locals.clone(),
                buffer: StoreBuffer::default(),
                data: process.data.as_ref().map(|data| data.initial()),
                failure: None,
            }
        });
        Configuration { memory: memory.to_vec(), threads: threads.collect() }
    }

    pub fn step(&mut self, program: &Program, step: &Step) -> Result<Effect, Refusal> {
        let thread = self.threads.get_mut(step.thread).ok_or(Refusal::Blocked)?;
        let Action::Edge(edge, choices) = &step.action else {
            let (cell, value) = thread.buffer.pop_oldest().ok_or(Refusal::Blocked)?;
            self.memory[cell] = value;
            return Ok(Effect::Flush { cell, value });
        };
        let process = &program.processes[thread.process];
        let edge = process.edges.get(*edge).ok_or(Refusal::Blocked)?;
        let needs_empty_buffer =
            matches!(edge.instruction, Instruction::Fence | Instruction::Atomic(_));
        if edge.from != thread.state
            || thread.failure.is_some()
            || (needs_empty_buffer && !thread.buffer.is_empty())
        {
            return Err(Refusal::Blocked);
        }
        if let Instruction::Data(op) = edge.instruction {
            let (data, value) = process.data.as_ref().zip(thread.data.as_mut()).expect("has data");
            if !data.apply(value, op) {
                return Err(Refusal::Blocked);
            }
        }

        let mut execution = Execution::new(program, &self.memory, thread, choices);
        let result = execution.instruction(&edge.instruction);
        let Execution { locals, reads, mut writes, .. } = execution;
        match result {
            Ok(()) => (thread.state, thread.locals) = (edge.to, locals),
            Err(Abort::Failed(failure))
                if failure == Failure::Assertion || program.check_ranges =>
            {
                thread.failure = Some(failure);
                writes.clear();
            }
            Err(Abort::Failed(_)) => return Err(Refusal::CutOff),
            Err(Abort::Refused(refusal)) => return Err(refusal),
        }

        Ok(match (&edge.instruction, reads.first(), writes.first()) {
            (Instruction::Fence, ..) => Effect::Fence,
            (Instruction::Data(op), ..) => Effect::Data(*op),
            (Instruction::Atomic(_), ..) => {
                writes.iter().for_each(|&(cell, value)| self.memory[cell] = value);
                Effect::Atomic { reads, writes }
            }
            (_, Some(&(cell, value)), _) => {
                let from_buffer = thread.buffer.newest(cell).is_some();
                Effect::Load { cell, value, from_buffer }
            }
            (_, _, Some(&(cell, value))) => {
                thread.buffer.push(cell, value);
                Effect::Store { cell, value }
            }
            _ => Effect::Local,
        })
    }

    /// Distinct threads that stand at the places of `target`, if it is met apart from being at rest.
    pub fn threads_meeting(&self, program: &Program, target: &Target) -> Option<Vec<usize>> {
        let mut place_of = vec![None; self.threads.len()];
        for place in 0..target.places.len() {
            if !self.assign_thread(
                target,
                place,
                &mut place_of,
                &mut vec![false; self.threads.len()],
            ) {
                return None;
            }
        }
        let memory_holds = target.memory.as_ref().is_none_or(|condition| {
            self.threads.iter().all(|thread| thread.buffer.is_empty())
                && self.threads.first().is_some_and(|thread| self.holds(program, thread, condition))
        });
        let placed = (0..self.threads.len()).filter(|&thread| place_of[thread].is_some());
        memory_holds.then(|| placed.collect())
    }

    /// Finds a thread for `place`, moving others to make room (an augmenting path).
    fn assign_thread(
        &self,
        target: &Target,
        place: usize,
        place_of: &mut [Option<usize>],
        tried: &mut [bool],
    ) -> bool {
        let wanted = &target.places[place];
        for (id, thread) in self.threads.iter().enumerate() {
            if thread.process == wanted.process
                && wanted.states.contains(&thread.state)
                && !std::mem::replace(&mut tried[id], true)
                && place_of[id]
                    .is_none_or(|other| self.assign_thread(target, other, place_of, tried))
            {
                place_of[id] = Some(place);
                return true;
            }
        }
        false
    }

    fn holds(&self, program: &Program, thread: &Thread, condition: &Expr) -> bool {
        let mut execution = Execution::new(program, &self.memory, thread, &[]);
        matches!(execution.value(condition), Ok(value) if value != 0)
    }

    /// The shared cells that `step` reads and then those that it writes, whether or not it can be taken.
    pub fn cells_touched(&self, program: &Program, step: &Step) -> [Vec<CellId>; 2] {
        let Action::Edge(edge, choices) = &step.action else { return Default::default() };
        let thread = &self.threads[step.thread];
        let mut execution = Execution::new(program, &self.memory, thread, choices);
        let _ = execution.instruction(&program.processes[thread.process].edges[*edge].instruction);
        [execution.reads, execution.writes].map(|cells| cells.iter().map(|pair| pair.0).collect())
    }
}

/// One instruction in progress. It works on copies, so that it happens wholly or not at all.
struct Execution<'a> {
    program: &'a Program,
    memory: &'a [Value],
    thread: &'a Thread,
    locals: Vec<Value>,
    choices: std::slice::Iter<'a, Value>,
    reads: Vec<(CellId, Value)>,
    writes: Vec<(CellId, Value)>,
}

impl<'a> Execution<'a> {
    fn new(
        program: &'a Program,
        memory: &'a [Value],
        thread: &'a Thread,
        choices: &'a [Value],
    ) -> Self {
        let (locals, choices) = (thread.locals.clone(), choices.iter());
        Execution { program, memory, thread, locals, choices, reads: vec![], writes: vec![] }
    }

    fn instruction(&mut self, instruction: &Instruction) -> Result<(), Abort> {
        match instruction {
            Instruction::Skip | Instruction::Fence | Instruction::Data(_) => Ok(()),
            Instruction::Assign(target, value) => self.assign(target, value.as_ref()),
            Instruction::Await(condition) => self.require(condition, BLOCKED),
            Instruction::Assume(condition) => self.require(condition, CUT_OFF),
            Instruction::Assert(condition) => {
                self.require(condition, Abort::Failed(Failure::Assertion))
            }
            Instruction::Atomic(body) => self.block(body),
        }
    }

    fn block(&mut self, body: &[AtomicStatement]) -> Result<(), Abort> {
        body.iter().try_for_each(|statement| match statement {
            AtomicStatement::Assign(target, value) => self.assign(target, value.as_ref()),
            AtomicStatement::Await(condition) => self.require(condition, BLOCKED),
            AtomicStatement::Assume(condition) => self.require(condition, CUT_OFF),
            AtomicStatement::If(condition, then, otherwise) => {
                let branch = if self.value(condition)? != 0 { then } else { otherwise };
                self.block(branch)
            }
            AtomicStatement::Either(branches) => {
                let branch = self.choose(Range::indices(branches.len()))?;
                self.block(&branches[branch as usize])
            }
        })
    }

    fn require(&mut self, condition: &Expr, otherwise: Abort) -> Result<(), Abort> {
        if self.value(condition)? != 0 { Ok(()) } else { Err(otherwise) }
    }

    fn choose(&mut self, range: Range) -> Result<Value, Abort> {
        match self.choices.next() {
            Some(&choice) if range.contains(choice) => Ok(choice),
            Some(_) => Err(BLOCKED),
            None => Err(Abort::Refused(Refusal::Undecided(range))),
        }
    }

    fn assign(&mut self, target: &Location, value: Option<&Expr>) -> Result<(), Abort> {
        let cell = self.cell(target)?;
        let range = match target.scope {
            Scope::Local => self.program.processes[self.thread.process].locals[cell].range,
            Scope::Shared => self.program.shared[cell].range,
        };
        let value = match value {
            Some(expr) => self.value(expr)?,
            None => self.choose(range)?,
        };
        if !range.contains(value) {
            return Err(Abort::Failed(Failure::ValueOutOfRange(value)));
        }
        match target.scope {
            Scope::Local => self.locals[cell] = value,
            Scope::Shared => {
                self.writes.retain(|write| write.0 != cell);
                self.writes.push((cell, value));
            }
        }
        Ok(())
    }

    fn cell(&mut self, location: &Location) -> Result<CellId, Abort> {
        let Some(index) = &location.index else { return Ok(location.base) };
        match self.value(&index.expr)? {
            offset if (0..index.len as Value).contains(&offset) => {
                Ok(location.base + offset as usize)
            }
            offset => Err(Abort::Failed(Failure::IndexOutOfRange(offset))),
        }
    }

    fn value(&mut self, expr: &Expr) -> Result<Value, Abort> {
        expr.evaluate(self)
    }

    fn load(&mut self, cell: CellId) -> Value {
        if let Some(write) = self.writes.iter().find(|write| write.0 == cell) {
            return write.1;
        }
        let value = self.thread.buffer.newest(cell).unwrap_or(self.memory[cell]);
        if !self.reads.contains(&(cell, value)) {
            self.reads.push((cell, value));
        }
        value
    }
}

impl Valuation for Execution<'_> {
    type Error = Abort;

    fn self_index(&self) -> Value {
        self.thread.self_index as Value
    }

    fn read(&mut self, location: &Location) -> Result<Value, Abort> {
        let cell = self.cell(location)?;
        Ok(if location.scope == Scope::Local { self.locals[cell] } else { self.load(cell) })
    }
}
