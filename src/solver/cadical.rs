//! CaDiCaL as a [`SatSolver`]. Its termination callback checks the budget, so that is where a query is
//! paused or stopped.

use super::{ClauseSink, SatLit, SatSolver};
use crate::budget::{Budget, Stop};

pub struct Cadical {
    solver: cadical::Solver<Budget>,
    budget: Budget,
}

impl cadical::Callbacks for Budget {
    fn terminate(&mut self) -> bool {
        self.check().is_err()
    }
}

impl Cadical {
    pub fn new(configuration: &str, budget: &Budget) -> Cadical {
        let mut solver = cadical::Solver::with_config(configuration).expect("one of CaDiCaL's own");
        solver.set_callbacks(Some(budget.clone()));
        Cadical { solver, budget: budget.clone() }
    }
}

impl ClauseSink for Cadical {
    fn add_clause(&mut self, clause: &[SatLit]) {
        self.solver.add_clause(clause.iter().copied());
    }
}

impl SatSolver for Cadical {
    fn solve(&mut self, assumptions: &[SatLit]) -> Result<bool, Stop> {
        let answer = self.solver.solve_with(assumptions.iter().copied());
        answer.ok_or_else(|| self.budget.check().err().unwrap_or(Stop::Interrupted))
    }

    fn is_true(&self, lit: SatLit) -> bool {
        (self.solver.value(lit.abs()) == Some(true)) == (lit > 0)
    }

    fn is_in_core(&self, assumption: SatLit) -> bool {
        self.solver.failed(assumption)
    }
}
