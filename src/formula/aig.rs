//! And-inverter graphs, with structural hashing and constant folding.
//!
//! Invariant: node 0 is false, and a gate's operands were made before it.

use indexmap::IndexSet;
use itertools::Itertools;
use rustc_hash::FxBuildHasher;

/// A node or its negation, numbered as in AIGER: twice the node, plus one if negated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Lit(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Gate {
    False,
    /// A free variable, with the number of its own node.
    Free(u32),
    And(Lit, Lit),
}

#[derive(Clone)]
pub struct Aig {
    gates: IndexSet<Gate, FxBuildHasher>,
}

impl Lit {
    pub const FALSE: Lit = Lit(0);
    pub const TRUE: Lit = Lit(1);

    pub fn of_node(node: usize) -> Lit {
        Lit(u32::try_from(node << 1).expect("memory runs out first"))
    }

    pub fn node(self) -> usize {
        (self.0 >> 1) as usize
    }

    /// The number that AIGER gives it.
    pub fn code(self) -> usize {
        self.0 as usize
    }

    pub fn as_constant(self) -> Option<bool> {
        (self.node() == 0).then_some(self == Lit::TRUE)
    }

    pub fn is_negated(self) -> bool {
        self.0 & 1 == 1
    }

    pub fn negated_if(self, negate: bool) -> Lit {
        Lit(self.0 ^ u32::from(negate))
    }
}

impl From<bool> for Lit {
    fn from(value: bool) -> Lit {
        Lit(value.into())
    }
}

impl std::ops::Not for Lit {
    type Output = Lit;

    fn not(self) -> Lit {
        self.negated_if(true)
    }
}

impl Default for Aig {
    fn default() -> Aig {
        Aig { gates: IndexSet::from_iter([Gate::False]) }
    }
}

impl Aig {
    pub fn node_count(&self) -> usize {
        self.gates.len()
    }

    pub fn gate(&self, node: usize) -> Gate {
        self.gates[node]
    }

    pub fn free(&mut self) -> Lit {
        Lit::of_node(self.gates.insert_full(Gate::Free(self.gates.len() as u32)).0)
    }

    pub fn and(&mut self, a: Lit, b: Lit) -> Lit {
        let (a, b) = (a.min(b), a.max(b));
        match a {
            Lit::FALSE => Lit::FALSE,
            Lit::TRUE => b,
            _ if a == b => a,
            _ if a == !b => Lit::FALSE,
            _ => Lit::of_node(self.gates.insert_full(Gate::And(a, b)).0),
        }
    }

    pub fn or(&mut self, a: Lit, b: Lit) -> Lit {
        !self.and(!a, !b)
    }

    pub fn all(&mut self, lits: Vec<Lit>) -> Lit {
        lits.into_iter().tree_reduce(|a, b| self.and(a, b)).unwrap_or(Lit::TRUE)
    }

    pub fn any(&mut self, lits: Vec<Lit>) -> Lit {
        lits.into_iter().tree_reduce(|a, b| self.or(a, b)).unwrap_or(Lit::FALSE)
    }

    pub fn ite(&mut self, condition: Lit, a: Lit, b: Lit) -> Lit {
        match (a, b) {
            _ if a == b => a,
            (Lit::TRUE, _) => self.or(condition, b),
            (_, Lit::TRUE) => self.or(!condition, a),
            _ => {
                let (then, otherwise) = (self.and(condition, a), self.and(!condition, b));
                self.or(then, otherwise)
            }
        }
    }

    pub fn xor(&mut self, a: Lit, b: Lit) -> Lit {
        self.ite(a, !b, b)
    }

    /// `[condition, a, b]` if the node is the negation of `ite(condition, a, b)`.
    pub fn as_negated_ite(&self, node: usize) -> Option<[Lit; 3]> {
        let negated_and = |lit: Lit| match self.gate(lit.node()) {
            Gate::And(a, b) if lit.is_negated() => Some([(a, b), (b, a)]),
            _ => None,
        };
        let Gate::And(left, right) = self.gate(node) else { return None };
        let mut pairs = negated_and(left)?.into_iter().cartesian_product(negated_and(right)?);
        pairs
            .find(|(then, otherwise)| then.0 == !otherwise.0)
            .map(|(then, otherwise)| [then.0, then.1, otherwise.1])
    }

    /// Extends `values`, which holds the first nodes, to all nodes.
    pub fn evaluate(&self, values: &mut Vec<bool>, mut free: impl FnMut(usize) -> bool) {
        for node in values.len()..self.node_count() {
            let value = |lit: Lit| values[lit.node()] != lit.is_negated();
            let value = match self.gate(node) {
                Gate::False => false,
                Gate::Free(_) => free(node),
                Gate::And(a, b) => value(a) && value(b),
            };
            values.push(value);
        }
    }
}
