//! Characters that come with text pasted from a paper, a web page or a word processor.
//!
//! They are invisible or look like ASCII, so they are either read as a space or refused by name.

use super::error::SourceError;

/// White space, non-breaking and zero-width spaces included.
pub fn is_space(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}')
}

/// The error for a character `c`, at byte `offset`, that is none of the format's `symbols`.
pub fn unexpected_character(c: char, offset: usize, symbols: &[&str]) -> SourceError {
    const QUOTE: &str = "typographic quote";
    const SIGN: &str = "typographic sign";
    let (name, spellings): (_, &[&str]) = match c {
        '‘' | '’' | '‚' | '′' | '´' => (QUOTE, &["'"]),
        '“' | '”' | '„' | '«' | '»' => (QUOTE, &[]),
        '\u{2010}'..='\u{2015}' => ("typographic dash", &["-"]),
        '−' => ("typographic minus sign", &["-"]),
        '…' => ("typographic ellipsis", &[".."]),
        '→' | '⇒' => ("typographic arrow", &["->", "=>"]),
        '≤' => (SIGN, &["<="]),
        '≥' => (SIGN, &[">="]),
        '≠' => (SIGN, &["!="]),
        '≔' | '←' => (SIGN, &[":="]),
        '×' | '∗' => (SIGN, &["*"]),
        '∧' => (SIGN, &["&&", "/\\", ","]),
        '∨' => (SIGN, &["||", "\\/"]),
        '¬' | '∼' => (SIGN, &["!", "~"]),
        '\u{37e}' | '；' => ("look-alike of a semicolon", &[";"]),
        _ if c.is_control() => ("control character", &[]),
        _ => ("character", &[]),
    };
    let message = match c {
        _ if c.is_control() => format!("unexpected {name} U+{:04X}", c as u32),
        _ if c.is_ascii() => format!("unexpected {name} `{c}`"),
        _ => format!("unexpected {name} `{c}` (U+{:04X})", c as u32),
    };
    let error = SourceError::new(offset..offset + c.len_utf8(), message);
    match spellings.iter().find(|spelling| symbols.contains(spelling)) {
        Some(plain) => error.with_help(format!("write `{plain}` in its place")),
        None if name == QUOTE => error.with_help("remove it: names and values are not quoted"),
        None if c.is_control() => error.with_help("is this a text file?"),
        None if c.is_alphabetic() => error.with_help("names use ASCII letters, digits and `_`"),
        None => error,
    }
}
