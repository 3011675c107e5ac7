//! From gates to clauses, and with that from terms to any SAT solver.
//!
//! Invariant: only gates that something asked for have clauses, and each has both directions, so a
//! literal can be used in either polarity later on.

use super::{SatLit, SatSolver, Session};
use crate::budget::{Budget, Stop};
use crate::formula::{Aig, Blaster, Gate, Lit, Representation, Term, Terms};
use crate::program::Value;

pub trait ClauseSink {
    fn add_clause(&mut self, clause: &[SatLit]);
}

/// The SAT variables of the nodes of one graph.
#[derive(Default)]
pub struct Tseitin {
    /// 0 where a node has none yet.
    variable_of: Vec<SatLit>,
    pub variables: SatLit,
    pub clauses: u64,
}

impl Tseitin {
    /// The SAT literal of `lit`, if it has been encoded.
    pub fn get(&self, lit: Lit) -> Option<SatLit> {
        let variable =
            self.variable_of.get(lit.node()).copied().filter(|&variable| variable != 0)?;
        Some(if lit.is_negated() { -variable } else { variable })
    }

    pub fn encode(
        &mut self,
        aig: &Aig,
        root: Lit,
        sink: &mut (impl ClauseSink + ?Sized),
        budget: &Budget,
    ) -> Result<SatLit, Stop> {
        self.variable_of.resize(aig.node_count(), 0);
        let mut pending = vec![root.node()];
        while let Some(&node) = pending.last() {
            if self.variable_of[node] != 0 {
                pending.pop();
                continue;
            }
            let ite = aig.as_negated_ite(node);
            let operands = match (&ite, aig.gate(node)) {
                (Some(operands), _) => &operands[..],
                (None, Gate::And(a, b)) => &[a, b][..],
                _ => &[],
            };
            if let Some(operand) = operands.iter().find(|&&operand| self.get(operand).is_none()) {
                pending.push(operand.node());
                continue;
            }
            self.variables += 1;
            let out = self.variables;
            self.variable_of[node] = out;
            let lit = |index: usize| self.get(operands[index]).expect("just encoded");
            let clauses: &[&[SatLit]] = match operands.len() {
                3 => {
                    let (condition, a, b) = (lit(0), lit(1), lit(2));
                    &[
                        &[-condition, -a, -out],
                        &[-condition, a, out],
                        &[condition, -b, -out],
                        &[condition, b, out],
                    ]
                }
                2 => &[&[-out, lit(0)], &[-out, lit(1)], &[out, -lit(0), -lit(1)]],
                _ if node == 0 => &[&[-out]],
                _ => &[],
            };
            clauses.iter().for_each(|clause| sink.add_clause(clause));
            self.clauses += clauses.len() as u64;
            if out % 256 == 0 {
                budget.check()?;
            }
        }
        Ok(self.get(root).expect("just encoded"))
    }
}

pub struct Blasted {
    blaster: Blaster,
    tseitin: Tseitin,
    solver: Box<dyn SatSolver>,
    /// The value of each node in the last model, filled on demand.
    model: Vec<bool>,
    budget: Budget,
}

impl Blasted {
    pub fn new(
        terms: &Terms,
        representation: Representation,
        solver: Box<dyn SatSolver>,
        budget: &Budget,
    ) -> Blasted {
        let blaster = Blaster::new(terms, representation, budget);
        Blasted {
            blaster,
            tseitin: Tseitin::default(),
            solver,
            model: vec![],
            budget: budget.clone(),
        }
    }

    fn encode(&mut self, term: Term) -> Result<SatLit, Stop> {
        let lit = self.blaster.lit(term)?;
        self.tseitin.encode(self.blaster.aig(), lit, &mut *self.solver, &self.budget)
    }
}

impl Session for Blasted {
    fn assert(&mut self, term: Term) -> Result<(), Stop> {
        let lit = self.encode(term)?;
        self.solver.add_clause(&[lit]);
        self.tseitin.clauses += 1;
        Ok(())
    }

    fn check(&mut self, assumptions: &[Term]) -> Result<bool, Stop> {
        let assumptions: Result<Vec<_>, _> =
            assumptions.iter().map(|&term| self.encode(term)).collect();
        self.model.clear();
        self.budget.check()?;
        self.solver.solve(&assumptions?)
    }

    fn value(&mut self, term: Term) -> Result<Value, Stop> {
        self.blaster.lower(term)?;
        self.blaster.aig().evaluate(&mut self.model, |node| {
            self.tseitin.get(Lit::of_node(node)).is_some_and(|lit| self.solver.is_true(lit))
        });
        Ok(self.blaster.value(term, &self.model))
    }

    fn size(&self) -> (u64, u64) {
        (self.tseitin.variables as u64, self.tseitin.clauses)
    }
}
