//! Lowering the control flow of one body to states and edges. A call gets only a state before it
//! and one after it, which [`super::process`] connects.
//!
//! Invariant: a statement's start state has no outgoing edges but that statement's. Sharing it with
//! a sibling branch of `either` would put a thread at a label that it never came to, and would let
//! a loop offer the other branches again.

mod calls;
mod for_loops;

use super::counters::Counters;
use super::declarations::Variable;
use super::instruction::InstructionBuilder;
use super::names::Resolver;
use super::syntax::{AutomatonEdge, Block, Guarded, Statement, StatementKind};
use crate::frontend::error::Result;
use crate::frontend::lexer::Token;
use crate::frontend::sites::{FencePosition, FenceSites};
use crate::frontend::table::Table;
use crate::program::{EdgeId, Expr, Instruction, Origin, Process, StateId};

/// A call, whose code is still to be put between two states.
pub struct Call<'a> {
    pub callee: Token<'a>,
    /// Each with its source text, for runs.
    pub arguments: Vec<(Expr, Origin)>,
    /// The `skip` that shows the call in runs, and leads to `from`.
    pub edge: EdgeId,
    pub from: StateId,
    pub to: StateId,
}

/// What lowering a body leaves to be connected.
#[derive(Default)]
pub struct Lowered<'a> {
    pub labels: Table<'a, StateId>,
    pub calls: Vec<Call<'a>>,
}

#[derive(Clone, Copy)]
struct Loop {
    head: StateId,
    exit: StateId,
}

/// How a procedure is left.
#[derive(Clone, Copy)]
pub struct Exit<'a> {
    pub procedure: Token<'a>,
    pub state: StateId,
    pub result: Option<Variable>,
}

pub struct Flow<'a, 'r> {
    /// Without the variables of `for` loops.
    instructions: InstructionBuilder<'r>,
    counters: &'r mut Counters,
    process: &'r mut Process,
    sites: &'r mut FenceSites,
    lowered: Lowered<'a>,
    gotos: Vec<(StateId, Token<'a>, Origin)>,
    loops: Vec<Loop>,
    /// The variables of the enclosing `for` loops, the innermost last.
    loop_variables: Vec<(&'a str, Variable)>,
    /// The states of each `for` loop so far.
    for_loops: Vec<std::ops::Range<StateId>>,
    /// `None` outside a procedure.
    exit: Option<Exit<'a>>,
}

impl<'a, 'r> Flow<'a, 'r> {
    pub fn new(
        instructions: InstructionBuilder<'r>,
        counters: &'r mut Counters,
        process: &'r mut Process,
        sites: &'r mut FenceSites,
    ) -> Self {
        let (lowered, gotos, loops, loop_variables, for_loops) = Default::default();
        Flow {
            instructions,
            counters,
            process,
            sites,
            lowered,
            gotos,
            loops,
            loop_variables,
            for_loops,
            exit: None,
        }
    }

    fn instructions(&self) -> InstructionBuilder<'_> {
        let names = Resolver { loops: &self.loop_variables, ..self.instructions.names };
        InstructionBuilder { names, ..self.instructions }
    }

    /// Lowers the body of a process, or with an `exit` that of a procedure.
    pub fn body(
        mut self,
        block: &Block<'a>,
        entry: StateId,
        exit: Option<Exit<'a>>,
    ) -> Result<Lowered<'a>> {
        self.exit = exit;
        let first_edge = self.process.edges.len();
        let end = match exit {
            Some(Exit { state, result: None, .. }) => state,
            _ => self.process.add_state(),
        };
        self.block(block, entry, end)?;
        let labels = &self.lowered.labels;
        for (from, label, origin) in std::mem::take(&mut self.gotos) {
            let found = labels.position(label, "label").map_err(|error| match error.help {
                None => error.with_help("`goto` cannot enter or leave a procedure"),
                Some(_) => error,
            })?;
            self.check_jump(from, labels.0[found], label)?;
            self.process.add_edge(from, labels.0[found], Instruction::Skip, origin);
        }
        self.check_returns(first_edge, entry, end, block.closing_brace)?;
        Ok(self.lowered)
    }

    pub fn automaton(
        mut self,
        start: Token<'a>,
        edges: &[AutomatonEdge<'a>],
    ) -> Result<Lowered<'a>> {
        self.lowered.labels.declare(start, self.process.start)?;
        for AutomatonEdge { from, to, statement } in edges {
            let instruction = self.instructions().instruction(statement)?.ok_or_else(|| {
                statement.first.error("an edge carries one step, and no control flow").with_help(
                    "use an assignment, `await`, `assume`, `assert`, `fence`, `skip`, `atomic` or a \
                     data operation",
                )
            })?;
            let [source, target] = [from, to].map(|name| {
                *self.lowered.labels.0.entry(name.text).or_insert_with(|| self.process.add_state())
            });
            let after = self.process.append(source, instruction, statement.origin.clone());
            let site = self.sites.origin(to.line(), FencePosition::AfterEdge { target: to.span() });
            self.process.add_edge(after, target, Instruction::Skip, site);
        }
        Ok(self.lowered)
    }

