//! Automata with infinitely many configurations, whose answers are known by construction.

use crate::data::{Automaton, DataOp, DataType, Node, Symbol, Transition};

pub struct Instance {
    pub data: DataType,
    pub automaton: Automaton,
    pub goals: Vec<Vec<Node>>,
}

pub fn push(stack: usize, symbol: Symbol) -> DataOp {
    DataOp::Push { stack, symbol }
}

pub fn pop(stack: usize, symbol: Symbol) -> DataOp {
    DataOp::Pop { stack, symbol }
}

pub fn is_empty(stack: usize) -> DataOp {
    DataOp::IsEmpty { stack }
}

pub fn alphabet(symbols: usize) -> Vec<String> {
    (0..symbols).map(|symbol| format!("s{symbol}")).collect()
}

struct Builder(Automaton);

impl Builder {
    fn new() -> Builder {
        Builder(Automaton { nodes: 1, transitions: Vec::new() })
    }

    fn nodes(&mut self, count: usize) -> Vec<Node> {
        self.0.nodes += count;
        (self.0.nodes - count..self.0.nodes).collect()
    }

    fn link(&mut self, from: Node, ops: impl IntoIterator<Item = DataOp>, to: Node) {
        let last = ops.into_iter().fold(from, |from, op| {
            let to = self.nodes(1)[0];
            self.0.transitions.push(Transition { from, op: Some(op), to });
            to
        });
        self.0.transitions.push(Transition { from: last, op: None, to });
    }

    /// `ring` has a node for each residue of a sum. Pops all of `stack`, adding each symbol plus 1
    /// to the sum, and then does `after`. Returns the nodes at which that ends, again by residue.
    fn drain(
        &mut self,
        ring: &[Node],
        stack: usize,
        symbols: usize,
        after: &[DataOp],
    ) -> Vec<Node> {
        let next = self.nodes(ring.len());
        for (residue, &node) in ring.iter().enumerate() {
            for symbol in 0..symbols {
                self.link(node, [pop(stack, symbol)], ring[(residue + symbol + 1) % ring.len()]);
            }
            self.link(node, [is_empty(stack)].iter().chain(after).copied(), next[residue]);
        }
        next
    }

    fn finish(self, data: DataType, goals: Vec<Node>) -> Instance {
        Instance { data, automaton: self.0, goals: goals.into_iter().map(|g| vec![g]).collect() }
    }
}

/// Counts up in steps of `up`, at least once, and down to zero modulo `down`. Goal r is reachable
/// if the greatest common divisor divides r.
pub fn two_moduli(up: usize, down: usize) -> Instance {
    let mut builder = Builder::new();
    let (top, ring) = (builder.nodes(1)[0], builder.nodes(down));
    builder.link(Automaton::START, vec![push(0, 0); up], top);
    builder.link(top, [], Automaton::START);
    builder.link(top, [], ring[0]);
    let goals = builder.drain(&ring, 0, 1, &[]);
    builder.finish(DataType::Counter { order: 1, weak: false }, goals)
}

/// A procedure that calls the next one twice, `depth` deep. The only run to the only goal has
/// 4 (2^depth - 1) operations.
pub fn doubling_calls(depth: usize) -> Instance {
    let mut builder = Builder::new();
    let leaf = builder.nodes(1)[0];
    let (entry, exit) = (0..depth).fold((leaf, leaf), |(entry, exit), level| {
        let own = builder.nodes(2);
        builder.link(own[0], [push(0, 2 * level)], entry);
        builder.link(exit, [pop(0, 2 * level), push(0, 2 * level + 1)], entry);
        builder.link(exit, [pop(0, 2 * level + 1)], own[1]);
        (own[0], own[1])
    });
    let goal = builder.nodes(1);
    builder.link(Automaton::START, [], entry);
    builder.link(exit, [is_empty(0)], goal[0]);
    builder.finish(DataType::Stack { order: 1, symbols: alphabet(2 * depth) }, goal)
}

/// Pushes one word on all stacks and sums them all modulo `modulus`. Goal r is reachable if the
/// greatest common divisor of `stacks` and `modulus` divides r.
pub fn equal_stacks(stacks: usize, symbols: usize, modulus: usize) -> Instance {
    let mut builder = Builder::new();
    for symbol in 0..symbols {
        let pushes = (0..stacks).map(|stack| push(stack, symbol));
        builder.link(Automaton::START, pushes, Automaton::START);
    }
    let first = builder.nodes(modulus);
    builder.link(Automaton::START, [], first[0]);
    let goals = (0..stacks).fold(first, |ring, stack| builder.drain(&ring, stack, symbols, &[]));
    builder.finish(DataType::MultiStack { stacks, symbols: alphabet(symbols) }, goals)
}

/// Pushes a word, copies it at each order and sums the `order` copies modulo `modulus`, any number
/// of times. Goal r is reachable if the greatest common divisor of the two divides r.
pub fn equal_copies(order: usize, symbols: usize, modulus: usize) -> Instance {
    let mut builder = Builder::new();
    for symbol in 0..symbols {
        builder.link(Automaton::START, [push(0, symbol)], Automaton::START);
    }
    let first = builder.nodes(modulus);
    builder.link(Automaton::START, (2..=order).rev().map(|order| DataOp::Copy { order }), first[0]);
    let last = (2..=order)
        .fold(first, |ring, order| builder.drain(&ring, 0, symbols, &[DataOp::Drop { order }]));
    let goals = builder.drain(&last, 0, symbols, &[]);
    builder.link(goals[0], [], Automaton::START);
    builder.finish(DataType::Stack { order, symbols: alphabet(symbols) }, goals)
}

/// Pushes any word of three symbols, and checks on a copy for each modulus m that its sum is -1
/// modulo m. The only goal is reachable, with a sum of the least common multiple less 1.
pub fn remainders_by_copies(moduli: &[usize]) -> Instance {
    let mut builder = Builder::new();
    (0..3).for_each(|symbol| builder.link(Automaton::START, [push(0, symbol)], Automaton::START));
    let goal = moduli.iter().fold(Automaton::START, |node, &modulus| {
        let ring = builder.nodes(modulus);
        builder.link(node, [DataOp::Copy { order: 2 }], ring[1]);
        builder.drain(&ring, 0, 3, &[DataOp::Drop { order: 2 }])[0]
    });
    builder.finish(DataType::Stack { order: 2, symbols: alphabet(3) }, vec![goal])
}

/// The same, with the word pushed on one stack for each modulus.
pub fn remainders_by_stacks(moduli: &[usize]) -> Instance {
    let mut builder = Builder::new();
    let stacks = moduli.len();
    for symbol in 0..3 {
        let pushes = (0..stacks).map(|stack| push(stack, symbol));
        builder.link(Automaton::START, pushes, Automaton::START);
    }
    let goal = moduli.iter().enumerate().fold(Automaton::START, |node, (stack, &modulus)| {
        let ring = builder.nodes(modulus);
        builder.link(node, [], ring[1]);
        builder.drain(&ring, stack, 3, &[])[0]
    });
    builder.finish(DataType::MultiStack { stacks, symbols: alphabet(3) }, vec![goal])
}
