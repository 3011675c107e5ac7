//! The summary engine against the explicit one.

use std::cell::Cell;

use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::engine::{self, Answer, Engine, Outcome};
use crate::testing::{Shape, Uses, for_all, program, programs};

fn outcome(program: &Program, settings: Settings, fuel: u64) -> Outcome<crate::tso::Trace> {
    engine::decide(program, &settings, &Budget::default().with_fuel(fuel))
}

/// Whether the program is unsafe; `None` if `fuel` is not enough to tell.
fn verdict(program: &Program, settings: Settings, fuel: u64) -> Option<bool> {
    match outcome(program, settings, fuel).answer {
        Ok(answer) => Some(!matches!(answer, Answer::Safe(_))),
        Err(Stop::SelfCheckFailed(reason)) => panic!("{settings:?}: {reason}"),
        Err(_) => None,
    }
}

fn pushdown_programs() -> impl Strategy<Value = Program> + 'static {
    let uses = select(&[None, Some(Uses::COUNTER), Some(Uses::STACK), Some(Uses::STACK)][..]);
    uses.prop_flat_map(|uses| programs(Shape { uses, ..Shape::PIVOT })).prop_map(|s| s.program())
}

#[test]
fn summaries_agree_with_the_explicit_engine() {
    let counts = Cell::new([0, 0]);
    let backends = select(Backend::all().collect::<Vec<_>>());
    for_all(80, (pushdown_programs(), backends), |(program, Backend { solver, values })| {
        let settings = Settings {
            solver: Some(solver),
            values: Some(values),
            ..Settings::of(Engine::Summary)
        };
        let found = verdict(&program, settings, 20_000);
        if found.is_some() {
            assert_eq!(found, verdict(&program, Settings::of(Engine::Explicit), u64::MAX));
        }
        counts.update(|[all, decided]| [all + 1, decided + u32::from(found.is_some())]);
    });
    let [all, decided] = counts.get();
    println!("{decided} of {all} were decided");
    assert!(decided * 4 >= all * 3, "only {decided} of {all} were decided");
}

#[cfg(feature = "z3")]
#[test]
fn horn_clauses_agree_with_the_explicit_engine() {
    use crate::formula::Theory;
    let verdicts = Cell::new([0, 0]);
    for_all(
        20,
        (pushdown_programs(), select(&[Theory::Integers, Theory::BitVectors][..])),
        |(program, theory)| {
            let budget = Budget::default().with_fuel(4_000);
            let budget = budget.with_time(std::time::Duration::from_secs(1));
            if let Ok(is_safe) = horn::is_safe(
                &crate::pivot::Messages::new(&program, &budget).unwrap(),
                theory,
                &budget,
            ) {
                assert_eq!(
                    Some(!is_safe),
                    verdict(&program, Settings::of(Engine::Explicit), u64::MAX)
                );
                verdicts.update(|[yes, no]| [yes + u32::from(is_safe), no + u32::from(!is_safe)]);
            }
        },
    );
    println!("{:?} safe and unsafe", verdicts.get());
    assert!(!verdicts.get().contains(&0));
}

#[test]
fn variables_that_no_step_reads_are_not_enumerated() {
    let program = program(
        "process p[*] { uses stack(a); local wide[4]: 0..1000000 = *;
           loop { either { push a; wide[0] := *; push a; } or { break; } }
           loop { either { pop a; pop a; } or { break; } }
           pop a; is_empty; assert wide[0] + wide[1] != wide[2] + wide[3]; }",
    );
    assert_eq!(verdict(&program, Settings::of(Engine::Summary), 10_000), Some(false));
}

#[test]
fn a_value_chosen_on_one_level_is_the_one_read_on_another() {
    let program = program(
        "process p[*] { uses counter; local a: 0..9 = *; local b, c: 0..9;
           b := *; inc; c := *; inc; await b == 3; dec; dec; assert a != 5 || b != 3 || c != 7; }",
    );
    assert_eq!(verdict(&program, Settings::of(Engine::Summary), u64::MAX), Some(true));
}

#[test]
fn callers_share_a_level_that_ignores_their_differences() {
    let summaries = |highest: u32| {
        let program = program(&format!(
            "process p[*] {{ uses counter; local kept, i: 0..40; kept := *; await kept <= {highest};
               inc; while i < 40 {{ i := i + 1; }} dec; assert kept <= {highest}; }}"
        ));
        let outcome = outcome(&program, Settings::of(Engine::Summary), u64::MAX);
        assert!(matches!(outcome.answer, Ok(Answer::Safe(_))));
        outcome.statistics.states.unwrap()
    };
    // A level of its own would cost each caller over 80 summaries.
    assert!(summaries(20) < summaries(0) + 20 * 10);
}

#[test]
fn a_run_of_exponential_length_is_outlined() {
    let program = program(
        "process p[*] { procedure f(n: 0..24) { if n > 0 { f(n - 1); f(n - 1); } } f(24); end: }
         forbid p@end;",
    );
    let answer = outcome(&program, Settings::of(Engine::Summary), u64::MAX).answer;
    assert!(matches!(answer, Ok(Answer::UnsafeInOutline(_))));
}
