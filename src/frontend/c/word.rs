//! LLVM's integers as expressions of a program.
//!
//! An integer of LLVM has a width and no sign, and an expression is an exact number. So a [`Word`] has
//! an expression with the right low bits, and is wrapped only where an operation looks at the others.
//! Operations on constants go through the same expressions, so there is just one definition of each.

use std::rc::Rc;

use itertools::{Itertools, iproduct};

use super::ir::{Arithmetic, Comparison};
use super::values::Values;
use crate::program::BinaryOp::{
    self, Add, BitAnd, BitOr, BitXor, Div, Eq, Lt, Mul, Ne, Rem, Shl, Shr, Sub,
};
use crate::program::{CellId, Expr, Range, UnaryOp, Value};

/// Sets of operands with more pairs than this are not combined.
const MOST_PAIRS: usize = 1 << 14;

#[derive(Clone, Debug, PartialEq)]
pub struct Word {
    pub bits: u8,
    number: Number,
    pub values: Values,
}

/// An exact expression, with bounds on its value.
#[derive(Clone, Debug, PartialEq)]
pub struct Number {
    expr: Rc<Expr>,
    range: Range,
}

impl From<Value> for Number {
    fn from(value: Value) -> Number {
        Number { expr: Rc::new(Expr::Const(value)), range: Range::only(value) }
    }
}

impl Number {
    fn new(expr: Expr, range: Range) -> Number {
        match expr {
            Expr::Const(value) => value.into(),
            _ => range.single().map_or_else(|| Number { expr: Rc::new(expr), range }, Number::from),
        }
    }

    pub fn expr(&self) -> Expr {
        (*self.expr).clone()
    }

    pub fn with(&self, op: BinaryOp, other: impl Into<Number>) -> Number {
        let other = other.into();
        let is_truth = Range::BOOL.includes(self.range);
        match (op, self.range.single(), other.range.single()) {
            (Add | Sub | BitOr | BitXor | Shl | Shr, _, Some(0)) | (Mul | Div, _, Some(1)) => {
                self.clone()
            }
            (Add | BitOr | BitXor, Some(0), _) | (Mul, Some(1), _) => other,
            (Ne, _, Some(0)) | (Eq | BitAnd, _, Some(1)) if is_truth => self.clone(),
            (Eq, None, Some(0)) | (Ne | BitXor, None, Some(1)) if is_truth => {
                Number::new(opposite(self.expr()), Range::BOOL)
            }
            (Add, None, Some(negative @ ..0)) => self.with(Sub, -negative),
            _ => Number::new(
                Expr::binary(op, self.expr(), other.expr()),
                Range::binary(op, self.range, other.range),
            ),
        }
    }

    fn wrapped(&self, bits: u8, signed: bool) -> Number {
        let wrap = UnaryOp::Wrap { bits, signed };
        match Range::word(bits, signed).includes(self.range) {
            true => self.clone(),
            false => Number::new(Expr::unary(wrap, self.expr()), Range::unary(wrap, self.range)),
        }
    }
}

/// The negation of a condition whose value is 0 or 1.
fn opposite(condition: Expr) -> Expr {
    match condition {
        Expr::Unary(UnaryOp::Not, inner) if matches!(*inner, Expr::Binary(op, ..) if op.is_comparison()) => {
            *inner
        }
        other => other.negated(),
    }
}

impl Word {
    pub fn constant(bits: u8, value: u64) -> Word {
        let value = value & (u64::MAX >> (64 - bits));
        Word { bits, number: Value::from(value).into(), values: Values::only(value) }
    }

    /// A variable that holds words of this width and sign, and now one of `values`.
    pub fn variable(read: Expr, bits: u8, signed: bool, values: Values) -> Word {
        Word { bits, number: Number::new(read, values.range(bits, signed)), values }.folded()
    }

    fn folded(self) -> Word {
        let value = self.values.single().or(self.number.range.single().map(|value| value as u64));
        value.map_or(self.clone(), |value| Word::constant(self.bits, value))
    }

    /// The same word, where it is known to be one of `values`.
    pub fn among(&self, values: Values) -> Word {
        Word { values, ..self.clone() }.folded()
    }

    pub fn as_constant(&self) -> Option<u64> {
        self.values.single()
    }

    pub fn as_local(&self) -> Option<CellId> {
        if let Expr::Read(location) = self.raw() { Some(location.base) } else { None }
    }

    /// The same word, with no candidates.
    pub fn unconstrained(&self) -> Word {
        self.among(Values::any(self.bits))
    }

