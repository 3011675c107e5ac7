//! The constraints that the backward search starts from, made one at a time as they may be many.
//!
//! A seed for a goal at rest names every thread, at a point where it rests, and the values in memory
//! that it rests on. Fixed counts leave no room for another thread, and the snapshots that a thread
//! may have besides are no part of the TSO state, so such a seed is upward closed like any other.
//!
//! Invariant: together they hold exactly the configurations that meet a goal, as far as the
//! abstraction of the data can tell.

use super::abstraction::{Abstraction, PointId};
use super::constraint::{Constraint, ThreadDemand};
use crate::budget::{Budget, Stop};
use crate::engine::buffer_search::goals::{Goal, Goals};
use crate::engine::buffer_search::matching::find_matching;
use crate::engine::buffer_search::resting::{Effort, RestTable, Resting, not_known};
use crate::engine::buffer_search::thread_graph::{Messages, ThreadGraph};
use crate::program::{CellId, Range, Value};

pub struct Seeds {
    /// Goals by index, each with a constraint for its first threads and cells.
    unfinished: Vec<(usize, Constraint)>,
    rest_table: RestTable,
}

/// What to do with an unfinished seed.
enum Next {
    Finish,
    Drop,
    AddThread(Vec<PointId>),
    AddCell(CellId),
}

impl Seeds {
    pub fn new(goals: &Goals) -> Seeds {
        let unfinished = (0..goals.all.len()).map(|goal| (goal, Constraint::default())).collect();
        Seeds { unfinished, rest_table: RestTable::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.unfinished.is_empty()
    }

    /// Adds one more thread or cell to a seed in every way, or returns a finished one.
    pub fn advance(
        &mut self,
        abstraction: &Abstraction,
        graph: &mut ThreadGraph,
        goals: &Goals,
        budget: &Budget,
    ) -> Result<Option<Constraint>, Stop> {
        let Some((id, partial)) = self.unfinished.pop() else { return Ok(None) };
        let goal = &goals.all[id];
        let next = match goal.places.get(partial.threads.len()) {
            Some(place) if !goal.at_rest => {
                Next::AddThread(abstraction.places[place.process][place.index].clone())
            }
            _ => match next_for_condition(goal, &partial, graph) {
                Next::Finish if goal.at_rest => {
                    self.next_for_rest(goal, &partial, abstraction, graph, budget)?
                }
                next => next,
            },
        };
        match next {
            Next::Finish => return Ok(Some(partial)),
            Next::Drop => {}
            Next::AddThread(points) => {
                for point in points {
                    if partial.has_room_for(abstraction.point(point).role, abstraction, graph) {
                        let mut wider = partial.clone();
                        let name = partial.threads.len() as u32;
                        wider.threads.push(ThreadDemand { point, name, reads: Messages::new() });
                        self.unfinished.push((id, wider));
                    }
                }
            }
            Next::AddCell(cell) => {
                for &message in graph.values(cell)? {
                    let mut wider = partial.clone();
                    self.unfinished.extend(wider.require(message).then_some((id, wider)));
                }
            }
        }
        Ok(None)
    }

    /// All threads of `partial` but the last are known to rest on its memory.
    fn next_for_rest(
        &mut self,
        goal: &Goal,
        partial: &Constraint,
        abstraction: &Abstraction,
        graph: &ThreadGraph,
        budget: &Budget,
    ) -> Result<Next, Stop> {
        let last = partial.threads.last().map(|thread| thread.point);
        if let Some(point) = last {
            let (node, data) = (abstraction.node(point), || abstraction.known_data(graph, point));
            let memory = &|cell| demanded(partial, graph, cell);
            match self.rest_table.ask(graph, (node, point), data, memory, Effort::Full, budget)? {
                Resting::Yes => {}
                Resting::No(_) => return Ok(Next::Drop),
                Resting::Needs(cell) => return Ok(Next::AddCell(cell)),
                // With approximate data, a run is replayed before it counts.
                _ if !abstraction.is_exact => {}
                _ => return Err(not_known(graph, node)),
            }
        }
        let role_of = |point| abstraction.point(point).role;
        let mut roles = last.map_or(0, role_of)..graph.roles.len();
        if let Some(role) = roles.find(|&role| partial.has_room_for(role, abstraction, graph)) {
            // Threads of one role are alike, so their points are chosen in increasing order.
            let first = last.filter(|&point| role_of(point) == role).unwrap_or(0);
            let points = first..abstraction.points.len() as PointId;
            budget.spend(points.len() as u64 / 8)?;
            return Ok(Next::AddThread(points.filter(|&point| role_of(point) == role).collect()));
        }
        let stands_at = |place: usize, thread: usize| {
            let place = goal.places[place];
            let points = &abstraction.places[place.process][place.index];
            points.binary_search(&partial.threads[thread].point).is_ok()
        };
        let matching = find_matching(goal.places.len(), partial.threads.len(), &stands_at);
        Ok(matching.map_or(Next::Drop, |_| Next::Finish))
    }
}

fn demanded(partial: &Constraint, graph: &ThreadGraph, cell: CellId) -> Option<Value> {
    let message = partial.memory.iter().find(|message| message.cell as usize == cell)?;
    Some(graph.value(message.id))
}

fn next_for_condition(goal: &Goal, partial: &Constraint, graph: &ThreadGraph) -> Next {
    let Some(condition) = &goal.condition else { return Next::Finish };
    let value = |cell| demanded(partial, graph, cell);
    match condition.truth(&|cell| value(cell).map_or(graph.program.shared[cell].range, Range::only))
    {
        Some(true) => Next::Finish,
        Some(false) => Next::Drop,
        None => {
            let open = condition.cells.iter().find(|&&cell| value(cell).is_none());
            Next::AddCell(*open.expect("single values give a single result"))
        }
    }
}
