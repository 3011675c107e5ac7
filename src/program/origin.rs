//! Where a step comes from in the source.

use std::fmt;
use std::sync::Arc;

#[derive(Clone, Debug, Default)]
pub struct Origin {
    /// From 1; 0 for generated code.
    pub line: usize,
    /// The statement or condition, on one line and without its `;`.
    pub text: Arc<str>,
    pub kind: OriginKind,
    /// Only C and C++ have one.
    pub source: Option<Arc<Source>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OriginKind {
    /// Written by the user, and shown in runs.
    Statement,
    /// Added to express control flow or calls, and never shown.
    #[default]
    Glue,
    /// A `skip` where a fence could be written: an index into the model's fence sites.
    FenceSite(usize),
}

#[derive(Clone, Debug, Default)]
pub struct Source {
    /// The call stack, from the step's own function outwards.
    pub calls: Vec<Call>,
    /// What it means if the step is an assertion that fails.
    pub trouble: Option<Trouble>,
}

/// A function that is running, and where it is.
#[derive(Clone, Debug)]
pub struct Call {
    pub function: Arc<str>,
    pub file: Arc<str>,
    pub line: usize,
}

/// Engines look for all of these alike, but only the first makes a program unsafe.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Trouble {
    /// What happens, as in "a null pointer is dereferenced".
    Violation(String),
    /// What is not modelled.
    Unsupported(String),
    /// A plain access, given in words, to bytes that others access with another size.
    MixedSize(String),
    /// A thread allocates more objects at one place than this.
    HeapIsFull(u64),
    /// A loop starts more threads than this.
    TooManyThreads(u64),
}

impl Origin {
    pub fn statement(line: usize, text: impl Into<Arc<str>>) -> Origin {
        Origin { line, text: text.into(), kind: OriginKind::Statement, source: None }
    }

    pub fn glue(line: usize) -> Origin {
        Origin { line, ..Origin::default() }
    }

    pub fn with_trouble(self, trouble: Trouble) -> Origin {
        let source = Source { calls: self.calls().to_vec(), trouble: Some(trouble) };
        Origin { source: Some(Arc::new(source)), ..self }
    }

    pub fn trouble(&self) -> Option<&Trouble> {
        self.source.as_ref()?.trouble.as_ref()
    }

    pub fn calls(&self) -> &[Call] {
        self.source.as_ref().map_or(&[], |source| &source.calls)
    }

    /// Its file, where a model may have several.
    pub fn file(&self) -> Option<&str> {
        Some(&self.calls().first()?.file)
    }

    /// As in `line 12`, or `line 12 of lock.h`.
    pub fn place(&self) -> String {
        let file = self.file().map(|file| format!(" of {file}"));
        format!("line {}{}", self.line, file.unwrap_or_default())
    }
}

impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}:{}", self.function, self.file, self.line)
    }
}
