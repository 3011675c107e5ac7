//! Decides finite-state threads with unbounded buffers and any thread counts, by backward search
//! over the load-buffer semantics (Abdulla, Atig, Bouajjani and Ngo, LMCS 2018).
//!
//! That semantics reaches the same control states and final memories as TSO. A store goes to
//! memory at once, and it is loads that lag. Here each thread has a queue of older snapshots of
//! memory: it reads the oldest, may drop it, and drops all at a fence. A store overwrites its cell
//! in the thread's own snapshots as well, so that no message needs to be marked as its own.
//! More snapshots and more threads only add behaviour, which is a well-quasi-order.
//!
//! Invariant: data is over-approximated, so a run counts only if it replays.

mod abstraction;
mod constraint;

mod guess;
mod history;
mod index;
mod samples;
mod search;
mod seeds;

use std::rc::Rc;

use self::abstraction::Abstraction;
use self::search::BackwardSearch;
use super::goals::Goals;
use super::lookahead::Lookahead;
use super::thread_graph::ThreadGraph;
use crate::budget::{Budget, Scheduler, Stop, Turn};
use crate::engine::Answer;
use crate::tso;

/// The largest data size that is kept exact.
const MOST_PRECISION: usize = 64;

/// Runs the search on ever finer abstractions of the data, until its answer is a real one.
pub struct Refinement<'a> {
    goals: &'a Goals<'a>,
    lookahead: Rc<Lookahead>,
    /// For each search to run, whether it guesses.
    guessing: &'static [bool],
    precision: usize,
    /// Whether the abstraction in use is exact, and the searches on it.
    current: Option<(bool, Scheduler<BackwardSearch<'a>>)>,
}

impl<'a> Refinement<'a> {
    /// `lookahead` is that of a saturated thread graph.
    pub fn new(goals: &'a Goals, lookahead: Rc<Lookahead>, guessing: &'static [bool]) -> Self {
        Refinement { goals, lookahead, guessing, precision: 0, current: None }
    }

    pub fn constraints(&self) -> u64 {
        let searches = self.current.iter().flat_map(|(_, scheduler)| scheduler.searches());
        searches.map(|(search, _)| search.constraints()).sum()
    }

    /// Whether it is sure to answer, given time.
    pub fn will_end(&self) -> bool {
        self.current.as_ref().is_some_and(|&(is_exact, _)| is_exact)
    }

    fn start(
        &self,
        graph: &ThreadGraph,
        budget: &Budget,
    ) -> Result<(bool, Scheduler<BackwardSearch<'a>>), Stop> {
        let abstraction = match self.precision {
            ..=MOST_PRECISION => {
                Abstraction::new(graph, self.goals, &self.lookahead, self.precision, budget)?
            }
            _ => None,
        };
        let too_fine = || Stop::GaveUp("no abstraction of the data is left to try".into());
        let abstraction = Rc::new(abstraction.ok_or_else(too_fine)?);
        let mut scheduler = Scheduler::default();
        for &guesses in self.guessing {
            // The search that does not guess seldom wins on a hard program.
            let weight = if guesses { 3 } else { 1 };
            scheduler.add(BackwardSearch::new(self.goals, abstraction.clone(), guesses), weight);
        }
        Ok((abstraction.is_exact, scheduler))
    }

    /// Goes on until `turn` is over, or until there is an answer.
    pub fn advance(
        &mut self,
        graph: &mut ThreadGraph,
        turn: Turn,
        budget: &Budget,
    ) -> Result<Option<Answer>, Stop> {
        while !turn.is_over() {
            let (is_exact, scheduler) = match &mut self.current {
                Some(current) => current,
                None => self.current.insert(self.start(graph, budget)?),
            };
            match scheduler.give_turn(graph, budget)? {
                Some(Answer::Unsafe(run))
                    if !*is_exact && tso::replay(graph.program, run.clone()).is_err() =>
                {
                    self.precision = (2 * self.precision).max(1);
                    self.current = None;
                }
                Some(answer) => return Ok(Some(answer)),
                None => {}
            }
        }
        Ok(None)
    }
}
