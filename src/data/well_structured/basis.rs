//! An upward-closed set of configurations, stored as its minimal elements (its *basis*).
//!
//! The frequent question is whether some element is below a given value. Such an element has a
//! subset of the value's [features](WellStructured::features). So elements are kept in a trie,
//! under their node and then their sorted features, and only the branches for subsets are searched.

use rustc_hash::FxHashMap;

use super::definition::WellStructured;
use crate::budget::{Budget, Stop};
use crate::data::automaton::Node;
use crate::data::cost::charge_scan;

/// An index into [`Basis::values`].
pub type ElementId = usize;

pub struct Basis<'a, T: WellStructured> {
    data: &'a T,
    values: Vec<T::Value>,
    /// Where each element was put in `branches`.
    homes: Vec<usize>,
    /// The first ones are the roots, one for each node.
    branches: Vec<Branch>,
    /// For a branch and a feature, the branch below.
    children: FxHashMap<(usize, usize), usize>,
}

#[derive(Clone, Default)]
struct Branch {
    elements: Vec<ElementId>,
    /// Has bit `feature % 64` for each child, which saves most look-ups.
    child_bits: u64,
}

impl<'a, T: WellStructured> Basis<'a, T> {
    pub fn new(data: &'a T, nodes: usize) -> Self {
        let branches = vec![Branch::default(); nodes];
        Basis { data, values: vec![], homes: vec![], branches, children: FxHashMap::default() }
    }

    pub fn value(&self, element: ElementId) -> &T::Value {
        &self.values[element]
    }

    /// Adds `value` unless an element is below it.
    pub fn insert(
        &mut self,
        node: Node,
        value: T::Value,
        budget: &Budget,
    ) -> Result<Option<ElementId>, Stop> {
        let features = self.features(&value);
        if self.has_below(node, &features, &value, None, budget)? {
            return Ok(None);
        }
        let mut home = node;
        for feature in features {
            budget.make_room(&mut self.children)?;
            self.branches[home].child_bits |= 1 << (feature % 64);
            home = *self.children.entry((home, feature)).or_insert_with(|| {
                self.branches.push(Branch::default());
                self.branches.len() - 1
            });
        }
        // Larger elements in other branches are costly to find, so they stay. The search asks
        // `is_minimal` before it expands an element.
        let elements = &mut self.branches[home].elements;
        elements.retain(|&element| !self.data.is_below(&value, &self.values[element]));
        elements.push(self.values.len());
        charge_scan(budget, elements.len())?;
        self.values.push(value);
        self.homes.push(home);
        Ok(Some(self.values.len() - 1))
    }

    pub fn is_minimal(
        &self,
        node: Node,
        element: ElementId,
        budget: &Budget,
    ) -> Result<bool, Stop> {
        let value = &self.values[element];
        Ok(!self.has_below(node, &self.features(value), value, Some(element), budget)?)
    }

    /// Forgets all but the first `len` elements.
    pub fn truncate(&mut self, len: usize) {
        self.values.truncate(len);
        for home in self.homes.drain(len..) {
            while self.branches[home].elements.pop_if(|element| *element >= len).is_some() {}
        }
    }

    fn features(&self, value: &T::Value) -> Vec<usize> {
        let mut features = self.data.features(value);
        features.sort_unstable();
        features.dedup();
        features
    }

    fn has_below(
        &self,
        root: Node,
        features: &[usize],
        value: &T::Value,
        except: Option<ElementId>,
        budget: &Budget,
    ) -> Result<bool, Stop> {
        let (mut is_found, mut scanned) = (false, 0);
        // Branches to visit, each with the position of the first feature that may lead on from it.
        let mut pending = smallvec::SmallVec::<[_; 16]>::from_slice(&[(root, 0)]);
        'search: while let Some((at, first)) = pending.pop() {
            let branch = &self.branches[at];
            for &element in branch.elements.iter().rev() {
                scanned += 1;
                if Some(element) != except && self.data.is_below(&self.values[element], value) {
                    is_found = true;
                    break 'search;
                }
            }
            scanned += 1 + (features.len() - first) / 8;
            for (index, &feature) in features.iter().enumerate().skip(first) {
                if branch.child_bits >> (feature % 64) & 1 == 1 {
                    pending.extend(self.children.get(&(at, feature)).map(|&at| (at, index + 1)));
                }
            }
        }
        charge_scan(budget, scanned).map(|()| is_found)
    }
}
