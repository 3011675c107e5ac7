//! Reachability with an ordered multi-stack, or with a stack or counter of any order.
//!
//! Both are tuples of components (`needs`), so one pre* saturation (`backward`) decides them. On
//! nested stacks it builds the nested alternating automata of Hague and Ong. On multi-stacks
//! nothing is copied, so a fact needs at most one state for each stack, and a state remembers what
//! the later stacks must hold, as in Atig's recursion on the number of stacks. A forward search
//! (`forward`) often proves the answer early, and parks the facts that no reachable value meets.
//!
//! Invariant: the forward search gets only a fixed share of the work, and a parked fact is given
//! up only when a search with all the rules still rejects it. So neither affects exactness.

mod backward;
mod forward;
mod needs;
mod set_trie;
mod witness;

use rustc_hash::FxHashMap;

use self::backward::Backward;
use self::forward::Reachable;
use self::needs::{Shape, Step};
use super::automaton::Adjacency;
use super::{Automaton, DataOp, DataType, Node, Path};
use crate::budget::{Budget, Stop};

/// Units of forward work that one unit of backward work pays for.
pub const FORWARD_SHARE: u64 = 2;

/// The forward search starts as if so much had been done for each transition.
const HEAD_START: u64 = 8;

/// An automaton, indexed for saturation.
pub struct Problem<'a> {
    automaton: &'a Automaton,
    shape: Shape,
    incoming: Adjacency,
    outgoing: Adjacency,
    steps: FxHashMap<Option<DataOp>, Step>,
}

impl<'a> Problem<'a> {
    pub fn new(data: &DataType, automaton: &'a Automaton) -> Problem<'a> {
        let shape = Shape::of(data);
        let mut steps = FxHashMap::default();
        for transition in &automaton.transitions {
            steps.entry(transition.op).or_insert_with(|| shape.step(transition.op));
        }
        let (incoming, outgoing) = (automaton.incoming(), automaton.outgoing());
        Problem { automaton, shape, incoming, outgoing, steps }
    }

    fn step(&self, transition: usize) -> &Step {
        &self.steps[&self.automaton.transitions[transition].op]
    }
}

pub enum Outcome {
    /// A run to one of the targets.
    Reached(Node, Path),
    /// No target is reachable.
    Unreachable,
    Unfinished,
}

/// The question whether any of some targets is reachable, answered in instalments.
pub struct Saturation<'a> {
    problem: &'a Problem<'a>,
    targets: Vec<Node>,
    backward: Backward<'a>,
    filter: Option<Reachable>,
    forward_share: u64,
    forward_work: u64,
    /// The backward work at which the forward search is repeated.
    next_refresh: u64,
}

impl<'a> Saturation<'a> {
    /// A `forward_share` of 0 leaves the plain saturation.
    pub fn new(problem: &'a Problem<'a>, targets: Vec<Node>, forward_share: u64) -> Self {
        Saturation {
            problem,
            backward: Backward::new(problem, &targets),
            targets,
            filter: None,
            forward_share,
            forward_work: 0,
            next_refresh: 0,
        }
    }

    /// The units of work done so far.
    pub fn work(&self) -> u64 {
        self.backward.work + self.forward_work
    }

    /// Goes on until there is an answer or `work` units have been done in all.
    pub fn advance_to(&mut self, work: u64, budget: &Budget) -> Result<Outcome, Stop> {
        while self.work() < work {
            let is_stuck = !self.backward.has_queued();
            let is_current = |filter: &Reachable| filter.known_rules == self.backward.rules.len();
            let is_filter_current = self.filter.as_ref().is_some_and(is_current);
            if is_stuck && (is_filter_current || !self.backward.has_parked()) {
                return Ok(Outcome::Unreachable);
            }
            if !is_filter_current && (is_stuck || self.backward.work >= self.next_refresh) {
                self.refresh(budget)?;
                let misses_all = |filter: &Reachable| !self.targets.iter().any(|&t| filter.has(t));
                if self.filter.as_ref().is_some_and(misses_all) {
                    return Ok(Outcome::Unreachable);
                }
            }
            if let Some(fact) = self.backward.step(self.filter.as_ref(), budget)? {
                let (target, path) = witness::run(self.problem, &self.backward, fact, budget)?;
                return Ok(Outcome::Reached(target, path));
            }
        }
        Ok(Outcome::Unfinished)
    }

    /// Repeats the forward search with the rules found since, or goes on without a filter if that
    /// costs more than has been earned.
    fn refresh(&mut self, budget: &Budget) -> Result<(), Stop> {
        let size = self.problem.automaton.transitions.len() as u64;
        let earned = self.forward_share * (HEAD_START * size + self.backward.work);
        let mut credit = earned - self.forward_work;
        self.filter = forward::explore(self.problem, &self.backward, &mut credit, budget)?;
        self.forward_work = earned - credit;
        self.next_refresh = 2 * self.backward.work + size;
        self.backward.unpark();
        Ok(())
    }
}
