//! `pivotmc export`, as far as it can be checked without other tools. tests/peers.rs has the rest.

use crate::support::{FENCED, Finished, STORE_BUFFERING, pivotmc, pivotmc_reading};

const COUNTS_TO_THREE: &str =
    "process p[*] { local i: 0..3; while i < 3 { i := i + 1; } bad: } forbid p@bad;";
const FILLS_A_STACK: &str = "process p[*] { uses stack(a, b); loop { either { push a; } or { pop b; bad: } } } forbid p@bad;";
const FILLS_A_BUFFER: &str = "shared x: bool; process p[1] { loop { x := *; assert x < 2; } }";
const LOCK: &str = "shared held: bool; process p[*] { atomic { await !held; held := true; } cs: } forbid p@cs, p@cs;";

fn export(model: &str, options: &str) -> Finished {
    pivotmc_reading(
        &["export", "-"].into_iter().chain(options.split(' ')).collect::<Vec<_>>(),
        model,
    )
}

fn is_satisfiable(exported: Finished) -> bool {
    assert_eq!(exported.status, 0, "{exported:?}");
    let mut solver = varisat::Solver::new();
    solver.add_dimacs_cnf(exported.stdout.as_bytes()).unwrap();
    solver.solve().unwrap()
}

#[test]
fn dimacs_is_satisfiable_exactly_from_the_depth_of_the_violation() {
    for values in ["binary", "one-hot", "order"] {
        // Three rounds of a test and an assignment, and the last test.
        for (depth, expected) in [(0, false), (6, false), (7, true), (12, true)] {
            let options = format!("--format dimacs --values {values} --depth {depth}");
            assert_eq!(is_satisfiable(export(COUNTS_TO_THREE, &options)), expected, "{options}");
        }
    }
}

#[test]
fn an_overflow_is_no_violation() {
    assert!(!is_satisfiable(export(FILLS_A_STACK, "--format dimacs --depth 12")));
    let needs_room = "process p[*] { uses stack(a); local i: 0..12; while i < 12 { push a; i := i + 1; } bad: } forbid p@bad;";
    assert!(is_satisfiable(export(needs_room, "--format dimacs --depth 40")));
}

#[test]
fn without_a_depth_the_threshold_is_used() {
    assert!(is_satisfiable(pivotmc(&["export", STORE_BUFFERING, "--format", "dimacs"])));
    assert!(!is_satisfiable(pivotmc(&["export", FENCED, "--format", "dimacs"])));
    assert!(!is_satisfiable(pivotmc(&[
        "export",
        STORE_BUFFERING,
        "--format",
        "dimacs",
        "--model",
        "sc"
    ])));
    assert!(!is_satisfiable(export(LOCK, "--format dimacs --threads 2")));
    let long =
        format!("process p[*] {{ uses stack(a); {} bad: }} forbid p@bad;", "push a; ".repeat(12));
    assert!(is_satisfiable(export(&long, "--format dimacs")));
}

#[test]
fn dimacs_comments_name_the_variables() {
    let exported = pivotmc(&["export", STORE_BUFFERING, "--format", "dimacs"]).stdout;
    let named = exported.lines().filter_map(|line| line.strip_prefix("c ")?.split_once(' '));
    assert!(
        named
            .into_iter()
            .any(|(number, name)| number.parse::<u32>().is_ok() && name.ends_with("moves@0"))
    );
}

#[test]
fn a_bound_on_a_system_is_stated_in_the_file_and_on_standard_error() {
    for format in ["aag", "btor2", "chc"] {
        let bounded = export(FILLS_A_STACK, &format!("--format {format} --depth 5"));
        assert!(
            bounded.stdout.contains("Bounded: ") && bounded.stderr.contains("5 operations"),
            "{bounded:?}"
        );
        let counter = "process p[*] { uses counter; loop { inc; either { } or { is_zero; bad: } } } forbid p@bad;";
        let exact = export(counter, &format!("--format {format}"));
        assert!(exact.stdout.contains("if and only if") && exact.stderr.is_empty(), "{exact:?}");
    }
}

