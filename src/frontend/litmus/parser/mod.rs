//! The grammar of litmus tests: here the header and the initial state, beside it the code and the
//! final condition.
//!
//! Invariant: a location exists from its first mention, and starts at 0 unless it is given a value.

mod code;
mod condition;

use super::spelling;
use super::syntax::{self, Architecture, Observed, Proposition, Storage, Subject, Test, Thread};
use super::x86::{LocationId, Width};
use crate::frontend::error::{Result, SourceError};
use crate::frontend::lexer::{self, Dialect, Kind, Token};
use crate::frontend::tokens::Tokens;
use crate::frontend::{limits, typography};

const DIALECT: Dialect = Dialect {
    symbols: &[
        ";", "|", ",", "(", ")", "$", "%", ":", "=>", "==", "=", "/\\", "\\/", "[", "]", "{", "}",
        "!=", "<>", "~", "-", "+", "*", "&",
    ],
    comment: ("(*", "*)"),
    nested_comments: true,
    sigils: b".",
};

/// The lines before the initial state.
pub struct Header<'a> {
    architecture: Architecture,
    name: &'a str,
}

pub fn tokenize(source: &str) -> Result<(Header<'_>, Vec<Token<'_>>)> {
    let mut rest = source.trim_start_matches(typography::is_space);
    while let Some(length) = rest.starts_with("(*").then(|| DIALECT.comment_length(rest)).flatten()
    {
        rest = rest[length..].trim_start_matches(typography::is_space);
    }
    let start = source.len() - rest.len();
    let first_line = rest.split(['\n', '{']).next().unwrap_or("");
    let mut words = first_line.split(typography::is_space).filter(|word| !word.is_empty());
    let word = words.next().unwrap_or("");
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
    let name = words.next().ok_or_else(|| error(format!("a name must follow `{word}`")))?;
    let opening = initial_state_offset(source, start).ok_or_else(|| {
        error("this test has no initial state".into()).with_help("write `{ }` before the code")
    })?;
    // Directions for other tools may follow the condition, between `<<` and `>>`.
    let end = source[opening..].find("\n<<").map_or(source.len(), |length| opening + length);
    Ok((Header { architecture, name }, lexer::tokenize(&source[..end], opening, &DIALECT)?))
}

/// The first `{` from `at` on that is not in a comment or a quoted string.
fn initial_state_offset(source: &str, mut at: usize) -> Option<usize> {
    loop {
        at += source[at..].find(['{', '"', '“', '('])?;
        let rest = &source[at..];
        if rest.starts_with('{') {
            return Some(at);
        } else if rest.starts_with("(*") {
            at += DIALECT.comment_length(rest)?;
        } else if let Some(quoted) = rest.strip_prefix(['"', '“']) {
            let (_, after) = quoted.split_once(['"', '”', '\n'])?;
            at = source.len() - after.len();
        } else {
            at += 1;
        }
    }
}

pub fn test<'a>(header: Header<'a>, tokens: &mut Tokens<'a>) -> Result<Test<'a>> {
    let mut test = Test {
        name: header.name,
        architecture: header.architecture,
        locations: Default::default(),
        threads: vec![],
        filter: Proposition::TRUE,
        is_forall: true,
        proposition: Proposition::TRUE,
        condition: tokens.peek(),
    };
    // The initial state names threads, so the row that lists them is read first.
    let mut after_state = tokens.clone();
    let mut open = 0;
    loop {
        match after_state.advance().text {
            "{" => open += 1,
            "}" if open == 1 => break,
            "}" => open -= 1,
            "" => return Err(tokens.peek().error("this `{` is never closed")),
            _ => {}
        }
    }
    after_state.eat(";");
    test.thread_names(&mut after_state)?;
    test.initial_state(tokens)?;
    *tokens = after_state;
    test.code(tokens)?;
    test.final_condition(tokens)?;
    Ok(test)
}

