//! varisat as a [`SatSolver`].
//!
//! Invariant: the solver stops with its budget. It has no interrupt, but it gives up when its proof
//! cannot be written, so it is told to write one to a sink that fails once the budget is spent.

use std::io;

use rustc_hash::FxHashSet;
use varisat::{ExtendFormula, Lit, ProofFormat};

use super::{ClauseSink, SatLit, SatSolver};
use crate::budget::{Budget, Stop};

pub struct Varisat {
    solver: varisat::Solver<'static>,
    /// The true variables of the last model.
    model: Vec<bool>,
    core: FxHashSet<SatLit>,
    budget: Budget,
}

struct Tripwire(Budget);

impl io::Write for Tripwire {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.check().map(|()| bytes.len()).map_err(|stop| io::Error::other(stop.to_string()))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn convert(lits: &[SatLit]) -> Vec<Lit> {
    lits.iter().map(|&lit| Lit::from_dimacs(lit as isize)).collect()
}

impl Varisat {
    pub fn new(budget: &Budget) -> Varisat {
        let mut solver = varisat::Solver::new();
        // Its own format, because DRAT output panics on incremental use.
        solver.write_proof(Tripwire(budget.clone()), ProofFormat::Varisat);
        Varisat { solver, model: vec![], core: FxHashSet::default(), budget: budget.clone() }
    }

    fn search(&mut self, assumptions: &[SatLit]) -> Result<bool, Stop> {
        // A solver that has been stopped panics if it is called again.
        self.budget.check()?;
        self.solver.assume(&convert(assumptions));
        let answer = self.solver.solve();
        answer.map_err(|error| self.budget.check().err().unwrap_or(Stop::GaveUp(error.to_string())))
    }
}

impl ClauseSink for Varisat {
    fn add_clause(&mut self, clause: &[SatLit]) {
        self.solver.add_clause(&convert(clause));
    }
}

impl SatSolver for Varisat {
    fn solve(&mut self, assumptions: &[SatLit]) -> Result<bool, Stop> {
        let satisfiable = self.search(assumptions)?;
        self.model.clear();
        for lit in self.solver.model().unwrap_or_default() {
            self.model.resize(self.model.len().max(lit.index() + 1), false);
            self.model[lit.index()] = lit.is_positive();
        }
        let core = self.solver.failed_core().unwrap_or_default();
        self.core = core.iter().map(|lit| lit.to_dimacs() as SatLit).collect();
        // Once varisat has reused the variable of a unit clause, its cores can be too small.
        let claimed: Vec<_> =
            assumptions.iter().copied().filter(|lit| self.core.contains(lit)).collect();
        if !satisfiable && claimed.len() < assumptions.len() && self.search(&claimed)? {
            self.core.extend(assumptions);
        }
        Ok(satisfiable)
    }

    fn is_true(&self, lit: SatLit) -> bool {
        (self.model.get(lit.unsigned_abs() as usize - 1) == Some(&true)) == (lit > 0)
    }

    fn is_in_core(&self, assumption: SatLit) -> bool {
        self.core.contains(&assumption)
    }
}
