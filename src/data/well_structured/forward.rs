//! The forward search, which looks for all targets at once. It does not expand a configuration
//! that another one covers, since the larger can do all that the smaller can.
//!
//! It need not end. When it does, the targets that it has not met are unreachable.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use crate::budget::{Budget, Stop};
use crate::data::answers::Answers;
use crate::data::automaton::{Automaton, Node};
use crate::data::cost::{charge_scan, scan_work};
use crate::data::path::Path;

/// The configurations of a data type on one graph. A value may stand for a limit of real values,
/// such as a marking with any number of tokens on some place.
pub trait Space {
    type Value;
    /// One way to go on from a configuration.
    type Move: Copy;

    fn initial(&self) -> Self::Value;

    /// The enabled moves. Those that lead to the same node and no larger value may be left out.
    fn moves(
        &self,
        node: Node,
        value: &Self::Value,
        budget: &Budget,
    ) -> Result<Vec<Self::Move>, Stop>;

    /// Where an enabled move leads.
    fn take(&self, chosen: Self::Move, value: &Self::Value) -> (Node, Self::Value);

    fn is_below(&self, low: &Self::Value, high: &Self::Value) -> bool;

    /// About how many numbers `value` holds, as a measure of its time to copy and of its memory.
    fn items(&self, value: &Self::Value) -> usize;

    /// Numbers that `value` shares with every value above it. States are indexed by them.
    fn features(&self, value: &Self::Value) -> Vec<usize>;

    /// Bits that `value` shares with every value above it. They rule out most comparisons.
    fn signature(&self, value: &Self::Value) -> u128;

    /// The place of a value in the queue, lowest first.
    fn priority(&self, value: &Self::Value) -> u64;

    /// Raises `value` to the limit of repeating loops. `ancestors` has the run to it, last first.
    fn accelerate<'v>(
        &self,
        _node: Node,
        _value: &mut Self::Value,
        _ancestors: impl ExactSizeIterator<Item = (Node, &'v Self::Value)>,
        _budget: &Budget,
    ) -> Result<(), Stop>
    where
        Self::Value: 'v,
    {
        Ok(())
    }

    /// A real run to the node that `moves` lead to.
    fn run(&self, moves: &[Self::Move], budget: &Budget) -> Result<Path, Stop>;
}

/// The search gives up once its states hold so many items, which is a few hundred megabytes. The
/// backward searches then have the rest of the memory.
const MAX_STORED_ITEMS: usize = 1 << 24;
/// What a state takes apart from its value.
const ITEMS_PER_STATE: usize = 8;

/// Settles every target that no other search settles first, or gives up.
pub fn search(space: &impl Space, answers: &Answers, budget: &Budget) -> Result<(), Stop> {
    let (states, index, queue) = Default::default();
    let mut search = Forward { space, answers, budget, states, index, queue, stored_items: 0 };
    search.add(State { node: Automaton::START, value: space.initial(), parent: None, depth: 0 })?;
    while !answers.is_complete() {
        match search.queue.pop() {
            Some(Reverse(queued)) => search.expand(queued)?,
            None => answers.refute_open(),
        }
    }
    Ok(())
}

type StateId = usize;
/// The states at a node that have a feature, or under `None` all of them, with their signatures.
type Index = FxHashMap<(Node, Option<usize>), Vec<(u128, StateId)>>;

struct Forward<'a, S: Space> {
    space: &'a S,
    answers: &'a Answers<'a>,
    budget: &'a Budget,
    states: Vec<State<S>>,
    index: Index,
    queue: BinaryHeap<Reverse<Queued>>,
    stored_items: usize,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Queued {
    priority: u64,
    /// How many states its node had when it was added, so that seldom seen nodes come first.
    visits: usize,
    state: StateId,
    moves_taken: usize,
}

struct State<S: Space> {
    node: Node,
    value: S::Value,
    parent: Option<(StateId, S::Move)>,
    depth: usize,
}

