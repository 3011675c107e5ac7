//! Tries pumped runs on the plain semantics of one program.

use itertools::Itertools;
use rustc_hash::FxHashMap;

use super::pattern::{Pattern, Pumped, pump};
use crate::budget::{Budget, Stop};
use crate::program::{Cell, Count, Program, Value};
use crate::tso::{Configuration, Run, ThreadStart};

/// A run to a violation of a narrow program.
pub struct Seed {
    /// The program, or its instance, whose cells the run refers to.
    pub program: Program,
    /// Without the threads of a fixed count that play no part.
    pub run: Run,
}

pub enum Ending {
    Violation(Run),
    /// It got past this many steps of the seed, each with the repetitions after it, and `in_repetition`
    /// says whether it was one of those that could not be taken.
    Stuck {
        steps: usize,
        in_repetition: bool,
    },
}

pub struct Trial<'a> {
    program: &'a Program,
    seed: &'a Seed,
    /// Of a parametric program, by thread counts.
    instances: Option<FxHashMap<Vec<usize>, Program>>,
}

impl<'a> Trial<'a> {
    pub fn new(program: &'a Program, seed: &'a Seed) -> Self {
        Trial { program, seed, instances: program.is_parametric().then(FxHashMap::default) }
    }

    /// Whether no process with a fixed count would need more threads than it has.
    pub fn has_threads_for(&self, patterns: &[&Pattern], times: Value) -> bool {
        let run = &self.seed.run;
        self.program.processes.iter().enumerate().all(|(id, process)| {
            let Count::Fixed(count) = process.count else { return true };
            let old = run.threads.iter().filter(|thread| thread.process == id).count();
            let new: usize = patterns.iter().map(|pattern| pattern.new_threads(run, id)).sum();
            old as Value + new as Value * times <= count as Value
        })
    }

    /// Runs the seed with each of `patterns` repeated `times` more.
    pub fn run(
        &mut self,
        patterns: &[&Pattern],
        times: usize,
        budget: &Budget,
    ) -> Result<Ending, Stop> {
        if !self.has_threads_for(patterns, times as Value) {
            return Ok(Ending::Stuck { steps: 0, in_repetition: true });
        }
        let Seed { program: narrow, run: seed } = self.seed;
        let Pumped { originals, mut steps, progress } = pump(seed, patterns, times);
        budget.spend(steps.len() as u64 / 8)?;
        let mut counts = vec![0; self.program.processes.len()];
        originals.iter().for_each(|&thread| counts[seed.threads[thread].process] += 1);
        let program = match &mut self.instances {
            Some(instances) => {
                instances.entry(counts).or_insert_with_key(|counts| self.program.instance(counts))
            }
            None => self.program,
        };
        // Each thread may have an array with a cell for every thread.
        let locals = |&thread: &usize| program.processes[seed.threads[thread].process].locals.len();
        budget.allow_allocation(
            4 * size_of::<Value>() * originals.iter().map(locals).sum::<usize>(),
        )?;

        let threads = originals.iter().map(|&thread| {
            let ThreadStart { process, ref locals } = seed.threads[thread];
            let (cells, narrow) = (&program.processes[process].locals, &narrow.processes[process]);
            ThreadStart { process, locals: initial_values(cells, &narrow.locals, locals) }
        });
        let memory = initial_values(&program.shared, &narrow.shared, &seed.memory);
        let run =
            Run { memory, threads: threads.collect(), steps: vec![] }.with_idle_threads(program);
        budget.spend(run.threads.len() as u64)?;
        let mut configuration = Configuration::initial(program, &run.memory, &run.threads);
        for position in 0..steps.len() {
            budget.check()?;
            if configuration.step(program, &steps[position]).is_err() {
                let progress = progress[position] as usize;
                return Ok(Ending::Stuck { steps: progress / 2, in_repetition: progress % 2 == 1 });
            }
            if configuration.threads[steps[position].thread].failure.is_some() {
                steps.truncate(position + 1);
                break;
            }
        }
        Ok(match configuration.violation(program) {
            Some(_) => Ending::Violation(Run { steps, ..run }),
            None => Ending::Stuck { steps: seed.steps.len(), in_repetition: false },
        })
    }
}

/// Legal initial values for `cells`. A `*` gets the value that the narrow cell of its name had.
fn initial_values(cells: &[Cell], narrow: &[Cell], values: &[Value]) -> Vec<Value> {
    let chosen = narrow.iter().zip(values).filter(|(cell, _)| cell.initial.is_none());
    let chosen: FxHashMap<&str, Value> =
        chosen.map(|(cell, &value)| (&*cell.name, value)).collect();
    let initial = |cell: &Cell| {
        let (range, chosen) = (cell.initial_range(), chosen.get(&*cell.name).copied());
        chosen.filter(|&value| range.contains(value)).unwrap_or(range.first())
    };
    cells.iter().map(initial).collect()
}

impl Seed {
    /// `run` is a tidy run of `program`, which is `template` or an instance of it. `culprits` stay.
    pub fn new(template: &Program, program: Program, mut run: Run, culprits: &[usize]) -> Seed {
        // A fixed count may need its idle threads for the repetitions. But those that come before a
        // busy one give it its `self`.
        let mut is_kept = vec![false; run.threads.len()];
        let busy = run.steps.iter().map(|step| step.thread).chain(culprits.iter().copied());
        busy.for_each(|thread| is_kept[thread] = true);
        let uses_self = template.processes.iter().map(|process| process.uses_self()).collect_vec();
        let mut has_later = vec![false; template.processes.len()];
        for (start, is_kept) in run.threads.iter().zip(&mut is_kept).rev() {
            *is_kept |= template.processes[start.process].count == Count::Any
                || (has_later[start.process] && uses_self[start.process]);
            has_later[start.process] |= *is_kept;
        }
        let kept = is_kept.iter().positions(|&is_kept| is_kept).collect_vec();
        for step in &mut run.steps {
            step.thread = kept.partition_point(|&thread| thread < step.thread);
        }
        run.threads = kept.iter().map(|&thread| run.threads[thread].clone()).collect();
        Seed { program, run }
    }
}
