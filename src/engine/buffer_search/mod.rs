//! Explicit search over threads and their buffers, for programs outside the pivot abstraction:
//! fixed thread counts, `atomic`, conditions on final memory, and mixes of these with `[*]`.
//!
//! Two searches take turns, and the first answer wins. [`forward`] runs plain TSO on bounded
//! instances, and [`backward`] works on the equivalent load-buffer semantics with no bound at all.

mod backward;
mod forward;
mod goals;
mod idle_loops;
mod instances;
mod lookahead;
mod matching;
#[cfg(test)]
mod tests;
mod thread_graph;
mod witness;

use std::rc::Rc;

use self::backward::Refinement;
use self::forward::Reductions;
use self::goals::Goals;
use self::instances::{Instances, uses_data};
use self::lookahead::Lookahead;
use self::thread_graph::ThreadGraph;
use super::{Answer, Fit, Procedure, Settings, Statistics, Task};
use crate::budget::{
    Budget, Clock, Progress, Scheduler, Search, Stop, Turn, Work, report_progress,
};
use crate::pivot;
use crate::program::Program;

/// Enough to saturate the thread graph of a small program.
const QUICK_SATURATION: Work = 8_000;
/// The work after which a question that may be undecidable is given up. It is halved once no
/// abstraction of the data is left to try.
const MOST_WORK: Work = 40_000_000;

pub struct BufferSearch;

impl Procedure for BufferSearch {
    fn fit(&self, program: &Program, _: &Settings) -> Fit {
        match program {
            _ if pivot::is_exact(program) => Fit::Needless,
            _ if program.is_parametric() => Fit::Partial,
            _ => Fit::Full,
        }
    }

    fn decide(&self, task: &Task, statistics: &mut Statistics) -> Result<Answer, Stop> {
        match task.program.is_parametric() {
            true => super::instances::search(task, statistics, &|task, statistics| {
                self.decide(task, statistics)
            }),
            false => decide(task.program, statistics, &task.budget),
        }
    }
}

enum Method<'a> {
    /// Completes the thread graph, which the backward search and the best reductions need.
    Saturation,
    Forward(Instances<'a>),
    Backward(Refinement<'a>),
}

/// Decides any program whose threads are finite-state, and many that have data types.
pub fn decide(
    program: &Program,
    statistics: &mut Statistics,
    budget: &Budget,
) -> Result<Answer, Stop> {
    decide_within(program, MOST_WORK, statistics, budget)
}

fn decide_within(
    program: &Program,
    most_work: Work,
    statistics: &mut Statistics,
    budget: &Budget,
) -> Result<Answer, Stop> {
    let goals = &Goals::new(program);
    let graph = &mut ThreadGraph::new(program, budget)?;
    let forward = |lookahead| Method::Forward(Instances::new(goals, lookahead, Reductions::ALL));
    // A large graph may never be complete, and a bug seldom needs all of it.
    let is_saturated = match graph.saturate(Turn::new(Clock::Counted, QUICK_SATURATION)) {
        // Saturation lets loads return more than they can, and so may overflow where no run does.
        Err(Stop::GaveUp(_)) => false,
        result => result?,
    };
    if !is_saturated {
        let lookahead = Rc::new(Lookahead::of_control(graph, goals, budget)?);
        let methods = [forward(lookahead), Method::Saturation];
        if let Some(answer) = race(methods, graph, most_work, statistics, budget)? {
            return Ok(answer);
        }
    }
    let lookahead = Rc::new(Lookahead::of_nodes(graph, goals, budget)?);
    let backward = Method::Backward(Refinement::new(goals, lookahead.clone(), &[false, true]));
    let answer = race([forward(lookahead), backward], graph, most_work, statistics, budget)?;
    Ok(answer.expect("only saturation ends without an answer"))
}

/// `None` as soon as the graph is saturated.
fn race<'a>(
    methods: [Method<'a>; 2],
    graph: &mut ThreadGraph<'a>,
    most_work: Work,
    statistics: &mut Statistics,
    budget: &Budget,
) -> Result<Option<Answer>, Stop> {
    let may_be_undecidable = graph.program.processes.iter().any(uses_data);
    let mut scheduler = Scheduler::from_iter(methods);
    loop {
        let report = scheduler.give_turn(graph, budget);
        let methods = || scheduler.searches().map(|(method, _)| method);
        statistics.states = statistics.states.max(Some(methods().map(Method::states).sum()));
        if let Some(answer) = report? {
            return Ok(answer);
        }
        let may_end = methods().any(Method::may_end);
        report_progress(if may_end { Progress::Steady } else { Progress::Stalled });
        if may_be_undecidable
            && !may_end
            && scheduler.spent() > most_work / 2 * methods().count() as Work
        {
            let covered = methods().find_map(|method| match method {
                Method::Forward(instances) => Some(format!("; {}", instances.coverage(graph))),
                _ => None,
            });
            return Err(Stop::GaveUp(format!(
                "with data types beside fixed thread counts or `atomic`, the question is undecidable in general{}",
                covered.unwrap_or_default()
            )));
        }
    }
}

impl Method<'_> {
    fn states(&self) -> u64 {
        match self {
            Method::Saturation => 0,
            Method::Forward(instances) => instances.states(),
            Method::Backward(refinement) => refinement.constraints(),
        }
    }

    /// Whether it is on course to cover the whole program.
    fn may_end(&self) -> bool {
        match self {
            Method::Saturation => false,
            Method::Forward(instances) => instances.may_end(),
            Method::Backward(refinement) => refinement.will_end(),
        }
    }
}

impl<'a> Search<ThreadGraph<'a>> for Method<'a> {
    /// `None` for the end of saturation.
    type Output = Option<Answer>;

    fn resume(
        &mut self,
        graph: &mut ThreadGraph<'a>,
        turn: Turn,
        budget: &Budget,
    ) -> Result<Option<Option<Answer>>, Stop> {
        Ok(match self {
            Method::Saturation => graph.saturate(turn)?.then_some(None),
            Method::Forward(instances) => instances.advance(graph, turn, budget)?.map(Some),
            Method::Backward(refinement) => refinement.advance(graph, turn, budget)?.map(Some),
        })
    }

    /// Forward search is the favourite for as long as it may exhaust the whole program. After that
    /// it can only find bugs.
    fn progress(&self) -> Progress {
        match self {
            Method::Forward(instances) if instances.may_end() => Progress::Closing,
            Method::Forward(_) => Progress::Stalled,
            _ => Progress::Steady,
        }
    }
}
