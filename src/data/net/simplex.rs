//! An exact dual simplex for `C x ≥ b, x ≥ 0`, where `C` is fixed and `b` changes from call to
//! call.
//!
//! It is written here because the search needs what LP crates do not offer together: a warm start
//! on a new `b`, pausing between pivots, and an exact Farkas certificate.
//!
//! With a slack `s = C x - b` for each place, weights `y` on the places give the equation
//! `y·s - (y C)·x + y·b = 0`. So a row of the tableau is stored as just its weights.
//!
//! Invariant: in each row's equation the row's basic variable has a positive coefficient, and the
//! other basic variables have none. Weights are returned only after checking that `y ≥ 0`,
//! `y C ≤ 0` and `y·b > 0` in integers, so a certificate does not even rest on that.

use itertools::{EitherOrBoth, Itertools};

use super::sparse::{Place, entry};
use crate::budget::{Budget, Stop};
use crate::data::cost::scan_work;

/// Non-zero numbers for some places, sorted by place.
pub type Vector = Vec<(Place, i128)>;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Variable {
    Slack(Place),
    Column(usize),
}

struct Row {
    basic: Variable,
    weights: Vector,
    /// `y·b`. It is positive when the basic variable is negative.
    excess: i128,
}

pub struct Simplex {
    columns: Vec<Vector>,
    /// The entries of `C` by place, each with its column.
    by_place: Vec<Vec<(usize, i128)>>,
    rows: Vec<Row>,
    /// The rows that weigh each place, and perhaps some that no longer do.
    weighed_by: Vec<Vec<usize>>,
    /// The number of weights in all rows.
    entries: usize,
    bounds: Vector,
    /// Scratch space: a sum for each column, zero between uses.
    sums: Vec<i128>,
    /// The items gone through since the budget was last charged.
    scanned: usize,
}

/// Weights stay below this, and entries of `C` and `b` below 2^65, so sums of products fit.
const MAX_WEIGHT: u128 = 1 << 30;
/// The most weights in all rows together.
const MAX_ENTRIES: usize = 1 << 22;

impl Simplex {
    pub fn new(places: usize, columns: Vec<Vector>) -> Simplex {
        let mut by_place = vec![vec![]; places];
        for (index, column) in columns.iter().enumerate() {
            column.iter().for_each(|&(place, change)| by_place[place].push((index, change)));
        }
        let mut simplex = Simplex {
            by_place,
            sums: vec![0; columns.len()],
            columns,
            rows: vec![],
            weighed_by: vec![vec![]; places],
            entries: 0,
            bounds: vec![],
            scanned: 0,
        };
        simplex.reset();
        simplex
    }

    /// Weights that prove that there is no solution for `bounds`. `None` if there is one, or if the
    /// tableau grows too large.
    pub fn refute(&mut self, bounds: Vector, budget: &Budget) -> Result<Option<Vector>, Stop> {
        // Start from the basis of the last call. Only the rows' excesses depend on the bounds.
        self.rows.iter_mut().for_each(|row| row.excess = 0);
        for (row, excess) in self.products(&bounds) {
            self.rows[row].excess = excess;
        }
        self.bounds = bounds;
        let mut pivots = 0;
        loop {
            budget.spend(1 + scan_work(self.rows.len() / 8 + std::mem::take(&mut self.scanned)))?;
            // Short rows keep the tableau sparse. Bland's rule takes over so that nothing cycles.
            let is_bland = pivots > 2 * self.rows.len();
            let violated = self.rows.iter().enumerate().filter(|(_, row)| row.excess > 0);
            let rank = |row: &Row| (if is_bland { 0 } else { row.weights.len() }, row.basic);
            let Some((leaving, _)) = violated.min_by_key(|(_, row)| rank(row)) else {
                return Ok(None);
            };
            // If no variable can repair the violated row, its weights are the certificate.
            let Some(entering) = self.entering(leaving, is_bland) else {
                let weights = &self.rows[leaving].weights;
                return Ok((dot(weights, &self.bounds) > 0).then(|| weights.clone()));
            };
            pivots += 1;
            if self.pivot(leaving, entering).is_none() {
                self.reset();
                return Ok(None);
            }
        }
    }

    /// Goes back to the basis of all slacks.
    fn reset(&mut self) {
        let row =
            |place| Row { basic: Variable::Slack(place), weights: vec![(place, 1)], excess: 0 };
        self.rows = (0..self.weighed_by.len()).map(row).collect();
        self.weighed_by = (0..self.rows.len()).map(|place| vec![place]).collect();
        self.entries = self.rows.len();
        self.bounds.clear();
        self.scanned += 4 * self.rows.len();
    }

