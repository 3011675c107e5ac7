//! From any program to one that the pivot abstraction covers: every count becomes `[*]`, and
//! `atomic` becomes plain accesses between fences.
//!
//! Invariant: the result has every violation that the original has. Where [`is_exact`] holds it has
//! no others, and the same edges, so its runs are runs of the original.

use itertools::Itertools;

use crate::program::{
    AtomicStatement, Cell, Count, Edge, Expr, Index, Instruction, Location, Mention, Origin,
    Process, Program, Range, Scope, StateId,
};

/// Whether the pivot abstraction decides the program as it stands. A fixed count does no harm to a
/// process that never stores, since nobody needs a clone of it.
pub fn is_exact(program: &Program) -> bool {
    let is_covered = |process: &Process| {
        let mut accesses = process.edges.iter().filter_map(|edge| edge.instruction.shared_access());
        !process.edges.iter().any(is_shared_atomic)
            && (process.count == Count::Any
                || (!process.uses_self() && accesses.all(|access| access.1 == Mention::Read)))
    };
    program.processes.iter().all(is_covered)
        && program.targets.iter().all(|target| target.memory.is_none())
}

fn is_shared_atomic(edge: &Edge) -> bool {
    matches!(edge.instruction, Instruction::Atomic(_)) && edge.instruction.shared_access().is_some()
}

pub fn relax(program: &Program) -> Program {
    let mut relaxed = program.clone();
    relaxed.targets.retain_mut(|target| {
        target.memory = None;
        let needed = target.places.iter().counts_by(|place| place.process);
        needed.into_iter().all(|(process, needed)| match program.processes[process].count {
            Count::Fixed(count) => needed <= count,
            Count::Any => true,
        })
    });
    for process in &mut relaxed.processes {
        let mut own_index = None;
        match std::mem::replace(&mut process.count, Count::Any) {
            Count::Fixed(0) => process.edges.clear(),
            Count::Fixed(count) if process.uses_self() => {
                own_index = Some(process.locals.len());
                process.locals.push(Cell {
                    name: "self".into(),
                    range: Range::indices(count),
                    initial: None,
                });
            }
            _ => {}
        }
        let mut rewriter = Rewriter {
            shared: &program.shared,
            process,
            own_index,
            at: 0,
            origin: Origin::default(),
        };
        for edge in std::mem::take(&mut rewriter.process.edges) {
            rewriter.edge(edge);
        }
    }
    relaxed
}

struct Rewriter<'a> {
    shared: &'a [Cell],
    process: &'a mut Process,
    /// The local that stands for `self`.
    own_index: Option<usize>,
    /// The state from which the next instruction leaves.
    at: StateId,
    origin: Origin,
}

impl Rewriter<'_> {
    fn edge(&mut self, edge: Edge) {
        (self.at, self.origin) = (edge.from, edge.origin.clone());
        let last = match &edge.instruction {
            Instruction::Atomic(body)
                if edge.instruction.shared_access().is_some() || self.own_index.is_some() =>
            {
                self.emit(Instruction::Fence);
                self.block(body);
                Instruction::Fence
            }
            Instruction::Assign(target, value) => self.assignment(target, value, false),
            Instruction::Await(condition) => Instruction::Await(self.expr(condition, false)),
            Instruction::Assert(condition) => Instruction::Assert(self.expr(condition, false)),
            other => other.clone(),
        };
        self.process.add_edge(self.at, edge.to, last, edge.origin);
    }

    fn emit(&mut self, instruction: Instruction) {
        self.at = self.process.append(self.at, instruction, self.origin.clone());
    }

    fn block(&mut self, body: &[AtomicStatement]) {
        for statement in body {
            match statement {
                AtomicStatement::Assign(target, value) => {
                    let assignment = self.assignment(target, value, true);
                    self.emit(assignment);
                }
                AtomicStatement::Await(condition) => {
                    let condition = self.expr(condition, true);
                    self.emit(Instruction::Await(condition));
                }
                AtomicStatement::If(condition, then, otherwise) => {
                    let condition = self.expr(condition, true);
                    self.branches([(condition.clone(), then), (condition.negated(), otherwise)]);
                }
                AtomicStatement::Either(bodies) => {
                    self.branches(bodies.iter().map(|body| (Expr::Const(1), body)))
                }
            }
        }
    }

    fn branches<'b>(
        &mut self,
        branches: impl IntoIterator<Item = (Expr, &'b Vec<AtomicStatement>)>,
    ) {
        let (fork, join) = (self.at, self.process.add_state());
        for (guard, body) in branches {
            self.at = fork;
            self.emit(Instruction::Await(guard));
            self.block(body);
            self.process.add_edge(self.at, join, Instruction::Skip, self.origin.clone());
        }
        self.at = join;
    }

    fn assignment(&mut self, target: &Location, value: &Option<Expr>, hoist: bool) -> Instruction {
        Instruction::Assign(
            self.location(target, hoist),
            value.as_ref().map(|value| self.expr(value, hoist)),
        )
    }

    fn location(&mut self, location: &Location, hoist: bool) -> Location {
        let index = location.index.as_ref();
        let index = index
            .map(|index| Index { expr: Box::new(self.expr(&index.expr, hoist)), len: index.len });
        Location { index, ..*location }
    }

    /// Replaces `self`. With `hoist`, also loads each shared cell into a new local beforehand.
    fn expr(&mut self, expr: &Expr, hoist: bool) -> Expr {
        match expr {
            Expr::Const(_) => expr.clone(),
            Expr::SelfIndex => Expr::local(self.own_index.expect("made for `self`")),
            Expr::Read(location) if hoist && location.scope == Scope::Shared => {
                let load = Expr::Read(self.location(location, hoist));
                let range = location
                    .cells()
                    .map(|cell| self.shared[cell].range)
                    .reduce(Range::hull)
                    .expect("a cell");
                let local = self.process.locals.len();
                self.process.locals.push(Cell {
                    name: format!("loaded{local}"),
                    range,
                    initial: Some(range.low),
                });
                self.emit(Instruction::Assign(Location::local(local), Some(load)));
                Expr::local(local)
            }
            Expr::Read(location) => Expr::Read(self.location(location, hoist)),
            Expr::Unary(op, operand) => Expr::unary(*op, self.expr(operand, hoist)),
            Expr::Binary(op, a, b) => Expr::binary(*op, self.expr(a, hoist), self.expr(b, hoist)),
        }
    }
}
