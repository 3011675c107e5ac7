//! The TSO semantics of one instance, on compact states.
//!
//! Three reductions happen here. After a step, the thread goes on for as long as it has just one
//! step that no other thread can observe (*folding*). Interchangeable threads are then sorted
//! (symmetry), and values that nobody will read are forgotten.
//!
//! Invariant: none of them makes a violation unreachable.

use std::ops::Range;
use std::rc::Rc;

use super::tables::{BufferId, Buffers, DataValues, EMPTY};
use crate::budget::Stop;
use crate::data::DataOp;
use crate::engine::buffer_search::goals::Goals;
use crate::engine::buffer_search::lookahead::{Cells, Lookahead, cell_bit, cells_of};
use crate::engine::buffer_search::thread_graph::{
    Access, Message, Move, Node, RoleId, ThreadGraph, TransitionId,
};
use crate::engine::buffer_search::witness::Event;
use crate::program::{self, CellId};

/// In memory: an initial `*` that nobody has read yet.
pub const UNDECIDED: u32 = 0;
/// In memory: a value that nobody will read.
const DEAD: u32 = 1;
/// In memory, any other entry is this plus the `id` of a message.
const FIRST_MESSAGE: u32 = 2;

/// The bound that buffers and data start with.
const FIRST_BOUND: u32 = 4;

/// Ends a chain of forced steps that goes round in a circle.
const MOST_FOLDED_STEPS: usize = 32;

/// Each can be switched off, which changes no verdict.
#[derive(Clone, Copy, Debug)]
pub struct Reductions {
    pub stubborn_sets: bool,
    pub folding: bool,
    pub symmetry: bool,
    /// Forget values that nobody will read, and do not buffer stores that no other thread sees.
    pub dead_cells: bool,
}

impl Reductions {
    pub const ALL: Reductions =
        Reductions { stubborn_sets: true, folding: true, symmetry: true, dead_cells: true };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ThreadState {
    pub node: Node,
    pub buffer: BufferId,
    data: u32,
}

#[derive(Clone, Default)]
pub struct State {
    pub memory: Vec<u32>,
    pub threads: Vec<ThreadState>,
}

impl State {
    pub fn copy_from(&mut self, other: &State) {
        self.memory.clone_from(&other.memory);
        self.threads.clone_from(&other.threads);
    }

    pub fn words(&self) -> impl Iterator<Item = u32> {
        let threads = self.threads.iter().flat_map(|t| [t.node, t.buffer, t.data]);
        self.memory.iter().copied().chain(threads)
    }

    /// The inverse of [`State::words`], for a state of the same instance.
    pub fn read(&mut self, mut words: impl Iterator<Item = u32>) {
        let mut next = || words.next().expect("states of an instance have the same length");
        self.memory.fill_with(&mut next);
        self.threads.fill_with(|| ThreadState { node: next(), buffer: next(), data: next() });
    }

    /// The values that `cell` may hold.
    pub fn range(&self, graph: &ThreadGraph, cell: CellId) -> program::Range {
        match self.memory[cell].checked_sub(FIRST_MESSAGE) {
            Some(id) => program::Range::only(graph.value(id)),
            None => graph.program.shared[cell].initial_range(),
        }
    }

    fn write(&mut self, message: Message) {
        self.memory[message.cell as usize] = FIRST_MESSAGE + message.id;
    }
}

/// What the next instruction of a thread depends on and changes.
#[derive(Default)]
pub struct Footprint {
    pub reads: Cells,
    pub writes: Cells,
    /// A flush of its own buffer may enable more.
    pub awaits_flush: bool,
    pub hits_buffer_bound: bool,
    pub hits_data_bound: bool,
}

pub struct Instance {
    pub lookahead: Rc<Lookahead>,
    pub reductions: Reductions,
    /// The role of each thread. Threads of one role are neighbours.
    pub roles: Vec<RoleId>,
    /// The threads of each process.
    pub threads_of: Vec<Range<usize>>,
    pub buffers: Buffers,
    pub buffer_bound: u32,
    /// `None` leaves data operations uninterpreted.
    pub data_bound: Option<u64>,
    pub data: DataValues,
    /// The cells of the conditions on memory.
    observed: Cells,
    unbuffered: Cells,
    /// For each process, whether a thread may have to stop short of a store for a condition on final
    /// memory to hold. Its stores then cannot be folded.
    stores_are_visible: Vec<bool>,
}

impl Instance {
    pub fn new(
        graph: &ThreadGraph,
        goals: &Goals,
        lookahead: Rc<Lookahead>,
        counts: &[usize],
        reductions: Reductions,
    ) -> Instance {
        let mut roles = vec![];
        let mut threads_of = vec![0..0; graph.program.processes.len()];
        let (mut read, mut touched, mut shared) = (0, 0, 0);
        for (id, (role, &count)) in graph.roles.iter().zip(counts).enumerate() {
            roles.resize(roles.len() + count, id);
            let range = &mut threads_of[role.process];
            *range = roles.len() - count - range.len()..roles.len();
            let future = lookahead.future(graph, role.start);
            let cells = future.reads | future.writes;
            shared |= if count > 1 { cells } else { cells & touched };
            touched |= cells;
            read |= future.reads;
        }
        let conditions = goals.all.iter().filter_map(|goal| goal.condition.as_ref());
        let observed = conditions.flat_map(|c| &c.cells).fold(0, |all, &cell| all | cell_bit(cell));
        // A thread that every such goal needs at a place cannot stop before its store anyway.
        let stores_are_visible = threads_of.iter().enumerate().map(|(process, range)| {
            let mut goals = goals.all.iter();
            goals.any(|goal| goal.condition.is_some() && goal.threads_named(process) < range.len())
        });
        Instance {
            lookahead,
            reductions,
            roles,
            stores_are_visible: stores_are_visible.collect(),
            threads_of,
            buffers: Buffers::new(),
            buffer_bound: FIRST_BOUND,
            data_bound: Some(FIRST_BOUND.into()),
            data: DataValues::default(),
            observed,
            unbuffered: if reductions.dead_cells { !shared | !(read | observed) } else { 0 },
        }
    }

