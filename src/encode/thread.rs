//! One thread as state variables and one step of it as terms: what all encodings share. What loads
//! return and what stores do is left to the encoding.
//!
//! Invariant: at most one edge is chosen in a step, and dead locals hold their lowest initial value.

use std::collections::BTreeMap;

use fixedbitset::FixedBitSet;
use itertools::Itertools;
use rustc_hash::FxHashMap;

use super::data::{DataState, DataStep};
use super::instruction::{Environment, Guarded, holds, meaning, merge};
use crate::budget::{Budget, Stop};
use crate::data::DataOp;
use crate::formula::{Snapshot, System, Term, Terms};
use crate::pivot::{Access, Message, ProviderStep};
use crate::program::{
    CellId, EdgeId, Instruction, Intervals, Process, Program, Range, StateId, Value,
};

/// What the threads of one process have in common.
pub struct Role<'a> {
    pub id: usize,
    pub program: &'a Program,
    pub process: &'a Process,
    pub live: Vec<FixedBitSet>,
    pub intervals: &'a Intervals<'a>,
    pub room: Room,
}

/// How much of a thread's data is part of the state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Room {
    /// None of it. Every data operation is enabled, for an engine that keeps the data itself.
    External,
    /// What this many operations can produce. More is an overflow.
    Limited(u64),
    /// As much as any shortest run needs, so more just blocks.
    Sufficient(u64),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ControlStyle {
    /// One integer. A thread that takes no step stays where it is.
    Number,
    /// A flag per state, which folds best when unrolled. A thread that takes no step is gone.
    Flags,
}

pub struct Thread<'a> {
    pub role: &'a Role<'a>,
    edges: Vec<EdgeId>,
    number: Option<Term>,
    at: BTreeMap<StateId, Term>,
    pub locals: Vec<Term>,
    pub data: Option<DataState>,
}

/// The inputs that make a step's choices. Threads that never move together can share them.
pub struct Choosers {
    name: String,
    inputs: FxHashMap<(Option<usize>, Range), Term>,
}

#[derive(Default)]
pub struct ThreadStep {
    /// An edge is chosen, and nothing but the memory model can keep it from completing.
    pub completes: Term,
    pub fails: Term,
    pub overflows: Term,
    /// A fence or an `atomic` block is chosen.
    pub needs_empty_buffer: Term,
    pub loads: BTreeMap<CellId, Guarded>,
    pub stores: BTreeMap<CellId, Guarded>,
    pub atomic_writes: BTreeMap<CellId, Guarded>,
    pub data_operations: BTreeMap<DataOp, Term>,
    /// Each edge, when it is chosen, and its own choices.
    pub edges: Vec<(EdgeId, Term, Vec<Guarded>)>,
    locals: BTreeMap<CellId, Term>,
    data: Option<DataStep>,
}

impl<'a> Role<'a> {
    pub fn new(
        program: &'a Program,
        id: usize,
        intervals: &'a Intervals,
        room: Room,
        budget: &Budget,
    ) -> Result<Self, Stop> {
        let process = &program.processes[id];
        Ok(Role { id, program, process, live: process.live_locals(budget)?, intervals, room })
    }

    pub fn feasible_edges(&self) -> Vec<EdgeId> {
        self.intervals.feasible_edges(self.id).collect()
    }

    /// `None` if the thread chooses the value.
    fn initial_value(&self, local: CellId) -> Option<Value> {
        let cell = &self.process.locals[local];
        cell.initial.or((!self.live[self.process.start][local]).then_some(cell.range.low))
    }
}

impl Choosers {
    pub fn new(name: impl Into<String>) -> Choosers {
        Choosers { name: name.into(), inputs: FxHashMap::default() }
    }

    /// The input for an instruction's n-th choice, or for `None` the one that picks an edge.
    fn get(&mut self, system: &mut System, number: Option<usize>, range: Range) -> Term {
        *self.inputs.entry((number, range)).or_insert_with(|| {
            let purpose = number.map_or("edge".into(), |number| format!("choice{number}"));
            system.input(format!("{}.{purpose}[{range}]", self.name), Some(range))
        })
    }
}

