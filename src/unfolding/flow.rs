//! The flow of values through a program, with control flow taken out: a flat list of assignments and
//! tests over *variables*. The analyses of wide values work on this.
//!
//! A variable is a shared cell, or a live range of a local (a *web*, in compilers' terms), so a local
//! that is reused for something else counts as two. All elements of an indexed array are one variable.

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

use crate::budget::{Budget, Stop};
use crate::program::{
    AtomicStatement, Cell, CellId, Count, Expr, Folded, Instruction, Location, Process, Program,
    Range, Scope, StateId, Value,
};

/// A cell with fewer values than this is cheaper to search than to analyse.
pub const LEAST_WIDE_SIZE: u64 = 16;
/// The most pairs of an edge and a local that are analysed.
const MOST_PAIRS: usize = 1 << 18;

pub type Variable = usize;

/// In its expressions, the variable `v` is written `Expr::shared(v)`.
pub enum Fact {
    Assign(Variable, Expr),
    /// `v := *`, or a local that starts as `*`. With how often that can happen in a run, if the
    /// number is bounded.
    Choose(Variable, Option<u64>),
    /// An initial value. `None` is the `*` of a shared cell.
    Start(Variable, Option<Value>),
    Await(Expr),
    Assert(Expr),
    /// Any other use of a value: as an index, or as a condition whose two outcomes both matter.
    Use(Expr),
}

pub struct Flow {
    pub facts: Vec<Fact>,
    /// Of each variable. `None` if the cells of an array differ in range.
    pub ranges: Vec<Option<Range>>,
    /// Variables that are one and the same. Analyses go on from a copy of this.
    pub same: Partition,
    /// For each process, its first variable, and its live locals at each control state.
    processes: Vec<(Variable, Vec<FixedBitSet>)>,
    /// For a process and one of its locals, the variable that `*` assigns.
    pub chosen: FxHashMap<(usize, CellId), Variable>,
}

/// A union-find structure.
#[derive(Clone, Default)]
pub struct Partition {
    parents: Vec<Variable>,
}

impl Partition {
    pub fn class(&mut self, mut variable: Variable) -> Variable {
        while self.parents[variable] != variable {
            self.parents[variable] = self.parents[self.parents[variable]];
            variable = self.parents[variable];
        }
        variable
    }

    pub fn merge(&mut self, one: Variable, other: Variable) {
        let (one, other) = (self.class(one), self.class(other));
        self.parents[one.max(other)] = one.min(other);
    }

    /// The class of each variable.
    pub fn into_classes(mut self) -> Vec<Variable> {
        (0..self.parents.len()).map(|variable| self.class(variable)).collect()
    }
}

impl Flow {
    /// `None` if no cell is wide, or if the program is too large. Shared cells keep their numbers.
    pub fn new(program: &Program, budget: &Budget) -> Result<Option<Flow>, Stop> {
        let pairs = program.processes.iter().map(|p| (p.states + p.edges.len()) * p.locals.len());
        if program.cells().all(|cell| cell.range.size() < LEAST_WIDE_SIZE)
            || pairs.sum::<usize>() > MOST_PAIRS
        {
            return Ok(None);
        }
        let (facts, ranges, same, processes, chosen) = Default::default();
        let mut flow = Flow { facts, ranges, same, processes, chosen };
        for cell in &program.shared {
            let variable = flow.add_variable(cell);
            flow.facts.push(Fact::Start(variable, cell.initial));
        }
        for (id, process) in program.processes.iter().enumerate() {
            flow.add_process(id, process, budget)?;
        }
        for condition in program.targets.iter().flat_map(|target| &target.memory) {
            let condition = flow.expr(condition, &[]);
            flow.facts.push(Fact::Use(condition));
        }
        // Each variable takes the range of all that are the same as it.
        let classes = flow.same.clone().into_classes();
        for (variable, &class) in classes.iter().enumerate() {
            if flow.ranges[variable] != flow.ranges[class] {
                flow.ranges[class] = None;
            }
        }
        flow.ranges = classes.iter().map(|&class| flow.ranges[class]).collect();
        Ok(Some(flow))
    }

    /// The live locals of a process at a control state, each with its variable.
    pub fn locals_at(
        &self,
        process: usize,
        state: StateId,
    ) -> impl Iterator<Item = (CellId, Variable)> {
        let (first, live) = &self.processes[process];
        live[state].ones().map(move |local| (local, first + state * live[state].len() + local))
    }

    fn add_variable(&mut self, cell: &Cell) -> Variable {
        self.same.parents.push(self.ranges.len());
        self.ranges.push(Some(cell.range));
        self.ranges.len() - 1
    }

