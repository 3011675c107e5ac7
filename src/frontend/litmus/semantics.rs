//! What each instruction does, as expressions over the values that the slots had before it.
//!
//! Invariant: a slot's value is the signed reading of its bits, at the width of its cell.

use super::x86::{
    ACCUMULATOR, CARRY, Condition, FlagTest, Instruction, MEMORY, OVERFLOW, Operand, Operation,
    PARITY, SIGN, SLOTS, Slot, Slots, TAKEN, Width, ZERO, members,
};
use crate::frontend::error::WHOLE_FILE;
use crate::frontend::ranged::Ranged;
use crate::program::BinaryOp::{
    self, Add, BitAnd, BitOr, BitXor, Eq, Gt, Lt, Mul, Ne, Or, Rem, Shl, Shr, Sub,
};
use crate::program::{Expr, Range, UnaryOp, Value};

const IS_SHALLOW: &str = "an instruction needs only a few operators";

fn unary(op: UnaryOp, a: &Ranged) -> Ranged {
    Ranged::unary(op, a.clone(), &WHOLE_FILE).expect(IS_SHALLOW)
}

fn binary(op: BinaryOp, a: &Ranged, b: &Ranged) -> Ranged {
    match (op, &b.expr) {
        (Add | Sub | Shl | Shr, Expr::Const(0)) => a.clone(),
        _ => Ranged::binary(op, a.clone(), b.clone(), &WHOLE_FILE).expect(IS_SHALLOW),
    }
}

fn with(op: BinaryOp, a: &Ranged, constant: impl Into<Value>) -> Ranged {
    binary(op, a, &Ranged::constant(constant.into()))
}

/// Expressions have no if-then-else, so this is `test * then + !test * otherwise`.
fn choice(test: &Ranged, then: &Ranged, otherwise: &Ranged) -> Ranged {
    let mut sum =
        binary(Add, &binary(Mul, test, then), &binary(Mul, &unary(UnaryOp::Not, test), otherwise));
    sum.range = then.range.hull(otherwise.range);
    sum
}

impl Width {
    pub fn range(self) -> Range {
        Range::word(self.0 as u8, true)
    }

    pub fn signed_part(self, value: &Ranged) -> Ranged {
        unary(UnaryOp::Wrap { bits: self.0 as u8, signed: true }, value)
    }

    pub fn unsigned_part(self, value: &Ranged) -> Ranged {
        unary(UnaryOp::Wrap { bits: self.0 as u8, signed: false }, value)
    }
}

/// An instruction in progress.
struct Execution<'a> {
    instruction: &'a Instruction,
    /// The cell of each slot that the instruction reads.
    before: &'a dyn Fn(Slot) -> Expr,
    width_of: &'a dyn Fn(Slot) -> Width,
    /// The flags whose values are wanted. Building the others would take most of the time.
    wanted: Slots,
    written: [Option<Ranged>; SLOTS],
}

/// The new value of each slot in `outputs`.
pub fn results(
    instruction: &Instruction,
    outputs: Slots,
    before: &dyn Fn(Slot) -> Expr,
    width_of: &dyn Fn(Slot) -> Width,
) -> Vec<(Slot, Expr)> {
    let written = [const { None }; SLOTS];
    let mut execution = Execution { instruction, before, width_of, wanted: outputs, written };
    execution.run();
    members(outputs).map(|slot| (slot, execution.slot(slot).expr)).collect()
}

