//! The grammar of statements.

use super::expression::{arguments, expression, reference};
use crate::frontend::error::{Result, SourceError, closest};
use crate::frontend::lexer::{Kind, Token};
use crate::frontend::tokens::Tokens;
use crate::frontend::tso::data::OPERATIONS;
use crate::frontend::tso::syntax::{Block, For, Guarded, Reference, Statement, StatementKind};
use crate::program::Origin;

const KEYWORDS: [&str; 18] = [
    "await",
    "assume",
    "assert",
    "fence",
    "skip",
    "atomic",
    "if",
    "while",
    "loop",
    "for",
    "either",
    "break",
    "continue",
    "goto",
    "return",
    "local",
    "uses",
    "procedure",
];

const FOR_LOOPS: &str = "write `for t in process { ... }` or `for i in 0..3 { ... }`";

fn block<'a>(tokens: &mut Tokens<'a>) -> Result<Block<'a>> {
    let opening = tokens.expect("{")?;
    tokens.descend(|tokens| rest_of_block(tokens, opening))
}

/// The statements up to the brace that closes `opening`.
pub fn rest_of_block<'a>(tokens: &mut Tokens<'a>, opening: Token) -> Result<Block<'a>> {
    let mut statements = vec![];
    while !tokens.at("}") {
        if tokens.at_end() {
            return Err(opening.error("this `{` is never closed").with_help("add the missing `}`"));
        }
        if !tokens.eat(";") {
            statements.push(statement(tokens)?);
        }
    }
    Ok(Block { statements, closing_brace: tokens.advance() })
}

pub fn statement<'a>(tokens: &mut Tokens<'a>) -> Result<Statement<'a>> {
    let (start, first) = (tokens.position, tokens.peek());
    if let Some(kind) = compound(tokens)? {
        let origin = match kind {
            StatementKind::Atomic(_) => Origin::statement(first.line(), tokens.text_since(start)),
            _ => Origin::glue(first.line()),
        };
        return Ok(Statement { first, origin, kind });
    }
    let kind = simple(tokens)?;
    let origin = Origin::statement(first.line(), tokens.text_since(start));
    tokens.expect(";")?;
    Ok(Statement { first, origin, kind })
}

/// A statement that does not end in `;`, if one comes next.
fn compound<'a>(tokens: &mut Tokens<'a>) -> Result<Option<StatementKind<'a>>> {
    let start = tokens.position;
    let kind = match (tokens.name("a statement")?.text, tokens.peek().text) {
        (_, ":") => {
            tokens.advance();
            StatementKind::Label
        }
        ("atomic", "{") => StatementKind::Atomic(block(tokens)?),
        ("loop", "{") => StatementKind::Loop(block(tokens)?),
        ("for", _) if tokens.peek().kind == Kind::Name => {
            let variable = tokens.advance();
            tokens.expect("in").map_err(|error| error.with_help(FOR_LOOPS))?;
            let values = super::kind(tokens).map_err(|error| error.with_help(FOR_LOOPS))?;
            let origin = Origin::statement(variable.line(), tokens.text_since(start));
            StatementKind::For(For { variable, values, origin, block: block(tokens)? }.into())
        }
        ("either", "{") => {
            let mut branches = vec![block(tokens)?];
            while tokens.ahead(1).text == "{" && tokens.eat("or") {
                branches.push(block(tokens)?);
            }
            StatementKind::Either(branches)
        }
        ("while", next) if !matches!(next, ":=" | "[") => {
            StatementKind::While(guarded(tokens)?.into())
        }
        ("if", next) if !matches!(next, ":=" | "[") => conditional(tokens)?,
        _ => {
            tokens.position = start;
            return Ok(None);
        }
    };
    Ok(Some(kind))
}

fn conditional<'a>(tokens: &mut Tokens<'a>) -> Result<StatementKind<'a>> {
    let mut arms = vec![guarded(tokens)?];
    while !matches!(tokens.ahead(1).text, ":" | ":=" | "[" | "(") && tokens.eat("else") {
        if !tokens.eat("if") {
            return Ok(StatementKind::If(arms, Some(block(tokens)?)));
        }
        arms.push(guarded(tokens)?);
    }
    Ok(StatementKind::If(arms, None))
}