    fn add_process(&mut self, id: usize, process: &Process, budget: &Budget) -> Result<(), Stop> {
        let (first, locals) = (self.ranges.len(), process.locals.len());
        self.processes.push((first, process.live_locals(budget)?));
        for _ in 0..process.states {
            process.locals.iter().for_each(|cell| _ = self.add_variable(cell));
        }
        let threads = match process.count {
            Count::Fixed(count) => Some(count as u64),
            Count::Any => None,
        };
        for (local, variable) in Vec::from_iter(self.locals_at(id, process.start)) {
            match process.locals[local].initial {
                Some(value) => self.facts.push(Fact::Start(variable, Some(value))),
                None => self.choose_local((id, local), variable, threads),
            }
        }
        let times = threads.filter(|_| process.longest_path(0..process.edges.len()).is_some());
        for edge in &process.edges {
            budget.check()?;
            let start = first + edge.from * locals;
            let mut step = Step { process, id, times, locals: (start..start + locals).collect() };
            step.instruction(self, &edge.instruction);
            for (local, variable) in Vec::from_iter(self.locals_at(id, edge.to)) {
                self.same.merge(variable, step.locals[local]);
            }
        }
        Ok(())
    }

    fn choose_local(&mut self, local: (usize, CellId), variable: Variable, times: Option<u64>) {
        let chosen = *self.chosen.entry(local).or_insert(variable);
        self.same.merge(chosen, variable);
        self.facts.push(Fact::Choose(variable, times));
    }

    /// The variable of a location, given those of the locals and its rewritten index.
    fn variable(&mut self, at: &Location, index: Option<Expr>, locals: &[Variable]) -> Variable {
        let of = |cell| if at.scope == Scope::Local { locals[cell] } else { cell };
        at.cells().skip(1).for_each(|cell| self.same.merge(of(at.base), of(cell)));
        self.facts.extend(index.map(Fact::Use));
        of(at.base)
    }

    fn expr(&mut self, expr: &Expr, locals: &[Variable]) -> Expr {
        expr.fold(&mut |node| match node {
            Folded::Const(value) => Expr::Const(value),
            Folded::SelfIndex => Expr::SelfIndex,
            Folded::Count(process) => Expr::Count(process),
            Folded::Read(location, index) => Expr::shared(self.variable(location, index, locals)),
            Folded::Unary(op, operand) => Expr::unary(op, operand),
            Folded::Binary(op, left, right) => Expr::binary(op, left, right),
        })
    }
}

/// An instruction whose facts are being added.
#[derive(Clone)]
struct Step<'a> {
    process: &'a Process,
    id: usize,
    /// How often it can run, if that is bounded.
    times: Option<u64>,
    /// The variable that each local stands for at this point.
    locals: Vec<Variable>,
}

impl Step<'_> {
    fn instruction(&mut self, flow: &mut Flow, instruction: &Instruction) {
        match instruction {
            Instruction::Skip | Instruction::Fence | Instruction::Data(_) => {}
            Instruction::Assign(target, value) => self.assign(flow, target, value),
            Instruction::Await(condition) | Instruction::Assume(condition) => {
                self.test(flow, Fact::Await, condition)
            }
            Instruction::Assert(condition) => self.test(flow, Fact::Assert, condition),
            Instruction::Atomic(body) => self.block(flow, body),
        }
    }

    fn test(&self, flow: &mut Flow, fact: fn(Expr) -> Fact, condition: &Expr) {
        let condition = flow.expr(condition, &self.locals);
        flow.facts.push(fact(condition));
    }

    fn assign(&mut self, flow: &mut Flow, target: &Location, value: &Option<Expr>) {
        let value = value.as_ref().map(|value| flow.expr(value, &self.locals));
        let index = target.index.as_ref().map(|index| flow.expr(&index.expr, &self.locals));
        if target.scope == Scope::Local && index.is_none() {
            self.locals[target.base] = flow.add_variable(&self.process.locals[target.base]);
        }
        let variable = flow.variable(target, index, &self.locals);
        match (value, target.scope) {
            (Some(value), _) => flow.facts.push(Fact::Assign(variable, value)),
            (None, Scope::Shared) => flow.facts.push(Fact::Choose(variable, self.times)),
            (None, Scope::Local) => target
                .cells()
                .for_each(|local| flow.choose_local((self.id, local), variable, self.times)),
        }
    }

    fn block(&mut self, flow: &mut Flow, body: &[AtomicStatement]) {
        for statement in body {
            match statement {
                AtomicStatement::Assign(target, value) => self.assign(flow, target, value),
                AtomicStatement::Await(condition) | AtomicStatement::Assume(condition) => {
                    self.test(flow, Fact::Await, condition)
                }
                AtomicStatement::If(condition, then, otherwise) => {
                    self.test(flow, Fact::Use, condition);
                    self.branches(flow, [then, otherwise]);
                }
                AtomicStatement::Either(branches) => self.branches(flow, branches),
            }
        }
    }

    /// Where branches meet again, what a local stands for in each is the same variable.
    fn branches<'b>(
        &mut self,
        flow: &mut Flow,
        bodies: impl IntoIterator<Item = &'b Vec<AtomicStatement>>,
    ) {
        let before = self.clone();
        for (position, body) in bodies.into_iter().enumerate() {
            let mut branch = before.clone();
            branch.block(flow, body);
            if position > 0 {
                let pairs = self.locals.iter().zip(&branch.locals);
                pairs.for_each(|(&one, &other)| flow.same.merge(one, other));
            }
            self.locals = branch.locals;
        }
    }
}
