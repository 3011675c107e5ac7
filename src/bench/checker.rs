//! pivotmc as a contender: the configurations that the options of `bench` multiply out to, their
//! command lines, and the reading of their JSON reports.

use std::path::Path;

use clap::ValueEnum;
use itertools::{Itertools, iproduct};
use serde::Deserialize;

use super::Measured;
use super::row::{Row, RunResult, printable};
use crate::budget::Stop;
use crate::encode::Encoding;
use crate::engine::{Engine, Settings};
use crate::error::Error;
use crate::model::{MemoryModel, ModelOptions, Threads};
use crate::solver::{Solver, Values};

/// The choices to combine. An empty list leaves that choice to pivotmc.
#[derive(clap::Args)]
#[command(next_help_heading = "Matrix (lists are separated by commas, or repeated)")]
pub struct Matrix {
    /// The engines [default: auto]
    #[arg(long, value_enum, value_delimiter = ',')]
    engine: Vec<Engine>,
    /// The solvers of the symbolic engines
    #[arg(long, value_enum, value_delimiter = ',')]
    solver: Vec<Solver>,
    /// The encodings of the symbolic engines
    #[arg(long, value_enum, value_delimiter = ',', value_name = "NAME")]
    encoding: Vec<Encoding>,
    /// The representations of integers in the symbolic engines
    #[arg(long, value_enum, value_delimiter = ',')]
    values: Vec<Values>,
    /// The most steps to unroll, or frames to build
    #[arg(long, value_name = "K")]
    depth: Option<u64>,
}

impl Matrix {
    /// Every combination that can work, once each.
    pub fn configurations(&self) -> Result<Vec<Settings>, Error> {
        // Asking for a solver that this build lacks is an error, not a combination to skip.
        let auto = Settings::default();
        let solvers = self.solver.iter().map(|&solver| Settings { solver: Some(solver), ..auto });
        let values = self.values.iter().map(|&values| Settings { values: Some(values), ..auto });
        if let Some(absence) = solvers.chain(values).find_map(|alone| alone.conflict()) {
            return Err(Error::input(absence));
        }
        let engines = if self.engine.is_empty() { &[Engine::Auto][..] } else { &self.engine };
        let all = engines.iter().flat_map(|&engine| {
            let plain = Settings::of(engine);
            let depth = self.depth;
            let depth = depth.filter(|_| Settings { depth, ..plain }.conflict().is_none());
            iproduct!(
                axis(&self.encoding, |encoding| Settings { encoding, ..plain }),
                axis(&self.solver, |solver| Settings { solver, ..plain }),
                axis(&self.values, |values| Settings { values, ..plain })
            )
            .map(move |(encoding, solver, values)| Settings {
                encoding,
                solver,
                values,
                depth,
                ..plain
            })
        });
        let (fitting, skipped): (Vec<_>, Vec<_>) =
            all.unique_by(name).partition(|settings| settings.conflict().is_none());
        for conflict in skipped.iter().filter_map(Settings::conflict).unique() {
            if fitting.is_empty() {
                return Err(Error::input(conflict));
            }
            log::warn!("some combinations are skipped: {conflict}");
        }
        Ok(fitting)
    }
}

/// The choices for one option: only `None` if none is given, or the engine takes no value of it.
fn axis<T: ValueEnum + Copy>(given: &[T], with: impl Fn(Option<T>) -> Settings) -> Vec<Option<T>> {
    let is_used = T::value_variants().iter().any(|&value| with(Some(value)).conflict().is_none());
    if is_used && !given.is_empty() {
        given.iter().copied().map(Some).collect()
    } else {
        vec![None]
    }
}

fn choices(settings: &Settings) -> impl Iterator<Item = (&'static str, String)> {
    let choices = [
        ("engine", Some(settings.engine.to_string())),
        ("encoding", settings.encoding.map(|encoding| encoding.to_string())),
        ("solver", settings.solver.map(|solver| solver.to_string())),
        ("values", settings.values.map(|values| values.to_string())),
    ];
    choices.into_iter().filter_map(|(option, value)| Some((option, value?)))
}

