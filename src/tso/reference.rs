//! Exhaustive search of the plain semantics within bounds: the oracle of the property tests.
//!
//! Invariant: no reduction of any kind. Every interleaving within the bounds is visited.

use std::collections::{HashSet, VecDeque};

use itertools::Itertools;

use super::semantics::Refusal;
use super::{Action, Choices, Configuration, Step, ThreadStart};
use crate::program::{Cell, Count, Program, Value};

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

pub fn search(program: &Program, bounds: Bounds) -> Finding {
    let mut queue: VecDeque<_> =
        initial_configurations(program, bounds.threads).take(bounds.configurations + 1).collect();
    let mut seen: HashSet<_> = queue.iter().cloned().collect();
    let mut finding = Finding::Exhausted;
    while let Some(configuration) = queue.pop_front() {
        if configuration.violation(program).is_some() {
            return Finding::Violation;
        }
        if seen.len() > bounds.configurations {
            finding = Finding::Bounded;
            continue;
        }
        for next in successors(program, &configuration) {
            let fits = next.threads.iter().all(|thread| {
                thread.buffer.len() <= bounds.buffer
                    && thread.data.as_ref().is_none_or(|data| data.size() <= bounds.data_size)
            });
            if !fits {
                finding = Finding::Bounded;
            } else if seen.insert(next.clone()) {
                queue.push_back(next);
            }
        }
    }
    finding
}

fn valuations(cells: &[Cell]) -> impl Iterator<Item = Vec<Value>> + Clone + use<> {
    cells.iter().map(|cell| cell.initial_range().values()).multi_cartesian_product()
}

fn initial_configurations(
    program: &Program,
    threads: usize,
) -> impl Iterator<Item = Configuration> {
    let starts = program.processes.iter().enumerate().flat_map(|(id, process)| {
        let count = if let Count::Fixed(count) = process.count { count } else { threads };
        let options = valuations(&process.locals).map(|locals| ThreadStart { process: id, locals });
        vec![options.collect_vec(); count]
    });
    valuations(&program.shared)
        .cartesian_product(starts.multi_cartesian_product())
        .map(|(memory, starts)| Configuration::initial(program, &memory, &starts))
}

fn successors(program: &Program, configuration: &Configuration) -> Vec<Configuration> {
    let mut steps = vec![];
    for (id, thread) in configuration.threads.iter().enumerate() {
        let edges = program.processes[thread.process].edges.iter();
        let actions = edges
            .positions(|edge| edge.from == thread.state)
            .map(|edge| Action::Edge(edge, Choices::new()))
            .chain((!thread.buffer.is_empty()).then_some(Action::Flush));
        steps.extend(actions.map(|action| Step { thread: id, action }));
    }
    let mut successors = vec![];
    while let Some(step) = steps.pop() {
        let mut next = configuration.clone();
        match (next.step(program, &step), &step.action) {
            (Ok(_), _) => successors.push(next),
            (Err(Refusal::Undecided(range)), Action::Edge(edge, choices)) => {
                steps.extend(range.values().map(|choice| {
                    let choices = choices.iter().copied().chain([choice]).collect();
                    Step { thread: step.thread, action: Action::Edge(*edge, choices) }
                }));
            }
            (Err(_), _) => {}
        }
    }
    successors
}
