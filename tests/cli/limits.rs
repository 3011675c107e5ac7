//! Stopping early. The model here cannot be finished, so a limit that failed would hang the test.

use std::io::{BufRead, BufReader, Write};

use crate::support::*;

/// Safe, because 2^59 - 55 is prime; but no engine can show it.
const ENDLESS: &str = "process p[*] {
    local a, b, c, d: 0..32766 = *;
    local n: 0..1000000000;
    loop {
        n := (n * 7 + a + b) % 999999937;
        assert (a * 32768 + b + 2) * (c * 32768 + d + 2) != 576460752303423433;
    }
}";

fn configurations() -> Vec<Vec<&'static str>> {
    let solvers =
        [("varisat", true), ("cadical", cfg!(feature = "cadical")), ("z3", cfg!(feature = "z3"))];
    let mut all =
        vec![vec![], vec!["--engine", "explicit"], vec!["--engine", "explicit", "--threads", "2"]];
    for (solver, _) in solvers.into_iter().filter(|solver| solver.1) {
        all.extend(
            ["bmc", "kind", "ic3", "summary"]
                .map(|engine| vec!["--engine", engine, "--solver", solver]),
        );
    }
    all
}

#[test]
fn a_timeout_gives_unknown_with_every_engine_and_solver() {
    for options in configurations() {
        let report = check_text(&[&options[..], &["--timeout", "0.2"]].concat(), ENDLESS);
        assert!(
            report["reason"].as_str().is_some_and(|reason| reason.contains("time limit")),
            "{options:?}: {report}"
        );
        assert_eq!(report["verdict"], "unknown");
    }
}

#[test]
fn a_memory_limit_gives_unknown_and_spares_the_next_file() {
    let finished = pivotmc_reading(
        &[
            "check",
            "--json",
            "--engine",
            "explicit",
            "--memory",
            "80",
            "-",
            "tests/cases/data/counter_deep.tso",
        ],
        ENDLESS,
    );
    let reports = finished.objects();
    assert!(reports[0]["reason"].as_str().unwrap().contains("memory limit"), "{finished:?}");
    assert_eq!([&reports[0]["verdict"], &reports[1]["verdict"]], ["unknown", "unsafe"]);
}

#[test]
fn a_timeout_holds_while_input_is_awaited() {
    let mut child = command(&["check", "--timeout", "0.1", "-"]).spawn().unwrap();
    let _kept_open = child.stdin.take();
    assert_eq!(finish(child).status, 3);
}

#[test]
fn input_that_never_comes_does_not_hold_up_the_next_file() {
    let arguments = ["check", "--json", "--jobs", "1", "--timeout", "0.1", "-", FENCED];
    let mut child = command(&arguments).spawn().unwrap();
    let _kept_open = child.stdin.take();
    let reports = finish(child).objects();
    assert_eq!([&reports[0]["verdict"], &reports[1]["file"]], ["unknown", FENCED]);
}

#[test]
fn an_output_that_cannot_be_written_is_refused_before_the_search() {
    for command in [["check", "--html"], ["check", "--certificate"], ["fences", "-o"]] {
        for path in ["no/such/folder/out", "tests"] {
            let finished = pivotmc_reading(&[&command[..], &[path, "-"]].concat(), ENDLESS);
            assert!(
                finished.status == 2 && finished.stderr.contains("cannot write"),
                "{finished:?}"
            );
        }
    }
}

#[cfg(unix)]
#[test]
fn an_interrupt_reports_what_was_covered() {
    let mut child = command(&["check", "-vv", "--engine", "bmc", "-"]).spawn().unwrap();
    let counting =
        "process p[*] { local n: 0..1000000000; loop { n := n + 1; assert n < 1000000000; } }";
    child.stdin.take().unwrap().write_all(counting.as_bytes()).unwrap();
    let mut log = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(log.any(|line| line.unwrap().contains("no violation within depth")));
    // SAFETY: the process is our own child, and has not been waited for.
    unsafe { libc::kill(child.id() as i32, libc::SIGINT) };
    let finished = finish(child);
    assert_eq!(finished.status, 3);
    assert!(
        finished.stdout.contains("interrupted (bmc: no violation within depth"),
        "{finished:?}"
    );
}

#[test]
fn a_closed_pipe_is_no_error() {
    let mut child = command(&["check", "-", FENCED]).spawn().unwrap();
    drop(child.stdout.take());
    child.stdin.take().unwrap().write_all(b"process p[*] { assert false; }").unwrap();
    let finished = finish(child);
    assert_eq!((finished.status, finished.stderr.as_str()), (1, ""));
}
