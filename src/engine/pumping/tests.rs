//! Models whose shortest violation is hundreds of rounds or threads away.

use super::narrowing::{Narrowing, units};
use super::*;
use crate::engine::symbolic::Formulas;
use crate::engine::task::Analyses;
use crate::testing;

fn pump(program: &Program) -> (Result<Answer, Stop>, String) {
    let (analyses, formulas) = (&Analyses::default(), &Formulas::default());
    let (settings, budget) = (Settings::default(), Budget::default());
    let task = Task { program, settings, budget, analyses, formulas };
    (Pumping.decide(&task, &mut Statistics::default()), task.budget.coverage().concat())
}

fn ticket_lock(word: &str, count: &str) -> Program {
    let text = include_str!("../../../tests/wrap_around/ticket_byte.tso");
    testing::program(&text.replace("u8", word).replace("[*]", count))
}

#[test]
fn every_bundled_bug_is_found_and_replays() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/wrap_around");
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect_vec();
    assert!(paths.len() >= 10);
    for path in paths {
        let program = testing::program(&std::fs::read_to_string(&path).unwrap());
        assert_eq!(Pumping.fit(&program, &Settings::default()), Fit::Partial, "{path:?}");
        let (Ok(Answer::Unsafe(run)), _) = pump(&program) else { panic!("{path:?}") };
        assert!(run.steps.len() > 100, "{path:?}");
        tso::replay(&run.instance(&program), run).unwrap();
    }
}

#[test]
fn a_ticket_lock_fails_with_one_thread_more_than_its_word_has_values() {
    for (word, count, threads) in [("i8", "[*]", 257), ("u8", "[257]", 257), ("u16", "[*]", 65_537)]
    {
        let program = ticket_lock(word, count);
        let (Ok(Answer::Unsafe(run)), _) = pump(&program) else { panic!("{word} {count}") };
        assert_eq!(
            tso::tidy(&program, tso::replay(&program, run).unwrap()).unwrap().run.threads.len(),
            threads
        );
    }
}

#[test]
fn a_tag_at_the_top_of_a_wide_word_takes_only_its_own_rounds() {
    let text = include_str!("../../../tests/wrap_around/aba_tag.tso").replace("u16", "u64");
    let text = text.replace("65280) + 256", "(255 << 56)) + (1 << 56)");
    let program = testing::program(&text.replace(">> 8", ">> 56").replace("<< 8", "<< 56"));
    let (Ok(Answer::Unsafe(run)), _) = pump(&program) else { panic!() };
    assert!((256..2_000).contains(&run.steps.len()), "{}", run.steps.len());
}

#[test]
fn a_run_too_long_to_replay_is_described() {
    let (answer, found) = pump(&ticket_lock("u32", "[*]"));
    assert!(Pumping.speaks_for_all(&answer.unwrap_err()));
    assert!(found.contains("4294967292 more threads to run line 7"), "{found}");
}

#[test]
fn a_bug_that_only_the_narrow_model_has_is_not_reported() {
    for program in [ticket_lock("u8", "[256]"), ticket_lock("u32", "[300]")] {
        let (answer, found) = pump(&program);
        assert!(!Pumping.speaks_for_all(&answer.unwrap_err()) && found.is_empty(), "{found}");
    }
}

#[test]
fn narrowing_cuts_the_same_bits_out_of_words_masks_and_shifts() {
    let model = |word: &str, mask: u32, bits: u32| {
        let body = format!("x := ((x & {mask}) + 1) << {bits}; assert x != 1;");
        testing::program(&format!("process p[1] {{ local x: {word}; loop {{ {body} }} }}"))
    };
    let (wide, narrow) = (model("u16", 32767, 15), model("u8", 127, 7));
    assert_eq!(units(&wide), [1 << 14]);
    let narrowed = Narrowing { unit: 1 << 14, narrow_unit: 1 << 6 }.apply(&wide);
    let [narrowed, narrow] = [&narrowed.processes[0], &narrow.processes[0]];
    assert_eq!(narrowed.locals, narrow.locals);
    assert_eq!(narrowed.edges[0].instruction, narrow.edges[0].instruction);
}
