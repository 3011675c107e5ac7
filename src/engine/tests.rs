//! The engines against each other and against the plain semantics, on random programs.

use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::encode::Encoding;
use crate::solver::{Backend, Solver};
use crate::testing::{
    Shape, Uses, algorithms, for_all, litmus_like, mostly_decided, program, programs,
};
use crate::tso::reference::{self, Bounds, Finding};

pub(super) const PIVOT_ENCODINGS: &[Encoding] = &[Encoding::Parallel, Encoding::Epoch];

/// Whether the program is unsafe; `None` if `fuel` is not enough to tell.
pub(super) fn verdict(program: &Program, settings: Settings, fuel: u64) -> Option<bool> {
    match decide(program, &settings, &Budget::default().with_fuel(fuel)).answer {
        Ok(answer) => Some(!matches!(answer, Answer::Safe(_))),
        Err(Stop::SelfCheckFailed(reason)) => panic!("{settings:?}: {reason}"),
        Err(_) => None,
    }
}

pub(super) fn exact_verdict(program: &Program) -> bool {
    verdict(program, Settings::of(Engine::Explicit), u64::MAX)
        .expect("the explicit engine is complete")
}

pub(super) fn symbolic(
    engines: &'static [Engine],
    encodings: &'static [Encoding],
) -> impl Strategy<Value = Settings> {
    // Z3 takes several times as long as the others, so it gets fewer turns.
    let turns = |backend: Backend| vec![backend; if backend.solver == Solver::Z3 { 1 } else { 6 }];
    (select(engines), select(encodings), select(Backend::all().flat_map(turns).collect::<Vec<_>>()))
        .prop_map(|(engine, encoding, backend)| Settings {
            solver: Some(backend.solver),
            values: Some(backend.values),
            encoding: Some(encoding),
            ..Settings::of(engine)
        })
        .prop_filter("a possible combination", |settings| settings.conflict().is_none())
}

pub(super) fn assert_plain_tso_agrees(program: &Program, is_unsafe: bool) {
    for threads in (1..=3).filter(|_| !is_unsafe) {
        let finding = reference::search(
            program,
            Bounds { threads, configurations: 1_000, ..Bounds::default() },
        );
        assert_ne!(finding, Finding::Violation, "with {threads} threads per process");
    }
}

#[test]
fn engines_agree_with_each_other_and_with_plain_tso() {
    let settings =
        (symbolic(&[Engine::Bmc], PIVOT_ENCODINGS), symbolic(&[Engine::Kind], PIVOT_ENCODINGS));
    let samples = prop_oneof![programs(Shape::PIVOT), litmus_like(4, 4)];
    mostly_decided(120, (samples, settings), |(sample, (bmc, induction))| {
        let program = sample.program();
        let is_unsafe = exact_verdict(&program);
        assert_plain_tso_agrees(&program, is_unsafe);
        let verdicts = [bmc, induction]
            .map(|settings| verdict(&program, Settings { depth: Some(14), ..settings }, 1_000));
        assert!(
            !verdicts.contains(&Some(!is_unsafe)),
            "explicit: {is_unsafe}, symbolic: {verdicts:?}"
        );
        verdicts[0].or(verdicts[1]).map(drop)
    });
}

/// The search for fixed counts also decides `[*]`, by a method that owes nothing to pivots.
#[test]
fn the_pivot_search_agrees_with_the_load_buffer_search() {
    mostly_decided(200, prop_oneof![programs(Shape::PIVOT), litmus_like(4, 4)], |sample| {
        let (program, budget) = (sample.program(), Budget::default().with_fuel(400_000));
        let answer = buffer_search::decide(&program, &mut Statistics::default(), &budget).ok()?;
        assert_eq!(matches!(answer, Answer::Unsafe(_)), exact_verdict(&program));
        Some(())
    });
}

#[test]
fn the_paper_encoding_agrees_on_programs_small_enough_for_it() {
    let settings = symbolic(&[Engine::Bmc, Engine::Kind, Engine::Ic3], &[Encoding::Paper]);
    mostly_decided(16, (litmus_like(2, 1), settings), |(sample, settings)| {
        let program = sample.program();
        assert_eq!(verdict(&program, settings, 100_000)?, exact_verdict(&program));
        Some(())
    });
}

#[test]
fn bmc_alone_decides_loop_free_programs() {
    let shape = Shape { loops: false, ..Shape::PIVOT };
    for_all(
        100,
        (programs(shape), symbolic(&[Engine::Bmc], &[Encoding::Parallel])),
        |(sample, settings)| {
            let program = sample.program();
            assert_eq!(verdict(&program, settings, u64::MAX), Some(exact_verdict(&program)));
        },
    );
}

