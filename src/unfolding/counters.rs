//! Finds *counters*: variables that are only stepped, subtracted from each other, masked and compared
//! with each other, like the indices of a ring or the tickets of a lock. Only their differences and low
//! bits matter. So adding the same amount to all of a group, wherever its values are held, maps runs
//! to runs and violations to violations. That *shift* is a symmetry of the state space.
//!
//! The groups are guessed from which variables meet in expressions. Each guess is then checked by
//! working out how every expression changes under the shift, and only that check has to be right.

use itertools::Itertools;

use super::flow::{Fact, Flow, LEAST_WIDE_SIZE, Variable};
use crate::budget::{Budget, Stop};
use crate::program::{BinaryOp, CellId, Expr, Folded, Program, Range, UnaryOp, Value};

/// Each group takes a pass over the program.
const MOST_GROUPS: usize = 16;

/// A group of counters.
#[derive(Debug)]
pub struct Counters {
    /// They all wrap around after this many steps. 0 for `int`.
    modulus: Value,
    /// A shift must be a multiple of this, or a mask would notice it.
    period: Value,
    /// In increasing order.
    pub shared: Vec<CellId>,
    /// For each process and control state.
    pub locals: Vec<Vec<Vec<CellId>>>,
}

impl Counters {
    /// The groups whose shifts save more than they cost.
    pub fn find(program: &Program, flow: &Flow, budget: &Budget) -> Result<Vec<Counters>, Stop> {
        let (groups, stepped) = guess_groups(flow);
        let mut found = vec![];
        for group in stepped.into_iter().map(|v| groups[v]).unique().take(MOST_GROUPS) {
            budget.spend(flow.facts.len() as u64)?;
            let is_member = |variable: Variable| groups[variable] == group;
            let Some((modulus, period)) = check_group(flow, &is_member) else { continue };
            let locals = program.processes.iter().enumerate().map(|(id, process)| {
                let at = |state| flow.locals_at(id, state).filter(|local| is_member(local.1));
                (0..process.states).map(|state| at(state).map(|local| local.0).collect()).collect()
            });
            let shared = (0..program.shared.len()).filter(|&cell| is_member(cell)).collect();
            found.push(Counters { modulus, period, shared, locals: locals.collect() });
        }
        found.retain(|counters| counters.distinct_shifts() >= LEAST_WIDE_SIZE.into());
        Ok(found)
    }

    /// How many states the symmetry makes into one, at best.
    pub fn distinct_shifts(&self) -> Value {
        if self.modulus == 0 { Value::MAX } else { self.modulus / self.period }
    }

    /// The shift that takes a counter at `value` as close to 0 as it can get from above.
    pub fn shift_to_origin(&self, value: Value) -> Value {
        self.reduced(value.rem_euclid(self.period) - value)
    }

    /// A counter of this `range` after a shift.
    pub fn shifted(&self, value: Value, range: Range, amount: Value) -> Value {
        match self.modulus {
            0 => value + amount,
            _ => range.low + self.reduced(value - range.low + amount),
        }
    }

    fn reduced(&self, amount: Value) -> Value {
        amount.checked_rem_euclid(self.modulus).unwrap_or(amount)
    }
}

/// 0 for `int`.
fn modulus_of(range: Range) -> Option<Value> {
    match range {
        Range::INT => Some(0),
        _ => range.is_bounded().then(|| range.high.checked_sub(range.low)?.checked_add(1))?,
    }
}

/// An operation that looks only at its operand modulo `divisor`.
struct Reduction {
    divisor: Value,
    /// If the result is congruent to the operand, the range that it lies in.
    range: Option<Range>,
}

impl Reduction {
    fn of_wrap(bits: u8, signed: bool) -> Reduction {
        Reduction { divisor: 1 << bits, range: Some(Range::word(bits, signed)) }
    }

    fn of_binary(op: BinaryOp, constant: Value) -> Option<Reduction> {
        let divisor = match op {
            BinaryOp::Rem if constant > 0 => constant,
            BinaryOp::BitAnd if (0..=u64::MAX.into()).contains(&constant) => {
                (constant as u128 + 1).next_power_of_two() as Value
            }
            _ => return None,
        };
        let keeps_all_bits = op == BinaryOp::Rem || constant + 1 == divisor;
        Some(Reduction { divisor, range: keeps_all_bits.then(|| Range::new(0, divisor - 1)) })
    }
}

/// The group of each variable, and the variables to which something is added.
fn guess_groups(flow: &Flow) -> (Vec<Variable>, Vec<Variable>) {
    let (mut groups, mut stepped) = (flow.same.clone(), vec![]);
    let modulus = |variable: Variable| modulus_of(flow.ranges[variable]?);
    let is_wide = |&v: &Variable| flow.ranges[v].is_some_and(|r| r.size() >= LEAST_WIDE_SIZE);
    for fact in &flow.facts {
        let (Fact::Assign(_, expr) | Fact::Await(expr) | Fact::Assert(expr) | Fact::Use(expr)) =
            fact
        else {
            continue;
        };
        // For each subexpression: the counter that it would move with, and its value if constant.
        let (counter, _) = expr.fold(&mut |node: Folded<(Option<Variable>, Option<Value>)>| {
            let through = |counter: Option<Variable>, reduction: Option<Reduction>| {
                let divisor = reduction?.divisor;
                counter.filter(|&v| modulus(v).is_some_and(|m| (1..=divisor).contains(&m)))
            };
            let counter = match node {
                Folded::Const(value) => return (None, Some(value)),
                Folded::Read(location, _) => Some(location.base).filter(is_wide),
                Folded::Unary(UnaryOp::Wrap { bits, signed }, (counter, _)) => {
                    through(counter, Some(Reduction::of_wrap(bits, signed)))
                }
                Folded::Binary(op, (Some(left), _), (Some(right), _))
                    if op == BinaryOp::Sub || op.is_comparison() =>
                {
                    groups.merge(left, right);
                    None
                }
                Folded::Binary(op @ (BinaryOp::Add | BinaryOp::Sub), (left, _), (right, _)) => {
                    let counter = left.or(right.filter(|_| op == BinaryOp::Add));
                    stepped.extend(counter);
                    counter
                }
                Folded::Binary(op, (counter, _), (_, Some(constant))) => {
                    through(counter, Reduction::of_binary(op, constant))
                }
                _ => None,
            };
            (counter, None)
        });
        if let (&Fact::Assign(target, _), Some(counter)) = (fact, counter) {
            groups.merge(target, counter);
        }
    }
    (groups.into_classes(), stepped)
}

