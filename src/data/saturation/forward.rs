//! A forward search that over-approximates the reachable values. It knows of each component only
//! its *class*: whether it is empty, and which states of the saturation accept it by the rules so
//! far.
//!
//! The class after a push follows from the class before. A pop is the hard direction, and may
//! uncover anything that some push of that item has covered to give the present class. The more
//! rules there are, the finer the classes; with all rules, a target is found only if it is
//! reachable.

use fixedbitset::FixedBitSet;
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::{SmallVec, smallvec};

use super::backward::{Backward, Rule};
use super::condition::{Change, Level, Meaning, Property, Top};
use super::problem::Problem;
use crate::budget::{Budget, Stop};
use crate::data::automaton::{Automaton, Node};
use crate::data::cost::{charge_scan, scan_work};

type Set<T> = IndexSet<T, FxBuildHasher>;
type Class = u32;

/// The level of the hole, and then the class of each component.
type AbstractValue = SmallVec<[u32; 6]>;
type Configuration = (Node, AbstractValue);

/// The class of an empty component.
const EMPTY: Class = 0;

pub struct Reachable {
    /// The level and the states of each class.
    classes: Set<(Level, FixedBitSet)>,
    values_at: Vec<Vec<AbstractValue>>,
    known_states: usize,
    pub known_rules: usize,
}

impl Reachable {
    pub fn has(&self, node: Node) -> bool {
        !self.values_at[node].is_empty()
    }

    /// Whether a reachable value meets `condition` by the known rules. A state that is newer than
    /// this search is taken to accept anything that is not empty.
    pub fn may_meet(
        &self,
        node: Node,
        condition: &[Property],
        budget: &Budget,
    ) -> Result<bool, Stop> {
        let values = &self.values_at[node];
        let first = values.iter().position(|value| self.meets(value, condition));
        charge_scan(budget, first.unwrap_or(values.len()))?;
        Ok(first.is_some())
    }

    fn meets(&self, value: &[u32], condition: &[Property]) -> bool {
        condition.iter().rev().all(|property| {
            let held = value[property.level as usize];
            match property.meaning() {
                Meaning::HoleIsNotAt(level) => held != level,
                Meaning::IsEmpty => held == EMPTY,
                Meaning::IsIn(state) if state as usize >= self.known_states => held != EMPTY,
                Meaning::IsIn(state) => self.classes[held as usize].1.contains(state as usize),
            }
        })
    }
}

pub fn explore(problem: &Problem, backward: &Backward, budget: &Budget) -> Result<Reachable, Stop> {
    budget.spend(1 + scan_work(problem.automaton.nodes + backward.rules.len()))?;
    let mut search = Exploration {
        reachable: Reachable {
            classes: [(0, FixedBitSet::new())].into_iter().collect(),
            values_at: vec![Vec::new(); problem.automaton.nodes],
            known_states: backward.state_count(),
            known_rules: backward.rules.len(),
        },
        rules: FxHashMap::default(),
        seen: Set::default(),
        class_after: FxHashMap::default(),
        tops: FxHashMap::default(),
        budget,
    };
    backward.rules.iter().for_each(|rule| search.rules.entry(rule.top).or_default().push(rule));
    let mut initial: AbstractValue = smallvec![EMPTY; problem.shape.levels as usize + 1];
    initial[0] = 1;
    search.seen.insert((Automaton::START, initial));

    let mut next = 0;
    while let Some((node, value)) = search.seen.get_index(next).cloned() {
        next += 1;
        for &transition in &problem.outgoing[node] {
            budget.check()?;
            let (to, step) =
                (problem.automaton.transitions[transition].to, problem.change(transition));
            if search.reachable.meets(&value, &step.guard) {
                match step.change {
                    Change::Keep => visit(&mut search.seen, (to, value.clone()), budget)?,
                    Change::Put(top) => search.put(top, to, value.clone())?,
                    Change::Take(top) => search.take(top, to, value.clone())?,
                }
            }
        }
        search.reachable.values_at[node].push(value);
    }
    Ok(search.reachable)
}

