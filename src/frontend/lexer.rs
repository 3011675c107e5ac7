//! Splitting text into names, numbers and symbols.
//!
//! Invariant: the tokens are in order of position, and the last one, alone, is [`Kind::End`].

use super::error::{Result, SourceError, Span};
use super::{limits, typography};

/// What sets one format's tokens apart from another's.
pub struct Dialect {
    /// The first match wins, so `<=` must come before `<`.
    pub symbols: &'static [&'static str],
    /// What opens and closes a comment that may span lines. `//` always opens a line comment.
    pub comment: (&'static str, &'static str),
    pub nested_comments: bool,
    /// Characters other than letters and `_` that may begin a name.
    pub sigils: &'static [u8],
    /// Characters other than letters, digits and `_` that a name may hold after its first.
    pub name_punctuation: &'static [u8],
    /// A symbol after which the rest of the file is not read.
    pub last_symbol: Option<&'static str>,
}

impl Dialect {
    /// The length of the comment that `text` opens with, if it is closed.
    pub fn comment_length(&self, text: &str) -> Option<usize> {
        let (open, close) = (self.comment.0.as_bytes(), self.comment.1.as_bytes());
        let (mut rest, mut depth) = (&text.as_bytes()[open.len()..], 1);
        while depth > 0 {
            (rest, depth) = match (rest.strip_prefix(close), rest.strip_prefix(open)) {
                (Some(after), _) => (after, depth - 1),
                (_, Some(after)) if self.nested_comments => (after, depth + 1),
                _ => (rest.get(1..)?, depth),
            };
        }
        Some(text.len() - rest.len())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Name,
    Number,
    Symbol,
    End,
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    start: u32,
    line: u32,
}

impl Token<'_> {
    pub fn start(&self) -> usize {
        self.start as usize
    }

    pub fn span(&self) -> Span {
        self.start()..self.start() + self.text.len()
    }

    pub fn line(&self) -> usize {
        self.line as usize
    }

    pub fn error(&self, message: impl Into<String>) -> SourceError {
        SourceError::new(self.span(), message)
    }
}

/// The tokens of `text` from byte `at` on.
pub fn tokenize<'a>(text: &'a str, mut at: usize, dialect: &Dialect) -> Result<Vec<Token<'a>>> {
    let newlines = |part: &str| part.bytes().filter(|&byte| byte == b'\n').count() as u32;
    let mut tokens = Vec::with_capacity((text.len() / 3).min(1024));
    let mut line = 1 + newlines(&text[..at]);
    let mut end = Token { kind: Kind::End, text: "", start: at as u32, line };
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        if let Some(length) = blank_length(rest, first, at, dialect)? {
            line += newlines(&rest[..length]);
            at += length;
            continue;
        }
        let (kind, length) = classify(rest, dialect)
            .ok_or_else(|| typography::unexpected_character(first, at, dialect.symbols))?;
        let token = Token { kind, text: &rest[..length], start: at as u32, line };
        limits::NAME_BYTES.check(length, &token.span())?;
        limits::TOKENS.check(tokens.len() + 1, &token.span())?;
        tokens.push(token);
        at += length;
        (end.start, end.line) = (at as u32, line);
        if dialect.last_symbol == Some(token.text) {
            break;
        }
    }
    tokens.push(end);
    Ok(tokens)
}

/// The length of the space or comment that `rest` opens with.
fn blank_length(rest: &str, first: char, at: usize, dialect: &Dialect) -> Result<Option<usize>> {
    let (open, close) = dialect.comment;
    if typography::is_space(first) {
        Ok(Some(first.len_utf8()))
    } else if first.is_ascii_alphanumeric() {
        Ok(None)
    } else if rest.starts_with("//") {
        Ok(Some(rest.find(['\n', '\r']).unwrap_or(rest.len())))
    } else if rest.starts_with(open) {
        let length = dialect.comment_length(rest).ok_or_else(|| {
            SourceError::new(at..at + open.len(), "this comment is never closed")
                .with_help(format!("end it with `{close}`"))
        })?;
        Ok(Some(length))
    } else {
        Ok(None)
    }
}

fn classify(rest: &str, dialect: &Dialect) -> Option<(Kind, usize)> {
    let bytes = rest.as_bytes();
    let run = |from: usize, belongs: fn(&u8) -> bool| {
        from + bytes[from..].iter().take_while(|&byte| belongs(byte)).count()
    };
    match *bytes {
        [b'0', b'x' | b'X', digit, ..] if digit.is_ascii_hexdigit() => {
            Some((Kind::Number, run(2, u8::is_ascii_hexdigit)))
        }
        [b'0'..=b'9', ..] => Some((Kind::Number, run(1, u8::is_ascii_digit))),
        [c, ..] if c.is_ascii_alphabetic() || c == b'_' || dialect.sigils.contains(&c) => {
            let is_in_name = |&at: &usize| match bytes[at..] {
                // `/\` is a connective and `//` a comment, even straight after a name.
                [b'/', b'\\' | b'/', ..] | [] => false,
                [c, ..] => {
                    c.is_ascii_alphanumeric() || c == b'_' || dialect.name_punctuation.contains(&c)
                }
            };
            Some((Kind::Name, 1 + (1..).take_while(is_in_name).count()))
        }
        _ => {
            let opens =
                |symbol: &&&str| symbol.as_bytes()[0] == bytes[0] && rest.starts_with(**symbol);
            dialect.symbols.iter().find(opens).map(|symbol| (Kind::Symbol, symbol.len()))
        }
    }
}
