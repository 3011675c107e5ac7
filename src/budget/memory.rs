//! The limit on resident memory.
//!
//! Memory mostly grows page by page, and polling catches that. A hash table is the exception: when
//! it doubles, it fills all of its new pages at once. So the owner of a table that can get large
//! calls [`Budget::make_room`], which looks before it leaps.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, Hash};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use indexmap::{IndexMap, IndexSet};

use super::{Budget, Stop};

/// The fastest that a check is taken to fill new pages, in bytes per microsecond.
const FASTEST_GROWTH: u64 = 4_000;
/// Work stops this far below the limit, which leaves room for what it does before it notices.
const MARGIN_PERCENT: u64 = 4;
/// The microseconds between two polls. A poll takes about ten.
const POLL_INTERVAL: std::ops::RangeInclusive<u64> = 500..=100_000;
/// Tables of fewer entries grow within the margin.
const LARGE_TABLE: usize = 1 << 14;

#[derive(Debug)]
pub(super) struct MemoryLimit {
    pub bytes: u64,
    since: Instant,
    /// In microseconds from `since`.
    next_poll: AtomicU64,
}

impl MemoryLimit {
    pub fn new(bytes: u64) -> MemoryLimit {
        MemoryLimit { bytes, since: Instant::now(), next_poll: (4 * POLL_INTERVAL.start()).into() }
    }

    /// The bytes that may still be used.
    pub fn headroom(&self) -> u64 {
        let used = memory_stats::memory_stats().map_or(0, |used| used.physical_mem as u64);
        (self.bytes / 100 * (100 - MARGIN_PERCENT)).saturating_sub(used)
    }

    /// Asks the system only if the headroom could have been used up since it was last asked.
    pub fn is_reached(&self, now: Instant) -> bool {
        let now = now.saturating_duration_since(self.since).as_micros() as u64;
        if now < self.next_poll.load(Relaxed) {
            return false;
        }
        let headroom = self.headroom();
        let wait = (headroom / FASTEST_GROWTH).clamp(*POLL_INTERVAL.start(), *POLL_INTERVAL.end());
        self.next_poll.store(now + wait, Relaxed);
        headroom == 0
    }
}

/// A hash table, as far as its growth goes.
pub trait Table {
    /// What one slot takes in the part of the table that is rebuilt when it doubles.
    const SLOT_BYTES: usize;

    /// The entries that it has, and that it has room for.
    fn occupancy(&self) -> (usize, usize);

    fn reserve(&mut self, additional: usize);
}

macro_rules! table {
    ($table:ident, $slot:ty $(, $parameter:ident)*) => {
        impl<K: Eq + Hash, $($parameter,)* S: BuildHasher> Table for $table<K, $($parameter,)* S> {
            const SLOT_BYTES: usize = size_of::<$slot>();

            fn occupancy(&self) -> (usize, usize) {
                (self.len(), self.capacity())
            }

            fn reserve(&mut self, additional: usize) {
                $table::reserve(self, additional);
            }
        }
    };
}

table!(HashMap, (K, V), V);
table!(HashSet, K);
table!(IndexMap, usize, V);
table!(IndexSet, usize);

impl Budget {
    /// Doubles `table` if it is nearly full, or stops if that would break the limit on memory.
    /// Call it at least once per 500 insertions.
    #[inline]
    pub fn make_room<T: Table>(&self, table: &mut T) -> Result<(), Stop> {
        let (entries, capacity) = table.occupancy();
        if entries >= LARGE_TABLE && capacity - entries < entries / 32 {
            // A slot has a control byte, and at most seven of eight slots are used.
            self.allow_allocation(2 * capacity / 7 * 8 * (T::SLOT_BYTES + 1))?;
            table.reserve(capacity - entries + 1);
        }
        Ok(())
    }

    /// Stops if `bytes` more would break the limit on memory.
    pub fn allow_allocation(&self, bytes: usize) -> Result<(), Stop> {
        let is_too_much = |limit: &MemoryLimit| limit.headroom() < bytes as u64;
        match self.lineage().find(|limits| limits.memory.as_ref().is_some_and(is_too_much)) {
            Some(limits) => Err(limits.stop(Stop::Memory)),
            None => Ok(()),
        }
    }
}

/// glibc keeps freed memory, which would count against whatever runs next.
pub fn return_free_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `malloc_trim` touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}
