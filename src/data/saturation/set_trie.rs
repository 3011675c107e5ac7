//! Families of conditions, with a fast test for whether a family has a weaker one, that is, one
//! with a subset of the properties. A condition is the sorted word from its family's root to a
//! marked node.

use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

use super::condition::Property;
use crate::budget::{Budget, Stop};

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

    pub fn has_subset(&self, family: Family, condition: &[Property]) -> bool {
        let mut pending: SmallVec<[(u32, usize); 16]> = smallvec![(family.0, 0)];
        while let Some((node, used)) = pending.pop() {
            if self.is_marked[node as usize] {
                return true;
            }
            for (position, &property) in condition.iter().enumerate().skip(used).rev() {
                pending
                    .extend(self.children.get(&(node, property)).map(|&next| (next, position + 1)));
            }
        }
        false
    }

    pub fn insert(
        &mut self,
        family: Family,
        condition: &[Property],
        budget: &Budget,
    ) -> Result<(), Stop> {
        budget.make_room(&mut self.children)?;
        let end = condition.iter().fold(family.0, |node, &property| {
            *self.children.entry((node, property)).or_insert_with(|| {
                self.is_marked.push(false);
                self.is_marked.len() as u32 - 1
            })
        });
        self.is_marked[end as usize] = true;
        Ok(())
    }
}
