//! Which two places can be marked at once, and which places at each node. This over-approximation
//! is cheap to find, and sees mutual exclusion, places that encode control states, and places that
//! never hold two tokens.
//!
//! Invariant: any two tokens of a reachable marking lie on a listed pair of places, and each token
//! on a place listed for the node. Two tokens on one place pair it with itself.

use fixedbitset::FixedBitSet;

use super::sparse::{Marking, Place, SparseNet};
use crate::budget::{Budget, Stop};
use crate::data::automaton::{Automaton, Node};
use crate::data::cost::{charge_scan, scan_work};
use crate::data::well_structured::graph::{Edge, Graph};

pub struct Pairs {
    places: usize,
    /// For each place and then each node, the places that can be marked together with it.
    rows: Vec<FixedBitSet>,
    is_reached: Vec<bool>,
    /// The `clock` when each row last grew, so that an edge is fired again only on new input.
    grown: Vec<u64>,
    clock: u64,
}

impl Pairs {
    const MAX_BITS: usize = 1 << 29;
    /// A table of fewer bits is too small to endanger the limit on memory.
    const LARGE_BITS: usize = 1 << 23;

    /// Fires every edge that the pairs so far allow, until no pair is new.
    pub fn new(net: &SparseNet, graph: &Graph, budget: &Budget) -> Result<Pairs, Stop> {
        let (places, rows) = (net.places, net.places + graph.nodes);
        if rows.saturating_mul(places) > Pairs::MAX_BITS {
            return Err(Stop::GaveUp("the net has too many pairs of places".into()));
        }
        if rows * places >= Pairs::LARGE_BITS {
            // On a child budget, so that a lack of memory ends only this optional analysis.
            budget.with_memory_share(100).allow_allocation(rows * places / 8)?;
        }
        let mut pairs = Pairs {
            places,
            rows: vec![FixedBitSet::with_capacity(places); rows],
            is_reached: vec![false; graph.nodes],
            grown: vec![0; rows],
            clock: 1,
        };
        let mut kept = FixedBitSet::with_capacity(places);
        pairs.arrive(Automaton::START, &mut kept, &net.initial);
        let mut visited = vec![0; graph.edges.len()];
        let mut is_stable = false;
        while !std::mem::replace(&mut is_stable, true) {
            charge_scan(budget, graph.edges.len())?;
            for (edge, visited) in graph.edges.iter().zip(&mut visited) {
                let rule = net.rule(edge.operation);
                let inputs = rule.takes.iter().map(|&(place, _)| place).chain([places + edge.from]);
                if inputs.clone().all(|row| pairs.grown[row] <= *visited) {
                    continue;
                }
                is_stable = false;
                *visited = pairs.clock;
                pairs.clock += 1;
                if pairs.may_fire(net, edge) {
                    let rows_used = 2 + rule.takes.len() + rule.gives.len();
                    budget.spend(1 + scan_work(rows_used * places / 1024))?;
                    // A token that stays was there together with the node and all tokens taken.
                    kept.insert_range(..);
                    inputs.for_each(|row| kept.intersect_with(&pairs.rows[row]));
                    pairs.arrive(edge.to, &mut kept, &rule.gives);
                }
            }
        }
        Ok(pairs)
    }

    pub fn may_fire(&self, net: &SparseNet, edge: &Edge) -> bool {
        self.admits(edge.from, &net.rule(edge.operation).takes)
    }

    /// False only if no run covers the configuration.
    pub fn admits(&self, node: Node, marking: &Marking) -> bool {
        self.is_reached[node]
            && marking.iter().enumerate().all(|(index, &(place, tokens))| {
                let row = &self.rows[place];
                self.rows[self.places + node].contains(place)
                    && (tokens < 2 || row.contains(place))
                    && marking[..index].iter().all(|&(other, _)| row.contains(other))
            })
    }

    /// Whether the place never holds two tokens.
    pub fn is_safe(&self, place: Place) -> bool {
        !self.rows[place].contains(place)
    }

    /// Records that `node` is entered with the tokens `given` beside older ones on `kept`.
    fn arrive(&mut self, node: Node, kept: &mut FixedBitSet, given: &Marking) {
        let doubled = |&&(place, tokens): &&(Place, u64)| tokens > 1 || kept.contains(place);
        let doubled: Vec<Place> = given.iter().filter(doubled).map(|&(place, _)| place).collect();
        kept.extend(given.iter().map(|&(place, _)| place));
        let row = self.places + node;
        if !std::mem::replace(&mut self.is_reached[node], true) || !kept.is_subset(&self.rows[row])
        {
            self.rows[row].union_with(kept);
            self.grown[row] = self.clock;
        }
        // Pair each given place with all that is marked now, and with itself only if it is doubled.
        for &(place, _) in given {
            kept.set(place, doubled.binary_search(&place).is_ok());
            if !kept.is_subset(&self.rows[place]) {
                for other in kept.difference(&self.rows[place]).collect::<Vec<Place>>() {
                    for (row, column) in [(place, other), (other, place)] {
                        self.rows[row].insert(column);
                        self.grown[row] = self.clock;
                    }
                }
            }
            kept.insert(place);
        }
    }
}
