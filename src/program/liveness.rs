//! Which locals still matter at each control state.
//!
//! Invariant: on every path from a state, a local that is not live there is overwritten before it
//! is read, so engines may forget its value.

use std::collections::VecDeque;

use fixedbitset::FixedBitSet;

use super::{AtomicStatement, Expr, Instruction, Location, Process, Scope};
use crate::budget::{Budget, Stop};

impl Process {
    pub fn live_locals(&self, budget: &Budget) -> Result<Vec<FixedBitSet>, Stop> {
        let mut live = vec![FixedBitSet::with_capacity(self.locals.len()); self.states];
        if self.locals.is_empty() {
            return Ok(live);
        }
        let incoming = self.incoming();
        // Backwards and first in, first out, so that a long chain is passed once and not once per edge.
        let mut pending: VecDeque<usize> = (0..self.edges.len()).rev().collect();
        let mut is_pending = vec![true; self.edges.len()];
        while let Some(id) = pending.pop_front() {
            budget.check()?;
            is_pending[id] = false;
            let edge = &self.edges[id];
            let mut before = live[edge.to].clone();
            match &edge.instruction {
                Instruction::Skip | Instruction::Fence | Instruction::Data(_) => {}
                Instruction::Assign(target, value) => assign(target, value, &mut before),
                Instruction::Await(expr)
                | Instruction::Assume(expr)
                | Instruction::Assert(expr) => read(expr, &mut before),
                Instruction::Atomic(body) => live_before_block(body, &mut before),
            }
            if !before.is_subset(&live[edge.from]) {
                live[edge.from].union_with(&before);
                let earlier = incoming[edge.from].iter().copied();
                pending.extend(earlier.filter(|&id| !std::mem::replace(&mut is_pending[id], true)));
            }
        }
        Ok(live)
    }
}

fn read(expr: &Expr, live: &mut FixedBitSet) {
    expr.for_each_read(&mut |location| {
        if location.scope == Scope::Local {
            live.insert_range(location.cells());
        }
    });
}

fn assign(target: &Location, value: &Option<Expr>, live: &mut FixedBitSet) {
    match &target.index {
        Some(index) => read(&index.expr, live),
        None if target.scope == Scope::Local => live.remove(target.base),
        None => {}
    }
    value.iter().for_each(|value| read(value, live));
}

/// Turns the locals that are live after `body` into those that are live before it.
pub fn live_before_block(body: &[AtomicStatement], live: &mut FixedBitSet) {
    for statement in body.iter().rev() {
        match statement {
            AtomicStatement::Assign(target, value) => assign(target, value, live),
            AtomicStatement::Await(condition) | AtomicStatement::Assume(condition) => {
                read(condition, live)
            }
            AtomicStatement::If(condition, then, otherwise) => {
                branches([then, otherwise], live);
                read(condition, live);
            }
            AtomicStatement::Either(alternatives) => branches(alternatives, live),
        }
    }
}

fn branches<'a>(
    bodies: impl IntoIterator<Item = &'a Vec<AtomicStatement>>,
    live: &mut FixedBitSet,
) {
    let after = live.clone();
    live.clear();
    for body in bodies {
        let mut before = after.clone();
        live_before_block(body, &mut before);
        live.union_with(&before);
    }
}
