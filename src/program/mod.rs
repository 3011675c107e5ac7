//! Programs as every front end delivers them: one control automaton per process, over cells.
//!
//! Invariant, which front ends enforce and engines rely on: an instruction outside `atomic`
//! mentions shared memory at most once.
//!
//! Expressions are exact. A machine word is a cell with the word's range, and every wrap-around is
//! an explicit [`UnaryOp::Wrap`]. A program that can tell the threads of a `[*]` process apart is
//! *parametric*: see [`instance`].

mod components;
mod expr;
mod graph;
mod instance;
mod intervals;
mod liveness;
mod operators;
mod origin;
mod range;
mod rest;
mod rewrite;
mod transform;
mod width;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use components::{Components, finishing_order};
pub use expr::{Expr, Folded, Index, Location, Scope, Valuation};
pub use intervals::Intervals;
pub use liveness::live_before_block;
pub use operators::{BinaryOp, UnaryOp, Undefined};
pub use origin::{Call, Origin, OriginKind, Source, Trouble};
pub use range::Range;
pub use rewrite::PartMut;

use crate::data::{DataOp, DataType};

pub type Value = i128;
/// The value of a thread-valued cell that holds no thread.
pub const NO_THREAD: Value = -1;
/// An index into [`Program::shared`] or [`Process::locals`].
pub type CellId = usize;
/// A control state, below [`Process::states`].
pub type StateId = usize;
/// An index into [`Process::edges`].
pub type EdgeId = usize;

#[derive(Clone, Debug, Default)]
pub struct Program {
    pub shared: Vec<Cell>,
    pub processes: Vec<Process>,
    /// Reaching any one of these is a violation, and so is a failed `assert`.
    pub targets: Vec<Target>,
    /// Whether a fault (a value or index out of range, a division by zero, a negative shift) is a
    /// violation. Otherwise it blocks the thread.
    pub check_ranges: bool,
}

/// A variable, or one element of an array, which is named like `a[2]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cell {
    pub name: String,
    pub range: Range,
    /// `None` is any value of the range.
    pub initial: Option<Value>,
    /// It holds a thread of this process, or [`NO_THREAD`]. Under `[*]` its range is -1 to infinity,
    /// and `*` chooses among `none` and the threads that there are. The variable of a `for` loop has
    /// a range from 0 instead, and ends up one past the last thread.
    pub thread_of: Option<usize>,
    /// It is the template of an array with one element per thread of this `[*]` process. Every access
    /// has an index, which faults unless it is a thread, and whose `len` is 1.
    pub per_thread: Option<usize>,
    /// How runs show the values that are pointers.
    pub spellings: Option<Arc<BTreeMap<Value, String>>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Count {
    Any,
    Fixed(usize),
}

/// A role: the paper's process description.
#[derive(Clone, Debug)]
pub struct Process {
    pub name: String,
    pub count: Count,
    pub locals: Vec<Cell>,
    pub data: Option<DataType>,
    pub states: usize,
    pub start: StateId,
    pub edges: Vec<Edge>,
}