    /// Whether both are the same expression.
    pub fn is(&self, other: &Word) -> bool {
        self.bits == other.bits && self.number.expr == other.number.expr
    }

    /// Some number with its low bits.
    pub fn raw(&self) -> &Expr {
        &self.number.expr
    }

    pub fn read(&self, signed: bool) -> Number {
        self.number.wrapped(self.bits, signed)
    }

    /// Whether its expression can be negative, so that it is better read as signed.
    pub fn is_signed(&self) -> bool {
        self.bits > 1 && self.number.range.low < 0
    }

    /// The word with the low `bits` of what `compute` makes of two others.
    pub fn of_two(bits: u8, a: &Word, b: &Word, compute: impl Fn(&Word, &Word) -> Number) -> Word {
        let number = compute(a, b);
        if let Some(value) = number.range.single() {
            return Word::constant(bits, value as u64);
        }
        let is_small = a.values.known().len() * b.values.known().len() <= MOST_PAIRS;
        let pairs = iproduct!(a.values.known(), b.values.known()).take(MOST_PAIRS);
        // A division by zero has no result.
        let results = pairs.filter_map(|(x, y)| {
            match *compute(&Word::constant(a.bits, x), &Word::constant(b.bits, y)).expr {
                Expr::Const(result) => Word::constant(bits, result as u64).as_constant(),
                _ => None,
            }
        });
        let is_complete = is_small && a.values.is_complete() && b.values.is_complete();
        let range = number.wrapped(bits, false).range;
        let values = match is_complete || range.size() > 8 {
            true => Values::of(results.collect_vec(), is_complete),
            false => Values::of(range.values().map(|value| value as u64), true),
        };
        Word { bits, number, values }.folded()
    }

    pub fn map(&self, bits: u8, compute: impl Fn(&Word) -> Number) -> Word {
        Word::of_two(bits, self, &Word::constant(1, 0), |word, _| compute(word))
    }

    /// Keeps the low `bits`, or extends it to so many.
    pub fn resized(&self, bits: u8, signed: bool) -> Word {
        match bits.cmp(&self.bits) {
            std::cmp::Ordering::Equal => self.clone(),
            std::cmp::Ordering::Less => self.map(bits, |word| word.number.clone()),
            std::cmp::Ordering::Greater => self.map(bits, |word| word.read(signed)),
        }
    }

    /// Its `size` bytes from `offset` on, little-endian.
    pub fn bytes(&self, offset: u64, size: u64) -> Word {
        match offset {
            0 => self.resized(8 * size as u8, false),
            _ => {
                self.map(8 * size as u8, |word| word.read(false).with(Shr, Value::from(8 * offset)))
            }
        }
    }

    /// The word that has `high` above its own bits.
    pub fn below(&self, high: &Word) -> Word {
        Word::of_two(self.bits + high.bits, self, high, |low, high| {
            low.read(false).with(Add, high.read(false).with(Mul, 1 << low.bits))
        })
    }

    /// The `size` bytes from `start` on, out of the `pieces` that overlap them, which are in order.
    /// `filler` gives the bytes between, by their start and size. `None` if nothing has a value; if
    /// something has, the rest counts as zero.
    pub fn from_pieces<'w>(
        pieces: impl Iterator<Item = (u64, &'w Word)>,
        start: u64,
        size: u64,
        filler: impl Fn(u64, u64) -> Option<u64>,
    ) -> Option<Word> {
        let (end, mut next, mut parts) = (start + size, start, vec![]);
        let gap = |from: u64, to: u64| {
            Word::constant(8 * (to - from) as u8, filler(from, to - from).unwrap_or(0))
        };
        for (at, word) in pieces {
            parts.extend((next < at).then(|| gap(next, at)));
            let from = at.max(start);
            next = end.min(at + u64::from(word.bits / 8));
            parts.push(word.bytes(from - at, next - from));
        }
        if parts.is_empty() {
            filler(start, size)?;
        }
        parts.extend((next < end).then(|| gap(next, end)));
        parts.into_iter().reduce(|low, high| low.below(&high))
    }

    pub fn plus(&self, amount: u64) -> Word {
        self.apply(Arithmetic::Add, &Word::constant(self.bits, amount))
    }

