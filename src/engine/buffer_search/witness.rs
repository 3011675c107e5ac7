//! Turns the steps that a search found into a run of the plain semantics.
//!
//! Invariant: the run has every thread of each fixed process. Those that the search left out stay
//! at their start.

use super::thread_graph::{RoleId, ThreadGraph, TransitionId};
use crate::program::{Cell, CellId, Count, Value};
use crate::tso::{Action, Run, Step, ThreadStart};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Take(TransitionId),
    Flush,
}

/// `roles` has the role of each thread that `events` names, and `memory` the initial values that
/// matter.
pub fn assemble(
    graph: &ThreadGraph,
    roles: &[RoleId],
    memory: impl IntoIterator<Item = (CellId, Value)>,
    events: impl IntoIterator<Item = (usize, Event)>,
) -> Run {
    let program = graph.program;
    let lowest = |cells: &[Cell]| cells.iter().map(|cell| cell.initial_range().first()).collect();
    let mut run = Run { memory: lowest(&program.shared), ..Run::default() };
    memory.into_iter().for_each(|(cell, value)| run.memory[cell] = value);

    let mut position = vec![0; roles.len()];
    for (id, role) in graph.roles.iter().enumerate() {
        let first = run.threads.len();
        let mut used = 0;
        for thread in (0..roles.len()).filter(|&thread| roles[thread] == id) {
            position[thread] = first + used;
            used += 1;
        }
        let count = match role.count {
            Count::Fixed(count) => count,
            // A target without places still needs some thread to exist.
            Count::Any => used.max(usize::from(roles.is_empty())),
        };
        let locals = lowest(&program.processes[role.process].locals);
        run.threads.resize(first + count, ThreadStart { process: role.process, locals });
    }

    for (thread, event) in events {
        let thread = position[thread];
        let Event::Take(transition) = event else {
            run.steps.push(Step { thread, action: Action::Flush });
            continue;
        };
        let transition = &graph.transitions[transition as usize];
        if let Some(edge) = transition.edge {
            run.steps.push(Step { thread, action: Action::Edge(edge, transition.choices.clone()) });
        } else if let Some(locals) = graph.locals(transition.to) {
            run.threads[thread].locals = locals.to_vec();
        }
    }
    run
}
