//! The final condition as targets, by Shannon expansion thread by thread.
//!
//! A target can name control states and test memory, but cannot test registers. So at its end each
//! thread branches on its registers into *outcome states*. Fixing the registers of threads 0 to i
//! leaves a *residual* condition on the later threads and on memory, and thread i needs only enough
//! outcome states to tell its residuals apart. A target is one choice of outcome for each thread,
//! with the last residual as its test on memory.
//!
//! Invariant: a final state matches a target exactly if it satisfies the condition.

use indexmap::IndexMap;
use itertools::Itertools;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::diagram::{Children, Connective, Diagram, FALSE, Node, TRUE};
use super::process::ProcessBuilder;
use super::questions::{Answerer, Questions, join};
use super::syntax::{Proposition, Subject, Test};
use super::widths::Widths;
use crate::frontend::error::Result;
use crate::frontend::limits;
use crate::program::{
    AtomicStatement, BinaryOp, Cell, Count, Expr, Instruction, Location, Origin, Place, Range,
    StateId, Target,
};

/// For one thread: maps each residual before it to its outcomes, each with the residual after it.
type Layer = FxHashMap<Node, Vec<(Place, Node)>>;

struct Outcomes<'t> {
    test: &'t Test<'t>,
    /// One for each level of the diagram.
    questions: Questions<'t>,
    /// The registers that are copied to the shared cells after the locations.
    copied: Vec<Subject>,
    diagram: Diagram,
}

/// The final states that pass the filter: those that are violations, and the others. Adds the cells
/// that they need to `shared`.
pub fn targets(
    test: &Test,
    widths: &Widths,
    shared: &mut Vec<Cell>,
    threads: &mut [ProcessBuilder],
) -> Result<[Vec<Target>; 2]> {
    let diagram = Diagram::new(test.condition.span());
    let questions = Questions::new(test, widths);
    let copied = questions.copied_registers();
    for &subject in &copied {
        let Subject::Register { thread, slot } = subject else { unreachable!("a register") };
        shared
            .push(widths.cell(&format!("{thread}:{}", test.register_name(thread, slot)), subject));
    }
    let mut outcomes = Outcomes { test, questions, copied, diagram };
    let filter = outcomes.proposition(&test.filter)?;
    let proposition = outcomes.proposition(&test.proposition)?;
    let holds = outcomes.diagram.apply(Connective::And, filter, proposition)?;
    let fails = outcomes.diagram.apply(Connective::Xor, filter, holds)?;
    let roots = if test.is_forall { [fails, holds] } else { [holds, fails] };
    let (mut residuals, mut layers) = (roots.to_vec(), vec![]);
    for (index, thread) in threads.iter_mut().enumerate() {
        residuals = residuals.into_iter().filter(|&node| node != FALSE).sorted().dedup().collect();
        let end = outcomes.copy_registers(index, thread, shared);
        let layer = outcomes.layer(index, thread, end, &residuals)?;
        residuals = layer.values().flatten().map(|&(_, node)| node).collect();
        layers.push(layer);
    }
    Ok([outcomes.paths(roots[0], &layers)?, outcomes.paths(roots[1], &layers)?])
}

