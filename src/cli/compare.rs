//! `pivotmc compare`.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::ValueEnum;
use itertools::{Itertools, iproduct};
use serde_json::{Value, json};

use super::arguments::{EngineArguments, LimitArguments, ModelArguments, consistent};
use super::supervisor::{Ending, Job, supervise};
use super::{Status, files, output};
use crate::check::{Options, Report, check_within};
use crate::encode::Encoding;
use crate::engine::{Engine, Setting};
use crate::error::{Error, ErrorKind};
use crate::model::Model;
use crate::pivot;
use crate::program::{Count, Program};
use crate::report::{error_json, unknown_json};
use crate::solver::Solver;

/// Some configurations never finish on some models.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);

const EXAMPLES: &str = "\
--engine, --solver and --encoding narrow the table. --timeout is per row here, and 5 s by default.

Examples:
  pivotmc compare model.tso
  pivotmc compare --engine bmc --values one-hot --timeout 1 model.tso";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// Models, or folders of them
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Print one JSON object per file
    #[arg(long)]
    json: bool,
    /// How many rows to run at once [default: the number of cores, or 1 with --memory]
    #[arg(long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    #[command(flatten)]
    model: ModelArguments,
    #[command(flatten)]
    engine: EngineArguments,
    #[command(flatten)]
    limits: LimitArguments,
}

pub fn run(arguments: Arguments) -> Result<Status, Error> {
    let given = consistent(arguments.engine.options(&arguments.limits))?;
    let given =
        Options { timeout: given.timeout.or(Some(DEFAULT_TIMEOUT)), warnings: false, ..given };
    let mut worst = Status::Success;
    for input in files::expand(&arguments.files) {
        let status = input
            .read(&arguments.model.options())
            .and_then(|model| compare(&model, &given, &arguments));
        worst = worst.max(status.or_else(|error| {
            match arguments.json {
                true => drop(output::print(format!("{}\n", error_json(&input.name(), &error)))?),
                false => output::warn(&error),
            }
            Ok(Status::from(&error))
        })?);
    }
    Ok(worst)
}

/// Every configuration that applies to `program` and agrees with the options given.
fn configurations(program: &Program, given: &Options) -> Vec<Options> {
    let counts_threads =
        !pivot::is_exact(program) || program.processes.iter().all(|p| p.count != Count::Any);
    let encodings =
        Encoding::value_variants().iter().filter(|encoding| encoding.is_pivot() || counts_threads);
    let engines = Engine::value_variants().iter().copied().filter(|&engine| engine != Engine::Auto);
    let encodings =
        encodings.copied().filter(|&encoding| given.encoding.is_none_or(|given| given == encoding));
    let solvers =
        Solver::built_in().filter(|&solver| given.solver.is_none_or(|given| given == solver));
    let mut all = vec![];
    for engine in engines {
        // Each engine gets the options that it has a use for.
        let choices = |setting| engine.honours(setting);
        let encodings = if choices(Setting::Encoding) {
            encodings.clone().map(Some).collect_vec()
        } else {
            vec![None]
        };
        let solvers = if choices(Setting::Solver) {
            solvers.clone().map(Some).collect_vec()
        } else {
            vec![None]
        };
        let (values, depth) =
            if choices(Setting::Solver) { (given.values, given.depth) } else { (None, None) };
        if engine != Engine::Summary || program.has_data() || given.engine == engine {
            let configure = |(encoding, solver)| Options {
                engine,
                encoding,
                solver,
                values,
                depth,
                ..given.clone()
            };
            all.extend(iproduct!(encodings, solvers).map(configure));
        }
    }
    all.retain(|options| {
        [Engine::Auto, options.engine].contains(&given.engine)
            && options.settings().refusal(program).is_none()
    });
    all
}

