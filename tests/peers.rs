//! Other people's tools on what pivotmc writes. These tests need Debian's `cadical`, `z3` and
//! `berkeley-abc`, and fail without them: `cargo test --test peers -- --ignored`.

use std::collections::HashMap;
use std::process::Command;

use itertools::{Itertools, iproduct};
use tempfile::TempDir;

const PIVOT: &[&str] = &["parallel", "epoch"];
/// The register machine is slow, so it gets the smallest models only.
const ALL_PIVOT: &[&str] = &["parallel", "epoch", "paper"];
const FIXED: &[&str] = &["interleaved"];
const BITS: [&str; 3] = ["binary", "one-hot", "order"];

/// Each model has a switch `BUG`, and is unsafe exactly if that is 1.
const MODELS: &[(&str, &[&str])] = &[
    (
        "shared x, y: bool;
         process left[*] { x := true; if !BUG { fence; } await !y; done: }
         process right[*] { y := true; fence; await !x; done: }
         forbid left@done, right@done;",
        PIVOT,
    ),
    // Free initial values and choices, in ranges that do not fill their bits.
    (
        "shared x: -3..2 = *;
         process p[*] { local a: 1..5 = *; local b: 0..2; b := *; assert x + a + b < 10 - BUG; }",
        PIVOT,
    ),
    (
        "process p[*] { local a: -5..5 = *; a := (2 * a + 1) % 4; assert a % 2 == 1 && a / 2 < 2 - BUG; }",
        PIVOT,
    ),
    (
        "process p[*] { uses counter; inc; inc; if BUG { dec; } dec; is_zero; bad: } forbid p@bad;",
        PIVOT,
    ),
    (
        "shared held: bool;
         process p[2] {
           loop { if BUG { await !held; held := true; } else { atomic { await !held; held := true; } }
                  cs: held := false; fence; }
         }
         forbid p@cs, p@cs;",
        FIXED,
    ),
    // Entries of a buffer are wider than the cells that they are for.
    (
        "shared flag: bool; shared data: 0..4;
         process writer[1] { if BUG { flag := true; } data := 4; flag := true; }
         process reader[1] { await flag; assert data == 4; }",
        FIXED,
    ),
    // Nothing is left of this one but a constant.
    ("process p[*] { await BUG; bad: } forbid p@bad;", ALL_PIVOT),
    ("shared x: 0..2; process w[*] { x := 1 + BUG; } process r[*] { await x == 2; bad: } forbid r@bad;", ALL_PIVOT),
];

struct Case {
    folder: TempDir,
    text: String,
    encoding: &'static str,
    is_unsafe: bool,
}

fn cases() -> impl Iterator<Item = Case> {
    MODELS.iter().flat_map(|&(model, encodings)| {
        iproduct!(encodings, [false, true]).map(move |(encoding, is_unsafe)| {
            Case::new(format!("const BUG = {};\n{model}", u8::from(is_unsafe)), encoding, is_unsafe)
        })
    })
}

impl Case {
    fn new(text: String, encoding: &'static str, is_unsafe: bool) -> Case {
        let case = Case { folder: tempfile::tempdir().unwrap(), text, encoding, is_unsafe };
        case.write("model.tso", &case.text);
        case
    }

    fn write(&self, file: &str, text: &str) {
        std::fs::write(self.folder.path().join(file), text).unwrap();
    }

    fn read(&self, file: &str) -> String {
        std::fs::read_to_string(self.folder.path().join(file)).unwrap()
    }

    /// The exit status and all output.
    fn run(&self, tool: &str, arguments: &[&str]) -> (Option<i32>, String) {
        let output = Command::new(tool).args(arguments).current_dir(&self.folder).output();
        let output = output.unwrap_or_else(|cause| panic!("this test needs {tool}: {cause}"));
        (
            output.status.code(),
            String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into(),
        )
    }

    fn pivotmc(&self, arguments: &[&str], status: i32) -> String {
        let arguments = [arguments, &["model.tso", "--encoding", self.encoding]].concat();
        let (actual, output) = self.run(env!("CARGO_BIN_EXE_pivotmc"), &arguments);
        assert_eq!(actual, Some(status), "{arguments:?} on {}\n{output}", self.text);
        output
    }

    /// The depth at which our own search finds the bug.
    fn depth(&self) -> usize {
        let output = self.pivotmc(&["check", "--engine", "bmc", "--json", "-D", "BUG=1"], 1);
        let report: serde_json::Value =
            serde_json::from_str(output.lines().next().unwrap()).unwrap();
        report["depth"].as_u64().unwrap() as usize
    }

    fn export(&self, format: &str, values: &str, file: &str) {
        let depth = &self.depth().to_string();
        self.pivotmc(
            &["export", "--format", format, "--values", values, "--depth", depth, "-o", file],
            0,
        );
    }

