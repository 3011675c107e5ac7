//! Asks for paths that repeat no state, adding each constraint only once a model breaks it
//! (Eén and Sörensson, 2003).
//!
//! Invariant: the constraints hold only under a switch of their own, so the session stays usable
//! for other questions.

use itertools::Itertools;
use rustc_hash::FxHashMap;

use crate::budget::Stop;
use crate::formula::{System, Term, Terms, Unrolling};
use crate::program::Value;
use crate::solver::Session;

pub struct SimplePaths {
    terms: Terms,
    /// The variables by which states are told apart.
    pub variables: Vec<Term>,
    /// The pairs of steps that have been required to differ.
    pub distinct: Vec<(usize, usize)>,
    switch: Term,
}

impl SimplePaths {
    pub fn new(system: &System, states: impl Iterator<Item = usize>) -> SimplePaths {
        let changing =
            states.map(|state| system.states[state]).filter(|state| state.next != state.current);
        let (terms, variables) =
            (system.terms.clone(), changing.map(|state| state.current).collect());
        SimplePaths {
            switch: terms.variable("simple".into(), None),
            terms,
            variables,
            distinct: vec![],
        }
    }

    /// Whether `assumptions` hold on some path of `steps` steps whose states all differ.
    pub fn exists(
        &mut self,
        session: &mut dyn Session,
        unrolling: &mut Unrolling,
        steps: usize,
        assumptions: &[Term],
    ) -> Result<bool, Stop> {
        let t = &self.terms;
        let state_at =
            |step| self.variables.iter().map(|&variable| unrolling.at(step, variable)).collect();
        let states: Vec<Vec<Term>> = (0..=steps).map(state_at).collect::<Result<_, Stop>>()?;
        let assumptions = assumptions.iter().copied().chain([self.switch]).collect_vec();
        while session.check(&assumptions)? {
            let mut last_seen: FxHashMap<Vec<Value>, usize> = FxHashMap::default();
            let known = self.distinct.len();
            for (step, state) in states.iter().enumerate() {
                let values = state.iter().map(|&term| session.value(term)).try_collect()?;
                self.distinct.extend(last_seen.insert(values, step).map(|earlier| (earlier, step)));
            }
            if self.distinct.len() == known {
                return Ok(true);
            }
            for &(earlier, later) in &self.distinct[known..] {
                let same =
                    t.all(states[earlier].iter().zip(&states[later]).map(|(&a, &b)| t.eq(a, b)));
                session.assert(t.implies(self.switch, !same))?;
            }
        }
        Ok(false)
    }
}
