//! Rewrites of whole programs that keep, or state how they change, the verdict.
//!
//! Invariant: processes, cells and targets keep their indices.

use super::{Edge, Instruction, Mention, Origin, Process, Program, StateId};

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
        let mut is_place: Vec<_> = self.processes.iter().map(|p| vec![false; p.states]).collect();
        for place in self.targets.iter().flat_map(|target| &target.places) {
            place.states.iter().for_each(|&state| is_place[place.process][state] = true);
        }
        let processes = self.processes.iter_mut().zip(is_place);
        let renamings: Vec<_> =
            processes.map(|(process, is_place)| contract(process, &is_place)).collect();
        for place in self.targets.iter_mut().flat_map(|target| &mut target.places) {
            place.states =
                place.states.iter().filter_map(|&s| renamings[place.process][s]).collect();
        }
        self
    }
}

/// Returns the new number of each state that is still there.
fn contract(process: &mut Process, is_place: &[bool]) -> Vec<Option<StateId>> {
    // A state whose only way out is a skip becomes its successor.
    merge_along(process, |edge| (edge.from, edge.to), |state| is_place[state]);
    // A state whose only way in is a skip becomes its predecessor.
    let start = process.start;
    merge_along(process, |edge| (edge.to, edge.from), |s| is_place[s] || s == start);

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

/// For each `skip` edge with `ends` (a, b), merges a into b if a is that end of no other edge.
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
    let is_skip = |edge: &Edge| edge.instruction == Instruction::Skip;
    let mut degree = vec![0; process.states];
    process.edges.iter().for_each(|edge| degree[ends(edge).0] += 1);
    let mut merged_into: Vec<StateId> = (0..process.states).collect();
    for (merged, other) in process.edges.iter().filter(|edge| is_skip(edge)).map(ends) {
        if degree[merged] == 1 && !must_stay(merged) {
            merged_into[merged] = find(&mut merged_into, other);
        }
    }
    process.start = find(&mut merged_into, process.start);
    process.edges.retain_mut(|edge| {
        (edge.from, edge.to) = (find(&mut merged_into, edge.from), find(&mut merged_into, edge.to));
        edge.from != edge.to || !is_skip(edge)
    });
}
