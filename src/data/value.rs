//! The reference semantics of the data types: concrete values and the effect of one operation.
//!
//! Runs are replayed with it. The breadth-first search in `bounded` uses it too, and a custom type
//! has one `apply` for both replay and search, so replay cannot catch a fault in these. The other
//! procedures have their own account of the operations, and tests compare them with this one.

use std::collections::VecDeque;

use super::data_type::DataType;
use super::operation::{DataOp, Symbol};
use super::well_structured::CustomValue;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum DataValue {
    Counter(u64),
    /// The top is last, here and in `Nested`.
    Stack(Vec<Symbol>),
    /// A stack of order 2 or more.
    Nested(Vec<DataValue>),
    MultiStack(Vec<Vec<Symbol>>),
    Marking(Vec<u64>),
    /// The oldest message is first. Messages are lost only when a `recv` needs one behind them,
    /// since a fuller channel can do all that an emptier one can.
    Channel(VecDeque<Symbol>),
    Custom(CustomValue),
}

impl DataType {
    pub fn initial(&self) -> DataValue {
        let nest =
            |order, bottom| (1..order).fold(bottom, |inner, _| DataValue::Nested(vec![inner]));
        match self {
            DataType::Counter { order, .. } => nest(*order, DataValue::Counter(0)),
            DataType::Stack { order, .. } => nest(*order, DataValue::Stack(vec![])),
            DataType::MultiStack { stacks, .. } => DataValue::MultiStack(vec![vec![]; *stacks]),
            DataType::Net(net) => {
                DataValue::Marking(net.places.iter().map(|p| p.initial).collect())
            }
            DataType::LossyChannel { .. } => DataValue::Channel(VecDeque::new()),
            DataType::Custom(custom) => DataValue::Custom(custom.initial()),
        }
    }

    /// Applies `op` and returns true, or returns false and changes nothing if it is not enabled.
    #[must_use]
    pub fn apply(&self, value: &mut DataValue, op: DataOp) -> bool {
        match (self, value, op) {
            (DataType::Counter { order, .. } | DataType::Stack { order, .. }, value, op) => {
                apply_nested(value, *order, op)
            }
            (_, DataValue::MultiStack(stacks), DataOp::Pop { stack, .. }) => {
                stacks[..stack].iter().all(Vec::is_empty) && apply_stack(&mut stacks[stack], op)
            }
            (
                _,
                DataValue::MultiStack(all),
                DataOp::Push { stack, .. } | DataOp::IsEmpty { stack },
            ) => apply_stack(&mut all[stack], op),
            (DataType::Net(net), DataValue::Marking(marking), DataOp::Fire { transition }) => {
                let transition = &net.transitions[transition];
                let enabled =
                    transition.takes.iter().all(|&(place, tokens)| marking[place] >= tokens);
                if enabled {
                    transition.takes.iter().for_each(|&(place, tokens)| marking[place] -= tokens);
                    // Tokens past the largest number are lost, which enables nothing.
                    for &(place, tokens) in &transition.gives {
                        marking[place] = marking[place].saturating_add(tokens);
                    }
                }
                enabled
            }
            (_, DataValue::Channel(messages), DataOp::Send { symbol }) => {
                messages.push_back(symbol);
                true
            }
            (_, DataValue::Channel(messages), DataOp::Receive { symbol }) => {
                let position = messages.iter().position(|&message| message == symbol);
                position.map(|position| messages.drain(..=position)).is_some()
            }
            (DataType::Custom(custom), DataValue::Custom(value), DataOp::Custom { operation }) => {
                custom.apply(operation, value).map(|result| *value = result).is_some()
            }
            _ => false,
        }
    }
}

/// Goes down through the topmost elements to the stack whose order `op` names.
fn apply_nested(value: &mut DataValue, own_order: usize, op: DataOp) -> bool {
    match (value, op) {
        (DataValue::Nested(elements), DataOp::Copy { order }) if order == own_order => {
            elements.last().cloned().map(|top| elements.push(top)).is_some()
        }
        (DataValue::Nested(elements), DataOp::Drop { order }) if order == own_order => {
            elements.pop().is_some()
        }
        (DataValue::Nested(elements), DataOp::HasNoElement { order }) if order == own_order => {
            elements.is_empty()
        }
        (DataValue::Nested(elements), _) => {
            elements.last_mut().is_some_and(|top| apply_nested(top, own_order - 1, op))
        }
        (DataValue::Stack(symbols), _) => apply_stack(symbols, op),
        (DataValue::Counter(count), DataOp::Push { .. }) => {
            *count += 1;
            true
        }
        (DataValue::Counter(count), DataOp::Pop { .. }) if *count > 0 => {
            *count -= 1;
            true
        }
        (DataValue::Counter(count), DataOp::IsEmpty { .. }) => *count == 0,
        _ => false,
    }
}

fn apply_stack(symbols: &mut Vec<Symbol>, op: DataOp) -> bool {
    match op {
        DataOp::Push { symbol, .. } => {
            symbols.push(symbol);
            true
        }
        DataOp::Pop { symbol, .. } => symbols.pop_if(|top| *top == symbol).is_some(),
        DataOp::IsEmpty { .. } => symbols.is_empty(),
        _ => false,
    }
}

impl DataValue {
    /// Roughly the number of items held. Only finitely many values are below any given size.
    pub fn size(&self) -> u64 {
        match self {
            DataValue::Counter(count) => *count,
            DataValue::Stack(symbols) => symbols.len() as u64,
            DataValue::Nested(elements) => elements.iter().map(|element| 1 + element.size()).sum(),
            DataValue::MultiStack(stacks) => stacks.iter().map(|stack| stack.len() as u64).sum(),
            DataValue::Marking(marking) => marking.iter().copied().fold(0, u64::saturating_add),
            DataValue::Channel(messages) => messages.len() as u64,
            DataValue::Custom(value) => value.size(),
        }
    }
}
