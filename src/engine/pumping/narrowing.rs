//! Makes a program whose values wrap around sooner. It has the same states and edges, so its runs can
//! be tried on the original.
//!
//! Each number is written as a multiple of a *unit* plus a small offset, and the unit is replaced by
//! a smaller one. With 128 replaced by 2, a `u8` has two bits, 255 becomes 3, and 1 stays 1. For
//! powers of two that cuts a band of bits out of every word, mask and shift. Nothing rests on this
//! being faithful.

use itertools::Itertools;

use crate::program::{
    BinaryOp, Cell, Count, Expr, Folded, Instruction, PartMut, Program, Range, UnaryOp, Value,
};

/// An ordinary search gets round a smaller limit than this.
const LEAST_LIMIT: Value = 32;
const MOST_UNITS: usize = 4;
/// Numbers that are this close to each other, such as `N` and `N - 1`, stand for the same limit.
const SMALL_OFFSET: Value = 8;

/// The units worth narrowing, the smallest first.
pub fn units(program: &Program) -> Vec<Value> {
    let (mut moduli, mut bounds) = (vec![], vec![]);
    for_each_expr(program, &mut |expr| {
        // For each subexpression: whether it adds or subtracts, and its value if constant.
        expr.fold(&mut |node: Folded<(bool, Option<Value>)>| {
            match node {
                Folded::Const(value) => return (false, Some(value)),
                Folded::Binary(BinaryOp::Add | BinaryOp::Sub, ..) => return (true, None),
                Folded::Unary(UnaryOp::Wrap { bits, .. }, (true, _)) => moduli.push(1 << bits),
                Folded::Binary(BinaryOp::Rem | BinaryOp::BitAnd, left, right) => {
                    moduli.extend(left.1.or(right.1));
                }
                Folded::Binary(op, left, right) if op.is_comparison() => {
                    bounds.extend(left.1.or(right.1));
                }
                _ => {}
            }
            (false, None)
        });
    });
    if program.check_ranges {
        bounds.extend(program.cells().flat_map(|cell| [cell.range.high, cell.range.low]));
    }
    let limits = moduli.into_iter().chain(bounds).map(Value::saturating_abs);
    let mut units: Vec<Value> = vec![];
    for limit in limits.filter(|limit| (LEAST_LIMIT - 1..=1 << 64).contains(limit)) {
        // Half of a power of two is the unit, so that the top bit, which is the sign, is kept.
        let power = (limit - 2..=limit + 2).find(|near| near.count_ones() == 1);
        let unit = power.map_or(limit, |power| power / 2);
        if units.len() < MOST_UNITS && units.iter().all(|known| (known - unit).abs() > SMALL_OFFSET)
        {
            units.push(unit);
        }
    }
    units.sort_unstable();
    units
}

/// What to replace `unit` by: tiny numbers, and those just above the constants that will stay.
pub fn narrow_units(program: &Program, unit: Value) -> Vec<Value> {
    let mut sizes = vec![2, 4, 8];
    for_each_expr(program, &mut |expr| {
        expr.fold(&mut |node: Folded<Option<Value>>| {
            let constant = match node {
                Folded::Const(value) => return Some(value),
                Folded::Binary(BinaryOp::Shl | BinaryOp::Shr, _, Some(bits @ 0..64)) => 1 << bits,
                Folded::Binary(_, left, right) => left.or(right)?.saturating_abs(),
                _ => return None,
            };
            let above = (constant.min(unit) as u128).next_power_of_two() as Value;
            sizes.extend([above, 2 * above]);
            None
        });
    });
    let fits = |size: &Value| (2..=unit / 4).contains(size);
    sizes.into_iter().filter(fits).sorted_unstable().dedup().collect()
}

fn for_each_expr(program: &Program, visit: &mut impl FnMut(&Expr)) {
    let edges = program.processes.iter().flat_map(|process| &process.edges);
    edges.for_each(|edge| edge.instruction.for_each_expr(visit));
}

