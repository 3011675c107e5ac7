//! Completes the graph, and says how large it has become.

use super::{Messages, Node, Query, QueryId, ThreadGraph};
use crate::budget::{Stop, Turn, Work};
use crate::unfolding::hardness;

impl ThreadGraph<'_> {
    /// What makes it large, in words that complete "hardest: ...".
    pub fn hardness(&self) -> String {
        let shared = self.program.shared.iter().zip(self.values.iter().map(Messages::len));
        hardness(self.unfoldings.iter(), shared)
    }

    /// Its nodes and the answers to its queries.
    pub fn size(&self) -> usize {
        self.nodes.len() + self.answers.len()
    }

    /// Grows the graph for one turn, and says whether it is saturated.
    pub fn saturate(&mut self, turn: Turn) -> Result<bool, Stop> {
        // It goes round the queries until none of them has a value left to try.
        while !turn.is_over() {
            let (query, finished) = self.cursor;
            if self.saturated_nodes < self.nodes.len() {
                self.moves_from(self.saturated_nodes as Node)?;
                self.saturated_nodes += 1;
                self.cursor.1 = 0;
            } else if finished >= self.queries.len() {
                return Ok(true);
            } else if let Query { cell, tried, .. } = self.queries[query]
                && let Some(&message) = self.values(cell)?.get(tried)
            {
                self.answer(query as QueryId, message)?;
                self.queries[query].tried += 1;
                self.cursor.1 = 0;
            } else {
                self.budget.spend(Work::from(query % 16 == 0))?;
                self.cursor = ((query + 1) % self.queries.len(), finished + 1);
            }
        }
        Ok(false)
    }
}
