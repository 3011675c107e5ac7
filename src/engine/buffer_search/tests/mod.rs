//! Each search alone, and all together, against the plain semantics.

mod hangs;
mod wide_values;

use std::rc::Rc;

use itertools::Itertools;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::backward::Refinement;
use super::forward::Reductions;
use super::goals::Goals;
use super::instances::Instances;
use super::lookahead::Lookahead;
use super::race::Race;
use super::thread_graph::ThreadGraph;
use crate::budget::{Budget, Clock, Stop, Turn, Work};
use crate::engine::{Answer, Statistics};
use crate::program::{BinaryOp, Count, Expr, Program};
use crate::testing::{self, Shape, Uses, for_all, mostly_decided, programs};
use crate::tso::reference::{self, Bounds, Finding};
use crate::tso::replay;
use crate::unfolding::Candidates;

fn decide(program: &Program, budget: &Budget) -> Result<Answer, Stop> {
    super::decide(program, &mut Statistics::default(), budget)
}

fn forward(program: &Program, reductions: Reductions, uses_locals: bool) -> Option<Answer> {
    let budget = Budget::default();
    let (goals, mut graph) =
        (Goals::new(program), ThreadGraph::new(program, Candidates::default(), &budget).unwrap());
    let lookahead = match uses_locals && graph.saturate(turn(Work::MAX)).unwrap() {
        true => Lookahead::of_nodes(&graph, &goals, &budget),
        false => Lookahead::of_control(&graph, &goals, &budget),
    };
    let mut instances = Instances::new(&goals, Rc::new(lookahead.unwrap()), reductions);
    unless_given_up(instances.advance(&mut graph, turn(20_000), &budget))
}

fn backward(program: &Program, guessing: &'static [bool]) -> Option<Answer> {
    let budget = Budget::default();
    let (goals, mut graph) =
        (Goals::new(program), ThreadGraph::new(program, Candidates::default(), &budget).unwrap());
    assert!(graph.saturate(turn(Work::MAX)).unwrap());
    let lookahead = Lookahead::of_nodes(&graph, &goals, &budget).unwrap();
    let mut search = Refinement::new(&goals, Rc::new(lookahead), guessing);
    unless_given_up(search.advance(&mut graph, turn(4_000_000), &budget))
}

fn unless_given_up(result: Result<Option<Answer>, Stop>) -> Option<Answer> {
    match result {
        Err(Stop::GaveUp(_)) => None,
        answer => answer.unwrap(),
    }
}

fn turn(length: Work) -> Turn {
    Turn::new(Clock::Counted, length)
}

/// Whether the answer is `unsafe`, with a run that replays.
fn is_unsafe(program: &Program, answer: Answer) -> bool {
    match answer {
        Answer::Safe(_) => false,
        Answer::Unsafe(run) => replay(program, run).map(|_| true).unwrap(),
        Answer::UnsafeInOutline(run) => panic!("too long: {run:?}"),
    }
}

/// Checks the answers against each other and against the plain semantics. An `unsafe` is checked
/// by its run.
fn check(program: &Program, answers: impl IntoIterator<Item = Answer>) {
    let verdicts: Vec<bool> =
        answers.into_iter().map(|answer| is_unsafe(program, answer)).collect();
    assert!(verdicts.windows(2).all(|pair| pair[0] == pair[1]), "{verdicts:?}");
    if verdicts.first() != Some(&true) {
        let has_any = program.processes.iter().any(|process| process.count == Count::Any);
        for threads in 1..=1 + usize::from(has_any) {
            let bounds = Bounds { threads, configurations: 1_000, ..Bounds::default() };
            assert_ne!(reference::search(program, bounds), Finding::Violation);
        }
    }
}

/// Random programs, some with a condition on final memory.
fn programs_with_conditions(shape: Shape) -> impl Strategy<Value = Program> {
    (programs(shape), 0..10u8, 0..3i128, 0..2i128).prop_map(|(sample, dice, x, a)| {
        let mut program = sample.program();
        let is = |cell, value| Expr::binary(BinaryOp::Eq, Expr::shared(cell), Expr::Const(value));
        let target = &mut program.targets[0];
        target.memory = match dice {
            0 | 1 => Some(Expr::binary(BinaryOp::And, is(0, x), is(1, a))),
            2 => Some(Expr::binary(BinaryOp::Or, is(0, x), is(2, a)).negated()),
            3 => Some(is(0, x)),
            _ => None,
        };
        if dice == 0 {
            target.places.pop();
        }
        program
    })
}