impl<'a> Test<'a> {
    fn thread_names(&mut self, tokens: &mut Tokens) -> Result<()> {
        loop {
            let name = tokens.expect(&format!("P{}", self.threads.len()))?;
            self.threads.push(Thread::default());
            limits::LITMUS_ITEMS.check(self.threads.len(), &name.span())?;
            if !tokens.eat("|") {
                return tokens.expect(";").map(drop);
            }
        }
    }

    fn initial_state(&mut self, tokens: &mut Tokens<'a>) -> Result<()> {
        tokens.expect("{")?;
        while !tokens.eat("}") {
            if tokens.eat(";") {
                continue;
            }
            let declared = self.declared_type(tokens)?;
            let Observed(subject, _) = self.observed(tokens)?;
            let value = tokens.eat("=").then(|| self.value(tokens)).transpose()?;
            let is_32_bit = self.architecture == Architecture::X86;
            let storage = self.storage_mut(subject);
            storage.declared = declared.or(storage.declared);
            storage.initial = value.unwrap_or(storage.initial);
            if is_32_bit && !Width(32).holds(storage.initial) {
                return Err(tokens.previous().error("this value does not fit in 32 bits"));
            }
            if !tokens.at("}") {
                tokens.expect(";")?;
            }
        }
        Ok(())
    }

    fn declared_type(&self, tokens: &mut Tokens) -> Result<Option<Width>> {
        let (word, mut width) = (self.architecture.word(), None);
        while let Some(named) = spelling::integer_type(tokens.peek().text, word) {
            tokens.advance();
            width = Some(named);
        }
        let (first, second) = (tokens.peek(), tokens.ahead(1));
        let is_type = second.kind != Kind::Symbol && second.line() == first.line();
        if width.is_none() && first.kind == Kind::Name && is_type {
            return Err(first.error(format!("the type `{}` is not supported", first.text)));
        }
        while tokens.eat("*") {
            width = Some(word);
        }
        Ok(width)
    }

    fn storage_mut(&mut self, subject: Subject) -> &mut Storage {
        match subject {
            Subject::Register { thread, slot } => &mut self.threads[thread].registers[slot],
            Subject::Memory(location) => &mut self.locations.0[location],
        }
    }

    fn location(&mut self, tokens: &mut Tokens<'a>) -> Result<LocationId> {
        let name = tokens.name("a memory location")?;
        if tokens.at("[") {
            return Err(name.error("arrays are not supported"));
        }
        let entry = self.locations.0.entry(name.text);
        let location = entry.index();
        entry.or_default();
        limits::LITMUS_ITEMS.check(location + 1, &name.span()).map(|()| location)
    }

    /// `0:rax`, `P0:rax`, `x` or `[x]`.
    fn observed(&mut self, tokens: &mut Tokens<'a>) -> Result<Observed> {
        if tokens.ahead(1).text != ":" {
            let is_bracketed = tokens.eat("[");
            let location = self.location(tokens)?;
            if is_bracketed {
                tokens.expect("]")?;
            }
            return Ok(Observed(Subject::Memory(location), Width(64)));
        }
        let owner = tokens.advance();
        let number = owner.text.strip_prefix('P').unwrap_or(owner.text).parse().ok();
        let thread = number.filter(|&thread| thread < self.threads.len());
        let thread =
            thread.ok_or_else(|| owner.error(format!("there is no thread {}", owner.text)))?;
        tokens.advance();
        let (slot, width) = code::register(tokens)?;
        Ok(Observed(Subject::Register { thread, slot }, width))
    }

    /// A number, or the address of a location.
    fn value(&mut self, tokens: &mut Tokens<'a>) -> Result<u64> {
        if tokens.eat("&") || tokens.peek().kind == Kind::Name {
            self.location(tokens).map(syntax::address_of)
        } else if tokens.eat("-") {
            let negated = 0i64.checked_sub_unsigned(tokens.wide_number()?);
            negated
                .map(|value| value as u64)
                .ok_or_else(|| tokens.previous().error("this number is too large"))
        } else {
            tokens.wide_number()
        }
    }
}
