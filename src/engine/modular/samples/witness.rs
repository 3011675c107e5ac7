//! From the path to a sample to a run of plain TSO.
//!
//! A thread with a list of pending stores acts in the order of the path. One with snapshots has
//! stored earlier than the path says: it takes each step at the time of the snapshot that it is
//! reading, and only its flushes happen when the path has them.

use std::collections::VecDeque;

use itertools::Itertools;

use super::{Move, Samples, State};
use crate::engine::modular::protocol::{FieldId, drains, plain_access};
use crate::program::{Cell, Mention, Value};
use crate::tso::{self, Action, Choices, Configuration, Refusal, Run, Step, ThreadStart};

impl Samples<'_> {
    /// The run to a sample that meets a goal. `None` if it is not a real one, which can be where the
    /// protocol ignores a data type.
    pub fn run_to(&self, sample: usize) -> Option<Run> {
        let (protocol, path) = (self.protocol, &self.all[sample].path);
        let initial = &self.all[path.root as usize].state;
        let counts = &initial.shape.sizes[..protocol.automata.len()];
        let program = &protocol.program.instance(counts);
        let first_thread = |process: usize| counts[..process].iter().sum::<usize>();
        let threads = (0..counts.len()).flat_map(|process| {
            (0..counts[process]).map(move |thread| {
                let cells = &protocol.program.processes[process].locals;
                ThreadStart {
                    process,
                    locals: values(initial, cells, &protocol.layout.locals[process], thread),
                }
            })
        });
        let memory = values(initial, &protocol.program.shared, &protocol.layout.shared, 0);
        let mut run =
            Run { memory, threads: threads.collect(), steps: vec![] }.with_idle_threads(program);

        let moves =
            std::iter::successors(path.last, |&id| self.moves[id as usize].previous).collect_vec();
        // Each step has a time, and goes before the write of that time unless it is part of it.
        let (mut steps, mut views) = (vec![], vec![0; run.threads.len()]);
        let mut choices = vec![];
        for (now, &id) in moves.iter().rev().enumerate() {
            let Move { transition, thread, snapshot_time, choices: ref made, .. } =
                self.moves[id as usize];
            let transition = &protocol.transitions[transition as usize];
            let thread = first_thread(transition.process) + thread as usize;
            let lags = protocol.automata[transition.process].snapshots.is_some();
            choices.push(VecDeque::from(made.to_vec()));
            let mut add = |time, action| steps.push((time, now, Step { thread, action }));
            for &id in &transition.edges {
                let edge = &program.processes[transition.process].edges[id];
                let is_load = plain_access(edge, Mention::Read).is_some();
                if is_load && transition.reads_snapshot {
                    views[thread] = snapshot_time as usize;
                }
                let is_current = !lags
                    || drains(edge)
                    || (is_load && transition.catches_up && !transition.reads_snapshot);
                add(
                    if is_current { (now, true) } else { (views[thread], false) },
                    Action::Edge(id, Choices::new()),
                );
                views[thread] = if is_current { now + 1 } else { views[thread] };
                if transition.writes_through && plain_access(edge, Mention::Write).is_some() {
                    add((now, true), Action::Flush);
                }
            }
            if transition.edges.is_empty() {
                add((now, true), Action::Flush);
            }
        }
        steps.sort_by_key(|step| step.0);

        let mut configuration = Configuration::initial(program, &run.memory, &run.threads);
        for (_, source, mut step) in steps {
            // A block that ends in a fault has edges after it, which the thread no longer takes.
            if configuration.threads[step.thread].failure.is_some() {
                continue;
            }
            while let Err(refusal) = configuration.step(program, &step) {
                let (Refusal::Undecided(_), Action::Edge(_, made)) = (refusal, &mut step.action)
                else {
                    return None;
                };
                made.push(choices[source].pop_front()?);
            }
            run.steps.push(step);
        }
        // A condition on final memory needs every buffer empty, not only those that it names.
        if configuration.violation(program).is_none() {
            for (thread, state) in configuration.threads.iter().enumerate() {
                run.steps.extend(vec![Step { thread, action: Action::Flush }; state.buffer.len()]);
            }
        }
        tso::replay(program, run).ok().map(|trace| trace.run)
    }
}

/// The values of `cells` in an instance, where a cell for each thread has become a row of cells.
fn values(state: &State, cells: &[Cell], fields: &[(FieldId, usize)], owner: usize) -> Vec<Value> {
    let row = |(cell, &(field, offset)): (&Cell, &(FieldId, usize))| {
        (offset..offset + state.shape.size(cell.per_thread))
            .map(move |index| state.get(field, owner, index))
    };
    cells.iter().zip(fields).flat_map(row).collect()
}
