//! A run as the page's script takes it: steps with their changes, and where each value came from.
//!
//! Invariant: applying the changes of the steps up to one gives memory and buffers after it, even
//! where the middle of a long run is left out.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use itertools::Itertools;
use serde::Serialize;

use crate::pivot::Message;
use crate::program::{CellId, Value};
use crate::report::{Event, Story};
use crate::tso::Effect;

/// A longer run shows this many steps at each end.
const STEPS_AT_EACH_END: usize = 1_000;
const MOST_STORES_LISTED: usize = 8;
/// Of a larger memory, only the cells that the steps shown touch are listed.
const MOST_UNTOUCHED_CELLS: usize = 64;

/// Values are strings, since a script's numbers cannot hold them all.
#[derive(Serialize)]
pub struct Timeline {
    /// Each name, with the values that the run chose for its locals.
    threads: Vec<(String, String)>,
    /// Each name, with its initial value.
    cells: BTreeMap<CellId, (String, String)>,
    hidden_cells: usize,
    length: usize,
    steps: Vec<Step>,
}

#[derive(Default, Serialize)]
struct Step {
    /// From 1. For the steps that are left out, that of the last.
    number: usize,
    kind: &'static str,
    thread: Option<usize>,
    line: usize,
    text: String,
    effects: Vec<String>,
    overtakes: Option<Overtaken>,
    /// The numbers of the steps that its values come from.
    sources: Vec<usize>,
    reads: Vec<CellId>,
    writes: Vec<(CellId, String)>,
    /// Each thread whose buffer changes, with the oldest stores and how many more there are.
    buffers: Vec<(usize, Vec<String>, usize)>,
}

#[derive(Serialize)]
struct Overtaken {
    number: usize,
    store: String,
}

/// Memory and buffers, with the number of the step that wrote each value.
struct State<'a> {
    story: &'a Story<'a>,
    written: BTreeMap<CellId, (Value, usize)>,
    buffers: Vec<VecDeque<(Message, usize)>>,
}

impl Timeline {
    pub fn new(story: &Story) -> Timeline {
        let (program, run, length) = (story.program, &story.trace.run, story.events.len());
        let is_long = length > 3 * STEPS_AT_EACH_END;
        let omitted =
            if is_long { STEPS_AT_EACH_END + 1..length - STEPS_AT_EACH_END + 1 } else { 0..0 };
        let buffers = vec![VecDeque::new(); story.threads.len()];
        let mut state = State { story, written: BTreeMap::new(), buffers };
        let mut steps = vec![];
        for (number, event) in (1..).zip(&story.events) {
            let step = (!omitted.contains(&number)).then(|| state.describe(number, event));
            state.apply(number, event);
            match step {
                Some(step) => {
                    steps.push(Step { buffers: vec![state.buffer(event.thread)], ..step })
                }
                None if number + 1 == omitted.end => steps.push(state.gap(number, omitted.len())),
                None => {}
            }
        }

        let shown = steps.iter().filter(|step| step.thread.is_some());
        let touched = shown.flat_map(|step| {
            step.reads.iter().copied().chain(step.writes.iter().map(|write| write.0))
        });
        let listed: BTreeSet<_> = match program.shared.len() {
            cells @ ..=MOST_UNTOUCHED_CELLS => (0..cells).collect(),
            _ => touched.collect(),
        };
        let hidden_cells = program.shared.len() - listed.len();
        let cell = |id: CellId| (id, (program.shared[id].name.clone(), run.memory[id].to_string()));
        let threads = story.threads.iter().zip(&run.threads).map(|(name, start)| {
            let locals = program.processes[start.process].locals.iter().zip(&start.locals);
            let mut chosen = (locals.filter(|(cell, _)| cell.initial.is_none()))
                .map(|(cell, value)| format!("{}={value}", cell.name));
            (name.clone(), chosen.join(", "))
        });
        let (threads, cells) = (threads.collect(), listed.into_iter().map(cell).collect());
        Timeline { threads, cells, hidden_cells, length, steps }
    }

