//! Pruning by the state equation: a run that covers a marking fires its edges in numbers whose
//! effects add up to at least that marking. Nodes count as places, after the net's own.
//!
//! Invariant: a certificate weighs the places so that no edge increases the weighted sum of tokens,
//! except edges into dead ends. Elsewhere, no run covers a marking heavier than the initial one.

use super::simplex::{Simplex, Vector};
use super::sparse::{Marking, Place, SparseNet, entry, side_by_side};
use crate::budget::{Budget, Stop};
use crate::data::well_structured::graph::Graph;
use crate::data::well_structured::race::Work;
use crate::data::{Automaton, Node};

pub struct StateEquation<'a> {
    net: &'a SparseNet,
    graph: &'a Graph,
    initial: Marking,
    /// Nodes that no edge leaves. A net with thousands of targets has them all on edges into one.
    is_dead_end: Vec<bool>,
    /// Made on first use, since most questions are settled before.
    simplex: Option<Simplex>,
    /// For each place, the certificates that weigh it and their weights.
    weights: Vec<Vec<(usize, i128)>>,
    /// For each certificate, the weight of the initial marking.
    limits: Vec<i128>,
    /// A zero for each certificate, between uses.
    sums: Vec<i128>,
}

impl<'a> StateEquation<'a> {
    pub fn new(net: &'a SparseNet, graph: &'a Graph) -> Self {
        let mut is_dead_end = vec![true; graph.nodes];
        graph.edges.iter().for_each(|edge| is_dead_end[edge.from] = false);
        StateEquation {
            net,
            graph,
            initial: with_node(net, Automaton::START, &net.initial).collect(),
            is_dead_end,
            simplex: None,
            weights: vec![vec![]; net.places + graph.nodes],
            limits: vec![],
            sums: vec![],
        }
    }

    /// Whether a certificate found earlier shows that no run covers the configuration.
    pub fn is_refuted(&mut self, node: Node, marking: &Marking, work: &mut Work) -> bool {
        if self.is_dead_end[node] {
            return false;
        }
        let terms = || with_node(self.net, node, marking).map(|(p, n)| (&self.weights[p], n));
        let mut is_refuted = false;
        for (weights, tokens) in terms() {
            work.add(1 + 2 * weights.len());
            for &(certificate, weight) in weights {
                self.sums[certificate] += weight * i128::from(tokens);
                is_refuted |= self.sums[certificate] > self.limits[certificate];
            }
        }
        terms().flat_map(|(weights, _)| weights).for_each(|&(index, _)| self.sums[index] = 0);
        is_refuted
    }

    /// Looks for a certificate that no run covers the configuration, and keeps it.
    pub fn refute(&mut self, node: Node, marking: &Marking, budget: &Budget) -> Result<bool, Stop> {
        if self.is_dead_end[node] {
            return Ok(false);
        }
        let wanted: Marking = with_node(self.net, node, marking).collect();
        let gaps = side_by_side(&wanted, &self.initial).filter(|(_, wanted, had)| wanted != had);
        let bounds = gaps.map(|(place, wanted, had)| (place, i128::from(wanted) - i128::from(had)));
        if self.simplex.is_none() {
            self.simplex = Some(Simplex::new(self.weights.len(), self.columns()));
        }
        let simplex = self.simplex.as_mut().expect("it was just made");
        let Some(weights) = simplex.refute(bounds.collect(), budget)? else { return Ok(false) };
        let initial = |place| i128::from(entry(&self.initial, place));
        let certificate = self.limits.len();
        self.limits.push(weights.iter().map(|&(place, weight)| weight * initial(place)).sum());
        self.sums.push(0);
        weights.iter().for_each(|&(place, weight)| self.weights[place].push((certificate, weight)));
        Ok(true)
    }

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
