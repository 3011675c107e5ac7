//! The modular engine against the explicit one and against the plain semantics.

use proptest::prelude::*;
use proptest::sample::select;

use crate::engine::tests::{assert_plain_tso_agrees, exact_verdict, verdict};
use crate::engine::{Engine, Settings};
use crate::program::{AtomicStatement, BinaryOp, Expr, Instruction, OriginKind, Program};
use crate::solver::Solver;
use crate::testing::{
    Shape, Uses, algorithms, litmus_like, mostly_decided, program, programs, sleepers,
};
use crate::tso::reference::{self, Bounds, Finding};

const FUEL: u64 = 600_000;

/// Whether the program is unsafe, if the engine decides that.
fn modular(program: &Program, solver: Solver) -> Option<bool> {
    verdict(program, Settings { solver: Some(solver), ..Settings::of(Engine::Modular) }, FUEL)
}

/// With 1 to 4 threads per `[*]` process. The reduced search sees deeper than the plain one.
fn assert_no_violation_is_found(program: &Program, configurations: usize) {
    // A parametric program is searched with each count up to the bound.
    for threads in if program.is_parametric() { 4..=4 } else { 1..=4 } {
        let bounds = Bounds { threads, configurations, ..Bounds::default() };
        assert_ne!(
            reference::search(program, bounds),
            Finding::Violation,
            "with {threads} threads"
        );
    }
    assert_ne!(
        verdict(program, Settings::of(Engine::Explicit), 20 * configurations as u64),
        Some(true)
    );
}

fn solvers() -> impl Strategy<Value = Solver> {
    // Z3 takes several times as long as the others, so it gets fewer turns.
    let turns = |solver| vec![solver; if solver == Solver::Z3 { 1 } else { 6 }];
    select(Solver::built_in().flat_map(turns).collect::<Vec<_>>())
}

#[test]
fn it_agrees_with_explicit_search_on_finite_state_threads() {
    let shapes = select(vec![Shape::FIXED, Shape::MIXED, Shape::PIVOT]).prop_flat_map(programs);
    mostly_decided(
        80,
        (prop_oneof![3 => shapes, 1 => litmus_like(3, 4)], solvers()),
        |(sample, solver)| {
            let program = sample.program();
            assert_eq!(modular(&program, solver)?, exact_verdict(&program));
            Some(())
        },
    );
}

#[test]
fn it_agrees_with_plain_tso_on_data_types() {
    let samples = select(&[Uses::COUNTER, Uses::COUNTER, Uses::COUNTER, Uses::STACK][..])
        .prop_flat_map(|uses| programs(Shape { uses: Some(uses), ..Shape::MIXED }));
    mostly_decided(20, (samples, solvers()), |(sample, solver)| {
        let program = sample.program();
        assert_plain_tso_agrees(&program, modular(&program, solver)?);
        Some(())
    });
}

#[test]
fn it_never_proves_what_plain_tso_refutes_with_words_and_identities() {
    let proofs = std::cell::Cell::new(0);
    mostly_decided(40, (algorithms(&["*", "*", "*", "2", "3"]), solvers()), |(sample, solver)| {
        let program = sample.program();
        if !modular(&program, solver)? {
            assert_no_violation_is_found(&program, 600);
            proofs.update(|count| count + 1);
        }
        Some(())
    });
    println!("{} programs were proved", proofs.get());
    assert!(proofs.get() >= 8, "only {} programs were proved", proofs.get());
}

/// Threads that store in a loop without a fence, and so need snapshots.
#[test]
fn it_agrees_with_explicit_search_on_unbounded_buffers() {
    const STEPS: &[&str] = &[
        "x := 1;",
        "x := 2;",
        "y := 1;",
        "y := r;",
        "x := 0;",
        "a[r] := 1;",
        "r := x;",
        "r := y;",
        "await x == 0;",
        "await y == 0;",
        "await y == 1;",
        "await x != 1;",
        "await a[r] == 0;",
        "await a[1] == 1;",
        "await r != 1;",
        "if r == 2 { fence; }",
    ];
    let process =
        (select(&["1", "1", "2", "*"][..]), proptest::collection::vec(select(STEPS), 3..6));
    mostly_decided(40, ([process.clone(), process], solvers()), |(processes, solver)| {
        let [p, q] = processes.map(|(count, steps)| {
            format!("[{count}] {{ local r: 0..2; loop {{ {} goal: }} }}", steps.join(" "))
        });
        let program = program(&format!(
            "shared x, y, a[3]: 0..2; process p{p} process q{q} forbid p@goal, q@goal;"
        ));
        assert_eq!(modular(&program, solver)?, exact_verdict(&program));
        Some(())
    });
}

