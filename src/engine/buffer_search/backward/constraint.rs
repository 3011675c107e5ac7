//! Upward-closed sets of configurations of the load-buffer semantics, and their predecessors.
//!
//! A *constraint* names some values in memory and some threads. For each thread it gives a local
//! state, and a list of values that the thread must be able to read in that order, first from its
//! snapshots and then from current memory. It stands for all configurations that have at least this.

use smallvec::SmallVec;

use super::abstraction::{Abstraction, Arc, PointId};
use crate::budget::{Budget, Stop};
use crate::engine::buffer_search::matching::find_matching;
use crate::engine::buffer_search::thread_graph::{Access, Message, Messages, RoleId, ThreadGraph};
use crate::program::Count;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ThreadDemand {
    pub point: PointId,
    /// Identifies the thread from a constraint to its predecessors, so that a run can be read off.
    pub name: u32,
    pub reads: Messages,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Constraint {
    /// Sorted, and with each cell at most once.
    pub memory: SmallVec<[Message; 4]>,
    pub threads: SmallVec<[ThreadDemand; 3]>,
}

impl Constraint {
    pub fn size(&self) -> usize {
        self.memory.len() + self.threads.iter().map(|thread| 1 + thread.reads.len()).sum::<usize>()
    }

    /// Demands `message` in memory, and says whether that is consistent.
    #[must_use]
    pub fn require(&mut self, message: Message) -> bool {
        match self.memory.binary_search_by_key(&message.cell, |known| known.cell) {
            Ok(index) => self.memory[index] == message,
            Err(index) => {
                self.memory.insert(index, message);
                true
            }
        }
    }

    /// Turns the reads of `thread` from `first` on into demands on current memory, and says whether
    /// that is consistent.
    #[must_use]
    fn settle(&mut self, thread: usize, first: usize) -> bool {
        let reads: Messages = self.threads[thread].reads.drain(first..).collect();
        reads.into_iter().all(|read| self.require(read))
    }

    /// Whether every configuration of `other` is one of this, given that it has all the memory
    /// values of this.
    pub fn covers_threads_of(&self, other: &Constraint) -> bool {
        find_matching(self.threads.len(), other.threads.len(), &|mine, theirs| {
            let (mine, theirs) = (&self.threads[mine], &other.threads[theirs]);
            let mut rest = &theirs.reads[..];
            mine.point == theirs.point
                && mine.reads.iter().all(|read| {
                    rest = &rest[rest.iter().position(|r| r == read).unwrap_or(rest.len())..];
                    !rest.is_empty() || other.memory.contains(read)
                })
        })
        .is_some()
    }

    pub fn has_room_for(
        &self,
        role: RoleId,
        abstraction: &Abstraction,
        graph: &ThreadGraph,
    ) -> bool {
        let present =
            self.threads.iter().filter(|t| abstraction.point(t.point).role == role).count();
        !matches!(graph.roles[role].count, Count::Fixed(count) if present >= count)
    }

    /// What an initial configuration in this set must have in memory, if there is one.
    pub fn initial_memory(
        &self,
        abstraction: &Abstraction,
        graph: &ThreadGraph,
    ) -> Option<Vec<Message>> {
        if !self.threads.iter().all(|thread| abstraction.is_start(thread.point)) {
            return None;
        }
        let mut settled = self.clone();
        let is_initial = (0..self.threads.len()).all(|thread| settled.settle(thread, 0))
            && settled.memory.iter().all(|&message| graph.is_initial(message));
        is_initial.then(|| settled.memory.to_vec())
    }

    /// Drops what the rest implies, and threads that could just as well be newly started.
    fn simplify(&mut self, abstraction: &Abstraction, graph: &ThreadGraph) {
        let Constraint { memory, threads: present } = self;
        present.retain(|thread| {
            while thread.reads.last().is_some_and(|last| memory.contains(last)) {
                thread.reads.pop();
            }
            thread.reads.dedup();
            let is_idle = thread.reads.is_empty() && abstraction.is_start(thread.point);
            !(is_idle && graph.roles[abstraction.point(thread.point).role].count == Count::Any)
        });
    }
}

/// Computes predecessors, and hands each to `emit` with the thread and arc that lead from it.
pub struct Stepper<'a, Emit> {
    pub abstraction: &'a Abstraction,
    pub graph: &'a ThreadGraph<'a>,
    pub budget: &'a Budget,
    pub emit: Emit,
    /// Counts the arcs that it tries.
    pub tries: &'a mut u64,
}

