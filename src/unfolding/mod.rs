//! A thread as the paper sees it: an automaton whose states hold the values of the locals, and
//! whose moves are loads, stores, fences and data operations. It is built as it is explored.
//!
//! Wide values would make it huge. [`Candidates`] keeps the choices of `*` few, and [`Counters`] tells
//! a search which values it may shift down.
//!
//! Invariant: dead locals hold their lowest initial value, so states that differ only in them are
//! one state.

mod candidates;
mod counters;
mod evaluate;
mod flow;
mod hardness;
mod local_states;

use std::rc::Rc;

use fixedbitset::FixedBitSet;
use itertools::Itertools;
use smallvec::{SmallVec, smallvec};

pub use self::candidates::Candidates;
pub use self::counters::Counters;
use self::evaluate::{Ending, Evaluator, Frame};
pub use self::flow::Flow;
pub use self::hardness::hardness;
use self::local_states::LocalStates;
pub use self::local_states::{FAILED, LocalState, Numbers};
use crate::budget::{Budget, Stop};
use crate::data::DataOp;
use crate::program::{CellId, EdgeId, Instruction, Mention, Process, Program, StateId, Value};
use crate::tso::Choices;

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

/// Each way in which an instruction can end, with what it then writes.
pub type Results = SmallVec<[(Successor, Writes); 1]>;

pub struct Unfolding<'a> {
    process: &'a Process,
    evaluator: Evaluator<'a>,
    outgoing: Vec<Vec<EdgeId>>,
    live: Vec<FixedBitSet>,
    states: LocalStates,
    /// As far as they were asked for.
    moves: Vec<Option<Rc<[Move]>>>,
    /// Spare room for the locals of the next instruction.
    scratch: Vec<Value>,
    budget: Budget,
}

impl<'a> Unfolding<'a> {
    pub fn new(
        program: &'a Program,
        id: usize,
        self_index: usize,
        candidates: Rc<Candidates>,
        budget: &Budget,
    ) -> Result<Self, Stop> {
        let (process, self_index) = (&program.processes[id], self_index as Value);
        Ok(Unfolding {
            process,
            evaluator: Evaluator { program, process, id, self_index, candidates },
            outgoing: process.outgoing(),
            live: process.live_locals(budget)?,
            states: LocalStates::new(process.locals.len()),
            moves: vec![],
            scratch: vec![],
            budget: budget.clone(),
        })
    }

    /// The control state; none of the process for [`FAILED`].
    pub fn control(&self, state: LocalState) -> StateId {
        self.states.control(state)
    }

    /// For an initial state, these are legal initial values.
    pub fn locals(&self, state: LocalState) -> &[Value] {
        self.states.locals(state)
    }

    pub fn initial_states(&mut self) -> Result<Vec<LocalState>, Stop> {
        let Evaluator { process, id, ref candidates, .. } = self.evaluator;
        let options = process.locals.iter().enumerate().map(|(local, cell)| {
            match self.live[process.start][local] {
                true => candidates.initial((Some(id), local), cell).collect(),
                false => vec![cell.initial_range().first()],
            }
        });
        let valuations = options.multi_cartesian_product();
        valuations.map(|locals| self.intern(process.start, locals)).collect()
    }

    /// The same as [`Unfolding::list_moves`], for a caller that will ask again.
    pub fn moves(&mut self, state: LocalState) -> Result<Rc<[Move]>, Stop> {
        if let Some(Some(moves)) = self.moves.get(state as usize) {
            return Ok(moves.clone());
        }
        let moves = self.list_moves(state)?.into_iter().collect();
        self.moves.resize(self.states.len(), None);
        Ok(self.moves[state as usize].insert(moves).clone())
    }

    pub fn list_moves(&mut self, state: LocalState) -> Result<SmallVec<[Move; 2]>, Stop> {
        let (mut moves, control) = (smallvec![], self.control(state));
        for position in 0..self.outgoing.get(control).map_or(0, Vec::len) {
            let edge = self.outgoing[control][position];
            self.moves_along(state, edge, &mut |kind| moves.push(Move { edge, kind }))?;
        }
        Ok(moves)
    }