fn guarded<'a>(tokens: &mut Tokens<'a>) -> Result<Guarded<'a>> {
    let (start, line) = (tokens.position, tokens.peek().line());
    let condition = expression(tokens)?;
    let origin = Origin::statement(line, tokens.text_since(start));
    Ok(Guarded { condition, origin, block: block(tokens)? })
}

/// A statement, up to its `;`.
fn simple<'a>(tokens: &mut Tokens<'a>) -> Result<StatementKind<'a>> {
    let Reference { name, index, span } = reference(tokens)?;
    if tokens.at(":=") || tokens.at("=") {
        tokens.expect(":=")?;
        let value = if tokens.eat("*") { None } else { Some(expression(tokens)?) };
        return Ok(StatementKind::Assign(Reference { name, index, span }, value));
    }
    let is_call = tokens.at("(");
    Ok(match (name.text, &index) {
        ("await", None) => StatementKind::Await(expression(tokens)?),
        ("assume", None) if !is_whole_call(tokens) => StatementKind::Assume(expression(tokens)?),
        ("assert", None) => StatementKind::Assert(expression(tokens)?),
        ("return", None) if tokens.at(";") || tokens.at("}") => StatementKind::Return(None),
        ("return", None) if !is_whole_call(tokens) => {
            StatementKind::Return(Some(expression(tokens)?))
        }
        (_, None) if is_call => StatementKind::Call(arguments(tokens)?),
        ("fence", None) => StatementKind::Fence,
        ("skip", None) => StatementKind::Skip,
        ("break", None) => StatementKind::Break,
        ("continue", None) => StatementKind::Continue,
        ("goto", None) => StatementKind::Goto(tokens.name("a label")?),
        (word, _) if OPERATIONS.contains(&word) => {
            let takes_operand = matches!(word, "push" | "pop" | "fire" | "send" | "recv");
            let has_operand = takes_operand && tokens.peek().kind == Kind::Name;
            let operand = has_operand.then(|| tokens.advance());
            StatementKind::Data { index: index.map(|index| *index), operand }
        }
        _ => return Err(not_a_statement(name, tokens.peek())),
    })
}

/// Whether arguments and then `;` come next. In `return (e);` they are a call if a procedure is named
/// `return`, which only lowering knows. The same goes for `assume`.
fn is_whole_call(tokens: &Tokens) -> bool {
    let mut ahead = tokens.clone();
    ahead.at("(") && arguments(&mut ahead).is_ok() && ahead.at(";")
}

fn not_a_statement(first: Token, next: Token) -> SourceError {
    let word = first.text;
    let help = match (word, next.text) {
        (_, "->") | ("start", _) => "a body is either statements or an automaton, not both".into(),
        ("local", _) => "declare locals at the top of the process or procedure".into(),
        ("uses" | "procedure", _) => "declare it at the top of the process".into(),
        ("for", _) => FOR_LOOPS.into(),
        ("shared" | "const" | "process" | "forbid", _) => {
            "it belongs outside any process: is a `}` missing above?".into()
        }
        ("else", _) => "`else` must follow the block of an `if`".into(),
        ("or", _) => "`or` must follow a block of an `either`".into(),
        ("atomic" | "loop" | "either", _) => format!("write `{word} {{ ... }}`"),
        ("wait", _) => "did you mean `await`?".into(),
        (_, "+" | "-" | "==") => format!("an assignment is written `{word} := value;`"),
        _ => match closest(word, KEYWORDS.into_iter().chain(OPERATIONS)) {
            Some(keyword) => format!("did you mean `{keyword}`?"),
            None => {
                format!("write `{word} := value;`, the call `{word}();` or the label `{word}:`")
            }
        },
    };
    first.error(format!("`{word}` does not begin a statement here")).with_help(help)
}
