//! Writing results and messages.
//!
//! Invariant: a file is written whole or not at all, and a closed pipe is no error.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use console::Term;
use tempfile::NamedTempFile;

use crate::error::Error;

pub fn is_standard_output(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Writes to a file, or for `None` and `-` to standard output.
pub fn write(path: Option<&Path>, bytes: &[u8]) -> Result<(), Error> {
    match path.filter(|path| !is_standard_output(path)) {
        Some(path) => replace(path, bytes).map_err(|cause| cannot_write(path, cause)),
        None => print(bytes).map(drop),
    }
}

/// Fails if [`write()`] is bound to, so that no long search is wasted. It changes nothing.
pub fn probe(path: &Path) -> Result<(), Error> {
    if is_standard_output(path) || is_stream(path) {
        return Ok(());
    }
    draft(path).map(drop).map_err(|cause| cannot_write(path, cause))
}

/// The same for all spellings of a path, as far as the file exists.
pub fn resolved(path: &Path) -> PathBuf {
    path.canonicalize().or_else(|_| std::path::absolute(path)).unwrap_or_else(|_| path.into())
}

/// Prints a result, on standard error if a file has taken standard output.
pub fn print_result(text: &str, is_displaced: bool) -> Result<bool, Error> {
    if !is_displaced {
        return print(text);
    }
    text.lines().for_each(warn);
    Ok(true)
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

/// A line of progress on standard error, drawn only if that is a terminal.
#[derive(Default)]
pub struct StatusLine {
    is_shown: bool,
}

impl StatusLine {
    pub fn show(&mut self, text: &str) {
        let terminal = Term::stderr();
        if terminal.is_term() && std::env::var_os("TERM").is_none_or(|name| name != "dumb") {
            // The line must not wrap, not even when the terminal echoes ^C after it.
            let width = usize::from(terminal.size().1).saturating_sub(" ^C^C".len());
            let text = text.replace(char::is_control, " ");
            self.clear();
            self.is_shown = terminal.write_str(&console::truncate_str(&text, width, "")).is_ok();
        }
    }

    pub fn clear(&mut self) {
        if std::mem::take(&mut self.is_shown) {
            let _ = Term::stderr().clear_line();
        }
    }
}

fn cannot_write(path: &Path, cause: io::Error) -> Error {
    Error::input(format!("cannot write {}: {cause}", path.display()))
}

/// A device or a pipe, which must not be replaced by a file.
fn is_stream(path: &Path) -> bool {
    path.metadata().is_ok_and(|existing| !existing.is_file() && !existing.is_dir())
}

/// An empty file that can take the place of `path`.
fn draft(path: &Path) -> io::Result<NamedTempFile> {
    let path = resolved(path);
    // A rename would succeed even on a file that the user may not write.
    let existing = path.exists().then(|| File::options().write(true).open(&path)).transpose()?;
    let folder = path.parent().unwrap_or(&path);
    let draft = tempfile::Builder::new().make_in(folder, |draft| File::create_new(draft))?;
    if let Some(existing) = existing {
        draft.as_file().set_permissions(existing.metadata()?.permissions())?;
    }
    Ok(draft)
}

fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    if is_stream(path) {
        return std::fs::write(path, bytes);
    }
    let mut draft = draft(path)?;
    draft.write_all(bytes)?;
    draft.persist(resolved(path)).map(drop).map_err(|failure| failure.error)
}
