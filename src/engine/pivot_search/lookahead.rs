//! A cheap test that cuts off orders that have already lost.
//!
//! Invariant: it lets every closed cell be open and closed at once, and ignores buffers and data,
//! so it finds all that any continuation of the order can.

use rustc_hash::{FxHashMap, FxHashSet};

use super::saturation::{Goal, Saturation};
use crate::budget::Stop;
use crate::pivot::Message;
use crate::program::{CellId, EdgeId, Value};
use crate::unfolding::{LocalState, MoveKind};

enum Task {
    Visit(usize, LocalState),
    Supply(Message),
    Load(usize, LocalState, EdgeId, Value),
}

impl Saturation<'_> {
    pub fn may_still_violate(&mut self) -> Result<bool, Stop> {
        let mut goals: FxHashSet<Goal> = FxHashSet::default();
        let mut visited = FxHashSet::default();
        let mut available: FxHashMap<CellId, Vec<Value>> = FxHashMap::default();
        let mut waiting: FxHashMap<CellId, Vec<_>> = FxHashMap::default();
        let supplied = self.achieved.keys().filter_map(|goal| match goal {
            Goal::Supply(message) => Some(Task::Supply(*message)),
            _ => None,
        });
        let mut tasks: Vec<_> = supplied.collect();
        for view in self.layer.keys().map(|&view| &self.views[view]) {
            tasks.push(Task::Visit(view.process, view.local));
            tasks.extend(view.buffer.newest().map(Task::Supply));
        }
        while let Some(task) = tasks.pop() {
            self.budget.check()?;
            match task {
                Task::Visit(process, local) if visited.insert((process, local)) => {
                    let role = &mut self.roles[process];
                    goals.extend(role.goals_at(local));
                    for next in &*role.unfolding.moves(local)? {
                        match next.kind {
                            MoveKind::Local(ref to)
                            | MoveKind::Fence(ref to)
                            | MoveKind::Data(_, ref to) => {
                                tasks.push(Task::Visit(process, to.state));
                            }
                            MoveKind::Store(cell, value, ref to) => {
                                tasks.extend([
                                    Task::Visit(process, to.state),
                                    Task::Supply(Message { cell, value }),
                                ]);
                            }
                            MoveKind::Load(cell) => {
                                waiting.entry(cell).or_default().push((process, local, next.edge));
                                let initial = self.is_closed[cell].then_some(&self.memory[cell]);
                                let values =
                                    available.get(&cell).into_iter().flatten().chain(initial);
                                tasks
                                    .extend(values.map(|&value| {
                                        Task::Load(process, local, next.edge, value)
                                    }));
                            }
                            MoveKind::Atomic => unreachable!("the program is relaxed"),
                        }
                    }
                }
                Task::Supply(message) if goals.insert(Goal::Supply(message)) => {
                    available.entry(message.cell).or_default().push(message.value);
                    let loads = waiting.get(&message.cell).into_iter().flatten();
                    tasks.extend(loads.map(|&(process, local, edge)| {
                        Task::Load(process, local, edge, message.value)
                    }));
                }
                Task::Load(process, local, edge, value) => {
                    let successors =
                        self.roles[process].unfolding.after_load(local, edge, value)?;
                    tasks.extend(successors.into_iter().map(|to| Task::Visit(process, to.state)));
                }
                Task::Visit(..) | Task::Supply(_) => {}
            }
        }
        Ok(self.violation(|goal| goals.contains(goal)).is_some())
    }
}
