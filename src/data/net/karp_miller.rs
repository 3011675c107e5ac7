//! The space of the forward search on a net: markings in which a place may hold ω, any number of
//! tokens, as in Karp and Miller's tree.
//!
//! A place gets ω when a loop raises it and lowers no finite place, since the loop can then be
//! repeated at will. It also gets ω when its count overflows. That keeps "unreachable" sound, and
//! if a run then cannot be unrolled, the search gives up.

use std::rc::Rc;

use fixedbitset::FixedBitSet;
use itertools::Itertools;

use super::pairs::Pairs;
use super::slice::Slice;
use super::sparse::{Marking, Place, Rule, entry, exchange};
use super::unroll::{self, Pump, Repeat};
use crate::budget::{Budget, Stop};
use crate::data::automaton::{Automaton, Node};
use crate::data::cost::{charge_scan, scan_work};
use crate::data::path::Path;
use crate::data::well_structured::forward::Space;
use crate::data::well_structured::graph::EdgeId;

#[derive(Clone)]
pub struct OmegaMarking {
    /// Has no place with ω.
    finite: Marking,
    omega: Rc<Omega>,
}

/// The places with ω. They seldom change, so markings share them.
struct Omega {
    places: FixedBitSet,
    count: usize,
    signature: u128,
}

pub struct KarpMiller<'a> {
    slice: &'a Slice,
    /// Whether each place never holds two tokens.
    is_safe: Vec<bool>,
    /// The edges from each node, sorted by one place that they take from, so that only those whose
    /// place is marked are tried. A safe place is preferred, since it is less often marked.
    outgoing: Vec<Vec<(Option<Place>, EdgeId)>>,
}

/// Comparing each state with all its ancestors would be quadratic. Most look only this far back for
/// a loop. One in 2^k looks 2^k times as far, so a loop of any length is found in the end.
const NEAR_ANCESTORS: usize = 128;
/// A loop edge that can fire this often is also fired as often as it can, in one step.
const MANY_TIMES: u64 = 16;

impl OmegaMarking {
    fn has(&self, place: Place, tokens: u64) -> bool {
        self.omega.places.contains(place) || entry(&self.finite, place) >= tokens
    }

    fn is_below(&self, high: &OmegaMarking) -> bool {
        self.omega.count <= high.omega.count
            && self.finite.iter().all(|&(place, tokens)| high.has(place, tokens))
            && (Rc::ptr_eq(&self.omega, &high.omega)
                || self.omega.places.is_subset(&high.omega.places))
    }

    /// Gives ω to the places of `raised`.
    fn raise(&mut self, raised: &Marking) {
        let mut places = self.omega.places.clone();
        places.extend(raised.iter().map(|&(place, _)| place));
        self.finite.retain(|&(place, _)| !places.contains(place));
        let signature = self.omega.signature | signature(raised);
        self.omega = Rc::new(Omega { places, count: self.omega.count + raised.len(), signature });
    }