    pub fn is_buffered(&self, message: Message) -> bool {
        self.unbuffered & cell_bit(message.cell as usize) == 0
    }

    /// The initial state, before any forced step.
    pub fn initial(&mut self, graph: &mut ThreadGraph) -> State {
        let program = graph.program;
        let memory = program.shared.iter().enumerate().map(|(id, cell)| {
            let only = cell.initial_range().single();
            only.map_or(UNDECIDED, |value| FIRST_MESSAGE + graph.message(id, value).id)
        });
        let memory = memory.collect();
        let starts = self.roles.iter().map(|&role| {
            let role = &graph.roles[role];
            let data = program.processes[role.process].data.as_ref();
            let data = data.map_or(0, |data| self.data.initial(role.process, data));
            ThreadState { node: role.start, buffer: EMPTY, data }
        });
        State { memory, threads: starts.collect() }
    }

    /// Calls `visit` on the useful transitions that `thread` can take now.
    pub fn enabled(
        &mut self,
        graph: &mut ThreadGraph,
        state: &State,
        thread: usize,
        visit: &mut impl FnMut(TransitionId),
    ) -> Result<Footprint, Stop> {
        let thread = state.threads[thread];
        let mut footprint = Footprint::default();
        // A load or an atomic block is a chain of queries, which the state answers one by one.
        let mut pending = smallvec::SmallVec::<[Range<usize>; 8]>::new();
        pending.push(graph.moves_from(thread.node)?);
        while let Some(moves) = pending.pop() {
            for index in moves {
                let query = match graph.moves[index] {
                    Move::Ask(query) => query,
                    Move::Take(id) => {
                        if self.can_take(graph, thread, id, &mut footprint) {
                            visit(id);
                        }
                        continue;
                    }
                };
                let asked = &graph.queries[query as usize];
                let cell = asked.cell;
                if asked.is_atomic && thread.buffer != EMPTY {
                    footprint.awaits_flush = true;
                    continue;
                }
                if self.lookahead.future(graph, thread.node).reads & cell_bit(cell) == 0 {
                    continue;
                }
                footprint.reads |= cell_bit(cell);
                match (self.buffers.newest_store(thread.buffer, cell), state.memory[cell]) {
                    (Some(own), _) => pending.push(graph.answer(query, own)?),
                    (None, UNDECIDED) => {
                        for value in
                            crate::unfolding::listed(graph.program.shared[cell].initial_range())?
                        {
                            let message = graph.message(cell, value);
                            pending.push(graph.answer(query, message)?);
                        }
                    }
                    (None, entry) => {
                        let message = Message { cell: cell as u32, id: entry - FIRST_MESSAGE };
                        pending.push(graph.answer(query, message)?);
                    }
                }
            }
        }
        Ok(footprint)
    }

