//! The minimal elements of an upward-closed set of configurations, indexed by node and features.
//!
//! Invariant: an element sits in the trie at its node followed by its sorted features. A value
//! below another has a subset of its features, so only the branches for subsets are searched.

use rustc_hash::FxHashMap;

use super::WellStructured;
use super::race::Work;
use crate::data::Node;

/// An index into [`Basis::values`].
pub type ElementId = usize;

pub struct Basis<'a, T: WellStructured> {
    data: &'a T,
    values: Vec<T::Value>,
    /// Where each element was put in `branches`.
    homes: Vec<usize>,
    /// The first ones are the roots, one for each node.
    branches: Vec<Branch>,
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
    pub fn insert(&mut self, node: Node, value: T::Value, work: &mut Work) -> Option<ElementId> {
        let features = self.features(&value);
        if self.has_below(node, &features, &value, None, work) {
            return None;
        }
        let mut home = node;
        for feature in features {
            self.branches[home].child_bits |= 1 << (feature % 64);
            home = *self.children.entry((home, feature)).or_insert_with(|| {
                work.add(Work::VALUE);
                self.branches.push(Branch::default());
                self.branches.len() - 1
            });
        }
        // Larger elements in other branches stay. They are passed over when their turn comes.
        let elements = &mut self.branches[home].elements;
        elements.retain(|&element| !self.data.is_below(&value, &self.values[element]));
        elements.push(self.values.len());
        work.add(4 * elements.len());
        self.values.push(value);
        self.homes.push(home);
        Some(self.values.len() - 1)
    }

    pub fn is_minimal(&self, node: Node, element: ElementId, work: &mut Work) -> bool {
        let value = &self.values[element];
        !self.has_below(node, &self.features(value), value, Some(element), work)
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
        work: &mut Work,
    ) -> bool {
        work.add(Work::VALUE);
        let mut pending = smallvec::SmallVec::<[_; 16]>::from_slice(&[(root, 0)]);
        while let Some((at, first)) = pending.pop() {
            let branch = &self.branches[at];
            for &element in branch.elements.iter().rev() {
                work.add(4);
                if Some(element) != except && self.data.is_below(&self.values[element], value) {
                    return true;
                }
            }
            work.add(8 + features.len() - first);
            for (index, &feature) in features.iter().enumerate().skip(first) {
                if branch.child_bits >> (feature % 64) & 1 == 1 {
                    pending.extend(self.children.get(&(at, feature)).map(|&at| (at, index + 1)));
                }
            }
        }
        false
    }
}
