//! Exhaustive search of the plain semantics within bounds: the oracle of the property tests.
//!
//! Invariant: no reduction of any kind. Every interleaving within the bounds is visited.

use std::collections::{HashSet, VecDeque};

use itertools::Itertools;

use super::semantics::Refusal;
use super::{Action, Choices, Configuration, Rest, Step, ThreadStart};
use crate::program::{Cell, Count, Program, Range, Value};

#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    /// Threads of each `[*]` process.
    pub threads: usize,
    pub buffer: usize,
    pub data_size: u64,
    pub configurations: usize,
}

impl Default for Bounds {
    fn default() -> Bounds {
        Bounds { threads: 1, buffer: 3, data_size: 5, configurations: 5_000 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Finding {
    Violation,
    /// No violation with this many threads, and no other bound was hit.
    Exhausted,
    /// No violation within the bounds.
    Bounded,
}

/// Of a range with more values than this, only a few are tried.
const MOST_CHOICES: u64 = 64;

/// A parametric program is searched in every instance with 1 to `bounds.threads` threads per `[*]`
/// process.
pub fn search(program: &Program, bounds: Bounds) -> Finding {
    if !program.is_parametric() {
        return Search { program, bounds, finding: Finding::Exhausted }.run();
    }
    let counts = program.processes.iter().map(|process| match process.count {
        Count::Any => 1..=bounds.threads,
        Count::Fixed(count) => count..=count,
    });
    let mut finding = Finding::Exhausted;
    for counts in counts.multi_cartesian_product() {
        match search(&program.instance(&counts), bounds) {
            Finding::Violation => return Finding::Violation,
            Finding::Bounded => finding = Finding::Bounded,
            Finding::Exhausted => {}
        }
    }
    finding
}

struct Search<'a> {
    program: &'a Program,
    bounds: Bounds,
    /// `Bounded` from the first time that something is left out.
    finding: Finding,
}

impl Search<'_> {
    fn run(mut self) -> Finding {
        let Search { program, bounds, .. } = self;
        let mut queue = self.initial_configurations();
        let mut seen: HashSet<_> = queue.iter().cloned().collect();
        while let Some(configuration) = queue.pop_front() {
            if configuration.violation(program).is_some() {
                return Finding::Violation;
            }
            if program.has_rest_targets() && configuration.rest(program) == Rest::NotKnown {
                self.finding = Finding::Bounded;
            }
            if seen.len() > bounds.configurations {
                self.finding = Finding::Bounded;
                continue;
            }
            for next in self.successors(&configuration) {
                let fits = next.threads.iter().all(|thread| {
                    thread.buffer.len() <= bounds.buffer
                        && thread.data.as_ref().is_none_or(|data| data.size() <= bounds.data_size)
                });
                if !fits {
                    self.finding = Finding::Bounded;
                } else if seen.insert(next.clone()) {
                    queue.push_back(next);
                }
            }
        }
        self.finding
    }

    /// All values of a narrow range. Of a wide one, its ends and the values around 0.
    fn choices(&mut self, range: Range) -> Vec<Value> {
        if range.size() <= MOST_CHOICES {
            return range.values().collect();
        }
        self.finding = Finding::Bounded;
        let ends = [range.low, range.high].into_iter().filter(|_| range.is_bounded());
        (-1..=2).filter(|&value| range.contains(value)).chain(ends).unique().collect()
    }

    fn valuations(&mut self, cells: &[Cell]) -> impl Iterator<Item = Vec<Value>> + Clone + use<> {
        let choices = cells.iter().map(|cell| self.choices(cell.initial_range())).collect_vec();
        choices.into_iter().multi_cartesian_product()
    }

    fn initial_configurations(&mut self) -> VecDeque<Configuration> {
        let Search { program, bounds, .. } = *self;
        let mut starts = vec![];
        for (id, process) in program.processes.iter().enumerate() {
            let count =
                if let Count::Fixed(count) = process.count { count } else { bounds.threads };
            let options = self.valuations(&process.locals);
            let options = options.map(|locals| ThreadStart { process: id, locals });
            starts.extend(vec![options.collect_vec(); count]);
        }
        self.valuations(&program.shared)
            .cartesian_product(starts.into_iter().multi_cartesian_product())
            .map(|(memory, starts)| Configuration::initial(program, &memory, &starts))
            .take(bounds.configurations + 1)
            .collect()
    }

    fn successors(&mut self, configuration: &Configuration) -> Vec<Configuration> {
        let mut steps = vec![];
        for (id, thread) in configuration.threads.iter().enumerate() {
            let edges = self.program.processes[thread.process].edges.iter();
            let actions = edges
                .positions(|edge| edge.from == thread.state)
                .map(|edge| Action::Edge(edge, Choices::new()))
                .chain((!thread.buffer.is_empty()).then_some(Action::Flush));
            steps.extend(actions.map(|action| Step { thread: id, action }));
        }
        let mut successors = vec![];
        while let Some(step) = steps.pop() {
            let mut next = configuration.clone();
            match (next.step(self.program, &step), &step.action) {
                (Ok(_), _) => successors.push(next),
                (Err(Refusal::Undecided(range)), Action::Edge(edge, choices)) => {
                    steps.extend(self.choices(range).into_iter().map(|choice| {
                        let choices = choices.iter().copied().chain([choice]).collect();
                        Step { thread: step.thread, action: Action::Edge(*edge, choices) }
                    }));
                }
                (Err(Refusal::Overflow), _) => self.finding = Finding::Bounded,
                (Err(_), _) => {}
            }
        }
        successors
    }
}
