//! k-induction with simple-path constraints (Sheeran, Singh and Stålmarck, 2000), strengthened by
//! the system's static invariants.
//!
//! Invariant: the step case for k is asked only after the base case has cleared k steps.

use super::bmc::{BoundedSearch, next_depth};
use super::certificate::{Certificate, system_to_prove};
use super::invariants::inductive_invariants;
use super::simple_path::SimplePaths;
use super::symbolic::{Finding, Task};
use super::{Proof, Statistics};
use crate::budget::Stop;
use crate::formula::{Start, Unrolling};

pub fn check(task: &Task, statistics: &mut Statistics) -> Result<Finding, Stop> {
    let system = &*system_to_prove(task)?;
    let invariants = inductive_invariants(task, system)?;
    let invariant = system.terms.all(invariants.iter().copied());
    let is_relevant = system.cone_of_influence();
    let mut paths =
        SimplePaths::new(system, (0..system.states.len()).filter(|&state| is_relevant[state]));
    let mut base = BoundedSearch::new(task);
    let mut session = task.backend.session(&system.terms, task.budget);
    let mut unrolling = Unrolling::new(system, Start::Anywhere, task.budget);
    session.assert(unrolling.at(0, invariant)?)?;
    let (mut k, mut assumed) = (0, 0);
    loop {
        if let Some(execution) = base.extend_to(k as u64, statistics)? {
            return Ok(Finding::Reaches(execution));
        }
        for step in assumed..k {
            session.assert(!unrolling.at(step, system.bad)?)?;
            session.assert(unrolling.at(step + 1, invariant)?)?;
        }
        assumed = k;
        let bad = unrolling.at(k, system.bad)?;
        if !paths.exists(&mut *session, &mut unrolling, k, &[bad])? {
            let certificate = task.settings.wants_certificate.then(|| {
                let certificate =
                    Certificate::new(task, statistics, "k-induction", system, &invariants)?;
                Ok(certificate.by_induction(k, &paths.distinct))
            });
            let argument = format!("proved by induction over {k} steps");
            return Ok(Finding::Holds(Proof { argument, certificate: certificate.transpose()? }));
        }
        // The threshold rests on the pivot bound, which no certificate could show.
        if !task.settings.wants_certificate
            && task.encoded.threshold.is_some_and(|threshold| threshold <= k as u64)
        {
            let argument = format!("the base case of {k} steps reaches the completeness threshold");
            return Ok(Finding::Holds(Proof { argument, certificate: None }));
        }
        k = next_depth(task, k as u64)? as usize;
    }
}
