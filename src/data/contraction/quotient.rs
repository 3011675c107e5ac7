//! Merges bisimilar nodes, which forgets control state that has no bearing on operations or
//! targets. It pays before the saturation, whose cost is a high power of the number of nodes.
//!
//! Nodes of one class have the same *moves*. A move is any number of silent transitions, and then
//! either an operation into some class or the arrival at some target.

use std::collections::hash_map::Entry;

use itertools::Itertools;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::budget::{Budget, Stop};
use crate::data::automaton::{Adjacency, Automaton, Node, Transition};
use crate::data::cost::scan_work;
use crate::data::path::{Path, Runs};

/// Answers `targets` by calling `solve` on the quotient, or on the core itself if that is no
/// smaller or too costly to find. Runs are expanded.
pub fn solve_on_quotient(
    core: &Automaton,
    targets: &[Node],
    budget: &Budget,
    solve: impl FnOnce(&Automaton, &[Node]) -> Result<Runs, Stop>,
) -> Result<Runs, Stop> {
    let moves = Moves::new(core, targets);
    let fuel = (1 << 16) + 32 * core.nodes as u64;
    let classes = budget.attempt(fuel, |budget| moves.classes(budget))?.unwrap_or_default();
    let Some(nodes) = classes.iter().max().map(|last| last + 1).filter(|&n| n < core.nodes) else {
        return solve(core, targets);
    };
    let mut quotient = Automaton { nodes, transitions: Vec::new() };
    let mut seen = FxHashSet::default();
    for step in &core.transitions {
        budget.make_room(&mut seen)?;
        let (from, op, to) = (classes[step.from], step.op, classes[step.to]);
        if (op.is_some() || from != to) && seen.insert((from, op, to)) {
            quotient.transitions.push(Transition { from, op, to });
        }
    }
    let runs = solve(&quotient, &targets.iter().map(|&target| classes[target]).collect_vec())?;

    // Imitate a run of the quotient in the core, move by move. Each is there, by bisimilarity.
    let follow = |run: Path, target: Node| {
        let mut path: Vec<usize> = Vec::new();
        let mut known = FxHashMap::default();
        let steps = run.iter().map(|index| quotient.transitions[index]);
        let wanted = steps.filter(|step| step.op.is_some()).map(|step| (step.op, step.to));
        for (op, class) in wanted.chain([(None, classes[target])]) {
            budget.check()?;
            budget.make_room(&mut known)?;
            let node = path.last().map_or(Automaton::START, |&last| core.transitions[last].to);
            let fits = |step: &Transition| match op {
                Some(_) => step.op == op && classes[step.to] == class,
                None => step.op.is_none() && step.to == target,
            };
            if op.is_some() || node != target {
                path.extend(&*match known.entry((node, op, class)) {
                    Entry::Occupied(way) => way.into_mut(),
                    Entry::Vacant(unknown) => unknown.insert(moves.find_move(node, fits, budget)?),
                });
            }
        }
        Ok(path.into_iter().collect())
    };
    let pairs = runs.into_iter().zip(targets);
    pairs.map(|(run, &target)| run.map(|run| follow(run, target)).transpose()).collect()
}

struct Moves<'a> {
    core: &'a Automaton,
    outgoing: Adjacency,
    is_target: Vec<bool>,
}

impl<'a> Moves<'a> {
    fn new(core: &'a Automaton, targets: &[Node]) -> Moves<'a> {
        let mut is_target = vec![false; core.nodes];
        targets.iter().for_each(|&target| is_target[target] = true);
        Moves { core, outgoing: core.outgoing(), is_target }
    }

    /// The transitions that can follow a silent path from `start`, nearest first. Each comes with
    /// the position in this list of the transition before it.
    fn closure(&self, start: Node, budget: &Budget) -> Result<Vec<(usize, Option<usize>)>, Stop> {
        let mut found = self.outgoing[start].iter().map(|&index| (index, None)).collect_vec();
        let mut seen: FxHashSet<Node> = [start].into_iter().collect();
        let mut next = 0;
        while let Some(&(index, _)) = found.get(next) {
            let Transition { op, to, .. } = self.core.transitions[index];
            budget.make_room(&mut seen)?;
            if op.is_none() && seen.insert(to) {
                found.extend(self.outgoing[to].iter().map(|&index| (index, Some(next))));
            }
            next += 1;
        }
        Ok(found)
    }

    /// The transitions of a move from `start` whose last one `fits`.
    fn find_move(
        &self,
        start: Node,
        fits: impl Fn(&Transition) -> bool,
        budget: &Budget,
    ) -> Result<Vec<usize>, Stop> {
        let closure = self.closure(start, budget)?;
        let last = closure.iter().position(|&(index, _)| fits(&self.core.transitions[index]));
        assert!(last.is_some(), "nodes of one class have the same moves");
        let backwards = std::iter::successors(last, |&position| closure[position].1);
        let mut way = backwards.map(|position| closure[position].0).collect_vec();
        way.reverse();
        Ok(way)
    }

    /// Partition refinement. At first only each target has a class of its own. A round splits nodes
    /// whose moves lead into different classes, until none does. The start gets class 0.
    fn classes(&self, budget: &Budget) -> Result<Vec<usize>, Stop> {
        let spend = |moves: usize| budget.spend(1 + scan_work(2 * moves));
        let mut moves = Vec::new();
        for node in 0..self.core.nodes {
            let closure = self.closure(node, budget)?;
            spend(closure.len())?;
            let steps = closure.into_iter().map(|(index, _)| self.core.transitions[index]);
            let ends = steps.filter(|step| step.op.is_some() || self.is_target[step.to]);
            moves.push(ends.map(|step| (step.op, step.to)).collect_vec());
        }
        let own_class = |node: Node| if self.is_target[node] { node + 1 } else { 0 };
        let mut classes = (0..self.core.nodes).map(own_class).collect_vec();
        let mut count = 0;
        loop {
            let mut numbers = FxHashMap::default();
            let refine = |(moves, &class): (&Vec<_>, &usize)| {
                spend(moves.len())?;
                let into_classes = moves.iter().map(|&(op, to): &(_, Node)| (op, classes[to]));
                let signature = (class, into_classes.sorted_unstable().dedup().collect_vec());
                budget.make_room(&mut numbers)?;
                let fresh = numbers.len();
                Ok(*numbers.entry(signature).or_insert(fresh))
            };
            classes = moves.iter().zip(&classes).map(refine).collect::<Result<_, Stop>>()?;
            if std::mem::replace(&mut count, numbers.len()) == numbers.len() {
                return Ok(classes);
            }
        }
    }
}
