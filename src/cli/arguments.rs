//! The groups of options that several commands share.
//!
//! Invariant: a flag means the same under every command that takes it.

use std::num::NonZeroUsize;
use std::time::Duration;

use clap::Args;

use crate::check::Options;
use crate::encode::Encoding;
use crate::engine::Engine;
use crate::error::Error;
use crate::model::{MemoryModel, ModelOptions, Threads};
use crate::solver::{Solver, Values};

#[derive(Args, Clone)]
#[command(next_help_heading = "Model")]
pub struct ModelArguments {
    /// Replace the count of every process
    #[arg(long, value_name = "any|N", value_parser = threads)]
    pub threads: Option<Threads>,
    /// The memory model
    #[arg(long, value_enum, default_value_t)]
    pub model: MemoryModel,
    /// Give a constant another value; in C, define a macro
    #[arg(short = 'D', value_name = "NAME[=VALUE]")]
    pub define: Vec<String>,
    /// Have the C compiler look for headers in this folder
    #[arg(short = 'I', value_name = "DIR")]
    pub include: Vec<String>,
    /// More arguments for the C compiler, split like a shell's words
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true, value_parser = words)]
    pub cflags: Vec<Words>,
    /// Make a value or index out of range, or a division by zero, a violation
    #[arg(long)]
    pub check_ranges: bool,
    /// Make it a violation if all threads come to rest while some have not ended
    #[arg(long)]
    pub check_hangs: bool,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Engine")]
pub struct EngineArguments {
    /// The way to decide
    #[arg(long, value_enum, default_value_t)]
    pub engine: Engine,
    /// The solver of the symbolic engines [default: cadical if built in, else varisat]
    #[arg(long, value_enum)]
    pub solver: Option<Solver>,
    /// The encoding of the symbolic engines
    #[arg(long, value_enum, value_name = "NAME")]
    pub encoding: Option<Encoding>,
    /// How the symbolic engines represent integers
    #[arg(long, value_enum)]
    pub values: Option<Values>,
    /// The most steps to unroll, or frames to build
    #[arg(long, value_name = "K")]
    pub depth: Option<u64>,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Limits")]
pub struct LimitArguments {
    /// Answer `unknown` after this long on one file
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub timeout: Option<Duration>,
    /// Answer `unknown` when the process holds this much memory [default: 3/4 of the machine's]
    #[arg(long, value_name = "MB", value_parser = clap::value_parser!(u64).range(1..))]
    pub memory: Option<u64>,
}

impl ModelArguments {
    pub fn options(&self) -> ModelOptions {
        let folders = self.include.iter().map(|folder| format!("-I{folder}"));
        ModelOptions {
            definitions: self.define.clone(),
            compiler_flags: folders
                .chain(self.cflags.iter().flat_map(|words| words.0.clone()))
                .collect(),
            threads: self.threads,
            memory_model: self.model,
            check_ranges: self.check_ranges,
            check_hangs: self.check_hangs,
            ..ModelOptions::default()
        }
    }
}

impl EngineArguments {
    pub fn options(&self, limits: &LimitArguments) -> Options {
        let EngineArguments { engine, solver, encoding, values, depth } = *self;
        let (timeout, memory_megabytes) = (limits.timeout, limits.memory);
        Options {
            engine,
            solver,
            encoding,
            values,
            depth,
            timeout,
            memory_megabytes,
            ..Options::default()
        }
    }
}

impl LimitArguments {
    /// One job per core, but just one under `--memory`, so that each has the whole of it.
    pub fn jobs(&self, asked: Option<NonZeroUsize>) -> usize {
        let cores = || std::thread::available_parallelism().ok().filter(|_| self.memory.is_none());
        asked.or_else(cores).map_or(1, NonZeroUsize::get)
    }
}

/// Refuses options that no model could make sense of.
pub fn consistent(options: Options) -> Result<Options, Error> {
    options.settings().conflict().map_or(Ok(options), |conflict| Err(Error::input(conflict)))
}

fn threads(text: &str) -> Result<Threads, &'static str> {
    match text.parse::<NonZeroUsize>() {
        Ok(count) => Ok(Threads::Exactly(count.get())),
        Err(_) if text == "any" => Ok(Threads::Any),
        Err(_) => Err("expected `any` or a number from 1"),
    }
}

#[derive(Clone)]
pub struct Words(Vec<String>);

fn words(text: &str) -> Result<Words, &'static str> {
    shlex::split(text).map(Words).ok_or("a quote is not closed")
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text
        .parse::<f64>()
        .ok()
        .filter(|&seconds| seconds > 0.0)
        .ok_or("expected a positive number of seconds")?;
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}
