//! Lowers a machine to one of the paper's instruction sets. An action that the set lacks is split
//! into cases, by reading one register at a time; cases that leave the same work share their
//! states.
//!
//! Invariant: afterwards every register ranges from 0 and starts there.

use rustc_hash::FxHashMap;

use super::expressions::{Known, simplified, simplified_location};
use super::{Action, Construction, Machine, Operand, Ranking, Register};
use crate::budget::{Budget, Stop};
use crate::program::{Cell, Instruction, Location, Range, StateId};

/// One of the paper's instruction sets for register machines. Each also has `skip` and the data
/// operations.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum InstructionSet {
    /// READ and WRITE of a constant
    #[value(name = "1")]
    One,
    /// INC, DEC and CKZ
    #[value(name = "2")]
    Two,
    /// Those of set 2, SET, and the six comparisons
    #[value(name = "3")]
    Three,
}

impl InstructionSet {
    pub(super) fn has(self, action: &Action) -> bool {
        match action {
            Action::Skip | Action::Data(_) => true,
            Action::Write(..) | Action::Read(..) => self != InstructionSet::Two,
            Action::Inc(_) | Action::Dec(_) | Action::CheckZero(_) => self != InstructionSet::One,
            Action::Set(..) | Action::Compare(..) => self == InstructionSet::Three,
            Action::Guard(_) | Action::Assign(..) | Action::Choose(_) | Action::Block(_) => false,
        }
    }
}

impl Machine {
    pub fn lowered(mut self, set: InstructionSet, budget: &Budget) -> Result<Machine, Stop> {
        if self.transitions.iter().any(|transition| matches!(transition.action, Action::Block(_))) {
            // Given a register machine, the paper's construction only splits its blocks into actions.
            self = Machine::of(&self.to_program(), Construction::Paper(Ranking::OnStore), budget)?;
        }
        if set == InstructionSet::Two {
            return self.lowered(InstructionSet::Three, budget)?.with_unary_actions(budget);
        }
        let initialize = |(register, cell): (Register, &Cell)| match cell.initial {
            Some(value) => (value != cell.range.low).then_some(Action::Write(register, value)),
            None => Some(Action::Choose(Location::local(register))),
        };
        let prologue = self.registers.iter().enumerate().filter_map(initialize).collect();
        self.describe("the initial values");
        self.add_prologue(prologue);
        self.rewrite(budget, |machine, from, action, to| {
            machine.add_cases(from, action, to, set, budget)
        })?;
        self.shift_registers_to_zero();
        Ok(self)
    }

    /// Adds `action` in the instruction set. While the set lacks it, one register is read, and the
    /// action is simplified with each of its values in turn.
    fn add_cases(
        &mut self,
        from: StateId,
        action: Action,
        to: StateId,
        set: InstructionSet,
        budget: &Budget,
    ) -> Result<(), Stop> {
        // For each action that remains to be done, the state from which it is done.
        let mut state_before = FxHashMap::from_iter([(Action::Skip, to)]);
        let mut pending = vec![(from, action)];
        while let Some((from, action)) = pending.pop() {
            let instruction = action.instruction();
            if set.has(&action) {
                self.add(from, action, to);
            } else if let Action::CheckZero(register) = action {
                self.add(from, Action::Read(register, 0), to);
            } else if let Action::Choose(Location { base, index: None, .. }) = action {
                self.add_any_value(from, base, to, set, budget)?;
            } else if let Some(register) = register_to_read(&instruction) {
                let range = self.registers[register].range;
                self.check_room(range.size(), budget)?;
                for value in range.values() {
                    budget.check()?;
                    let rest = self.remainder(&instruction, Some((register, value)));
                    if rest != Action::NEVER {
                        let next = *state_before.entry(rest).or_insert_with_key(|rest| {
                            pending.push((self.add_state(), rest.clone()));
                            self.states - 1
                        });
                        self.add(from, Action::Read(register, value), next);
                    }
                }
            }
            // Any other action reads no register and still is not constant, so it always faults.
        }
        Ok(())
    }

    /// Set I writes each value by a transition of its own. Set III counts up and stops anywhere.
    fn add_any_value(
        &mut self,
        from: StateId,
        register: Register,
        to: StateId,
        set: InstructionSet,
        budget: &Budget,
    ) -> Result<(), Stop> {
        let range = self.registers[register].range;
        if set == InstructionSet::One {
            self.check_room(range.size(), budget)?;
            range.values().for_each(|value| self.add(from, Action::Write(register, value), to));
        } else {
            let counting = self.append(from, Action::Write(register, range.low));
            self.add(counting, Action::Inc(register), counting);
            self.add(counting, Action::Skip, to);
        }
        Ok(())
    }

    /// What is left to do of an assignment or a guard once a register is known.
    fn remainder(&self, instruction: &Instruction, known: Known) -> Action {
        let registers = &self.registers;
        match instruction {
            Instruction::Await(condition) | Instruction::Assume(condition) => {
                self.guard(simplified(condition, registers, known))
            }
            Instruction::Assign(target, value) => {
                let value = value.as_ref().map(|value| simplified(value, registers, known));
                Action::assign(
                    &simplified_location(target, registers, known),
                    value.as_ref(),
                    registers,
                )
            }
            _ => unreachable!("nothing else reads a register"),
        }
    }

    fn shift_registers_to_zero(&mut self) {
        for transition in &mut self.transitions {
            if let Action::Write(register, value)
            | Action::Read(register, value)
            | Action::Compare(_, register, Operand::Value(value)) = &mut transition.action
            {
                *value -= self.registers[*register].range.low;
            }
        }
        for register in &mut self.registers {
            register.range = Range::new(0, register.range.high - register.range.low);
            register.initial = Some(0);
        }
    }
}

/// A register in an index comes first, since the rest may then be an action of the set.
fn register_to_read(instruction: &Instruction) -> Option<Register> {
    let (mut in_index, mut first) = (None, None);
    let note = |found: &mut Option<Register>, location: &Location| {
        *found = found.or(location.index.is_none().then_some(location.base));
    };
    instruction.for_each_location(&mut |location, _| {
        if let Some(index) = &location.index {
            index.expr.for_each_read(&mut |read| note(&mut in_index, read));
        }
    });
    instruction.for_each_expr(&mut |expr| expr.for_each_read(&mut |read| note(&mut first, read)));
    in_index.or(first)
}
