//! A SAT solver that answers questions about one frame.
//!
//! Invariant: a gate has clauses only once a question has needed it, and its operands came first.

use smallvec::SmallVec;

use super::problem::Problem;
use crate::budget::Stop;
use crate::formula::Lit;
use crate::solver::{SatLit, SatSolver};

/// A solver is used for at least this many questions with a clause of their own.
const LEAST_SWITCHES: usize = 300;

pub struct Oracle<'a> {
    problem: &'a Problem<'a>,
    sat: Box<dyn SatSolver>,
    /// 0 where a node has none yet.
    variable_of: Vec<SatLit>,
    variables: SatLit,
    /// The nodes that have a variable, operands first.
    loaded: Vec<Lit>,
    /// What turned on the clause that only the last question had.
    switch: Option<SatLit>,
}

impl<'a> Oracle<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Oracle<'a> {
        let mut oracle = Oracle {
            problem,
            sat: problem.solver.sat_for_many_queries(problem.budget),
            variable_of: vec![0; problem.definitions.node_count()],
            variables: 0,
            loaded: vec![],
            switch: None,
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

    /// Whether spent switches and the gates of old questions cost more than starting afresh.
    pub fn is_worn(&self) -> bool {
        self.variables as usize - self.loaded.len() > LEAST_SWITCHES.max(self.loaded.len() / 2)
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
        if let Some(spent) = self.switch.take() {
            self.sat.add_clause(&[-spent]);
        }
        let mut assumptions: Vec<_> = goals.map(|goal| self.load(goal)).collect();
        if let Some(cube) = excluded {
            let mut clause: Vec<_> = cube.iter().map(|&lit| self.load(!lit)).collect();
            self.variables += 1;
            clause.push(-self.variables);
            self.sat.add_clause(&clause);
            assumptions.insert(0, self.variables);
            self.switch = Some(self.variables);
        }
        self.sat.solve(&assumptions)
    }

    /// After "yes". A node that no clause mentions is false.
    pub fn is_true(&self, lit: Lit) -> bool {
        match self.get(lit) {
            0 => lit.is_negated(),
            known => self.sat.is_true(known),
        }
    }

    /// After "no".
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
