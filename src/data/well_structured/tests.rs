//! Compares the searches with the reference semantics. The tests of nets use its helpers too.

use std::collections::VecDeque;

use itertools::Itertools;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rustc_hash::FxHashSet;

use super::backward::Aim;
use super::channel::LossyChannel;
use super::generic::Generic;
use super::message_order::MessageOrder;
use super::*;
use crate::data::answers::Answers;
use crate::data::contraction::solve_on_core;
use crate::data::{self, Automaton, DataOp, DataType, Node, Path, Transition};

pub fn config(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() }
}

#[derive(Clone, Debug)]
pub struct Question {
    pub automaton: Automaton,
    pub goals: Vec<Vec<Node>>,
}

/// Mostly a chain, so that far nodes take many operations to reach.
pub fn questions(ops: Vec<DataOp>) -> impl Strategy<Value = Question> {
    (2..9usize).prop_flat_map(move |nodes| {
        let op = || proptest::option::weighted(0.7, proptest::sample::select(ops.clone()));
        let parts = (vec(op(), nodes - 1), vec((0..nodes, op(), 0..nodes, 0..4), 0..9));
        (parts, vec(vec(0..nodes, 0..3), 0..3)).prop_map(move |((chain, others), mut goals)| {
            let chain = chain.into_iter().enumerate().map(|(from, op)| (from, op, from + 1));
            let others = others.into_iter().map(|(a, op, b, kind)| match kind {
                0 => (a, op, b),
                1 => (a, op, a),
                _ => (a.max(b), op, a.min(b)),
            });
            goals.push(vec![nodes - 1]);
            Question::new(chain.chain(others), goals)
        })
    })
}

impl Question {
    pub fn new(
        transitions: impl IntoIterator<Item = (Node, Option<DataOp>, Node)>,
        goals: Vec<Vec<Node>>,
    ) -> Question {
        let transitions = transitions.into_iter().map(|(from, op, to)| Transition { from, op, to });
        let transitions = transitions.collect_vec();
        let nodes = transitions.iter().map(|t| t.from.max(t.to) + 1).max().unwrap_or(1);
        Question { automaton: Automaton { nodes, transitions }, goals }
    }

    /// Which goals the entry point reaches. Each path is replayed.
    pub fn answer(&self, data: &DataType) -> Vec<bool> {
        let budget = Budget::default().with_fuel(1 << 20);
        self.replayed(data, data::reach(data, &self.automaton, &self.goals, &budget).unwrap())
    }

    /// The same for one way to decide, or `None` if that needs more than `fuel`.
    pub fn answer_by(
        &self,
        data: &DataType,
        fuel: u64,
        decide: impl FnOnce(&Graph, &Budget) -> Result<Runs, Stop>,
    ) -> Option<Vec<bool>> {
        let budget = Budget::default().with_fuel(fuel);
        let solve = |core: &Automaton, goals: &[Node]| decide(&Graph::new(core, goals), &budget);
        match solve_on_core(&self.automaton, &self.goals, &budget, solve) {
            Err(Stop::Fuel) => None,
            paths => Some(self.replayed(data, paths.unwrap())),
        }
    }

    /// The answer of the entry point, which has to include all that a bounded search reaches.
    pub fn checked_answer(&self, data: &DataType) -> Vec<bool> {
        let answer = self.answer(data);
        let first = (Automaton::START, data.initial());
        let (mut seen, mut queue) =
            (FxHashSet::from_iter([first.clone()]), VecDeque::from([first]));
        while let Some((node, value)) = queue.pop_front().filter(|_| seen.len() < 300) {
            for (goal, reached) in self.goals.iter().zip(&answer) {
                assert!(*reached || !goal.contains(&node), "{value:?} reaches {node}");
            }
            for transition in self.automaton.transitions.iter().filter(|t| t.from == node) {
                let mut next = (transition.to, value.clone());
                let is_enabled = transition.op.is_none_or(|op| data.apply(&mut next.1, op));
                if is_enabled && seen.insert(next.clone()) {
                    queue.push_back(next);
                }
            }
        }
        answer
    }

