//! A fixpoint analysis of the values that a test's memory can hold, and of the inputs and outputs
//! that each instruction can have.
//!
//! It works in rounds. Each round runs every thread alone, lets a load return any value known so
//! far, and adds the values that get stored. It ends when a round adds nothing.
//!
//! That alone would never end for two threads that each run `lock inc` once, as every round finds a
//! larger value. But a run can store a value first found in round k only after storing one from
//! each earlier round. So the analysis also ends when the threads cannot make k such stores between
//! them.
//!
//! If the values still do not run out, they are *cut*: only the first few are kept, and the program
//! has only some of the test's runs.
//!
//! Invariant: unless the values are cut, every execution of an instruction in any run has a
//! [`Row`].

use itertools::Itertools;

use super::explore::{self, Contents, Effort, Explored, Row, Usage};
use super::syntax::Test;
use super::x86::{self, MEMORY};
use crate::frontend::components::Components;
use crate::frontend::error::Result;
use crate::program::Count;

/// How many instructions the analysis may execute before it falls back on cutting the values.
const EXACT_STEPS: usize = 200_000;
/// The same for each round after that.
const CUT_STEPS: usize = 10_000;
/// Added to both, so that long straight-line code is always covered.
const STEPS_PER_INSTRUCTION: usize = 16;
/// The values kept for each register and location when there seems to be no end to them.
pub const CUT_VALUES: usize = 16;

pub struct Values {
    pub memory: Vec<Contents>,
    /// For each thread and instruction.
    pub usages: Vec<Vec<Usage>>,
    /// For each thread, sorted. No row stores a value that is missing from `memory`.
    pub rows: Vec<Vec<Row>>,
    pub is_cut: bool,
    /// The lines at which a thread may stop on a null pointer.
    pub null_lines: Vec<usize>,
}

struct ValueAnalysis<'t> {
    test: &'t Test<'t>,
    usages: &'t [Vec<Usage>],
    memory: Vec<Contents>,
}

/// `count` is the number of threads that run each column.
pub fn values(test: &Test, count: Count) -> Result<Values> {
    let usages: Vec<_> = test.threads.iter().map(|thread| explore::usages(&thread.code)).collect();
    let mut analysis = ValueAnalysis::new(test, &usages);
    let exact = analysis.exact(count)?;
    let is_cut = exact.is_none();
    let threads = match exact {
        Some(threads) => threads,
        None => {
            analysis = ValueAnalysis::new(test, &usages);
            analysis.cut()?
        }
    };
    let (memory, mut rows, mut null_lines) = (analysis.memory, vec![], vec![]);
    for ((thread, usages), mut explored) in test.threads.iter().zip(&usages).zip(threads) {
        explored.rows.sort_unstable();
        explored.rows.dedup();
        for index in explored.null_accesses.into_iter().sorted().dedup() {
            // A pointer that is null in every run is a mistake in the test.
            if explored.rows.binary_search_by_key(&index, |row| row.instruction).is_err() {
                return Err(explore::not_an_address(&thread.code[index]));
            }
            null_lines.push(thread.code[index].origin.line);
        }
        // The last round may have computed values that no run can store, or that were cut.
        explored.rows.retain(|row| {
            let stored = x86::members(usages[row.instruction].outputs).position(|s| s == MEMORY);
            stored
                .zip(row.location)
                .is_none_or(|(at, location)| memory[location].has(row.outputs[at]))
        });
        rows.push(explored.rows);
    }
    Ok(Values { memory, usages, rows, is_cut, null_lines })
}

impl Contents {
    /// The round that found a value, or 0 for the initial one. That one is kept as it was written,
    /// so -1 has to be cut to the access width before it is compared.
    fn round_of(&self, value: u64) -> Option<usize> {
        let is_initial = self.width.is_some_and(|w| w.unsigned(self.values.keys()[0]) == value);
        if is_initial { Some(0) } else { self.values.get(&value).copied() }
    }

    fn has(&self, value: u64) -> bool {
        self.round_of(value).is_some()
    }
}

