//! The library's one error type.

use std::fmt;

/// Why a model could not be read or checked.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Error {
    kind: ErrorKind,
    message: String,
    line: Option<usize>,
}

/// Whose fault an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file or an option is wrong.
    Input,
    /// A result failed one of pivotmc's checks on itself, which is a bug in pivotmc.
    SelfCheck,
}

impl Error {
    pub(crate) fn input(message: impl fmt::Display) -> Error {
        Error { kind: ErrorKind::Input, message: format!("error: {message}"), line: None }
    }

    /// From a diagnostic that already shows the source.
    pub(crate) fn in_source(diagnostic: &str, line: Option<usize>) -> Error {
        Error { kind: ErrorKind::Input, message: diagnostic.trim_end().into(), line }
    }

    pub(crate) fn self_check(message: impl fmt::Display) -> Error {
        let message = format!("error: a self-check failed, which is a bug in pivotmc: {message}");
        Error { kind: ErrorKind::SelfCheck, message, line: None }
    }

    /// Whose fault it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The line of the model that is at fault, from 1.
    pub fn line(&self) -> Option<usize> {
        self.line
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
