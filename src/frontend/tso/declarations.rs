//! Types, and the cells that a declaration adds.

use super::names::{Meaning, Names, Resolver};
use super::parser::TYPES;
use super::syntax::{Expression, ExpressionKind, Initial, Reference, Type, Variables};
use crate::frontend::error::{Result, SourceError};
use crate::frontend::lexer::Token;
use crate::frontend::limits;
use crate::program::{Cell, CellId, Count, Location, NO_THREAD, Range, Scope, UnaryOp, Value};

const WORDS: [&str; 8] = ["u8", "u16", "u32", "u64", "i8", "i16", "i32", "i64"];

/// The bits and the signedness of the word type `name`.
pub fn word(name: &str) -> Option<(u8, bool)> {
    let bits = WORDS.contains(&name).then(|| name[1..].parse().expect("a width"))?;
    Some((bits, name.starts_with('i')))
}

/// What a type means.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Domain {
    pub range: Range,
    /// What an assignment does to a value, in a word.
    pub wrap: Option<UnaryOp>,
    pub thread_of: Option<usize>,
}

#[derive(Clone, Copy)]
pub enum Shape {
    Single,
    Array(usize),
    /// An element for each thread of this `[*]` process.
    PerThread(usize),
}

#[derive(Clone, Copy)]
pub struct Variable {
    pub scope: Scope,
    pub base: CellId,
    pub shape: Shape,
    pub domain: Domain,
    /// It is the variable of a `for` loop.
    pub is_read_only: bool,
}

impl Domain {
    pub fn numbers(range: Range) -> Domain {
        Domain { range, wrap: None, thread_of: None }
    }

    /// The lowest value, except that words and `int` start at 0.
    fn default_value(self) -> Value {
        if self.wrap.is_some() { 0 } else { self.range.first() }
    }

    pub fn cell(self, name: String) -> Cell {
        Cell {
            thread_of: self.thread_of,
            ..Cell::new(name, self.range, Some(self.default_value()))
        }
    }
}

impl Variable {
    pub fn local(base: CellId, domain: Domain) -> Variable {
        Variable { scope: Scope::Local, base, shape: Shape::Single, domain, is_read_only: false }
    }

    /// Of a variable that is no array.
    pub fn location(self) -> Location {
        Location { scope: self.scope, base: self.base, index: None }
    }
}

impl Resolver<'_> {
    pub fn domain(self, kind: &Type) -> Result<Domain> {
        match kind {
            Type::Named(name) => self.named_domain(*name),
            Type::Range(low, high) => {
                let span = low.span.start..high.span.end;
                let range = limits::checked_range(self.constant(low)?, self.constant(high)?, &span);
                range.map(Domain::numbers)
            }
        }
    }

    fn named_domain(self, name: Token) -> Result<Domain> {
        if name.text == "bool" {
            Ok(Domain::numbers(Range::BOOL))
        } else if self.processes.0.contains_key(name.text) {
            let (process, count) = self.process(name)?;
            let last = match count {
                Count::Fixed(count) => count as Value - 1,
                Count::Any => Range::INT.high,
            };
            Ok(Domain { range: Range::new(NO_THREAD, last), wrap: None, thread_of: Some(process) })
        } else if let Some((bits, signed)) = word(name.text) {
            let wrap = Some(UnaryOp::Wrap { bits, signed });
            Ok(Domain { range: Range::word(bits, signed), wrap, thread_of: None })
        } else if name.text == "int" {
            Ok(Domain::numbers(Range::INT))
        } else {
            let known = self.processes.0.keys().copied().chain(["bool", "int"]).chain(WORDS);
            let error = name.error(format!("`{}` is not a type", name.text));
            Err(error.with_help(TYPES).suggesting(name.text, known))
        }
    }

    /// Of an array with `length` in its brackets. A constant wins over a process of the same name.
    fn shape(self, length: &Expression) -> Result<Shape> {
        match length.kind {
            ExpressionKind::Reference(Reference { name, index: None, .. })
                if !matches!(self.lookup(name), Some(Meaning::Constant(_)))
                    && self.processes.0.contains_key(name.text) =>
            {
                Ok(match self.process(name)? {
                    (_, Count::Fixed(count)) => Shape::Array(count),
                    (process, Count::Any) => Shape::PerThread(process),
                })
            }
            _ => self.count(length, limits::ARRAY_LENGTH).map(Shape::Array),
        }
    }

    fn initial_value(self, given: &Expression, domain: Domain) -> Result<Value> {
        let (value, sort) = self.typed_constant(given)?;
        self.check_sort(sort, self.sort(domain), &given.span)?;
        if domain.range.contains(value) {
            return Ok(value);
        }
        let message = format!("the initial value {value} is outside the type {}", domain.range);
        Err(SourceError::new(given.span.clone(), message))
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
        let domain = outer.domain(&variables.kind)?;
        let initial = match &variables.initial {
            Initial::Default => Some(domain.default_value()),
            Initial::Any => None,
            Initial::Given(given) => Some(outer.initial_value(given, domain)?),
        };
        for Reference { name, index, span } in &variables.names {
            let shape = index.as_ref().map_or(Ok(Shape::Single), |length| outer.shape(length))?;
            // Every element holds a copy of the name.
            let weight = (prefix.len() + name.text.len()).div_ceil(limits::NAME_BYTES_PER_CELL);
            *self.total += if let Shape::Array(length) = shape { length * weight } else { 1 };
            limits::CELLS.check(*self.total, span)?;
            let variable =
                Variable { scope: self.scope, shape, ..Variable::local(self.cells.len(), domain) };
            names.bind(*name, Meaning::Variable(variable))?;
            let cell = |name| Cell { initial, ..domain.cell(name) };
            let name = format!("{prefix}{}", name.text);
            match shape {
                Shape::Single => self.cells.push(cell(name)),
                Shape::PerThread(process) => {
                    self.cells.push(Cell { per_thread: Some(process), ..cell(name) })
                }
                Shape::Array(length) => {
                    self.cells.extend((0..length).map(|i| cell(format!("{name}[{i}]"))))
                }
            }
        }
        Ok(())
    }
}
