//! Lowering expressions, with the sort of each.

use super::declarations::{Domain, Shape, Variable, word};
use super::names::{Meaning, Resolver, Sort};
use super::syntax::{Arguments, Expression, ExpressionKind, Reference};
use crate::frontend::error::{Result, SourceError, Span};
use crate::frontend::lexer::Token;
use crate::frontend::limits;
use crate::frontend::ranged::Ranged;
use crate::program::{
    BinaryOp, Count, Expr, Location, NO_THREAD, Range, UnaryOp, Undefined, Valuation, Value,
};

pub type Typed = (Ranged, Sort);

/// For evaluating an expression that has only constants.
struct NoVariables;

impl Valuation for NoVariables {
    type Error = Undefined;

    fn self_index(&self) -> Value {
        unreachable!("`self` is no constant")
    }

    fn read(&mut self, _: &Location) -> std::result::Result<Value, Undefined> {
        unreachable!("a variable is no constant")
    }
}

impl Resolver<'_> {
    pub fn constant(self, expression: &Expression) -> Result<Value> {
        let (value, sort) = self.typed_constant(expression)?;
        self.check_sort(sort, Sort::Number, &expression.span).map(|()| value)
    }

    pub fn typed_constant(self, expression: &Expression) -> Result<(Value, Sort)> {
        let (value, sort) = Resolver { code: None, ..self }.typed(expression)?;
        let message = match value.expr.evaluate(&mut NoVariables) {
            Ok(value) if limits::NUMBERS.contains(value) => return Ok((value, sort)),
            Ok(_) | Err(Undefined::Overflow) => "this constant is too large: the limit is 2^64",
            Err(Undefined::DivisionByZero) => "this constant divides by zero",
            Err(Undefined::NegativeShift) => "this constant shifts by a negative amount",
        };
        Err(SourceError::new(expression.span.clone(), message))
    }

    /// A constant from 1 to `limit`.
    pub fn count(self, expression: &Expression, limit: limits::Limit) -> Result<usize> {
        limit.check_positive(self.constant(expression)?, &expression.span)
    }

    pub fn number(self, expression: &Expression) -> Result<Ranged> {
        self.of_sort(expression, Sort::Number)
    }

    fn of_sort(self, expression: &Expression, wanted: Sort) -> Result<Ranged> {
        let (value, sort) = self.typed(expression)?;
        self.check_sort(sort, wanted, &expression.span).map(|()| value)
    }

    /// What assigning `expression` leaves in a variable of `domain`.
    pub fn assigned(self, expression: &Expression, domain: Domain) -> Result<Expr> {
        self.converted(self.typed(expression)?, domain, &expression.span)
    }

    pub fn converted(self, (value, sort): Typed, domain: Domain, span: &Span) -> Result<Expr> {
        self.check_sort(sort, self.sort(domain), span)?;
        Ok(match domain.wrap {
            Some(wrap) => Ranged::unary(wrap, value, span)?.expr,
            None => value.expr,
        })
    }

    pub fn content(self, variable: Variable) -> Typed {
        let value = Ranged::leaf(Expr::Read(variable.location()), variable.domain.range);
        (value, self.sort(variable.domain))
    }

    fn typed(self, expression: &Expression) -> Result<Typed> {
        let span = &expression.span;
        let number = match &expression.kind {
            ExpressionKind::SelfIndex => return self.self_index(span),
            ExpressionKind::Reference(reference) => return self.read(reference),
            ExpressionKind::Number(value) => Ranged::constant(*value),
            ExpressionKind::Application(name, arguments) => {
                self.application(*name, arguments, span)?
            }
            ExpressionKind::Unary(op, operand) => Ranged::unary(*op, self.number(operand)?, span)?,
            ExpressionKind::Chain(first, rest) => self.chain(first, rest, span)?,
        };
        Ok((number, Sort::Number))
    }

    fn chain(
        self,
        first: &Expression,
        mut rest: &[(BinaryOp, Expression)],
        span: &Span,
    ) -> Result<Ranged> {
        let (op, second) = &rest[0];
        if matches!(op, BinaryOp::And | BinaryOp::Or) {
            let operands = [first].into_iter().chain(rest.iter().map(|(_, operand)| operand));
            let operands = operands.map(|operand| self.number(operand));
            return Ranged::balanced(*op, operands.collect::<Result<_>>()?, span);
        }
        let mut value = if op.is_comparison() {
            rest = &rest[1..];
            let ((left, left_sort), (right, right_sort)) =
                (self.typed(first)?, self.typed(second)?);
            match left_sort {
                Sort::NoThread => self.check_sort(left_sort, right_sort, &first.span)?,
                _ => self.check_sort(right_sort, left_sort, &second.span)?,
            }
            Ranged::binary(*op, left, right, span)?
        } else {
            self.number(first)?
        };
        for (op, operand) in rest {
            value = Ranged::binary(*op, value, self.number(operand)?, span)?;
        }
        Ok(value)
    }

    fn self_index(self, span: &Span) -> Result<Typed> {
        let Some(code) = self.code else {
            return Err(SourceError::new(
                span.clone(),
                "a constant is needed here, and `self` is not one",
            ));
        };
        let process = code.process.ok_or_else(|| {
            SourceError::new(span.clone(), "a `forbid` belongs to no thread, so it has no `self`")
        })?;
        let range = match self.processes.0[process] {
            Some(Count::Fixed(count)) => Range::indices(count),
            _ => Range::new(0, Range::INT.high),
        };
        Ok((Ranged::leaf(Expr::SelfIndex, range), self.thread_sort(process)))
    }

    /// `count(p)`, or a wrap such as `u32(e)`.
    fn application(self, name: Token, arguments: &Arguments, span: &Span) -> Result<Ranged> {
        let text = name.text;
        if self.signature(name).is_some() {
            return Err(name.error(format!("`{text}` cannot be called here")).with_help(format!(
                "a call is a statement of its own, outside `atomic` and automata: write `r := {text}(...);` with a \
                 local `r`, then use `r`"
            )));
        }
        match (text, word(text), &arguments[..]) {
            (_, Some((bits, signed)), [(operand, _)]) => {
                Ranged::unary(UnaryOp::Wrap { bits, signed }, self.number(operand)?, span)
            }
            (_, Some(_), _) => {
                Err(name.error(format!("`{text}` takes 1 argument, not {}", arguments.len())))
            }
            (
                "count",
                _,
                [
                    (
                        Expression {
                            kind: ExpressionKind::Reference(Reference { name, index: None, .. }),
                            ..
                        },
                        _,
                    ),
                ],
            ) => self.thread_count(*name),
            ("count", ..) => Err(name.error("`count` takes the name of a process")),
            _ => {
                let procedures =
                    self.code.iter().flat_map(|code| code.procedures.0.keys().copied());
                let error = name.error(format!("unknown procedure `{text}`"));
                Err(error.suggesting(text, procedures.chain(["count"])))
            }
        }
    }

    pub fn thread_count(self, name: Token) -> Result<Ranged> {
        match self.process(name)? {
            (_, Count::Fixed(count)) => Ok(Ranged::constant(count as Value)),
            (process, Count::Any) if self.code.is_some() => {
                Ok(Ranged::leaf(Expr::Count(process), Range::new(1, Range::INT.high)))
            }
            (_, Count::Any) => Err(name
                .error(format!(
                    "a constant is needed here, and `{}` has any number of threads",
                    name.text
                ))
                .with_help(format!(
                    "`a[{}]` has an element per thread, and an `int` can count them",
                    name.text
                ))),
        }
    }

    /// The target of an assignment.
    pub fn target(self, reference: &Reference) -> Result<(Location, Domain)> {
        let name = reference.name;
        let refuse =
            |what| name.error(format!("`{}` is {what}, and cannot be assigned", name.text));
        match (self.read(reference)?.0.expr, self.lookup(name)) {
            (_, Some(Meaning::Variable(variable))) if variable.is_read_only => {
                Err(refuse("the variable of a `for` loop"))
            }
            (Expr::Read(location), Some(Meaning::Variable(variable))) => {
                Ok((location, variable.domain))
            }
            _ => Err(refuse("a constant")),
        }
    }

    fn read(self, reference: &Reference) -> Result<Typed> {
        let name = reference.name;
        if name.text == "none" && reference.index.is_none() && self.lookup(name).is_none() {
            return Ok((Ranged::constant(NO_THREAD), Sort::NoThread));
        }
        let error = |what: &str| name.error(format!("`{}` {what}", name.text));
        let variable = match self.meaning(name)? {
            Meaning::Constant(_) if reference.index.is_some() => {
                return Err(error("is a constant, not an array"));
            }
            Meaning::Constant(value) => return Ok((Ranged::constant(value), Sort::Number)),
            Meaning::Variable(_) if self.code.is_none() => {
                return Err(error("is a variable, but a constant is needed here"));
            }
            Meaning::Variable(variable) => variable,
        };
        let Variable { scope, base, shape, domain, .. } = variable;
        let (index, len) = match (shape, &reference.index) {
            (Shape::Single, None) => return Ok(self.content(variable)),
            (Shape::Array(length), Some(index)) => (self.number(index)?, length),
            (Shape::PerThread(process), Some(index)) => {
                (self.of_sort(index, Sort::Thread(process))?, 1)
            }
            (Shape::Single, Some(_)) => return Err(error("is not an array")),
            (_, None) => {
                let index = if matches!(shape, Shape::Array(_)) { "0" } else { "self" };
                let help = format!("name one element, as in `{}[{index}]`", name.text);
                return Err(error("is an array").with_help(help));
            }
        };
        let element =
            index.select(domain.range, |index| Location::element(scope, base, len, index));
        Ok((element, self.sort(domain)))
    }
}
