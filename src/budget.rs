//! Limits on time, memory and work, and a record of what was covered before they ran out.
//!
//! Invariant: every loop that can run long calls [`Budget::check`], so a stopped budget ends all
//! work under it within a fraction of a second.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

/// Why a computation ended without an answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stop {
    Timeout,
    Memory,
    /// The user asked to stop, or another engine has the answer.
    Interrupted,
    /// A budget from [`Budget::with_fuel`] is used up.
    Fuel,
    /// The method cannot go on, for the reason given.
    GaveUp(String),
    /// A result did not survive its own check, which is a bug in pivotmc.
    SelfCheckFailed(String),
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Stop::Timeout => "the time limit was reached",
            Stop::Memory => "the memory limit was reached",
            Stop::Interrupted => "interrupted",
            Stop::Fuel => "the work limit was reached",
            Stop::GaveUp(reason) | Stop::SelfCheckFailed(reason) => reason,
        })
    }
}

/// A handle on a set of limits. Clones share them; a child also stops when its parent does.
#[derive(Clone, Debug, Default)]
pub struct Budget(Arc<Limits>);

#[derive(Debug, Default)]
struct Limits {
    parent: Option<Budget>,
    stopped: OnceLock<Stop>,
    deadline: Option<Instant>,
    memory: Option<MemoryLimit>,
    fuel: Option<AtomicI64>,
    coverage: Arc<Mutex<BTreeMap<String, String>>>,
}

#[derive(Debug)]
struct MemoryLimit {
    bytes: u64,
    since: Instant,
    next_look_millis: AtomicU64,
}

impl MemoryLimit {
    /// Asking the system is slow, so it is asked only this often.
    const MILLIS_BETWEEN_LOOKS: u64 = 10;

    fn new(bytes: u64) -> MemoryLimit {
        MemoryLimit {
            bytes,
            since: Instant::now(),
            next_look_millis: Self::MILLIS_BETWEEN_LOOKS.into(),
        }
    }

    fn is_exceeded(&self) -> bool {
        let now = self.since.elapsed().as_millis() as u64;
        if now < self.next_look_millis.load(Relaxed) {
            return false;
        }
        self.next_look_millis.store(now + Self::MILLIS_BETWEEN_LOOKS, Relaxed);
        memory_stats::memory_stats().is_some_and(|used| used.physical_mem as u64 > self.bytes)
    }
}

impl Budget {
    /// A budget that starts now. `memory_bytes` limits the resident memory of the whole process.
    pub fn new(timeout: Option<Duration>, memory_bytes: Option<u64>) -> Budget {
        Budget(Arc::new(Limits {
            deadline: timeout.and_then(|timeout| Instant::now().checked_add(timeout)),
            memory: memory_bytes.map(MemoryLimit::new),
            ..Limits::default()
        }))
    }

    /// A child that can be stopped on its own.
    pub fn child(&self) -> Budget {
        Budget(Arc::new(self.child_limits()))
    }

    /// A child that allows `checks` calls of [`Budget::check`]: a repeatable limit on work.
    pub fn with_fuel(&self, checks: u64) -> Budget {
        let fuel = Some(AtomicI64::new(checks.try_into().unwrap_or(i64::MAX)));
        Budget(Arc::new(Limits { fuel, ..self.child_limits() }))
    }

    /// A child that stops after `time` at the latest.
    pub fn with_time(&self, time: Duration) -> Budget {
        let deadline = Instant::now().checked_add(time);
        Budget(Arc::new(Limits { deadline, ..self.child_limits() }))
    }

    /// A child that stops when the process holds `percent` of the memory that this budget allows.
    pub fn with_memory_share(&self, percent: u64) -> Budget {
        let mut ancestors = std::iter::successors(Some(self), |budget| budget.0.parent.as_ref());
        let whole = ancestors.find_map(|budget| budget.0.memory.as_ref());
        let memory = whole.map(|whole| MemoryLimit::new(whole.bytes / 100 * percent));
        Budget(Arc::new(Limits { memory, ..self.child_limits() }))
    }

    fn child_limits(&self) -> Limits {
        let coverage = self.0.coverage.clone();
        Limits { parent: Some(self.clone()), coverage, ..Limits::default() }
    }

    /// Stops this budget and its children.
    pub fn interrupt(&self) {
        self.0.stopped.get_or_init(|| Stop::Interrupted);
    }

    /// Accounts for one small piece of work, such as expanding a state.
    pub fn check(&self) -> Result<(), Stop> {
        let limits = &*self.0;
        if let Some(parent) = &limits.parent {
            parent.check()?;
        }
        let stop = if let Some(stop) = limits.stopped.get() {
            stop.clone()
        } else if limits.fuel.as_ref().is_some_and(|fuel| fuel.fetch_sub(1, Relaxed) <= 0) {
            Stop::Fuel
        } else if limits.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            Stop::Timeout
        } else if limits.memory.as_ref().is_some_and(MemoryLimit::is_exceeded) {
            Stop::Memory
        } else {
            return Ok(());
        };
        Err(limits.stopped.get_or_init(|| stop).clone())
    }

    /// Runs `work` on `checks` units of fuel. `None` if that was too little or it gave up.
    pub fn attempt<T>(
        &self,
        checks: u64,
        work: impl FnOnce(&Budget) -> Result<T, Stop>,
    ) -> Result<Option<T>, Stop> {
        match work(&self.with_fuel(checks)) {
            Ok(result) => Ok(Some(result)),
            Err(failure @ Stop::SelfCheckFailed(_)) => Err(failure),
            Err(_) => self.check().map(|()| None),
        }
    }

    /// Records how far `method` has come, in words that complete "bmc: ...". The last record is
    /// shown as progress, and becomes part of the reason for `unknown`.
    pub fn record_coverage(&self, method: &str, covered: String) {
        log::debug!("{method}: {covered}");
        let mut coverage = self.0.coverage.lock().unwrap_or_else(PoisonError::into_inner);
        coverage.insert(method.to_owned(), covered);
    }

    /// The last record of each method.
    pub fn coverage(&self) -> Vec<String> {
        let coverage = self.0.coverage.lock().unwrap_or_else(PoisonError::into_inner);
        coverage.iter().map(|(method, covered)| format!("{method}: {covered}")).collect()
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_child_stops_with_its_parent_but_not_the_reverse() {
        let parent = Budget::default();
        let (first, second) = (parent.child(), parent.child());
        first.interrupt();
        assert_eq!((first.check(), second.check()), (Err(Stop::Interrupted), Ok(())));
        parent.interrupt();
        assert_eq!(second.check(), Err(Stop::Interrupted));
    }

    #[test]
    fn an_attempt_hides_only_its_own_limit() {
        let forever = |budget: &Budget| -> Result<(), Stop> {
            loop {
                budget.check()?;
            }
        };
        assert_eq!(Budget::default().attempt(10, forever), Ok(None));
        assert_eq!(Budget::default().with_fuel(5).attempt(10, forever), Err(Stop::Fuel));
    }
}
