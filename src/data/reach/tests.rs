use std::collections::{HashSet, VecDeque};

use itertools::Itertools;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::families::*;
use super::*;
use crate::data::path::Piece;
use crate::data::stack_effect::is_enabled_on_one_stack;
use crate::data::{DataOp, Transition};
use crate::testing::for_all;

const CASES: u32 = 120;

fn operations(data: &DataType) -> Vec<Option<DataOp>> {
    let (stacks, order, has_tests) = match *data {
        DataType::Counter { order, weak } => (1, order, !weak),
        DataType::Stack { order, .. } => (1, order, true),
        DataType::MultiStack { stacks, .. } => (stacks, 1, true),
        _ => unreachable!(),
    };
    let letters = (0..stacks).cartesian_product(0..data.symbols().len().max(1));
    let mut ops: Vec<DataOp> = letters.flat_map(|(i, a)| [push(i, a), pop(i, a)]).collect();
    ops.extend((2..=order).flat_map(|order| [DataOp::Copy { order }, DataOp::Drop { order }]));
    if has_tests {
        ops.extend((0..stacks).map(is_empty));
        ops.extend((2..=order).map(|order| DataOp::HasNoElement { order }));
    }
    let without_op = vec![None; 1 + ops.len() / 4];
    ops.into_iter().map(Some).chain(without_op).collect()
}

/// Transitions mostly join near nodes, which makes the far ones hard to reach.
fn automata(types: Vec<DataType>) -> impl Strategy<Value = (DataType, Automaton)> {
    (select(types), 2..12usize).prop_flat_map(|(data, nodes)| {
        let hop = select(vec![0, 0, 1, 1, 1, 1, 2, nodes - 1, nodes - 2, nodes / 2]);
        let transition = (0..nodes, select(operations(&data)), hop)
            .prop_map(move |(from, op, hop)| Transition { from, op, to: (from + hop) % nodes });
        vec(transition, 2 * nodes..5 * nodes)
            .prop_map(move |transitions| (data.clone(), Automaton { nodes, transitions }))
    })
}

/// The nodes of the first configurations that the plain semantics reaches.
fn plainly_reached(data: &DataType, automaton: &Automaton) -> HashSet<Node> {
    let mut queue = VecDeque::from([(Automaton::START, data.initial())]);
    let mut seen = HashSet::new();
    while let Some((node, value)) = queue.pop_front().filter(|_| seen.len() < 300) {
        if seen.insert((node, value.clone())) {
            for transition in automaton.transitions.iter().filter(|step| step.from == node) {
                let mut value = value.clone();
                if transition.op.is_none_or(|op| data.apply(&mut value, op)) {
                    queue.push_back((transition.to, value));
                }
            }
        }
    }
    seen.into_iter().map(|(node, _)| node).collect()
}

/// Which goals have a run, once each run has been checked.
fn verdicts(data: &DataType, automaton: &Automaton, goals: &[Vec<Node>], runs: Runs) -> Vec<bool> {
    for (goal, run) in goals.iter().zip_eq(&runs) {
        let is_run = |run: &Path| run.is_run(data, automaton, goal, &Budget::default()).unwrap();
        assert!(run.as_ref().is_none_or(is_run), "not a run to {goal:?}");
    }
    runs.iter().map(Option::is_some).collect()
}

fn saturate(data: &DataType, automaton: &Automaton, goals: &[Vec<Node>], share: u64) -> Runs {
    let run_to = |goal: &Vec<Node>| {
        let answers = Answers::new(goal);
        saturation::decide(data, automaton, &answers, share, &Budget::default()).unwrap();
        answers.runs().into_iter().flatten().next()
    };
    goals.iter().map(run_to).collect()
}

/// The product with a bit that every third transition flips and nothing reads.
fn with_twins(automaton: &Automaton) -> Automaton {
    let nodes = automaton.nodes;
    let pairs = automaton.transitions.iter().enumerate().cartesian_product([false, true]);
    let twin = |node: Node, bit: bool| node + nodes * usize::from(bit);
    let transitions = pairs.map(|((index, &Transition { from, op, to }), bit)| Transition {
        from: twin(from, bit),
        op,
        to: twin(to, bit ^ (index % 3 == 0)),
    });
    Automaton { nodes: 2 * nodes, transitions: transitions.collect() }
}

