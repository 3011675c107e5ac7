//! Calls and `return`. A result passes through a cell of the procedure's own, which the caller reads
//! in the step after the call.

use itertools::Itertools;
use rustc_hash::FxHashSet;

use super::{Call, Exit, Flow};
use crate::frontend::error::Result;
use crate::frontend::lexer::Token;
use crate::frontend::tso::declarations::Domain;
use crate::frontend::tso::syntax::{Arguments, Expression, Statement, StatementKind};
use crate::program::{Expr, Instruction, Origin, StateId};

impl<'a> Flow<'a, '_> {
    /// False if the statement is neither.
    pub(super) fn call_or_return(
        &mut self,
        statement: &Statement<'a>,
        at: StateId,
        end: StateId,
    ) -> Result<bool> {
        let Statement { first, origin, kind } = statement;
        let is_procedure = |name| self.instructions.names.signature(name).is_some();
        match kind {
            _ if statement.assumption().is_some() && !is_procedure(*first) => return Ok(false),
            StatementKind::Call(arguments) => match &arguments[..] {
                [(value, _)] if first.text == "return" && !is_procedure(*first) => {
                    self.leave(statement, Some(value), at)?
                }
                _ => self.call(*first, arguments, origin, at, end)?,
            },
            StatementKind::Return(value) => self.leave(statement, value.as_ref(), at)?,
            StatementKind::Assign(target, Some(value)) if self.is_call(value) => {
                let (location, domain) = self.instructions().names.target(target)?;
                let (at, result) = self.value(value, domain, origin, at)?;
                self.instructions().check_assignment(statement, target, Some(value))?;
                let assignment = Instruction::Assign(location, Some(result));
                self.process.add_edge(at, end, assignment, origin.clone());
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn is_call(&self, value: &Expression) -> bool {
        value
            .application()
            .is_some_and(|(name, _)| self.instructions.names.signature(name).is_some())
    }

    /// `value` as a variable of `domain` gets it, and the state after the call, if it is one.
    fn value(
        &mut self,
        value: &Expression<'a>,
        domain: Domain,
        origin: &Origin,
        at: StateId,
    ) -> Result<(StateId, Expr)> {
        let Some((callee, arguments)) = value.application().filter(|_| self.is_call(value)) else {
            let expr = self.instructions().names.assigned(value, domain)?;
            return self.instructions().check_loads(value, "statement").map(|()| (at, expr));
        };
        let names = self.instructions.names;
        let result =
            names.signature(callee).and_then(|signature| signature.result).ok_or_else(|| {
                let error = callee.error(format!("`{}` has no result", callee.text));
                error
                    .with_help(format!("give it a type, as in `procedure {}(): bool`", callee.text))
            })?;
        let returned = self.process.add_state();
        self.call(callee, arguments, origin, at, returned)?;
        Ok((returned, names.converted(names.content(result), domain, &value.span)?))
    }

    fn call(
        &mut self,
        callee: Token<'a>,
        arguments: &Arguments,
        origin: &Origin,
        at: StateId,
        to: StateId,
    ) -> Result<()> {
        let procedures = self.instructions.names.code.expect("this is code").procedures;
        let parameters = &procedures.0[procedures.position(callee, "procedure")?].parameters;
        let (wanted, given) = (parameters.len(), arguments.len());
        if wanted != given {
            let plural = if wanted == 1 { "" } else { "s" };
            let message = format!("`{}` takes {wanted} argument{plural}, not {given}", callee.text);
            return Err(callee.error(message));
        }
        let arguments = arguments.iter().zip(parameters).map(|((argument, text), parameter)| {
            Ok((self.instructions().argument(argument, parameter.domain)?, text.clone()))
        });
        let arguments = arguments.collect::<Result<_>>()?;
        let edge = self.process.edges.len();
        let from = self.process.append(at, Instruction::Skip, origin.clone());
        self.lowered.calls.push(Call { callee, arguments, edge, from, to });
        Ok(())
    }

    fn leave(
        &mut self,
        statement: &Statement,
        value: Option<&Expression<'a>>,
        at: StateId,
    ) -> Result<()> {
        let Statement { first, origin, .. } = statement;
        let Exit { procedure, state, result } = self.exit.ok_or_else(|| {
            let error = first.error("`return` stands outside any procedure");
            error.with_help("to end a thread, `goto` a label at its end")
        })?;
        let name = procedure.text;
        match (result, value) {
            (None, None) => {
                self.process.add_edge(at, state, Instruction::Skip, Origin::glue(origin.line))
            }
            (Some(result), Some(value)) => {
                let (at, value) = self.value(value, result.domain, origin, at)?;
                let assignment = Instruction::Assign(result.location(), Some(value));
                self.process.add_edge(at, state, assignment, origin.clone());
            }
            (Some(_), None) => {
                return Err(
                    first.error(format!("`{name}` has a result, so `return` needs a value"))
                );
            }
            (None, Some(_)) => {
                return Err(first
                    .error(format!("`{name}` has no result, so `return` takes no value"))
                    .with_help(format!("give it a type, as in `procedure {name}(): bool`")));
            }
        }
        Ok(())
    }

    /// Refuses a procedure with a result whose code, the edges from `first_edge` on, can get from
    /// `entry` to its closing brace at `end`. Only constant conditions are taken into account.
    pub(super) fn check_returns(
        &self,
        first_edge: usize,
        entry: StateId,
        end: StateId,
        brace: Token,
    ) -> Result<()> {
        let Some(Exit { procedure, result: Some(_), .. }) = self.exit else { return Ok(()) };
        let passable = self.process.edges[first_edge..].iter().filter(|edge| {
            !matches!(
                edge.instruction,
                Instruction::Await(Expr::Const(0)) | Instruction::Assert(Expr::Const(0))
            )
        });
        let calls = self.lowered.calls.iter().map(|call| (call.from, call.to));
        let successors = passable.map(|edge| (edge.from, edge.to)).chain(calls).into_group_map();
        let (mut reached, mut pending) = (FxHashSet::default(), vec![entry]);
        while let Some(state) = pending.pop() {
            if reached.insert(state) {
                pending.extend(successors.get(&state).into_iter().flatten());
            }
        }
        if !reached.contains(&end) {
            return Ok(());
        }
        Err(brace
            .error(format!("`{}` has a result, but can get here without `return`", procedure.text))
            .with_help(
                "end every path with `return value;`, or with `assert false;` if it cannot happen",
            ))
    }
}
