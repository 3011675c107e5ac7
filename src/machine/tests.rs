//! Every reduction keeps the verdict, on random programs and through the printed text.

use std::cell::Cell;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::encode::Encoding;
use crate::engine::{Answer, Engine, Settings, decide};
use crate::frontend::print;
use crate::testing::{Shape, Uses, for_all, program, programs};

const SETS: [InstructionSet; 3] = [InstructionSet::One, InstructionSet::Two, InstructionSet::Three];
const PAPER: Construction = Construction::Paper(Ranking::OnStore);
const FUEL: u64 = 150_000;
/// Programs of one `[1]` process are made from these by [`as_register_machine`].
const LOCAL: Shape = Shape { atomic: true, ..Shape::PIVOT };

/// Whether the program is unsafe; `None` if `fuel` is not enough to tell.
fn verdict_by(settings: Settings, program: &Program, fuel: u64) -> Option<bool> {
    match decide(program, &settings, &Budget::default().with_fuel(fuel)).answer {
        Ok(decision) => Some(!matches!(decision, Answer::Safe(_))),
        Err(Stop::SelfCheckFailed(reason)) => panic!("{reason}"),
        Err(_) => None,
    }
}

fn verdict(program: &Program) -> Option<bool> {
    verdict_by(Settings::of(Engine::Explicit), program, FUEL)
}

fn printed_verdict(original: &Program) -> Option<bool> {
    verdict(&program(&print(original, "", &Budget::default()).unwrap()))
}

fn built_by(construction: Construction, program: &Program) -> Machine {
    Machine::of(program, construction, &Budget::default()).unwrap()
}

fn machine_of(program: &Program) -> Machine {
    built_by(PAPER, program)
}

/// The last process of a sample, alone and with the shared variables as its own.
fn as_register_machine(text: &str, check_ranges: bool) -> Program {
    let (shared, _) = text.split_once("process").unwrap();
    let (_, last) = text.rsplit_once("[*] {").unwrap();
    let (body, _) = last.split_once("forbid").unwrap();
    let locals = shared.replace("shared", "local");
    Program { check_ranges, ..program(&format!("process m[1] {{ {locals} {body} forbid m@goal;")) }
}

/// `translated` gives a verdict for each program. Most must be decided, and both verdicts occur.
fn keeps_the_verdict<S: Strategy>(
    cases: u32,
    strategy: S,
    translated: impl Fn(S::Value) -> (Program, Option<bool>),
) {
    let counts = Cell::new([0; 3]);
    for_all(cases, strategy, |value| {
        let (program, found) = translated(value);
        let both = verdict(&program).zip(found);
        both.inspect(|(expected, found)| assert_eq!(found, expected));
        let mut new = counts.get();
        new[both.map_or(2, |both| usize::from(both.0))] += 1;
        counts.set(new);
    });
    let [safe, not_safe, undecided] = counts.get();
    let tally = format!("{safe} safe, {not_safe} unsafe, {undecided} undecided");
    println!("{tally}");
    assert!(safe > 0 && not_safe > 0 && undecided < safe + not_safe, "{tally}");
}

fn with_any_data(shape: Shape) -> impl Strategy<Value = Shape> {
    prop::option::weighted(0.7, select(&Uses::ALL[..]))
        .prop_map(move |uses| Shape { uses, ..shape })
}

#[test]
fn the_machine_of_a_program_has_its_verdict() {
    keeps_the_verdict(60, with_any_data(Shape::PIVOT).prop_flat_map(programs), |sample| {
        (sample.program(), printed_verdict(&machine_of(&sample.program()).to_program()))
    });
}

/// A sample with `atomic` blocks on its locals, whose choices and faults a gadget must pass on.
fn with_local_blocks(text: &str, check_ranges: bool) -> Program {
    let text = text.replace("skip;", "atomic { either { r := *; } or { r := r + 1; } }");
    Program { check_ranges, ..program(&text) }
}

#[test]
fn the_epoch_machine_of_a_program_has_its_verdict() {
    keeps_the_verdict(150, with_any_data(Shape::PIVOT).prop_flat_map(programs), |sample| {
        let program = with_local_blocks(&sample.text, sample.check_ranges);
        let found = printed_verdict(&built_by(Construction::Epoch, &program).to_program());
        (program, found)
    });
}

#[test]
fn the_epoch_machine_can_be_lowered() {
    keeps_the_verdict(30, (programs(Shape::PIVOT), select(&SETS[..])), |(sample, set)| {
        let machine = built_by(Construction::Epoch, &sample.program());
        let machine = machine.lowered(set, &Budget::default()).unwrap();
        assert!(machine.transitions.iter().all(|transition| set.has(&transition.action)));
        (sample.program(), printed_verdict(&machine.to_program()))
    });
}

/// A violation is decoded and replayed, and a proof rests on the completeness threshold.
#[test]
fn the_epoch_encoding_has_the_verdict() {
    let settings = Settings { encoding: Some(Encoding::Epoch), ..Settings::of(Engine::Bmc) };
    keeps_the_verdict(60, with_any_data(Shape::PIVOT).prop_flat_map(programs), |sample| {
        let program = with_local_blocks(&sample.text, sample.check_ranges);
        let found = verdict_by(settings, &program, 10_000);
        (program, found)
    });
}

