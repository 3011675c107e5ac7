//! Reports for a terminal: the verdict, then the run with a column per thread.
//!
//! Invariant: the first line is `FILE: VERDICT`, and the whole stays short however long the run is.

use std::fmt;

use itertools::Itertools;

use super::{Event, MOST_ITEMS_LISTED, Piece, Story, listed};
use crate::check::{Report, Verdict};
use crate::engine::Answer;
use crate::pivot::is_exact;
use crate::program::{Cell, Origin, Program, Value};
use crate::tso::{Effect, MOST_STEPS, Outline};

/// With more threads the run is a list, with the thread on each line.
const MOST_COLUMNS: usize = 5;
const WIDEST_STATEMENT: usize = 44;
/// A run that is long even when folded shows this many steps at each end.
const STEPS_AT_EACH_END: usize = 60;

/// For a check that was stopped before it could report.
pub fn unknown_text(file: &str, reason: &str) -> String {
    format!("{file}: {}\n  {reason}\n", Verdict::Unknown)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}: {} ({})", self.model.name, self.verdict(), self.method())?;
        if let Some((litmus, observation)) = self.model.parsed.litmus.as_ref().zip(self.observation)
        {
            writeln!(f, "Observation {} {observation}", litmus.name)?;
        }
        match &self.answer {
            Ok(Answer::Safe(proof)) => writeln!(f, "  {}", proof.argument)?,
            Ok(Answer::Unsafe(trace)) => write_run(f, &Story::new(&self.program, trace))?,
            Ok(Answer::UnsafeInOutline(run)) => write_outline(f, &self.program, run)?,
            Err(reason) => writeln!(f, "  {reason}")?,
        }
        self.notes.iter().try_for_each(|note| writeln!(f, "  note: {note}"))?;
        self.warnings.iter().try_for_each(|warning| writeln!(f, "  warning: {warning}"))
    }
}

impl Report {
    fn method(&self) -> String {
        let statistics = &self.statistics;
        let parts = [
            Some(self.engine.to_string()),
            statistics.encoding.map(|encoding| encoding.to_string()),
            statistics.backend.map(|backend| backend.solver.to_string()),
            statistics.depth.map(|depth| format!("depth {depth}")),
            statistics.threshold.map(|threshold| format!("threshold {threshold}")),
            statistics.counter_bound.map(|bound| format!("counter bound {bound}")),
            Some(format!("{:.3} s", self.time.as_secs_f64())),
        ];
        parts.into_iter().flatten().join(", ")
    }
}

fn assignments<'a>(
    cells: &'a [Cell],
    values: &'a [Value],
) -> impl Iterator<Item = (&'a Cell, String)> {
    cells
        .iter()
        .zip(values)
        .map(|(cell, &value)| (cell, format!("{}={}", cell.name, cell.spell(value))))
}

fn write_initial_memory(
    f: &mut fmt::Formatter,
    program: &Program,
    memory: &[Value],
) -> fmt::Result {
    // Values that the run chose come first, since the source does not show them.
    let values =
        assignments(&program.shared, memory).sorted_by_key(|(cell, _)| cell.initial.is_some());
    if memory.is_empty() {
        Ok(())
    } else {
        writeln!(f, "  initial memory: {}", listed(values.map(|pair| pair.1)))
    }
}

fn statement(origin: &Origin, names_file: bool) -> String {
    let file =
        origin.file().filter(|_| names_file).map(|file| format!("{file}:")).unwrap_or_default();
    match origin.text.char_indices().nth(WIDEST_STATEMENT) {
        Some((cut, _)) => format!("{file}{}: {}...", origin.line, &origin.text[..cut]),
        None => format!("{file}{}: {}", origin.line, origin.text),
    }
}