    fn moves_along(
        &mut self,
        state: LocalState,
        edge: EdgeId,
        add: &mut impl FnMut(MoveKind),
    ) -> Result<(), Stop> {
        let instruction = &self.process.edges[edge].instruction;
        let question = match (instruction, instruction.shared_access()) {
            (Instruction::Atomic(_), Some(_)) => Some(MoveKind::Atomic),
            // If the address faults, no load happens, and the fault is found below.
            (_, Some((location, Mention::Read))) => {
                self.evaluator.address(location, self.locals(state)).map(MoveKind::Load)
            }
            _ => None,
        };
        if let Some(kind) = question {
            add(kind);
            return Ok(());
        }
        for (successor, writes) in self.execute(state, edge, &|_| 0)? {
            add(match (instruction, writes.first()) {
                (Instruction::Fence | Instruction::Atomic(_), _) => MoveKind::Fence(successor),
                (Instruction::Data(op), _) => MoveKind::Data(*op, successor),
                (_, Some(&(cell, value))) => MoveKind::Store(cell, value, successor),
                (_, None) => MoveKind::Local(successor),
            });
        }
        Ok(())
    }

    /// Where a [`MoveKind::Load`] leads if it reads `value`.
    pub fn after_load(
        &mut self,
        state: LocalState,
        edge: EdgeId,
        value: Value,
    ) -> Result<impl Iterator<Item = Successor> + use<>, Stop> {
        Ok(self.execute(state, edge, &|_| value)?.into_iter().map(|result| result.0))
    }

    /// Where a [`MoveKind::Atomic`] leads on `memory`, and what it writes there.
    pub fn after_atomic(
        &mut self,
        state: LocalState,
        edge: EdgeId,
        memory: &dyn Fn(CellId) -> Value,
    ) -> Result<Results, Stop> {
        self.execute(state, edge, memory)
    }

    /// `state` with `amount` added to its counters.
    pub fn shifted(
        &mut self,
        state: LocalState,
        counters: &Counters,
        amount: Value,
    ) -> Result<LocalState, Stop> {
        let control = self.control(state);
        let Some(members) = counters.locals[self.evaluator.id].get(control) else {
            return Ok(state);
        };
        let mut locals = self.copy_of_locals(state);
        for &local in members {
            locals[local] =
                counters.shifted(locals[local], self.process.locals[local].range, amount);
        }
        self.intern(control, locals)
    }

    fn copy_of_locals(&mut self, state: LocalState) -> Vec<Value> {
        let mut locals = std::mem::take(&mut self.scratch);
        self.locals(state).clone_into(&mut locals);
        locals
    }

    fn execute(
        &mut self,
        state: LocalState,
        edge: EdgeId,
        memory: &dyn Fn(CellId) -> Value,
    ) -> Result<Results, Stop> {
        let edge = &self.process.edges[edge];
        let frame = Frame::new(self.copy_of_locals(state));
        let live = &self.live[edge.to];
        let mut results = Results::new();
        for ending in self.evaluator.run(&edge.instruction, frame, memory, live, &self.budget)? {
            results.push(match ending {
                Ending::Failed(choices) => (Successor { state: FAILED, choices }, Writes::new()),
                Ending::Finished(Frame { locals, writes, choices }) => {
                    (Successor { state: self.intern(edge.to, locals)?, choices }, writes)
                }
            });
        }
        Ok(results)
    }

    fn intern(&mut self, control: StateId, mut locals: Vec<Value>) -> Result<LocalState, Stop> {
        self.budget.check()?;
        for dead in self.live[control].zeroes() {
            locals[dead] = self.process.locals[dead].initial_range().first();
        }
        self.scratch = locals;
        self.states.insert(control, &self.scratch, &self.budget)
    }
}

/// The last value written to each shared cell.
pub type Writes = SmallVec<[(CellId, Value); 1]>;
