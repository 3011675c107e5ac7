//! One thread as state variables, and one step of it as terms: what all encodings share. What loads
//! return and what stores do is left to the encoding.
//!
//! Invariant: at most one edge is chosen in a step. A local is reset when it dies, so that states
//! which differ only in dead values are one state.

use std::collections::{BTreeMap, BTreeSet};

use fixedbitset::FixedBitSet;
use itertools::Itertools;
use rustc_hash::FxHashMap;

use super::data::{DataState, DataStep};
use super::instruction::{Environment, Guarded, meaning, merge};
use super::role::{Code, Role, Room};
use crate::budget::{Budget, Stop};
use crate::data::DataOp;
use crate::formula::{Snapshot, System, Term, Terms};
use crate::pivot::{Access, Message, ProviderStep};
use crate::program::{CellId, EdgeId, Instruction, Range, StateId, Value};
use crate::tso::Choices;

/// How the control state is encoded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ControlStyle {
    /// One integer. A thread that takes no step stays where it is.
    Number,
    /// A flag per state, which simplifies best when unrolled. A thread that takes no step clears
    /// them all, and never moves again.
    Flags,
}

/// The state variables of one thread.
pub struct SymbolicThread<'a> {
    code: Code<'a>,
    edges: Vec<EdgeId>,
    /// In the style [`ControlStyle::Number`], the position of the current state in `at`.
    number: Option<Term>,
    /// When the thread is in each state that its edges touch.
    at: BTreeMap<StateId, Term>,
    pub locals: Vec<Term>,
    data: Option<DataState>,
}

/// The inputs that make a step's choices. Threads that never move together can share them.
pub struct Choosers {
    name: String,
    inputs: FxHashMap<(Option<usize>, Range), Term>,
}

/// The step that a thread attempts, as terms over its state and the inputs.
#[derive(Default)]
pub struct ThreadStep {
    /// An edge is chosen, and nothing but the memory model can keep it from completing.
    pub completes: Term,
    /// The chosen edge fails an assertion, or faults under `--check-ranges`.
    pub fails: Term,
    pub overflows: Term,
    /// A fence or an `atomic` block is chosen.
    pub needs_empty_buffer: Term,
    pub loads: BTreeMap<CellId, Guarded>,
    pub stores: BTreeMap<CellId, Guarded>,
    pub atomic_writes: BTreeMap<CellId, Guarded>,
    /// When each operation is chosen.
    pub data_operations: BTreeMap<DataOp, Term>,
    pub edges: Vec<EdgeTerms>,
    data: Option<DataStep>,
}

/// One edge's part in a step.
pub struct EdgeTerms {
    pub edge: EdgeId,
    pub chosen: Term,
    /// It is chosen, and neither blocks on a condition nor faults.
    pub completes: Term,
    /// The new values of the locals that it may assign, dead ones included.
    pub assigned: BTreeMap<CellId, Term>,
    choices: Vec<Guarded>,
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

impl<'a> SymbolicThread<'a> {
    /// A thread of `role` that can take only `edges`, with the role's static invariants.
    pub fn of_role(
        system: &mut System,
        name: &str,
        role: &'a Role,
        edges: Vec<EdgeId>,
        style: ControlStyle,
    ) -> Result<Self, Stop> {
        let (t, first) = (&system.terms.clone(), system.invariants.len());
        let thread = SymbolicThread::declare(system, name, role.code(), edges, style)?;
        let at = |state| thread.is_at(t, &[state]);
        system
            .invariants
            .splice(first..first, role.invariants(t, &thread.edges, at, &thread.locals));
        Ok(thread)
    }

