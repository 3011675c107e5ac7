//! A [`Session`] for linear arithmetic over unbounded integers, on any SAT solver (lazy SMT).
//!
//! Each comparison becomes a SAT variable. When the solver has a model, the comparisons that the
//! model relies on go to [`omega`]. If they conflict, a clause rules the combination out, and the
//! solver goes on. Unlike with bits, the cost does not depend on how wide the values are.
//!
//! A product or a bitwise `and` of two unknowns is first taken to be any value. Each model in which
//! that value is wrong adds a clause, so such a query may be given up, but is never answered wrongly.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use itertools::Itertools;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::omega::{self, Row, Unknown, fitting};
use super::{SatLit, SatSolver, Session};
use crate::budget::{Budget, Stop};
use crate::formula::{Bound, Linear, Node, Parts, Term, Terms};
use crate::program::{BinaryOp, Range, Value};

/// A quotient with at most this many values, as that of a sum that wraps around, is decided by the
/// SAT solver. What is left for the theory then has only small coefficients.
const MOST_QUOTIENT_CASES: Value = 4;
/// How many models with a wrong nonlinear value one query may correct.
const MOST_CORRECTIONS: usize = 300;
const TRUE: SatLit = 1;

type Sum = Linear<Unknown>;

/// What a SAT variable stands for.
#[derive(Clone, Copy)]
enum Gate {
    Free,
    And(SatLit, SatLit),
    /// The entry of [`Integers::comparisons`] is at most the value.
    AtMost(usize, Value),
}

struct Definition {
    range: Range,
    /// Literals whose values matter whenever the unknown's does.
    literals: Vec<SatLit>,
    nonlinear: Option<(BinaryOp, [Sum; 2])>,
}

pub struct Integers {
    terms: Terms,
    solver: Box<dyn SatSolver>,
    budget: Budget,
    /// By SAT variable, from 1.
    gates: Vec<Gate>,
    conjunctions: FxHashMap<(SatLit, SatLit), SatLit>,
    /// The sums that are compared, each with the variable of each of its bounds.
    comparisons: IndexMap<Parts<Unknown>, BTreeMap<Value, SatLit>, FxBuildHasher>,
    unknowns: Vec<Definition>,
    quotients: FxHashMap<(Sum, Value), Unknown>,
    literals: FxHashMap<Term, SatLit>,
    sums: FxHashMap<Term, Sum>,
    assertions: Vec<SatLit>,
    clauses: u64,
    /// The last model: of each unknown, and of each term that has been asked for.
    solution: Vec<Value>,
    values: FxHashMap<Term, Value>,
}

impl Integers {
    pub fn new(terms: &Terms, mut solver: Box<dyn SatSolver>, budget: &Budget) -> Integers {
        solver.add_clause(&[TRUE]);
        Integers {
            terms: terms.clone(),
            solver,
            budget: budget.clone(),
            gates: vec![Gate::Free; 2],
            conjunctions: FxHashMap::default(),
            comparisons: IndexMap::default(),
            unknowns: vec![],
            quotients: FxHashMap::default(),
            literals: FxHashMap::default(),
            sums: FxHashMap::default(),
            assertions: vec![],
            clauses: 0,
            solution: vec![],
            values: FxHashMap::default(),
        }
    }

    fn clause(&mut self, literals: &[SatLit]) {
        self.clauses += 1;
        self.solver.add_clause(literals);
    }

    fn gate(&mut self, gate: Gate) -> SatLit {
        self.gates.push(gate);
        self.gates.len() as SatLit - 1
    }

    fn and(&mut self, a: SatLit, b: SatLit) -> SatLit {
        match (a.min(b), a.max(b)) {
            (TRUE, other) | (other, TRUE) => other,
            _ if a == -TRUE || b == -TRUE || a == -b => -TRUE,
            pair => self.conjunctions.get(&pair).copied().unwrap_or_else(|| {
                let both = self.gate(Gate::And(a, b));
                for clause in [&[-both, a][..], &[-both, b], &[both, -a, -b]] {
                    self.clause(clause);
                }
                self.conjunctions.insert(pair, both);
                both
            }),
        }
    }

    fn ite(&mut self, condition: SatLit, then: SatLit, otherwise: SatLit) -> SatLit {
        let (first, second) = (self.and(condition, -then), self.and(-condition, -otherwise));
        self.and(-first, -second)
    }

