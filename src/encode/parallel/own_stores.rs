//! What a slot last stored to each cell: the paper's last writes.
//!
//! A load takes its value from the slot's own last store or from the initial memory whenever it
//! can. Reading the same value as a message would only make the slot see more, which never helps.

use std::collections::BTreeMap;

use crate::encode::thread::ThreadStep;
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

    /// Whether a load of `cell` can get its value only from a message. `initial` is the
    /// cell's initial value, and `is_closed` says that the slot has not seen the cell open.
    pub fn needs_message(&self, t: &Terms, cell: CellId, initial: Term, is_closed: Term) -> Term {
        let is_own = self.last.get(&cell).map_or(Term::FALSE, |&last| t.eq(self.loaded, last));
        !t.ite(self.wrote(cell), is_own, t.and(is_closed, t.eq(self.loaded, initial)))
    }

    /// Records the store of `step`. If the step does not complete, the slot ends anyway.
    pub fn commit(&self, system: &mut System, step: &ThreadStep) {
        let t = &system.terms.clone();
        for (cell, &wrote) in &self.wrote {
            let Some(store) = step.stores.get(cell) else { continue };
            system.set_next(wrote, t.or(wrote, store.happens));
            if let Some(&last) = self.last.get(cell) {
                system.set_next(last, t.ite(store.happens, store.value, last));
            }
        }
    }
}
