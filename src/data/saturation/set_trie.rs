//! Families of conjunctions, with a fast test for whether a weaker one is already there.
//!
//! Invariant: a conjunction is the sorted word on the way from its family's root to a marked node.

use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

use super::needs::Property;

#[derive(Clone, Copy)]
pub struct Family(u32);

#[derive(Default)]
pub struct SetTrie {
    children: FxHashMap<(u32, Property), u32>,
    is_marked: Vec<bool>,
}

impl SetTrie {
    pub fn new_family(&mut self) -> Family {
        self.is_marked.push(false);
        Family(self.is_marked.len() as u32 - 1)
    }

    pub fn has_subset(&self, family: Family, needs: &[Property]) -> bool {
        let mut pending: SmallVec<[(u32, usize); 16]> = smallvec![(family.0, 0)];
        while let Some((node, used)) = pending.pop() {
            if self.is_marked[node as usize] {
                return true;
            }
            for (position, &need) in needs.iter().enumerate().skip(used).rev() {
                pending.extend(self.children.get(&(node, need)).map(|&next| (next, position + 1)));
            }
        }
        false
    }

    pub fn insert(&mut self, family: Family, needs: &[Property]) {
        let end = needs.iter().fold(family.0, |node, &need| {
            *self.children.entry((node, need)).or_insert_with(|| {
                self.is_marked.push(false);
                self.is_marked.len() as u32 - 1
            })
        });
        self.is_marked[end as usize] = true;
    }
}
