//! Finds a stored constraint that covers a given one, without looking at most of them.
//!
//! Invariant: a constraint is filed in a trie under its sorted points and memory values, of which
//! anything that it covers has a superset.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::constraint::Constraint;
use crate::engine::fixed::threads::Message;

pub struct Index {
    children: FxHashMap<(u32, u64), u32>,
    branches: Vec<Branch>,
}

#[derive(Default)]
struct Branch {
    /// A superset of the labels of its children, as by `bit`.
    labels: u64,
    /// Each with a summary of its reads.
    filed: Vec<(u32, u64)>,
}

fn labels(constraint: &Constraint) -> SmallVec<[u64; 12]> {
    let points = constraint.threads.iter().map(|thread| u64::from(thread.point));
    let memory = constraint.memory.iter().map(|message| 1 << 32 | u64::from(message.id));
    let mut labels: SmallVec<_> = points.chain(memory).collect();
    labels.sort_unstable();
    labels
}

fn bit(label: u64) -> u64 {
    1 << (label % 64)
}

fn summary<'a>(messages: impl Iterator<Item = &'a Message>) -> u64 {
    messages.fold(0, |bits, message| bits | bit(message.id.into()))
}

fn reads(constraint: &Constraint) -> impl Iterator<Item = &Message> {
    constraint.threads.iter().flat_map(|thread| &thread.reads)
}

impl Index {
    pub fn new() -> Index {
        Index { children: FxHashMap::default(), branches: vec![Branch::default()] }
    }

    pub fn insert(&mut self, id: u32, constraint: &Constraint) {
        let mut branch = 0;
        for label in labels(constraint) {
            self.branches[branch as usize].labels |= bit(label);
            branch = *self.children.entry((branch, label)).or_insert_with(|| {
                self.branches.push(Branch::default());
                (self.branches.len() - 1) as u32
            });
        }
        self.branches[branch as usize].filed.push((id, summary(reads(constraint))));
    }

    /// Whether a constraint numbered `oldest` or more covers `constraint`. Counts the entries that
    /// it looks at in `looks`.
    pub fn covers<'a>(
        &self,
        constraint: &Constraint,
        oldest: u32,
        stored: impl Fn(u32) -> &'a Constraint,
        looks: &mut u64,
    ) -> bool {
        let labels = labels(constraint);
        let offered = summary(reads(constraint).chain(&constraint.memory));
        let mut pending = SmallVec::<[(u32, usize); 16]>::new();
        pending.push((0, 0));
        while let Some((id, first)) = pending.pop() {
            let branch = &self.branches[id as usize];
            *looks += 1;
            for &(other, wanted) in branch.filed.iter().rev().take_while(|entry| entry.0 >= oldest)
            {
                *looks += 1;
                if wanted & !offered == 0 && stored(other).covers_threads_of(constraint) {
                    return true;
                }
            }
            for next in (first..labels.len()).rev() {
                let label = labels[next];
                if branch.labels & bit(label) != 0
                    && (next == first || labels[next - 1] != label)
                    && let Some(&child) = self.children.get(&(id, label))
                {
                    pending.push((child, next + 1));
                }
            }
        }
        false
    }
}