fn compare(model: &Model, given: &Options, arguments: &Arguments) -> Result<Status, Error> {
    let program = model.program();
    let configurations = configurations(&program, given);
    if configurations.is_empty() {
        let refusal = given
            .settings()
            .refusal(&program)
            .unwrap_or("no configuration fits these options".into());
        return Err(Error::input(format!("{}: {refusal}", model.name)));
    }
    let jobs = configurations.iter().cloned().map(|options| {
        let model = model.clone();
        Job::<Report> {
            name: format!("{}, {}", model.name, options.engine),
            work: Box::new(move |budget| check_within(&model, &options, budget)),
        }
    });
    let print = |text: String| if arguments.json { Ok(true) } else { output::print(text) };
    let header = ["engine", "encoding", "solver", "verdict", "seconds", "depth", "size"];
    if !print(format!("{}\n{}", model.name, line(header.map(String::from))))? {
        return Ok(Status::Unknown);
    }
    let (mut rows, mut statuses, mut refusal) = (vec![], vec![], None);
    supervise(jobs.collect(), arguments.limits.jobs(arguments.jobs), given, |id, ending| {
        let options = &configurations[id];
        let (status, mut row) = match ending {
            Ending::Finished(report) => (report.verdict().into(), report.summary_json()),
            Ending::Stopped { reason, time } => (
                Status::Unknown,
                unknown_json(&model.name, options.engine, time.as_secs_f64(), &reason),
            ),
            Ending::Failed(error) => {
                // Every engine that gets to what a C program does beyond the model says the same.
                match error.kind() {
                    ErrorKind::Input => refusal = Some(error.clone()),
                    _ => output::warn(&error),
                }
                ((&error).into(), error_json(&model.name, &error))
            }
        };
        row["engine"] = options.engine.to_string().into();
        if let Some(solver) = options.solver {
            row["solver"] = solver.to_string().into();
        }
        if let Some(encoding) = options.encoding {
            row["encoding"] = encoding.to_string().into();
        }
        let text = table_row(&row);
        statuses.push(status);
        rows.push(row);
        print(text)
    })?;

    let has = |status| statuses.contains(&status);
    let (status, verdict, conclusion) = match (has(Status::Success), has(Status::Unsafe)) {
        (true, true) => {
            (Status::Inconsistent, "error", "the engines DISAGREE, which is a bug in pivotmc")
        }
        _ if has(Status::Inconsistent) => {
            (Status::Inconsistent, "error", "a self-check failed, which is a bug in pivotmc")
        }
        (_, false) if let Some(refusal) = refusal => return Err(refusal),
        (true, false) => (Status::Success, "safe", "all that decided agree: safe"),
        (false, true) => (Status::Unsafe, "unsafe", "all that decided agree: unsafe"),
        (false, false) => (Status::Unknown, "unknown", "none decided: unknown"),
    };
    let summary =
        json!({"file": &*model.name, "verdict": verdict, "reason": conclusion, "runs": rows});
    output::print(if arguments.json {
        format!("{summary}\n")
    } else {
        format!("  {conclusion}\n")
    })?;
    Ok(status)
}

fn table_row(row: &Value) -> String {
    let text = |key: &str| match &row[key] {
        Value::Null => "-".into(),
        Value::String(text) => text.clone(),
        number => number.to_string(),
    };
    let size = match (&row["clauses"], &row["states"]) {
        (Value::Null, Value::Null) => "-".into(),
        (Value::Null, states) => format!("{states} states"),
        (terms, _) if row["values"] == "bv" || row["values"] == "int" => {
            format!("{} variables, {terms} terms", text("variables"))
        }
        (clauses, _) => format!("{} variables, {clauses} clauses", text("variables")),
    };
    let seconds = row["seconds"].as_f64().map_or("-".into(), |seconds| format!("{seconds:.3}"));
    line([
        text("engine"),
        text("encoding"),
        text("solver"),
        text("verdict"),
        seconds,
        text("depth"),
        size,
    ])
}

fn line([engine, encoding, solver, verdict, seconds, depth, size]: [String; 7]) -> String {
    format!("  {engine:9} {encoding:12} {solver:8} {verdict:8} {seconds:>8} {depth:>6}  {size}\n")
}