    fn replayed(&self, data: &DataType, paths: Vec<Option<Path>>) -> Vec<bool> {
        let replay = |path: Path| {
            let mut value = data.initial();
            path.iter().fold(Automaton::START, |node, index| {
                let Transition { from, op, to } = self.automaton.transitions[index];
                assert!(from == node && op.is_none_or(|op| data.apply(&mut value, op)));
                to
            })
        };
        let ends = paths.into_iter().map(|path| path.map(replay)).zip_eq(&self.goals);
        ends.map(|(end, goal)| end.inspect(|end| assert!(goal.contains(end))).is_some()).collect()
    }
}

/// The backward search with no help but the type's own hints.
pub fn backward_alone<T: WellStructured>(
    data: &T,
    graph: &Graph,
    budget: &Budget,
) -> Result<Runs, Stop> {
    let guide = (&Generic::new(data, graph, &|_, _| true), Aim::Refute);
    runs_of(graph, |answers| backward::search(data, graph, guide, answers, budget))
}

/// What one search finds on its own.
pub fn runs_of(
    graph: &Graph,
    search: impl FnOnce(&Answers) -> Result<(), Stop>,
) -> Result<Runs, Stop> {
    let answers = Answers::new(&graph.targets);
    search(&answers).map(|()| answers.runs())
}

/// Two piles of tokens and a colour. The colours are incomparable, so there are several minimal
/// values, and a transfer has several least predecessors.
#[derive(Clone, Copy)]
struct Piles {
    has_hints: bool,
}

const ADD: usize = 0;
const TAKE: usize = 1;
const TRANSFER: usize = 2;
const RESET: usize = 3;
const FLIP: usize = 4;

impl WellStructured for Piles {
    /// The colour is 0 or 1 in every run.
    type Value = (u64, u64, usize);

    fn name(&self) -> &str {
        "piles"
    }

    fn operations(&self) -> Vec<String> {
        ["add", "take", "transfer", "reset", "flip"].map(String::from).into()
    }

    fn initial(&self) -> Self::Value {
        (0, 1, 0)
    }

    fn apply(&self, operation: usize, &(a, b, colour): &Self::Value) -> Option<Self::Value> {
        match operation {
            ADD => (colour == 0).then_some((a + 1, b, colour)),
            TAKE => Some((a, b.checked_sub(1)?, colour)),
            TRANSFER => Some((0, a + b, colour)),
            RESET => Some((a, 0, colour)),
            _ => Some((a, b, colour ^ 1)),
        }
    }

    fn is_below(&self, low: &Self::Value, high: &Self::Value) -> bool {
        low.0 <= high.0 && low.1 <= high.1 && low.2 == high.2
    }

    fn minimal_values(&self) -> Vec<Self::Value> {
        (0..4).map(|colour| (0, 0, colour)).collect()
    }

    fn predecessors(&self, operation: usize, &(a, b, colour): &Self::Value) -> Vec<Self::Value> {
        match operation {
            ADD if colour == 0 => vec![(a.saturating_sub(1), b, colour)],
            TAKE => vec![(a, b + 1, colour)],
            TRANSFER if a == 0 => (0..=b).map(|moved| (moved, b - moved, colour)).collect(),
            RESET if b == 0 => vec![(a, 0, colour)],
            FLIP => vec![(a, b, colour ^ 1)],
            _ => vec![],
        }
    }

    fn size(&self, &(a, b, _): &Self::Value) -> u64 {
        a + b
    }

    fn may_be_covered(&self, value: &Self::Value) -> bool {
        !self.has_hints || value.2 < 2
    }

    fn features(&self, &(a, b, colour): &Self::Value) -> Vec<usize> {
        let features = [(b > 0, 70), (a > 0, 6), (a > 1, 6), (true, colour)].into_iter();
        features.filter(|&(holds, _)| holds && self.has_hints).map(|(_, number)| number).collect()
    }
}

fn channel() -> DataType {
    DataType::LossyChannel { symbols: (0..66).map(|symbol| format!("m{symbol}")).collect() }
}

