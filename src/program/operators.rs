//! The operators of expressions, and their meaning on integers.

use super::{Range, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum UnaryOp {
    Not,
    Negate,
    /// `~`, on two's complement.
    Complement,
    /// The value of a machine word that has the operand's low bits. There are 1 to 64 `bits`.
    Wrap {
        bits: u8,
        signed: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BinaryOp {
    Mul,
    Div,
    Rem,
    Add,
    Sub,
    Shl,
    /// Rounds down, as an arithmetic shift does.
    Shr,
    BitAnd,
    BitXor,
    BitOr,
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
    And,
    Or,
}

/// Why an operation has no result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Undefined {
    DivisionByZero,
    NegativeShift,
    /// The result is beyond [`Range::COMPUTABLE`]. That is a limit of this tool and no fault of the
    /// program, so a search that meets it has not covered every run.
    Overflow,
}

impl UnaryOp {
    pub fn apply(self, operand: Value) -> Value {
        match self {
            UnaryOp::Not => Value::from(operand == 0),
            UnaryOp::Negate => operand.wrapping_neg(),
            UnaryOp::Complement => !operand,
            UnaryOp::Wrap { bits, signed } => {
                let unused = Value::BITS - u32::from(bits);
                if signed { (operand << unused) >> unused } else { operand & ((1 << bits) - 1) }
            }
        }
    }
}

impl BinaryOp {
    pub const ALL: [BinaryOp; 18] = {
        use BinaryOp::*;
        [Mul, Div, Rem, Add, Sub, Shl, Shr, BitAnd, BitXor, BitOr, Eq, Ne, Lt, Le, Gt, Ge, And, Or]
    };

    pub fn apply(self, left: Value, right: Value) -> Result<Value, Undefined> {
        let result = match self {
            BinaryOp::Div | BinaryOp::Rem if right == 0 => return Err(Undefined::DivisionByZero),
            BinaryOp::Shl | BinaryOp::Shr if right < 0 => return Err(Undefined::NegativeShift),
            BinaryOp::Mul => left.checked_mul(right),
            BinaryOp::Div => left.checked_div_euclid(right),
            BinaryOp::Rem => left.checked_rem_euclid(right),
            BinaryOp::Add => left.checked_add(right),
            BinaryOp::Sub => left.checked_sub(right),
            BinaryOp::Shl if right > Range::LARGEST_SHIFT => (left == 0).then_some(0),
            BinaryOp::Shl => left.checked_mul(1 << right),
            BinaryOp::Shr => Some(left >> right.min(Value::from(Value::BITS - 1))),
            BinaryOp::BitAnd => Some(left & right),
            BinaryOp::BitXor => Some(left ^ right),
            BinaryOp::BitOr => Some(left | right),
            BinaryOp::Eq => Some((left == right).into()),
            BinaryOp::Ne => Some((left != right).into()),
            BinaryOp::Lt => Some((left < right).into()),
            BinaryOp::Le => Some((left <= right).into()),
            BinaryOp::Gt => Some((left > right).into()),
            BinaryOp::Ge => Some((left >= right).into()),
            BinaryOp::And => Some((left != 0 && right != 0).into()),
            BinaryOp::Or => Some((left != 0 || right != 0).into()),
        };
        result.filter(|&value| Range::COMPUTABLE.contains(value)).ok_or(Undefined::Overflow)
    }

    /// For each operand, whether the low bits of the result depend only on its low bits.
    pub fn keeps_low_bits(self) -> [bool; 2] {
        use BinaryOp::{Add, BitAnd, BitOr, BitXor, Mul, Shl, Sub};
        let both = matches!(self, Add | Sub | Mul | BitAnd | BitXor | BitOr);
        [both || self == Shl, both]
    }

    /// A value with the same low 64 bits as the result. It cannot overflow.
    pub(super) fn apply_to_low_bits(self, left: Value, right: Value) -> Result<Value, Undefined> {
        let low = |value: Value| Value::from(value as i64);
        match (self, self.keeps_low_bits()) {
            (BinaryOp::Shl, _) if right >= 0 => Ok(low(left << right.min(64))),
            (_, [true, true]) => self.apply(low(left), low(right)),
            _ => self.apply(left, right),
        }
    }

    /// Whether it faults on some right operand.
    pub fn is_partial(self) -> bool {
        matches!(self, BinaryOp::Div | BinaryOp::Rem | BinaryOp::Shl | BinaryOp::Shr)
    }

    pub fn is_comparison(self) -> bool {
        use BinaryOp::{Eq, Ge, Gt, Le, Lt, Ne};
        matches!(self, Eq | Ne | Lt | Le | Gt | Ge)
    }

    /// In `.tso` files, higher binds more tightly.
    pub fn precedence(self) -> u8 {
        match self {
            BinaryOp::Mul | BinaryOp::Div | BinaryOp::Rem => 9,
            BinaryOp::Add | BinaryOp::Sub => 8,
            BinaryOp::Shl | BinaryOp::Shr => 7,
            BinaryOp::BitAnd => 6,
            BinaryOp::BitXor => 5,
            BinaryOp::BitOr => 4,
            BinaryOp::And => 2,
            BinaryOp::Or => 1,
            _ => 3,
        }
    }

    /// The spelling in `.tso` files.
    pub fn symbol(self) -> &'static str {
        match self {
            BinaryOp::Mul => "*",
            BinaryOp::Div => "/",
            BinaryOp::Rem => "%",
            BinaryOp::Add => "+",
            BinaryOp::Sub => "-",
            BinaryOp::Shl => "<<",
            BinaryOp::Shr => ">>",
            BinaryOp::BitAnd => "&",
            BinaryOp::BitXor => "^",
            BinaryOp::BitOr => "|",
            BinaryOp::Eq => "==",
            BinaryOp::Ne => "!=",
            BinaryOp::Lt => "<",
            BinaryOp::Le => "<=",
            BinaryOp::Gt => ">",
            BinaryOp::Ge => ">=",
            BinaryOp::And => "&&",
            BinaryOp::Or => "||",
        }
    }
}
