//! Decides a conjunction of linear inequalities over the integers, by the Omega test (Pugh, 1991).
//!
//! Equations are solved and substituted, and the other unknowns go by Fourier-Motzkin elimination.
//! That is exact over the rationals. Over the integers it is exact too if the unknown has only unit
//! coefficients on one side, as nearly all do here. Otherwise the *dark shadow*, a stricter
//! elimination, finds most solutions, and the rest lie on a few planes that are tried one by one.
//!
//! The problems have some dozens of unknowns, mostly in differences, so the rows stay few.

use itertools::{Itertools, iproduct};

use crate::budget::{Budget, Stop};
use crate::formula::{Bound, Linear, Parts};
use crate::program::Value;

const MOST_PLANES: Value = 4096;
const MOST_ROWS: usize = 20_000;
/// An elimination that would make more rows than this is put off if a slab of few planes can be
/// split instead. That is typically a remainder, whose quotient keeps rows from merging.
const MANY_ROWS: usize = 60;
const FEW_PLANES: Value = 16;

pub type Unknown = u32;

/// The given rows that a fact follows from, as bits. Rows may share a bit.
pub type Reasons = u128;

/// `sum <= 0`.
#[derive(Clone)]
pub struct Row {
    pub sum: Linear<Unknown>,
    pub reasons: Reasons,
}

/// The tightest bounds on one sum.
#[derive(Clone)]
struct Slab {
    parts: Parts<Unknown>,
    low: Option<(Value, Reasons)>,
    high: Option<(Value, Reasons)>,
}

/// `Err` has rows that cannot all hold.
pub type Feasibility = Result<(), Reasons>;

/// On success, `values` has a solution, in which unknowns are near 0 where they can be. Unknowns
/// that no row mentions keep their values.
pub fn solve(rows: Vec<Row>, values: &mut [Value], budget: &Budget) -> Result<Feasibility, Stop> {
    Elimination { values, budget }.solve(vec![], rows)
}

/// Turns an overflow into a reason to give up.
pub fn fitting<T>(result: Option<T>) -> Result<T, Stop> {
    result.ok_or_else(|| Stop::GaveUp("a coefficient does not fit in 128 bits".into()))
}

impl Slab {
    fn rows(&self) -> impl Iterator<Item = Row> {
        let row = |sign: Value, (bound, reasons): (Value, Reasons)| {
            let parts =
                self.parts.iter().map(|&(unknown, factor)| (unknown, sign * factor)).collect();
            Row { sum: Linear { parts, constant: -sign * bound }, reasons }
        };
        self.low.map(|low| row(-1, low)).into_iter().chain(self.high.map(|high| row(1, high)))
    }

    /// How many values the sum can take, less one.
    fn width(&self) -> Option<Value> {
        Some(self.high?.0.saturating_sub(self.low?.0))
    }

    fn reasons(&self) -> Reasons {
        self.low.iter().chain(&self.high).fold(0, |all, bound| all | bound.1)
    }

    fn mentions(&self, unknown: Unknown) -> bool {
        self.parts.iter().any(|part| part.0 == unknown)
    }
}

/// Adds `rows` to `slabs`, which stay sorted by their parts.
fn tighten(slabs: &mut Vec<Slab>, rows: Vec<Row>) -> Feasibility {
    for Row { sum, reasons } in rows {
        match sum.as_constant() {
            Some(1..) => return Err(reasons),
            Some(_) => continue,
            None => {}
        }
        let (parts, bound) = sum.into_bound();
        let position =
            slabs.binary_search_by(|slab| slab.parts.cmp(&parts)).unwrap_or_else(|position| {
                slabs.insert(position, Slab { parts, low: None, high: None });
                position
            });
        let slab = &mut slabs[position];
        match bound {
            Bound::AtLeast(low) if slab.low.is_none_or(|old| old.0 < low) => {
                slab.low = Some((low, reasons))
            }
            Bound::AtMost(high) if slab.high.is_none_or(|old| old.0 > high) => {
                slab.high = Some((high, reasons))
            }
            _ => {}
        }
        if slab.width().is_some_and(|width| width < 0) {
            return Err(slab.reasons());
        }
    }
    Ok(())
}

struct Elimination<'a> {
    values: &'a mut [Value],
    budget: &'a Budget,
}

