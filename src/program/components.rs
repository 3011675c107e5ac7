//! The strongly connected components of a graph, by Kosaraju's algorithm.
//!
//! The searches keep their own stacks, so that a long path cannot overflow the call stack.

pub struct Components {
    pub successors: Vec<Vec<usize>>,
    /// Every node, grouped by component, with the components in topological order.
    pub order: Vec<usize>,
    /// For each node, one member of its component, the same for all members.
    pub component: Vec<usize>,
    on_cycle: Vec<bool>,
}

impl Components {
    pub fn new(successors: Vec<Vec<usize>>) -> Components {
        let mut predecessors = vec![vec![]; successors.len()];
        for (from, targets) in successors.iter().enumerate() {
            targets.iter().for_each(|&to| predecessors[to].push(from));
        }
        let mut component = vec![usize::MAX; successors.len()];
        let (mut order, mut pending) = (vec![], vec![]);
        // Against the edges, a search from the node that finished last cannot leave its component.
        for root in finishing_order(&successors).into_iter().rev() {
            pending.push(root);
            while let Some(member) = pending.pop() {
                if component[member] == usize::MAX {
                    component[member] = root;
                    order.push(member);
                    pending.extend(&predecessors[member]);
                }
            }
        }
        let on_cycle = (successors.iter().zip(&component))
            .map(|(targets, &own)| targets.iter().any(|&to| component[to] == own))
            .collect();
        Components { successors, order, component, on_cycle }
    }

    pub fn is_on_cycle(&self, node: usize) -> bool {
        self.on_cycle[node]
    }
}

/// The order in which a depth-first search leaves the nodes.
pub fn finishing_order(successors: &[Vec<usize>]) -> Vec<usize> {
    let mut seen = vec![false; successors.len()];
    let (mut order, mut path) = (vec![], vec![]);
    for root in 0..successors.len() {
        let mut next = Some(root);
        loop {
            if let Some(entered) = next.filter(|&node| !seen[node]) {
                seen[entered] = true;
                path.push((entered, successors[entered].iter()));
            }
            let Some((node, remaining)) = path.last_mut() else { break };
            next = remaining.next().copied();
            if next.is_none() {
                order.push(*node);
                path.pop();
            }
        }
    }
    order
}
