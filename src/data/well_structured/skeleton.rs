//! Shrinks an automaton to the graph that matters for its data, and expands that graph's runs.
//!
//! Nodes that lie on no path from the start to a goal are dropped. The others are merged into
//! classes along silent transitions, those without an operation.
//!
//! Invariant: from wherever a run enters a class, silent transitions within the class lead to every
//! goal node in it and to the source of every edge that leaves it.

use std::sync::Arc;

use indexmap::IndexMap;
use itertools::Itertools;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::graph::{Edge, Graph, Lists, Run};
use crate::budget::{Budget, Stop};
use crate::data::path::Piece;
use crate::data::{Automaton, DataOp, Node, Path};

/// The graph, and the class of each node that was kept.
pub fn shrink(
    automaton: &Automaton,
    goals: &[Vec<Node>],
    operation: impl Fn(DataOp) -> usize,
) -> (Graph, Vec<Option<Node>>) {
    let edges = automaton.transitions.iter().enumerate().map(|(transition, t)| Edge {
        from: t.from,
        operation: t.op.map(&operation),
        to: t.to,
        transition,
    });
    let (nodes, start) = (automaton.nodes, Automaton::START);
    let mut graph = Graph { nodes, start, edges: edges.collect(), goals: goals.to_vec() };
    let mut classes: Vec<Option<Node>> = (0..nodes).map(Some).collect();
    for merge in [silent_components, absorb_successors, absorb_predecessors] {
        let merged = merge(&graph);
        graph = quotient(&graph, &merged);
        classes.iter_mut().for_each(|class| *class = class.and_then(|class| merged[class]));
    }
    let mut seen = FxHashSet::default();
    graph.edges.retain(|edge| seen.insert((edge.from, edge.operation, edge.to)));
    (graph, classes)
}

fn quotient(graph: &Graph, classes: &[Option<Node>]) -> Graph {
    let edge = |edge: &Edge| {
        let (from, to) = (classes[edge.from]?, classes[edge.to]?);
        (from != to || edge.operation.is_some()).then_some(Edge { from, to, ..*edge })
    };
    let goal =
        |goal: &Vec<Node>| goal.iter().filter_map(|&n| classes[n]).sorted().dedup().collect();
    Graph {
        nodes: classes.iter().flatten().max().map_or(0, |last| last + 1),
        start: classes[graph.start].expect("the start is kept"),
        edges: graph.edges.iter().filter_map(edge).collect(),
        goals: graph.goals.iter().map(goal).collect(),
    }
}

/// Marks the unmarked nodes that `root` reaches, and lists each after all that it leads to.
fn post_order(next: &Lists<Node>, root: Node, marked: &mut [bool], order: &mut Vec<Node>) {
    if std::mem::replace(&mut marked[root], true) {
        return;
    }
    let mut stack = vec![(root, next[root].iter())];
    while let Some((node, successors)) = stack.last_mut() {
        if let Some(&successor) = successors.find(|&&successor| !marked[successor]) {
            marked[successor] = true;
            stack.push((successor, next[successor].iter()));
        } else {
            order.push(*node);
            stack.pop();
        }
    }
}

/// The strongly connected components of the useful nodes under silent edges, by Kosaraju's
/// algorithm. Silent edges between components lead to higher numbers.
fn silent_components(graph: &Graph) -> Vec<Option<Node>> {
    let both_ways = |keep: &dyn Fn(&&Edge) -> bool| {
        let edges = || graph.edges.iter().filter(keep);
        let forward = Lists::new(graph.nodes, edges().map(|edge| (edge.from, edge.to)));
        (forward, Lists::new(graph.nodes, edges().map(|edge| (edge.to, edge.from))))
    };
    let (forward, backward) = both_ways(&|_| true);
    let (mut reached, mut reaches) = (vec![false; graph.nodes], vec![false; graph.nodes]);
    let mut order = vec![];
    post_order(&forward, graph.start, &mut reached, &mut order);
    for &node in graph.goals.iter().flatten().chain([&graph.start]) {
        post_order(&backward, node, &mut reaches, &mut order);
    }
    let dropped: Vec<bool> = reached.iter().zip(reaches).map(|(&a, b)| !(a && b)).collect();

    let (forward, backward) = both_ways(&|edge| edge.operation.is_none());
    let mut marked = dropped.clone();
    order.clear();
    (0..graph.nodes).for_each(|node| post_order(&forward, node, &mut marked, &mut order));
    let (mut marked, mut members, mut count) = (dropped, vec![], 0);
    let mut classes = vec![None; graph.nodes];
    for &root in order.iter().rev() {
        post_order(&backward, root, &mut marked, &mut members);
        let is_new = !members.is_empty();
        members.drain(..).for_each(|member| classes[member] = Some(count));
        count += usize::from(is_new);
    }
    classes
}

/// A node that is entered only silently, and from one class, sees the values of that class.
fn absorb_successors(graph: &Graph) -> Vec<Option<Node>> {
    let sources = graph.edges.iter().map(|e| (e.to, e.operation.is_none().then_some(e.from)));
    absorb(graph.nodes, sources.chain([(graph.start, None)]), 0..graph.nodes)
}

