//! Symmetry reduction for [`Counters`]: each state is shifted so that one counter of each group, its
//! *anchor*, is as low as it can be. States that differ only by a shift then become one, and
//! counters that stay close to each other take few values, however wide they are.

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::state::State;
use super::tables::{BufferId, Buffers, EMPTY};
use crate::budget::{Budget, Stop};
use crate::engine::buffer_search::thread_graph::{Message, Node, ThreadGraph};
use crate::program::Value;
use crate::unfolding::Counters;

/// An index into [`Shifter::amounts`].
type Amount = u32;

/// Shifts one group, and remembers the results for the parts of states.
pub struct Shifter<'a> {
    pub counters: &'a Counters,
    amounts: IndexSet<Value, FxBuildHasher>,
    nodes: FxHashMap<(Amount, Node), Node>,
    buffers: FxHashMap<(Amount, BufferId), BufferId>,
    messages: FxHashMap<(Amount, u32), Message>,
}

impl<'a> Shifter<'a> {
    pub fn new(counters: &'a Counters) -> Self {
        let (amounts, nodes, buffers, messages) = Default::default();
        Shifter { counters, amounts, nodes, buffers, messages }
    }

    /// Returns the amount that it has added to the counters. Threads may be out of order afterwards.
    pub fn normalize(
        &mut self,
        graph: &mut ThreadGraph,
        buffers: &mut Buffers,
        state: &mut State,
        budget: &Budget,
    ) -> Result<Value, Stop> {
        let counters = self.counters;
        let value = self.anchor(graph, state).map_or(0, |anchor| counters.shift_to_origin(anchor));
        if value == 0 {
            return Ok(0);
        }
        budget.make_room(&mut self.nodes)?;
        budget.make_room(&mut self.buffers)?;
        budget.spend(1 + (counters.shared.len() + state.threads.len()) as u64 / 8)?;
        let amount = self.amounts.insert_full(value).0 as Amount;
        for &cell in &counters.shared {
            if let Some(message) = state.message(cell) {
                state.write(self.message(graph, message, amount));
            }
        }
        for thread in &mut state.threads {
            thread.buffer = self.buffer(graph, buffers, thread.buffer, amount);
            thread.node = match self.nodes.get(&(amount, thread.node)) {
                Some(&known) => known,
                None => {
                    let shifted = graph.shifted(thread.node, counters, value)?;
                    self.nodes.insert((amount, thread.node), shifted);
                    shifted
                }
            };
        }
        Ok(value)
    }

    /// The first counter that has a value: in memory if possible, since threads get permuted.
    fn anchor(&self, graph: &ThreadGraph, state: &State) -> Option<Value> {
        let in_memory = self.counters.shared.iter().find_map(|&cell| state.message(cell));
        in_memory.map(|message| graph.value(message.id)).or_else(|| {
            state.threads.iter().find_map(|thread| {
                let control = graph.nodes[thread.node as usize].control;
                let locals = self.counters.locals[graph.process_of(thread.node)].get(control)?;
                Some(graph.locals(thread.node)?[*locals.first()?])
            })
        })
    }

    fn message(&mut self, graph: &mut ThreadGraph, message: Message, amount: Amount) -> Message {
        *self.messages.entry((amount, message.id)).or_insert_with(|| {
            let cell = message.cell as usize;
            if self.counters.shared.binary_search(&cell).is_err() {
                return message;
            }
            let (value, range) = (graph.value(message.id), graph.program.shared[cell].range);
            graph.message(cell, self.counters.shifted(value, range, self.amounts[amount as usize]))
        })
    }

    fn buffer(
        &mut self,
        graph: &mut ThreadGraph,
        buffers: &mut Buffers,
        buffer: BufferId,
        amount: Amount,
    ) -> BufferId {
        // Go back to the longest beginning of the buffer that has been shifted before.
        let mut newer = SmallVec::<[BufferId; 8]>::new();
        let (mut beginning, mut shifted) = (buffer, EMPTY);
        while beginning != EMPTY {
            if let Some(&known) = self.buffers.get(&(amount, beginning)) {
                shifted = known;
                break;
            }
            newer.push(beginning);
            beginning = buffers.get(beginning).without_newest;
        }
        for longer in newer.into_iter().rev() {
            let message = self.message(graph, buffers.get(longer).newest, amount);
            shifted = buffers.push(shifted, message);
            self.buffers.insert((amount, longer), shifted);
        }
        shifted
    }
}