#[test]
fn an_instruction_is_one_transition_of_the_epoch_machine() {
    let text = "shared x, y: 0..3;
        process p[*] { local r: 0..3; x := *; r := y; fence; y := r + 1; assert x != r; }";
    let machine = built_by(Construction::Epoch, &program(text));
    // The role choice, the five instructions, and the target.
    assert_eq!(machine.to_program().processes[0].reachable_states().len(), 1 + 6 + 1);
}

#[test]
fn the_epoch_machine_has_registers_only_for_the_messages_that_are_read() {
    for (wanted, is_unsafe) in [(1, true), (2, true), (3, false), (1000000, true)] {
        let program = program(&format!(
            "shared x: 0..1000000;
             process p[*] {{ either {{ x := 1; }} or {{ x := 2; }} or {{ x := 1000000; }} }}
             process q[*] {{ local r: 0..1000000; r := x; assert r != {wanted}; }}"
        ));
        let machine = built_by(Construction::Epoch, &program);
        assert!(machine.registers.len() < 20);
        let settings = Settings { encoding: Some(Encoding::Epoch), ..Settings::of(Engine::Bmc) };
        assert_eq!(verdict_by(settings, &program, u64::MAX), Some(is_unsafe));
    }
}

#[test]
fn the_paper_encoding_has_the_verdict() {
    let samples = with_any_data(Shape::PIVOT).prop_flat_map(programs);
    let settings = Settings { encoding: Some(Encoding::Paper), ..Settings::of(Engine::Bmc) };
    keeps_the_verdict(24, (samples, any::<bool>()), |(sample, is_alone)| {
        let program = match is_alone {
            true => as_register_machine(&sample.text, sample.check_ranges),
            false => sample.program(),
        };
        // Proofs at the threshold take long, so on a safe program it need only find no violation.
        let is_safe = verdict(&program) == Some(false);
        let depth = Some(if is_safe { 15 } else { 50 });
        let found = verdict_by(Settings { depth, ..settings }, &program, 10_000);
        (program, found.or(is_safe.then_some(false)))
    });
}

#[test]
fn lowering_keeps_the_verdict_and_uses_only_the_set() {
    let samples = with_any_data(LOCAL).prop_flat_map(programs);
    keeps_the_verdict(100, (samples, select(&SETS[..]), any::<bool>()), |(sample, set, shift)| {
        let text = if shift { sample.text.replace("r: 0..2", "r: -1..2") } else { sample.text };
        let program = as_register_machine(&text, sample.check_ranges);
        let machine = machine_of(&program).lowered(set, &Budget::default()).unwrap();
        assert!(machine.transitions.iter().all(|transition| set.has(&transition.action)));
        assert!(machine.registers.iter().all(|r| (r.range.low, r.initial) == (0, Some(0))));
        (program, printed_verdict(&machine.to_program()))
    });
}

#[test]
fn every_comparison_and_copy_survives_lowering() {
    let ops = ["==", "!=", "<", "<=", ">", ">="];
    for (op, right, a, set) in itertools::iproduct!(ops, ["b", "1"], 0..3, SETS) {
        let model = |end: &str| {
            program(&format!(
                "process m[1] {{ local a, b, c: 0..2; c := {a}; b := 1; a := c; await a {op} {right};
                 assert {end}; }}"
            ))
        };
        for program in [model("false"), model(&format!("a == {a} && b == 1 && c == {a}"))] {
            let lowered = machine_of(&program).lowered(set, &Budget::default()).unwrap();
            assert_eq!(
                verdict(&lowered.to_program()),
                verdict(&program),
                "{a} {op} {right} {set:?}"
            );
        }
    }
}

#[test]
fn tso_threads_simulate_a_machine() {
    keeps_the_verdict(40, with_any_data(LOCAL).prop_flat_map(programs), |sample| {
        let program = as_register_machine(&sample.text, sample.check_ranges);
        let threads = machine_of(&program).simulated_by_tso(&Budget::default()).unwrap();
        (program, printed_verdict(&threads))
    });
}

#[test]
fn bits_simulate_a_counter() {
    keeps_the_verdict(40, programs(Shape { uses: Some(Uses::COUNTER), ..LOCAL }), |sample| {
        let program = as_register_machine(&sample.text, sample.check_ranges);
        let machine = machine_of(&program).with_counter_as_registers(&Budget::default()).unwrap();
        assert_eq!(machine.data, None);
        (program, printed_verdict(&machine.to_program()))
    });
}

#[test]
fn the_bits_hold_a_counter_that_must_pass_the_number_of_configurations() {
    let program = program(
        "process m[1] { uses counter; local i: 0..12;
           loop { inc; i := (i + 1) % 11; either { await i == 0; break; } or { skip; } }
           loop { dec; i := (i + 1) % 13; either { await i == 0; is_zero; assert false; } or { } } }",
    );
    let machine = machine_of(&program).with_counter_as_registers(&Budget::default()).unwrap();
    assert_eq!(
        verdict_by(Settings::of(Engine::Explicit), &machine.to_program(), u64::MAX),
        Some(true)
    );
}

