//! From a path between stored states back to the steps of the threads. Stored states have lost the
//! folded steps, the identities of symmetric threads and the shifts of counters, so each step is made
//! again, exactly as the search made it, while these are recorded.

use std::collections::VecDeque;

use super::state::{State, UNDECIDED};
use super::stubborn::{Position, Prospect};
use super::{ForwardSearch, Link, Reduction};
use crate::budget::{Budget, Stop};
use crate::engine::buffer_search::goals::Goals;
use crate::engine::buffer_search::thread_graph::{Access, ThreadGraph};
use crate::engine::buffer_search::witness::{Event, assemble};
use crate::program::{CellId, Value};
use crate::tso::{Run, Witness};

pub struct Recording {
    state: State,
    /// The thread of the run that stands at each position of the state.
    identities: Vec<usize>,
    /// For each group of counters, what has been added to the values of the run.
    shifts: Vec<Value>,
    pub initial_values: Vec<(CellId, Value)>,
    pub events: Vec<(usize, Event)>,
}

impl ForwardSearch<'_> {
    /// The run along which the state `id`, which meets a goal, was first reached.
    pub(super) fn run_to(
        &mut self,
        graph: &mut ThreadGraph,
        goals: &Goals,
        id: u32,
        budget: &Budget,
    ) -> Result<Witness, Stop> {
        let origin = |id: u32| self.origins[id as usize].0;
        let links: Vec<_> = std::iter::successors(origin(id), |link| origin(link.from)).collect();
        let mut recording = self.begin_recording(graph)?;
        for link in links.into_iter().rev() {
            self.record(graph, &mut recording, link, budget)?;
        }
        self.end_recording(graph, goals, &mut recording, id, budget)?;
        Ok(Witness::Run(self.run_of(graph, recording)))
    }

    pub(super) fn begin_recording(&mut self, graph: &mut ThreadGraph) -> Result<Recording, Stop> {
        let mut events = vec![];
        let state = self.start(graph, &mut |thread, event| events.push((thread, event)))?;
        let identities = (0..state.threads.len()).collect();
        let shifts = vec![0; self.shifters.len()];
        Ok(Recording { state, identities, shifts, initial_values: vec![], events })
    }

    pub(super) fn record(
        &mut self,
        graph: &mut ThreadGraph,
        recording: &mut Recording,
        link: Link,
        budget: &Budget,
    ) -> Result<(), Stop> {
        budget.check()?;
        let Recording { state, identities, shifts, initial_values, events } = recording;
        self.states.read(link.from, state);
        let thread = link.thread as usize;
        if let Event::Take(id) = link.event {
            let reads = graph.transitions[id as usize].reads.iter();
            let deciding = reads.filter(|&&read| self.instance.decides(state, thread, read));
            initial_values.extend(deciding.map(|read| {
                self.unshifted(graph, shifts, read.cell as usize, graph.value(read.id))
            }));
        }
        events.push((identities[thread], link.event));
        self.step(graph, state, link, budget, &mut |reduction| match reduction {
            Reduction::Folded(thread, id) => events.push((identities[thread], Event::Take(id))),
            Reduction::Shifted(group, amount) => shifts[group] += amount,
            Reduction::Swapped(left) => identities.swap(left, left + 1),
        })
    }

    /// The value that `cell` has in the run, if it has `value` in a state that got these `shifts`.
    fn unshifted(
        &self,
        graph: &ThreadGraph,
        shifts: &[Value],
        cell: CellId,
        value: Value,
    ) -> (CellId, Value) {
        let mut groups = self.shifters.iter().map(|shifter| shifter.counters).zip(shifts);
        let group = groups.find(|(counters, _)| counters.shared.contains(&cell));
        let range = graph.program.shared[cell].range;
        (cell, group.map_or(value, |(counters, shift)| counters.shifted(value, range, -shift)))
    }

    /// Settles the initial values that only the goal, met in the state `id`, looks at.
    pub(super) fn end_recording(
        &self,
        graph: &ThreadGraph,
        goals: &Goals,
        recording: &mut Recording,
        id: u32,
        budget: &Budget,
    ) -> Result<(), Stop> {
        let Recording { state, shifts, initial_values, .. } = recording;
        self.states.read(id, state);
        let position = Position { instance: &self.instance, graph, state };
        if let Prospect::Met(values) = position.prospect(goals, budget)? {
            let undecided = values.into_iter().filter(|&(cell, _)| state.memory[cell] == UNDECIDED);
            initial_values
                .extend(undecided.map(|(cell, value)| self.unshifted(graph, shifts, cell, value)));
        }
        Ok(())
    }

    /// The run, in which each unbuffered store is flushed as soon as it is the oldest.
    pub(super) fn run_of(&self, graph: &ThreadGraph, recording: Recording) -> Run {
        let mut is_buffered = vec![VecDeque::new(); recording.identities.len()];
        let mut events = Vec::with_capacity(2 * recording.events.len());
        for (thread, event) in recording.events {
            events.push((thread, event));
            let stores = &mut is_buffered[thread];
            match event {
                Event::Flush => _ = stores.pop_front(),
                Event::Take(id) => {
                    let transition = &graph.transitions[id as usize];
                    if transition.access == Access::Store {
                        stores.push_back(self.instance.is_buffered(transition.writes[0]));
                    }
                }
            }
            while stores.front() == Some(&false) {
                stores.pop_front();
                events.push((thread, Event::Flush));
            }
        }
        assemble(graph, &self.instance.roles, recording.initial_values, events)
    }
}
