//! Lets locals that are never needed at the same time share one cell, as a register allocator does.
//!
//! A local and its copy share one where they can, which removes the copying. Unrelated locals do so
//! only in a thread that has many: that makes states smaller, but invariants harder to find and read.

use fixedbitset::FixedBitSet;

use super::code::{Code, Local};
use super::dead_code::Needs;
use crate::frontend::c::evaluator::{Action, Step};
use crate::program::{CellId, Expr, Instruction, Location, Mention, Scope};

const FEW_LOCALS: usize = 16;
/// Two ranges that neither includes the other are united up to this size.
const SMALL_RANGE: u64 = 256;

struct Classes {
    /// For each local, one in its class that is nearer to the representative.
    parent: Vec<CellId>,
    /// The rest is valid for representatives.
    conflicts: Vec<FixedBitSet>,
    locals: Vec<Local>,
    /// Whether it is assigned `*`, which depends on its range.
    is_chosen: Vec<bool>,
}

fn as_copy(step: &Step) -> Option<(CellId, CellId)> {
    match step.instruction()? {
        Instruction::Assign(to @ Location { scope: Scope::Local, .. }, Some(Expr::Read(from)))
            if from.scope == Scope::Local =>
        {
            Some((to.base, from.base))
        }
        _ => None,
    }
}

pub fn share(code: &mut Code) {
    let mut classes = Classes::new(code);
    for (to, from) in code.steps.iter().filter_map(as_copy) {
        classes.unite(to, from);
    }
    let mut representatives =
        Vec::from_iter((0..code.locals.len()).filter(|&local| classes.parent[local] == local));
    if representatives.len() > FEW_LOCALS {
        let mut kept = vec![];
        for local in representatives.drain(..) {
            if !kept.iter().any(|&other| classes.unite(other, local)) {
                kept.push(local);
            }
        }
    }
    code.rename(Scope::Local, |local| classes.find(local));
    code.steps
        .iter_mut()
        .filter(|step| as_copy(step).is_some_and(|(to, from)| to == from))
        .for_each(Step::erase);
    code.contract();
    code.compact_locals(|local| classes.locals[local]);
}

impl Classes {
    fn new(code: &Code) -> Classes {
        let (count, needed) = (code.locals.len(), Needs::new(code, &|_| true).at);
        let (mut conflicts, mut is_chosen) =
            (vec![FixedBitSet::with_capacity(count); count], vec![false; count]);
        for step in &code.steps {
            let (mut written, mut others) = (vec![], needed[step.to].clone());
            match &step.action {
                Action::Restore(local) => written.push(*local),
                Action::Run(instruction) => {
                    instruction.for_each_location(&mut |location, mention| {
                        written.extend(
                            ((location.scope, mention) == (Scope::Local, Mention::Write))
                                .then_some(location.base),
                        )
                    })
                }
                _ => {}
            }
            // Within an atomic block, a local may be written while one that it reads is still needed.
            if let Some(Instruction::Atomic(_)) = step.instruction() {
                others.union_with(&needed[step.from]);
                others.extend(written.iter().copied());
            }
            as_copy(step).into_iter().for_each(|(_, from)| others.remove(from));
            for &local in &written {
                conflicts[local].union_with(&others);
                others.ones().for_each(|other| conflicts[other].insert(local));
                is_chosen[local] |= step
                    .instruction()
                    .is_some_and(|instruction| instruction.chooses(&|target| target.base == local));
            }
        }
        Classes { parent: (0..count).collect(), conflicts, locals: code.locals.clone(), is_chosen }
    }

    fn find(&self, mut local: CellId) -> CellId {
        while self.parent[local] != local {
            local = self.parent[local];
        }
        local
    }

    /// Says whether it could.
    fn unite(&mut self, a: CellId, b: CellId) -> bool {
        let (a, b) = (self.find(a), self.find(b));
        let [of_a, of_b] = [a, b].map(|local| self.locals[local].range);
        let range = of_a.hull(of_b);
        let fits = (range == of_a || range == of_b || range.size() <= SMALL_RANGE)
            && [a, b]
                .iter()
                .all(|&local| !self.is_chosen[local] || self.locals[local].range == range);
        if a == b || !fits || self.conflicts[a][b] {
            return false;
        }
        self.parent[b] = a;
        self.locals[a] = Local { slot: self.locals[a].slot.or(self.locals[b].slot), range };
        self.is_chosen[a] |= self.is_chosen[b];
        let others = std::mem::take(&mut self.conflicts[b]);
        self.conflicts[a].union_with(&others);
        others.ones().for_each(|other| self.conflicts[other].grow_and_insert(a));
        true
    }
}
