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

mod constraint;
mod graph;
mod guess;
mod history;
mod index;
mod samples;
mod search;
mod seeds;

use std::rc::Rc;

use self::graph::Graph;
use self::search::{Outcome, Search};
use super::goals::Goals;
use super::outlook::Outlook;
use super::threads::Threads;
use crate::budget::{Budget, Stop};
use crate::engine::Answer;
use crate::tso;
use crate::tso::Witness;

/// The largest data size that is kept exact.
const MOST_PRECISION: usize = 64;

pub struct Prover {
    outlook: Rc<Outlook>,
    /// For each search to run, whether it guesses.
    guessing: &'static [bool],
    precision: usize,
    current: Option<(Graph, Vec<Search>)>,
}

impl Prover {
    /// `outlook` is that of a saturated thread graph.
    pub fn new(outlook: Rc<Outlook>, guessing: &'static [bool]) -> Prover {
        Prover { outlook, guessing, precision: 0, current: None }
    }

    pub fn constraints(&self) -> u64 {
        self.current.iter().flat_map(|(_, searches)| searches).map(Search::constraints).sum()
    }

    /// Whether it has an abstraction of the data left to try.
    pub fn is_active(&self) -> bool {
        self.precision <= MOST_PRECISION
    }

    /// Whether it is sure to answer, given time.
    pub fn will_end(&self) -> bool {
        self.current.as_ref().is_some_and(|(graph, _)| graph.is_exact)
    }

    /// Gives about `work` to a search that guesses, and less to one that does not, which seldom
    /// wins on a hard program.
    pub fn advance(
        &mut self,
        threads: &mut Threads,
        goals: &Goals,
        work: u64,
        budget: &Budget,
    ) -> Result<Option<Answer>, Stop> {
        if self.current.is_none() && self.is_active() {
            let search = |&guesses: &bool| Search::new(goals, guesses);
            match Graph::new(threads, goals, &self.outlook, self.precision, budget)? {
                Some(graph) => {
                    self.current = Some((graph, self.guessing.iter().map(search).collect()))
                }
                None => self.precision = usize::MAX,
            }
        }
        let Some((graph, searches)) = &mut self.current else { return Ok(None) };
        for search in searches {
            let work = if search.makes_guesses() { work } else { work / 3 };
            match search.advance(graph, threads, goals, work, budget)? {
                Outcome::Unfinished => {}
                Outcome::Unreachable => {
                    let argument = "backward search over load buffers found no way to a violation";
                    return Ok(Some(Answer::safe(argument)));
                }
                Outcome::Reachable(history) => {
                    let run = history.to_run(threads);
                    if graph.is_exact || tso::replay(threads.program, run.clone()).is_ok() {
                        return Ok(Some(Answer::Unsafe(Witness::Run(run))));
                    }
                    self.precision = (2 * self.precision).max(1);
                    self.current = None;
                    break;
                }
            }
        }
        Ok(None)
    }
}