impl<Emit: FnMut(Constraint, u32, Arc)> Stepper<'_, Emit> {
    /// `unused_name` is for a thread that the constraint does not mention yet.
    pub fn predecessors(&mut self, after: &Constraint, unused_name: u32) -> Result<(), Stop> {
        let abstraction = self.abstraction;
        // Partial-order reduction: if every way into a thread's point is invisible to the others, that
        // step can be moved to the end of the run, so no other thread needs to step back first.
        let can_go_last = |thread: &ThreadDemand| {
            !abstraction.is_start(thread.point)
                && abstraction.point(thread.point).incoming.iter().all(|arc| {
                    let step = &self.graph.transitions[arc.transition as usize];
                    step.writes.is_empty()
                        && (step.access != Access::Atomic
                            || (step.reads.is_empty() && thread.reads.is_empty()))
                })
        };
        let last = after.threads.iter().position(can_go_last);
        for thread in last.map_or(0..after.threads.len(), |last| last..last + 1) {
            for &arc in &abstraction.point(after.threads[thread].point).incoming {
                self.undo(after.clone(), thread, arc, true)?;
            }
        }
        if last.is_some() {
            return Ok(());
        }

        // A thread that the constraint does not name matters only if it writes a value that is demanded.
        let reads = after.threads.iter().flat_map(|thread| &thread.reads);
        let mut needed: SmallVec<[Message; 8]> =
            after.memory.iter().chain(reads).copied().collect();
        needed.sort_unstable();
        needed.dedup();
        for &arc in needed.iter().filter_map(|message| abstraction.writers.get(message)).flatten() {
            if after.has_room_for(abstraction.point(arc.to).role, abstraction, self.graph) {
                let mut wider = after.clone();
                wider.threads.push(ThreadDemand {
                    point: arc.to,
                    name: unused_name,
                    reads: Messages::new(),
                });
                self.undo(wider, after.threads.len(), arc, false)?;
            }
        }
        Ok(())
    }

    /// Emits the sets from which `thread` steps along `arc` into `set`. A thread that was just added
    /// (`is_needed` is false) is kept only where its write meets a demand.
    fn undo(
        &mut self,
        mut set: Constraint,
        thread: usize,
        arc: Arc,
        is_needed: bool,
    ) -> Result<(), Stop> {
        let step = &self.graph.transitions[arc.transition as usize];
        *self.tries += 1;
        set.threads[thread].point = arc.from;
        let is_possible = match step.access {
            Access::Local | Access::Data(_) => true,
            // With no other writer, all snapshots agree with memory on this cell.
            Access::Load if self.abstraction.sees_latest(arc.from, step.reads[0].cell) => {
                set.require(step.reads[0])
            }
            Access::Load => {
                set.threads[thread].reads.insert(0, step.reads[0]);
                true
            }
            // A store overwrites its cell in all the snapshots of its own thread.
            Access::Store => {
                let (reads, write) = (&mut set.threads[thread].reads, step.writes[0]);
                reads.retain(|read| *read != write);
                reads.iter().all(|read| read.cell != write.cell)
            }
            Access::Atomic => set.settle(thread, 0),
        };
        if !is_possible {
            return Ok(());
        }

        // Before the write, its values may not have been anywhere. A thread that must read one either
        // finds it in an older snapshot, and then its demands stay, or reads it from the memory that
        // this write makes. That is the newest there is, so it must serve the thread's later reads too.
        // Every combination of these two cases over the threads gives a predecessor.
        let mut pending = SmallVec::<[(Constraint, usize); 2]>::new();
        pending.push((set, 0));
        while let Some((mut set, first_undecided)) = pending.pop() {
            self.budget.check()?;
            let contradicts =
                |write: &Message| set.memory.iter().any(|m| m.cell == write.cell && m != write);
            if step.writes.iter().any(contradicts) {
                continue;
            }
            for other in first_undecided..set.threads.len() {
                for (first, read) in set.threads[other].reads.iter().enumerate() {
                    if step.writes.contains(read)
                        && let mut split = set.clone()
                        && split.settle(other, first)
                    {
                        pending.push((split, other + 1));
                    }
                }
            }
            // What the step writes need not be in memory before it.
            let demands = set.memory.len();
            set.memory.retain(|message| !step.writes.contains(message));
            if (is_needed || set.memory.len() < demands)
                && (step.access != Access::Atomic
                    || step.reads.iter().all(|&read| set.require(read)))
            {
                let name = set.threads[thread].name;
                set.simplify(self.abstraction, self.graph);
                (self.emit)(set, name, arc);
            }
        }
        Ok(())
    }
}
