//! The lines before the initial state: the architecture, the name, a quoted description, and
//! `Key=value` lines. They are free text, so they are scanned by character and never tokenized.

use super::DIALECT;
use crate::frontend::error::{Result, SourceError};
use crate::frontend::litmus::syntax::Architecture;
use crate::frontend::typography::is_space;

const OPENING_QUOTES: [char; 2] = ['"', '“'];

pub struct Header<'a> {
    pub architecture: Architecture,
    pub name: &'a str,
    /// The byte offset of the `{` that opens the initial state.
    pub end: usize,
}

pub fn header(source: &str) -> Result<Header<'_>> {
    let mut rest = source.trim_start_matches(is_space);
    while let Some(after) = after_comment(rest) {
        rest = after.trim_start_matches(is_space);
    }
    let start = source.len() - rest.len();
    let (word, rest) = first_word(rest);
    let error = |message| SourceError::new(start..start + word.len(), message);
    let architecture = match word.to_ascii_uppercase().as_str() {
        "X86" => Architecture::X86,
        "X86_64" => Architecture::X86_64,
        "" => return Err(error("a litmus test opens with its architecture and its name".into())),
        _ => {
            return Err(error(format!("the architecture `{word}` is not supported"))
                .with_help("litmus tests must be for `X86` or `X86_64`"));
        }
    };
    let (name, rest) = first_word(rest);
    if name.is_empty() {
        return Err(error(format!("a name must follow `{word}`")));
    }
    let state = from_initial_state(after_description(rest).unwrap_or(rest)).ok_or_else(|| {
        error("this test has no initial state".into()).with_help("write `{ }` before the code")
    })?;
    let name = name.strip_suffix(".litmus").unwrap_or(name);
    Ok(Header { architecture, name, end: source.len() - state.len() })
}

fn after_blanks(text: &str) -> &str {
    text.trim_start_matches(|c| c != '\n' && is_space(c))
}

/// The next word on this line, and what follows it.
fn first_word(text: &str) -> (&str, &str) {
    let text = after_blanks(text);
    let ends_word = |c| is_space(c) || matches!(c, '{' | '(' | ';') || OPENING_QUOTES.contains(&c);
    text.split_at(text.find(ends_word).unwrap_or(text.len()))
}

/// `None` unless `text` opens with a comment that is closed.
fn after_comment(text: &str) -> Option<&str> {
    let length = text.starts_with("(*").then(|| DIALECT.comment_length(text))??;
    Some(&text[length..])
}

/// Skips `(alias) "description"` after the name. Only this string may run over several lines.
fn after_description(text: &str) -> Option<&str> {
    let mut rest = after_blanks(text);
    if rest.starts_with('(') && !rest.starts_with("(*") {
        rest = rest.split_once([')', '\n'])?.1;
    }
    let quoted = rest.trim_start_matches(is_space).strip_prefix(OPENING_QUOTES)?;
    Some(quoted.split_once(['"', '”'])?.1)
}

/// Whether `text` opens with `Key=`.
fn is_setting(text: &str) -> bool {
    let key = after_blanks(text);
    let after = key.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || "_./-".contains(c));
    after.len() < key.len() && after_blanks(after).starts_with('=')
}

/// The text from the first `{` that is not in a comment, a string or a `Key=value` line.
fn from_initial_state(mut rest: &str) -> Option<&str> {
    let (mut may_be_setting, mut has_comments) = (true, true);
    loop {
        // A value runs to the end of its line, whatever brackets and quotes it holds.
        let stops: &[char] = if may_be_setting && is_setting(rest) {
            &['\n']
        } else {
            &['\n', '{', '(', '"', '“']
        };
        rest = &rest[rest.find(stops)?..];
        may_be_setting = !rest.starts_with('(');
        if rest.starts_with('{') {
            return Some(rest);
        } else if let Some(quoted) = rest.strip_prefix(OPENING_QUOTES) {
            rest = quoted.split_once(['"', '”', '\n'])?.1;
        } else if has_comments && rest.starts_with("(*") {
            // herd takes a `(*` that is never closed for text. Looking for an end again at each
            // later one would take quadratic time.
            let after = after_comment(rest);
            (rest, has_comments) = (after.unwrap_or(&rest[1..]), after.is_some());
        } else {
            rest = &rest[1..];
        }
    }
}