    fn z3(&self, script: &str) -> Vec<String> {
        self.write("script.smt2", script);
        self.run("z3", &["-T:120", "script.smt2"]).1.lines().map(String::from).collect()
    }

    #[track_caller]
    fn assert_z3_says(&self, script: &str, is_satisfiable: bool) {
        let expected = if is_satisfiable { "sat" } else { "unsat" };
        assert_eq!(self.z3(script), [expected], "{}: {}", self.encoding, self.text);
    }

    fn certificate(&self, engine: &str, values: &str) -> String {
        self.pivotmc(
            &["check", "--engine", engine, "--values", values, "--certificate", "proof.smt2"],
            0,
        );
        self.read("proof.smt2")
    }
}

#[test]
#[ignore = "needs cadical"]
fn cadical_gives_our_verdict_on_dimacs() {
    for case in cases() {
        case.pivotmc(&["check", "--engine", "ic3"], case.is_unsafe.into());
        for values in BITS {
            case.export("dimacs", values, "model.cnf");
            let (status, output) = case.run("cadical", &["-q", "model.cnf"]);
            assert_eq!(
                status,
                Some(if case.is_unsafe { 10 } else { 20 }),
                "{}\n{output}",
                case.text
            );
        }
    }
}

#[test]
#[ignore = "needs berkeley-abc"]
fn abc_gives_our_verdict_on_aiger() {
    for case in cases() {
        for values in BITS {
            case.export("aiger", values, "model.aig");
            let output = case.run("berkeley-abc", &["-c", "read model.aig; pdr"]).1;
            let verdict = if case.is_unsafe { "was asserted" } else { "Property proved" };
            assert!(
                output.contains(verdict),
                "{} {values}: {}\n{output}",
                case.encoding,
                case.text
            );
        }
    }
}

#[test]
#[ignore = "needs z3"]
fn z3_gives_our_verdict_on_smtlib() {
    for case in cases() {
        for values in ["bv", "int"] {
            case.export("smtlib", values, "model.smt2");
            case.assert_z3_says(&case.read("model.smt2"), case.is_unsafe);
        }
    }
}

#[test]
#[ignore = "needs z3"]
fn z3_gives_our_verdict_on_horn_clauses() {
    // Z3's Horn engine is slow on the long runs of a register machine, and on wide bit-vector systems.
    for case in cases().filter(|case| case.encoding != "paper" || !case.text.contains("shared")) {
        for values in ["bv", "int"].into_iter().skip(usize::from(FIXED.contains(&case.encoding))) {
            case.export("chc", values, "model.smt2");
            case.assert_z3_says(&case.read("model.smt2"), !case.is_unsafe);
        }
    }
}

#[test]
#[ignore = "needs z3"]
fn z3_gives_our_verdict_on_unrolled_btor2() {
    for case in cases() {
        case.export("btor2", "bv", "model.btor2");
        case.assert_z3_says(&unroll_btor2(&case.read("model.btor2"), case.depth()), case.is_unsafe);
    }
}

/// A script that is satisfiable if the system is bad after `depth` steps.
fn unroll_btor2(text: &str, depth: usize) -> String {
    let mut widths = HashMap::new();
    let mut script = String::from("(set-logic QF_BV)\n");
    let lines = text
        .lines()
        .filter(|line| !line.starts_with(';'))
        .map(|line| line.split(' ').collect_vec());
    for (step, words) in iproduct!(0..=depth, lines) {
        let node = |id: &str| format!("n{id}@{step}");
        let value = match words[1..] {
            ["sort", "bitvec", width] => {
                widths.insert(words[0], width);
                continue;
            }
            ["init", ..] if step > 0 => continue,
            ["next", ..] if step == 0 => continue,
            ["bad", ..] if step < depth => continue,
            ["init", _, state, value] => Err(format!("(= {} {})", node(state), node(value))),
            ["next", _, state, value] => Err(format!("(= {} n{value}@{})", node(state), step - 1)),
            ["constraint" | "bad", fact, ..] => Err(format!("(= {} #b1)", node(fact))),
            ["state" | "input", ..] => Ok(node(words[0])),
            ["const", _, bits] => Ok(format!("#b{bits}")),
            ["sext", _, a, by] => Ok(format!("((_ sign_extend {by}) {})", node(a))),
            ["slice", _, a, high, low] => Ok(format!("((_ extract {high} {low}) {})", node(a))),
            ["ite", _, test, a, b] => {
                Ok(format!("(ite (= {} #b1) {} {})", node(test), node(a), node(b)))
            }
            ["eq", _, a, b] => Ok(format!("(bvcomp {} {})", node(a), node(b))),
            ["slte", _, a, b] => Ok(format!("(ite (bvsle {} {}) #b1 #b0)", node(a), node(b))),
            _ => Ok(format!("(bv{} {})", words[1], words[3..].iter().map(|id| node(id)).join(" "))),
        };
        script += &match value {
            Ok(value) => {
                let (name, width) = (node(words[0]), widths[words[2]]);
                format!("(declare-const {name} (_ BitVec {width}))\n(assert (= {name} {value}))\n")
            }
            Err(fact) => format!("(assert {fact})\n"),
        };
    }
    script + "(check-sat)\n"
}

