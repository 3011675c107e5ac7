//! What is known about a process before it is encoded: its live locals, their intervals, and the
//! static invariants that follow from them.

use fixedbitset::FixedBitSet;
use itertools::Itertools;

use super::instruction::holds;
use crate::budget::{Budget, Stop};
use crate::formula::{Term, Terms};
use crate::program::{EdgeId, Instruction, Intervals, Process, Program, StateId};

/// A process of a program, with its analyses.
pub struct Role<'a> {
    pub id: usize,
    pub program: &'a Program,
    pub process: &'a Process,
    /// Per state, the locals that may still be read.
    pub live: Vec<FixedBitSet>,
    pub intervals: &'a Intervals<'a>,
    pub room: Room,
}

/// As much of a [`Role`] as it takes to execute its instructions.
#[derive(Clone, Copy)]
pub struct Code<'a> {
    pub program: &'a Program,
    pub process: &'a Process,
    pub live: &'a [FixedBitSet],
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

    pub fn code(&self) -> Code<'_> {
        Code { program: self.program, process: self.process, live: &self.live, room: self.room }
    }

    pub fn feasible_edges(&self) -> Vec<EdgeId> {
        self.intervals.feasible_edges(self.id).collect()
    }

    /// Candidate invariants of a thread that takes only `edges`, has these `locals`, and is in a
    /// state when `at` says so. Induction and IC3 start from those that they can prove.
    pub fn invariants(
        &self,
        t: &Terms,
        edges: &[EdgeId],
        at: impl Fn(StateId) -> Term,
        locals: &[Term],
    ) -> Vec<Term> {
        let process = self.process;
        let incoming = edges.iter().map(|&id| &process.edges[id]).into_group_map_by(|edge| edge.to);
        let states = || (0..process.states).filter(|&state| at(state) != Term::FALSE);
        // In each state, the live locals lie in their intervals.
        let in_intervals = states().map(|state| {
            let Some(ranges) = self.intervals.at(self.id, state) else { return !at(state) };
            let narrowed =
                self.live[state].ones().filter(|&id| ranges[id] != process.locals[id].range);
            t.implies(at(state), t.all(narrowed.map(|id| t.within(locals[id], ranges[id]))))
        });
        // If the only edge into a state is a test of locals, that test holds there.
        let tested = states().filter_map(|state| {
            let [edge] = incoming.get(&state)?[..] else { return None };
            let Instruction::Await(condition) = &edge.instruction else { return None };
            let is_local = edge.instruction.shared_access().is_none() && !condition.mentions_self();
            is_local.then(|| t.implies(at(state), holds(t, condition, locals, &[])))
        });
        in_intervals.chain(tested).filter(|&invariant| invariant != Term::TRUE).collect()
    }
}

/// For each state, whether some path leads from it to one of `goals`.
pub fn can_reach(process: &Process, goals: Vec<StateId>) -> Vec<bool> {
    let (mut can_reach, mut pending) = (vec![false; process.states], goals);
    let incoming = process.incoming();
    while let Some(state) = pending.pop() {
        if !std::mem::replace(&mut can_reach[state], true) {
            pending.extend(incoming[state].iter().map(|&edge| process.edges[edge].from));
        }
    }
    can_reach
}
