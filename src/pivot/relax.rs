//! From any program to one that the pivot abstraction covers: every count becomes `[*]`, and
//! `atomic` becomes plain accesses between fences.
//!
//! Invariant: the result has every violation that the original has. Where [`is_exact`] holds it has
//! no others, and the same edges, so its runs are runs of the original.

use itertools::Itertools;

use crate::program::{
    AtomicStatement, Cell, Count, Edge, EdgeId, Expr, Folded, Instruction, Location, Mention,
    Origin, Process, Program, Range, Scope, StateId, Value,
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
        && !program.is_parametric()
        && program.targets.iter().all(|target| target.memory.is_none() && !target.at_rest)
}

fn is_shared_atomic(edge: &Edge) -> bool {
    matches!(edge.instruction, Instruction::Atomic(_)) && edge.instruction.shared_access().is_some()
}

/// The relaxed program, with the way back to the original.
pub struct Relaxation {
    pub program: Program,
    /// Per process and edge.
    pub(super) sources: Vec<Vec<Source>>,
    /// Per process, the local that stands for `self`.
    pub(super) self_locals: Vec<Option<usize>>,
}

/// The edge of the original that an edge of the relaxed program is, or is a part of.
#[derive(Clone, Copy)]
pub(super) struct Source {
    pub edge: EdgeId,
    /// The branch of an `either` that this part enters.
    pub branch: Option<Value>,
    pub is_last: bool,
}

pub fn relax(program: &Program) -> Program {
    Relaxation::new(program).program
}

impl Relaxation {
    pub fn new(program: &Program) -> Relaxation {
        let (mut relaxed, mut sources, mut self_locals) = (program.clone(), vec![], vec![]);
        // A target that names more threads than there are can never be met.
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
                    process.locals.push(Cell::new("self", Range::indices(count), None));
                }
                _ => {}
            }
            let mut rewriter = Rewriter {
                shared: &program.shared,
                process,
                own_index,
                at: 0,
                origin: Origin::default(),
                edge: 0,
                sources: vec![],
            };
            for (id, edge) in std::mem::take(&mut rewriter.process.edges).into_iter().enumerate() {
                rewriter.rewrite(id, edge);
            }
            sources.push(rewriter.sources);
            self_locals.push(own_index);
        }
        Relaxation { program: relaxed, sources, self_locals }
    }
}

struct Rewriter<'a> {
    shared: &'a [Cell],
    process: &'a mut Process,
    /// The local that stands for `self`.
    own_index: Option<usize>,
    /// The state from which the next instruction leaves.
    at: StateId,
    /// Of the edge that is being rewritten.
    origin: Origin,
    edge: EdgeId,
    sources: Vec<Source>,
}

impl Rewriter<'_> {
    fn rewrite(&mut self, id: EdgeId, edge: Edge) {
        (self.at, self.origin, self.edge) = (edge.from, edge.origin.clone(), id);
        let last = match &edge.instruction {
            Instruction::Atomic(body)
                if edge.instruction.shared_access().is_some() || self.own_index.is_some() =>
            {
                self.emit(Instruction::Fence);
                self.block(body);
                Instruction::Fence
            }
            Instruction::Assign(target, value) => self.assignment(target, value, false),
            Instruction::Await(condition) | Instruction::Assume(condition) => {
                Instruction::Await(self.expr(condition, false))
            }
            Instruction::Assert(condition) => Instruction::Assert(self.expr(condition, false)),
            other => other.clone(),
        };
        self.go_to(edge.to, last).is_last = true;
    }

    fn emit(&mut self, instruction: Instruction) -> &mut Source {
        let next = self.process.add_state();
        self.go_to(next, instruction)
    }

    fn go_to(&mut self, state: StateId, instruction: Instruction) -> &mut Source {
        let from = std::mem::replace(&mut self.at, state);
        self.process.add_edge(from, state, instruction, self.origin.clone());
        self.sources.push_mut(Source { edge: self.edge, branch: None, is_last: false })
    }

    fn block(&mut self, body: &[AtomicStatement]) {
        for statement in body {
            match statement {
                AtomicStatement::Assign(target, value) => {
                    let assignment = self.assignment(target, value, true);
                    self.emit(assignment);
                }
                AtomicStatement::Await(condition) | AtomicStatement::Assume(condition) => {
                    let condition = self.expr(condition, true);
                    self.emit(Instruction::Await(condition));
                }
                AtomicStatement::If(condition, then, otherwise) => {
                    let condition = self.expr(condition, true);
                    self.branches([
                        (condition.clone(), None, then),
                        (condition.negated(), None, otherwise),
                    ]);
                }
                AtomicStatement::Either(bodies) => self.branches(
                    (0..).zip(bodies).map(|(branch, body)| (Expr::Const(1), Some(branch), body)),
                ),
            }
        }
    }

    fn branches<'b>(
        &mut self,
        branches: impl IntoIterator<Item = (Expr, Option<Value>, &'b Vec<AtomicStatement>)>,
    ) {
        let (fork, join) = (self.at, self.process.add_state());
        for (guard, branch, body) in branches {
            self.at = fork;
            self.emit(Instruction::Await(guard)).branch = branch;
            self.block(body);
            self.go_to(join, Instruction::Skip);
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
        location.with_index(location.index.as_ref().map(|index| self.expr(&index.expr, hoist)))
    }

    /// Replaces `self`. With `hoist`, also loads each shared cell into a new local beforehand.
    fn expr(&mut self, expr: &Expr, hoist: bool) -> Expr {
        expr.fold(&mut |node| match node {
            Folded::Const(value) => Expr::Const(value),
            Folded::SelfIndex => Expr::local(self.own_index.expect("made for `self`")),
            Folded::Count(_) => unreachable!("a parametric program has no relaxation"),
            Folded::Read(location, index) if hoist && location.scope == Scope::Shared => {
                self.load(location.with_index(index))
            }
            Folded::Read(location, index) => Expr::Read(location.with_index(index)),
            Folded::Unary(op, operand) => Expr::unary(op, operand),
            Folded::Binary(op, left, right) => Expr::binary(op, left, right),
        })
    }

    /// Loads `location` into a new local, and returns that.
    fn load(&mut self, location: Location) -> Expr {
        let ranges = location.cells().map(|cell| self.shared[cell].range);
        let range = ranges.reduce(Range::hull).expect("a cell");
        let local = self.process.locals.len();
        self.process.locals.push(Cell::new(format!("loaded{local}"), range, Some(range.first())));
        self.emit(Instruction::Assign(Location::local(local), Some(Expr::Read(location))));
        Expr::local(local)
    }
}
