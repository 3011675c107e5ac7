//! A model that has been read, and the options that change what is read.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use crate::data::{CustomType, WellStructured};
use crate::error::Error;
use crate::frontend::{self, Format, Input, Overrides, Parsed, SourceError};
use crate::program::{Count, Program};

/// Just past the limit, so that endless input is refused as too long.
const MOST_BYTES_READ: u64 = frontend::limits::FILE_BYTES.most + 1;

/// A program with what it must not do. Clones are cheap.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Model {
    pub(crate) name: Arc<str>,
    pub(crate) text: Arc<str>,
    /// What the front end read: `text`, or the IR that clang made of it.
    ir: Arc<str>,
    pub(crate) format: Format,
    pub(crate) parsed: Arc<Parsed>,
    pub(crate) options: ModelOptions,
}

/// What to change about a model as it is read.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ModelOptions {
    /// New values for constants. In C and C++, they are macros.
    pub constants: Vec<(String, i64)>,
    /// Replaces the count of every process.
    pub threads: Option<Threads>,
    /// TSO unless changed.
    pub memory_model: MemoryModel,
    /// Makes a value or index out of range, or a division by zero, a violation instead of blocking.
    pub check_ranges: bool,
    /// Makes it a violation if all threads come to rest while some have not ended.
    pub check_hangs: bool,
    /// Arguments for clang, such as `-Iinclude`. Only C and C++ take any.
    pub compiler_flags: Vec<String>,
    /// `-D` as it was typed: `NAME` or `NAME=VALUE`.
    pub(crate) definitions: Vec<String>,
    pub(crate) data_types: Vec<CustomType>,
    pub(crate) heap_room: Option<u64>,
    pub(crate) has_wide_cells: bool,
}

/// How many threads run each process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Threads {
    /// Any number.
    Any,
    /// Exactly this many.
    Exactly(usize),
}

/// What stores and loads mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum MemoryModel {
    /// Total store order, as on x86
    #[default]
    Tso,
    /// Sequential consistency: every store reaches memory at once
    Sc,
}

impl Model {
    /// Reads a model from text, with the default options.
    pub fn parse(text: &str, format: Format) -> Result<Model, Error> {
        ModelOptions::default().parse("model", text, format)
    }

    /// The text that the model was read from.
    pub fn source(&self) -> &str {
        &self.text
    }

    /// The program under the chosen memory model, with all its glue and fence sites.
    pub(crate) fn raw_program(&self) -> Program {
        let program = self.parsed.program.clone();
        match self.options.memory_model {
            MemoryModel::Tso => program,
            MemoryModel::Sc => program.sequentially_consistent(),
        }
    }

    /// The same text, and the same IR, under other options.
    pub(crate) fn read_again(&self, options: &ModelOptions) -> Result<Model, Error> {
        options.lower(&self.name, self.text.clone(), self.ir.clone(), self.format)
    }

    /// The program as engines take it.
    pub(crate) fn program(&self) -> Program {
        self.raw_program().contracted()
    }
}

impl ModelOptions {
    /// Lets `.tso` models name `data_type` in `uses`. [`WellStructured`] has an example.
    pub fn add_data_type(&mut self, data_type: impl WellStructured) {
        self.data_types.push(CustomType::new(data_type));
    }

    /// Reads a model from text. `name` stands for its file in errors and reports.
    pub fn parse(&self, name: &str, text: &str, format: Format) -> Result<Model, Error> {
        let text = Arc::<str>::from(text);
        if !format.needs_clang() {
            return match self.compiler_flags.first() {
                Some(flag) => Err(Error::input(format!(
                    "{name}: `{flag}` is for the compiler, and only C and C++ are compiled"
                ))),
                None => self.lower(name, text.clone(), text, format),
            };
        }
        let constants = self.constants.iter().map(|(name, value)| format!("{name}={value}"));
        let macros = constants
            .chain(self.definitions.iter().cloned())
            .map(|definition| format!("-D{definition}"));
        let flags = Vec::from_iter(self.compiler_flags.iter().cloned().chain(macros));
        let ir = frontend::compile(name, &text, format, &flags)
            .map_err(|error| Error::in_source(&error.message, error.line))?;
        self.lower(name, text, ir.into(), format)
    }

    fn lower(
        &self,
        name: &str,
        text: Arc<str>,
        ir: Arc<str>,
        format: Format,
    ) -> Result<Model, Error> {
        let defined = self.definitions.iter().map(|definition| as_constant(definition));
        let constants =
            self.constants.iter().cloned().map(Ok).chain(defined).filter(|_| !format.needs_clang());
        let overrides = Overrides {
            constants: constants.collect::<Result<_, _>>()?,
            heap_room: self.heap_room,
            has_wide_cells: self.has_wide_cells,
            threads: self.threads.map(|threads| match threads {
                Threads::Any => Count::Any,
                Threads::Exactly(count) => Count::Fixed(count),
            }),
            check_ranges: self.check_ranges,
            check_hangs: self.check_hangs,
            data_types: self.data_types.clone(),
        };
        let parsed =
            frontend::parse_input(Input { name, text: &text, ir: &ir }, format, &overrides)
                .map_err(|error| match format.needs_clang() && !error.span.is_empty() {
                    true => located(&error, &format!("the IR of {name}"), &ir),
                    false => located(&error, name, &text),
                })?;
        Ok(Model {
            name: name.into(),
            text,
            ir,
            format,
            parsed: Arc::new(parsed),
            options: self.clone(),
        })
    }

    /// Reads a file, or standard input for `-`. The format comes from the extension, or else from
    /// the text.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Model, Error> {
        self.decode(path.as_ref(), &read_bytes(path.as_ref())?)
    }

    /// Reads the bytes that came from `path`.
    pub(crate) fn decode(&self, path: &Path, bytes: &[u8]) -> Result<Model, Error> {
        let name = path.display().to_string();
        let text = frontend::decode(bytes).map_err(|error| located(&error, &name, ""))?;
        self.parse(&name, &text, Format::from_path(path).unwrap_or_else(|| Format::detect(&text)))
    }
}

pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>, Error> {
    let mut bytes = vec![];
    let read = match path.to_str() {
        Some("-") => std::io::stdin().take(MOST_BYTES_READ).read_to_end(&mut bytes),
        _ => std::fs::File::open(path)
            .and_then(|file| file.take(MOST_BYTES_READ).read_to_end(&mut bytes)),
    };
    read.map_err(|cause| Error::input(format!("cannot read {}: {cause}", path.display())))?;
    Ok(bytes)
}

fn located(error: &SourceError, name: &str, text: &str) -> Error {
    Error::in_source(&error.render(name, text), Some(error.line(text)))
}

fn as_constant(definition: &str) -> Result<(String, i64), Error> {
    let refusal = |cause| Error::input(format!("invalid value '{definition}' for '-D': {cause}"));
    let (name, value) =
        definition.split_once('=').ok_or_else(|| refusal("expected NAME=VALUE, as in N=5"))?;
    let value = value.trim().parse().or_else(|_| value.trim().parse::<bool>().map(i64::from));
    Ok((name.trim().into(), value.map_err(|_| refusal("the value must be an integer"))?))
}