impl Outcomes<'_> {
    fn proposition(&mut self, proposition: &Proposition) -> Result<Node> {
        let (connective, operands) = match proposition {
            Proposition::Is(..) | Proposition::Same(..) => {
                let Some((level, answer)) = self.questions.answer_to(proposition) else {
                    return Ok(FALSE);
                };
                let mut children = Children::from_elem(FALSE, self.questions.answers(level));
                children[answer] = TRUE;
                return self.diagram.node(level, children);
            }
            Proposition::Not(operand) => {
                let operand = self.proposition(operand)?;
                return self.diagram.apply(Connective::Xor, TRUE, operand);
            }
            Proposition::All(operands) => (Connective::And, operands),
            Proposition::Any(operands) => (Connective::Or, operands),
        };
        let mut nodes = vec![];
        for operand in operands {
            nodes.push(self.proposition(operand)?);
        }
        self.diagram.join(connective, nodes)
    }

    /// The shared cell that holds a location, or the copy of a register.
    fn shared_cell(&self, subject: Subject) -> usize {
        match subject {
            Subject::Memory(location) => location,
            _ => {
                self.test.locations.0.len() + self.copied.partition_point(|&other| other < subject)
            }
        }
    }

    /// Adds the step in which a thread copies registers to memory, if it has to. Returns its end.
    fn copy_registers(
        &self,
        index: usize,
        thread: &mut ProcessBuilder,
        shared: &mut Vec<Cell>,
    ) -> StateId {
        let assign = |cell, value| AtomicStatement::Assign(Location::shared(cell), Some(value));
        let copies = self.copied.iter().filter_map(|&subject| match subject {
            Subject::Register { thread: owner, slot } if owner == index => {
                Some(assign(self.shared_cell(subject), Expr::local(thread.cell(slot))))
            }
            _ => None,
        });
        let mut body = copies.collect_vec();
        if body.is_empty() {
            return thread.end();
        }
        // Of several threads that run the column, only the one in the target may leave its copies.
        if thread.process.count != Count::Fixed(1) {
            let is_taken = shared.len();
            shared.push(Cell::new(format!("{index}:ended"), Range::BOOL, Some(0)));
            body.extend([
                AtomicStatement::Await(Expr::shared(is_taken).negated()),
                assign(is_taken, Expr::Const(1)),
            ]);
        }
        let (end, origin) =
            (thread.end(), Origin::statement(self.test.condition.line(), "final registers"));
        thread.process.append(end, Instruction::Atomic(body), origin)
    }

    /// Adds the thread's outcome states, given the residuals that the earlier threads can leave.
    fn layer(
        &mut self,
        index: usize,
        thread: &mut ProcessBuilder,
        end: StateId,
        residuals: &[Node],
    ) -> Result<Layer> {
        // Branch on one question at a time. A state stands for what each residual has become, so
        // branches that agree on all of them share a state.
        let mut frontier = IndexMap::<Children, StateId, FxBuildHasher>::default();
        frontier.insert(residuals.into(), end);
        let first_level =
            |answerer| self.questions.all.partition_point(|known| known.0.answerer < answerer);
        for level in first_level(Answerer::Thread(index))..first_level(Answerer::Thread(index + 1))
        {
            let answers = self.questions.answers(level);
            self.diagram.spend(frontier.len() * answers * residuals.len())?;
            for (conditions, from) in std::mem::take(&mut frontier) {
                let after = |branch| -> Children {
                    conditions
                        .iter()
                        .map(|&node| self.diagram.cofactor(node, level, branch))
                        .collect()
                };
                let branches = (0..answers).map(|branch| (after(branch), branch));
                let branches = branches.sorted_unstable().collect_vec();
                for group in branches.chunk_by(|a, b| a.0 == b.0) {
                    let step = if group.len() == answers {
                        Instruction::Skip
                    } else {
                        let read = |subject| match subject {
                            Subject::Register { slot, .. } => Expr::local(thread.cell(slot)),
                            Subject::Memory(_) => unreachable!("a thread is asked about registers"),
                        };
                        let chosen = group.iter().map(|branch| branch.1).collect_vec();
                        Instruction::Await(self.questions.test(level, &chosen, read))
                    };
                    let process = &mut thread.process;
                    let to =
                        *frontier.entry(group[0].0.clone()).or_insert_with(|| process.add_state());
                    process.add_edge(from, to, step, Origin::default());
                }
            }
        }
        // For each residual, the states that turn it into the same new one form one place.
        let places = |position: usize| {
            let ends = frontier.iter().map(|(conditions, &state)| (conditions[position], state));
            let ends = ends.filter(|&(node, _)| node != FALSE).sorted_unstable().collect_vec();
            let place = |group: &[(Node, StateId)]| {
                let states = group.iter().map(|&(_, state)| state).collect();
                (Place { process: index, label: "end".into(), states }, group[0].0)
            };
            ends.chunk_by(|a, b| a.0 == b.0).map(place).collect()
        };
        Ok(residuals.iter().enumerate().map(|(position, &node)| (node, places(position))).collect())
    }

    /// One target for each choice of an outcome per thread that leaves `root` satisfiable.
    fn paths(&mut self, root: Node, layers: &[Layer]) -> Result<Vec<Target>> {
        let (mut targets, mut path) = (vec![], Vec::<&Place>::new());
        let choices = |depth: usize, node| {
            layers[depth].get(&node).into_iter().flatten().map(move |choice| (depth, choice))
        };
        let mut pending = choices(0, root).collect_vec();
        while let Some((depth, (place, rest))) = pending.pop() {
            path.truncate(depth);
            path.push(place);
            if path.len() < layers.len() {
                pending.extend(choices(depth + 1, *rest));
                continue;
            }
            self.diagram.spend(path.iter().map(|place| place.states.len()).sum())?;
            let memory = (*rest != TRUE).then(|| self.memory_condition(*rest, 0)).transpose()?;
            let places = path.iter().map(|&place| place.clone()).collect();
            targets.push(Target {
                places,
                memory,
                at_rest: false,
                line: self.test.condition.line(),
            });
        }
        Ok(targets)
    }

    /// The expression for an inner node that tests memory only.
    fn memory_condition(&mut self, node: Node, depth: usize) -> Result<Expr> {
        limits::NESTING.check(depth, &self.test.condition.span())?;
        let level = self.diagram.level(node);
        let branches = self.diagram.children(node).iter().copied().zip(0..);
        let branches = branches.filter(|&(child, _)| child != FALSE).sorted().collect_vec();
        self.diagram.spend(self.diagram.children(node).len())?;
        let mut cases = vec![];
        for group in branches.chunk_by(|a, b| a.0 == b.0) {
            let answers = group.iter().map(|branch| branch.1).collect_vec();
            let here = self
                .questions
                .test(level, &answers, |subject| Expr::shared(self.shared_cell(subject)));
            cases.push(match group[0].0 {
                TRUE => here,
                child => {
                    Expr::binary(BinaryOp::And, here, self.memory_condition(child, depth + 1)?)
                }
            });
        }
        Ok(join(BinaryOp::Or, cases.into_iter()))
    }
}
