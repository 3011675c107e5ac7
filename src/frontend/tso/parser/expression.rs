//! The grammar of expressions.

use crate::frontend::error::Result;
use crate::frontend::lexer::Kind;
use crate::frontend::tokens::Tokens;
use crate::frontend::tso::syntax::{Arguments, Expression, ExpressionKind, Reference};
use crate::program::{BinaryOp, Origin, UnaryOp};

pub fn expression<'a>(tokens: &mut Tokens<'a>) -> Result<Expression<'a>> {
    let expression = bound(tokens)?;
    let meant = match tokens.peek().text {
        "=" | ":=" if tokens.peek().line() == tokens.previous().line() => "==",
        "and" if tokens.ahead(1).text != ";" => "&&",
        "or" if tokens.ahead(1).text != ";" => "||",
        _ => return Ok(expression),
    };
    Err(tokens.expected("an operator").with_help(format!("did you mean `{meant}`?")))
}

/// The end of a range, as in `0..2 = 1`. Unlike in [`expression`], `=` after it is no typo for
/// `==`.
pub fn bound<'a>(tokens: &mut Tokens<'a>) -> Result<Expression<'a>> {
    chain(tokens, 0)
}

/// An expression whose operators have at least the precedence `least`.
fn chain<'a>(tokens: &mut Tokens<'a>, least: u8) -> Result<Expression<'a>> {
    let next_operator =
        |tokens: &Tokens| BinaryOp::ALL.into_iter().find(|op| tokens.at(op.symbol()));
    let start = tokens.position;
    let mut first = operand(tokens)?;
    while let Some(level) =
        next_operator(tokens).map(BinaryOp::precedence).filter(|&level| level >= least)
    {
        let mut rest = vec![];
        while let Some(op) = next_operator(tokens).filter(|op| op.precedence() == level) {
            tokens.advance();
            rest.push((op, chain(tokens, level + 1)?));
        }
        let kind = ExpressionKind::Chain(first.into(), rest);
        first = Expression { span: tokens.span_since(start), kind };
    }
    Ok(first)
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
    } else if tokens.eat("~") {
        ExpressionKind::Unary(UnaryOp::Complement, tokens.descend(operand)?.into())
    } else if tokens.eat("true") || tokens.eat("false") {
        ExpressionKind::Number((tokens.previous().text == "true").into())
    } else if tokens.eat("self") {
        ExpressionKind::SelfIndex
    } else {
        match tokens.peek().kind {
            Kind::Number => ExpressionKind::Number(tokens.number()?),
            Kind::Name if tokens.ahead(1).text == "(" => {
                ExpressionKind::Application(tokens.advance(), tokens.descend(arguments)?)
            }
            Kind::Name => ExpressionKind::Reference(reference(tokens)?),
            _ => return Err(tokens.expected("an expression")),
        }
    };
    Ok(Expression { span: tokens.span_since(start), kind })
}

pub fn arguments<'a>(tokens: &mut Tokens<'a>) -> Result<Arguments<'a>> {
    tokens.parenthesized(|tokens| {
        let (start, line) = (tokens.position, tokens.peek().line());
        Ok((expression(tokens)?, Origin::statement(line, tokens.text_since(start))))
    })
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
