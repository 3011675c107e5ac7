//! Work, the one unit in which searches are charged, and the turns that are measured in it.
//!
//! A unit is one call of [`super::Budget::check`]. Loops call that about once per 250 ns, and
//! [`super::Budget::spend`] charges for longer stretches.

use std::cell::Cell;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

pub type Work = u64;

const NANOSECONDS_PER_UNIT: u128 = 250;

thread_local! {
    /// By the code that is running. A paused search takes its count with it.
    static DONE: Cell<Work> = const { Cell::new(0) };
}

/// The work that `time` is worth.
pub const fn work_in(time: Duration) -> Work {
    (time.as_nanos() / NANOSECONDS_PER_UNIT) as Work
}

/// The work done so far by the running search, with all the searches that it has run.
pub fn work_done() -> Work {
    DONE.get()
}

/// Sets the count, and returns what it was.
pub(super) fn replace_work_done(work: Work) -> Work {
    DONE.replace(work)
}

/// How a scheduler measures work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clock {
    /// By counting, so that the same input always gives the same result.
    Counted,
    /// By the time that passes. A solver's steps differ so much in cost that this is the only fair
    /// way to race one against another.
    Timed,
}

impl Clock {
    pub(super) fn now(self) -> Work {
        static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
        match self {
            Clock::Counted => work_done(),
            Clock::Timed => work_in(ORIGIN.elapsed()),
        }
    }
}

/// The stretch of work after which a search has to pause.
#[derive(Clone, Copy, Debug)]
pub struct Turn {
    pub(super) clock: Clock,
    end: Work,
}

impl Turn {
    pub fn new(clock: Clock, length: Work) -> Turn {
        Turn { clock, end: clock.now().saturating_add(length) }
    }

    pub fn is_over(self) -> bool {
        self.remaining() == 0
    }

    pub(super) fn remaining(self) -> Work {
        self.end.saturating_sub(self.clock.now())
    }
}