fn all_procedures_agree((data, automaton): (DataType, Automaton)) {
    let (data, automaton) = (&data, &automaton);
    let budget = Budget::default();
    let nodes: Vec<Node> = (0..automaton.nodes).collect();
    let goals: Vec<Vec<Node>> = nodes.iter().map(|&node| vec![node]).collect();
    let verdicts_of = |runs| verdicts(data, automaton, &goals, runs);
    let exact = verdicts_of(saturate(data, automaton, &goals, 0));
    assert!(plainly_reached(data, automaton).into_iter().all(|node| exact[node]));
    assert_eq!(verdicts_of(saturate(data, automaton, &goals, FORWARD_SHARE)), exact);
    assert_eq!(verdicts_of(reach(data, automaton, &goals, &budget).unwrap()), exact);
    assert_eq!(verdicts_of(saturate_and_search(data, automaton, &nodes, &budget).unwrap()), exact);
    if data.is_pushdown() {
        let tabulate = |core: &Automaton, targets: &[Node]| pushdown::reach(core, targets, &budget);
        assert_eq!(verdicts_of(tabulate(automaton, &nodes).unwrap()), exact);
        assert_eq!(
            verdicts_of(solve_on_core(automaton, &goals, &budget, tabulate).unwrap()),
            exact
        );
    }

    let saturate_all = |quotient: &Automaton, targets: &[Node]| {
        Ok(saturate(data, quotient, &targets.iter().map(|&node| vec![node]).collect_vec(), 0))
    };
    let on_quotient = |core: &Automaton, targets: &[Node]| {
        solve_on_quotient(core, targets, &budget, saturate_all)
    };
    let (twice, goal) = (with_twins(automaton), [vec![nodes.len() - 1, 2 * nodes.len() - 1]]);
    let runs = solve_on_core(&twice, &goal, &budget, on_quotient).unwrap();
    assert_eq!(verdicts(data, &twice, &goal, runs), [exact[nodes.len() - 1]]);

    // Few goals leave more to contract.
    let last = automaton.nodes - 1;
    let few = [vec![last, last / 2], vec![], vec![last]];
    let runs = reach(data, automaton, &few, &budget).unwrap();
    let expected = [exact[last] || exact[last / 2], false, exact[last]];
    assert_eq!(verdicts(data, automaton, &few, runs), expected);
}

fn stack(order: usize, symbols: usize) -> DataType {
    DataType::Stack { order, symbols: alphabet(symbols) }
}

fn counters(orders: std::ops::RangeInclusive<usize>) -> Vec<DataType> {
    orders.flat_map(|order| [false, true].map(|weak| DataType::Counter { order, weak })).collect()
}

fn multi_stacks() -> Vec<DataType> {
    let shapes = (1..=4).cartesian_product(1..=2);
    shapes.map(|(stacks, n)| DataType::MultiStack { stacks, symbols: alphabet(n) }).collect()
}

#[test]
fn counters_are_decided() {
    for_all(CASES, automata(counters(1..=1)), all_procedures_agree);
}

#[test]
fn stacks_are_decided() {
    for_all(CASES, automata(vec![stack(1, 2), stack(1, 3)]), all_procedures_agree);
}

#[test]
fn multi_stacks_are_decided() {
    for_all(CASES, automata(multi_stacks()), all_procedures_agree);
}

#[test]
fn nested_counters_are_decided() {
    for_all(CASES, automata(counters(2..=3)), all_procedures_agree);
}

#[test]
fn nested_stacks_are_decided() {
    for_all(CASES, automata(vec![stack(2, 2), stack(3, 2)]), all_procedures_agree);
}

/// At this order the saturation is practical only with its pruning.
#[test]
fn order_four_is_decided() {
    for_all(CASES, automata(counters(4..=4)), |(data, automaton)| {
        let goals = (0..automaton.nodes).map(|node| vec![node]).collect_vec();
        let verdicts_of = |runs| verdicts(&data, &automaton, &goals, runs);
        let exact = verdicts_of(saturate(&data, &automaton, &goals, FORWARD_SHARE));
        assert!(plainly_reached(&data, &automaton).into_iter().all(|node| exact[node]));
        let runs = reach(&data, &automaton, &goals, &Budget::default()).unwrap();
        assert_eq!(verdicts_of(runs), exact);
    });
}

#[test]
fn shared_pieces_mean_their_expansion() {
    let shapes = (vec((0..100usize, 0..100usize), 0..8), vec(0..100usize, 0..4));
    for_all(10 * CASES, shapes, |(halves, parts)| {
        let ops = [push(0, 0), push(0, 1), pop(0, 0), pop(0, 1), is_empty(0)].map(Some);
        let transitions = ops.into_iter().chain([None]).map(|op| Transition { from: 0, op, to: 0 });
        let automaton = Automaton { nodes: 1, transitions: transitions.collect() };
        let mut pieces = [0, 0, 0, 1, 1, 2, 2, 3, 4, 5].map(Piece::Transition).to_vec();
        for (first, second) in halves {
            pieces.push(Piece::Sequence(first % pieces.len(), second % pieces.len()));
        }
        let parts = parts.iter().map(|part| pieces.len() - 1 - part % pieces.len() / 2).collect();
        let path = Path::sharing(&pieces, vec![Some(parts), Some(vec![7])]).remove(0).unwrap();
        let budget = Budget::default();
        assert_eq!(path.len(), path.iter().count() as u64);
        let counts = path.iter().counts().into_iter().map(|(index, count)| (index, count as u64));
        assert_eq!(path.transition_counts(), counts.collect());
        assert_eq!(
            is_enabled_on_one_stack(&path, &automaton, &budget),
            path.is_run(&stack(1, 2), &automaton, &[0], &budget)
        );
    });
}

