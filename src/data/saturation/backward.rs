//! pre* saturation: derives, backwards from the targets, which values lead there from each node.
//!
//! A *fact* says that every value that meets its condition leads from its node to a target. A
//! condition on the contents of a component is a *state* of an automaton that reads them from the
//! top, and the *rules* are the transitions of that automaton.
//!
//! - Going back over a pop or drop at level k from node q gives the state (q, k, the condition on
//!   the levels above k). It accepts the contents of component k with which that pop leads on to a
//!   target. It gets a rule: if the popped item is on top, what is under it must meet the old
//!   condition.
//! - Going back over a push or copy, the item on top is known. So each state that the condition has
//!   at that level is replaced by the body of one of its rules for that item. This is done one
//!   state at a time, through *unfinished* facts, which also wait for rules that are found later.
//!
//! A state mentions only states of higher levels, so there are finitely many of them.
//!
//! Invariant: every fact and rule is true, and is justified by older ones. Once nothing is queued
//! or deferred, every value that leads from a node to a target meets the condition of a fact there.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::condition::{Change, Condition, Level, Property, State, Top, is_met_when_empty, split};
use super::problem::Problem;
use super::set_trie::{Family, SetTrie};
use crate::budget::{Budget, Stop};
use crate::data::automaton::{Automaton, Node};
use crate::data::operation::Symbol;

pub struct Fact {
    pub node: Node,
    pub condition: Condition,
    /// In an unfinished fact: the symbol put on, and the states that still need a rule for it.
    unfinished: Option<Box<(Symbol, Condition)>>,
    pub reason: Reason,
}

/// Why a fact holds, which says how a run goes on from it.
#[derive(Clone, Copy)]
pub enum Reason {
    Target,
    /// The transition leads to a value that meets the fact `next`.
    Transition {
        transition: usize,
        next: usize,
    },
    /// The component is in this state, so one of the state's rules takes its top off.
    Top(Level, State),
    /// An unfinished fact, with a rule for its first open state.
    Choice {
        unfinished: usize,
        rule: usize,
    },
}

/// A content is in `state` if taking `top` off, by `transition`, leaves what meets `body`.
pub struct Rule {
    pub state: State,
    pub top: Top,
    pub body: Condition,
    pub transition: usize,
    pub next: usize,
}

/// The rules of one state for one symbol, and the unfinished facts that wait for them.
struct Choices {
    bodies: Family,
    rules: Vec<usize>,
    waiting: Vec<usize>,
}

pub struct Backward<'a> {
    problem: &'a Problem<'a>,
    pub facts: Vec<Fact>,
    pub rules: Vec<Rule>,
    states: FxHashMap<(Node, Level, Condition), State>,
    choices: FxHashMap<(State, Symbol), Choices>,
    trie: SetTrie,
    /// The conditions of the facts expanded so far, to find those that a new fact adds nothing to.
    finished_at: Vec<Family>,
    unfinished_at: FxHashMap<(Node, Symbol, Condition), Family>,
    /// Facts with few states come first, since they make the others redundant. Among those, facts
    /// that agree on the higher levels stay together: a loop's states then get all their rules at
    /// once, and half-built states do not split the classes of the forward search.
    queue: BinaryHeap<Reverse<(usize, Option<State>, usize)>>,
    /// Facts that no reachable value was known to meet.
    deferred: Vec<usize>,
}

