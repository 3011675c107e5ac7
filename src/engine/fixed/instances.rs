//! Shares the work among forward searches of ever larger instances.
//!
//! Invariant: only a search with every thread that can matter may prove it safe.

use std::rc::Rc;

use itertools::Itertools;

use super::forward::{Instance, Progress, Reductions, Search};
use super::goals::Goals;
use super::outlook::Outlook;
use super::threads::Threads;
use crate::budget::{Budget, Stop};
use crate::engine::Answer;
use crate::program::{Count, Instruction, Process};

/// A role with more threads than this starts with few, as if it were `[*]`.
const MOST_THREADS_AT_ONCE: usize = 8;
/// The work on an instance after which a larger one starts, even though it has not ended.
const PATIENCE: u64 = 10_000;

struct Entry {
    search: Search,
    counts: Vec<usize>,
    /// Whether more threads would add no violation.
    has_all_threads: bool,
    /// What it has covered, once a bound was hit.
    covered: Option<String>,
}

pub struct Instances {
    outlook: Rc<Outlook>,
    reductions: Reductions,
    entries: Vec<Entry>,
    /// The threads that the next instance gives a growing role, beyond those that goals name.
    spare_threads: usize,
    has_all_threads: bool,
    /// The counts of the largest instance that has no violation.
    exhausted: Option<Vec<usize>>,
    /// Of the searches that have ended.
    past_states: u64,
    allowed: u64,
    spent: u64,
}

pub fn uses_data(process: &Process) -> bool {
    process.data.is_some()
        && process.edges.iter().any(|edge| matches!(edge.instruction, Instruction::Data(_)))
}

impl Instances {
    pub fn new(outlook: Rc<Outlook>, reductions: Reductions) -> Instances {
        Instances {
            outlook,
            reductions,
            entries: vec![],
            spare_threads: 0,
            has_all_threads: false,
            exhausted: None,
            past_states: 0,
            allowed: 0,
            spent: 0,
        }
    }

    pub fn states(&self) -> u64 {
        self.past_states + self.entries.iter().map(|entry| entry.search.states()).sum::<u64>()
    }

    /// Whether a search of the whole program has not hit any bound so far.
    pub fn may_end(&self) -> bool {
        let is_unbounded = |entry: &Entry| entry.covered.is_none() && !entry.search.is_blocked();
        self.entries.iter().any(|entry| entry.has_all_threads && is_unbounded(entry))
    }

    fn add_instance(&mut self, threads: &Threads, goals: &Goals) {
        let mut has_all_threads = true;
        let counts = threads.roles.iter().map(|role| {
            let named = goals.threads_named(role.process).max(1);
            // A thread that never writes matters only at a place.
            let is_silent = self.outlook.future(threads, role.start).writes == 0;
            let all = match role.count {
                Count::Fixed(count) => count,
                Count::Any => usize::MAX,
            };
            let needed = if is_silent { all.min(named) } else { all };
            let few = named + self.spare_threads;
            let count = if needed <= MOST_THREADS_AT_ONCE { needed } else { few.min(needed) };
            has_all_threads &= count == needed;
            count
        });
        let counts = counts.collect_vec();
        self.has_all_threads = has_all_threads;
        self.spare_threads += 1 + self.spare_threads / 4;
        let instance =
            || Instance::new(threads, goals, self.outlook.clone(), &counts, self.reductions);
        let mut add = |search| {
            self.entries.push(Entry {
                search,
                counts: counts.clone(),
                has_all_threads,
                covered: None,
            })
        };
        add(Search::new(instance()));
        let roles = threads.roles.iter().zip(&counts);
        let with_data =
            roles.filter(|(role, _)| uses_data(&threads.program.processes[role.process]));
        if let Ok((role, 1)) = with_data.exactly_one() {
            add(Search::with_unbounded_data(instance(), role.process));
        }
    }

    /// Goes on for about `work`, less what earlier calls took too much.
    pub fn advance(
        &mut self,
        threads: &mut Threads,
        goals: &Goals,
        work: u64,
        budget: &Budget,
    ) -> Result<Option<Answer>, Stop> {
        self.allowed += work;
        while self.spent < self.allowed {
            let patience = PATIENCE << (2 * self.entries.len()).min(32);
            let is_done = |last: &Entry| last.covered.is_some() || last.search.work > patience;
            if !self.has_all_threads && self.entries.last().is_none_or(is_done) {
                self.add_instance(threads, goals);
            }
            let works = self.entries.iter().map(|entry| entry.search.work);
            let index = works.position_min().expect("an instance is open");
            let Entry { search, counts, has_all_threads, covered } = &mut self.entries[index];
            let before = search.work;
            let progress = search.advance(threads, goals, work / 2, budget)?;
            self.spent = self.spent.saturating_add(1 + search.work - before);
            match progress {
                Progress::Unfinished => continue,
                Progress::Abandoned => {
                    self.past_states += self.entries.remove(index).search.states()
                }
                Progress::Violation(witness) => return Ok(Some(Answer::Unsafe(witness))),
                Progress::Exhausted if *has_all_threads => {
                    return Ok(Some(Answer::safe("every reachable state was explored")));
                }
                Progress::Exhausted => {
                    // A larger instance can do all that a smaller one can.
                    let counts = counts.clone();
                    let ended = self.entries.extract_if(.., |entry| entry.counts <= counts);
                    self.past_states += ended.map(|entry| entry.search.states()).sum::<u64>();
                    self.exhausted = Some(counts);
                }
                Progress::Covered { buffer, data } => {
                    let buffer = buffer.map(|bound| format!("buffers of up to {bound} stores"));
                    let data = data.map(|bound| format!("data of size up to {bound}"));
                    *covered = Some(buffer.into_iter().chain(data).join(" and "));
                }
            }
            budget.record_coverage("explicit", self.coverage(threads));
        }
        Ok(None)
    }

    /// What is known to hold no violation.
    pub fn coverage(&self, threads: &Threads) -> String {
        let describe = |counts: &[usize]| {
            let mut totals = vec![0; threads.program.processes.len()];
            threads
                .roles
                .iter()
                .zip(counts)
                .for_each(|(role, count)| totals[role.process] += count);
            let processes = threads.program.processes.iter().zip(totals);
            processes.map(|(process, total)| format!("{}[{total}]", process.name)).join(", ")
        };
        let bounded = self.entries.iter().filter_map(|e| Some((&e.counts, e.covered.as_ref()?)));
        let mut bounded =
            bounded.map(|(counts, bounds)| format!("{} with {bounds}", describe(counts)));
        let mut parts = Vec::from_iter(self.exhausted.as_deref().map(describe));
        // The smallest instance has the widest bounds, and the largest the most threads.
        parts.extend(bounded.next());
        parts.extend(bounded.next_back());
        match parts[..] {
            [] => "no instance was searched to the end of a bound".into(),
            _ => format!("no violation for {}", parts.join("; for ")),
        }
    }
}
