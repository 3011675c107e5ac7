//! `pivotmc export`.
//!
//! Invariant: nothing is written unless the whole export succeeds.

use std::io::IsTerminal;
use std::path::PathBuf;

use super::arguments::{LimitArguments, ModelArguments};
use super::supervisor::{Ending, Job, supervise};
use super::{Status, output};
use crate::budget::{Budget, Stop};
use crate::check::Options;
use crate::encode::Encoding;
use crate::error::Error;
use crate::export::{Exported, Format, Request, Subject, export};
use crate::model::Model;
use crate::solver::Values;
use crate::translate::MachineOptions;

const EXAMPLES: &str = "\
Examples:
  pivotmc export model.tso --format dimacs --depth 20 | cadical
  pivotmc export model.tso --format chc | z3 -in
  pivotmc export model.tso --format aiger -o model.aig && berkeley-abc -c 'read model.aig; pdr'
  pivotmc export model.tso --format dot | dot -Tsvg > model.svg";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("timeout", |limit| limit.help("Give up after this long")))]
#[command(mut_arg("memory", |limit| limit.help("Give up when the process holds this much memory")))]
pub struct Arguments {
    /// The model
    file: PathBuf,
    /// What to write
    #[arg(long, value_enum)]
    format: Format,
    /// The steps to unroll [default: the completeness threshold]; in a transition system, the room
    /// for buffers and data that have no known bound [default: 8]
    #[arg(long, value_name = "K")]
    depth: Option<u64>,
    /// The encoding [default: as for `check`]; with
    /// `--format dot`, `paper` and `epoch` draw their register machines
    #[arg(long, value_enum, value_name = "NAME")]
    encoding: Option<Encoding>,
    /// How integers are represented [default: binary; bv in smtlib and btor2; int in chc]
    #[arg(long, value_enum)]
    values: Option<Values>,
    /// Write to this file instead of standard output; with `--format aiger`, a .aag file gets ASCII
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    #[command(flatten)]
    model: ModelArguments,
    #[command(flatten)]
    limits: LimitArguments,
}

pub fn run(arguments: Arguments) -> Result<Status, Error> {
    let Arguments { file, mut format, depth, encoding, values, output, model, limits } = arguments;
    let output = output.filter(|path| path.as_os_str() != "-");
    match &output {
        _ if format != Format::Aiger => {}
        Some(path) if path.extension().is_some_and(|extension| extension == "aag") => {
            format = Format::Aag
        }
        None if std::io::stdout().is_terminal() => {
            return Err(Error::input(
                "binary AIGER is not for a terminal; use `-o OUT` or `--format aag`",
            ));
        }
        _ => {}
    }
    let limits =
        Options { timeout: limits.timeout, memory_megabytes: limits.memory, ..Options::default() };
    let (name, request) = (file.display().to_string(), Request { format, depth, encoding, values });
    let work =
        Box::new(move |budget: &Budget| build(model.options().read(&file)?, request, budget));
    let mut status = Status::Unknown;
    supervise(vec![Job { name: name.clone(), work }], 1, &limits, |_, ending| {
        match ending {
            Ending::Finished(Ok(exported)) => {
                output::write(output.as_deref(), &exported.bytes)?;
                exported.caveats.iter().for_each(|note| output::warn(format!("note: {note}")));
                status = Status::Success;
            }
            Ending::Finished(Err(reason)) | Ending::Stopped { reason, .. } => {
                output::warn(format!("error: {name}: {reason}, and nothing was written"));
            }
            Ending::Failed(error) => return Err(error),
        }
        Ok(true)
    })?;
    Ok(status)
}

/// The inner error names the limit that was reached.
fn build(
    mut model: Model,
    mut request: Request,
    budget: &Budget,
) -> Result<Result<Exported, String>, Error> {
    // The drawing of an encoding is that of its register machine.
    if request.format == Format::Dot
        && let encoding @ Some(Encoding::Paper | Encoding::Epoch) = request.encoding
    {
        model = model.to_machine(&MachineOptions { encoding, ..MachineOptions::default() })?;
        request.encoding = None;
    }
    let (program, name) = (&model.program(), &*model.name);
    let subject = Subject { program, name };
    match export(subject, request, budget) {
        Ok(mut exported) => {
            exported.caveats.splice(..0, model.parsed.notes.iter().cloned());
            Ok(Ok(exported))
        }
        Err(Stop::GaveUp(refusal)) => Err(Error::input(format!("{name}: {refusal}"))),
        Err(Stop::SelfCheckFailed(fault)) => Err(Error::self_check(fault)),
        Err(limit) => Ok(Err(limit.to_string())),
    }
}
