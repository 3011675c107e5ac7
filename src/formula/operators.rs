//! Every operator of an expression, as terms over integers that may be unbounded.
//!
//! Wraps, shifts and bit operators with a constant operand become sums, and products, quotients and
//! remainders by constants. So they stay linear for an SMT solver, and since the constants are powers
//! of two, bit-blasting turns them back into wires.

use rustc_hash::FxHashMap;

use super::{Node, Term, Terms};
use crate::program::BinaryOp::{self, Add, BitAnd, Div, Mul, Rem, Sub};
use crate::program::{Range, UnaryOp, Value};

impl Terms {
    /// The operand and the result are integers.
    pub fn unary(&self, op: UnaryOp, a: Term) -> Term {
        match op {
            UnaryOp::Not => self.indicator(self.is(a, 0)),
            UnaryOp::Negate => self.arithmetic(Sub, self.int(0), a),
            UnaryOp::Complement => self.arithmetic(Sub, self.int(-1), a),
            UnaryOp::Wrap { bits, signed } => {
                let a = self.congruent(a, bits, &mut FxHashMap::default()).unwrap_or(a);
                self.wrapped(a, Range::word(bits, signed))
            }
        }
    }

    /// The operands and the result are integers; a comparison gives 0 or 1. The result is undefined
    /// where [`Terms::faults`] holds.
    ///
    /// No term can express a shift by more than [`Range::LARGEST_SHIFT`] places, unless the result is
    /// wrapped or is only a sign. It then holds a new, unbounded variable, and so may have more values
    /// than it should.
    pub fn binary(&self, op: BinaryOp, a: Term, b: Term) -> Term {
        let truth = match op {
            Add | Sub | Mul | Div | Rem => return self.arithmetic(op, a, b),
            BinaryOp::Shl | BinaryOp::Shr => return self.shift(op, a, b),
            BitAnd | BinaryOp::BitOr | BinaryOp::BitXor => {
                let range = Range::binary(op, self.range(a), self.range(b));
                return self.narrow(self.bitwise(op, a, b), range);
            }
            BinaryOp::Eq => self.eq(a, b),
            BinaryOp::Ne => !self.eq(a, b),
            BinaryOp::Lt => self.lt(a, b),
            BinaryOp::Le => self.le(a, b),
            BinaryOp::Gt => self.lt(b, a),
            BinaryOp::Ge => self.le(b, a),
            BinaryOp::And => self.and(!self.is(a, 0), !self.is(b, 0)),
            BinaryOp::Or => self.or(!self.is(a, 0), !self.is(b, 0)),
        };
        self.indicator(truth)
    }

    /// Whether `op` divides by zero or shifts by a negative amount, with this right operand.
    pub fn faults(&self, op: BinaryOp, b: Term) -> Term {
        match op {
            Div | Rem => self.is(b, 0),
            BinaryOp::Shl | BinaryOp::Shr => self.lt(b, self.int(0)),
            _ => Term::FALSE,
        }
    }

    fn by_power(&self, op: BinaryOp, a: Term, exponent: impl Into<Value>) -> Term {
        self.arithmetic(op, a, self.int(1 << exponent.into()))
    }

    fn wrapped(&self, a: Term, word: Range) -> Term {
        if word.includes(self.range(a)) {
            return a;
        }
        let modulus = self.int(word.high - word.low + 1);
        self.plus(self.arithmetic(Rem, self.plus(a, -word.low), modulus), word.low)
    }

    /// A bounded term with the same low `bits` as `term`. A product of words can be too wide to have a
    /// bounded range, but then its factors can be wrapped first. `None` if `term` depends on an `int`.
    fn congruent(&self, term: Term, bits: u8, known: &mut FxHashMap<Term, Term>) -> Option<Term> {
        // Below this, the offset of a signed wrap can still be added.
        let half = Range::binary(Div, Range::COMPUTABLE, Range::only(2));
        let word = Range::word(bits, true);
        if self.range(term).is_bounded() {
            let is_small = half.includes(self.range(term));
            return Some(if is_small { term } else { self.by_power(Rem, term, bits) });
        }
        if let Some(&result) = known.get(&term) {
            return Some(result);
        }
        let mut low_bits = |term| Some(self.wrapped(self.congruent(term, bits, known)?, word));
        let result = match self.node(term) {
            Node::Arithmetic(Mul, _, b) if low_bits(b) == Some(self.int(0)) => self.int(0),
            Node::Arithmetic(op @ (Add | Sub | Mul | BitAnd), a, b) => {
                self.by_power(Rem, self.arithmetic(op, low_bits(a)?, low_bits(b)?), bits)
            }
            Node::Ite(condition, a, b) => {
                let a = self.congruent(a, bits, known)?;
                self.ite(condition, a, self.congruent(b, bits, known)?)
            }
            Node::Narrow(a, _) => self.congruent(a, bits, known)?,
            _ => return None,
        };
        known.insert(term, result);
        Some(result)
    }

    /// One case per amount.
    fn shift(&self, op: BinaryOp, a: Term, amount: Term) -> Term {
        let scale = if op == BinaryOp::Shl { Mul } else { Div };
        let Range { low, high } = self.range(amount);
        let last = high.clamp(0, Range::LARGEST_SHIFT);
        let mut otherwise = self.by_power(scale, a, last);
        if high > last {
            let unknown = || self.variable("shifted".into(), Some(Range::INT));
            let beyond = match scale {
                Mul => self.by_power(Mul, unknown(), last),
                _ if self.range(a).is_bounded() => self.by_power(Div, otherwise, 1),
                _ => unknown(),
            };
            otherwise = self.ite(self.le(amount, self.int(last)), otherwise, beyond);
        }
        let cases = (low.max(0)..last).map(|by| (self.is(amount, by), self.by_power(scale, a, by)));
        self.select(cases, otherwise)
    }

    fn bitwise(&self, op: BinaryOp, a: Term, b: Term) -> Term {
        let not = |term| self.unary(UnaryOp::Complement, term);
        let and = |a, b| self.arithmetic(BitAnd, a, b);
        match (op, self.range(a).single(), self.range(b).single()) {
            (_, Some(_), None) => self.bitwise(op, b, a),
            (BitAnd, _, Some(mask)) => self.masked(a, mask),
            (BinaryOp::BitOr, _, Some(mask)) => self.plus(self.masked(a, !mask), mask),
            (_, _, Some(mask)) => {
                self.arithmetic(Add, self.masked(a, !mask), self.masked(not(a), mask))
            }
            (BitAnd, ..) => and(a, b),
            (BinaryOp::BitOr, ..) => not(and(not(a), not(b))),
            _ => and(not(and(not(a), not(b))), not(and(a, b))),
        }
    }

    /// `a & mask`, as the sum of one field of `a` for each run of ones in `mask`.
    fn masked(&self, a: Term, mut mask: Value) -> Term {
        let mut sum = self.int(0);
        while mask != 0 {
            let start = mask.trailing_zeros();
            let mut field = self.by_power(Div, a, start);
            // The last run of a negative mask has no end.
            if mask >> start == -1 {
                mask = 0;
            } else {
                let length = (mask >> start).trailing_ones();
                field = self.by_power(Rem, field, length);
                mask &= -1 << (start + length);
            }
            sum = self.arithmetic(Add, sum, self.by_power(Mul, field, start));
        }
        sum
    }
}