    /// Fires once, and then adds the net effect of the other `times - 1` firings.
    fn fire(&self, rule: &Rule, times: u64) -> OmegaMarking {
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
        let mut marking = OmegaMarking { finite, omega: self.omega.clone() };
        if !overflown.is_empty() {
            marking.raise(&overflown);
        }
        marking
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

    /// Finds the ancestors at this node that are below this marking, and gives ω to the places that
    /// have grown since. `pumped` learns the length of each such loop and what its places held.
    fn accelerate<'v>(
        &mut self,
        node: Node,
        ancestors: impl ExactSizeIterator<Item = (Node, &'v OmegaMarking)>,
        budget: &Budget,
        mut pumped: impl FnMut(usize, Marking),
    ) -> Result<(), Stop> {
        let depth = ancestors.len();
        let reach = NEAR_ANCESTORS.saturating_mul(1 << depth.trailing_zeros());
        charge_scan(budget, reach.min(depth))?;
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
        Ok(())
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
    type Value = OmegaMarking;
    type Move = Repeat;

    fn initial(&self) -> OmegaMarking {
        let places = FixedBitSet::with_capacity(self.slice.net.places);
        let omega = Rc::new(Omega { places, count: 0, signature: 0 });
        OmegaMarking { finite: self.slice.net.initial.clone(), omega }
    }

    fn moves(
        &self,
        node: Node,
        marking: &OmegaMarking,
        budget: &Budget,
    ) -> Result<Vec<Repeat>, Stop> {
        let (outgoing, mut steps, mut scanned) = (&self.outgoing[node], vec![], 0);
        let marked =
            marking.finite.iter().map(|&(place, _)| place).chain(marking.omega.places.ones());
        for key in marked.map(Some).chain([None]) {
            scanned += 1;
            let first = outgoing.partition_point(|&(other, _)| other < key);
            for &(_, id) in outgoing[first..].iter().take_while(|&&(other, _)| other == key) {
                scanned += 1;
                let edge = self.slice.graph.edges[id];
                let (rule, is_loop) = (self.slice.net.rule(edge.operation), edge.from == edge.to);
                // Skip what is disabled, and loops that can only add to places with ω.
                if !rule.takes.iter().all(|&(place, tokens)| marking.has(place, tokens))
                    || is_loop && rule.raised().all(|place| marking.omega.places.contains(place))
                {
                    continue;
                }
                let most = marking.firings(rule).filter(|&times| is_loop && times >= MANY_TIMES);
                steps.extend([1].into_iter().chain(most).map(|times| Repeat { edge: id, times }));
            }
        }
        charge_scan(budget, scanned).map(|()| steps)
    }

    fn take(&self, step: Repeat, marking: &OmegaMarking) -> (Node, OmegaMarking) {
        let edge = self.slice.graph.edges[step.edge];
        (edge.to, marking.fire(self.slice.net.rule(edge.operation), step.times))
    }

    fn is_below(&self, low: &OmegaMarking, high: &OmegaMarking) -> bool {
        low.is_below(high)
    }

    fn items(&self, marking: &OmegaMarking) -> usize {
        marking.finite.len()
    }

    /// The marked safe places. They never hold ω, so a larger marking lists them too.
    fn features(&self, marking: &OmegaMarking) -> Vec<usize> {
        marking
            .finite
            .iter()
            .map(|&(place, _)| place)
            .filter(|&place| self.is_safe[place])
            .collect()
    }

    fn signature(&self, marking: &OmegaMarking) -> u128 {
        marking.omega.signature | signature(&marking.finite)
    }

    /// Markings with more ω come first, since they cover the most.
    fn priority(&self, marking: &OmegaMarking) -> u64 {
        (self.slice.net.places - marking.omega.count) as u64
    }

    fn accelerate<'v>(
        &self,
        node: Node,
        marking: &mut OmegaMarking,
        ancestors: impl ExactSizeIterator<Item = (Node, &'v OmegaMarking)>,
        budget: &Budget,
    ) -> Result<(), Stop> {
        marking.accelerate(node, ancestors, budget, |_, _| {})
    }

    /// Takes the steps again to learn which loops were accelerated.
    fn run(&self, steps: &[Repeat], budget: &Budget) -> Result<Path, Stop> {
        let mut states = vec![(Automaton::START, self.initial())];
        let mut pumps = vec![];
        for (done, step) in (1..).zip(steps) {
            let (node, mut marking) = self.take(*step, &states[done - 1].1);
            budget.spend(1 + scan_work(self.items(&marking)))?;
            let ancestors = states.iter().rev().map(|(node, marking)| (*node, marking));
            marking.accelerate(node, ancestors, budget, |length, raised| {
                pumps.push(Pump { steps: done - length..done, raised });
            })?;
            states.push((node, marking));
        }
        unroll::run(self.slice, steps, &pumps, budget)
    }
}
