//! Bounds on a provider's shortest run: how long it can be, and how high its counter can climb.
//!
//! Once the order of first updates is fixed, a provider is a finite automaton with a data type. Its
//! states are the paper's *views*: a control state, locals, last writes and pointers. A shortest run
//! repeats no view with the same data, and the paper's counter lemma bounds its counter by the
//! square of their number. `None` stands for a bound too large to use.

use std::collections::BTreeSet;

use super::role::{Role, Room};
use crate::budget::{Budget, Stop};
use crate::data::DataType;
use crate::pivot::Messages;
use crate::program::{CellId, EdgeId, Process, Program};

/// Leaves room to add and compare without overflow.
const LARGEST_BOUND: u64 = 1 << 58;

/// The cells that some edges can load and store.
pub struct Footprint {
    pub loaded: BTreeSet<CellId>,
    pub stored: BTreeSet<CellId>,
}

impl Footprint {
    pub fn of(role: &Role, edges: &[EdgeId]) -> Footprint {
        let loaded = edges.iter().flat_map(|&edge| role.intervals.loaded(role.id, edge));
        let stored = edges.iter().flat_map(|&edge| role.intervals.stored(role.id, edge));
        Footprint { loaded: loaded.collect(), stored: stored.map(|store| store.0).collect() }
    }

    /// The cells for which a thread may read its own store.
    pub fn forwarded(&self) -> impl Iterator<Item = CellId> {
        self.loaded.intersection(&self.stored).copied()
    }
}

/// The roles of a pivot encoding. Their data has room for `operations`, or for the counter bound if
/// that is no more. With `None` the data is external.
pub fn roles<'a>(
    program: &'a Program,
    messages: &'a Messages,
    operations: Option<u64>,
    budget: &Budget,
) -> Result<Vec<Role<'a>>, Stop> {
    let role = |id| {
        let mut role = Role::new(
            program,
            id,
            &messages.intervals,
            operations.map_or(Room::External, Room::Limited),
            budget,
        )?;
        if let Some(bound) =
            counter_bound_of(&role, messages).filter(|&bound| Some(bound) <= operations)
        {
            role.room = Room::Sufficient(bound);
        }
        Ok(role)
    };
    (0..program.processes.len()).map(role).collect()
}

/// The value that no counter exceeds in a shortest run, if all data types are plain counters.
pub fn counter_bound(messages: &Messages, budget: &Budget) -> Result<Option<u64>, Stop> {
    let program = messages.program();
    let with_data = |process: &Process| process.data.is_some();
    if !program.has_data() || !program.processes.iter().filter(|p| with_data(p)).all(has_counter) {
        return Ok(None);
    }
    let roles = roles(program, messages, None, budget)?;
    let mut bounds = roles
        .iter()
        .filter(|role| with_data(role.process))
        .map(|role| counter_bound_of(role, messages));
    Ok(bounds.try_fold(0, |highest, bound| Some(bound?.max(highest))))
}

fn has_counter(process: &Process) -> bool {
    matches!(process.data, Some(DataType::Counter { order: 1, .. }))
}

/// The paper's n², or less for a process without loops.
fn counter_bound_of(role: &Role, messages: &Messages) -> Option<u64> {
    if !has_counter(role.process) {
        return None;
    }
    let edges = role.feasible_edges();
    let squared =
        || views(role, messages, &edges)?.checked_pow(2).filter(|&bound| bound <= LARGEST_BOUND);
    role.process.longest_path(edges.iter().copied()).or_else(squared)
}

/// The most steps that a shortest run over `edges` takes to any goal, or to an overflow.
pub fn longest_provider(role: &Role, messages: &Messages, edges: &[EdgeId]) -> Option<u64> {
    role.process.longest_path(edges.iter().copied()).or_else(|| {
        let data_values = match role.room {
            _ if role.process.data.is_none() => 1,
            Room::Limited(most) | Room::Sufficient(most) if has_counter(role.process) => most + 1,
            _ => return None,
        };
        views(role, messages, edges)?
            .checked_mul(data_values)
            .filter(|&bound| bound <= LARGEST_BOUND)
    })
}

/// An upper bound on the number of views, with one more for the goal.
fn views(role: &Role, messages: &Messages, edges: &[EdgeId]) -> Option<u64> {
    let states: BTreeSet<_> = edges.iter().map(|&edge| role.process.edges[edge].from).collect();
    let mut local_states = 0u64;
    for state in states {
        let ranges = role.intervals.at(role.id, state)?;
        let valuations = role.live[state]
            .ones()
            .try_fold(1u64, |count, local| count.checked_mul(ranges[local].size()));
        local_states = local_states.checked_add(valuations?)?;
    }
    // The external pointer is any epoch. A local pointer is 0 or the rank of a cell stored to. Each
    // cell that is read back has no own store yet, or a last value and a local pointer.
    let footprint = Footprint::of(role, edges);
    let epochs = messages.ordered.len() as u64 + 1;
    let external_pointer = if footprint.loaded.is_empty() { 1 } else { epochs };
    let highest_local_pointer = 1 + footprint.stored.intersection(&messages.ordered).count() as u64;
    let per_cell = footprint.forwarded().map(|cell| {
        role.intervals.shared[cell].size().saturating_mul(highest_local_pointer).saturating_add(1)
    });
    per_cell
        .chain([external_pointer, highest_local_pointer])
        .try_fold(local_states, u64::checked_mul)?
        .checked_add(1)
}
