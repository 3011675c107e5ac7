//! The set of values that a machine word can have, as bit patterns.
//!
//! A small set is *complete*: no run gives the word another value. A large one is given up, except
//! for the addresses in it. These are then only candidates, and code that relies on them checks at
//! run time that the word is one of them.

use std::rc::Rc;

use itertools::Itertools;

use super::memory::object_at;
use crate::frontend::limits;
use crate::program::{Range, UnaryOp, Value};

/// A set with more numbers that are no addresses is given up. Each costs a round of the fixpoint.
const MOST_NUMBERS: usize = 12;
/// Candidates beyond these are dropped.
const MOST_ADDRESSES: usize = 4096;

#[derive(Clone, Debug, PartialEq)]
pub struct Values {
    /// In increasing order.
    known: Rc<[u64]>,
    is_complete: bool,
}

impl Values {
    pub fn of(values: impl IntoIterator<Item = u64>, is_complete: bool) -> Values {
        let mut known = values.into_iter().sorted_unstable().dedup().collect_vec();
        let is_address = |value: &u64| object_at(*value).is_some();
        let addresses = known.iter().copied().filter(is_address).count();
        let is_complete =
            is_complete && known.len() - addresses <= MOST_NUMBERS && addresses <= MOST_ADDRESSES;
        if !is_complete {
            known.retain(is_address);
            known.truncate(MOST_ADDRESSES);
        }
        Values { known: known.into(), is_complete }
    }

    pub fn only(value: u64) -> Values {
        Values { known: Rc::new([value]), is_complete: true }
    }

    pub fn none() -> Values {
        Values::of([], true)
    }

    pub fn any(bits: u8) -> Values {
        Values::of([0, 1], bits == 1)
    }

    /// All from 0 to `most`, however many that is.
    pub fn up_to(most: u64) -> Values {
        Values { known: (0..=most).collect(), is_complete: true }
    }

    /// Whether no run gives the word any value.
    pub fn is_empty(&self) -> bool {
        self.is_complete && self.known.is_empty()
    }

    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// All values if it is complete, and else the candidates.
    pub fn known(&self) -> impl ExactSizeIterator<Item = u64> + Clone {
        self.known.iter().copied()
    }

    pub fn single(&self) -> Option<u64> {
        self.known().exactly_one().ok().filter(|_| self.is_complete)
    }

    pub fn includes(&self, other: &Values) -> bool {
        let has = |value: u64| {
            self.known.binary_search(&value).is_ok()
                || (!self.is_complete && object_at(value).is_none())
        };
        (other.is_complete || !self.is_complete)
            && (Rc::ptr_eq(&self.known, &other.known) || other.known().all(has))
    }

    pub fn union(&self, other: &Values) -> Values {
        match self.includes(other) {
            true => self.clone(),
            false => {
                Values::of(self.known().chain(other.known()), self.is_complete && other.is_complete)
            }
        }
    }

    /// Adds `other`, and says whether that changed anything.
    pub fn absorb(&mut self, other: &Values) -> bool {
        let union = self.union(other);
        std::mem::replace(self, union) != *self
    }

    pub fn filtered(&self, keep: impl Fn(u64) -> bool) -> Values {
        Values { known: self.known().filter(|&value| keep(value)).collect(), ..*self }
    }

    /// A range that holds them when they are read as words of this kind.
    pub fn range(&self, bits: u8, signed: bool) -> Range {
        let read = |value| Range::only(UnaryOp::Wrap { bits, signed }.apply(Value::from(value)));
        let hull = self.known().map(read).reduce(Range::hull).filter(|_| self.is_complete);
        hull.filter(|hull| hull.size() <= limits::RANGE_SIZE.most)
            .unwrap_or(Range::word(bits, signed))
    }
}
