//! The declarations of an `.rmm` file: everything but the code.
//!
//! A process's code is only skipped here, because it may name the data of processes that are
//! declared after it.

use std::ops::Range as Positions;

use crate::frontend::error::Result;
use crate::frontend::lexer::{Kind, Token};
use crate::frontend::limits;
use crate::frontend::table::Table;
use crate::frontend::tokens::Tokens;
use crate::program::{Range, Value};

pub struct Outline<'a> {
    /// Each row has a label or `*` for every thread.
    pub forbidden: Vec<Vec<Token<'a>>>,
    pub globals: Variables<'a>,
    pub processes: Vec<Declaration<'a>>,
}

pub type Variables<'a> = Table<'a, Variable<'a>>;

pub struct Variable<'a> {
    pub name: Token<'a>,
    /// `None` is `*`, any value of the domain.
    pub initial: Option<Value>,
    /// `None` is all integers.
    pub domain: Option<Range>,
}

pub struct Declaration<'a> {
    pub keyword: Token<'a>,
    pub copies: usize,
    pub data: Variables<'a>,
    pub registers: Variables<'a>,
    /// The positions of the code's tokens.
    pub code: Positions<usize>,
    /// Whether the code has an address such as `x[my]`, which differs from copy to copy.
    pub addresses_data: bool,
}

const SECTIONS: [&str; 5] = ["predicates", "data", "process", "registers", "text"];

pub fn outline<'a>(tokens: &mut Tokens<'a>) -> Result<Outline<'a>> {
    let forbidden = forbidden(tokens)?;
    if tokens.eat("predicates") {
        while !tokens.at("data") && !tokens.at("process") && !tokens.at_end() {
            tokens.advance();
        }
    }
    let mut globals = Variables::default();
    section(tokens, "data", &mut globals)?;
    let mut processes = vec![declaration(tokens)?];
    while !tokens.at_end() {
        processes.push(declaration(tokens)?);
    }
    processes.retain(|process| process.copies > 0);
    Ok(Outline { forbidden, globals, processes })
}

fn at_declared_name(tokens: &Tokens) -> bool {
    tokens.peek().kind == Kind::Name && !SECTIONS.contains(&tokens.peek().text)
}

fn forbidden<'a>(tokens: &mut Tokens<'a>) -> Result<Vec<Vec<Token<'a>>>> {
    tokens.expect("forbidden")?;
    let mut rows = vec![];
    loop {
        let mut row = vec![];
        while tokens.at("*") || at_declared_name(tokens) {
            row.push(tokens.advance());
        }
        if !row.is_empty() {
            rows.push(row);
        }
        if !tokens.eat(";") {
            break;
        }
    }
    if rows.is_empty() {
        let error = tokens.expected("a label or `*` for each process");
        return Err(error.with_help("without a forbidden state, the model has nothing to check"));
    }
    Ok(rows)
}

fn declaration<'a>(tokens: &mut Tokens<'a>) -> Result<Declaration<'a>> {
    let keyword = tokens.expect("process")?;
    let mut copies = 1;
    if tokens.eat("(") {
        let count = tokens.number()?;
        limits::THREADS.check(count, &tokens.previous().span())?;
        copies = count as usize;
        tokens.expect(")")?;
    }
    let (mut data, mut registers) = Default::default();
    // Memorax takes these sections in any order.
    while section(tokens, "data", &mut data)? || section(tokens, "registers", &mut registers)? {}
    tokens.expect("text")?;
    let (start, mut addresses_data) = (tokens.position, false);
    while !tokens.at("process") && !tokens.at_end() {
        let is_name = tokens.advance().kind == Kind::Name;
        addresses_data |= is_name && tokens.at("[") && tokens.ahead(2).text == "]";
    }
    let code = start..tokens.position;
    Ok(Declaration { keyword, copies, data, registers, code, addresses_data })
}

/// If `keyword` comes next, adds the declarations after it to `variables` and returns true.
fn section<'a>(
    tokens: &mut Tokens<'a>,
    keyword: &str,
    variables: &mut Variables<'a>,
) -> Result<bool> {
    if !tokens.eat(keyword) {
        return Ok(false);
    }
    while at_declared_name(tokens) {
        let name = tokens.advance();
        if !tokens.at("=") && tokens.peek().kind == Kind::Name {
            let error = name.error(format!("`{}` begins no declaration or section", name.text));
            return Err(error.suggesting(name.text, SECTIONS));
        }
        if name.text.starts_with('$') != (keyword == "registers") {
            return Err(name.error("the names of registers, and no others, begin with `$`"));
        }
        tokens.expect("=")?;
        let initial = if tokens.eat("*") { None } else { Some(integer(tokens)?) };
        let domain = if tokens.eat(":") && !tokens.eat("Z") { Some(domain(tokens)?) } else { None };
        if let Some((initial, domain)) = initial.zip(domain).filter(|(v, d)| !d.contains(*v)) {
            let message = format!("the initial value {initial} is outside the domain {domain}");
            return Err(name.error(message));
        }
        variables.declare(name, Variable { name, initial, domain })?;
        tokens.eat(",");
    }
    Ok(true)
}

fn domain(tokens: &mut Tokens) -> Result<Range> {
    let start = tokens.position;
    tokens.expect("[").map_err(|error| error.with_help("a domain is `Z` or like `[0:3]`"))?;
    let low = integer(tokens)?;
    tokens.expect(":")?;
    let high = integer(tokens)?;
    tokens.expect("]")?;
    limits::checked_range(low, high, &tokens.span_since(start))
}

fn integer(tokens: &mut Tokens) -> Result<Value> {
    if tokens.eat("-") { Ok(-tokens.number()?) } else { tokens.number() }
}
