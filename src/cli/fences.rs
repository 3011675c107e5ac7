//! `pivotmc fences`.
//!
//! Invariant: the output file is written exactly when the exit status is 0.

use std::path::PathBuf;

use serde_json::Value;

use super::arguments::{EngineArguments, LimitArguments, ModelArguments, consistent};
use super::supervisor::{Ending, Job, supervise};
use super::{Status, output};
use crate::budget::Budget;
use crate::check::{Options, Verdict};
use crate::error::Error;
use crate::fences::{Repair, repair};
use crate::frontend::{Format, encode_like};
use crate::model::{MemoryModel, read_bytes};
use crate::report::{error_json, unknown_json, unknown_text};

const EXAMPLES: &str = "\
Examples:
  pivotmc fences model.tso
  pivotmc fences model.tso -o fixed.tso
  pivotmc fences --json --threads any model.rmm

Exit status: 0 repaired or already safe, 1 no fence can help, 2 bad input or usage, 3 unknown, 4 a self-check failed.";

#[derive(clap::Args, Clone)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A .tso, .c, .cc, .cpp, .ll, .rmm, .litmus or .spec file, or - for standard input
    file: PathBuf,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    /// Write the repaired model as .tso; - is standard output, and sends the result to standard error
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    #[command(flatten)]
    model: ModelArguments,
    #[command(flatten)]
    engine: EngineArguments,
    #[command(flatten)]
    limits: LimitArguments,
}

pub fn run(arguments: Arguments) -> Result<Status, Error> {
    let options = consistent(arguments.engine.options(&arguments.limits))?;
    if arguments.model.model == MemoryModel::Sc {
        return Err(Error::input("a fence changes nothing under `--model sc`; leave that out"));
    }
    let target = arguments.output.as_deref();
    if let Some(path) =
        target.filter(|path| Format::from_path(path).is_some_and(|f| f != Format::Tso))
    {
        let path = path.display();
        return Err(Error::input(format!(
            "`-o` writes a .tso model, so it cannot be named {path}"
        )));
    }
    let name = arguments.file.display().to_string();
    let given = (arguments.clone(), options.clone());
    let work = Box::new(move |budget: &Budget| repair_file(&given.0, &given.1, budget));
    let mut status = Status::Unknown;
    supervise(vec![Job { name: name.clone(), work }], 1, &options, |_, ending| {
        let result = match ending {
            Ending::Finished((repair, file)) => {
                let written = file.map_or(Ok(()), |bytes| output::write(target, &bytes));
                written.map(|()| (repair.verdict(), finished(&repair, &arguments)))
            }
            Ending::Stopped { reason, time } if arguments.json => {
                let report = unknown_json(&name, options.engine, time.as_secs_f64(), &reason);
                Ok((Verdict::Unknown, without_fences(report)))
            }
            Ending::Stopped { reason, .. } => Ok((Verdict::Unknown, unknown_text(&name, &reason))),
            Ending::Failed(error) => Err(error),
        };
        let text;
        (status, text) = match result {
            Ok((verdict, text)) => (verdict.into(), text),
            Err(error) if arguments.json => {
                ((&error).into(), without_fences(error_json(&name, &error)))
            }
            Err(error) => return Err(error),
        };
        output::print_result(&text, target.is_some_and(output::is_standard_output))
    })?;
    Ok(status)
}

/// The repair, and the bytes of the output file if one is due.
fn repair_file(
    arguments: &Arguments,
    options: &Options,
    budget: &Budget,
) -> Result<(Repair, Option<Vec<u8>>), Error> {
    let bytes = read_bytes(&arguments.file)?;
    let model = arguments.model.options().decode(&arguments.file, &bytes)?;
    arguments.output.as_deref().map_or(Ok(()), output::probe)?;
    let mut repair = repair(&model, options, budget)?;
    let text = match arguments.output {
        Some(_) => repair.checked_text(options, budget)?,
        None => None,
    };
    let file = text.map(|text| encode_like(&bytes, &text).expect("the bytes were decoded before"));
    Ok((repair, file))
}

fn finished(repair: &Repair, arguments: &Arguments) -> String {
    match arguments.output.as_ref().filter(|path| !output::is_standard_output(path)) {
        _ if arguments.json => repair.to_json() + "\n",
        None => repair.to_string(),
        Some(path) if repair.verdict() == Verdict::Safe => {
            format!("{repair}  wrote {}\n", path.display())
        }
        Some(path) => format!("{repair}  {} was not written\n", path.display()),
    }
}

fn without_fences(mut report: Value) -> String {
    report["fences"] = Value::Array(vec![]);
    format!("{report}\n")
}
