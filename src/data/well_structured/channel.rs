//! The lossy channel as a well-structured type. A value is a word, oldest message first. One word
//! is below another if losing messages can leave it, which by Higman's lemma is a well-quasi-order.

use super::definition::WellStructured;
use crate::data::operation::Symbol;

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
