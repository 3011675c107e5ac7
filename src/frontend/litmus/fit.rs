//! Finds an expression that computes a given table of values, for the operations that programs have
//! no operator for: wrap-around, bitwise logic and flags.
//!
//! It tries a single operator first, and otherwise splits the table in two, as a decision tree
//! does.
//!
//! Invariant: an expression agrees with its table on every row, and cannot fault.

use itertools::Itertools;

use crate::program::BinaryOp::{self, Add, And, Eq, Ge, Gt, Le, Lt, Mul, Ne, Or, Sub};
use crate::program::{Expr, Value};

/// The values of the variables, and the result for them.
pub type Sample<'s> = (&'s [Value], Value);

/// An expression over `variables` for a table that is not empty and is a function.
pub fn function(variables: &[Expr], samples: &[Sample]) -> Expr {
    if let Some(expr) = simple(variables, samples) {
        return expr;
    }
    // Expressions have no if-then-else, so this builds `test * then + !test * otherwise`.
    let choice = |test: Expr, then: Expr, otherwise: Expr| {
        let guarded = |test, value| match value {
            Expr::Const(0) => None,
            Expr::Const(1) => Some(test),
            _ => Some(Expr::binary(Mul, test, value)),
        };
        join(
            Add,
            [guarded(test.clone(), then), guarded(test.negated(), otherwise)].into_iter().flatten(),
        )
    };
    // `cmpxchg` gives one simple result if two inputs are equal, and another if they are not.
    for (a, b) in (0..variables.len()).tuple_combinations() {
        let (same, other): (Vec<_>, Vec<_>) = samples.iter().partition(|(row, _)| row[a] == row[b]);
        if let Some((then, otherwise)) = simple(variables, &same).zip(simple(variables, &other)) {
            return choice(
                Expr::binary(Eq, variables[a].clone(), variables[b].clone()),
                then,
                otherwise,
            );
        }
    }
    // Split at the median of the variable with the fewest values, which keeps the tree shallow.
    let column = |at: usize| samples.iter().map(|(row, _)| row[at]).sorted().dedup().collect_vec();
    let columns = (0..variables.len()).map(|at| (at, column(at)));
    let varying =
        columns.filter(|(_, values)| values.len() > 1).min_by_key(|(_, values)| values.len());
    let (at, values) = varying.expect("rows with different results differ");
    let median = values[(values.len() - 1) / 2];
    let (low, high): (Vec<_>, Vec<_>) = samples.iter().partition(|(row, _)| row[at] <= median);
    let test = Expr::binary(Le, variables[at].clone(), Expr::Const(median));
    choice(test, function(variables, &low), function(variables, &high))
}

/// A variable, a constant, or one operator on two of those.
fn simple(variables: &[Expr], samples: &[Sample]) -> Option<Expr> {
    let &(first, result) = samples.first()?;
    let agrees = |value: &dyn Fn(&[Value]) -> Option<Value>| {
        samples.iter().all(|&(row, result)| value(row) == Some(result))
    };
    if let Some(at) = (0..variables.len()).rfind(|&at| agrees(&|row| Some(row[at]))) {
        return Some(variables[at].clone());
    }
    if agrees(&|_| Some(result)) {
        return Some(Expr::Const(result));
    }
    for (at, variable) in variables.iter().enumerate() {
        // For each operator, the only constant worth trying follows from the samples.
        let with = |truth| samples.iter().filter(move |s| s.1 == truth).map(|(row, _)| row[at]);
        let constants = [
            (Add, Some(result - first[at])),
            (Eq, with(1).next()),
            (Ne, with(0).next()),
            (Le, with(1).max()),
            (Ge, with(1).min()),
        ];
        for (op, constant) in constants.into_iter().filter_map(|(op, c)| Some((op, c?))) {
            if agrees(&|row| op.apply(row[at], constant).ok()) {
                return Some(Expr::binary(op, variable.clone(), Expr::Const(constant)));
            }
        }
        let total = result + first[at];
        if agrees(&|row| Some(total - row[at])) {
            return Some(Expr::binary(Sub, Expr::Const(total), variable.clone()));
        }
    }
    let pairs = (0..variables.len()).tuple_combinations().flat_map(|(a, b)| [(a, b), (b, a)]);
    let (op, (a, b)) = [Add, Sub, Eq, Ne, Lt, Gt, Le, Ge, And, Or]
        .into_iter()
        .cartesian_product(pairs.collect_vec())
        .find(|&(op, (a, b))| agrees(&|row| op.apply(row[a], row[b]).ok()))?;
    Some(Expr::binary(op, variables[a].clone(), variables[b].clone()))
}

/// Whether `variable` is one of `values`.
pub fn member(variable: &Expr, values: impl Iterator<Item = Value>) -> Expr {
    let compare = |op, value| Expr::binary(op, variable.clone(), Expr::Const(value));
    let values = values.sorted().dedup().collect_vec();
    let runs = values.chunk_by(|a, b| a + 1 == *b).map(|run| match *run {
        [low, .., high] => Expr::binary(And, compare(Ge, low), compare(Le, high)),
        _ => compare(Eq, run[0]),
    });
    join(Or, runs)
}

/// Whether `variables` have the values of one of the rows, which are sorted.
pub fn one_of(variables: &[Expr], rows: &[&[Value]]) -> Expr {
    let Some((last, others)) = variables.split_last() else { return Expr::Const(1) };
    let groups = rows.chunk_by(|a, b| a[..others.len()] == b[..others.len()]).map(|group| {
        let equal =
            |(variable, &value): (&Expr, _)| Expr::binary(Eq, variable.clone(), Expr::Const(value));
        let within = member(last, group.iter().map(|row| row[others.len()]));
        join(And, others.iter().zip(group[0]).map(equal).chain([within]))
    });
    join(Or, groups)
}

/// Applies `Add`, `Or` or `And` to any number of operands, as a shallow tree.
pub fn join(op: BinaryOp, operands: impl Iterator<Item = Expr>) -> Expr {
    let joined = operands.tree_reduce(|left, right| Expr::binary(op, left, right));
    joined.unwrap_or(Expr::Const((op == And).into()))
}
