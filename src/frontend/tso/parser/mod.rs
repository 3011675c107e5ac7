//! The grammar of `.tso` files. This module reads declarations, and its submodules the rest.
//!
//! No word is reserved: one is a keyword only where the tokens after it say so, and otherwise a
//! name.

mod expression;
mod statement;
mod uses;

use super::syntax::{
    AutomatonEdge, Body, File, Forbid, Initial, Procedure, Reference, Role, Type, Variables,
};
use crate::frontend::error::Result;
use crate::frontend::lexer::{Dialect, Kind, Token};
use crate::frontend::tokens::Tokens;
use expression::{expression, reference};
use statement::{rest_of_block, statement};

pub const DIALECT: Dialect = Dialect {
    symbols: &[
        ";", ":=", "->", "..", "==", "!=", "<=", ">=", "<<", ">>", "&&", "||", ":", ",", "{", "}",
        "(", ")", "[", "]", "=", "<", ">", "!", "+", "-", "*", "/", "%", "@", "&", "|", "^", "~",
    ],
    comment: ("/*", "*/"),
    nested_comments: false,
    sigils: &[],
    name_punctuation: &[],
    last_symbol: None,
};

pub const TYPES: &str =
    "a type is `bool`, a range such as `0..3`, a word such as `u32`, `int` or a process";

pub fn file<'a>(tokens: &mut Tokens<'a>) -> Result<File<'a>> {
    let mut file = File::default();
    while !tokens.at_end() {
        let line = tokens.peek().line();
        if tokens.eat("const") {
            file.constants.extend(tokens.separated(",", |tokens| {
                let name = tokens.name("the name of the constant")?;
                tokens.expect("=")?;
                Ok((name, expression(tokens)?))
            })?);
            tokens.expect(";")?;
        } else if tokens.eat("shared") {
            file.shared.push(variables(tokens)?);
        } else if tokens.eat("process") {
            file.processes.push(role(tokens)?);
        } else if eat_before_name(tokens, "procedure") {
            file.procedures.push(procedure(tokens)?);
        } else if tokens.eat("forbid") {
            file.forbids.push(forbid(tokens, line)?);
        } else if !tokens.eat(";") {
            let error = tokens.expected("`const`, `shared`, `procedure`, `process` or `forbid`");
            return Err(match tokens.peek().text {
                "local" | "uses" => error.with_help("move it inside a process"),
                word => {
                    error.suggesting(word, ["const", "shared", "procedure", "process", "forbid"])
                }
            });
        }
    }
    Ok(file)
}

fn forbid<'a>(tokens: &mut Tokens<'a>, line: usize) -> Result<Forbid<'a>> {
    let has_places = !tokens.at("at") || tokens.ahead(1).text == "@";
    let places = if has_places { tokens.separated(",", place)? } else { vec![] };
    let at_rest = tokens.eat("at");
    if at_rest {
        tokens.expect("rest")?;
    } else if tokens.at("if") {
        let error = tokens.peek().error("only a `forbid` at rest can have a condition");
        return Err(error.with_help("write `at rest if`, or an `assert` at the label"));
    }
    let condition = tokens.eat("if").then(|| expression(tokens)).transpose()?;
    tokens.expect(";")?;
    Ok(Forbid { line, places, at_rest, condition })
}

fn place<'a>(tokens: &mut Tokens<'a>) -> Result<(Token<'a>, Token<'a>)> {
    let process = tokens.name("the name of a process")?;
    tokens.expect("@").map_err(|error| error.with_help("a place is written `process@label`"))?;
    Ok((process, tokens.name("a label")?))
}

fn variables<'a>(tokens: &mut Tokens<'a>) -> Result<Variables<'a>> {
    let names = tokens.separated(",", reference)?;
    let mut variables = typed(tokens, names)?;
    if tokens.at("=") || tokens.at(":=") {
        tokens.expect("=")?;
        variables.initial =
            if tokens.eat("*") { Initial::Any } else { Initial::Given(expression(tokens)?) };
    }
    tokens.expect(";")?;
    Ok(variables)
}

fn typed<'a>(tokens: &mut Tokens<'a>, names: Vec<Reference<'a>>) -> Result<Variables<'a>> {
    tokens.expect(":").map_err(|error| error.with_help(TYPES))?;
    Ok(Variables { names, kind: kind(tokens)?, initial: Initial::Default })
}

