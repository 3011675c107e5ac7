//! Which registers and plain locals of a function may still be read. Forgetting the others keeps states
//! small, and saves evaluating code again when only a dead value has changed.

use fixedbitset::FixedBitSet;
use itertools::Itertools;
use rustc_hash::FxHashMap;

use super::ir::{BlockId, Function, Operation, Register, Statement};

pub struct Liveness {
    /// The size of each `alloca` whose address is only loaded from and stored to. For these it is the
    /// contents that are live or dead.
    plain_locals: FxHashMap<Register, u64>,
    at_end: Vec<FixedBitSet>,
}

impl Liveness {
    pub fn new(function: &Function, predecessors: &[Vec<BlockId>]) -> Liveness {
        let statements = || function.blocks.iter().flatten();
        let allocas = statements().filter_map(|statement| match &statement.operation {
            Operation::Alloca { of_type, count: None } => Some((statement.result?, of_type.size())),
            _ => None,
        });
        let mut plain_locals: FxHashMap<_, _> = allocas.collect();
        for statement in statements() {
            let operands = match &statement.operation {
                Operation::Load { .. } => vec![],
                Operation::Store { value, .. } => vec![value],
                operation => operation.operands(),
            };
            operands
                .iter()
                .filter_map(|operand| operand.register())
                .for_each(|register| _ = plain_locals.remove(&register));
        }
        let mut liveness =
            Liveness { plain_locals, at_end: vec![FixedBitSet::new(); function.blocks.len()] };
        let (mut pending, mut is_pending) =
            ((0..function.blocks.len()).collect_vec(), vec![true; function.blocks.len()]);
        while let Some(block) = pending.pop() {
            is_pending[block] = false;
            for &from in &predecessors[block] {
                let mut live = liveness.before(function, block, 0);
                let phis = function.blocks[block].iter().filter_map(|statement| {
                    match &statement.operation {
                        Operation::Phi(sources) => Some((statement.result, sources)),
                        _ => None,
                    }
                });
                phis.clone().filter_map(|phi| phi.0).for_each(|result| forget(&mut live, result));
                let sources = phis.flat_map(|phi| phi.1).filter(|source| source.0 == from);
                live.extend(sources.filter_map(|source| source.1.register()));
                if !live.is_subset(&liveness.at_end[from]) {
                    liveness.at_end[from].union_with(&live);
                    pending
                        .extend((!std::mem::replace(&mut is_pending[from], true)).then_some(from));
                }
            }
        }
        liveness
    }

    /// What is live before an instruction. The `phi`s of a block have their values at its start.
    pub fn before(&self, function: &Function, block: BlockId, position: usize) -> FixedBitSet {
        let mut live = self.at_end[block].clone();
        for Statement { result, operation, .. } in function.blocks[block][position..].iter().rev() {
            match operation {
                Operation::Phi(_) => continue,
                Operation::Store { value, address, .. }
                    if let Some(local) = address.register()
                        && let Some(&size) = self.plain_locals.get(&local) =>
                {
                    if value.of_type.size() >= size {
                        forget(&mut live, local);
                    }
                    live.extend(value.register());
                    continue;
                }
                _ => result.iter().for_each(|&result| forget(&mut live, result)),
            }
            live.extend(operation.operands().iter().filter_map(|operand| operand.register()));
        }
        live
    }

    /// The size of the local that `register` is the address of, if it is a plain one.
    pub fn plain_local(&self, register: Register) -> Option<u64> {
        self.plain_locals.get(&register).copied()
    }
}

fn forget(live: &mut FixedBitSet, register: Register) {
    if register < live.len() {
        live.remove(register);
    }
}