    fn can_take(
        &mut self,
        graph: &ThreadGraph,
        thread: ThreadState,
        id: TransitionId,
        footprint: &mut Footprint,
    ) -> bool {
        let transition = &graph.transitions[id as usize];
        match transition.access {
            _ if !self.lookahead.is_useful(graph, id) => false,
            Access::Local | Access::Load => true,
            Access::Store => {
                let is_full = self.buffers.get(thread.buffer).len >= self.buffer_bound
                    && self.is_buffered(transition.writes[0]);
                footprint.awaits_flush |= is_full;
                footprint.hits_buffer_bound |= is_full;
                !is_full
            }
            Access::Atomic => {
                footprint.awaits_flush |= thread.buffer != EMPTY;
                footprint.writes |= cells_of(&transition.writes);
                thread.buffer == EMPTY
            }
            Access::Data(op) => {
                let Some(bound) = self.data_bound else { return true };
                self.data_after(graph, thread, op).is_some_and(|(_, size)| {
                    footprint.hits_data_bound |= size > bound;
                    size <= bound
                })
            }
        }
    }

    fn data_after(
        &mut self,
        graph: &ThreadGraph,
        thread: ThreadState,
        op: DataOp,
    ) -> Option<(u32, u64)> {
        let data = graph.program.processes[graph.process_of(thread.node)].data.as_ref()?;
        self.data.apply(data, thread.data, op)
    }

    /// Makes one enabled step, and nothing else.
    pub fn apply(&mut self, graph: &ThreadGraph, state: &mut State, index: usize, event: Event) {
        let mut thread = state.threads[index];
        if let Event::Take(id) = event {
            let transition = &graph.transitions[id as usize];
            for &read in &transition.reads {
                if self.decides(state, index, read) {
                    state.write(read);
                }
            }
            match transition.access {
                Access::Store if self.is_buffered(transition.writes[0]) => {
                    thread.buffer = self.buffers.push(thread.buffer, transition.writes[0]);
                }
                Access::Data(op) if self.data_bound.is_some() => {
                    thread.data = self.data_after(graph, thread, op).expect("it is enabled").0;
                }
                _ => transition.writes.iter().for_each(|&write| state.write(write)),
            }
            thread.node = transition.to;
        } else {
            let buffer = self.buffers.get(thread.buffer);
            state.write(buffer.oldest);
            thread.buffer = buffer.without_oldest;
        }
        state.threads[index] = thread;
    }

    /// Whether this read by `thread` is the first of an initial `*`, and so fixes its value.
    pub fn decides(&self, state: &State, thread: usize, read: Message) -> bool {
        let cell = read.cell as usize;
        state.memory[cell] == UNDECIDED
            && self.buffers.newest_store(state.threads[thread].buffer, cell).is_none()
    }

    /// Lets `thread` run while it has just one step, which no other thread can notice or disturb.
    pub fn fold(
        &mut self,
        graph: &mut ThreadGraph,
        state: &mut State,
        index: usize,
        log: &mut impl FnMut(TransitionId),
    ) -> Result<(), Stop> {
        for _ in 0..if self.reductions.folding { MOST_FOLDED_STEPS } else { 0 } {
            let thread = state.threads[index];
            if self.lookahead.future(graph, thread.node).is_at_place {
                break;
            }
            let moves = graph.moves_from(thread.node)?;
            let [Move::Take(id)] = graph.moves[moves] else { break };
            let transition = &graph.transitions[id as usize];
            let is_invisible = match transition.access {
                Access::Local | Access::Atomic => transition.writes.is_empty(),
                // A step must fold in the same way under every bound.
                Access::Store => {
                    self.buffers.get(thread.buffer).len < FIRST_BOUND
                        && !self.stores_are_visible[graph.process_of(thread.node)]
                }
                Access::Data(_) | Access::Load => false,
            };
            if !is_invisible || !self.can_take(graph, thread, id, &mut Footprint::default()) {
                break;
            }
            self.apply(graph, state, index, Event::Take(id));
            log(id);
        }
        Ok(())
    }

    /// Moves `thread`, the only one out of order, to its rank within its role.
    pub fn sort(&self, state: &mut State, mut thread: usize, swapped: &mut impl FnMut(usize)) {
        let mut swap_if_inverted = |left: usize| {
            let is_inverted = self.reductions.symmetry
                && self.roles.get(left + 1) == Some(&self.roles[left])
                && state.threads[left] > state.threads[left + 1];
            if is_inverted {
                state.threads.swap(left, left + 1);
                swapped(left);
            }
            is_inverted
        };
        while thread > 0 && swap_if_inverted(thread - 1) {
            thread -= 1;
        }
        while swap_if_inverted(thread) {
            thread += 1;
        }
    }

    pub fn forget_dead_cells(&self, graph: &ThreadGraph, state: &mut State) {
        if self.reductions.dead_cells {
            let reads = state.threads.iter().map(|t| self.lookahead.future(graph, t.node).reads);
            let live = reads.fold(self.observed, |live, reads| live | reads);
            for (cell, entry) in state.memory.iter_mut().enumerate() {
                if live & cell_bit(cell) == 0 {
                    *entry = DEAD;
                }
            }
        }
    }
}
