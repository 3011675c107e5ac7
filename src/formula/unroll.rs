//! Unrolls a transition system by substituting each state variable's next-state function.
//!
//! A term at a step is built on demand and simplified as it is built. So whatever the initial values
//! decide, or lies outside the cone of the question, never reaches a solver.

use super::{Execution, Node, System, Term};
use crate::budget::{Budget, Stop};
use crate::program::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    Initial,
    /// Any state, reachable or not.
    Anywhere,
}

pub struct Unrolling<'a> {
    system: &'a System,
    start: Start,
    /// Per step, the copy of each node of the system that has been asked for.
    copies: Vec<Vec<Option<Term>>>,
    budget: Budget,
}

impl<'a> Unrolling<'a> {
    pub fn new(system: &'a System, start: Start, budget: &Budget) -> Unrolling<'a> {
        Unrolling { system, start, copies: vec![], budget: budget.clone() }
    }

    /// `term` after `step` steps. A variable `v` that is free there is named `v@step`.
    pub fn at(&mut self, step: usize, term: Term) -> Result<Term, Stop> {
        let terms = &self.system.terms;
        let mut pending = vec![(step, term.positive())];
        while let Some(&(step, term)) = pending.last() {
            if self.copy(step, term).is_some() {
                pending.pop();
                continue;
            }
            let state = self.system.state_index(term).map(|index| self.system.states[index]);
            // First find an operand that still lacks a copy. A constant condition or conjunct makes
            // the other operand irrelevant, and then its whole cone is skipped.
            let needed = match (state, terms.node(term)) {
                (Some(state), _) if step > 0 => Some((step - 1, state.next))
                    .filter(|&(step, next)| self.copy(step, next).is_none()),
                (_, Node::Ite(condition, a, b)) => match self.copy(step, condition) {
                    None => Some(condition),
                    Some(Term::TRUE) => Some(a).filter(|&a| self.copy(step, a).is_none()),
                    Some(Term::FALSE) => Some(b).filter(|&b| self.copy(step, b).is_none()),
                    Some(_) => [a, b].into_iter().find(|&side| self.copy(step, side).is_none()),
                }
                .map(|operand| (step, operand)),
                (_, Node::And(a, _)) if self.copy(step, a) == Some(Term::FALSE) => None,
                (_, node) => {
                    node.operands().find(|&o| self.copy(step, o).is_none()).map(|o| (step, o))
                }
            };
            if let Some((step, operand)) = needed {
                pending.push((step, operand.positive()));
                continue;
            }
            // With all operands there, copy the node itself.
            let copy = match (state, terms.node(term)) {
                (Some(state), _) if step > 0 => {
                    self.copy(step - 1, state.next).expect("just built")
                }
                (Some(state), _) if self.start == Start::Initial && state.initial.is_some() => {
                    terms.constant_like(term, state.initial.expect("just tested"))
                }
                (_, Node::Variable(_)) => {
                    terms.variable(format!("{}@{step}", terms.name(term)), terms.sort(term))
                }
                // An operand without a copy is one that folding will not look at.
                _ => terms.rebuild(term, |operand| self.copy(step, operand).unwrap_or(operand)),
            };
            self.record(step, term, copy)?;
        }
        Ok(self.copy(step, term).expect("just built"))
    }

    fn copy(&self, step: usize, term: Term) -> Option<Term> {
        let copy = (*self.copies.get(step)?.get(term.index())?)?;
        Some(copy.negated_if(term.is_negated()))
    }

    fn record(&mut self, step: usize, term: Term, copy: Term) -> Result<(), Stop> {
        if self.copies.len() <= step {
            self.copies.resize(step + 1, vec![]);
        }
        if self.copies[step].len() <= term.index() {
            self.copies[step].resize(term.index() + 1, None);
        }
        self.copies[step][term.index()] = Some(copy);
        self.system.terms.make_room(&self.budget)?;
        if term.index().is_multiple_of(16) { self.budget.check() } else { Ok(()) }
    }

    /// The first `steps` steps of the path that a solver's model describes.
    pub fn execution(
        &self,
        steps: usize,
        mut model: impl FnMut(Term) -> Result<Value, Stop>,
    ) -> Result<Execution, Stop> {
        let mut value =
            |step: usize, variable: Term, default: Option<Value>| match self.copy(step, variable) {
                Some(copy) => model(copy),
                None => Ok(default.unwrap_or(self.system.terms.range(variable).low)),
            };
        let states = self.system.states.iter();
        let initial =
            states.map(|state| value(0, state.current, state.initial)).collect::<Result<_, _>>()?;
        let inputs = (0..steps)
            .map(|step| self.system.inputs.iter().map(|&input| value(step, input, None)).collect())
            .collect::<Result<_, _>>()?;
        Ok(Execution { initial, inputs })
    }
}
