//! The contract of `pivotmc check`: exit statuses, JSON, options and runs.

use std::collections::{HashMap, VecDeque};

use serde_json::{Value, json};

use crate::support::*;

/// Plays a JSON trace on store buffers, knowing nothing but the documented keys.
fn assert_is_tso_run(report: &Value) {
    let mut memory: HashMap<_, _> =
        report["initial"].as_object().unwrap().iter().map(|(k, v)| (k.as_str(), v)).collect();
    let mut buffers = vec![VecDeque::new(); report["threads"].as_array().unwrap().len()];
    for step in report["trace"].as_array().unwrap() {
        let buffer = &mut buffers[step["thread"].as_u64().unwrap() as usize];
        let access = (step["var"].as_str().unwrap_or(""), &step["value"]);
        match step["op"].as_str().unwrap() {
            "store" => buffer.push_back(access),
            "flush" => {
                assert_eq!(buffer.pop_front(), Some(access));
                memory.insert(access.0, access.1);
            }
            "load" => {
                let own = buffer.iter().rfind(|store| store.0 == access.0);
                assert_eq!(own.map_or(memory[access.0], |store| store.1), access.1);
            }
            "fence" => assert!(buffer.is_empty()),
            "atomic" => {
                let pairs =
                    |key: &str| step[key].as_object().unwrap().iter().map(|(k, v)| (k.as_str(), v));
                assert!(
                    buffer.is_empty() && pairs("reads").all(|(cell, value)| memory[cell] == value)
                );
                memory.extend(pairs("writes"));
            }
            other => assert!(["data", "local"].contains(&other)),
        }
        assert!(step["line"].as_u64().unwrap() > 0);
    }
}

#[test]
fn every_printed_trace_is_a_run_of_tso() {
    let small = ["tests/cases/core", "tests/cases/data", "tests/cases/faults", "tests/cases/fixed"];
    for options in [&small[..], &["tests/cases/core", "--engine", "bmc", "--depth", "8"]] {
        let mut reports = pivotmc(&[&["check", "--json"], options].concat()).objects();
        reports.retain(|report| report["verdict"] == "unsafe");
        assert!(reports.len() >= 5);
        reports.iter().for_each(assert_is_tso_run);
    }
}

#[test]
fn a_run_has_few_threads_and_marks_the_overtaking_load() {
    let report = pivotmc(&["check", "--json", STORE_BUFFERING]).object();
    assert_eq!(report["threads"], json!([{"process": "left"}, {"process": "right"}]));
    let load = json!({"thread": 0, "op": "load", "var": "y", "value": 0, "line": 4, "overtakes": {"var": "x", "value": 1}});
    assert_eq!(report["trace"][1], load);
    let text = pivotmc(&["check", STORE_BUFFERING]).stdout;
    for part in
        ["| left ", "| right", "4: x := true", "buffer: [x=1]", "flush y=1", "!! overtakes x=1"]
    {
        assert!(text.contains(part), "{part} in {text}");
    }
}

#[test]
fn idle_threads_of_a_fixed_count_are_listed_in_index_order() {
    let report = check_text(
        &[],
        "shared x: 0..2; process p[3] { if self == 1 { x := self; assert x == 0; } }",
    );
    assert_eq!(report["threads"].as_array().unwrap().len(), 3);
    assert!(report["trace"].as_array().unwrap().iter().all(|step| step["thread"] == 1));
}

#[test]
fn the_exit_status_is_that_of_the_worst_file_and_all_are_checked() {
    let status = |arguments: &[&str]| pivotmc(&[&["check"], arguments].concat()).status;
    let deep = "tests/cases/core/needs_many_threads.tso";
    assert_eq!(status(&[FENCED]), 0);
    assert_eq!(status(&[FENCED, deep, "--engine", "bmc", "--depth", "2"]), 3);
    assert_eq!(status(&[STORE_BUFFERING, deep, "--engine", "bmc", "--depth", "2"]), 1);
    assert_eq!(status(&["--no-such-flag", FENCED]), 2);
    let finished = pivotmc(&["check", "--json", STORE_BUFFERING, "missing.tso", FENCED]);
    let verdicts: Vec<_> =
        finished.objects().into_iter().map(|report| report["verdict"].clone()).collect();
    assert_eq!(
        (finished.status, verdicts),
        (2, vec![json!("unsafe"), json!("error"), json!("safe")])
    );
    assert!(finished.stderr.contains("3 files: 1 safe, 1 unsafe, 0 unknown, 1 error"));
}

