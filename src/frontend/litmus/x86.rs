//! The x86 instructions that litmus tests use, and the slots that each reads and writes.

use crate::frontend::{Span, limits};
use crate::program::Origin;

/// Something that an instruction can read or write: a register, a flag, [`MEMORY`] or [`TAKEN`].
pub type Slot = usize;
/// A set of slots, one bit each.
pub type Slots = u64;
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
}
