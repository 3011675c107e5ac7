//! Joins the edges of a process into *blocks*: one edge, and the local steps that follow it. Other
//! threads cannot observe those, so a thread need only stop just before it next touches memory.
//! That leaves fewer control states to write lemmas about, and fewer live temporaries.
//!
//! Invariant: a block that writes goes on only through states that a thread can always leave.
//! Otherwise a thread that blocks after its write could not be seen to have written. With a target
//! at rest that goes for every block, since it matters where a thread blocks.

use std::collections::VecDeque;

use super::buffers::Buffering;
use crate::program::{Edge, EdgeId, Expr, Instruction, Mention, Program, Range, Scope, StateId};

/// How many blocks may start with one edge. Each `if` that they pass doubles them.
const MOST_BLOCKS_PER_EDGE: usize = 8;

#[derive(Clone)]
pub struct Block {
    pub edges: Vec<EdgeId>,
    /// `None` if its last edge is an assertion that fails.
    pub to: Option<StateId>,
}

pub struct Blocks<'a> {
    edges: &'a [Edge],
    outgoing: Vec<Vec<EdgeId>>,
    /// The states that a block may pass through, and whether a thread can always leave each.
    passable: Vec<Option<bool>>,
    keeps_blocking: bool,
}

impl<'a> Blocks<'a> {
    pub fn new(program: &'a Program, id: usize, buffering: &Buffering) -> Blocks<'a> {
        let process = &program.processes[id];
        let outgoing = process.outgoing();
        let is_local = |&edge: &EdgeId| match &process.edges[edge].instruction {
            Instruction::Fence => !buffering.may_be_pending[process.edges[edge].from],
            Instruction::Atomic(_) => false,
            other => other.shared_access().is_none(),
        };
        let fits = |value: &Expr, cell: usize| {
            let range = value.range(Range::INT, &|_, cell| process.locals[cell].range);
            process.locals[cell].range.includes(range) && !value.may_fault()
        };
        let is_enabled = |edge: &Instruction, siblings: &[EdgeId]| match edge {
            Instruction::Skip | Instruction::Fence => true,
            Instruction::Assert(condition) => !condition.may_fault(),
            Instruction::Assign(target, value) => {
                target.index.is_none()
                    && value.as_ref().is_none_or(|value| fits(value, target.base))
            }
            Instruction::Await(condition) => {
                let opposite = Instruction::Await(condition.clone().negated());
                !condition.may_fault()
                    && siblings.iter().any(|&other| process.edges[other].instruction == opposite)
            }
            _ => false,
        };
        let passable = outgoing.iter().map(|edges| {
            (!edges.is_empty() && edges.iter().all(is_local)).then(|| {
                edges.iter().any(|&edge| is_enabled(&process.edges[edge].instruction, edges))
            })
        });
        let mut passable: Vec<_> = passable.collect();
        // Whoever rests without having ended still does so after more steps.
        let labelled = program.targets.iter().filter(|target| !target.is_hang_check());
        let places = labelled.flat_map(|target| &target.places);
        places
            .filter(|place| place.process == id)
            .flat_map(|place| &place.states)
            .for_each(|&state| passable[state] = None);
        Blocks {
            edges: &process.edges,
            outgoing,
            passable,
            keeps_blocking: program.has_rest_targets(),
        }
    }

    pub fn from(&self, state: StateId) -> Vec<Block> {
        self.outgoing[state].iter().flat_map(|&edge| self.starting_with(edge)).collect()
    }

    fn starting_with(&self, first: EdgeId) -> Vec<Block> {
        let mut writes = false;
        self.edges[first].instruction.for_each_location(&mut |location, mention| {
            writes |= location.scope == Scope::Shared && mention == Mention::Write;
        });
        let (mut blocks, mut growing) = (vec![], VecDeque::from([vec![first]]));
        while let Some(edges) = growing.pop_front() {
            let last = &self.edges[edges[edges.len() - 1]];
            if let Instruction::Assert(_) = last.instruction {
                blocks.push(Block { edges: edges.clone(), to: None });
            }
            let onward = &self.outgoing[last.to];
            let goes_on = self.passable[last.to]
                .is_some_and(|can_leave| can_leave || !(writes || self.keeps_blocking))
                && edges.iter().all(|&edge| self.edges[edge].from != last.to)
                && blocks.len() + growing.len() + onward.len() <= MOST_BLOCKS_PER_EDGE;
            match goes_on {
                true => growing.extend(onward.iter().map(|&edge| [&edges[..], &[edge]].concat())),
                false => blocks.push(Block { edges, to: Some(last.to) }),
            }
        }
        blocks
    }
}