impl Elimination<'_> {
    fn solve(&mut self, mut slabs: Vec<Slab>, rows: Vec<Row>) -> Result<Feasibility, Stop> {
        self.budget.spend(1 + rows.len() as u64 + slabs.len() as u64 / 8)?;
        if let Err(reasons) = tighten(&mut slabs, rows) {
            return Ok(Err(reasons));
        }
        let smallest = |slab: &Slab| slab.parts.iter().map(|part| part.1.abs()).min();
        let equations = slabs.iter().filter(|slab| slab.width() == Some(0));
        match equations.min_by_key(|slab| (smallest(slab), slab.parts.len())).cloned() {
            Some(equation) => self.substitute(slabs, &equation),
            None if slabs.is_empty() => Ok(Ok(())),
            None => self.eliminate(slabs),
        }
    }

    /// Solves `equation` for an unknown with a unit coefficient. If it has none, a change of
    /// variable makes its coefficients smaller, as in Euclid's algorithm.
    fn substitute(&mut self, mut slabs: Vec<Slab>, equation: &Slab) -> Result<Feasibility, Stop> {
        let &(unknown, pivot) =
            equation.parts.iter().min_by_key(|part| part.1.abs()).expect("not constant");
        let (definition, reasons) = if pivot.abs() == 1 {
            let zero = equation.rows().next().expect("it has bounds").sum;
            (Linear::unknown(unknown).plus(-zero.coefficient(unknown), &zero), equation.reasons())
        } else {
            let quotient = |&(other, factor): &(Unknown, Value)| {
                (other, if other == unknown { 1 } else { -factor.div_euclid(pivot) })
            };
            let parts = equation.parts.iter().map(quotient).filter(|part| part.1 != 0).collect();
            (Some(Linear { parts, constant: 0 }), 0)
        };
        let (definition, mut rows) = (fitting(definition)?, vec![]);
        for slab in slabs.extract_if(.., |slab| slab.mentions(unknown)) {
            for row in slab.rows() {
                rows.push(Row {
                    sum: fitting(row.sum.substituted(unknown, &definition))?,
                    reasons: row.reasons | reasons,
                });
            }
        }
        let feasibility = self.solve(slabs, rows)?;
        if feasibility.is_ok() {
            self.values[unknown as usize] = self.evaluate(&definition)?;
        }
        Ok(feasibility)
    }

    fn evaluate(&self, sum: &Linear<Unknown>) -> Result<Value, Stop> {
        fitting(sum.evaluate(|unknown| self.values[unknown as usize]))
    }

    /// The unknown whose elimination is exact, if any is, and adds the fewest rows.
    fn cheapest(&self, slabs: &[Slab]) -> Unknown {
        // For each unknown and side, how many rows bound it there, and whether one has a factor.
        let mut sides = vec![[(0i64, false); 2]; self.values.len()];
        for slab in slabs {
            for &(unknown, factor) in &slab.parts {
                for (is_high, bound) in [(false, &slab.low), (true, &slab.high)] {
                    let side = &mut sides[unknown as usize][usize::from(is_high == (factor > 0))];
                    if bound.is_some() {
                        *side = (side.0 + 1, side.1 || factor.abs() > 1);
                    }
                }
            }
        }
        let used = sides.iter().zip(0..).filter(|([low, high], _)| low.0 + high.0 > 0);
        let cheapest =
            used.min_by_key(|([low, high], _)| (low.1 && high.1, low.0 * high.0 - low.0 - high.0));
        cheapest.expect("a slab has an unknown").1
    }

    fn eliminate(&mut self, mut slabs: Vec<Slab>) -> Result<Feasibility, Stop> {
        let unknown = self.cheapest(&slabs);
        let own = slabs.extract_if(.., |slab| slab.mentions(unknown)).collect_vec();
        let (uppers, lowers): (Vec<_>, Vec<_>) =
            own.iter().flat_map(Slab::rows).partition(|row| row.sum.coefficient(unknown) > 0);
        let has_factor = |slab: &&Slab| slab.parts.iter().any(|part| part.1.abs() > 1);
        let thinnest = |slabs: &[Slab]| {
            slabs
                .iter()
                .chain(&own)
                .filter(has_factor)
                .filter_map(|slab| Some((slab.width()?, slab)))
                .min_by_key(|thin| thin.0)
                .map(|(width, slab)| (width, slab.clone()))
        };
        if lowers.len() * uppers.len() > MANY_ROWS
            && let Some((width @ ..FEW_PLANES, slab)) = thinnest(&slabs)
        {
            let planes = slab.rows().next().map(|row| (row, width + 1));
            return self.split(
                slabs.into_iter().chain(own).collect(),
                planes.into_iter().collect(),
                slab.reasons(),
            );
        }
        if lowers.len() * uppers.len() + slabs.len() > MOST_ROWS {
            return Err(Stop::GaveUp("the arithmetic has too many constraints".into()));
        }
        let factor = |row: &Row| row.sum.coefficient(unknown).abs();
        let shadow = |is_dark: bool| {
            let combine = |(lower, upper): (&Row, &Row)| {
                let (a, b) = (factor(lower), factor(upper));
                let margin = if is_dark { (a - 1).checked_mul(b - 1)? } else { 0 };
                let sum = lower.sum.times(b)?.plus(a, &upper.sum)?.shifted(margin)?;
                Some(Row { sum, reasons: lower.reasons | upper.reasons })
            };
            fitting(iproduct!(&lowers, &uppers).map(combine).collect::<Option<Vec<_>>>())
        };
        let is_exact =
            [&lowers, &uppers].iter().any(|rows| rows.iter().all(|row| factor(row) == 1));
        let others = if is_exact { vec![] } else { slabs.clone() };
        let real = self.solve(slabs, shadow(false)?)?;
        if real.is_err() || self.assign(unknown, &lowers, &uppers)? {
            return Ok(real);
        }
        let Err(mut reasons) = self.solve(others.clone(), shadow(true)?)? else {
            assert!(
                self.assign(unknown, &lowers, &uppers)?,
                "the dark shadow leaves room for an integer"
            );
            return Ok(Ok(()));
        };
        // A solution outside the dark shadow is within the unknown's factor of one of its bounds on
        // either side. A thin slab may have even fewer planes.
        let all = others.into_iter().chain(own).collect_vec();
        let near =
            |rows: &[Row]| rows.iter().map(|row| (row.clone(), factor(row) - 1)).collect_vec();
        let thin = all.iter().filter_map(|slab| {
            Some((slab.rows().next()?, slab.width()?.saturating_add(1), slab.reasons()))
        });
        let thinnest = thin.min_by_key(|slab| slab.1);
        reasons |= lowers
            .iter()
            .chain(&uppers)
            .fold(thinnest.as_ref().map_or(0, |slab| slab.2), |all, row| all | row.reasons);
        let count = |planes: &Vec<(Row, Value)>| {
            planes.iter().fold(0, |sum: Value, plane| sum.saturating_add(plane.1))
        };
        let options = [near(&lowers), near(&uppers)]
            .into_iter()
            .chain(thinnest.map(|(row, planes, _)| vec![(row, planes)]));
        let planes = options.min_by_key(count).filter(|planes| count(planes) <= MOST_PLANES);
        let planes =
            planes.ok_or_else(|| Stop::GaveUp("the arithmetic has too many cases".into()))?;
        self.split(all, planes, reasons)
    }

    /// Tries the planes on which a row is 0, -1, and so on, as many as are given with it. `reasons`
    /// are why every solution is on one of them.
    fn split(
        &mut self,
        mut all: Vec<Slab>,
        planes: Vec<(Row, Value)>,
        mut reasons: Reasons,
    ) -> Result<Feasibility, Stop> {
        all.sort_by(|a, b| a.parts.cmp(&b.parts));
        for (row, planes) in planes {
            for distance in 0..planes {
                let zero = fitting(row.sum.clone().shifted(distance))?;
                let equation = [fitting(zero.times(-1))?, zero].map(|sum| Row { sum, reasons: 0 });
                match self.solve(all.clone(), equation.into())? {
                    Ok(()) => return Ok(Ok(())),
                    Err(more) => reasons |= more,
                }
            }
        }
        Ok(Err(reasons))
    }

    /// Gives `unknown` a value between its bounds, if there is an integer there.
    fn assign(&mut self, unknown: Unknown, lowers: &[Row], uppers: &[Row]) -> Result<bool, Stop> {
        self.values[unknown as usize] = 0;
        let (mut low, mut high) = (Value::MIN, Value::MAX);
        for row in lowers.iter().chain(uppers) {
            match (row.sum.coefficient(unknown), self.evaluate(&row.sum)?) {
                (factor @ 1.., rest) => high = high.min((-rest).div_euclid(factor)),
                (factor, rest) => low = low.max(-(-rest).div_euclid(-factor)),
            }
        }
        self.values[unknown as usize] = low.max(high.min(0));
        Ok(low <= high)
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;

    use super::*;
    use crate::testing::for_all;

    #[test]
    fn it_agrees_with_enumeration_and_its_conflicts_are_real() {
        let factor = || -5i8..=5;
        let seen = std::cell::Cell::new([0, 0]);
        for_all(1500, vec(([factor(), factor(), factor()], -9i8..=9, 0..4u8), 1..5), |specs| {
            let mut sums = vec![];
            for (factors, constant, width) in specs {
                let parts =
                    (0..).zip(factors.map(Value::from)).filter(|part| part.1 != 0).collect();
                let sum = Linear { parts, constant: constant.into() };
                sums.extend(
                    (width < 3)
                        .then(|| sum.times(-1).unwrap().shifted(-Value::from(width)).unwrap()),
                );
                sums.push(sum);
            }
            let rows = (0..).zip(&sums).map(|(id, sum)| Row { sum: sum.clone(), reasons: 1 << id });
            let bounds = iproduct!(0..3, [-1, 1]).map(|part| Row {
                sum: Linear { parts: [part].into_iter().collect(), constant: -4 },
                reasons: 0,
            });
            let holds = |among: Reasons, values: [Value; 3]| {
                (0..).zip(&sums).all(|(id, sum)| {
                    among >> id & 1 == 0 || sum.evaluate(|x| values[x as usize]).unwrap() <= 0
                })
            };
            let mut values = [0; 3];
            let answer =
                solve(rows.chain(bounds).collect(), &mut values, &Budget::default()).unwrap();
            match answer {
                Ok(()) => assert!(holds(!0, values) && values.iter().all(|value| value.abs() <= 4)),
                Err(reasons) => assert!(
                    !iproduct!(-4..=4, -4..=4, -4..=4).any(|point| holds(reasons, point.into()))
                ),
            }
            seen.update(|[yes, no]| if answer.is_ok() { [yes + 1, no] } else { [yes, no + 1] });
        });
        assert!(seen.get().iter().all(|&count| count > 200), "{:?}", seen.get());
    }
}
