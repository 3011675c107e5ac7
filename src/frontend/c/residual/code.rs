//! The code of one thread as a graph, whose start is node 0.

use std::collections::VecDeque;

use indexmap::{IndexMap, IndexSet};
use itertools::Itertools;

use crate::frontend::c::evaluator::{Action, Evaluator, Fragment, Node, Step};
use crate::frontend::c::state::{Slot, ThreadId};
use crate::program::{
    CellId, Count, Expr, Instruction, Location, Origin, OriginKind, Range, Scope,
};

pub struct Code {
    pub thread: ThreadId,
    pub count: Count,
    pub nodes: usize,
    pub steps: Vec<Step>,
    pub locals: Vec<Local>,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Local {
    /// What it is named after.
    pub slot: Option<Slot>,
    pub range: Range,
}

pub const SKIP: Action = Action::Run(Instruction::Skip);

impl Step {
    pub fn instruction(&self) -> Option<&Instruction> {
        if let Action::Run(instruction) = &self.action { Some(instruction) } else { None }
    }

    /// Whether it does nothing, and marks no place for a fence.
    pub fn is_idle(&self) -> bool {
        self.action == SKIP && !matches!(self.origin.kind, OriginKind::FenceSite(_))
    }

    pub fn erase(&mut self) {
        (self.action, self.origin.kind) = (SKIP, OriginKind::Glue);
    }
}

impl Code {
    /// Also gives the fragments that it is made of.
    pub fn new<'e>(evaluator: &'e Evaluator, thread: ThreadId) -> (Code, Vec<&'e Fragment>) {
        let count = match (evaluator.threads[thread].endless_loop, evaluator.overrides.threads) {
            (None, _) => Count::Fixed(1),
            (Some(_), count) => count.unwrap_or(Count::Any),
        };
        let (points, all_locals) = (&evaluator.pass.points, &evaluator.pass.locals);
        let mut code = Code { thread, count, nodes: 0, steps: vec![], locals: vec![] };
        // Each point with the node that it becomes. Each local that a cycle of moves goes through has a copy.
        let (mut nodes, mut fragments) =
            (IndexMap::from([(evaluator.pass.starts[&thread], code.add_node())]), vec![]);
        let copy_of = |local: CellId| all_locals.len() + local;
        while let Some((&point, &entry)) = nodes.get_index(fragments.len()) {
            let (fragment, first) = (&points[point].fragment, code.nodes);
            let node = |own: Node| if own == 0 { entry } else { first + own - 1 };
            code.nodes += fragment.last_node;
            code.steps.extend(fragment.steps.iter().map(|step| Step {
                from: node(step.from),
                to: node(step.to),
                ..step.clone()
            }));
            for (from, target, state, origin) in &fragment.exits {
                let mut at = node(*from);
                for (local, value) in
                    in_sequence(evaluator.moves(state, &points[*target].state), copy_of)
                {
                    at = code.append(
                        at,
                        Action::Run(Instruction::Assign(Location::local(local), Some(value))),
                        origin.clone(),
                    );
                }
                let to = *nodes.entry(*target).or_insert_with(|| code.add_node());
                code.steps.push(Step { from: at, to, action: SKIP, origin: origin.clone() });
            }
            fragments.push(fragment);
        }
        code.compact_locals(|local| {
            let local = &all_locals[local % all_locals.len()];
            Local { slot: local.slot, range: local.values.range(local.bits, local.is_signed) }
        });
        code.contract();
        (code, fragments)
    }

    pub fn add_node(&mut self) -> Node {
        self.nodes += 1;
        self.nodes - 1
    }

    pub fn append(&mut self, from: Node, action: Action, origin: Origin) -> Node {
        let to = self.add_node();
        self.steps.push(Step { from, to, action, origin });
        to
    }

    pub fn instructions(&self) -> impl Iterator<Item = &Instruction> {
        self.steps.iter().filter_map(Step::instruction)
    }

