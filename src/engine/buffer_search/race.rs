//! Shares the work among the forward search, the backward search and the saturation of the thread
//! graph, which the backward search and the best reductions need.
//!
//! A small graph is saturated first. A large one may never be, and a bug seldom needs all of it, so a
//! *direct* forward search then starts at once, on a graph of its own that has only what it visits.
//! That is also the search that shifts counters.

use std::rc::Rc;

use super::backward::Refinement;
use super::forward::Reductions;
use super::goals::Goals;
use super::instances::{Instances, uses_data};
use super::lookahead::Lookahead;
use super::thread_graph::ThreadGraph;
use crate::budget::{
    Budget, Clock, Progress, Scheduler, Search, Stop, Turn, Work, report_progress,
};
use crate::engine::{Answer, Statistics};
use crate::program::{Program, Value};
use crate::unfolding::{Candidates, Counters, Flow};

/// Enough to saturate the thread graph of a small program.
const QUICK_SATURATION: Work = 8_000;
/// From this size on, saturation gets the smallest share of the work.
const LARGE_GRAPH: usize = 100_000;
/// At this size it ends. The backward search would not get through such a graph.
const HUGE_GRAPH: usize = 2_000_000;
/// With counters that have more values than this, the graph is taken to be large from the start.
const MOST_COUNTER_VALUES: Value = 1 << 15;
/// The work after which a question that may be undecidable is given up. It is halved once no
/// abstraction of the data is left to try.
const MOST_WORK: Work = 40_000_000;
/// The work after which it is first noted what makes the program hard.
const FIRST_NOTE: Work = 100_000;

pub struct Race<'a> {
    pub program: &'a Program,
    pub budget: &'a Budget,
    /// Where it is recorded what makes the program hard.
    pub notes: &'a Budget,
    pub most_work: Work,
}

enum Method<'a> {
    Saturation { is_large: bool },
    Direct(Box<ThreadGraph<'a>>, Instances<'a>),
    Forward(Instances<'a>),
    Backward(Refinement<'a>),
}

enum News {
    Saturated,
    Answer(Answer),
    /// There is no violation with samples for `*`, and these values are to be tried next.
    Retry(Candidates),
    /// The same, but there are too many values to try.
    Unproved(Stop),
}

impl<'a> Race<'a> {
    pub fn new(program: &'a Program, budget: &'a Budget) -> Self {
        Race { program, budget, notes: budget, most_work: MOST_WORK }
    }

    pub fn decide(&self, statistics: &mut Statistics) -> Result<Answer, Stop> {
        let (goals, flow) = (Goals::new(self.program), Flow::new(self.program, self.budget)?);
        let counters = flow.as_ref().map(|flow| Counters::find(self.program, flow, self.budget));
        let counters = counters.transpose()?.unwrap_or_default();
        // Representatives keep the tests that a run passes, but not those that it waits at.
        let flow = flow.filter(|_| !goals.has_rest);
        let mut candidates = Candidates::new(self.program.shared.len(), flow.as_ref());
        loop {
            match self.run(&goals, &counters, &candidates, statistics)? {
                Ok(answer) => return Ok(answer),
                Err(more) => candidates = more,
            }
        }
    }

    /// The answer, or else the candidates with which to run again.
    fn run(
        &self,
        goals: &'a Goals,
        counters: &'a [Counters],
        candidates: &Candidates,
        statistics: &mut Statistics,
    ) -> Result<Result<Answer, Candidates>, Stop> {
        let Race { program, budget, .. } = *self;
        let new_graph = || ThreadGraph::new(program, candidates.unused(), budget);
        let (mut graph, mut scheduler) = (new_graph()?, Scheduler::default());
        let mut is_saturated = match graph.saturate(Turn::new(Clock::Counted, QUICK_SATURATION)) {
            // Saturation lets loads return more than they can, and so may overflow where no run does.
            Err(Stop::GaveUp(_)) => false,
            result => result?,
        };
        // Saturation tries initial values that perhaps no run reads, so a direct search may still
        // prove what a sampled graph cannot.
        let needs_direct = |graph: &ThreadGraph| graph.candidates.has_sampled();
        if !is_saturated || needs_direct(&graph) {
            let own = Box::new(new_graph()?);
            let lookahead = Rc::new(Lookahead::of_control(&own, goals, budget)?);
            let instances = Instances::new(goals, lookahead, Reductions::ALL).shifting(counters);
            scheduler.add(Method::Direct(own, instances), 1);
        }
        if !is_saturated {
            let is_large = counters.iter().any(|c| c.distinct_shifts() > MOST_COUNTER_VALUES);
            scheduler.add(Method::Saturation { is_large }, 1);
        }
        let mut next_note = FIRST_NOTE;
        loop {
            if std::mem::take(&mut is_saturated) {
                let keeps_direct = !counters.is_empty() || needs_direct(&graph);
                scheduler.retain(|method| keeps_direct && matches!(method, Method::Direct(..)));
                let lookahead = Rc::new(Lookahead::of_nodes(&graph, goals, budget)?);
                if scheduler.is_empty() {
                    let instances = Instances::new(goals, lookahead.clone(), Reductions::ALL);
                    scheduler.add(Method::Forward(instances), 1);
                }
                scheduler
                    .add(Method::Backward(Refinement::new(goals, lookahead, &[false, true])), 1);
            }
            let news = scheduler.give_turn(&mut graph, budget);
            let states = scheduler.searches().map(|(method, _)| method.states()).sum();
            statistics.states = statistics.states.max(Some(states));
            match news? {
                Some(News::Saturated) => is_saturated = true,
                Some(News::Answer(answer)) => return Ok(Ok(answer)),
                Some(News::Retry(more)) => return Ok(Err(more)),
                Some(News::Unproved(reason)) => {
                    scheduler.retain(Method::may_prove_without_samples);
                    if scheduler.is_empty() {
                        return Err(reason);
                    }
                }
                None => self.review(&scheduler, &graph, &mut next_note)?,
            }
        }
    }

    /// Says how the race is getting on, and ends one that may go on for ever.
    fn review(
        &self,
        scheduler: &Scheduler<Method>,
        graph: &ThreadGraph,
        next_note: &mut Work,
    ) -> Result<(), Stop> {
        let methods = || scheduler.searches().map(|(method, _)| method);
        let forward = methods().find_map(|method| match method {
            Method::Direct(own, instances) => Some((&**own, instances)),
            Method::Forward(instances) => Some((graph, instances)),
            _ => None,
        });
        if scheduler.spent() >= *next_note {
            *next_note *= 2;
            self.notes.record_coverage("hardest", forward.map_or(graph, |pair| pair.0).hardness());
        }
        let may_end = methods().any(Method::may_end);
        report_progress(if may_end { Progress::Steady } else { Progress::Stalled });
        if !may_end
            && scheduler.spent() > self.most_work / 2 * methods().count() as Work
            && self.program.processes.iter().any(uses_data)
        {
            let covered = forward.map(|(graph, search)| format!("; {}", search.coverage(graph)));
            return Err(Stop::GaveUp(format!(
                "with data types beside fixed thread counts or `atomic`, the question is undecidable in general{}",
                covered.unwrap_or_default()
            )));
        }
        Ok(())
    }
}

impl Method<'_> {
    fn states(&self) -> u64 {
        match self {
            Method::Saturation { .. } => 0,
            Method::Direct(_, instances) | Method::Forward(instances) => instances.states(),
            Method::Backward(refinement) => refinement.constraints(),
        }
    }

    fn may_prove_without_samples(&self) -> bool {
        matches!(self, Method::Direct(own, instances)
            if instances.has_all_threads() && !own.candidates.has_sampled())
    }

    /// Whether it is on course to cover the whole program.
    fn may_end(&self) -> bool {
        match self {
            Method::Saturation { .. } => false,
            Method::Direct(_, instances) | Method::Forward(instances) => instances.may_end(),
            Method::Backward(refinement) => refinement.will_end(),
        }
    }
}

