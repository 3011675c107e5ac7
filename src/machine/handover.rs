//! What a simulating machine does outside its providers: the paper's rank initializer and pointer
//! initializer, the choice of a role, and the way to the target.
//!
//! Invariant: a provider starts with cleared pointers, no last writes and fresh locals. Only the
//! ranks, the progress pointer and the places reached carry over from those before it.

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexSet;
use itertools::Itertools;

use super::simulation::{Builder, Pointers, StoredValues, Variable};
use super::{Action, Operand, Purpose, Ranking};
use crate::budget::Stop;
use crate::program::{BinaryOp, CellId, Location, Place, StateId, Value};

impl Builder<'_> {
    /// Guesses the update sequence, if that is done up front. Returns the state in which the first
    /// provider begins.
    pub(super) fn rank_initializer(&mut self, stored_values: &StoredValues) -> StateId {
        let (start, last_rank) = (self.machine().start, self.simulation.messages as Value);
        self.purpose = Purpose::Rank(None);
        let Some(Pointers { progress, .. }) = self.pointers else { return self.append(start, []) };
        if self.ranking == Ranking::OnStore {
            return self.append(start, [Action::Write(progress, 1)]);
        }
        let next = self.machine().add_register("next_rank", last_rank + 1);
        let choice = self.append(start, [Action::Write(next, 1)]);
        for (&cell, values) in stored_values {
            let Variable { stored, first_message_rank, rank, .. } = self.variables[&cell];
            let ranked = self.machine().add_state();
            for value in values {
                let message = first_message_rank + (value - stored.low) as usize;
                self.add_path(
                    choice,
                    [Action::CheckZero(message), Action::Set(message, next)],
                    ranked,
                );
            }
            let done =
                self.append(ranked, [Action::Compare(BinaryOp::Ne, rank, Operand::Value(0))]);
            self.purpose = Purpose::Rank(Some(cell));
            self.add_path(ranked, [Action::CheckZero(rank), Action::Set(rank, next)], done);
            self.purpose = Purpose::Rank(None);
            self.add_path(done, [Action::Inc(next)], choice);
        }
        self.append(choice, [Action::Write(progress, 1)])
    }

    /// Returns its state after the progress pointer has moved, for providers that supply nothing.
    pub(super) fn pointer_initializer(&mut self, role_choice: StateId) -> StateId {
        self.machine().describe("the pointer initializer");
        self.purpose = Purpose::Handover;
        let (entry, mut at) = (self.machine().add_state(), None);
        if let Some(Pointers { external, highest_local, progress }) = self.pointers {
            self.add_path(self.pointer_initializer, [Action::Inc(progress)], entry);
            let per_variable =
                self.variables.values().flat_map(|v| [v.local_pointer, v.last_write]);
            let cleared = [external, highest_local].into_iter().chain(per_variable).collect_vec();
            at = Some(self.append(entry, cleared.into_iter().map(|r| Action::Write(r, 0))));
        }
        self.purpose = Purpose::Reset;
        self.add_path(at.unwrap_or(entry), [Action::Skip], role_choice);
        entry
    }

    /// A provider picks its role, and gives that role's locals their initial values.
    pub(super) fn role_choice(&mut self, from: StateId) -> Result<(), Stop> {
        self.purpose = Purpose::Handover;
        for (id, process) in self.program.processes.iter().enumerate() {
            self.machine().describe(&format!("a provider starts as {}", process.name));
            let (live, first) =
                (process.live_locals(self.budget)?, self.simulation.first_local[id]);
            let initialize = |local: CellId| match process.locals[local].initial {
                Some(value) => Action::Write(first + local, value),
                None => Action::Choose(Location::local(first + local)),
            };
            let actions = live[process.start].ones().map(initialize);
            self.add_path(from, actions, self.first_state[id] + process.start);
            for register in &mut self.machine().registers[first..][..process.locals.len()] {
                register.initial = Some(register.initial_range().low);
            }
        }
        Ok(())
    }

    /// A joint target needs a provider per place, and a register remembers each.
    pub(super) fn targets(&mut self, places: &IndexSet<&Place>, next_provider: Option<StateId>) {
        self.machine().describe("the targets");
        let (single, joint): (Vec<_>, Vec<_>) =
            self.simulation.targets.iter().cloned().partition(|places| places.len() == 1);
        let (single, target) = (BTreeSet::from_iter(single.concat()), self.machine().target);
        let recorded = self.machine().add_state();
        let mut reached = BTreeMap::new();
        for (number, Place { process, label, states }) in places.iter().copied().enumerate() {
            let (action, to) = if single.contains(&number) {
                (Action::Skip, target)
            } else {
                let name = format!("reached({}@{label})", self.program.processes[*process].name);
                reached.insert(number, self.machine().add_register(name, 1));
                (Action::Write(reached[&number], 1), recorded)
            };
            self.purpose = Purpose::Stand { process: *process, place: number };
            for state in states {
                self.add_path(self.first_state[*process] + state, [action.clone()], to);
            }
        }
        self.purpose = Purpose::Handover;
        for places in &joint {
            let reads = places.iter().map(|place| Some(Action::Read(*reached.get(place)?, 1)));
            let from = if places.is_empty() { self.machine().start } else { recorded };
            if let Some(reads) = reads.collect::<Option<Vec<_>>>() {
                self.add_path(from, reads, target);
            }
        }
        if let Some(next_provider) = next_provider.filter(|_| !reached.is_empty()) {
            self.add_path(recorded, [Action::Skip], next_provider);
        }
    }
}
