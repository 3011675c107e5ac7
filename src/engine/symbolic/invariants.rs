//! Proves a system's cheap invariants, dropping those that are not inductive (Houdini).

use itertools::Itertools;

use super::Query;
use crate::budget::Stop;
use crate::formula::{Start, System, Term, Unrolling};

pub fn inductive_invariants(query: &Query, system: &System) -> Result<Vec<Term>, Stop> {
    let t = &system.terms;
    let mut session = query.backend.session(t, query.budget);
    let mut candidates = system.invariants.clone();
    for (start, step) in [(Start::Initial, 0), (Start::Anywhere, 1)] {
        let mut unrolling = Unrolling::new(system, start, query.budget);
        loop {
            let mut at = |step| {
                candidates
                    .iter()
                    .map(|&candidate| unrolling.at(step, candidate))
                    .try_collect::<_, Vec<_>, _>()
            };
            let (before, after) = (if step == 0 { vec![] } else { at(0)? }, at(step)?);
            if !session.check(&[t.all(before), !t.all(after.iter().copied())])? {
                break;
            }
            let holds: Vec<_> =
                after.iter().map(|&candidate| session.value(candidate)).try_collect()?;
            candidates = candidates
                .into_iter()
                .zip(holds)
                .filter(|pair| pair.1 != 0)
                .map(|pair| pair.0)
                .collect();
        }
    }
    log::debug!(
        "{} of {} static invariants are inductive",
        candidates.len(),
        system.invariants.len()
    );
    Ok(candidates)
}
