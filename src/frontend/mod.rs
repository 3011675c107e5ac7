//! Reading models: from the bytes of a file, in any format, to a [`Program`].
//!
//! `encoding` turns bytes into text, and `lexer` splits it into tokens. One folder per format
//! parses those and *lowers* the result: it turns statements into the states and edges of a
//! process. `print` goes the other way.
//!
//! Invariant: every input gives a program that keeps the invariants of [`crate::program`], or an
//! error with line and cause. The bounds in [`limits`] keep the time and memory for that in check.

mod c;
mod call_stack;
#[cfg(test)]
mod checks;
mod encoding;
mod error;
mod format;
mod lexer;
pub mod limits;
mod litmus;
mod print;
mod ranged;
mod rmm;
mod sites;
mod spec;
mod table;
mod tokens;
mod tso;
mod typography;

pub use c::{Input, compile};
pub use encoding::{decode, encode_like};
pub use error::{SourceError, Span};
pub use format::Format;
pub use print::print;
pub use sites::{FencePosition, FenceSite};
pub use tso::insert_fences;

use std::sync::Arc;

use crate::data::CustomType;
use crate::program::{Count, Instruction, Program, Target, Value};

/// What the command line can change about a model as it is read.
#[derive(Clone, Debug, Default)]
pub struct Overrides {
    /// New values for constants. Naming one that the model lacks is an error.
    pub constants: Vec<(String, i64)>,
    /// Replaces the count of every process.
    pub threads: Option<Count>,
    /// Becomes [`Program::check_ranges`].
    pub check_ranges: bool,
    /// Adds the targets of [`Program::forbid_hangs`].
    pub check_hangs: bool,
    /// Types that `uses` may name beside the built-in ones.
    pub data_types: Vec<CustomType>,
    /// Replaces [`limits::FIRST_HEAP_ROOM`].
    pub heap_room: Option<u64>,
    /// In C, whether a cell is as wide as the widest access to it, and not as the narrowest.
    pub has_wide_cells: bool,
}

/// A program, with the facts about its source that reports and fence insertion need.
#[derive(Clone, Debug, Default)]
pub struct Parsed {
    pub program: Program,
    /// Remarks on how the source was read, for the user.
    pub notes: Vec<String>,
    /// Signs that the source does not say what its author meant.
    pub warnings: Vec<String>,
    pub litmus: Option<Litmus>,
    /// Indexed by [`crate::program::OriginKind::FenceSite`].
    pub fence_sites: Vec<FenceSite>,
    /// For C, the name and the text of each file that a step comes from.
    pub files: Vec<(Arc<str>, Arc<str>)>,
}

/// What is needed to print herd's `Observation` line.
#[derive(Clone, Debug)]
pub struct Litmus {
    pub name: String,
    /// The program's targets are the final states that satisfy the proposition; under `forall`,
    /// those that refute it.
    pub is_forall: bool,
    /// The remaining final states that pass the filter, as targets of the same program.
    pub other_outcomes: Vec<Target>,
}

/// Reads a model that needs no compiler. Spans in the result are byte offsets into `text`.
pub fn parse(text: &str, format: Format, overrides: &Overrides) -> Result<Parsed, SourceError> {
    parse_input(Input { name: "model", text, ir: text }, format, overrides)
}

/// Reads a model, which for C and C++ has been compiled. Spans are offsets into `input.ir`.
pub fn parse_input(
    input: Input,
    format: Format,
    overrides: &Overrides,
) -> Result<Parsed, SourceError> {
    let text = input.text;
    limits::FILE_BYTES.check(text.len(), &error::WHOLE_FILE)?;
    if let Some(Count::Fixed(threads)) = overrides.threads {
        let threads = threads.try_into().unwrap_or(Value::MAX);
        limits::THREADS.check_positive(threads, &error::WHOLE_FILE)?;
    }
    if let (Some((name, _)), false) = (overrides.constants.first(), format == Format::Tso) {
        let message = format!("`-D {name}` names no constant: only .tso models and C have them");
        return Err(SourceError::whole_file(message));
    }
    if overrides.check_hangs && format != Format::Tso && !format.is_real_code() {
        return Err(SourceError::whole_file("`--check-hangs` takes only .tso models and C")
            .with_help(
                "the other formats do not tell a thread that waits from a run that is cut off",
            ));
    }
    let mut parsed = match format {
        Format::Tso => tso::parse(text, overrides)?,
        Format::Rmm => rmm::parse(text, overrides)?,
        Format::Spec => spec::parse(text, overrides)?,
        Format::Litmus => litmus::parse(text, overrides)?,
        Format::C | Format::Cpp | Format::LlvmIr => c::parse(input, overrides)?,
    };
    let threads = parsed.program.processes.iter().map(|process| match process.count {
        Count::Fixed(count) => count,
        Count::Any => 1,
    });
    limits::ALL_THREADS.check(threads.sum::<usize>(), &error::WHOLE_FILE)?;
    parsed.program.check_ranges = overrides.check_ranges;
    if format == Format::Tso && !has_something_to_check(&parsed.program) {
        let end = text.trim_end().len();
        return Err(SourceError::new(end..end, "the model has nothing to check").with_help(
            "add a `forbid process@label;` or an `assert`, or run with `--check-ranges` or `--check-hangs`",
        ));
    }
    Ok(parsed)
}

fn has_something_to_check(program: &Program) -> bool {
    let mut edges = program.processes.iter().flat_map(|process| &process.edges);
    program.check_ranges
        || !program.targets.is_empty()
        || edges.any(|edge| matches!(edge.instruction, Instruction::Assert(_)))
}

#[cfg(test)]
mod tests;
