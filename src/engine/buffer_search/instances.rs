//! Forward searches of ever larger *instances*. An instance gives each role a number of threads.
//!
//! Invariant: only the search of an instance with every thread that can matter may answer `safe`.

use std::rc::Rc;

use itertools::Itertools;

use super::forward::{ForwardSearch, Instance, Milestone, Reductions};
use super::goals::Goals;
use super::lookahead::Lookahead;
use super::thread_graph::ThreadGraph;
use crate::budget::{Budget, Scheduler, Search, Stop, Turn, Work};
use crate::engine::Answer;
use crate::program::{Count, Instruction, Process};
use crate::unfolding::Counters;

/// A role with more threads than this starts with few, as if it were `[*]`.
const MOST_THREADS_AT_ONCE: usize = 8;
/// The work on an instance after which a larger one starts, even though it has not ended.
const PATIENCE: Work = 40_000;

struct Entry<'a> {
    goals: &'a Goals<'a>,
    search: ForwardSearch<'a>,
    counts: Vec<usize>,
    /// Whether more threads would add no violation.
    has_all_threads: bool,
    /// What it has covered, once a bound was hit.
    covered: Option<String>,
}

pub struct Instances<'a> {
    goals: &'a Goals<'a>,
    lookahead: Rc<Lookahead>,
    reductions: Reductions,
    counters: &'a [Counters],
    entries: Scheduler<Entry<'a>>,
    /// The threads that the next instance gives a growing role, beyond those that goals name.
    spare_threads: usize,
    has_all_threads: bool,
    /// The counts of the largest instance that has no violation.
    exhausted: Option<Vec<usize>>,
    /// Of the searches that have ended.
    past_states: u64,
}

pub fn uses_data(process: &Process) -> bool {
    process.data.is_some()
        && process.edges.iter().any(|edge| matches!(edge.instruction, Instruction::Data(_)))
}

impl<'a> Instances<'a> {
    pub fn new(goals: &'a Goals, lookahead: Rc<Lookahead>, reductions: Reductions) -> Self {
        Instances {
            goals,
            lookahead,
            reductions,
            counters: &[],
            entries: Scheduler::default(),
            spare_threads: 0,
            has_all_threads: false,
            exhausted: None,
            past_states: 0,
        }
    }

    /// Also shifts these. The lookahead must be that of control flow.
    pub fn shifting(self, counters: &'a [Counters]) -> Self {
        Instances { counters, ..self }
    }

    /// Whether it searches the whole program, at least within bounds on buffers and data.
    pub fn has_all_threads(&self) -> bool {
        self.has_all_threads
    }

