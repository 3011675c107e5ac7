//! Solved counts and PAR-2 per configuration, and the results that cannot be right.
//!
//! Rows under different limits or options are never counted together. Of repeated runs the last is
//! scored, but all are checked for wrong verdicts and crashes.

use indexmap::IndexMap;
use itertools::Itertools;

use super::row::{Row, RunResult};
use crate::error::Error;

/// The rows of one configuration under one set of limits and options.
pub struct Series<'a> {
    pub label: String,
    /// By file and digest.
    pub rows: IndexMap<(&'a str, &'a str), &'a Row>,
}

pub struct Scores<'a> {
    rows: &'a [Row],
    /// The best first.
    pub series: Vec<Series<'a>>,
}

impl Series<'_> {
    /// The mean time, where a run that solved nothing counts as twice its time limit.
    fn par2(&self) -> f64 {
        let cost = |row: &&Row| if row.is_solved() { row.seconds } else { 2.0 * row.timeout };
        self.rows.values().map(cost).sum::<f64>() / self.rows.len() as f64
    }

    fn count(&self, holds: impl Fn(&Row) -> bool) -> usize {
        self.rows.values().filter(|row| holds(row)).count()
    }
}

impl<'a> Scores<'a> {
    pub fn new(rows: &'a [Row]) -> Scores<'a> {
        let groups = grouped(rows.iter(), Row::setup);
        let firsts = groups.iter().map(|group| group[0]).collect_vec();
        let series = groups.iter().enumerate().map(|(index, group)| Series {
            label: label(index, &firsts),
            rows: group.iter().map(|&row| ((&*row.file, &*row.digest), row)).collect(),
        });
        let series = series.sorted_by(|a, b| a.par2().total_cmp(&b.par2())).collect();
        Scores { rows, series }
    }

    /// The series with this label, or else the best.
    pub fn baseline(&self, label: Option<&str>) -> Result<&Series<'a>, Error> {
        let found = self.series.iter().find(|series| label.is_none_or(|it| it == series.label));
        found.ok_or_else(|| {
            let labels = self.series.iter().map(|series| &series.label).join(", ");
            Error::input(format!("`--baseline` must be one of: {labels}"))
        })
    }

    pub fn table(&self) -> String {
        use RunResult::{Fault, Memory, Refused, Safe, Timeout, Unknown, Unsafe};
        let unsolved = [Timeout, Memory, Unknown, Refused];
        let mut header =
            ["configuration", "runs", "solved", "safe", "unsafe"].map(String::from).to_vec();
        header.extend(unsolved.map(RunResult::name));
        header.extend(["error", "wrong", "PAR-2"].map(String::from));
        let lines = self.series.iter().map(|series| {
            let mut counts = vec![series.rows.len(), series.count(Row::is_solved)];
            counts.extend(
                [Safe, Unsafe].map(|it| series.count(|row| row.is_solved() && row.result == it)),
            );
            counts.extend(unsolved.map(|it| series.count(|row| row.result == it)));
            counts.push(series.count(|row| matches!(row.result, RunResult::Error | Fault)));
            counts.push(series.count(Row::is_wrong));
            let counts = counts.iter().map(usize::to_string).collect();
            [vec![series.label.clone()], counts, vec![format!("{:.3}", series.par2())]].concat()
        });
        let lines = [header].into_iter().chain(lines).collect_vec();
        let width = |column: usize| lines.iter().map(|line| line[column].chars().count()).max();
        let cell = |(column, text): (usize, &String)| match (column, width(column).unwrap_or(0)) {
            (0, width) => format!("{text:width$}"),
            (_, width) => format!("{text:>width$}"),
        };
        lines.iter().map(|line| line.iter().enumerate().map(cell).join("  ") + "\n").collect()
    }

    /// Whether the configurations ran on different files, which makes PAR-2 unfair.
    pub fn is_uneven(&self) -> bool {
        let files = self.series.iter().flat_map(|series| series.rows.keys()).unique().count();
        self.series.iter().any(|series| series.rows.len() < files)
    }

    /// A line for each wrong verdict, disagreement, crash and failed self-check.
    pub fn faults(&self) -> Vec<String> {
        let decided = self.rows.iter().filter(|row| row.result.is_verdict());
        let questions = grouped(decided, |row| (&row.file, &row.digest, &row.model_options));
        let contradictions = questions.iter().filter_map(|rows| {
            let claims = grouped(rows.iter().copied(), |row| row.result.name());
            let mut claims = claims.iter().map(|rows| {
                let names = rows.iter().map(|row| &row.configuration).unique().join(", ");
                format!("{} from {names}", rows[0].result.name())
            });
            let file = &rows[0].file;
            match rows.iter().find(|row| row.is_wrong()).and_then(|row| row.expected) {
                Some(it) => {
                    Some(format!("WRONG: {file}: expected {}; {}", it.name(), claims.join("; ")))
                }
                None => {
                    (claims.len() > 1).then(|| format!("DISAGREE: {file}: {}", claims.join("; ")))
                }
            }
        });
        let failures = self.rows.iter().filter(|row| row.result == RunResult::Fault);
        contradictions.chain(complaints("FAULT", failures)).collect()
    }

    /// A line for each bad file and each peer that did not start.
    pub fn errors(&self) -> Vec<String> {
        let scored = self.series.iter().flat_map(|series| series.rows.values().copied());
        complaints("error", scored.filter(|row| row.result == RunResult::Error))
    }
}

fn complaints<'a>(heading: &str, rows: impl Iterator<Item = &'a Row>) -> Vec<String> {
    let groups = grouped(rows, |row| (&row.file, &row.reason));
    let lines = groups.iter().map(|rows| {
        let names = rows.iter().map(|row| &row.configuration).unique().join(", ");
        let reason = rows[0].reason.as_deref().unwrap_or("no reason is recorded");
        format!("{heading}: {}: {reason} [{names}]", rows[0].file)
    });
    lines.collect()
}

/// In the order of first occurrence.
fn grouped<'a, K: Eq + std::hash::Hash>(
    rows: impl Iterator<Item = &'a Row>,
    key: impl Fn(&'a Row) -> K,
) -> Vec<Vec<&'a Row>> {
    let mut groups = IndexMap::<K, Vec<_>>::new();
    rows.for_each(|row| groups.entry(key(row)).or_default().push(row));
    groups.into_values().collect()
}

/// The configuration of `firsts[index]`, with whatever else sets it apart from the others.
fn label(index: usize, firsts: &[&Row]) -> String {
    let conditions: [fn(&Row) -> Option<String>; 4] = [
        |row| Some(format!("{} s", row.timeout)),
        |row| row.memory_limit_mb.map(|megabytes| format!("{megabytes} MB")),
        |row| row.depth_limit.map(|depth| format!("depth {depth}")),
        |row| row.model_options.clone(),
    ];
    let row = firsts[index];
    let varying = conditions.iter().filter(|of| !firsts.iter().map(|row| of(row)).all_equal());
    let namesakes = firsts.iter().filter(|other| other.configuration == row.configuration);
    let commands = namesakes.map(|other| &other.peer).unique().collect_vec();
    let number = commands.iter().position(|&peer| *peer == row.peer).filter(|_| commands.len() > 1);
    let command = number.map(|number| format!("command {}", number + 1));
    match varying.filter_map(|of| of(row)).chain(command).join(", ") {
        details if details.is_empty() => row.configuration.clone(),
        details => format!("{} ({details})", row.configuration),
    }
}