    /// The literal of `sum <= 0`.
    fn is_nonpositive(&mut self, sum: Sum) -> SatLit {
        if let Some(constant) = sum.as_constant() {
            return if constant <= 0 { TRUE } else { -TRUE };
        }
        let (parts, sign, bound) = match sum.into_bound() {
            (parts, Bound::AtMost(bound)) => (parts, 1, bound),
            (parts, Bound::AtLeast(bound)) => (parts, -1, bound - 1),
        };
        if let [(unknown, _)] = parts[..] {
            match self.unknowns[unknown as usize].range {
                range if bound < range.low => return -sign * TRUE,
                range if bound >= range.high => return sign * TRUE,
                _ => {}
            }
        }
        let entry = self.comparisons.entry(parts);
        let (id, bounds) = (entry.index(), entry.or_default());
        if let Some(&known) = bounds.get(&bound) {
            return sign * known;
        }
        // A bound implies the next higher one. With that, the SAT solver alone settles all that
        // concerns a single sum, such as a control state.
        let tighter = bounds.range(..bound).next_back().map(|entry| *entry.1);
        let looser = bounds.range(bound..).next().map(|entry| *entry.1);
        let literal = self.gate(Gate::AtMost(id, bound));
        self.comparisons[id].insert(bound, literal);
        tighter.into_iter().for_each(|tighter| self.clause(&[-tighter, literal]));
        looser.into_iter().for_each(|looser| self.clause(&[-literal, looser]));
        sign * literal
    }

    fn are_equal(&mut self, a: &Sum, b: &Sum) -> Result<SatLit, Stop> {
        let at_most = self.is_nonpositive(fitting(a.plus(-1, b))?);
        let at_least = self.is_nonpositive(fitting(b.plus(-1, a))?);
        Ok(self.and(at_most, at_least))
    }

    fn literal(&mut self, term: Term) -> Result<SatLit, Stop> {
        let sign = if term.is_negated() { -1 } else { 1 };
        if let Some(&known) = self.literals.get(&term.positive()) {
            return Ok(sign * known);
        }
        self.budget.check()?;
        let literal = match self.terms.node(term) {
            Node::False => -TRUE,
            Node::And(a, b) => {
                let (a, b) = (self.literal(a)?, self.literal(b)?);
                self.and(a, b)
            }
            Node::Ite(condition, a, b) => {
                let (condition, a, b) =
                    (self.literal(condition)?, self.literal(a)?, self.literal(b)?);
                self.ite(condition, a, b)
            }
            Node::Eq(a, b) => {
                let (a, b) = (self.sum(a)?, self.sum(b)?);
                self.are_equal(&a, &b)?
            }
            Node::Le(a, b) => {
                let difference = fitting(self.sum(a)?.plus(-1, &self.sum(b)?))?;
                self.is_nonpositive(difference)
            }
            _ => self.gate(Gate::Free),
        };
        self.literals.insert(term.positive(), literal);
        Ok(sign * literal)
    }

    fn unknown(&mut self, range: Range) -> Unknown {
        self.unknowns.push(Definition { range, literals: vec![], nonlinear: None });
        self.unknowns.len() as Unknown - 1
    }

    /// Asserts `fact`, which the theory is told only while `unknown` matters.
    fn define(&mut self, unknown: Unknown, fact: SatLit) {
        self.clause(&[fact]);
        self.unknowns[unknown as usize].literals.push(fact);
    }

    fn sum(&mut self, term: Term) -> Result<Sum, Stop> {
        if let Some(known) = self.sums.get(&term) {
            return Ok(known.clone());
        }
        self.budget.check()?;
        let range = self.terms.range(term);
        let sum = match self.terms.node(term) {
            Node::Int(value) => Sum::constant(value),
            Node::Narrow(operand, _) => self.sum(operand)?,
            Node::Ite(condition, a, b) => {
                let (condition, a, b) = (self.literal(condition)?, self.sum(a)?, self.sum(b)?);
                let result = self.unknown(range);
                let is_a = self.are_equal(&Sum::unknown(result), &a)?;
                let is_b = self.are_equal(&Sum::unknown(result), &b)?;
                let fact = self.ite(condition, is_a, is_b);
                self.define(result, fact);
                Sum::unknown(result)
            }
            Node::Arithmetic(op, a, b) => {
                let operands = [self.sum(a)?, self.sum(b)?];
                self.arithmetic(op, operands, self.terms.range(a), range)?
            }
            _ => Sum::unknown(self.unknown(range)),
        };
        self.sums.insert(term, sum.clone());
        Ok(sum)
    }

    fn arithmetic(
        &mut self,
        op: BinaryOp,
        [a, b]: [Sum; 2],
        left: Range,
        result: Range,
    ) -> Result<Sum, Stop> {
        fitting(match (op, a.as_constant(), b.as_constant()) {
            (BinaryOp::Add, ..) => a.plus(1, &b),
            (BinaryOp::Sub, ..) => a.plus(-1, &b),
            (BinaryOp::Mul, Some(factor), _) => b.times(factor),
            (BinaryOp::Mul, _, Some(factor)) => a.times(factor),
            (BinaryOp::Div | BinaryOp::Rem, _, Some(divisor)) if divisor != 0 => {
                let quotient = Sum::unknown(self.quotient(&a, left, divisor.abs())?);
                match op {
                    BinaryOp::Div => quotient.times(divisor.signum()),
                    _ => a.plus(-divisor.abs(), &quotient),
                }
            }
            _ => {
                let unknown = self.unknown(result);
                self.unknowns[unknown as usize].nonlinear = Some((op, [a, b]));
                Some(Sum::unknown(unknown))
            }
        })
    }

