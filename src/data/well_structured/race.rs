//! Lets several searches take turns on one thread until every goal has its answer.
//!
//! Invariant: turns are measured in work and not in time, so the outcome is repeatable.

use super::graph::Graph;
use crate::budget::{Budget, Stop};
use crate::data::automaton::Adjacency;
use crate::data::contraction::Runs;
use crate::data::{Node, Path};

/// The calls of [`Budget::check`] in one turn.
const TURN: u64 = 500;

pub trait Search {
    /// Settles goals until none is open. After [`Stop::Fuel`], another call goes on from there.
    fn resume(&mut self, answers: &mut Answers, budget: &Budget) -> Result<(), Stop>;
}

pub struct Answers {
    runs: Runs,
    is_open: Vec<bool>,
    first_open: usize,
    goals_at: Adjacency,
}

impl Answers {
    fn new(graph: &Graph) -> Answers {
        Answers {
            runs: vec![None; graph.goals.len()],
            is_open: vec![true; graph.goals.len()],
            first_open: 0,
            goals_at: Adjacency::new(graph.nodes, graph.goals.iter().copied()),
        }
    }

    pub fn first_open(&mut self) -> Option<usize> {
        self.first_open +=
            self.is_open[self.first_open..].iter().take_while(|&&open| !open).count();
        (self.first_open < self.is_open.len()).then_some(self.first_open)
    }

    pub fn is_wanted(&self, node: Node) -> bool {
        self.goals_at[node].iter().any(|&goal| self.is_open[goal])
    }

    pub fn set_reached(&mut self, node: Node, run: Path) {
        for &goal in &self.goals_at[node] {
            if std::mem::take(&mut self.is_open[goal]) {
                self.runs[goal] = Some(run.clone());
            }
        }
    }

    pub fn set_unreachable(&mut self, goal: usize) {
        self.is_open[goal] = false;
    }
}

/// A search that gives up leaves the race; the last one to do so gives the reason.
pub fn race(graph: &Graph, searches: Vec<&mut dyn Search>, budget: &Budget) -> Result<Runs, Stop> {
    let mut answers = Answers::new(graph);
    let mut waiting = std::collections::VecDeque::from(searches);
    while answers.first_open().is_some() {
        budget.check()?;
        let search = waiting.pop_front().expect("a search is left");
        match search.resume(&mut answers, &budget.with_fuel(TURN)) {
            Ok(()) | Err(Stop::Fuel) => waiting.push_back(search),
            Err(Stop::GaveUp(_)) if !waiting.is_empty() => {}
            Err(stop) => return Err(stop),
        }
    }
    Ok(answers.runs)
}

/// Work that is done but not yet charged to a budget, in steps of a few machine instructions.
/// A search pays only where it can be resumed.
#[derive(Default)]
pub struct Work(usize);

impl Work {
    const PER_CHECK: usize = 512;
    /// The steps that making or looking up one value is taken to cost.
    pub const VALUE: usize = 32;

    pub fn add(&mut self, steps: usize) {
        self.0 += steps;
    }

    pub fn steps(&self) -> usize {
        self.0
    }

    pub fn pay(&mut self, budget: &Budget) -> Result<(), Stop> {
        while self.0 >= Work::PER_CHECK {
            self.0 -= Work::PER_CHECK;
            budget.check()?;
        }
        Ok(())
    }
}
