//! The sites where a fence would rule out a counterexample.
//!
//! A *window* is the stretch of a thread's run from a store to a later load that happens while the
//! store is still buffered. A fence outside all windows only delays steps that read nothing, so the
//! run survives it.
//!
//! Invariant: every repair has a fence at one of the sites given, and none of them has one yet.

use std::collections::{BTreeSet, VecDeque};

use rustc_hash::{FxHashMap, FxHashSet};

use super::Site;
use crate::budget::{Budget, Stop};
use crate::program::{Edge, EdgeId, Instruction, Mention, OriginKind, Process, Program, StateId};
use crate::tso::{Action, Effect, Outline, Trace};

/// A program with fences at some sites.
pub struct Fenced {
    /// With all its other sites and glue.
    raw: Program,
    /// For the engines, which sites would slow down. The `line` of each edge is its index in `raw`.
    pub contracted: Program,
}

/// What a thread has done so far.
#[derive(Clone, Default)]
struct Path {
    /// Each with its position in the run.
    edges: Vec<(usize, EdgeId)>,
    /// The index in `edges` of the last load. Windows have been recorded up to there.
    last_load: usize,
}

pub fn site_of(edge: &Edge) -> Option<Site> {
    match edge.origin.kind {
        OriginKind::FenceSite(site) => Some(site),
        _ => None,
    }
}

/// How an instruction outside `atomic` touches shared memory.
pub fn plain_access(edge: &Edge) -> Option<Mention> {
    let is_atomic = matches!(edge.instruction, Instruction::Atomic(_));
    edge.instruction.shared_access().filter(|_| !is_atomic).map(|access| access.1)
}

pub fn with_fences(program: &Program, sites: &[Site]) -> Program {
    let sites: FxHashSet<_> = sites.iter().collect();
    let mut program = program.clone();
    for edge in program.processes.iter_mut().flat_map(|process| &mut process.edges) {
        if site_of(edge).is_some_and(|site| sites.contains(&site)) {
            edge.instruction = Instruction::Fence;
        }
    }
    program
}

impl Fenced {
    pub fn new(program: &Program, sites: &[Site]) -> Fenced {
        let raw = with_fences(program, sites);
        let mut numbered = raw.clone();
        for process in &mut numbered.processes {
            process.edges.iter_mut().enumerate().for_each(|(id, edge)| edge.origin.line = id);
        }
        Fenced { raw, contracted: numbered.contracted() }
    }

    fn raw_edge(&self, process: usize, edge: EdgeId) -> EdgeId {
        self.contracted.processes[process].edges[edge].origin.line
    }

    /// The sites in the windows of a run of the contracted program.
    pub fn sites_against(&self, trace: &Trace, budget: &Budget) -> Result<Vec<Site>, Stop> {
        let mut paths = vec![Path::default(); trace.run.threads.len()];
        // For each process, the pairs of edges that follow each other in a window.
        let mut gaps = vec![BTreeSet::new(); self.raw.processes.len()];
        for (position, (step, effect)) in trace.run.steps.iter().zip(&trace.effects).enumerate() {
            let process = trace.run.threads[step.thread].process;
            let Path { edges, last_load } = &mut paths[step.thread];
            if let Action::Edge(edge, _) = step.action {
                edges.push((position, self.raw_edge(process, edge)));
            }
            if let (Effect::Load { .. }, [oldest, ..]) =
                (effect, trace.history.buffer(step.thread, position))
            {
                let store = edges.partition_point(|edge| edge.0 < oldest.position);
                let window = &edges[store.max(*last_load)..];
                gaps[process].extend(window.windows(2).map(|pair| (pair[0].1, pair[1].1)));
                *last_load = edges.len() - 1;
            }
        }
        let mut sites = BTreeSet::new();
        for (process, gaps) in self.raw.processes.iter().zip(gaps) {
            let outgoing = process.outgoing();
            for (before, after) in gaps {
                budget.check()?;
                let (from, to) = (process.edges[before].to, process.edges[after].from);
                let skips = skips_between(process, &outgoing, from, to).ok_or_else(|| {
                    Stop::SelfCheckFailed("a run leaves the control flow of its process".into())
                })?;
                sites.extend(skips.into_iter().filter_map(site_of));
            }
        }
        Ok(sites.into_iter().collect())
    }

    /// The same for a run of which only the edges are known: the sites that they could put in a window.
    pub fn sites_against_outline(&self, run: &Outline, budget: &Budget) -> Result<Vec<Site>, Stop> {
        let mut sites = BTreeSet::new();
        for provider in &run.threads {
            budget.check()?;
            let process = &self.raw.processes[provider.process];
            let taken: FxHashSet<_> = (provider.edge_counts.iter())
                .map(|&(edge, _)| self.raw_edge(provider.process, edge))
                .collect();
            let keeps_buffer = |id: EdgeId| match process.edges[id].instruction {
                Instruction::Skip => true,
                Instruction::Fence | Instruction::Atomic(_) => false,
                _ => taken.contains(&id),
            };
            let reach = |access, neighbours: Vec<Vec<EdgeId>>, end: fn(&Edge) -> StateId| {
                let accesses = taken.iter().map(|&id| &process.edges[id]);
                let accesses = accesses.filter(|edge| plain_access(edge) == Some(access));
                let mut pending: Vec<_> = accesses.map(end).collect();
                let mut is_reached = vec![false; process.states];
                while let Some(state) = pending.pop() {
                    if !std::mem::replace(&mut is_reached[state], true) {
                        let onward = neighbours[state].iter().filter(|&&id| keeps_buffer(id));
                        pending.extend(onward.map(|&id| end(&process.edges[id])));
                    }
                }
                is_reached
            };
            let after_store = reach(Mention::Write, process.outgoing(), |edge| edge.to);
            let before_load = reach(Mention::Read, process.incoming(), |edge| edge.from);
            let open = process.edges.iter().filter(|edge| {
                edge.instruction == Instruction::Skip
                    && after_store[edge.from]
                    && before_load[edge.to]
            });
            sites.extend(open.filter_map(site_of));
        }
        Ok(sites.into_iter().collect())
    }
}

/// A shortest path of `skip` edges, last edge first.
fn skips_between<'a>(
    process: &'a Process,
    outgoing: &[Vec<EdgeId>],
    from: StateId,
    to: StateId,
) -> Option<Vec<&'a Edge>> {
    let mut entered_by = FxHashMap::<StateId, Option<&Edge>>::from_iter([(from, None)]);
    let mut queue = VecDeque::from([from]);
    while !entered_by.contains_key(&to) {
        let edges = outgoing[queue.pop_front()?].iter().map(|&id| &process.edges[id]);
        for edge in edges.filter(|edge| edge.instruction == Instruction::Skip) {
            entered_by.entry(edge.to).or_insert_with(|| {
                queue.push_back(edge.to);
                Some(edge)
            });
        }
    }
    Some(std::iter::successors(entered_by[&to], |edge| entered_by[&edge.from]).collect())
}