impl<S: Space> Forward<'_, S> {
    /// Takes the remaining moves of a state, unless a state added since then covers it.
    fn expand(&mut self, mut queued: Queued) -> Result<(), Stop> {
        self.budget.check()?;
        let State { node, ref value, .. } = self.states[queued.state];
        if self.is_covered(node, value, queued.state + 1)? {
            return Ok(());
        }
        for &chosen in &self.space.moves(node, value, self.budget)?[queued.moves_taken..] {
            self.add_successor(queued.state, chosen)?;
            queued.moves_taken += 1;
            // Make way for a state of better priority. It often covers this one, whose other moves
            // then never have to be taken.
            let is_better = |Reverse(next): &Reverse<Queued>| next.priority < queued.priority;
            if self.answers.is_complete() || self.queue.peek().is_some_and(is_better) {
                self.queue.push(Reverse(queued));
                break;
            }
        }
        Ok(())
    }

    fn add_successor(&mut self, parent: StateId, chosen: S::Move) -> Result<(), Stop> {
        let (node, mut value) = self.space.take(chosen, &self.states[parent].value);
        self.budget.spend(1 + scan_work(self.space.items(&value)))?;
        if self.is_covered(node, &value, 0)? {
            return Ok(());
        }
        let (depth, mut next) = (self.states[parent].depth + 1, parent);
        let ancestors = (0..depth).map(|_| {
            let state = &self.states[next];
            next = state.parent.map_or(0, |(parent, _)| parent);
            (state.node, &state.value)
        });
        self.space.accelerate(node, &mut value, ancestors, self.budget)?;
        self.add(State { node, value, parent: Some((parent, chosen)), depth })
    }

    /// Indexes and queues `state`, and reports the run to it if its node is an open target.
    fn add(&mut self, state: State<S>) -> Result<(), Stop> {
        if self.answers.is_open(state.node) {
            let run = self.space.run(&self.moves_to(&state), self.budget)?;
            self.answers.settle(state.node, Some(run));
        }
        self.stored_items += ITEMS_PER_STATE + self.space.items(&state.value);
        if self.stored_items > MAX_STORED_ITEMS {
            return Err(Stop::GaveUp("the forward search has too many states".into()));
        }
        let (id, signature) = (self.states.len(), self.space.signature(&state.value));
        let features = self.space.features(&state.value);
        self.budget.spend(1 + scan_work(4 * features.len()))?;
        for feature in features.into_iter().map(Some).chain([None]) {
            self.budget.make_room(&mut self.index)?;
            self.index.entry((state.node, feature)).or_default().push((signature, id));
        }
        let visits = self.index[&(state.node, None)].len();
        let priority = self.space.priority(&state.value);
        self.queue.push(Reverse(Queued { priority, visits, state: id, moves_taken: 0 }));
        self.states.push(state);
        Ok(())
    }

    /// Whether a state from `first` on covers the configuration. Such a state has all of the
    /// value's features, so it is enough to go through the list of the rarest one.
    fn is_covered(&self, node: Node, value: &S::Value, first: StateId) -> Result<bool, Stop> {
        let features = self.space.features(value);
        let list = |feature| self.index.get(&(node, feature)).map_or(&[][..], Vec::as_slice);
        let shortest = features.iter().map(|&f| list(Some(f))).min_by_key(|list| list.len());
        let signature = self.space.signature(value);
        let candidates = shortest.unwrap_or_else(|| list(None)).iter().rev();
        let (mut signatures, mut comparisons) = (0, 0);
        let is_covered = candidates.take_while(|&&(_, id)| id >= first).any(|&(bits, id)| {
            let may_cover = signature & !bits == 0;
            signatures += 1;
            comparisons += usize::from(may_cover);
            may_cover && self.space.is_below(value, &self.states[id].value)
        });
        charge_scan(self.budget, features.len() + comparisons + signatures / 8)?;
        Ok(is_covered)
    }

    fn moves_to(&self, state: &State<S>) -> Vec<S::Move> {
        let links = std::iter::successors(state.parent, |&(parent, _)| self.states[parent].parent);
        let mut moves: Vec<S::Move> = links.map(|(_, chosen)| chosen).collect();
        moves.reverse();
        moves
    }
}
