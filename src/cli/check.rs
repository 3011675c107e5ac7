//! `pivotmc check`.
//!
//! Invariant: each file gets exactly one result, in the order given, whatever happens to the others.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use itertools::Itertools;

use super::arguments::{EngineArguments, LimitArguments, ModelArguments, consistent};
use super::files::{self, Input};
use super::supervisor::{Ending, Job, supervise};
use super::{Status, output};
use crate::budget::Budget;
use crate::check::{Options, Verdict, check_within};
use crate::error::Error;
use crate::frontend::Format;
use crate::report::{error_json, unknown_html, unknown_json, unknown_text};

const EXAMPLES: &str = "\
Examples:
  pivotmc check model.tso
  pivotmc check --threads 3 -D N=5 --timeout 60 model.tso
  pivotmc check --html run.html model.tso
  pivotmc check -I include -D THREADS=4 --check-hangs lock.c
  pivotmc check --json litmus-tests/
  pivotmc check --engine ic3 --certificate proof.smt2 model.tso";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// .tso, .c, .cc, .cpp, .ll, .rmm, .litmus or .spec files; a folder stands for the models under it, and - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Print one JSON object per file
    #[arg(long)]
    json: bool,
    /// Write a web page with the source and the run to step through
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write an SMT-LIB script that checks the proof (kind, ic3 and modular)
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    /// Do not look for signs that `safe` holds for the wrong reason
    #[arg(long)]
    no_warnings: bool,
    /// How many files to check at once [default: the number of cores, or 1 with --memory]
    #[arg(long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    #[command(flatten)]
    model: ModelArguments,
    #[command(flatten)]
    engine: EngineArguments,
    #[command(flatten)]
    limits: LimitArguments,
}

/// What a job hands back. It writes nothing itself, since it may be cut off at any moment.
struct Checked {
    verdict: Verdict,
    text: String,
    files: Vec<(PathBuf, String)>,
}

impl Arguments {
    /// The options that name a file to write.
    fn outputs(&self) -> impl Iterator<Item = (&'static str, &PathBuf)> {
        let options = [("--html", &self.html), ("--certificate", &self.certificate)];
        options.into_iter().filter_map(|(option, path)| Some((option, path.as_ref()?)))
    }
}

pub fn run(arguments: Arguments) -> Result<Status, Error> {
    let (certificate, warnings) = (arguments.certificate.is_some(), !arguments.no_warnings);
    let options = consistent(Options {
        certificate,
        warnings,
        ..arguments.engine.options(&arguments.limits)
    })?;
    let inputs = files::expand(&arguments.files);
    accept_outputs(&arguments, &inputs)?;
    let is_displaced = arguments.outputs().any(|(_, path)| output::is_standard_output(path));
    let names = inputs.iter().map(Input::name).collect_vec();
    let (threads, json) = (arguments.limits.jobs(arguments.jobs), arguments.json);
    let shared = Arc::new((arguments, options.clone()));
    let jobs = inputs.into_iter().map(|input| {
        let shared = shared.clone();
        Job {
            name: input.name(),
            work: Box::new(move |budget| check_file(&input, &shared.0, &shared.1, budget)),
        }
    });

    let mut statuses = vec![Status::Unknown; names.len()];
    supervise(jobs.collect(), threads, &options, |id, ending| {
        let name = &names[id];
        let write = |path: &PathBuf, text: &str| output::write(Some(path), text.as_bytes());
        let written = match (&ending, &shared.0.html) {
            (Ending::Finished(checked), _) => {
                checked.files.iter().try_for_each(|(path, text)| write(path, text))
            }
            (Ending::Stopped { reason, .. }, Some(path)) => {
                write(path, &unknown_html(name, reason))
            }
            _ => Ok(()),
        };
        let text;
        (statuses[id], text) = match written.map_or_else(Ending::Failed, |()| ending) {
            Ending::Finished(Checked { verdict, text, .. }) => (verdict.into(), text),
            Ending::Stopped { reason, time } if json => (
                Status::Unknown,
                format!("{}\n", unknown_json(name, options.engine, time.as_secs_f64(), &reason)),
            ),
            Ending::Stopped { reason, .. } => (Status::Unknown, unknown_text(name, &reason)),
            Ending::Failed(error) if json => {
                ((&error).into(), format!("{}\n", error_json(name, &error)))
            }
            Ending::Failed(error) => {
                output::warn(&error);
                (
                    (&error).into(),
                    if names.len() > 1 { format!("{name}: error\n") } else { String::new() },
                )
            }
        };
        output::print_result(&text, is_displaced)
    })?;
    match names.len() {
        1 => {}
        _ if json => output::warn(tally(&statuses)),
        _ => drop(output::print(tally(&statuses) + "\n")?),
    }
    Ok(statuses.into_iter().max().unwrap_or(Status::Success))
}

/// Refuses outputs that would destroy a model or each other.
fn accept_outputs(arguments: &Arguments, inputs: &[Input]) -> Result<(), Error> {
    for (option, path) in arguments.outputs() {
        let is_input = |input: &Input| output::resolved(&input.path) == output::resolved(path);
        let shown = path.display();
        let complaint = if Format::from_path(path).is_some() {
            format!("takes the file to write, and {shown} is named like a model")
        } else if inputs.len() > 1 {
            format!("writes one file, so it takes one model, not {}", inputs.len())
        } else if !output::is_standard_output(path) && inputs.iter().any(is_input) {
            format!("takes the file to write, and {shown} is the model")
        } else {
            continue;
        };
        return Err(Error::input(format!("`{option}` {complaint}")));
    }
    match arguments.outputs().map(|(_, path)| output::resolved(path)).all_unique() {
        true => Ok(()),
        false => Err(Error::input("`--html` and `--certificate` need different files")),
    }
}

fn check_file(
    input: &Input,
    arguments: &Arguments,
    options: &Options,
    budget: &Budget,
) -> Result<Checked, Error> {
    let model = input.read(&arguments.model.options())?;
    arguments.outputs().try_for_each(|(_, path)| output::probe(path))?;
    let mut report = check_within(&model, options, budget)?;
    let mut files = vec![];
    if let Some(path) = &arguments.certificate {
        match report.certificate() {
            Some(certificate) => files.push((path.clone(), certificate.into())),
            None => report.notes.push("no certificate was written, since there is no proof".into()),
        }
    }
    files.extend(arguments.html.clone().map(|path| (path, report.to_html())));
    let text = if arguments.json { report.to_json() + "\n" } else { report.to_string() };
    Ok(Checked { verdict: report.verdict(), text, files })
}

fn tally(statuses: &[Status]) -> String {
    let count =
        |wanted: &[Status]| statuses.iter().filter(|status| wanted.contains(status)).count();
    let [safe, found, unknown] =
        [Status::Success, Status::Unsafe, Status::Unknown].map(|status| count(&[status]));
    let errors = count(&[Status::BadInput, Status::Inconsistent]);
    let noun = if errors == 1 { "error" } else { "errors" };
    format!(
        "{} files: {safe} safe, {found} unsafe, {unknown} unknown, {errors} {noun}",
        statuses.len()
    )
}
