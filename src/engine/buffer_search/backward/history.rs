//! Runs of the load-buffer semantics, and the TSO runs that they stand for.
//!
//! Time counts the writes to memory. In the TSO run a store is flushed at its time, and a thread
//! takes each step at the time of the snapshot that it is reading.
//!
//! Invariant: a thread reads the oldest snapshot that will do, which rules out no later read.

use super::abstraction::Arc;
use crate::engine::buffer_search::thread_graph::{Access, Message, RoleId, ThreadGraph};
use crate::engine::buffer_search::witness::{Event, assemble};
use crate::tso::Run;

#[derive(Default)]
pub struct History {
    /// The role of each thread.
    pub roles: Vec<RoleId>,
    /// The initial values that matter.
    pub memory: Vec<Message>,
    pub steps: Vec<(usize, Arc)>,
}

#[derive(Clone, Copy)]
struct Write {
    time: usize,
    thread: Option<usize>,
    message: Message,
}

impl History {
    pub fn to_run(&self, graph: &ThreadGraph) -> Run {
        let mut writes = vec![vec![]; graph.program.shared.len()];
        for &message in &self.memory {
            writes[message.cell as usize].push(Write { time: 0, thread: None, message });
        }
        let mut views = vec![0; self.roles.len()];
        let mut now = 0;
        // Sorted stably by time, and then with the write that begins that time first.
        let mut events = vec![];
        for &(thread, arc) in &self.steps {
            let step = &graph.transitions[arc.transition as usize];
            let (take, view) = ((thread, Event::Take(arc.transition)), &mut views[thread]);
            match step.access {
                Access::Atomic => {
                    now += 1;
                    *view = now;
                    events.push(((now, false), take));
                }
                Access::Store => {
                    now += 1;
                    events.extend([((*view, true), take), ((now, false), (thread, Event::Flush))]);
                }
                Access::Load | Access::Local | Access::Data(_) => {
                    if let [read] = step.reads[..] {
                        *view = earliest_view(&writes[read.cell as usize], thread, *view, read);
                    }
                    events.push(((*view, true), take));
                }
            }
            for &message in &step.writes {
                writes[message.cell as usize].push(Write {
                    time: now,
                    thread: Some(thread),
                    message,
                });
            }
        }
        events.sort_by_key(|&(time, _)| time);
        let memory = self.memory.iter().map(|m| (m.cell as usize, graph.value(m.id)));
        assemble(graph, &self.roles, memory, events.into_iter().map(|(_, event)| event))
    }
}

/// The first time from `view` on at which `thread` sees `read`, given the writes to its cell.
fn earliest_view(writes: &[Write], thread: usize, view: usize, read: Message) -> usize {
    let is_seen = |write: &Write| write.time <= view || write.thread == Some(thread);
    let seen = writes.iter().rposition(is_seen);
    if seen.is_some_and(|seen| writes[seen].message == read) {
        return view;
    }
    let later = &writes[seen.map_or(0, |seen| seen + 1)..];
    later.iter().find(|write| write.message == read).map_or(view, |write| write.time)
}
