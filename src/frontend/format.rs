//! The input formats, and telling them apart by extension or by how a text opens.

use std::path::Path;

use super::typography::is_space;

/// The language that a model is written in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// The native language.
    Tso,
    /// Memorax programs.
    Rmm,
    /// herd's litmus tests for x86.
    Litmus,
    /// mist's Petri nets.
    Spec,
    /// C, which needs clang.
    C,
    /// C++, which needs clang.
    Cpp,
    /// The text of LLVM's intermediate representation, as clang writes it for x86-64.
    LlvmIr,
}

impl Format {
    /// The format that the extension names, in upper or lower case.
    pub(crate) fn from_path(path: &Path) -> Option<Format> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "tso" => Some(Format::Tso),
            "rmm" => Some(Format::Rmm),
            "litmus" => Some(Format::Litmus),
            "spec" => Some(Format::Spec),
            "c" => Some(Format::C),
            "cc" | "cpp" | "cxx" => Some(Format::Cpp),
            "ll" => Some(Format::LlvmIr),
            _ => None,
        }
    }

    pub(crate) fn needs_clang(self) -> bool {
        matches!(self, Format::C | Format::Cpp)
    }

    pub(crate) fn is_real_code(self) -> bool {
        self.needs_clang() || self == Format::LlvmIr
    }

    /// Guesses the format from the first word outside comments.
    pub(crate) fn detect(text: &str) -> Format {
        let opening = &text[..text.len() - after_comments(text).len()];
        let mut headers =
            opening.lines().filter_map(|line| line.strip_prefix("#include")).peekable();
        if headers.peek().is_some() {
            return if headers.all(|header| header.contains(".h")) {
                Format::C
            } else {
                Format::Cpp
            };
        }
        if text.starts_with("; ModuleID") {
            return Format::LlvmIr;
        }
        const ARCHITECTURES: [&str; 10] =
            ["x86", "x86_64", "aarch64", "arm", "ppc", "riscv", "mips", "bpf", "lisa", "c"];
        let mut words = after_comments(text).split(|c: char| !c.is_alphanumeric() && c != '_');
        match words.next().unwrap_or("") {
            "forbidden" | "macro" => Format::Rmm,
            "vars" => Format::Spec,
            word if ARCHITECTURES.iter().any(|name| name.eq_ignore_ascii_case(word)) => {
                Format::Litmus
            }
            _ => Format::Tso,
        }
    }
}

/// Skips leading spaces and the comments of every format.
fn after_comments(mut text: &str) -> &str {
    const COMMENTS: [(&str, &str); 4] = [("//", "\n"), ("#", "\n"), ("/*", "*/"), ("(*", "*)")];
    loop {
        text = text.trim_start_matches(is_space);
        let Some((open, close)) = COMMENTS.iter().find(|(open, _)| text.starts_with(open)) else {
            return text;
        };
        text = text[open.len()..].split_once(close).map_or("", |(_, rest)| rest);
    }
}