#[test]
fn every_data_type_agrees_with_bmc_and_with_plain_tso() {
    let samples = select(&Uses::ALL[..])
        .prop_flat_map(|uses| programs(Shape { uses: Some(uses), ..Shape::PIVOT }));
    mostly_decided(
        150,
        (samples, symbolic(&[Engine::Bmc], PIVOT_ENCODINGS)),
        |(sample, settings)| {
            let program = sample.program();
            let is_unsafe = exact_verdict(&program);
            assert_plain_tso_agrees(&program, is_unsafe);
            assert_eq!(
                verdict(&program, Settings { depth: Some(20), ..settings }, 5_000)?,
                is_unsafe
            );
            Some(())
        },
    );
}

#[test]
fn the_interleaved_encoding_agrees_with_plain_tso() {
    let uses = select(&[None, None, None, Some(Uses::STACK)][..]);
    let samples = uses.prop_flat_map(|uses| programs(Shape { uses, ..Shape::FIXED }));
    let settings = symbolic(&[Engine::Bmc, Engine::Kind], &[Encoding::Interleaved]);
    mostly_decided(60, (samples, settings), |(sample, settings)| {
        let program = sample.program();
        match (
            verdict(&program, Settings { depth: Some(20), ..settings }, 4_000)?,
            reference::search(&program, Bounds::default()),
        ) {
            (true, Finding::Exhausted) | (false, Finding::Violation) => {
                panic!("plain TSO disagrees")
            }
            (false, Finding::Bounded) => None,
            _ => Some(()),
        }
    });
}

#[test]
fn the_pivot_abstraction_never_hides_a_violation_of_fixed_counts() {
    let proofs = std::cell::Cell::new(0);
    for_all(200, programs(Shape::MIXED), |sample| {
        let (program, budget) = (sample.program(), &Budget::default());
        let relaxed = crate::pivot::relax(&program);
        let messages = crate::pivot::Messages::new(&relaxed, budget).unwrap();
        let answer = pivot_search::decide(&messages, &mut Statistics::default(), budget).unwrap();
        let is_safe = matches!(answer, Answer::Safe(_));
        assert_plain_tso_agrees(&program, !is_safe);
        proofs.update(|count| count + u32::from(is_safe));
    });
    assert!(proofs.get() >= 20, "only {} programs were proved", proofs.get());
}

#[test]
fn a_depth_limit_below_the_threshold_proves_nothing() {
    let program =
        program("process p[*] { local i: 0..9; while i < 9 { i := i + 1; } bad: } forbid p@bad;");
    for engine in [Engine::Bmc, Engine::Kind] {
        assert_eq!(
            verdict(&program, Settings { depth: Some(5), ..Settings::of(engine) }, u64::MAX),
            None
        );
        assert_eq!(verdict(&program, Settings::of(engine), u64::MAX), Some(true));
    }
}

#[test]
fn one_core_and_two_give_the_same_verdicts() {
    // Explicit search cannot list these locals, and no solver can unroll that loop.
    let for_solvers = "process p[*] { local a, b, c: 0..999 = *; assert a + b + c != 2990; }";
    let for_search =
        "process p[*] { local i: 0..9999; while i < 9999 { i := i + 1; } assert false; }";
    for has_second_core in [false, true] {
        for (text, winner) in [(for_solvers, Engine::Bmc), (for_search, Engine::Explicit)] {
            let outcome = portfolio::race_on(
                has_second_core,
                &program(text),
                &Settings::default(),
                &Budget::default(),
            );
            assert!(matches!(outcome.answer, Ok(Answer::Unsafe(_))), "{text}");
            assert_eq!(outcome.engine, winner, "{text}");
        }
    }
}

#[test]
fn every_engine_has_a_strategy_for_every_kind_of_program() {
    for count in ["*", "2"] {
        let program =
            program(&format!("shared x: bool; process p[{count}] {{ x := 1; assert !x; }}"));
        for &engine in <Engine as clap::ValueEnum>::value_variants() {
            assert_eq!(verdict(&program, Settings::of(engine), u64::MAX), Some(true), "{engine}");
        }
    }
}

#[test]
fn a_real_run_of_the_relaxed_program_is_recognised() {
    let on_pivot = Settings { encoding: Some(Encoding::Parallel), ..Settings::of(Engine::Bmc) };
    for (body, expected) in [
        ("atomic { x := 1; }", Some(true)),
        ("atomic { x := x + 1; }", Some(true)),
        ("atomic { either { await x == 3; } or { r := *; x := r; } } await r == 2;", Some(true)),
        ("atomic { await x == 0; x := 1; } x := 0;", Some(true)),
        ("atomic { await x == 0; x := 1; }", None),
    ] {
        let text = format!(
            "shared x: 0..3; process p[2] {{ local r: 0..2; {body} done: }} forbid p@done, p@done;"
        );
        assert_eq!(verdict(&program(&text), on_pivot, u64::MAX), expected, "{body}");
    }
    let by_index =
        "shared x: 0..3; process p[3] { if self == 2 { x := 3; } else { assert x != 3; } }";
    assert_eq!(verdict(&program(by_index), on_pivot, u64::MAX), Some(true));
}

