//! The constraints that the backward search starts from, made one at a time as they may be many.
//!
//! Invariant: together they hold exactly the configurations that meet a goal.

use super::abstraction::Abstraction;
use super::constraint::{Constraint, ThreadDemand};
use crate::budget::Stop;
use crate::engine::buffer_search::goals::Goals;
use crate::engine::buffer_search::thread_graph::{Messages, ThreadGraph};
use crate::program::Range;

pub struct Seeds {
    /// Goals by index, each with a constraint for its first places and cells.
    unfinished: Vec<(usize, Constraint)>,
}

impl Seeds {
    pub fn new(goals: &Goals) -> Seeds {
        Seeds {
            unfinished: (0..goals.all.len()).map(|goal| (goal, Constraint::default())).collect(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.unfinished.is_empty()
    }

    /// Fills one more place or cell of a goal in every way, or returns a finished constraint.
    pub fn advance(
        &mut self,
        abstraction: &Abstraction,
        graph: &mut ThreadGraph,
        goals: &Goals,
    ) -> Result<Option<Constraint>, Stop> {
        let Some((id, partial)) = self.unfinished.pop() else { return Ok(None) };
        let goal = &goals.all[id];
        if let Some(place) = goal.places.get(partial.threads.len()) {
            for &point in &abstraction.places[place.process][place.index] {
                if partial.has_room_for(abstraction.point(point).role, abstraction, graph) {
                    let mut wider = partial.clone();
                    let name = partial.threads.len() as u32;
                    wider.threads.push(ThreadDemand { point, name, reads: Messages::new() });
                    self.unfinished.push((id, wider));
                }
            }
            return Ok(None);
        }
        let Some(condition) = &goal.condition else { return Ok(Some(partial)) };
        let range_of = |cell: usize| match partial.memory.iter().find(|m| m.cell as usize == cell) {
            Some(message) => Range::only(graph.value(message.id)),
            None => graph.program.shared[cell].range,
        };
        if let Some(holds) = condition.truth(&range_of) {
            return Ok(holds.then_some(partial));
        }
        for &message in graph.values(condition.cells[partial.memory.len()])? {
            let mut wider = partial.clone();
            wider.memory.push(message);
            self.unfinished.push((id, wider));
        }
        Ok(None)
    }
}
