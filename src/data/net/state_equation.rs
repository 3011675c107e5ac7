//! Pruning by the state equation: a run that covers a marking fires its edges in numbers whose
//! effects add up to at least that marking. Nodes count as places, after the net's own, and the
//! current node holds one token.
//!
//! If no such numbers exist even among the rationals, Farkas' lemma gives a *certificate*: a weight
//! for each place such that no edge increases the weighted sum of the tokens, while the marking
//! outweighs the initial one. It refutes every other marking that is too heavy as well, so it is
//! kept and tried before the equation is solved again.

use std::cell::RefCell;

use super::simplex::{Simplex, Vector};
use super::sparse::{Marking, Place, SparseNet, entry, side_by_side};
use crate::budget::{Budget, Stop};
use crate::data::automaton::{Automaton, Node};
use crate::data::cost::charge_scan;
use crate::data::well_structured::graph::Graph;

pub struct StateEquation<'a> {
    net: &'a SparseNet,
    graph: &'a Graph,
    initial: Marking,
    /// Nodes that no edge leaves. The edges into them are left out of the equation, which then says
    /// nothing about these nodes. That saves a column for each target of a coverability problem.
    is_dead_end: Vec<bool>,
    /// Racing searches share them, so they are never borrowed across a check of the budget.
    certificates: RefCell<Certificates>,
}

struct Certificates {
    /// For each place, the certificates that weigh it and their weights.
    weights: Vec<Vec<(usize, i128)>>,
    /// For each certificate, the weight of the initial marking.
    limits: Vec<i128>,
    /// Scratch space: a sum for each certificate, zero between uses.
    sums: Vec<i128>,
}

impl<'a> StateEquation<'a> {
    pub fn new(net: &'a SparseNet, graph: &'a Graph) -> Self {
        let mut is_dead_end = vec![true; graph.nodes];
        graph.edges.iter().for_each(|edge| is_dead_end[edge.from] = false);
        let initial = with_node(net, Automaton::START, &net.initial).collect();
        let weights = vec![vec![]; net.places + graph.nodes];
        let certificates = RefCell::new(Certificates { weights, limits: vec![], sums: vec![] });
        StateEquation { net, graph, initial, is_dead_end, certificates }
    }

    /// Whether a certificate found earlier shows that no run covers the configuration.
    pub fn is_refuted(&self, node: Node, marking: &Marking, budget: &Budget) -> Result<bool, Stop> {
        if self.is_dead_end[node] {
            return Ok(false);
        }
        let (mut is_refuted, mut scanned) = (false, 0);
        {
            // Weigh the marking under all certificates at once, going only through its own places.
            let Certificates { weights, limits, sums } = &mut *self.certificates.borrow_mut();
            let terms = || with_node(self.net, node, marking).map(|(p, n)| (&weights[p], n));
            for (weights, tokens) in terms() {
                scanned += weights.len();
                for &(certificate, weight) in weights {
                    sums[certificate] += weight * i128::from(tokens);
                    is_refuted |= sums[certificate] > limits[certificate];
                }
            }
            terms().flat_map(|(weights, _)| weights).for_each(|&(index, _)| sums[index] = 0);
        }
        charge_scan(budget, scanned / 4).map(|()| is_refuted)
    }

    /// Looks for a certificate that no run covers the configuration, and keeps it. `simplex` is the
    /// caller's own, since it can be paused in the middle of solving.
    pub fn refute(
        &self,
        node: Node,
        marking: &Marking,
        simplex: &mut Option<Simplex>,
        budget: &Budget,
    ) -> Result<bool, Stop> {
        if self.is_dead_end[node] {
            return Ok(false);
        }
        // The effects of the edges must make up for what the initial marking lacks.
        let wanted: Marking = with_node(self.net, node, marking).collect();
        let gaps = side_by_side(&wanted, &self.initial).filter(|(_, wanted, had)| wanted != had);
        let bounds = gaps.map(|(place, wanted, had)| (place, i128::from(wanted) - i128::from(had)));
        let places = self.net.places + self.graph.nodes;
        let simplex = simplex.get_or_insert_with(|| Simplex::new(places, self.columns()));
        let Some(found) = simplex.refute(bounds.collect(), budget)? else { return Ok(false) };

        let Certificates { weights, limits, sums } = &mut *self.certificates.borrow_mut();
        let initial = |place| i128::from(entry(&self.initial, place));
        let certificate = limits.len();
        limits.push(found.iter().map(|&(place, weight)| weight * initial(place)).sum());
        sums.push(0);
        found.iter().for_each(|&(place, weight)| weights[place].push((certificate, weight)));
        Ok(true)
    }

    /// The incidence matrix: the effect of each edge on the places and nodes.
    fn columns(&self) -> Vec<Vector> {
        let edges = self.graph.edges.iter().filter(|edge| !self.is_dead_end[edge.to]);
        let columns = edges.map(|edge| {
            let mut column: Vector = self.net.rule(edge.operation).effect().collect();
            if edge.from != edge.to {
                column.extend([(self.net.places + edge.from, -1), (self.net.places + edge.to, 1)]);
                column.sort_unstable();
            }
            column
        });
        columns.collect()
    }
}

fn with_node<'a>(
    net: &SparseNet,
    node: Node,
    marking: &'a Marking,
) -> impl Iterator<Item = (Place, u64)> + use<'a> {
    marking.iter().copied().chain([(net.places + node, 1)])
}
