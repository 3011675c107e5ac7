//! The explicit engine on the pivot semantics: a search over the order in which cells open.
//!
//! Within an epoch nothing is ever taken away, so all views and messages are found by saturation.
//! Only the choice of the next cell to open branches.
//!
//! Invariant: the program is taken as if every count were `[*]`, and has no `atomic` on shared cells.

mod lookahead;
mod saturation;
mod witness;

use std::rc::Rc;

use itertools::Itertools;
use rustc_hash::FxHashSet;

use self::saturation::{Goal, Mark, Saturation};
use super::{Answer, Fit, Procedure, Settings, Statistics, Task, instances};
use crate::budget::{Budget, Progress, Stop, report_progress};
use crate::pivot::Messages;
use crate::program::{CellId, Program};
use crate::tso::Witness;
use crate::unfolding::{Candidates, Flow, hardness};

const MOST_CELLS_TO_ORDER_BLINDLY: usize = 2;
const ORDERS_BEFORE_STALLING: u64 = 2;
/// So many mean that wide values are being listed, which seldom comes to an end.
const VIEWS_BEFORE_STALLING: usize = 100_000;

pub struct PivotSearch;

impl Procedure for PivotSearch {
    fn refusal(&self, program: &Program) -> Option<String> {
        instances::pivot_refusal(program)
    }

    fn fit(&self, program: &Program, _: &Settings) -> Fit {
        Fit::of_pivot_abstraction(program)
    }

    fn decide(&self, task: &Task, statistics: &mut Statistics) -> Result<Answer, Stop> {
        task.through_pivot(|messages| decide(messages, statistics, &task.budget))
    }
}

pub fn decide(
    messages: &Messages,
    statistics: &mut Statistics,
    budget: &Budget,
) -> Result<Answer, Stop> {
    let program = messages.program();
    // Without data far more orders lead to the same epoch, and the data is often beside the point.
    if program.has_data() && messages.ordered.len() > MOST_CELLS_TO_ORDER_BLINDLY {
        let without_data = program.clone().without_data();
        if let Answer::Safe(proof) =
            decide(&Messages::new(&without_data, budget)?, statistics, budget)?
        {
            return Ok(Answer::safe(proof.argument + ", whatever the data allows"));
        }
    }
    let flow = Flow::new(program, budget)?;
    let mut next_try = Some(Candidates::new(program.shared.len(), flow.as_ref()));
    while let Some(candidates) = next_try.map(Rc::new) {
        if let Some(witness) = search(messages, &candidates, statistics, budget)? {
            return Ok(witness.into());
        }
        next_try = candidates.for_proof()?;
    }
    Ok(Answer::safe("no order of first updates leads to a violation"))
}

/// Searches from each initial memory.
fn search(
    messages: &Messages,
    candidates: &Rc<Candidates>,
    statistics: &mut Statistics,
    budget: &Budget,
) -> Result<Option<Witness>, Stop> {
    let program = messages.program();
    let mut saturation = Saturation::new(program, messages, candidates, budget)?;
    let initial_values =
        program.shared.iter().enumerate().map(|(id, cell)| match messages.is_initial_read(id) {
            true => candidates.initial((None, id), cell).collect(),
            false => vec![cell.initial_range().first()],
        });
    for memory in initial_values.multi_cartesian_product() {
        budget.check()?;
        saturation.memory = memory;
        let found = search_orders(&mut saturation, budget);
        statistics.states = Some(saturation.views.len() as u64);
        if let Some(culprits) = found? {
            return saturation.witness(&culprits).map(Some);
        }
    }
    Ok(None)
}

impl Saturation<'_> {
    /// Says what makes the search large, each time that it has doubled.
    fn note_hardness(&mut self) {
        if self.views.len() >= self.next_note {
            self.next_note *= 2;
            if self.views.len() >= VIEWS_BEFORE_STALLING {
                report_progress(Progress::Stalled);
            }
            let supplied = self.achieved.keys().filter_map(|goal| match goal {
                Goal::Supply(message) => Some(message.cell),
                _ => None,
            });
            let counts = supplied.counts().into_iter().sorted_unstable();
            let shared = counts.map(|(cell, values)| (&self.program.shared[cell], values));
            let hardest = hardness(self.roles.iter().map(|role| &role.unfolding), shared);
            self.budget.record_coverage("hardest", hardest);
        }
    }
}

/// A depth-first search. On success the saturation is left in the epoch of the violation.
fn search_orders(saturation: &mut Saturation, budget: &Budget) -> Result<Option<Vec<Goal>>, Stop> {
    let (empty, mut epochs) = (saturation.mark(), 0u64);
    let mut visited = FxHashSet::default();
    let mut branches: Vec<(Mark, Vec<CellId>)> = vec![];
    let mut violation = saturation.first_epoch()?;
    while violation.is_none() {
        epochs += 1;
        if epochs.is_power_of_two() {
            budget.record_coverage(
                "pivot search",
                format!("no violation in {} views, up to epoch {epochs}", saturation.views.len()),
            );
        }
        // One order has an epoch per cell. Many more mean that orders are being enumerated, of which
        // there are factorially many.
        if epochs == ORDERS_BEFORE_STALLING * (1 + saturation.messages.ordered.len() as u64) {
            report_progress(Progress::Stalled);
        }
        budget.make_room(&mut visited)?;
        let candidates = saturation.awaited_cells();
        if !candidates.is_empty()
            && visited.insert(saturation.fingerprint())
            && saturation.may_still_violate()?
        {
            branches.push((saturation.mark(), candidates));
        }
        while branches.pop_if(|branch| branch.1.is_empty()).is_some() {}
        let Some((mark, candidates)) = branches.last_mut() else {
            saturation.rewind(&empty);
            break;
        };
        saturation.rewind(mark);
        violation = saturation.open(candidates.pop().expect("empty branches are gone"))?;
    }
    Ok(violation)
}
