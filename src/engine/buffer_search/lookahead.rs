//! A static analysis of what a thread may still do from each node: the cells that it may access, which
//! partial-order reduction needs, and its distance from each place, which guides the search.
//!
//! A step is *useful* if it writes, or if the thread can still write or reach a place after it. No
//! violation needs any other step, nor one that closes an idle loop, so both kinds are left out. For a goal
//! at rest every step is useful, since it may take a thread to where it rests.
//!
//! Invariant: every answer errs towards more accesses and shorter distances.

use fixedbitset::FixedBitSet;

use super::goals::{Goals, Place, may_fail};
use super::idle_loops;
use super::thread_graph::{Message, Node, ThreadGraph, TransitionId};
use crate::budget::{Budget, Stop};
use crate::program::{CellId, Mention, Scope, StateId};

/// A superset of some cells: those whose numbers agree in the low bits share a bit.
pub type Cells = u128;

pub fn cell_bit(cell: CellId) -> Cells {
    1 << (cell % Cells::BITS as usize)
}

pub fn cells_of(messages: &[Message]) -> Cells {
    messages.iter().fold(0, |cells, message| cells | cell_bit(message.cell as usize))
}

pub const OUT_OF_REACH: u32 = u32::MAX;

#[derive(Clone, Copy, Default)]
pub struct Future {
    pub reads: Cells,
    pub writes: Cells,
    /// Whether a goal may need the thread to stop here.
    pub is_at_place: bool,
    is_useful: bool,
}

pub struct Lookahead {
    /// Whether its points are control states rather than nodes.
    is_of_control: bool,
    futures: Vec<Future>,
    /// For each point, `places` entries.
    distances: Vec<u32>,
    places: usize,
    /// The transitions that are known to close idle loops.
    closing: FixedBitSet,
}

struct Arc {
    from: usize,
    to: usize,
    reads: Cells,
    writes: Cells,
}

impl Lookahead {
    /// The lookahead that takes the values of locals into account. `graph` must be saturated.
    pub fn of_nodes(
        graph: &ThreadGraph,
        goals: &Goals,
        budget: &Budget,
    ) -> Result<Lookahead, Stop> {
        let points = graph.nodes.iter().map(|n| (graph.roles[n.role].process, n.control));
        let closing = idle_loops::closing_steps(graph, budget)?;
        let arcs = closing.zeroes().map(|id| &graph.transitions[id]).map(|transition| Arc {
            from: transition.from as usize,
            to: transition.to as usize,
            reads: cells_of(&transition.reads),
            writes: cells_of(&transition.writes),
        });
        let lookahead =
            Lookahead::new(false, &points.collect::<Vec<_>>(), arcs.collect(), goals, budget);
        Ok(Lookahead { closing, ..lookahead? })
    }

    /// The lookahead that follows from control flow alone.
    pub fn of_control(
        graph: &ThreadGraph,
        goals: &Goals,
        budget: &Budget,
    ) -> Result<Lookahead, Stop> {
        let (mut points, mut arcs) = (vec![], vec![]);
        for (id, process) in graph.program.processes.iter().enumerate() {
            let offset = points.len();
            points.extend((0..=process.states).map(|state| (id, state)));
            for edge in &process.edges {
                let (mut reads, mut writes) = (0, 0);
                edge.instruction.for_each_location(&mut |location, mention| {
                    let cells = if mention == Mention::Read { &mut reads } else { &mut writes };
                    if location.scope == Scope::Shared {
                        let distinct = location.cells().take(Cells::BITS as usize);
                        distinct.for_each(|cell| *cells |= cell_bit(cell));
                    }
                });
                let failure = may_fail(graph.program, &edge.instruction).then_some(process.states);
                for to in failure.into_iter().chain([edge.to]) {
                    arcs.push(Arc { from: offset + edge.from, to: offset + to, reads, writes });
                }
            }
        }
        Lookahead::new(true, &points, arcs, goals, budget)
    }

    /// Each point is given by its process and control state.
    fn new(
        is_of_control: bool,
        points: &[(usize, StateId)],
        mut arcs: Vec<Arc>,
        goals: &Goals,
        budget: &Budget,
    ) -> Result<Lookahead, Stop> {
        arcs.sort_unstable_by_key(|arc| arc.to);
        let mut ends = vec![0; points.len() + 1];
        arcs.iter().for_each(|arc| ends[arc.to + 1] += 1);
        (0..points.len()).for_each(|point| ends[point + 1] += ends[point]);
        let incoming = |point: usize| &arcs[ends[point]..ends[point + 1]];

        let places = goals.places.iter().map(Vec::len).max().unwrap_or(0);
        let mut futures =
            vec![Future { is_useful: goals.has_rest, ..Future::default() }; points.len()];
        let mut distances = vec![OUT_OF_REACH; points.len() * places];
        let mut queue = Vec::with_capacity(points.len());
        // Distances, by a backward breadth-first search from each place.
        for place in 0..places {
            budget.check()?;
            for (point, &(process, control)) in points.iter().enumerate() {
                if goals.places[process].get(place).is_some_and(|at| at.contains(&control)) {
                    distances[point * places + place] = 0;
                    futures[point].is_useful = true;
                    futures[point].is_at_place |=
                        !goals.running.contains(&Place { process, index: place });
                    queue.push(point);
                }
            }
            let mut next = 0;
            while let Some(&point) = queue.get(next) {
                next += 1;
                for arc in incoming(point) {
                    if distances[arc.from * places + place] == OUT_OF_REACH {
                        distances[arc.from * places + place] =
                            distances[point * places + place] + 1;
                        queue.push(arc.from);
                    }
                }
            }
            queue.clear();
        }

        // Accesses, by backward propagation to a fixpoint.
        queue.extend(0..points.len());
        let mut is_queued = vec![true; points.len()];
        while let Some(point) = queue.pop() {
            budget.check()?;
            is_queued[point] = false;
            let after = futures[point];
            for arc in incoming(point).iter().filter(|arc| after.is_useful || arc.writes != 0) {
                let before = &mut futures[arc.from];
                let reads = before.reads | arc.reads | after.reads;
                let writes = before.writes | arc.writes | after.writes;
                if (reads, writes, true) != (before.reads, before.writes, before.is_useful) {
                    *before = Future { reads, writes, is_useful: true, ..*before };
                    if !std::mem::replace(&mut is_queued[arc.from], true) {
                        queue.push(arc.from);
                    }
                }
            }
        }
        Ok(Lookahead { is_of_control, futures, distances, places, closing: FixedBitSet::new() })
    }

    fn point(&self, graph: &ThreadGraph, node: Node) -> usize {
        (if self.is_of_control { graph.nodes[node as usize].point } else { node }) as usize
    }

    pub fn future(&self, graph: &ThreadGraph, node: Node) -> &Future {
        &self.futures[self.point(graph, node)]
    }

    /// The fewest steps from `node` to the place of its process that has this index.
    pub fn distance(&self, graph: &ThreadGraph, node: Node, place: usize) -> u32 {
        self.distances[self.point(graph, node) * self.places + place]
    }

    pub fn is_useful(&self, graph: &ThreadGraph, id: TransitionId) -> bool {
        let transition = &graph.transitions[id as usize];
        !transition.writes.is_empty()
            || (self.future(graph, transition.to).is_useful && !self.closing.contains(id as usize))
    }
}