fn write_run(f: &mut fmt::Formatter, story: &Story) -> fmt::Result {
    writeln!(f, "  {}", story.violation())?;
    story.violation_origin().calls().iter().try_for_each(|call| writeln!(f, "    in {call}"))?;
    let (waiters, more) = story.waiters_in_words();
    for (_, waiter, wakers) in waiters {
        writeln!(f, "  {waiter}")?;
        wakers.iter().try_for_each(|waker| writeln!(f, "    {waker}"))?;
    }
    if more > 0 {
        writeln!(f, "  more threads wait, {more} of them, which `--json` has")?;
    }
    write_initial_memory(f, story.program, &story.trace.run.memory)?;
    for (name, start) in story.threads.iter().zip(&story.trace.run.threads) {
        let locals = assignments(&story.program.processes[start.process].locals, &start.locals);
        let chosen = listed(locals.filter(|(cell, _)| cell.initial.is_none()).map(|pair| pair.1));
        if !chosen.is_empty() && story.threads.len() <= MOST_COLUMNS {
            writeln!(f, "  {name} starts with {chosen}")?;
        }
    }
    let count = story.events.len();
    let pieces = story.pieces(STEPS_AT_EACH_END);
    let rows = pieces.iter().filter_map(|piece| match *piece {
        Piece::Step(index) => {
            let event = &story.events[index];
            Some((index, event.thread, describe(story, event)))
        }
        _ => None,
    });
    let rows = rows.collect_vec();

    let active = rows.iter().map(|row| row.1).sorted().dedup().collect_vec();
    let width = |thread: usize| {
        let lines = rows.iter().filter(|row| row.1 == thread).flat_map(|row| &row.2);
        lines.chain([&story.threads[thread]]).map(|line| line.chars().count()).max().unwrap_or(0)
    };
    let columns = (active.len() <= MOST_COLUMNS)
        .then(|| active.iter().map(|&thread| (thread, width(thread))).collect_vec());
    let name_width = active.iter().map(|&thread| story.threads[thread].len()).max().unwrap_or(0);
    let margin = count.to_string().len() + 2;
    let write_row = |f: &mut fmt::Formatter, number: &str, cell: &dyn Fn(usize) -> String| {
        let cells = columns
            .iter()
            .flatten()
            .map(|&(thread, width)| format!("{:width$}", cell(thread)))
            .join(" | ");
        writeln!(f, "{}", format!("{number:>margin$} | {cells}").trim_end())
    };
    if columns.is_some() && count > 0 {
        writeln!(f)?;
        write_row(f, "", &|thread| story.threads[thread].clone())?;
    }
    let mut rows = rows.iter();
    for piece in &pieces {
        let (number, thread, lines) = match piece {
            Piece::Step(_) => rows.next().expect("each step has a row"),
            Piece::Fold(fold) => {
                writeln!(f, "  ... {}", fold.text)?;
                continue;
            }
            Piece::Omitted(steps) => {
                write_omitted(f, &story.events[steps.clone()])?;
                continue;
            }
        };
        let number = (number + 1).to_string();
        if columns.is_none() {
            let lines = lines.iter().map(|line| line.trim_start()).join("; ");
            writeln!(f, "{number:>margin$} | {:name_width$} | {lines}", story.threads[*thread])?;
            continue;
        }
        for (position, line) in lines.iter().enumerate() {
            let cell = |column| if column == *thread { line.clone() } else { String::new() };
            write_row(f, if position == 0 { &number } else { "" }, &cell)?;
        }
    }
    Ok(())
}

/// The statement, then what it did.
fn describe(story: &Story, event: &Event) -> Vec<String> {
    let pair = |&(cell, value): &_| story.assignment(cell, value);
    let buffer = || story.buffer(event.thread, event.position + 1);
    let contents = || format!("  buffer: [{}]", listed(buffer()));
    let mut lines = vec![statement(event.origin, story.spans_files)];
    match *event.effect {
        Effect::Local | Effect::Fence | Effect::Data(_) => {}
        Effect::Store { .. } => lines.push(contents()),
        Effect::Flush { cell, value } => {
            lines[0] = format!("flush {}", pair(&(cell, value)));
            lines.extend((buffer().len() > 0).then(contents));
        }
        Effect::Load { cell, value, from_buffer } => {
            lines.push(format!(
                "  reads {}{}",
                pair(&(cell, value)),
                if from_buffer { " from its buffer" } else { "" }
            ));
            lines.extend(
                event
                    .overtaken
                    .map(|store| format!("  !! overtakes {}", pair(&(store.cell, store.value)))),
            );
        }
        Effect::Atomic { ref reads, ref writes } => {
            for (verb, accesses) in [("reads", reads), ("writes", writes)] {
                lines.extend(
                    (!accesses.is_empty())
                        .then(|| format!("  {verb} {}", listed(accesses.iter().map(pair)))),
                );
            }
        }
    }
    lines
}

fn write_omitted(f: &mut fmt::Formatter, events: &[Event]) -> fmt::Result {
    let steps = events.iter().filter(|event| !matches!(event.effect, Effect::Flush { .. }));
    let counts = steps.counts_by(|event| (event.origin.line, &event.origin.text));
    let by_frequency = counts
        .into_iter()
        .sorted_by_key(|&(statement, times)| (std::cmp::Reverse(times), statement));
    writeln!(
        f,
        "  ... {} steps are left out, which `--json` has; the most frequent:",
        events.len()
    )?;
    by_frequency
        .take(MOST_ITEMS_LISTED)
        .try_for_each(|((line, text), times)| writeln!(f, "  ...   {times} times {line}: {text}"))
}

fn write_outline(f: &mut fmt::Formatter, program: &Program, run: &Outline) -> fmt::Result {
    let level = if is_exact(program) { "at the pivot level" } else { "in compressed form" };
    writeln!(
        f,
        "  the run has over {MOST_STEPS} steps, so it was checked {level}, and is shown in outline"
    )?;
    write_initial_memory(f, program, &run.memory)?;
    if !run.order.is_empty() {
        writeln!(
            f,
            "  order of first updates: {}",
            listed(run.order.iter().map(|&cell| program.shared[cell].name.clone()))
        )?;
    }
    for provider in &run.threads {
        let purpose =
            provider.supplies.map_or("takes part in the violation".into(), |(cell, value)| {
                format!("supplies {}={value}", program.shared[cell].name)
            });
        writeln!(f, "  a thread of {} {purpose}:", program.processes[provider.process].name)?;
        for (origin, times) in provider.statements(program) {
            let at_least = if times == u64::MAX { "at least " } else { "" };
            writeln!(f, "    {at_least}{times} times {}", statement(origin, true))?;
        }
    }
    Ok(())
}
