//! How the providers of a simulating machine start, and how they reach its target.
//!
//! A `forbid` needs a provider for each of its places. No other provider depends on those, so they
//! come last, and in the order written. That spares a solver from refuting every other order.
//!
//! Invariant: a provider starts with cleared pointers, no stores of its own and fresh locals. Only
//! the ranks, the messages supplied and the places reached carry over from those before it.

use indexmap::{IndexMap, IndexSet};
use itertools::Itertools;

use super::{Builder, Purpose};
use crate::budget::Stop;
use crate::machine::expressions::{all, any};
use crate::machine::{Action, Register};
use crate::program::{CellId, Expr, Location, Place, StateId};

/// One place of a `forbid`, in its position there.
pub(super) struct Stage<'a> {
    place: &'a Place,
    number: usize,
    /// The register that is set once the places before it have been reached, unless it is the first.
    previous: Option<Register>,
    /// The register that it sets, unless it is the last and leads to the target.
    reached: Option<Register>,
}

impl Builder<'_> {
    /// The stages of all targets. Targets that begin with the same places share those stages.
    pub(super) fn declare_stages<'p>(&mut self, places: &IndexSet<&'p Place>) -> Vec<Stage<'p>> {
        let mut stages = IndexMap::new();
        for numbers in self.simulation.targets.clone() {
            // One provider will do for a place that is named twice, since it can be cloned.
            let numbers = numbers.into_iter().unique().collect_vec();
            let mut previous = None;
            for &number in &numbers {
                let (place, is_last) = (places[number], Some(&number) == numbers.last());
                let stage = stages.entry((previous, number, is_last)).or_insert_with(|| {
                    let process = &self.program.processes[place.process].name;
                    let name = format!("reached({process}@{})", place.label);
                    let reached = (!is_last).then(|| self.machine().add_register(name, 1));
                    Stage { place, number, previous, reached }
                });
                previous = stage.reached;
            }
        }
        stages.into_values().collect()
    }

    /// Adds the initializers and the role choice, in which a provider picks its process. Returns the
    /// state to go to after a provider that ends at a place, if another one can follow.
    pub(super) fn add_handover(&mut self, stages: &[Stage]) -> Result<Option<StateId>, Stop> {
        if let [only] = &self.program.processes[..]
            && self.simulation.providers() == 1
        {
            self.machine().start = self.simulation.first_state[0] + only.start;
            return Ok(None);
        }
        let (role_choice, after_place) = self.rules.add_initializers(self);
        self.simulation.role_choice = Some(role_choice);
        self.purpose = Purpose::Handover;
        let first_places = stages.iter().filter(|stage| stage.previous.is_none());
        let has_begun = any(first_places.filter_map(|stage| stage.reached).map(Expr::local));
        let stages = stages.iter().into_group_map_by(|stage| stage.place.process);
        for (id, process) in self.program.processes.iter().enumerate() {
            self.machine().describe(&format!("a provider starts as {}", process.name));
            // Once a place has been reached, only the process of the next place may start.
            let is_next = stages.get(&id).into_iter().flatten().filter_map(|stage| {
                let is_pending = stage.reached.map(|reached| Expr::local(reached).negated());
                Some(all([Expr::local(stage.previous?)].into_iter().chain(is_pending)))
            });
            let may_start =
                self.guard(any([has_begun.clone().negated()].into_iter().chain(is_next)));
            let (live, first) =
                (process.live_locals(self.budget)?, self.simulation.first_local[id]);
            let initialize = |local: CellId| match process.locals[local].initial {
                Some(value) => Action::Write(first + local, value),
                None => Action::Choose(Location::local(first + local)),
            };
            let actions = (Some(may_start).filter(|guard| *guard != Action::Skip).into_iter())
                .chain(live[process.start].ones().map(initialize))
                .chain(self.rules.start_provider(self, id));
            self.add_path(role_choice, actions, self.simulation.first_state[id] + process.start);
            // The role choice picks the values of `= *` locals, so the machine's start need not.
            for register in &mut self.machine().registers[first..][..process.locals.len()] {
                register.initial = Some(register.initial_range().low);
            }
        }
        Ok(Some(after_place))
    }

    /// Lets a provider that stands at the place of a stage end there.
    pub(super) fn add_targets(&mut self, stages: &[Stage], after_place: Option<StateId>) {
        self.machine().describe("the targets");
        let (start, target) = (self.machine().start, self.machine().target);
        if self.simulation.targets.iter().any(Vec::is_empty) {
            self.purpose = Purpose::Handover;
            self.add_path(start, [], target);
        }
        for &Stage { place, number, previous, reached } in stages {
            let is_due = previous.map(|previous| Action::Read(previous, 1));
            let record = reached.map(|r| [Action::CheckZero(r), Action::Write(r, 1)]);
            let actions = is_due.into_iter().chain(record.into_iter().flatten());
            let to = reached.map_or(target, |_| after_place.expect("another provider follows"));
            self.purpose = Purpose::Place { process: place.process, place: number };
            for state in &place.states {
                self.add_path(
                    self.simulation.first_state[place.process] + state,
                    actions.clone(),
                    to,
                );
            }
        }
    }
}
