//! The sections of a `.spec` file: `vars`, `rules`, `init`, `target` and `invariants`.
//!
//! Only plain Petri nets are accepted. Transfers, resets and upper bounds in guards or targets are
//! refused by name.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use crate::frontend::error::{Result, SourceError, Span};
use crate::frontend::lexer::{Kind, Token};
use crate::frontend::limits;
use crate::frontend::tokens::Tokens;
use crate::program::Origin;

const KEYWORDS: [&str; 7] = ["vars", "rules", "init", "target", "invariants", "true", "in"];

#[derive(Default)]
pub struct Spec<'a> {
    pub variables: Vec<Variable<'a>>,
    /// The position of each name in `variables`.
    numbers: FxHashMap<&'a str, usize>,
    pub rules: Vec<Rule>,
    /// At least one, each as the rule that takes its tokens.
    pub targets: Vec<Rule>,
}

/// A variable and the bounds on its initial value.
pub struct Variable<'a> {
    pub name: &'a str,
    /// The line of its bounds in `init`, or else of its declaration.
    pub line: usize,
    pub at_least: u64,
    pub at_most: Option<u64>,
}

/// The tokens taken from and given to each variable, which may be zero.
pub struct Rule {
    pub takes: BTreeMap<usize, u64>,
    pub gives: BTreeMap<usize, u64>,
    pub origin: Origin,
}

struct Constraint<'a> {
    variable: Token<'a>,
    at_least: u64,
    at_most: Option<u64>,
    span: Span,
}

pub fn spec<'a>(tokens: &mut Tokens<'a>) -> Result<Spec<'a>> {
    let mut spec = Spec::default();
    tokens.expect("vars")?;
    while at_variable(tokens) {
        spec.declare(tokens.advance())?;
    }
    tokens.expect("rules")?;
    while at_constraint(tokens) || tokens.at("->") {
        let rule = spec.rule(tokens)?;
        spec.rules.push(rule);
    }
    tokens.expect("init")?;
    if at_constraint(tokens) {
        conjunction(tokens)?.into_iter().try_for_each(|bounds| spec.bound_initial(bounds))?;
    }
    if at_constraint(tokens) && tokens.ahead(1).kind == Kind::Symbol {
        return Err(tokens.expected("`,` or `target`").with_help("`init` is a single conjunction"));
    }
    tokens.expect("target")?;
    while spec.targets.is_empty() || at_constraint(tokens) {
        let (first, line) = (tokens.position, tokens.peek().line());
        let takes = spec.lower_bounds(tokens, "target")?;
        let origin = Origin::statement(line, format!("target {}", tokens.text_since(first)));
        spec.targets.push(Rule { takes, gives: BTreeMap::new(), origin });
    }
    if tokens.eat("invariants") {
        // They are hints that may be false, so they are read and not used.
        while at_constraint(tokens) {
            conjunction(tokens)?;
        }
    }
    if tokens.at_end() { Ok(spec) } else { Err(tokens.expected("a constraint such as `x >= 1`")) }
}

fn at_variable(tokens: &Tokens) -> bool {
    tokens.peek().kind == Kind::Name && !KEYWORDS.contains(&tokens.peek().text)
}

fn at_constraint(tokens: &Tokens) -> bool {
    at_variable(tokens) || tokens.at("true")
}

fn variable<'a>(tokens: &mut Tokens<'a>) -> Result<Token<'a>> {
    if at_variable(tokens) { Ok(tokens.advance()) } else { Err(tokens.expected("a variable")) }
}

fn count(tokens: &mut Tokens) -> Result<u64> {
    let count = tokens.wide_number()?;
    limits::NET_TOKENS.check(count, &tokens.previous().span()).map(|()| count)
}

fn conjunction<'a>(tokens: &mut Tokens<'a>) -> Result<Vec<Constraint<'a>>> {
    let item =
        |tokens: &mut Tokens<'a>| (!tokens.eat("true")).then(|| constraint(tokens)).transpose();
    Ok(tokens.separated(",", item)?.into_iter().flatten().collect())
}

fn constraint<'a>(tokens: &mut Tokens<'a>) -> Result<Constraint<'a>> {
    let first = tokens.position;
    let variable = variable(tokens)?;
    let (at_least, at_most) = if tokens.eat(">=") {
        (count(tokens)?, None)
    } else if tokens.eat("=") {
        count(tokens).map(|count| (count, Some(count)))?
    } else if tokens.eat("<=") {
        (0, Some(count(tokens)?))
    } else if tokens.eat("in") {
        tokens.expect("[")?;
        let low = count(tokens)?;
        tokens.expect(",")?;
        let high = count(tokens)?;
        tokens.expect("]")?;
        (low, Some(high))
    } else {
        let error = tokens.expected(&format!("`>=`, `=` or `in` after `{}`", variable.text));
        return Err(error.suggesting(variable.text, KEYWORDS));
    };
    Ok(Constraint { variable, at_least, at_most, span: tokens.span_since(first) })
}

