//! A compact clause form of a circuit. A gate is resolved away wherever that shrinks the clauses
//! (Eén and Biere, 2005), which yields wide conjunctions, multiplexers and parities.
//!
//! Invariant: each gate that is left is defined by clauses over earlier nodes, so the clauses of any
//! cone can be loaded on their own.

use itertools::Itertools;
use smallvec::{SmallVec, smallvec};

use crate::budget::{Budget, Stop};
use crate::formula::{Aig, Gate, Lit};

pub type Clause = SmallVec<[Lit; 4]>;

/// The clauses that are equivalent to a gate, and those equivalent to its negation.
type Definition = [Vec<Clause>; 2];

const MOST_USERS: usize = 6;
const MOST_CLAUSES: usize = 32;
const LONGEST_CLAUSE: usize = 16;
/// What a clause costs beside its literals, in literals.
const CLAUSE_WEIGHT: usize = 3;

pub struct Definitions {
    /// `None` for a free node, and for a gate that is gone.
    gates: Vec<Option<Definition>>,
}

impl Definitions {
    /// Defines the `roots`, and whatever they still need.
    pub fn new(aig: &Aig, roots: &[Lit], budget: &Budget) -> Result<Definitions, Stop> {
        let mut is_root = vec![false; aig.node_count()];
        roots.iter().for_each(|root| is_root[root.node()] = true);
        let mut users = vec![SmallVec::<[usize; 2]>::new(); aig.node_count()];
        let mut gates: Vec<Option<Definition>> = vec![None; aig.node_count()];
        gates[0] = Some([vec![smallvec![]], vec![]]);
        // Define each gate in the cone of the roots, and note which gates use it.
        for node in (1..aig.node_count()).rev() {
            if let Gate::And(a, b) = aig.gate(node)
                && (is_root[node] || !users[node].is_empty())
            {
                gates[node] = Some([vec![smallvec![a], smallvec![b]], vec![smallvec![!a, !b]]]);
                users[a.node()].push(node);
                users[b.node()].push(node);
            }
        }
        // Substitute a gate into its users if they then weigh no more than they and it did before.
        for (node, users) in users.iter().enumerate() {
            if node.is_multiple_of(64) {
                budget.check()?;
            }
            let Some(own) = gates[node].as_ref().filter(|_| !is_root[node]) else { continue };
            if node == 0 || users.len() > MOST_USERS {
                continue;
            }
            let old = users.iter().map(|&user| gates[user].as_ref().expect("a later gate"));
            let new = old
                .clone()
                .map(|[on, off]| Some([inline(on, node, own)?, inline(off, node, own)?]));
            if let Some(new) = new.collect::<Option<Vec<_>>>()
                && new.iter().map(weight).sum::<usize>() <= old.chain([own]).map(weight).sum()
            {
                users.iter().zip(new).for_each(|(&user, new)| gates[user] = Some(new));
                gates[node] = None;
            }
        }
        Ok(Definitions { gates })
    }

    pub fn node_count(&self) -> usize {
        self.gates.len()
    }

    /// The clauses that all hold exactly if `lit` does, unless it is free.
    pub fn of(&self, lit: Lit) -> Option<&[Clause]> {
        Some(&self.gates[lit.node()].as_ref()?[usize::from(lit.is_negated())])
    }

    /// The number of gates and of clauses.
    pub fn size(&self) -> (usize, usize) {
        let gates = self.gates.iter().flatten();
        (gates.clone().count(), gates.flatten().map(Vec::len).sum())
    }
}

fn weight(definition: &Definition) -> usize {
    definition.iter().flatten().map(|clause| CLAUSE_WEIGHT + clause.len()).sum()
}

/// `clauses` with `node` replaced by its definition, unless that is too large.
fn inline(clauses: &[Clause], node: usize, definition: &Definition) -> Option<Vec<Clause>> {
    let mut result: Vec<Clause> = vec![];
    for clause in clauses {
        let Some(&lit) = clause.iter().find(|lit| lit.node() == node) else {
            add_unless_subsumed(&mut result, clause.clone());
            continue;
        };
        for other in &definition[usize::from(lit.is_negated())] {
            let rest = clause.iter().filter(|&&own| own != lit);
            let resolvent: Clause = rest.merge(other).dedup().copied().collect();
            if resolvent.windows(2).all(|pair| pair[0] != !pair[1]) {
                add_unless_subsumed(&mut result, resolvent);
            }
            if result.len() > MOST_CLAUSES {
                return None;
            }
        }
    }
    result.iter().all(|clause| clause.len() <= LONGEST_CLAUSE).then_some(result)
}

fn add_unless_subsumed(clauses: &mut Vec<Clause>, new: Clause) {
    if !clauses.iter().any(|old| is_subset(old, &new)) {
        clauses.retain(|old| !is_subset(&new, old));
        clauses.push(new);
    }
}

/// For sorted lists of literals.
pub fn is_subset(small: &[Lit], large: &[Lit]) -> bool {
    let mut rest = large.iter();
    small.len() <= large.len()
        && small.iter().all(|lit| rest.find(|&other| other >= lit) == Some(lit))
}