/// The checked verdicts. The fuel makes a test fail if a procedure stops being practical.
fn decide(Instance { data, automaton, goals }: &Instance) -> Vec<bool> {
    let runs = reach(data, automaton, goals, &Budget::default().with_fuel(2_000_000)).unwrap();
    verdicts(data, automaton, goals, runs)
}

fn multiples(divisor: usize, modulus: usize) -> Vec<bool> {
    (0..modulus).map(|residue| residue % divisor == 0).collect()
}

#[test]
fn a_counter_reaches_the_multiples_of_the_common_divisor() {
    assert_eq!(decide(&two_moduli(29, 31)), multiples(1, 31));
    assert_eq!(decide(&two_moduli(60, 42)), multiples(6, 42));
}

#[test]
fn tabulation_goes_on_after_its_rivals_have_left() {
    let instance = two_moduli(240, 234);
    assert!(instance.automaton.transitions.len() >= LARGE);
    assert_eq!(decide(&instance), multiples(6, 234));
}

#[test]
fn a_race_takes_the_same_work_and_gives_the_same_runs_every_time() {
    let Instance { data, automaton, goals } = equal_stacks(3, 3, 6);
    let decide = || {
        let before = crate::budget::work_done();
        let runs = reach(&data, &automaton, &goals, &Budget::default()).unwrap();
        let runs = runs.iter().map(|run| Some(run.as_ref()?.iter().collect_vec())).collect_vec();
        (runs, crate::budget::work_done() - before)
    };
    assert_eq!(decide(), decide());
}

#[test]
fn equal_stacks_have_equal_sums() {
    assert_eq!(decide(&equal_stacks(2, 1, 2)), multiples(2, 2));
    assert_eq!(decide(&equal_stacks(3, 3, 6)), multiples(3, 6));
    assert_eq!(decide(&equal_stacks(4, 2, 4)), multiples(4, 4));
}

#[test]
fn copies_have_equal_sums() {
    assert_eq!(decide(&equal_copies(2, 1, 2)), multiples(2, 2));
    assert_eq!(decide(&equal_copies(3, 3, 6)), multiples(3, 6));
    assert_eq!(decide(&equal_copies(4, 2, 4)), multiples(4, 4));
}

#[test]
fn long_runs_are_found_among_many_words() {
    assert_eq!(decide(&remainders_by_copies(&[7, 11, 13])), [true]);
    assert_eq!(decide(&remainders_by_stacks(&[7, 11, 13])), [true]);
}

#[test]
fn a_run_too_long_to_expand_is_found_counted_and_checked() {
    let Instance { data, mut automaton, goals } = doubling_calls(60);
    let budget = Budget::default().with_fuel(100_000);
    let run = reach(&data, &automaton, &goals, &budget).unwrap().remove(0).unwrap();
    assert_eq!(run.is_run(&data, &automaton, &goals[0], &budget), Ok(true));
    let counts = run.transition_counts();
    assert_eq!(counts.values().sum::<u64>(), run.len());
    let innermost = automaton.transitions.iter().position(|step| step.op == Some(pop(0, 0)));
    assert_eq!(counts[&innermost.unwrap()], 1 << 59);

    automaton.transitions[innermost.unwrap()].op = Some(pop(0, 1));
    assert_eq!(run.is_run(&data, &automaton, &goals[0], &budget), Ok(false));
}

#[test]
fn a_path_is_a_run_only_if_it_is_connected_enabled_and_ends_in_the_goal() {
    let steps = [(0, push(0, 0), 1), (1, pop(0, 0), 2), (1, pop(0, 1), 2), (0, pop(0, 0), 2)];
    let transitions = steps.map(|(from, op, to)| Transition { from, op: Some(op), to }).to_vec();
    let automaton = Automaton { nodes: 3, transitions };
    let is_run = |steps: &[usize]| {
        let path: Path = steps.iter().copied().collect();
        path.is_run(&stack(1, 2), &automaton, &[2], &Budget::default()).unwrap()
    };
    assert!(is_run(&[0, 1]));
    for broken in [&[][..], &[0], &[1], &[0, 2], &[0, 3], &[0, 9]] {
        assert!(!is_run(broken), "{broken:?}");
    }
}

#[test]
fn a_spent_budget_is_no_verdict() {
    for Instance { data, automaton, goals } in [two_moduli(60, 42), equal_stacks(3, 3, 6)] {
        let result = reach(&data, &automaton, &goals, &Budget::default().with_fuel(1000));
        assert_eq!(result.err(), Some(Stop::Fuel));
    }
}