impl<'a> Spec<'a> {
    fn declare(&mut self, name: Token<'a>) -> Result<()> {
        if self.numbers.insert(name.text, self.variables.len()).is_some() {
            return Err(name.error(format!("the variable `{}` is declared twice", name.text)));
        }
        let variable = Variable { name: name.text, line: name.line(), at_least: 0, at_most: None };
        self.variables.push(variable);
        limits::CELLS.check(self.variables.len(), &name.span())
    }

    fn number(&self, name: Token) -> Result<usize> {
        self.numbers.get(name.text).copied().ok_or_else(|| {
            name.error(format!("the variable `{}` is not declared under `vars`", name.text))
                .suggesting(name.text, self.variables.iter().map(|variable| variable.name))
        })
    }

    fn bound_initial(&mut self, bounds: Constraint) -> Result<()> {
        let number = self.number(bounds.variable)?;
        let variable = &mut self.variables[number];
        variable.line = bounds.variable.line();
        variable.at_least = variable.at_least.max(bounds.at_least);
        variable.at_most = variable.at_most.into_iter().chain(bounds.at_most).min();
        if variable.at_most.is_some_and(|at_most| at_most < variable.at_least) {
            let message = format!("`init` leaves no value for `{}`", variable.name);
            return Err(SourceError::new(bounds.span, message));
        }
        Ok(())
    }

    /// A conjunction in a guard or a target, as the least number of tokens on each variable.
    fn lower_bounds(&self, tokens: &mut Tokens<'a>, within: &str) -> Result<BTreeMap<usize, u64>> {
        let mut bounds = BTreeMap::new();
        for Constraint { variable, at_least, at_most, span } in conjunction(tokens)? {
            let bound = bounds.entry(self.number(variable)?).or_insert(0);
            *bound = at_least.max(*bound);
            let what = match at_most {
                None => continue,
                Some(0) => "a zero test",
                Some(_) => "an upper bound, which is a form of zero test",
            };
            let message = format!("this {within} has {what}, and zero tests are not supported");
            return Err(SourceError::new(span, message).with_help(format!(
                "coverability allows only lower bounds here, as in `{} >= 1`",
                variable.text
            )));
        }
        Ok(bounds)
    }

    fn rule(&self, tokens: &mut Tokens<'a>) -> Result<Rule> {
        let (first, line) = (tokens.position, tokens.peek().line());
        let mut takes =
            if tokens.at("->") { BTreeMap::new() } else { self.lower_bounds(tokens, "guard")? };
        // A guard only tests, so the transition gives back what it takes, plus the update.
        let (mut gives, mut updated) = (takes.clone(), BTreeSet::new());
        tokens.expect("->")?;
        let update = |tokens: &mut Tokens<'a>| {
            let name = variable(tokens)?;
            let (place, change) = (self.number(name)?, self.change(name, tokens)?);
            if !updated.insert(place) {
                return Err(name.error(format!("this rule updates `{}` twice", name.text)));
            }
            // A decrement blocks at zero even where the guard asks for less.
            let taken = takes.entry(place).or_insert(0);
            *taken = change.min(0).unsigned_abs().max(*taken);
            let given = taken.saturating_add_signed(change);
            gives.insert(place, given);
            limits::NET_TOKENS.check(given.max(*taken), &name.span())
        };
        if !tokens.at(";") {
            tokens.separated(",", update)?;
        }
        let origin = Origin::statement(line, tokens.text_since(first));
        tokens.expect(";")?;
        Ok(Rule { takes, gives, origin })
    }

    /// Reads the rest of `name' = name + n`, and returns `n`.
    fn change(&self, name: Token, tokens: &mut Tokens<'a>) -> Result<i64> {
        let first = tokens.position - 1;
        tokens.expect("'")?;
        tokens.expect("=")?;
        let (mut sign, mut change, mut variables) = (1, 0, vec![]);
        loop {
            if at_variable(tokens) {
                variables.push((sign, self.number(tokens.advance())?));
            } else if tokens.peek().kind == Kind::Number {
                change += sign * count(tokens)? as i64;
            } else {
                return Err(tokens.expected("a variable or a number"));
            }
            sign = if tokens.at("-") { -1 } else { 1 };
            if !tokens.eat("+") && !tokens.eat("-") {
                break;
            }
        }
        if variables == [(1, self.number(name)?)] {
            return Ok(change);
        }
        let what = if variables.is_empty() { "reset" } else { "transfer" };
        let message = format!("this update is a {what}, and {what}s are not supported");
        Err(SourceError::new(tokens.span_since(first), message).with_help(format!(
            "a Petri net only adds or subtracts a number, as in `{0}' = {0} + 1`",
            name.text
        )))
    }
}
