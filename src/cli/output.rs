//! Writing results and messages.
//!
//! Invariant: a file is written whole or not at all, and a closed pipe is no error.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use crate::error::Error;

/// Writes to a file, or for `None` and `-` to standard output.
pub fn write(path: Option<&Path>, bytes: &[u8]) -> Result<(), Error> {
    match path.filter(|path| path.as_os_str() != "-") {
        Some(path) => replace(path, bytes)
            .map_err(|cause| Error::input(format!("cannot write {}: {cause}", path.display()))),
        None => print(bytes).map(drop),
    }
}

/// Writes to standard output. False if nobody reads it any more.
pub fn print(bytes: impl AsRef<[u8]>) -> Result<bool, Error> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(bytes.as_ref()).and_then(|()| stdout.flush()) {
        Ok(()) => Ok(true),
        Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(false),
        Err(cause) => Err(Error::input(format!("cannot write to standard output: {cause}"))),
    }
}

/// Writes a line to standard error. If that fails, there is nowhere left to say so.
pub fn warn(message: impl Display) {
    let _ = writeln!(io::stderr(), "{message}");
}

fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let existing = std::fs::metadata(path).ok();
    // A device or a pipe must not be replaced by a file.
    if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
        return std::fs::write(path, bytes);
    }
    let path = std::path::absolute(path.canonicalize().as_deref().unwrap_or(path))?;
    let folder = path.parent().unwrap_or(&path);
    let mut draft =
        tempfile::Builder::new().make_in(folder, |draft| std::fs::File::create_new(draft))?;
    draft.write_all(bytes)?;
    if let Some(existing) = existing {
        draft.as_file().set_permissions(existing.permissions())?;
    }
    draft.persist(&path).map(drop).map_err(|failure| failure.error)
}
