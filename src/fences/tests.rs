//! Repairs against brute force over all sets of sites.

use std::cell::Cell;

use itertools::Itertools;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::engine::Engine;
use crate::testing::for_all;
use crate::tso::reference::{self, Bounds};

fn repaired(text: &str) -> (Model, Repair) {
    let model = Model::parse(text, Format::Tso).unwrap();
    let options = Options { engine: Engine::Explicit, warnings: false, ..Options::default() };
    let mut repair = repair(&model, &options, &Budget::default()).unwrap();
    let text = repair.checked_text(&options, &Budget::default()).unwrap();
    assert_eq!(text.is_some(), repair.verdict() == Verdict::Safe);
    (model, repair)
}

fn places(repair: &Repair) -> Vec<String> {
    repair.fences.iter().map(|fence| format!("{} {}", fence.side, fence.statement)).collect()
}

/// Two processes that raise their own flags and look at the other's, so most need fences.
fn handshakes() -> impl Strategy<Value = String> {
    const STORES: &[&str] = &[
        "own := 1;",
        "own := 1; z := 1;",
        "either { own := 1; } or { own := 2; }",
        "raise();",
        "either { raise(); } or { own := 2; goto goal; }",
        "own := 1; await own == 1;",
        "while own == 0 { own := 1; }",
    ];
    const BETWEEN: &[&str] =
        &["", "", "", "z := 0;", "await z == 0;", "if z { fence; }", "atomic { z := 1; }"];
    const LOADS: &[&str] = &[
        "await other == 0;",
        "either { await other == 0; } or { await other + 1 == 1; }",
        "while other != 0 { own := 0; own := 1; }",
        "if other != 0 { own := 0; raise(); await other == 0; }",
    ];
    let process = (select(&["1", "1", "*"][..]), select(STORES), select(BETWEEN), select(LOADS));
    vec(process, 2).prop_map(|processes| {
        let processes = processes.iter().enumerate().map(|(id, (count, store, between, load))| {
            let raise = if store.contains("raise") || load.contains("raise") {
                "procedure raise() { own := 1; }"
            } else {
                ""
            };
            format!("process p{id}[{count}] {{ {raise} {store} {between} {load} goal: }}\n")
                .replace("own", ["x", "y"][id])
                .replace("other", ["y", "x"][id])
        });
        format!("shared x, y, z: 0..2;\n{}forbid p0@goal, p1@goal;", processes.format(""))
    })
}

#[test]
fn a_repair_is_safe_and_no_smaller_set_of_sites_is() {
    let (repairs, hopeless) = (Cell::new(0), Cell::new(0));
    for_all(30, handshakes(), |text| {
        let (model, repair) = repaired(&text);
        let all = (0..model.parsed.fence_sites.len()).collect_vec();
        let fenced = |sites: &[Site]| with_fences(&model.parsed.program, sites).contracted();
        let is_unsafe = |sites: &[Site]| {
            let settings = Settings::of(Engine::Explicit);
            let decision = engine::decide(&fenced(sites), &settings, &Budget::default()).answer;
            !matches!(decision.unwrap(), Answer::Safe(_))
        };
        if repair.verdict() != Verdict::Safe {
            hopeless.set(hopeless.get() + 1);
            return assert!(is_unsafe(&all));
        }
        let sites = repair.fences.iter().map(|fence| fence.site).collect_vec();
        let plainly = reference::search(&fenced(&sites), Bounds::default());
        assert_ne!(plainly, reference::Finding::Violation);
        if let Some(fewer) = sites.len().checked_sub(1) {
            repairs.set(repairs.get() + 1);
            for subset in all.into_iter().combinations(fewer) {
                assert!(is_unsafe(&subset), "{subset:?} is smaller than {sites:?}");
            }
        }
    });
    assert!(repairs.get() >= 10 && hopeless.get() > 0, "{repairs:?} {hopeless:?}");
}

/// A model in which `body` must put a fence between its stores to `x` and its load of `y`.
fn against_a_fenced_partner(body: &str) -> String {
    format!(
        "shared x, y: 0..2;
         process p[*] {{ {body} goal: }}
         process q[*] {{ y := 1; fence; await x == 0; goal: }}
         forbid p@goal, q@goal;"
    )
}

#[test]
fn fences_stand_after_stores_and_outside_loops_where_that_takes_no_more() {
    for (body, expected) in [
        ("local r: bool; x := 1; r := 1; skip; await y == 0;", "after x := 1"),
        ("either { x := 1; } or { x := 2; } await y == 0;", "before await y == 0"),
        ("local r: 0..2; while r < 2 { r := r + 1; x := r; } await y == 0;", "before await y == 0"),
        (
            "procedure f() { x := 1; } either { f(); await y == 0; } or { f(); await !y; }",
            "after x := 1",
        ),
        ("procedure f() { either { f(); } or { x := 1; } } f(); await y == 0;", "after x := 1"),
    ] {
        assert_eq!(places(&repaired(&against_a_fenced_partner(body)).1), [expected], "{body}");
    }
}

#[test]
fn an_automaton_gets_its_fence_after_an_edge() {
    let text = against_a_fenced_partner("start a; a -> b: x := 1; b -> goal: await y == 0;");
    assert_eq!(places(&repaired(&text.replacen("goal: }", "}", 1)).1), ["after x := 1"]);
}

#[test]
fn a_run_too_long_to_list_is_ruled_out_by_its_outline() {
    let model = against_a_fenced_partner(
        "procedure f(n: 0..21) { if n > 0 { f(n - 1); f(n - 1); } } x := 1; f(21); await y == 0;",
    );
    let (model, repair) = repaired(&model);
    let report = crate::check(&model, &Options { engine: Engine::Explicit, ..Options::default() });
    assert!(matches!(report.unwrap().answer, Ok(Answer::UnsafeInOutline(_))));
    assert_eq!(places(&repair), ["after x := 1"]);
}
