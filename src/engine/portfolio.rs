//! Races the selected strategies, until one has the answer or the race has lost its point.
//!
//! Invariant: when the race returns, every loser has been stopped and its thread has ended.

use std::sync::{LazyLock, OnceLock};
use std::time::Duration;

use super::strategies::{Lane, Strategy};
use super::symbolic::Formulas;
use super::task::Analyses;
use super::{Engine, Fit, Outcome, Settings, Statistics, Task};
use crate::budget::{
    Budget, Clock, Resumable, STACK_BYTES, Scheduler, Stop, Work, return_free_memory, work_in,
};
use crate::program::Program;

/// The first lane runs alone for this long. Small models then need no solver or second thread, and
/// get the same run every time.
const HEAD_START: Work = work_in(Duration::from_millis(4));
/// The other strategies may never end. So when the one that fits best has given up, they get this
/// much more work, and as much again as they have had.
const OVERTIME: Work = work_in(Duration::from_secs(5));
/// Explicit search fills memory first. It stops early, so as not to take the solvers with it.
const EXPLICIT_MEMORY_PERCENT: u64 = 70;
/// How much less work a strategy gets if it fits only partly.
const PARTIAL_FIT_DIVISOR: u64 = 4;

static HAS_SECOND_CORE: LazyLock<bool> =
    LazyLock::new(|| std::thread::available_parallelism().is_ok_and(|cores| cores.get() > 1));

struct Race<'a> {
    program: &'a Program,
    settings: &'a Settings,
    /// The first is the favourite.
    strategies: Vec<(&'static Strategy, Fit)>,
    analyses: &'a Analyses<'a>,
    budget: Budget,
    /// The first answer, or the first failed self-check.
    winner: OnceLock<Outcome>,
    /// How the favourite ended, if not as the winner. That is the reason for `unknown`.
    favourite: OnceLock<Outcome>,
}

pub fn race(program: &Program, settings: &Settings, budget: &Budget) -> Outcome {
    race_on(*HAS_SECOND_CORE, program, settings, budget)
}

pub(super) fn race_on(
    has_second_core: bool,
    program: &Program,
    settings: &Settings,
    budget: &Budget,
) -> Outcome {
    let stopped = |stop| Outcome {
        answer: Err(stop),
        statistics: Statistics::default(),
        engine: settings.engine,
    };
    let strategies = match settings.strategies(program) {
        Ok(strategies) => strategies,
        Err(refusal) => return stopped(Stop::GaveUp(refusal)),
    };
    let analyses = &Analyses::default();
    let (winner, favourite) = Default::default();
    let race =
        Race { program, settings, strategies, analyses, budget: budget.child(), winner, favourite };
    let ending = race.run(has_second_core);
    race.winner.into_inner().unwrap_or_else(|| {
        let outcome = race.favourite.into_inner();
        // Losers are told that they were interrupted, which is not the news if a limit was hit.
        match (budget.check().and(ending), outcome) {
            (Err(stop), Some(outcome)) => Outcome { answer: Err(stop), ..outcome },
            (Ok(()), Some(outcome)) => outcome,
            (ending, None) => stopped(ending.err().unwrap_or(Stop::Interrupted)),
        }
    })
}

impl<'a> Race<'a> {
    /// An error means that there was no memory to start a strategy.
    fn run(&self, has_second_core: bool) -> Result<(), Stop> {
        let first = self.strategies.iter().map(|row| row.0.lane).min().expect("there is one");
        let second = self.strategies.iter().map(|row| row.0.lane).find(|&lane| lane != first);
        let (formulas, mut scheduler) = (Formulas::default(), Scheduler::default());
        self.enter(first, &formulas, &mut scheduler)?;
        self.give_turns(&mut scheduler, second.map_or(Work::MAX, |_| HEAD_START));
        let Some(second) = second.filter(|_| self.budget.check().is_ok()) else { return Ok(()) };
        std::thread::scope(|scope| {
            let run_second = || {
                let (formulas, mut scheduler) = (Formulas::default(), Scheduler::default());
                self.enter(second, &formulas, &mut scheduler)?;
                self.give_turns(&mut scheduler, Work::MAX);
                Ok::<(), Stop>(())
            };
            let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
            if !has_second_core || thread.spawn_scoped(scope, run_second).is_err() {
                self.enter(second, &formulas, &mut scheduler)?;
            }
            self.give_turns(&mut scheduler, Work::MAX);
            Ok(())
        })
    }

    /// Adds the strategies of `lane` to `scheduler`.
    fn enter<'s>(
        &'s self,
        lane: Lane,
        formulas: &'s Formulas,
        scheduler: &mut Scheduler<Resumable<'s, ()>>,
    ) -> Result<(), Stop> {
        if lane == Lane::Solver && matches!(self.settings.engine, Engine::Auto | Engine::Summary) {
            scheduler.clock = Clock::Timed;
        }
        for (id, &(strategy, fit)) in self.strategies.iter().enumerate() {
            if strategy.lane == lane {
                let weight =
                    strategy.weight * if fit == Fit::Full { PARTIAL_FIT_DIVISOR } else { 1 };
                scheduler.add(Resumable::new(move || self.compete(id, formulas))?, weight);
            }
        }
        Ok(())
    }

    /// Goes on until the race is over, the scheduler has no strategy left, or it has spent `limit`.
    fn give_turns(&self, scheduler: &mut Scheduler<Resumable<()>>, mut limit: Work) {
        while !scheduler.is_empty() && scheduler.spent() < limit {
            if scheduler.give_turn(&mut (), &self.budget) != Ok(None) {
                return;
            }
            if limit == Work::MAX && self.favourite.get().is_some() {
                limit = 2 * scheduler.spent() + OVERTIME;
            }
        }
    }

    /// Runs one strategy to its end, and records how that was.
    fn compete(&self, id: usize, formulas: &Formulas) -> Result<(), Stop> {
        let Strategy { engine, procedure, lane, .. } = *self.strategies[id].0;
        let has_solvers = self.strategies.iter().any(|row| row.0.lane == Lane::Solver);
        let budget = match lane {
            Lane::Explicit if has_solvers => self.budget.with_memory_share(EXPLICIT_MEMORY_PERCENT),
            _ => self.budget.clone(),
        };
        let settings = Settings { engine, ..*self.settings };
        let task =
            Task { program: self.program, settings, budget, analyses: self.analyses, formulas };
        let mut statistics = Statistics::default();
        // The other lane must not go on for ever if this one panics.
        let guard = EndOnPanic(&self.budget);
        let answer = procedure.decide(&task, &mut statistics);
        drop(guard);
        let stop = answer.as_ref().err().cloned();
        let outcome = Outcome { answer, statistics, engine };
        let Some(stop) = stop.filter(|stop| !matches!(stop, Stop::SelfCheckFailed(_))) else {
            let _ = self.winner.set(outcome);
            self.budget.interrupt();
            return Ok(());
        };
        log::debug!("{engine}: a strategy ends, since {stop}");
        if stop == Stop::Memory {
            return_free_memory();
        }
        if id == 0 || procedure.speaks_for_all(&stop) {
            let _ = self.favourite.set(outcome);
        }
        Err(stop)
    }
}

struct EndOnPanic<'a>(&'a Budget);

impl Drop for EndOnPanic<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.interrupt();
        }
    }
}
