//! Computes the procedure summaries of a pushdown system to a fixpoint, by tabulation (Reps, Horwitz
//! and Sagiv, 1995), over cubes of states.
//!
//! A push is a call and its pop the return. A *level* is all that can happen in between, from one
//! cube of entry states. A *summary* is a path edge: it says that one cube leads to another within
//! a level. Entry cubes keep only the variables that some level has read, so callers that differ in
//! nothing else share a level. When one more turns out to be read, the tabulation starts over, and
//! keeps the rules that it has found.
//!
//! Invariant: from every state of a summary's `before`, its steps can be taken without looking below
//! the level, and lead to `after`. A variable that is `ANY` in `after` passes unchanged.

use fixedbitset::FixedBitSet;
use indexmap::{IndexMap, IndexSet};
use itertools::Itertools;
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::rules::{ANY, CHOSEN, Cube, Effect, Rules, is_open};
use crate::budget::{Budget, Stop};
use crate::engine::Statistics;
use crate::formula::{Execution, System};
use crate::program::Value;
use crate::tso::MOST_STEPS;

type CubeId = usize;
type SummaryId = usize;

pub enum Ending {
    Fixpoint,
    /// `None` if the run has more than [`MOST_STEPS`] steps.
    Violation(Option<Execution>),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Summary {
    /// The entry cube of its level; `None` on the empty stack.
    level: Option<CubeId>,
    /// The entry states that its reads agree with. On the empty stack there is no caller to match
    /// them with, so there it stays the initial cube.
    before: CubeId,
    after: CubeId,
    /// The stack effect of its last step. A push still has to enter a level, and the others to
    /// return to the callers.
    pending: Effect,
}

/// How a summary was found, from which its run can be rebuilt.
#[derive(Clone, Copy)]
enum Derivation {
    Entry,
    Step {
        earlier: SummaryId,
        rule: usize,
    },
    /// A summary that ends in a push, and one that leaves the level above.
    Call {
        caller: SummaryId,
        exit: SummaryId,
    },
}

#[derive(Default)]
struct Level {
    callers: Vec<SummaryId>,
    exits: Vec<SummaryId>,
}

pub struct Tabulation<'a> {
    system: &'a System,
    rules: Rules<'a>,
    cubes: IndexSet<Box<Cube>, FxBuildHasher>,
    /// The variables that entry cubes keep.
    is_read_above: FixedBitSet,
    /// In the order found, each with its number of steps.
    summaries: Vec<(Summary, Derivation, u64)>,
    known: FxHashSet<Summary>,
    levels: IndexMap<CubeId, Level, FxBuildHasher>,
    budget: &'a Budget,
}

