//! IC3 (Bradley, 2011), organised around proof obligations as in Eén, Mishchenko and Brayton (2011).
//!
//! Invariant: from every state of an obligation's cube, its inputs and those of its successors lead
//! to a bad state. An invariant is checked in a fresh solver before it counts as a proof.

mod definitions;
mod frames;
mod generalize;
mod lifting;
mod oracle;
mod problem;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use itertools::Itertools;

use self::generalize::Learner;
use self::lifting::Lifted;
use self::problem::Problem;
use super::symbolic::certificate::Certificate;

use super::symbolic::{Checker, Query};
use super::{Answer, Proof, Statistics};
use crate::budget::Stop;
use crate::formula::{Execution, Lit, Term};

struct Obligation {
    states: Lifted,
    /// The obligation into whose cube the states step. `None` if they are bad.
    successor: Option<usize>,
}

struct Blocking<'a> {
    problem: &'a Problem<'a>,
    learner: Learner<'a>,
    obligations: Vec<Obligation>,
    /// Each obligation with the frame to block it in: the lowest frame first, then the newest.
    queue: BinaryHeap<(Reverse<usize>, usize)>,
}

pub const IC3: Checker = Checker { check, writes_certificates: true, needs_bits: true };

fn check(query: &Query, statistics: &mut Statistics) -> Result<Answer<Execution>, Stop> {
    let (system, invariants) = query.for_induction()?;
    let representation = query.backend.values.representation().expect("theories are refused");
    let problem =
        &Problem::new(system, invariants, (query.backend.solver, representation), query.budget)?;
    let (gates, clauses) = problem.definitions.size();
    statistics.variables = Some((problem.circuit.latches.len() + gates) as u64);
    statistics.clauses = Some(clauses as u64);
    let learner = Learner::new(problem);
    let mut blocking = Blocking { problem, learner, obligations: vec![], queue: BinaryHeap::new() };
    loop {
        let depth = blocking.learner.frames.last() as u64;
        statistics.depth = Some(depth);
        if let Some(execution) = blocking.clear_last_frame()? {
            return Ok(Answer::Unsafe(execution));
        }
        query.budget.record_coverage("ic3", format!("no violation within depth {depth}"));
        let frames = &mut blocking.learner.frames;
        frames.extend();
        if let Some(level) = frames.propagate()? {
            let cubes = frames.cubes(level).collect_vec();
            return proof(query, statistics, problem, invariants, &cubes).map(Answer::Safe);
        }
        if query.settings.depth.is_some_and(|limit| depth >= limit) {
            return Err(Stop::GaveUp(format!("the depth limit of {depth} was reached")));
        }
    }
}

fn proof(
    query: &Query,
    statistics: &Statistics,
    problem: &Problem,
    invariants: &[Term],
    cubes: &[&[Lit]],
) -> Result<Proof, Stop> {
    problem.recheck(cubes)?;
    let certificate = query.settings.wants_certificate.then(|| {
        let (system, t) = (problem.circuit.system, &problem.circuit.system.terms);
        let lemmas =
            cubes.iter().map(|cube| !t.all(cube.iter().map(|&lit| problem.circuit.meaning(lit))));
        let invariant = invariants.iter().copied().chain(lemmas).collect_vec();
        Certificate::new(query, statistics, "an inductive invariant", system, &invariant)
            .map(Certificate::by_invariant)
    });
    let plural = if cubes.len() == 1 { "" } else { "s" };
    let argument =
        format!("proved by an inductive invariant with {} learned clause{plural}", cubes.len());
    Ok(Proof { argument, certificate: certificate.transpose()? })
}

impl Blocking<'_> {
    /// Blocks every bad state of the last frame, or finds a path to one.
    fn clear_last_frame(&mut self) -> Result<Option<Execution>, Stop> {
        let last = self.learner.frames.last();
        loop {
            self.problem.budget.check()?;
            let (level, states, successor) = match self.queue.peek() {
                Some(&(Reverse(level), id)) if level <= last => match self.block(level, id)? {
                    Some(states) => (level - 1, states, Some(id)),
                    None => continue,
                },
                _ => match self.learner.bad_cube()? {
                    Some(states) => (last, states, None),
                    None => return Ok(None),
                },
            };
            let is_initial = self.problem.meets_initial(&states.cube);
            self.obligations.push(Obligation { states, successor });
            if is_initial {
                return self.execution().map(Some);
            }
            self.queue.push((Reverse(level), self.obligations.len() - 1));
        }
    }

    /// Blocks the first obligation and queues it for a later frame, or finds it a predecessor.
    fn block(&mut self, level: usize, id: usize) -> Result<Option<Lifted>, Stop> {
        let cube = &self.obligations[id].states.cube;
        let blocked_up_to = match self.learner.frames.last_excluding(level, cube) {
            Some(level) => level,
            None => match self.learner.blocked_part(level, cube)? {
                Some(part) => self.learner.learn(level, part, true)?,
                None => return Ok(Some(self.learner.predecessor(level, cube))),
            },
        };
        self.queue.pop();
        self.queue.push((Reverse(blocked_up_to + 1), id));
        Ok(None)
    }

    /// The path from the newest obligation, which has an initial state.
    fn execution(&mut self) -> Result<Execution, Stop> {
        let first = self.obligations.last().expect("just added");
        let (circuit, oracle) = (&self.problem.circuit, self.learner.frames.oracle(0));
        if !oracle.admits(first.states.cube.iter().copied(), None)? {
            return Err(Stop::SelfCheckFailed("a path of ic3 has no initial state".into()));
        }
        let latches = circuit.latches.iter().map(|latch| latch.current);
        let start = latches.filter(|&lit| oracle.is_true(lit)).collect_vec();
        let path =
            std::iter::successors(Some(first), |step| Some(&self.obligations[step.successor?]));
        let steps =
            path.filter(|step| step.successor.is_some()).map(|step| &step.states.inputs[..]);
        circuit.execution(&start, steps, self.problem.budget)
    }
}