/// Two of the symbols share a bit in the order of messages.
fn channel_ops() -> Vec<DataOp> {
    [0, 1, 65]
        .into_iter()
        .flat_map(|symbol| [DataOp::Send { symbol }, DataOp::Receive { symbol }])
        .collect()
}

fn pile_ops() -> Vec<DataOp> {
    [ADD, TAKE, TAKE, TRANSFER, RESET, FLIP].map(|operation| DataOp::Custom { operation }).into()
}

proptest! {
    #![proptest_config(config(1000))]

    #[test]
    fn channels_agree_with_the_plain_semantics(question in questions(channel_ops())) {
        let expected = question.checked_answer(&channel());
        let backward = |graph: &Graph, budget: &Budget| backward_alone(&LossyChannel, graph, budget);
        prop_assert_eq!(question.answer_by(&channel(), 1 << 20, backward), Some(expected.clone()));
        let pruned = |graph: &Graph, budget: &Budget| {
            let order = MessageOrder::new(graph, budget)?;
            let admits = |node, word: &Vec<usize>| order.admits(node, word);
            let guide = (&Generic::new(&LossyChannel, graph, &admits), Aim::FindRun);
            runs_of(graph, |answers| backward::search(&LossyChannel, graph, guide, answers, budget))
        };
        prop_assert_eq!(question.answer_by(&channel(), 1 << 20, pruned), Some(expected));
    }

    #[test]
    fn a_custom_type_agrees_with_its_semantics(question in questions(pile_ops()), has_hints: bool) {
        let piles = Piles { has_hints };
        let data = DataType::Custom(CustomType::new(piles));
        let expected = question.checked_answer(&data);
        let backward = |graph: &Graph, budget: &Budget| backward_alone(&piles, graph, budget);
        prop_assert_eq!(question.answer_by(&data, 1 << 20, backward), Some(expected));
    }
}

#[test]
fn a_channel_keeps_its_order_however_long_it_grows() {
    let send = |symbol| Some(DataOp::Send { symbol });
    let receive = |symbol| Some(DataOp::Receive { symbol });
    // It holds a word of a* b* c, which is then read as b a, as a b b c, and as c c.
    let fill = [(0, send(0), 0), (0, None, 1), (1, send(1), 1), (1, send(2), 2)];
    let reads = [(2, 1, 3), (3, 0, 4), (2, 0, 5), (5, 1, 6), (6, 1, 7), (7, 2, 8), (8, 2, 9)];
    let reads = reads.map(|(from, symbol, to)| (from, receive(symbol), to));
    let question = Question::new(fill.into_iter().chain(reads), vec![vec![4], vec![8], vec![9]]);
    assert_eq!(question.answer(&channel()), [false, true, false]);
}

#[test]
fn a_reset_loses_any_number_of_tokens() {
    let steps = [(0, ADD, 0), (0, TRANSFER, 1), (1, TAKE, 1), (1, RESET, 2), (2, TRANSFER, 2)];
    let steps = steps.into_iter().chain([(2, TAKE, 3)]);
    let steps = steps.map(|(from, operation, to)| (from, Some(DataOp::Custom { operation }), to));
    let data = DataType::Custom(CustomType::new(Piles { has_hints: true }));
    assert_eq!(Question::new(steps, vec![vec![3], vec![2]]).answer(&data), [false, true]);
    assert_eq!(data.spell(DataOp::Custom { operation: RESET }), "fire reset");
}

#[test]
fn the_order_of_messages_settles_what_has_too_many_words() {
    let (symbols, reads) = (12, 20);
    // It is filled in increasing order and read freely, and at last must hold a 0 behind a 1.
    let send =
        |symbol| [(symbol, Some(DataOp::Send { symbol }), symbol), (symbol, None, symbol + 1)];
    let receive = |(from, symbol)| (from, Some(DataOp::Receive { symbol }), from + 1);
    let end = symbols + reads;
    let receipts = (symbols..end).cartesian_product(0..symbols).chain([(end, 1), (end + 1, 0)]);
    let transitions = (0..symbols).flat_map(send).chain(receipts.map(receive));
    let question = Question::new(transitions, vec![vec![end + 1], vec![end + 2]]);
    assert_eq!(question.answer(&channel()), [true, false]);
}
