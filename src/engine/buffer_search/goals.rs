//! Everything that counts as a violation, in one form: distinct threads at places, and perhaps a
//! condition on final memory, or the demand that every thread rests. A failed assertion is a place
//! too: the control state one past the last of its process.

use smallvec::SmallVec;

use crate::budget::{Budget, Stop};
use crate::program::{CellId, Expr, Instruction, Program, Range, StateId, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub process: usize,
    /// An index into the process's entry of [`Goals::places`].
    pub index: usize,
}

pub struct Goal<'a> {
    pub places: SmallVec<[Place; 4]>,
    pub condition: Option<Condition<'a>>,
    pub at_rest: bool,
}

pub struct Goals<'a> {
    pub all: Vec<Goal<'a>>,
    /// For each process, the control states of each of its distinct places.
    pub places: Vec<Vec<SmallVec<[StateId; 2]>>>,
    /// Whether some goal is at rest. Every thread and every step then matters.
    pub has_rest: bool,
    /// The places that only say that a thread has not ended. A resting thread cannot leave them.
    pub running: Vec<Place>,
}

impl<'a> Goals<'a> {
    pub fn new(program: &'a Program) -> Self {
        let (places, has_rest) =
            (vec![vec![]; program.processes.len()], program.has_rest_targets());
        let mut goals = Goals { all: vec![], places, has_rest, running: vec![] };
        for target in &program.targets {
            let places = target.places.iter().map(|p| goals.place(p.process, &p.states)).collect();
            let condition = target.memory.as_ref().map(Condition::new);
            goals.all.push(Goal { places, condition, at_rest: target.at_rest });
        }
        if has_rest {
            let places = |is_hang_check: bool| {
                let both = goals.all.iter().zip(&program.targets);
                let chosen = both.filter(move |pair| pair.1.is_hang_check() == is_hang_check);
                chosen.flat_map(|pair| pair.0.places.iter().copied())
            };
            goals.running =
                places(true).filter(|&place| places(false).all(|p| p != place)).collect();
        }
        for (id, process) in program.processes.iter().enumerate() {
            if process.edges.iter().any(|edge| may_fail(program, &edge.instruction)) {
                let places = [goals.place(id, &[process.states])].into_iter().collect();
                goals.all.push(Goal { places, condition: None, at_rest: false });
            }
        }
        goals
    }

    fn place(&mut self, process: usize, states: &[StateId]) -> Place {
        let known = &mut self.places[process];
        let index = known.iter().position(|other| other[..] == *states).unwrap_or_else(|| {
            known.push(states.into());
            known.len() - 1
        });
        Place { process, index }
    }

    /// The most threads of `process` that one goal names.
    pub fn threads_named(&self, process: usize) -> usize {
        self.all.iter().map(|goal| goal.threads_named(process)).max().unwrap_or(0)
    }
}

impl Goal<'_> {
    pub fn threads_named(&self, process: usize) -> usize {
        self.places.iter().filter(|place| place.process == process).count()
    }
}

pub fn may_fail(program: &Program, instruction: &Instruction) -> bool {
    program.check_ranges || matches!(instruction, Instruction::Assert(_))
}

/// A condition on memory.
pub struct Condition<'a> {
    expr: &'a Expr,
    pub cells: SmallVec<[CellId; 4]>,
}

impl<'a> Condition<'a> {
    fn new(expr: &'a Expr) -> Self {
        let mut cells = SmallVec::new();
        expr.for_each_read(&mut |location| cells.extend(location.cells()));
        cells.sort_unstable();
        cells.dedup();
        Condition { expr, cells }
    }

    /// The truth value, if it is the same for all values of the cells within `range_of`.
    pub fn truth(&self, range_of: &impl Fn(CellId) -> Range) -> Option<bool> {
        let range = self.expr.range(Range::INT, &|_, cell| range_of(cell));
        if range.contains(0) { range.single().map(|_| false) } else { Some(true) }
    }

    /// Values for some cells that make the condition true, whatever the others hold within
    /// `range_of`.
    pub fn solve(
        &self,
        range_of: &impl Fn(CellId) -> Range,
        budget: &Budget,
    ) -> Result<Option<Vec<(CellId, Value)>>, Stop> {
        let mut pending: Vec<Vec<Range>> = vec![self.cells.iter().map(|&c| range_of(c)).collect()];
        while let Some(mut ranges) = pending.pop() {
            budget.check()?;
            match self.truth(&|cell| ranges[self.cells.partition_point(|&other| other < cell)]) {
                Some(true) => {
                    let values = ranges.iter().map(|range| range.low);
                    return Ok(Some(self.cells.iter().copied().zip(values).collect()));
                }
                Some(false) => {}
                None => {
                    let open = ranges.iter().position(|range| range.single().is_none());
                    let open = open.expect("single values give a single result");
                    let Range { low, high } = ranges[open];
                    let middle = low + (high - low) / 2;
                    for half in [Range::new(middle + 1, high), Range::new(low, middle)] {
                        ranges[open] = half;
                        pending.push(ranges.clone());
                    }
                }
            }
        }
        Ok(None)
    }
}