impl<'t> ValueAnalysis<'t> {
    fn new(test: &'t Test, usages: &'t [Vec<Usage>]) -> ValueAnalysis<'t> {
        let memory = test.locations.0.values().map(|storage| Contents {
            values: [(storage.initial, 0)].into_iter().collect(),
            width: None,
        });
        ValueAnalysis { test, usages, memory: memory.collect() }
    }

    /// Finds all values, or gives `None` if they do not run out within the allowed steps.
    fn exact(&mut self, count: Count) -> Result<Option<Vec<Explored>>> {
        let instructions: usize = self.usages.iter().map(Vec::len).sum();
        let steps = EXACT_STEPS + STEPS_PER_INSTRUCTION * instructions;
        let mut effort = Effort { steps, values: None };
        let mut round = 1;
        loop {
            let threads = (0..self.usages.len()).map(|thread| self.explore(thread, &mut effort));
            let threads: Vec<_> = threads.try_collect()?;
            if threads.iter().any(|explored| explored.is_incomplete) {
                return Ok(None);
            }
            let fresh = self.fresh_values(&threads);
            let is_out_of_reach = |copies: usize| {
                let most: usize =
                    threads.iter().map(|thread| self.most_rounds(thread, round)).sum();
                most * copies < round
            };
            if fresh.is_empty()
                || matches!(count, Count::Fixed(n) if round > 1 && is_out_of_reach(n))
            {
                return Ok(Some(threads));
            }
            for (location, value) in fresh {
                self.memory[location].values.insert(value, round);
            }
            round += 1;
        }
    }

    /// Finds the first [`CUT_VALUES`] values of each register and location.
    fn cut(&mut self) -> Result<Vec<Explored>> {
        let share = CUT_STEPS / self.usages.len();
        let mut round = 1;
        loop {
            let threads = (0..self.usages.len()).map(|thread| {
                let steps = share + STEPS_PER_INSTRUCTION * self.usages[thread].len();
                self.explore(thread, &mut Effort { steps, values: Some(CUT_VALUES) })
            });
            let threads: Vec<_> = threads.try_collect()?;
            let mut is_grown = false;
            for (location, value) in self.fresh_values(&threads) {
                let values = &mut self.memory[location].values;
                if values.len() < CUT_VALUES && round <= CUT_VALUES {
                    is_grown |= values.insert(value, round).is_none();
                }
            }
            if !is_grown {
                return Ok(threads);
            }
            round += 1;
        }
    }

    fn explore(&mut self, thread: usize, effort: &mut Effort) -> Result<Explored> {
        let (code, usages) = (&self.test.threads[thread], &self.usages[thread]);
        explore::explore(self.test, code, usages, &mut self.memory, effort)
    }

    fn fresh_values(&self, threads: &[Explored]) -> Vec<(x86::LocationId, u64)> {
        let transitions = threads.iter().flat_map(|explored| &explored.transitions);
        let stores = transitions.filter_map(|transition| transition.store);
        stores.filter(|&(location, value)| !self.memory[location].has(value)).collect()
    }

    /// An upper bound on how many different rounds the values stored in one run of a thread can
    /// come from. A value that is not yet known belongs to `round`.
    ///
    /// This is a longest path through the strongly connected components of the thread's states. A
    /// component counts each round of its own stores once, and a store between components counts 1.
    fn most_rounds(&self, thread: &Explored, round: usize) -> usize {
        let mut successors = vec![vec![]; thread.states];
        thread.transitions.iter().for_each(|step| successors[step.from].push(step.to));
        let Components { order, component, .. } = Components::new(successors);
        let mut within = vec![];
        let mut exits = vec![vec![]; thread.states];
        for step in &thread.transitions {
            let found =
                step.store.map(|(at, value)| self.memory[at].round_of(value).unwrap_or(round));
            let found = found.filter(|&round| round > 0);
            let (from, to) = (component[step.from], component[step.to]);
            if from == to {
                within.extend(found.map(|round| (from, round)));
            } else {
                exits[from].push((to, usize::from(found.is_some())));
            }
        }
        let mut most = vec![0; thread.states];
        within.into_iter().sorted().dedup().for_each(|(component, _)| most[component] += 1);
        for from in order.into_iter().rev().map(|state| component[state]).dedup() {
            most[from] +=
                exits[from].iter().map(|&(to, stores)| most[to] + stores).max().unwrap_or(0);
        }
        most[component[0]]
    }
}
