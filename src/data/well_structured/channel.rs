//! The lossy channel as a well-structured type: words, ordered by scattered subwords.
//!
//! Invariant: the oldest message is first. The order is a well-quasi-order by Higman's lemma.

use super::graph::Graph;
use super::message_order::MessageOrder;
use super::{WellStructured, plain};
use crate::budget::{Budget, Stop};
use crate::data::Symbol;
use crate::data::contraction::Runs;

/// The work for each edge after which the searches go without the order of messages.
const ORDER_FUEL: u64 = 256;

pub fn decide(graph: &Graph, budget: &Budget) -> Result<Runs, Stop> {
    let fuel = ORDER_FUEL * graph.edges.len() as u64;
    let order = budget.attempt(fuel, |budget| MessageOrder::new(graph, budget))?;
    let admits = |node, word: &Vec<Symbol>| order.as_ref().is_none_or(|o| o.admits(node, word));
    plain::decide(&LossyChannel, graph, &admits, budget)
}

/// A channel over any alphabet, so its operations are numbered but have no names.
pub struct LossyChannel;

impl LossyChannel {
    pub fn send(symbol: Symbol) -> usize {
        2 * symbol
    }

    pub fn receive(symbol: Symbol) -> usize {
        2 * symbol + 1
    }

    pub fn symbol(operation: usize) -> Symbol {
        operation / 2
    }

    pub fn is_send(operation: usize) -> bool {
        operation.is_multiple_of(2)
    }
}

impl WellStructured for LossyChannel {
    type Value = Vec<Symbol>;

    fn name(&self) -> &str {
        "lossy_channel"
    }

    fn operations(&self) -> Vec<String> {
        vec![]
    }

    fn initial(&self) -> Vec<Symbol> {
        vec![]
    }

    fn apply(&self, operation: usize, word: &Vec<Symbol>) -> Option<Vec<Symbol>> {
        let symbol = LossyChannel::symbol(operation);
        if LossyChannel::is_send(operation) {
            return Some([word, &[symbol][..]].concat());
        }
        word.iter().position(|&message| message == symbol).map(|first| word[first + 1..].to_vec())
    }

    fn is_below(&self, low: &Vec<Symbol>, high: &Vec<Symbol>) -> bool {
        let mut rest = high.iter();
        low.len() <= high.len() && low.iter().all(|symbol| rest.any(|other| other == symbol))
    }

    fn minimal_values(&self) -> Vec<Vec<Symbol>> {
        vec![vec![]]
    }

    fn predecessors(&self, operation: usize, wanted: &Vec<Symbol>) -> Vec<Vec<Symbol>> {
        let symbol = LossyChannel::symbol(operation);
        if LossyChannel::is_send(operation) {
            return vec![wanted.strip_suffix(&[symbol]).unwrap_or(wanted).to_vec()];
        }
        vec![[&[symbol][..], wanted].concat()]
    }

    fn size(&self, word: &Vec<Symbol>) -> u64 {
        word.len() as u64
    }

    fn features(&self, word: &Vec<Symbol>) -> Vec<usize> {
        let mut symbols = word.clone();
        symbols.sort_unstable();
        symbols.dedup();
        symbols
    }
}
