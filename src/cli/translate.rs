//! `pivotmc translate`. What it writes has been parsed again, so `check` accepts it.

use std::path::PathBuf;

use super::arguments::ModelArguments;
use super::{Status, output};
use crate::encode::Encoding;
use crate::error::Error;
use crate::machine::InstructionSet;
use crate::translate::MachineOptions;

const EXAMPLES: &str = "\
Examples:
  pivotmc translate model.tso --to machine
  pivotmc translate model.tso --to machine --encoding epoch
  pivotmc translate model.tso --to machine --instructions 1 -o machine.tso
  pivotmc translate machine.tso --to tso | pivotmc check -";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The model, or `-` for standard input
    file: PathBuf,
    /// What to make of it
    #[arg(long, value_enum)]
    to: Goal,
    /// Build the machine of this encoding: `paper` or `epoch` [default: paper]
    #[arg(long, value_enum, value_name = "NAME", hide_possible_values = true)]
    encoding: Option<Encoding>,
    /// Use only this instruction set of the paper [default: actions may hold expressions]
    #[arg(long, value_enum, value_name = "SET")]
    instructions: Option<InstructionSet>,
    /// Replace the counter by one-bit registers
    #[arg(long)]
    counter_as_registers: bool,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    #[command(flatten)]
    model: ModelArguments,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Goal {
    /// A register machine with the same verdict
    Machine,
    /// A program whose TSO threads simulate that machine
    Tso,
}

pub fn run(arguments: Arguments) -> Result<Status, Error> {
    let Arguments { file, to, encoding, instructions, counter_as_registers, output, model } =
        arguments;
    let model = model.options().read(file)?;
    let options = MachineOptions { encoding, instructions, counter_as_registers };
    let translation = match to {
        Goal::Machine => model.to_machine(&options)?,
        Goal::Tso => model.to_tso_simulation(&options)?,
    };
    output::write(output.as_deref(), translation.source().as_bytes())?;
    Ok(Status::Success)
}