/// As in `bmc/parallel/cadical`.
pub fn name(settings: &Settings) -> String {
    choices(settings).map(|(_, value)| value).join("/")
}

/// As both `check` and `bench` take them.
pub fn arguments(settings: &Settings) -> Vec<String> {
    let depth = settings.depth.map(|depth| ("depth", depth.to_string()));
    choices(settings).chain(depth).map(|(option, value)| format!("--{option}={value}")).collect()
}

/// The options that change the model, in a canonical spelling so that stored runs can be matched.
pub struct ModelFlags(pub Vec<String>);

impl ModelFlags {
    pub fn new(options: &ModelOptions) -> ModelFlags {
        let threads = options.threads.map(|threads| match threads {
            Threads::Any => "--threads=any".into(),
            Threads::Exactly(count) => format!("--threads={count}"),
        });
        let model = (options.memory_model == MemoryModel::Sc).then(|| "--model=sc".into());
        let ranges = options.check_ranges.then(|| "--check-ranges".into());
        let hangs = options.check_hangs.then(|| "--check-hangs".into());
        // The sort is stable, so repeats of one name keep their order.
        let definitions =
            options.definitions.iter().sorted_by_key(|definition| definition.split('=').next());
        let definitions = definitions.map(|definition| format!("-D{definition}"));
        let flags = options
            .compiler_flags
            .iter()
            .map(|flag| format!("--cflags={}", shlex::try_quote(flag).unwrap_or_default()));
        ModelFlags(
            [threads, model, ranges, hangs]
                .into_iter()
                .flatten()
                .chain(definitions)
                .chain(flags)
                .collect(),
        )
    }
}

#[derive(Deserialize)]
struct Report {
    verdict: RunResult,
    reason: Option<String>,
    line: Option<u64>,
    engine: Option<String>,
    encoding: Option<String>,
    solver: Option<String>,
    values: Option<String>,
    depth: Option<u64>,
    states: Option<u64>,
    variables: Option<u64>,
    clauses: Option<u64>,
}

/// Completes `row` from what `pivotmc check --json` did on `file`.
pub(super) fn interpret(run: &Measured, file: &Path, row: Row) -> Row {
    let Ok(report) = serde_json::from_str::<Report>(&run.stdout) else {
        let complaint = run.stderr.lines().find(|line| !line.is_empty()).unwrap_or("no report");
        let reason = Some(printable(&format!("{complaint} ({})", run.status)));
        return Row { result: RunResult::Fault, reason, ..row };
    };
    let reason = report.reason.as_deref().unwrap_or("");
    // An error that names the file but no line says that the configuration does not apply to it.
    let refusal = reason.strip_prefix(&format!("error: {}: ", file.display()));
    let refusal = refusal.filter(|_| report.line.is_none());
    let result = match report.verdict {
        RunResult::Error if run.status.code() != Some(2) => RunResult::Fault,
        RunResult::Error if refusal.is_some() => RunResult::Refused,
        RunResult::Unknown if reason.starts_with(&Stop::Timeout.to_string()) => RunResult::Timeout,
        RunResult::Unknown if reason.starts_with(&Stop::Memory.to_string()) => RunResult::Memory,
        verdict => verdict,
    };
    let reason = refusal.or(reason.strip_prefix("error: ")).unwrap_or(reason).lines().next();
    let reason = reason.map(|reason| match report.line {
        Some(line) => printable(&format!("line {line}: {reason}")),
        None => printable(reason),
    });
    let Report { engine, encoding, solver, values, depth, states, variables, clauses, .. } = report;
    Row {
        result,
        reason,
        engine,
        encoding,
        solver,
        values,
        depth,
        states,
        variables,
        clauses,
        ..row
    }
}
