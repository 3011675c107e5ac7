//! Expressions, conditions and addresses in the code of one process. Expressions and conditions
//! mention registers only.

use super::Layout;
use super::outline::Variables;
use crate::frontend::error::Result;
use crate::frontend::lexer::Kind;
use crate::frontend::ranged::Ranged;
use crate::frontend::tokens::Tokens;
use crate::program::BinaryOp::{self, Add, And, Eq, Ge, Gt, Le, Lt, Ne, Or, Sub};
use crate::program::{Expr, Location, Range, Scope, UnaryOp};

/// What the code of the thread `pid` can name.
#[derive(Clone, Copy)]
pub struct Operands<'r> {
    pub layout: &'r Layout<'r>,
    pub registers: &'r Variables<'r>,
    pub pid: usize,
}

impl Operands<'_> {
    pub fn register(self, tokens: &mut Tokens) -> Result<Location> {
        let cell = self.registers.position(tokens.name("a register")?, "register")?;
        Ok(Location::local(cell))
    }

    /// `x`, `x[my]`, `x[n]`, or the pointer `[e]`.
    pub fn address(self, tokens: &mut Tokens) -> Result<Location> {
        let (layout, globals) = (self.layout, self.layout.globals);
        if tokens.eat("[") {
            if globals.0.is_empty() {
                return Err(tokens.previous().error("a pointer needs global data to point to"));
            }
            let index = self.expression(tokens)?.expr;
            tokens.expect("]")?;
            return Ok(Location::element(Scope::Shared, 0, globals.0.len(), index));
        }
        let name = tokens.name("a memory location")?;
        let (base, variables) = if tokens.eat("[") {
            let owner = self.owner(tokens)?;
            tokens.expect("]")?;
            layout.data[owner]
        } else if layout.data[self.pid].1.0.contains_key(name.text)
            && !globals.0.contains_key(name.text)
        {
            let error = name.error(format!("`{}` is local data, and needs an owner", name.text));
            return Err(error.with_help(format!("write `{}[my]`", name.text)));
        } else {
            (0, globals)
        };
        let offset = variables.position(name, "memory location")?;
        Ok(Location::shared(base + offset))
    }

    /// The thread that owns `x[my]` or `x[n]`. Memorax numbers only the other threads, so from this
    /// thread's own number on, `n` is off by one.
    fn owner(self, tokens: &mut Tokens) -> Result<usize> {
        if tokens.eat("my") {
            return Ok(self.pid);
        }
        let others = self.layout.data.len() - 1;
        match usize::try_from(tokens.number()?) {
            Ok(other) if other < others => Ok(other + usize::from(other >= self.pid)),
            _ => Err(tokens.previous().error("there is no such process").with_help(format!(
                "the {others} other processes are numbered from 0, and this one is `my`"
            ))),
        }
    }

    pub fn expression(self, tokens: &mut Tokens) -> Result<Ranged> {
        let mut value = self.term(tokens)?;
        while let Some(op) = [Add, Sub].into_iter().find(|op| tokens.eat(op.symbol())) {
            let span = tokens.previous().span();
            value = Ranged::binary(op, value, self.term(tokens)?, &span)?;
        }
        Ok(value)
    }

    fn term(self, tokens: &mut Tokens) -> Result<Ranged> {
        let first = tokens.peek();
        if tokens.eat("-") {
            let operand = tokens.descend(|tokens| self.term(tokens))?;
            Ranged::unary(UnaryOp::Negate, operand, &first.span())
        } else if tokens.eat("(") {
            let inner = tokens.descend(|tokens| self.expression(tokens))?;
            tokens.expect(")").map_err(|error| {
                error.with_help("conditions are grouped with `[ ]`, and numbers with `( )`")
            })?;
            Ok(inner)
        } else if first.kind == Kind::Number {
            tokens.number().map(Ranged::constant)
        } else if first.text.starts_with('$') {
            let location = self.register(tokens)?;
            let range = self.registers.0[location.base].domain.unwrap_or(Range::INT);
            Ok(Ranged::leaf(Expr::Read(location), range))
        } else if first.kind == Kind::Name {
            let error = tokens.expected("a number or a register");
            Err(error.with_help("memory is read first, as in `read: $r := x`"))
        } else {
            Err(tokens.expected("a number or a register"))
        }
    }

    pub fn condition(self, tokens: &mut Tokens) -> Result<Ranged> {
        let span = tokens.peek().span();
        let alternatives = tokens.separated("||", |tokens| {
            Ranged::balanced(And, tokens.separated("&&", |tokens| self.test(tokens))?, &span)
        })?;
        Ranged::balanced(Or, alternatives, &span)
    }

    fn test(self, tokens: &mut Tokens) -> Result<Ranged> {
        const COMPARISONS: [(&str, BinaryOp); 6] =
            [("=", Eq), ("!=", Ne), ("<", Lt), ("<=", Le), (">", Gt), (">=", Ge)];
        let first = tokens.peek();
        if tokens.eat("true") || tokens.eat("false") {
            Ok(Ranged::constant((first.text == "true").into()))
        } else if tokens.eat("not") {
            Ranged::unary(UnaryOp::Not, tokens.descend(|tokens| self.test(tokens))?, &first.span())
        } else if tokens.eat("[") {
            let inner = tokens.descend(|tokens| self.condition(tokens))?;
            tokens.expect("]").map(|_| inner)
        } else {
            let left = self.expression(tokens)?;
            let comparison = COMPARISONS.into_iter().find(|(symbol, _)| tokens.eat(symbol));
            let (_, op) = comparison.ok_or_else(|| tokens.expected("a comparison such as `=`"))?;
            Ranged::binary(op, left, self.expression(tokens)?, &first.span())
        }
    }
}
