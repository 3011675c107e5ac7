//! Finds the nodes to merge, with Tarjan's algorithm for the strongly connected components of the
//! silent edges. It completes a component only after all that it leads to, so a component can at
//! once join the class of its successor.

use itertools::Itertools;

use crate::budget::{Budget, Stop};
use crate::data::automaton::{Adjacency, Node};
use crate::data::cost::check_sometimes;

const NONE: usize = usize::MAX;

/// A transition of the whole automaton, between classes.
#[derive(Clone, Copy)]
pub struct Edge {
    pub from: Node,
    pub to: Node,
    /// The index of the transition.
    pub origin: usize,
    pub has_op: bool,
}

/// A representative for each node. A component is one class. If it has no pinned node and no
/// operation, and all that leaves it goes to one class, then it joins that class.
pub fn by_successor(
    edges: &[Edge],
    is_pinned: &[bool],
    budget: &Budget,
) -> Result<Vec<Node>, Stop> {
    let nodes = is_pinned.len();
    let outgoing = Adjacency::new(nodes, edges.iter().map(|edge| edge.from));
    let mut classes = vec![NONE; nodes];
    // The nodes of unfinished components, and for each the lowest position there that it reaches.
    let mut unfinished: Vec<Node> = Vec::new();
    let mut lowest = vec![NONE; nodes];
    // The depth-first stack: a node, its position in `unfinished`, and its edges still to follow.
    let mut calls = Vec::new();
    let mut rounds = 0;
    for root in 0..nodes {
        if lowest[root] == NONE {
            calls.push((root, 0, outgoing[root].iter()));
            lowest[root] = 0;
            unfinished.push(root);
        }
        while let Some((node, position, rest)) = calls.last_mut() {
            rounds += 1;
            check_sometimes(budget, rounds)?;
            let (node, position) = (*node, *position);
            if let Some(Edge { to, .. }) = rest.map(|&edge| edges[edge]).find(|edge| !edge.has_op) {
                if lowest[to] == NONE {
                    calls.push((to, unfinished.len(), outgoing[to].iter()));
                    lowest[to] = unfinished.len();
                    unfinished.push(to);
                } else if classes[to] == NONE {
                    lowest[node] = lowest[node].min(lowest[to]);
                }
                continue;
            }
            calls.pop();
            if lowest[node] == position {
                // `node` is the root of a component. Its own members still have the class `NONE`.
                let members = &unfinished[position..];
                let sole_exit = (members.iter().flat_map(|&member| &outgoing[member]))
                    .map(|&edge| (!edges[edge].has_op).then(|| classes[edges[edge].to]))
                    .filter(|&class| class != Some(NONE))
                    .all_equal_value();
                let class = match sole_exit {
                    Ok(Some(class)) if !members.iter().any(|&member| is_pinned[member]) => class,
                    _ => node,
                };
                unfinished.drain(position..).for_each(|member| classes[member] = class);
            } else if let Some(&(caller, ..)) = calls.last() {
                lowest[caller] = lowest[caller].min(lowest[node]);
            }
        }
    }
    Ok(classes)
}
