//! The grammar of `locations`, `filter` and the final condition.
//!
//! Operators bind as in herd, from tightest to loosest: `~`, `=>`, `/\`, `\/`.

use crate::frontend::error::Result;
use crate::frontend::lexer::Kind;
use crate::frontend::litmus::syntax::{Proposition, Test};
use crate::frontend::tokens::Tokens;

/// The tokens that can follow the code.
pub const OPENERS: [&str; 10] =
    ["exists", "forall", "final", "observed", "Observed", "locations", "filter", "~", "(", "<<"];

impl<'a> Test<'a> {
    /// Reads all that follows the code, in any order. A missing condition is `forall true`.
    pub(super) fn final_sections(&mut self, tokens: &mut Tokens<'a>) -> Result<()> {
        if tokens.at("<<") {
            // Nothing after it is read, so a condition there would go unchecked.
            return Err(tokens.peek().error("`<< >>` must come after the final condition"));
        }
        let (mut has_filter, mut has_condition) = (false, false);
        // `with` lists the verdicts expected under various models.
        while !tokens.at_end() && !tokens.at("<<") && !tokens.at("with") {
            if tokens.eat("locations") {
                self.shown_locations(tokens)?;
            } else {
                if !has_filter && !has_condition {
                    self.condition = tokens.peek();
                }
                if !has_filter && tokens.eat("filter") {
                    (self.filter, has_filter) = (self.disjunction(tokens)?, true);
                } else if !has_condition {
                    (self.proposition, has_condition) = (self.final_condition(tokens)?, true);
                } else {
                    return Err(tokens.expected("`/\\`, `\\/` or the end of the file"));
                }
            }
            tokens.eat(";");
        }
        Ok(())
    }

    /// These only add columns to herd's table of final states, each with a type to print it in.
    fn shown_locations(&mut self, tokens: &mut Tokens<'a>) -> Result<()> {
        tokens.expect("[")?;
        while !tokens.eat("]") {
            self.observed(tokens)?;
            if tokens.peek().kind == Kind::Name && tokens.ahead(1).text != ":" {
                tokens.advance();
            }
            tokens.eat("*");
            tokens.eat(";");
        }
        Ok(())
    }

    fn final_condition(&mut self, tokens: &mut Tokens<'a>) -> Result<Proposition> {
        self.is_forall = tokens.eat("forall");
        if tokens.eat("observed") || tokens.eat("Observed") {
            return tokens
                .separated("and", |tokens| self.observation(tokens))
                .map(Proposition::Any);
        }
        if !self.is_forall && !tokens.eat("final") && !tokens.at("(") {
            let _ = tokens.eat("~") || tokens.eat("not");
            tokens.expect("exists")?;
        }
        self.disjunction(tokens)
    }

    /// One final state of an `observed` list: atoms that each end in `;`.
    fn observation(&mut self, tokens: &mut Tokens<'a>) -> Result<Proposition> {
        let mut atoms = vec![];
        while !matches!(tokens.peek().text, "and" | "with" | ";" | "<<" | "") {
            atoms.push(self.atom(tokens)?);
            tokens.expect(";")?;
        }
        Ok(Proposition::All(atoms))
    }

    fn disjunction(&mut self, tokens: &mut Tokens<'a>) -> Result<Proposition> {
        let alternatives = tokens.separated("\\/", |tokens| {
            tokens.separated("/\\", |tokens| self.implication(tokens)).map(Proposition::All)
        });
        alternatives.map(Proposition::Any)
    }

    /// `a => b => c` groups to the right, which makes it `~a \/ ~b \/ c`.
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
        // A bare name on the right is an address. `*y` and `[y]` are the value stored there.
        let is_subject = tokens.at("[") || tokens.at("%") || tokens.ahead(1).text == ":";
        let atom = if tokens.eat("*") || is_subject {
            Proposition::Same(left, self.observed(tokens)?)
        } else {
            Proposition::Is(left, self.value(tokens)?)
        };
        Ok(if is_negated { atom.negated() } else { atom })
    }
}
