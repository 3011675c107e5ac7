//! Finds the nodes to merge, with Tarjan's algorithm on the edges that have no operation.
//!
//! Invariant: when a strongly connected component is complete, so is every one that it leads to.

use itertools::Itertools;

use super::{Edge, check_sometimes};
use crate::budget::{Budget, Stop};
use crate::data::Node;
use crate::data::automaton::Adjacency;

const NONE: usize = usize::MAX;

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
