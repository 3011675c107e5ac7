//! Comparisons in a normal form, and what each costs in a lemma.
//!
//! Stepping back over `x := x + 1` again and again gives `x + 1 == y`, `x + 2 == y` and so on
//! without end. The costs make a large offset dear and `x < y` cheap, so that such chains are cut
//! short by the fact behind them.

use itertools::Itertools;

use crate::engine::modular::families::{Families, Family};
use crate::engine::modular::protocol::Meaning;
use crate::engine::modular::variables::Variables;
use crate::formula::{Linear, Node, Term};
use crate::program::{BinaryOp, Range, Value};

/// Over variables, remainders by constants, and whatever else is not linear.
pub type Sum = Linear<Term>;

/// The values of a field with at most this many are all worth naming.
pub const FEW_VALUES: u64 = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Relation {
    AtMost,
    Equals,
    Differs,
}

/// `sum` in `relation` to 0.
#[derive(Clone)]
pub struct Atom {
    pub sum: Sum,
    pub relation: Relation,
}

#[derive(Clone)]
pub struct Literal {
    pub atom: Atom,
    pub term: Term,
    pub cost: u32,
}

/// `None` from any of these means an overflow, and the atom is then left out.
impl Variables<'_> {
    /// The two sides of `sum`, both with positive coefficients.
    fn sides(&self, sum: &Sum) -> [Option<Term>; 2] {
        let t = &self.terms;
        [1, -1].map(|sign| {
            let parts = sum.parts.iter().filter(|part| part.1.signum() == sign);
            let parts =
                parts.map(|&(leaf, factor)| t.arithmetic(BinaryOp::Mul, leaf, t.int(factor.abs())));
            parts.reduce(|a, b| t.arithmetic(BinaryOp::Add, a, b))
        })
    }

    pub fn term_of(&self, sum: &Sum) -> Term {
        let t = &self.terms;
        match self.sides(sum) {
            [Some(plus), Some(minus)] => {
                t.plus(t.arithmetic(BinaryOp::Sub, plus, minus), sum.constant)
            }
            [Some(plus), None] => t.plus(plus, sum.constant),
            [None, Some(minus)] => t.arithmetic(BinaryOp::Sub, t.int(sum.constant), minus),
            [None, None] => t.int(sum.constant),
        }
    }

    fn range_of(&self, sum: &Sum) -> Range {
        self.terms.range(self.term_of(sum))
    }

    /// `term` as a sum. `resolve` may replace any part of it first.
    pub fn sum_of(&self, term: Term, resolve: &mut dyn FnMut(Term) -> Term) -> Option<Sum> {
        let term = resolve(term);
        match self.terms.node(term) {
            Node::Int(value) => Some(Sum::constant(value)),
            Node::Narrow(operand, _) => self.sum_of(operand, resolve),
            Node::Arithmetic(op, a, b) => {
                let (a, b) = (self.sum_of(a, resolve)?, self.sum_of(b, resolve)?);
                match (op, a.as_constant(), b.as_constant()) {
                    (BinaryOp::Add, ..) => a.plus(1, &b),
                    (BinaryOp::Sub, ..) => a.plus(-1, &b),
                    (BinaryOp::Mul, Some(factor), _) => b.times(factor),
                    (BinaryOp::Mul, _, Some(factor)) => a.times(factor),
                    (BinaryOp::Rem, _, Some(modulus @ 1..)) => self.remainder(&a, modulus),
                    _ => Some(self.leaf(self.terms.arithmetic(
                        op,
                        self.term_of(&a),
                        self.term_of(&b),
                    ))),
                }
            }
            _ => Some(Sum::unknown(term)),
        }
    }

    pub fn leaf(&self, term: Term) -> Sum {
        if let Node::Int(value) = self.terms.node(term) {
            Sum::constant(value)
        } else {
            Sum::unknown(term)
        }
    }

    fn as_remainder(&self, leaf: Term) -> Option<(Sum, Value)> {
        let Node::Arithmetic(BinaryOp::Rem, dividend, modulus) = self.terms.node(leaf) else {
            return None;
        };
        let Node::Int(modulus @ 1..) = self.terms.node(modulus) else { return None };
        Some((self.sum_of(dividend, &mut |term| term)?, modulus))
    }

    /// A sum with the same remainder, without inner remainders that make no difference to it, and
    /// with numbers as near to 0 as they can be.
    fn congruent(&self, sum: &Sum, modulus: Value) -> Option<Sum> {
        let mut flat = Sum::constant(sum.constant);
        for &(leaf, factor) in &sum.parts {
            let inner = self.as_remainder(leaf).filter(|inner| inner.1 % modulus == 0);
            flat = flat.plus(factor, &inner.map_or(Sum::unknown(leaf), |inner| inner.0))?;
        }
        let nearest = |value: Value| {
            Some(value.rem_euclid(modulus))
                .map(|rest| if rest > modulus / 2 { rest - modulus } else { rest })
        };
        let parts = flat.parts.iter().filter_map(|&(leaf, factor)| {
            Some((leaf, nearest(factor).filter(|&factor| factor != 0)?))
        });
        Some(Sum { parts: parts.collect(), constant: nearest(flat.constant)? })
    }

    pub fn remainder(&self, sum: &Sum, modulus: Value) -> Option<Sum> {
        let sum = self.congruent(sum, modulus)?;
        Some(match Range::new(0, modulus - 1).includes(self.range_of(&sum)) {
            true => sum,
            false => self.leaf(self.terms.arithmetic(
                BinaryOp::Rem,
                self.term_of(&sum),
                self.terms.int(modulus),
            )),
        })
    }

    /// `a % m == b` becomes `(a - b) % m == 0`, which stays as simple under steps that wrap.
    fn as_congruence(&self, sum: &Sum) -> Option<Sum> {
        let remainders = sum
            .parts
            .iter()
            .filter(|part| part.1.abs() == 1)
            .filter_map(|&(leaf, sign)| Some((leaf, sign, self.as_remainder(leaf)?)));
        let (leaf, sign, (dividend, modulus)) = remainders.max_by_key(|remainder| remainder.2.1)?;
        let other_side = Sum::unknown(leaf).plus(-sign, sum)?;
        Range::new(0, modulus - 1).includes(self.range_of(&other_side)).then_some(())?;
        let difference = self.congruent(&dividend.plus(-1, &other_side)?, modulus)?;
        let difference = self.congruent(
            &difference.times(difference.parts.first().map_or(1, |part| part.1.signum()))?,
            modulus,
        )?;
        // Within one period, there is just one multiple that it can be.
        let Range { low, high } = self.range_of(&difference);
        let multiple =
            high.checked_sub(high.rem_euclid(modulus)).filter(|_| high != Range::INT.high);
        match multiple
            .filter(|multiple| low != Range::INT.low && multiple.saturating_sub(modulus) < low)
        {
            Some(multiple) => difference.shifted(-multiple),
            None => self.remainder(&difference, modulus),
        }
    }

    /// `None` also if the atom is constant.
    pub fn literal(
        &self,
        families: &Families,
        Atom { mut sum, mut relation }: Atom,
        base_cost: u32,
    ) -> Option<Literal> {
        let t = &self.terms;
        if relation != Relation::AtMost {
            sum = self.as_congruence(&sum).unwrap_or(sum);
            sum = sum.times(sum.parts.first()?.1.signum())?;
        }
        // Something with two values is compared by naming the one that it has.
        if let [(leaf, factor)] = sum.parts[..]
            && let range = t.range(leaf)
            && range.size() == 2
            && self.variable(leaf).is_some()
        {
            let holds = |&value: &Value| match (
                relation,
                factor.saturating_mul(value).saturating_add(sum.constant),
            ) {
                (Relation::AtMost, result) => result <= 0,
                (_, result) => (result == 0) == (relation == Relation::Equals),
            };
            let value = range.values().filter(holds).exactly_one().ok()?;
            (sum, relation) = (Sum::unknown(leaf).shifted(-value)?, Relation::Equals);
        }
        let [left, right] = self.sides(&sum);
        let is_strict =
            relation == Relation::AtMost && sum.constant > 0 && left.is_some() && right.is_some();
        let constant = sum.constant - Value::from(is_strict);
        let (left, right) = match (left, right) {
            (Some(left), Some(right)) if constant >= 0 => (t.plus(left, constant), right),
            (Some(left), right) => (left, t.plus(right.unwrap_or(t.int(0)), -constant)),
            (None, right) => (t.int(constant), right?),
        };
        let term = match relation {
            Relation::AtMost if is_strict => t.lt(left, right),
            Relation::AtMost => t.le(left, right),
            _ => t.eq(left, right).negated_if(relation == Relation::Differs),
        };
        let atom = Atom { sum, relation };
        // To say that some thread exists takes "nobody is here" for each place where it could be.
        let is_tally = |leaf| {
            self.variable(leaf).is_some_and(|variable| {
                matches!(self.layout.fields[variable.field].meaning, Meaning::Tally(_))
            })
        };
        let is_absence = matches!(atom.sum.parts[..], [(leaf, 1)] if is_tally(leaf))
            && (atom.sum.constant, relation) == (0, Relation::AtMost);
        let cost = if is_absence { 1 } else { base_cost + self.complexity(families, &atom, term) };
        (term.positive() != Term::FALSE).then_some(Literal { atom, term, cost })
    }

    /// The family of the first variable in `term`.
    fn family_in<'f>(&self, families: &'f Families, term: Term) -> Option<&'f Family> {
        self.variables_in(term)
            .map(|variable| families.of(variable.field))
            .max_by_key(|family| family.members.len())
    }

    fn complexity(&self, families: &Families, Atom { sum, relation }: &Atom, term: Term) -> u32 {
        let variables = self.variables_in(term).collect_vec();
        let constants = self.family_in(families, term).map_or(&[][..], |family| &family.constants);
        let is_named = |value: Value| {
            constants.iter().any(|constant| constant.abs().abs_diff(value.abs()) <= 1)
        };
        let price = |offset: Value| match offset.unsigned_abs() {
            0 => 0,
            1 => 1,
            size if is_named(offset) => {
                if size > 64 {
                    4
                } else {
                    2
                }
            }
            size => (2 + 2 * size.ilog2()).min(12),
        };
        let inner: u32 = sum
            .parts
            .iter()
            .filter_map(|part| self.as_remainder(part.0))
            .map(|inner| price(inner.0.constant))
            .sum();
        let outer = match (&variables[..], &sum.parts[..]) {
            ([only], [(leaf, _)]) if self.variable(*leaf).is_some() => {
                match &self.layout.fields[only.field] {
                    field if field.meaning == Meaning::Identity => 2,
                    field if field.range.size() <= FEW_VALUES || sum.constant.abs() <= 1 => 0,
                    // One past the last thread stands for none. Any other number would tell threads apart.
                    field if families.of(only.field).threads.is_some() => {
                        if sum.constant.abs() == field.range.high {
                            u32::from(*relation == Relation::AtMost)
                        } else {
                            5
                        }
                    }
                    _ => price(sum.constant),
                }
            }
            _ if *relation == Relation::AtMost && sum.constant > 0 => price(sum.constant - 1),
            _ => price(sum.constant),
        };
        let is_exact_offset =
            *relation == Relation::Equals && variables.len() > 1 && inner + outer > 0;
        inner + outer + 2 * u32::from(is_exact_offset) + variables.len().saturating_sub(2) as u32
    }

    /// Atoms that follow from `literal` and are as simple, the weakest first.
    pub fn weakenings(&self, families: &Families, literal: &Literal) -> Vec<Literal> {
        let Atom { sum, relation } = &literal.atom;
        let is_ordered = self.family_in(families, literal.term).is_some_and(|family| {
            family.modulus.is_none() && (family.is_ordered || family.is_stepped)
        });
        let at_most = |sum: Option<Sum>| Some(Atom { sum: sum?, relation: Relation::AtMost });
        let is_plain = sum.parts.iter().all(|part| self.variable(part.0).is_some());
        let atoms = match (relation, sum.constant) {
            _ if !is_ordered || !is_plain => vec![],
            (Relation::Equals, _) => vec![at_most(Some(sum.clone())), at_most(sum.times(-1))],
            (Relation::AtMost, 2..) => (1..=2)
                .filter(|&lower| lower < sum.constant)
                .map(|constant| at_most(Some(Sum { constant, ..sum.clone() })))
                .collect(),
            (Relation::AtMost, 1) if sum.parts.len() > 1 => {
                vec![at_most(Some(Sum { constant: 0, ..sum.clone() }))]
            }
            _ => vec![],
        };
        let literals =
            atoms.into_iter().flatten().filter_map(|atom| self.literal(families, atom, 0));
        literals.filter(|weaker| weaker.term != literal.term).collect()
    }
}
