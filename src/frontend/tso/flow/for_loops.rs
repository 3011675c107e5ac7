//! `for` loops, as a counter with a test before each round and an increment after it.

use super::{Flow, Loop};
use crate::frontend::error::Result;
use crate::frontend::lexer::Token;
use crate::frontend::ranged::Ranged;
use crate::frontend::tso::counters::{increment, set, thread_cursor};
use crate::frontend::tso::declarations::Domain;
use crate::frontend::tso::names::check_declarable;
use crate::frontend::tso::syntax::{Expression, For, Type};
use crate::program::{BinaryOp, Expr, Instruction, Origin, Range, StateId};

impl<'a> Flow<'a, '_> {
    pub(super) fn for_loop(&mut self, each: &For<'a>, mut at: StateId, end: StateId) -> Result<()> {
        let For { variable, values, origin, block } = each;
        check_declarable(*variable)?;
        let names = self.instructions().names;
        let (domain, first, comparison, bound) = match values {
            Type::Named(process) => {
                let count = names.thread_count(*process)?;
                let domain = thread_cursor(names.process(*process)?.0, count.range);
                (domain, Expr::Const(0), BinaryOp::Lt, count)
            }
            Type::Range(first, last) => {
                let (first, last) = (self.bound(first)?, self.bound(last)?);
                let past = Range::binary(BinaryOp::Add, last.range, Range::only(1));
                let range = Range::new(first.range.low, first.range.high.max(past.high));
                (numbers(range), first.expr, BinaryOp::Le, last)
            }
        };
        let outer = self.loop_variables.iter().filter(|outer| outer.0 == variable.text).count();
        let hidden = outer + usize::from(self.instructions.names.lookup(*variable).is_some());
        let counter = self.counters.get(self.process, variable.text, domain, hidden);

        // A step that reads a variable is shown in runs, since it can load or fault.
        let origin_of = |value: &Expr| match value {
            Expr::Const(_) => Origin::glue(origin.line),
            _ => origin.clone(),
        };
        at = self.process.append(at, set(counter.base, first.clone()), origin_of(&first));
        // The last value is fixed on entry, whatever the body does to the variables in it.
        let mut limit = bound.expr;
        if !matches!(limit, Expr::Const(_) | Expr::Count(_)) {
            let name = format!("{}.last", variable.text);
            let cell = self.counters.get(self.process, &name, numbers(bound.range), hidden).base;
            at = self.process.append(at, set(cell, limit), origin.clone());
            limit = Expr::local(cell);
        }

        let goes_on = Expr::binary(comparison, Expr::local(counter.base), limit);
        let done = Origin::statement(origin.line, format!("{} (done)", origin.text));
        self.process.add_edge(at, end, Instruction::Await(goes_on.clone().negated()), done);
        let entered = self.process.append(at, Instruction::Await(goes_on), origin.clone());
        let next = self.process.add_state();
        self.process.add_edge(next, at, increment(counter.base), Origin::glue(origin.line));
        self.loop_variables.push((variable.text, counter));
        self.repeat(block, entered, Loop { head: next, exit: end })?;
        self.loop_variables.pop();
        self.for_loops.push(entered..self.process.states);
        Ok(())
    }

    fn bound(&self, bound: &Expression) -> Result<Ranged> {
        let value = self.instructions().names.number(bound)?;
        self.instructions().check_loads(bound, "bound").map(|()| value)
    }

    /// Refuses a `goto` into a `for` loop, whose variable would have no value.
    pub(super) fn check_jump(&self, from: StateId, to: StateId, label: Token) -> Result<()> {
        // The loops are in the order of their ends, so the first that holds `to` is the innermost.
        let ended = self.for_loops.partition_point(|states| states.end <= to);
        match self.for_loops[ended..].iter().find(|states| states.contains(&to)) {
            Some(states) if !states.contains(&from) => {
                Err(label.error("`goto` cannot enter a `for` loop"))
            }
            _ => Ok(()),
        }
    }
}

/// A cell has two bounds or none.
fn numbers(range: Range) -> Domain {
    Domain::numbers(if range.is_bounded() { range } else { Range::INT })
}
