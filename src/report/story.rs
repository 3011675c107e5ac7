//! A replayed run in the terms of the source: named threads, lines, and the loads that overtook.
//!
//! Invariant: only glue is left out, and glue never touches memory.

use std::collections::{BTreeSet, VecDeque};

use itertools::Itertools;

use super::listed;
use crate::pivot::Message;
use crate::program::{Count, Expr, Origin, OriginKind, Program, Target};
use crate::tso::{Action, Effect, ThreadStart, Trace, Violation};

pub struct Story<'a> {
    pub program: &'a Program,
    pub trace: &'a Trace,
    /// A name per thread, such as `reader` or `reader#2`.
    pub threads: Vec<String>,
    pub events: Vec<Event<'a>>,
}

pub struct Event<'a> {
    pub thread: usize,
    pub effect: &'a Effect,
    /// For a flush, that of the store.
    pub origin: &'a Origin,
    /// For a load from memory, the oldest store that is still in the thread's buffer.
    pub overtaken: Option<Message>,
}

impl<'a> Story<'a> {
    pub fn new(program: &'a Program, trace: &'a Trace) -> Story<'a> {
        let starts = &trace.run.threads;
        let mut buffers = vec![VecDeque::new(); starts.len()];
        let mut events = vec![];
        for (step, effect) in trace.run.steps.iter().zip(&trace.effects) {
            let (thread, buffer) = (step.thread, &mut buffers[step.thread]);
            let origin: &Origin = match step.action {
                Action::Edge(edge, _) => {
                    &program.processes[starts[thread].process].edges[edge].origin
                }
                Action::Flush => buffer.pop_front().map(|(_, origin)| origin).expect("replayed"),
            };
            let mut overtaken = None;
            match *effect {
                Effect::Store { cell, value } => {
                    buffer.push_back((Message { cell, value }, origin))
                }
                Effect::Load { from_buffer: false, .. } => {
                    overtaken = buffer.front().map(|store| store.0)
                }
                Effect::Local | Effect::Data(_) | Effect::Fence
                    if origin.kind != OriginKind::Statement =>
                {
                    continue;
                }
                _ => {}
            }
            events.push(Event { thread, effect, origin, overtaken });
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
        Story { program, trace, threads: starts.iter().map(name).collect(), events }
    }

    pub fn message(&self, Message { cell, value }: Message) -> String {
        format!("{}={value}", self.program.shared[cell].name)
    }

    /// The line of the `forbid`, or of the statement that went wrong.
    pub fn violation_line(&self) -> usize {
        match self.trace.violation {
            Violation::Target { target, .. } => self.program.targets[target].line,
            Violation::Failure { thread, .. } => {
                self.trace.last_origin(self.program, thread).map_or(0, |origin| origin.line)
            }
        }
    }

    /// What the run leaves in the cells that `condition` reads.
    fn final_memory(&self, condition: &Expr) -> String {
        let mut memory = self.trace.run.memory.clone();
        for effect in &self.trace.effects {
            match effect {
                Effect::Flush { cell, value } => memory[*cell] = *value,
                Effect::Atomic { writes, .. } => {
                    writes.iter().for_each(|&(cell, value)| memory[cell] = value)
                }
                _ => {}
            }
        }
        let mut cells = BTreeSet::new();
        condition.for_each_read(&mut |location| cells.extend(location.cells()));
        listed(cells.into_iter().map(|cell| self.message(Message { cell, value: memory[cell] })))
    }

    /// What went wrong, in a sentence.
    pub fn violation(&self) -> String {
        let line = self.violation_line();
        match &self.trace.violation {
            Violation::Failure { thread, failure } => {
                format!("{failure} on line {line}, in {}", self.threads[*thread])
            }
            Violation::Target { target, .. } => {
                let Target { places, memory, .. } = &self.program.targets[*target];
                let places = listed(places.iter().map(|place| {
                    format!("{}@{}", self.program.processes[place.process].name, place.label)
                }));
                let memory = memory.as_ref().map(|condition| self.final_memory(condition));
                let memory = memory.filter(|cells| !cells.is_empty());
                let memory = memory.map(|cells| format!(" with {cells} in memory"));
                let memory = memory.unwrap_or_default();
                format!("the run reaches {places}{memory}, which line {line} forbids")
            }
        }
    }
}