impl<'a> Search<ThreadGraph<'a>> for Method<'a> {
    type Output = News;

    fn resume(
        &mut self,
        graph: &mut ThreadGraph<'a>,
        turn: Turn,
        budget: &Budget,
    ) -> Result<Option<News>, Stop> {
        let (answer, graph) = match self {
            Method::Saturation { .. } if graph.size() > HUGE_GRAPH => {
                let hardness = graph.hardness();
                *graph = ThreadGraph::new(graph.program, Candidates::default(), budget)?;
                return Err(Stop::GaveUp(format!(
                    "the threads are too large to unfold: {hardness}"
                )));
            }
            Method::Saturation { is_large } => {
                *is_large |= graph.size() >= LARGE_GRAPH;
                return Ok(graph.saturate(turn)?.then_some(News::Saturated));
            }
            Method::Direct(own, instances) => (instances.advance(own, turn, budget)?, &**own),
            Method::Forward(instances) => (instances.advance(graph, turn, budget)?, &*graph),
            Method::Backward(refinement) => (refinement.advance(graph, turn, budget)?, &*graph),
        };
        Ok(answer.map(|answer| match (&answer, graph.candidates.for_proof()) {
            (Answer::Safe(_), Ok(Some(more))) => News::Retry(more),
            (Answer::Safe(_), Err(reason)) => News::Unproved(reason),
            _ => News::Answer(answer),
        }))
    }

    /// Forward search is the favourite for as long as it may exhaust the whole program. Once it has
    /// hit a bound it may only find bugs, but on a large graph that is still the best hope.
    fn progress(&self) -> Progress {
        match self {
            Method::Direct(_, search) | Method::Forward(search) if search.may_end() => {
                Progress::Closing
            }
            Method::Direct(_, search) if search.has_all_threads() => Progress::Steady,
            Method::Direct(..) | Method::Forward(_) => Progress::Stalled,
            Method::Saturation { is_large: true } => Progress::Stalled,
            Method::Saturation { .. } | Method::Backward(_) => Progress::Steady,
        }
    }
}
