//! Which messages a lossy channel can hold at each node, and which can stand before which. A
//! forward data-flow analysis over-approximates both, so the backward search can drop any word that
//! does not fit.
//!
//! Sets of symbols are 64-bit masks. Symbols that are equal modulo 64 share a bit, which only makes
//! the approximation coarser.

use std::collections::BTreeSet;

use super::channel::LossyChannel;
use super::graph::Graph;
use crate::budget::{Budget, Stop};
use crate::data::automaton::{Automaton, Node};
use crate::data::operation::Symbol;

/// A set of symbols.
type Symbols = u64;

const SYMBOLS: usize = Symbols::BITS as usize;

/// `None` at a node that no run reaches.
pub struct MessageOrder(Vec<Option<Words>>);

/// What all words at one node have in common.
#[derive(Clone)]
struct Words {
    present: Symbols,
    /// For each symbol, those that can stand behind it.
    behind: Vec<Symbols>,
}

impl MessageOrder {
    pub fn new(graph: &Graph, budget: &Budget) -> Result<MessageOrder, Stop> {
        let symbols =
            graph.edges.iter().filter_map(|edge| edge.operation.map(LossyChannel::symbol));
        let symbols = symbols.max().map_or(0, |last| SYMBOLS.min(last + 1));
        let outgoing = graph.outgoing();
        let mut all = vec![None; graph.nodes];
        all[Automaton::START] = Some(Words { present: 0, behind: vec![0; symbols] });
        let mut pending = BTreeSet::from([Automaton::START]);
        while let Some(node) = pending.pop_first() {
            for edge in outgoing[node].iter().map(|&id| graph.edges[id]) {
                budget.check()?;
                let words = all[node].clone().and_then(|words| words.after(edge.operation));
                let has_grown = match (&mut all[edge.to], words) {
                    (_, None) => false,
                    (Some(known), Some(words)) => known.include(&words),
                    (unknown, Some(words)) => unknown.replace(words).is_none(),
                };
                pending.extend(has_grown.then_some(edge.to));
            }
        }
        Ok(MessageOrder(all))
    }

    /// False only if no run covers the configuration.
    pub fn admits(&self, node: Node, word: &[Symbol]) -> bool {
        let Some(words) = &self.0[node] else { return false };
        // Each symbol must be able to stand behind all those before it.
        let read = |allowed: Symbols, symbol: &Symbol| {
            contains(allowed, symbol % SYMBOLS).then(|| allowed & words.behind[symbol % SYMBOLS])
        };
        word.iter().try_fold(words.present, read).is_some()
    }
}

impl Words {
    /// `None` if the operation is enabled on none of the words.
    fn after(mut self, operation: Option<usize>) -> Option<Words> {
        let Some(operation) = operation else { return Some(self) };
        let symbol = LossyChannel::symbol(operation) % SYMBOLS;
        if LossyChannel::is_send(operation) {
            // The new message stands behind all that are there.
            for (other, behind) in self.behind.iter_mut().enumerate() {
                *behind |= Symbols::from(contains(self.present, other)) << symbol;
            }
            self.present |= 1 << symbol;
        } else if contains(self.present, symbol) {
            // Only what stood behind the received message is left.
            self.present = self.behind[symbol];
            for (other, behind) in self.behind.iter_mut().enumerate() {
                *behind &= if contains(self.present, other) { self.present } else { 0 };
            }
        } else {
            return None;
        }
        Some(self)
    }

    /// Returns whether anything was new.
    fn include(&mut self, other: &Words) -> bool {
        let mut new = 0;
        let behind = self.behind.iter_mut().zip(&other.behind);
        for (own, other) in behind.chain([(&mut self.present, &other.present)]) {
            new |= other & !*own;
            *own |= other;
        }
        new != 0
    }
}

fn contains(symbols: Symbols, symbol: Symbol) -> bool {
    (symbols >> symbol) & 1 == 1
}
