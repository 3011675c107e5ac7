//! Lowers terms to the operations of SMT-LIB, over bit-vectors or integers. A builder turns them
//! into a solver's terms or a file's lines.
//!
//! Invariant: a bit-vector is signed, and exactly as wide as its term's range needs.

use super::binary::signed_width;
use super::{Node, Term, Terms};
use crate::budget::{Budget, Stop};
use crate::program::{BinaryOp, Range, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Theory {
    BitVectors,
    Integers,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sort {
    Bool,
    Int,
    BitVector(usize),
}

/// Arithmetic and `Le` are signed, over integers or bit-vectors of one width.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SmtOp {
    /// Of the result's sort; a Boolean is 0 or 1.
    Constant(Value),
    Not,
    And,
    Ite,
    Eq,
    Le,
    Add,
    Sub,
    Mul,
    /// `div` on integers, `bvsdiv` on bit-vectors.
    Div,
    /// `mod` on integers, `bvsrem` on bit-vectors.
    Rem,
    /// Of bit-vectors only.
    BitAnd,
    /// By this many bits.
    SignExtend(usize),
    /// Keeps as many low bits as the result's sort has.
    Truncate,
}

pub trait SmtBuilder {
    type Ast: Clone;

    fn variable(&mut self, variable: Term, sort: Sort) -> Self::Ast;

    fn apply(&mut self, op: SmtOp, operands: &[Self::Ast], result: Sort) -> Self::Ast;
}

pub struct SmtLowering<B: SmtBuilder> {
    pub builder: B,
    /// For each integer variable lowered so far, that it is in its range. The caller asserts these.
    pub domains: Vec<B::Ast>,
    terms: Terms,
    theory: Theory,
    asts: Vec<Option<B::Ast>>,
    budget: Budget,
}

impl Theory {
    pub fn sort(self, range: Option<Range>) -> Sort {
        match (range, self) {
            (None, _) => Sort::Bool,
            (Some(_), Theory::Integers) => Sort::Int,
            (Some(range), Theory::BitVectors) => Sort::BitVector(signed_width(range)),
        }
    }
}

impl<B: SmtBuilder> SmtLowering<B> {
    pub fn new(builder: B, terms: &Terms, theory: Theory, budget: &Budget) -> Self {
        let (terms, budget) = (terms.clone(), budget.clone());
        SmtLowering { builder, domains: vec![], terms, theory, asts: vec![], budget }
    }

    pub fn lower(&mut self, term: Term) -> Result<B::Ast, Stop> {
        self.lower_as(term, self.theory.sort(self.terms.sort(term)))
    }

    /// `term` in a sort that has room for its value.
    pub fn lower_as(&mut self, term: Term, sort: Sort) -> Result<B::Ast, Stop> {
        let SmtLowering { builder, domains, terms, theory, asts, budget } = self;
        terms.tabulate(term, asts, |term, asts| {
            budget.check()?;
            Ok(NodeLowering { builder: &mut *builder, terms, theory: *theory, asts }
                .node(term, domains))
        })?;
        Ok(NodeLowering { builder, terms, theory: *theory, asts }.operand(term, sort))
    }
}

/// The lowering of one node whose operands are done.
struct NodeLowering<'a, B: SmtBuilder> {
    builder: &'a mut B,
    terms: &'a Terms,
    theory: Theory,
    asts: &'a [Option<B::Ast>],
}

