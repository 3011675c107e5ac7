//! Removes assignments to locals that nothing needs, and stores to cells that nobody reads.
//!
//! A local is *needed* if it can affect a branch or shared memory. Feeding another local that is not
//! needed does not count, so a counter of spins that only counts goes too.

use fixedbitset::FixedBitSet;

use super::code::Code;
use super::peephole::test_of;
use super::{CellSet, Residual};
use crate::frontend::c::evaluator::{Action, Role};
use crate::program::{AtomicStatement, Expr, Instruction, Location, Mention, OriginKind, Scope};

/// Under `keeps_stores`, those of the program itself stay, since they keep a thread from resting.
pub fn remove(residual: &mut Residual, keeps_stores: bool) {
    let mut size = usize::MAX;
    loop {
        let mut wanted = CellSet::from_iter(residual.mentioned(Mention::Read));
        wanted.extend(
            (0..residual.cells.len()).filter(|&cell| {
                keeps_stores && matches!(residual.cells[cell].0.role, Role::Data(_))
            }),
        );
        let new_size =
            wanted.len() + residual.threads.iter().map(|code| code.steps.len()).sum::<usize>();
        if std::mem::replace(&mut size, new_size) == new_size {
            return;
        }
        for code in &mut residual.threads {
            let is_wanted = |cell| wanted.contains(&cell);
            let needs = Needs::new(code, &is_wanted);
            for step in &mut code.steps {
                step.action =
                    needs.without_dead_parts(&step.action, &mut needs.at[step.to].clone());
                // No run shows a fence that is left of a thread's end.
                if step.is_idle()
                    || (step.action == Action::Run(Instruction::Fence)
                        && step.origin.kind == OriginKind::Glue)
                {
                    step.erase();
                }
            }
            code.contract();
            remove_idle_branches(code);
            code.drop_unused_locals();
        }
    }
}

/// Those whose two arms lead to the same node.
fn remove_idle_branches(code: &mut Code) {
    let mut is_dropped = vec![false; code.steps.len()];
    for steps in code.steps_by(|step| step.from) {
        if let [first, second] = steps[..]
            && code.steps[first].to == code.steps[second].to
            && test_of(&code.steps[first], &code.steps[second]).is_some()
        {
            code.steps[first].erase();
            is_dropped[second] = true;
        }
    }
    code.drop_steps(&is_dropped);
}

pub struct Needs<'a> {
    /// The locals that are needed at each node.
    pub at: Vec<FixedBitSet>,
    /// Those that are needed after they are restored, and so have to be saved.
    restored: FixedBitSet,
    is_wanted: &'a dyn Fn(usize) -> bool,
}

fn need(expr: &Expr, needed: &mut FixedBitSet) {
    expr.for_each_read(&mut |location| {
        needed.extend((location.scope == Scope::Local).then_some(location.base))
    });
}

impl<'a> Needs<'a> {
    /// `is_wanted` says which shared cells count.
    pub fn new(code: &Code, is_wanted: &'a dyn Fn(usize) -> bool) -> Needs<'a> {
        let none = FixedBitSet::with_capacity(code.locals.len());
        let mut needs = Needs { at: vec![none.clone(); code.nodes], restored: none, is_wanted };
        let incoming = code.steps_by(|step| step.to);
        let (mut pending, mut is_pending) =
            (Vec::from_iter(0..code.steps.len()), vec![true; code.steps.len()]);
        while let Some(id) = pending.pop() {
            is_pending[id] = false;
            let (step, mut affected) = (&code.steps[id], vec![]);
            let mut before = needs.at[step.to].clone();
            if let Action::Restore(local) = step.action
                && before[local]
                && !needs.restored.put(local)
            {
                affected.extend(
                    (0..code.steps.len())
                        .filter(|&other| code.steps[other].action == Action::Save(local)),
                );
            }
            needs.without_dead_parts(&step.action, &mut before);
            if !before.is_subset(&needs.at[step.from]) {
                needs.at[step.from].union_with(&before);
                affected.extend(&incoming[step.from]);
            }
            pending.extend(
                affected
                    .into_iter()
                    .filter(|&other| !std::mem::replace(&mut is_pending[other], true)),
            );
        }
        needs
    }

    /// What is left of `action`. Turns the locals that are `needed` after it into those before it.
    fn without_dead_parts(&self, action: &Action, needed: &mut FixedBitSet) -> Action {
        let is_kept = match action {
            Action::Run(Instruction::Assign(target, value)) => {
                self.assignment(target, value, needed)
            }
            Action::Run(Instruction::Atomic(body)) => {
                let body = self.block(body, needed);
                return Action::Run(if body.is_empty() {
                    Instruction::Fence
                } else {
                    Instruction::Atomic(body)
                });
            }
            Action::Run(instruction) => {
                instruction.for_each_expr(&mut |expr| need(expr, needed));
                true
            }
            &Action::Save(local) => {
                needed.set(local, needed[local] || self.restored[local]);
                self.restored[local]
            }
            &Action::Restore(local) => {
                needed.remove(local);
                self.restored[local]
            }
            Action::BeginAtomic | Action::EndAtomic => true,
        };
        if is_kept { action.clone() } else { super::code::SKIP }
    }

    /// Says whether it is kept.
    fn assignment(
        &self,
        target: &Location,
        value: &Option<Expr>,
        needed: &mut FixedBitSet,
    ) -> bool {
        let is_kept = if target.scope == Scope::Local {
            needed[target.base]
        } else {
            (self.is_wanted)(target.base)
        };
        if target.scope == Scope::Local {
            needed.remove(target.base);
        }
        value.iter().filter(|_| is_kept).for_each(|value| need(value, needed));
        is_kept
    }

    fn block(&self, body: &[AtomicStatement], needed: &mut FixedBitSet) -> Vec<AtomicStatement> {
        let mut kept = vec![];
        for statement in body.iter().rev() {
            match statement {
                AtomicStatement::Assign(target, value) => {
                    kept.extend(self.assignment(target, value, needed).then(|| statement.clone()))
                }
                AtomicStatement::Await(condition) | AtomicStatement::Assume(condition) => {
                    need(condition, needed);
                    kept.push(statement.clone());
                }
                AtomicStatement::If(condition, then, otherwise) => {
                    let [then, otherwise] =
                        <[_; 2]>::try_from(self.arms([then, otherwise], needed))
                            .expect("there are two");
                    if !then.is_empty() || !otherwise.is_empty() {
                        need(condition, needed);
                        kept.push(AtomicStatement::If(condition.clone(), then, otherwise));
                    }
                }
                AtomicStatement::Either(arms) => {
                    kept.push(AtomicStatement::Either(self.arms(arms, needed)))
                }
            }
        }
        kept.reverse();
        kept
    }

    fn arms<'b>(
        &self,
        arms: impl IntoIterator<Item = &'b Vec<AtomicStatement>>,
        needed: &mut FixedBitSet,
    ) -> Vec<Vec<AtomicStatement>> {
        let after = needed.clone();
        needed.clear();
        let arm = |arm: &Vec<_>| {
            let mut before = after.clone();
            let kept = self.block(arm, &mut before);
            needed.union_with(&before);
            kept
        };
        arms.into_iter().map(arm).collect()
    }
}
