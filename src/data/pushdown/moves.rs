//! An automaton's transitions by node, with the pops indexed by their symbol. The end of a
//! recursive procedure has a pop for every possible stack frame, and few of them fit any one level.

use itertools::Itertools;

use crate::data::automaton::{Adjacency, Automaton, Node};
use crate::data::operation::{DataOp, Symbol};

pub struct Moves<'a> {
    pub automaton: &'a Automaton,
    /// The symbol that each transition pops, if any, and its index. Sorted, for binary search.
    sorted: Vec<(Option<Symbol>, usize)>,
    /// Positions in `sorted`.
    outgoing: Adjacency,
}

impl<'a> Moves<'a> {
    pub fn new(automaton: &'a Automaton) -> Moves<'a> {
        let popped = automaton.transitions.iter().map(|transition| match transition.op {
            Some(DataOp::Pop { symbol, .. }) => Some(symbol),
            _ => None,
        });
        let sorted = popped.zip(0..).sorted_unstable().collect_vec();
        let sources =
            sorted.iter().map(|&(_, index): &(_, usize)| automaton.transitions[index].from);
        Moves { automaton, outgoing: Adjacency::new(automaton.nodes, sources), sorted }
    }

    pub fn has_pop(&self, node: Node) -> bool {
        self.outgoing[node].last().is_some_and(|&last| self.sorted[last].0.is_some())
    }

    pub fn pops(&self, node: Node, symbol: Symbol) -> impl Iterator<Item = usize> {
        self.popping(node, Some(symbol))
    }

    pub fn all_but_pops(&self, node: Node) -> impl Iterator<Item = usize> {
        self.popping(node, None)
    }

    fn popping(&self, node: Node, symbol: Option<Symbol>) -> impl Iterator<Item = usize> {
        let positions = &self.outgoing[node];
        let first = positions.partition_point(|&position| self.sorted[position].0 < symbol);
        let rest = positions[first..].iter().map(|&position| self.sorted[position]);
        rest.take_while(move |&(popped, _)| popped == symbol).map(|(_, index)| index)
    }
}