    fn entries(&self) -> impl DoubleEndedIterator<Item = &Entry<'a>> {
        self.entries.searches().map(|(entry, _)| entry)
    }

    pub fn states(&self) -> u64 {
        self.past_states + self.entries().map(|entry| entry.search.states()).sum::<u64>()
    }

    /// Whether a search of the whole program has not hit any bound so far.
    pub fn may_end(&self) -> bool {
        let is_unbounded = |entry: &Entry| entry.covered.is_none() && !entry.search.is_blocked();
        self.entries().any(|entry| entry.has_all_threads && is_unbounded(entry))
    }

    fn add_instance(&mut self, graph: &ThreadGraph) {
        let goals = self.goals;
        let mut has_all_threads = true;
        let counts = graph.roles.iter().map(|role| {
            let named = goals.threads_named(role.process).max(1);
            // A thread that never writes matters only at a place, or if it has to rest.
            let is_silent = !goals.has_rest && self.lookahead.future(graph, role.start).writes == 0;
            let all = match role.count {
                Count::Fixed(count) => count,
                Count::Any => usize::MAX,
            };
            let needed = if is_silent { all.min(named) } else { all };
            let few = named + self.spare_threads;
            let count = if needed <= MOST_THREADS_AT_ONCE || goals.has_rest {
                needed
            } else {
                few.min(needed)
            };
            has_all_threads &= count == needed;
            count
        });
        let counts = counts.collect_vec();
        self.has_all_threads = has_all_threads;
        self.spare_threads += 1 + self.spare_threads / 4;
        let instance =
            || Instance::new(graph, goals, self.lookahead.clone(), &counts, self.reductions);
        let mut add = |search| {
            let counts = counts.clone();
            self.entries.add(Entry { goals, search, counts, has_all_threads, covered: None }, 1)
        };
        add(ForwardSearch::new(instance(), self.counters));
        let roles = graph.roles.iter().zip(&counts);
        let with_data = roles.filter(|(role, _)| uses_data(&graph.program.processes[role.process]));
        // Whether a thread rests depends on its data, which that search does not have.
        if let (Ok((role, 1)), false) = (with_data.exactly_one(), goals.has_rest) {
            add(ForwardSearch::with_unbounded_data(instance(), role.process));
        }
    }

    /// Goes on until `turn` is over, or until there is an answer.
    pub fn advance(
        &mut self,
        graph: &mut ThreadGraph,
        turn: Turn,
        budget: &Budget,
    ) -> Result<Option<Answer>, Stop> {
        while !turn.is_over() {
            // Each open instance makes the next wait four times as long, or they would share the work thinly.
            let patience = PATIENCE << (2 * self.entries().count()).min(32);
            let is_done = |(last, work): (&Entry, Work)| last.covered.is_some() || work > patience;
            if !self.has_all_threads && self.entries.searches().next_back().is_none_or(is_done) {
                self.add_instance(graph);
            } else if self.entries.is_empty() {
                return Err(Stop::GaveUp("the largest instance is too large to search".into()));
            }
            let Some((milestone, counts, has_all_threads)) =
                self.entries.give_turn(graph, budget)?
            else {
                continue;
            };
            match milestone {
                Milestone::Violation(witness) => return Ok(Some(witness.into())),
                Milestone::Exhausted if has_all_threads => {
                    return Ok(Some(Answer::safe(
                        "a complete search, with partial-order reduction, found no violation",
                    )));
                }
                Milestone::Exhausted => {
                    // A larger instance can do all that a smaller one can.
                    let states = self.states();
                    self.entries.retain(|entry| entry.counts > counts);
                    self.past_states += states - self.states();
                    self.exhausted = Some(counts);
                }
                Milestone::Covered { .. } => {}
            }
            budget.record_coverage("explicit", self.coverage(graph));
        }
        Ok(None)
    }

    /// What is known to hold no violation.
    pub fn coverage(&self, graph: &ThreadGraph) -> String {
        let describe = |counts: &[usize]| {
            let mut totals = vec![0; graph.program.processes.len()];
            graph.roles.iter().zip(counts).for_each(|(role, count)| totals[role.process] += count);
            // A process that has all its threads needs no mention.
            let processes = graph.program.processes.iter().zip(totals);
            let cut = processes.filter(|(process, total)| process.count != Count::Fixed(*total));
            let mut counts = cut.map(|(process, total)| {
                format!("{total} thread{} of `{}`", if total == 1 { "" } else { "s" }, process.name)
            });
            match counts.join(" and ") {
                counts if counts.is_empty() => "all threads".into(),
                counts => format!("up to {counts}"),
            }
        };
        let bounded = self.entries().filter_map(|e| Some((&e.counts, e.covered.as_ref()?)));
        let mut bounded =
            bounded.map(|(counts, bounds)| format!("{} with {bounds}", describe(counts)));
        let mut parts = Vec::from_iter(self.exhausted.as_deref().map(describe));
        // The smallest instance has the widest bounds, and the largest the most threads.
        parts.extend(bounded.next());
        parts.extend(bounded.next_back());
        match parts[..] {
            [] => "no instance was searched to the end of a bound".into(),
            _ if graph.candidates.has_sampled() => {
                format!("with samples for a wide `*`, no violation for {}", parts.join("; for "))
            }
            _ => format!("safe for {}", parts.join("; for ")),
        }
    }
}

impl Search<ThreadGraph<'_>> for Entry<'_> {
    /// With the entry's `counts` and `has_all_threads`.
    type Output = (Milestone, Vec<usize>, bool);

    fn resume(
        &mut self,
        graph: &mut ThreadGraph,
        turn: Turn,
        budget: &Budget,
    ) -> Result<Option<Self::Output>, Stop> {
        let milestone = self.search.advance(graph, self.goals, turn, budget)?;
        if let Some(Milestone::Covered { buffer, data }) = milestone {
            let buffer = buffer.map(|bound| format!("buffers of up to {bound} stores"));
            let data = data.map(|bound| format!("data of size up to {bound}"));
            self.covered = Some(buffer.into_iter().chain(data).join(" and "));
        }
        Ok(milestone.map(|milestone| (milestone, self.counts.clone(), self.has_all_threads)))
    }
}
