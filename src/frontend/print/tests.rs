//! A printed program is read back with the same verdict.

use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::engine::{Answer, Engine, Settings, decide};
use crate::program::Expr;
use crate::testing::{Shape, Uses, for_all, program, programs};

fn verdict(program: &Program) -> Option<bool> {
    let budget = Budget::default().with_fuel(100_000);
    let decision = decide(program, &Settings::of(Engine::Explicit), &budget).answer;
    decision.ok().map(|decision| !matches!(decision, Answer::Safe(_)))
}

fn reread(original: &Program) -> Program {
    let text = print(original, "a\nheader", &Budget::default()).unwrap();
    Program { check_ranges: original.check_ranges, ..program(&text) }
}

#[test]
fn instructions_and_data_types_come_back_as_they_were() {
    let samples = select(&Uses::ALL[..])
        .prop_flat_map(|uses| programs(Shape { uses: Some(uses), ..Shape::MIXED }));
    for_all(100, samples, |sample| {
        let original = sample.program();
        let copy = reread(&original);
        assert_eq!(copy.shared, original.shared);
        for (copy, original) in copy.processes.iter().zip_eq(&original.processes) {
            let steps = |process: &Process| {
                let all = process.edges.iter().map(|edge| edge.instruction.clone());
                all.filter(|instruction| *instruction != Instruction::Skip).collect_vec()
            };
            assert_eq!(steps(copy), steps(original));
            assert_eq!((&copy.data, &copy.locals), (&original.data, &original.locals));
        }
    });
}

#[test]
fn pointers_and_clashing_names_keep_the_verdict() {
    for_all(100, (programs(Shape::FIXED), any::<bool>()), |(sample, check_ranges)| {
        let mut original = Program { check_ranges, ..sample.program() };
        original.shared.iter_mut().for_each(|cell| cell.name = "self".into());
        for process in &mut original.processes {
            (process.name, process.locals[0].name) = ("9 lives".into(), "self_".into());
        }
        assert_eq!(verdict(&reread(&original)), verdict(&original));
    });
}

#[test]
fn a_label_in_a_procedure_stands_for_every_copy() {
    for (second, is_unsafe) in [(0, false), (1, true)] {
        let original = program(&format!(
            "process p[*] {{ procedure f(n: bool) {{ if n {{ bad: }} }} f(0); f({second}); f(0); }}
             forbid p@bad;"
        ));
        assert_eq!(verdict(&reread(&original)), Some(is_unsafe));
    }
}

#[test]
fn a_condition_on_final_memory_is_refused() {
    let mut original = program("shared x: bool; process p[1] { x := 1; end: } forbid p@end;");
    original.targets[0].memory = Some(Expr::shared(0));
    let reason = print(&original, "", &Budget::default()).unwrap_err().to_string();
    assert!(reason.contains("final memory"), "{reason}");
}

#[test]
fn words_and_threads_come_back_as_they_were() {
    let printed = std::cell::Cell::new(0);
    for_all(100, crate::testing::algorithms(&["*", "2"]), |sample| {
        let original = sample.program();
        if original.is_parametric() && sample.text.contains("for t in p") {
            let reason = print(&original, "", &Budget::default()).unwrap_err().to_string();
            return assert!(reason.contains("`for` loop"), "{reason}");
        }
        let [original, copy] = [&original, &reread(&original)].map(|program| {
            let instructions =
                program.processes[0].edges.iter().map(|edge| edge.instruction.clone());
            let cells = program.cells().map(|cell| (cell.range, cell.initial, cell.per_thread));
            (
                instructions.filter(|step| *step != Instruction::Skip).collect_vec(),
                cells.collect_vec(),
            )
        });
        assert_eq!(copy, original);
        printed.update(|count| count + 1);
    });
    assert!(printed.get() >= 50);
}
