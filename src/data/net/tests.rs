use std::sync::Arc;

use itertools::Itertools;
use proptest::collection::{btree_map, vec};
use proptest::prelude::*;

use super::simplex::{Simplex, Vector};
use super::sparse::{Marking, Rule, SparseNet, entry};
use super::*;
use crate::data::well_structured::tests::{Question, backward_alone, config, questions, runs_of};
use crate::data::{DataOp, DataType, reach};

const PLACES: usize = 4;
const RULES: usize = 6;

fn net(initial: &[u64], rules: impl IntoIterator<Item = (Marking, Marking)>) -> Net {
    let place = |&initial| NetPlace { name: "p".into(), initial };
    let transition = |(takes, gives)| NetTransition { name: "t".into(), takes, gives };
    Net {
        places: initial.iter().map(place).collect(),
        transitions: rules.into_iter().map(transition).collect(),
    }
}

fn data(net: &Net) -> DataType {
    DataType::Net(Arc::new(net.clone()))
}

fn fire(transition: usize) -> Option<DataOp> {
    Some(DataOp::Fire { transition })
}

/// Sides list their places in decreasing order, which nothing forbids.
fn nets(weights: &'static [u64], initial: &'static [u64]) -> impl Strategy<Value = Net> {
    let side = || {
        let side = btree_map(0..PLACES, proptest::sample::select(weights), 0..3);
        side.prop_map(|side| side.into_iter().rev().collect_vec())
    };
    (vec(proptest::sample::select(initial), PLACES), vec((side(), side()), RULES))
        .prop_map(|(initial, rules)| net(&initial, rules))
}

/// Any rule may fire at the start, and the last rule leads to the goal.
fn coverability(rules: usize) -> Question {
    Question::new((0..rules).map(|t| (0, fire(t), usize::from(t + 1 == rules))), vec![vec![1]])
}

fn net_questions() -> impl Strategy<Value = Question> {
    prop_oneof![1 => Just(coverability(RULES)), 3 => questions((0..RULES).flat_map(fire).collect())]
}

fn unsliced(net: &Net) -> SparseNet {
    let sorted = |side: &Marking| side.iter().copied().sorted().collect();
    let rule = |t: &NetTransition| Rule { takes: sorted(&t.takes), gives: sorted(&t.gives) };
    let initial = net.places.iter().map(|place| place.initial).enumerate();
    SparseNet {
        places: net.places.len(),
        initial: initial.filter(|&(_, tokens)| tokens > 0).collect(),
        rules: net.transitions.iter().map(rule).collect(),
    }
}

/// One search on its own: the backward one with an aim, or else the forward one.
fn alone(
    net: &Net,
    aim: Option<Aim>,
    has_pairs: bool,
) -> impl FnOnce(&Graph, &Budget) -> Result<Runs, Stop> {
    move |graph, budget| {
        let slice = Slice::new(net, graph);
        let Slice { net, graph, .. } = &slice;
        let pairs = has_pairs.then(|| Pairs::new(net, graph, budget)).transpose()?;
        let analyses = &Analyses::new(&slice, pairs.as_ref(), budget)?;
        let space = KarpMiller::new(&slice, pairs.as_ref());
        runs_of(graph, |answers| match aim.map(|aim| NetGuide::new(analyses, aim)) {
            Some(guide) => backward::search(net, graph, guide, answers, budget),
            None => forward::search(&space, answers, budget),
        })
    }
}

proptest! {
    #![proptest_config(config(1000))]

    #[test]
    fn every_search_agrees_with_the_plain_semantics(
        net in nets(&[1, 1, 1, 2, 3], &[0, 0, 0, 1, 1, 2]),
        question in net_questions(),
        has_pairs: bool,
    ) {
        let data = data(&net);
        let expected = Some(question.checked_answer(&data));
        let unpruned = |graph: &Graph, budget: &Budget| backward_alone(&unsliced(&net), graph, budget);
        prop_assert_eq!(&question.answer_by(&data, 1 << 20, unpruned), &expected);
        for aim in [None, Some(Aim::FindRun), Some(Aim::Refute)] {
            let answer = question.answer_by(&data, 1 << 20, alone(&net, aim, has_pairs));
            prop_assert_eq!(&answer, &expected);
        }
    }

    #[test]
    fn firing_many_times_at_once_keeps_the_answer(
        net in nets(&[1, 1, 2, 30], &[0, 0, 1, 20]),
        question in net_questions(),
    ) {
        let expected = question.checked_answer(&data(&net));
        let forward = question.answer_by(&data(&net), 8000, alone(&net, None, true));
        prop_assume!(forward.is_some());
        prop_assert_eq!(forward, Some(expected));
    }

    #[test]
    fn the_simplex_refutes_with_a_certificate_and_only_what_has_no_solution(
        columns in vec(vec(-2..3i128, PLACES), 0..6),
        all_bounds in vec(vec(-2..3i128, PLACES), 4),
    ) {
        let sparse = |dense: &Vec<i128>| -> Vector {
            dense.iter().copied().enumerate().filter(|&(_, number)| number != 0).collect()
        };
        let weigh = |y: &Vector, v: &Vec<i128>| (0..PLACES).map(|p| entry(y, p) * v[p]).sum::<i128>();
        let mut simplex = Simplex::new(PLACES, columns.iter().map(sparse).collect());
        for bounds in &all_bounds {
            let is_certificate = |y: &Vector| {
                y.iter().all(|&(_, weight)| weight > 0)
                    && weigh(y, bounds) > 0
                    && columns.iter().all(|column| weigh(y, column) <= 0)
            };
            let mut small = (0..PLACES).map(|_| 0..3).multi_cartesian_product();
            match simplex.refute(sparse(bounds), &Budget::default()).unwrap() {
                Some(weights) => prop_assert!(is_certificate(&weights)),
                None => prop_assert!(!small.any(|weights| is_certificate(&sparse(&weights)))),
            }
        }
    }
}

