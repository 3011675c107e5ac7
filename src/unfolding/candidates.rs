//! The values that a search tries for `*`, without ever listing a machine word.
//!
//! Values that are only copied and compared for equality are interchangeable, so a few
//! *representatives* give the same verdict as all of them (data independence: Wolper, POPL 1986).
//! Any other wide `*` is *sampled*. A search that has used a sample can find bugs, but proves nothing.

use std::cell::OnceCell;
use std::rc::Rc;

use itertools::{Either, Itertools};
use rustc_hash::FxHashMap;

use super::flow::{Fact, Flow, Variable};
use crate::budget::Stop;
use crate::program::{BinaryOp, Cell, CellId, Expr, Folded, Range, UnaryOp, Value};

/// A `*` with more values than this is sampled at first.
const MOST_LISTED_AT_FIRST: u64 = 256;
/// If the samples show no bug, a `*` with up to this many values is listed after all.
const MOST_LISTED: u64 = 1 << 20;
const MOST_SAMPLES: usize = 16;

/// A shared cell, or with a process one of its locals.
pub type Owned = (Option<usize>, CellId);

pub struct Candidates {
    /// Cells whose `*` needs only these values.
    representatives: Rc<FxHashMap<Owned, Rc<[Value]>>>,
    /// The constants that the program compares with.
    constants: Rc<[Value]>,
    most_listed: u64,
    /// The first cell that was sampled.
    sampled: OnceCell<Cell>,
}

impl Default for Candidates {
    /// For a program that has not been analysed.
    fn default() -> Candidates {
        let (representatives, constants, sampled) = Default::default();
        Candidates { representatives, constants, most_listed: MOST_LISTED_AT_FIRST, sampled }
    }
}

impl Candidates {
    pub fn new(shared_cells: usize, flow: Option<&Flow>) -> Candidates {
        let Some(flow) = flow else { return Candidates::default() };
        let is_choice = |fact: &Fact| matches!(fact, Fact::Choose(..) | Fact::Start(_, None));
        if !flow.facts.iter().any(is_choice) {
            return Candidates::default();
        }
        let mut usage = Usage::new(flow);
        flow.facts.iter().for_each(|fact| usage.add(fact));
        let of_class: FxHashMap<Variable, Rc<[Value]>> = (usage.classes.iter())
            .filter_map(|(&id, class)| Some((id, class.representatives(flow.ranges[id]?)?)))
            .collect();
        let shared = (0..shared_cells).map(|cell| ((None, cell), cell));
        let locals = flow.chosen.iter().map(|(&(process, local), &v)| ((Some(process), local), v));
        let representatives = shared
            .chain(locals)
            .filter_map(|(cell, v)| Some((cell, of_class.get(&usage.class_of[v])?.clone())));
        Candidates {
            representatives: Rc::new(representatives.collect()),
            constants: usage.compared.into_iter().unique().take(MOST_SAMPLES).collect(),
            ..Candidates::default()
        }
    }

    /// The same candidates for another search, which has sampled nothing yet.
    pub fn unused(&self) -> Candidates {
        Candidates {
            representatives: self.representatives.clone(),
            constants: self.constants.clone(),
            most_listed: self.most_listed,
            sampled: OnceCell::new(),
        }
    }

    /// The values to try for `cell := *`.
    pub fn of(&self, id: Owned, cell: &Cell) -> impl Iterator<Item = Value> + Clone + use<> {
        let range = cell.range;
        if let Some(values) = self.representatives.get(&id) {
            return Either::Right(Vec::from(&**values).into_iter());
        }
        if range.size() <= self.most_listed {
            return Either::Left(range.values());
        }
        self.sampled.get_or_init(|| cell.clone());
        let ends = [range.high, range.low].into_iter().filter(|_| range.is_bounded());
        let near_constants = self.constants.iter().flat_map(|&c| [c, c + 1, c - 1]);
        let samples = [0, 1, 2, -1].into_iter().chain(ends).chain(near_constants);
        let samples = samples.filter(|&value| range.contains(value)).unique().take(MOST_SAMPLES);
        Either::Right(samples.collect_vec().into_iter())
    }

