//! The paper's simulator: for each edge of a program, the actions that apply its pivot rule.
//!
//! Invariant: a gadget has no cycle, and ends after its edge, in the pointer initializer, or, if
//! the instruction fails, in the target. A value that is not constant stays in a register.

use itertools::Itertools;

use super::expressions::{Placement, collect_faults, is, is_outside, plus};
use super::simulation::{Builder, Pointers, Ranking, Variable};
use super::{Action, Choice, MemoryAccess, Operand, Purpose, Register};
use crate::budget::Stop;
use crate::program::BinaryOp::{self, And, Eq, Ge, Gt, Lt, Ne};
use crate::program::{
    AtomicStatement, Cell, CellId, EdgeId, Expr, Index, Instruction, Location, Mention, Origin,
    Range, Scope, StateId, Value,
};

/// Among at most this many values, a load is searched for the one value that it accepts.
const MOST_VALUES_TRIED: u64 = 256;

/// The states before and after a gadget.
type Ends = (StateId, StateId);

impl Builder<'_> {
    pub(super) fn edge(&mut self, process: usize, id: EdgeId) -> Result<(), Stop> {
        let (program, first) = (self.program, self.first_state[process]);
        let edge = &program.processes[process].edges[id];
        let (instruction, ends) = (&edge.instruction, (first + edge.from, first + edge.to));
        let Origin { line, text, .. } = &edge.origin;
        self.machine().origin = match (program.processes.len(), text.is_empty()) {
            (1, _) | (_, true) => edge.origin.clone(),
            _ => Origin::statement(*line, format!("{}: {text}", program.processes[process].name)),
        };
        let plain =
            Purpose::Step { process, edge: id, access: MemoryAccess::None, choice: Choice::None };
        self.purpose = plain;
        let locals = Placement { first_local: self.simulation.first_local[process], loaded: None };
        let Some((location, mention)) = instruction.shared_access() else {
            self.local_instruction(instruction, locals, ends);
            return self.simulation.machine.check_room(0, self.budget);
        };
        let moved = |index: &Index| Index { expr: locals.expr(&index.expr).into(), len: index.len };
        let address = Location { index: location.index.as_ref().map(moved), ..*location };
        let (cells, value) = match (instruction, mention) {
            (Instruction::Assign(_, value), Mention::Write) => {
                let value = value.as_ref().map(|value| locals.expr(value));
                self.assignment_faults(
                    ends.0,
                    &address,
                    value.as_ref(),
                    &program.shared[address.cells()],
                );
                (
                    self.intervals.stored(process, id).iter().map(|store| store.0).collect_vec(),
                    value,
                )
            }
            _ => {
                self.faults(ends.0, &Expr::Read(address.clone()));
                (self.intervals.loaded(process, id).collect(), None)
            }
        };
        for cell in cells {
            self.purpose = plain;
            let from = address.index.as_ref().map_or(ends.0, |index| {
                let is_cell = self.machine().guard(is(&index.expr, (cell - address.base) as Value));
                self.append(ends.0, [is_cell])
            });
            match mention {
                Mention::Write => self.store(cell, value.as_ref(), (from, ends.1)),
                Mention::Read => self.load((process, id), cell, locals, (from, ends.1)),
            }
            self.simulation.machine.check_room(0, self.budget)?;
        }
        Ok(())
    }

    fn set_access(&mut self, new: MemoryAccess) {
        if let Purpose::Step { access, .. } = &mut self.purpose {
            *access = new;
        }
    }

    /// Adds one transition that makes a choice of the instruction.
    fn add_choice(&mut self, made: Choice, action: Action, (from, to): Ends) {
        let plain = self.purpose;
        if let Purpose::Step { choice, .. } = &mut self.purpose {
            *choice = made;
        }
        self.add_path(from, [action], to);
        self.purpose = plain;
    }

    fn compare(&mut self, op: BinaryOp, left: &Expr, right: &Expr) -> Action {
        self.machine().guard(Expr::binary(op, left.clone(), right.clone()))
    }

    fn set(&mut self, register: Register, value: &Expr) -> Action {
        Action::assign(&Location::local(register), Some(value), &self.machine().registers)
    }

    /// Makes `pointer` at least `least`.
    fn raise(&mut self, pointer: Register, least: &Expr, (from, to): Ends) {
        let current = Expr::local(pointer);
        let stays = self.compare(Ge, &current, least);
        let moves = [self.compare(Lt, &current, least), self.set(pointer, least)];
        self.add_path(from, [stays], to);
        self.add_path(from, moves, to);
    }

    /// The register for a value of `cell`. It indexes the cell's ranks, so they become an array.
    fn in_transit(&mut self, cell: CellId) -> Register {
        let (name, range) = (&self.program.shared[cell].name, self.intervals.shared[cell]);
        let machine = &mut self.simulation.machine;
        *self.in_transit.entry(cell).or_insert_with(|| {
            if let Some(variable) = self.variables.get(&cell) {
                for offset in 0..variable.stored.size() as usize {
                    machine.registers[variable.first_message_rank + offset].name =
                        format!("ranks({name} from {})[{offset}]", variable.stored.low);
                }
            }
            machine.add_cell(Cell {
                name: format!("value({name})"),
                range,
                initial: Some(range.low),
            })
        })
    }

    /// The rules write(1) and write(2). `None` stores any value.
    fn store(&mut self, cell: CellId, value: Option<&Expr>, (mut from, to): Ends) {
        let operand = if let Some(&Expr::Const(value)) = value {
            Operand::Value(value)
        } else {
            let register = self.in_transit(cell);
            let computed = self.machine().add_state();
            self.assign(&Location::local(register), value, (from, computed));
            from = computed;
            Operand::Register(register)
        };
        self.set_access(MemoryAccess::Store(cell, operand));
        let (variable, pointers) = (self.variables[&cell], self.pointers.expect("a message"));
        let (rank, progress) = (variable.rank_of(operand), Expr::local(pointers.progress));
        if self.ranking == Ranking::UpFront {
            let is_own_message = self.compare(Eq, &rank, &progress);
            self.add_path(from, [is_own_message], self.pointer_initializer);
        } else {
            let is_new = self.compare(Eq, &rank, &Expr::Const(0));
            let take_rank = Action::assign(
                &variable.rank_register(operand),
                Some(&progress),
                &self.machine().registers,
            );
            let (ranked, handover) =
                (self.append(from, [is_new, take_rank]), self.pointer_initializer);
            self.add_path(
                ranked,
                [Action::Compare(Ne, variable.rank, Operand::Value(0))],
                handover,
            );
            self.add_path(
                ranked,
                [Action::CheckZero(variable.rank), Action::Set(variable.rank, pointers.progress)],
                handover,
            );
        }
        let is_provided = self.is_provided(&rank, pointers);
        let remember = self.set(variable.last_write, &variable.as_last_write(operand));
        let written = self.append(from, is_provided.into_iter().chain([remember]));
        let raised = self.machine().add_state();
        self.raise(pointers.highest_local, &rank, (written, raised));
        self.add_path(raised, [Action::Set(variable.local_pointer, pointers.highest_local)], to);
    }

    fn is_provided(&mut self, rank: &Expr, pointers: Pointers) -> [Action; 2] {
        let progress = Expr::local(pointers.progress);
        [self.compare(Ne, rank, &Expr::Const(0)), self.compare(Lt, rank, &progress)]
    }

    /// Guesses the value, reads it, and then runs the instruction with it.
    fn load(
        &mut self,
        (process, id): (usize, EdgeId),
        cell: CellId,
        locals: Placement,
        ends: Ends,
    ) {
        let ((mut from, to), range) = (ends, self.intervals.shared[cell]);
        let accepted = (range.size() <= MOST_VALUES_TRIED).then(|| {
            let accepts = |&value: &_| self.intervals.accepts(process, id, Range::only(value));
            range.values().filter(accepts).collect_vec()
        });
        let operand = match accepted.as_deref() {
            Some([]) => return,
            Some(&[value]) => Operand::Value(value),
            _ => {
                let register = self.in_transit(cell);
                from = self.append(from, [Action::Choose(Location::local(register))]);
                Operand::Register(register)
            }
        };
        self.set_access(MemoryAccess::Load(cell, operand));
        let (instruction, loaded) =
            (&self.program.processes[process].edges[id].instruction, operand.expr());
        let locals = Placement { loaded: Some(&loaded), ..locals };
        if let Instruction::Await(condition) = instruction
            && self.machine().guard(locals.expr(condition)) == Action::Skip
        {
            return self.read(cell, operand, (from, to));
        }
        let read = self.machine().add_state();
        self.read(cell, operand, (from, read));
        self.local_instruction(instruction, locals, (read, to));
    }

    /// The three read rules: the initial value, the own last write, and an earlier provider's.
    fn read(&mut self, cell: CellId, value: Operand, (from, to): Ends) {
        let initial = self.simulation.initial_memory[cell].expr();
        let is_initial = self.compare(Eq, &value.expr(), &initial);
        let Some((&variable, pointers)) = self.variables.get(&cell).zip(self.pointers) else {
            return self.add_path(from, [is_initial], to);
        };
        if is_initial != Action::NEVER {
            let guards = [is_initial, Action::CheckZero(variable.last_write)];
            let unwritten = self.append(from, guards.into_iter().filter(|g| *g != Action::Skip));
            let is_ahead = Action::Compare(Gt, variable.rank, Operand::Register(pointers.external));
            self.add_path(unwritten, [is_ahead], to);
            self.add_path(unwritten, [Action::CheckZero(variable.rank)], to);
        }
        if matches!(value, Operand::Value(value) if !variable.stored.contains(value)) {
            return;
        }
        let (last_write, shifted) =
            (Expr::local(variable.last_write), variable.as_last_write(value));
        // Only the value just below those stored would pass for "no write".
        let has_written = matches!(value, Operand::Register(_)).then_some(Action::Compare(
            Ne,
            variable.last_write,
            Operand::Value(0),
        ));
        let is_own = self.compare(Eq, &last_write, &shifted);
        self.add_path(from, [is_own].into_iter().chain(has_written), to);
        let rank = variable.rank_of(value);
        let is_provided = self.is_provided(&rank, pointers);
        let (provided, drained) = (self.append(from, is_provided), self.machine().add_state());
        self.raise(pointers.external, &Expr::local(variable.local_pointer), (provided, drained));
        self.raise(pointers.external, &rank, (drained, to));
    }

    fn fence(&mut self, (from, to): Ends) {
        self.set_access(MemoryAccess::Fence);
        match self.pointers {
            Some(Pointers { external, highest_local, .. }) => {
                self.raise(external, &Expr::local(highest_local), (from, to));
            }
            None => self.add_path(from, [Action::Skip], to),
        }
    }

    /// An instruction that needs no memory, or whose load is done.
    fn local_instruction(&mut self, instruction: &Instruction, locals: Placement, ends: Ends) {
        let (from, to) = ends;
        match instruction {
            Instruction::Skip => self.add_path(from, [Action::Skip], to),
            Instruction::Data(op) => self.add_path(from, [Action::Data(*op)], to),
            Instruction::Fence => self.fence(ends),
            Instruction::Assign(target, value) => self.assign_local(target, value, locals, ends),
            Instruction::Await(condition) => self.branch(from, locals.expr(condition), to, None),
            Instruction::Assert(condition) => {
                let target = self.machine().target;
                self.branch(from, locals.expr(condition), to, Some(target));
            }
            Instruction::Atomic(body) => {
                let drained = self.machine().add_state();
                self.fence((from, drained));
                self.block(body, locals, (drained, to));
            }
        }
    }

    fn block(&mut self, body: &[AtomicStatement], locals: Placement, (mut from, end): Ends) {
        if body.is_empty() {
            self.add_path(from, [Action::Skip], end);
        }
        for (count, statement) in (1..).zip(body) {
            let to = if count == body.len() { end } else { self.machine().add_state() };
            match statement {
                AtomicStatement::Assign(target, value) => {
                    self.assign_local(target, value, locals, (from, to));
                }
                AtomicStatement::Await(condition) => {
                    self.branch(from, locals.expr(condition), to, None)
                }
                AtomicStatement::If(condition, then, otherwise) => {
                    let [yes, no] = [(); 2].map(|()| self.machine().add_state());
                    self.branch(from, locals.expr(condition), yes, Some(no));
                    self.block(then, locals, (yes, to));
                    self.block(otherwise, locals, (no, to));
                }
                AtomicStatement::Either(branches) => {
                    for (number, branch) in (0..).zip(branches) {
                        let chosen = self.machine().add_state();
                        self.add_choice(Choice::Branch(number), Action::Skip, (from, chosen));
                        self.block(branch, locals, (chosen, to));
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
            let guard = self.machine().guard(condition);
            self.add_path(from, [guard], to);
        }
    }

    fn assign_local(
        &mut self,
        target: &Location,
        value: &Option<Expr>,
        locals: Placement,
        ends: Ends,
    ) {
        let (target, value) =
            (locals.local(target), value.as_ref().map(|value| locals.expr(value)));
        let cells = self.machine().registers[target.cells()].to_vec();
        self.assignment_faults(ends.0, &target, value.as_ref(), &cells);
        self.assign(&target, value.as_ref(), ends);
    }

    fn assign(&mut self, target: &Location, value: Option<&Expr>, ends: Ends) {
        let action = Action::assign(target, value, &self.machine().registers);
        self.add_choice(if value.is_none() { Choice::Chosen } else { Choice::None }, action, ends);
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
                    let here = |outside| Expr::binary(And, is(&index.expr, offset), outside);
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

    fn fail_if(&mut self, from: StateId, faults: impl IntoIterator<Item = Expr>) {
        for fault in faults.into_iter().filter(|_| self.program.check_ranges) {
            let (guard, target) = (self.machine().guard(fault), self.machine().target);
            self.add_path(from, [guard], target);
        }
    }
}

impl Variable {
    fn rank_of(self, value: Operand) -> Expr {
        Expr::Read(self.rank_register(value))
    }

    /// Faults, and so blocks, for a value that is never stored.
    fn rank_register(self, value: Operand) -> Location {
        let (count, offset) = (self.stored.size() as usize, plus(value.expr(), -self.stored.low));
        Location::element(Scope::Local, self.first_message_rank, count, offset)
    }

    fn as_last_write(self, value: Operand) -> Expr {
        plus(value.expr(), 1 - self.stored.low)
    }
}
