//! The grammar of `locations`, `filter` and the final condition.
//!
//! Invariant: operators bind as in herd, from tightest to loosest: `~`, `=>`, `/\`, `\/`.

use crate::frontend::error::Result;
use crate::frontend::litmus::syntax::{Proposition, Test};
use crate::frontend::tokens::Tokens;

pub const OPENERS: [&str; 7] = ["exists", "forall", "final", "locations", "filter", "~", "("];

impl<'a> Test<'a> {
    /// A missing condition is `forall true`.
    pub(super) fn final_condition(&mut self, tokens: &mut Tokens<'a>) -> Result<()> {
        if tokens.eat("locations") {
            // These only add columns to herd's table of final states.
            tokens.expect("[")?;
            while !tokens.eat("]") {
                self.observed(tokens)?;
                self.declared_type(tokens)?;
                tokens.eat(";");
            }
        }
        self.condition = tokens.peek();
        if tokens.eat("filter") {
            self.filter = self.disjunction(tokens)?;
        }
        if tokens.at_end() {
            return Ok(());
        }
        self.is_forall = tokens.eat("forall");
        if !self.is_forall && !tokens.eat("final") && !tokens.at("(") {
            let _ = tokens.eat("~") || tokens.eat("not");
            tokens.expect("exists")?;
        }
        self.proposition = self.disjunction(tokens)?;
        tokens.eat(";");
        // What follows `with` is the verdict expected under various models.
        if tokens.at_end() || tokens.at("with") {
            return Ok(());
        }
        Err(tokens.expected("`/\\`, `\\/` or the end of the file"))
    }

    fn disjunction(&mut self, tokens: &mut Tokens<'a>) -> Result<Proposition> {
        let alternatives = tokens.separated("\\/", |tokens| {
            tokens.separated("/\\", |tokens| self.implication(tokens)).map(Proposition::All)
        });
        alternatives.map(Proposition::Any)
    }

    fn implication(&mut self, tokens: &mut Tokens<'a>) -> Result<Proposition> {
        let mut operands = vec![];
        loop {
            let operand = self.literal(tokens)?;
            if tokens.eat("=>") {
                operands.push(operand.negated());
            } else if operands.is_empty() {
                return Ok(operand);
            } else {
                operands.push(operand);
                return Ok(Proposition::Any(operands));
            }
        }
    }

    fn literal(&mut self, tokens: &mut Tokens<'a>) -> Result<Proposition> {
        if tokens.eat("~") || tokens.eat("not") {
            tokens.descend(|tokens| self.literal(tokens)).map(Proposition::negated)
        } else if tokens.eat("(") {
            let inner = tokens.descend(|tokens| self.disjunction(tokens))?;
            tokens.expect(")").map(|_| inner)
        } else if tokens.eat("true") {
            Ok(Proposition::TRUE)
        } else if tokens.eat("false") {
            Ok(Proposition::TRUE.negated())
        } else {
            self.atom(tokens)
        }
    }

    fn atom(&mut self, tokens: &mut Tokens<'a>) -> Result<Proposition> {
        let left = self.observed(tokens)?;
        let is_negated = tokens.eat("!=") || tokens.eat("<>");
        if !is_negated && !tokens.eat("==") {
            tokens.expect("=")?;
        }
        let atom = if tokens.eat("*") || tokens.at("[") || tokens.ahead(1).text == ":" {
            Proposition::Same(left, self.observed(tokens)?)
        } else {
            Proposition::Is(left, self.value(tokens)?)
        };
        Ok(if is_negated { atom.negated() } else { atom })
    }
}
