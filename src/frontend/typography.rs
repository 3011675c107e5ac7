//! Characters that come with text pasted from a paper, a web page or a word processor.
//!
//! Invariant: outside comments, such a character is read as a space or refused by name.

use super::error::SourceError;

/// White space, non-breaking and zero-width spaces included.
pub fn is_space(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}')
}

/// The error for a character `c`, at byte `offset`, that the format has no use for.
pub fn unexpected_character(c: char, offset: usize) -> SourceError {
    let (name, plain) = match c {
        '‘' | '’' | '‚' | '′' => ("typographic quote", Some("'")),
        '“' | '”' | '„' | '«' | '»' => ("typographic quote", Some("\"")),
        '\u{2010}'..='\u{2015}' => ("typographic dash", Some("-")),
        '−' => ("typographic minus sign", Some("-")),
        '…' => ("typographic ellipsis", Some("..")),
        '→' => ("typographic arrow", Some("->")),
        '≤' => ("typographic sign", Some("<=")),
        '≥' => ("typographic sign", Some(">=")),
        '≠' => ("typographic sign", Some("!=")),
        '≔' | '←' => ("typographic sign", Some(":=")),
        '×' | '∗' => ("typographic sign", Some("*")),
        '\u{37e}' | '；' => ("look-alike of a semicolon", Some(";")),
        _ if c.is_control() => ("control character", None),
        _ => ("character", None),
    };
    let message = match c {
        _ if c.is_control() => format!("unexpected {name} U+{:04X}", c as u32),
        _ if c.is_ascii() => format!("unexpected {name} `{c}`"),
        _ => format!("unexpected {name} `{c}` (U+{:04X})", c as u32),
    };
    let error = SourceError::new(offset..offset + c.len_utf8(), message);
    match plain {
        Some("'" | "\"") => error.with_help("remove it: names and values are not quoted"),
        Some(plain) => error.with_help(format!("write `{plain}` in its place")),
        None if c.is_control() => error.with_help("is this a text file?"),
        None if c.is_alphabetic() => error.with_help("names use ASCII letters, digits and `_`"),
        None => error,
    }
}
