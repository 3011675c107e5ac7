//! Terms over Booleans and integers, with structural hashing and constant folding.
//!
//! Invariant: equal structure is one term, and a term's operands were made before it.

use std::cell::RefCell;
use std::rc::Rc;

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use crate::budget::{Budget, Stop};
use crate::program::{BinaryOp, Range, Value};

/// A node, or with the lowest bit set the negation of a Boolean one. The default is false.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Term(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    False,
    Int(Value),
    /// Variables are numbered in the order made.
    Variable(usize),
    And(Term, Term),
    /// Of either sort.
    Ite(Term, Term, Term),
    Eq(Term, Term),
    Le(Term, Term),
    /// One of `+ - * / % &`. A division by zero is undefined.
    Arithmetic(BinaryOp, Term, Term),
    /// The operand with a smaller range, which saves bits. It is undefined if the operand is outside.
    Narrow(Term, Range),
}

/// A handle on a growing set of terms. Clones share it.
#[derive(Clone)]
pub struct Terms(Rc<RefCell<Arena>>);

struct Arena {
    /// Each node with its range, which Booleans lack.
    nodes: IndexMap<Node, Option<Range>, FxBuildHasher>,
    names: Vec<String>,
}

impl Term {
    pub const FALSE: Term = Term(0);
    pub const TRUE: Term = Term(1);

    /// The number of the node, whether negated or not.
    pub fn index(self) -> usize {
        (self.0 >> 1) as usize
    }

    pub fn is_negated(self) -> bool {
        self.0 & 1 == 1
    }

    pub fn negated_if(self, negate: bool) -> Term {
        Term(self.0 ^ u32::from(negate))
    }

    pub fn positive(self) -> Term {
        Term(self.0 & !1)
    }
}

impl From<bool> for Term {
    fn from(value: bool) -> Term {
        Term(value.into())
    }
}

impl std::ops::Not for Term {
    type Output = Term;

    fn not(self) -> Term {
        self.negated_if(true)
    }
}

impl Node {
    /// Its value, given those of its operands, with Booleans as 0 and 1. It must not be a variable.
    pub fn evaluate(self, value: impl Fn(Term) -> Value) -> Value {
        match self {
            Node::False => 0,
            Node::Int(value) => value,
            Node::Variable(_) => unreachable!("a variable has no value of its own"),
            Node::And(a, b) => value(a) & value(b),
            Node::Ite(condition, a, b) => value(if value(condition) != 0 { a } else { b }),
            Node::Eq(a, b) => (value(a) == value(b)).into(),
            Node::Le(a, b) => (value(a) <= value(b)).into(),
            Node::Arithmetic(op, a, b) => op.apply(value(a), value(b)).unwrap_or(0),
            Node::Narrow(a, range) => value(a).clamp(range.low, range.high),
        }
    }

    pub fn operands(self) -> impl Iterator<Item = Term> {
        let (operands, count) = match self {
            Node::False | Node::Int(_) | Node::Variable(_) => ([Term::FALSE; 3], 0),
            Node::Narrow(a, _) => ([a; 3], 1),
            Node::And(a, b) | Node::Eq(a, b) | Node::Le(a, b) | Node::Arithmetic(_, a, b) => {
                ([a, b, b], 2)
            }
            Node::Ite(condition, a, b) => ([condition, a, b], 3),
        };
        operands.into_iter().take(count)
    }
}

impl Default for Terms {
    fn default() -> Terms {
        let nodes = IndexMap::from_iter([(Node::False, None)]);
        Terms(Rc::new(RefCell::new(Arena { nodes, names: vec![] })))
    }
}

impl Terms {
    pub fn node_count(&self) -> usize {
        self.0.borrow().nodes.len()
    }

    pub fn make_room(&self, budget: &Budget) -> Result<(), Stop> {
        budget.make_room(&mut self.0.borrow_mut().nodes)
    }

    pub fn node(&self, term: Term) -> Node {
        self.entry(term.index()).0
    }

    /// The range of an integer; `None` for a Boolean.
    pub fn sort(&self, term: Term) -> Option<Range> {
        self.entry(term.index()).1
    }

    /// The values that a term can have, with Booleans as 0 and 1.
    pub fn range(&self, term: Term) -> Range {
        self.sort(term).unwrap_or(Range::BOOL)
    }

