//! Which procedures recurse, by Kosaraju's algorithm for strongly connected components.
//!
//! Invariant: nothing here recurses, so a long chain of calls cannot overflow the stack.

pub struct CallGraph {
    /// For each procedure, the callee of each of its calls.
    pub callees: Vec<Vec<usize>>,
    /// Every procedure, before those that it calls in other components.
    pub callers_first: Vec<usize>,
    component: Vec<usize>,
    recursive: Vec<bool>,
}

impl CallGraph {
    pub fn new(callees: Vec<Vec<usize>>) -> CallGraph {
        let mut callers = vec![vec![]; callees.len()];
        for (caller, called) in callees.iter().enumerate() {
            called.iter().for_each(|&callee| callers[callee].push(caller));
        }
        let mut component = vec![usize::MAX; callees.len()];
        let mut callers_first = vec![];
        for root in finishing_order(&callees).into_iter().rev() {
            let mut pending = vec![root];
            while let Some(member) = pending.pop() {
                if component[member] == usize::MAX {
                    component[member] = root;
                    callers_first.push(member);
                    pending.extend(&callers[member]);
                }
            }
        }
        let recursive = (callees.iter().zip(&component))
            .map(|(called, &own)| called.iter().any(|&callee| component[callee] == own))
            .collect();
        CallGraph { callees, callers_first, component, recursive }
    }

    pub fn is_recursive(&self, procedure: usize) -> bool {
        self.recursive[procedure]
    }

    /// Whether `caller` can run again before its call of `callee` returns.
    pub fn reenters(&self, caller: usize, callee: usize) -> bool {
        self.component[caller] == self.component[callee]
    }
}

/// The order in which a depth-first search leaves the procedures.
fn finishing_order(callees: &[Vec<usize>]) -> Vec<usize> {
    let mut seen = vec![false; callees.len()];
    let mut order = vec![];
    for root in 0..callees.len() {
        let mut path = vec![];
        let mut next = Some(root);
        loop {
            if let Some(entered) = next.filter(|&procedure| !seen[procedure]) {
                seen[entered] = true;
                path.push((entered, callees[entered].iter()));
            }
            let Some((procedure, remaining)) = path.last_mut() else { break };
            next = remaining.next().copied();
            if next.is_none() {
                order.push(*procedure);
                path.pop();
            }
        }
    }
    order
}
