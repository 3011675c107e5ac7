//! The paper's `Lw`: what a provider last stored to each cell, and with that the rule for a load.
//!
//! Invariant: a load reads the provider's own last store if that has the value, else the initial
//! value if it may, and only otherwise a message from memory.

use std::collections::BTreeMap;

use super::thread::ThreadStep;
use crate::formula::{System, Term, Terms};
use crate::pivot::Messages;
use crate::program::{CellId, Program, Range};

pub struct OwnStores {
    /// The value that this step's load returns, if it has one.
    pub loaded: Term,
    wrote: BTreeMap<CellId, Term>,
    last: BTreeMap<CellId, Term>,
}

impl OwnStores {
    /// Remembers whether each of `stored` was written, and the value too if it is in `loaded`.
    pub fn declare(
        system: &mut System,
        name: &str,
        (program, messages): (&Program, &Messages),
        loaded: &std::collections::BTreeSet<CellId>,
        stored: impl Iterator<Item = CellId>,
    ) -> OwnStores {
        let range = |cell: &CellId| messages.intervals.shared[*cell];
        let values = loaded.iter().map(range).reduce(Range::hull).unwrap_or(Range::only(0));
        let input = system.input(format!("{name}.loaded"), Some(values));
        let mut own = OwnStores { loaded: input, wrote: BTreeMap::new(), last: BTreeMap::new() };
        for cell in stored {
            let cell_name = &program.shared[cell].name;
            own.wrote.insert(cell, system.flag(format!("{name}.wrote({cell_name})")));
            if loaded.contains(&cell) {
                let last = system.state(
                    format!("{name}.last({cell_name})"),
                    Some(range(&cell)),
                    Some(range(&cell).low),
                );
                own.last.insert(cell, last);
            }
        }
        own
    }

    pub fn wrote(&self, cell: CellId) -> Term {
        self.wrote.get(&cell).copied().unwrap_or(Term::FALSE)
    }

    /// Whether a load of `cell` is one from memory that is no initial value. `initial` is the
    /// cell's initial value, and `is_fresh` says that the provider has not seen the cell open.
    pub fn is_foreign(&self, t: &Terms, cell: CellId, initial: Term, is_fresh: Term) -> Term {
        let is_own = self.last.get(&cell).map_or(Term::FALSE, |&last| t.eq(self.loaded, last));
        !t.ite(self.wrote(cell), is_own, t.and(is_fresh, t.eq(self.loaded, initial)))
    }

    /// Records the store of `step` if it `happens`, and forgets everything on `reset`.
    pub fn commit(&self, system: &mut System, step: &ThreadStep, happens: Term, reset: Term) {
        let t = &system.terms.clone();
        for (cell, &wrote) in &self.wrote {
            let Some(store) = step.stores.get(cell) else { continue };
            let stores = t.and(happens, store.happens);
            system.set_next(wrote, t.and(!reset, t.or(wrote, stores)));
            if let Some(&last) = self.last.get(cell) {
                system.set_next(
                    last,
                    t.ite(reset, t.int(t.range(last).low), t.ite(stores, store.value, last)),
                );
            }
        }
    }
}