    pub(super) fn entry(&self, index: usize) -> (Node, Option<Range>) {
        let arena = self.0.borrow();
        let (node, sort) = arena.nodes.get_index(index).expect("a term of this arena");
        (*node, *sort)
    }

    /// The name of a variable; empty for any other term.
    pub fn name(&self, term: Term) -> String {
        match self.node(term) {
            Node::Variable(id) => self.0.borrow().names[id].clone(),
            _ => String::new(),
        }
    }

    fn intern(&self, node: Node, sort: Option<Range>) -> Term {
        let node = sort.and_then(Range::single).map_or(node, Node::Int);
        let index = self.0.borrow_mut().nodes.insert_full(node, sort).0;
        Term(u32::try_from(index << 1).expect("memory runs out first"))
    }

    /// A new variable: a Boolean, or an integer in a range.
    pub fn variable(&self, name: String, sort: Option<Range>) -> Term {
        let id = self.0.borrow().names.len();
        self.0.borrow_mut().names.push(name);
        self.intern(Node::Variable(id), sort)
    }

    pub fn int(&self, value: Value) -> Term {
        self.intern(Node::Int(value), Some(Range::only(value)))
    }

    /// `value` as a term of the same sort as `like`.
    pub fn constant_like(&self, like: Term, value: Value) -> Term {
        if self.sort(like).is_some() { self.int(value) } else { (value != 0).into() }
    }

    pub fn and(&self, a: Term, b: Term) -> Term {
        let (a, b) = (a.min(b), a.max(b));
        match a {
            Term::FALSE => Term::FALSE,
            Term::TRUE => b,
            _ if a == b => a,
            _ if a == !b => Term::FALSE,
            _ => self.intern(Node::And(a, b), None),
        }
    }

    pub fn or(&self, a: Term, b: Term) -> Term {
        !self.and(!a, !b)
    }

    pub fn implies(&self, a: Term, b: Term) -> Term {
        self.or(!a, b)
    }

    pub fn all(&self, terms: impl IntoIterator<Item = Term>) -> Term {
        itertools::Itertools::tree_reduce(terms.into_iter(), |a, b| self.and(a, b))
            .unwrap_or(Term::TRUE)
    }

    pub fn any(&self, terms: impl IntoIterator<Item = Term>) -> Term {
        !self.all(terms.into_iter().map(|term| !term))
    }

    pub fn ite(&self, condition: Term, a: Term, b: Term) -> Term {
        if condition.is_negated() {
            return self.ite(!condition, b, a);
        }
        if condition == Term::FALSE || a == b {
            return b;
        }
        match (self.sort(a), a, b) {
            (Some(range), ..) => {
                self.intern(Node::Ite(condition, a, b), Some(range.hull(self.range(b))))
            }
            (_, Term::TRUE, _) => self.or(condition, b),
            (_, Term::FALSE, _) => self.and(!condition, b),
            (_, _, Term::TRUE) => self.or(!condition, a),
            (_, _, Term::FALSE) => self.and(condition, a),
            _ => self.intern(Node::Ite(condition, a, b), None),
        }
    }

    /// The value of the case whose condition holds, of which there is at most one.
    pub fn select(&self, cases: impl IntoIterator<Item = (Term, Term)>, otherwise: Term) -> Term {
        cases
            .into_iter()
            .fold(otherwise, |rest, (condition, value)| self.ite(condition, value, rest))
    }

    /// Equality of two terms of one sort.
    pub fn eq(&self, a: Term, b: Term) -> Term {
        if self.sort(a).is_none() {
            return self.ite(a, b, !b);
        }
        self.compare(BinaryOp::Eq, a.min(b), a.max(b))
    }

    pub fn is(&self, term: Term, value: Value) -> Term {
        self.eq(term, self.int(value))
    }

    pub fn le(&self, a: Term, b: Term) -> Term {
        self.compare(BinaryOp::Le, a, b)
    }

    pub fn lt(&self, a: Term, b: Term) -> Term {
        !self.le(b, a)
    }

    pub fn within(&self, term: Term, range: Range) -> Term {
        match range.single() {
            Some(value) => self.is(term, value),
            None => {
                let Range { low, high } = self.range(term);
                let above = (low < range.low).then(|| self.le(self.int(range.low), term));
                let below = (high > range.high).then(|| self.le(term, self.int(range.high)));
                self.all(above.into_iter().chain(below))
            }
        }
    }

