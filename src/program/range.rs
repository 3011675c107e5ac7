//! Inclusive integer ranges and their arithmetic.
//!
//! Invariant: a range is never empty, and the range of an operation holds every result that the
//! operation can give on values from the operands' ranges. The ends of [`Range::INT`] stand for
//! infinity, and every other end lies in [`Range::COMPUTABLE`].

use std::fmt;

use super::{BinaryOp, UnaryOp, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Range {
    pub low: Value,
    pub high: Value,
}

impl Range {
    pub const BOOL: Range = Range { low: 0, high: 1 };
    /// All integers.
    pub const INT: Range = Range { low: Value::MIN, high: Value::MAX };
    /// The results that can be computed. It holds the product of any two signed words.
    pub const COMPUTABLE: Range =
        Range { low: -(1 << Range::LARGEST_SHIFT), high: 1 << Range::LARGEST_SHIFT };
    /// The exponent of the largest computable power of two.
    pub const LARGEST_SHIFT: Value = 126;

    pub fn new(low: Value, high: Value) -> Range {
        debug_assert!(low <= high);
        Range { low, high }
    }

    pub fn only(value: Value) -> Range {
        Range { low: value, high: value }
    }

    /// The indices of `count` things; just 0 if there is none.
    pub fn indices(count: usize) -> Range {
        Range::new(0, count.saturating_sub(1) as Value)
    }

    /// The values of a machine word.
    pub fn word(bits: u8, signed: bool) -> Range {
        let low = if signed { -(1 << (bits - 1)) } else { 0 };
        Range::new(low, low + (1 << bits) - 1)
    }

    /// Whether neither end is infinite.
    pub fn is_bounded(self) -> bool {
        self.low != Range::INT.low && self.high != Range::INT.high
    }

    /// The lowest value, or if there is none, the one closest to 0.
    pub fn first(self) -> Value {
        if self.low == Range::INT.low { self.high.min(0) } else { self.low }
    }

    pub fn contains(self, value: Value) -> bool {
        self.low <= value && value <= self.high
    }

    pub fn includes(self, other: Range) -> bool {
        self.low <= other.low && other.high <= self.high
    }

    /// The number of values, saturating.
    pub fn size(self) -> u64 {
        u64::try_from(self.high.abs_diff(self.low)).map_or(u64::MAX, |gap| gap.saturating_add(1))
    }

    pub fn values(self) -> std::ops::RangeInclusive<Value> {
        self.low..=self.high
    }

    /// The value, if there is just one.
    pub fn single(self) -> Option<Value> {
        (self.low == self.high).then_some(self.low)
    }

    pub fn hull(self, other: Range) -> Range {
        Range::new(self.low.min(other.low), self.high.max(other.high))
    }

    pub fn meet(self, other: Range) -> Option<Range> {
        let (low, high) = (self.low.max(other.low), self.high.min(other.high));
        (low <= high).then_some(Range { low, high })
    }

    pub fn unary(op: UnaryOp, operand: Range) -> Range {
        match op {
            UnaryOp::Not => Range::binary(BinaryOp::Eq, operand, Range::only(0)),
            UnaryOp::Negate => {
                Range::rounded_out(operand.high.saturating_neg(), operand.low.saturating_neg())
            }
            UnaryOp::Complement => Range::rounded_out(!operand.high, !operand.low),
            UnaryOp::Wrap { bits, signed } => match operand.single() {
                Some(value) => Range::only(op.apply(value)),
                None if Range::word(bits, signed).includes(operand) => operand,
                None => Range::word(bits, signed),
            },
        }
    }

    /// Widens an end that cannot be computed.
    fn rounded_out(low: Value, high: Value) -> Range {
        let Range { low: least, high: most } = Range::COMPUTABLE;
        Range::new(
            if low < least { Range::INT.low } else { low.min(most) },
            if high > most { Range::INT.high } else { high.max(least) },
        )
    }

    /// A fault counts as giving 0.
    pub fn binary(op: BinaryOp, a: Range, b: Range) -> Range {
        use BinaryOp::{Add, BitAnd, BitOr, Div, Mul};
        if let (Some(a), Some(b)) = (a.single(), b.single())
            && let Ok(value) = op.apply(a, b)
        {
            return Range::only(value);
        }
        let corners = |apply: fn(Value, Value) -> Value| {
            let with = |a| Range::only(apply(a, b.low)).hull(Range::only(apply(a, b.high)));
            let Range { low, high } = with(a.low).hull(with(a.high));
            Range::rounded_out(low, high)
        };
        let truth = |always: bool, never: bool| Range::new(always.into(), (!never).into());
        let complement = |range| Range::unary(UnaryOp::Complement, range);
        let zero = Range::only(0);
        match op {
            Add => {
                let sum = |x: Value, y: Value| match (is_infinite(x), is_infinite(y)) {
                    (true, _) => x,
                    (_, true) => y,
                    _ => x.saturating_add(y),
                };
                Range::rounded_out(sum(a.low, b.low), sum(a.high, b.high))
            }
            BinaryOp::Sub => Range::binary(Add, a, Range::unary(UnaryOp::Negate, b)),
            Mul => corners(Value::saturating_mul),
            Div if b.low > 0 => corners(|x, y| if is_infinite(x) { x } else { x.div_euclid(y) }),
            Div => Range::rounded_out(-a.magnitude(), a.magnitude()),
            BinaryOp::Rem => {
                let below_divisor = (b.magnitude() - 1).max(0);
                let high = if a.low >= 0 { below_divisor.min(a.high) } else { below_divisor };
                Range::rounded_out(0, high)
            }
            BinaryOp::Shl | BinaryOp::Shr => {
                let power = |shift: Value| match shift {
                    ..=Range::LARGEST_SHIFT => 1 << shift.max(0),
                    _ => Range::INT.high,
                };
                let powers = Range::rounded_out(power(b.low), power(b.high));
                let shifted = Range::binary(if op == BinaryOp::Shl { Mul } else { Div }, a, powers);
                if b.low < 0 { shifted.hull(zero) } else { shifted }
            }
            // Clearing bits lowers a number, unless it clears the sign.
            BitAnd => match (a.low >= 0, b.low >= 0) {
                (true, true) => Range::new(0, a.high.min(b.high)),
                (true, false) => Range::new(0, a.high),
                (false, true) => Range::new(0, b.high),
                (false, false) => {
                    let sign_bits = a.low.min(b.low).leading_ones();
                    Range::rounded_out(-1 << (Value::BITS - sign_bits), a.high.max(b.high))
                }
            },
            BitOr => complement(Range::binary(BitAnd, complement(a), complement(b))),
            BinaryOp::BitXor => {
                let not_both = complement(Range::binary(BitAnd, a, b));
                Range::binary(BitAnd, Range::binary(BitOr, a, b), not_both)
            }
            BinaryOp::Eq => truth(false, a.meet(b).is_none()),
            BinaryOp::Ne => truth(a.meet(b).is_none(), false),
            BinaryOp::Lt => truth(a.high < b.low, a.low >= b.high),
            BinaryOp::Le => truth(a.high <= b.low, a.low > b.high),
            BinaryOp::Gt => Range::binary(BinaryOp::Lt, b, a),
            BinaryOp::Ge => Range::binary(BinaryOp::Le, b, a),
            BinaryOp::And => truth(!a.contains(0) && !b.contains(0), a == zero || b == zero),
            BinaryOp::Or => truth(!a.contains(0) || !b.contains(0), a == zero && b == zero),
        }
    }

    fn magnitude(self) -> Value {
        self.low.saturating_abs().max(self.high.saturating_abs())
    }
}

fn is_infinite(end: Value) -> bool {
    end == Range::INT.low || end == Range::INT.high
}

impl fmt::Display for Range {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Range::INT => write!(f, "int"),
            Range { low, high } => write!(f, "{low}..{high}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use itertools::{Itertools, iproduct};

    use super::BinaryOp::*;
    use super::*;

    /// Tries all ranges with ends among `points`, on the finite points that they hold.
    fn assert_results_are_held(points: &[Value]) {
        let ends = points.iter().copied().combinations_with_replacement(2);
        let ranges = ends.map(|r| Range::new(r[0], r[1]));
        let ranges = ranges.filter(|range| !range.single().is_some_and(is_infinite));
        let inside =
            |r: Range| points.iter().copied().filter(move |&x| r.contains(x) && !is_infinite(x));
        for (op, a, b) in iproduct!(BinaryOp::ALL, ranges.clone(), ranges) {
            let range = Range::binary(op, a, b);
            for (x, y) in iproduct!(inside(a), inside(b)) {
                let is_held = match op.apply(x, y) {
                    Err(crate::program::Undefined::Overflow) => !range.is_bounded(),
                    result => range.contains(result.unwrap_or(0)),
                };
                assert!(is_held, "{x} {op:?} {y} in {range}");
            }
        }
    }

    #[test]
    fn the_range_of_an_operation_holds_all_its_results() {
        assert_results_are_held(&[-3, -2, -1, 0, 1, 2, 3]);
        let (Range { low, high }, word) = (Range::COMPUTABLE, u64::MAX.into());
        assert_results_are_held(&[Value::MIN, low, -5, 0, 127, word, high, Value::MAX]);
    }

    #[test]
    fn an_infinite_end_stays_infinite() {
        for op in [Add, Sub, Mul, Div, Shl, Shr, BitOr, BitXor] {
            let range = Range::binary(op, Range::INT, Range::only(100));
            assert_eq!(range.low, Range::INT.low, "{op:?}");
            assert_eq!(range.high, Range::INT.high, "{op:?}");
        }
    }
}