impl<'a> Tabulation<'a> {
    pub fn new(system: &'a System, rules: Rules<'a>, budget: &'a Budget) -> Tabulation<'a> {
        let (cubes, summaries, known, levels) = Default::default();
        let is_read_above = FixedBitSet::with_capacity(system.states.len());
        Tabulation { system, rules, cubes, is_read_above, summaries, known, levels, budget }
    }

    pub fn run(&mut self) -> Result<Ending, Stop> {
        let mut next = self.start_over();
        while let Some(&(summary, ..)) = self.summaries.get(next) {
            self.budget.check()?;
            if (next + 1).is_multiple_of(1 << 12) {
                let covered = format!("no violation in {} summaries", next + 1);
                self.budget.record_coverage("summary", covered);
            }
            match (summary.pending, summary.level) {
                (Effect::None, _) => {
                    if let Some(variable) = self.extend(next)? {
                        self.is_read_above.insert(variable);
                        next = self.start_over();
                        continue;
                    }
                }
                (Effect::Push(_), _) => self.enter(next)?,
                (_, Some(level)) => {
                    self.levels[&level].exits.push(next);
                    for caller in self.levels[&level].callers.clone() {
                        self.join(caller, next)?;
                    }
                }
                (_, None) => return Ok(Ending::Violation(self.execution(next))),
            }
            next += 1;
        }
        Ok(Ending::Fixpoint)
    }

    pub fn report(&self, statistics: &mut Statistics) {
        let (variables, clauses) = self.rules.size();
        (statistics.variables, statistics.clauses) = (Some(variables), Some(clauses));
        statistics.states = Some(self.summaries.len() as u64);
        log::info!("summary: {} rules, {} cubes", self.rules.all.len(), self.cubes.len());
    }

    fn start_over(&mut self) -> SummaryId {
        (self.summaries, self.known, self.levels) = Default::default();
        let initial = self.system.states.iter().map(|state| state.initial.unwrap_or(ANY));
        let cube = self.cubes.insert_full(initial.collect()).0;
        let summary = Summary { level: None, before: cube, after: cube, pending: Effect::None };
        self.add(summary, Derivation::Entry, 0);
        0
    }

    fn add(&mut self, mut summary: Summary, derivation: Derivation, steps: u64) {
        summary.pending = match (summary.pending, summary.level) {
            (Effect::IsEmpty, Some(_)) | (Effect::Pop(_), None) => return,
            (Effect::IsEmpty | Effect::Reset, None) => Effect::None,
            (effect, _) => effect,
        };
        if self.known.insert(summary) {
            self.summaries.push((summary, derivation, steps));
        }
    }

    /// Composes `first` with a rule or a callee's summary, given by its reads and writes, unless the
    /// reads contradict `first`.
    fn followed_by(
        &mut self,
        first: Summary,
        reads: &[(usize, Value)],
        writes: &[(usize, Value)],
    ) -> Option<Summary> {
        let (mut before, mut after) = (None, self.cubes[first.after].clone());
        for &(at, value) in reads {
            if !is_open(after[at]) && after[at] != value {
                return None;
            }
            // The value has passed unchanged from the entry, so the read constrains the entry state.
            if after[at] == ANY && first.level.is_some() {
                before.get_or_insert_with(|| self.cubes[first.before].clone())[at] = value;
            }
            after[at] = value;
        }
        for &(at, value) in writes {
            after[at] = if value == CHOSEN && first.level.is_none() { ANY } else { value };
        }
        let before = before.map_or(first.before, |cube| self.cubes.insert_full(cube).0);
        Some(Summary { before, after: self.cubes.insert_full(after).0, ..first })
    }

    /// Takes every step after a summary, or returns a variable that its entry cube should have kept.
    fn extend(&mut self, earlier: SummaryId) -> Result<Option<usize>, Stop> {
        let (summary, _, steps) = self.summaries[earlier];
        let mut taken = 0;
        while let Some(id) = self.rules.nth((summary.after, &self.cubes[summary.after]), taken)? {
            self.budget.check()?;
            taken += 1;
            let (rule, cube) = (&self.rules.all[id], &self.cubes[summary.after]);
            let dropped = rule.reads.iter().map(|read| read.0).filter(|&at| {
                summary.level.is_some() && cube[at] == ANY && !self.is_read_above[at]
            });
            // The rule reads variables that the entry cube dropped, so it may apply to no caller's
            // state. Keep the one that most rules read: it is usually the control state, and rules
            // out the most.
            let readers = |&at: &usize| {
                self.rules.all.iter().filter(|rule| rule.reads.iter().any(|r| r.0 == at)).count()
            };
            if let Some(variable) = dropped.max_by_key(readers) {
                return Ok(Some(variable));
            }
            let (reads, writes, pending) = (rule.reads.clone(), rule.writes.clone(), rule.effect);
            if let Some(longer) = self.followed_by(summary, &reads, &writes) {
                let derivation = Derivation::Step { earlier, rule: id };
                self.add(Summary { pending, ..longer }, derivation, steps.saturating_add(1));
            }
        }
        Ok(None)
    }

    /// Starts the level above a summary that ends in a push, or reuses the exits known for it.
    fn enter(&mut self, caller: SummaryId) -> Result<(), Stop> {
        let pushed = self.cubes[self.summaries[caller].0.after].iter().enumerate();
        let entry = pushed.map(
            |(at, &value)| if self.is_read_above[at] && !is_open(value) { value } else { ANY },
        );
        let entry = self.cubes.insert_full(entry.collect()).0;
        let first =
            Summary { level: Some(entry), before: entry, after: entry, pending: Effect::None };
        self.add(first, Derivation::Entry, 0);
        let level = self.levels.entry(entry).or_default();
        level.callers.push(caller);
        level.exits.clone().into_iter().try_for_each(|exit| self.join(caller, exit))
    }

    /// A pop returns to the caller's level. A reset or a violation goes on down to the empty stack.
    fn join(&mut self, caller: SummaryId, exit: SummaryId) -> Result<(), Stop> {
        self.budget.check()?;
        let [(first, _, steps), (second, _, more)] = [caller, exit].map(|id| self.summaries[id]);
        let pending = match second.pending {
            Effect::Pop(symbol) if first.pending == Effect::Push(symbol) => Effect::None,
            Effect::Pop(_) => return Ok(()),
            effect => effect,
        };
        let [reads, writes] = [second.before, second.after].map(|cube| {
            self.cubes[cube].iter().copied().enumerate().filter(|pair| pair.1 != ANY).collect_vec()
        });
        if let Some(joined) = self.followed_by(first, &reads, &writes) {
            let derivation = Derivation::Call { caller, exit };
            self.add(Summary { pending, ..joined }, derivation, steps.saturating_add(more));
        }
        Ok(())
    }

    fn execution(&self, id: SummaryId) -> Option<Execution> {
        let mut pending = vec![id];
        let backwards = std::iter::from_fn(|| {
            loop {
                match self.summaries[pending.pop()?].1 {
                    Derivation::Entry => {}
                    Derivation::Step { earlier, rule } => {
                        pending.push(earlier);
                        return Some(rule);
                    }
                    Derivation::Call { caller, exit } => pending.extend([caller, exit]),
                }
            }
        });
        (self.summaries[id].2 <= MOST_STEPS).then(|| self.rules.execution(backwards))
    }
}
