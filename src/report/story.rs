//! A replayed run in the terms of the source: named threads, lines, and the loads that overtook a store.
//! Steps that the front end added for control flow, its *glue*, are left out. They never touch memory.

use std::collections::BTreeSet;

use itertools::Itertools;

use super::listed;

use crate::program::{CellId, Count, Expr, Origin, OriginKind, Program, Target, Trouble, Value};
use crate::tso::{Effect, ThreadStart, Trace, Violation, Write};

pub struct Story<'a> {
    pub program: &'a Program,
    pub trace: &'a Trace,
    /// A name per thread, such as `reader` or `reader#2`.
    pub threads: Vec<String>,
    pub events: Vec<Event<'a>>,
    /// Whether its steps come from more than one file.
    pub spans_files: bool,
}

pub struct Event<'a> {
    /// In the run, which also has the steps that are not shown.
    pub position: usize,
    pub thread: usize,
    pub effect: &'a Effect,
    /// For a flush, that of the store.
    pub origin: &'a Origin,
    /// For a load from memory, the oldest store that is still in the thread's buffer.
    pub overtaken: Option<Write>,
}

impl<'a> Story<'a> {
    pub fn new(program: &'a Program, trace: &'a Trace) -> Story<'a> {
        let starts = &trace.run.threads;
        let mut events = vec![];
        for (position, (step, effect)) in trace.run.steps.iter().zip(&trace.effects).enumerate() {
            let (thread, origin) = (step.thread, trace.origin(program, position));
            let overtaken = match effect {
                Effect::Load { from_buffer: false, .. } => {
                    trace.history.buffer(thread, position).first().copied()
                }
                Effect::Local | Effect::Data(_) | Effect::Fence
                    if origin.kind != OriginKind::Statement =>
                {
                    continue;
                }
                _ => None,
            };
            events.push(Event { position, thread, effect, origin, overtaken });
        }
        let totals = starts.iter().counts_by(|start| start.process);
        let mut numbers = vec![0; program.processes.len()];
        let name = |start: &ThreadStart| {
            let process = &program.processes[start.process];
            numbers[start.process] += 1;
            match process.count {
                _ if totals[&start.process] == 1 => process.name.clone(),
                Count::Fixed(_) => format!("{}[{}]", process.name, numbers[start.process] - 1),
                Count::Any => format!("{}#{}", process.name, numbers[start.process]),
            }
        };
        let spans_files = !events.iter().map(|event| event.origin.file()).all_equal();
        Story { program, trace, threads: starts.iter().map(name).collect(), events, spans_files }
    }

    /// A cell with a value, as `x=1`.
    pub fn assignment(&self, cell: CellId, value: Value) -> String {
        let cell = &self.program.shared[cell];
        format!("{}={}", cell.name, cell.spell(value))
    }

    /// The stores in the buffer of `thread` just before the step at `position`, oldest first.
    pub fn buffer(&self, thread: usize, position: usize) -> impl ExactSizeIterator<Item = String> {
        let stores = self.trace.history.buffer(thread, position).iter();
        stores.map(|store| self.assignment(store.cell, store.value))
    }

    /// The statement that went wrong or that a thread hangs at, or else the line of the `forbid`.
    pub fn violation_origin(&self) -> Origin {
        let origin = match self.trace.violation {
            Violation::Target { target, .. } if self.program.targets[target].is_hang_check() => {
                self.waiters().next().map(|waiter| waiter.origin)
            }
            Violation::Target { target, .. } => {
                return Origin::glue(self.program.targets[target].line);
            }
            Violation::Failure { thread, .. } => self.trace.last_origin(self.program, thread),
        };
        origin.cloned().unwrap_or_default()
    }

    /// What the run leaves in the cells that `condition` reads.
    fn final_memory(&self, condition: &Expr) -> String {
        let end = self.trace.run.steps.len();
        let mut cells = BTreeSet::new();
        condition.for_each_read(&mut |location| cells.extend(location.cells()));
        listed(cells.into_iter().map(|cell| self.assignment(cell, self.trace.memory(cell, end))))
    }

    /// What went wrong, in a sentence.
    pub fn violation(&self) -> String {
        let origin = self.violation_origin();
        let place = origin.place();
        match &self.trace.violation {
            Violation::Failure { thread, failure } => {
                let what = match origin.trouble() {
                    Some(Trouble::Violation(what)) => what.clone(),
                    _ => failure.to_string(),
                };
                format!("{what} on {place}, in {}", self.threads[*thread])
            }
            Violation::Target { target, threads }
                if self.program.targets[*target].is_hang_check() =>
            {
                format!("the run comes to rest, and {} hangs on {place}", self.threads[threads[0]])
            }
            Violation::Target { target, .. } => {
                let Target { places, memory, at_rest, .. } = &self.program.targets[*target];
                let places = listed(places.iter().map(|place| {
                    format!("{}@{}", self.program.processes[place.process].name, place.label)
                }));
                let memory = memory.as_ref().map(|condition| self.final_memory(condition));
                let memory = memory.filter(|cells| !cells.is_empty());
                let memory = memory.map(|cells| format!(" with {cells} in memory"));
                let memory = memory.unwrap_or_default();
                let verb = match at_rest {
                    true if places.is_empty() => "comes to rest",
                    true => "comes to rest at ",
                    false => "reaches ",
                };
                format!("the run {verb}{places}{memory}, which {place} forbids")
            }
        }
    }
}
