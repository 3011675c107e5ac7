//! IC3 against the explicit engine and plain TSO, and its parts against their definitions.

use itertools::{Itertools, iproduct};
use proptest::prelude::*;
use proptest::sample::select;

use super::definitions::Definitions;
use super::problem::Problem;
use crate::budget::{Budget, Stop};
use crate::encode::Encoding;
use crate::engine::tests::{
    PIVOT_ENCODINGS, assert_plain_tso_agrees, exact_verdict, symbolic, verdict,
};
use crate::engine::{Engine, Settings};
use crate::formula::{Aig, Lit, Representation, System};
use crate::program::Range;
use crate::solver::{Backend, Solver};
use crate::testing::{Shape, Uses, for_all, mostly_decided, program, programs};
use crate::tso::reference::{self, Bounds, Finding};

const FUEL: u64 = 6_000;

/// With a certificate, the system that is proved is another one.
fn ic3(encodings: &'static [Encoding]) -> impl Strategy<Value = Settings> {
    (symbolic(&[Engine::Ic3], encodings), any::<bool>())
        .prop_map(|(settings, wants_certificate)| Settings { wants_certificate, ..settings })
}

#[test]
fn agrees_with_explicit_search_and_plain_tso() {
    let uses = select(&[None, None, None, Some(Uses::COUNTER), Some(Uses::STACK)][..]);
    let samples = uses.prop_flat_map(|uses| programs(Shape { uses, ..Shape::PIVOT }));
    mostly_decided(120, (samples, ic3(PIVOT_ENCODINGS)), |(sample, settings)| {
        let program = sample.program();
        let is_unsafe = verdict(&program, settings, FUEL)?;
        assert_eq!(is_unsafe, exact_verdict(&program));
        assert_plain_tso_agrees(&program, is_unsafe);
        Some(())
    });
}

#[test]
fn decides_the_register_machine_with_every_backend() {
    let backends = Backend::all().filter(|backend| backend.values.theory().is_none());
    for (Backend { solver, values }, stored) in iproduct!(backends, [1, 2]) {
        let program = program(&format!(
            "shared x: 0..2; process w[*] {{ x := {stored}; }} process r[*] {{ assert x < 2; }}"
        ));
        let (solver, values, encoding) = (Some(solver), Some(values), Some(Encoding::Paper));
        let settings = Settings { solver, values, encoding, ..Settings::of(Engine::Ic3) };
        assert_eq!(verdict(&program, settings, u64::MAX), Some(stored == 2), "{settings:?}");
    }
}

#[test]
fn agrees_on_fixed_thread_counts() {
    mostly_decided(
        80,
        (programs(Shape::FIXED), ic3(&[Encoding::Interleaved])),
        |(sample, settings)| {
            let program = sample.program();
            let is_unsafe = verdict(&program, settings, FUEL)?;
            assert_eq!(is_unsafe, exact_verdict(&program));
            let contradiction = if is_unsafe { Finding::Exhausted } else { Finding::Violation };
            assert_ne!(reference::search(&program, Bounds::default()), contradiction);
            Some(())
        },
    );
}

#[test]
fn a_limit_on_frames_proves_nothing() {
    let program =
        program("process p[*] { local i: 0..30; while i < 30 { i := i + 1; } bad: } forbid p@bad;");
    let settings = Settings::of(Engine::Ic3);
    assert_eq!(verdict(&program, Settings { depth: Some(2), ..settings }, u64::MAX), None);
    assert_eq!(verdict(&program, settings, u64::MAX), Some(true));
}

#[test]
fn the_recheck_rejects_each_kind_of_wrong_invariant() {
    // The value 1 leads to the bad value 2, and 0 stays.
    let mut system = System::default();
    let t = system.terms.clone();
    let x = system.state("x".into(), Some(Range::new(0, 2)), Some(0));
    system.set_next(x, t.ite(t.is(x, 0), x, t.int(2)));
    system.bad = t.is(x, 2);
    let budget = Budget::default();
    let problem =
        Problem::new(&system, &[], (Solver::Varisat, Representation::OneHot), &budget).unwrap();
    let recheck = |excluded: &[usize]| {
        let cubes = excluded
            .iter()
            .map(|&value| std::slice::from_ref(&problem.circuit.latches[value].current));
        problem.recheck(&cubes.collect_vec())
    };
    assert_eq!(recheck(&[1, 2]), Ok(()));
    for (excluded, fault) in [(&[0, 1, 2][..], "initial"), (&[2], "inductive"), (&[1], "bad")] {
        assert!(
            matches!(recheck(excluded), Err(Stop::SelfCheckFailed(reason)) if reason.contains(fault))
        );
    }
}

#[test]
fn compact_clauses_define_the_same_gates() {
    const FREE: usize = 4;
    let operand = || (any::<prop::sample::Index>(), any::<bool>());
    for_all(200, prop::collection::vec((operand(), operand(), 0..5), 1..40), |gates| {
        let mut aig = Aig::default();
        let mut lits = (0..FREE).map(|_| aig.free()).collect_vec();
        let mut roots = vec![];
        for (a, b, chance) in gates {
            let [a, b] = [a, b].map(|(index, negate)| index.get(&lits).negated_if(negate));
            lits.push(aig.and(a, b));
            roots.extend(lits.last().copied().filter(|_| chance == 0));
        }
        roots.extend(lits.last());
        let definitions = Definitions::new(&aig, &roots, &Budget::default()).unwrap();
        let is_known =
            |lit: &Lit| (1..=FREE).contains(&lit.node()) || definitions.of(*lit).is_some();
        assert!(roots.iter().all(is_known));
        for setting in 0..1 << FREE {
            let mut values = vec![];
            aig.evaluate(&mut values, |node| setting >> (node - 1) & 1 == 1);
            let holds = |lit: &Lit| values[lit.node()] != lit.is_negated();
            for (node, negate) in iproduct!(0..aig.node_count(), [false, true]) {
                let lit = Lit::of_node(node).negated_if(negate);
                let Some(clauses) = definitions.of(lit) else { continue };
                assert!(clauses.iter().flatten().all(is_known));
                assert_eq!(holds(&lit), clauses.iter().all(|clause| clause.iter().any(holds)));
            }
        }
    });
}