#[test]
fn bad_input_names_file_line_and_cause() {
    let finished =
        pivotmc_reading(&["check", "-"], "shared x: 0..3;\nprocess p[*] {\n  x := x + 1;\n}");
    assert!(finished.status == 2 && finished.stdout.is_empty());
    assert!(finished.stderr.contains("-:3:") && finished.stderr.contains("atomic"), "{finished:?}");
    let empty = tempfile::tempdir().unwrap();
    assert!(pivotmc(&["check", empty.path().to_str().unwrap()]).stderr.contains("holds no"));
}

#[test]
fn an_option_that_an_engine_cannot_honour_is_refused() {
    let refused: [&[&str]; 7] = [
        &["--engine", "explicit", "--depth", "3"],
        &["--engine", "explicit", "--solver", "varisat"],
        &["--engine", "explicit", "--encoding", "paper"],
        &["--engine", "bmc", "--certificate", "never-written.smt2"],
        &["--engine", "summary", "--encoding", "parallel"],
        &["--solver", "varisat", "--values", "int"],
        &["-D", "MISSING=1"],
    ];
    for options in refused {
        let finished = pivotmc(&[&["check", FENCED], options].concat());
        assert!(finished.status == 2 && finished.stdout.is_empty(), "{options:?}: {finished:?}");
    }
    assert_eq!(
        pivotmc(&["check", "--engine", "summary", "tests/cases/data/net_pumps.tso"]).status,
        2
    );
}

#[test]
fn a_solver_works_or_says_how_to_get_it() {
    for (solver, is_built_in) in
        [("varisat", true), ("cadical", cfg!(feature = "cadical")), ("z3", cfg!(feature = "z3"))]
    {
        let finished = pivotmc(&["check", "--json", "--engine", "bmc", "--solver", solver, FENCED]);
        if is_built_in {
            let report = finished.object();
            assert_eq!(
                [&report["verdict"], &report["solver"], &report["threshold"]],
                [&json!("safe"), &json!(solver), &json!(3)]
            );
        } else {
            assert!(
                finished.status == 2 && finished.stderr.contains(&format!("--features {solver}"))
            );
        }
    }
}

#[test]
fn every_engine_honours_the_model_options() {
    let counting = "const N = 2; shared x: 0..N; process p[*] { local r: 0..N; r := x; assert r < 2; x := r + 1; }";
    let overflowing = "process p[*] { local r: 0..1 = 1; r := r + 1; bad: } forbid p@bad;";
    let store_buffering = std::fs::read_to_string(project_path(STORE_BUFFERING)).unwrap();
    for engine in ["auto", "explicit", "bmc", "kind", "ic3", "summary"] {
        let verdict = |options: &[&str], text| {
            check_text(&[&["--engine", engine], options].concat(), text)["verdict"].clone()
        };
        assert_eq!(
            [verdict(&[], counting), verdict(&["-D", "N=1"], counting)],
            ["unsafe", "safe"],
            "{engine}"
        );
        assert_eq!(
            [verdict(&[], overflowing), verdict(&["--check-ranges"], overflowing)],
            ["safe", "unsafe"],
            "{engine}"
        );
        assert_eq!(verdict(&["--model", "sc"], &store_buffering), "safe", "{engine}");
        assert_eq!(
            verdict(&["--threads", "2"], counting),
            if engine == "summary" { "unknown" } else { "safe" },
            "{engine}"
        );
    }
}

#[test]
fn under_sc_each_store_is_flushed_at_once() {
    let report = pivotmc(&[
        "check",
        "--json",
        "--model",
        "sc",
        "tests/cases/core/initial_value_returns.tso",
    ])
    .object();
    let ops: Vec<_> = report["trace"].as_array().unwrap().iter().map(|step| &step["op"]).collect();
    assert_eq!(ops, ["store", "flush", "load"].repeat(4));
}

#[test]
fn a_violation_by_clones_says_so() {
    let lock =
        "shared l: bool; process p[*] { await !l; l := true; fence; cs: } forbid p@cs, p@cs;";
    assert!(check_text(&[], lock)["notes"][0].as_str().unwrap().contains("forbidding p@cs twice"));
    assert!(check_text(&["--threads", "2"], lock)["notes"].is_null());
}

#[test]
fn safe_comes_with_a_warning_where_it_may_be_empty() {
    let warning = |text| check_text(&[], text)["warnings"][0].as_str().unwrap_or("none").to_owned();
    let joint = "shared x: bool; process p[*] { a: await x; b: } forbid p@a, p@b;";
    assert!(warning(joint).contains("ever reaches p@b"));
    assert!(
        warning("shared x: bool; process p[2] { await x;\n assert x; }")
            .contains("`assert x` on line 2")
    );
    assert!(
        warning("process p[*] { local r: 0..1;\n loop { r := r + 1; assert r < 2; } }")
            .contains("line 2, where the value 2")
    );
    assert!(pivotmc(&["check", "--json", FENCED]).object()["warnings"].is_null());
    assert!(check_text(&["--no-warnings"], joint)["warnings"].is_null());
}

