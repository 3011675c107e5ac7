//! The choice of engine and its options, and the strategies that they select.
//!
//! Invariant: every option is honoured by the engine, or [`Settings::refusal`] says why it cannot be.

use clap::ValueEnum;
use itertools::Itertools;

use super::strategies::{STRATEGIES, Strategy, Usage};
use super::{Engine, Fit, Setting};
use crate::data::DataType;
use crate::encode::Encoding;
use crate::program::{Process, Program};
use crate::solver::{Backend, Solver, Values};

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

    /// The options that a strategy has to honour, with their flags. Under `auto`, `--solver` says
    /// which solver to use where one is needed, and so rules out no strategy.
    fn demands(&self) -> impl Iterator<Item = (Setting, &'static str)> {
        let options = [
            (self.solver.is_some() && self.engine != Engine::Auto, Setting::Solver, "--solver"),
            (self.encoding.is_some(), Setting::Encoding, "--encoding"),
            (self.values.is_some(), Setting::Values, "--values"),
            (self.depth.is_some(), Setting::Depth, "--depth"),
            (self.wants_certificate, Setting::Certificate, "--certificate"),
        ];
        options.into_iter().filter(|option| option.0).map(|(_, setting, flag)| (setting, flag))
    }

    fn conflict_with(&self, strategy: &Strategy) -> Option<String> {
        let honoured = strategy.procedure.honours();
        let Some((setting, flag)) = self.demands().find(|demand| !honoured.contains(&demand.0))
        else {
            return strategy.procedure.conflict(self);
        };
        let able =
            Engine::value_variants().iter().filter(|engine| engine.honours(setting)).join(", ");
        let engine = strategy.engine;
        Some(format!(
            "`--engine {engine}` has no use for `{flag}`; leave it out, or choose one of {able}"
        ))
    }

    /// The needed strategies of the engine that honour the options, and that `objection` has nothing
    /// against. If there is none, the reason of the last one among those that got furthest.
    fn accepted(
        &self,
        is_needed: impl Fn(&Strategy) -> bool,
        objection: impl Fn(&Strategy) -> Option<String>,
    ) -> Result<Vec<&'static Strategy>, String> {
        let offered = STRATEGIES.iter().filter(|strategy| match self.engine {
            Engine::Auto => strategy.usage != Usage::OnRequest,
            engine => strategy.engine == engine && strategy.usage != Usage::AutoForLoops,
        });
        let (fitting, mut reasons): (Vec<_>, Vec<_>) = offered
            .filter(|strategy| is_needed(strategy))
            .map(|strategy| self.conflict_with(strategy).map_or(Ok(strategy), Err))
            .partition_result();
        let accepted = fitting
            .into_iter()
            .filter(|strategy| objection(strategy).map(|reason| reasons.push(reason)).is_none());
        Some(accepted.collect_vec())
            .filter(|accepted| !accepted.is_empty())
            .ok_or_else(|| reasons.pop().expect("an engine has a row"))
    }

    /// Why these settings make no sense together, whatever the program.
    pub fn conflict(&self) -> Option<String> {
        let theory = self.values.filter(|values| values.theory().is_some());
        let solver_conflict = || match (theory, self.solver) {
            (Some(values), Some(solver)) if solver != Solver::Z3 => Some(format!(
                "`--values {values}` needs an SMT solver, and {solver} is none; use `--solver z3`"
            )),
            _ => theory.map(|_| Solver::Z3).or(self.solver)?.absence().map(String::from),
        };
        self.accepted(|_| true, |_| None).err().or_else(solver_conflict)
    }

    /// Why these settings cannot be used on `program`.
    pub fn refusal(&self, program: &Program) -> Option<String> {
        self.conflict().or_else(|| self.able_strategies(program).err())
    }

    fn able_strategies(&self, program: &Program) -> Result<Vec<&'static Strategy>, String> {
        let is_needed =
            |strategy: &Strategy| strategy.procedure.fit(program, self) != Fit::Needless;
        self.accepted(is_needed, |strategy| {
            let refused = |what| match self.engine {
                Engine::Auto => format!("these options need a symbolic engine, which {what}"),
                engine => format!("`--engine {engine}` {what}"),
            };
            let procedure = strategy.procedure;
            let hangs = (program.has_rest_targets() && !procedure.decides_hangs())
                .then(|| "cannot decide hang properties (`--check-hangs`, `at rest`)".into());
            hangs.or_else(|| procedure.refusal(program)).map(refused)
        })
    }

    /// The strategies to race on `program`. The first is the one that fits best.
    pub(super) fn strategies(
        &self,
        program: &Program,
    ) -> Result<Vec<(&'static Strategy, Fit)>, String> {
        let able = self.able_strategies(program)?;
        let is_loop_free =
            |process: &Process| process.longest_path(0..process.edges.len()).is_some();
        let is_one_query = self.engine == Engine::Auto
            && able.iter().any(|strategy| strategy.engine == Engine::Bmc)
            && program.processes.iter().all(is_loop_free);
        let wanted =
            able.into_iter().filter(|strategy| !is_one_query || strategy.usage == Usage::Always);
        let fitted = wanted.map(|strategy| (strategy, strategy.procedure.fit(program, self)));
        Ok(fitted.sorted_by_key(|&(_, fit)| fit).collect())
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
