//! The paper's simulator: for each edge of a program, the actions that execute its instruction.
//! This file evaluates addresses, values and conditions, and leaves memory itself to the rules.
//!
//! Invariant: a gadget has no cycle. It ends after its edge, on the way to the next provider, or,
//! if the instruction fails, in the target.

use itertools::Itertools;

use super::{Builder, Ends, MemoryAccess, Purpose};
use crate::budget::Stop;
use crate::machine::expressions::{Placement, collect_faults, is, is_outside};
use crate::machine::{Action, Operand};
use crate::program::{
    AtomicStatement, BinaryOp, Cell, CellId, EdgeId, Expr, Index, Instruction, Location, Mention,
    Origin, Range, StateId, Value,
};

/// Among at most this many values, a load is searched for the one value that it accepts.
const MOST_VALUES_TRIED: u64 = 256;

impl Builder<'_> {
    pub(super) fn add_gadget(&mut self, process: usize, id: EdgeId) -> Result<(), Stop> {
        let (program, first) = (self.program, self.simulation.first_state[process]);
        let edge = &program.processes[process].edges[id];
        let (instruction, ends) = (&edge.instruction, (first + edge.from, first + edge.to));
        let Origin { line, text, .. } = &edge.origin;
        self.machine().origin = match (program.processes.len(), text.is_empty()) {
            (1, _) | (_, true) => edge.origin.clone(),
            _ => Origin::statement(*line, format!("{}: {text}", program.processes[process].name)),
        };
        let before_access =
            Purpose::Instruction { process, edge: id, access: MemoryAccess::None, branch: None };
        (self.process, self.purpose) = (process, before_access);
        let locals = Placement { first_local: self.simulation.first_local[process], loaded: None };
        let Some((location, mention)) = instruction.shared_access() else {
            self.local_instruction(instruction, locals, ends);
            return self.simulation.machine.check_room(0, self.budget);
        };

        // The address, and the value of a store, can fault before memory is touched.
        let moved = |index: &Index| Index { expr: locals.expr(&index.expr).into(), len: index.len };
        let address = Location { index: location.index.as_ref().map(moved), ..*location };
        let (cells, value) = match (instruction, mention) {
            (Instruction::Assign(_, value), Mention::Write) => {
                let value = value.as_ref().map(|value| locals.expr(value));
                let declared = &program.shared[address.cells()];
                self.assignment_faults(ends.0, &address, value.as_ref(), declared);
                let stores = self.intervals.stored(process, id);
                (stores.iter().map(|store| store.0).collect_vec(), value)
            }
            _ => {
                self.faults(ends.0, &Expr::Read(address.clone()));
                (self.intervals.loaded(process, id).collect(), None)
            }
        };
        // Each cell has registers of its own, so an access to an array is split by its index.
        for cell in cells {
            self.purpose = before_access;
            let from = address.index.as_ref().map_or(ends.0, |index| {
                self.append(ends.0, [self.guard(is(&index.expr, (cell - address.base) as Value))])
            });
            match mention {
                Mention::Write => self.store(cell, value.as_ref(), (from, ends.1)),
                Mention::Read => self.load(id, cell, locals, (from, ends.1)),
            }
            self.simulation.machine.check_room(0, self.budget)?;
        }
        Ok(())
    }

    fn set_access(&mut self, new: MemoryAccess) {
        if let Purpose::Instruction { access, .. } = &mut self.purpose {
            *access = new;
        }
    }

    fn set_branch(&mut self, new: Option<Value>) {
        if let Purpose::Instruction { branch, .. } = &mut self.purpose {
            *branch = new;
        }
    }

    /// Puts `value`, or any value for `None`, into the register for values of `cell`. A register
    /// keeps the gadget the same size however wide the cell is. Returns it and the state after.
    fn hold(&mut self, from: StateId, cell: CellId, value: Option<&Expr>) -> (Operand, StateId) {
        let register = *self.value_registers.entry(cell).or_insert_with(|| {
            let name = format!("value({})", self.program.shared[cell].name);
            let range = self.intervals.shared[cell];
            self.simulation.machine.add_cell(Cell::new(name, range, Some(range.low)))
        });
        let held = self.append(from, [self.assign(&Location::local(register), value)]);
        (Operand::Register(register), held)
    }

    /// `None` stores any value.
    fn store(&mut self, cell: CellId, value: Option<&Expr>, (from, to): Ends) {
        let (operand, from) = match value {
            Some(&Expr::Const(value)) => (Operand::Value(value), from),
            _ => self.hold(from, cell, value),
        };
        self.set_access(MemoryAccess::Store(cell, operand));
        self.rules.add_store(self, cell, operand, (from, to));
    }

    /// Guesses the value, checks that it can be read, and then runs the instruction with it.
    fn load(&mut self, id: EdgeId, cell: CellId, locals: Placement, (from, to): Ends) {
        let (process, range) = (self.process, self.intervals.shared[cell]);
        let accepted = (range.size() <= MOST_VALUES_TRIED).then(|| {
            let accepts = |&value: &_| self.intervals.accepts(process, id, Range::only(value));
            range.values().filter(accepts).take(2).collect_vec()
        });
        let (operand, from) = match accepted.as_deref() {
            Some([]) => return,
            Some(&[value]) => (Operand::Value(value), from),
            _ => self.hold(from, cell, None),
        };
        self.set_access(MemoryAccess::Load(cell, operand));
        let (instruction, loaded) =
            (&self.program.processes[process].edges[id].instruction, operand.expr());
        let locals = Placement { loaded: Some(&loaded), ..locals };
        // The paper's `rd(x, d)` has nothing left to do after the read.
        if let Instruction::Await(condition) = instruction
            && self.guard(locals.expr(condition)) == Action::Skip
        {
            return self.rules.add_read(self, cell, operand, (from, to));
        }
        let read = self.add_waypoint();
        self.rules.add_read(self, cell, operand, (from, read));
        self.local_instruction(instruction, locals, (read, to));
    }

    fn fence(&mut self, ends: Ends) {
        self.set_access(MemoryAccess::Fence);
        self.rules.add_fence(self, ends);
    }

    /// An instruction that needs no memory, or whose load is done.
    fn local_instruction(&mut self, instruction: &Instruction, locals: Placement, ends: Ends) {
        let (from, to) = ends;
        match instruction {
            Instruction::Skip => self.add_path(from, [], to),
            Instruction::Data(op) => self.add_path(from, [Action::Data(*op)], to),
            Instruction::Fence => self.fence(ends),
            Instruction::Assign(target, value) => self.assign_local(target, value, locals, ends),
            Instruction::Await(condition) | Instruction::Assume(condition) => {
                self.branch(from, locals.expr(condition), to, None)
            }
            Instruction::Assert(condition) => {
                let target = self.machine().target;
                self.branch(from, locals.expr(condition), to, Some(target));
            }
            Instruction::Atomic(body) => {
                let drained = self.add_waypoint();
                self.fence((from, drained));
                // A checked fault leaves the block half-way, for the target, so it must be split.
                if self.fuses && !self.program.check_ranges {
                    self.add_path(drained, [Action::Block(locals.block(body))], to);
                } else {
                    self.split_block(body, locals, (drained, to));
                }
            }
        }
    }

    /// A transition per statement. Nothing else runs meanwhile, so the block stays atomic.
    fn split_block(&mut self, body: &[AtomicStatement], locals: Placement, (mut from, end): Ends) {
        if body.is_empty() {
            self.add_path(from, [], end);
        }
        for (count, statement) in (1..).zip(body) {
            let to = if count == body.len() { end } else { self.machine().add_state() };
            match statement {
                AtomicStatement::Assign(target, value) => {
                    self.assign_local(target, value, locals, (from, to));
                }
                AtomicStatement::Await(condition) | AtomicStatement::Assume(condition) => {
                    self.branch(from, locals.expr(condition), to, None)
                }
                AtomicStatement::If(condition, then, otherwise) => {
                    let [yes, no] = [(); 2].map(|()| self.machine().add_state());
                    self.branch(from, locals.expr(condition), yes, Some(no));
                    self.split_block(then, locals, (yes, to));
                    self.split_block(otherwise, locals, (no, to));
                }
                AtomicStatement::Either(branches) => {
                    for (number, branch) in (0..).zip(branches) {
                        let chosen = self.machine().add_state();
                        self.set_branch(Some(number));
                        self.add_path(from, [], chosen);
                        self.set_branch(None);
                        self.split_block(branch, locals, (chosen, to));
                    }
                }
            }
            from = to;
        }
    }

    fn branch(&mut self, from: StateId, condition: Expr, yes: StateId, no: Option<StateId>) {
        self.faults(from, &condition);
        let otherwise = no.map(|no| (condition.clone().negated(), no));
        for (condition, to) in [(condition, yes)].into_iter().chain(otherwise) {
            self.add_path(from, [self.guard(condition)], to);
        }
    }

    fn assign_local(
        &mut self,
        target: &Location,
        value: &Option<Expr>,
        locals: Placement,
        (from, to): Ends,
    ) {
        let (target, value) =
            (locals.local(target), value.as_ref().map(|value| locals.expr(value)));
        let cells = self.machine().registers[target.cells()].to_vec();
        self.assignment_faults(from, &target, value.as_ref(), &cells);
        self.add_path(from, [self.assign(&target, value.as_ref())], to);
    }

    /// Only the index of `target` is evaluated; `cells` are those that it can stand for.
    fn assignment_faults(
        &mut self,
        from: StateId,
        target: &Location,
        value: Option<&Expr>,
        cells: &[Cell],
    ) {
        self.faults(from, &Expr::Read(target.clone()));
        let Some(value) = value else { return };
        self.faults(from, value);
        let ranges = cells.iter().map(|cell| cell.range);
        match (&target.index, ranges.clone().all_equal_value()) {
            (Some(index), Err(_)) => {
                for (offset, range) in (0..).zip(ranges) {
                    let here = |fault| Expr::binary(BinaryOp::And, is(&index.expr, offset), fault);
                    self.fail_if(from, is_outside(value, range).map(here));
                }
            }
            _ => self.fail_if(from, is_outside(value, cells[0].range)),
        }
    }

    fn faults(&mut self, from: StateId, expr: &Expr) {
        let mut conditions = vec![];
        collect_faults(expr, &mut conditions);
        self.fail_if(from, conditions);
    }

    /// Under `--check-ranges`, each fault leads to the target. Otherwise the action just blocks.
    fn fail_if(&mut self, from: StateId, faults: impl IntoIterator<Item = Expr>) {
        for fault in faults.into_iter().filter(|_| self.program.check_ranges) {
            self.add_path(from, [self.guard(fault)], self.simulation.machine.target);
        }
    }
}
