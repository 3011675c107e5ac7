//! Declaring and resolving constants and variables, and lowering the expressions over them.
//!
//! A procedure's names hide its process's, which hide the file's.

use super::syntax::{Expression, ExpressionKind, Initial, Reference, Variables};
use crate::frontend::error::{Result, SourceError};
use crate::frontend::lexer::Token;
use crate::frontend::limits;
use crate::frontend::ranged::Ranged;
use crate::frontend::table::Table;
use crate::program::{BinaryOp, Cell, CellId, Count, Expr, Location, Range, Scope, Value};

#[derive(Clone, Copy)]
pub enum Meaning {
    Constant(Value),
    Variable(Variable),
}

#[derive(Clone, Copy)]
pub struct Variable {
    scope: Scope,
    base: CellId,
    length: Option<usize>,
    range: Range,
}

pub type Names<'a> = Table<'a, Meaning>;

impl<'a> Names<'a> {
    pub fn bind(&mut self, name: Token<'a>, meaning: Meaning) -> Result<()> {
        if matches!(name.text, "true" | "false" | "self" | "bool") {
            return Err(name.error(format!("`{}` is reserved, and cannot be declared", name.text)));
        }
        self.declare(name, meaning)
    }
}

/// Where declared variables go.
pub struct Storage<'s> {
    pub scope: Scope,
    pub cells: &'s mut Vec<Cell>,
    /// The number of cells in the whole program.
    pub total: &'s mut usize,
}

impl Storage<'_> {
    /// Adds the cells of `variables`, each named with `prefix` in front.
    pub fn declare<'a>(
        &mut self,
        variables: &Variables<'a>,
        prefix: &str,
        outer: Resolver,
        names: &mut Names<'a>,
    ) -> Result<()> {
        let range = match &variables.bounds {
            None => Range::BOOL,
            Some((low, high)) => {
                let span = low.span.start..high.span.end;
                limits::checked_range(outer.constant(low)?, outer.constant(high)?, &span)?
            }
        };
        let initial = match &variables.initial {
            Initial::Lowest => Some(range.low),
            Initial::Any => None,
            Initial::Given(given) => match outer.constant(given)? {
                value if range.contains(value) => Some(value),
                value => {
                    let message = format!("the initial value {value} is outside the type {range}");
                    return Err(SourceError::new(given.span.clone(), message));
                }
            },
        };
        for Reference { name, index, span } in &variables.names {
            let length = index.as_ref().map(|length| outer.count(length, limits::ARRAY_LENGTH));
            let length = length.transpose()?;
            // Every element holds a copy of the name.
            let weight = (prefix.len() + name.text.len()).div_ceil(limits::NAME_BYTES_PER_CELL);
            *self.total += length.map_or(1, |length| length * weight);
            limits::CELLS.check(*self.total, span)?;
            let variable = Variable { scope: self.scope, base: self.cells.len(), length, range };
            names.bind(*name, Meaning::Variable(variable))?;
            let cell = |name| Cell { name, range, initial };
            let name = format!("{prefix}{}", name.text);
            match length {
                None => self.cells.push(cell(name)),
                Some(length) => {
                    self.cells.extend((0..length).map(|i| cell(format!("{name}[{i}]"))))
                }
            }
        }
        Ok(())
    }
}

/// The scopes that enclose an expression.
#[derive(Clone, Copy)]
pub struct Resolver<'r> {
    /// The innermost first.
    pub tables: &'r [&'r Names<'r>],
    /// The count of the enclosing process; `None` where only constants may stand.
    pub count: Option<Count>,
}

