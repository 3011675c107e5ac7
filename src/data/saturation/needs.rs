//! Sets of values, written as conjunctions of properties of their components.
//!
//! A value has components 1 to n. In a multi-stack they are the stacks. In a stack of order n,
//! component 1 is the topmost order-1 stack, and component k is the topmost order-k stack without
//! its top element. Where that stack has no element, the value has its *hole* at k and components
//! 1 to k count as empty; otherwise the hole is at 1.
//!
//! Invariant: a [`Needs`] is sorted, so the properties of one component stand together.

use itertools::Itertools;
use smallvec::SmallVec;

use crate::data::{DataOp, DataType, Symbol};

/// A component, from 1. Level 0 stands for the hole.
pub type Level = u32;

/// A state of the saturated automaton: a set of non-empty contents of one component.
pub type State = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Property {
    pub level: Level,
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

pub type Needs = SmallVec<[Property; 6]>;

/// Whether empty components and a hole at `hole` meet `needs`.
pub fn is_met_when_empty(needs: &[Property], hole: Level) -> bool {
    needs.iter().all(|&need| need.state().is_none() && need != Property::hole_is_not_at(hole))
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

/// An operation in terms of components.
pub struct Step {
    pub guard: Needs,
    pub change: Change,
}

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

    pub fn step(self, op: Option<DataOp>) -> Step {
        let holes = if self.is_nested { self.levels } else { 0 };
        let has_element = |order| (order as Level..=holes).map(Property::hole_is_not_at);
        let letter =
            |stack: usize, symbol| Top { level: stack as Level + 1, is_element: false, symbol };
        let element = |order| Top { level: order as Level, is_element: true, symbol: 0 };
        let (guard, change) = match op {
            None => (Needs::new(), Change::Keep),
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
        Step { guard, change }
    }

    /// The conjunction, or `None` if it plainly contradicts itself.
    pub fn both(self, first: &[Property], second: &[Property]) -> Option<Needs> {
        let needs: Needs = first.iter().merge(second).dedup().copied().collect();
        let excluded_holes = needs.partition_point(|need| need.level == 0);
        let is_empty_and_not = needs[excluded_holes..]
            .windows(2)
            .any(|pair| pair[0] == Property::is_empty(pair[1].level));
        (excluded_holes < self.levels as usize && !is_empty_and_not).then_some(needs)
    }
}

/// The needs below level `lowest`, those from there to `highest`, and those above.
pub fn split(needs: &[Property], lowest: Level, highest: Level) -> [&[Property]; 3] {
    let (rest, above) = needs.split_at(needs.partition_point(|need| need.level <= highest));
    let (below, within) = rest.split_at(rest.partition_point(|need| need.level < lowest));
    [below, within, above]
}