#[test]
fn it_never_proves_the_absence_of_a_hang_that_plain_tso_finds() {
    let proofs = std::cell::Cell::new(0);
    mostly_decided(24, (sleepers(&["*", "*", "1", "2", "3"]), solvers()), |(sample, solver)| {
        let program = sample.program();
        if !modular(&program, solver)? {
            assert_no_violation_is_found(&program, 600);
            proofs.update(|count| count + 1);
        }
        Some(())
    });
    assert!(proofs.get() >= 4, "only {} programs were proved", proofs.get());
}

#[test]
fn a_bug_beyond_the_samples_is_never_called_safe() {
    for text in [
        // Only the 40th thread is left waiting.
        "shared n: int; process p[*] { atomic { n := n + 1; } stuck: await n != 40; } forbid p@stuck at rest;",
        // It takes 40 threads.
        "shared n: int; process p[*] { atomic { n := n + 1; } assert n < 40; }",
        "process p[*] { assert count(p) != 50; }",
        // It takes a value to wrap.
        "shared n: u32; process p[1] { local r: u32; loop { r := r + 1; n := r; assert r != 0; } }",
        // It takes one value out of 2^32.
        "shared x: u32; process p[*] { local r: u32; r := *; x := r * 3; } process q[*] { assert x != 123456789; }",
    ] {
        assert_ne!(modular(&program(text), Solver::Varisat), Some(false), "{text}");
    }
}

#[test]
fn the_solver_finds_the_one_value_that_matters() {
    for local in ["local r: u32; r := *;", "local r: u32 = *;"] {
        let text = format!("process p[*] {{ {local} assert r * 3 + 1 != 370370368; }}");
        assert_eq!(modular(&program(&text), Solver::Varisat), Some(true), "{text}");
    }
}

/// The instruction with one thing left out, turned round, or off by one.
fn mutations(instruction: &Instruction) -> Vec<Instruction> {
    let plus_one = |value: &Expr| Some(Expr::binary(BinaryOp::Add, value.clone(), Expr::Const(1)));
    let mut mutations = vec![Instruction::Skip];
    match instruction {
        Instruction::Assign(target, Some(value)) => {
            mutations.extend(
                [plus_one(value), Some(value.clone().negated())]
                    .map(|value| Instruction::Assign(target.clone(), value)),
            );
        }
        Instruction::Await(condition) => {
            mutations.push(Instruction::Await(condition.clone().negated()))
        }
        Instruction::Atomic(body) => {
            for (position, statement) in body.iter().enumerate() {
                let changed = match statement.clone() {
                    AtomicStatement::Assign(target, value) => {
                        value.map(|value| AtomicStatement::Assign(target, plus_one(&value)))
                    }
                    AtomicStatement::Await(condition) | AtomicStatement::Assume(condition) => {
                        Some(AtomicStatement::Await(condition.negated()))
                    }
                    AtomicStatement::If(condition, then, otherwise) => {
                        Some(AtomicStatement::If(condition, otherwise, then))
                    }
                    AtomicStatement::Either(_) => None,
                };
                for middle in [&[][..], changed.as_slice()] {
                    mutations.push(Instruction::Atomic(
                        [&body[..position], middle, &body[position + 1..]].concat(),
                    ));
                }
            }
        }
        _ => {}
    }
    mutations
}

#[test]
#[ignore = "takes minutes in a release build"]
fn it_never_proves_a_mutant_of_the_cases_that_plain_tso_refutes() {
    let mut counts = std::collections::BTreeMap::<_, u32>::new();
    for folder in ["core", "fixed", "real"] {
        for entry in
            std::fs::read_dir(format!("{}/tests/cases/{folder}", env!("CARGO_MANIFEST_DIR")))
                .unwrap()
        {
            let path = entry.unwrap().path();
            let original = program(&std::fs::read_to_string(&path).unwrap());
            for (process, id) in (0..original.processes.len())
                .flat_map(|id| std::iter::repeat(id).zip(0..original.processes[id].edges.len()))
            {
                let edge = &original.processes[process].edges[id];
                for instruction in mutations(&edge.instruction)
                    .into_iter()
                    .filter(|_| edge.origin.kind == OriginKind::Statement)
                {
                    let mut mutant = original.clone();
                    mutant.processes[process].edges[id].instruction = instruction;
                    let is_unsafe = verdict(&mutant, Settings::of(Engine::Modular), 10 * FUEL);
                    println!("{}:{}: {is_unsafe:?}", path.display(), edge.origin.line);
                    if is_unsafe == Some(false) {
                        assert_no_violation_is_found(&mutant, 10_000);
                    }
                    *counts.entry(is_unsafe).or_default() += 1;
                }
            }
        }
    }
    println!("mutants by whether they are unsafe: {counts:?}");
    assert!(counts[&Some(false)] + counts[&Some(true)] >= 9 * counts.get(&None).unwrap_or(&0));
}