    fn block(&mut self, block: &Block<'a>, mut at: StateId, end: StateId) -> Result<()> {
        let is_label = |statement: &Statement| matches!(statement.kind, StatementKind::Label);
        // A group is a statement with the labels before it.
        for group in block.statements.split_inclusive(|statement| !is_label(statement)) {
            // A loop returns to the first of its labels, so that a thread stands at them on every
            // round. A fence after such a label would undo that, so no site is offered there.
            let last = &group[group.len() - 1].kind;
            let is_loop = matches!(last, StatementKind::While(_) | StatementKind::Loop(_));
            let mut head = None;
            for statement in group {
                let origin = match head {
                    Some(_) if is_loop => Origin::glue(statement.first.line()),
                    _ => self.sites.before(statement.first),
                };
                at = self.process.append(at, Instruction::Skip, origin);
                at = self.statement(statement, at, *head.get_or_insert(at))?;
            }
        }
        let site = self.sites.before(block.closing_brace);
        self.process.add_edge(at, end, Instruction::Skip, site);
        Ok(())
    }

    /// Returns the state after the statement. A loop goes back to `head`.
    fn statement(
        &mut self,
        statement: &Statement<'a>,
        at: StateId,
        head: StateId,
    ) -> Result<StateId> {
        if let StatementKind::Label = statement.kind {
            return self.lowered.labels.declare(statement.first, at).map(|()| at);
        }
        let end = self.process.add_state();
        match &statement.kind {
            StatementKind::If(arms, otherwise) => {
                let mut at = at;
                for arm in arms {
                    let skipped = self.process.add_state();
                    let entered = self.branch("if", arm, at, skipped)?;
                    self.block(&arm.block, entered, end)?;
                    at = skipped;
                }
                match otherwise {
                    Some(block) => self.block(block, at, end)?,
                    None => {
                        self.process.add_edge(at, end, Instruction::Skip, statement.origin.clone())
                    }
                }
            }
            StatementKind::While(guarded) => {
                let entered = self.branch("while", guarded, at, end)?;
                self.repeat(&guarded.block, entered, Loop { head, exit: end })?;
            }
            StatementKind::Loop(block) => self.repeat(block, at, Loop { head, exit: end })?,
            StatementKind::For(each) => self.for_loop(each, at, end)?,
            StatementKind::Either(branches) => {
                branches.iter().try_for_each(|branch| self.block(branch, at, end))?;
            }
            _ => self.simple(statement, at, end)?,
        }
        Ok(end)
    }

    /// A jump, a call, or a statement that is a single edge.
    fn simple(&mut self, statement: &Statement<'a>, at: StateId, end: StateId) -> Result<()> {
        if self.call_or_return(statement, at, end)? {
            return Ok(());
        }
        let Statement { first, origin, kind } = statement;
        let glue = Origin::glue(origin.line);
        let outside = || first.error(format!("`{}` stands outside any loop", first.text));
        let target = match kind {
            StatementKind::Break => self.loops.last().ok_or_else(outside)?.exit,
            StatementKind::Continue => self.loops.last().ok_or_else(outside)?.head,
            StatementKind::Goto(label) => {
                self.gotos.push((at, *label, glue));
                return Ok(());
            }
            _ => {
                let instruction =
                    self.instructions().instruction(statement)?.expect("no control flow is left");
                self.process.add_edge(at, end, instruction, origin.clone());
                return Ok(());
            }
        };
        self.process.add_edge(at, target, Instruction::Skip, glue);
        Ok(())
    }

    fn repeat(&mut self, block: &Block<'a>, entry: StateId, targets: Loop) -> Result<()> {
        self.loops.push(targets);
        self.block(block, entry, targets.head)?;
        self.loops.pop();
        Ok(())
    }

    /// Tests a condition. Returns the state where it held; if it fails, goes to `skipped`.
    fn branch(
        &mut self,
        keyword: &str,
        guarded: &Guarded,
        at: StateId,
        skipped: StateId,
    ) -> Result<StateId> {
        let condition = self.instructions().condition(&guarded.condition)?;
        let Origin { line, text, .. } = &guarded.origin;
        let holds = Origin::statement(*line, format!("{keyword} {text}"));
        let fails = Origin::statement(*line, format!("{keyword} {text} (false)"));
        let entered = self.process.append(at, Instruction::Await(condition.clone()), holds);
        self.process.add_edge(at, skipped, Instruction::Await(condition.negated()), fails);
        Ok(entered)
    }
}
