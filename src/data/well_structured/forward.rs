//! The forward search, which looks for all goals at once and keeps only maximal configurations.
//!
//! It need not end. When it does, the goals that it has not met are unreachable.
//!
//! Invariant: every state is in the queue, or is below another state, or has each of its
//! successors below a state.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::race::{Answers, Search, Work};
use crate::budget::{Budget, Stop};
use crate::data::{Automaton, Node, Path};

/// The configurations of a data type on one graph. A value may stand for a limit of real values.
pub trait Space {
    type Value;
    type Step: Copy;

    fn initial(&self) -> Self::Value;

    /// Calls `visit` for each successor, except perhaps those below the configuration itself.
    fn successors(
        &self,
        node: Node,
        value: &Self::Value,
        work: &mut Work,
        visit: impl FnMut(Self::Step, Node, Self::Value),
    );

    fn is_below(&self, low: &Self::Value, high: &Self::Value) -> bool;

    /// Numbers that `value` shares with every value above it.
    fn features(&self, value: &Self::Value) -> Vec<usize>;

    /// Bits that `value` shares with every value above it.
    fn signature(&self, value: &Self::Value) -> u128;

    /// The turn of a configuration, lowest first.
    fn priority(&self, node: Node, value: &Self::Value) -> u64;

    /// Raises `value` to the limit of repeating loops. `ancestors` has the run to it, last first.
    fn accelerate<'v>(
        &self,
        _node: Node,
        _value: &mut Self::Value,
        _ancestors: impl ExactSizeIterator<Item = (Node, &'v Self::Value)>,
        _work: &mut Work,
    ) where
        Self::Value: 'v,
    {
    }

    /// A real run to where `steps` lead.
    fn run(&self, steps: &[Self::Step], budget: &Budget) -> Result<Path, Stop>;
}

type StateId = usize;

pub struct Forward<'a, S: Space> {
    space: &'a S,
    states: Vec<State<S>>,
    /// The states at a node that have a feature, or all of them, with their signatures.
    index: FxHashMap<(Node, Option<usize>), Vec<(u128, StateId)>>,
    queue: BinaryHeap<Reverse<(u64, StateId)>>,
    /// How many states have been compared with the goals.
    reported: usize,
    work: Work,
    /// Pays for making runs, which cannot be resumed.
    budget: &'a Budget,
}

struct State<S: Space> {
    node: Node,
    value: S::Value,
    parent: Option<(StateId, S::Step)>,
    depth: usize,
}

impl<'a, S: Space> Forward<'a, S> {
    pub fn new(space: &'a S, budget: &'a Budget) -> Self {
        let mut search = Forward {
            space,
            states: vec![],
            index: FxHashMap::default(),
            queue: BinaryHeap::new(),
            reported: 0,
            work: Work::default(),
            budget,
        };
        search.add(State {
            node: Automaton::START,
            value: space.initial(),
            parent: None,
            depth: 0,
        });
        search
    }

    fn add(&mut self, state: State<S>) {
        let (id, signature) = (self.states.len(), self.space.signature(&state.value));
        for feature in self.space.features(&state.value).into_iter().map(Some).chain([None]) {
            self.work.add(Work::VALUE);
            self.index.entry((state.node, feature)).or_default().push((signature, id));
        }
        self.queue.push(Reverse((self.space.priority(state.node, &state.value), id)));
        self.states.push(state);
    }

    /// Whether a state from `first` on is above the configuration.
    fn is_covered(&self, node: Node, value: &S::Value, first: StateId, work: &mut Work) -> bool {
        let features = self.space.features(value);
        work.add(Work::VALUE + 8 * features.len());
        let list = |feature| self.index.get(&(node, feature)).map_or(&[][..], Vec::as_slice);
        let shortest = features.into_iter().map(|f| list(Some(f))).min_by_key(|list| list.len());
        let signature = self.space.signature(value);
        let candidates = shortest.unwrap_or_else(|| list(None)).iter().rev();
        candidates.take_while(|&&(_, id)| id >= first).any(|&(bits, id)| {
            let may_cover = signature & !bits == 0;
            work.add(if may_cover { 8 } else { 1 });
            may_cover && self.space.is_below(value, &self.states[id].value)
        })
    }

    fn expand(&mut self, parent: StateId, work: &mut Work) {
        let State { node, ref value, depth, .. } = self.states[parent];
        if self.is_covered(node, value, parent + 1, work) {
            return;
        }
        let mut successors = vec![];
        let keep = |step, node, value| successors.push((step, node, value));
        self.space.successors(node, value, work, keep);
        for (step, node, mut value) in successors {
            if self.is_covered(node, &value, 0, work) {
                continue;
            }
            let mut next = parent;
            let ancestors = (0..depth + 1).map(|_| {
                let state = &self.states[next];
                next = state.parent.map_or(0, |(parent, _)| parent);
                (state.node, &state.value)
            });
            self.space.accelerate(node, &mut value, ancestors, work);
            self.add(State { node, value, parent: Some((parent, step)), depth: depth + 1 });
        }
    }

    fn steps_to(&self, state: &State<S>) -> Vec<S::Step> {
        let links = std::iter::successors(state.parent, |&(parent, _)| self.states[parent].parent);
        let mut steps: Vec<S::Step> = links.map(|(_, step)| step).collect();
        steps.reverse();
        steps
    }
}

impl<S: Space> Search for Forward<'_, S> {
    fn resume(&mut self, answers: &mut Answers, budget: &Budget) -> Result<(), Stop> {
        while let Some(goal) = answers.first_open() {
            self.work.pay(budget)?;
            if let Some(state) = self.states.get(self.reported) {
                if answers.is_wanted(state.node) {
                    let run = self.space.run(&self.steps_to(state), self.budget)?;
                    answers.set_reached(state.node, run);
                }
                self.reported += 1;
            } else if let Some(Reverse((_, state))) = self.queue.pop() {
                let mut work = Work::default();
                self.expand(state, &mut work);
                self.work.add(work.steps());
            } else {
                answers.set_unreachable(goal);
            }
        }
        Ok(())
    }
}