impl Resolver<'_> {
    pub fn constant(self, expression: &Expression) -> Result<Value> {
        match (Resolver { count: None, ..self }).lower(expression)?.expr {
            Expr::Const(value) => Ok(value),
            _ => Err(SourceError::new(expression.span.clone(), "this constant divides by zero")),
        }
    }

    /// A constant from 1 to `limit`.
    pub fn count(self, expression: &Expression, limit: limits::Limit) -> Result<usize> {
        limit.check_positive(self.constant(expression)?, &expression.span)
    }

    pub fn lower(self, expression: &Expression) -> Result<Ranged> {
        let span = &expression.span;
        match &expression.kind {
            ExpressionKind::Number(value) => Ok(Ranged::constant(*value)),
            ExpressionKind::SelfIndex => self.self_index(expression),
            ExpressionKind::Reference(reference) => self.read(reference),
            ExpressionKind::Unary(op, operand) => Ranged::unary(*op, self.lower(operand)?, span),
            ExpressionKind::Chain(first, rest) => {
                let mut value = self.lower(first)?;
                if let (op @ (BinaryOp::And | BinaryOp::Or), _) = rest[0] {
                    let mut operands = vec![value];
                    for (_, operand) in rest {
                        operands.push(self.lower(operand)?);
                    }
                    return Ranged::balanced(op, operands, span);
                }
                for (op, operand) in rest {
                    value = Ranged::binary(*op, value, self.lower(operand)?, span)?;
                }
                Ok(value)
            }
        }
    }

    fn self_index(self, expression: &Expression) -> Result<Ranged> {
        let error = |message| SourceError::new(expression.span.clone(), message);
        match self.count {
            Some(Count::Fixed(count)) => Ok(Ranged::leaf(Expr::SelfIndex, Range::indices(count))),
            Some(Count::Any) => Err(error("`self` needs a fixed number of threads").with_help(
                "threads have no index under `[*]` or `--threads any`: give a count such as `[2]`",
            )),
            None => Err(error("a constant is needed here, and `self` is not one")),
        }
    }

    pub fn location(self, reference: &Reference) -> Result<Location> {
        match self.read(reference)?.expr {
            Expr::Read(location) => Ok(location),
            _ => Err(reference
                .name
                .error(format!("`{}` is a constant, and cannot be assigned", reference.name.text))),
        }
    }

    fn read(self, reference: &Reference) -> Result<Ranged> {
        let name = reference.name;
        let error = |what: &str| name.error(format!("`{}` {what}", name.text));
        let Variable { scope, base, length, range } = match self.meaning(name)? {
            Meaning::Constant(_) if reference.index.is_some() => {
                return Err(error("is a constant, not an array"));
            }
            Meaning::Constant(value) => return Ok(Ranged::constant(value)),
            Meaning::Variable(_) if self.count.is_none() => {
                return Err(error("is a variable, but a constant is needed here"));
            }
            Meaning::Variable(variable) => variable,
        };
        match (length, &reference.index) {
            (None, None) => {
                Ok(Ranged::leaf(Expr::Read(Location { scope, base, index: None }), range))
            }
            (Some(length), Some(index)) => Ok(self
                .lower(index)?
                .select(range, |index| Location::element(scope, base, length, index))),
            (None, Some(_)) => Err(error("is not an array")),
            (Some(_), None) => Err(error("is an array")
                .with_help(format!("name one element, as in `{}[0]`", name.text))),
        }
    }

    pub fn is_shared(self, name: Token) -> bool {
        matches!(self.meaning(name), Ok(Meaning::Variable(Variable { scope: Scope::Shared, .. })))
    }

    fn meaning(self, name: Token) -> Result<Meaning> {
        let found = self.tables.iter().find_map(|table| table.0.get(name.text));
        found.copied().ok_or_else(|| {
            let known = self.tables.iter().flat_map(|table| table.0.keys().copied());
            name.error(format!("`{}` is not declared", name.text))
                .with_help(match self.count {
                    Some(_) => "declare it with `shared`, `local` or `const`",
                    None => "declare it with `const`, above any constant that uses it",
                })
                .suggesting(name.text, known.chain(["true", "false", "self"]))
        })
    }
}