/// A node that is no goal and is left only silently, and for one class, has that class's future.
fn absorb_predecessors(graph: &Graph) -> Vec<Option<Node>> {
    let targets = graph.edges.iter().map(|e| (e.from, e.operation.is_none().then_some(e.to)));
    let goals = graph.goals.iter().flatten().map(|&node| (node, None));
    absorb(graph.nodes, targets.chain(goals), (0..graph.nodes).rev())
}

/// Puts each node in the class that all its neighbours share, or else in a new one. Neighbours come
/// earlier in `order`, and the neighbour `None` is in no class.
fn absorb(
    nodes: usize,
    neighbours: impl Iterator<Item = (Node, Option<Node>)>,
    order: impl Iterator<Item = Node>,
) -> Vec<Option<Node>> {
    let neighbours = Lists::new(nodes, neighbours);
    let mut classes = vec![None; nodes];
    let mut fresh = 0..;
    for node in order {
        let shared = neighbours[node].iter().map(|&other| classes[other?]).all_equal_value();
        classes[node] = shared.ok().flatten().or_else(|| fresh.next());
    }
    classes
}

/// Turns runs of the graph into paths of the automaton, by filling in silent transitions.
pub struct Expander<'a> {
    automaton: &'a Automaton,
    /// The silent transitions from each node that stay in its class.
    silent: Lists<usize>,
    /// Breadth-first searches by their source, each resumed when it has not come far enough.
    searches: FxHashMap<Node, SilentSearch>,
    nodes_stored: usize,
    pieces: Vec<Piece>,
}

struct SilentSearch {
    /// Each node found, with the transition that led to it.
    found: IndexMap<Node, Option<usize>, FxBuildHasher>,
    expanded: usize,
}

impl<'a> Expander<'a> {
    const MAX_NODES_STORED: usize = 1 << 21;

    pub fn new(automaton: &'a Automaton, classes: &[Option<Node>]) -> Expander<'a> {
        let transitions = automaton.transitions.iter().zip(0..);
        let silent =
            transitions.filter(|(t, _)| t.op.is_none() && classes[t.from] == classes[t.to]);
        let silent = Lists::new(automaton.nodes, silent.map(|(t, index)| (t.from, index)));
        Expander {
            automaton,
            silent,
            searches: FxHashMap::default(),
            nodes_stored: 0,
            pieces: vec![],
        }
    }

    /// The path for `run`, which ends in the class of a node of `goal`.
    pub fn path(&mut self, run: &Run, goal: &[Node], budget: &Budget) -> Result<Path, Stop> {
        let (mut at, mut parts) = (Automaton::START, vec![]);
        for lap in run {
            parts.extend(self.walk(&mut at, &lap.transitions, budget)?);
            if lap.times > 1 {
                let again = self.walk(&mut at, &lap.transitions, budget)?.into_iter();
                let again = again.reduce(|first, second| self.add(Piece::Sequence(first, second)));
                let mut power = again.expect("a lap has a transition");
                for bit in 0..=(lap.times - 1).ilog2() {
                    parts.extend(((lap.times - 1) >> bit & 1 == 1).then_some(power));
                    power = self.add(Piece::Sequence(power, power));
                }
            }
        }
        parts.extend(self.bridge(at, goal, budget)?);
        Ok(Path::from_pieces(Arc::new(std::mem::take(&mut self.pieces)), parts))
    }

    fn add(&mut self, piece: Piece) -> usize {
        self.pieces.push(piece);
        self.pieces.len() - 1
    }

    fn walk(
        &mut self,
        at: &mut Node,
        steps: &[usize],
        budget: &Budget,
    ) -> Result<Vec<usize>, Stop> {
        let mut parts = vec![];
        for &step in steps {
            let transition = self.automaton.transitions[step];
            parts.extend(self.bridge(*at, &[transition.from], budget)?);
            parts.push(self.add(Piece::Transition(step)));
            *at = transition.to;
        }
        Ok(parts)
    }

    /// The pieces of a shortest silent path from `from` to one of `targets`.
    fn bridge(
        &mut self,
        from: Node,
        targets: &[Node],
        budget: &Budget,
    ) -> Result<Vec<usize>, Stop> {
        budget.check()?;
        if targets.contains(&from) {
            return Ok(vec![]);
        }
        if self.nodes_stored > Self::MAX_NODES_STORED {
            (self.searches, self.nodes_stored) = Default::default();
        }
        let transitions = &self.automaton.transitions;
        let SilentSearch { found, expanded } = self.searches.entry(from).or_insert_with(|| {
            SilentSearch { found: IndexMap::from_iter([(from, None)]), expanded: 0 }
        });
        let nearest = loop {
            if let Some(nearest) = targets.iter().filter_map(|node| found.get_index_of(node)).min()
            {
                break nearest;
            }
            assert!(*expanded < found.len(), "a class leads silently to all its exits");
            // Expanding as many nodes as there are targets pays for looking them up.
            for _ in 0..targets.len() {
                let Some((&node, _)) = found.get_index(*expanded) else { break };
                for &step in &self.silent[node] {
                    found.entry(transitions[step].to).or_insert(Some(step));
                }
                *expanded += 1;
                self.nodes_stored += 1;
            }
        };
        let earlier = |&step: &usize| found[&transitions[step].from];
        let steps = std::iter::successors(found[nearest], earlier).collect_vec();
        Ok(steps.into_iter().rev().map(|step| self.add(Piece::Transition(step))).collect())
    }
}
