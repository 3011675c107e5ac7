//! What each instruction does to concrete bits: the reference for the expressions that it becomes.

use crate::frontend::litmus::x86::*;

/// The value of every slot.
pub type Machine = [u64; SLOTS];

impl Condition {
    fn holds(self, machine: &Machine) -> bool {
        let is_less = machine[SIGN] != machine[OVERFLOW];
        self.1
            == match self.0 {
                FlagTest::Always => true,
                FlagTest::Flag(flag) => machine[flag] != 0,
                FlagTest::BelowOrEqual => machine[CARRY] | machine[ZERO] != 0,
                FlagTest::Less => is_less,
                FlagTest::LessOrEqual => is_less || machine[ZERO] != 0,
            }
    }
}

impl Instruction {
    pub fn execute(&self, machine: &mut Machine) {
        use Operation::*;
        let a = self.get(machine, self.target);
        let b = self.source_width.unsigned(self.get(machine, self.source));
        let carry = machine[CARRY];
        let result = match self.operation {
            Nop | Fence => return,
            Jump(condition) => return machine[TAKEN] = condition.holds(machine).into(),
            Set(condition) => condition.holds(machine).into(),
            MoveIf(condition) if !condition.holds(machine) => a,
            Move | MoveIf(_) => b,
            Not => !a,
            Add => self.sum(machine, a, 1, b, 0),
            AddWithCarry => self.sum(machine, a, 1, b, carry),
            Subtract | Compare => self.sum(machine, a, -1, b, 0),
            SubtractWithBorrow => self.sum(machine, a, -1, b, carry),
            Negate => self.sum(machine, 0, -1, a, 0),
            And | Test => self.with_flags(machine, a & b, false, false),
            Or => self.with_flags(machine, a | b, false, false),
            Xor => self.with_flags(machine, a ^ b, false, false),
            ShiftLeft | ShiftRight | ShiftRightSigned => self.shifted(machine, a, b),
            Increment | Decrement => {
                let result =
                    self.sum(machine, a, if self.operation == Increment { 1 } else { -1 }, 1, 0);
                machine[CARRY] = carry;
                result
            }
            Exchange | ExchangeAdd => {
                self.set(machine, self.source, a);
                if self.operation == Exchange { b } else { self.sum(machine, a, 1, b, 0) }
            }
            CompareExchange => {
                let accumulator = Operand::Slot(ACCUMULATOR);
                if self.sum(machine, self.get(machine, accumulator), -1, a, 0) != 0 {
                    return self.set(machine, accumulator, a);
                }
                b
            }
        };
        if !matches!(self.operation, Compare | Test) {
            self.set(machine, self.target, result);
        }
    }

    fn get(&self, machine: &Machine, operand: Operand) -> u64 {
        self.width.unsigned(match operand {
            Operand::Slot(slot) => machine[slot],
            Operand::Immediate(bits) => bits,
        })
    }

    fn set(&self, machine: &mut Machine, operand: Operand, bits: u64) {
        if let Operand::Slot(slot) = operand {
            let is_partial = self.keeps_upper_bits && slot != MEMORY;
            let kept = if is_partial { machine[slot] & !self.width.unsigned(u64::MAX) } else { 0 };
            machine[slot] = kept | self.width.unsigned(bits);
        }
    }

    /// `a + sign * (b + carry)`, setting the flags.
    fn sum(&self, machine: &mut Machine, a: u64, sign: i128, b: u64, carry: u64) -> u64 {
        let signed = |bits| i128::from(self.width.signed(bits));
        let as_unsigned = i128::from(a) + sign * (i128::from(b) + i128::from(carry));
        let as_signed = signed(a) + sign * (signed(b) + i128::from(carry));
        let result = self.width.unsigned(as_unsigned as u64);
        self.with_flags(
            machine,
            result,
            i128::from(result) != as_unsigned,
            signed(result) != as_signed,
        )
    }

    /// Sets the flags. Where x86 leaves one undefined, it follows the rule for a count of 1.
    fn shifted(&self, machine: &mut Machine, a: u64, count: u64) -> u64 {
        let (width, is_negative) = (self.width, self.width.signed(a) < 0);
        let (result, carry, overflow) = match self.operation {
            Operation::ShiftLeft => {
                let carry = width.signed(a << (count - 1)) < 0;
                (a << count, carry, carry != (width.signed(a << count) < 0))
            }
            Operation::ShiftRight => (a >> count, a >> (count - 1) & 1 == 1, is_negative),
            _ => {
                ((width.signed(a) >> count) as u64, width.signed(a) >> (count - 1) & 1 == 1, false)
            }
        };
        self.with_flags(machine, width.unsigned(result), carry, overflow)
    }

    /// Sets the flags for `result`, and returns it.
    fn with_flags(&self, machine: &mut Machine, result: u64, carry: bool, overflow: bool) -> u64 {
        machine[CARRY] = carry.into();
        machine[OVERFLOW] = overflow.into();
        machine[ZERO] = (result == 0).into();
        machine[SIGN] = (self.width.signed(result) < 0).into();
        machine[PARITY] = (result as u8).count_ones().is_multiple_of(2).into();
        result
    }
}