/// Whether plain TSO has a violation with up to `threads` threads; `None` if it is too large to tell.
fn plain_verdict(program: &Program, threads: usize) -> Option<bool> {
    match reference::search(program, Bounds { threads, configurations: 2_000, ..Bounds::default() })
    {
        Finding::Bounded => None,
        finding => Some(finding == Finding::Violation),
    }
}

#[test]
fn explicit_search_agrees_with_plain_tso_on_words_and_threads() {
    mostly_decided(100, algorithms(&["1", "2", "2"]), |sample| {
        let program = sample.program();
        assert_eq!(
            verdict(&program, Settings::of(Engine::Explicit), 100_000)?,
            plain_verdict(&program, 0)?
        );
        Some(())
    });
}

#[test]
fn symbolic_engines_agree_with_plain_tso_on_words_and_threads() {
    let settings = symbolic(&[Engine::Bmc, Engine::Kind, Engine::Ic3], &[Encoding::Interleaved]);
    mostly_decided(40, (algorithms(&["1", "1", "2"]), settings), |(sample, settings)| {
        let program = sample.program();
        assert_eq!(
            verdict(&program, Settings { depth: Some(25), ..settings }, 20_000)?,
            plain_verdict(&program, 0)?
        );
        Some(())
    });
}

#[test]
fn the_pivot_encodings_never_contradict_plain_tso_on_words() {
    let decided = std::cell::Cell::new(0);
    for_all(
        40,
        (algorithms(&["1", "2"]), symbolic(&[Engine::Bmc], PIVOT_ENCODINGS)),
        |(sample, settings)| {
            let program = sample.program();
            let found = verdict(&program, Settings { depth: Some(12), ..settings }, 5_000);
            if let Some((found, plain)) = found.zip(plain_verdict(&program, 0)) {
                assert_eq!(found, plain);
                decided.update(|count| count + 1);
            }
        },
    );
    assert!(decided.get() >= 8, "only {} programs were decided", decided.get());
}

#[test]
fn a_search_of_instances_finds_the_bugs_of_small_ones_and_proves_nothing() {
    let bugs = std::cell::Cell::new(0);
    for_all(40, algorithms(&["*"]), |sample| {
        let program = sample.program();
        let has_bug = plain_verdict(&program, 2) == Some(true);
        let found = verdict(
            &program,
            Settings::of(Engine::Explicit),
            if has_bug { 2_000_000 } else { 20_000 },
        );
        assert!(!has_bug || found == Some(true));
        assert!(found != Some(false) || !program.is_parametric());
        bugs.update(|count| count + u32::from(has_bug));
    });
    assert!(bugs.get() >= 8, "only {} programs had a bug", bugs.get());
}

#[test]
fn every_combination_of_counts_is_tried() {
    let program = program(
        "process p[*] { assert count(p) != 1 || count(q) != 3 || count(r) != 2; }
         process q[*] { } process r[*] { }",
    );
    for engine in [Engine::Explicit, Engine::Bmc, Engine::Kind, Engine::Ic3] {
        let answer = decide(&program, &Settings::of(engine), &Budget::default()).answer;
        let Ok(Answer::Unsafe(trace)) = answer else { panic!("{engine} finds no bug") };
        assert_eq!(trace.run.threads.len(), 6, "{engine}");
    }
    assert!(Settings::of(Engine::Summary).refusal(&program).unwrap().contains("--threads N"));
}

#[test]
fn an_int_is_never_cut_short() {
    let scaled = |factor, end| {
        let step = format!("atomic {{ n := n * {factor}; await n > 0; }}");
        program(&format!("shared n: int = 1; process p[1] {{ {step} {step} assert {end}; }}"))
    };
    for engine in [Engine::Explicit, Engine::Bmc, Engine::Ic3] {
        let decided = |program| verdict(&program, Settings::of(engine), 50_000);
        assert_eq!(decided(scaled("1024", "n == 1 << 20")), Some(false), "{engine}");
        assert_eq!(decided(scaled("1024", "n != 1 << 20")), Some(true), "{engine}");
        // The thread gets to the assertion, but only through a value that cannot be computed.
        assert_eq!(decided(scaled("(1 << 64)", "false")), None, "{engine}");
    }
    let any = |end| program(&format!("process p[1] {{ local n: int; n := *; assert {end}; }}"));
    assert_eq!(verdict(&any("n != 70000"), Settings::of(Engine::Bmc), u64::MAX), Some(true));
    assert_eq!(verdict(&any("n != 1 << 70"), Settings::of(Engine::Bmc), u64::MAX), None);
}