    /// The unknown q with `0 <= dividend - divisor * q < divisor`. `range` is the dividend's.
    fn quotient(&mut self, dividend: &Sum, range: Range, divisor: Value) -> Result<Unknown, Stop> {
        if let Some(&known) = self.quotients.get(&(dividend.clone(), divisor)) {
            return Ok(known);
        }
        let range = Range::binary(BinaryOp::Div, range, Range::only(divisor));
        let quotient = self.unknown(range);
        let remainder = fitting(dividend.plus(-divisor, &Sum::unknown(quotient)))?;
        for bound in [remainder.times(-1), remainder.shifted(1 - divisor)] {
            let fact = self.is_nonpositive(fitting(bound)?);
            self.define(quotient, fact);
        }
        if range.high.saturating_sub(range.low) < MOST_QUOTIENT_CASES {
            for case in range.low..range.high {
                let literal =
                    self.is_nonpositive(Sum { constant: -case, ..Sum::unknown(quotient) });
                self.unknowns[quotient as usize].literals.push(literal);
            }
        }
        self.quotients.insert((dividend.clone(), divisor), quotient);
        Ok(quotient)
    }

    /// The comparisons that make `roots` true in the SAT solver's model, as true literals, and the
    /// unknowns in them. The others may be inconsistent without harm.
    fn justification(&self, roots: &[SatLit]) -> (Vec<SatLit>, Vec<Unknown>) {
        let mut is_visited = vec![false; self.gates.len()];
        let mut is_used = vec![false; self.unknowns.len()];
        let (mut pending, mut comparisons, mut used) = (roots.to_vec(), vec![], vec![]);
        while let Some(literal) = pending.pop() {
            let variable = literal.abs();
            if std::mem::replace(&mut is_visited[variable as usize], true) {
                continue;
            }
            let is_true = self.solver.is_true(variable);
            match self.gates[variable as usize] {
                Gate::Free => {}
                Gate::And(a, b) if is_true => pending.extend([a, b]),
                Gate::And(a, b) => {
                    let falsified =
                        [a, b].into_iter().filter(|&operand| !self.solver.is_true(operand));
                    pending.extend(
                        falsified.max_by_key(|operand| is_visited[operand.unsigned_abs() as usize]),
                    );
                }
                Gate::AtMost(id, _) => {
                    comparisons.push(if is_true { variable } else { -variable });
                    let mut mentioned = self.parts(id).iter().map(|part| part.0).collect_vec();
                    while let Some(unknown) = mentioned.pop() {
                        if !std::mem::replace(&mut is_used[unknown as usize], true) {
                            let Definition { literals, nonlinear, .. } =
                                &self.unknowns[unknown as usize];
                            used.push(unknown);
                            pending.extend(literals);
                            let operands = nonlinear.iter().flat_map(|(_, operands)| operands);
                            mentioned
                                .extend(operands.flat_map(|sum| &sum.parts).map(|part| part.0));
                        }
                    }
                }
            }
        }
        (comparisons, used)
    }

    fn parts(&self, comparison: usize) -> &Parts<Unknown> {
        self.comparisons.get_index(comparison).expect("it was made").0
    }

    /// Finds values for the `used` unknowns, or else a clause that the `comparisons` break.
    fn solve_theory(
        &mut self,
        comparisons: &[SatLit],
        used: &[Unknown],
    ) -> Result<Option<Vec<SatLit>>, Stop> {
        let bit = |position: usize| 1 << (position % omega::Reasons::BITS as usize);
        let mut rows = vec![];
        for (position, &literal) in comparisons.iter().enumerate() {
            let Gate::AtMost(id, bound) = self.gates[literal.unsigned_abs() as usize] else {
                continue;
            };
            let excess = Sum { parts: self.parts(id).clone(), constant: -bound };
            let sum =
                if literal > 0 { excess } else { fitting(Sum::constant(1).plus(-1, &excess))? };
            rows.push(Row { sum, reasons: bit(position) });
        }
        for &unknown in used {
            let Range { low, high } = self.unknowns[unknown as usize].range;
            let ends = [
                (low != Range::INT.low).then_some((-1, low)),
                (high != Range::INT.high).then(|| (1, -high)),
            ];
            for (factor, constant) in ends.into_iter().flatten() {
                rows.push(Row {
                    sum: Sum { parts: [(unknown, factor)].into_iter().collect(), constant },
                    reasons: 0,
                });
            }
        }
        self.solution = self.unknowns.iter().map(|unknown| nearest_zero(unknown.range)).collect();
        Ok(omega::solve(rows, &mut self.solution, &self.budget)?.err().map(|reasons| {
            let involved = comparisons
                .iter()
                .enumerate()
                .filter(|&(position, _)| reasons & bit(position) != 0);
            involved.map(|(_, literal)| -literal).chain([-TRUE]).collect()
        }))
    }

