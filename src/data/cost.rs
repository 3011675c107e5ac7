//! Charges a budget for loops whose rounds cost much less than a unit of [`Work`].
//!
//! Searches that race are given equal work, so one that scanned long lists for free would get more
//! than its share of the time.

use crate::budget::{Budget, Stop, Work};

/// An item is a number to copy or two small values to compare.
const ITEMS_PER_UNIT: usize = 16;

/// The work of going through `items` items.
pub fn scan_work(items: usize) -> Work {
    (items / ITEMS_PER_UNIT) as Work
}

/// Charges [`scan_work`]. A short scan is free, since the caller's own check pays for it.
#[inline]
pub fn charge_scan(budget: &Budget, items: usize) -> Result<(), Stop> {
    if items < ITEMS_PER_UNIT { Ok(()) } else { budget.spend(scan_work(items)) }
}

/// For a loop that handles one item in each round, and does not know how many there will be.
pub fn check_sometimes(budget: &Budget, round: usize) -> Result<(), Stop> {
    if round.is_multiple_of(4 * ITEMS_PER_UNIT) { budget.check() } else { Ok(()) }
}
