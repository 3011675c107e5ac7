//! The final condition as *questions*, each with a few answers, so that it becomes a finite diagram.
//!
//! A question asks which of the constants in the condition a subject has, if any; or whether two
//! subjects are the same. A thread answers those about its own registers, and the final memory
//! answers the rest. To be compared with something outside its thread, a register is first copied to
//! memory.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;

use super::syntax::{Observed, Proposition, Subject, Test};
use super::widths::Widths;
use super::x86::Width;
use crate::frontend::ranged::Ranged;
use crate::program::{BinaryOp, Expr, Value};

/// The low bits of a subject.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct View(Subject, Width);

/// Ordered thread by thread, with memory last.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Answerer {
    Thread(usize),
    Memory,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Question {
    pub answerer: Answerer,
    view: View,
    /// What it is compared with, if not with constants.
    other: Option<View>,
}

pub struct Questions<'t> {
    test: &'t Test<'t>,
    widths: &'t Widths<'t>,
    /// Sorted, each with the values that it tells apart: those of its view, or 1 for "the same". Its
    /// last answer is "none of these".
    pub all: Vec<(Question, Vec<Value>)>,
}

fn answerer(subject: Subject) -> Answerer {
    match subject {
        Subject::Register { thread, .. } => Answerer::Thread(thread),
        Subject::Memory(_) => Answerer::Memory,
    }
}

impl<'t> Questions<'t> {
    pub fn new(test: &'t Test, widths: &'t Widths) -> Questions<'t> {
        let (mut questions, mut values) =
            (Questions { test, widths, all: vec![] }, BTreeMap::<_, BTreeSet<_>>::new());
        for proposition in [&test.filter, &test.proposition] {
            proposition.for_each_atom(&mut |atom| {
                if let Some((question, value)) = questions.ask(atom) {
                    values.entry(question).or_default().insert(value);
                }
            });
        }
        questions.all = values
            .into_iter()
            .map(|(question, values)| (question, Vec::from_iter(values)))
            .collect();
        questions
    }

    fn view(&self, observed: Observed) -> View {
        View(observed.0, self.widths.observed(observed).min(self.widths.of(observed.0)))
    }

    /// The question of an atom, and the value that makes it true. `None` if nothing does.
    fn ask(&self, atom: &Proposition) -> Option<(Question, Value)> {
        match *atom {
            Proposition::Is(observed, value) => {
                let (width, view) = (self.widths.observed(observed), self.view(observed));
                // Like herd, cut the constant to the subject's type. If only a part of the subject
                // is tested, the constant must also fit in that part.
                let value = self.test.storage(observed.0).type_width().signed(value) as u64;
                let bits = width.unsigned(value);
                let question = Question { answerer: answerer(view.0), view, other: None };
                (width.holds(value) && view.1.unsigned(bits) == bits)
                    .then(|| (question, view.1.signed(bits).into()))
            }
            Proposition::Same(left, right) => {
                let answerers = [left.0, right.0].map(answerer).into_iter();
                let answerer = answerers.dedup().exactly_one().unwrap_or(Answerer::Memory);
                Some((
                    Question { answerer, view: self.view(left), other: Some(self.view(right)) },
                    1,
                ))
            }
            _ => unreachable!("an atom"),
        }
    }

    /// The number of an atom's question, and of the answer that makes the atom true.
    pub fn answer_to(&self, atom: &Proposition) -> Option<(usize, usize)> {
        let (question, value) = self.ask(atom)?;
        let number = self.all.partition_point(|known| known.0 < question);
        Some((number, self.all[number].1.partition_point(|&known| known < value)))
    }

    pub fn answers(&self, question: usize) -> usize {
        self.all[question].1.len() + 1
    }

    /// The registers that have to be copied to memory, sorted.
    pub fn copied_registers(&self) -> Vec<Subject> {
        let of_memory = self
            .all
            .iter()
            .map(|known| known.0)
            .filter(|question| question.answerer == Answerer::Memory);
        let subjects = of_memory
            .flat_map(|question| [question.view].into_iter().chain(question.other))
            .map(|view| view.0);
        subjects
            .filter(|subject| matches!(subject, Subject::Register { .. }))
            .sorted()
            .dedup()
            .collect()
    }

    /// Whether a question has one of `answers`, which are sorted. `read` gives the cell of a subject.
    pub fn test(
        &self,
        question: usize,
        answers: &[usize],
        mut read: impl FnMut(Subject) -> Expr,
    ) -> Expr {
        let (Question { view, other, .. }, values) = &self.all[question];
        let mut content = |subject| Ranged::leaf(read(subject), self.widths.of(subject).range());
        let asked = match *other {
            None => view.1.signed_part(&content(view.0)).expr,
            Some(other) => {
                let [left, right] = [*view, other]
                    .map(|View(subject, width)| width.unsigned_part(&content(subject)).expr);
                Expr::binary(BinaryOp::Eq, left, right)
            }
        };
        let compare =
            |op, answer: usize| Expr::binary(op, asked.clone(), Expr::Const(values[answer]));
        if answers.contains(&values.len()) {
            let excluded =
                (0..values.len()).filter(|answer| answers.binary_search(answer).is_err());
            join(BinaryOp::And, excluded.map(|answer| compare(BinaryOp::Ne, answer)))
        } else {
            join(BinaryOp::Or, answers.iter().map(|&answer| compare(BinaryOp::Eq, answer)))
        }
    }
}

/// Applies `Or` or `And` to any number of operands, as a shallow tree.
pub fn join(op: BinaryOp, operands: impl Iterator<Item = Expr>) -> Expr {
    let joined = operands.tree_reduce(|left, right| Expr::binary(op, left, right));
    joined.unwrap_or(Expr::Const((op == BinaryOp::And).into()))
}
