//! The choice of engine and its options.
//!
//! Invariant: every option is honoured by the engine, or [`Settings::refusal`] says why it cannot be.

use crate::data::DataType;
use crate::encode::Encoding;
use crate::program::Program;
use crate::solver::{Backend, Solver, Values, display_as_option_value};

/// A way to decide a model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Engine {
    /// Races explicit search against the symbolic engines
    #[default]
    Auto,
    /// Explicit search, with an exact procedure for each data type
    Explicit,
    /// Bounded model checking, complete at the threshold
    Bmc,
    /// k-induction
    Kind,
    /// IC3, also known as property-directed reachability
    Ic3,
    /// Symbolic summaries, for stacks, counters and recursion
    Summary,
}

display_as_option_value!(Engine);

/// `None` leaves a choice to the engine.
#[derive(Clone, Copy, Debug, Default)]
pub struct Settings {
    pub engine: Engine,
    pub solver: Option<Solver>,
    pub encoding: Option<Encoding>,
    pub values: Option<Values>,
    pub depth: Option<u64>,
    pub wants_certificate: bool,
}

impl Settings {
    pub fn of(engine: Engine) -> Settings {
        Settings { engine, ..Settings::default() }
    }

    /// Whether an option is given that only a symbolic engine can honour.
    pub fn is_symbolic_only(&self) -> bool {
        self.encoding.is_some()
            || self.values.is_some()
            || self.depth.is_some()
            || self.wants_certificate
    }

    /// Why these settings make no sense together, whatever the program.
    pub fn conflict(&self) -> Option<String> {
        use Engine::{Bmc, Explicit, Ic3, Summary};
        let engine = self.engine;
        let theory = self.values.filter(|values| values.theory().is_some());
        let lacks = |option: &str, instead: &str| {
            Some(format!("`--engine {engine}` has no use for `{option}`; {instead}"))
        };
        let use_symbolic = "leave it out, or choose bmc, kind or ic3";
        match engine {
            Explicit if self.solver.is_some() => lacks("--solver", use_symbolic),
            Explicit if self.encoding.is_some() => lacks("--encoding", use_symbolic),
            Explicit if self.values.is_some() => lacks("--values", use_symbolic),
            Explicit | Summary if self.depth.is_some() => lacks("--depth", use_symbolic),
            Explicit | Summary | Bmc if self.wants_certificate => {
                lacks("--certificate", "kind and ic3 write one")
            }
            Summary if self.encoding.is_some_and(|encoding| encoding != Encoding::Epoch) => {
                Some("`--engine summary` works on the epoch encoding only".into())
            }
            Ic3 if theory.is_some() => Some(
                "`--engine ic3` works on bits; choose `--values` binary, one-hot or order".into(),
            ),
            _ => match (theory, self.solver) {
                (Some(values), Some(solver)) if solver != Solver::Z3 => Some(format!(
                    "`--values {values}` needs an SMT solver, and {solver} is none; use `--solver z3`"
                )),
                _ => theory.map(|_| Solver::Z3).or(self.solver)?.absence().map(String::from),
            },
        }
    }

    /// Why these settings cannot be used on `program`.
    pub fn refusal(&self, program: &Program) -> Option<String> {
        let is_symbolic = match self.engine {
            Engine::Auto => self.is_symbolic_only(),
            engine => engine != Engine::Explicit,
        };
        let unsupported = program.processes.iter().find_map(|process| match process.data.as_ref()? {
            DataType::Custom(_) if is_symbolic => {
                Some(format!("only the explicit engine can check the user-defined data type of `{}`", process.name))
            }
            data if self.engine == Engine::Summary && !data.is_pushdown() => Some(format!(
                "`--engine summary` covers stacks, counters and recursion, and `{}` uses another data type; use explicit or bmc",
                process.name
            )),
            _ => None,
        });
        self.conflict().or(unsupported)
    }

    pub fn backend(&self, program: &Program) -> Backend {
        let needs_z3 = self.values.is_some_and(|values| values.theory().is_some());
        let fastest = Solver::built_in().next().expect("varisat is always there");
        let solver = self.solver.unwrap_or(if needs_z3 { Solver::Z3 } else { fastest });
        let has_net =
            program.processes.iter().any(|process| matches!(process.data, Some(DataType::Net(_))));
        let values = self.values.unwrap_or(match solver {
            Solver::Z3 if self.engine == Engine::Ic3 => Values::Binary,
            Solver::Z3 if has_net => Values::Integers,
            Solver::Z3 => Values::BitVectors,
            _ => Values::Binary,
        });
        Backend { solver, values }
    }
}