    /// Rules out the solution if a nonlinear unknown is wrong in it, and says whether one is.
    fn correct_nonlinear(&mut self, used: &[Unknown]) -> Result<bool, Stop> {
        let nonlinear = used.iter().filter_map(|&unknown| {
            Some((unknown, self.unknowns[unknown as usize].nonlinear.clone()?))
        });
        let nonlinear = nonlinear.collect_vec();
        let solution = self.solution.clone();
        let values_of = |operands: &[Sum; 2]| {
            operands.each_ref().map(|sum| sum.evaluate(|unknown| solution[unknown as usize]))
        };
        let mut is_wrong = false;
        for (unknown, (op, operands)) in &nonlinear {
            let [a, b] = values_of(operands);
            let (a, b) = fitting(a.zip(b))?;
            // The result of a division by zero must not matter.
            let Some(right) =
                op.apply(a, b).ok().or((b == 0).then_some(solution[*unknown as usize]))
            else {
                return fitting(None);
            };
            if right == solution[*unknown as usize] {
                continue;
            }
            is_wrong = true;
            // Equal operands give equal results: those of this point, and those of any twin.
            let twins = nonlinear.iter().filter(|(other, twin)| {
                other != unknown && twin.0 == *op && values_of(&twin.1) == [Some(a), Some(b)]
            });
            let twins = twins.map(|(other, twin)| (twin.1.clone(), Sum::unknown(*other)));
            for (others, result) in twins.chain([([a, b].map(Sum::constant), Sum::constant(right))])
            {
                let same = [
                    self.are_equal(&operands[0], &others[0])?,
                    self.are_equal(&operands[1], &others[1])?,
                ];
                let (premise, conclusion) =
                    (self.and(same[0], same[1]), self.are_equal(&Sum::unknown(*unknown), &result)?);
                let fact = -self.and(premise, -conclusion);
                self.define(*unknown, fact);
            }
        }
        Ok(is_wrong)
    }
}

fn nearest_zero(range: Range) -> Value {
    Value::clamp(0, range.low, range.high)
}

impl Session for Integers {
    fn assert(&mut self, term: Term) -> Result<(), Stop> {
        let literal = self.literal(term)?;
        self.clause(&[literal]);
        self.assertions.push(literal);
        Ok(())
    }

    fn check(&mut self, assumptions: &[Term]) -> Result<bool, Stop> {
        let assumptions: Vec<_> =
            assumptions.iter().map(|&term| self.literal(term)).try_collect()?;
        let (roots, mut corrections) = ([&self.assertions[..], &assumptions].concat(), 0);
        self.values.clear();
        while self.solver.solve(&assumptions)? {
            self.budget.spend(1 + self.gates.len() as u64 / 4)?;
            let (comparisons, used) = self.justification(&roots);
            if let Some(conflict) = self.solve_theory(&comparisons, &used)? {
                self.clause(&conflict);
            } else if !self.correct_nonlinear(&used)? {
                return Ok(true);
            } else if corrections == MOST_CORRECTIONS {
                return Err(Stop::GaveUp("the arithmetic is not linear".into()));
            } else {
                corrections += 1;
            }
        }
        Ok(false)
    }

    fn value(&mut self, term: Term) -> Result<Value, Stop> {
        let sign = Value::from(term.is_negated());
        let term = term.positive();
        if let Some(known) = self.values.get(&term) {
            return Ok(known ^ sign);
        }
        // Only variables are taken from the model, where terms that did not matter may be wrong.
        let value = match self.terms.node(term) {
            Node::Variable(_) => match (self.literals.get(&term), self.sums.get(&term)) {
                (Some(&literal), _) => self.solver.is_true(literal).into(),
                (_, Some(sum)) => self.solution[sum.parts[0].0 as usize],
                _ => nearest_zero(self.terms.range(term)),
            },
            node => {
                let operands: smallvec::SmallVec<[_; 3]> = node
                    .operands()
                    .map(|operand| Ok((operand, self.value(operand)?)))
                    .collect::<Result<_, Stop>>()?;
                node.evaluate(|term| {
                    operands.iter().find(|operand| operand.0 == term).expect("an operand").1
                })
            }
        };
        self.values.insert(term, value);
        Ok(value ^ sign)
    }

    fn size(&self) -> (u64, u64) {
        (self.gates.len() as u64, self.clauses)
    }
}
