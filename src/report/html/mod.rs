//! Reports as one web page that needs no other file.
//!
//! Invariant: text from a model reaches the page only inside one JSON block, with every character
//! escaped that could end it, and the script shows it only as text.

mod timeline;

use std::collections::BTreeSet;

use serde_json::{Value, json};

use self::timeline::Timeline;
use super::Story;
use crate::check::{Report, Verdict};
use crate::engine::Answer;
use crate::program::Origin;

/// Of a longer source, the page has the opening and the lines around those of the run.
const MOST_LINES: usize = 5_000;
const OPENING_LINES: usize = 500;
const LONGEST_LINE: usize = 1_000;
/// The page numbers the lines of all files of a C program through, with this many for each.
const LINES_PER_FILE: usize = 100_000_000;

impl Report {
    /// The report as `--html` writes it: a page with the source and, for `unsafe`, a run to step
    /// through.
    pub fn to_html(&self) -> String {
        let (mut lines, files) = (BTreeSet::new(), &self.model.parsed.files);
        let line_of = |origin: &Origin| {
            let file = files.iter().position(|file| Some(&*file.0) == origin.file());
            file.unwrap_or(0) * LINES_PER_FILE + origin.line
        };
        let text = self.to_string();
        let mut data = json!({"file": &*self.model.name, "verdict": self.verdict().to_string()});
        if let Ok(Answer::Unsafe(trace)) = &self.answer {
            let story = Story::new(&self.program, trace);
            let (timeline, violation) = (Timeline::new(&story, &line_of), story.violation_origin());
            lines.extend(timeline.lines().chain([line_of(&violation)]));
            data["violation"] = json!({"line": line_of(&violation), "text": story.violation()});
            let (waiters, more) = story.waiters_in_words();
            lines.extend(waiters.iter().map(|waiter| line_of(waiter.0)));
            data["waiting"] = waiters
                .iter()
                .map(|(origin, who, wakers)| json!([line_of(origin), who, wakers]))
                .collect();
            data["more_waiting"] = more.into();
            data["notes"] = json!(self.notes);
            data["run"] = json!(timeline);
        } else {
            data["details"] = text.split_once('\n').map_or("", |(_, details)| details).into();
        }
        let texts = [&self.model.text].into_iter().chain(files.iter().skip(1).map(|file| &file.1));
        let firsts = (0..).step_by(LINES_PER_FILE).zip(texts);
        let shown = firsts.filter(|&(first, _)| {
            first == 0 || lines.range(first..first + LINES_PER_FILE).next().is_some()
        });
        data["source"] = shown.flat_map(|(first, text)| source(text, first, &lines)).collect();
        data["files"] = json!({"names": Vec::from_iter(files.iter().map(|file| &*file.0)), "lines": LINES_PER_FILE});
        page(&data)
    }
}

/// For a check that was stopped before it could report.
pub fn unknown_html(file: &str, reason: &str) -> String {
    let verdict = Verdict::Unknown.to_string();
    page(&json!({"file": file, "verdict": verdict, "details": reason, "source": []}))
}

/// Pairs of a line's number, counted from `first`, and its text.
fn source(text: &str, first: usize, wanted: &BTreeSet<usize>) -> Vec<Value> {
    let is_short = text.lines().nth(MOST_LINES).is_none();
    let is_shown = |number: usize| {
        is_short
            || number <= first + OPENING_LINES
            || wanted.range(number - 2..=number + 2).next().is_some()
    };
    let shown = (first + 1..).zip(text.lines()).filter(|&(number, _)| is_shown(number));
    let lines = shown.map(|(number, line)| match line.char_indices().nth(LONGEST_LINE) {
        Some((cut, _)) => json!([number, format!("{}...", &line[..cut])]),
        None => json!([number, line]),
    });
    lines.collect()
}

fn page(data: &Value) -> String {
    let mut escaped = String::new();
    for c in data.to_string().chars() {
        match c {
            '<' | '>' | '&' | '\u{2028}' | '\u{2029}' => escaped += &format!("\\u{:04x}", c as u32),
            _ => escaped.push(c),
        }
    }
    format!(
        include_str!("page.html"),
        style = include_str!("page.css"),
        data = escaped,
        script = include_str!("page.js"),
    )
}
