//! Expressions that carry an interval for their value.
//!
//! Invariant: the depth of a [`Ranged`] is within [`limits::EXPRESSION_DEPTH`].

use itertools::Itertools;

use super::error::{Result, Span};
use super::limits;
use crate::program::{BinaryOp, Expr, Folded, Location, Range, UnaryOp, Value};

#[derive(Clone, Debug)]
pub struct Ranged {
    pub expr: Expr,
    pub range: Range,
    depth: usize,
}

impl Ranged {
    pub fn constant(value: Value) -> Ranged {
        Ranged::leaf(Expr::Const(value), Range::only(value))
    }

    /// A constant, `self` or a cell without index, whose value lies in `range`.
    pub fn leaf(expr: Expr, range: Range) -> Ranged {
        Ranged { expr, range, depth: 0 }
    }

    /// The content of the location that `locate` makes of this index.
    pub fn select(self, range: Range, locate: impl FnOnce(Expr) -> Location) -> Ranged {
        Ranged { expr: Expr::Read(locate(self.expr)), range, depth: self.depth + 1 }
    }

    pub fn unary(op: UnaryOp, operand: Ranged, span: &Span) -> Result<Ranged> {
        if let UnaryOp::Wrap { bits, signed } = op
            && Range::word(bits, signed).includes(operand.range)
        {
            return Ok(operand);
        }
        let range = Range::unary(op, operand.range);
        Ranged::checked(Expr::unary(op, operand.expr), range, operand.depth + 1, span)
    }

    pub fn binary(
        op: BinaryOp,
        mut left: Ranged,
        mut right: Ranged,
        span: &Span,
    ) -> Result<Ranged> {
        // In `mask & (1 << n)` and `a * b % 256`, only the low bits of the wide operand matter.
        let is_mask = |range| op == BinaryOp::BitAnd && Range::word(64, false).includes(range);
        let is_power = |value: Value| (1..=1 << 64).contains(&value) && value.count_ones() == 1;
        if is_mask(right.range)
            || (op == BinaryOp::Rem && right.range.single().is_some_and(is_power))
        {
            left = left.low_bits(span)?;
        } else if is_mask(left.range) {
            right = right.low_bits(span)?;
        }
        let range = Range::binary(op, left.range, right.range);
        let depth = left.depth.max(right.depth) + 1;
        Ranged::checked(Expr::binary(op, left.expr, right.expr), range, depth, span)
    }

    /// Wraps a shift, or a product of variables, that could otherwise be too large to compute.
    fn low_bits(self, span: &Span) -> Result<Ranged> {
        let mut grows = false;
        // The result for a node is whether it is a constant.
        self.expr.fold(&mut |node: Folded<bool>| {
            grows |= matches!(
                node,
                Folded::Binary(BinaryOp::Mul, false, false)
                    | Folded::Binary(BinaryOp::Shl, _, false)
            );
            matches!(node, Folded::Const(_))
        });
        if self.range.is_bounded() || !grows {
            return Ok(self);
        }
        Ranged::unary(UnaryOp::Wrap { bits: 64, signed: false }, self, span)
    }

    /// Joins one or more operands with an associative operator, as a tree of least depth.
    pub fn balanced(op: BinaryOp, mut operands: Vec<Ranged>, span: &Span) -> Result<Ranged> {
        while operands.len() > 1 {
            let mut pairs = operands.into_iter().tuples();
            let joined = pairs.by_ref().map(|(left, right)| Ranged::binary(op, left, right, span));
            operands = joined.collect::<Result<_>>()?;
            operands.extend(pairs.into_buffer());
        }
        Ok(operands.pop().expect("there is an operand"))
    }

    fn checked(expr: Expr, range: Range, depth: usize, span: &Span) -> Result<Ranged> {
        let depth = if matches!(expr, Expr::Const(_)) { 0 } else { depth };
        limits::EXPRESSION_DEPTH.check(depth, span)?;
        Ok(Ranged { expr, range, depth })
    }
}