/// How the value of an expression changes when the group is shifted by d.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Change {
    /// Not at all. With the value, if it is a constant.
    None(Option<Value>),
    /// By `times` d, up to a multiple of the modulus. With a `range`, which has one value for each
    /// residue, it wraps around within that as a counter does.
    Linear {
        times: i32,
        range: Option<Range>,
    },
    Unknown,
}

/// The modulus and period of the group, if shifting it is a symmetry.
fn check_group(flow: &Flow, is_member: &impl Fn(Variable) -> bool) -> Option<(Value, Value)> {
    let members = (0..flow.ranges.len()).filter(|&variable| is_member(variable));
    let modulus = members.map(|v| modulus_of(flow.ranges[v]?)).all_equal_value().ok()??;
    let mut shift = Shift { modulus, period: 1 };
    let of_variable = |variable: Variable| match is_member(variable) {
        true => Change::Linear { times: 1, range: flow.ranges[variable] },
        false => Change::None(None),
    };
    let is_symmetric = flow.facts.iter().all(|fact| match *fact {
        // The initial state need not be symmetric, and an initial `*` of memory is.
        Fact::Start(..) => true,
        Fact::Choose(target, _) => !is_member(target),
        Fact::Assign(target, ref value) if is_member(target) => {
            shift.change(value, &of_variable) == of_variable(target)
        }
        Fact::Assign(_, ref expr)
        | Fact::Await(ref expr)
        | Fact::Assert(ref expr)
        | Fact::Use(ref expr) => matches!(shift.change(expr, &of_variable), Change::None(_)),
    });
    is_symmetric.then_some((modulus, shift.period))
}

/// A shift by any multiple of `period`, which grows as masks are met.
struct Shift {
    modulus: Value,
    period: Value,
}

impl Shift {
    fn change(&mut self, expr: &Expr, of_variable: &impl Fn(Variable) -> Change) -> Change {
        expr.fold(&mut |node| match node {
            Folded::Const(value) => Change::None(Some(value)),
            Folded::Read(location, _) => of_variable(location.base),
            Folded::SelfIndex
            | Folded::Count(_)
            | Folded::Unary(_, Change::None(_))
            | Folded::Binary(_, Change::None(_), Change::None(_)) => Change::None(None),
            Folded::Unary(UnaryOp::Wrap { bits, signed }, operand) => {
                self.reduced(operand, Reduction::of_wrap(bits, signed))
            }
            Folded::Unary(..) => Change::Unknown,
            Folded::Binary(op, left, right) => self.binary(op, left, right),
        })
    }

    fn binary(&mut self, op: BinaryOp, left: Change, right: Change) -> Change {
        let times = |change| match change {
            Change::None(_) => Some(0),
            Change::Linear { times, .. } => Some(times),
            Change::Unknown => None,
        };
        let Some((a, b)) = times(left).zip(times(right)) else { return Change::Unknown };
        let is_exact = self.modulus == 0;
        match (op, left, right) {
            (BinaryOp::Add | BinaryOp::Sub, ..) => {
                match if op == BinaryOp::Add { a + b } else { a - b } {
                    0 if is_exact => Change::None(None),
                    times => Change::Linear { times, range: is_exact.then_some(Range::INT) },
                }
            }
            _ if op.is_comparison() && is_exact && a == b => Change::None(None),
            // Wrapping around keeps equality, but not order.
            (BinaryOp::Eq | BinaryOp::Ne, Change::Linear { range: Some(_), .. }, _)
                if left == right =>
            {
                Change::None(None)
            }
            (_, operand, Change::None(Some(constant)))
            | (BinaryOp::BitAnd, Change::None(Some(constant)), operand) => {
                let reduction = Reduction::of_binary(op, constant);
                reduction.map_or(Change::Unknown, |reduction| self.reduced(operand, reduction))
            }
            _ => Change::Unknown,
        }
    }

    fn reduced(&mut self, operand: Change, Reduction { divisor, range }: Reduction) -> Change {
        let Change::Linear { times, range: before } = operand else { return Change::Unknown };
        if range.zip(before).is_some_and(|(range, before)| range.includes(before)) {
            operand
        } else if self.modulus % divisor != 0 {
            Change::Unknown
        } else if times == 0 {
            Change::None(None)
        } else if divisor == self.modulus && range.is_some() {
            Change::Linear { times, range }
        } else {
            let period = (self.period / gcd(self.period, divisor)).checked_mul(divisor);
            period.map_or(Change::Unknown, |period| {
                self.period = period;
                Change::None(None)
            })
        }
    }
}

fn gcd(a: Value, b: Value) -> Value {
    if b == 0 { a } else { gcd(b, a % b) }
}
