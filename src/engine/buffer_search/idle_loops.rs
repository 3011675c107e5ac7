//! Finds the steps that close an *idle loop*: one in which a thread only reads, such as a spin or a
//! retry. Such a step returns the thread to a local state that it was in before, and it has changed
//! nothing since. It might as well have waited there, so no violation needs the step.

use fixedbitset::FixedBitSet;

use super::thread_graph::{Access, ThreadGraph, Transition};
use crate::budget::{Budget, Stop};

fn is_idle(transition: &Transition) -> bool {
    transition.writes.is_empty() && !matches!(transition.access, Access::Data(_))
}

/// The transitions of a saturated graph that close idle loops: those whose target dominates their
/// source, if every step that is not idle is taken to come from a common root.
pub fn closing_steps(graph: &ThreadGraph, budget: &Budget) -> Result<FixedBitSet, Stop> {
    let mut closing = FixedBitSet::with_capacity(graph.transitions.len());
    let may_close = |step: &Transition| step.to <= step.from && is_idle(step);
    if !graph.transitions.iter().any(may_close) {
        return Ok(closing);
    }

    // Nodes are numbered as they are found, so dominators come first. `None` is the root.
    let source = |step: &Transition| is_idle(step).then_some(step.from);
    let mut dominator = vec![None; graph.nodes.len()];
    graph.transitions.iter().rev().for_each(|step| dominator[step.to as usize] = source(step));
    graph.roles.iter().for_each(|role| dominator[role.start as usize] = None);
    let common = |dominator: &[Option<u32>], mut one: Option<u32>, mut other: Option<u32>| {
        while let (Some(a), Some(b)) = (one, other)
            && a != b
        {
            (one, other) = (dominator[a.max(b) as usize], Some(a.min(b)));
        }
        one.min(other)
    };
    let mut has_changed = true;
    while std::mem::take(&mut has_changed) {
        for step in &graph.transitions {
            budget.check()?;
            let new = common(&dominator, dominator[step.to as usize], source(step));
            has_changed |= std::mem::replace(&mut dominator[step.to as usize], new) != new;
        }
    }
    for (id, step) in graph.transitions.iter().enumerate().filter(|(_, step)| may_close(step)) {
        budget.check()?;
        closing.set(id, common(&dominator, Some(step.from), Some(step.to)) == Some(step.to));
    }
    Ok(closing)
}
