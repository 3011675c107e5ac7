//! The question that IC3 answers, in bits: the circuit, its bad states, and the facts known before.
//!
//! Invariant: the constraints hold in every reachable state, so any query may assume them.

use itertools::Itertools;

use super::definitions::Definitions;
use crate::budget::{Budget, Stop};
use crate::formula::{Circuit, Gate, Lit, Representation, System, Term};
use crate::solver::{SatLit, Solver, Tseitin};

pub struct Problem<'a> {
    pub circuit: Circuit<'a>,
    pub bad: Lit,
    pub constraints: Vec<Lit>,
    /// The literals that the initial values set, of the latches that can influence `bad`.
    pub initial: Vec<Lit>,
    pub definitions: Definitions,
    pub solver: Solver,
    pub budget: &'a Budget,
}

impl<'a> Problem<'a> {
    /// The `invariants` must have been proved.
    pub fn new(
        system: &'a System,
        invariants: &[Term],
        (solver, representation): (Solver, Representation),
        budget: &'a Budget,
    ) -> Result<Problem<'a>, Stop> {
        let mut circuit = Circuit::new(system, representation, budget)?;
        let bad = circuit.lit(system.bad)?;
        let is_relevant = circuit.cone_of_influence(bad);
        let latches = circuit.latches.iter().filter(|latch| is_relevant[latch.current.node()]);
        let latches = latches.copied().collect_vec();
        let mut facts: Vec<_> = invariants.iter().map(|&term| circuit.lit(term)).try_collect()?;
        for state in latches.iter().map(|latch| latch.state).dedup() {
            facts.extend(circuit.domain(state));
        }
        let constraints = conjuncts(&circuit, facts);
        let initial = latches
            .iter()
            .filter_map(|latch| Some(latch.current.negated_if(!latch.initial.as_constant()?)));
        let roots = latches.iter().map(|latch| latch.next).chain([bad]);
        let roots = roots.chain(constraints.iter().copied()).collect_vec();
        let definitions = Definitions::new(circuit.aig(), &roots, budget)?;
        Ok(Problem {
            circuit,
            bad,
            constraints,
            initial: initial.collect(),
            definitions,
            solver,
            budget,
        })
    }

    /// Whether no initial state has this literal of a latch.
    pub fn excludes_initial(&self, lit: Lit) -> bool {
        self.circuit.latches[lit.node() - 1].initial == Lit::from(lit.is_negated())
    }

    /// Whether the cube has an initial state. Comparing literals is exact for a cube that comes from a
    /// model of the constraints, where the latches with a free initial value spell a value in range.
    pub fn meets_initial(&self, cube: &[Lit]) -> bool {
        !cube.iter().any(|&lit| self.excludes_initial(lit))
    }

    /// Checks that the states outside the `cubes` hold the initial ones, are closed under steps and
    /// are not bad. It takes a fresh solver, and the plain clauses of the gates.
    pub fn recheck(&self, cubes: &[&[Lit]]) -> Result<(), Stop> {
        let fail = |fault| Err(Stop::SelfCheckFailed(format!("the invariant of ic3 {fault}")));
        if cubes.iter().any(|cube| self.meets_initial(cube)) {
            return fail("excludes an initial state");
        }
        let (mut sat, mut tseitin) =
            (self.solver.sat_for_many_queries(self.budget), Tseitin::default());
        let mut encode = |lits: Vec<Lit>| -> Result<Vec<SatLit>, Stop> {
            let encode = |lit| tseitin.encode(self.circuit.aig(), lit, &mut *sat, self.budget);
            lits.into_iter().map(encode).collect()
        };
        let facts = self.constraints.iter().map(|&constraint| vec![constraint]);
        let lemmas = cubes.iter().map(|cube| cube.iter().map(|&lit| !lit).collect());
        let clauses: Vec<_> = facts.chain(lemmas).map(&mut encode).try_collect()?;
        let primed =
            cubes.iter().map(|cube| cube.iter().map(|&lit| self.circuit.primed(lit)).collect());
        let escapes: Vec<_> = primed.map(&mut encode).try_collect()?;
        let bad = encode(vec![self.bad])?;
        clauses.iter().for_each(|clause| sat.add_clause(clause));
        if sat.solve(&bad)? {
            return fail("admits a bad state");
        }
        for escape in escapes {
            self.budget.check()?;
            if sat.solve(&escape)? {
                return fail("is not inductive");
            }
        }
        Ok(())
    }
}

/// Splits conjunctions, whose own gates then need no clauses.
fn conjuncts(circuit: &Circuit, mut pending: Vec<Lit>) -> Vec<Lit> {
    let (mut seen, mut conjuncts) = (rustc_hash::FxHashSet::from_iter([Lit::TRUE]), vec![]);
    while let Some(lit) = pending.pop() {
        match circuit.aig().gate(lit.node()) {
            _ if !seen.insert(lit) => {}
            Gate::And(a, b) if !lit.is_negated() => pending.extend([a, b]),
            _ => conjuncts.push(lit),
        }
    }
    conjuncts
}
