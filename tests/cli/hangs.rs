//! `--check-hangs`, `forbid ... at rest` and `assume`.

use std::fs;

use serde_json::{Value, json};

use crate::support::{check_text, pivotmc, pivotmc_reading, project_path};

struct Case {
    text: String,
    /// Those of its `// flags:` line.
    flags: Vec<String>,
}

impl Case {
    fn run(&self, command: &[&str], text: &str) -> Value {
        let flags = self.flags.iter().map(String::as_str);
        let arguments = command.iter().copied().chain(["--json", "-"]).chain(flags);
        pivotmc_reading(&Vec::from_iter(arguments), text).object()
    }

    fn expected(&self) -> &str {
        self.text.lines().next().unwrap().strip_prefix("// expect: ").unwrap()
    }

    /// The model without one of the fences that it says it needs, for each of them.
    fn twins(&self) -> impl Iterator<Item = String> {
        let fences = self.text.match_indices("fence;").filter(|_| self.text.contains("It needs"));
        fences.map(|(at, fence)| [&self.text[..at], &self.text[at + fence.len()..]].concat())
    }
}

fn cases() -> Vec<Case> {
    let read = |entry: std::io::Result<fs::DirEntry>| {
        let text = fs::read_to_string(entry.unwrap().path()).unwrap();
        let flags = text.lines().filter_map(|line| line.strip_prefix("// flags:"));
        Case { flags: flags.flat_map(str::split_whitespace).map(String::from).collect(), text }
    };
    let cases = Vec::from_iter(project_path("tests/cases/hangs").read_dir().unwrap().map(read));
    assert_eq!(cases.len(), 8);
    cases
}

/// The same model with three threads for each `[*]` process.
fn instance(text: &str) -> String {
    text.replace("[*]", "[3]")
}

#[test]
fn every_case_gets_its_verdict_for_any_number_of_threads() {
    for case in cases() {
        let report = case.run(&["check"], &case.text);
        assert_eq!(report["verdict"], case.expected(), "{}\n{report}", case.text);
        assert!(report["warnings"].is_null(), "{report}");
    }
}

#[test]
fn explicit_search_decides_an_instance_of_every_case() {
    for case in cases() {
        let report = case.run(&["check", "--engine", "explicit"], &instance(&case.text));
        assert_eq!(report["verdict"], case.expected(), "{}\n{report}", case.text);
    }
}

#[test]
fn a_twin_without_a_needed_fence_hangs() {
    let mut twins = 0;
    for case in cases() {
        for twin in case.twins() {
            let report = case.run(&["check"], &twin);
            assert!(report["verdict"] == "unsafe" && report["waiting"][0].is_object(), "{report}");
            twins += 1;
        }
    }
    assert_eq!(twins, 4);
}

fn assert_fences_come_back(with_counts: fn(&str) -> String) {
    for case in cases() {
        let all = (case.text.replace("fence;", ""), case.twins().count());
        for (twin, missing) in case.twins().map(|twin| (twin, 1)).chain([all]).filter(|t| t.1 > 0) {
            let repair = case.run(&["fences"], &with_counts(&twin));
            assert_eq!(repair["verdict"], "safe", "{repair}");
            assert_eq!(repair["fences"].as_array().unwrap().len(), missing, "{repair}");
        }
    }
}

#[test]
fn fences_come_back_in_instances() {
    assert_fences_come_back(instance);
}

#[test]
fn fences_come_back_for_any_number_of_threads() {
    assert_fences_come_back(str::to_owned);
}

#[test]
fn no_fence_commits_a_thread_to_a_branch() {
    let model = "shared x, y, z, never: bool;
        process p[1] { either { x := true; } or { z := true; x := true; } either { await never; } or { await y; } or { await !y; missed: } }
        process q[1] { y := true; fence; if !x { missed: } }
        forbid p@missed, q@missed at rest;";
    let repair = pivotmc_reading(&["fences", "--check-hangs", "-", "-o", "-"], model);
    assert_eq!((repair.status, repair.stdout.matches("fence;").count()), (0, 2), "{repair:?}");
}

