//! A table that numbers the local states of one thread, with all their values in one array.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use rustc_hash::FxBuildHasher;

use crate::budget::{Budget, Stop};
use crate::program::{StateId, Value};

/// A control state with values for the locals, numbered densely in the order found.
pub type LocalState = u32;

/// Where a thread is after a failed assertion or a checked fault. It has no moves.
pub const FAILED: LocalState = 0;

pub struct LocalStates {
    controls: Vec<StateId>,
    /// For each state, `width` values.
    values: Vec<Value>,
    width: usize,
    numbers: Numbers,
}

impl LocalStates {
    pub fn new(width: usize) -> LocalStates {
        let (controls, values) = (vec![StateId::MAX], vec![0; width]);
        LocalStates { controls, values, width, numbers: Numbers::default() }
    }

    pub fn len(&self) -> usize {
        self.controls.len()
    }

    pub fn control(&self, state: LocalState) -> StateId {
        self.controls[state as usize]
    }

    pub fn locals(&self, state: LocalState) -> &[Value] {
        &self.values[state as usize * self.width..][..self.width]
    }

    pub fn insert(
        &mut self,
        control: StateId,
        locals: &[Value],
        budget: &Budget,
    ) -> Result<LocalState, Stop> {
        let LocalStates { controls, values, width, numbers } = self;
        let is_same = |state: u32| {
            controls[state as usize] == control
                && values[state as usize * *width..][..*width] == *locals
        };
        let hash = FxBuildHasher.hash_one((control, locals));
        let state = numbers.find_or_add(hash, is_same, controls.len(), budget)?;
        if state as usize == controls.len() {
            controls.push(control);
            values.extend_from_slice(locals);
        }
        Ok(state)
    }
}

/// A hash table of the numbers of things that are stored elsewhere. It keeps half of each hash, so it
/// can grow without looking at the things, which would be a cache miss for each.
#[derive(Default)]
pub struct Numbers(HashTable<(u32, u32)>);

fn half_of(hash: u64) -> u32 {
    (hash ^ (hash >> 32)) as u32
}

/// The table takes the position from the low bits of a hash, and a tag from the high ones.
fn spread(half: u32) -> u64 {
    u64::from(half).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(26)
}

impl Numbers {
    /// The number of a thing that very likely has this hash.
    #[inline]
    pub fn first_candidate(&self, hash: u64) -> Option<u32> {
        let half = half_of(hash);
        self.0.find(spread(half), |entry| entry.0 == half).map(|entry| entry.1)
    }

    /// The number of the thing for which `is_same` holds, or else `next`, which it then has.
    #[inline]
    pub fn find_or_add(
        &mut self,
        hash: u64,
        is_same: impl Fn(u32) -> bool,
        next: usize,
        budget: &Budget,
    ) -> Result<u32, Stop> {
        let table = &mut self.0;
        if table.len() == table.capacity() && table.len() > 1 << 14 {
            budget.allow_allocation(2 * table.allocation_size())?;
        }
        let half = half_of(hash);
        let matches = |&(other, number): &(u32, u32)| other == half && is_same(number);
        match table.entry(spread(half), matches, |entry| spread(entry.0)) {
            Entry::Occupied(entry) => Ok(entry.get().1),
            Entry::Vacant(entry) => {
                let too_many = |_| Stop::GaveUp("there are too many states to number".into());
                Ok(entry.insert((half, next.try_into().map_err(too_many)?)).get().1)
            }
        }
    }
}
