//! The subsumption test: finds a stored constraint that *covers* a given one, which is to say demands
//! no more, without looking at most of them.
//!
//! A constraint is filed in a trie under its sorted labels: its points, memory values and reads. A
//! cover's labels are a subset of those of what it covers, so the search follows only those branches.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::constraint::Constraint;
use crate::budget::{Budget, Stop};

pub struct Index {
    children: FxHashMap<(u32, u64), u32>,
    branches: Vec<Branch>,
}

#[derive(Default)]
struct Branch {
    /// A superset of the labels of its children, as by `bit`.
    labels: u128,
    filed: SmallVec<[u32; 2]>,
}

fn labels(constraint: &Constraint, memory_can_be_read: bool) -> SmallVec<[u64; 24]> {
    const IN_MEMORY: u64 = 1 << 32;
    const READ: u64 = 2 << 32;
    let Constraint { memory, threads } = constraint;
    let mut labels = SmallVec::new();
    for thread in threads {
        labels.push(thread.point.into());
        thread.reads.iter().for_each(|read| labels.push(READ | u64::from(read.id)));
    }
    for message in memory {
        labels.push(IN_MEMORY | u64::from(message.id));
        labels.extend(memory_can_be_read.then_some(READ | u64::from(message.id)));
    }
    labels.sort_unstable();
    labels.dedup_by(|one, other| one == other && *one >= READ);
    labels
}

fn bit(label: u64) -> u128 {
    1 << ((label + 43 * (label >> 32)) % 128)
}

impl Index {
    pub fn new() -> Index {
        Index { children: FxHashMap::default(), branches: vec![Branch::default()] }
    }

    pub fn make_room(&mut self, budget: &Budget) -> Result<(), Stop> {
        budget.make_room(&mut self.children)
    }

    fn filed(&mut self, constraint: &Constraint) -> &mut SmallVec<[u32; 2]> {
        let mut branch = 0;
        for label in labels(constraint, false) {
            self.branches[branch as usize].labels |= bit(label);
            branch = *self.children.entry((branch, label)).or_insert_with(|| {
                self.branches.push(Branch::default());
                (self.branches.len() - 1) as u32
            });
        }
        &mut self.branches[branch as usize].filed
    }

    /// Numbers must increase from call to call.
    pub fn insert(&mut self, id: u32, constraint: &Constraint) {
        self.filed(constraint).push(id);
    }

    pub fn remove(&mut self, id: u32, constraint: &Constraint) {
        self.filed(constraint).retain(|other| *other != id);
    }

    /// A constraint numbered `oldest` or more that covers `constraint`. Counts the entries that it
    /// looks at in `looks`.
    pub fn find_cover<'a>(
        &self,
        constraint: &Constraint,
        oldest: u32,
        stored: impl Fn(u32) -> &'a Constraint,
        looks: &mut u64,
    ) -> Option<u32> {
        let labels = labels(constraint, true);
        // Breadth first, since the smallest cover is the least likely to be a wrong guess.
        let mut reached = SmallVec::<[(u32, u32); 64]>::new();
        reached.push((0, 0));
        let mut done = 0;
        while let Some(&(id, first)) = reached.get(done) {
            done += 1;
            let branch = &self.branches[id as usize];
            *looks += 2;
            for &other in branch.filed.iter().rev().take_while(|&&other| other >= oldest) {
                *looks += 2;
                if stored(other).covers_threads_of(constraint) {
                    return Some(other);
                }
            }
            for (next, &label) in labels.iter().enumerate().skip(first as usize) {
                if branch.labels & bit(label) != 0
                    && (next == first as usize || labels[next - 1] != label)
                    && let Some(&child) = self.children.get(&(id, label))
                {
                    reached.push((child, next as u32 + 1));
                }
            }
        }
        None
    }
}