#[test]
fn a_machine_with_a_net_is_a_coverability_problem() {
    let is_net = |uses: &Uses| format!("{uses:?}").contains("net");
    let shape = Shape { uses: Uses::ALL.into_iter().find(is_net), ..LOCAL };
    keeps_the_verdict(40, programs(shape), |sample| {
        let program = as_register_machine(&sample.text, sample.check_ranges);
        let problem = machine_of(&program).into_coverability(&Budget::default()).unwrap();
        (program, problem.is_coverable(&Budget::default().with_fuel(FUEL)).ok())
    });
}

#[test]
fn no_provider_inherits_the_data_of_another() {
    let types = [
        ("counter;", "inc", "dec"),
        ("weak_counter;", "inc", "dec"),
        ("stack(a, b);", "push b", "pop b"),
        ("multistack[2](a);", "push[1] a; push[2] a", "pop[1] a"),
        ("stack order 2(a);", "push a; copy[2]", "pop a"),
        ("weak_counter order 2;", "copy[2]", "drop[2]; inc"),
        ("counter order 3;", "drop[3]", "is_empty[3]"),
        ("net { place p = 1, q; transition t: p -> q; transition u: q -> ; }", "fire t", "fire u"),
        ("lossy_channel(a, separator);", "send separator; send a", "recv a"),
    ];
    for (uses, give, take) in types {
        for (own, is_unsafe) in [("skip", false), (give, true)] {
            let program = program(&format!(
                "shared x: bool;
                 process p[*] {{ uses {uses} {give}; x := 1; }}
                 process q[*] {{ uses {uses} await x; {own}; {take}; bad: }} forbid q@bad;"
            ));
            for construction in [PAPER, Construction::Epoch] {
                let machine = built_by(construction, &program).to_program();
                assert_eq!(printed_verdict(&machine), Some(is_unsafe), "{uses} {construction:?}");
            }
        }
    }
}

#[test]
fn the_paper_encoding_resets_different_data_types_and_reaches_its_threshold() {
    let settings = Settings { encoding: Some(Encoding::Paper), ..Settings::of(Engine::Bmc) };
    for (own, is_unsafe) in [("", false), ("inc;", true)] {
        let program = program(&format!(
            "process p[*] {{ uses weak_counter; either {{ inc; gave: await false; }} or {{ {own} dec; took: }} }}
             process q[*] {{ uses stack(a); push a; done: }}
             forbid p@gave, p@took, q@done;"
        ));
        assert_eq!(verdict_by(settings, &program, u64::MAX), Some(is_unsafe));
    }
}

#[test]
fn a_wide_local_adds_no_states() {
    let states = |highest: u32| {
        let text = format!(
            "shared x: 0..{highest}; process p[*] {{ local r: 0..{highest}; r := *; x := r; r := x;
             assert r != 2; }}"
        );
        let simulation = machine_of(&program(&text));
        simulation.transitions.iter().filter(|t| t.origin.line > 0).count()
    };
    assert_eq!(states(3), states(255));
}

#[test]
fn the_intersection_machine_finds_exactly_the_common_words() {
    // With its length fixed by one more automaton, all words can be tried.
    let automaton = (vec((0..3usize, select(&['a', 'b'][..]), 0..3usize), 3..9), 0..3usize);
    for_all(60, (vec(automaton, 0..3), 0..7usize), |(automata, length)| {
        let balanced = PushdownAutomaton::default()
            .transition(0, None, "", "$", 5)
            .transition(5, Some('a'), "", "A", 5)
            .transition(5, Some('b'), "A", "", 5)
            .transition(5, None, "$", "", 9)
            .accepting(9);
        let steps = (0..length).flat_map(|at| [(at, 'a', at + 1), (at, 'b', at + 1)]).collect();
        let automata = [automata, vec![(steps, length)]].concat();
        let is_common = |bits: u32| {
            let word = (0..length).map(|at| if bits >> at & 1 == 1 { 'a' } else { 'b' });
            let depth = word
                .clone()
                .try_fold(0u32, |n, c| n.checked_add_signed(if c == 'a' { 1 } else { -1 }));
            depth == Some(0)
                && automata.iter().all(|(transitions, accepting)| {
                    let reached = word.clone().fold(vec![0], |states, letter| {
                        let enabled =
                            transitions.iter().filter(|t| t.1 == letter && states.contains(&t.0));
                        enabled.map(|t| t.2).collect()
                    });
                    reached.contains(accepting)
                })
        };
        let finite = automata.iter().map(|(transitions, accepting)| {
            let empty = FiniteAutomaton::default().accepting(*accepting);
            transitions.iter().fold(empty, |built, t| built.transition(t.0, t.1, t.2))
        });
        let machine = Machine::of_intersection(&balanced, &finite.collect::<Vec<_>>());
        assert_eq!(printed_verdict(&machine.to_program()), Some((0..1 << length).any(is_common)));
    });
}