impl<'a> Thread<'a> {
    /// A thread that can take only `edges`.
    pub fn declare(
        system: &mut System,
        name: &str,
        role: &'a Role,
        edges: Vec<EdgeId>,
        style: ControlStyle,
    ) -> Result<Self, Stop> {
        let (process, t) = (role.process, system.terms.clone());
        let ends =
            edges.iter().flat_map(|&edge| [process.edges[edge].from, process.edges[edge].to]);
        let states = ends.chain([process.start]).sorted().dedup();
        let number = (style == ControlStyle::Number).then(|| {
            system.state(
                format!("{name}.state"),
                Some(Range::indices(process.states)),
                Some(process.start as Value),
            )
        });
        let at = states.map(|state| match number {
            Some(number) => (state, t.is(number, state as Value)),
            None => (
                state,
                system.state(
                    format!("{name}.at{state}"),
                    None,
                    Some((state == process.start).into()),
                ),
            ),
        });
        let at = at.collect();
        let locals = process.locals.iter().enumerate();
        let locals = locals.map(|(id, cell)| {
            system.state(format!("{name}.{}", cell.name), Some(cell.range), role.initial_value(id))
        });
        let locals = locals.collect();
        let data = match (&process.data, role.room) {
            (Some(data), Room::Limited(room) | Room::Sufficient(room)) => {
                Some(DataState::declare(system, name, data, room)?)
            }
            _ => None,
        };
        let thread = Thread { role, edges, number, at, locals, data };
        system
            .invariants
            .extend(thread.invariants(&t).filter(|&invariant| invariant != Term::TRUE));
        Ok(thread)
    }

    /// The thread is in one state at most. Its locals are in their intervals there, and still pass
    /// the test by which alone it can have come.
    fn invariants(&self, t: &Terms) -> impl Iterator<Item = Term> {
        let (mut somewhere, mut twice) = (Term::FALSE, Term::FALSE);
        for &at in self.at.values() {
            (somewhere, twice) = (t.or(somewhere, at), t.or(twice, t.and(somewhere, at)));
        }
        let process = self.role.process;
        let in_intervals = self.at.iter().map(move |(&state, &at)| {
            let Some(ranges) = self.role.intervals.at(self.role.id, state) else { return !at };
            let narrowed =
                self.role.live[state].ones().filter(|&id| ranges[id] != process.locals[id].range);
            t.implies(at, t.all(narrowed.map(|id| t.within(self.locals[id], ranges[id]))))
        });
        let incoming =
            self.edges.iter().map(|&edge| &process.edges[edge]).into_group_map_by(|edge| edge.to);
        let tested = self.at.iter().filter_map(move |(state, &at)| {
            let [edge] = incoming.get(state)?[..] else { return None };
            let Instruction::Await(condition) = &edge.instruction else { return None };
            let is_local = edge.instruction.shared_access().is_none() && !condition.mentions_self();
            is_local.then(|| t.implies(at, holds(t, condition, &self.locals, &[])))
        });
        in_intervals.chain(tested).chain([if self.number.is_some() { somewhere } else { !twice }])
    }

    pub fn is_at(&self, t: &Terms, states: &[StateId]) -> Term {
        t.any(states.iter().filter_map(|state| self.at.get(state).copied()))
    }

    /// The step that the thread attempts if it is `active`. `load` gives what each cell returns.
    pub fn step(
        &self,
        system: &mut System,
        choosers: &mut Choosers,
        (active, self_index): (Term, usize),
        load: &dyn Fn(CellId) -> Term,
        budget: &Budget,
    ) -> Result<ThreadStep, Stop> {
        let (Role { program, process, live, .. }, t) = (self.role, &system.terms.clone());
        let outgoing =
            self.edges.iter().copied().into_group_map_by(|&edge| process.edges[edge].from);
        let widest = outgoing.values().map(Vec::len).max().unwrap_or(0);
        let branch = choosers.get(system, None, Range::indices(widest));
        let (mut completes, mut fails, mut needs_empty_buffer) = (vec![], vec![], vec![]);
        let [mut loads, mut stores, mut atomic_writes] = [const { BTreeMap::new() }; 3];
        let (mut data_operations, mut locals, mut edges) =
            (BTreeMap::new(), BTreeMap::new(), vec![]);
        for (state, siblings) in outgoing.iter().sorted() {
            for (number, &id) in (0..).zip(siblings) {
                budget.check()?;
                let edge = &process.edges[id];
                // The last edge of a state takes all the remaining numbers, so a lone one needs none.
                let is_picked = if Some(&id) == siblings.last() {
                    t.le(t.int(number), branch)
                } else {
                    t.is(branch, number)
                };
                let chosen = t.all([self.at[state], is_picked, active]);
                let mut meaning = meaning(
                    &edge.instruction,
                    Environment {
                        terms: t,
                        local_cells: &process.locals,
                        shared_cells: &program.shared,
                        locals: &self.locals,
                        self_index: self_index as Value,
                        load,
                        choose: &mut |number, range| choosers.get(system, Some(number), range),
                    },
                );
                completes.push(t.and(chosen, meaning.completes));
                fails.push(t.and(
                    chosen,
                    t.or(
                        meaning.fails_assertion,
                        t.and(meaning.faults, program.check_ranges.into()),
                    ),
                ));
                let add = |accesses: &mut _, new: BTreeMap<CellId, Guarded>, condition| {
                    for (cell, Guarded { happens, value }) in new {
                        merge(
                            t,
                            accesses,
                            cell,
                            Guarded { happens: t.all([chosen, condition, happens]), value },
                        );
                    }
                };
                match edge.instruction {
                    Instruction::Fence | Instruction::Atomic(_) => {
                        needs_empty_buffer.push(chosen);
                        add(&mut atomic_writes, meaning.writes, meaning.completes);
                    }
                    Instruction::Data(op) => {
                        let others = data_operations.entry(op).or_insert(Term::FALSE);
                        *others = t.or(*others, chosen);
                    }
                    _ => {
                        add(&mut loads, meaning.reads, Term::TRUE);
                        add(&mut stores, meaning.writes, meaning.completes);
                    }
                }
                meaning.locals.retain(|&local, _| live[edge.to][local]);
                let dying = live[edge.from].difference(&live[edge.to]);
                let forgotten =
                    dying.map(|local| (local, t.int(process.locals[local].initial_range().low)));
                for (local, value) in meaning.locals.into_iter().chain(forgotten) {
                    let next = locals.entry(local).or_insert(self.locals[local]);
                    *next = t.ite(chosen, value, *next);
                }
                edges.push((id, chosen, meaning.choices));
            }
        }
        let data =
            self.data.as_ref().map(|data| data.step(t, &data_operations, budget)).transpose()?;
        let overflows = data.as_ref().filter(|_| matches!(self.role.room, Room::Limited(_)));
        Ok(ThreadStep {
            completes: t
                .and(t.any(completes), data.as_ref().map_or(Term::TRUE, |data| data.enabled)),
            fails: t.any(fails),
            overflows: overflows.map_or(Term::FALSE, |data| data.overflows),
            needs_empty_buffer: t.any(needs_empty_buffer),
            loads,
            stores,
            atomic_writes,
            data_operations,
            edges,
            locals,
            data,
        })
    }

