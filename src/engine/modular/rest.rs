//! When a thread rests, as a formula.
//!
//! The thread is run alone and symbolically for a few steps. Each path on which it ends, changes
//! memory, fails or meets a false assumption is an *escape*, and a thread that rests can take none.
//!
//! Invariant: the formula holds wherever the thread rests. Leaving out a path only makes it weaker,
//! so paths are left out whenever they are hard to follow.

use std::collections::VecDeque;

use itertools::Itertools;
use rustc_hash::FxHashMap;

use super::protocol::{Control, ControlId};
use super::step::{Scene, Step};
use super::variables::{Entity, Variable, Variables};
use crate::budget::{Budget, Stop};
use crate::formula::{Node, Term};
use crate::program::Value;
use crate::solver::Solver;

/// How many steps are followed from one control state, over all paths.
const MOST_STEPS: usize = 64;
/// How many values of each `*` and `either` are tried.
const CHOICES: Value = 3;

pub struct Rest {
    /// Over memory and the thread's own variables.
    pub in_all: Term,
    /// What follows for memory alone.
    pub in_memory: Term,
}

/// A point on a path that has changed nothing in memory.
struct Point {
    /// The control states so far, the current one last.
    controls: Vec<ControlId>,
    condition: Term,
    /// The thread's locals that have been assigned, in terms of the state at the start.
    locals: FxHashMap<Variable, Term>,
}

pub fn rest_at(
    variables: &Variables,
    thread: Entity,
    control: ControlId,
    solver: Solver,
    budget: &Budget,
) -> Result<Rest, Stop> {
    let t = &variables.terms;
    let escapes = match &variables.protocol.automata[thread.sort].controls[control] {
        Control::Running { pending, .. } if pending.is_empty() => {
            escapes(variables, thread, control, budget)?
        }
        _ => vec![Term::TRUE],
    };
    let rests = !t.any(escapes.iter().copied());
    let mut session = solver.integer_session(t, budget);
    if !session.check(&[rests])? {
        return Ok(Rest { in_all: Term::FALSE, in_memory: Term::FALSE });
    }
    // Escapes often differ only in what the thread does afterwards. The comparisons that follow from
    // all of them together then say the same, more briefly and without the thread's locals.
    let comparisons =
        variables.outermost(rests, |node| matches!(node, Node::Eq(..) | Node::Le(..)));
    let mut implied = vec![];
    for literal in comparisons.into_iter().flat_map(|comparison| [comparison, !comparison]) {
        if !session.check(&[rests, !literal])?
            && session.check(&[t.all(implied.clone()), !literal])?
        {
            implied.push(literal);
        }
    }
    let says_all = !session.check(&[t.all(implied.clone()), !rests])?;
    let facts =
        implied.into_iter().chain(escapes.iter().map(|&escape| !escape).filter(|_| !says_all));
    let is_about_memory = |&fact: &Term| {
        variables.variables_in(fact).all(|variable| variable.entities().next().is_none())
    };
    Ok(Rest { in_all: t.all(facts.clone()), in_memory: t.all(facts.filter(is_about_memory)) })
}

fn escapes(
    v: &Variables,
    thread: Entity,
    start: ControlId,
    budget: &Budget,
) -> Result<Vec<Term>, Stop> {
    let (t, automaton) = (&v.terms, &v.protocol.automata[thread.sort]);
    let process = &v.protocol.program.processes[thread.sort];
    let mut escapes = vec![];
    let mut points = VecDeque::from([Point {
        controls: vec![start],
        condition: Term::TRUE,
        locals: FxHashMap::default(),
    }]);
    let mut steps = 0..MOST_STEPS;
    while let Some(point) = points.pop_front() {
        let transitions = automaton.outgoing[point.controls[point.controls.len() - 1]]
            .iter()
            .map(|&id| &v.protocol.transitions[id]);
        let mut transitions = transitions
            .filter(|transition| !transition.reads_snapshot && !transition.needs_fault)
            .collect_vec();
        // A thread that runs alone sees the same whether it flushes at once or later.
        if let Some(&flush) = transitions.iter().find(|transition| transition.edges.is_empty()) {
            transitions = vec![flush];
        }
        for (transition, _) in transitions.into_iter().zip(&mut steps) {
            for choice in 0..CHOICES {
                budget.spend(16)?;
                let scene = Scene { variables: v, entities: vec![thread], distinct: 1 };
                let step = Step::choosing(scene, transition, thread, Some(choice));
                let now = |term: Term| {
                    v.substitute(term, &mut |variable| {
                        point.locals.get(&variable).copied().unwrap_or(v.term(variable))
                    })
                };
                let Some(changes) = step.changes_memory().filter(|_| step.is_self_contained())
                else {
                    break;
                };
                let gets_out = match &automaton.controls[transition.to] {
                    Control::Running { state, .. } => process.has_ended(*state),
                    other => *other == Control::Failed,
                };
                let escapes_here =
                    t.or(step.is_disturbed, t.and(step.guard, t.or(changes, gets_out.into())));
                escapes.push(t.and(point.condition, now(escapes_here)));
                let condition = t.and(point.condition, now(t.and(step.guard, !changes)));
                if !gets_out
                    && condition != Term::FALSE
                    && point.controls.iter().filter(|&&control| control == transition.to).count()
                        < 2
                {
                    let written = step
                        .writes
                        .iter()
                        .filter(|write| v.layout.fields[write.field].owner.is_some());
                    let written = written.map(|write| Variable {
                        field: write.field,
                        owner: Some(thread),
                        index: None,
                    });
                    let mut locals = point.locals.clone();
                    locals.extend(written.map(|variable| (variable, now(step.next(variable)))));
                    points.push_back(Point {
                        controls: [&point.controls[..], &[transition.to]].concat(),
                        condition,
                        locals,
                    });
                }
                if step.choices.is_empty() {
                    break;
                }
            }
        }
    }
    Ok(escapes)
}
