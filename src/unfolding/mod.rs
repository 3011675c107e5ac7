//! A thread as the paper sees it: an automaton whose states hold the values of the locals, and
//! whose moves are loads, stores, fences and data operations. It is built as it is explored.
//!
//! Invariant: dead locals hold their lowest initial value, so states that differ only in them are
//! one state.

mod evaluate;

use std::rc::Rc;

use fixedbitset::FixedBitSet;
use indexmap::IndexSet;
use itertools::Itertools;
use rustc_hash::FxBuildHasher;

pub use self::evaluate::listed;
use self::evaluate::{Ending, Evaluator, Frame};
use crate::budget::{Budget, Stop};
use crate::data::DataOp;
use crate::program::{
    CellId, EdgeId, Instruction, Mention, Process, Program, Range, StateId, Value,
};
use crate::tso::Choices;

/// A control state with values for the locals, numbered densely in the order found.
pub type LocalState = u32;

/// Where a thread is after a failed assertion or a checked fault. It has no moves.
pub const FAILED: LocalState = 0;

#[derive(Clone, Debug)]
pub struct Successor {
    pub state: LocalState,
    pub choices: Choices,
}

#[derive(Clone, Debug)]
pub struct Move {
    pub edge: EdgeId,
    pub kind: MoveKind,
}

#[derive(Clone, Debug)]
pub enum MoveKind {
    Local(Successor),
    Store(CellId, Value, Successor),
    /// Continued by [`Unfolding::after_load`].
    Load(CellId),
    /// Needs an empty buffer. An `atomic` block that mentions no shared cell is one too.
    Fence(Successor),
    Data(DataOp, Successor),
    /// Needs an empty buffer, and is continued by [`Unfolding::after_atomic`].
    Atomic,
}

pub struct Unfolding<'a> {
    process: &'a Process,
    evaluator: Evaluator<'a>,
    outgoing: Vec<Vec<EdgeId>>,
    live: Vec<FixedBitSet>,
    states: IndexSet<(StateId, Box<[Value]>), FxBuildHasher>,
    moves: Vec<Option<Rc<[Move]>>>,
    budget: Budget,
}

impl<'a> Unfolding<'a> {
    pub fn new(
        program: &'a Program,
        process: usize,
        self_index: usize,
        budget: &Budget,
    ) -> Result<Self, Stop> {
        let process = &program.processes[process];
        Ok(Unfolding {
            process,
            evaluator: Evaluator { program, process, self_index: self_index as Value },
            outgoing: process.outgoing(),
            live: process.live_locals(budget)?,
            states: IndexSet::from_iter([(StateId::MAX, Box::default())]),
            moves: vec![Some(Rc::default())],
            budget: budget.clone(),
        })
    }

    /// The control state; none of the process for [`FAILED`].
    pub fn control(&self, state: LocalState) -> StateId {
        self.states[state as usize].0
    }

    /// For an initial state, these are legal initial values.
    pub fn locals(&self, state: LocalState) -> &[Value] {
        &self.states[state as usize].1
    }

    pub fn initial_states(&mut self) -> Result<Vec<LocalState>, Stop> {
        let process = self.process;
        let options = process.locals.iter().enumerate().map(|(id, cell)| {
            let range = cell.initial_range();
            listed(if self.live[process.start][id] { range } else { Range::only(range.first()) })
        });
        let valuations =
            options.collect::<Result<Vec<_>, _>>()?.into_iter().multi_cartesian_product();
        valuations.map(|locals| self.intern(process.start, locals)).collect()
    }

    pub fn moves(&mut self, state: LocalState) -> Result<Rc<[Move]>, Stop> {
        if let Some(moves) = &self.moves[state as usize] {
            return Ok(moves.clone());
        }
        let mut moves = vec![];
        for edge in self.outgoing[self.control(state)].clone() {
            moves
                .extend(self.moves_along(state, edge)?.into_iter().map(|kind| Move { edge, kind }));
        }
        Ok(self.moves[state as usize].insert(moves.into()).clone())
    }

    fn moves_along(&mut self, state: LocalState, edge: EdgeId) -> Result<Vec<MoveKind>, Stop> {
        let instruction = &self.process.edges[edge].instruction;
        match (instruction, instruction.shared_access()) {
            (Instruction::Atomic(_), Some(_)) => return Ok(vec![MoveKind::Atomic]),
            // If the address faults, no load happens, and the fault is found below.
            (_, Some((location, Mention::Read))) => {
                if let Some(cell) = self.evaluator.address(location, self.locals(state)) {
                    return Ok(vec![MoveKind::Load(cell)]);
                }
            }
            _ => {}
        }
        let results = self.execute(state, edge, &|_| 0)?.into_iter();
        let kinds = results.map(|(successor, writes)| match (instruction, writes.first()) {
            (Instruction::Fence | Instruction::Atomic(_), _) => MoveKind::Fence(successor),
            (Instruction::Data(op), _) => MoveKind::Data(*op, successor),
            (_, Some(&(cell, value))) => MoveKind::Store(cell, value, successor),
            (_, None) => MoveKind::Local(successor),
        });
        Ok(kinds.collect())
    }

    /// Where a [`MoveKind::Load`] leads if it reads `value`.
    pub fn after_load(
        &mut self,
        state: LocalState,
        edge: EdgeId,
        value: Value,
    ) -> Result<Vec<Successor>, Stop> {
        Ok(self.execute(state, edge, &|_| value)?.into_iter().map(|result| result.0).collect())
    }

    /// Where a [`MoveKind::Atomic`] leads on `memory`, and what it writes there.
    pub fn after_atomic(
        &mut self,
        state: LocalState,
        edge: EdgeId,
        memory: &dyn Fn(CellId) -> Value,
    ) -> Result<Vec<(Successor, Writes)>, Stop> {
        self.execute(state, edge, memory)
    }

    fn execute(
        &mut self,
        state: LocalState,
        edge: EdgeId,
        memory: &dyn Fn(CellId) -> Value,
    ) -> Result<Vec<(Successor, Writes)>, Stop> {
        let edge = &self.process.edges[edge];
        let frame = Frame::new(self.locals(state));
        let live = &self.live[edge.to];
        let endings = self.evaluator.run(&edge.instruction, frame, memory, live, &self.budget)?;
        let results = endings.into_iter().map(|ending| match ending {
            Ending::Failed(choices) => Ok((Successor { state: FAILED, choices }, Writes::new())),
            Ending::Finished(Frame { locals, writes, choices }) => {
                Ok((Successor { state: self.intern(edge.to, locals)?, choices }, writes))
            }
        });
        results.collect()
    }

    fn intern(&mut self, control: StateId, mut locals: Vec<Value>) -> Result<LocalState, Stop> {
        self.budget.check()?;
        self.budget.make_room(&mut self.states)?;
        for dead in self.live[control].zeroes() {
            locals[dead] = self.process.locals[dead].initial_range().first();
        }
        let (state, is_new) = self.states.insert_full((control, locals.into()));
        if is_new {
            self.moves.push(None);
        }
        state.try_into().map_err(|_| Stop::GaveUp("a thread has too many local states".into()))
    }
}

/// The last value written to each shared cell.
pub type Writes = smallvec::SmallVec<[(CellId, Value); 1]>;
