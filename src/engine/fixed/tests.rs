//! Each search alone, and all together, against the plain semantics.

use std::rc::Rc;

use super::backward::Prover;
use super::forward::Reductions;
use super::goals::Goals;
use super::instances::Instances;
use super::outlook::Outlook;
use super::threads::Threads;
use crate::budget::{Budget, Stop};
use crate::engine::{Answer, Statistics, Witness};
use crate::program::{BinaryOp, Count, Expr, Program};
use crate::testing::{Shape, Uses, for_all, programs};
use crate::tso::reference::{self, Bounds, Finding};
use crate::tso::replay;

fn decide(program: &Program, budget: &Budget) -> Result<Answer, Stop> {
    super::decide(program, &mut Statistics::default(), budget)
}

fn forward(program: &Program, reductions: Reductions, uses_locals: bool) -> Option<Answer> {
    let budget = Budget::default();
    let (goals, mut threads) = (Goals::new(program), Threads::new(program, &budget).unwrap());
    let outlook = match uses_locals && threads.saturate(u64::MAX).unwrap() {
        true => Outlook::of_nodes(&threads, &goals, &budget),
        false => Outlook::of_control(&threads, &goals, &budget),
    };
    let mut instances = Instances::new(Rc::new(outlook.unwrap()), reductions);
    instances.advance(&mut threads, &goals, 3_000, &mut 0, &budget).unwrap()
}

fn backward(program: &Program, guessing: &'static [bool]) -> Option<Answer> {
    let budget = Budget::default();
    let (goals, mut threads) = (Goals::new(program), Threads::new(program, &budget).unwrap());
    assert!(threads.saturate(u64::MAX).unwrap());
    let outlook = Outlook::of_nodes(&threads, &goals, &budget).unwrap();
    let mut prover = Prover::new(Rc::new(outlook), guessing);
    (0..50).find_map(|_| prover.advance(&mut threads, &goals, 20_000, &budget).unwrap())
}

/// Whether the answer is `unsafe`, with a run that replays.
fn is_unsafe(program: &Program, answer: Answer) -> bool {
    match answer {
        Answer::Safe(_) => false,
        Answer::Unsafe(Witness::Run(run)) => replay(program, run).map(|_| true).unwrap(),
        Answer::Unsafe(Witness::Long(run)) => panic!("too long: {run:?}"),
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
            let bounds = Bounds { threads, configurations: 1_500, ..Bounds::default() };
            assert_ne!(reference::search(program, bounds), Finding::Violation);
        }
    }
}

/// Checks `property` on random programs, some with a condition on final memory.
fn for_all_programs(cases: u32, shape: Shape, property: impl Fn(&Program)) {
    for_all(cases, (programs(shape), 0..10u8, 0..3i64, 0..2i64), |(sample, dice, x, a)| {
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
        property(&program);
    });
}

fn reductions(bits: u8) -> Reductions {
    let [stubborn_sets, folding, symmetry, dead_cells] = [1, 2, 4, 8].map(|bit| bits & bit != 0);
    Reductions { stubborn_sets, folding, symmetry, dead_cells }
}

#[test]
fn each_reduction_keeps_the_verdict() {
    for_all_programs(100, Shape { loops: false, ..Shape::FIXED }, |program| {
        let all = decide(program, &Budget::default()).unwrap();
        let others = [0, 1, 2, 4, 8, 15].map(|bits| forward(program, reductions(bits), false));
        check(program, others.into_iter().flatten().chain([all]));
    });
}

#[test]
fn the_searches_agree_on_finite_state_threads() {
    for shape in [Shape::FIXED, Shape::MIXED, Shape { counts: &["3", "1", "*"], ..Shape::FIXED }] {
        for_all_programs(100, shape, |program| {
            let guessing = backward(program, &[true]).expect("the search is complete");
            let together = decide(program, &Budget::default()).unwrap();
            let plain = backward(program, &[false]);
            let bounded = [true, false].map(|locals| forward(program, Reductions::ALL, locals));
            check(
                program,
                bounded.into_iter().chain([plain]).flatten().chain([guessing, together]),
            );
        });
    }
}

#[test]
fn the_searches_agree_on_data_types() {
    for uses in Uses::ALL {
        for_all_programs(
            20,
            Shape { uses: Some(uses), counts: &["1", "1", "2", "*"], ..Shape::FIXED },
            |program| {
                let answers = [
                    forward(program, Reductions::ALL, true),
                    backward(program, &[false, true]),
                    decide(program, &Budget::default().with_fuel(100_000)).ok(),
                ];
                if answers.iter().any(Option::is_some) {
                    check(program, answers.into_iter().flatten());
                }
            },
        );
    }
}