fn reductions(bits: u8) -> Reductions {
    let [stubborn_sets, folding, symmetry, dead_cells, early_guards] =
        [1, 2, 4, 8, 16].map(|bit| bits & bit != 0);
    Reductions { stubborn_sets, folding, symmetry, dead_cells, early_guards }
}

/// Short threads that race on two cells, so that the verdict often turns on the memory model.
fn races() -> impl Strategy<Value = String> {
    const STEPS: &[&str] = &[
        "x := 1;",
        "x := 1;",
        "x := 2;",
        "y := 1;",
        "y := 1;",
        "y := 2;",
        "x := 0;",
        "await x == 0;",
        "await x == 0;",
        "await y == 0;",
        "await y == 0;",
        "await x == 1;",
        "await y == 1;",
        "await x != 1;",
        "await y != 0;",
        "fence;",
        "atomic { x := x + 1; }",
        "atomic { await y < 2; y := 1; }",
        "while x == 1 { y := 2; }",
    ];
    let count = select(&["1", "1", "1", "1", "2", "*"][..]);
    let repeat = select(&["if true", "if true", "loop"][..]);
    vec((count, repeat, vec(select(STEPS), 2..5)), 2..4).prop_map(|processes| {
        let mut text = String::from("shared x, y: 0..2;\n");
        for (id, (count, repeat, steps)) in processes.iter().enumerate() {
            text +=
                &format!("process p{id}[{count}] {{ {repeat} {{ {} goal: }} }}\n", steps.join(" "));
        }
        text + &format!(
            "forbid {};",
            (0..processes.len()).map(|id| format!("p{id}@goal")).join(", ")
        )
    })
}

/// `Some` if the searches that need not end did so too.
fn check_every_search(program: &Program) -> Option<()> {
    let guessing = backward(program, &[true]).expect("the search is complete");
    let together = decide(program, &Budget::default()).unwrap();
    let plain = backward(program, &[false]);
    let bounded = [true, false].map(|locals| forward(program, Reductions::ALL, locals));
    let is_decided = plain.is_some() && bounded.iter().any(Option::is_some);
    check(program, bounded.into_iter().chain([plain]).flatten().chain([guessing, together]));
    is_decided.then_some(())
}

fn is_unsafe_text(text: &str) -> bool {
    let program = testing::program(text);
    is_unsafe(&program, decide(&program, &Budget::default()).unwrap())
}

#[test]
fn each_reduction_keeps_the_verdict() {
    mostly_decided(
        50,
        programs_with_conditions(Shape { loops: false, ..Shape::FIXED }),
        |program| {
            let program = &program;
            let all = decide(program, &Budget::default()).unwrap();
            let others =
                [0, 1, 2, 4, 8, 17, 18, 31].map(|bits| forward(program, reductions(bits), false));
            let is_decided = others.iter().all(Option::is_some);
            check(program, others.into_iter().flatten().chain([all]));
            is_decided.then_some(())
        },
    );
}

#[test]
fn the_searches_agree_on_finite_state_threads() {
    let shapes = select(vec![
        Shape::FIXED,
        Shape::MIXED,
        Shape { counts: &["3", "1", "*"], ..Shape::FIXED },
    ]);
    mostly_decided(75, shapes.prop_flat_map(programs_with_conditions), |program| {
        check_every_search(&program)
    });
}

#[test]
fn the_searches_agree_on_races() {
    mostly_decided(40, races(), |text| check_every_search(&testing::program(&text)));
}

#[test]
fn the_searches_agree_on_data_types() {
    let shape = |uses| Shape { uses: Some(uses), counts: &["1", "1", "2", "*"], ..Shape::FIXED };
    let samples =
        select(&Uses::ALL[..]).prop_flat_map(move |uses| programs_with_conditions(shape(uses)));
    mostly_decided(60, samples, |program| {
        let answers = [
            forward(&program, Reductions::ALL, true),
            backward(&program, &[false, true]),
            decide(&program, &Budget::default().with_fuel(400_000)).ok(),
        ];
        let decided = answers.iter().flatten().count();
        (decided > 0).then(|| check(&program, answers.into_iter().flatten()))?;
        (decided > 1).then_some(())
    });
}

#[test]
fn a_single_thread_is_always_decided() {
    for uses in Uses::ALL {
        for_all(
            10,
            programs(Shape { uses: Some(uses), counts: &["1"], ..Shape::FIXED }),
            |sample| {
                let mut program = sample.program();
                let last = program.processes.len() - 1;
                program.processes[..last]
                    .iter_mut()
                    .for_each(|other| other.count = Count::Fixed(0));
                program.targets[0].places.retain(|place| place.process == last);
                check(&program, [decide(&program, &Budget::default()).unwrap()]);
            },
        );
    }
}

