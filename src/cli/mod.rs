//! The command line.
//!
//! Invariant: results go to standard output and all else to standard error, and every way out is
//! one of the five exit statuses.

mod arguments;
mod bench;
mod check;
mod compare;
mod export;
mod fences;
mod files;
mod output;
mod supervisor;
mod translate;

use std::process::ExitCode;

use clap::error::{ContextKind, ContextValue};
use clap::{CommandFactory, Parser, Subcommand};

use crate::check::Verdict;
use crate::error::{Error, ErrorKind};
use crate::frontend::Format;

const EXAMPLES: &str = "\
Examples:
  pivotmc check model.tso                     decide a model for any number of threads
  pivotmc check lock.c                        the same for C or C++, which needs clang
  pivotmc check --model sc model.tso          would it be correct without store buffers?
  pivotmc check --html run.html model.tso     step through the bug in a browser
  pivotmc fences model.tso -o fixed.tso       add the fewest fences that make it safe
  pivotmc compare model.tso                   every engine, solver and encoding side by side

Exit status: 0 safe, 1 unsafe, 2 bad input or usage, 3 unknown, 4 engines disagree or a self-check failed.";

/// Can this concurrent program go wrong on x86 (TSO), with any number of threads?
#[derive(Parser)]
#[command(name = "pivotmc", version, after_help = EXAMPLES)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
    /// Log progress to standard error; twice for more
    #[arg(short, long, global = true, action = clap::ArgAction::Count)]
    verbose: u8,
}

#[derive(Subcommand)]
enum Command {
    /// Decide whether models can go wrong
    Check(check::Arguments),
    /// Run every engine, solver and encoding that applies, side by side
    Compare(compare::Arguments),
    /// Write a model as a formula, circuit or drawing for other tools
    Export(export::Arguments),
    /// Time configurations and other tools on many models, with CSV and plots
    Bench(Box<bench::Arguments>),
    /// Find the fewest fences that make a model safe
    Fences(fences::Arguments),
    /// Reduce a model to a register machine, or a register machine to a TSO program
    Translate(translate::Arguments),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(pivotmc completions bash)")]
    Completions { shell: clap_complete::Shell },
}

/// An exit status. Over many files, the greatest wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Status {
    Success,
    Unknown,
    Unsafe,
    BadInput,
    Inconsistent,
}

impl From<Verdict> for Status {
    fn from(verdict: Verdict) -> Status {
        match verdict {
            Verdict::Safe => Status::Success,
            Verdict::Unsafe => Status::Unsafe,
            Verdict::Unknown => Status::Unknown,
        }
    }
}

impl From<&Error> for Status {
    fn from(error: &Error) -> Status {
        match error.kind() {
            ErrorKind::Input => Status::BadInput,
            ErrorKind::SelfCheck => Status::Inconsistent,
        }
    }
}

/// Exits on bad usage, with a tip if a model stands where the command should.
fn parse_command_line() -> CommandLine {
    CommandLine::try_parse().unwrap_or_else(|mut error| {
        if let Some(ContextValue::String(word)) = error.get(ContextKind::InvalidSubcommand)
            && Format::from_path(word.as_ref()).is_some()
        {
            let tip = format!("to decide this model, run `pivotmc check {word}`");
            error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip.into()]));
        }
        error.exit()
    })
}

/// Runs the `pivotmc` command on the arguments of this process.
pub fn main() -> ExitCode {
    let CommandLine { command, verbose } = parse_command_line();
    let level = [log::LevelFilter::Warn, log::LevelFilter::Info, log::LevelFilter::Debug]
        [usize::from(verbose.min(2))];
    env_logger::Builder::new()
        .filter_module("pivotmc", level)
        .format_timestamp(None)
        .format_target(false)
        .init();
    let result = match command {
        Command::Check(arguments) => check::run(arguments),
        Command::Compare(arguments) => compare::run(arguments),
        Command::Export(arguments) => export::run(arguments),
        Command::Bench(arguments) => bench::run(*arguments),
        Command::Fences(arguments) => fences::run(arguments),
        Command::Translate(arguments) => translate::run(arguments),
        Command::Completions { shell } => {
            let mut script = vec![];
            clap_complete::generate(shell, &mut CommandLine::command(), "pivotmc", &mut script);
            output::write(None, &script).map(|()| Status::Success)
        }
    };
    let status = result.unwrap_or_else(|error| {
        output::warn(&error);
        Status::from(&error)
    });
    ExitCode::from(match status {
        Status::Success => 0,
        Status::Unsafe => 1,
        Status::BadInput => 2,
        Status::Unknown => 3,
        Status::Inconsistent => 4,
    })
}
