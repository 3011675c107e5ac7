//! Incremental bounded model checking, complete at the pivot bound or the recurrence diameter.
//!
//! Invariant: `bad` is asked for at the last step only, which is enough because a bad state can
//! stay bad.

use std::time::{Duration, Instant};

use super::simple_path::SimplePaths;
use super::{Checker, Query};
use crate::budget::{Progress, Stop, report_progress};
use crate::engine::{Answer, Statistics};
use crate::formula::{Execution, Start, Unrolling};
use crate::solver::Session;

/// Up to this threshold, one query at the threshold beats several on the way there.
const SHALLOW_THRESHOLD: u64 = 4;
/// Up to this one, it is cheaper to go on than to look for a lower one.
const NEAR_THRESHOLD: u64 = 100;
const LEAST_DIAMETER_TIME: Duration = Duration::from_millis(20);

pub const BMC: Checker = Checker { check, writes_certificates: false, needs_bits: false };

fn check(query: &Query, statistics: &mut Statistics) -> Result<Answer<Execution>, Stop> {
    let holds = |argument: String| Ok(Answer::safe(argument));
    let mut search = BoundedSearch::new(query);
    let mut diameter = Diameter::new(query);
    let mut depth =
        query.encoded.threshold.filter(|&threshold| threshold <= SHALLOW_THRESHOLD).unwrap_or(1);
    // With a threshold in sight, BMC will end either way. Without one it can only hope for a bug.
    let is_near = query.encoded.threshold.is_some_and(|threshold| threshold <= NEAR_THRESHOLD);
    report_progress(if is_near { Progress::Closing } else { Progress::Steady });
    loop {
        depth = [query.settings.depth, query.encoded.threshold]
            .into_iter()
            .flatten()
            .fold(depth, u64::min);
        let started = Instant::now();
        if let Some(execution) = search.extend_to(depth, statistics)? {
            return Ok(Answer::Unsafe(execution));
        }
        if query.encoded.threshold == Some(depth) {
            return holds(format!(
                "no violation within the completeness threshold of {depth} steps"
            ));
        }
        // The diameter can be far harder than the search, so it gets no more time than that took.
        if !is_near
            && diameter.is_at_most(depth as usize, started.elapsed().max(LEAST_DIAMETER_TIME))?
        {
            statistics.threshold = Some(depth);
            return holds(format!(
                "no violation within {depth} steps, and any longer run repeats a state"
            ));
        }
        depth = next_depth(query, depth)?;
    }
}

/// The depth to try after `depth`, unless `--depth` forbids more.
pub fn next_depth(query: &Query, depth: u64) -> Result<u64, Stop> {
    let limit = query.settings.depth.unwrap_or(u64::MAX);
    if depth >= limit {
        let threshold =
            query.encoded.threshold.map(|steps| format!("; the completeness threshold is {steps}"));
        return Err(Stop::GaveUp(format!(
            "the depth limit of {depth} was reached{}",
            threshold.unwrap_or_default()
        )));
    }
    Ok((depth + 1 + depth / 3).min(limit))
}

/// The recurrence diameter: the length of the longest path that repeats no state.
struct Diameter<'a> {
    query: &'a Query<'a>,
    unrolling: Unrolling<'a>,
    /// The relevant state variables of each component whose diameter is not known to be reached.
    open: Vec<Vec<usize>>,
}

impl<'a> Diameter<'a> {
    fn new(query: &'a Query) -> Self {
        let system = &query.encoded.system;
        let is_relevant = system.cone_of_influence();
        let components = query.encoded.components.iter().cloned();
        let open =
            components.map(|states| states.filter(|&state| is_relevant[state]).collect()).collect();
        Diameter { query, unrolling: Unrolling::new(system, Start::Initial, query.budget), open }
    }

    /// False also if `time` is too short to tell.
    fn is_at_most(&mut self, depth: usize, time: Duration) -> Result<bool, Stop> {
        let Query { encoded, backend, budget, .. } = self.query;
        let mut session = backend.session(&encoded.system.terms, &budget.with_time(time));
        while let Some(component) = self.open.last() {
            let mut paths = SimplePaths::new(&encoded.system, component.iter().copied());
            if paths.exists(&mut *session, &mut self.unrolling, depth + 1, &[]) != Ok(false) {
                return budget.check().map(|()| false);
            }
            self.open.pop();
        }
        Ok(true)
    }
}

/// The search from the initial states, which is also the base case of induction.
pub struct BoundedSearch<'a> {
    query: &'a Query<'a>,
    session: Box<dyn Session>,
    unrolling: Unrolling<'a>,
}

impl<'a> BoundedSearch<'a> {
    pub fn new(query: &'a Query) -> Self {
        let system = &query.encoded.system;
        let session = query.backend.session(&system.terms, query.budget);
        BoundedSearch {
            query,
            session,
            unrolling: Unrolling::new(system, Start::Initial, query.budget),
        }
    }

    /// A path of at most `depth` steps to `bad`, if there is one.
    pub fn extend_to(
        &mut self,
        depth: u64,
        statistics: &mut Statistics,
    ) -> Result<Option<Execution>, Stop> {
        let (system, depth) = (&self.query.encoded.system, depth as usize);
        let bad = self.unrolling.at(depth, system.bad)?;
        let is_reached = self.session.check(&[bad]);
        let (variables, clauses) = self.session.size();
        (statistics.variables, statistics.clauses) = (Some(variables), Some(clauses));
        let is_reached = is_reached?;
        statistics.depth = Some(depth as u64);
        if is_reached {
            return self.unrolling.execution(depth, |term| self.session.value(term)).map(Some);
        }
        self.session.assert(!bad)?;
        let engine = self.query.settings.engine.to_string();
        self.query.budget.record_coverage(&engine, format!("no violation within depth {depth}"));
        Ok(None)
    }
}
