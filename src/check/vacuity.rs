//! Looks for signs that `safe` holds for the wrong reason.
//!
//! Invariant: each warning is a proved fact about the model. The work is limited, so on a large
//! model some may be missed.

use std::time::Duration;

use indexmap::IndexMap;
use itertools::Itertools;

use crate::budget::{Budget, Stop};
use crate::engine::{self, Decision, Engine, Settings};
use crate::model::Model;
use crate::program::{Expr, Instruction, Place, Program, Target};
use crate::tso::Violation;

/// The work for each kind of warning after a quick proof. A slow one earns a share of its time.
const FUEL: u64 = 50_000;
const SLOW_PROOF: Duration = Duration::from_millis(100);

pub fn warnings(model: &Model, proof_time: Duration, budget: &Budget) -> Vec<String> {
    let share = || {
        if proof_time < SLOW_PROOF {
            budget.with_fuel(FUEL)
        } else {
            budget.with_time(proof_time / 4)
        }
    };
    let program = Program { targets: vec![], ..model.raw_program() };
    let mut warnings = vec![];
    let limited = share();
    for (place, warning) in places_to_reach(&program, &model.parsed.program.targets) {
        let targets = vec![Target { places: vec![place], memory: None, line: 0 }];
        match decide(&Program { targets, ..program.clone() }.contracted(), &limited) {
            Ok(Decision::Safe(_)) => warnings.push(warning),
            Ok(_) => {}
            Err(_) => break,
        }
    }
    if !program.check_ranges {
        warnings.extend(blocking_fault(
            &Program { check_ranges: true, ..program }.contracted(),
            &share(),
        ));
    }
    warnings
}

fn decide(program: &Program, budget: &Budget) -> Result<Decision, Stop> {
    let decision = engine::decide(program, &Settings::of(Engine::Explicit), budget).decision;
    decision.inspect_err(|stop| log::info!("the search for warnings ends early: {stop}"))
}

/// The places of joint targets and the assertions, each with the warning if nobody gets there.
fn places_to_reach(program: &Program, targets: &[Target]) -> IndexMap<Place, String> {
    let mut places = IndexMap::new();
    for target in targets.iter().filter(|target| target.places.len() > 1) {
        for place in &target.places {
            let (process, label, line) =
                (&program.processes[place.process].name, &place.label, target.line);
            let warning = || {
                format!(
                    "no thread ever reaches {process}@{label}, so the `forbid` on line {line} holds trivially"
                )
            };
            places.entry(place.clone()).or_insert_with(warning);
        }
    }
    for (id, process) in program.processes.iter().enumerate() {
        // `assert false` is meant to be out of reach.
        let assertions = process.edges.iter().filter(|edge| matches!(&edge.instruction, Instruction::Assert(condition) if *condition != Expr::Const(0)));
        let copies = assertions
            .map(|edge| ((edge.origin.line, &edge.origin.text), edge.from))
            .into_group_map();
        for ((line, text), states) in copies.into_iter().sorted() {
            let warning =
                format!("no thread ever reaches `{text}` on line {line}, so it is never tested");
            places.insert(Place { process: id, label: text.to_string(), states }, warning);
        }
    }
    places
}

fn blocking_fault(program: &Program, budget: &Budget) -> Option<String> {
    let Decision::Unsafe(trace) = decide(program, budget).ok()? else { return None };
    let Violation::Failure { thread, failure } = trace.violation else { return None };
    let origin = trace.last_origin(program, thread)?;
    Some(format!(
        "a thread can block on line {}, where {failure}; `--check-ranges` shows the run",
        origin.line
    ))
}