    /// The caller has ruled out a division by zero.
    pub fn apply(&self, op: Arithmetic, other: &Word) -> Word {
        Word::of_two(self.bits, self, other, |a, b| {
            // A small negative constant reads better than the large positive one with its bits.
            let low_bits = |word: &Word| {
                if word.as_constant().is_some() {
                    word.read(word.bits > 1)
                } else {
                    word.number.clone()
                }
            };
            let whole = |word: &Word| word.read(word.is_signed());
            // x86 takes the count of a shift modulo the width, and narrow shifts are done on 32 bits.
            let count = || match b.read(false) {
                count if count.range.high < Value::from(a.bits) => count,
                count => count.with(BitAnd, Value::from(a.bits.next_power_of_two().max(32) - 1)),
            };
            match op {
                Arithmetic::Add => low_bits(a).with(Add, low_bits(b)),
                Arithmetic::Sub => low_bits(a).with(Sub, low_bits(b)),
                Arithmetic::Mul => whole(a).product(Mul, whole(b), a),
                Arithmetic::Shl => whole(a).product(Shl, count(), a),
                Arithmetic::Shr { is_signed } => a.read(is_signed).with(Shr, count()),
                Arithmetic::And => whole(a).with(BitAnd, whole(b)),
                Arithmetic::Or => whole(a).with(BitOr, whole(b)),
                Arithmetic::Xor => whole(a).with(BitXor, whole(b)),
                Arithmetic::Rem { is_signed } => {
                    a.read(is_signed).truncating_remainder(&b.read(is_signed))
                }
                Arithmetic::Div { is_signed } => {
                    let (a, b) = (a.read(is_signed), b.read(is_signed));
                    let multiple =
                        if a.range.low >= 0 { a } else { a.with(Sub, a.truncating_remainder(&b)) };
                    multiple.with(Div, b)
                }
            }
        })
    }

    pub fn compare(&self, Comparison { op, is_signed }: Comparison, other: &Word) -> Word {
        Word::of_two(1, self, other, |a, b| {
            let signed =
                if matches!(op, Eq | Ne) { a.is_signed() || b.is_signed() } else { is_signed };
            a.read(signed).with(op, b.read(signed))
        })
    }

    /// Compares both as unsigned numbers.
    pub fn test(&self, op: BinaryOp, value: u64) -> Word {
        self.compare(Comparison { op, is_signed: false }, &Word::constant(self.bits, value))
    }

    pub fn equals(&self, other: &Word) -> Word {
        self.compare(Comparison { op: Eq, is_signed: false }, other)
    }

    pub fn is_equal_to(&self, value: u64) -> Expr {
        let signed = self.is_signed();
        let (number, value) =
            (self.read(signed), Word::constant(self.bits, value).read(signed).range.low);
        // Solving `base + index * size == address` for the index leaves the engines less to do.
        let (mut expr, mut value) = (&*number.expr, value);
        while let Expr::Binary(op, left, right) = expr {
            (expr, value) = match (op, &**left, &**right) {
                (Add, Expr::Const(term), rest) | (Add, rest, Expr::Const(term)) => {
                    (rest, value - term)
                }
                (Sub, rest, Expr::Const(term)) => (rest, value + term),
                (Mul, rest, Expr::Const(factor @ 1..)) if value % factor == 0 => {
                    (rest, value / factor)
                }
                _ => break,
            };
        }
        Expr::binary(Eq, expr.clone(), Expr::Const(value))
    }

    pub fn complement(&self) -> Word {
        self.apply(Arithmetic::Xor, &Word::constant(self.bits, u64::MAX))
    }

    pub fn and(&self, other: &Word) -> Word {
        self.apply(Arithmetic::And, other)
    }

    /// Of a word of one bit.
    pub fn condition(&self) -> Expr {
        self.read(false).expr()
    }

    pub fn not(&self) -> Word {
        self.test(Eq, 0)
    }
}

impl Number {
    /// A product or a left shift, as a word `like` the given one. Only its low bits can be computed.
    fn product(&self, op: BinaryOp, other: Number, like: &Word) -> Number {
        match (self.range.single(), other.range.single(), op) {
            (Some(a), Some(b), Mul) => Value::from((a as u64).wrapping_mul(b as u64)).into(),
            (Some(a), Some(b), _) => Value::from((a as u64) << b).into(),
            _ => self.with(op, other).wrapped(like.bits, like.is_signed()),
        }
    }

    /// C's `%`, which has the sign of the dividend. That of expressions is never negative.
    fn truncating_remainder(&self, divisor: &Number) -> Number {
        let remainder = self.with(Rem, divisor.clone());
        let sign = Number::from(1).with(Sub, divisor.with(Lt, 0).with(Mul, 2));
        let is_off = self.with(Lt, 0).with(BinaryOp::And, remainder.with(Ne, 0));
        match self.range.low >= 0 {
            true => remainder,
            false => remainder.with(Sub, is_off.with(Mul, divisor.with(Mul, sign))),
        }
    }
}
