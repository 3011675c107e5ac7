//! A run as the page's script takes it: steps with their changes, and where each value came from.
//!
//! Invariant: applying the changes of the steps up to one gives memory and buffers after it, even
//! where steps are folded or left out.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use itertools::Itertools;
use serde::Serialize;

use crate::program::{Call, CellId, Origin};
use crate::report::{Event, Piece, Story};
use crate::tso::{Effect, Write};

/// A run that is long even when folded shows this many steps at each end.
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
    steps: Vec<Row>,
}

#[derive(Default, Serialize)]
struct Row {
    /// From 1. For the steps that are left out, that of the last.
    number: usize,
    kind: &'static str,
    thread: Option<usize>,
    line: usize,
    place: String,
    calls: Vec<String>,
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

impl Timeline {
    /// `line_of` gives the number by which the page knows the line of a step.
    pub fn new(story: &Story, line_of: &dyn Fn(&Origin) -> usize) -> Timeline {
        let (program, run, length) = (story.program, &story.trace.run, story.events.len());
        let rows = story.pieces(STEPS_AT_EACH_END).into_iter().map(|piece| match piece {
            Piece::Step(index) => Row {
                line: line_of(story.events[index].origin),
                ..story.row(index + 1, &story.events[index])
            },
            Piece::Fold(fold) => story.gap(fold.hidden, fold.text),
            Piece::Omitted(steps) => {
                let text = format!("{} steps are left out here; --json has them all", steps.len());
                story.gap(steps, text)
            }
        });
        let steps = rows.collect_vec();

        let shown = steps.iter().filter(|step| step.thread.is_some());
        let touched = shown.flat_map(|step| {
            step.reads.iter().copied().chain(step.writes.iter().map(|write| write.0))
        });
        let listed: BTreeSet<_> = match program.shared.len() {
            cells @ ..=MOST_UNTOUCHED_CELLS => (0..cells).collect(),
            _ => touched.collect(),
        };
        let hidden_cells = program.shared.len() - listed.len();
        let cell = |id: CellId| {
            (id, (program.shared[id].name.clone(), program.shared[id].spell(run.memory[id])))
        };
        let threads = story.threads.iter().zip(&run.threads).map(|(name, start)| {
            let locals = program.processes[start.process].locals.iter().zip(&start.locals);
            let mut chosen = (locals.filter(|(cell, _)| cell.initial.is_none()))
                .map(|(cell, value)| format!("{}={}", cell.name, cell.spell(*value)));
            (name.clone(), chosen.join(", "))
        });
        let (threads, cells) = (threads.collect(), listed.into_iter().map(cell).collect());
        Timeline { threads, cells, hidden_cells, length, steps }
    }

    pub fn lines(&self) -> impl Iterator<Item = usize> {
        self.steps.iter().map(|step| step.line)
    }
}

impl Story<'_> {
    /// The number under which the page shows the step at `position` of the run.
    fn number_of(&self, position: usize) -> usize {
        1 + self.events.partition_point(|event| event.position < position)
    }

    fn row(&self, number: usize, event: &Event) -> Row {
        let history = &self.trace.history;
        let buffer = history.buffer(event.thread, event.position);
        let pair = |&(cell, value): &_| self.assignment(cell, value);
        let source = |write: &Write| self.number_of(write.position);
        let writer = |cell| history.last_update(cell, event.position).as_ref().map(source);
        let mut step = Row {
            number,
            thread: Some(event.thread),
            place: event.origin.place(),
            calls: event.origin.calls().iter().map(Call::to_string).collect(),
            text: event.origin.text.to_string(),
            buffers: vec![self.oldest_stores(event.thread, event.position + 1)],
            ..Row::default()
        };
        (step.kind, step.effects) = match *event.effect {
            Effect::Local | Effect::Data(_) => ("local", vec![]),
            Effect::Fence => ("fence", vec![]),
            Effect::Store { cell, value } => {
                ("store", vec![format!("buffers {}", pair(&(cell, value)))])
            }
            Effect::Flush { cell, value } => {
                step.text = format!("flush {}", pair(&(cell, value)));
                step.sources.extend(buffer.first().map(source));
                step.writes.push((cell, self.program.shared[cell].spell(value)));
                ("flush", vec![])
            }
            Effect::Load { cell, value, from_buffer: true } => {
                step.sources.extend(buffer.iter().rfind(|store| store.cell == cell).map(source));
                ("load", vec![format!("reads {} from its buffer", pair(&(cell, value)))])
            }
            Effect::Load { cell, value, from_buffer: false } => {
                step.overtakes = event.overtaken.map(|store| Overtaken {
                    number: source(&store),
                    store: pair(&(store.cell, store.value)),
                });
                step.sources.extend(writer(cell));
                step.reads.push(cell);
                ("load", vec![format!("reads {}", pair(&(cell, value)))])
            }
            Effect::Atomic { ref reads, ref writes } => {
                step.reads.extend(reads.iter().map(|read| read.0));
                step.sources.extend(reads.iter().filter_map(|read| writer(read.0)).unique());
                step.writes.extend(
                    writes
                        .iter()
                        .map(|&(cell, value)| (cell, self.program.shared[cell].spell(value))),
                );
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

    /// One step for all the events with these indices.
    fn gap(&self, indices: Range<usize>, text: String) -> Row {
        let (number, events) = (indices.end, &self.events[indices]);
        let after = self.events[number - 1].position + 1;
        let writes: BTreeMap<_, _> =
            events.iter().flat_map(|event| event.effect.memory_writes()).collect();
        let uses_buffer =
            |event: &&Event| matches!(event.effect, Effect::Store { .. } | Effect::Flush { .. });
        let threads: BTreeSet<_> = events.iter().filter(uses_buffer).map(|e| e.thread).collect();
        Row {
            number,
            kind: "gap",
            text,
            writes: (writes.into_iter())
                .map(|(cell, value)| (cell, self.program.shared[cell].spell(value)))
                .collect(),
            buffers: threads.into_iter().map(|thread| self.oldest_stores(thread, after)).collect(),
            ..Row::default()
        }
    }

    fn oldest_stores(&self, thread: usize, position: usize) -> (usize, Vec<String>, usize) {
        let mut buffer = self.buffer(thread, position);
        (thread, buffer.by_ref().take(MOST_STORES_LISTED).collect(), buffer.len())
    }
}
