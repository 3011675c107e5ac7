//! Errors in a model's text, and how they are shown.
//!
//! Invariant: showing an error never fails, whatever its span, and the result is short and free of
//! control characters, whatever the text.

use codespan_reporting::diagnostic::{Diagnostic, Label};
use codespan_reporting::files::{Error as FilesError, Files};
use codespan_reporting::term::{self, Chars, Config};

/// Byte offsets into the text.
pub type Span = std::ops::Range<usize>;

pub(super) type Result<T> = std::result::Result<T, SourceError>;

/// The span of an error that concerns no place in particular.
pub(super) const WHOLE_FILE: Span = 0..0;

/// How many characters of a line are shown on each side of the error's start.
const CONTEXT: usize = 100;
const LONGEST_MESSAGE: usize = 600;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SourceError {
    pub span: Span,
    pub message: String,
    /// A suggested fix.
    pub help: Option<String>,
}

impl SourceError {
    pub fn new(span: Span, message: impl Into<String>) -> SourceError {
        SourceError { span, message: presentable(&message.into()), help: None }
    }

    pub fn whole_file(message: impl Into<String>) -> SourceError {
        SourceError::new(WHOLE_FILE, message)
    }

    pub fn with_help(self, help: impl Into<String>) -> SourceError {
        SourceError { help: Some(presentable(&help.into())), ..self }
    }

    /// Suggests the candidate that `word` is most likely a misspelling of, if there is one.
    pub fn suggesting<'a>(self, word: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        match closest(word, known) {
            Some(candidate) => self.with_help(format!("did you mean `{candidate}`?")),
            None => self,
        }
    }

    /// The line of the error, from 1.
    pub fn line(&self, text: &str) -> usize {
        1 + text.bytes().take(self.span.start).filter(|&byte| byte == b'\n').count()
    }

    /// The message with `file:line:column`, the source line and the help, ending in a newline.
    pub fn render(&self, file_name: &str, text: &str) -> String {
        let (excerpt, marked) = Excerpt::around(self, file_name, text);
        let mut diagnostic = Diagnostic::error()
            .with_notes_iter(self.help.iter().map(|help| format!("help: {help}")));
        diagnostic = if self.span == WHOLE_FILE {
            diagnostic.with_message(format!("{file_name}: {}", self.message))
        } else {
            diagnostic.with_message(&self.message).with_label(Label::primary((), marked))
        };
        let config = Config { chars: Chars::ascii(), ..Config::default() };
        match term::emit_into_string(&config, &excerpt, &diagnostic) {
            Ok(rendered) => format!("{}\n", rendered.trim_end()),
            Err(_) => format!("error: {file_name}:{}: {}\n", excerpt.line, self.message),
        }
    }
}

/// The candidate nearest to `word`, if it is near enough to be what was meant.
pub(super) fn closest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const LONGEST_COMPARED: usize = 40;
    let tolerance = word.len().div_ceil(4);
    let lower = word.to_ascii_lowercase();
    known
        .into_iter()
        .filter(|&other| other != word && other.len().abs_diff(word.len()) <= tolerance)
        .filter(|other| other.len() <= LONGEST_COMPARED)
        .map(|other| (strsim::osa_distance(&lower, &other.to_ascii_lowercase()), other))
        .filter(|&(distance, _)| distance <= tolerance && distance < word.len())
        .min()
        .map(|(_, other)| other)
}

fn printable(c: char) -> char {
    if c.is_control() && !matches!(c, '\t' | '\n') { char::REPLACEMENT_CHARACTER } else { c }
}

/// Messages quote the source, which can be of any length.
fn presentable(message: &str) -> String {
    let mut characters = message.chars().map(printable);
    let shown: String = characters.by_ref().take(LONGEST_MESSAGE).collect();
    if characters.next().is_some() { shown + "..." } else { shown }
}

/// The part of one line that is shown. The diagnostics library takes it for a whole file, which
/// keeps a huge line out of the message while the line and column stay those of the source.
struct Excerpt<'a> {
    file_name: &'a str,
    shown: String,
    line: usize,
    column: usize,
}

impl<'a> Excerpt<'a> {
    /// Also gives the error's span within the excerpt.
    fn around(error: &SourceError, file_name: &'a str, text: &str) -> (Excerpt<'a>, Span) {
        let start = (0..=error.span.start.min(text.len())).rfind(|&at| text.is_char_boundary(at));
        let (before, after) = text.split_at(start.unwrap_or(0));
        let before = before.rsplit('\n').next().unwrap_or("");
        let after = after.split(['\n', '\r']).next().unwrap_or("");
        let column = before.chars().count() + 1;
        let hidden = (column - 1).saturating_sub(CONTEXT);
        let mut shown = String::from(if hidden > 0 { "..." } else { "" });
        shown.extend(before.chars().skip(hidden).map(printable));
        let mut marked = shown.len()..shown.len();
        for (offset, c) in after.char_indices().take(CONTEXT) {
            shown.push(printable(c));
            if offset < error.span.len() {
                marked.end = shown.len();
            }
        }
        if after.chars().nth(CONTEXT).is_some() {
            shown += "...";
        }
        (Excerpt { file_name, shown, line: error.line(text), column }, marked)
    }
}

type Lookup<T> = std::result::Result<T, FilesError>;

impl<'a> Files<'a> for Excerpt<'_> {
    type FileId = ();
    type Name = &'a str;
    type Source = &'a str;

    fn name(&'a self, (): ()) -> Lookup<&'a str> {
        Ok(self.file_name)
    }

    fn source(&'a self, (): ()) -> Lookup<&'a str> {
        Ok(&self.shown)
    }

    fn line_index(&'a self, (): (), _byte: usize) -> Lookup<usize> {
        Ok(0)
    }

    fn line_number(&'a self, (): (), _index: usize) -> Lookup<usize> {
        Ok(self.line)
    }

    fn column_number(&'a self, (): (), _index: usize, _byte: usize) -> Lookup<usize> {
        Ok(self.column)
    }

    fn line_range(&'a self, (): (), _index: usize) -> Lookup<Span> {
        Ok(0..self.shown.len())
    }
}
