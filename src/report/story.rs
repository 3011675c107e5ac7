//! A replayed run in the terms of the source: named threads, lines, and the loads that overtook.
//!
//! Invariant: only glue is left out, and glue never touches memory.

use std::collections::VecDeque;

use itertools::Itertools;

use crate::pivot::Message;
use crate::program::{Count, Origin, OriginKind, Program};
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

    /// What went wrong, in a sentence.
    pub fn violation(&self) -> String {
        const MOST_PLACES_NAMED: usize = 6;
        let line = self.violation_line();
        match &self.trace.violation {
            Violation::Failure { thread, failure } => {
                format!("{failure} on line {line}, in {}", self.threads[*thread])
            }
            Violation::Target { target, .. } => {
                let places = &self.program.targets[*target].places;
                let named = places.iter().map(|place| {
                    format!("{}@{}", self.program.processes[place.process].name, place.label)
                });
                let more = (places.len() > MOST_PLACES_NAMED)
                    .then(|| format!("{} more", places.len() - MOST_PLACES_NAMED));
                format!(
                    "the run reaches {}, which line {line} forbids",
                    named.take(MOST_PLACES_NAMED).chain(more).join(", ")
                )
            }
        }
    }
}
