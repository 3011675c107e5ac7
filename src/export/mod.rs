//! A program as a file for other tools: a bounded formula, a transition system, or a drawing.
//!
//! Invariant: a file has a violation only if the program has one. Its comments say under which
//! bounds the converse holds.

mod aiger;
mod btor2;
mod dimacs;
mod dot;
mod instance;
mod smtlib;

use self::instance::Instance;
use crate::budget::{Budget, Stop};
use crate::encode::Encoding;
use crate::formula::{Representation, Theory};
use crate::program::Program;
use crate::solver::{Values, display_as_option_value};

/// The most terms or gates in a file.
const MOST_NODES: usize = 8_000_000;

/// A format that other tools read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// Clauses that are satisfiable exactly when a violation exists within the depth
    Dimacs,
    /// The same as an SMT-LIB 2 script
    Smtlib,
    /// A circuit whose output is a violation, in binary AIGER
    Aiger,
    /// The same in ASCII AIGER
    Aag,
    /// A transition system over bit-vectors
    Btor2,
    /// Horn clauses that are satisfiable exactly when there is no violation
    Chc,
    /// The control automata, for Graphviz
    Dot,
}

display_as_option_value!(Format);

/// `None` is the format's default.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    pub format: Format,
    pub depth: Option<u64>,
    pub encoding: Option<Encoding>,
    pub values: Option<Values>,
}

/// The model to export.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub program: &'a Program,
    pub name: &'a str,
}

pub struct Exported {
    pub bytes: Vec<u8>,
    /// The bounds beyond which the file misses violations, other than the depth of a formula.
    pub caveats: Vec<String>,
}

/// A request that cannot be met is [`Stop::GaveUp`].
pub fn export(subject: Subject, request: Request, budget: &Budget) -> Result<Exported, Stop> {
    if subject.program.has_rest_targets() {
        return Err(Stop::GaveUp(format!(
            "`--format {}` cannot hold hang properties (`--check-hangs`, `at rest`)",
            request.format
        )));
    }
    let request = request.for_values_of(subject.program)?;
    let bounded = || Instance::bounded(subject, request, budget);
    let sequential = || Instance::sequential(subject, request, budget);
    let (bytes, instance) = match request.format {
        Format::Dimacs => {
            let (representation, instance) = (request.representation()?, bounded()?);
            (dimacs::write(&instance, representation, budget)?.into(), instance)
        }
        Format::Smtlib => {
            let (theory, instance) = (request.theory(Theory::BitVectors)?, bounded()?);
            (smtlib::bounded(&instance, theory, budget)?.into(), instance)
        }
        Format::Aiger | Format::Aag => {
            let (representation, instance) = (request.representation()?, sequential()?);
            (
                aiger::write(&instance, representation, request.format == Format::Aiger, budget)?,
                instance,
            )
        }
        Format::Btor2 if request.values.is_some_and(|values| values != Values::BitVectors) => {
            return Err(request.refuse("--values", "its values are always `bv`"));
        }
        Format::Btor2 => {
            let instance = sequential()?;
            (btor2::write(&instance, budget)?.into(), instance)
        }
        Format::Chc => {
            let (theory, instance) = (request.theory(Theory::Integers)?, sequential()?);
            (smtlib::horn_clauses(&instance, theory, budget)?.into(), instance)
        }
        Format::Dot => {
            return Ok(Exported {
                bytes: drawing(subject.program, request)?.into(),
                caveats: vec![],
            });
        }
    };
    Ok(Exported { bytes, caveats: instance.caveats })
}

fn drawing(program: &Program, request: Request) -> Result<String, Stop> {
    let reason = "it draws the program, not a formula";
    match request {
        Request { depth: Some(_), .. } => Err(request.refuse("--depth", reason)),
        Request { values: Some(_), .. } => Err(request.refuse("--values", reason)),
        Request { encoding: Some(_), .. } => {
            Err(request.refuse("--encoding", "only `paper` and `epoch` have a machine to draw"))
        }
        _ => Ok(dot::write(program)),
    }
}

fn too_large() -> Stop {
    Stop::GaveUp(format!(
        "the formula would have over {MOST_NODES} nodes; choose a smaller `--depth` or model"
    ))
}

impl Request {
    /// Chooses the theory of integers for a program with `int`, or refuses a format that lacks it.
    fn for_values_of(self, program: &Program) -> Result<Request, Stop> {
        let is_smt = matches!(self.format, Format::Smtlib | Format::Chc);
        let refusal = match (program.line_beyond_bits(), program.unbounded_cell()) {
            _ if self.format == Format::Dot => return Ok(self),
            (Some(line), _) => {
                format!("a value on line {line} can exceed 2^126; wrap it, as in `u64(...)`")
            }
            (_, None) => return Ok(self),
            (_, Some(_))
                if is_smt && self.values.is_none_or(|values| values == Values::Integers) =>
            {
                return Ok(Request { values: Some(Values::Integers), ..self });
            }
            (_, Some(cell)) => format!(
                "`{}` is an `int`, which has no width in bits; use `--format smtlib` or `chc` with `--values int`",
                cell.name
            ),
        };
        Err(Stop::GaveUp(format!("`--format {}` cannot hold this model: {refusal}", self.format)))
    }

    fn refuse(&self, option: &str, reason: &str) -> Stop {
        Stop::GaveUp(format!("`--format {}` cannot honour this `{option}`: {reason}", self.format))
    }

    fn representation(&self) -> Result<Representation, Stop> {
        let representation = self.values.unwrap_or(Values::Binary).representation();
        representation.ok_or_else(|| self.refuse("--values", "choose binary, one-hot or order"))
    }

    fn theory(&self, default: Theory) -> Result<Theory, Stop> {
        let theory = self.values.map_or(Some(default), Values::theory);
        theory.ok_or_else(|| self.refuse("--values", "choose bv or int"))
    }
}
