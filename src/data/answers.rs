//! What is known so far about each target, shared by the searches that race to decide them.

use std::cell::{Cell, OnceCell};
use std::collections::BTreeMap;

use super::automaton::Node;
use super::path::{Path, Runs};

/// A search can be paused wherever it checks its budget, so no method hands out a borrow.
pub struct Answers<'a> {
    targets: &'a [Node],
    /// Empty while the target is open. Then it holds a run to it, or `None` if there is none.
    by_target: BTreeMap<Node, OnceCell<Option<Path>>>,
    open_count: Cell<usize>,
}

impl<'a> Answers<'a> {
    pub fn new(targets: &'a [Node]) -> Self {
        let by_target: BTreeMap<_, _> = targets.iter().map(|&t| (t, OnceCell::new())).collect();
        Answers { targets, open_count: by_target.len().into(), by_target }
    }

    /// Whether `node` is a target that has no answer yet.
    pub fn is_open(&self, node: Node) -> bool {
        self.by_target.get(&node).is_some_and(|answer| answer.get().is_none())
    }

    pub fn open_targets(&self) -> Vec<Node> {
        self.targets.iter().copied().filter(|&target| self.is_open(target)).collect()
    }

    pub fn open_count(&self) -> usize {
        self.open_count.get()
    }

    pub fn is_complete(&self) -> bool {
        self.open_count() == 0
    }

    /// Records a run to `target`, or that there is none. The first answer stands.
    pub fn settle(&self, target: Node, run: Option<Path>) {
        if self.by_target[&target].set(run).is_ok() {
            self.open_count.set(self.open_count() - 1);
        }
    }

    /// Records that all open targets are unreachable.
    pub fn refute_open(&self) {
        self.targets.iter().for_each(|&target| self.settle(target, None));
    }

    /// In the order of the targets, all of which must be settled.
    pub fn runs(&self) -> Runs {
        let run = |target| self.by_target[target].get().expect("every target is settled").clone();
        self.targets.iter().map(run).collect()
    }
}
