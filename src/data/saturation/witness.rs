//! Builds the run that a fact promises, by following the reasons of the facts forwards.
//!
//! The saturation goes back over a push by choosing rules, each of which names the pop that will
//! take the item off again. So this replays the run on a value in which every item carries the
//! rules chosen for it, and at a pop looks there for how to go on.

use smallvec::SmallVec;

use super::backward::{Backward, Reason};
use super::condition::Change;
use super::problem::Problem;
use crate::budget::{Budget, Stop};
use crate::data::automaton::Node;
use crate::data::path::Path;

/// The longest run that is written out. The length of a shortest run can be a tower of
/// exponentials, and would fill any memory.
const MOST_STEPS: usize = 1 << 24;

/// An item on a component, with the rules chosen when it was put on.
struct Cell {
    rules: SmallVec<[usize; 2]>,
    /// The tops that taking this one off uncovers, for the levels up to its own.
    hidden: SmallVec<[Option<usize>; 2]>,
}

/// The target, and the run to it, that the fact `first` promises to the initial configuration.
pub fn run(
    problem: &Problem,
    backward: &Backward,
    first: usize,
    budget: &Budget,
) -> Result<(Node, Path), Stop> {
    let mut cells: Vec<Cell> = Vec::new();
    // For each level, the cell on top of that component.
    let mut tops: Vec<Option<usize>> = vec![None; problem.shape.levels as usize + 1];
    let mut transitions = Vec::new();
    let mut chosen = SmallVec::new();
    let mut fact = first;
    while transitions.len() <= MOST_STEPS {
        budget.check()?;
        fact = match backward.facts[fact].reason {
            Reason::Target => {
                return Ok((backward.facts[fact].node, transitions.into_iter().collect()));
            }
            Reason::Choice { unfinished, rule } => {
                chosen.push(rule);
                unfinished
            }
            Reason::Transition { transition, next } => {
                if let Change::Put(top) = problem.change(transition).change {
                    let hidden = tops[top.lowest_level() as usize..=top.level as usize].into();
                    tops[top.level as usize] = Some(cells.len());
                    cells.push(Cell { rules: std::mem::take(&mut chosen), hidden });
                }
                transitions.push(transition);
                next
            }
            Reason::Top(level, state) => {
                let cell = &cells[tops[level as usize].expect("a state holds of no empty content")];
                let mut rules = cell.rules.iter().map(|&rule| &backward.rules[rule]);
                let rule = rules.find(|rule| rule.state == state).expect("a rule was chosen");
                tops[rule.top.lowest_level() as usize..=level as usize]
                    .copy_from_slice(&cell.hidden);
                transitions.push(rule.transition);
                rule.next
            }
        };
    }
    Err(Stop::GaveUp(format!("a thread's run has more than {MOST_STEPS} data operations")))
}
