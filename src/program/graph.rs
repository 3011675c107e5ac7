//! The shape of a process's control automaton, whatever its instructions do.

use super::{Edge, EdgeId, Process, StateId};

impl Process {
    /// The edges that leave each state.
    pub fn outgoing(&self) -> Vec<Vec<EdgeId>> {
        self.edges_by(|edge| edge.from)
    }

    /// The edges that enter each state.
    pub fn incoming(&self) -> Vec<Vec<EdgeId>> {
        self.edges_by(|edge| edge.to)
    }

    fn edges_by(&self, end: fn(&Edge) -> StateId) -> Vec<Vec<EdgeId>> {
        let mut edges = vec![vec![]; self.states];
        self.edges.iter().enumerate().for_each(|(id, edge)| edges[end(edge)].push(id));
        edges
    }

    /// The states that a path from the start reaches, nearest first.
    pub fn reachable_states(&self) -> Vec<StateId> {
        let outgoing = self.outgoing();
        let mut is_reached = vec![false; self.states];
        is_reached[self.start] = true;
        let mut reached = vec![self.start];
        let mut next = 0;
        while let Some(&state) = reached.get(next) {
            next += 1;
            let successors = outgoing[state].iter().map(|&edge| self.edges[edge].to);
            reached.extend(successors.filter(|&to| !std::mem::replace(&mut is_reached[to], true)));
        }
        reached
    }

    /// The length of the longest path over `edges`, or `None` if they hold a cycle.
    pub fn longest_path(&self, edges: impl IntoIterator<Item = EdgeId>) -> Option<u64> {
        let mut successors = vec![vec![]; self.states];
        let mut unvisited_incoming = vec![0usize; self.states];
        for edge in edges.into_iter().map(|id| &self.edges[id]) {
            successors[edge.from].push(edge.to);
            unvisited_incoming[edge.to] += 1;
        }
        let mut ready: Vec<_> = (0..self.states).filter(|&s| unvisited_incoming[s] == 0).collect();
        let mut length = vec![0; self.states];
        while let Some(state) = ready.pop() {
            for &to in &successors[state] {
                length[to] = length[to].max(length[state] + 1);
                unvisited_incoming[to] -= 1;
                if unvisited_incoming[to] == 0 {
                    ready.push(to);
                }
            }
        }
        length.into_iter().max().filter(|_| unvisited_incoming.iter().all(|&count| count == 0))
    }
}
