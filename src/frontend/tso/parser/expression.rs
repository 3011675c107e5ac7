//! The grammar of expressions.

use crate::frontend::error::Result;
use crate::frontend::lexer::Kind;
use crate::frontend::tokens::Tokens;
use crate::frontend::tso::syntax::{Expression, ExpressionKind, Reference};
use crate::program::BinaryOp::{self, Add, And, Div, Eq, Ge, Gt, Le, Lt, Mul, Ne, Or, Rem, Sub};
use crate::program::UnaryOp;

/// From loosest to tightest.
const PRECEDENCE: [&[BinaryOp]; 5] =
    [&[Or], &[And], &[Eq, Ne, Lt, Le, Gt, Ge], &[Add, Sub], &[Mul, Div, Rem]];

pub fn expression<'a>(tokens: &mut Tokens<'a>) -> Result<Expression<'a>> {
    let expression = bound(tokens)?;
    let meant = match tokens.peek().text {
        "=" | ":=" if tokens.peek().line() == tokens.previous().line() => "==",
        "&" => "&&",
        "|" => "||",
        "and" if tokens.ahead(1).text != ";" => "&&",
        "or" if tokens.ahead(1).text != ";" => "||",
        _ => return Ok(expression),
    };
    Err(tokens.expected("an operator").with_help(format!("did you mean `{meant}`?")))
}

/// The end of a range, as in `0..2 = 1`. Unlike in [`expression`], `=` after it is no typo for
/// `==`.
pub fn bound<'a>(tokens: &mut Tokens<'a>) -> Result<Expression<'a>> {
    chain(tokens, &PRECEDENCE)
}

fn chain<'a>(tokens: &mut Tokens<'a>, levels: &[&[BinaryOp]]) -> Result<Expression<'a>> {
    let Some((operators, tighter)) = levels.split_first() else { return operand(tokens) };
    let start = tokens.position;
    let first = chain(tokens, tighter)?;
    let mut rest = vec![];
    while let Some(&op) = operators.iter().find(|op| tokens.eat(op.symbol())) {
        rest.push((op, chain(tokens, tighter)?));
    }
    if rest.is_empty() {
        return Ok(first);
    }
    Ok(Expression {
        span: tokens.span_since(start),
        kind: ExpressionKind::Chain(first.into(), rest),
    })
}

pub fn operand<'a>(tokens: &mut Tokens<'a>) -> Result<Expression<'a>> {
    let start = tokens.position;
    let kind = if tokens.eat("(") {
        let inner = tokens.descend(expression)?;
        tokens.expect(")")?;
        inner.kind
    } else if tokens.eat("!") {
        ExpressionKind::Unary(UnaryOp::Not, tokens.descend(operand)?.into())
    } else if tokens.eat("-") {
        ExpressionKind::Unary(UnaryOp::Negate, tokens.descend(operand)?.into())
    } else if tokens.eat("true") || tokens.eat("false") {
        ExpressionKind::Number((tokens.previous().text == "true").into())
    } else if tokens.eat("self") {
        ExpressionKind::SelfIndex
    } else {
        match tokens.peek().kind {
            Kind::Number => ExpressionKind::Number(tokens.number()?),
            Kind::Name => ExpressionKind::Reference(reference(tokens)?),
            _ => return Err(tokens.expected("an expression")),
        }
    };
    Ok(Expression { span: tokens.span_since(start), kind })
}

pub fn reference<'a>(tokens: &mut Tokens<'a>) -> Result<Reference<'a>> {
    let start = tokens.position;
    let name = tokens.name("the name of a variable")?;
    let mut index = None;
    if tokens.eat("[") {
        index = Some(tokens.descend(expression)?.into());
        tokens.expect("]")?;
    }
    Ok(Reference { name, index, span: tokens.span_since(start) })
}
