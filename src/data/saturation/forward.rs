//! The over-approximation: a forward search that knows of each component only its *class*, which
//! is whether it is empty and which states it is in by the rules found so far.
//!
//! Invariant: the classes of every reachable configuration are among those found. The more rules
//! there are, the fewer others are; with all rules, a target is found only if it is reachable.

use fixedbitset::FixedBitSet;
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::{SmallVec, smallvec};

use super::Problem;
use super::backward::{Backward, Rule};
use super::needs::{Change, Level, Meaning, Property, Top};
use crate::budget::{Budget, Stop};
use crate::data::{Automaton, Node};

type Set<T> = IndexSet<T, FxBuildHasher>;
type Class = u32;

/// The hole, and then the class of each component.
type Outline = SmallVec<[u32; 6]>;

/// The class of an empty component.
const EMPTY: Class = 0;

/// So many looks at a rule or an outline count as one unit of work.
const LOOKS_PER_UNIT: usize = 16;

pub struct Reachable {
    /// The level and the states of each class.
    classes: Set<(Level, FixedBitSet)>,
    outlines_at: Vec<Vec<Outline>>,
    known_states: usize,
    pub known_rules: usize,
}

impl Reachable {
    pub fn has(&self, node: Node) -> bool {
        !self.outlines_at[node].is_empty()
    }

    /// Whether a reachable value meets `needs` by the known rules, if new states hold of anything.
    pub fn may_meet(&self, node: Node, needs: &[Property], work: &mut u64) -> bool {
        let outlines = &self.outlines_at[node];
        let first = outlines.iter().position(|outline| self.meets(outline, needs));
        *work += (first.unwrap_or(outlines.len()) / LOOKS_PER_UNIT) as u64;
        first.is_some()
    }

    fn meets(&self, outline: &[u32], needs: &[Property]) -> bool {
        needs.iter().rev().all(|need| {
            let held = outline[need.level as usize];
            match need.meaning() {
                Meaning::HoleIsNotAt(level) => held != level,
                Meaning::IsEmpty => held == EMPTY,
                Meaning::IsIn(state) if state as usize >= self.known_states => held != EMPTY,
                Meaning::IsIn(state) => self.classes[held as usize].1.contains(state as usize),
            }
        })
    }
}

/// Runs the search, unless it takes more than `credit` units of work; these are taken off.
pub fn explore(
    problem: &Problem,
    backward: &Backward,
    credit: &mut u64,
    budget: &Budget,
) -> Result<Option<Reachable>, Stop> {
    let mut search = Search {
        reachable: Reachable {
            classes: [(0, FixedBitSet::new())].into_iter().collect(),
            outlines_at: vec![Vec::new(); problem.automaton.nodes],
            known_states: backward.state_count(),
            known_rules: backward.rules.len(),
        },
        rules: FxHashMap::default(),
        seen: Set::default(),
        class_after: FxHashMap::default(),
        tops: FxHashMap::default(),
        work: (problem.automaton.nodes + backward.rules.len()).div_ceil(LOOKS_PER_UNIT) as u64,
    };
    backward.rules.iter().for_each(|rule| search.rules.entry(rule.top).or_default().push(rule));
    let mut initial: Outline = smallvec![EMPTY; problem.shape.levels as usize + 1];
    initial[0] = 1;
    search.seen.insert((Automaton::START, initial));

    let mut next = 0;
    while let Some((node, outline)) = search.seen.get_index(next).cloned() {
        next += 1;
        for &transition in &problem.outgoing[node] {
            budget.check()?;
            search.work += 1;
            if search.work > *credit {
                *credit = 0;
                return Ok(None);
            }
            let (to, step) =
                (problem.automaton.transitions[transition].to, problem.step(transition));
            if search.reachable.meets(&outline, &step.guard) {
                match step.change {
                    Change::Keep => _ = search.seen.insert((to, outline.clone())),
                    Change::Put(top) => search.put(top, to, outline.clone()),
                    Change::Take(top) => search.take(top, to, outline.clone()),
                }
            }
        }
        search.reachable.outlines_at[node].push(outline);
    }
    *credit = credit.saturating_sub(search.work);
    Ok(Some(search.reachable))
}

struct Search<'a> {
    reachable: Reachable,
    rules: FxHashMap<Top, Vec<&'a Rule>>,
    seen: Set<(Node, Outline)>,
    /// The class that a top makes, given the part of an outline that it hides.
    class_after: FxHashMap<(Top, Outline), Class>,
    tops: FxHashMap<(Top, Class), Uses>,
    work: u64,
}

/// What one top hides in one class, and the configurations that take it off, with a gap for that.
#[derive(Default)]
struct Uses {
    hidden: Vec<Outline>,
    takers: Set<(Node, Outline)>,
}

fn hidden_by(top: Top) -> std::ops::RangeInclusive<usize> {
    top.lowest_level() as usize..=top.level as usize
}

fn uncover(top: Top, (node, outline): &(Node, Outline), hidden: &[u32]) -> (Node, Outline) {
    let mut outline = outline.clone();
    outline[hidden_by(top)].copy_from_slice(hidden);
    (*node, outline)
}

impl Search<'_> {
    fn put(&mut self, top: Top, to: Node, mut outline: Outline) {
        let hidden = Outline::from(&outline[hidden_by(top)]);
        let class = *self.class_after.entry((top, hidden.clone())).or_insert_with(|| {
            let rules = self.rules.get(&top).map_or(&[][..], Vec::as_slice);
            let mut states = FixedBitSet::with_capacity(self.reachable.known_states);
            let met = rules.iter().filter(|rule| self.reachable.meets(&outline, &rule.body));
            states.extend(met.map(|rule| rule.state as usize));
            let looks = rules.len() + states.as_slice().len();
            let class = self.reachable.classes.insert_full((top.level, states)).0 as Class;
            let uses = self.tops.entry((top, class)).or_default();
            self.seen.extend(uses.takers.iter().map(|taker| uncover(top, taker, &hidden)));
            self.work += (uses.takers.len() + looks / LOOKS_PER_UNIT) as u64;
            uses.hidden.push(hidden);
            class
        });
        outline[top.level as usize] = class;
        self.seen.insert((to, outline));
    }

    fn take(&mut self, top: Top, to: Node, mut outline: Outline) {
        let class = outline[top.level as usize];
        outline[hidden_by(top)].fill(EMPTY);
        if class != EMPTY {
            let uses = self.tops.entry((top, class)).or_default();
            let taker = (to, outline);
            if uses.takers.insert(taker.clone()) {
                self.seen.extend(uses.hidden.iter().map(|hidden| uncover(top, &taker, hidden)));
                self.work += uses.hidden.len() as u64;
            }
        } else if top.is_element {
            outline[0] = top.level;
            self.seen.insert((to, outline));
        }
    }
}