#[derive(Clone, Debug)]
pub struct Edge {
    pub from: StateId,
    pub to: StateId,
    pub instruction: Instruction,
    pub origin: Origin,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Instruction {
    Skip,
    /// `None` assigns any value of the cell's range.
    Assign(Location, Option<Expr>),
    Await(Expr),
    /// It blocks like `Await`, but a thread that can find it false never rests.
    Assume(Expr),
    Assert(Expr),
    Fence,
    Atomic(Vec<AtomicStatement>),
    Data(DataOp),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum AtomicStatement {
    Assign(Location, Option<Expr>),
    Await(Expr),
    Assume(Expr),
    If(Expr, Vec<AtomicStatement>, Vec<AtomicStatement>),
    Either(Vec<Vec<AtomicStatement>>),
}

/// One `forbid`: distinct threads stand at all the places at once.
#[derive(Clone, Debug)]
pub struct Target {
    pub places: Vec<Place>,
    /// A condition on final memory, as litmus tests and `at rest if` have: it holds when every buffer
    /// is empty and the expression, which mentions only shared cells and cannot fault, is true.
    pub memory: Option<Expr>,
    /// Every buffer must also be empty, and every thread must rest: see [`rest`].
    pub at_rest: bool,
    pub line: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    pub process: usize,
    pub label: String,
    /// A label in a procedure stands for one state per inlined copy.
    pub states: Vec<StateId>,
}

impl Cell {
    pub fn is_int(&self) -> bool {
        !self.range.is_bounded() && self.thread_of.is_none()
    }

    /// A cell that holds a number.
    pub fn new(name: impl Into<String>, range: Range, initial: Option<Value>) -> Cell {
        Cell {
            name: name.into(),
            range,
            initial,
            thread_of: None,
            per_thread: None,
            spellings: None,
        }
    }

    /// `value` as runs show it.
    pub fn spell(&self, value: Value) -> String {
        match self.spellings.as_ref().and_then(|spellings| spellings.get(&value)) {
            Some(spelling) => spelling.clone(),
            None if self.thread_of.is_some() && value == NO_THREAD => "none".into(),
            None => value.to_string(),
        }
    }

    /// The values that the cell may start with.
    pub fn initial_range(&self) -> Range {
        self.initial.map_or(self.range, Range::only)
    }
}

impl Program {
    pub fn has_data(&self) -> bool {
        self.processes.iter().any(|process| process.data.is_some())
    }

    /// The shared cells, and then the locals of each process.
    pub fn cells(&self) -> impl Iterator<Item = &Cell> {
        self.shared.iter().chain(self.processes.iter().flat_map(|process| &process.locals))
    }
}

impl Process {
    /// A process that has only its start state.
    pub fn new(name: impl Into<String>, count: Count) -> Process {
        let name = name.into();
        Process { name, count, locals: vec![], data: None, states: 1, start: 0, edges: vec![] }
    }

    pub fn add_state(&mut self) -> StateId {
        self.states += 1;
        self.states - 1
    }

    pub fn add_edge(
        &mut self,
        from: StateId,
        to: StateId,
        instruction: Instruction,
        origin: Origin,
    ) {
        self.edges.push(Edge { from, to, instruction, origin });
    }

    /// Adds an edge from `from` to a new state, and returns that state.
    pub fn append(&mut self, from: StateId, instruction: Instruction, origin: Origin) -> StateId {
        let to = self.add_state();
        self.add_edge(from, to, instruction, origin);
        to
    }

    /// Whether its threads can tell each other apart.
    pub fn uses_self(&self) -> bool {
        let mut found = false;
        for edge in &self.edges {
            edge.instruction.for_each_expr(&mut |expr| found |= expr.mentions_self());
        }
        found
    }
}

/// How an instruction mentions a location.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mention {
    Read,
    Write,
}

impl Instruction {
    /// Calls `visit` on every location mentioned, those inside indices included.
    pub fn for_each_location<'a>(&'a self, visit: &mut impl FnMut(&'a Location, Mention)) {
        self.for_each_part(&mut |part| match part {
            Part::Evaluated(expr) => expr.for_each_read(&mut |read| visit(read, Mention::Read)),
            Part::Assigned(target) => visit(target, Mention::Write),
        });
    }

    /// Calls `visit` on every whole expression: values, conditions and indices of targets.
    pub fn for_each_expr<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        self.for_each_part(&mut |part| {
            if let Part::Evaluated(expr) = part {
                visit(expr);
            }
        });
    }

    fn for_each_part<'a>(&'a self, visit: &mut impl FnMut(Part<'a>)) {
        match self {
            Instruction::Skip | Instruction::Fence | Instruction::Data(_) => {}
            Instruction::Assign(target, value) => visit_assignment(target, value, visit),
            Instruction::Await(expr) | Instruction::Assume(expr) | Instruction::Assert(expr) => {
                visit(Part::Evaluated(expr))
            }
            Instruction::Atomic(body) => visit_atomic(body, visit),
        }
    }

    /// The first mention of shared memory: outside `atomic`, the only one.
    pub fn shared_access(&self) -> Option<(&Location, Mention)> {
        let mut access = None;
        self.for_each_location(&mut |location, mention| {
            if location.scope == Scope::Shared {
                access.get_or_insert((location, mention));
            }
        });
        access
    }
}

enum Part<'a> {
    Evaluated(&'a Expr),
    Assigned(&'a Location),
}

fn visit_assignment<'a>(
    target: &'a Location,
    value: &'a Option<Expr>,
    visit: &mut impl FnMut(Part<'a>),
) {
    let evaluated = target.index.iter().map(|index| &*index.expr).chain(value);
    evaluated.for_each(|expr| visit(Part::Evaluated(expr)));
    visit(Part::Assigned(target));
}

fn visit_atomic<'a>(body: &'a [AtomicStatement], visit: &mut impl FnMut(Part<'a>)) {
    for statement in body {
        match statement {
            AtomicStatement::Assign(target, value) => visit_assignment(target, value, visit),
            AtomicStatement::Await(condition) | AtomicStatement::Assume(condition) => {
                visit(Part::Evaluated(condition))
            }
            AtomicStatement::If(condition, then, otherwise) => {
                visit(Part::Evaluated(condition));
                visit_atomic(then, visit);
                visit_atomic(otherwise, visit);
            }
            AtomicStatement::Either(branches) => {
                branches.iter().for_each(|branch| visit_atomic(branch, visit));
            }
        }
    }
}
