//! Integer expressions over cells.
//!
//! Invariant: evaluation is strict. Every operand is evaluated, so a fault anywhere in an
//! expression is a fault of the whole.

use super::{BinaryOp, CellId, Range, UnaryOp, Undefined, Value};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Expr {
    Const(Value),
    /// The thread's index within its process.
    SelfIndex,
    /// The number of threads of a `[*]` process.
    Count(usize),
    Read(Location),
    Unary(UnaryOp, Box<Expr>),
    Binary(BinaryOp, Box<Expr>, Box<Expr>),
}

/// One node of an [`Expr`], with the results of [`Expr::fold`] in place of its operands.
pub enum Folded<'a, T> {
    Const(Value),
    SelfIndex,
    Count(usize),
    /// With the result for the index, if there is one.
    Read(&'a Location, Option<T>),
    Unary(UnaryOp, T),
    Binary(BinaryOp, T, T),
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

/// What the leaves of an expression stand for in one state.
pub trait Valuation {
    type Error: From<Undefined>;

    fn self_index(&self) -> Value;

    /// Also evaluates the index, if there is one.
    fn read(&mut self, location: &Location) -> Result<Value, Self::Error>;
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

    /// The cells that it may stand for if its index, where it has one, lies in `offsets`.
    pub fn cells_within(&self, offsets: Option<Range>) -> std::ops::Range<CellId> {
        let Some((index, offsets)) = self.index.as_ref().zip(offsets) else { return self.cells() };
        // The template of a thread-indexed array stands for every index from 0 up.
        if index.len == 1 && offsets.high >= 0 {
            return self.cells();
        }
        let legal = offsets.meet(Range::indices(index.len));
        legal.map_or(0..0, |o| self.base + o.low as usize..self.base + o.high as usize + 1)
    }

    /// The same array at another index.
    pub fn with_index(&self, expr: Option<Expr>) -> Location {
        let index = self.index.as_ref().zip(expr);
        Location {
            index: index.map(|(old, expr)| Index { expr: Box::new(expr), len: old.len }),
            ..*self
        }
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
            && let Ok(value) = op.apply(left, right)
        {
            return Expr::Const(value);
        }
        Expr::Binary(op, Box::new(left), Box::new(right))
    }

    /// The conjunction, as a tree that is not deep.
    pub fn all(mut conditions: Vec<Expr>) -> Expr {
        if conditions.len() < 2 {
            return conditions.pop().unwrap_or(Expr::Const(1));
        }
        let second_half = conditions.split_off(conditions.len() / 2);
        Expr::binary(BinaryOp::And, Expr::all(conditions), Expr::all(second_half))
    }

    pub fn negated(self) -> Expr {
        Expr::unary(UnaryOp::Not, self)
    }

    /// Computes a result bottom-up and from left to right. Every analysis and rewrite of expressions
    /// goes through here; only evaluation, which stops at a fault, has a traversal of its own.
    pub fn fold<'a, T>(&'a self, combine: &mut impl FnMut(Folded<'a, T>) -> T) -> T {
        let node = match self {
            Expr::Const(value) => Folded::Const(*value),
            Expr::SelfIndex => Folded::SelfIndex,
            Expr::Count(process) => Folded::Count(*process),
            Expr::Read(location) => Folded::Read(
                location,
                location.index.as_ref().map(|index| index.expr.fold(combine)),
            ),
            Expr::Unary(op, operand) => Folded::Unary(*op, operand.fold(combine)),
            Expr::Binary(op, left, right) => {
                Folded::Binary(*op, left.fold(combine), right.fold(combine))
            }
        };
        combine(node)
    }

    pub fn evaluate<V: Valuation>(&self, valuation: &mut V) -> Result<Value, V::Error> {
        self.evaluate_bits(valuation, false)
    }

    /// Under a wrap only the low 64 bits matter, so a product or shift there cannot overflow.
    fn evaluate_bits<V: Valuation>(
        &self,
        valuation: &mut V,
        only_low: bool,
    ) -> Result<Value, V::Error> {
        Ok(match self {
            Expr::Const(value) => *value,
            Expr::SelfIndex => valuation.self_index(),
            Expr::Count(_) => unreachable!("only an instance is executed"),
            Expr::Read(location) => valuation.read(location)?,
            Expr::Unary(op, operand) => {
                let only_low =
                    matches!(op, UnaryOp::Wrap { .. }) || (only_low && *op != UnaryOp::Not);
                op.apply(operand.evaluate_bits(valuation, only_low)?)
            }
            Expr::Binary(op, left, right) => {
                let [low_left, low_right] = op.keeps_low_bits().map(|keeps| keeps && only_low);
                let left = left.evaluate_bits(valuation, low_left)?;
                let right = right.evaluate_bits(valuation, low_right)?;
                if only_low { op.apply_to_low_bits(left, right)? } else { op.apply(left, right)? }
            }
        })
    }

    /// Whether `test` holds of any node.
    pub fn has_node(&self, test: impl Fn(&Folded<()>) -> bool) -> bool {
        let mut is_found = false;
        self.fold(&mut |node| is_found |= test(&node));
        is_found
    }

    pub fn mentions_self(&self) -> bool {
        self.has_node(|node| matches!(node, Folded::SelfIndex))
    }

    /// Whether it has an index, a division or a shift, which are all that can fault.
    pub fn may_fault(&self) -> bool {
        self.has_node(|node| match node {
            Folded::Read(_, index) => index.is_some(),
            Folded::Binary(op, ..) => op.is_partial(),
            _ => false,
        })
    }

    /// Calls `visit` on every location read, those inside indices included.
    pub fn for_each_read<'a>(&'a self, visit: &mut impl FnMut(&'a Location)) {
        self.fold(&mut |node| {
            if let Folded::Read(location, _) = node {
                visit(location);
            }
        });
    }

    /// An interval for its value, given one for `self` and for each cell. A fault counts as 0.
    pub fn range(&self, self_index: Range, cell: &impl Fn(Scope, CellId) -> Range) -> Range {
        self.fold(&mut |node| match node {
            Folded::Const(value) => Range::only(value),
            Folded::SelfIndex => self_index,
            Folded::Count(_) => Range::new(1, Range::INT.high),
            Folded::Read(location, index) => {
                let ranges = location.cells_within(index).map(|id| cell(location.scope, id));
                ranges.reduce(Range::hull).unwrap_or(Range::only(0))
            }
            Folded::Unary(op, operand) => Range::unary(op, operand),
            Folded::Binary(op, left, right) => Range::binary(op, left, right),
        })
    }
}
