//! Runs clang, for the IR of a C or C++ file.

use std::ffi::OsString;
use std::io::{Seek, Write};
use std::path::Path;
use std::process::{Command, Stdio};

use crate::frontend::Format;

/// They come after the user's flags, and so win over them. No optimiser runs, since it may merge or
/// drop racy accesses.
const FLAGS: &[&str] = &[
    "--target=x86_64-linux-gnu",
    "-S",
    "-emit-llvm",
    "-g",
    "-w",
    "-fno-stack-protector",
    "-U_FORTIFY_SOURCE",
    "-o",
    "-",
];
/// At `-O0`, clang leaves out the body of a C function that is `inline` and not `static`.
const C_FLAGS: &[&str] = &[
    "-O1",
    "-Xclang",
    "-disable-llvm-passes",
    "-Xclang",
    "-disable-lifetime-markers",
    "-U__OPTIMIZE__",
    "-x",
    "c",
];
const CPP_FLAGS: &[&str] = &["-O0", "-x", "c++"];
const MOST_ERROR_LINES: usize = 60;

pub struct CompileError {
    /// What clang printed, or why it could not be run.
    pub message: String,
    /// That of the first error, if it is in the file itself.
    pub line: Option<usize>,
}

/// Clang reads the file `name` itself if that holds `text`, so that it looks for headers beside it.
pub fn compile(
    name: &str,
    text: &str,
    format: Format,
    flags: &[String],
) -> Result<String, CompileError> {
    let program = std::env::var_os("PIVOTMC_CLANG").filter(|program| !program.is_empty());
    let program = program.unwrap_or_else(|| OsString::from("clang"));
    let failure =
        |message: String| CompileError { message: format!("error: {name}: {message}"), line: None };
    let (mut command, path) = (Command::new(&program), Path::new(name));
    command.args(flags).args(FLAGS).args(if format == Format::C { C_FLAGS } else { CPP_FLAGS });
    if path.is_file()
        && std::fs::read(path).is_ok_and(|bytes| String::from_utf8_lossy(&bytes) == text)
    {
        command
            .arg(if name.starts_with('-') { Path::new(".").join(path) } else { path.into() })
            .stdin(Stdio::null());
    } else {
        let copy = tempfile::tempfile().and_then(|mut copy| {
            write!(
                copy,
                "#line 1 \"{}\"\n{text}",
                name.replace('\\', "\\\\").replace('"', "\\\"")
            )?;
            copy.rewind().map(|()| copy)
        });
        let copy =
            copy.map_err(|cause| failure(format!("cannot write a temporary file: {cause}")))?;
        command.arg("-iquote").arg(path.with_file_name(".")).arg("-").stdin(copy);
    }
    let output = command.output().map_err(|cause| {
        failure(format!(
            "cannot run `{}`, which reading C and C++ needs: {cause}\n  help: install it, on Debian with `apt-get install clang`, \
             or set PIVOTMC_CLANG to its path",
            program.display()
        ))
    })?;
    let complaints = String::from_utf8_lossy(&output.stderr);
    if output.status.success() {
        return Ok(String::from_utf8_lossy(&output.stdout).into_owned());
    }
    if complaints.trim().is_empty() {
        return Err(failure(format!("`{}` failed, with {}", program.display(), output.status)));
    }
    let first = complaints.lines().find(|line| line.contains("error: "));
    let line = first.and_then(|first| first.strip_prefix(name)?.split(':').nth(1)?.parse().ok());
    Err(CompileError {
        message: itertools::join(complaints.lines().take(MOST_ERROR_LINES), "\n"),
        line,
    })
}