fn kind<'a>(tokens: &mut Tokens<'a>) -> Result<Type<'a>> {
    if tokens.at("bool") {
        return Ok(Type::Named(tokens.advance()));
    }
    let (start, low) = (tokens.position, expression::bound(tokens)?);
    match tokens.since(start) {
        &[name] if name.kind == Kind::Name && !tokens.at("..") => Ok(Type::Named(name)),
        _ => {
            tokens.expect("..").map_err(|error| error.with_help(TYPES))?;
            Ok(Type::Range(low, expression::bound(tokens)?))
        }
    }
}

/// Takes `keyword` if a name follows it.
fn eat_before_name(tokens: &mut Tokens, keyword: &str) -> bool {
    tokens.ahead(1).kind == Kind::Name && tokens.eat(keyword)
}

fn role<'a>(tokens: &mut Tokens<'a>) -> Result<Role<'a>> {
    let name = tokens.name("the name of the process")?;
    tokens.expect("[").map_err(|error| {
        let name = name.text;
        error.with_help(format!("write `{name}[*]` for any number of threads, `{name}[1]` for one"))
    })?;
    let count = if tokens.eat("*") { None } else { Some(expression(tokens)?) };
    tokens.expect("]")?;
    let opening = tokens.expect("{")?;
    let (mut locals, mut uses, mut procedures) = (vec![], None, vec![]);
    loop {
        if eat_before_name(tokens, "local") {
            locals.push(variables(tokens)?);
        } else if eat_before_name(tokens, "procedure") {
            procedures.push(procedure(tokens)?);
        } else if eat_before_name(tokens, "uses") {
            if uses.is_some() {
                return Err(tokens.previous().error("a process has at most one data type"));
            }
            uses = Some(uses::data_type(tokens)?);
        } else if !tokens.eat(";") {
            break;
        }
    }
    let second = tokens.ahead(1);
    let body = if second.text == "->" || (tokens.at("start") && second.kind == Kind::Name) {
        automaton(tokens)?
    } else {
        Body::Block(rest_of_block(tokens, opening)?)
    };
    Ok(Role { name, count, locals, uses, procedures, body })
}

fn procedure<'a>(tokens: &mut Tokens<'a>) -> Result<Procedure<'a>> {
    let first = tokens.position;
    let name = tokens.advance();
    if matches!(name.text, "if" | "while" | "await" | "assert") {
        return Err(name.error(format!("`{}` cannot be the name of a procedure", name.text)));
    }
    let parameters = tokens.parenthesized(|tokens| {
        let name = tokens.name("the name of a parameter")?;
        typed(tokens, vec![Reference { name, index: None, span: name.span() }])
    })?;
    let result = tokens.eat(":").then(|| kind(tokens)).transpose()?;
    let opening = tokens.expect("{")?;
    let mut locals = vec![];
    while eat_before_name(tokens, "local") {
        locals.push(variables(tokens)?);
    }
    let body = rest_of_block(tokens, opening)?;
    Ok(Procedure { name, parameters, result, locals, body, size: tokens.position - first })
}

fn automaton<'a>(tokens: &mut Tokens<'a>) -> Result<Body<'a>> {
    const HELP: &str = "an automaton has only `start q0;` and edges such as `q0 -> q1: skip;`";
    let first = tokens.peek();
    let (mut start, mut edges) = (None, vec![]);
    while !tokens.eat("}") {
        if eat_before_name(tokens, "start") {
            if start.replace(tokens.advance()).is_some() {
                return Err(tokens.previous().error("an automaton has only one start state"));
            }
            tokens.expect(";")?;
        } else if !tokens.eat(";") {
            let from = tokens.name("an edge or `}`")?;
            tokens.expect("->").map_err(|error| error.with_help(HELP))?;
            let to = tokens.name("the name of a state")?;
            tokens.expect(":").map_err(|error| error.with_help(HELP))?;
            edges.push(AutomatonEdge { from, to, statement: statement(tokens)? });
        }
    }
    let start = start.ok_or_else(|| {
        let error = first.error("this automaton has no start state");
        error.with_help(format!("add `start {};` before the first edge", first.text))
    })?;
    Ok(Body::Automaton { start, edges })
}
