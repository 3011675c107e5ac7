//! Makes one `atomic` step of the code between `__VERIFIER_atomic_begin` and `_end`, for each way out.

use indexmap::IndexSet;

use super::code::Code;
use crate::frontend::c::evaluator::{Action, Node, Step};
use crate::program::{AtomicStatement, Components, Expr, Instruction, Trouble};

/// Code after a branch is copied into each arm, up to this many steps in all.
const MOST_STEPS: usize = 20_000;
const MOST_BRANCHES_IN_A_ROW: usize = 40;

struct Section<'a> {
    code: &'a Code,
    outgoing: &'a [Vec<usize>],
    steps_left: usize,
}

/// A section also ends where an assertion in it fails, or its thread ends.
fn leaves(step: &Step) -> bool {
    matches!(step.action, Action::EndAtomic | Action::Run(Instruction::Assert(_)))
}

pub fn collapse(code: &mut Code) {
    let (outgoing, mut added) = (code.steps_by(|step| step.from), vec![]);
    for begin in code.steps.iter().filter(|step| step.action == Action::BeginAtomic) {
        let mut section = Section { code, outgoing: &outgoing, steps_left: MOST_STEPS };
        let refusal = || {
            let origin = begin.origin.clone().with_trouble(Trouble::Unsupported(
                "an atomic section with a loop, recursion or too many branches".into(),
            ));
            vec![Step {
                action: Action::Run(Instruction::Assert(Expr::Const(0))),
                origin,
                to: begin.from,
                ..*begin
            }]
        };
        added.extend(section.steps_from(begin).unwrap_or_else(refusal));
    }
    code.steps.retain(|step| step.action != Action::BeginAtomic);
    code.steps.iter_mut().filter(|step| step.action == Action::EndAtomic).for_each(Step::erase);
    code.steps.extend(added);
    code.contract();
}

impl Section<'_> {
    fn inner_steps(&self, node: Node) -> impl Iterator<Item = &Step> {
        self.outgoing[node].iter().map(|&id| &self.code.steps[id]).filter(|step| !leaves(step))
    }

    fn steps_from(&mut self, begin: &Step) -> Option<Vec<Step>> {
        let (mut nodes, mut successors) = (IndexSet::from([begin.to]), vec![]);
        while let Some(&node) = nodes.get_index(successors.len()) {
            successors.push(Vec::from_iter(
                self.inner_steps(node).map(|step| nodes.insert_full(step.to).0),
            ));
        }
        let components = Components::new(successors);
        (0..nodes.len()).all(|node| !components.is_on_cycle(node)).then_some(())?;
        let exits = (0..nodes.len()).filter(|&node| components.successors[node].is_empty());
        let step_to = |exit: Node| {
            // If a thread is stopped from going this way, nothing that it wrote on it must stay.
            let trouble = self.outgoing[exit]
                .iter()
                .find_map(|&id| self.code.steps[id].origin.trouble())
                .cloned();
            let origin = trouble
                .map_or(begin.origin.clone(), |trouble| begin.origin.clone().with_trouble(trouble));
            Some(Step {
                from: begin.from,
                to: exit,
                action: Action::Run(Instruction::Atomic(self.block(begin.to, exit, 0)?)),
                origin,
            })
        };
        exits.map(|exit| nodes[exit]).map(step_to).collect()
    }

    /// The statements from `node` on, which block unless they get to `exit`.
    fn block(&mut self, mut node: Node, exit: Node, depth: usize) -> Option<Vec<AtomicStatement>> {
        let (mut block, code) = (vec![], self.code);
        (depth < MOST_BRANCHES_IN_A_ROW).then_some(())?;
        loop {
            self.steps_left = self.steps_left.checked_sub(1)?;
            let steps = Vec::from_iter(
                self.outgoing[node].iter().map(|&id| &code.steps[id]).filter(|step| !leaves(step)),
            );
            match steps[..] {
                [] => {
                    block.extend((node != exit).then_some(AtomicStatement::Await(Expr::Const(0))))
                }
                [step] => {
                    block.extend(statements(step)?);
                    node = step.to;
                    continue;
                }
                [first, second]
                    if let Some(condition) = super::peephole::test_of(first, second) =>
                {
                    block.push(AtomicStatement::If(
                        condition.clone(),
                        self.block(first.to, exit, depth + 1)?,
                        self.block(second.to, exit, depth + 1)?,
                    ));
                }
                _ => {
                    let arms = steps.iter().map(|step| {
                        Some([statements(step)?, self.block(step.to, exit, depth + 1)?].concat())
                    });
                    block.push(AtomicStatement::Either(arms.collect::<Option<_>>()?));
                }
            }
            return Some(block);
        }
    }
}

fn statements(step: &Step) -> Option<Vec<AtomicStatement>> {
    Some(match step.instruction()?.clone() {
        Instruction::Skip | Instruction::Fence => vec![],
        Instruction::Assign(target, value) => vec![AtomicStatement::Assign(target, value)],
        Instruction::Await(condition) => vec![AtomicStatement::Await(condition)],
        Instruction::Assume(condition) => vec![AtomicStatement::Assume(condition)],
        Instruction::Atomic(body) => body,
        Instruction::Assert(_) | Instruction::Data(_) => return None,
    })
}