impl<'a> Backward<'a> {
    pub fn new(problem: &'a Problem<'a>, targets: &[Node]) -> Backward<'a> {
        let mut trie = SetTrie::default();
        let mut backward = Backward {
            problem,
            facts: Vec::new(),
            rules: Vec::new(),
            states: FxHashMap::default(),
            choices: FxHashMap::default(),
            finished_at: (0..problem.automaton.nodes).map(|_| trie.new_family()).collect(),
            unfinished_at: FxHashMap::default(),
            trie,
            queue: BinaryHeap::new(),
            deferred: Vec::new(),
        };
        targets
            .iter()
            .for_each(|&node| backward.propose(node, Condition::new(), None, Reason::Target));
        backward
    }

    pub fn state_count(&self) -> usize {
        self.states.len()
    }

    pub fn has_queued(&self) -> bool {
        !self.queue.is_empty()
    }

    pub fn has_deferred(&self) -> bool {
        !self.deferred.is_empty()
    }

    pub fn requeue_deferred(&mut self) {
        std::mem::take(&mut self.deferred).into_iter().for_each(|fact| self.enqueue(fact));
    }

    /// Handles one queued fact, and returns it if the initial configuration meets it. A fact that
    /// fails `may_be_met` is deferred.
    pub fn expand_next(
        &mut self,
        may_be_met: impl FnOnce(Node, &[Property]) -> Result<bool, Stop>,
        budget: &Budget,
    ) -> Result<Option<usize>, Stop> {
        let Some(Reverse((_, _, index))) = self.queue.pop() else { return Ok(None) };
        budget.check()?;
        budget.make_room(&mut self.unfinished_at)?;
        budget.make_room(&mut self.choices)?;

        // Drop the fact if one with a weaker condition has been expanded.
        let Fact { node, condition, unfinished, .. } = &self.facts[index];
        let finished = self.finished_at[*node];
        let own = unfinished.as_deref().map(|(symbol, open)| {
            let family = self.unfinished_at.entry((*node, *symbol, open.clone()));
            *family.or_insert_with(|| self.trie.new_family())
        });
        if own.into_iter().chain([finished]).any(|family| self.trie.has_subset(family, condition)) {
            return Ok(None);
        }
        if !may_be_met(*node, condition)? {
            self.deferred.push(index);
            return Ok(None);
        }
        self.trie.insert(own.unwrap_or(finished), condition, budget)?;

        if let Some((symbol, open)) = unfinished.as_deref() {
            // Try each rule of the first open state, now and whenever it gets another.
            let state = open[0].state().expect("only states are left open");
            let choices = Self::choices(&mut self.choices, &mut self.trie, state, *symbol);
            choices.waiting.push(index);
            for rule in choices.rules.clone() {
                self.choose(index, rule, budget)?;
            }
        } else if *node == Automaton::START && is_met_when_empty(condition, 1) {
            return Ok(Some(index));
        } else {
            let (problem, condition) = (self.problem, condition.clone());
            for &transition in &problem.incoming[*node] {
                self.go_back(transition, index, &condition, budget)?;
            }
        }
        Ok(None)
    }

    /// Derives what must hold before `transition` for `condition`, of fact `next`, to hold after
    /// it.
    fn go_back(
        &mut self,
        transition: usize,
        next: usize,
        condition: &[Property],
        budget: &Budget,
    ) -> Result<(), Stop> {
        budget.check()?;
        let problem = self.problem;
        let (from, step) =
            (problem.automaton.transitions[transition].from, problem.change(transition));
        let guarded = |condition: &[Property]| problem.shape.both(condition, &step.guard);
        let reason = Reason::Transition { transition, next };
        match step.change {
            Change::Keep => {
                if let Some(condition) = guarded(condition) {
                    self.propose(from, condition, None, reason);
                }
            }
            Change::Put(top) => {
                // The component is not empty afterwards, and its states are left open for rules.
                let [below, open, above] = split(condition, top.level, top.level);
                if let Some(mut condition) = guarded(below)
                    && !open.contains(&Property::is_empty(top.level))
                {
                    condition.extend_from_slice(above);
                    self.propose(from, condition, Some((top.symbol, open)), reason);
                }
            }
            Change::Take(top) => {
                // What the pop uncovers must meet `body`. The other levels stay as they are.
                let [below, body, above] = split(condition, top.lowest_level(), top.level);
                let Some(below) = guarded(below) else { return Ok(()) };
                let around = |own| below.iter().chain([&own]).chain(above).copied().collect();
                // A drop also works on an empty component: it takes the last element, leaving a
                // hole.
                if top.is_element && is_met_when_empty(body, top.level) {
                    self.propose(from, around(Property::is_empty(top.level)), None, reason);
                }
                budget.make_room(&mut self.states)?;
                let fresh = self.states.len() as State;
                let state = *self.states.entry((from, top.level, above.into())).or_insert(fresh);
                if state == fresh {
                    let condition = around(Property::is_in(top.level, state));
                    self.propose(from, condition, None, Reason::Top(top.level, state));
                }
                self.add_rule(Rule { state, top, body: body.into(), transition, next }, budget)?;
            }
        }
        Ok(())
    }

    /// Adds `rule` unless a weaker one is there, and offers it to the facts that wait for its
    /// state.
    fn add_rule(&mut self, rule: Rule, budget: &Budget) -> Result<(), Stop> {
        budget.make_room(&mut self.choices)?;
        let choices = Self::choices(&mut self.choices, &mut self.trie, rule.state, rule.top.symbol);
        if self.trie.has_subset(choices.bodies, &rule.body) {
            return Ok(());
        }
        self.trie.insert(choices.bodies, &rule.body, budget)?;
        let index = self.rules.len();
        self.rules.push(rule);
        choices.rules.push(index);
        choices.waiting.clone().into_iter().try_for_each(|fact| self.choose(fact, index, budget))
    }

    /// Replaces the first open state of an unfinished fact by the body of `rule`.
    fn choose(&mut self, unfinished: usize, rule: usize, budget: &Budget) -> Result<(), Stop> {
        budget.check()?;
        let fact = &self.facts[unfinished];
        if let Some(condition) = self.problem.shape.both(&fact.condition, &self.rules[rule].body) {
            let (symbol, open) = fact.unfinished.as_deref().expect("a waiting fact is unfinished");
            let rest = Condition::from(&open[1..]);
            let reason = Reason::Choice { unfinished, rule };
            self.propose(fact.node, condition, Some((*symbol, &rest)), reason);
        }
        Ok(())
    }

    /// Queues a fact unless a weaker one is known. It is finished if no state is `open`.
    fn propose(
        &mut self,
        node: Node,
        condition: Condition,
        open: Option<(Symbol, &[Property])>,
        reason: Reason,
    ) {
        if !self.trie.has_subset(self.finished_at[node], &condition) {
            let open = open.filter(|(_, states)| !states.is_empty());
            let unfinished = open.map(|(symbol, states)| Box::new((symbol, states.into())));
            self.facts.push(Fact { node, condition, unfinished, reason });
            self.enqueue(self.facts.len() - 1);
        }
    }

    fn enqueue(&mut self, index: usize) {
        let Fact { condition, unfinished, .. } = &self.facts[index];
        let open = unfinished.as_ref().map_or(0, |open| open.1.len());
        let states = condition.iter().filter_map(|property| property.state());
        let above = states.clone().nth(1);
        self.queue.push(Reverse((states.count() + open, above, index)));
    }

    fn choices<'c>(
        all: &'c mut FxHashMap<(State, Symbol), Choices>,
        trie: &mut SetTrie,
        state: State,
        symbol: Symbol,
    ) -> &'c mut Choices {
        let none = || Choices { bodies: trie.new_family(), rules: vec![], waiting: vec![] };
        all.entry((state, symbol)).or_insert_with(none)
    }
}
