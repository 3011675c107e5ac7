//! The space of the forward search on a net: markings in which a place may hold ω, any number of
//! tokens, as in Karp and Miller's tree.
//!
//! Invariant: a place gets ω when a loop that lowers no finite place raises it, so real runs come
//! as near to a limit marking as is wanted. It also gets ω when its count overflows; no run can be
//! made from that.

use std::rc::Rc;

use fixedbitset::FixedBitSet;
use itertools::Itertools;

use super::pairs::Pairs;
use super::slice::Slice;
use super::sparse::{Marking, Place, Rule, entry, exchange};
use super::unroll::{self, Pump, Repeat};
use crate::budget::{Budget, Stop};
use crate::data::well_structured::forward::Space;
use crate::data::well_structured::graph::EdgeId;
use crate::data::well_structured::race::Work;
use crate::data::{Automaton, Node, Path};

#[derive(Clone)]
pub struct Limit {
    /// Has no place with ω.
    finite: Marking,
    omega: Rc<Omega>,
}

struct Omega {
    places: FixedBitSet,
    count: usize,
    signature: u128,
}

pub struct KarpMiller<'a> {
    slice: &'a Slice,
    is_safe: Vec<bool>,
    /// The edges from each node, sorted by one place that they take from: a safe one if they can.
    outgoing: Vec<Vec<(Option<Place>, EdgeId)>>,
}

/// Most states look this far back for a loop. One in 2^k looks 2^k times as far.
const NEAR_ANCESTORS: usize = 128;
/// A loop edge that can fire this often is also fired as often as it can, in one step.
const MANY_TIMES: u64 = 16;

impl Limit {
    fn has(&self, place: Place, tokens: u64) -> bool {
        self.omega.places.contains(place) || entry(&self.finite, place) >= tokens
    }

    fn is_below(&self, high: &Limit) -> bool {
        self.omega.count <= high.omega.count
            && self.finite.iter().all(|&(place, tokens)| high.has(place, tokens))
            && (Rc::ptr_eq(&self.omega, &high.omega)
                || self.omega.places.is_subset(&high.omega.places))
    }

    fn raise(&mut self, raised: &Marking) {
        let mut places = self.omega.places.clone();
        places.extend(raised.iter().map(|&(place, _)| place));
        self.finite.retain(|&(place, _)| !places.contains(place));
        let signature = self.omega.signature | signature(raised);
        self.omega = Rc::new(Omega { places, count: self.omega.count + raised.len(), signature });
    }

    fn fire(&self, rule: &Rule, times: u64) -> Limit {
        let mut finite = exchange(&self.finite, &rule.takes, &rule.gives);
        finite.retain(|&(place, _)| !self.omega.places.contains(place));
        if times > 1 {
            let scaled = |sign: i128| {
                let changes = rule.effect().filter(|&(place, change)| {
                    change.signum() == sign && !self.omega.places.contains(place)
                });
                changes
                    .map(|(p, n)| (p, (n.unsigned_abs() as u64).saturating_mul(times - 1)))
                    .collect()
            };
            finite = exchange(&finite, &scaled(-1), &scaled(1));
        }
        let overflown: Marking =
            finite.iter().copied().filter(|entry| entry.1 == u64::MAX).collect();
        let mut limit = Limit { finite, omega: self.omega.clone() };
        if !overflown.is_empty() {
            limit.raise(&overflown);
        }
        limit
    }

    /// How often an enabled rule can fire in a row, if it lowers a finite place.
    fn firings(&self, rule: &Rule) -> Option<u64> {
        let finite = rule.takes.iter().filter(|&&(place, _)| !self.omega.places.contains(place));
        let firings = finite.filter_map(|&(place, taken)| {
            let loss = taken.saturating_sub(entry(&rule.gives, place));
            Some((entry(&self.finite, place) - taken).checked_div(loss)? + 1)
        });
        firings.min()
    }

    /// Gives ω to the places that have grown since an ancestor below, and tells `pumped` how many
    /// steps back that was and what the places held.
    fn accelerate<'v>(
        &mut self,
        node: Node,
        ancestors: impl ExactSizeIterator<Item = (Node, &'v Limit)>,
        work: &mut Work,
        mut pumped: impl FnMut(usize, Marking),
    ) {
        let depth = ancestors.len();
        let reach = NEAR_ANCESTORS.saturating_mul(1 << depth.trailing_zeros());
        work.add(8 * reach.min(depth));
        for (steps, (at, ancestor)) in (1..=reach).zip(ancestors) {
            if at == node && ancestor.is_below(self) {
                let grown =
                    |&(place, tokens): &(Place, u64)| entry(&ancestor.finite, place) < tokens;
                let raised: Marking = self.finite.iter().copied().filter(grown).collect();
                if !raised.is_empty() {
                    self.raise(&raised);
                    pumped(steps, raised);
                }
            }
        }
    }
}

