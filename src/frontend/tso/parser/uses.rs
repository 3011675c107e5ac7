//! The grammar of `uses` declarations.

use super::expression::{expression, operand};
use crate::frontend::error::Result;
use crate::frontend::lexer::{Kind, Token};
use crate::frontend::tokens::Tokens;
use crate::frontend::tso::data::unknown_type;
use crate::frontend::tso::syntax::{Expression, PlaceTokens, Transition, Uses};

/// What follows `uses`.
pub fn data_type<'a>(tokens: &mut Tokens<'a>) -> Result<Uses<'a>> {
    let name = tokens.advance();
    let uses = match name.text {
        "counter" => Uses::Counter { weak: false, order: order(tokens)? },
        "weak_counter" => Uses::Counter { weak: true, order: order(tokens)? },
        "stack" => Uses::Stack { order: order(tokens)?, symbols: alphabet(tokens)? },
        "multistack" => {
            const HELP: &str = "give the number of stacks, as in `multistack[2](a, b)`";
            tokens.expect("[").map_err(|error| error.with_help(HELP))?;
            let stacks = expression(tokens)?;
            tokens.expect("]")?;
            Uses::MultiStack { stacks, symbols: alphabet(tokens)? }
        }
        "lossy_channel" => Uses::LossyChannel { symbols: alphabet(tokens)? },
        "net" => return net(tokens),
        _ if name.kind == Kind::Name && tokens.at(";") => Uses::Custom(name),
        _ => return Err(unknown_type(name)),
    };
    tokens.expect(";")?;
    Ok(uses)
}

fn order<'a>(tokens: &mut Tokens<'a>) -> Result<Option<Expression<'a>>> {
    tokens.eat("order").then(|| expression(tokens)).transpose()
}

fn alphabet<'a>(tokens: &mut Tokens<'a>) -> Result<Vec<Token<'a>>> {
    if !tokens.at("(") {
        return Err(tokens.expected("`(`").with_help("list the symbols, as in `(a, b)`"));
    }
    tokens.parenthesized(|tokens| tokens.name("the name of a symbol"))
}

fn net<'a>(tokens: &mut Tokens<'a>) -> Result<Uses<'a>> {
    let (mut places, mut transitions) = (vec![], vec![]);
    tokens.expect("{")?;
    while !tokens.eat("}") {
        if tokens.eat("place") {
            places.extend(tokens.separated(",", |tokens| {
                let place = tokens.name("the name of a place")?;
                let count = tokens.eat("=").then(|| expression(tokens)).transpose()?;
                Ok(PlaceTokens { place, count })
            })?);
        } else if tokens.eat("transition") {
            let name = tokens.name("the name of the transition")?;
            tokens.expect(":")?;
            let takes = arcs(tokens, "->")?;
            tokens.expect("->")?;
            transitions.push(Transition { name, takes, gives: arcs(tokens, ";")? });
        } else {
            let error = tokens.expected("`place`, `transition` or `}`");
            return Err(error.suggesting(tokens.peek().text, ["place", "transition"]));
        }
        tokens.expect(";")?;
    }
    Ok(Uses::Net { places, transitions })
}

/// One side of a transition, which is empty if `end` comes at once.
fn arcs<'a>(tokens: &mut Tokens<'a>, end: &str) -> Result<Vec<PlaceTokens<'a>>> {
    if tokens.at(end) {
        return Ok(vec![]);
    }
    tokens.separated("+", |tokens| {
        let (first, second) = (tokens.peek(), tokens.ahead(1));
        // Two names are a weight and a place, but also how the next declaration opens if a `;` is
        // missing.
        let is_named_weight = second.kind == Kind::Name
            && (second.line() == first.line() || tokens.ahead(2).kind != Kind::Name);
        let has_weight = first.kind != Kind::Name || is_named_weight || second.text == "*";
        let count = has_weight.then(|| operand(tokens)).transpose()?;
        tokens.eat("*");
        Ok(PlaceTokens { place: tokens.name("the name of a place")?, count })
    })
}