    /// The values to try for `cell` at the start.
    pub fn initial(&self, id: Owned, cell: &Cell) -> impl Iterator<Item = Value> + Clone + use<> {
        match cell.initial {
            Some(value) => Either::Left(std::iter::once(value)),
            None => Either::Right(self.of(id, cell)),
        }
    }

    pub fn has_sampled(&self) -> bool {
        self.sampled.get().is_some()
    }

    /// For a search that found no violation. `None` if that is a proof, and otherwise the candidates
    /// with which to search again, unless those would be too many.
    pub fn for_proof(&self) -> Result<Option<Candidates>, Stop> {
        match self.sampled.get() {
            None => Ok(None),
            Some(cell) if cell.range.size() <= MOST_LISTED => {
                Ok(Some(Candidates { most_listed: MOST_LISTED, ..self.unused() }))
            }
            Some(Cell { name, range, .. }) => Err(Stop::GaveUp(format!(
                "there is no violation with samples for `{name}`, but its `*` ({range}) has too many values to list"
            ))),
        }
    }
}

/// What is done with the values of variables that are copied to or compared with each other.
#[derive(Default)]
struct Class {
    /// Something other than a copy or a test for equality.
    is_computed_with: bool,
    constants: Vec<Value>,
    /// How many values `*` can bring into one run, saturating.
    choices: u64,
    /// How many pairs of values a violation can need to differ, saturating.
    differences: u64,
}

impl Class {
    /// Any run can be mapped to one that has only these values. Constants stay, and so does each
    /// equality. Either all other values stay apart too, or just the pairs that have to.
    fn representatives(&self, range: Range) -> Option<Rc<[Value]>> {
        let others = self.choices.min(self.differences.saturating_add(1));
        if self.is_computed_with || self.choices == 0 || others > MOST_LISTED_AT_FIRST {
            return None;
        }
        let constants = self.constants.iter().copied().filter(|&c| range.contains(c));
        let constants = constants.sorted_unstable().dedup().collect_vec();
        // Small numbers make a run easier to read.
        let origin = 0.clamp(range.low, range.high);
        let all = (origin..=range.high).chain((range.low..origin).rev());
        let others =
            all.filter(|value| constants.binary_search(value).is_err()).take(others as usize);
        Some(constants.iter().copied().chain(others).collect())
    }
}

/// What a run may need of a condition.
#[derive(Clone, Copy)]
enum Need {
    Truth(bool),
    Either,
    /// That it fails, which ends the run. If it fails sooner than it did, that is a violation too.
    Failure,
}

struct Usage<'a> {
    flow: &'a Flow,
    class_of: Vec<Variable>,
    classes: FxHashMap<Variable, Class>,
    compared: Vec<Value>,
}

