//! Shrinks an automaton to its *core* before a procedure looks at the data. Most transitions are
//! *silent*: they carry no operation. The core drops what lies on no path to a goal, and merges
//! nodes that only silent transitions set apart.
//!
//! Wherever a run enters a class of merged nodes, it can go on silently to every transition that
//! leaves the class. So the core allows the same sequences of operations as the whole automaton.

mod classes;
mod lifting;
mod quotient;

use rustc_hash::FxHashSet;

use self::classes::Edge;
pub use self::quotient::solve_on_quotient;
use super::automaton::{Adjacency, Automaton, Node, Transition};
use super::cost::check_sometimes;
use super::path::Runs;
use crate::budget::{Budget, Stop};

/// Answers `goals` by calling `solve` on the core, where each goal left is one node.
pub fn solve_on_core(
    automaton: &Automaton,
    goals: &[Vec<Node>],
    budget: &Budget,
    solve: impl FnOnce(&Automaton, &[Node]) -> Result<Runs, Stop>,
) -> Result<Runs, Stop> {
    // Give each goal a new node, its sink, which all of its nodes enter silently.
    let mut whole = automaton.clone();
    for goal in goals {
        let sink = whole.nodes;
        whole.nodes += 1;
        whole.transitions.extend(goal.iter().map(|&from| Transition { from, op: None, to: sink }));
    }
    let sink_of = |goal: usize| automaton.nodes + goal;
    let outgoing = whole.outgoing();
    let (edges, is_reached) = useful_edges(&whole, &outgoing, automaton.nodes, budget)?;
    let open: Vec<usize> = (0..goals.len()).filter(|&goal| is_reached[sink_of(goal)]).collect();
    let mut runs = vec![None; goals.len()];
    if open.is_empty() {
        return Ok(runs);
    }

    let targets = open.iter().map(|&goal| sink_of(goal)).collect();
    let mut core = Core { whole: &whole, nodes: whole.nodes, edges, targets };
    // Merging in one direction can enable more in the other. Repeat while a quarter of the edges
    // go.
    loop {
        let before = core.edges.len();
        core.merge(Direction::IntoPredecessor, budget)?;
        core.merge(Direction::IntoSuccessor, budget)?;
        if core.edges.len() >= before - before / 4 {
            break;
        }
    }
    let found = solve(&core.automaton(), &core.targets)?;

    open.into_iter().zip(found).for_each(|(goal, run)| runs[goal] = run);
    let origins: Vec<usize> = core.edges.iter().map(|edge| edge.origin).collect();
    lifting::lift(&whole, automaton.nodes, &outgoing, &origins, &runs, budget)
}

/// The edges between the start and a sink, nearest to the start first, and the nodes reached.
fn useful_edges(
    whole: &Automaton,
    outgoing: &Adjacency,
    first_sink: Node,
    budget: &Budget,
) -> Result<(Vec<Edge>, Vec<bool>), Stop> {
    let flood = |mut order: Vec<Node>, adjacency: &Adjacency, far_end: fn(&Transition) -> Node| {
        let mut is_seen = vec![false; whole.nodes];
        order.iter().for_each(|&node| is_seen[node] = true);
        let mut next = 0;
        while let Some(&node) = order.get(next) {
            check_sometimes(budget, next)?;
            next += 1;
            let ends = adjacency[node].iter().map(|&index| far_end(&whole.transitions[index]));
            order.extend(ends.filter(|&end| !std::mem::replace(&mut is_seen[end], true)));
        }
        Ok((order, is_seen))
    };
    let (order, is_reached) = flood(vec![Automaton::START], outgoing, |step| step.to)?;
    let sinks = (first_sink..whole.nodes).collect();
    let (_, leads_on) = flood(sinks, &whole.incoming(), |step| step.from)?;
    let edges = order.iter().flat_map(|&node| &outgoing[node]).filter_map(|&origin| {
        let Transition { from, op, to } = whole.transitions[origin];
        leads_on[to].then_some(Edge { from, to, origin, has_op: op.is_some() })
    });
    Ok((edges.collect(), is_reached))
}

#[derive(Clone, Copy)]
enum Direction {
    IntoPredecessor,
    IntoSuccessor,
}

struct Core<'a> {
    whole: &'a Automaton,
    nodes: usize,
    edges: Vec<Edge>,
    targets: Vec<Node>,
}

impl Core<'_> {
    /// Merges each node that has one silent way out, or one silent way in, with the node at its
    /// other end. A target never joins another node, since reaching that need not mean reaching it.
    fn merge(&mut self, direction: Direction, budget: &Budget) -> Result<(), Stop> {
        let mut is_pinned = vec![false; self.nodes];
        self.targets.iter().for_each(|&target| is_pinned[target] = true);
        let classes = match direction {
            Direction::IntoSuccessor => classes::by_successor(&self.edges, &is_pinned, budget)?,
            Direction::IntoPredecessor => {
                is_pinned[Automaton::START] = true;
                let reverse = |edge: &Edge| Edge { from: edge.to, to: edge.from, ..*edge };
                let reversed: Vec<Edge> = self.edges.iter().map(reverse).collect();
                classes::by_successor(&reversed, &is_pinned, budget)?
            }
        };

        // Number the classes, the start's first, and drop silent loops and duplicate edges.
        let mut numbers = vec![None; self.nodes];
        let mut count = 0;
        let mut number = |node: Node| {
            *numbers[classes[node]].get_or_insert_with(|| {
                count += 1;
                count - 1
            })
        };
        number(Automaton::START);
        let mut seen = FxHashSet::default();
        let kept = Vec::with_capacity(self.edges.len());
        for edge in std::mem::replace(&mut self.edges, kept) {
            budget.make_room(&mut seen)?;
            let (from, to) = (number(edge.from), number(edge.to));
            if (edge.has_op || from != to)
                && seen.insert((from, self.whole.transitions[edge.origin].op, to))
            {
                self.edges.push(Edge { from, to, ..edge });
            }
        }
        self.targets.iter_mut().for_each(|target| *target = number(*target));
        self.nodes = count;
        Ok(())
    }

    fn automaton(&self) -> Automaton {
        let transitions = self.edges.iter().map(|&Edge { from, to, origin, .. }| Transition {
            from,
            op: self.whole.transitions[origin].op,
            to,
        });
        Automaton { nodes: self.nodes, transitions: transitions.collect() }
    }
}