    /// For each node, the steps that have it at the `end` given.
    pub fn steps_by(&self, end: fn(&Step) -> Node) -> Vec<Vec<usize>> {
        let mut steps = vec![vec![]; self.nodes];
        self.steps.iter().enumerate().for_each(|(id, step)| steps[end(step)].push(id));
        steps
    }

    pub fn rename(&mut self, scope: Scope, mut new: impl FnMut(CellId) -> CellId) {
        for step in &mut self.steps {
            match &mut step.action {
                Action::Run(instruction) => instruction.rename(scope, &mut new),
                Action::Save(local) | Action::Restore(local) if scope == Scope::Local => {
                    *local = new(*local)
                }
                _ => {}
            }
        }
    }

    /// Numbers the locals in the order in which steps mention them, and drops the others.
    pub fn compact_locals(&mut self, describe: impl Fn(CellId) -> Local) {
        let mut used = IndexSet::new();
        self.rename(Scope::Local, |local| used.insert_full(local).0);
        self.locals = used.into_iter().map(describe).collect();
    }

    pub fn drop_unused_locals(&mut self) {
        let locals = std::mem::take(&mut self.locals);
        self.compact_locals(|local| locals[local]);
    }

    /// Removes the marked steps, and contracts what is left.
    pub fn drop_steps(&mut self, is_dropped: &[bool]) {
        let mut is_dropped = is_dropped.iter();
        self.steps.retain(|_| is_dropped.next() == Some(&false));
        self.contract();
    }

    /// Removes idle steps that leave no choice, and what cannot be reached. Nodes and steps end up in
    /// breadth-first order, so that code of the same shape is equal.
    pub fn contract(&mut self) {
        let outgoing = self.steps_by(|step| step.from);
        let mut merged = Vec::from_iter(0..self.nodes);
        let find = |merged: &mut [Node], mut node: Node| {
            while merged[node] != node {
                merged[node] = merged[merged[node]];
                node = merged[node];
            }
            node
        };
        // The last step of a cycle stays, since a thread that spins has not ended.
        for step in
            self.steps.iter().filter(|step| step.is_idle() && outgoing[step.from].len() == 1)
        {
            merged[step.from] = find(&mut merged, step.to);
        }
        let (mut nodes, mut steps) = (IndexSet::from([find(&mut merged, 0)]), vec![]);
        let mut queue = VecDeque::from([nodes[0]]);
        while let Some(node) = queue.pop_front() {
            for step in outgoing[node].iter().map(|&id| &self.steps[id]) {
                let target = find(&mut merged, step.to);
                let (to, is_new) = nodes.insert_full(target);
                queue.extend(is_new.then_some(target));
                steps.push(Step {
                    from: nodes.get_index_of(&node).expect("it was reached"),
                    to,
                    ..step.clone()
                });
            }
        }
        (self.nodes, self.steps) = (nodes.len(), steps);
    }
}

/// Assignments that, one after another, do what `moves` do at once.
fn in_sequence(
    mut moves: Vec<(CellId, Expr)>,
    copy_of: impl Fn(CellId) -> CellId,
) -> Vec<(CellId, Expr)> {
    let (mut sequence, mut postponed) = (vec![], vec![]);
    let reads = |(own, value): &(CellId, Expr)| {
        let mut locals = vec![];
        value.for_each_read(&mut |location| {
            locals.extend(Some(location.base).filter(|local| local != own))
        });
        locals
    };
    while !moves.is_empty() {
        let needed: IndexSet<_> = moves.iter().flat_map(reads).collect();
        let free = moves.extract_if(.., |(local, _)| !needed.contains(local)).collect_vec();
        if free.is_empty() {
            let (local, value) = moves.pop().expect("there is one");
            sequence.push((copy_of(local), value));
            postponed.push((local, Expr::local(copy_of(local))));
        }
        sequence.extend(free);
    }
    [sequence, postponed].concat()
}
