//! Lowering the statements that are a single instruction, and checking the rule that outside
//! `atomic` each mentions shared memory at most once.

use super::data::{self, Data};
use super::declarations::Domain;
use super::names::Resolver;
use super::syntax::{Block, Expression, ExpressionKind, Reference, Statement, StatementKind};
use crate::frontend::error::{Result, SourceError};
use crate::frontend::limits;
use crate::program::{AtomicStatement, Expr, Instruction, Location};

#[derive(Clone, Copy)]
pub struct InstructionBuilder<'r> {
    pub source: &'r str,
    pub names: Resolver<'r>,
    pub data: Option<&'r Data<'r>>,
}

impl InstructionBuilder<'_> {
    /// `None` for control flow.
    pub fn instruction(self, statement: &Statement) -> Result<Option<Instruction>> {
        if let Some(condition) = statement.assumption() {
            return Ok(Some(Instruction::Assume(self.condition(condition)?)));
        }
        Ok(Some(match &statement.kind {
            StatementKind::Assign(target, value) => {
                let (location, expr) = self.assignment(target, value.as_ref())?;
                self.check_assignment(statement, target, value.as_ref())?;
                Instruction::Assign(location, expr)
            }
            StatementKind::Await(condition) => Instruction::Await(self.condition(condition)?),
            StatementKind::Assert(condition) => Instruction::Assert(self.condition(condition)?),
            StatementKind::Fence => Instruction::Fence,
            StatementKind::Skip => Instruction::Skip,
            StatementKind::Atomic(block) => Instruction::Atomic(self.atomic(block, 0)?),
            StatementKind::Data { index, operand } => {
                let name = statement.first;
                let data = self.data.ok_or_else(|| data::undeclared(name))?;
                Instruction::Data(data.operation(name, index.as_ref(), *operand, self.names)?)
            }
            _ => return Ok(None),
        }))
    }

    pub fn condition(self, condition: &Expression) -> Result<Expr> {
        let expr = self.names.number(condition)?.expr;
        self.check_loads(condition, "condition").map(|()| expr)
    }

    /// Refuses a second mention of shared memory in `expression`, which is a `what`.
    pub fn check_loads(self, expression: &Expression, what: &str) -> Result<()> {
        let [first, second, ..] = self.shared_reads(expression)[..] else { return Ok(()) };
        let read = &self.source[first.span.clone()];
        Err(second_mention(second, what).with_help(format!(
            "make the order of the loads explicit: `r := {read};` with a local `r`, then use `r`"
        )))
    }

    pub fn argument(self, argument: &Expression, parameter: Domain) -> Result<Expr> {
        let expr = self.names.assigned(argument, parameter)?;
        let Some(read) = self.shared_reads(argument).pop() else { return Ok(expr) };
        let text = &self.source[read.span.clone()];
        Err(SourceError::new(read.span.clone(), "an argument cannot use a shared variable")
            .with_help(format!("load it first: `r := {text};` with a local `r`, then pass `r`")))
    }

    fn assignment(
        self,
        target: &Reference,
        value: Option<&Expression>,
    ) -> Result<(Location, Option<Expr>)> {
        let (location, domain) = self.names.target(target)?;
        Ok((location, value.map(|value| self.names.assigned(value, domain)).transpose()?))
    }

    /// Refuses a second mention of shared memory, and shows the two ways to write the statement.
    pub fn check_assignment(
        self,
        statement: &Statement,
        target: &Reference,
        value: Option<&Expression>,
    ) -> Result<()> {
        let operands = target.index.as_deref().into_iter().chain(value);
        let reads: Vec<_> = operands.flat_map(|operand| self.shared_reads(operand)).collect();
        let allowed = usize::from(!self.names.is_shared(target.name));
        let Some(excess) = reads.get(allowed) else { return Ok(()) };
        let end = value.map_or(target.span.end, |value| value.span.end);
        let (source, load) = (self.source, reads[0].span.clone());
        let rest = if value.is_some() { "" } else { " := *" };
        Err(second_mention(excess, "statement").with_help(format!(
            "in two steps, through a local `r`:  r := {}; {}r{}{rest};\n\
             or in one indivisible step:         atomic {{ {}; }}",
            &source[load.clone()],
            &source[target.span.start..load.start],
            &source[load.end..end],
            statement.origin.text,
        )))
    }

    /// The references to shared variables, each after those in its index.
    fn shared_reads<'e>(self, expression: &'e Expression<'e>) -> Vec<&'e Reference<'e>> {
        match &expression.kind {
            ExpressionKind::Number(_) | ExpressionKind::SelfIndex => vec![],
            ExpressionKind::Reference(reference) => {
                let mut reads = reference.index.as_ref().map_or(vec![], |i| self.shared_reads(i));
                reads.extend(self.names.is_shared(reference.name).then_some(reference));
                reads
            }
            // The argument of `count` names a process, even if a variable has that name too.
            ExpressionKind::Application(name, _) if name.text == "count" => vec![],
            ExpressionKind::Application(_, arguments) => {
                arguments.iter().flat_map(|(argument, _)| self.shared_reads(argument)).collect()
            }
            ExpressionKind::Unary(_, operand) => self.shared_reads(operand),
            ExpressionKind::Chain(first, rest) => {
                let mut reads = self.shared_reads(first);
                for (_, operand) in rest {
                    reads.append(&mut self.shared_reads(operand));
                }
                reads
            }
        }
    }

    /// `depth` counts the enclosing branches; each `else if` lies within the one before.
    fn atomic(self, block: &Block, depth: usize) -> Result<Vec<AtomicStatement>> {
        let mut body = vec![];
        for statement @ Statement { first, kind, .. } in &block.statements {
            if let Some(condition) = statement.assumption() {
                body.push(AtomicStatement::Assume(self.names.number(condition)?.expr));
                continue;
            }
            match kind {
                StatementKind::Skip => {}
                StatementKind::Assign(target, value) => {
                    let (location, expr) = self.assignment(target, value.as_ref())?;
                    body.push(AtomicStatement::Assign(location, expr));
                }
                StatementKind::Await(condition) => {
                    body.push(AtomicStatement::Await(self.names.number(condition)?.expr));
                }
                StatementKind::Either(branches) => {
                    let branches = branches.iter().map(|branch| self.atomic(branch, depth + 1));
                    body.push(AtomicStatement::Either(branches.collect::<Result<_>>()?));
                }
                StatementKind::If(arms, otherwise) => {
                    let depth = depth + arms.len();
                    limits::NESTING.check(depth, &first.span())?;
                    let mut rest =
                        otherwise.as_ref().map_or(Ok(vec![]), |b| self.atomic(b, depth))?;
                    for arm in arms.iter().rev() {
                        let condition = self.names.number(&arm.condition)?.expr;
                        let then = self.atomic(&arm.block, depth)?;
                        rest = vec![AtomicStatement::If(condition, then, rest)];
                    }
                    body.append(&mut rest);
                }
                _ => {
                    return Err(first
                        .error(format!("`{}` cannot stand inside `atomic`", first.text))
                        .with_help(
                            "`atomic` holds assignments, `await`, `assume`, `skip`, `if` and `either`",
                        ));
                }
            }
        }
        Ok(body)
    }
}

fn second_mention(reference: &Reference, what: &str) -> SourceError {
    let message = format!("this {what} mentions shared memory more than once outside `atomic`");
    SourceError::new(reference.span.clone(), message)
}
