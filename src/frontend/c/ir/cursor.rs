//! Splits the text of the IR into lines, and reads the tokens of one.

use crate::frontend::error::{Result, SourceError};

/// A definition, a label or an instruction. It may span several lines of the text.
#[derive(Clone, Copy)]
pub struct Cursor<'a> {
    /// What has not been read yet, with no space in front.
    pub rest: &'a str,
    /// The offset of the end of `rest` in the whole text.
    end: usize,
}

/// The lines of `text` that are not blank. One goes on for as long as a bracket is open, and over
/// the clauses that LLVM puts on lines of their own.
pub fn lines(text: &str) -> impl Iterator<Item = Cursor<'_>> {
    const CLAUSES: [&str; 4] = ["to label ", "catch ", "cleanup", "filter "];
    let mut all = Cursor { rest: text, end: text.len() };
    std::iter::from_fn(move || {
        all.advance(0);
        let (mut depth, mut is_quoted, mut is_comment) = (0isize, false, false);
        let is_end = |&(at, byte): &(usize, u8)| {
            match byte {
                b'\n' => (is_quoted, is_comment) = (false, false),
                _ if is_comment => {}
                b'"' => is_quoted = !is_quoted,
                _ if is_quoted => {}
                b';' => is_comment = true,
                b'[' | b'(' => depth += 1,
                b']' | b')' => depth -= 1,
                _ => {}
            }
            let next = || {
                all.rest[at..].strip_prefix("\n     ").unwrap_or_default().trim_start_matches(' ')
            };
            byte == b'\n' && depth <= 0 && !CLAUSES.iter().any(|clause| next().starts_with(clause))
        };
        let length = all.rest.bytes().enumerate().find(is_end).map_or(all.rest.len(), |end| end.0);
        let line = Cursor { rest: &all.rest[..length], end: all.offset() + length };
        all.advance(length);
        (length > 0).then_some(line)
    })
}

/// The bytes of a string token, in which `\0A` is a byte in hexadecimal.
pub fn unescaped(token: &str) -> Vec<u8> {
    let (mut rest, mut bytes) =
        (token.trim_start_matches('c').trim_matches('"').as_bytes(), vec![]);
    while let [first, more @ ..] = rest {
        let digits = more.get(..2).and_then(|digits| str::from_utf8(digits).ok());
        let (byte, skipped) = match digits.and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) if *first == b'\\' => (byte, 2),
            _ => (*first, usize::from(rest.starts_with(b"\\\\"))),
        };
        bytes.push(byte);
        rest = &more[skipped..];
    }
    bytes
}

impl<'a> Cursor<'a> {
    pub fn offset(&self) -> usize {
        self.end - self.rest.len()
    }

    /// Skips `length` bytes, and then spaces and comments.
    pub fn advance(&mut self, length: usize) {
        self.rest = self.rest[length..].trim_start();
        while self.rest.starts_with(';') {
            self.rest = self.rest.split_once('\n').map_or("", |split| split.1).trim_start();
        }
    }

    /// The next token, which is empty at the end. A name includes its sigil and its quotes.
    pub fn peek(&self) -> &'a str {
        let is_in_word = |c: char| c.is_ascii_alphanumeric() || "_.$-+".contains(c);
        let has_sigil = self.rest.starts_with(['%', '@', '!', '#']) || self.rest.starts_with("c\"");
        let (sigil, name) = self.rest.split_at(usize::from(has_sigil));
        let length = match name.strip_prefix('"') {
            Some(quoted) => quoted.find('"').map_or(name.len(), |end| end + 2),
            None => name.find(|c| !is_in_word(c)).unwrap_or(name.len()),
        };
        match sigil.len() + length {
            0 => &self.rest[..self.rest.chars().next().map_or(0, char::len_utf8)],
            length => &self.rest[..length],
        }
    }

    pub fn take(&mut self) -> &'a str {
        let token = self.peek();
        self.advance(token.len());
        token
    }

    pub fn accept(&mut self, token: &str) -> bool {
        self.peek() == token && !self.take().is_empty()
    }

    /// Skips any of `words`, and says whether there was one.
    pub fn accept_any(&mut self, words: &[&str]) -> bool {
        std::iter::from_fn(|| words.iter().any(|word| self.accept(word)).then_some(())).count() > 0
    }

    pub fn expect(&mut self, token: &str) -> Result<()> {
        if self.accept(token) { Ok(()) } else { Err(self.expected(&format!("`{token}`"))) }
    }

    pub fn number(&mut self) -> Result<u64> {
        let number = self.peek().parse().map_err(|_| self.expected("a number"))?;
        self.take();
        Ok(number)
    }

    /// Skips one token, or everything up to the bracket that closes it.
    pub fn skip(&mut self) {
        let mut depth = 0;
        loop {
            match self.take() {
                "" => return,
                "(" | "[" | "{" | "<" => depth += 1,
                ")" | "]" | "}" | ">" => depth -= 1,
                _ => {}
            }
            if depth <= 0 {
                return;
            }
        }
    }

    /// Where the line goes on after its next `token` outside brackets.
    pub fn after(mut self, token: &str) -> Option<Cursor<'a>> {
        while !self.accept(token) {
            (!self.rest.is_empty()).then(|| self.skip())?;
        }
        Some(self)
    }

    pub fn error(&self, message: impl Into<String>) -> SourceError {
        SourceError::new(self.offset()..self.offset() + self.peek().len().max(1), message)
    }

    pub fn expected(&self, what: &str) -> SourceError {
        match self.peek() {
            "" => self.error(format!("expected {what}, but the line ends")),
            found => self.error(format!("expected {what}, not `{found}`")),
        }
    }
}
