//! Sets of values, written as conjunctions of properties of their components.
//!
//! A value has components 1 to n, and a *level* is the number of one. In a multi-stack they are the
//! stacks. In a stack of order n, component 1 is the topmost order-1 stack, and component k is the
//! topmost order-k stack without its top element. So `[[a] [b] [c d]]`, of order 2 and with its top
//! on the right, has the components `c d` and `[a] [b]`. Every operation then puts one item on one
//! component, takes one off, or only tests.
//!
//! `drop[k]` can remove the last element, which leaves no topmost stack of any lower order. Such a
//! value has its *hole* at k, and its components 1 to k count as empty. A value that lacks nothing
//! has its hole at 1.

use itertools::Itertools;
use smallvec::SmallVec;

use crate::data::data_type::DataType;
use crate::data::operation::{DataOp, Symbol};

/// A component, from 1. Level 0 stands for the hole.
pub type Level = u32;

/// A state of the saturated automaton: a set of non-empty contents of one component.
pub type State = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Property {
    pub level: Level,
    /// The [`Meaning`], packed so that properties are small and quick to compare.
    code: u32,
}

pub enum Meaning {
    HoleIsNotAt(Level),
    IsEmpty,
    IsIn(State),
}

impl Property {
    fn hole_is_not_at(level: Level) -> Property {
        Property { level: 0, code: level }
    }

    pub fn is_empty(level: Level) -> Property {
        Property { level, code: 0 }
    }

    pub fn is_in(level: Level, state: State) -> Property {
        Property { level, code: state + 1 }
    }

    pub fn meaning(self) -> Meaning {
        match self {
            Property { level: 0, code } => Meaning::HoleIsNotAt(code),
            Property { code: 0, .. } => Meaning::IsEmpty,
            Property { code, .. } => Meaning::IsIn(code - 1),
        }
    }

    pub fn state(self) -> Option<State> {
        match self.meaning() {
            Meaning::IsIn(state) => Some(state),
            _ => None,
        }
    }
}

/// A conjunction. It is sorted, so the properties of one component stand together.
pub type Condition = SmallVec<[Property; 6]>;

/// Whether empty components and a hole at `hole` meet `condition`.
pub fn is_met_when_empty(condition: &[Property], hole: Level) -> bool {
    condition
        .iter()
        .all(|&property| property.state().is_none() && property != Property::hole_is_not_at(hole))
}

/// The top of a component: a symbol, or an element of a stack of order 2 or more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Top {
    pub level: Level,
    /// An element is a copy of all lower components and of the hole. Its `symbol` is 0.
    pub is_element: bool,
    pub symbol: Symbol,
}

impl Top {
    /// The lowest level that taking this top off changes.
    pub fn lowest_level(self) -> Level {
        if self.is_element { 0 } else { self.level }
    }
}

#[derive(Clone, Copy)]
pub enum Change {
    Keep,
    Put(Top),
    Take(Top),
}

/// An operation in terms of components: what it requires, and what it then does.
pub struct GuardedChange {
    pub guard: Condition,
    pub change: Change,
}

/// The components that the values of a data type have.
#[derive(Clone, Copy)]
pub struct Shape {
    pub levels: Level,
    is_nested: bool,
}

impl Shape {
    pub fn of(data: &DataType) -> Shape {
        match *data {
            DataType::MultiStack { stacks, .. } => {
                Shape { levels: stacks as Level, is_nested: false }
            }
            DataType::Counter { order, .. } | DataType::Stack { order, .. } => {
                Shape { levels: order as Level, is_nested: true }
            }
            _ => unreachable!("only stacks and counters are saturated"),
        }
    }

    pub fn change(self, op: Option<DataOp>) -> GuardedChange {
        let holes = if self.is_nested { self.levels } else { 0 };
        // The topmost stack of an order has an element unless the hole is at that order or above.
        let has_element = |order| (order as Level..=holes).map(Property::hole_is_not_at);
        let letter =
            |stack: usize, symbol| Top { level: stack as Level + 1, is_element: false, symbol };
        let element = |order| Top { level: order as Level, is_element: true, symbol: 0 };
        let (guard, change) = match op {
            None => (Condition::new(), Change::Keep),
            Some(DataOp::Push { stack, symbol }) => {
                (has_element(2).collect(), Change::Put(letter(stack, symbol)))
            }
            Some(DataOp::Pop { stack, symbol }) => {
                let earlier = (1..=stack as Level).map(Property::is_empty);
                (has_element(2).chain(earlier).collect(), Change::Take(letter(stack, symbol)))
            }
            Some(DataOp::IsEmpty { stack }) => {
                let own = Property::is_empty(stack as Level + 1);
                (has_element(2).chain([own]).collect(), Change::Keep)
            }
            Some(DataOp::Copy { order }) => {
                (has_element(order).collect(), Change::Put(element(order)))
            }
            Some(DataOp::Drop { order }) => {
                (has_element(order).collect(), Change::Take(element(order)))
            }
            Some(DataOp::HasNoElement { order }) => {
                let others = (1..=holes).filter(|&level| level != order as Level);
                (others.map(Property::hole_is_not_at).collect(), Change::Keep)
            }
            Some(op) => unreachable!("{op:?} is not an operation of a stack"),
        };
        GuardedChange { guard, change }
    }

    /// The conjunction. `None` if it leaves no level for the hole, or wants a component both empty
    /// and in a state.
    pub fn both(self, first: &[Property], second: &[Property]) -> Option<Condition> {
        let condition: Condition = first.iter().merge(second).dedup().copied().collect();
        let excluded_holes = condition.partition_point(|property| property.level == 0);
        let is_empty_and_not = condition[excluded_holes..]
            .windows(2)
            .any(|pair| pair[0] == Property::is_empty(pair[1].level));
        (excluded_holes < self.levels as usize && !is_empty_and_not).then_some(condition)
    }
}

/// The properties below level `lowest`, those from there to `highest`, and those above.
pub fn split(condition: &[Property], lowest: Level, highest: Level) -> [&[Property]; 3] {
    let (rest, above) =
        condition.split_at(condition.partition_point(|property| property.level <= highest));
    let (below, within) = rest.split_at(rest.partition_point(|property| property.level < lowest));
    [below, within, above]
}
