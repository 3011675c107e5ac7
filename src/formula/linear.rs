//! Linear sums with integer coefficients, over unknowns of any kind.

use itertools::{EitherOrBoth, Itertools};
use smallvec::{SmallVec, smallvec};

use crate::program::Value;

/// Sorted by unknown, and with no coefficient zero.
pub type Parts<X> = SmallVec<[(X, Value); 3]>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Linear<X> {
    pub parts: Parts<X>,
    pub constant: Value,
}

impl<X: Copy + Ord> Linear<X> {
    pub fn constant(constant: Value) -> Self {
        Linear { parts: Parts::new(), constant }
    }

    pub fn unknown(unknown: X) -> Self {
        Linear { parts: smallvec![(unknown, 1)], constant: 0 }
    }

    pub fn as_constant(&self) -> Option<Value> {
        self.parts.is_empty().then_some(self.constant)
    }

    pub fn coefficient(&self, unknown: X) -> Value {
        self.parts.iter().find(|part| part.0 == unknown).map_or(0, |part| part.1)
    }

    /// `self + factor * other`. Like the other operations, it gives `None` on overflow.
    pub fn plus(&self, factor: Value, other: &Self) -> Option<Self> {
        let mut parts = Parts::new();
        for pair in self.parts.iter().merge_join_by(&other.parts, |a, b| a.0.cmp(&b.0)) {
            let (unknown, coefficient) = match pair {
                EitherOrBoth::Left(&own) => own,
                EitherOrBoth::Right(&(unknown, b)) => (unknown, b.checked_mul(factor)?),
                EitherOrBoth::Both(&(unknown, a), &(_, b)) => {
                    (unknown, a.checked_add(b.checked_mul(factor)?)?)
                }
            };
            parts.extend((coefficient != 0).then_some((unknown, coefficient)));
        }
        Some(Linear {
            parts,
            constant: self.constant.checked_add(other.constant.checked_mul(factor)?)?,
        })
    }

    pub fn times(&self, factor: Value) -> Option<Self> {
        Linear::constant(0).plus(factor, self)
    }

    pub fn shifted(mut self, amount: Value) -> Option<Self> {
        self.constant = self.constant.checked_add(amount)?;
        Some(self)
    }

    /// The sum with `definition` in place of `unknown`.
    pub fn substituted(&self, unknown: X, definition: &Self) -> Option<Self> {
        let coefficient = self.coefficient(unknown);
        self.plus(-coefficient, &Linear::unknown(unknown))?.plus(coefficient, definition)
    }

    pub fn evaluate(&self, value: impl Fn(X) -> Value) -> Option<Value> {
        let add = |sum: Value, &(unknown, factor): &(X, Value)| {
            sum.checked_add(value(unknown).checked_mul(factor)?)
        };
        self.parts.iter().try_fold(self.constant, add)
    }

    /// The greatest common divisor of the coefficients; 0 if there are none.
    pub fn divisor(&self) -> Value {
        if self.parts.iter().any(|part| part.1.abs() == 1) {
            return 1;
        }
        self.parts.iter().fold(0, |mut a, &(_, mut b)| {
            while b != 0 {
                (a, b) = (b, a % b);
            }
            a.abs()
        })
    }

    /// Writes `self <= 0` as a bound on a sum whose coefficients have no common divisor and start
    /// with a positive one, so that all comparisons of the same quantity have the same parts.
    /// `self` must not be constant.
    pub fn into_bound(mut self) -> (Parts<X>, Bound) {
        let (divisor, sign) = (self.divisor(), self.parts[0].1.signum());
        if divisor > 1 {
            self.parts.iter_mut().for_each(|part| part.1 /= divisor);
            self.constant = -(-self.constant).div_euclid(divisor);
        }
        self.parts.iter_mut().for_each(|part| part.1 *= sign);
        (
            self.parts,
            if sign > 0 { Bound::AtMost(-self.constant) } else { Bound::AtLeast(self.constant) },
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bound {
    AtMost(Value),
    AtLeast(Value),
}
