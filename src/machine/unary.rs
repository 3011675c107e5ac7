//! From instruction set III to set II, where registers only count up and down, as in the paper's
//! appendix "Register Machines".
//!
//! Invariant: between two simulated actions the spare register holds 0, and every other register
//! the value that it has in the original machine.

use super::Action::{CheckZero, Dec, Inc, Skip};
use super::{Action, InstructionSet, Machine, Operand, Register};
use crate::budget::{Budget, Stop};
use crate::program::{BinaryOp, StateId, Value};

impl Machine {
    pub(super) fn with_unary_actions(mut self, budget: &Budget) -> Result<Machine, Stop> {
        let moved = self.transitions.iter().filter_map(|transition| match transition.action {
            Action::Set(_, register) | Action::Compare(_, register, Operand::Register(_)) => {
                Some(self.registers[register].range.high)
            }
            _ => None,
        });
        let spare = moved.max().map(|highest| self.add_register("spare", highest));
        let spare = || spare.expect("made for this action");
        self.rewrite(budget, |machine, from, action, to| {
            match action {
                _ if InstructionSet::Two.has(&action) => machine.add(from, action, to),
                Action::Write(register, value) => {
                    machine.check_room(value as u64, budget)?;
                    let cleared = machine.add_transfer(from, register, &[]);
                    machine.add_path(cleared, (0..value).map(|_| Inc(register)), to);
                }
                Action::Set(register, source) => {
                    let cleared = machine.add_transfer(from, register, &[]);
                    let saved = machine.add_transfer(cleared, source, &[spare()]);
                    let copied = machine.add_transfer(saved, spare(), &[register, source]);
                    machine.add(copied, Skip, to);
                }
                Action::Read(register, value) => {
                    machine.add_value_comparison(
                        from,
                        (register, BinaryOp::Eq, value),
                        to,
                        budget,
                    )?;
                }
                Action::Compare(op, register, Operand::Value(value)) => {
                    machine.add_value_comparison(from, (register, op, value), to, budget)?;
                }
                Action::Compare(op, left, Operand::Register(right)) => {
                    machine.add_register_comparison(from, (left, op, right), spare(), to);
                }
                _ => unreachable!("the machine is in set III"),
            }
            Ok(())
        })?;
        Ok(self)
    }

    /// Counts `source` down to 0 and `sinks` up by as much. Returns the state after that.
    fn add_transfer(&mut self, from: StateId, source: Register, sinks: &[Register]) -> StateId {
        let head = self.append(from, Skip);
        self.add_path(head, [Dec(source)].into_iter().chain(sinks.iter().copied().map(Inc)), head);
        self.append(head, CheckZero(source))
    }

    /// Counts the register down until it is 0, which reveals what it held, or until it has proved
    /// larger than `value`. If the comparison holds, a chain of as many `INC`s restores it.
    fn add_value_comparison(
        &mut self,
        from: StateId,
        (register, op, value): (Register, BinaryOp, Value),
        to: StateId,
        budget: &Budget,
    ) -> Result<(), Stop> {
        let most_steps = value.clamp(-1, self.registers[register].range.high) + 1;
        self.check_room(3 * most_steps as u64, budget)?;
        let (mut down, mut up) = (from, to);
        for held in 0..most_steps {
            if holds(held, op, value) {
                self.add(down, CheckZero(register), up);
            }
            let higher = self.add_state();
            self.add(higher, Inc(register), up);
            (down, up) = (self.append(down, Dec(register)), higher);
        }
        if holds(most_steps, op, value) {
            self.add(down, Skip, up);
        }
        Ok(())
    }

    /// Counts both registers down, and `spare` up, until one is 0. Whether the other is 0 too
    /// decides the comparison. Then `spare` is added back to both.
    fn add_register_comparison(
        &mut self,
        from: StateId,
        (left, op, right): (Register, BinaryOp, Register),
        spare: Register,
        to: StateId,
    ) {
        let (head, decided) = (self.append(from, Skip), self.add_state());
        self.add_path(head, [Dec(left), Dec(right), Inc(spare)], head);
        let has_rest = |register, rest| match rest {
            0 => vec![CheckZero(register)],
            _ => vec![Dec(register), Inc(register)],
        };
        for (a, b) in [(0, 0), (0, 1), (1, 0)].into_iter().filter(|&(a, b)| holds(a, op, b)) {
            self.add_path(head, [has_rest(left, a), has_rest(right, b)].concat(), decided);
        }
        let restored = self.add_transfer(decided, spare, &[left, right]);
        self.add(restored, Skip, to);
    }
}

fn holds(left: Value, op: BinaryOp, right: Value) -> bool {
    op.apply(left, right) == Ok(1)
}
