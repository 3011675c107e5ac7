//! The TSO semantics of one instance, on compact states.
//!
//! Three reductions happen here. After a step, a thread goes on for as long as it has just one
//! step that no other thread can observe (*folding*). Interchangeable threads are then sorted
//! (symmetry), and values that nobody will read are forgotten.
//!
//! An `await` that can pass now leads to the same node as it would later, and no other thread notices
//! when it did (it is a left mover: Lipton, 1975). So such a *guard* is folded too, and conflicts with
//! nothing. Only one that is blocked has to watch its cell.
//!
//! For a goal at rest that is not so, since the thread may be needed to miss its chance. Guards are
//! then ordinary loads. Nor is any cell dead, as it decides whether a store to it changes memory.
//!
//! Invariant: none of them makes a violation unreachable.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use fixedbitset::FixedBitSet;

use super::latches::latches;
use super::state::{DEAD, FIRST_MESSAGE, State, ThreadState, UNDECIDED};
use super::tables::{Buffers, DataValues, EMPTY};
use crate::budget::Stop;
use crate::data::DataOp;
use crate::engine::buffer_search::goals::Goals;
use crate::engine::buffer_search::lookahead::{Cells, Lookahead, cell_bit, cells_of};
use crate::engine::buffer_search::resting::RestTable;
use crate::engine::buffer_search::thread_graph::{
    Access, Message, Move, QueryId, RoleId, ThreadGraph, TransitionId,
};
use crate::engine::buffer_search::witness::Event;
use crate::program::CellId;

/// The bound that buffers and data start with.
pub const FIRST_BOUND: u32 = 4;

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
    pub early_guards: bool,
}

impl Reductions {
    pub const ALL: Reductions = Reductions {
        stubborn_sets: true,
        folding: true,
        symmetry: true,
        dead_cells: true,
        early_guards: true,
    };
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
    pub rest_table: RefCell<RestTable>,
    /// The cells that a goal may look at.
    observed: Cells,
    unbuffered: Cells,
    has_rest: bool,
    /// The cells that may be set at once: see [`latches`].
    latches: FixedBitSet,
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
        let observed = match goals.has_rest {
            true => Cells::MAX,
            false => conditions.flat_map(|c| &c.cells).fold(0, |all, &cell| all | cell_bit(cell)),
        };
        let early_guards = reductions.early_guards && !goals.has_rest;
        // A thread that every such goal needs at a place cannot stop before its store anyway. One
        // that rests before a store would store what memory has, which can be flushed last.
        let stores_are_visible = threads_of.iter().enumerate().map(|(process, range)| {
            let mut goals = goals.all.iter().filter(|goal| !goal.at_rest);
            goals.any(|goal| goal.condition.is_some() && goal.threads_named(process) < range.len())
        });
        Instance {
            lookahead,
            reductions: Reductions { early_guards, ..reductions },
            rest_table: RefCell::default(),
            roles,
            stores_are_visible: stores_are_visible.collect(),
            threads_of,
            buffers: Buffers::new(),
            buffer_bound: FIRST_BOUND,
            data_bound: Some(FIRST_BOUND.into()),
            data: DataValues::default(),
            observed,
            has_rest: goals.has_rest,
            latches: latches(graph.program, early_guards && observed == 0),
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
                let (cell, is_guard) = (asked.cell, asked.is_guard && self.reductions.early_guards);
                if asked.is_atomic && thread.buffer != EMPTY {
                    footprint.awaits_flush = true;
                    continue;
                }
                if self.lookahead.future(graph, thread.node).reads & cell_bit(cell) == 0 {
                    continue;
                }
                let mut passes = false;
                if let Some(message) = self.visible(state, thread, cell) {
                    let answer = graph.answer(query, message)?;
                    passes = is_guard && !answer.is_empty();
                    pending.push(answer);
                } else {
                    for value in graph.initial_values(cell) {
                        let message = graph.message(cell, value);
                        pending.push(graph.answer(query, message)?);
                    }
                }
                footprint.reads |= if passes { 0 } else { cell_bit(cell) };
            }
        }
        Ok(footprint)
    }

    /// What a load of `cell` by `thread` returns, unless that is undecided or dead.
    fn visible(&self, state: &State, thread: ThreadState, cell: CellId) -> Option<Message> {
        self.buffers.newest_store(thread.buffer, cell).or_else(|| state.message(cell))
    }

    /// The transition by which `thread` passes `query`, if that is a guard that it can pass now.
    fn passing_guard(
        &self,
        graph: &mut ThreadGraph,
        state: &State,
        thread: ThreadState,
        query: QueryId,
    ) -> Result<Option<TransitionId>, Stop> {
        let asked = &graph.queries[query as usize];
        let is_guard = asked.is_guard && self.reductions.early_guards;
        let Some(message) = self.visible(state, thread, asked.cell).filter(|_| is_guard) else {
            return Ok(None);
        };
        let moves = graph.answer(query, message)?;
        Ok(if let [Move::Take(id)] = graph.moves[moves] { Some(id) } else { None })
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
            let only = match graph.moves[moves] {
                [Move::Take(id)] => Some(id),
                [Move::Ask(query)] => self.passing_guard(graph, state, thread, query)?,
                _ => None,
            };
            let Some(id) = only else { break };
            let transition = &graph.transitions[id as usize];
            let is_invisible = match transition.access {
                Access::Local | Access::Load | Access::Atomic => {
                    transition.writes.iter().all(|write| self.latches[write.cell as usize])
                }
                // A step must fold in the same way under every bound.
                Access::Store => {
                    self.buffers.get(thread.buffer).len < FIRST_BOUND
                        && !self.stores_are_visible[graph.process_of(thread.node)]
                        && !self.may_rest_before(state, thread, transition.writes[0])
                }
                Access::Data(_) => false,
            };
            if !is_invisible || !self.can_take(graph, thread, id, &mut Footprint::default()) {
                break;
            }
            self.apply(graph, state, index, Event::Take(id));
            log(id);
        }
        Ok(())
    }

    /// Whether `store` may be part of a spin that a goal at rest needs. Folding such stores would
    /// refill the buffer after every flush, so that it would never be empty.
    fn may_rest_before(&self, state: &State, thread: ThreadState, store: Message) -> bool {
        self.has_rest
            && self.visible(state, thread, store.cell as usize).is_none_or(|seen| seen == store)
    }

    /// Sorts the threads of each role by swapping neighbours, since most are in order already.
    pub fn sort(&self, state: &mut State, swapped: &mut impl FnMut(usize)) {
        for mut thread in 1..if self.reductions.symmetry { state.threads.len() } else { 0 } {
            while thread > 0
                && self.roles[thread - 1] == self.roles[thread]
                && state.threads[thread - 1] > state.threads[thread]
            {
                thread -= 1;
                state.threads.swap(thread, thread + 1);
                swapped(thread);
            }
        }
    }

    pub fn forget_dead_cells(&self, graph: &ThreadGraph, state: &mut State) {
        if self.reductions.dead_cells {
            let reads = state.threads.iter().map(|t| self.lookahead.future(graph, t.node).reads);
            let live = reads.fold(self.observed, |live, reads| live | reads);
            let mut dead = !live;
            while let bit @ ..Cells::BITS = dead.trailing_zeros()
                && let Some(cells @ [_, ..]) = state.memory.get_mut(bit as usize..)
            {
                cells.iter_mut().step_by(Cells::BITS as usize).for_each(|entry| *entry = DEAD);
                dead &= dead - 1;
            }
        }
    }
}