fn signature(marking: &Marking) -> u128 {
    marking.iter().fold(0, |bits, &(place, _)| bits | 1 << (place % 128))
}

impl<'a> KarpMiller<'a> {
    pub fn new(slice: &'a Slice, pairs: Option<&Pairs>) -> Self {
        let Slice { net, graph, .. } = slice;
        let is_safe = |place| pairs.is_some_and(|pairs| pairs.is_safe(place));
        let is_safe = (0..net.places).map(is_safe).collect_vec();
        let mut outgoing = vec![vec![]; graph.nodes];
        for (id, edge) in graph.edges.iter().enumerate() {
            let taken = net.rule(edge.operation).takes.iter().map(|&(place, _)| place);
            outgoing[edge.from].push((taken.min_by_key(|&place| !is_safe[place]), id));
        }
        outgoing.iter_mut().for_each(|edges| edges.sort_unstable());
        KarpMiller { slice, is_safe, outgoing }
    }
}

impl Space for KarpMiller<'_> {
    type Value = Limit;
    type Step = Repeat;

    fn initial(&self) -> Limit {
        let places = FixedBitSet::with_capacity(self.slice.net.places);
        let omega = Rc::new(Omega { places, count: 0, signature: 0 });
        Limit { finite: self.slice.net.initial.clone(), omega }
    }

    fn steps(&self, node: Node, limit: &Limit, work: &mut Work) -> Vec<Repeat> {
        let (outgoing, mut steps) = (&self.outgoing[node], vec![]);
        let marked = limit.finite.iter().map(|&(place, _)| place).chain(limit.omega.places.ones());
        for key in marked.map(Some).chain([None]) {
            work.add(8);
            let first = outgoing.partition_point(|&(other, _)| other < key);
            for &(_, id) in outgoing[first..].iter().take_while(|&&(other, _)| other == key) {
                work.add(8);
                let edge = self.slice.graph.edges[id];
                let (rule, is_loop) = (self.slice.net.rule(edge.operation), edge.from == edge.to);
                if !rule.takes.iter().all(|&(place, tokens)| limit.has(place, tokens))
                    || is_loop && rule.raised().all(|place| limit.omega.places.contains(place))
                {
                    continue;
                }
                let most = limit.firings(rule).filter(|&times| is_loop && times >= MANY_TIMES);
                steps.extend([1].into_iter().chain(most).map(|times| Repeat { edge: id, times }));
            }
        }
        steps
    }

    fn take(&self, step: Repeat, limit: &Limit, work: &mut Work) -> (Node, Limit) {
        work.add(Work::VALUE + 4 * limit.finite.len());
        let edge = self.slice.graph.edges[step.edge];
        (edge.to, limit.fire(self.slice.net.rule(edge.operation), step.times))
    }

    fn is_below(&self, low: &Limit, high: &Limit) -> bool {
        low.is_below(high)
    }

    /// Safe places never hold ω.
    fn features(&self, limit: &Limit) -> Vec<usize> {
        limit.finite.iter().map(|&(place, _)| place).filter(|&place| self.is_safe[place]).collect()
    }

    fn signature(&self, limit: &Limit) -> u128 {
        limit.omega.signature | signature(&limit.finite)
    }

    fn priority(&self, limit: &Limit) -> u64 {
        (self.slice.net.places - limit.omega.count) as u64
    }

    fn accelerate<'v>(
        &self,
        node: Node,
        limit: &mut Limit,
        ancestors: impl ExactSizeIterator<Item = (Node, &'v Limit)>,
        work: &mut Work,
    ) {
        limit.accelerate(node, ancestors, work, |_, _| {});
    }

    /// Takes the steps again to learn which loops were accelerated.
    fn run(&self, steps: &[Repeat], budget: &Budget) -> Result<Path, Stop> {
        let mut states = vec![(Automaton::START, self.initial())];
        let (mut pumps, mut work) = (vec![], Work::default());
        for (done, step) in (1..).zip(steps) {
            work.pay(budget)?;
            let (node, mut limit) = self.take(*step, &states[done - 1].1, &mut work);
            let ancestors = states.iter().rev().map(|(node, limit)| (*node, limit));
            limit.accelerate(node, ancestors, &mut work, |length, raised| {
                pumps.push(Pump { steps: done - length..done, raised });
            });
            states.push((node, limit));
        }
        unroll::run(self.slice, steps, &pumps, budget)
    }
}
