//! The solvers, behind two small interfaces: [`SatSolver`] for clauses and [`Session`] for terms.
//!
//! Invariant: every solver is incremental, and stops soon after its budget does.

#[cfg(feature = "cadical")]
mod cadical;
mod cnf;
#[cfg(feature = "z3")]
mod horn;
mod integers;
mod omega;
#[cfg(test)]
mod tests;
mod varisat;
#[cfg(feature = "z3")]
mod z3;

pub use cnf::{ClauseSink, Tseitin};
#[cfg(feature = "z3")]
pub use horn::{Atom, HornClause, has_solution};

use crate::budget::{Budget, Stop};
use crate::formula::{Representation, Term, Terms, Theory};
use crate::program::Value;

/// A SAT or SMT solver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Solver {
    /// Pure Rust, always built in
    Varisat,
    /// Needs the cargo feature `cadical`, which is on by default
    Cadical,
    /// Needs the cargo feature `z3`
    Z3,
}

/// How integers are represented in a formula.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Values {
    /// Two's complement bits
    Binary,
    /// A bit for "is v", per value v
    OneHot,
    /// A bit for "is at least v", per value v
    Order,
    /// SMT bit-vectors
    #[value(name = "bv")]
    BitVectors,
    /// SMT integers
    #[value(name = "int")]
    Integers,
}

/// A literal as in DIMACS: a variable from 1, negative if negated.
pub type SatLit = i32;

pub trait SatSolver: ClauseSink {
    /// Whether the clauses can hold together with `assumptions`.
    fn solve(&mut self, assumptions: &[SatLit]) -> Result<bool, Stop>;

    /// After "yes", and before any new clause: the literal's value in the model.
    fn is_true(&self, lit: SatLit) -> bool;

    /// After "no", and before any new clause: whether the refutation uses this assumption.
    fn is_in_core(&self, assumption: SatLit) -> bool;
}

pub trait Session {
    fn assert(&mut self, term: Term) -> Result<(), Stop>;

    /// Whether the assertions can hold together with `assumptions`.
    fn check(&mut self, assumptions: &[Term]) -> Result<bool, Stop>;

    /// After "yes", and before any new assertion: the value of any term, with Booleans as 0 and 1.
    fn value(&mut self, term: Term) -> Result<Value, Stop>;

    /// Variables and clauses; for SMT, variables and operations.
    fn size(&self) -> (u64, u64);
}

/// A solver, and the form in which it gets integers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backend {
    pub solver: Solver,
    pub values: Values,
}

impl Solver {
    /// The solvers of this build, fastest first.
    pub(crate) fn built_in() -> impl Iterator<Item = Solver> + Clone {
        [Solver::Cadical, Solver::Varisat, Solver::Z3]
            .into_iter()
            .filter(|solver| solver.absence().is_none())
    }

    /// If this build lacks the solver, how to get it.
    pub(crate) fn absence(self) -> Option<&'static str> {
        match self {
            Solver::Cadical if !cfg!(feature = "cadical") => Some(
                "this build has no CaDiCaL; with a C++ compiler, rebuild it by \
                 `cargo install --path . --features cadical`",
            ),
            Solver::Z3 if !cfg!(feature = "z3") => Some(
                "this build has no Z3; install the library (on Debian, `apt-get install libz3-dev \
                 pkg-config`) and rebuild it by `cargo install --path . --features z3`",
            ),
            _ => None,
        }
    }

    /// Like [`Solver::sat`], for thousands of easy questions, where preprocessing does not pay.
    pub(crate) fn sat_for_many_queries(self, budget: &Budget) -> Box<dyn SatSolver> {
        match self {
            #[cfg(feature = "cadical")]
            Solver::Cadical => Box::new(cadical::Cadical::new("plain", budget)),
            _ => self.sat(budget),
        }
    }

    /// A session over unbounded integers, for thousands of small questions.
    pub(crate) fn integer_session(self, terms: &Terms, budget: &Budget) -> Box<dyn Session> {
        match self {
            Solver::Z3 => Backend { solver: self, values: Values::Integers }.session(terms, budget),
            _ => {
                Box::new(integers::Integers::new(terms, self.sat_for_many_queries(budget), budget))
            }
        }
    }

    pub(crate) fn sat(self, budget: &Budget) -> Box<dyn SatSolver> {
        match self {
            #[cfg(feature = "cadical")]
            Solver::Cadical => Box::new(cadical::Cadical::new("default", budget)),
            #[cfg(feature = "z3")]
            Solver::Z3 => Box::new(z3::Clauses::new(budget)),
            _ => {
                assert_eq!(self, Solver::Varisat, "absent solvers are refused with the options");
                Box::new(varisat::Varisat::new(budget))
            }
        }
    }
}

impl Values {
    /// The representation in bits, unless this is an SMT theory.
    pub(crate) fn representation(self) -> Option<Representation> {
        match self {
            Values::Binary => Some(Representation::Binary),
            Values::OneHot => Some(Representation::OneHot),
            Values::Order => Some(Representation::Order),
            Values::BitVectors | Values::Integers => None,
        }
    }

    pub(crate) fn theory(self) -> Option<Theory> {
        match self {
            Values::BitVectors => Some(Theory::BitVectors),
            Values::Integers => Some(Theory::Integers),
            Values::Binary | Values::OneHot | Values::Order => None,
        }
    }
}

impl Backend {
    pub fn session(self, terms: &Terms, budget: &Budget) -> Box<dyn Session> {
        #[cfg(feature = "z3")]
        if let Some(theory) = self.values.theory() {
            return Box::new(z3::Words::new(terms, theory, budget));
        }
        let representation = self.values.representation().expect("theories without Z3 are refused");
        Box::new(cnf::Blasted::new(terms, representation, self.solver.sat(budget), budget))
    }

    /// Every pairing that this build supports.
    #[cfg(test)]
    pub fn all() -> impl Iterator<Item = Backend> + Clone {
        let values = <Values as clap::ValueEnum>::value_variants().iter();
        itertools::iproduct!(Solver::built_in(), values)
            .filter(|(solver, values)| *solver == Solver::Z3 || values.theory().is_none())
            .map(|(solver, &values)| Backend { solver, values })
    }
}

/// Displays a choice by its name on the command line.
macro_rules! display_as_option_value {
    ($($choice:ty),*) => {$(
        impl std::fmt::Display for $choice {
            fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.pad(clap::ValueEnum::to_possible_value(self).expect("no value is hidden").get_name())
            }
        }
    )*};
}
pub(crate) use display_as_option_value;

display_as_option_value!(Solver, Values);
