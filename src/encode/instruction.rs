//! The meaning of one instruction as terms, with locals and loaded values left symbolic.
//!
//! Invariant: the new values are meaningful only where `completes` holds.

use std::collections::BTreeMap;

use crate::formula::{Term, Terms};
use crate::program::{
    AtomicStatement, BinaryOp, Cell, CellId, Expr, Instruction, Location, Range, Scope, UnaryOp,
    Value,
};

/// A value that is read, written or chosen only if `happens` holds.
#[derive(Clone, Copy, Debug)]
pub struct Guarded {
    pub happens: Term,
    pub value: Term,
}

/// What an instruction runs on.
pub struct Environment<'a> {
    pub terms: &'a Terms,
    pub local_cells: &'a [Cell],
    pub shared_cells: &'a [Cell],
    pub locals: &'a [Term],
    pub self_index: Value,
    /// What a load of the cell returns.
    pub load: &'a dyn Fn(CellId) -> Term,
    /// The input for the instruction's n-th choice, from a range.
    pub choose: &'a mut dyn FnMut(usize, Range) -> Term,
}

pub struct Meaning {
    /// It neither blocks, nor faults, nor fails an assertion.
    pub completes: Term,
    /// It comes to a value or index out of range, or a division by zero, before it blocks.
    pub faults: Term,
    pub fails_assertion: Term,
    pub locals: BTreeMap<CellId, Term>,
    pub reads: BTreeMap<CellId, Guarded>,
    pub writes: BTreeMap<CellId, Guarded>,
    /// In the order of [`crate::tso::Choices`].
    pub choices: Vec<Guarded>,
}

pub fn meaning(instruction: &Instruction, environment: Environment) -> Meaning {
    let meaning = Meaning {
        completes: Term::TRUE,
        faults: Term::FALSE,
        fails_assertion: Term::FALSE,
        locals: BTreeMap::new(),
        reads: BTreeMap::new(),
        writes: BTreeMap::new(),
        choices: vec![],
    };
    let mut run = Interpreter { t: environment.terms, environment, meaning, branch: Term::TRUE };
    match instruction {
        Instruction::Skip | Instruction::Fence | Instruction::Data(_) => {}
        Instruction::Assign(target, value) => run.assign(target, value.as_ref()),
        Instruction::Await(condition) | Instruction::Assume(condition) => run.require(condition),
        Instruction::Assert(condition) => {
            let holds = run.boolean(condition);
            run.meaning.fails_assertion = run.t.and(run.meaning.completes, !holds);
            run.stop_unless(holds);
        }
        Instruction::Atomic(body) => run.block(body, Term::TRUE),
    }
    run.meaning
}

/// Whether a condition is true without a fault, for a thread with index 0.
pub fn holds(terms: &Terms, condition: &Expr, locals: &[Term], memory: &[Term]) -> Term {
    let environment = Environment {
        terms,
        local_cells: &[],
        shared_cells: &[],
        locals,
        self_index: 0,
        load: &|cell| memory[cell],
        choose: &mut |_, _| unreachable!("an expression makes no choice"),
    };
    meaning(&Instruction::Await(condition.clone()), environment).completes
}

/// Executes all branches of an instruction symbolically, each under its path condition.
struct Interpreter<'a> {
    t: &'a Terms,
    environment: Environment<'a>,
    meaning: Meaning,
    /// The path condition of the current statement.
    branch: Term,
}

