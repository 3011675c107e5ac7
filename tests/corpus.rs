//! The public corpora, which are not part of the project. `PIVOTMC_CORPUS` names their folder.

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;

type Row = HashMap<String, String>;

/// The rows of a corpus's `expected.tsv`, with `file` as a full path.
fn rows(corpus: &str) -> Vec<Row> {
    let folder =
        PathBuf::from(std::env::var("PIVOTMC_CORPUS").expect("PIVOTMC_CORPUS")).join(corpus);
    let table = csv::ReaderBuilder::new().delimiter(b'\t').from_path(folder.join("expected.tsv"));
    let mut rows: Vec<Row> = table.unwrap().deserialize().map(Result::unwrap).collect();
    for row in &mut rows {
        row.insert("file".into(), folder.join(&row["file"]).display().to_string());
    }
    rows
}

fn check(rows: &[Row], options: &[&str]) -> Vec<Value> {
    let files = rows.iter().map(|row| &row["file"]);
    let mut command = Command::new(env!("CARGO_BIN_EXE_pivotmc"));
    let output = command.args(["check", "--json"]).args(options).args(files).output().unwrap();
    let reports: Vec<Value> = serde_json::Deserializer::from_slice(&output.stdout)
        .into_iter()
        .map(Result::unwrap)
        .collect();
    assert!(
        !rows.is_empty() && reports.len() == rows.len(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    reports
}

fn assert_verdicts(rows: &[Row], column: &str, options: &[&str]) {
    for (row, report) in rows.iter().zip(check(rows, options)) {
        let allowed = match row[column].as_str() {
            "-" => vec!["safe", "unsafe"],
            "unbounded" => vec!["safe", "unsafe", "unknown"],
            verdict => vec![verdict],
        };
        assert!(allowed.contains(&report["verdict"].as_str().unwrap()), "{options:?}: {report}");
        if let Some(observation) = row.get("observation") {
            assert_eq!(report["observation"], *observation, "{}", row["file"]);
        }
    }
}

#[test]
#[ignore = "needs the corpus"]
fn litmus_tests_match_herd() {
    assert_verdicts(&rows("litmus"), "verdict", &[]);
}

#[test]
#[ignore = "needs the corpus"]
fn memorax_programs_match_memorax() {
    // With unbounded integers, a search need not end.
    assert_verdicts(&rows("rmm"), "verdict", &["--timeout", "60"]);
}

#[test]
#[ignore = "needs the corpus"]
fn memorax_programs_match_for_any_number_of_threads() {
    let mut rows = rows("rmm");
    rows.retain(|row| row["any_threads"] != "-");
    for engine in ["explicit", "kind", "ic3"] {
        assert_verdicts(&rows, "any_threads", &["--threads", "any", "--engine", engine]);
    }
}

#[test]
#[ignore = "needs the corpus"]
fn nets_match_mist() {
    assert_verdicts(&rows("spec"), "verdict", &[]);
}
