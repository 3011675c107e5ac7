//! Predecessor lifting by justification: from a model, the few latches and inputs that force its
//! goals, found by walking the clauses and with no call to a solver.
//!
//! Invariant: in every state of the cube returned, the inputs returned make the goals true.

use super::oracle::Oracle;
use super::problem::Problem;
use crate::formula::Lit;

/// Costs count latches once per path to them, which can be exponential.
const HIGHEST_COST: f32 = 1e30;
/// The cost of a literal that is false in the model, and so cannot be justified.
const FALSE: f32 = f32::INFINITY;

/// A cube of states, and inputs under which all of them meet the goals. Both are sorted.
pub struct Lifted {
    pub cube: Vec<Lit>,
    pub inputs: Vec<Lit>,
}

pub struct Lifter<'a> {
    problem: &'a Problem<'a>,
    /// Per literal, about how many latches it takes to force it.
    cost: Vec<f32>,
    is_needed: Vec<bool>,
}

impl<'a> Lifter<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Lifter<'a> {
        let literals = 2 * problem.definitions.node_count();
        Lifter { problem, cost: vec![FALSE; literals], is_needed: vec![false; literals] }
    }

    /// `oracle` has just found a model of `goals`.
    pub fn lift(&mut self, oracle: &Oracle, goals: impl Iterator<Item = Lit>) -> Lifted {
        self.weigh(oracle);
        let Lifter { problem, cost, is_needed } = self;
        goals.for_each(|goal| is_needed[goal.code()] = true);
        let mut lifted = Lifted { cube: vec![], inputs: vec![] };
        // From the goals down: each clause that defines a needed literal needs one true literal.
        // One that is needed anyway is free, and otherwise the cheapest is taken.
        for &node in oracle.loaded().iter().rev() {
            let lit = node.negated_if(cost[node.code()] == FALSE);
            if !std::mem::take(&mut is_needed[lit.code()]) {
                continue;
            }
            match problem.definitions.of(lit) {
                Some(clauses) => {
                    for clause in clauses {
                        if !clause.iter().any(|lit| is_needed[lit.code()]) {
                            let cheapest =
                                clause.iter().min_by_key(|lit| cost[lit.code()].to_bits());
                            is_needed[cheapest.expect("a true clause").code()] = true;
                        }
                    }
                }
                None if problem.circuit.latch(lit.node()).is_some() => lifted.cube.push(lit),
                None => lifted.inputs.push(lit),
            }
        }
        lifted.cube.sort_unstable();
        lifted.inputs.sort_unstable();
        lifted
    }

    /// Computes the costs, operands first. Costs are never negative, so their bits order like they do.
    fn weigh(&mut self, oracle: &Oracle) {
        let Lifter { problem, cost, .. } = self;
        for &node in oracle.loaded() {
            let lit = node.negated_if(!oracle.is_true(node));
            let own = match problem.definitions.of(lit) {
                Some(clauses) => {
                    let cheapest = clauses.iter().map(|clause| {
                        clause
                            .iter()
                            .map(|lit| cost[lit.code()].to_bits())
                            .fold(FALSE.to_bits(), u32::min)
                    });
                    cheapest.fold(0.0, |sum, bits| sum + f32::from_bits(bits)).min(HIGHEST_COST)
                }
                None => f32::from(problem.circuit.latch(lit.node()).is_some()),
            };
            (cost[lit.code()], cost[(!lit).code()]) = (own, FALSE);
        }
    }
}
