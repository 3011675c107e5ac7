//! A guessed strict order on points in time, of which only some pairs are ever compared.
//!
//! Each compared pair is a flag that never changes. Acyclicity is a circuit built by vertex
//! elimination (Rankooh and Rintanen, AAAI 2022): on a sparse graph it is linear, and unit
//! propagation alone finds a cycle. Only a dense remainder gets time stamps.
//!
//! Invariant: the flags that are set extend to a total order exactly when `acyclic` can hold.

use std::collections::{BTreeMap, BTreeSet};

use crate::budget::{Budget, Stop};
use crate::formula::{Snapshot, System, Term};
use crate::program::Range;

/// A point is eliminated only if it has at most this many pairs of a predecessor and a successor.
const MOST_SHORTCUTS: usize = 1_600;

pub type Point = usize;

#[derive(Default)]
pub struct Precedence {
    names: Vec<String>,
    flags: BTreeMap<(Point, Point), Term>,
}

impl Precedence {
    pub fn point(&mut self, name: String) -> Point {
        self.names.push(name);
        self.names.len() - 1
    }

    pub fn name(&self, point: Point) -> &str {
        &self.names[point]
    }

    pub fn before(&mut self, system: &mut System, earlier: Point, later: Point) -> Term {
        if earlier == later {
            return Term::FALSE;
        }
        *self.flags.entry((earlier, later)).or_insert_with(|| {
            system.state(
                format!("before({},{})", self.names[earlier], self.names[later]),
                None,
                None,
            )
        })
    }

    /// A condition under which the flags that are set form no cycle.
    pub fn acyclic(&self, system: &mut System, budget: &Budget) -> Result<Term, Stop> {
        let t = &system.terms.clone();
        let mut later: Vec<BTreeMap<Point, Term>> = vec![BTreeMap::new(); self.names.len()];
        let mut earlier: Vec<BTreeSet<Point>> = vec![BTreeSet::new(); self.names.len()];
        for (&(from, to), &flag) in &self.flags {
            later[from].insert(to, flag);
            earlier[to].insert(from);
        }
        let mut cost: Vec<usize> =
            (0..later.len()).map(|point| later[point].len() * earlier[point].len()).collect();
        let mut remaining: BTreeSet<(usize, Point)> = cost.iter().copied().zip(0..).collect();
        // Eliminate the cheapest point: each path through it becomes a direct edge, a shortcut. A
        // shortcut from a point to itself is a cycle, which must be absent.
        let mut conditions = vec![];
        while let Some(&(shortcuts, point)) =
            remaining.first().filter(|first| first.0 <= MOST_SHORTCUTS)
        {
            budget.check()?;
            remaining.remove(&(shortcuts, point));
            let (sources, sinks) =
                (std::mem::take(&mut earlier[point]), std::mem::take(&mut later[point]));
            for &source in &sources {
                let first_leg = later[source].remove(&point).expect("the two tables agree");
                for (&sink, &second_leg) in &sinks {
                    let through = t.and(first_leg, second_leg);
                    if source == sink {
                        conditions.push(!through);
                    } else {
                        let path = later[source].entry(sink).or_insert(Term::FALSE);
                        *path = t.or(*path, through);
                        earlier[sink].insert(source);
                    }
                }
            }
            for &neighbour in sinks.keys().chain(&sources) {
                earlier[neighbour].remove(&point);
                remaining.remove(&(cost[neighbour], neighbour));
                cost[neighbour] = later[neighbour].len() * earlier[neighbour].len();
                remaining.insert((cost[neighbour], neighbour));
            }
        }
        // The points that remain get time stamps, which must increase along every edge.
        let times = Some(Range::indices(remaining.len()));
        let mut stamp = |point: Point| {
            (point, system.state(format!("time({})", self.names[point]), times, None))
        };
        let stamps: BTreeMap<Point, Term> =
            remaining.iter().map(|&(_, point)| stamp(point)).collect();
        for (&point, &stamp) in &stamps {
            budget.check()?;
            conditions.extend(
                later[point].iter().map(|(sink, &path)| t.implies(path, t.lt(stamp, stamps[sink]))),
            );
        }
        Ok(t.all(conditions))
    }

    /// All points, in an order that agrees with the flags of `snapshot`.
    pub fn linearize(&self, snapshot: &Snapshot) -> Vec<Point> {
        let mut later = vec![vec![]; self.names.len()];
        let mut waits_for = vec![0; self.names.len()];
        for (&(from, to), _) in self.flags.iter().filter(|(_, flag)| snapshot.holds(**flag)) {
            later[from].push(to);
            waits_for[to] += 1;
        }
        let mut order: Vec<Point> =
            (0..later.len()).filter(|&point| waits_for[point] == 0).collect();
        let mut next = 0;
        while let Some(&point) = order.get(next) {
            next += 1;
            for &to in &later[point] {
                waits_for[to] -= 1;
                if waits_for[to] == 0 {
                    order.push(to);
                }
            }
        }
        order
    }
}
