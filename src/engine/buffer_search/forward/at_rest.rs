//! Whether a state of the forward search, with all its buffers empty, is at rest.

use super::stubborn::Position;
use crate::budget::{Budget, Stop};
use crate::engine::buffer_search::goals::Goal;
use crate::engine::buffer_search::lookahead::Cells;
use crate::engine::buffer_search::resting::{Effort, KnownData, Resting, not_known};
use crate::program::{CellId, Range, Value};

impl Position<'_> {
    fn value(&self, cell: CellId) -> Option<Value> {
        self.state.message(cell).map(|message| self.graph.value(message.id))
    }

    /// Values for undecided cells with which every thread rests and the condition of `goal` holds.
    pub(super) fn values_for_rest(
        &self,
        goal: &Goal,
        budget: &Budget,
    ) -> Result<Option<Vec<(CellId, Value)>>, Stop> {
        let mut pending: Vec<Vec<(CellId, Value)>> = vec![vec![]];
        while let Some(chosen) = pending.pop() {
            budget.check()?;
            let chosen_for = |cell| chosen.iter().find(|pair| pair.0 == cell).map(|pair| pair.1);
            let memory = |cell| self.value(cell).or_else(|| chosen_for(cell));
            let range_of =
                |cell| memory(cell).map_or_else(|| self.state.range(self.graph, cell), Range::only);
            let solution = match &goal.condition {
                Some(condition) => condition.solve(&range_of, budget)?,
                None => Some(vec![]),
            };
            let Some(solution) = solution else { continue };
            match self.all_rest(&memory, budget)? {
                Resting::Yes => return Ok(Some([chosen, solution].concat())),
                Resting::Needs(cell) => {
                    let with = |value| [&chosen[..], &[(cell, value)]].concat();
                    pending.extend(self.graph.initial_values(cell).map(with));
                }
                _ => {}
            }
        }
        Ok(None)
    }

    /// A long look at one thread is taken only if a quick one finds no other that is restless.
    fn all_rest(
        &self,
        memory: &dyn Fn(CellId) -> Option<Value>,
        budget: &Budget,
    ) -> Result<Resting, Stop> {
        let Position { instance, graph, state } = *self;
        let mut table = instance.rest_table.borrow_mut();
        let mut unknown = None;
        for effort in [Effort::Quick, Effort::Full] {
            let mut needs = None;
            for thread in &state.threads {
                let value =
                    || instance.data.get(graph.process_of(thread.node), thread.data).cloned();
                let data = || KnownData { value: value(), can_follow: |_| true };
                match table.ask(graph, (thread.node, thread.data), data, memory, effort, budget)? {
                    answer @ Resting::No(_) => return Ok(answer),
                    answer @ Resting::Needs(_) => needs = needs.or(Some(answer)),
                    Resting::NotKnown => unknown = Some(thread.node),
                    Resting::Yes | Resting::TakesLong => {}
                }
            }
            if let Some(answer) = needs {
                return Ok(answer);
            }
        }
        unknown.map_or(Ok(Resting::Yes), |node| Err(not_known(graph, node)))
    }

    /// A thread that is known not to rest, with the cells that this depends on.
    pub(super) fn restless_thread(&self) -> Option<(usize, Cells)> {
        let table = self.instance.rest_table.borrow();
        self.state.threads.iter().enumerate().find_map(|(id, thread)| {
            match table.known((thread.node, thread.data), &|cell| self.value(cell))? {
                Resting::No(cells) => Some((id, cells)),
                _ => None,
            }
        })
    }
}
