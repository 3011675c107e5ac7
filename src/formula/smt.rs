//! Lowers terms to the operations of SMT-LIB, over bit-vectors or integers. A builder turns them
//! into a solver's terms or a file's lines.
//!
//! Invariant: a bit-vector is signed, and exactly as wide as its term's range needs.

use super::binary::{require_bounded, signed_width};
use super::{Node, Term, Terms};
use crate::budget::{Budget, Stop};
use crate::program::{BinaryOp, Range, Value};

const MOST_WRAP_CASES: Value = 12;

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
            match (*theory, terms.node(term)) {
                (Theory::BitVectors, _) => require_bounded(terms.range(term))?,
                (_, Node::Arithmetic(BinaryOp::BitAnd, a, b)) => {
                    require_bounded(terms.range(a)).or(require_bounded(terms.range(b)))?
                }
                _ => {}
            }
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
        if let (Node::Arithmetic(BinaryOp::Rem, a, b), Sort::Int) = (self.terms.node(term), sort)
            && let Some(wrapped) = self.wrap_by_cases(a, b)
        {
            return wrapped;
        }
        let common = |a, b| self.theory.sort(Some(self.terms.range(a).hull(self.terms.range(b))));
        match self.terms.node(term) {
            Node::False => self.constant(0, sort),
            Node::Int(value) => self.constant(value, sort),
            Node::Variable(_) => {
                let variable = self.builder.variable(term, sort);
                if let Some(range) = self.terms.sort(term) {
                    let low = (range.low != Range::INT.low)
                        .then(|| [self.constant(range.low, sort), variable.clone()]);
                    let high = (range.high != Range::INT.high)
                        .then(|| [variable.clone(), self.constant(range.high, sort)]);
                    let bounds = [low, high]
                        .map(|pair| Some(self.builder.apply(SmtOp::Le, &pair?, Sort::Bool)));
                    let both = |a, b| self.builder.apply(SmtOp::And, &[a, b], Sort::Bool);
                    domains.extend(bounds.into_iter().flatten().reduce(both));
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

            Node::Arithmetic(BinaryOp::BitAnd, a, b) if sort == Sort::Int => {
                self.and_of_integers(a, b)
            }
            Node::Arithmetic(op, a, b) => self.arithmetic(op, [a, b], common(a, b), sort),
        }
    }

    /// `a % modulus` without `mod`, if `a` spans only a few periods, as the sum of two words does.
    /// Solvers are far better at such cases than at a remainder by 2^32.
    fn wrap_by_cases(&mut self, a: Term, modulus: Term) -> Option<B::Ast> {
        let (range, modulus) = (
            self.terms.range(a),
            self.terms.range(modulus).single().filter(|&modulus| modulus > 0)?,
        );
        let (first, last) = (range.low.div_euclid(modulus), range.high.div_euclid(modulus));
        (range.is_bounded() && last - first < MOST_WRAP_CASES).then_some(())?;
        let (a, mut result) = (self.operand(a, Sort::Int), None);
        for quotient in first..=last {
            let offset = self.constant(quotient * modulus, Sort::Int);
            let rest = if quotient == 0 {
                a.clone()
            } else {
                self.builder.apply(SmtOp::Sub, &[a.clone(), offset.clone()], Sort::Int)
            };
            let is_reached = self.builder.apply(SmtOp::Le, &[offset, a.clone()], Sort::Bool);
            result = Some(result.map_or(rest.clone(), |lower| {
                self.builder.apply(SmtOp::Ite, &[is_reached, rest, lower], Sort::Int)
            }));
        }
        result
    }

    /// `a & b` as a sum with a term for each bit of the narrower operand, which must be bounded.
    fn and_of_integers(&mut self, a: Term, b: Term) -> B::Ast {
        let mut operands = [a, b];
        operands.sort_by_key(|&term| {
            (!self.terms.range(term).is_bounded(), signed_width(self.terms.range(term)))
        });
        let range = self.terms.range(operands[0]);
        let [narrow, wide] = operands.map(|term| self.operand(term, Sort::Int));
        let zero = self.constant(0, Sort::Int);
        let top = (signed_width(range) - 1).min(Range::LARGEST_SHIFT as usize);
        let mut sum = zero.clone();
        if range.low < 0 {
            // Above `top`, the narrow operand has only ones if it is negative, and else only zeros.
            let low = self.by_power(SmtOp::Rem, &wide, top);
            let high = self.builder.apply(SmtOp::Sub, &[wide.clone(), low], Sort::Int);
            let is_natural =
                self.builder.apply(SmtOp::Le, &[zero.clone(), narrow.clone()], Sort::Bool);
            sum = self.builder.apply(SmtOp::Ite, &[is_natural, zero.clone(), high], Sort::Int);
        }
        for bit in 0..top {
            let weight = self.constant(1 << bit, Sort::Int);
            let are_set = [&narrow, &wide].map(|operand| {
                let low = self.by_power(SmtOp::Rem, operand, bit + 1);
                self.builder.apply(SmtOp::Le, &[weight.clone(), low], Sort::Bool)
            });
            let both = self.builder.apply(SmtOp::And, &are_set, Sort::Bool);
            let part = self.builder.apply(SmtOp::Ite, &[both, weight, zero.clone()], Sort::Int);
            sum = self.builder.apply(SmtOp::Add, &[sum, part], Sort::Int);
        }
        sum
    }

    fn by_power(&mut self, op: SmtOp, integer: &B::Ast, exponent: usize) -> B::Ast {
        let power = self.constant(1 << exponent, Sort::Int);
        self.builder.apply(op, &[integer.clone(), power], Sort::Int)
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
            BinaryOp::BitAnd => SmtOp::BitAnd,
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
