//! The small models under tests/cases, each with the verdict that is stated for it.

use crate::support::{assert_stated_verdicts, pivotmc, project_path};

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
