//! Reports as JSON, one object a line.
//!
//! Invariant: keys are only ever added.

use serde_json::{Map, Value, json};

use super::waiters::{Waiter, Waker};
use super::{Event, Story};
use crate::check::{Report, Verdict};
use crate::engine::{Answer, Engine};
use crate::error::Error;
use crate::pivot::is_exact;
use crate::program::{Cell, CellId, Origin, Program};
use crate::tso::{Effect, Outline, Write};

pub fn error_json(file: &str, error: &Error) -> Value {
    without_nulls(
        json!({"file": file, "verdict": "error", "reason": error.to_string(), "line": error.line()}),
    )
}

/// For a check that was stopped before it could report.
pub fn unknown_json(file: &str, engine: Engine, seconds: f64, reason: &str) -> Value {
    json!({"file": file, "verdict": Verdict::Unknown.to_string(), "engine": engine.to_string(), "seconds": seconds, "reason": reason})
}

fn without_nulls(mut value: Value) -> Value {
    if let Value::Object(object) = &mut value {
        object.retain(|_, value| !value.is_null());
    }
    value
}

impl Report {
    /// The report as `--json` prints it, on one line.
    pub fn to_json(&self) -> String {
        let mut line = self.summary_json().to_string();
        // A trace can have a million steps, so it is written out step by step.
        if let Ok(Answer::Unsafe(trace)) = &self.answer {
            let story = Story::new(&self.program, trace);
            let events = story.events.iter().map(|event| event_json(&story, event));
            line.pop();
            line += &format!(r#","trace":[{}]}}"#, itertools::join(events, ","));
        }
        line
    }

    /// All keys but `trace`.
    pub(crate) fn summary_json(&self) -> Value {
        let (statistics, program) = (&self.statistics, &self.program);
        let mut report = json!({
            "file": &*self.model.name,
            "verdict": self.verdict().to_string(),
            "engine": self.engine.to_string(),
            "seconds": (self.time.as_secs_f64() * 1e6).round() / 1e6,
            "reason": self.reason(),
            "observation": self.observation,
            "solver": statistics.backend.map(|backend| backend.solver.to_string()),
            "encoding": statistics.encoding.map(|encoding| encoding.to_string()),
            "values": statistics.backend.map(|backend| backend.values.to_string()),
            "depth": statistics.depth,
            "threshold": statistics.threshold,
            "counter_bound": statistics.counter_bound,
            "states": statistics.states,
            "variables": statistics.variables,
            "clauses": statistics.clauses,
            "notes": Some(&self.notes).filter(|notes| !notes.is_empty()),
            "warnings": Some(&self.warnings).filter(|warnings| !warnings.is_empty()),
        });
        match &self.answer {
            Ok(Answer::Safe(proof)) => report["proof"] = proof.argument.as_str().into(),
            Ok(Answer::Unsafe(trace)) => {
                let story = Story::new(program, trace);
                let threads = trace.run.threads.iter().map(|start| {
                    let process = &program.processes[start.process];
                    let chosen = start
                        .locals
                        .iter()
                        .copied()
                        .enumerate()
                        .filter(|&(id, _)| process.locals[id].initial.is_none());
                    let locals =
                        Some(named(&process.locals, chosen)).filter(|locals| !locals.is_empty());
                    without_nulls(json!({"process": process.name, "locals": locals}))
                });
                report["violation"] = located(
                    json!({"line": 0, "text": story.violation()}),
                    &story.violation_origin(),
                );
                let spellings = program.shared.first().and_then(|cell| cell.spellings.as_ref());
                report["pointers"] = spellings
                    .map(|all| {
                        Map::from_iter(
                            all.iter()
                                .map(|(value, name)| (value.to_string(), name.as_str().into())),
                        )
                    })
                    .into();
                report["initial"] =
                    named(&program.shared, trace.run.memory.iter().copied().enumerate()).into();
                report["threads"] = threads.collect();
                let waiters = Vec::from_iter(story.waiters().map(|w| waiter_json(&story, &w)));
                report["waiting"] = Some(waiters).filter(|waiters| !waiters.is_empty()).into();
            }
            Ok(Answer::UnsafeInOutline(run)) => {
                report["level"] = if is_exact(program) { "pivot" } else { "outline" }.into();
                report["initial"] =
                    named(&program.shared, run.memory.iter().copied().enumerate()).into();
                report["order"] =
                    run.order.iter().map(|&cell| program.shared[cell].name.as_str()).collect();
                report["providers"] = providers_json(program, run);
            }
            Err(_) => {}
        }
        without_nulls(report)
    }
}

/// A JSON number if it has 64 bits, signed or not. Few readers take more, so it is then a string.
fn number(value: i128) -> Value {
    let exact = i64::try_from(value).map(Value::from).or(u64::try_from(value).map(Value::from));
    exact.unwrap_or_else(|_| value.to_string().into())
}

fn named(cells: &[Cell], values: impl Iterator<Item = (CellId, i128)>) -> Map<String, Value> {
    values.map(|(cell, value)| (cells[cell].name.clone(), number(value))).collect()
}

/// Adds the line, and for C the file and the call stack.
fn located(mut object: Value, origin: &Origin) -> Value {
    object["line"] = origin.line.into();
    if let Some(file) = origin.file() {
        let calls = origin.calls().iter().map(
            |call| json!({"function": &*call.function, "file": &*call.file, "line": call.line}),
        );
        (object["file"], object["calls"]) = (file.into(), calls.collect());
    }
    object
}

fn event_json(story: &Story, event: &Event) -> Value {
    let shared = &story.program.shared;
    let access = |op, cell: CellId, value: i128| json!({"thread": event.thread, "op": op, "var": shared[cell].name, "value": number(value)});
    let plain = |op| json!({"thread": event.thread, "op": op});
    let mut step = match *event.effect {
        Effect::Store { cell, value } => access("store", cell, value),
        Effect::Load { cell, value, .. } => access("load", cell, value),
        Effect::Flush { cell, value } => access("flush", cell, value),
        Effect::Fence => plain("fence"),
        Effect::Local => plain("local"),
        Effect::Data(op) => {
            let process = &story.program.processes[story.trace.run.threads[event.thread].process];
            json!({"thread": event.thread, "op": "data", "operation": process.data.as_ref().map(|data| data.spell(op))})
        }
        Effect::Atomic { ref reads, ref writes } => {
            let (reads, writes) =
                (named(shared, reads.iter().copied()), named(shared, writes.iter().copied()));
            json!({"thread": event.thread, "op": "atomic", "reads": reads, "writes": writes})
        }
    };
    step = located(step, event.origin);
    if let Some(store) = event.overtaken {
        step["overtakes"] = json!({"var": shared[store.cell].name, "value": number(store.value)});
    }
    step
}

fn waiter_json(story: &Story, waiter: &Waiter) -> Value {
    let Story { program, trace, .. } = *story;
    let line = |position| trace.origin(program, position).line;
    let store = |Write { position, cell, value }| json!({"thread": trace.run.steps[position].thread, "line": line(position), "var": program.shared[cell].name, "value": number(value)});
    let wakers = waiter.wakers.iter().map(|waker| {
        let mut object = match *waker {
            Waker::Overwritten(write, later) => json!({"kind": "overwritten", "store": store(write), "by": store(later)}),
            Waker::Missed(write, load) => json!({"kind": "missed", "store": store(write), "load_line": line(load)}),
            Waker::Statement(process, origin) => json!({"kind": "statement", "process": program.processes[process].name, "line": origin.line, "statement": &*origin.text}),
        };
        object["text"] = story.describe_waker(waker).into();
        object
    });
    let object = json!({
        "thread": waiter.thread,
        "line": waiter.origin.line,
        "statement": &*waiter.origin.text,
        "spins": waiter.spins,
        "reads": named(&program.shared, waiter.reads.iter().copied()),
        "wakers": wakers.collect::<Value>(),
    });
    located(object, waiter.origin)
}

fn providers_json(program: &Program, run: &Outline) -> Value {
    let providers = run.threads.iter().map(|provider| {
        let process = &program.processes[provider.process];
        let statements = provider.statements(program).map(|(origin, times)| json!({"line": origin.line, "text": &*origin.text, "times": times}));
        let supplies = provider.supplies.map(|(cell, value)| json!({"var": program.shared[cell].name, "value": number(value)}));
        without_nulls(json!({"process": process.name, "supplies": supplies, "statements": statements.collect::<Value>()}))
    });
    providers.collect()
}
