//! Repairing a model with as few fences as possible, by hitting sets over counterexamples.
//!
//! Each counterexample names the sites where a fence would rule it out. Every repair has a fence at
//! one of them, so a smallest set that meets all such lists, once it is proved safe, is a smallest
//! repair.
//!
//! Invariant: a model counts as repaired only if an engine proved the whole of it safe.

mod hitting_set;
mod placement;
mod report;
#[cfg(test)]
mod tests;
mod windows;

use std::time::{Duration, Instant};

use itertools::Itertools;

use self::placement::Fence;
use self::windows::{Fenced, with_fences};
use crate::budget::{Budget, Stop};
use crate::check::{Options, Report, Verdict, check_within, explain};
use crate::engine::{self, Answer, Settings};
use crate::error::Error;
use crate::frontend::{self, Format};
use crate::model::{MemoryModel, Model};
use crate::program::Program;

/// An index into [`frontend::Parsed::fence_sites`].
type Site = usize;

/// The result of a search for fences. It displays as the command line prints it.
pub struct Repair {
    model: Model,
    finding: Finding,
    /// In the order of the source. No repair has fewer.
    fences: Vec<Fence>,
    time: Duration,
}

enum Finding {
    /// The model as it stands is safe, or was not decided.
    NoViolation(Report),
    /// The report is that of the model under SC.
    Beyond(Report),
    /// The argument of the proof.
    Repaired(String),
    /// Why the fences were not proved to be enough.
    Undecided(String),
}

/// Looks for a smallest set of fences that makes `model` safe under TSO.
pub fn repair(model: &Model, options: &Options, budget: &Budget) -> Result<Repair, Error> {
    let started = Instant::now();
    let (mut sites, unfenced) = (vec![], check_within(model, options, budget)?);
    // The check may have had to read a C program again.
    let model = &unfenced.model.clone();
    let finding = find(model, unfenced, options, &mut sites, budget)?;
    let fences = placement::describe(model, &sites);
    Ok(Repair { model: model.clone(), finding, fences, time: started.elapsed() })
}

fn find(
    model: &Model,
    unfenced: Report,
    options: &Options,
    sites: &mut Vec<Site>,
    budget: &Budget,
) -> Result<Finding, Error> {
    if unfenced.verdict() != Verdict::Unsafe {
        return Ok(Finding::NoViolation(unfenced));
    }
    budget.record_coverage("fences", "the model is unsafe as it stands".into());
    let mut under_sc = model.clone();
    under_sc.options.memory_model = MemoryModel::Sc;
    let under_sc =
        check_within(&under_sc, &Options { warnings: false, ..options.clone() }, budget)?;
    if under_sc.verdict() == Verdict::Unsafe {
        return Ok(Finding::Beyond(under_sc));
    }
    let costs = placement::costs(&model.parsed);
    let proof = search(&model.parsed.program, &costs, &options.settings(), sites, budget);
    match proof {
        Err(Stop::SelfCheckFailed(fault)) => {
            Err(Error::self_check(format!("{}: {fault}", model.name)))
        }
        Err(stop) => Ok(Finding::Undecided(explain(&stop, budget))),
        Ok(argument) => Ok(Finding::Repaired(argument)),
    }
}

/// Returns why `program` is safe with fences at `sites`, which is the last set that was tried.
fn search(
    program: &Program,
    costs: &[u64],
    settings: &Settings,
    sites: &mut Vec<Site>,
    budget: &Budget,
) -> Result<String, Stop> {
    let mut demands = vec![];
    loop {
        let fenced = Fenced::new(program, sites);
        let demand = match engine::decide(&fenced.contracted, settings, budget).answer? {
            Answer::Safe(proof) => return Ok(proof.argument),
            Answer::Unsafe(trace) => fenced.sites_against(&trace, budget)?,
            Answer::UnsafeInOutline(run) => fenced.sites_against_outline(&run, budget)?,
        };
        if demand.is_empty() {
            return Err(Stop::GaveUp("a run was found that no fence rules out".into()));
        }
        demands.push(demand);
        *sites = hitting_set::smallest(&demands, costs, budget)?;
        budget.record_coverage("fences", format!("no repair has fewer than {}", sites.len()));
    }
}

impl Repair {
    /// The verdict on the model with its fences.
    pub fn verdict(&self) -> Verdict {
        match &self.finding {
            Finding::NoViolation(report) | Finding::Beyond(report) => report.verdict(),
            Finding::Repaired(_) => Verdict::Safe,
            Finding::Undecided(_) => Verdict::Unknown,
        }
    }

    /// The model with its fences as `.tso` text, read back and proved safe again. `None` if there
    /// is no repair, or if that proof did not end, which makes the verdict `unknown`.
    pub fn checked_text(
        &mut self,
        options: &Options,
        budget: &Budget,
    ) -> Result<Option<String>, Error> {
        if self.verdict() != Verdict::Safe {
            return Ok(None);
        }
        let started = Instant::now();
        let model = &self.model;
        let text = match self.text(budget) {
            Ok(text) => text,
            Err(Stop::GaveUp(reason)) => {
                let advice = "leave out `-o` to get the lines of the fences";
                return Err(Error::input(format!("{}: {reason}; {advice}", model.name)));
            }
            Err(stop) => return Ok(self.withdraw(&stop.to_string())),
        };
        if text == *model.text {
            return Ok(Some(text));
        }
        let fault =
            |fault: &str| Error::self_check(format!("the repair of {} {fault}", model.name));
        let repaired = (model.options.parse(&model.name, &text, Format::Tso))
            .map_err(|error| fault(&format!("cannot be read back:\n{error}")))?;
        let report =
            check_within(&repaired, &Options { warnings: false, ..options.clone() }, budget)?;
        self.time += started.elapsed();
        match report.reason() {
            None if report.verdict() == Verdict::Safe => Ok(Some(text)),
            None => Err(fault("is unsafe once it is written out")),
            Some(reason) => Ok(self.withdraw(reason)),
        }
    }

    fn withdraw(&mut self, reason: &str) -> Option<String> {
        let reason = format!("the repaired text was not proved safe again: {reason}");
        self.finding = Finding::Undecided(reason);
        None
    }

    fn text(&self, budget: &Budget) -> Result<String, Stop> {
        let model = &self.model;
        let sites = self.fences.iter().map(|fence| fence.site).collect_vec();
        if model.format == Format::Tso {
            let positions = sites.iter().map(|&site| &model.parsed.fence_sites[site].position);
            return Ok(frontend::insert_fences(&model.text, positions));
        }
        let header = format!("{}, with the fewest fences that make it safe.", model.name);
        frontend::print(&with_fences(&model.parsed.program, &sites).contracted(), &header, budget)
    }
}
