//! Limits on time, memory and work, and the sharing of work among searches.
//!
//! Invariant: every loop that can run long calls [`Budget::check`]. That is where work is counted,
//! where a search is paused at the end of its turn, and where it learns that it has to stop.

mod memory;
mod once;
mod resumable;
mod scheduler;
#[cfg(test)]
mod tests;
mod work;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use self::memory::MemoryLimit;
pub use self::memory::return_free_memory;
pub use self::once::Once;
pub use self::resumable::{Resumable, is_in_timed_race, pause, report_progress};
pub use self::scheduler::{Progress, Scheduler, Search};
pub use self::work::{Clock, Turn, Work, work_done, work_in};

/// The stack of each thread and coroutine that runs a search. Z3 recurses over terms.
pub const STACK_BYTES: usize = 64 << 20;
/// How often somebody who waits for a check looks at its limits.
pub const WATCH_INTERVAL: Duration = Duration::from_millis(50);
/// How long a check has to notice that it was stopped, before it is reported without its help.
pub const GRACE: Duration = Duration::from_millis(300);
/// Reading the clock takes about as long as a short piece of work, so it is not done every time.
const WORK_BETWEEN_POLLS: Work = 16;

/// Why a computation ended without an answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stop {
    Timeout,
    Memory,
    /// The user asked to stop, or another search has the answer.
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
    /// Why and when.
    stopped: OnceLock<(Stop, Instant)>,
    deadline: Option<Instant>,
    memory: Option<MemoryLimit>,
    /// The work that is left.
    fuel: Option<AtomicI64>,
    coverage: Arc<Mutex<BTreeMap<String, String>>>,
}

impl Limits {
    /// Returns the first reason given.
    fn stop(&self, reason: Stop) -> Stop {
        self.stopped.get_or_init(|| (reason, Instant::now())).0.clone()
    }
}

impl Budget {
    /// A budget that starts now. `memory_bytes` limits the resident memory of the whole process.
    pub fn new(timeout: Option<Duration>, memory_bytes: Option<u64>) -> Budget {
        let budget = Budget(Arc::new(Limits {
            deadline: timeout.and_then(|timeout| Instant::now().checked_add(timeout)),
            memory: memory_bytes.map(MemoryLimit::new),
            ..Limits::default()
        }));
        budget.poll();
        budget
    }

    /// A child that can be stopped on its own.
    pub fn child(&self) -> Budget {
        Budget(Arc::new(self.child_limits()))
    }

    /// A child that allows `work`, which unlike time is the same on every run.
    pub fn with_fuel(&self, work: Work) -> Budget {
        let fuel = Some(AtomicI64::new(work.try_into().unwrap_or(i64::MAX)));
        Budget(Arc::new(Limits { fuel, ..self.child_limits() }))
    }

    /// A child that stops after `time` at the latest.
    pub fn with_time(&self, time: Duration) -> Budget {
        let deadline = Instant::now().checked_add(time);
        Budget(Arc::new(Limits { deadline, ..self.child_limits() }))
    }

    /// A child that stops when the process holds `percent` of the memory that this budget allows.
    pub fn with_memory_share(&self, percent: u64) -> Budget {
        let whole = self.lineage().find_map(|limits| limits.memory.as_ref());
        let memory = whole.map(|whole| MemoryLimit::new(whole.bytes / 100 * percent));
        Budget(Arc::new(Limits { memory, ..self.child_limits() }))
    }

    /// A child whose records of coverage stay with it.
    pub fn with_own_coverage(&self) -> Budget {
        Budget(Arc::new(Limits { coverage: Arc::default(), ..self.child_limits() }))
    }

    fn child_limits(&self) -> Limits {
        let coverage = self.0.coverage.clone();
        Limits { parent: Some(self.clone()), coverage, ..Limits::default() }
    }

    /// Its own limits, then those of its ancestors.
    fn lineage(&self) -> impl Iterator<Item = &Limits> {
        std::iter::successors(Some(&*self.0), |limits| Some(&*limits.parent.as_ref()?.0))
    }

    /// Stops this budget and its children.
    pub fn interrupt(&self) {
        self.0.stop(Stop::Interrupted);
    }

    /// Accounts for one small piece of work, such as computing a successor.
    pub fn check(&self) -> Result<(), Stop> {
        self.spend(1)
    }

    /// Accounts for `work` at once.
    pub fn spend(&self, work: Work) -> Result<(), Stop> {
        let before = work::replace_work_done(work_done() + work);
        if before / WORK_BETWEEN_POLLS != work_done() / WORK_BETWEEN_POLLS {
            resumable::pause_if_turn_is_over()?;
            self.poll();
        }
        resumable::fail_if_unwanted()?;
        // Where several have stopped, the reason is that of the outermost.
        let mut result = Ok(());
        for limits in self.lineage() {
            let work = work as i64;
            if limits.fuel.as_ref().is_some_and(|fuel| fuel.fetch_sub(work, Relaxed) < work) {
                limits.stop(Stop::Fuel);
            }
            if let Some((stop, _)) = limits.stopped.get() {
                result = Err(stop.clone());
            }
        }
        result
    }

    /// Looks at the clock and at memory, and stops each budget that has reached a limit.
    fn poll(&self) {
        let now = Instant::now();
        for limits in self.lineage() {
            if limits.deadline.is_some_and(|deadline| now >= deadline) {
                limits.stop(Stop::Timeout);
            } else if limits.memory.as_ref().is_some_and(|limit| limit.is_reached(now)) {
                limits.stop(Stop::Memory);
            }
        }
    }

    /// For a thread that watches the work: why the budget has stopped, if that was at least `time`
    /// ago.
    pub fn stopped_for(&self, time: Duration) -> Option<Stop> {
        self.poll();
        let stops = self.lineage().filter_map(|limits| limits.stopped.get());
        stops.filter(|(_, since)| since.elapsed() >= time).last().map(|(stop, _)| stop.clone())
    }

    /// Runs an optional analysis on `fuel`. `None` if that was too little or it gave up.
    pub fn attempt<T>(
        &self,
        fuel: Work,
        analysis: impl FnOnce(&Budget) -> Result<T, Stop>,
    ) -> Result<Option<T>, Stop> {
        match analysis(&self.with_fuel(fuel)) {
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
