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
use super::domains::Domains;
use super::fit;
use super::process::ProcessBuilder;
use super::syntax::{Observed, Proposition, Subject, Test};
use crate::frontend::error::Result;
use crate::frontend::limits;
use crate::program::{BinaryOp, Expr, Instruction, Origin, Place, StateId, Target, Value};

/// For one thread: maps each residual before it to its outcomes, each with the residual after it.
type Layer = FxHashMap<Node, Vec<(Place, Node)>>;

struct Outcomes<'t> {
    test: &'t Test<'t>,
    domains: &'t Domains,
    /// The subject of each level of the diagram.
    subjects: &'t [Subject],
    diagram: Diagram,
}

/// The final states that pass the filter: those that are violations, and the others.
pub fn targets(
    test: &Test,
    domains: &Domains,
    subjects: &[Subject],
    threads: &mut [ProcessBuilder],
) -> Result<[Vec<Target>; 2]> {
    let diagram = Diagram::new(test.condition.span());
    let mut outcomes = Outcomes { test, domains, subjects, diagram };
    let filter = outcomes.proposition(&test.filter)?;
    let proposition = outcomes.proposition(&test.proposition)?;
    let holds = outcomes.diagram.apply(Connective::And, filter, proposition)?;
    let fails = outcomes.diagram.apply(Connective::Xor, filter, holds)?;
    let roots = if test.is_forall { [fails, holds] } else { [holds, fails] };
    let (mut residuals, mut layers) = (roots.to_vec(), vec![]);
    for (index, thread) in threads.iter_mut().enumerate() {
        residuals = residuals.into_iter().filter(|&node| node != FALSE).sorted().dedup().collect();
        let layer = outcomes.layer(index, thread, &residuals)?;
        residuals = layer.values().flatten().map(|&(_, node)| node).collect();
        layers.push(layer);
    }
    Ok([outcomes.paths(roots[0], &layers)?, outcomes.paths(roots[1], &layers)?])
}

impl Outcomes<'_> {
    fn proposition(&mut self, proposition: &Proposition) -> Result<Node> {
        let (connective, operands) = match proposition {
            &Proposition::Is(observed, value) => {
                let (width, _) = self.domains.observations(self.test, observed);
                // Like herd, cut the constant to the subject's type. If only a part of the subject
                // is tested, the constant must also fit in that part.
                let value = self.test.storage(observed.0).type_width().signed(value) as u64;
                let seen = width.holds(value).then(|| width.unsigned(value));
                return seen.map_or(Ok(FALSE), |seen| self.equals(observed, seen));
            }
            &Proposition::Same(left, right) => return self.same(left, right),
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

    /// The condition that `observed` has the value `bits`.
    fn equals(&mut self, observed: Observed, bits: u64) -> Result<Node> {
        let level = self.subjects.partition_point(|&subject| subject < observed.0);
        let (_, seen) = self.domains.observations(self.test, observed);
        self.diagram.node(level, seen.map(|seen| if seen == bits { TRUE } else { FALSE }).collect())
    }

    fn same(&mut self, left: Observed, right: Observed) -> Result<Node> {
        let mut cases = vec![];
        for bits in self.domains.observations(self.test, left).1 {
            let (left, right) = (self.equals(left, bits)?, self.equals(right, bits)?);
            cases.push(self.diagram.apply(Connective::And, left, right)?);
        }
        self.diagram.join(Connective::Or, cases)
    }

    /// Adds the thread's outcome states, given the residuals that the earlier threads can leave.
    fn layer(
        &mut self,
        index: usize,
        thread: &mut ProcessBuilder,
        residuals: &[Node],
    ) -> Result<Layer> {
        // Branch on one register at a time. A state stands for what each residual has become, so
        // branches that agree on all of them share a state.
        let mut frontier = IndexMap::<Children, StateId, FxBuildHasher>::default();
        frontier.insert(residuals.into(), thread.end());
        let first = Subject::Register { thread: index, slot: 0 };
        for level in self.subjects.partition_point(|&subject| subject < first).. {
            let slot = match self.subjects.get(level) {
                Some(&Subject::Register { thread, slot }) if thread == index => slot,
                _ => break,
            };
            let codes = self.codes(level);
            self.diagram.spend(frontier.len() * codes.len() * residuals.len())?;
            for (conditions, from) in std::mem::take(&mut frontier) {
                let after = |branch| -> Children {
                    conditions
                        .iter()
                        .map(|&node| self.diagram.cofactor(node, level, branch))
                        .collect()
                };
                let branches = (0..codes.len()).map(|branch| (after(branch), codes[branch]));
                let branches = branches.sorted_unstable().collect_vec();
                for group in branches.chunk_by(|a, b| a.0 == b.0) {
                    let step = if group.len() == codes.len() {
                        Instruction::Skip
                    } else {
                        Instruction::Await(fit::member(
                            &thread.read(slot),
                            group.iter().map(|g| g.1),
                        ))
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

    fn codes(&self, level: usize) -> Vec<Value> {
        self.domains.codes(self.domains.of(self.subjects[level])).collect()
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
            targets.push(Target { places, memory, line: self.test.condition.line() });
        }
        Ok(targets)
    }

    /// The expression for an inner node that tests memory only.
    fn memory_condition(&mut self, node: Node, depth: usize) -> Result<Expr> {
        limits::NESTING.check(depth, &self.test.condition.span())?;
        let level = self.diagram.level(node);
        let Subject::Memory(location) = self.subjects[level] else {
            unreachable!("every register belongs to a layer")
        };
        let branches = self.diagram.children(node).iter().copied().zip(self.codes(level));
        let branches = branches.filter(|&(child, _)| child != FALSE).sorted().collect_vec();
        self.diagram.spend(self.diagram.children(node).len())?;
        let mut cases = vec![];
        for group in branches.chunk_by(|a, b| a.0 == b.0) {
            let here = fit::member(&Expr::shared(location), group.iter().map(|&(_, code)| code));
            cases.push(match group[0].0 {
                TRUE => here,
                child => {
                    Expr::binary(BinaryOp::And, here, self.memory_condition(child, depth + 1)?)
                }
            });
        }
        Ok(fit::join(BinaryOp::Or, cases.into_iter()))
    }
}
