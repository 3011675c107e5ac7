//! The forward search, which looks for all goals at once and keeps only maximal configurations.
//!
//! It need not end. When it does, the goals that it has not met are unreachable.
//!
//! Invariant: every state is in the queue or being expanded, or is below a later state, or has each
//! of its successors below a state.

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

    /// The enabled steps, except perhaps those that lead to the same node and no larger value.
    fn steps(&self, node: Node, value: &Self::Value, work: &mut Work) -> Vec<Self::Step>;

    /// Where an enabled step leads.
    fn take(&self, step: Self::Step, value: &Self::Value, work: &mut Work) -> (Node, Self::Value);

    fn is_below(&self, low: &Self::Value, high: &Self::Value) -> bool;

    /// Numbers that `value` shares with every value above it.
    fn features(&self, value: &Self::Value) -> Vec<usize>;

    /// Bits that `value` shares with every value above it.
    fn signature(&self, value: &Self::Value) -> u128;

    /// The turn of a value, lowest first. Among equals, those at seldom seen nodes come first.
    fn priority(&self, value: &Self::Value) -> u64;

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
/// The states at a node that have a feature, or all of them, with their signatures.
type Index = FxHashMap<(Node, Option<usize>), Vec<(u128, StateId)>>;

/// The search leaves the rest to others once making its values has cost this much work, which
/// stands for a few hundred megabytes.
const MAX_STORED: usize = 1 << 26;

pub struct Forward<'a, S: Space> {
    space: &'a S,
    states: Vec<State<S>>,
    index: Index,
    queue: BinaryHeap<Reverse<Turn>>,
    /// The state being expanded, with all its steps.
    current: Option<(Turn, Vec<S::Step>)>,
    /// How many states have been compared with the goals.
    reported: usize,
    stored: usize,
    work: Work,
    /// Pays for making runs, which cannot be resumed.
    budget: &'a Budget,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Turn {
    priority: u64,
    /// How many states its node had when it was added.
    visits: usize,
    state: StateId,
    steps_taken: usize,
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
            current: None,
            reported: 0,
            stored: 0,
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
        let visits = self.index[&(state.node, None)].len();
        let priority = self.space.priority(&state.value);
        self.queue.push(Reverse(Turn { priority, visits, state: id, steps_taken: 0 }));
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

    fn begin(&mut self, turn: Turn, work: &mut Work) {
        let State { node, ref value, .. } = self.states[turn.state];
        if !self.is_covered(node, value, turn.state + 1, work) {
            self.current = Some((turn, self.space.steps(node, value, work)));
        }
    }

    /// Takes one step, then makes way if a better state is waiting, which often covers this one.
    fn advance(&mut self, mut turn: Turn, steps: Vec<S::Step>, work: &mut Work) {
        let Some(&step) = steps.get(turn.steps_taken) else { return };
        turn.steps_taken += 1;
        let (parent, depth) = (turn.state, self.states[turn.state].depth + 1);
        let (node, mut value) = self.space.take(step, &self.states[parent].value, work);
        let cost = work.steps();
        if !self.is_covered(node, &value, 0, work) {
            self.stored += cost;
            let mut next = parent;
            let ancestors = (0..depth).map(|_| {
                let state = &self.states[next];
                next = state.parent.map_or(0, |(parent, _)| parent);
                (state.node, &state.value)
            });
            self.space.accelerate(node, &mut value, ancestors, work);
            self.add(State { node, value, parent: Some((parent, step)), depth });
        }
        if self.queue.peek().is_some_and(|Reverse(next)| next.priority < turn.priority) {
            self.queue.push(Reverse(turn));
        } else {
            self.current = Some((turn, steps));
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
            let mut work = Work::default();
            if let Some(state) = self.states.get(self.reported) {
                if answers.is_wanted(state.node) {
                    let run = self.space.run(&self.steps_to(state), self.budget)?;
                    answers.set_reached(state.node, run);
                }
                self.reported += 1;
            } else if self.stored > MAX_STORED {
                return Err(Stop::GaveUp("the forward search has too many states".into()));
            } else if let Some((turn, steps)) = self.current.take() {
                self.advance(turn, steps, &mut work);
            } else if let Some(Reverse(turn)) = self.queue.pop() {
                self.begin(turn, &mut work);
            } else {
                answers.set_unreachable(goal);
            }
            self.work.add(work.steps());
        }
        Ok(())
    }
}