proptest! {
    #![proptest_config(config(200))]

    #[test]
    fn huge_numbers_give_a_stop_or_a_right_answer(
        net in nets(&[1, 1 << 63, u64::MAX - 1, u64::MAX], &[0, 1, 1 << 63, u64::MAX]),
        question in net_questions(),
    ) {
        let Question { automaton, goals } = &question;
        match reach(&data(&net), automaton, goals, &Budget::default().with_fuel(16_000)) {
            Ok(paths) if paths.iter().flatten().all(|path| path.len() < 1000) => {
                question.checked_answer(&data(&net));
            }
            Ok(_) => {}
            Err(stop) => prop_assert!(matches!(stop, Stop::GaveUp(_) | Stop::Fuel)),
        }
    }
}

/// Any number of threads walk through `stages` places while they hold one of `permits`. The goal
/// needs `wanted` of them in the last stage.
fn semaphore(stages: usize, permits: u64, wanted: u64) -> Net {
    let (idle, free, last) = (0, 1, stages + 1);
    let mut rules = vec![(vec![], vec![(idle, 1)]), (vec![(idle, 1), (free, 1)], vec![(2, 1)])];
    rules.extend((2..last).map(|stage| (vec![(stage, 1)], vec![(stage + 1, 1)])));
    rules.extend([(vec![(last, 1)], vec![(idle, 1), (free, 1)]), (vec![(last, wanted)], vec![])]);
    net(&[vec![0, permits], vec![0; stages]].concat(), rules)
}

#[test]
fn the_state_equation_proves_a_bound_that_no_enumeration_could() {
    for (wanted, expected) in [(50, true), (51, false)] {
        let net = semaphore(40, 50, wanted);
        assert_eq!(coverability(net.transitions.len()).answer(&data(&net)), [expected]);
    }
}

#[test]
fn a_lock_that_is_only_tested_is_seen_though_the_equation_misses_it() {
    // Tokens are made only once the switch is off for good, and the goal needs it on.
    let (on, off, made) = (0, 1, 2);
    let rules = [
        (vec![(on, 1)], vec![(off, 1)]),
        (vec![(off, 1)], vec![(off, 1), (made, 1)]),
        (vec![(on, 1), (made, 1)], vec![]),
    ];
    assert_eq!(coverability(3).answer(&data(&net(&[1, 0, 0], rules))), [false]);
}

/// Each place is filled at the price of `price` tokens of the one before.
fn tower(height: usize, price: u64) -> (Question, DataType) {
    let rules = (0..=height).map(|place| {
        let takes = place.checked_sub(1).map(|below| (below, price));
        (Vec::from_iter(takes), vec![(place, 1)])
    });
    (coverability(height + 1), data(&net(&vec![0; height + 1], rules)))
}

#[test]
fn nested_loops_are_unrolled_with_sharing() {
    let (question, data) = tower(3, 10);
    assert_eq!(question.answer(&data), [true]);
    let (question, data) = tower(4, 1000);
    let paths = reach(&data, &question.automaton, &question.goals, &Budget::default()).unwrap();
    assert_eq!(paths[0].as_ref().map(|path| path.len()), Some(1_001_001_001_001));
}

#[test]
fn a_large_initial_marking_is_moved_in_one_step() {
    let rules = [(vec![(0, 1)], vec![(1, 1)]), (vec![(1, 1 << 30)], vec![])];
    let Question { automaton, goals } = coverability(2);
    let budget = Budget::default().with_fuel(100);
    let paths = reach(&data(&net(&[1 << 30, 0], rules)), &automaton, &goals, &budget).unwrap();
    assert_eq!(paths[0].as_ref().map(|path| path.len()), Some((1 << 30) + 1));
}

#[test]
fn a_run_that_cannot_be_counted_is_given_up() {
    let rules = [(vec![], vec![(0, u64::MAX)]), (vec![(0, u64::MAX)], vec![])];
    let steps = [(0, fire(0), 0), (0, fire(1), 1), (1, fire(1), 2)];
    let Question { automaton, goals } = Question::new(steps, vec![vec![2]]);
    let result = reach(&data(&net(&[0], rules)), &automaton, &goals, &Budget::default());
    assert!(matches!(result, Err(Stop::GaveUp(_))), "{result:?}");
}

#[test]
fn independent_generators_are_not_tried_in_every_order() {
    let places = 200;
    let generators = (0..places).map(|place| (vec![], vec![(place, 1)]));
    let target = ((0..places).map(|place| (place, 3)).collect(), vec![]);
    let net = net(&vec![0; places], generators.chain([target]));
    let answer = coverability(places + 1).answer_by(&data(&net), 12_000, alone(&net, None, true));
    assert_eq!(answer, Some(vec![true]));
}
