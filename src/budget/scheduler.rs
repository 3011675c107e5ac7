//! Shares one core among searches for the same answer. Nobody knows in advance which will finish
//! first, so all of them take turns, and none loses its work when its turn ends.
//!
//! The next turn goes to the search that has had the least work for its share (stride scheduling).
//! So if the winner has the share s out of a total of S, the race takes about S / s times as long
//! as the winner would alone.

use itertools::Itertools;

use super::{Budget, Clock, Stop, Turn, Work};

/// Enough to finish a litmus test.
const SHORTEST_TURN: Work = 4_000;
/// Turns grow with a search's age, since each switch finds the processor's caches cold.
const TURNS_PER_DOUBLING: Work = 8;
const LONGEST_TURN: Work = 200_000;

/// What a search thinks of its own chances. It multiplies the search's share of the work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Progress {
    /// There are signs that it will not finish.
    Stalled = 1,
    Steady = 4,
    /// There are signs that it will.
    Closing = 16,
}

/// A search that can be paused and resumed. `Shared` is what the searches of one race have in
/// common, such as a graph that they all extend. [`super::Resumable`] makes one of any function.
pub trait Search<Shared = ()> {
    type Output;

    /// Goes on until it has something to report, or until `turn` is over, which gives `None`.
    /// An error is its end.
    fn resume(
        &mut self,
        shared: &mut Shared,
        turn: Turn,
        budget: &Budget,
    ) -> Result<Option<Self::Output>, Stop>;

    fn progress(&self) -> Progress {
        Progress::Steady
    }
}

impl<Shared, S: Search<Shared> + ?Sized> Search<Shared> for Box<S> {
    type Output = S::Output;

    fn resume(
        &mut self,
        shared: &mut Shared,
        turn: Turn,
        budget: &Budget,
    ) -> Result<Option<S::Output>, Stop> {
        (**self).resume(shared, turn, budget)
    }

    fn progress(&self) -> Progress {
        (**self).progress()
    }
}

pub struct Scheduler<S> {
    pub clock: Clock,
    entries: Vec<Entry<S>>,
    spent: Work,
}

struct Entry<S> {
    search: S,
    weight: u64,
    spent: Work,
}

impl<S> Default for Scheduler<S> {
    fn default() -> Self {
        Scheduler { clock: Clock::Counted, entries: vec![], spent: 0 }
    }
}

/// With equal weights.
impl<S> FromIterator<S> for Scheduler<S> {
    fn from_iter<I: IntoIterator<Item = S>>(searches: I) -> Self {
        let mut scheduler = Scheduler::default();
        searches.into_iter().for_each(|search| scheduler.add(search, 1));
        scheduler
    }
}

impl<S> Scheduler<S> {
    /// Its share is `weight` times its [`Progress`]. A latecomer first catches up with the others,
    /// and of searches that are level, the one added first goes first.
    pub fn add(&mut self, search: S, weight: u64) {
        self.entries.push(Entry { search, weight, spent: 0 });
    }

    /// The searches still in the race, oldest first, each with the work that it has had.
    pub fn searches(&self) -> impl DoubleEndedIterator<Item = (&S, Work)> {
        self.entries.iter().map(|entry| (&entry.search, entry.spent))
    }

    pub fn retain(&mut self, mut keep: impl FnMut(&S) -> bool) {
        self.entries.retain(|entry| keep(&entry.search));
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The work of all turns so far.
    pub fn spent(&self) -> Work {
        self.spent
    }

    /// Gives one turn to the search that is furthest behind. A search that fails leaves the race.
    /// Its failure is passed on if it was the last, or if it concerns the others too.
    pub fn give_turn<Shared>(
        &mut self,
        shared: &mut Shared,
        budget: &Budget,
    ) -> Result<Option<S::Output>, Stop>
    where
        S: Search<Shared>,
    {
        budget.check()?;
        let lead = |entry: &Entry<S>| entry.spent / (entry.weight * entry.search.progress() as u64);
        let next = self.entries.iter().map(lead).position_min().expect("a search is left");
        let entry = &mut self.entries[next];
        let length = (entry.spent / TURNS_PER_DOUBLING).clamp(SHORTEST_TURN, LONGEST_TURN);
        let started = self.clock.now();
        let result = entry.search.resume(shared, Turn::new(self.clock, length), budget);
        let used = self.clock.now() - started;
        // A search that is waiting for another pauses early. It must fall behind all the same.
        entry.spent += if matches!(result, Ok(None)) { used.max(length) } else { used };
        self.spent += used;
        result.or_else(|stop| {
            self.entries.remove(next);
            budget.check()?;
            if self.is_empty() || matches!(stop, Stop::SelfCheckFailed(_)) {
                Err(stop)
            } else {
                Ok(None)
            }
        })
    }

    /// Gives turns until a search has something to report.
    pub fn run<Shared>(&mut self, shared: &mut Shared, budget: &Budget) -> Result<S::Output, Stop>
    where
        S: Search<Shared>,
    {
        loop {
            if let Some(output) = self.give_turn(shared, budget)? {
                return Ok(output);
            }
        }
    }
}
