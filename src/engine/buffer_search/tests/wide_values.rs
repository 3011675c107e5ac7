//! Shifts, representatives and samples, against the searches without them and the plain semantics.

use std::cell::Cell;

use super::*;
use crate::program::Value;
use crate::tso::{Action, Configuration, Run, Step};
use crate::unfolding::{Counters, Flow};

fn analyse(program: &Program) -> (Vec<Counters>, Candidates) {
    let budget = &Budget::default();
    let flow = Flow::new(program, budget).unwrap().expect("it has a wide cell");
    (
        Counters::find(program, &flow, budget).unwrap(),
        Candidates::new(program.shared.len(), Some(&flow)),
    )
}

fn search(program: &Program, counters: &[Counters], candidates: Candidates) -> Option<Answer> {
    let budget = Budget::default();
    let (goals, mut graph) =
        (Goals::new(program), ThreadGraph::new(program, candidates, &budget).unwrap());
    let lookahead = Rc::new(Lookahead::of_control(&graph, &goals, &budget).unwrap());
    let mut instances = Instances::new(&goals, lookahead, Reductions::ALL).shifting(counters);
    instances.advance(&mut graph, turn(150_000), &budget).unwrap()
}

/// Two processes that run some of `steps`, and now and then one of `rare`.
fn models(
    declarations: impl Strategy<Value = (String, String)>,
    steps: &'static [&'static str],
    rare: &'static [&'static str],
) -> impl Strategy<Value = String> {
    let step = prop_oneof![12 => select(steps), 1 => select(rare)];
    let process =
        (select(&["1", "1", "1", "2"][..]), select(&["if true", "loop"][..]), vec(step, 2..5));
    let claim =
        select(steps.iter().copied().filter(|step| step.starts_with("assert")).collect_vec());
    (declarations, vec(process, 2), claim).prop_map(|((shared, locals), mut processes, claim)| {
        processes[0].2.push(claim);
        let processes = processes.iter().enumerate().map(|(id, (count, repeat, steps))| {
            format!("process p{id}[{count}] {{ {locals} {repeat} {{ {} }} }}", steps.join(" "))
        });
        format!("{shared}\n{}", processes.format("\n"))
    })
}

/// Programs whose wide variables are mostly counters. `W(e)` wraps `e` around.
fn counting(kinds: &'static [(&str, &str)]) -> impl Strategy<Value = String> {
    const STEPS: &[&str] = &[
        "r := x;",
        "r := y;",
        "s := r;",
        "r := W(r + 1);",
        "r := W(r + 1); x := r; fence;",
        "s := W(s - 3); y := s; fence;",
        "y := r; fence;",
        "atomic { r := x; x := W(x + 1); }",
        "await x != r;",
        "await y == s;",
        "await W(r - y) < 2;",
        "if r % 2 == 0 { s := r; }",
        "atomic { a[r & 1] := r; }",
        "s := a[s & 1];",
        "assert W(x - r) != 5;",
        "assert W(r - s) != 9;",
        "assert y != W(r + 2);",
        "atomic { if x == y { s := 1; } else { s := 0; } } await s == 0; s := r;",
    ];
    const RARE: &[&str] = &[
        "assert r != 7;",
        "assert r <= x;",
        "r := 0;",
        "assert x != r + 1;",
        "r := r + 1;",
        "r := W(r + s);",
        "r := W(-r);",
        "r := W(2 * r);",
        "assert r % 3 != 2 || s == r;",
        "assert r - y < 4;",
        "await r & 5 != 4;",
        "await r;",
        "atomic { if x == y { s := 1; } }",
    ];
    (select(kinds), select(&["", "", "= 3", "= *"][..])).prop_flat_map(|((kind, wrap), initial)| {
        let shared = format!("shared x: {kind}; shared y, a[2]: {kind} {initial};");
        models(Just((shared, format!("local r, s: {kind};"))), STEPS, RARE).prop_map(move |text| {
            let mut parts = text.split("W(");
            let first = parts.next().unwrap_or_default().to_owned();
            parts.fold(first, |text, part| {
                let (inside, rest) = part.split_once(')').expect("a wrap is closed");
                text + &wrap.replace("{}", inside) + rest
            })
        })
    })
}

#[test]
fn a_shift_commutes_with_every_step_of_the_plain_semantics() {
    const KINDS: &[(&str, &str)] = &[
        ("0..31", "({}) % 32"),
        ("0..47", "({}) % 48"),
        ("0..63", "(({}) & 63)"),
        ("u8", "u8({})"),
        ("i8", "i8({})"),
        ("u8", "u16({})"),
        ("int", "({})"),
    ];
    let shifted_programs = Cell::new(0);
    for_all(300, (counting(KINDS), vec(0..1000usize, 60), 0..300i128), |(text, dice, anchor)| {
        let program = Program { check_ranges: anchor % 2 == 0, ..testing::program(&text) };
        for counters in analyse(&program).0 {
            shifted_programs.update(|count| count + 1);
            let amount = counters.shift_to_origin(anchor);
            let shift = |configuration: &Configuration| {
                let mut shifted = configuration.clone();
                for &cell in &counters.shared {
                    let value = &mut shifted.memory[cell];
                    *value = counters.shifted(*value, program.shared[cell].range, amount);
                }
                for thread in &mut shifted.threads {
                    for &local in &counters.locals[thread.process][thread.state] {
                        let range = program.processes[thread.process].locals[local].range;
                        thread.locals[local] =
                            counters.shifted(thread.locals[local], range, amount);
                    }
                }
                shifted
            };
            let memory: Vec<Value> =
                program.shared.iter().map(|c| c.initial_range().first()).collect();
            let threads = Run::default().with_idle_threads(&program).threads;
            let mut plain = Configuration::initial(&program, &memory, &threads);
            let mut shifted = shift(&plain);
            for die in &dice {
                let thread = die % threads.len();
                let edges = &program.processes[threads[thread].process].outgoing()
                    [plain.threads[thread].state];
                let Some(&edge) = edges.get(die / 4 % edges.len().max(1)) else { continue };
                for action in [Action::Edge(edge, Default::default()), Action::Flush] {
                    let step = Step { thread, action };
                    assert_eq!(
                        plain.step(&program, &step).is_ok(),
                        shifted.step(&program, &step).is_ok()
                    );
                }
                assert_eq!(
                    plain.violation(&program).is_some(),
                    shifted.violation(&program).is_some()
                );
                assert_eq!(shift(&plain).memory, shifted.memory);
            }
        }
    });
    assert!(shifted_programs.get() > 100, "{shifted_programs:?}");
}