impl Execution<'_> {
    fn run(&mut self) {
        use Operation::*;
        let Instruction { operation, width, source_width, target, source, .. } = *self.instruction;
        let (zero, one) = (&Ranged::constant(0), &Ranged::constant(1));
        let a = &self.get(target);
        let b = &self.get(source);
        let b = &if source_width < width { source_width.unsigned_part(b) } else { b.clone() };
        let result = match operation {
            Nop | Fence => return,
            Jump(condition) => return self.written[TAKEN] = Some(self.holds(condition)),
            Set(condition) => self.holds(condition),
            MoveIf(condition) => choice(&self.holds(condition), b, a),
            Move => b.clone(),
            Not => unary(UnaryOp::Complement, a),
            Add => self.sum(a, BinaryOp::Add, b, zero),
            AddWithCarry => self.sum(a, BinaryOp::Add, b, &self.slot(CARRY)),
            Subtract | Compare => self.sum(a, Sub, b, zero),
            SubtractWithBorrow => self.sum(a, Sub, b, &self.slot(CARRY)),
            Negate => self.sum(zero, Sub, a, zero),
            Increment => self.sum(a, BinaryOp::Add, one, zero),
            Decrement => self.sum(a, Sub, one, zero),
            And | Test | Or if a.expr == b.expr => self.logical(a.clone()),
            Xor if a.expr == b.expr => self.logical(zero.clone()),
            And | Test => self.logical(binary(BitAnd, a, b)),
            Or => self.logical(binary(BitOr, a, b)),
            Xor => self.logical(binary(BitXor, a, b)),
            ShiftLeft | ShiftRight | ShiftRightSigned => self.shifted(a, b),
            Exchange | ExchangeAdd => {
                self.set(source, a, None);
                if operation == Exchange { b.clone() } else { self.sum(a, BinaryOp::Add, b, zero) }
            }
            CompareExchange => {
                let expected = &self.get(Operand::Slot(ACCUMULATOR));
                self.sum(expected, Sub, a, zero);
                self.set(Operand::Slot(ACCUMULATOR), a, Some(&binary(Ne, expected, a)));
                return self.set(target, b, Some(&binary(Eq, expected, a)));
            }
        };
        if !matches!(operation, Compare | Test) {
            self.set(target, &result, None);
        }
    }

    fn slot(&self, slot: Slot) -> Ranged {
        self.written[slot].clone().unwrap_or_else(|| {
            let is_flag = (CARRY..MEMORY).contains(&slot);
            let range = if is_flag { Range::BOOL } else { (self.width_of)(slot).range() };
            Ranged::leaf((self.before)(slot), range)
        })
    }

    /// The signed reading of an operand, at the instruction's width.
    fn get(&self, operand: Operand) -> Ranged {
        let width = self.instruction.width;
        match operand {
            Operand::Slot(slot) => width.signed_part(&self.slot(slot)),
            Operand::Immediate(bits) => Ranged::constant(width.signed(bits).into()),
        }
    }

    /// Writes the low bits of `value`, if `condition` holds or there is none.
    fn set(&mut self, operand: Operand, value: &Ranged, condition: Option<&Ranged>) {
        let Operand::Slot(slot) = operand else { return };
        let (width, whole, old) = (self.instruction.width, (self.width_of)(slot), self.slot(slot));
        let new = if whole <= width {
            whole.signed_part(value)
        } else if self.instruction.keeps_upper_bits {
            let upper = with(BitAnd, &old, !Value::from(width.unsigned(u64::MAX)));
            whole.signed_part(&binary(Add, &upper, &width.unsigned_part(value)))
        } else {
            width.unsigned_part(value)
        };
        self.written[slot] =
            Some(condition.map_or(new.clone(), |condition| choice(condition, &new, &old)));
    }

    fn holds(&self, Condition(test, wanted): Condition) -> Ranged {
        let is_less = || binary(Ne, &self.slot(SIGN), &self.slot(OVERFLOW));
        let result = match test {
            FlagTest::Always => Ranged::constant(1),
            FlagTest::Flag(flag) => self.slot(flag),
            FlagTest::BelowOrEqual => binary(Or, &self.slot(CARRY), &self.slot(ZERO)),
            FlagTest::Less => is_less(),
            FlagTest::LessOrEqual => binary(Or, &is_less(), &self.slot(ZERO)),
        };
        if wanted { result } else { unary(UnaryOp::Not, &result) }
    }

    fn flag(&mut self, flag: Slot, value: impl FnOnce() -> Ranged) {
        if self.wanted & 1 << flag != 0 {
            self.written[flag] = Some(value());
        }
    }

    /// Sets the flags that depend only on the result.
    fn describe(&mut self, result: &Ranged) {
        self.flag(ZERO, || with(Eq, result, 0));
        self.flag(SIGN, || with(Lt, result, 0));
        // Shifting by i leaves bit i lowest, so the sum is even if an even number of bits are set.
        self.flag(PARITY, || {
            let sum =
                (1..8).fold(result.clone(), |sum, bit| binary(Add, &sum, &with(Shr, result, bit)));
            with(Eq, &with(Rem, &sum, 2), 0)
        });
    }

    fn logical(&mut self, result: Ranged) -> Ranged {
        self.describe(&result);
        self.flag(CARRY, || Ranged::constant(0));
        self.flag(OVERFLOW, || Ranged::constant(0));
        result
    }

    /// `a op b op carry`, setting the flags. The carry tells that the unsigned reading went wrong,
    /// and the overflow that the signed one did.
    fn sum(&mut self, a: &Ranged, op: BinaryOp, b: &Ranged, carry: &Ranged) -> Ranged {
        let width = self.instruction.width;
        let exact = |a: &Ranged, b: &Ranged| binary(op, &binary(op, a, b), carry);
        let result = width.signed_part(&exact(a, b));
        self.describe(&result);
        self.flag(OVERFLOW, || binary(Ne, &exact(a, b), &result));
        self.flag(CARRY, || {
            let unsigned = exact(&width.unsigned_part(a), &width.unsigned_part(b));
            if op == Sub {
                with(Lt, &unsigned, 0)
            } else {
                with(Gt, &unsigned, width.unsigned(u64::MAX))
            }
        });
        result
    }

    /// Sets the flags. Where x86 leaves one undefined, it follows the rule for a count of 1.
    fn shifted(&mut self, a: &Ranged, count: &Ranged) -> Ranged {
        let Instruction { operation, width, .. } = *self.instruction;
        let shift = |count: &Ranged| match operation {
            Operation::ShiftLeft => width.signed_part(&binary(Shl, a, count)),
            Operation::ShiftRight => {
                width.signed_part(&binary(Shr, &width.unsigned_part(a), count))
            }
            _ => binary(Shr, a, count),
        };
        let (result, one_less) = (shift(count), shift(&with(Sub, count, 1)));
        let is_negative = |value| with(Lt, value, 0);
        let (carry, overflow) = match operation {
            Operation::ShiftLeft => {
                (is_negative(&one_less), binary(Ne, &is_negative(&one_less), &is_negative(&result)))
            }
            Operation::ShiftRight => (with(Rem, &one_less, 2), is_negative(a)),
            _ => (with(Rem, &one_less, 2), Ranged::constant(0)),
        };
        self.describe(&result);
        self.flag(CARRY, || carry);
        self.flag(OVERFLOW, || overflow);
        result
    }
}
