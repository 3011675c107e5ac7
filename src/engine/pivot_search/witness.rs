//! From achieved goals to a counterexample.
//!
//! Invariant: a provider's path uses only messages that were achieved before its own goal.

use indexmap::IndexSet;
use itertools::Itertools;

use super::saturation::{Evidence, Goal, Label, Saturation};
use crate::budget::Stop;
use crate::data::{Automaton, Path};
use crate::pivot::{Access, PivotRun, Provider, concretize};
use crate::tso::{MOST_STEPS, Outline, ThreadOutline, ThreadStart, Witness};

impl Saturation<'_> {
    pub fn witness(&self, culprits: &[Goal]) -> Result<Witness, Stop> {
        let mut needed: IndexSet<Goal> = culprits.iter().copied().collect();
        let mut paths = vec![];
        while let Some(&goal) = needed.get_index(paths.len()) {
            let (process, path) = self.path_to(goal);
            for transition in path.transition_counts().into_keys() {
                if let Label::Step(step) = &self.roles[process].labels[transition]
                    && let Access::Load(message) = step.access
                    && self
                        .achieved
                        .get_index_of(&Goal::Supply(message))
                        .is_some_and(|at| Some(at) < self.achieved.get_index_of(&goal))
                {
                    needed.insert(Goal::Supply(message));
                }
            }
            paths.push((process, path));
        }
        let still_closed = (0..self.memory.len()).filter(|&cell| self.is_closed[cell]);
        let (memory, order) =
            (self.memory.clone(), self.order.iter().copied().chain(still_closed).collect());
        if paths.iter().map(|(_, path)| path.len()).fold(0, u64::saturating_add) > MOST_STEPS {
            let in_time_order = needed
                .iter()
                .zip(&paths)
                .sorted_by_key(|(goal, _)| self.achieved.get_index_of(*goal));
            let threads =
                in_time_order.map(|(&goal, (_, path))| self.outline(goal, path)).try_collect()?;
            return Ok(Witness::Outline(Outline { memory, order, threads }));
        }
        let providers = paths.iter().map(|(process, path)| self.provider(*process, path)).collect();
        let culprits = culprits.iter().filter_map(|goal| needed.get_index_of(goal)).collect();
        concretize(&PivotRun { memory, order, providers, culprits }, self.budget)
    }

    fn path_to(&self, goal: Goal) -> (usize, Path) {
        let (process, evidence) = &self.achieved[&goal];
        let path = match evidence {
            Evidence::Path(path, _) => path.clone(),
            Evidence::Node(node) => {
                let transitions = &self.roles[*process].automaton.transitions;
                let parent =
                    |&node: &usize| (node != Automaton::START).then(|| transitions[node - 1].from);
                let nodes = std::iter::successors(Some(*node), parent).collect_vec();
                nodes.into_iter().rev().skip(1).map(|node| node - 1).collect()
            }
        };
        (*process, path)
    }

    fn provider(&self, process: usize, path: &Path) -> Provider {
        let role = &self.roles[process];
        let mut provider =
            Provider { start: ThreadStart { process, locals: vec![] }, steps: vec![] };
        for transition in path.iter() {
            match &role.labels[transition] {
                Label::Start(local) => {
                    provider.start.locals = role.unfolding.locals(*local).to_vec()
                }
                Label::Step(step) => provider.steps.push(step.clone()),
                Label::Wait => {}
            }
        }
        provider
    }

    /// Checks a path against the automaton of views and the data type, without expanding it.
    fn outline(&self, goal: Goal, path: &Path) -> Result<ThreadOutline, Stop> {
        let (process, evidence) = &self.achieved[&goal];
        let role = &self.roles[*process];
        if let (Evidence::Path(_, nodes), Some(data)) =
            (evidence, &self.program.processes[*process].data)
            && !path.is_run(data, &role.automaton, nodes, self.budget)?
        {
            return Err(Stop::SelfCheckFailed(
                "a long counterexample breaks the rules of its data type".into(),
            ));
        }
        let steps = path.transition_counts().into_iter().filter_map(|(transition, count)| {
            match &role.labels[transition] {
                Label::Step(step) => Some((step.edge, count)),
                _ => None,
            }
        });
        let edge_counts =
            steps.into_grouping_map().fold(0, |sum: u64, _, count| sum.saturating_add(count));
        let supplies = match goal {
            Goal::Supply(message) => Some((message.cell, message.value)),
            _ => None,
        };
        Ok(ThreadOutline {
            process: *process,
            supplies,
            edge_counts: edge_counts.into_iter().sorted().collect(),
        })
    }
}
