//! What lowering adds for a model that asks about hangs, where it matters which edges are steps.
//!
//! A thread enters a branch of `either` together with that branch's first step. The edges before that
//! step are *silent*: glue, and the start of a call. They are copied for each `either`, and each copied
//! state gets a `skip` back to the choice. Contraction then merges most of them away.

use std::cell::OnceCell;

use fixedbitset::FixedBitSet;
use itertools::Itertools;
use rustc_hash::{FxHashMap, FxHashSet};

use super::FileContext;
use super::names::{Code, Resolver};
use super::process::Labels;
use super::syntax::Expression;
use crate::budget::Budget;
use crate::frontend::error::{Result, SourceError};
use crate::frontend::lexer::Token;
use crate::frontend::limits;
use crate::frontend::table::Table;
use crate::program::{
    AtomicStatement, BinaryOp, Edge, EdgeId, Expr, Instruction, Origin, OriginKind, Process,
    Program, Range, Scope, StateId,
};

/// The automaton as lowering left it.
struct Lowered<'p> {
    process: &'p Process,
    outgoing: Vec<Vec<EdgeId>>,
    call_edges: FxHashSet<EdgeId>,
    live_locals: OnceCell<Vec<FixedBitSet>>,
}

/// Makes every edge of `process` a real step, without changing where its threads can rest.
pub fn prepare(
    process: &mut Process,
    labels: &mut Labels,
    call_edges: &[EdgeId],
    name: Token,
    context: &mut FileContext,
) -> Result<()> {
    let original = process.clone();
    let lowered = Lowered {
        process: &original,
        outgoing: original.outgoing(),
        call_edges: call_edges.iter().copied().collect(),
        live_locals: OnceCell::new(),
    };
    let may_wait =
        lowered.states_before(|state| lowered.may_wait_at(state), |id| lowered.is_bookkeeping(id));
    let mut copies_of: FxHashMap<StateId, Vec<StateId>> = FxHashMap::default();
    for choice in (0..original.states).filter(|&state| lowered.is_choice(state)) {
        let mut copies = FxHashMap::from_iter([(choice, choice)]);
        let mut pending = vec![choice];
        while let Some(state) = pending.pop() {
            for &id in &lowered.outgoing[state] {
                let Edge { mut to, ref instruction, ref origin, .. } = original.edges[id];
                let is_silent = lowered.is_silent(id, choice);
                if let (OriginKind::FenceSite(site), true) = (origin.kind, may_wait[to]) {
                    context.committing_sites.insert(site);
                }
                if !is_silent && lowered.is_bookkeeping(id) && may_wait[to] {
                    return Err(cannot_be_undone(name, origin.line));
                }
                // A thread that has ended does not come back.
                if is_silent && !lowered.outgoing[to].is_empty() {
                    to = *copies.entry(to).or_insert_with(|| {
                        let copy = process.add_state();
                        process.add_edge(
                            copy,
                            choice,
                            Instruction::Skip,
                            Origin::glue(origin.line),
                        );
                        copies_of.entry(to).or_default().push(copy);
                        pending.push(to);
                        copy
                    });
                }
                match state == choice {
                    true => process.edges[id].to = to,
                    false => {
                        process.add_edge(copies[&state], to, instruction.clone(), origin.clone())
                    }
                }
            }
            limits::EDGES.check(context.edges + process.edges.len(), &name.span())?;
        }
    }

    // A thread stands at a label until its next step, so for ever if it ends without one.
    let ends_silently = lowered.states_before(
        |state| lowered.outgoing[state].is_empty(),
        |id| is_glue_skip(&original.edges[id]),
    );
    for states in labels.0.values_mut() {
        for state in states.clone() {
            states.extend(copies_of.get(&state).into_iter().flatten());
            if ends_silently[state] && !lowered.outgoing[state].is_empty() {
                let line = original.edges[lowered.outgoing[state][0]].origin.line;
                let ended = process.add_state();
                for &from in copies_of.get(&state).into_iter().flatten().chain([&state]) {
                    process.add_edge(from, ended, Instruction::Skip, Origin::glue(line));
                }
                states.push(ended);
            }
        }
    }
    Ok(())
}

fn cannot_be_undone(process: Token, line: usize) -> SourceError {
    let message = format!(
        "hangs of `{}` cannot be checked: a branch of `either` gets to its first step, which may wait, \
         through the call on line {line}, which is recursive or has an array over threads",
        process.text
    );
    process.error(message).with_help(
        "start the branch with the `await` that decides it, or with `skip;` to commit the thread to it",
    )
}

fn is_glue_skip(edge: &Edge) -> bool {
    edge.instruction == Instruction::Skip && edge.origin.kind != OriginKind::Statement
}