    /// A thread that can take only `edges`.
    pub fn declare(
        system: &mut System,
        name: &str,
        code: Code<'a>,
        edges: Vec<EdgeId>,
        style: ControlStyle,
    ) -> Result<Self, Stop> {
        let (process, t) = (code.process, &system.terms.clone());
        let ends =
            edges.iter().flat_map(|&edge| [process.edges[edge].from, process.edges[edge].to]);
        let states = ends.chain([process.start]).sorted().dedup().collect_vec();
        let number = (style == ControlStyle::Number).then(|| {
            let start = states.partition_point(|&state| state < process.start) as Value;
            system.state(format!("{name}.state"), Some(Range::indices(states.len())), Some(start))
        });
        let at = states.iter().zip(0..).map(|(&state, position)| {
            let is_start = Some((state == process.start).into());
            let flag = || system.state(format!("{name}.at{state}"), None, is_start);
            (state, number.map_or_else(flag, |number| t.is(number, position)))
        });
        let at: BTreeMap<_, _> = at.collect();
        if style == ControlStyle::Flags {
            let (mut somewhere, mut twice) = (Term::FALSE, Term::FALSE);
            for &flag in at.values() {
                (somewhere, twice) = (t.or(somewhere, flag), t.or(twice, t.and(somewhere, flag)));
            }
            system.invariants.extend((twice != Term::FALSE).then_some(!twice));
        }

        // A local that is dead in every state only carries values within a step, and needs no variable.
        let mut is_ever_live = FixedBitSet::with_capacity(process.locals.len());
        states.iter().for_each(|&state| is_ever_live.union_with(&code.live[state]));
        let locals = process.locals.iter().enumerate().map(|(id, cell)| {
            let lowest = cell.initial_range().low;
            let initial = if code.live[process.start][id] { cell.initial } else { Some(lowest) };
            match is_ever_live[id] {
                true => system.state(format!("{name}.{}", cell.name), Some(cell.range), initial),
                false => t.int(lowest),
            }
        });
        let locals = locals.collect();
        let data = match (&process.data, code.room) {
            (Some(data), Room::Limited(room) | Room::Sufficient(room)) => {
                Some(DataState::declare(system, name, data, room)?)
            }
            _ => None,
        };
        Ok(SymbolicThread { code, edges, number, at, locals, data })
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
        let (Code { program, process, room, .. }, t) = (self.code, &system.terms.clone());
        let (mut step, mut fails, mut needs_empty_buffer) = (ThreadStep::default(), vec![], vec![]);
        for (id, chosen) in self.choose_edge(system, choosers, active) {
            budget.check()?;
            let instruction = &process.edges[id].instruction;
            let environment = Environment {
                terms: t,
                local_cells: &process.locals,
                shared_cells: &program.shared,
                locals: &self.locals,
                self_index: self_index as Value,
                load,
                choose: &mut |number, range| choosers.get(system, Some(number), range),
            };
            let meaning = meaning(instruction, environment);
            let is_checked_fault = t.and(meaning.faults, program.check_ranges.into());
            fails.push(t.and(chosen, t.or(meaning.fails_assertion, is_checked_fault)));
            // The accesses of all edges are merged per cell, so the memory model is encoded once.
            let add = |accesses: &mut _, new: BTreeMap<CellId, Guarded>, condition| {
                for (cell, Guarded { happens, value }) in new {
                    let happens = t.all([chosen, condition, happens]);
                    merge(t, accesses, cell, Guarded { happens, value });
                }
            };
            match *instruction {
                Instruction::Fence | Instruction::Atomic(_) => {
                    needs_empty_buffer.push(chosen);
                    add(&mut step.atomic_writes, meaning.writes, meaning.completes);
                }
                Instruction::Data(op) => {
                    let others = step.data_operations.entry(op).or_insert(Term::FALSE);
                    *others = t.or(*others, chosen);
                }
                _ => {
                    add(&mut step.loads, meaning.reads, Term::TRUE);
                    add(&mut step.stores, meaning.writes, meaning.completes);
                }
            }
            let (completes, assigned) = (t.and(chosen, meaning.completes), meaning.locals);
            let choices = meaning.choices;
            step.edges.push(EdgeTerms { edge: id, chosen, completes, assigned, choices });
        }
        step.completes = t.any(step.edges.iter().map(|edge| edge.completes));
        (step.fails, step.needs_empty_buffer) = (t.any(fails), t.any(needs_empty_buffer));
        if let Some(data) = &self.data {
            let effect = step.data.insert(data.step(t, &step.data_operations, budget)?);
            step.completes = t.and(step.completes, effect.enabled);
            step.overflows = t.and(effect.overflows, matches!(room, Room::Limited(_)).into());
        }
        Ok(step)
    }

