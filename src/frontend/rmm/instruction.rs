//! The instructions of `.rmm` code, each of which Memorax runs as one transition.
//!
//! An instruction is read as a list of [`Effect`]s. Only with the whole list is it known whether a
//! `locked` block writes, and so whether it needs an empty buffer.

use super::operands::Operands;
use crate::frontend::error::Result;
use crate::frontend::ranged::Ranged;
use crate::frontend::tokens::Tokens;
use crate::program::BinaryOp::Eq;
use crate::program::{AtomicStatement, Expr, Location, Scope};

const KEYWORDS: [&str; 11] =
    ["nop", "read", "write", "locked", "cas", "fence", "assume", "if", "while", "goto", "either"];

/// One part of an instruction.
pub enum Effect {
    Assign(Location, Expr),
    Await(Expr),
    Fence,
    /// One of the sequences, with no step of another thread in between.
    Locked(Vec<Vec<Effect>>),
}

/// The effects of the instruction that comes next.
pub fn instruction(tokens: &mut Tokens, operands: Operands) -> Result<Vec<Effect>> {
    if tokens.peek().text.starts_with('$') {
        let register = operands.register(tokens)?;
        tokens.expect(":=")?;
        return Ok(vec![Effect::Assign(register, operands.expression(tokens)?.expr)]);
    }
    let keyword = tokens.name("a statement")?;
    if matches!(keyword.text, "assume" | "read" | "syncrd" | "write" | "syncwr") {
        tokens.expect(":")?;
    }
    Ok(match keyword.text {
        "nop" | "ssfence" | "llfence" => vec![],
        "fence" => vec![Effect::Fence],
        "assume" => vec![Effect::Await(operands.condition(tokens)?.expr)],
        "read" | "syncrd" if tokens.peek().text.starts_with('$') => {
            let register = operands.register(tokens)?;
            tokens.expect(":=")?;
            vec![Effect::Assign(register, Expr::Read(operands.address(tokens)?))]
        }
        "read" | "syncrd" => {
            let address = operands.address(tokens)?;
            tokens.expect("=")?;
            vec![comparison(address, operands.expression(tokens)?)]
        }
        "write" | "syncwr" => {
            let address = operands.address(tokens)?;
            tokens.expect(":=")?;
            vec![Effect::Assign(address, operands.expression(tokens)?.expr)]
        }
        "cas" => vec![Effect::Locked(vec![compare_and_swap(tokens, operands)?])],
        "locked" if tokens.at("write") => {
            vec![Effect::Locked(vec![instruction(tokens, operands)?])]
        }
        "locked" => {
            tokens.expect("{")?;
            let branches = tokens.separated("or", |tokens| sequence(tokens, operands))?;
            tokens.expect("}")?;
            vec![Effect::Locked(branches)]
        }
        "slocked" => {
            return Err(keyword
                .error("`slocked` is not supported")
                .with_help("use `write:`, or `locked write:` for a write with a fence"));
        }
        "if" | "while" | "goto" | "either" => {
            return Err(keyword.error(format!("`{}` cannot stand inside `locked`", keyword.text)));
        }
        word => {
            let error = keyword.error(format!("`{word}` does not begin a statement here"));
            let error = match tokens.peek().text {
                ":=" => error.with_help(format!("a store is written `write: {word} := ...`")),
                "(" => error.with_help("a macro must be defined before it is called"),
                _ => error,
            };
            return Err(error.suggesting(word, KEYWORDS));
        }
    })
}

/// The instructions of one branch of a locked block.
fn sequence(tokens: &mut Tokens, operands: Operands) -> Result<Vec<Effect>> {
    tokens.descend(|tokens| {
        let mut effects = vec![];
        loop {
            if tokens.eat("{") {
                effects.extend(sequence(tokens, operands)?);
                tokens.expect("}")?;
            } else {
                effects.extend(instruction(tokens, operands)?);
            }
            if !tokens.eat(";") || tokens.at("}") || tokens.at("or") {
                return Ok(effects);
            }
        }
    })
}

fn compare_and_swap(tokens: &mut Tokens, operands: Operands) -> Result<Vec<Effect>> {
    tokens.expect("(")?;
    let address = operands.address(tokens)?;
    tokens.expect(",")?;
    let mut effects = vec![comparison(address.clone(), operands.expression(tokens)?)];
    tokens.expect(",")?;
    effects.push(Effect::Assign(address, operands.expression(tokens)?.expr));
    tokens.expect(")").map(|_| effects)
}

fn comparison(location: Location, value: Ranged) -> Effect {
    Effect::Await(Expr::binary(Eq, Expr::Read(location), value.expr))
}

impl Effect {
    pub fn writes(&self) -> bool {
        match self {
            Effect::Assign(target, _) => target.scope == Scope::Shared,
            Effect::Locked(branches) => branches.iter().flatten().any(Effect::writes),
            _ => false,
        }
    }

    /// The most loads and fences on any path through the effect.
    pub fn loads_and_fences(&self) -> usize {
        match self {
            Effect::Assign(_, expr) | Effect::Await(expr) => {
                let mut reads = 0;
                expr.for_each_read(&mut |read| reads += usize::from(read.scope == Scope::Shared));
                reads
            }
            Effect::Fence => 1,
            Effect::Locked(branches) => {
                let total =
                    |branch: &Vec<Effect>| branch.iter().map(Effect::loads_and_fences).sum();
                branches.iter().map(total).max().unwrap_or(0)
            }
        }
    }
}

/// The effects as the body of an `atomic`, which is a fence already.
pub fn atomic(effects: Vec<Effect>) -> Vec<AtomicStatement> {
    let mut body = vec![];
    for effect in effects {
        match effect {
            Effect::Assign(target, value) => {
                body.push(AtomicStatement::Assign(target, Some(value)))
            }
            Effect::Await(test) => body.push(AtomicStatement::Await(test)),
            Effect::Fence => {}
            Effect::Locked(mut branches) if branches.len() == 1 => {
                body.extend(atomic(branches.remove(0)));
            }
            Effect::Locked(branches) => {
                body.push(AtomicStatement::Either(branches.into_iter().map(atomic).collect()));
            }
        }
    }
    body
}
