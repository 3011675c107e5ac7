//! Two's complement arithmetic as gates.
//!
//! A number is a list of bits, lowest first. The last is the sign, and is extended to any width.

use super::{Aig, Lit};
use crate::budget::Stop;
use crate::program::{Range, Value};

#[derive(Clone, Debug)]
pub struct Binary(pub Vec<Lit>);

/// The bits, sign included, that the values of `range` need.
pub fn signed_width(range: Range) -> usize {
    let width = |value: Value| 129 - (if value < 0 { !value } else { value }).leading_zeros();
    width(range.low).max(width(range.high)) as usize
}

pub fn require_bounded(range: Range) -> Result<(), Stop> {
    match range.is_bounded() {
        true => Ok(()),
        false => {
            Err(Stop::GaveUp("a value has no bound below 2^126, and so no width in bits".into()))
        }
    }
}

impl Binary {
    pub fn constant(value: Value) -> Binary {
        Binary(
            (0..signed_width(Range::only(value)))
                .map(|bit| Lit::from(value >> bit & 1 == 1))
                .collect(),
        )
    }

    /// A number in `range`, from its bits. The sign is asked for only if it can be set.
    pub fn from_bits(range: Range, mut bit: impl FnMut(usize) -> Lit) -> Binary {
        let width = signed_width(range);
        let is_known_sign = |index| index == width - 1 && range.low >= 0;
        Binary((0..width).map(|i| if is_known_sign(i) { Lit::FALSE } else { bit(i) }).collect())
    }

    pub fn bit(&self, index: usize) -> Lit {
        self.0[index.min(self.0.len() - 1)]
    }

    fn sign(&self) -> Lit {
        self.bit(usize::MAX)
    }

    fn common_width(&self, other: &Binary) -> usize {
        self.0.len().max(other.0.len())
    }

    /// The same number, given that it is in `range`.
    pub fn fitted(&self, range: Range) -> Binary {
        Binary::from_bits(range, |index| self.bit(index))
    }

    pub fn value(&self, is_set: impl Fn(Lit) -> bool) -> Value {
        (0..128).fold(0, |value, index| value | Value::from(is_set(self.bit(index))) << index)
    }

    pub fn ite(aig: &mut Aig, condition: Lit, a: &Binary, b: &Binary) -> Binary {
        Binary((0..a.common_width(b)).map(|i| aig.ite(condition, a.bit(i), b.bit(i))).collect())
    }

    pub fn eq(&self, aig: &mut Aig, other: &Binary) -> Lit {
        let same =
            (0..self.common_width(other)).map(|i| !aig.xor(self.bit(i), other.bit(i))).collect();
        aig.all(same)
    }

    pub fn le(&self, aig: &mut Aig, other: &Binary) -> Lit {
        let width = self.common_width(other);
        (0..width).fold(Lit::TRUE, |lower_bits_le, index| {
            let is_sign = index == width - 1;
            let (a, b) =
                (self.bit(index).negated_if(is_sign), other.bit(index).negated_if(is_sign));
            majority(aig, !a, b, lower_bits_le)
        })
    }

    pub fn is_within(&self, aig: &mut Aig, range: Range) -> Lit {
        let above = Binary::constant(range.low).le(aig, self);
        let below = self.le(aig, &Binary::constant(range.high));
        aig.and(above, below)
    }

    /// `self + other`, or `self - other`, modulo 2 to the `width`.
    pub fn add(&self, aig: &mut Aig, other: &Binary, subtract: bool, width: usize) -> Binary {
        let mut carry = Lit::from(subtract);
        let bits = (0..width).map(|index| {
            let (a, b) = (self.bit(index), other.bit(index).negated_if(subtract));
            let half = aig.xor(a, b);
            let sum = aig.xor(half, carry);
            carry = majority(aig, a, b, carry);
            sum
        });
        Binary(bits.collect())
    }

    /// The product modulo 2 to the `width`.
    pub fn multiply(&self, aig: &mut Aig, other: &Binary, width: usize) -> Binary {
        (0..width).fold(Binary::constant(0), |sum, shift| {
            let row = (0..width).map(|index| match index.checked_sub(shift) {
                Some(index) => aig.and(self.bit(index), other.bit(shift)),
                None => Lit::FALSE,
            });
            let row = Binary(row.collect());
            sum.add(aig, &row, false, width)
        })
    }

    pub fn and(&self, aig: &mut Aig, other: &Binary) -> Binary {
        Binary((0..self.common_width(other)).map(|i| aig.and(self.bit(i), other.bit(i))).collect())
    }

    fn negated_if(&self, aig: &mut Aig, condition: Lit) -> Binary {
        let negated = Binary::constant(0).add(aig, self, true, self.0.len() + 1);
        Binary::ite(aig, condition, &negated, self)
    }

    /// The Euclidean quotient and remainder, for a divisor other than zero.
    pub fn divide(&self, aig: &mut Aig, divisor: &Binary) -> (Binary, Binary) {
        // For a negative a, its complement !a = -1 - a is not negative. Long division of that gives
        // the Euclidean results by complementing again, with no separate rounding step.
        let sign = self.sign();
        let complemented = |aig: &mut Aig, bits: &[Lit]| {
            Binary(bits.iter().map(|&bit| aig.xor(bit, sign)).collect())
        };
        let dividend = complemented(aig, &self.0);
        let magnitude = divisor.negated_if(aig, divisor.sign());
        let width = magnitude.0.len() + 1;
        let mut remainder = Binary::constant(0);
        let mut quotient = dividend.0.clone();
        for index in (0..quotient.len() - 1).rev() {
            let shifted = (0..width - 2).map(|i| remainder.bit(i));
            remainder = Binary(
                [dividend.bit(index)].into_iter().chain(shifted).chain([Lit::FALSE]).collect(),
            );
            let reduced = remainder.add(aig, &magnitude, true, width);
            quotient[index] = !reduced.sign();
            remainder = Binary::ite(aig, quotient[index], &reduced, &remainder);
        }
        let flipped = complemented(aig, &remainder.0).add(aig, &magnitude, false, width);
        let remainder = Binary::ite(aig, sign, &flipped, &remainder);
        (complemented(aig, &quotient).negated_if(aig, divisor.sign()), remainder)
    }
}

fn majority(aig: &mut Aig, a: Lit, b: Lit, c: Lit) -> Lit {
    let (either, both) = (aig.or(a, b), aig.and(a, b));
    let carried = aig.and(either, c);
    aig.or(both, carried)
}