#[derive(Clone, Copy)]
pub struct Narrowing {
    pub unit: Value,
    /// A power of two.
    pub narrow_unit: Value,
}

impl Narrowing {
    pub fn apply(self, program: &Program) -> Program {
        let mut narrow = program.clone();
        narrow.shared.iter_mut().for_each(|cell| self.cell(cell));
        for process in &mut narrow.processes {
            // A search leaves out threads that are alike, but not those that can be told apart.
            if let Count::Fixed(count) = process.count
                && process.uses_self()
            {
                let enough =
                    self.number(count as Value).min(2 * self.narrow_unit + SMALL_OFFSET / 2);
                process.count = Count::Fixed(enough.clamp(0, count as Value) as usize);
            }
            process.locals.iter_mut().for_each(|cell| self.cell(cell));
            process.edges.iter_mut().for_each(|edge| self.instruction(&mut edge.instruction));
        }
        let conditions = narrow.targets.iter_mut().flat_map(|target| &mut target.memory);
        conditions.for_each(|condition| self.expr(condition));
        narrow
    }

    fn is_binary(self) -> bool {
        self.unit.count_ones() == 1
    }

    fn number(self, value: Value) -> Value {
        let Narrowing { unit, narrow_unit } = self;
        if !Range::COMPUTABLE.contains(value) {
            return value;
        }
        let units = (value + unit / 2).div_euclid(unit);
        let offset = value - units * unit;
        // Next to a unit such as 1000, the ends of a word have nothing to do with it.
        if units == 0 || (!self.is_binary() && units.abs() > SMALL_OFFSET) {
            value
        } else if offset.abs() <= narrow_unit.max(SMALL_OFFSET) {
            units * narrow_unit + offset
        } else {
            units * narrow_unit + offset / (unit / narrow_unit)
        }
    }

    /// The new place of the bit at `position`.
    fn bit(self, position: Value) -> Value {
        let (old, new) = (Value::from(self.unit.ilog2()), Value::from(self.narrow_unit.ilog2()));
        if self.is_binary() && position >= old { position - old + new } else { position }
    }

    fn cell(self, cell: &mut Cell) {
        let is_word = cell.range.size() > 255 && cell.range.high.wrapping_add(1).count_ones() == 1;
        if cell.thread_of.is_none() && (self.is_binary() || !is_word) {
            let (low, high) = (self.number(cell.range.low), self.number(cell.range.high));
            cell.range = Range::new(low, high.max(low));
            cell.initial = cell.initial.map(|value| self.number(value).clamp(low, high.max(low)));
        }
    }

    fn instruction(self, instruction: &mut Instruction) {
        instruction.rewrite(&mut |part| match part {
            PartMut::Evaluated(expr) => self.expr(expr),
            PartMut::Assigned(target) => {
                target.index.iter_mut().for_each(|index| self.expr(&mut index.expr))
            }
        });
    }

    fn expr(self, expr: &mut Expr) {
        // For each subexpression: the narrow one, and the original value if it is a constant.
        (*expr, _) = expr.fold(&mut |node: Folded<(Expr, Option<Value>)>| {
            let narrow = match node {
                Folded::Const(value) => return (Expr::Const(self.number(value)), Some(value)),
                Folded::SelfIndex => Expr::SelfIndex,
                Folded::Count(process) => Expr::Count(process),
                Folded::Read(at, index) => Expr::Read(at.with_index(index.map(|index| index.0))),
                Folded::Unary(UnaryOp::Wrap { bits, signed }, (operand, _)) => Expr::unary(
                    UnaryOp::Wrap { bits: self.bit(bits.into()) as u8, signed },
                    operand,
                ),
                Folded::Unary(op, (operand, _)) => Expr::unary(op, operand),
                Folded::Binary(
                    op @ (BinaryOp::Shl | BinaryOp::Shr),
                    (left, _),
                    (_, Some(bits)),
                ) => Expr::binary(op, left, Expr::Const(self.bit(bits))),
                Folded::Binary(op, (left, _), (right, _)) => Expr::binary(op, left, right),
            };
            (narrow, None)
        });
    }
}