impl Lowered<'_> {
    /// Only `either` gives a state more than one edge of glue that does nothing.
    fn is_choice(&self, state: StateId) -> bool {
        let edges = &self.outgoing[state];
        edges.len() > 1 && edges.iter().all(|&id| is_glue_skip(&self.process.edges[id]))
    }

    /// Whether the edge is no step of the source.
    fn is_bookkeeping(&self, id: EdgeId) -> bool {
        self.process.edges[id].origin.kind != OriginKind::Statement || self.call_edges.contains(&id)
    }

    /// Whether it is also harmless to go back to `choice` after it.
    fn is_silent(&self, id: EdgeId, choice: StateId) -> bool {
        let live_locals =
            || self.process.live_locals(&Budget::new(None, None)).expect("the budget has no limit");
        self.is_bookkeeping(id)
            && match &self.process.edges[id].instruction {
                Instruction::Skip => true,
                Instruction::Assign(target, _) if target.scope == Scope::Local => {
                    let live = &self.live_locals.get_or_init(live_locals)[choice];
                    !live.contains_any_in_range(target.cells())
                }
                _ => false,
            }
    }

    /// Whether the statement that starts at `state` can block. A test, which has two edges, cannot.
    fn may_wait_at(&self, state: StateId) -> bool {
        let [id] = self.outgoing[state][..] else { return false };
        !self.is_bookkeeping(id)
            && match &self.process.edges[id].instruction {
                Instruction::Await(_) | Instruction::Data(_) => true,
                Instruction::Atomic(body) => has_await(body),
                _ => false,
            }
    }

    /// For each state, whether edges that pass `is_passable` lead from it to one that `is_wanted`.
    fn states_before(
        &self,
        is_wanted: impl Fn(StateId) -> bool,
        is_passable: impl Fn(EdgeId) -> bool,
    ) -> Vec<bool> {
        let incoming = self.process.incoming();
        let mut leads_there = vec![false; self.process.states];
        let mut pending = (0..self.process.states).filter(|&state| is_wanted(state)).collect_vec();
        while let Some(state) = pending.pop() {
            if !std::mem::replace(&mut leads_there[state], true) {
                let edges = incoming[state].iter().filter(|&&id| is_passable(id));
                pending.extend(edges.map(|&id| self.process.edges[id].from));
            }
        }
        leads_there
    }
}

fn has_await(body: &[AtomicStatement]) -> bool {
    body.iter().any(|statement| match statement {
        AtomicStatement::Await(_) => true,
        AtomicStatement::Assign(..) | AtomicStatement::Assume(_) => false,
        AtomicStatement::If(_, then, otherwise) => has_await(then) || has_await(otherwise),
        AtomicStatement::Either(branches) => branches.iter().any(|branch| has_await(branch)),
    })
}

/// Turns `sites` into plain glue, so that no repair puts a fence there.
pub fn withdraw_sites(program: &mut Program, sites: &FxHashSet<usize>) {
    for edge in program.processes.iter_mut().flat_map(|process| &mut process.edges) {
        if matches!(edge.origin.kind, OriginKind::FenceSite(site) if sites.contains(&site)) {
            edge.origin.kind = OriginKind::Glue;
        }
    }
}

/// A note for `--check-hangs`, if some threads cannot end whatever happens.
pub fn endless_threads(program: &Program) -> Option<String> {
    let name = program.endless_process()?;
    Some(format!(
        "threads of `{name}` never end, so `--check-hangs` takes it for a hang whenever they are left \
         waiting; if they may wait for work, say instead what must not be left undone, as in \
         `forbid at rest if pending;`"
    ))
}

/// The `e` of `at rest if e`.
pub fn condition(condition: &Expression, program: &Program, context: &FileContext) -> Result<Expr> {
    let (tables, procedures) = ([&context.names], &Table::default());
    let code = Some(Code { process: None, procedures });
    let names = Resolver { code, ..Resolver::of_constants(&tables, &context.processes) };
    let expr = names.number(condition)?.expr;
    match can_fault(&expr, program) {
        false => Ok(expr),
        true => Err(SourceError::new(condition.span.clone(), "this condition can fault")
            .with_help("by the types of the variables, every index must be in range, no divisor zero and no shift negative")),
    }
}

fn can_fault(expr: &Expr, program: &Program) -> bool {
    let range = |expr: &Expr| expr.range(Range::INT, &|_, cell| program.shared[cell].range);
    match expr {
        Expr::Const(_) | Expr::SelfIndex | Expr::Count(_) => false,
        Expr::Read(location) => location.index.as_ref().is_some_and(|index| {
            let Range { low, high } = range(&index.expr);
            let legal = Range::indices(index.len);
            !legal.contains(low) || !legal.contains(high) || can_fault(&index.expr, program)
        }),
        Expr::Unary(_, operand) => can_fault(operand, program),
        Expr::Binary(op, left, right) => {
            let is_undefined = match op {
                BinaryOp::Div | BinaryOp::Rem => range(right).contains(0),
                _ => op.is_partial() && range(right).low < 0,
            };
            is_undefined || can_fault(left, program) || can_fault(right, program)
        }
    }
}
