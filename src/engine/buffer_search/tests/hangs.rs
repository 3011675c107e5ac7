//! Goals at rest: each search against the plain semantics.

use std::cell::Cell;

use super::*;
use crate::engine::{self, Engine, Settings};
use crate::testing::{HangSample, sleepers};

fn with_hang_check(text: &str) -> Program {
    HangSample { text: text.into(), check_hangs: true }.program()
}

/// The verdict of the unreduced search, if it has one.
fn plain_verdict(program: &Program) -> Option<bool> {
    let bounds = Bounds { configurations: 1_500, ..Bounds::default() };
    let finding = reference::search(program, bounds);
    (finding != Finding::Bounded).then_some(finding == Finding::Violation)
}

/// Compares every search that answers with the plain semantics, and with the others.
fn verdict_of_all(program: &Program, bits: u8) -> Option<bool> {
    let answers = [
        forward(program, Reductions::ALL, true),
        forward(program, Reductions::ALL, false),
        forward(program, reductions(bits), true),
        backward(program, &[false]),
        backward(program, &[true]),
    ];
    let verdicts = answers.into_iter().flatten().map(|answer| is_unsafe(program, answer));
    let verdicts = verdicts.chain(plain_verdict(program)).collect_vec();
    assert!(verdicts.iter().all_equal(), "{verdicts:?}");
    verdicts.get(1).copied()
}

#[test]
fn every_search_agrees_with_the_plain_semantics_on_sleepers() {
    let verdicts = Cell::new([0u32; 2]);
    for_all(150, (sleepers(&["1", "1", "1", "2"]), any::<u8>()), |(sample, bits)| {
        let mut counts = verdicts.get();
        counts[usize::from(verdict_of_all(&sample.program(), bits).expect("it is finite"))] += 1;
        verdicts.set(counts);
    });
    let [safe, hanging] = verdicts.get();
    assert!(safe * 5 > hanging && hanging * 5 > safe, "{safe} are safe, and {hanging} hang");
}

#[test]
fn every_search_agrees_on_general_programs_at_rest() {
    let uses = select(vec![None, None, Some(Uses::COUNTER), Some(Uses::STACK)]);
    let programs =
        uses.prop_flat_map(|uses| programs_with_conditions(Shape { uses, ..Shape::FIXED }));
    mostly_decided(60, (programs, any::<u8>()), |(mut program, bits)| {
        program.targets[0].at_rest = true;
        if bits >= 128 {
            program.targets.clear();
            program.forbid_hangs();
        }
        verdict_of_all(&program, bits).map(drop)
    });
}

#[test]
fn only_the_backward_search_bounds_no_buffer() {
    let model = |fence| {
        with_hang_check(&format!(
            "shared item, sleeping, signal, noise: bool;
             process consumer[1] {{ sleeping := true; fence; if !item {{ await signal; }} if noise {{ skip; }} }}
             process producer[1] {{
               item := true; {fence}
               loop {{ either {{ noise := true; }} or {{ break; }} }}
               if sleeping {{ signal := true; }}
               loop {{ either {{ noise := false; }} or {{ break; }} }}
             }}"
        ))
    };
    assert!(
        forward(&model("fence;"), Reductions { stubborn_sets: false, ..Reductions::ALL }, true)
            .is_none()
    );
    for (fence, hangs) in [("fence;", false), ("", true)] {
        let program = model(fence);
        assert_eq!(is_unsafe(&program, backward(&program, &[false]).unwrap()), hangs);
        assert_eq!(is_unsafe(&program, decide(&program, &Budget::default()).unwrap()), hangs);
    }
}

#[test]
fn no_reduction_drops_what_a_hang_needs() {
    for (text, hangs) in [
        // A guard that could have been passed.
        ("shared x: bool = true; process p[1] { await x; } process q[1] { x := false; }", true),
        // A store that nobody reads still keeps a thread from resting.
        (
            "shared x: bool; process p[1] { loop { x := true; } } process q[1] { loop { x := false; } }",
            false,
        ),
        // A spin that stores, whose buffer a search has to let drain.
        ("shared x: bool; process p[2] { loop { x := true; } }", true),
        // Every reader has to rest, and there are more than a search starts with.
        ("shared x: bool; process p[1] { await x; } process q[12] { assume x; }", false),
        ("shared n: 0..12; process p[12] { atomic { n := n + 1; } await n < 12; }", true),
        // An initial value that only the resting threads look at.
        (
            "shared x, y: 0..3 = *; process p[1] { await x != 2; } process q[1] { loop { y := 3; } }",
            true,
        ),
        // Two chosen values have to differ.
        ("shared x, y: 0..99 = *; process p[1] { local r: 0..99; r := x; await y == r; }", true),
        // Data decides.
        ("process p[1] { uses counter; inc; dec; }", false),
        ("process p[1] { uses counter; inc; inc; dec; is_zero; }", true),
        (
            "shared x: bool; process p[2] { procedure f() { either { f(); } or { x := true; } } f(); await !x; }",
            true,
        ),
        // A long way to go alone.
        (
            "shared x: bool; process p[1] { for i in 0..300 { } x := true; } process q[1] { await x; }",
            false,
        ),
        // Counters that are shifted.
        (
            "shared a, b: u32; process p[1] { loop { atomic { await a == b; a := a + 1; } } }
          process q[1] { loop { atomic { await a != b; b := b + 1; } } }",
            false,
        ),
    ] {
        let program = with_hang_check(text);
        let answer = decide(&program, &Budget::default().with_fuel(3_000_000));
        assert_eq!(answer.map(|answer| is_unsafe(&program, answer)), Ok(hangs), "{text}");
    }
}

#[test]
fn an_endless_count_is_no_verdict() {
    let program = with_hang_check("process p[1] { local n: int; loop { n := n + 1; } }");
    let (budget, goals) = (Budget::default(), Goals::new(&program));
    let mut graph = ThreadGraph::new(&program, Candidates::default(), &budget).unwrap();
    let lookahead = Rc::new(Lookahead::of_control(&graph, &goals, &budget).unwrap());
    let mut search = Instances::new(&goals, lookahead, Reductions::ALL);
    let reason = search.advance(&mut graph, turn(Work::MAX), &budget).unwrap_err().to_string();
    assert!(reason.contains("whether it rests"), "{reason}");
}

#[test]
fn any_number_of_threads_is_searched_from_one_up_and_never_proved() {
    let decide = |condition: &str| {
        let text = format!(
            "shared n: int; process p[*] {{ atomic {{ n := n + 1; }} }} forbid at rest if {condition};"
        );
        let budget = Budget::default().with_fuel(60_000);
        let settings = Settings::of(Engine::Explicit);
        (engine::decide(&testing::program(&text), &settings, &budget).answer, budget.coverage())
    };
    let (Ok(Answer::Unsafe(trace)), _) = decide("n == 3") else { panic!("three threads do it") };
    assert_eq!(trace.run.threads.len(), 3);
    let (answer, covered) = decide("n != count(p)");
    assert!(answer.is_err() && covered.join(" ").contains("safe for up to"), "{covered:?}");
}
