//! Checks that a path is a run, without trusting the procedure that found it.

use super::automaton::{Automaton, Node};
use super::data_type::DataType;
use super::path::Path;
use super::stack_effect::{is_enabled_on_one_stack, uses_one_plain_stack};
use crate::budget::{Budget, Stop};

/// A path up to this length is always replayed operation by operation.
const LONGEST_EXPANDED: u64 = 1 << 16;

impl Path {
    /// Whether the path leads from the start to a node of `goal` with every operation enabled.
    /// A long path over one stack or counter is checked without being expanded.
    pub fn is_run(
        &self,
        data: &DataType,
        automaton: &Automaton,
        goal: &[Node],
        budget: &Budget,
    ) -> Result<bool, Stop> {
        if !self.end(automaton).is_some_and(|end| goal.contains(&end)) {
            return Ok(false);
        }
        let op_of = |transition: usize| automaton.transitions[transition].op;
        if self.len() > LONGEST_EXPANDED
            && uses_one_plain_stack(data, self.transition_counts().into_keys().filter_map(op_of))
        {
            return is_enabled_on_one_stack(self, automaton, budget);
        }
        let mut value = data.initial();
        for transition in self.iter() {
            budget.check()?;
            if op_of(transition).is_some_and(|op| !data.apply(&mut value, op)) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The last node, if the path begins at the start and is connected.
    fn end(&self, automaton: &Automaton) -> Option<Node> {
        let ends = self.fold_pieces(
            |index| automaton.transitions.get(index).map(|step| (step.from, step.to)),
            |first, second| {
                let ((from, middle), (next, to)) = first.zip(*second)?;
                (middle == next).then_some((from, to))
            },
        );
        self.parts().iter().try_fold(Automaton::START, |node, &part| {
            ends[part].and_then(|(from, to)| (from == node).then_some(to))
        })
    }
}
