//! Cuts a net and its graph down to the edges that can ever fire and can help to change the node,
//! and to the places that those take from. The slice reaches the same nodes as the whole, and its
//! runs are runs of the whole.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use itertools::Itertools;

use super::definition::Net;
use super::sparse::{Marking, Place, Rule, SparseNet};
use crate::data::automaton::Automaton;
use crate::data::well_structured::graph::{Edge, EdgeId, Graph};

pub struct Slice {
    pub net: SparseNet,
    /// Its edges are in the order in which they can first fire, so a fixpoint needs few rounds.
    pub graph: Graph,
    /// For each place and then each node, an estimate of the steps that it takes to mark it.
    pub costs: Vec<u64>,
}

impl Slice {
    pub fn new(net: &Net, graph: &Graph) -> Slice {
        let initial = net.places.iter().map(|place| place.initial).enumerate().collect_vec();
        let rules = net.transitions.iter().map(|transition| (&transition.takes, &transition.gives));
        let whole = renumber(net.places.len(), &initial, rules, Some);
        let (costs, live) = sign_analysis(&whole, graph);
        let (edges, places) = relevant(&whole, live.iter().map(|&id| graph.edges[id]).collect());

        let mut numbers = vec![None; whole.places];
        places.iter().enumerate().for_each(|(number, &place)| numbers[place] = Some(number));
        let rules = whole.rules.iter().map(|rule| (&rule.takes, &rule.gives));
        let node_costs = &costs[whole.places..];
        Slice {
            net: renumber(places.len(), &initial, rules, |place| numbers[place]),
            graph: Graph { edges, targets: graph.targets.clone(), ..*graph },
            costs: places.iter().map(|&place| &costs[place]).chain(node_costs).copied().collect(),
        }
    }
}

/// The net on the places that `number` keeps, with sorted markings.
fn renumber<'a>(
    places: usize,
    initial: &Marking,
    rules: impl Iterator<Item = (&'a Marking, &'a Marking)>,
    number: impl Fn(Place) -> Option<Place>,
) -> SparseNet {
    let marking = |tokens: &Marking| {
        let marked = tokens.iter().filter(|&&(_, tokens)| tokens > 0);
        marked.filter_map(|&(place, tokens)| Some((number(place)?, tokens))).sorted().collect()
    };
    let rules = rules.map(|(takes, gives)| Rule { takes: marking(takes), gives: marking(gives) });
    SparseNet { places, initial: marking(initial), rules: rules.collect() }
}

/// Finds the edges that could fire if tokens were never taken away; no others ever do. Like
/// Dijkstra's algorithm it goes cheapest first, where marking a place or node by an edge costs one
/// more than all that the edge needs. Returns those costs, and the edges in the order of firing.
fn sign_analysis(net: &SparseNet, graph: &Graph) -> (Vec<u64>, Vec<EdgeId>) {
    const UNMARKED: u64 = u64::MAX;
    const MAX_COST: u64 = 1 << 32;
    let needs = |edge: &Edge| {
        let places = net.rule(edge.operation).takes.iter().map(|&(place, _)| place);
        places.chain([net.places + edge.from])
    };
    let mut waiting = vec![vec![]; net.places + graph.nodes];
    for (id, edge) in graph.edges.iter().enumerate() {
        needs(edge).for_each(|need| waiting[need].push(id));
    }
    let mut missing = graph.edges.iter().map(|edge| needs(edge).count()).collect_vec();
    let (mut costs, mut live) = (vec![UNMARKED; net.places + graph.nodes], vec![]);
    let marked = net.initial.iter().map(|&(place, _)| place).chain([net.places + Automaton::START]);
    let mut queue: BinaryHeap<_> = marked.map(|place| Reverse((0, place))).collect();
    while let Some(Reverse((cost, place))) = queue.pop() {
        if costs[place] != UNMARKED {
            continue;
        }
        costs[place] = cost;
        for &id in &waiting[place] {
            missing[id] -= 1;
            if missing[id] == 0 {
                live.push(id);
                let edge = &graph.edges[id];
                let cost = needs(edge).fold(1, |sum, need| MAX_COST.min(sum + costs[need]));
                let marked = net.rule(edge.operation).raised().chain([net.places + edge.to]);
                queue.extend(marked.filter(|&p| costs[p] == UNMARKED).map(|p| Reverse((cost, p))));
            }
        }
    }
    (costs, live)
}

/// Keeps the edges that change the node or raise a place that a kept edge takes from, and returns
/// them with those places.
fn relevant(net: &SparseNet, edges: Vec<Edge>) -> (Vec<Edge>, Vec<Place>) {
    let (loops, mut pending): (Vec<EdgeId>, Vec<EdgeId>) =
        (0..edges.len()).partition(|&id| edges[id].from == edges[id].to);
    let mut raisers = vec![vec![]; net.places];
    for id in loops {
        net.rule(edges[id].operation).raised().for_each(|place| raisers[place].push(id));
    }
    let (mut is_kept, mut is_taken) = (vec![false; edges.len()], vec![false; net.places]);
    while let Some(id) = pending.pop() {
        if std::mem::replace(&mut is_kept[id], true) {
            continue;
        }
        for &(place, _) in &net.rule(edges[id].operation).takes {
            if !std::mem::replace(&mut is_taken[place], true) {
                pending.extend(&raisers[place]);
            }
        }
    }
    let kept = edges.iter().zip(is_kept).filter_map(|(&edge, is_kept)| is_kept.then_some(edge));
    (kept.collect(), is_taken.into_iter().positions(|is_taken| is_taken).collect())
}
