//! Checks a path over one stack without expanding it, from the net effect of each of its pieces.
//!
//! Any sequence of operations on a stack either blocks on every stack, or amounts to an
//! [`Effect`]: some pops, perhaps a test for emptiness, and some pushes. Effects compose, so a
//! piece that is used a billion times is looked at once.

use itertools::Itertools;

use super::automaton::Automaton;
use super::data_type::DataType;
use super::operation::{DataOp, Symbol};
use super::path::{Path, Piece};
use crate::budget::{Budget, Stop};

/// Whether `ops` treat a value of `data` as a single stack of order 1.
pub fn uses_one_plain_stack(data: &DataType, ops: impl Iterator<Item = DataOp>) -> bool {
    use DataOp::{IsEmpty, Pop, Push};
    let mut stacks = ops.map(|op| match op {
        Push { stack, .. } | Pop { stack, .. } | IsEmpty { stack } => Some(stack),
        _ => None,
    });
    matches!(data, DataType::Counter { .. } | DataType::Stack { .. } | DataType::MultiStack { .. })
        && !matches!(stacks.all_equal_value(), Ok(None) | Err(Some(_)))
}

/// Whether every operation of `path` is enabled, starting from the empty stack.
pub fn is_enabled_on_one_stack(
    path: &Path,
    automaton: &Automaton,
    budget: &Budget,
) -> Result<bool, Stop> {
    // A piece gets no effect if it always blocks or its effect is large. The loop below splits it.
    let effects = path.fold_pieces(
        |transition| Some(Effect::of(automaton.transitions[transition].op)),
        |first, second| {
            let mut both = first.clone()?;
            (both.append(second.as_ref()?) && both.is_small()).then_some(both)
        },
    );
    // Starting with a test for emptiness stands for starting on the empty stack.
    let mut so_far = Effect { empties: true, ..Effect::default() };
    let mut pending: Vec<usize> = path.parts().iter().rev().copied().collect();
    while let Some(piece) = pending.pop() {
        budget.check()?;
        match (&effects[piece], path.pieces()[piece]) {
            (Some(effect), _) if so_far.append(effect) => {}
            (None, Piece::Sequence(first, second)) => pending.extend([second, first]),
            _ => return Ok(false),
        }
    }
    Ok(true)
}

/// A run-length encoded word, so that any value of a counter needs one entry.
type Word = Vec<(Symbol, u128)>;

/// Pops a word, then perhaps tests for emptiness, then pushes a word.
#[derive(Clone, Default)]
struct Effect {
    pops: Word,
    empties: bool,
    pushes: Word,
}

impl Effect {
    const MOST_ENTRIES: usize = 16;

    fn of(op: Option<DataOp>) -> Effect {
        let mut effect = Effect::default();
        match op {
            Some(DataOp::Push { symbol, .. }) => effect.pushes.push((symbol, 1)),
            Some(DataOp::Pop { symbol, .. }) => effect.pops.push((symbol, 1)),
            test => effect.empties = test.is_some(),
        }
        effect
    }

    /// Small effects are cheap to copy, and no feasible number of them adds up to an overflow.
    fn is_small(&self) -> bool {
        self.pops.len() + self.pushes.len() <= Self::MOST_ENTRIES
            && self.pops.iter().chain(&self.pushes).all(|&(_, repeats)| repeats <= u64::MAX.into())
    }

    /// Appends `next`, or returns false if no stack enables the two in sequence.
    fn append(&mut self, next: &Effect) -> bool {
        // The pops of `next` first cancel our pushes. Any more reach into the stack that we started
        // on, which is impossible if we have found that empty.
        for &(symbol, mut repeats) in &next.pops {
            while repeats > 0 {
                match self.pushes.last_mut() {
                    Some((top, held)) if *top == symbol => {
                        let cancelled = repeats.min(*held);
                        (*held, repeats) = (*held - cancelled, repeats - cancelled);
                        self.pushes.pop_if(|(_, held)| *held == 0);
                    }
                    None if !self.empties => {
                        extend(&mut self.pops, symbol, std::mem::take(&mut repeats));
                    }
                    _ => return false,
                }
            }
        }
        if next.empties && !self.pushes.is_empty() {
            return false;
        }
        self.empties |= next.empties;
        next.pushes.iter().for_each(|&(symbol, repeats)| extend(&mut self.pushes, symbol, repeats));
        true
    }
}

fn extend(word: &mut Word, symbol: Symbol, repeats: u128) {
    match word.last_mut() {
        Some((last, held)) if *last == symbol => *held += repeats,
        _ => word.push((symbol, repeats)),
    }
}