impl<B: SmtBuilder> NodeLowering<'_, B> {
    fn sort(&self, term: Term) -> Sort {
        self.theory.sort(self.terms.sort(term))
    }

    fn operand(&mut self, term: Term, sort: Sort) -> B::Ast {
        if let Node::Int(value) = self.terms.node(term) {
            return self.constant(value, sort);
        }
        let ast = self.asts[term.index()].clone().expect("lowered");
        if term.is_negated() {
            return self.builder.apply(SmtOp::Not, &[ast], Sort::Bool);
        }
        self.resized(ast, self.sort(term), sort)
    }

    fn constant(&mut self, value: Value, sort: Sort) -> B::Ast {
        self.builder.apply(SmtOp::Constant(value), &[], sort)
    }

    fn resized(&mut self, ast: B::Ast, from: Sort, to: Sort) -> B::Ast {
        match (from, to) {
            (Sort::BitVector(old), Sort::BitVector(new)) if old != new => {
                let op = if old < new { SmtOp::SignExtend(new - old) } else { SmtOp::Truncate };
                self.builder.apply(op, &[ast], to)
            }
            _ => ast,
        }
    }

    fn binary(&mut self, op: SmtOp, [a, b]: [Term; 2], operands: Sort, result: Sort) -> B::Ast {
        let operands = [self.operand(a, operands), self.operand(b, operands)];
        self.builder.apply(op, &operands, result)
    }

    fn node(&mut self, term: Term, domains: &mut Vec<B::Ast>) -> B::Ast {
        let sort = self.sort(term);
        let common = |a, b| self.theory.sort(Some(self.terms.range(a).hull(self.terms.range(b))));
        match self.terms.node(term) {
            Node::False => self.constant(0, sort),
            Node::Int(value) => self.constant(value, sort),
            Node::Variable(_) => {
                let variable = self.builder.variable(term, sort);
                if let Some(range) = self.terms.sort(term) {
                    let (low, high) =
                        (self.constant(range.low, sort), self.constant(range.high, sort));
                    let bounds = [[low, variable.clone()], [variable.clone(), high]];
                    let bounds =
                        bounds.map(|pair| self.builder.apply(SmtOp::Le, &pair, Sort::Bool));
                    domains.push(self.builder.apply(SmtOp::And, &bounds, Sort::Bool));
                }
                variable
            }
            Node::And(a, b) => self.binary(SmtOp::And, [a, b], sort, sort),
            Node::Ite(condition, a, b) => {
                let operands = [
                    self.operand(condition, Sort::Bool),
                    self.operand(a, sort),
                    self.operand(b, sort),
                ];
                self.builder.apply(SmtOp::Ite, &operands, sort)
            }
            Node::Eq(a, b) => self.binary(SmtOp::Eq, [a, b], common(a, b), sort),
            Node::Le(a, b) => self.binary(SmtOp::Le, [a, b], common(a, b), sort),
            Node::Narrow(a, _) => self.operand(a, sort),
            Node::Arithmetic(op, a, b) => self.arithmetic(op, [a, b], common(a, b), sort),
        }
    }

    fn arithmetic(
        &mut self,
        op: BinaryOp,
        operands: [Term; 2],
        common: Sort,
        result: Sort,
    ) -> B::Ast {
        let smt_op = match op {
            BinaryOp::Add => SmtOp::Add,
            BinaryOp::Sub => SmtOp::Sub,
            BinaryOp::Mul => SmtOp::Mul,
            BinaryOp::Div => SmtOp::Div,
            _ => SmtOp::Rem,
        };
        let (Sort::BitVector(width), SmtOp::Div | SmtOp::Rem) = (common, smt_op) else {
            // The result fits its width, so operands cut to that width give the right sum or product.
            return self.binary(smt_op, operands, result, result);
        };
        if let (SmtOp::Rem, Node::Int(modulus @ 2..)) = (smt_op, self.terms.node(operands[1]))
            && modulus.count_ones() == 1
        {
            let operands = [self.operand(operands[0], result), self.constant(modulus - 1, result)];
            return self.builder.apply(SmtOp::BitAnd, &operands, result);
        }
        // Bit-vector division rounds towards zero, and is corrected where its remainder is negative.
        let wide = Sort::BitVector(width + 1);
        let (zero, divisor) = (self.constant(0, wide), self.operand(operands[1], wide));
        let rounded = self.binary(smt_op, operands, wide, wide);
        let remainder = self.binary(SmtOp::Rem, operands, wide, wide);
        let is_right = self.builder.apply(SmtOp::Le, &[zero.clone(), remainder], Sort::Bool);
        let divisor_is_positive =
            self.builder.apply(SmtOp::Le, &[zero, divisor.clone()], Sort::Bool);
        let correction = if smt_op == SmtOp::Rem { divisor } else { self.constant(-1, wide) };
        let [up, down] = [SmtOp::Add, SmtOp::Sub]
            .map(|op| self.builder.apply(op, &[rounded.clone(), correction.clone()], wide));
        let corrected = self.builder.apply(SmtOp::Ite, &[divisor_is_positive, up, down], wide);
        let euclidean = self.builder.apply(SmtOp::Ite, &[is_right, rounded, corrected], wide);
        self.resized(euclidean, wide, result)
    }
}