#[test]
fn what_cannot_be_honoured_is_refused() {
    for (model, options, hint) in [
        (FILLS_A_STACK, "--format dimacs", "--depth K"),
        (FILLS_A_STACK, "--format smtlib --depth 18446744073709551615", "at most"),
        (FILLS_A_STACK, "--format aiger --depth 1000000", "at most"),
        (FILLS_A_STACK, "--format aiger --depth 5000", "smaller"),
        (FILLS_A_BUFFER, "--format dimacs --depth 3000", "nodes"),
        (LOCK, "--format btor2", "--threads N"),
        (LOCK, "--format btor2 --encoding epoch", "interleaved"),
        (COUNTS_TO_THREE, "--format aag --encoding interleaved", "--threads N"),
        (COUNTS_TO_THREE, "--format dimacs --values int", "--values"),
        (COUNTS_TO_THREE, "--format chc --values order", "--values"),
        (COUNTS_TO_THREE, "--format btor2 --values int", "--values"),
        (COUNTS_TO_THREE, "--format dot --depth 3", "--depth"),
        (COUNTS_TO_THREE, "--format dot --encoding parallel", "--encoding"),
    ] {
        let refused = export(model, options);
        assert_eq!((refused.status, &*refused.stdout), (2, ""), "{options}");
        assert!(refused.stderr.contains(hint), "{options}: {}", refused.stderr);
    }
}

#[test]
fn ascii_and_binary_aiger_are_the_same_circuit() {
    let folder = tempfile::tempdir().unwrap();
    let [ascii, binary] = ["model.aag", "model.aig"].map(|name| {
        let path = folder.path().join(name);
        assert_eq!(
            pivotmc(&["export", FENCED, "--format", "aiger", "-o", path.to_str().unwrap()]).status,
            0
        );
        std::fs::read(path).unwrap()
    });
    let ascii = String::from_utf8(ascii).unwrap();
    let mut lines = ascii.strip_prefix("aag ").unwrap().lines();
    let numbers =
        |line: &str| line.split(' ').map(|word| word.parse().unwrap()).collect::<Vec<usize>>();
    let header = lines.next().unwrap();
    let [_, inputs, latches, outputs, gates] = numbers(header).try_into().unwrap();
    let mut expected = format!("aig {header}\n").into_bytes();
    for line in lines.by_ref().skip(inputs).take(latches + outputs) {
        expected.extend(format!("{}\n", numbers(line).last().unwrap()).bytes());
    }
    for gate in lines.by_ref().take(gates).map(numbers) {
        for difference in [gate[0] - gate[1], gate[1] - gate[2]] {
            let groups = difference.ilog2() / 7;
            expected.extend(
                (0..=groups)
                    .map(|at| (difference >> (7 * at)) as u8 & 0x7f | u8::from(at < groups) << 7),
            );
        }
    }
    expected.extend(lines.flat_map(|line| format!("{line}\n").into_bytes()));
    assert_eq!(binary, expected);
}

#[test]
fn a_drawing_shows_statements_and_forbidden_labels() {
    let drawing = export(LOCK, "--format dot").stdout;
    assert!(drawing.starts_with("digraph") && drawing.contains(r#"label="p[*]""#), "{drawing}");
    assert!(drawing.contains("await !held") && drawing.contains(r#"label="cs""#), "{drawing}");
}

#[test]
fn the_drawing_of_an_encoding_is_its_register_machine() {
    for (encoding, register) in [("paper", "progress_pointer"), ("epoch", "atomic {")] {
        let drawing =
            pivotmc(&["export", FENCED, "--format", "dot", "--encoding", encoding]).stdout;
        assert!(
            drawing.contains(r#"label="machine[1]""#) && drawing.contains(register),
            "{drawing}"
        );
        assert_eq!(export(LOCK, &format!("--format dot --encoding {encoding}")).status, 2);
    }
}