#[test]
fn each_search_gives_the_bundled_cases_their_verdicts() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases/fixed");
    for entry in std::fs::read_dir(folder).unwrap() {
        let text = std::fs::read_to_string(entry.unwrap().path()).unwrap();
        let (program, expected) = (testing::program(&text), text.starts_with("// expect: unsafe"));
        assert_eq!(is_unsafe_text(&text), expected, "{text}");
        for guessing in [&[false], &[true]] {
            assert_eq!(
                is_unsafe(&program, backward(&program, guessing).unwrap()),
                expected,
                "{text}"
            );
        }
    }
}

#[test]
fn a_new_thread_cannot_read_an_initial_value_that_is_gone() {
    let text = "shared x, y, z: bool;
        process first[1] { x := 1; y := 1; await z; done: }
        process late[*] { await y; await !x; z := 1; }
        forbid first@done;";
    let program = testing::program(text);
    assert!(!is_unsafe(&program, backward(&program, &[false]).unwrap()));
}

#[test]
fn a_ticket_lock_fails_only_with_more_threads_than_tickets() {
    let lock = |count: &str| {
        format!(
            "shared next, serving: 0..4;
            process p[{count}] {{ local t: 0..4; loop {{
                atomic {{ t := next; next := (t + 1) % 5; }}
                await serving == t;
                critical: serving := (t + 1) % 5;
            }} }}
            forbid p@critical, p@critical;"
        )
    };
    for (count, expected) in [("5", false), ("6", true), ("100", true), ("*", true)] {
        let program = testing::program(&lock(count));
        assert_eq!(is_unsafe_text(&lock(count)), expected, "{count}");
        assert_eq!(is_unsafe(&program, backward(&program, &[true]).unwrap()), expected, "{count}");
    }
}

#[test]
fn cells_that_share_a_bit_are_told_apart() {
    let buffering = |fence: &str| {
        format!(
            "shared a[129]: bool;
            process p[2] {{ a[128 * self] := 1; {fence} await !a[128 - 128 * self]; done: }}
            forbid p@done, p@done;"
        )
    };
    assert!(is_unsafe_text(&buffering("")) && !is_unsafe_text(&buffering("fence;")));
}

#[test]
fn a_nesting_counter_is_abstracted() {
    let lock = |release: &str| {
        format!(
            "shared lock: bool;
            process p[*] {{ uses counter; loop {{
                either {{ is_zero; atomic {{ await !lock; lock := true; }} inc; }}
                or {{ dec; inc; critical: inc; }}
                or {{ dec; either {{ {release} lock := false; }} or {{ dec; inc; }} }}
            }} }}
            forbid p@critical, p@critical;"
        )
    };
    assert!(!is_unsafe_text(&lock("is_zero;")) && is_unsafe_text(&lock("")));
}

const PARITY: &str = "shared lock: bool;
    process p[COUNT] {
        uses counter;
        atomic { await !lock; lock := true; }
        loop { either { inc; inc; } or { break; } }
        dec;
        loop { either { dec; dec; } or { break; } }
        is_zero;
        assert false;
    }";

#[test]
fn one_counter_is_decided_where_several_are_given_up() {
    assert!(!is_unsafe_text(&PARITY.replace("COUNT", "1")));
    let program = testing::program(&PARITY.replace("COUNT", "*"));
    let budget = Budget::default();
    let race = Race { most_work: 400_000, ..Race::new(&program, &budget) };
    let stopped = race.decide(&mut Statistics::default());
    let Err(Stop::GaveUp(reason)) = stopped else { panic!("{stopped:?}") };
    assert!(
        reason.contains("undecidable")
            && reason.contains(
                "safe for up to 1 thread of `p`; for up to 2 threads of `p` with data of size"
            ),
        "{reason}"
    );
}

#[test]
fn a_run_too_long_to_write_out_is_summarized() {
    // Each procedure calls the next twice, and the last makes the whole recursive.
    let calls = (0..24).map(|n| format!("procedure f{n}() {{ f{0}(); f{0}(); }}", n + 1)).join(" ");
    let text = format!(
        "process p[1] {{ {calls} procedure f24() {{ either {{ skip; }} or {{ f0(); }} }} f0(); assert false; }}"
    );
    let answer = decide(&testing::program(&text), &Budget::default());
    let Ok(Answer::UnsafeInOutline(run)) = answer else { panic!("{answer:?}") };
    assert!(run.threads[0].edge_counts.iter().any(|&(_, count)| count >= 1 << 23));
}
