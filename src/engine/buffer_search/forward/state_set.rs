//! The states that a search has seen, and the queue of those that it has yet to expand.
//!
//! A large search spends most of its time waiting for memory. So a lookup goes from the hash table
//! straight to the state, and the successors of a state are fetched side by side.

use std::collections::BTreeMap;
use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::state::{State, ThreadState};
use crate::budget::{Budget, Stop};
use crate::unfolding::Numbers;

/// Records begin at multiples of this, with the number of their state.
const HEADER: usize = size_of::<u32>();

/// A state with its numbers packed seven bits to a byte. All states of an instance have equally many
/// numbers, so none is the beginning of another.
#[derive(Clone, Default)]
pub struct Packed {
    bytes: Vec<u8>,
    hash: u64,
}

impl Packed {
    pub fn fill(&mut self, state: &State) {
        self.bytes.resize(5 * state.words(), 0);
        let (room, mut length) = (&mut self.bytes[..], 0);
        let mut pack = |mut word: u32| {
            while word >= 0x80 {
                room[length] = word as u8 | 0x80;
                (word, length) = (word >> 7, length + 1);
            }
            room[length] = word as u8;
            length += 1;
        };
        state.memory.iter().copied().for_each(&mut pack);
        for thread in &state.threads {
            pack(thread.node);
            pack(thread.buffer);
            pack(thread.data);
        }
        self.bytes.truncate(length);
        self.hash = FxBuildHasher.hash_one(&self.bytes);
    }
}

#[derive(Default)]
pub struct StateSet {
    records: Vec<u8>,
    /// Where the record of each state begins, in units of [`HEADER`].
    starts: Vec<u32>,
    table: Numbers,
}

impl StateSet {
    /// Brings into the cache what inserting `states` will look at.
    pub fn prefetch<'a>(&self, states: impl Iterator<Item = &'a Packed>) {
        let starts = states.filter_map(|state| self.table.first_candidate(state.hash));
        std::hint::black_box(
            starts.fold(0, |all, start| all ^ self.records[HEADER * start as usize]),
        );
    }

    /// The number of the state, and whether it is new.
    pub fn insert(&mut self, state: &Packed, budget: &Budget) -> Result<(u32, bool), Stop> {
        let StateSet { records, starts, table } = self;
        let is_same =
            |start: u32| records[HEADER * (start as usize + 1)..].starts_with(&state.bytes);
        let start = table.find_or_add(state.hash, is_same, records.len() / HEADER, budget)?;
        if let Some(number) = records[HEADER * start as usize..].first_chunk() {
            return Ok((u32::from_ne_bytes(*number), false));
        }
        let number = starts.len() as u32;
        starts.push(start);
        records.extend_from_slice(&number.to_ne_bytes());
        records.extend_from_slice(&state.bytes);
        records.resize(records.len().next_multiple_of(HEADER), 0);
        Ok((number, true))
    }

    /// Overwrites `state`, which is any state of the same instance.
    pub fn read(&self, number: u32, state: &mut State) {
        let mut bytes = self.records[HEADER * (self.starts[number as usize] as usize + 1)..].iter();
        let mut next = || {
            let (mut word, mut shift) = (0, 0);
            for byte in &mut bytes {
                (word, shift) = (word | u32::from(byte & 0x7f) << shift, shift + 7);
                if *byte < 0x80 {
                    break;
                }
            }
            word
        };
        state.memory.iter_mut().for_each(|entry| *entry = next());
        for thread in &mut state.threads {
            *thread = ThreadState { node: next(), buffer: next(), data: next() };
        }
    }
}

/// Gives out the state with the lowest estimate, and of those the newest.
#[derive(Default)]
pub struct Queue(BTreeMap<u32, Vec<u32>>);

impl Queue {
    pub fn push(&mut self, estimate: u32, state: u32) {
        self.0.entry(estimate).or_default().push(state);
    }

    pub fn pop(&mut self) -> Option<u32> {
        let mut lowest = self.0.first_entry()?;
        let state = lowest.get_mut().pop();
        if lowest.get().is_empty() {
            lowest.remove();
        }
        state
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