    fn compare(&self, op: BinaryOp, a: Term, b: Term) -> Term {
        let decide = |a: Term, b: Term| match a == b {
            true => Some(Term::TRUE),
            false => {
                Range::binary(op, self.range(a), self.range(b)).single().map(|v| Term::from(v == 1))
            }
        };
        if let Some(decided) = decide(a, b) {
            return decided;
        }
        // If both branches of an `ite` decide the comparison, it depends only on the condition.
        let through_choice = |choice: Term, decide: &dyn Fn(Term) -> Option<Term>| {
            let Node::Ite(condition, then, otherwise) = self.node(choice) else { return None };
            Some(self.ite(condition, decide(then)?, decide(otherwise)?))
        };
        through_choice(a, &|a| decide(a, b))
            .or_else(|| through_choice(b, &|b| decide(a, b)))
            .unwrap_or_else(|| {
                self.intern(if op == BinaryOp::Eq { Node::Eq(a, b) } else { Node::Le(a, b) }, None)
            })
    }

    /// One of `+ - * / % &`. [`Terms::binary`] takes every operator.
    pub fn arithmetic(&self, op: BinaryOp, a: Term, b: Term) -> Term {
        use BinaryOp::{Add, Div, Mul, Rem, Sub};
        match (op, self.node(a), self.node(b)) {
            (Add | Sub, _, Node::Int(0)) | (Mul | Div, _, Node::Int(1)) => a,
            (BinaryOp::BitAnd, ..) if a == b => a,
            (Rem, _, Node::Int(modulus))
                if self.range(a).low >= 0 && self.range(a).high < modulus =>
            {
                a
            }
            (Add | Mul, Node::Int(_), other) if !matches!(other, Node::Int(_)) => {
                self.arithmetic(op, b, a)
            }
            _ => self.intern(
                Node::Arithmetic(op, a, b),
                Some(Range::binary(op, self.range(a), self.range(b))),
            ),
        }
    }

    pub fn plus(&self, term: Term, amount: Value) -> Term {
        self.arithmetic(BinaryOp::Add, term, self.int(amount))
    }

    /// `term`, for use only where it is known to be in `range`.
    pub fn narrow(&self, term: Term, range: Range) -> Term {
        match self.range(term).meet(range) {
            None => self.int(range.first()),
            Some(both) if both == self.range(term) => term,
            Some(both) => self.intern(Node::Narrow(term, both), Some(both)),
        }
    }

    /// 1 or 0.
    pub fn indicator(&self, condition: Term) -> Term {
        self.ite(condition, self.int(1), self.int(0))
    }

    /// The node of `term` over other operands, folded anew.
    pub fn rebuild(&self, term: Term, operand: impl Fn(Term) -> Term) -> Term {
        match self.node(term) {
            Node::False | Node::Int(_) | Node::Variable(_) => term.positive(),
            Node::And(a, b) => self.and(operand(a), operand(b)),
            Node::Ite(condition, a, b) => self.ite(operand(condition), operand(a), operand(b)),
            Node::Eq(a, b) => self.eq(operand(a), operand(b)),
            Node::Le(a, b) => self.le(operand(a), operand(b)),
            Node::Arithmetic(op, a, b) => self.arithmetic(op, operand(a), operand(b)),
            Node::Narrow(a, range) => self.narrow(operand(a), range),
        }
    }

    /// Fills `table` for the node of `root` and all below it that it lacks, operands first.
    /// An unrolled term can be too deep for recursion, so every traversal goes through here.
    pub fn tabulate<T, E>(
        &self,
        root: Term,
        table: &mut Vec<Option<T>>,
        mut compute: impl FnMut(Term, &[Option<T>]) -> Result<T, E>,
    ) -> Result<(), E> {
        if table.len() <= root.index() {
            table.resize_with(root.index() + 1, || None);
        }
        let mut pending = vec![root.positive()];
        while let Some(&term) = pending.last() {
            if table[term.index()].is_none() {
                if let Some(operand) =
                    self.node(term).operands().find(|o| table[o.index()].is_none())
                {
                    pending.push(operand.positive());
                    continue;
                }
                table[term.index()] = Some(compute(term, table)?);
            }
            pending.pop();
        }
        Ok(())
    }
}
