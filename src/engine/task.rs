//! What a procedure is given: the program, and the analyses of it that all procedures of one check
//! share. Each analysis is made once, when it is first asked for.

use super::symbolic::Formulas;
use super::{Answer, Settings};
use crate::budget::{Budget, Once, Stop};
use crate::pivot::{self, Messages, Relaxation};
use crate::program::Program;

pub struct Task<'a, 'lane> {
    pub program: &'a Program,
    /// With the engine of the strategy in place of `auto`.
    pub settings: Settings,
    pub budget: Budget,
    pub analyses: &'a Analyses<'a>,
    pub formulas: &'lane Formulas,
}

#[derive(Default)]
pub struct Analyses<'a> {
    relaxation: Once<Relaxation>,
    messages: Once<Messages<'a>>,
}

impl<'a> Task<'a, '_> {
    fn relaxation(&self) -> Result<&'a Relaxation, Stop> {
        self.analyses.relaxation.get_or_build(&self.budget, || Ok(Relaxation::new(self.program)))
    }

    /// Calls `work` with the same task for another program, which shares no analysis with this one.
    pub fn on_program<T>(
        &self,
        program: &Program,
        budget: Budget,
        work: impl FnOnce(&Task) -> T,
    ) -> T {
        let (analyses, formulas) = (&Analyses::default(), &Formulas::default());
        work(&Task { program, settings: self.settings, budget, analyses, formulas })
    }

    /// The messages of the relaxed program, and through them that program.
    pub fn messages(&self) -> Result<&'a Messages<'a>, Stop> {
        let build = || Messages::new(&self.relaxation()?.program, &self.budget);
        self.analyses.messages.get_or_build(&self.budget, build)
    }

    /// Lets `decide` work on the pivot abstraction, and carries its answer back to the program.
    /// `safe` always carries over. `unsafe` does if the program can follow the run.
    pub fn through_pivot(
        &self,
        decide: impl FnOnce(&'a Messages<'a>) -> Result<Answer, Stop>,
    ) -> Result<Answer, Stop> {
        let is_exact = pivot::is_exact(self.program);
        let spurious = || {
            Stop::GaveUp("the pivot abstraction has a violation, but it ignores thread counts and atomicity, which may rule it out".into())
        };
        match decide(self.messages()?)? {
            Answer::Safe(mut proof) if !is_exact => {
                proof.argument += ", even with any number of threads and no atomicity";
                Ok(Answer::Safe(proof))
            }
            Answer::Unsafe(run) if is_exact => {
                Ok(Answer::Unsafe(run.with_idle_threads(self.program)))
            }
            Answer::Unsafe(run) => {
                let real = self.relaxation()?.realize(self.program, run, &self.budget)?;
                real.map(Answer::Unsafe).ok_or_else(spurious)
            }
            Answer::UnsafeInOutline(_) if !is_exact => Err(spurious()),
            answer => Ok(answer),
        }
    }
}
