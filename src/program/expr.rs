//! Integer expressions over cells.
//!
//! Invariant: evaluation is strict. Every operand is evaluated, so a fault anywhere in an
//! expression is a fault of the whole.

use super::{CellId, Value};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Expr {
    Const(Value),
    /// The thread's index within its process.
    SelfIndex,
    Read(Location),
    Unary(UnaryOp, Box<Expr>),
    Binary(BinaryOp, Box<Expr>, Box<Expr>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Scope {
    Local,
    Shared,
}

/// The cell `base`, or with an index the cell `base + index`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Location {
    pub scope: Scope,
    pub base: CellId,
    pub index: Option<Index>,
}

/// A value outside `0..len` is a fault. The cells indexed may differ in range.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Index {
    pub expr: Box<Expr>,
    pub len: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum UnaryOp {
    Not,
    Negate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BinaryOp {
    Mul,
    Div,
    Rem,
    Add,
    Sub,
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
    And,
    Or,
}

impl Location {
    pub fn local(cell: CellId) -> Location {
        Location { scope: Scope::Local, base: cell, index: None }
    }

    pub fn shared(cell: CellId) -> Location {
        Location { scope: Scope::Shared, base: cell, index: None }
    }

    /// An element of the array of `len` cells at `base`. A constant index in range is resolved.
    pub fn element(scope: Scope, base: CellId, len: usize, index: Expr) -> Location {
        match index {
            Expr::Const(offset) if (0..len as Value).contains(&offset) => {
                Location { scope, base: base + offset as usize, index: None }
            }
            _ => Location { scope, base, index: Some(Index { expr: Box::new(index), len }) },
        }
    }

    /// Every cell that the location may stand for.
    pub fn cells(&self) -> std::ops::Range<CellId> {
        self.base..self.base + self.index.as_ref().map_or(1, |index| index.len)
    }
}

impl Expr {
    pub fn local(cell: CellId) -> Expr {
        Expr::Read(Location::local(cell))
    }

    pub fn shared(cell: CellId) -> Expr {
        Expr::Read(Location::shared(cell))
    }

    /// Builds `op operand`, folding a constant.
    pub fn unary(op: UnaryOp, operand: Expr) -> Expr {
        match operand {
            Expr::Const(value) => Expr::Const(op.apply(value)),
            _ => Expr::Unary(op, Box::new(operand)),
        }
    }

    /// Builds `left op right`, folding constants unless that would hide a fault.
    pub fn binary(op: BinaryOp, left: Expr, right: Expr) -> Expr {
        if let (&Expr::Const(left), &Expr::Const(right)) = (&left, &right)
            && let Some(value) = op.apply(left, right)
        {
            return Expr::Const(value);
        }
        Expr::Binary(op, Box::new(left), Box::new(right))
    }

    pub fn negated(self) -> Expr {
        Expr::unary(UnaryOp::Not, self)
    }

    pub fn mentions_self(&self) -> bool {
        match self {
            Expr::Const(_) => false,
            Expr::SelfIndex => true,
            Expr::Read(location) => location.index.iter().any(|index| index.expr.mentions_self()),
            Expr::Unary(_, operand) => operand.mentions_self(),
            Expr::Binary(_, left, right) => left.mentions_self() || right.mentions_self(),
        }
    }

    /// Calls `visit` on every location read, those inside indices included.
    pub fn for_each_read<'a>(&'a self, visit: &mut impl FnMut(&'a Location)) {
        match self {
            Expr::Const(_) | Expr::SelfIndex => {}
            Expr::Read(location) => {
                if let Some(index) = &location.index {
                    index.expr.for_each_read(visit);
                }
                visit(location);
            }
            Expr::Unary(_, operand) => operand.for_each_read(visit),
            Expr::Binary(_, left, right) => {
                left.for_each_read(visit);
                right.for_each_read(visit);
            }
        }
    }
}

impl UnaryOp {
    pub fn apply(self, operand: Value) -> Value {
        match self {
            UnaryOp::Not => Value::from(operand == 0),
            UnaryOp::Negate => operand.saturating_neg(),
        }
    }
}

impl BinaryOp {
    /// `None` on a division by zero, and on overflow, which no accepted program can cause.
    pub fn apply(self, left: Value, right: Value) -> Option<Value> {
        match self {
            BinaryOp::Mul => left.checked_mul(right),
            BinaryOp::Div => left.checked_div_euclid(right),
            BinaryOp::Rem => left.checked_rem_euclid(right),
            BinaryOp::Add => left.checked_add(right),
            BinaryOp::Sub => left.checked_sub(right),
            BinaryOp::Eq => Some((left == right).into()),
            BinaryOp::Ne => Some((left != right).into()),
            BinaryOp::Lt => Some((left < right).into()),
            BinaryOp::Le => Some((left <= right).into()),
            BinaryOp::Gt => Some((left > right).into()),
            BinaryOp::Ge => Some((left >= right).into()),
            BinaryOp::And => Some((left != 0 && right != 0).into()),
            BinaryOp::Or => Some((left != 0 || right != 0).into()),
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