#[test]
fn a_long_run_is_summarised_and_a_huge_one_stays_at_the_pivot_level() {
    let text = pivotmc(&["check", "tests/cases/data/counter_deep.tso"]).stdout;
    assert!(
        text.contains("more times") && text.contains(": inc") && text.lines().count() < 200,
        "{text}"
    );
    let doubling = "process p[*] { procedure f(n: 0..40) { if n > 0 { f(n - 1); f(n - 1); } } f(40); assert false; }";
    let report = check_text(&[], doubling);
    assert_eq!([&report["verdict"], &report["level"]], ["unsafe", "pivot"]);
    let statements = report["providers"][0]["statements"].as_array().unwrap();
    assert!(statements.iter().any(|statement| statement["times"] == 1u64 << 40), "{statements:?}");
}

#[test]
fn a_cap_on_the_data_never_yields_safe() {
    let deep = "tests/cases/data/counter_deep.tso";
    for engine in ["bmc", "kind", "ic3"] {
        let report =
            pivotmc(&["check", "--json", "--engine", engine, "--depth", "6", deep]).object();
        assert_eq!(report["verdict"], "unknown", "{engine}");
        assert!(report["counter_bound"].as_u64().unwrap() >= 899);
    }
}

#[test]
fn a_wide_local_stays_symbolic() {
    let wide = "process p[*] { local a, b, c, d: 0..255 = *; assert a * b + c * d != 130050; }";
    let report = check_text(&[], wide);
    assert_eq!(report["threads"][0]["locals"], json!({"a": 255, "b": 255, "c": 255, "d": 255}));
}

#[test]
fn a_shared_range_too_wide_for_messages_is_still_searched_for_bugs() {
    let model = |condition| {
        format!(
            "shared x: 0..1000000000; process p[*] {{ x := *; }} process q[*] {{ assert {condition}; }}"
        )
    };
    let report = check_text(&["--engine", "bmc"], &model("x != 765432100"));
    assert_eq!([&report["verdict"], &report["encoding"]], ["unsafe", "interleaved"]);
    assert_eq!(check_text(&["--engine", "bmc"], &model("x >= 0"))["verdict"], "unknown");
}

#[test]
fn compare_has_a_row_for_every_configuration() {
    let finished = pivotmc(&[
        "compare",
        "--json",
        "--solver",
        "varisat",
        "--timeout",
        "600",
        "--depth",
        "4",
        STORE_BUFFERING,
    ]);
    let report = finished.object();
    assert_eq!((finished.status, &report["verdict"]), (1, &json!("unsafe")));
    let runs = report["runs"].as_array().unwrap();
    assert_eq!(runs.len(), 1 + 3 * 3);
    assert!(runs[0]["states"].is_u64() && runs[1]["clauses"].is_u64() && runs[1]["depth"].is_u64());
    let table = pivotmc(&["compare", "--encoding", "parallel", FENCED]);
    assert!(
        table.status == 0 && table.stdout.contains("all that decided agree: safe"),
        "{table:?}"
    );
}

#[test]
fn completions_and_help_cover_the_commands() {
    assert!(pivotmc(&["completions", "bash"]).stdout.contains("--check-ranges"));
    for command in ["check", "compare", "bench", "export", "translate", "fences"] {
        assert!(
            pivotmc(&[command, "--help"]).stdout.contains(&format!("pivotmc {command} ")),
            "{command}"
        );
    }
}

#[test]
fn a_model_in_place_of_the_command_gets_a_tip() {
    let finished = pivotmc(&["model.tso"]);
    assert!(
        finished.status == 2 && finished.stderr.contains("pivotmc check model.tso"),
        "{finished:?}"
    );
}

#[test]
fn a_violation_names_the_final_memory_that_it_needs() {
    let test = "X86 T\n{ }\nP0 | P1 ;\nMOV [x],$1 | MOV [x],$2 ;\nexists (x=1)";
    assert_eq!(
        check_text(&[], test)["violation"]["text"],
        "the run reaches P0@end, P1@end with x=1 in memory, which line 5 forbids"
    );
}

#[test]
fn a_repeated_part_is_folded_in_the_text_and_whole_in_json() {
    let ticket = "tests/wrap_around/ticket_byte.tso";
    let text = pivotmc(&["check", "--engine", "explicit", ticket]).stdout;
    assert!(text.contains("step 1 repeats for 25") && text.contains("thread#257"), "{text}");
    assert!(text.lines().count() < 20, "{text}");
    let report = pivotmc(&["check", "--engine", "explicit", "--json", ticket]).object();
    assert_eq!(report["threads"].as_array().unwrap().len(), 257);
    assert_is_tso_run(&report);
}