#[test]
fn shifting_keeps_the_verdict() {
    mostly_decided(60, counting(&[("0..31", "({}) % 32")]), |text| {
        let program = &testing::program(&text);
        let shifting = search(program, &analyse(program).0, Candidates::default())?;
        let plain = search(program, &[], Candidates::default());
        let is_decided = plain.is_some();
        check(program, plain.into_iter().chain([shifting]));
        is_decided.then_some(())
    });
}

#[test]
fn representatives_keep_the_verdict() {
    const STEPS: &[&str] = &[
        "r := *;",
        "s := *;",
        "x := r; fence;",
        "atomic { y := s; }",
        "r := x;",
        "s := y;",
        "await x == s;",
        "await r != 0 && s != 1;",
        "await !(r != s);",
        "assert r == s || r == x || s == 0;",
        "atomic { r := x; s := y; } assert r == s || r == 0 || s == 0;",
        "await r != 0; await s != 0; await r != s; await x != r; await x != 0; assert x == s;",
    ];
    const RARE: &[&str] =
        &["assert r < 9;", "assert r + s != 11;", "await r; r := r / 2;", "x := 5; fence;"];
    let initial = select(&["0", "0", "*"][..]).prop_map(|initial| {
        (format!("shared x: 0..15; shared y: 0..15 = {initial};"), "local r, s: 0..15;".to_owned())
    });
    mostly_decided(60, models(initial, STEPS, RARE), |text| {
        let program = &testing::program(&text);
        let few = search(program, &[], analyse(program).1)?;
        let all = search(program, &[], Candidates::default());
        let is_decided = all.is_some();
        check(program, all.into_iter().chain([few]));
        is_decided.then_some(())
    });
}

#[test]
fn values_that_are_only_copied_are_proved_with_few() {
    let message = |first: &str, second: &str| {
        format!(
            "shared copy, data: u64; shared ready: bool;
            process writer[1] {{ local value: u64; value := *; copy := value; {first}; {second}; }}
            process reader[1] {{ local seen: u64; await ready; seen := data; assert copy == seen; }}"
        )
    };
    assert!(!is_unsafe_text(&message("data := value", "ready := true")));
    assert!(is_unsafe_text(&message("ready := true", "data := value")));
}

#[test]
fn samples_find_bugs_but_prove_nothing() {
    let model = |kind: &str, claim: &str| {
        format!("shared x: {kind}; process p[1] {{ x := *; }} process q[1] {{ assert {claim}; }}")
    };
    assert!(is_unsafe_text(&model("u64", "x <= 123456789")));
    // No sample refutes this, so it takes the whole list.
    assert!(is_unsafe_text(&model("0..999", "x * 3 != 1500")));
    assert!(!is_unsafe_text(&model("0..999", "x * 3 != 1501")));
    for kind in ["u32", "int"] {
        let answer = decide(&testing::program(&model(kind, "x * 3 != 1500")), &Budget::default());
        assert!(
            matches!(&answer, Err(Stop::GaveUp(why)) if why.contains("samples for `x`")),
            "{answer:?}"
        );
    }
}

#[test]
fn a_ring_with_free_running_words_is_decided() {
    let ring = |room: u32| {
        format!(
            "shared slot[4]: u64 = *; shared head, tail: u64;
            process producer[1] {{ local at: u64; loop {{
                await u64(at - tail) < {room}; slot[at & 3] := at; at := at + 1; head := at;
            }} }}
            process consumer[1] {{ local at: u64; loop {{
                await head != at; assert slot[at & 3] == at; at := at + 1; tail := at;
            }} }}"
        )
    };
    assert!(!is_unsafe_text(&ring(4)) && is_unsafe_text(&ring(5)));
}

#[test]
fn an_unknown_says_what_made_it_hard() {
    let text = "shared count: 0..1000000; shared locked: bool;
        process p[*] { local mine: 0..1000000; loop {
            atomic { await !locked; locked := true; mine := count; count := count + 1; }
            assert count == mine + 1;
            atomic { locked := false; }
        } }";
    let budget = Budget::default().with_fuel(400_000);
    assert_eq!(decide(&testing::program(text), &budget).unwrap_err(), Stop::Fuel);
    let covered = budget.coverage().concat();
    assert!(covered.contains("hardest: variable `count` takes at least"), "{covered}");
}
