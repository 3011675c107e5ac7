//! Inclusive integer ranges and their arithmetic.
//!
//! Invariant: a range is never empty, and the range of an operation holds every result that the
//! operation can give on values from the operands' ranges.

use std::fmt;

use super::{BinaryOp, UnaryOp, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Range {
    pub low: Value,
    pub high: Value,
}

impl Range {
    pub const BOOL: Range = Range { low: 0, high: 1 };
    /// Where every subexpression must stay, so that no engine can overflow.
    pub const ARITHMETIC: Range = Range { low: -(1 << 60), high: 1 << 60 };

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

    pub fn contains(self, value: Value) -> bool {
        self.low <= value && value <= self.high
    }

    pub fn includes(self, other: Range) -> bool {
        self.low <= other.low && other.high <= self.high
    }

    pub fn size(self) -> u64 {
        self.high.abs_diff(self.low).saturating_add(1)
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
            UnaryOp::Negate => Range::binary(BinaryOp::Sub, Range::only(0), operand),
        }
    }

    /// Saturates instead of overflowing. A division by zero counts as giving 0.
    pub fn binary(op: BinaryOp, a: Range, b: Range) -> Range {
        if let (Some(a), Some(b)) = (a.single(), b.single())
            && let Some(value) = op.apply(a, b)
        {
            return Range::only(value);
        }
        let corners = |apply: fn(Value, Value) -> Value| {
            let with = |a| Range::only(apply(a, b.low)).hull(Range::only(apply(a, b.high)));
            with(a.low).hull(with(a.high))
        };
        let truth = |always: bool, never: bool| Range::new(always.into(), (!never).into());
        let zero = Range::only(0);
        match op {
            BinaryOp::Add => corners(Value::saturating_add),
            BinaryOp::Sub => corners(Value::saturating_sub),
            BinaryOp::Mul => corners(Value::saturating_mul),
            BinaryOp::Div if b.low > 0 => corners(Value::div_euclid),
            BinaryOp::Div => Range::new(-a.magnitude(), a.magnitude()),
            BinaryOp::Rem => {
                let below_divisor = (b.magnitude() - 1).max(0);
                Range::new(0, if a.low >= 0 { below_divisor.min(a.high) } else { below_divisor })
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

impl fmt::Display for Range {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}..{}", self.low, self.high)
    }
}

#[cfg(test)]
mod tests {
    use itertools::{Itertools, iproduct};

    use super::BinaryOp::*;
    use super::*;

    #[test]
    fn the_range_of_an_operation_holds_all_its_results() {
        let ranges = (-3..=3).combinations_with_replacement(2).map(|r| Range::new(r[0], r[1]));
        let ops = [Mul, Div, Rem, Add, Sub, Eq, Ne, Lt, Le, Gt, Ge, And, Or];
        for (op, a, b) in iproduct!(ops, ranges.clone(), ranges) {
            let range = Range::binary(op, a, b);
            for (x, y) in iproduct!(a.values(), b.values()) {
                assert!(range.contains(op.apply(x, y).unwrap_or(0)), "{x} {op:?} {y} in {range}");
            }
        }
    }
}