impl<'a> Usage<'a> {
    fn new(flow: &'a Flow) -> Usage<'a> {
        let mut classes = flow.same.clone();
        let mut compared = vec![];
        for fact in &flow.facts {
            let (Fact::Assign(_, expr) | Fact::Await(expr) | Fact::Assert(expr) | Fact::Use(expr)) =
                fact
            else {
                continue;
            };
            if let Fact::Assign(target, _) = *fact
                && let Some(source) = copied(flow, expr, target)
            {
                classes.merge(target, source);
            }
            // For each subexpression: the variable or the constant that it is, if any.
            expr.fold(&mut |node: Folded<(Option<Variable>, Option<Value>)>| {
                match node {
                    Folded::Read(location, _) => return (Some(location.base), None),
                    Folded::Const(value) => return (None, Some(value)),
                    Folded::Binary(op, left, right) if op.is_comparison() => {
                        compared.extend(left.1.or(right.1));
                        left.0.zip(right.0).into_iter().for_each(|(a, b)| classes.merge(a, b));
                    }
                    _ => {}
                }
                (None, None)
            });
        }
        Usage { flow, class_of: classes.into_classes(), classes: FxHashMap::default(), compared }
    }

    fn class(&mut self, variable: Variable) -> &mut Class {
        let (id, ranges) = (self.class_of[variable], &self.flow.ranges);
        let class = self.classes.entry(id).or_default();
        // A copy into a narrower cell would tell large values from small ones.
        class.is_computed_with |= ranges[variable] != ranges[id];
        class
    }

    fn add(&mut self, fact: &Fact) {
        match *fact {
            Fact::Start(target, Some(value)) | Fact::Assign(target, Expr::Const(value)) => {
                self.class(target).constants.push(value);
            }
            Fact::Start(target, None) => self.add(&Fact::Choose(target, Some(1))),
            Fact::Choose(target, times) => {
                let choices = &mut self.class(target).choices;
                *choices = choices.saturating_add(times.unwrap_or(u64::MAX));
            }
            Fact::Assign(target, ref value) if copied(self.flow, value, target).is_some() => {}
            Fact::Assign(target, ref value) => {
                self.class(target).is_computed_with = true;
                self.add_expr(value, Need::Either);
            }
            Fact::Await(ref condition) => self.add_expr(condition, Need::Truth(true)),
            Fact::Assert(ref condition) => self.add_expr(condition, Need::Failure),
            Fact::Use(ref expr) => self.add_expr(expr, Need::Either),
        }
    }

    fn add_expr(&mut self, expr: &Expr, need: Need) {
        let of_operand = |keeps_truth: Option<bool>| match (need, keeps_truth) {
            (Need::Failure, _) => Need::Failure,
            (Need::Truth(truth), Some(keeps)) => Need::Truth(truth == keeps),
            _ => Need::Either,
        };
        match expr {
            Expr::Const(_) | Expr::SelfIndex | Expr::Count(_) => {}
            Expr::Read(location) => self.class(location.base).is_computed_with = true,
            Expr::Unary(op, operand) => {
                self.add_expr(operand, of_operand((*op == UnaryOp::Not).then_some(false)));
            }
            Expr::Binary(op, left, right) => match (op, &**left, &**right) {
                (BinaryOp::Eq | BinaryOp::Ne, Expr::Read(read), &Expr::Const(value))
                | (BinaryOp::Eq | BinaryOp::Ne, &Expr::Const(value), Expr::Read(read)) => {
                    self.class(read.base).constants.push(value);
                }
                (BinaryOp::Eq | BinaryOp::Ne, Expr::Read(one), Expr::Read(other)) => {
                    self.class(other.base);
                    let differences = &mut self.class(one.base).differences;
                    *differences = differences.saturating_add(match need {
                        Need::Truth(truth) if truth == (*op == BinaryOp::Eq) => 0,
                        Need::Failure => 1,
                        _ => u64::MAX,
                    });
                }
                _ => {
                    let is_monotone = matches!(op, BinaryOp::And | BinaryOp::Or);
                    self.add_expr(left, of_operand(is_monotone.then_some(true)));
                    self.add_expr(right, of_operand(is_monotone.then_some(true)));
                }
            },
        }
    }
}

/// The variable of which `value` is a copy, if it has the range of `target`.
fn copied(flow: &Flow, value: &Expr, target: Variable) -> Option<Variable> {
    let range = flow.ranges[target]?;
    match value {
        Expr::Read(source) => Some(source.base).filter(|&v| flow.ranges[v] == Some(range)),
        &Expr::Unary(UnaryOp::Wrap { bits, signed }, ref operand)
            if Range::word(bits, signed) == range =>
        {
            copied(flow, operand, target)
        }
        _ => None,
    }
}
