//! Says what makes a search large, for the reason of an `unknown`.

use rustc_hash::FxHashSet;

use super::{LocalState, Unfolding};
use crate::program::Cell;

/// The most values of locals that are looked at. The counts are lower bounds anyway.
const MOST_VALUES_COUNTED: usize = 1 << 18;
/// A variable or a process with fewer than these is not to blame.
const MANY_VALUES: usize = 16;
const MANY_LOCAL_STATES: usize = 200;

/// In words that complete "hardest: ...". `shared` has the number of values that each cell has had.
pub fn hardness<'a>(
    unfoldings: impl Iterator<Item = &'a Unfolding<'a>>,
    shared: impl Iterator<Item = (&'a Cell, usize)>,
) -> String {
    let Some(largest) = unfoldings.max_by_key(|unfolding| unfolding.states.len()) else {
        return "no thread runs".into();
    };
    let (process, states) = (largest.process, largest.states.len() - 1);
    let counted = states.min(MOST_VALUES_COUNTED / process.locals.len().max(1));
    let locals = process.locals.iter().enumerate().map(|(local, cell)| {
        let newest = (states + 1 - counted..=states).map(|state| state as LocalState);
        (cell, FxHashSet::from_iter(newest.map(|state| largest.locals(state)[local])).len())
    });
    let most_varied = locals.chain(shared).max_by_key(|pair| pair.1);
    let variable = most_varied
        .filter(|pair| pair.1 >= MANY_VALUES)
        .map(|(cell, values)| format!("variable `{}` takes at least {values} values", cell.name));
    let process = format!("process `{}` has at least {states} local states", process.name);
    match (variable, states >= MANY_LOCAL_STATES) {
        (Some(variable), true) => format!("{variable} and {process}"),
        (Some(variable), false) => variable,
        (None, true) => process,
        (None, false) => format!("the number of threads and their interleavings; {process}"),
    }
}