#[test]
fn the_report_says_who_waits_for_what_and_which_store_would_wake_it() {
    let model = "shared go, done: bool;
        process waiter[1] { while !go { } done := true; }
        process waker[1] { go := true;
          go := false;
          await done; }";
    let report = check_text(&["--check-hangs"], model);
    let store = |line, value| json!({"thread": 1, "line": line, "var": "go", "value": value});
    let text =
        "go=1 from waker on line 3 would wake it, but was overwritten by go=0 from waker on line 4";
    assert_eq!(report["violation"]["line"], 2);
    assert_eq!(
        report["waiting"][0],
        json!({"thread": 0, "line": 2, "statement": "while !go", "spins": true, "reads": {"go": 0},
               "wakers": [{"kind": "overwritten", "store": store(3, 1), "by": store(4, 0), "text": text}]})
    );
    let printed = pivotmc_reading(&["check", "--check-hangs", "-"], model).stdout;
    for line in [
        "the run comes to rest, and waiter hangs on line 2",
        "waiter spins on line 2, at `while !go`, and reads go=0",
        text,
        "waker waits on line 5, at `await done`, and reads done=0",
        "`done := true` on line 2, in waiter, writes what it reads",
    ] {
        assert!(printed.lines().any(|printed| printed.trim() == line), "{line}\n{printed}");
    }
    let missed = pivotmc(&["check", "--json", "benchmarks/algorithms/event_count_broken.tso"]);
    let waker = &missed.object()["waiting"][0]["wakers"][0];
    assert!(waker["kind"] == "missed" && waker["store"]["var"] == "item", "{waker}");
}

#[test]
fn assertions_and_plain_targets_are_still_checked() {
    for (property, text) in [("assert !x;", "assertion fails"), ("await x; bad:", "reaches p@bad")]
    {
        let forbid = if property.contains("bad") { "forbid p@bad;" } else { "" };
        let model = format!(
            "shared x: bool; process p[*] {{ {property} }} process q[1] {{ loop {{ x := true; x := false; }} }} {forbid}"
        );
        let report = check_text(&["--check-hangs"], &model);
        assert!(report["violation"]["text"].as_str().unwrap().contains(text), "{report}");
        assert!(report["waiting"].is_null());
    }
}

#[test]
fn threads_that_never_end_get_a_note_and_a_model_that_never_rests_a_warning() {
    let server = "shared x: bool; process server[1] { while true { await x; } }";
    let note = &check_text(&["--check-hangs"], server)["notes"][0];
    assert!(note.as_str().unwrap().contains("forbid at rest if"), "{note}");
    let client = "shared x: bool; process client[1] { await x; }";
    assert!(check_text(&["--check-hangs"], client)["notes"].is_null());
    let busy =
        "shared x: bool; process p[1] { loop { x := true; x := false; } } forbid at rest if x;";
    let warning = &check_text(&[], busy)["warnings"][0];
    assert!(warning.as_str().unwrap().starts_with("no run ever comes to rest"), "{warning}");
}

#[test]
fn what_cannot_decide_hangs_refuses_them_by_name() {
    let model = "shared x: bool; process p[*] { await x; } forbid at rest;";
    for command in [
        "check --engine bmc",
        "check --engine kind",
        "check --engine ic3",
        "check --engine summary",
        "export --format dimacs",
        "translate --to machine",
        "translate --to tso",
    ] {
        let finished = pivotmc_reading(&Vec::from_iter(command.split(' ').chain(["-"])), model);
        assert!(
            finished.status == 2 && finished.stderr.contains("hang prop"),
            "{command}: {finished:?}"
        );
    }
    let litmus = "tests/cases/faults/mistyped_condition.litmus";
    assert!(pivotmc(&["check", "--check-hangs", litmus]).stderr.contains("only .tso"));
}

#[test]
fn compare_and_bench_take_the_option() {
    let model = "tests/cases/hangs/lock_order.tso";
    let compared = pivotmc(&["compare", "--json", "--check-hangs", "--engine", "explicit", model]);
    assert_eq!(compared.object()["verdict"], "unsafe");
    let listed = pivotmc(&["bench", "--list", "--check-hangs", "--engine", "explicit", model]);
    assert!(listed.stdout.contains("--check-hangs"), "{listed:?}");
}
