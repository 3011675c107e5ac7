//! k-induction with simple-path constraints (Sheeran, Singh and Stålmarck, 2000), strengthened by
//! the system's static invariants.
//!
//! Invariant: the step case for k is asked only after the base case has cleared k steps.

use super::bmc::{BoundedSearch, next_depth};
use super::certificate::Certificate;

use super::simple_path::SimplePaths;
use super::{Checker, Query};
use crate::budget::Stop;
use crate::engine::{Answer, Proof, Statistics};
use crate::formula::{Execution, Start, Unrolling};

pub const INDUCTION: Checker = Checker { check, writes_certificates: true, needs_bits: false };

fn check(query: &Query, statistics: &mut Statistics) -> Result<Answer<Execution>, Stop> {
    let (system, invariants) = query.for_induction()?;
    let invariant = system.terms.all(invariants.iter().copied());
    let is_relevant = system.cone_of_influence();
    let mut paths =
        SimplePaths::new(system, (0..system.states.len()).filter(|&state| is_relevant[state]));
    let mut base = BoundedSearch::new(query);
    let mut session = query.backend.session(&system.terms, query.budget);
    let mut unrolling = Unrolling::new(system, Start::Anywhere, query.budget);
    session.assert(unrolling.at(0, invariant)?)?;
    let (mut k, mut assumed) = (0, 0);
    loop {
        if let Some(execution) = base.extend_to(k as u64, statistics)? {
            return Ok(Answer::Unsafe(execution));
        }
        for step in assumed..k {
            session.assert(!unrolling.at(step, system.bad)?)?;
            session.assert(unrolling.at(step + 1, invariant)?)?;
        }
        assumed = k;
        let bad = unrolling.at(k, system.bad)?;
        if !paths.exists(&mut *session, &mut unrolling, k, &[bad])? {
            let certificate = query.settings.wants_certificate.then(|| {
                let certificate =
                    Certificate::new(query, statistics, "k-induction", system, invariants)?;
                Ok(certificate.by_induction(k, &paths.distinct))
            });
            let argument = format!("proved by induction over {k} steps");
            return Ok(Answer::Safe(Proof { argument, certificate: certificate.transpose()? }));
        }
        // The threshold rests on the pivot bound, which no certificate could show.
        if !query.settings.wants_certificate
            && query.encoded.threshold.is_some_and(|threshold| threshold <= k as u64)
        {
            let argument = format!("the base case of {k} steps reaches the completeness threshold");
            return Ok(Answer::Safe(Proof { argument, certificate: None }));
        }
        k = next_depth(query, k as u64)? as usize;
    }
}
