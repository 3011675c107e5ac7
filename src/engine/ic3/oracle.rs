//! A SAT solver that answers questions about one frame.
//!
//! The clauses of a gate are loaded when a question first needs it, so the solver only ever sees the
//! cones of influence of its questions.

use smallvec::SmallVec;

use super::problem::Problem;
use crate::budget::Stop;
use crate::formula::Lit;
use crate::solver::{SatLit, SatSolver};

/// A solver is not restarted before it has used up this many activation literals.
const LEAST_ACTIVATIONS: usize = 300;

pub struct Oracle<'a> {
    problem: &'a Problem<'a>,
    sat: Box<dyn SatSolver>,
    /// Per node of the circuit, its variable in the solver, or 0 if it is not loaded.
    variable_of: Vec<SatLit>,
    variables: SatLit,
    /// The nodes that have a variable, operands first.
    loaded: Vec<Lit>,
    /// The activation literal of the last question's temporary clause.
    activation: Option<SatLit>,
}

impl<'a> Oracle<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Oracle<'a> {
        let mut oracle = Oracle {
            problem,
            sat: problem.solver.sat_for_many_queries(problem.budget),
            variable_of: vec![0; problem.definitions.node_count()],
            variables: 0,
            loaded: vec![],
            activation: None,
        };
        for &constraint in &problem.constraints {
            match problem.definitions.of(constraint) {
                Some(clauses) => {
                    clauses.iter().for_each(|clause| oracle.add(clause.iter().copied()))
                }
                None => oracle.add([constraint]),
            }
        }
        oracle
    }

    pub fn loaded(&self) -> &[Lit] {
        &self.loaded
    }

    /// Whether used activation literals and the gates of old questions cost more than a new solver.
    pub fn should_restart(&self) -> bool {
        self.variables as usize - self.loaded.len() > LEAST_ACTIVATIONS.max(self.loaded.len() / 2)
    }

    pub fn add(&mut self, clause: impl IntoIterator<Item = Lit>) {
        let clause: SmallVec<[SatLit; 16]> = clause.into_iter().map(|lit| self.load(lit)).collect();
        self.sat.add_clause(&clause);
    }

    /// Whether some state of the frame, outside the cube `excluded` if there is one, meets `goals`.
    pub fn admits(
        &mut self,
        goals: impl Iterator<Item = Lit>,
        excluded: Option<&[Lit]>,
    ) -> Result<bool, Stop> {
        self.problem.budget.check()?;
        if let Some(spent) = self.activation.take() {
            self.sat.add_clause(&[-spent]);
        }
        let mut assumptions: Vec<_> = goals.map(|goal| self.load(goal)).collect();
        if let Some(cube) = excluded {
            let mut clause: Vec<_> = cube.iter().map(|&lit| self.load(!lit)).collect();
            self.variables += 1;
            clause.push(-self.variables);
            self.sat.add_clause(&clause);
            assumptions.insert(0, self.variables);
            self.activation = Some(self.variables);
        }
        self.sat.solve(&assumptions)
    }

    /// In the model, after [`Oracle::admits`] said yes. A node that no clause mentions is false.
    pub fn is_true(&self, lit: Lit) -> bool {
        match self.get(lit) {
            0 => lit.is_negated(),
            known => self.sat.is_true(known),
        }
    }

    /// In the unsatisfiable core, after [`Oracle::admits`] said no.
    pub fn is_in_core(&self, goal: Lit) -> bool {
        self.sat.is_in_core(self.get(goal))
    }

    fn get(&self, lit: Lit) -> SatLit {
        let variable = self.variable_of[lit.node()];
        if lit.is_negated() { -variable } else { variable }
    }

    fn load(&mut self, root: Lit) -> SatLit {
        if self.get(root) == 0 {
            self.load_cone(root);
        }
        self.get(root)
    }

    fn load_cone(&mut self, root: Lit) {
        let (mut pending, mut buffer) = (vec![root], vec![]);
        while let Some(&lit) = pending.last() {
            if self.get(lit) != 0 {
                pending.pop();
                continue;
            }
            let sides = [lit, !lit]
                .map(|side| (side, self.problem.definitions.of(side).unwrap_or_default()));
            let waiting = pending.len();
            let operands = sides.iter().flat_map(|side| side.1).flatten();
            pending.extend(operands.filter(|&&operand| self.get(operand) == 0));
            if pending.len() > waiting {
                continue;
            }
            self.variables += 1;
            self.variable_of[lit.node()] = self.variables;
            self.loaded.push(Lit::of_node(lit.node()));
            for (side, clauses) in sides {
                for clause in clauses {
                    buffer.clear();
                    buffer.extend([!side].iter().chain(clause).map(|&lit| self.get(lit)));
                    self.sat.add_clause(&buffer);
                }
            }
        }
    }
}
