//! The encodings of one check. Each is built once, and shared by all the checkers that work on it.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::invariants::inductive_invariants;
use super::{FIRST_CAPACITY, Query};
use crate::budget::{Budget, Once, Stop};
use crate::encode::{self, Capacity, Encoded, Encoding};
use crate::formula::{System, Term};
use crate::pivot::Messages;

type Key = (Encoding, Capacity);

#[derive(Default)]
pub struct Formulas {
    default_encoding: Once<Encoding>,
    /// `None` where a run is known to overflow the capacity.
    all: RefCell<FxHashMap<Key, Option<Rc<Formula>>>>,
}

#[derive(Default)]
pub struct Formula {
    pub encoded: Once<Encoded>,
    for_induction: Once<(System, Vec<Term>)>,
}

impl Formulas {
    /// `None` if the capacity is known to be too small.
    pub(super) fn get(&self, encoding: Encoding, capacity: Capacity) -> Option<Rc<Formula>> {
        self.all
            .borrow_mut()
            .entry((encoding, capacity))
            .or_insert_with(|| Some(Rc::default()))
            .clone()
    }

    pub(super) fn mark_too_small(&self, encoding: Encoding, capacity: Capacity) {
        self.all.borrow_mut().insert((encoding, capacity), None);
    }

    /// The pivot encoding that suits the program. Finding out means building it, so it is kept.
    pub(super) fn default_encoding(
        &self,
        messages: &Messages,
        budget: &Budget,
    ) -> Result<Encoding, Stop> {
        let choose = || {
            let capacity = Capacity { operations: FIRST_CAPACITY, threads: 0 };
            let Some(encoded) = encode::parallel_if_affordable(messages, FIRST_CAPACITY, budget)?
            else {
                return Ok(Encoding::Epoch);
            };
            let formula = self.get(Encoding::Parallel, capacity).expect("nobody has used it yet");
            formula.encoded.get_or_build(budget, || Ok(encoded)).map(|_| Encoding::Parallel)
        };
        self.default_encoding.get_or_build(budget, choose).copied()
    }
}

impl<'a> Query<'a> {
    /// The system for a proof by induction, and those of its static invariants that are inductive.
    ///
    /// Such a proof also speaks of unreachable states. So if another solver is to check it, nothing
    /// in them may be left to the way that a solver represents values.
    pub fn for_induction(&self) -> Result<&'a (System, Vec<Term>), Stop> {
        self.formula.for_induction.get_or_build(self.budget, || {
            let system = match self.settings.wants_certificate {
                true => self.encoded.system.fully_defined(self.budget)?,
                false => self.encoded.system.clone(),
            };
            inductive_invariants(self, &system).map(|invariants| (system, invariants))
        })
    }
}
