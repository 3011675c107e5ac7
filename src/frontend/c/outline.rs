//! The control flow of one function: its joins, its loops, and an order of its blocks.

use fixedbitset::FixedBitSet;
use itertools::Itertools;
use rustc_hash::FxHashSet;

use super::ir::{BlockId, Function, Operation, Register};
use super::liveness::Liveness;
use crate::program::{Components, finishing_order};

/// Loops inside this many others are taken as parts of those.
const DEEPEST_NEST: usize = 12;

pub struct Outline {
    /// The blocks with several predecessors.
    pub joins: FixedBitSet,
    /// For each block, the loops that hold it, from the outermost.
    pub nests: Vec<Vec<Loop>>,
    /// Each block's place in an order in which only the edges that close loops go backwards.
    pub ranks: Vec<usize>,
    pub liveness: Liveness,
    /// The addresses that are at once loaded from, stored to or stepped further into.
    pub dereferenced: FxHashSet<Register>,
    pub allocas: Vec<Register>,
    pub has_several_returns: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Loop {
    pub header: BlockId,
    /// Whether every round starts at the header, so that rounds can be counted.
    pub has_rounds: bool,
    /// Whether it has no test at its head, and the function cannot return once it is in it.
    pub is_endless: bool,
}

impl Outline {
    pub fn new(function: &Function) -> Outline {
        let terminators =
            function.blocks.iter().filter_map(|block| block.last()).map(|last| &last.operation);
        let successors = terminators.clone().map(Operation::successors).collect_vec();
        let mut predecessors = vec![vec![]; successors.len()];
        for (block, targets) in successors.iter().enumerate() {
            targets.iter().for_each(|&target| predecessors[target].push(block));
        }
        // The start of the function is one more way into its first block.
        let joins = (0..successors.len())
            .filter(|&block| predecessors[block].len() + usize::from(block == 0) > 1);
        let mut pending =
            terminators.positions(|last| matches!(last, Operation::Return(_))).collect_vec();
        let (has_several_returns, mut can_return) =
            (pending.len() > 1, FixedBitSet::with_capacity(successors.len()));
        while let Some(block) = pending.pop() {
            pending.extend(predecessors[block].iter().filter(|_| !can_return[block]));
            can_return.insert(block);
        }
        let mut outline = Outline {
            joins: joins.collect(),
            ranks: ranks(&successors),
            nests: nests(successors, &predecessors, &can_return),
            liveness: Liveness::new(function, &predecessors),
            dereferenced: FxHashSet::default(),
            allocas: vec![],
            has_several_returns,
        };
        outline.note_registers(function);
        outline
    }

    fn note_registers(&mut self, function: &Function) {
        for statement in function.blocks.iter().flatten() {
            match &statement.operation {
                Operation::Alloca { .. } => self.allocas.extend(statement.result),
                Operation::Load { address, .. }
                | Operation::Store { address, .. }
                | Operation::Update(_, address, _)
                | Operation::CompareExchange { address, .. } => {
                    self.dereferenced.extend(address.register())
                }
                Operation::Element { base, indices, .. } if indices.len() > 1 => {
                    self.dereferenced.extend(base.register())
                }
                _ => {}
            }
        }
    }
}

fn ranks(successors: &[Vec<BlockId>]) -> Vec<usize> {
    let mut ranks = vec![0; successors.len()];
    finishing_order(successors)
        .into_iter()
        .rev()
        .enumerate()
        .for_each(|(rank, block)| ranks[block] = rank);
    ranks
}

/// Each strongly connected component is a loop. Cutting the edges to its header bares the inner ones.
fn nests(
    mut successors: Vec<Vec<BlockId>>,
    predecessors: &[Vec<BlockId>],
    can_return: &FixedBitSet,
) -> Vec<Vec<Loop>> {
    let mut nests = vec![vec![]; successors.len()];
    for depth in 1..=DEEPEST_NEST {
        let components = Components::new(successors.clone());
        let component = &components.component;
        let looping = (0..nests.len()).filter(|&block| components.is_on_cycle(block));
        let loops = looping.into_group_map_by(|&block| component[block]);
        if loops.is_empty() {
            break;
        }
        for blocks in loops.values() {
            let is_entry = |&&block: &&BlockId| {
                block == 0
                    || predecessors[block].iter().any(|&from| component[from] != component[block])
            };
            let entries = blocks.iter().filter(is_entry).collect_vec();
            let header = *entries.first().copied().unwrap_or(&blocks[0]);
            let has_rounds = entries.len() == 1 && depth < DEEPEST_NEST;
            let is_endless = !can_return[header]
                && components.successors[header].iter().all(|next| blocks.contains(next));
            for &block in blocks {
                nests[block].push(Loop { header, has_rounds, is_endless });
                successors[block].retain(|&target| target != header);
            }
        }
    }
    nests
}
