//! Prunes the search over orders: a cheap test of whether any way to go on can still reach a violation.
//!
//! Invariant: it lets every closed cell be open and closed at once, and ignores buffers and data,
//! so it finds all that any continuation of the order can.

use rustc_hash::{FxHashMap, FxHashSet};

use super::saturation::{Goal, Saturation};
use crate::budget::Stop;
use crate::pivot::Message;
use crate::program::{CellId, EdgeId, Value};
use crate::unfolding::{LocalState, MoveKind};

enum Fact {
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
            Goal::Supply(message) => Some(Fact::Supply(*message)),
            _ => None,
        });
        let mut pending: Vec<_> = supplied.collect();
        for view in self.layer.keys().map(|&view| &self.views[view]) {
            pending.push(Fact::Visit(view.process, view.local));
            pending.extend(view.buffer.newest().map(Fact::Supply));
        }
        while let Some(fact) = pending.pop() {
            self.budget.check()?;
            self.budget.make_room(&mut visited)?;
            match fact {
                Fact::Visit(process, local) if visited.insert((process, local)) => {
                    let role = &mut self.roles[process];
                    goals.extend(role.goals_at(local));
                    for next in &*role.unfolding.moves(local)? {
                        match next.kind {
                            MoveKind::Local(ref to)
                            | MoveKind::Fence(ref to)
                            | MoveKind::Data(_, ref to) => {
                                pending.push(Fact::Visit(process, to.state));
                            }
                            MoveKind::Store(cell, value, ref to) => {
                                pending.extend([
                                    Fact::Visit(process, to.state),
                                    Fact::Supply(Message { cell, value }),
                                ]);
                            }
                            MoveKind::Load(cell) => {
                                waiting.entry(cell).or_default().push((process, local, next.edge));
                                let initial = self.is_closed[cell].then_some(&self.memory[cell]);
                                let values =
                                    available.get(&cell).into_iter().flatten().chain(initial);
                                pending
                                    .extend(values.map(|&value| {
                                        Fact::Load(process, local, next.edge, value)
                                    }));
                            }
                            MoveKind::Atomic => unreachable!("the program is relaxed"),
                        }
                    }
                }
                Fact::Supply(message) if goals.insert(Goal::Supply(message)) => {
                    available.entry(message.cell).or_default().push(message.value);
                    let loads = waiting.get(&message.cell).into_iter().flatten();
                    pending.extend(loads.map(|&(process, local, edge)| {
                        Fact::Load(process, local, edge, message.value)
                    }));
                }
                Fact::Load(process, local, edge, value) => {
                    let successors =
                        self.roles[process].unfolding.after_load(local, edge, value)?;
                    pending.extend(successors.map(|to| Fact::Visit(process, to.state)));
                }
                Fact::Visit(..) | Fact::Supply(_) => {}
            }
        }
        Ok(self.violation(|goal| goals.contains(goal)).is_some())
    }
}
