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
            // Fields that are packed into one word do not overlap.
            _ if self.possible_ones(a, 8) & self.possible_ones(b, 8) == 0 => {
                if op == BitAnd {
                    self.int(0)
                } else {
                    self.arithmetic(Add, a, b)
                }
            }
            (BitAnd, ..) => and(a, b),
            (BinaryOp::BitOr, ..) => not(and(not(a), not(b))),
            _ => and(not(and(not(a), not(b))), not(and(a, b))),
        }
    }

    /// The bits that may be set in `term`, looking `depth` operations deep.
    fn possible_ones(&self, term: Term, depth: usize) -> Value {
        let Range { low, high } = self.range(term);
        let by_range = if low < 0 || high == Range::INT.high {
            -1
        } else {
            Value::MAX >> (high.leading_zeros() - 1)
        };
        let operand = |operand| self.possible_ones(operand, depth - 1);
        by_range
            & match self.node(term) {
                Node::Int(value) => value,
                _ if depth == 0 => -1,
                Node::Narrow(a, _) => operand(a),
                Node::Arithmetic(Mul, a, b) => match self.range(b).single() {
                    Some(factor @ 1..) if factor.count_ones() == 1 => {
                        operand(a) << factor.trailing_zeros()
                    }
                    _ => -1,
                },
                Node::Arithmetic(Add, a, b) => match (operand(a), operand(b)) {
                    (a, b) if a & b == 0 => a | b,
                    _ => -1,
                },
                _ => -1,
            }
    }

    /// `a & mask`, as the sum of one field of `a` for each run of ones in `mask`.
    fn masked(&self, a: Term, mut mask: Value) -> Term {
        // Fields of a product that is too wide for bits come from its low bits.
        if !self.range(a).is_bounded()
            && Range::word(64, false).contains(mask.max(!mask))
            && let Some(low) = self.congruent(a, 64, &mut FxHashMap::default())
        {
            let part = self.masked(low, mask.max(!mask));
            return if mask < 0 { self.arithmetic(Sub, a, part) } else { part };
        }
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

#[cfg(test)]
mod tests {
    use itertools::iproduct;

    use super::*;
    use crate::budget::Budget;
    use crate::program::{Expr, Location, Undefined, Valuation};
    use crate::solver::{Backend, Values};

    struct Operands([Value; 2]);

    impl Valuation for Operands {
        type Error = Undefined;

        fn self_index(&self) -> Value {
            0
        }

        fn read(&mut self, location: &Location) -> Result<Value, Undefined> {
            Ok(self.0[location.base])
        }
    }

    /// Compares `wrap(a op b)` with its evaluation, for `b` as a variable and as a constant.
    fn assert_computes(
        backend: Backend,
        ranges: [Range; 2],
        pairs: &[[Value; 2]],
        wrap: Option<UnaryOp>,
    ) {
        let t = Terms::default();
        let [a, b] = ranges.map(|range| t.variable("v".into(), Some(range)));
        let mut session = backend.session(&t, &Budget::default());
        let operators =
            BinaryOp::ALL.into_iter().filter(|op| wrap.is_none() || !matches!(op, Div | Rem));
        for (&[x, y], op) in iproduct!(pairs, operators) {
            let exact = Expr::binary(op, Expr::local(0), Expr::local(1));
            let expr = wrap.map_or(exact.clone(), |wrap| Expr::unary(wrap, exact));
            let Ok(expected) = expr.evaluate(&mut Operands([x, y])) else { continue };
            let results = [b, t.int(y)].map(|b| t.binary(op, a, b));
            let results = results.map(|result| wrap.map_or(result, |wrap| t.unary(wrap, result)));
            let is_right = t.all(results.map(|result| t.is(result, expected)));
            let can_be_wrong = session.check(&[t.is(a, x), t.is(b, y), !is_right]);
            assert_eq!(can_be_wrong, Ok(false), "{backend:?}: {wrap:?} of {x} {op:?} {y}");
        }
    }

    #[test]
    fn every_operator_computes_as_the_language_does() {
        let pairs =
            Vec::from_iter(iproduct!([-6, -1, 0, 5], [-3, 0, 1, 6]).map(<[Value; 2]>::from));
        for backend in Backend::all() {
            assert_computes(backend, [Range::new(-6, 5), Range::new(-3, 6)], &pairs, None);
        }
    }

    #[test]
    fn products_and_shifts_of_words_are_exact_under_a_wrap() {
        let (word, top) = (Range::word(64, false), Value::from(u64::MAX));
        let pairs = [[top, top], [top - 6, 63], [0x1234_5678_9abc_def1, 200]];
        let backend = Backend::all().find(|backend| backend.values == Values::Binary).unwrap();
        for (bits, signed) in [(64, false), (8, true)] {
            assert_computes(backend, [word; 2], &pairs, Some(UnaryOp::Wrap { bits, signed }));
        }
    }
}