    /// Sets the next state: that after `step` if it `happens`, which implies that it completes.
    pub fn commit(&self, system: &mut System, step: &ThreadStep, happens: Term) {
        let t = &system.terms.clone();
        let arrivals =
            step.edges.iter().map(|&(edge, chosen, _)| (self.role.process.edges[edge].to, chosen));
        let arrivals = arrivals.into_group_map();
        let arrives = |state: &StateId| t.any(arrivals.get(state).into_iter().flatten().copied());
        match self.number {
            Some(number) => {
                let cases = self.at.keys().map(|state| (arrives(state), t.int(*state as Value)));
                system.set_next(number, t.ite(happens, t.select(cases, t.int(0)), number));
            }
            None => self
                .at
                .iter()
                .for_each(|(state, &at)| system.set_next(at, t.and(happens, arrives(state)))),
        }
        for (&local, &next) in &step.locals {
            system.set_next(self.locals[local], t.ite(happens, next, self.locals[local]));
        }
        if let Some((data, step)) = self.data.as_ref().zip(step.data.as_ref()) {
            data.commit(system, step, happens);
        }
    }

    /// After [`Thread::commit`]: starts the thread afresh whenever `condition` holds.
    pub fn restart_when(&self, system: &mut System, name: &str, condition: Term) {
        let (process, t) = (self.role.process, &system.terms.clone());
        system.reset_when(
            self.number.expect("a numbered thread"),
            condition,
            t.int(process.start as Value),
        );
        for (id, cell) in process.locals.iter().enumerate() {
            let value = match self.role.initial_value(id) {
                Some(value) => t.int(value),
                None => system.input(format!("{name}.initial_{}", cell.name), Some(cell.range)),
            };
            system.reset_when(self.locals[id], condition, value);
        }
        self.data.iter().for_each(|data| data.reset_when(system, condition));
    }
}

impl ThreadStep {
    /// The step chosen in `snapshot`, if any.
    pub fn decode(&self, snapshot: &Snapshot) -> Option<ProviderStep> {
        let (edge, _, choices) =
            self.edges.iter().find(|(_, chosen, _)| snapshot.holds(*chosen))?;
        let made = choices.iter().filter(|choice| snapshot.holds(choice.happens));
        let message = |accesses: &BTreeMap<CellId, Guarded>| {
            let (&cell, access) =
                accesses.iter().find(|(_, access)| snapshot.holds(access.happens))?;
            Some(Message { cell, value: snapshot.value(access.value) })
        };
        let otherwise =
            if snapshot.holds(self.needs_empty_buffer) { Access::Fence } else { Access::None };
        let access =
            message(&self.loads).map(Access::Load).or(message(&self.stores).map(Access::Store));
        let choices = made.map(|choice| snapshot.value(choice.value)).collect();
        Some(ProviderStep { edge: *edge, choices, access: access.unwrap_or(otherwise) })
    }
}
