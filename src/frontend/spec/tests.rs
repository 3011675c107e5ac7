use std::sync::Arc;

use crate::budget::Budget;
use crate::data::{Coverability, DataType, Net, NetPlace, NetTransition};
use crate::frontend::{Format, Overrides, SourceError, parse};
use crate::program::{Count, Program};

fn program(text: &str) -> Result<Program, SourceError> {
    parse(text, Format::Spec, &Overrides::default()).map(|parsed| parsed.program)
}

fn net(program: &Program) -> Arc<Net> {
    match &program.processes[0].data {
        Some(DataType::Net(net)) => net.clone(),
        other => panic!("{other:?} is no net"),
    }
}

fn is_coverable(text: &str) -> bool {
    let mut net = Net::clone(&net(&program(text).unwrap()));
    let first = net.transitions.iter().position(|t| t.name == "target_1").unwrap();
    let targets = net.transitions.drain(first..).map(|target| target.takes).collect();
    Coverability { net, targets }.is_coverable(&Budget::default()).unwrap()
}

#[test]
fn a_rule_takes_what_it_tests_or_subtracts_and_gives_back_the_rest() {
    type Arcs = &'static [(usize, u64)];
    let cases: [(&str, Arcs, Arcs); 9] = [
        ("x >= 2 -> y' = y + 1;", &[(0, 2)], &[(0, 2), (1, 1)]),
        ("true -> x' = x - 3;", &[(0, 3)], &[]),
        ("x >= 1 -> x' = x - 3;", &[(0, 3)], &[]),
        ("x >= 5 -> x' = x - 2;", &[(0, 5)], &[(0, 3)]),
        ("x >= 1, x >= 4, true, x >= 2 -> x'=x+1;", &[(0, 4)], &[(0, 5)]),
        ("y >= 1 -> ;", &[(1, 1)], &[(1, 1)]),
        ("x >= 0 -> y' = y, x' = x + 0;", &[], &[]),
        ("-> y' = 2 + y - 1;", &[], &[(1, 1)]),
        ("y >= 1, x >= 1 -> y' = y - 1;", &[(0, 1), (1, 1)], &[(0, 1)]),
    ];
    for (rule, takes, gives) in cases {
        let text = format!("vars x y rules {rule} init x = 0, y = 0 target x >= 1");
        let net = net(&program(&text).unwrap());
        let transition = &net.transitions[0];
        assert_eq!((&transition.takes[..], &transition.gives[..]), (takes, gives), "{rule}");
    }
}

#[test]
fn init_bounds_a_variable_only_from_above() {
    for (init, expected) in [
        ("x = 3", true),
        ("x = 2", false),
        ("x >= 0", true),
        ("y = 0", true),
        ("", true),
        ("x in [0, 3]", true),
        ("x in [1, 2]", false),
        ("x >= 1, x in [0, 2]", false),
    ] {
        let text = format!("vars x y rules init {init} target x >= 3");
        assert_eq!(is_coverable(&text), expected, "{init}");
    }
}

#[test]
fn in_a_target_a_comma_is_and_and_line_ends_mean_nothing() {
    let with = |target| is_coverable(&format!("vars x y rules init x = 1, y = 0 target {target}"));
    assert!(with("y >= 1 x >= 1"));
    assert!(!with("y >= 1,\nx >= 1"));
    assert!(!with("y >= 1\n, x >= 1\nx >= 2"));
}

#[test]
fn invariants_and_comments_change_nothing() {
    let text = "# é\r\nvars x # y\r\nrules true -> x' = x + 1;\r\ninit x = 0 target x >= 2";
    assert!(is_coverable(&format!("{text}\r\ninvariants x = 1 # false")));
}

#[test]
fn edges_carry_their_line_and_text() {
    let text =
        "vars x y\nrules\n x >= 1 -> # go\n  y' = y+1;\ninit\n x >= 1, y = 0\ntarget\n y >= 2";
    let program = program(text).unwrap();
    let process = &program.processes[0];
    let origins: Vec<_> = process.edges.iter().map(|e| (e.origin.line, &*e.origin.text)).collect();
    assert_eq!(origins, [(6, "init: one more x"), (3, "x >= 1 -> y' = y+1"), (8, "target y >= 2")]);
    assert_eq!((process.count, program.targets[0].line), (Count::Fixed(1), 8));

    let overrides = Overrides { threads: Some(Count::Any), ..Overrides::default() };
    let parsed = parse(text, Format::Spec, &overrides).unwrap();
    assert_eq!(parsed.program.processes[0].count, Count::Any);
}

#[test]
fn errors_name_their_cause_and_line() {
    let lines = ["vars x y rules", "true -> ;", "init x = 0", "target x >= 1"];
    for (line, text, cause) in [
        (1, "vars x y x rules", "declared twice"),
        (1, "x y rules", "expected `vars`"),
        (2, "true -> x' = x + y;", "transfer"),
        (2, "true -> x' = y;", "transfer"),
        (2, "true -> x' = x + x;", "transfer"),
        (2, "true -> x' = 1 - x;", "transfer"),
        (2, "true -> x' = 0;", "reset"),
        (2, "x = 0 -> ;", "zero test"),
        (2, "x = 1 -> ;", "upper bound"),
        (2, "x in [1, 2] -> ;", "upper bound"),
        (2, "true -> x' = x + 1, x' = x + 1;", "twice"),
        (2, "z >= 1 -> ;", "not declared"),
        (2, "true -> x' = x + 99999999999;", "too many tokens"),
        (2, "true -> x' = x + 1", "expected `;`"),
        (3, "init x = 1, x = 2", "no value"),
        (3, "init x = 1 y = 2", "expected `,`"),
        (4, "target x = 0", "zero test"),
        (4, "target", "the file ends"),
        (4, "target x >= 1;", "found `;`"),
    ] {
        let mut lines = lines;
        lines[line - 1] = text;
        let source = lines.join("\n");
        let error = program(&source).unwrap_err();
        assert!(error.message.contains(cause), "{text}: {}", error.message);
        assert_eq!(error.line(&source), line, "{text}");
    }
}

#[test]
fn every_prefix_of_a_file_is_read_or_refused() {
    let text = "vars a b rules a >= 1, true -> a' = a - 1; init a in [1, 2] target b >= 1";
    let accepted = (0..=text.len()).filter(|&end| program(&text[..end]).is_ok());
    assert_eq!(accepted.collect::<Vec<_>>(), [text.len()]);
}

#[test]
fn a_printed_problem_keeps_its_answer() {
    let place = |name: &str, initial| NetPlace { name: name.into(), initial };
    let places = vec![place("init", 2), place("r[0]", 0), place("r_0_", 0), place("", 1)];
    let (takes, gives) = (vec![(0, 1), (3, 1)], vec![(3, 1), (1, 2)]);
    let moves = NetTransition { name: "t".into(), takes, gives };
    let idles = NetTransition { name: "u".into(), takes: vec![], gives: vec![] };
    let net = Net { places, transitions: vec![moves, idles] };
    for (net, targets, expected) in [
        (&net, vec![vec![(1, 4), (3, 1)]], true),
        (&net, vec![vec![(1, 5)], vec![(2, 1)]], false),
        (&net, vec![], false),
        (&Net::default(), vec![vec![]], true),
        (&Net::default(), vec![], false),
    ] {
        let problem = Coverability { net: net.clone(), targets };
        assert_eq!(problem.is_coverable(&Budget::default()), Ok(expected), "{problem}");
        assert_eq!(is_coverable(&problem.to_string()), expected, "{problem}");
    }
}