struct Exploration<'a> {
    reachable: Reachable,
    rules: FxHashMap<Top, Vec<&'a Rule>>,
    seen: Set<Configuration>,
    /// The class that a top makes, given the part of a value that it hides.
    class_after: FxHashMap<(Top, AbstractValue), Class>,
    tops: FxHashMap<(Top, Class), PutsAndTakes>,
    budget: &'a Budget,
}

/// The ways in which one top comes to stand on a component of one class, and is taken off it. Every
/// put is matched with every take, whichever is found first.
#[derive(Default)]
struct PutsAndTakes {
    /// What the puts have hidden.
    hidden: Vec<AbstractValue>,
    /// The configurations after the takes, with the levels to be uncovered left blank.
    takers: Set<Configuration>,
}

fn visit(seen: &mut Set<Configuration>, found: Configuration, budget: &Budget) -> Result<(), Stop> {
    budget.make_room(seen)?;
    seen.insert(found);
    Ok(())
}

fn hidden_by(top: Top) -> std::ops::RangeInclusive<usize> {
    top.lowest_level() as usize..=top.level as usize
}

fn uncover(top: Top, (node, value): &Configuration, hidden: &[u32]) -> Configuration {
    let mut value = value.clone();
    value[hidden_by(top)].copy_from_slice(hidden);
    (*node, value)
}

impl Exploration<'_> {
    fn put(&mut self, top: Top, to: Node, mut value: AbstractValue) -> Result<(), Stop> {
        let key = (top, AbstractValue::from(&value[hidden_by(top)]));
        value[top.level as usize] = match self.class_after.get(&key) {
            Some(&class) => class,
            None => {
                let class = self.classify(top, &value)?;
                self.budget.make_room(&mut self.tops)?;
                let uses = self.tops.entry((top, class)).or_default();
                for taker in &uses.takers {
                    self.budget.check()?;
                    visit(&mut self.seen, uncover(top, taker, &key.1), self.budget)?;
                }
                uses.hidden.push(key.1.clone());
                self.budget.make_room(&mut self.class_after)?;
                self.class_after.insert(key, class);
                class
            }
        };
        visit(&mut self.seen, (to, value), self.budget)
    }

    /// The class after putting `top` on `value`: the states with a rule for it whose body is met.
    fn classify(&mut self, top: Top, value: &[u32]) -> Result<Class, Stop> {
        let rules = self.rules.get(&top).map_or(&[][..], Vec::as_slice);
        let mut states = FixedBitSet::with_capacity(self.reachable.known_states);
        let met = rules.iter().filter(|rule| self.reachable.meets(value, &rule.body));
        states.extend(met.map(|rule| rule.state as usize));
        charge_scan(self.budget, rules.len() + states.as_slice().len())?;
        self.budget.make_room(&mut self.reachable.classes)?;
        Ok(self.reachable.classes.insert_full((top.level, states)).0 as Class)
    }

    fn take(&mut self, top: Top, to: Node, mut value: AbstractValue) -> Result<(), Stop> {
        let class = value[top.level as usize];
        value[hidden_by(top)].fill(EMPTY);
        if class != EMPTY {
            self.budget.make_room(&mut self.tops)?;
            let uses = self.tops.entry((top, class)).or_default();
            let taker = (to, value);
            self.budget.make_room(&mut uses.takers)?;
            if uses.takers.insert(taker.clone()) {
                for hidden in &uses.hidden {
                    self.budget.check()?;
                    visit(&mut self.seen, uncover(top, &taker, hidden), self.budget)?;
                }
            }
        } else if top.is_element {
            // The last element is dropped, which leaves the hole here.
            value[0] = top.level;
            visit(&mut self.seen, (to, value), self.budget)?;
        }
        Ok(())
    }
}
