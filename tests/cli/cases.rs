//! The small models under tests/cases, each with the verdict that is stated for it.

use crate::support::{assert_stated_verdicts, check_text, pivotmc, project_path};

#[test]
fn every_case_gets_its_verdict_from_auto_and_explicit() {
    for folder in ["tests/cases/core", "tests/cases/data", "tests/cases/fixed"] {
        assert_stated_verdicts(folder, &[]);
        assert_stated_verdicts(folder, &["--engine", "explicit"]);
    }
}

#[test]
fn every_fault_case_gets_the_verdict_in_its_table() {
    let folder = project_path("tests/cases/faults");
    let table = csv::ReaderBuilder::new().delimiter(b'\t').from_path(folder.join("expected.tsv"));
    let rows: Vec<(String, String, String)> =
        table.unwrap().deserialize().map(Result::unwrap).collect();
    assert_eq!(rows.len() + 1, folder.read_dir().unwrap().count(), "a file has no row");
    for (file, flags, verdict) in rows {
        let file = format!("tests/cases/faults/{file}");
        let arguments = ["check", "--json", &file].into_iter().chain(flags.split_whitespace());
        let report = pivotmc(&arguments.collect::<Vec<_>>()).object();
        assert_eq!(report["verdict"], verdict, "{report}");
    }
}

#[test]
fn every_real_case_gets_its_verdict_and_needs_the_fences_that_it_says() {
    assert_stated_verdicts("tests/cases/real", &["--no-warnings"]);
    let mut twins = 0;
    for entry in project_path("tests/cases/real").read_dir().unwrap() {
        let text = std::fs::read_to_string(entry.unwrap().path()).unwrap();
        for (at, fence) in text.match_indices("fence;").filter(|_| text.contains("It needs")) {
            let twin = [&text[..at], &text[at + fence.len()..]].concat();
            assert_eq!(check_text(&[], &twin)["verdict"], "unsafe", "{twin}");
            twins += 1;
        }
    }
    assert_eq!(twins, 7);
}

#[test]
fn the_invariant_is_printed_in_the_names_of_the_model() {
    let finished =
        pivotmc(&["check", "-v", "--engine", "modular", "tests/cases/real/ticket_any.tso"]);
    let lemma = "never: A, B in thread; A at 8; B at 8; A.ticket == B.ticket";
    assert!(finished.status == 0 && finished.stderr.contains(lemma), "{finished:?}");
}
