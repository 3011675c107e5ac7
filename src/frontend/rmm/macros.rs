//! Expanding `macro name(a, b) ... endmacro` on tokens.
//!
//! A token keeps the position at which it was written, so errors point into a macro's body or into
//! an argument. Expansion can be exponential, so it is counted against [`limits::EXPANSION`] as it
//! goes.

use rustc_hash::FxHashMap;

use crate::frontend::error::Result;
use crate::frontend::lexer::{Kind, Token};
use crate::frontend::limits;
use crate::frontend::tokens::Tokens;

struct Macro<'a> {
    parameters: FxHashMap<&'a str, usize>,
    body: &'a [Token<'a>],
}

#[derive(Default)]
struct Expander<'a> {
    macros: FxHashMap<&'a str, Macro<'a>>,
    output: Vec<Token<'a>>,
    work: usize,
}

/// The tokens without macro definitions, and with every call replaced.
pub fn expand<'a>(input: &'a [Token<'a>]) -> Result<Vec<Token<'a>>> {
    let mut expander = Expander::default();
    let mut rest = input;
    while let Some(definition) = rest.iter().position(|token| token.text == "macro") {
        expander.expand(&rest[..definition], 0)?;
        rest = expander.define(&rest[definition..])?;
    }
    expander.expand(rest, 0)?;
    Ok(expander.output)
}

impl<'a> Expander<'a> {
    /// Reads the definition that `input` opens with, and returns what follows it.
    fn define(&mut self, input: &'a [Token<'a>]) -> Result<&'a [Token<'a>]> {
        let mut tokens = Tokens::new(input);
        tokens.advance();
        let name = tokens.name("the name of the macro")?;
        let mut parameters = FxHashMap::default();
        for parameter in tokens.parenthesized(|tokens| tokens.name("the name of a parameter"))? {
            if parameters.insert(parameter.text, parameters.len()).is_some() {
                return Err(parameter.error(format!("`{}` is declared twice", parameter.text)));
            }
        }
        let rest = &input[tokens.position..];
        let end = rest.iter().position(|token| matches!(token.text, "endmacro" | "macro"));
        let end = end.filter(|&end| rest[end].text == "endmacro").ok_or_else(|| {
            name.error("this macro is never closed").with_help("end it with `endmacro`")
        })?;
        if self.macros.insert(name.text, Macro { parameters, body: &rest[..end] }).is_some() {
            return Err(name.error(format!("the macro `{}` is defined twice", name.text)));
        }
        Ok(&rest[end + 1..])
    }

    fn expand(&mut self, mut input: &[Token<'a>], depth: usize) -> Result<()> {
        while let Some((&name, rest)) = input.split_first() {
            let is_applied = name.kind == Kind::Name && rest.first().is_some_and(|t| t.text == "(");
            let Some(definition) = is_applied.then(|| self.macros.get(name.text)).flatten() else {
                self.output.push(name);
                input = rest;
                continue;
            };
            limits::NESTING.check(depth + 1, &name.span()).map_err(|error| {
                error.with_help("macros cannot call themselves, directly or through others")
            })?;
            let mut arguments;
            (arguments, input) = split_arguments(name, &rest[1..])?;
            let wanted = definition.parameters.len();
            // `m()` has been split into one empty argument.
            if wanted == 0 && matches!(arguments[..], [[]]) {
                arguments.clear();
            }
            if arguments.len() != wanted {
                let (text, given) = (name.text, arguments.len());
                let message = format!("the macro `{text}` has {wanted} parameters, not {given}");
                return Err(name.error(message));
            }
            let mut substituted = vec![];
            for token in definition.body {
                let parameter = definition.parameters.get(token.text);
                let piece = parameter.map_or(std::slice::from_ref(token), |&at| arguments[at]);
                self.work += piece.len().max(1);
                limits::EXPANSION.check(self.work, &name.span())?;
                substituted.extend_from_slice(piece);
            }
            self.expand(&substituted, depth + 1)?;
        }
        Ok(())
    }
}

type Piece<'t, 'a> = &'t [Token<'a>];

/// Splits the tokens after a call's `(` into its arguments and what follows its `)`.
fn split_arguments<'t, 'a>(
    name: Token,
    input: Piece<'t, 'a>,
) -> Result<(Vec<Piece<'t, 'a>>, Piece<'t, 'a>)> {
    let (mut arguments, mut start, mut open) = (vec![], 0, 0);
    for (at, token) in input.iter().enumerate() {
        match (token.text, open) {
            ("(", _) => open += 1,
            (")", 1..) => open -= 1,
            ("," | ")", 0) => {
                arguments.push(&input[start..at]);
                start = at + 1;
                if token.text == ")" {
                    return Ok((arguments, &input[start..]));
                }
            }
            _ => {}
        }
    }
    Err(name.error("this macro call is never closed").with_help("add the missing `)`"))
}