    /// The rows whose weights have a non-zero product with `vector`, and that product.
    fn products(&mut self, vector: &Vector) -> Vec<(usize, i128)> {
        let mut terms = vec![];
        for &(place, factor) in vector {
            let rows = &mut self.weighed_by[place];
            self.scanned += 3 * rows.len();
            rows.sort_unstable();
            rows.dedup();
            rows.retain(|&row| {
                let weight = entry(&self.rows[row].weights, place);
                terms.push((row, weight * factor));
                weight != 0
            });
        }
        terms.sort_by_key(|&(row, _)| row);
        let sums = terms.chunk_by(|a, b| a.0 == b.0).map(|t| (t[0].0, t.iter().map(|t| t.1).sum()));
        sums.filter(|&(_, sum)| sum != 0).collect()
    }

    /// A variable with a negative coefficient in the row's equation.
    fn entering(&mut self, row: usize, is_bland: bool) -> Option<Variable> {
        let weights = &self.rows[row].weights;
        let entries = || weights.iter().map(|&(place, weight)| (weight, &self.by_place[place]));
        for (weight, entries) in entries() {
            self.scanned += entries.len() / 2;
            entries.iter().for_each(|&(column, change)| self.sums[column] += weight * change);
        }
        let slacks =
            weights.iter().filter(|entry| entry.1 < 0).map(|entry| Variable::Slack(entry.0));
        let columns = entries().flat_map(|(_, entries)| entries).map(|&(column, _)| column);
        let columns = columns.filter(|&column| std::mem::take(&mut self.sums[column]) > 0);
        // An estimate of the rows that the pivot changes.
        let fill = |variable: Variable| match variable {
            _ if is_bland => 0,
            Variable::Slack(place) => self.weighed_by[place].len(),
            Variable::Column(column) => {
                self.columns[column].iter().map(|&(place, _)| self.weighed_by[place].len()).sum()
            }
        };
        slacks
            .chain(columns.map(Variable::Column))
            .min_by_key(|&variable| (fill(variable), variable))
    }

    /// Makes `entering` the basic variable of row `leaving`, and eliminates it from the other rows
    /// without fractions. `None` if a number or the tableau grew too large, which leaves it
    /// unusable.
    fn pivot(&mut self, leaving: usize, entering: Variable) -> Option<()> {
        let coefficients = self.products(&match entering {
            Variable::Slack(place) => vec![(place, 1)],
            Variable::Column(column) => self.columns[column].iter().map(|e| (e.0, -e.1)).collect(),
        });
        let scale = -entry(&coefficients, leaving);
        let pivot = self.rows[leaving].weights.clone();
        for &(index, factor) in coefficients.iter().filter(|&&(index, _)| index != leaving) {
            let row = &mut self.rows[index];
            self.scanned += 4 + row.weights.len() + pivot.len();
            let mut weights = Vector::with_capacity(row.weights.len() + pivot.len());
            for pair in row.weights.iter().merge_join_by(&pivot, |a, b| a.0.cmp(&b.0)) {
                let (place, own, other) = match pair {
                    EitherOrBoth::Both(&(place, own), &(_, other)) => (place, own, other),
                    EitherOrBoth::Left(&(place, own)) => (place, own, 0),
                    EitherOrBoth::Right(&(place, other)) => {
                        self.weighed_by[place].push(index);
                        (place, 0, other)
                    }
                };
                let weight = own.checked_mul(scale)?.checked_add(other.checked_mul(factor)?)?;
                weights.extend((weight != 0).then_some((place, weight)));
            }
            self.entries = self.entries + weights.len() - row.weights.len();
            row.weights = in_lowest_terms(weights)?;
            row.excess = dot(&row.weights, &self.bounds);
        }
        let row = &mut self.rows[leaving];
        row.weights.iter_mut().for_each(|(_, weight)| *weight = -*weight);
        (row.basic, row.excess) = (entering, -row.excess);
        (self.entries <= MAX_ENTRIES).then_some(())
    }
}

fn dot(weights: &Vector, short: &Vector) -> i128 {
    short.iter().map(|&(place, factor)| factor * entry(weights, place)).sum()
}

fn in_lowest_terms(mut weights: Vector) -> Option<Vector> {
    let mut divisor = 0;
    for &(_, weight) in &weights {
        let mut other = weight.unsigned_abs();
        while other != 0 && divisor != 1 {
            (divisor, other) = (other, divisor % other);
        }
    }
    if divisor > 1 {
        let divisor = i128::try_from(divisor).ok()?;
        weights.iter_mut().for_each(|(_, weight)| *weight /= divisor);
    }
    weights.iter().all(|(_, weight)| weight.unsigned_abs() < MAX_WEIGHT).then_some(weights)
}
