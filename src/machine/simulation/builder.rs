//! Adds paths of actions to a simulating machine, and records what each transition stands for.
//!
//! Gadgets are always written as paths of small actions. The paper's machine gets a transition per
//! action. The epoch machine *fuses* each path into one transition with a block of actions, so that
//! a step of a solver's unrolling is a whole instruction.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::{Construction, Purpose, Rules, Simulation};
use crate::budget::Budget;
use crate::machine::{Action, Machine, Register};
use crate::program::{BinaryOp, CellId, Expr, Intervals, Location, Program, StateId};

/// The states before and after a path.
pub(super) type Ends = (StateId, StateId);

pub(super) struct Builder<'a> {
    pub simulation: Simulation,
    pub program: &'a Program,
    pub intervals: &'a Intervals<'a>,
    pub rules: &'a dyn Rules,
    pub budget: &'a Budget,
    pub fuses: bool,
    /// The purpose of the transitions that are added next.
    pub purpose: Purpose,
    /// The process whose gadgets are being added.
    pub process: usize,
    /// Per cell, the register for a value that is being loaded from it or stored to it.
    pub value_registers: BTreeMap<CellId, Register>,
    /// The waypoints that are fused away, each with the start and the actions of the path to it.
    fused: FxHashMap<StateId, (StateId, Vec<Action>)>,
}

impl<'a> Builder<'a> {
    pub fn new(
        simulation: Simulation,
        program: &'a Program,
        intervals: &'a Intervals,
        construction: Construction,
        rules: &'a dyn Rules,
        budget: &'a Budget,
    ) -> Builder<'a> {
        Builder {
            simulation,
            program,
            intervals,
            rules,
            budget,
            fuses: construction == Construction::Epoch,
            purpose: Purpose::Setup,
            process: 0,
            value_registers: BTreeMap::new(),
            fused: FxHashMap::default(),
        }
    }

    pub fn machine(&mut self) -> &mut Machine {
        &mut self.simulation.machine
    }

    /// A new state in the middle of a gadget. When fusing, exactly one path must enter it, before
    /// any leaves it; each path that leaves it then begins with the actions of that one.
    pub fn add_waypoint(&mut self) -> StateId {
        if !self.fuses {
            return self.machine().add_state();
        }
        // It never becomes a state of the machine, so its number is taken from the far end.
        let waypoint = StateId::MAX - self.fused.len();
        self.fused.insert(waypoint, (waypoint, vec![Action::NEVER]));
        waypoint
    }

    pub fn add_path(
        &mut self,
        from: StateId,
        actions: impl IntoIterator<Item = Action>,
        to: StateId,
    ) {
        let Simulation { machine, purposes, .. } = &mut self.simulation;
        if self.fuses {
            let (start, mut path) = self.fused.get(&from).cloned().unwrap_or((from, vec![]));
            path.extend(actions);
            match self.fused.get_mut(&to) {
                Some(unfinished) => *unfinished = (start, path),
                None => machine.add(start, Action::sequence(path), to),
            }
        } else {
            machine.add_path(from, actions, to);
        }
        purposes.resize(machine.transitions.len(), self.purpose);
    }

    /// Adds a path to a new waypoint, and returns that.
    pub fn append(&mut self, from: StateId, actions: impl IntoIterator<Item = Action>) -> StateId {
        let to = self.add_waypoint();
        self.add_path(from, actions, to);
        to
    }

    pub fn guard(&self, condition: Expr) -> Action {
        self.simulation.machine.guard(condition)
    }

    pub fn compare(&self, op: BinaryOp, left: &Expr, right: &Expr) -> Action {
        self.guard(Expr::binary(op, left.clone(), right.clone()))
    }

    /// `None` assigns any value.
    pub fn assign(&self, target: &Location, value: Option<&Expr>) -> Action {
        Action::assign(target, value, &self.simulation.machine.registers)
    }

    pub fn set(&self, register: Register, value: &Expr) -> Action {
        self.assign(&Location::local(register), Some(value))
    }
}
