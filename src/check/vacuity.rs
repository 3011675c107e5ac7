//! Looks for signs that `safe` holds for the wrong reason.
//!
//! Invariant: each warning is a proved fact about the model. The work is limited, so on a large
//! model some may be missed.

use std::time::Duration;

use indexmap::IndexMap;
use itertools::Itertools;

use crate::budget::Budget;
use crate::engine::{self, Answer, Engine, Settings};
use crate::model::Model;
use crate::program::{Expr, Instruction, Place, Program, Target};
use crate::tso::{Trace, Violation};

/// The work for each kind of warning. A slow proof earns more: a share of its time.
const FUEL: u64 = 150_000;

/// The budgets that are left for one kind of warning, the last one first. Work comes before time,
/// so that a small model gets the same warnings however busy the machine is.
struct Allowance(Vec<Budget>);

impl Allowance {
    fn decide(&mut self, program: &Program) -> Option<Answer<Trace>> {
        loop {
            let budget = self.0.last()?;
            match engine::decide(program, &Settings::of(Engine::Explicit), budget).answer {
                Ok(answer) => return Some(answer),
                Err(stop) => log::info!("a search for warnings ends early: {stop}"),
            }
            self.0.pop();
        }
    }
}

pub fn warnings(model: &Model, proof_time: Duration, budget: &Budget) -> Vec<String> {
    let share = || Allowance(vec![budget.with_time(proof_time / 4), budget.with_fuel(FUEL)]);
    let program = Program { targets: vec![], ..model.raw_program() };
    let mut warnings = vec![];
    let mut allowance = share();
    for (place, warning) in places_to_reach(&program, &model.parsed.program.targets) {
        let targets = vec![Target { places: vec![place], memory: None, at_rest: false, line: 0 }];
        match allowance.decide(&Program { targets, ..program.clone() }.contracted()) {
            Some(Answer::Safe(_)) => warnings.push(warning),
            Some(_) => {}
            None => break,
        }
    }
    let mut stated = model.parsed.program.targets.iter().filter(|target| !target.is_hang_check());
    if let Some(&Target { line, .. }) = stated.find(|target| target.at_rest) {
        let targets = vec![Target { places: vec![], memory: None, at_rest: true, line }];
        let at_rest = Program { targets, ..program.clone() }.contracted();
        if let Some(Answer::Safe(_)) = share().decide(&at_rest) {
            warnings.push(format!(
                "no run ever comes to rest, so the `forbid` on line {line} holds trivially"
            ));
        }
    }
    if !program.check_ranges {
        warnings.extend(blocking_fault(
            &Program { check_ranges: true, ..program }.contracted(),
            share(),
        ));
    }
    warnings
}

/// The places of joint targets, of those at rest and of assertions, each with the warning if nobody gets there.
fn places_to_reach(program: &Program, targets: &[Target]) -> IndexMap<Place, String> {
    let mut places = IndexMap::new();
    for target in targets
        .iter()
        .filter(|target| target.places.len() > 1 || (target.at_rest && !target.is_hang_check()))
    {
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

fn blocking_fault(program: &Program, mut allowance: Allowance) -> Option<String> {
    let Answer::Unsafe(trace) = allowance.decide(program)? else { return None };
    let Violation::Failure { thread, failure } = trace.violation else { return None };
    let origin = trace.last_origin(program, thread)?;
    Some(format!(
        "a thread can block on line {}, where {failure}; `--check-ranges` shows the run",
        origin.line
    ))
}