    pub fn lines(&self) -> impl Iterator<Item = usize> {
        self.steps.iter().map(|step| step.line)
    }
}

impl State<'_> {
    fn apply(&mut self, number: usize, event: &Event) {
        let buffer = &mut self.buffers[event.thread];
        match *event.effect {
            Effect::Store { cell, value } => buffer.push_back((Message { cell, value }, number)),
            Effect::Flush { cell, value } => {
                buffer.pop_front();
                self.written.insert(cell, (value, number));
            }
            Effect::Atomic { ref writes, .. } => {
                self.written.extend(writes.iter().map(|&(cell, value)| (cell, (value, number))));
            }
            _ => {}
        }
    }

    /// The step of an event that has not been applied yet.
    fn describe(&self, number: usize, event: &Event) -> Step {
        let buffer = &self.buffers[event.thread];
        let pair = |&(cell, value): &_| self.story.message(Message { cell, value });
        let writer = |cell| self.written.get(&cell).map(|write| write.1);
        let mut step = Step {
            number,
            thread: Some(event.thread),
            line: event.origin.line,
            text: event.origin.text.to_string(),
            ..Step::default()
        };
        (step.kind, step.effects) = match *event.effect {
            Effect::Local | Effect::Data(_) => ("local", vec![]),
            Effect::Fence => ("fence", vec![]),
            Effect::Store { cell, value } => {
                ("store", vec![format!("buffers {}", pair(&(cell, value)))])
            }
            Effect::Flush { cell, value } => {
                step.text = format!("flush {}", pair(&(cell, value)));
                step.sources.extend(buffer.front().map(|store| store.1));
                step.writes.push((cell, value.to_string()));
                ("flush", vec![])
            }
            Effect::Load { cell, value, from_buffer: true } => {
                step.sources.extend(buffer.iter().rfind(|store| store.0.cell == cell).map(|s| s.1));
                ("load", vec![format!("reads {} from its buffer", pair(&(cell, value)))])
            }
            Effect::Load { cell, value, from_buffer: false } => {
                step.overtakes = (event.overtaken.zip(buffer.front())).map(|(store, oldest)| {
                    Overtaken { number: oldest.1, store: self.story.message(store) }
                });
                step.sources.extend(writer(cell));
                step.reads.push(cell);
                ("load", vec![format!("reads {}", pair(&(cell, value)))])
            }
            Effect::Atomic { ref reads, ref writes } => {
                step.reads.extend(reads.iter().map(|read| read.0));
                step.sources.extend(reads.iter().filter_map(|read| writer(read.0)).unique());
                step.writes.extend(writes.iter().map(|&(cell, value)| (cell, value.to_string())));
                let parts = [("reads", reads), ("writes", writes)]
                    .into_iter()
                    .filter(|part| !part.1.is_empty())
                    .map(|(verb, accesses)| {
                        format!("{verb} {}", accesses.iter().map(pair).join(", "))
                    });
                ("atomic", parts.collect())
            }
        };
        step
    }

    /// One step for the `count` steps up to `number`.
    fn gap(&self, number: usize, count: usize) -> Step {
        Step {
            number,
            kind: "gap",
            text: format!("{count} steps are left out here; --json has them all"),
            writes: self.written.iter().map(|(&cell, write)| (cell, write.0.to_string())).collect(),
            buffers: (0..self.buffers.len()).map(|thread| self.buffer(thread)).collect(),
            ..Step::default()
        }
    }

    fn buffer(&self, thread: usize) -> (usize, Vec<String>, usize) {
        let buffer = &self.buffers[thread];
        let oldest =
            buffer.iter().take(MOST_STORES_LISTED).map(|store| self.story.message(store.0));
        (thread, oldest.collect(), buffer.len().saturating_sub(MOST_STORES_LISTED))
    }
}
