//! A repair as text and as JSON.
//!
//! Invariant: the first line is `FILE: VERDICT` and more words, and the verdict is that of the
//! model with the fences listed.

use std::fmt;

use serde_json::{Value, json};

use super::{Finding, Repair};
use crate::check::Verdict;

impl fmt::Display for Repair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fences = match self.fences.len() {
            1 => "1 fence".into(),
            count => format!("{count} fences"),
        };
        let (headline, verdict) = (
            match &self.finding {
                Finding::NoViolation(report) if report.verdict() == Verdict::Safe => {
                    " as it stands, so it needs no fence".into()
                }
                Finding::Beyond(_) => " even without store buffers, so no fence can help".into(),
                _ if self.fences.is_empty() => String::new(),
                Finding::Repaired(_) => format!(" with {fences}, and not with fewer"),
                _ => format!(" with {fences}, and unsafe with fewer"),
            },
            self.verdict(),
        );
        writeln!(f, "{}: {verdict}{headline} ({:.3} s)", self.model.name, self.time.as_secs_f64())?;
        for fence in &self.fences {
            let super::Fence { line, process, side, statement, .. } = fence;
            let file = fence.file.as_ref().map(|file| format!(" of {file}")).unwrap_or_default();
            writeln!(f, "  line {line}{file}, in {process}: {side} `{statement}`")?;
            fence.change().map_or(Ok(()), |change| writeln!(f, "    {change}"))?;
        }
        match &self.finding {
            Finding::NoViolation(report) | Finding::Beyond(report) => {
                report.to_string().lines().skip(1).try_for_each(|line| writeln!(f, "{line}"))
            }
            Finding::Repaired(remark) | Finding::Undecided(remark) => {
                writeln!(f, "  {remark}")?;
                self.model.parsed.notes.iter().try_for_each(|note| writeln!(f, "  note: {note}"))
            }
        }
    }
}

impl Repair {
    /// The keys of a check's report, and `fences`, on one line.
    pub fn to_json(&self) -> String {
        let summary = |key: &str, remark: &str| {
            let seconds = (self.time.as_secs_f64() * 1e6).round() / 1e6;
            let (file, verdict) = (&*self.model.name, self.verdict().to_string());
            json!({"file": file, "verdict": verdict, "seconds": seconds, key: remark}).to_string()
        };
        let mut line = match &self.finding {
            Finding::NoViolation(report) | Finding::Beyond(report) => report.to_json(),
            Finding::Repaired(argument) => summary("proof", argument),
            Finding::Undecided(reason) => summary("reason", reason),
        };
        let fences = self.fences.iter().map(|fence| {
            let super::Fence { line, process, side, statement, .. } = fence;
            let mut object =
                json!({"line": line, "process": process, "position": side, "statement": statement});
            if let Some(change) = fence.change() {
                (object["file"], object["change"]) = (json!(fence.file), change.into());
            }
            object
        });
        line.pop();
        format!(r#"{line},"fences":{}}}"#, fences.collect::<Value>())
    }
}
