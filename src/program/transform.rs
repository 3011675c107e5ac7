//! Rewrites of whole programs that keep, or state how they change, the verdict.
//!
//! Invariant: processes, cells and targets keep their indices.

use itertools::Itertools;

use super::{Components, Edge, Instruction, Mention, Origin, Place, Process, Program, StateId};

impl Program {
    /// The program under sequential consistency: TSO with a fence after every store.
    pub fn sequentially_consistent(mut self) -> Program {
        for process in &mut self.processes {
            for id in 0..process.edges.len() {
                let edge = &process.edges[id];
                if let Instruction::Assign(..) = edge.instruction
                    && let Some((_, Mention::Write)) = edge.instruction.shared_access()
                {
                    let (to, origin) = (edge.to, Origin::glue(edge.origin.line));
                    let between = process.add_state();
                    process.edges[id].to = between;
                    process.add_edge(between, to, Instruction::Fence, origin);
                }
            }
        }
        self
    }

    /// The program in which every data operation is always enabled. That only adds behaviour.
    pub fn without_data(mut self) -> Program {
        for process in &mut self.processes {
            process.data = None;
            for edge in process
                .edges
                .iter_mut()
                .filter(|edge| matches!(edge.instruction, Instruction::Data(_)))
            {
                edge.instruction = Instruction::Skip;
            }
        }
        self.contracted()
    }

    /// The same program without needless `skip` edges and unreachable states.
    pub fn contracted(mut self) -> Program {
        let keeps_rest = self.has_rest_targets();
        let mut is_place: Vec<_> = self.processes.iter().map(|p| vec![false; p.states]).collect();
        let labelled = self.targets.iter().filter(|target| !target.is_hang_check());
        for place in labelled.flat_map(|target| &target.places) {
            place.states.iter().for_each(|&state| is_place[place.process][state] = true);
        }
        let processes = self.processes.iter_mut().zip(is_place);
        let contract = if keeps_rest { contract_keeping_rest } else { contract };
        let renamings: Vec<_> =
            processes.map(|(process, is_place)| contract(process, is_place)).collect();
        for target in &mut self.targets {
            let is_hang_check = target.is_hang_check();
            for Place { process, states, .. } in &mut target.places {
                *states = match is_hang_check {
                    true => self.processes[*process].running_states(),
                    false => {
                        states.iter().filter_map(|&s| renamings[*process][s]).unique().collect()
                    }
                };
            }
        }
        self
    }
}

/// The new number of each state that is still there.
type Renaming = Vec<Option<StateId>>;

fn contract(process: &mut Process, is_place: Vec<bool>) -> Renaming {
    // A state whose only way out is a skip becomes its successor.
    merge_along(process, |edge| (edge.from, edge.to), |state| is_place[state]);
    process.edges.retain(|edge| !is_empty_loop(edge));
    // A state whose only way in is a skip becomes its predecessor.
    let start = process.start;
    merge_along(process, |edge| (edge.to, edge.from), |s| is_place[s] || s == start);
    process.edges.retain(|edge| !is_empty_loop(edge));
    drop_unreachable(process)
}

/// A `skip` may commit a thread to a branch, or be all that keeps it from having ended. So this
/// merges only states from which a thread can do the same things.
fn contract_keeping_rest(process: &mut Process, mut is_place: Vec<bool>) -> Renaming {
    // States on a cycle of skips become one. So do the start of an `either` and those of its branches.
    let mut skips = vec![vec![]; process.states];
    process.edges.iter().filter(|edge| is_skip(edge)).for_each(|e| skips[e.from].push(e.to));
    let cycle = Components::new(skips).component;
    (0..process.states).for_each(|state| is_place[cycle[state]] |= is_place[state]);
    process.start = cycle[process.start];
    process.edges.iter_mut().for_each(|e| (e.from, e.to) = (cycle[e.from], cycle[e.to]));
    let mut has_edge = vec![false; process.states];
    process.edges.iter().filter(|e| !is_empty_loop(e)).for_each(|e| has_edge[e.from] = true);
    process.edges.retain(|e| !is_empty_loop(e) || !std::mem::replace(&mut has_edge[e.from], true));

    merge_along(process, |edge| (edge.from, edge.to), |state| is_place[state]);
    // What is left of such skips starts at a place, which takes over the steps that follow it.
    let (outgoing, start) = (process.outgoing(), process.start);
    let mut must_stay = vec![true; process.states];
    for edge in process.edges.iter().filter(|edge| outgoing[edge.from].len() == 1) {
        must_stay[edge.to] = is_place[edge.to] || edge.to == start || outgoing[edge.to].is_empty();
    }
    merge_along(process, |edge| (edge.to, edge.from), |state| must_stay[state]);
    let renaming = drop_unreachable(process);
    cycle.into_iter().map(|state| renaming[state]).collect()
}

fn is_skip(edge: &Edge) -> bool {
    edge.instruction == Instruction::Skip
}

fn is_empty_loop(edge: &Edge) -> bool {
    edge.from == edge.to && is_skip(edge)
}

fn drop_unreachable(process: &mut Process) -> Renaming {
    let mut renaming = vec![None; process.states];
    let reachable = process.reachable_states();
    reachable.iter().enumerate().for_each(|(new, &old)| renaming[old] = Some(new));
    process.edges.retain_mut(|edge| {
        let ends = renaming[edge.from].zip(renaming[edge.to]);
        ends.map(|ends| (edge.from, edge.to) = ends).is_some()
    });
    (process.start, process.states) = (0, reachable.len());
    renaming
}

/// For each `skip` edge with `ends` (a, b), merges a into b if a is that end of no other edge, and
/// drops that edge.
fn merge_along(
    process: &mut Process,
    ends: fn(&Edge) -> (StateId, StateId),
    must_stay: impl Fn(StateId) -> bool,
) {
    fn find(merged_into: &mut [StateId], mut state: StateId) -> StateId {
        while merged_into[state] != state {
            merged_into[state] = merged_into[merged_into[state]];
            state = merged_into[state];
        }
        state
    }
    let mut degree = vec![0; process.states];
    process.edges.iter().for_each(|edge| degree[ends(edge).0] += 1);
    let mut merged_into: Vec<StateId> = (0..process.states).collect();
    process.edges.retain(|edge| {
        let (merged, other) = ends(edge);
        if !is_skip(edge) || degree[merged] != 1 || must_stay(merged) {
            return true;
        }
        // The last edge of a cycle stays, as a loop.
        merged_into[merged] = find(&mut merged_into, other);
        merged_into[merged] == merged
    });
    process.start = find(&mut merged_into, process.start);
    for edge in &mut process.edges {
        (edge.from, edge.to) = (find(&mut merged_into, edge.from), find(&mut merged_into, edge.to));
    }
}
