//! A cursor over tokens, with the helpers that all the recursive-descent parsers share.
//!
//! Invariant: the cursor never passes the end token, and every recursion goes through
//! [`Tokens::descend`], which bounds its depth.

use std::sync::Arc;

use super::error::{Result, SourceError, Span};
use super::lexer::{Kind, Token};
use super::limits;
use crate::program::Value;

#[derive(Clone)]
pub struct Tokens<'a> {
    tokens: &'a [Token<'a>],
    /// The index of the next token.
    pub position: usize,
    depth: usize,
}

impl<'a> Tokens<'a> {
    pub fn new(tokens: &'a [Token<'a>]) -> Tokens<'a> {
        Tokens { tokens, position: 0, depth: 0 }
    }

    pub fn peek(&self) -> Token<'a> {
        self.ahead(0)
    }

    pub fn ahead(&self, distance: usize) -> Token<'a> {
        self.tokens[(self.position + distance).min(self.tokens.len() - 1)]
    }

    pub fn previous(&self) -> Token<'a> {
        self.tokens[self.position.saturating_sub(1)]
    }

    pub fn at(&self, text: &str) -> bool {
        self.peek().text == text
    }

    pub fn at_end(&self) -> bool {
        self.peek().kind == Kind::End
    }

    pub fn advance(&mut self) -> Token<'a> {
        let token = self.peek();
        self.position += usize::from(token.kind != Kind::End);
        token
    }

    pub fn eat(&mut self, text: &str) -> bool {
        let found = self.at(text);
        self.position += usize::from(found);
        found
    }

    pub fn expect(&mut self, text: &str) -> Result<Token<'a>> {
        if self.at(text) {
            return Ok(self.advance());
        }
        let (error, found) = (self.expected(&format!("`{text}`")), self.peek());
        Err(match (text, found.text) {
            (":=", "=" | "==") => error.with_help("an assignment is written with `:=`"),
            ("=", ":=" | "==") => error.with_help("write `=` here"),
            (";", _) if found.line() > self.previous().line() || found.kind != Kind::Symbol => {
                let end = self.previous().span().end;
                SourceError { span: end..end, ..error }.with_help("add `;` here")
            }
            (";", "}") => error.with_help("add `;` before the brace"),
            _ => error.suggesting(found.text, [text]),
        })
    }

    /// The error for finding the next token where `what` should stand.
    pub fn expected(&self, what: &str) -> SourceError {
        let found = self.peek();
        found.error(match found.kind {
            Kind::End => format!("expected {what}, but the file ends"),
            _ => format!("expected {what}, found `{}`", found.text),
        })
    }

    pub fn name(&mut self, what: &str) -> Result<Token<'a>> {
        if self.peek().kind == Kind::Name { Ok(self.advance()) } else { Err(self.expected(what)) }
    }

    /// A number of up to 64 bits.
    pub fn wide_number(&mut self) -> Result<u64> {
        u64::try_from(self.number()?).map_err(|_| self.previous().error("this number is too large"))
    }

    /// A decimal or hexadecimal number within [`limits::NUMBERS`].
    pub fn number(&mut self) -> Result<Value> {
        if self.peek().kind != Kind::Number {
            return Err(self.expected("a number"));
        }
        let token = self.advance();
        let number = match token.text.split_once(['x', 'X']) {
            Some((_, digits)) => Value::from_str_radix(digits, 16),
            None => token.text.parse(),
        };
        let number = number.ok().filter(|&number| limits::NUMBERS.contains(number));
        number.ok_or_else(|| token.error("this number is too large: the limit is 2^64"))
    }

    /// One or more items with `separator` between them.
    pub fn separated<T>(
        &mut self,
        separator: &str,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Items between parentheses, with commas between them.
    pub fn parenthesized<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.expect("(")?;
        let items = if self.at(")") { vec![] } else { self.separated(",", item)? };
        self.expect(")")?;
        Ok(items)
    }

    /// Runs `parse` one level of nesting further down.
    pub fn descend<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        limits::NESTING.check(self.depth + 1, &self.peek().span())?;
        self.depth += 1;
        let result = parse(self);
        self.depth -= 1;
        result
    }

    /// The tokens taken since `position`.
    pub fn since(&self, position: usize) -> &'a [Token<'a>] {
        &self.tokens[position..self.position]
    }

    /// From the token at `position` to the last one taken.
    pub fn span_since(&self, position: usize) -> Span {
        let start = self.tokens[position].start();
        start..self.previous().span().end.max(start)
    }

    /// The tokens taken since `position`, on one line, without comments, and cut if very long.
    pub fn text_since(&self, position: usize) -> Arc<str> {
        const LONGEST: usize = 4096;
        let mut text = String::with_capacity(32);
        let mut end = self.tokens[position].start();
        for token in self.since(position) {
            if text.len() > LONGEST {
                text += " ...";
                break;
            }
            if token.start() != end {
                text.push(' ');
            }
            text += token.text;
            end = token.span().end;
        }
        text.into()
    }
}