    /// When each edge is chosen. One input numbers the edges that leave the current state.
    fn choose_edge(
        &self,
        system: &mut System,
        choosers: &mut Choosers,
        active: Term,
    ) -> Vec<(EdgeId, Term)> {
        let (t, edges) = (&system.terms.clone(), &self.code.process.edges);
        let outgoing = self.edges.iter().copied().into_group_map_by(|&id| edges[id].from);
        let widest = outgoing.values().map(Vec::len).max().unwrap_or(0);
        let branch = choosers.get(system, None, Range::indices(widest));
        let mut chosen = vec![];
        for (state, siblings) in outgoing.iter().sorted() {
            for (number, &id) in (0..).zip(siblings) {
                // The last edge of a state takes all the remaining numbers, so a lone one needs none.
                let is_picked = match Some(&id) == siblings.last() {
                    true => t.le(t.int(number), branch),
                    false => t.is(branch, number),
                };
                chosen.push((id, t.all([self.at[state], is_picked, active])));
            }
        }
        chosen
    }

    /// Sets the next state: that after `step` if it `happens`, which implies that it completes.
    pub fn commit(&self, system: &mut System, step: &ThreadStep, happens: Term) {
        let (Code { process, live, .. }, t) = (self.code, &system.terms.clone());
        let arrivals =
            step.edges.iter().map(|e| (process.edges[e.edge].to, e.chosen)).into_group_map();
        let arrives: BTreeMap<StateId, Term> = (self.at.keys())
            .map(|state| (*state, t.any(arrivals.get(state).into_iter().flatten().copied())))
            .collect();
        if let Some(number) = self.number {
            let cases = arrives.values().zip(0..).map(|(&arrives, next)| (arrives, t.int(next)));
            system.set_next(number, t.ite(happens, t.select(cases, t.int(0)), number));
        } else {
            for (state, &at) in &self.at {
                system.set_next(at, t.and(happens, arrives[state]));
            }
        }

        // Per local and new value, the conditions under which it gets that value. Edges that assign
        // the same value share one multiplexer, and so do all edges into a state where it is dead.
        let mut updates: BTreeMap<CellId, BTreeMap<Term, BTreeSet<Term>>> = BTreeMap::new();
        let mut update = |local, value, condition| {
            updates.entry(local).or_default().entry(value).or_default().insert(condition);
        };
        let mut live_before: BTreeMap<StateId, FixedBitSet> = BTreeMap::new();
        for EdgeTerms { edge, chosen, assigned, .. } in &step.edges {
            let (from, to) = (process.edges[*edge].from, process.edges[*edge].to);
            live_before.entry(to).or_default().union_with(&live[from]);
            for (&local, &value) in assigned.iter().filter(|&(&local, _)| live[to][local]) {
                update(local, value, *chosen);
            }
        }
        for (state, before) in live_before {
            for local in before.difference(&live[state]) {
                update(local, t.int(process.locals[local].initial_range().low), arrives[&state]);
            }
        }
        for (local, values) in updates {
            let cases = values.into_iter().map(|(value, conditions)| (t.any(conditions), value));
            let current = self.locals[local];
            system.set_next(current, t.ite(happens, t.select(cases, current), current));
        }
        if let Some((data, step)) = self.data.as_ref().zip(step.data.as_ref()) {
            data.commit(system, step, happens);
        }
    }
}

impl EdgeTerms {
    /// The choices that the edge makes in `snapshot`.
    pub fn choices_in(&self, snapshot: &Snapshot) -> Choices {
        let made = self.choices.iter().filter(|choice| snapshot.holds(choice.happens));
        made.map(|choice| snapshot.value(choice.value)).collect()
    }
}

impl ThreadStep {
    /// The edge chosen in `snapshot`, if any.
    pub fn chosen(&self, snapshot: &Snapshot) -> Option<&EdgeTerms> {
        self.edges.iter().find(|edge| snapshot.holds(edge.chosen))
    }

    /// The step chosen in `snapshot`, if any, with its access to memory.
    pub fn decode(&self, snapshot: &Snapshot) -> Option<ProviderStep> {
        let chosen = self.chosen(snapshot)?;
        let message = |accesses: &BTreeMap<CellId, Guarded>| {
            let (&cell, access) =
                accesses.iter().find(|(_, access)| snapshot.holds(access.happens))?;
            Some(Message { cell, value: snapshot.value(access.value) })
        };
        let otherwise =
            if snapshot.holds(self.needs_empty_buffer) { Access::Fence } else { Access::None };
        let access =
            message(&self.loads).map(Access::Load).or(message(&self.stores).map(Access::Store));
        let (edge, choices) = (chosen.edge, chosen.choices_in(snapshot));
        Some(ProviderStep { edge, choices, access: access.unwrap_or(otherwise) })
    }
}