#[test]
#[ignore = "needs z3"]
fn z3_accepts_our_certificates() {
    for case in cases().filter(|case| !case.is_unsafe) {
        for (engine, values) in iproduct!(["ic3", "kind"], BITS) {
            let script = case.certificate(engine, values);
            let expected = vec!["unsat"; script.matches("(check-sat)").count()];
            assert!(expected.len() >= 3);
            assert_eq!(
                case.z3(&script),
                expected,
                "{engine} {values} {}: {}",
                case.encoding,
                case.text
            );
        }
    }
}

/// `script` with another body for a function.
fn redefined(script: &str, function: &str, body: &str) -> String {
    let start = script.find(&format!("(define-fun {function} ")).unwrap();
    let [from, to] = ["\n", "\n\n"].map(|end| start + script[start..].find(end).unwrap());
    format!("{} {body}){}", &script[..from], &script[to..])
}

#[test]
#[ignore = "needs z3"]
fn z3_rejects_corrupted_certificates() {
    let case = cases().find(|case| !case.is_unsafe).unwrap();
    // Each corruption, and the check that must notice it.
    for (engine, function, body, check) in [
        ("ic3", "invariant", "false", 0),
        ("ic3", "initial", "true", 0),
        ("ic3", "step0", "true", 1),
        ("ic3", "invariant", "true", 2),
        ("kind", "bad0", "true", 2),
    ] {
        let answers = case.z3(&redefined(&case.certificate(engine, "binary"), function, body));
        assert_eq!(answers[check], "sat", "{engine}: {function} is {body}: {answers:?}");
    }
}

#[test]
#[ignore = "needs z3"]
fn a_step_case_needs_its_simple_paths() {
    // The unreachable state with `b` set can wait for ever before it turns bad. `noise` is no part of that.
    let model = "process p[1] {
        local a, b, noise: bool;
        loop { either { a := !a; b := !b; } or { noise := *; await noise || !noise; } assert a == b; }
    }";
    let case = Case::new(model.into(), "interleaved", false);
    let script = case.certificate("kind", "binary");
    assert!(case.z3(&script).iter().all(|answer| answer == "unsat"));
    assert_eq!(case.z3(&redefined(&script, "same", "false")).last().unwrap(), "sat");
}

/// A model under tests/cases/real, with its certificate from `--engine modular`.
fn modular_certificate(name: &str) -> (Case, String) {
    let path = format!("{}/tests/cases/real/{name}.tso", env!("CARGO_MANIFEST_DIR"));
    let case = Case::new(std::fs::read_to_string(path).unwrap(), "", false);
    let arguments = [
        "check",
        "--engine",
        "modular",
        "--no-warnings",
        "--certificate",
        "proof.smt2",
        "model.tso",
    ];
    assert_eq!(case.run(env!("CARGO_BIN_EXE_pivotmc"), &arguments).0, Some(0), "{name}");
    let script = case.read("proof.smt2");
    (case, script)
}

#[test]
#[ignore = "needs z3 and cvc5"]
fn z3_and_cvc5_accept_modular_certificates() {
    // Between them they have scans, tallies, words, pending stores and snapshots.
    for name in [
        "bakery_any",
        "barrier_any",
        "chase_lev_any",
        "even_values",
        "lamport_fast_any",
        "ticket_words",
    ] {
        let (case, script) = modular_certificate(name);
        let expected = vec!["unsat"; script.matches("(check-sat)").count()];
        assert_eq!(case.z3(&script), expected, "{name}");
        assert_eq!(
            case.run("cvc5", &["-i", "proof.smt2"]).1.lines().collect::<Vec<_>>(),
            expected,
            "{name}"
        );
    }
}

#[test]
#[ignore = "needs z3"]
fn z3_rejects_a_modular_certificate_without_one_of_its_lemmas() {
    for name in ["ticket_any", "rwlock_any", "hazard_any"] {
        let (case, script) = modular_certificate(name);
        let lemmas =
            script.lines().filter_map(|line| line.strip_prefix("(define-fun ")?.split(' ').next());
        let lemmas: Vec<_> = lemmas.filter(|function| function.starts_with("lemma")).collect();
        assert!(lemmas.len() >= 5, "{name}");
        for lemma in lemmas {
            let answers = case.z3(&redefined(&script, lemma, "true"));
            assert!(answers.contains(&"sat".into()), "{name} does without {lemma}");
        }
    }
}
