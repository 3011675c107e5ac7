//! The x86 instructions that litmus tests use, and what each does to concrete values.
//!
//! Invariant: [`Instruction::execute`] changes only the slots in `writes`, and their new values
//! depend only on the slots in `reads`.

use crate::frontend::{Span, limits};
use crate::program::Origin;

/// Something that an instruction can read or write: a register, a flag, [`MEMORY`] or [`TAKEN`].
pub type Slot = usize;
/// A set of slots, one bit each.
pub type Slots = u64;
/// The value of every slot.
pub type Machine = [u64; SLOTS];
/// An index into the test's memory locations.
pub type LocationId = usize;

/// The general registers come first.
pub const MACHINE_REGISTERS: usize = 16;
/// After them come symbolic registers and words on the thread's stack.
pub const REGISTERS: usize = MACHINE_REGISTERS + limits::EXTRA_REGISTERS.most as usize;
pub const ACCUMULATOR: Slot = 0;
pub const STACK_POINTER: Slot = 7;
pub const CARRY: Slot = REGISTERS;
pub const ZERO: Slot = CARRY + 1;
pub const SIGN: Slot = CARRY + 2;
pub const OVERFLOW: Slot = CARRY + 3;
pub const PARITY: Slot = CARRY + 4;
/// The content of the instruction's memory operand.
pub const MEMORY: Slot = CARRY + 5;
/// Whether a jump is taken.
pub const TAKEN: Slot = MEMORY + 1;
pub const SLOTS: usize = TAKEN + 1;
pub const FLAGS: Slots = 0b11111 << CARRY;

/// The slots in a set, from the lowest.
pub fn members(mut slots: Slots) -> impl Iterator<Item = Slot> + Clone {
    std::iter::from_fn(move || {
        let lowest = (slots != 0).then(|| slots.trailing_zeros() as Slot);
        slots &= slots.wrapping_sub(1);
        lowest
    })
}

/// A number of bits: 8, 16, 32 or 64.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Width(pub u32);

impl Width {
    pub fn unsigned(self, bits: u64) -> u64 {
        bits & (u64::MAX >> (64 - self.0))
    }

    pub fn signed(self, bits: u64) -> i64 {
        ((bits << (64 - self.0)) as i64) >> (64 - self.0)
    }

    /// Whether a 64-bit constant is a signed or an unsigned number of this width.
    pub fn holds(self, bits: u64) -> bool {
        self.unsigned(bits) == bits || self.signed(bits) as u64 == bits
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FlagTest {
    Always,
    Flag(Slot),
    BelowOrEqual,
    Less,
    LessOrEqual,
}

/// The `cc` of `jcc`, `setcc` and `cmovcc`: a test on the flags, and the result that it wants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Condition(pub FlagTest, pub bool);

impl Condition {
    fn flags(self) -> Slots {
        match self.0 {
            FlagTest::Always => 0,
            FlagTest::Flag(flag) => 1 << flag,
            FlagTest::BelowOrEqual => 1 << CARRY | 1 << ZERO,
            FlagTest::Less => 1 << SIGN | 1 << OVERFLOW,
            FlagTest::LessOrEqual => 1 << SIGN | 1 << OVERFLOW | 1 << ZERO,
        }
    }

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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Nop,
    Fence,
    Jump(Condition),
    Set(Condition),
    MoveIf(Condition),
    Move,
    Add,
    AddWithCarry,
    Subtract,
    SubtractWithBorrow,
    And,
    Or,
    Xor,
    Compare,
    Test,
    Increment,
    Decrement,
    Negate,
    Not,
    /// The three shifts take a constant count from 1 to 31.
    ShiftLeft,
    ShiftRight,
    ShiftRightSigned,
    Exchange,
    ExchangeAdd,
    CompareExchange,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    Slot(Slot),
    /// Also stands for an operand that the instruction does not have.
    Immediate(u64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Address {
    Direct(LocationId),
    InRegister(Slot),
}

#[derive(Clone, Debug)]
pub struct Instruction {
    pub operation: Operation,
    pub width: Width,
    /// Less than `width` in `movl %al,(x)`, which herd accepts and zero-extends.
    pub source_width: Width,
    /// Whether writing a register keeps its upper bits, as writing `al` or `ax` does.
    pub keeps_upper_bits: bool,
    pub target: Operand,
    pub source: Operand,
    /// Where [`MEMORY`] is, if it is an operand.
    pub address: Option<Address>,
    /// Locked, by a prefix or as `xchg` always is. It has no address if it works on the stack.
    pub is_atomic: bool,
    /// The index of the instruction that a jump leads to.
    pub destination: usize,
    pub origin: Origin,
    pub span: Span,
}

impl Operand {
    fn slots(self) -> Slots {
        match self {
            Operand::Slot(slot) => 1 << slot,
            Operand::Immediate(_) => 0,
        }
    }
}

impl Instruction {
    /// The slots that the result depends on, apart from the register that holds the address.
    pub fn reads(&self) -> Slots {
        use Operation::*;
        let (target, source) = (self.target.slots(), self.source.slots());
        let kept = if self.keeps_upper_bits { target & !(1 << MEMORY) } else { 0 };
        match self.operation {
            Move => source | kept,
            Set(condition) => condition.flags() | kept,
            Jump(condition) | MoveIf(condition) => condition.flags() | target | source,
            AddWithCarry | SubtractWithBorrow => 1 << CARRY | target | source,
            CompareExchange => 1 << ACCUMULATOR | target | source,
            _ => target | source,
        }
    }

    pub fn writes(&self) -> Slots {
        use Operation::*;
        let (target, source) = (self.target.slots(), self.source.slots());
        match self.operation {
            Nop | Fence => 0,
            Jump(_) => 1 << TAKEN,
            Move | MoveIf(_) | Set(_) | Not => target,
            Compare | Test => FLAGS,
            Increment | Decrement => target | FLAGS & !(1 << CARRY),
            Exchange => target | source,
            ExchangeAdd => target | source | FLAGS,
            CompareExchange => target | 1 << ACCUMULATOR | FLAGS,
            _ => target | FLAGS,
        }
    }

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