impl Interpreter<'_> {
    fn block(&mut self, body: &[AtomicStatement], taken: Term) {
        let outer = self.branch;
        self.branch = self.t.and(outer, taken);
        for statement in body {
            match statement {
                AtomicStatement::Assign(target, value) => self.assign(target, value.as_ref()),
                AtomicStatement::Await(condition) | AtomicStatement::Assume(condition) => {
                    self.require(condition)
                }
                AtomicStatement::If(condition, then, otherwise) => {
                    let condition = self.boolean(condition);
                    self.block(then, condition);
                    self.block(otherwise, !condition);
                }
                AtomicStatement::Either(branches) => {
                    let choice = self.choose(Range::indices(branches.len()));
                    for (number, branch) in (0..).zip(branches) {
                        self.block(branch, self.t.is(choice, number));
                    }
                }
            }
        }
        self.branch = outer;
    }

    fn require(&mut self, condition: &Expr) {
        let holds = self.boolean(condition);
        self.stop_unless(holds);
    }

    fn stop_unless(&mut self, holds: Term) {
        self.meaning.completes =
            self.t.and(self.meaning.completes, self.t.implies(self.branch, holds));
    }

    fn fault_unless(&mut self, holds: Term) {
        let here = self.t.all([self.meaning.completes, self.branch, !holds]);
        self.meaning.faults = self.t.or(self.meaning.faults, here);
        self.stop_unless(holds);
    }

    fn choose(&mut self, range: Range) -> Term {
        let value = (self.environment.choose)(self.meaning.choices.len(), range);
        self.meaning.choices.push(Guarded { happens: self.branch, value });
        value
    }

    fn assign(&mut self, target: &Location, value: Option<&Expr>) {
        let t = self.t;
        let cells = match target.scope {
            Scope::Local => self.environment.local_cells,
            Scope::Shared => self.environment.shared_cells,
        };
        let address = self.address(target);
        let hull =
            target.cells().map(|cell| cells[cell].range).reduce(Range::hull).expect("a cell");
        let new = match value {
            Some(value) => self.integer(value),
            None => self.choose(hull),
        };
        let fits = t.all(
            address.iter().map(|&(cell, is_it)| t.implies(is_it, t.within(new, cells[cell].range))),
        );
        // A choice outside the cell's range is no choice that the program can make, so no fault.
        if value.is_some() {
            self.fault_unless(fits)
        } else {
            self.stop_unless(fits)
        }
        for (cell, is_it) in address {
            let (happens, new) = (t.and(self.branch, is_it), t.narrow(new, cells[cell].range));
            if target.scope == Scope::Local {
                self.meaning.locals.insert(cell, t.ite(happens, new, self.local(cell)));
            } else {
                merge(t, &mut self.meaning.writes, cell, Guarded { happens, value: new });
            }
        }
    }

    /// Each cell that the location can be, and when it is.
    fn address(&mut self, location: &Location) -> Vec<(CellId, Term)> {
        let Some(index) = &location.index else { return vec![(location.base, Term::TRUE)] };
        let offset = self.integer(&index.expr);
        self.fault_unless(self.t.within(offset, Range::indices(index.len)));
        let cases =
            location.cells().zip(0..).map(|(cell, number)| (cell, self.t.is(offset, number)));
        cases.filter(|case| case.1 != Term::FALSE).collect()
    }

    fn local(&self, cell: CellId) -> Term {
        self.meaning.locals.get(&cell).copied().unwrap_or(self.environment.locals[cell])
    }

    /// Records a load. Inside `atomic` it sees the block's own earlier writes.
    fn shared(&mut self, cell: CellId, happens: Term) -> Term {
        let value = (self.environment.load)(cell);
        self.meaning.reads.insert(cell, Guarded { happens, value });
        self.meaning
            .writes
            .get(&cell)
            .map_or(value, |write| self.t.ite(write.happens, write.value, value))
    }

    fn boolean(&mut self, expr: &Expr) -> Term {
        let value = self.value(expr);
        if self.t.sort(value).is_some() { !self.t.is(value, 0) } else { value }
    }

    fn integer(&mut self, expr: &Expr) -> Term {
        let value = self.value(expr);
        if self.t.sort(value).is_some() { value } else { self.t.indicator(value) }
    }

    /// A Boolean or an integer, whichever comes naturally.
    fn value(&mut self, expr: &Expr) -> Term {
        let t = self.t;
        match expr {
            Expr::Const(value) => t.int(*value),
            Expr::SelfIndex => t.int(self.environment.self_index),
            Expr::Count(_) => unreachable!("only an instance is encoded"),
            Expr::Read(location) => {
                let address = self.address(location);
                let mut cases = address.into_iter().map(|(cell, is_it)| match location.scope {
                    Scope::Local => (is_it, self.local(cell)),
                    Scope::Shared => (is_it, self.shared(cell, is_it)),
                });
                let first = cases.next().map_or(t.int(0), |case| case.1);
                t.select(cases, first)
            }
            Expr::Unary(UnaryOp::Not, operand) => !self.boolean(operand),
            Expr::Unary(op, operand) => t.unary(*op, self.integer(operand)),
            Expr::Binary(BinaryOp::And, a, b) => t.and(self.boolean(a), self.boolean(b)),
            Expr::Binary(BinaryOp::Or, a, b) => t.or(self.boolean(a), self.boolean(b)),
            Expr::Binary(op, a, b) => {
                let (a, b) = (self.integer(a), self.integer(b));
                let faults = t.faults(*op, b);
                self.fault_unless(!faults);
                t.binary(*op, a, t.ite(faults, t.int(1), b))
            }
        }
    }
}

/// Adds an access to a cell. Where two happen at once, the later value wins.
pub fn merge(t: &Terms, accesses: &mut BTreeMap<CellId, Guarded>, cell: CellId, new: Guarded) {
    let merged = accesses.get(&cell).map_or(new, |old| Guarded {
        happens: t.or(old.happens, new.happens),
        value: t.ite(new.happens, new.value, old.value),
    });
    accesses.insert(cell, merged);
}
