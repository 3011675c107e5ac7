//! pre* saturation: derives, backwards from the targets, which values lead there from each node.
//!
//! A *fact* says that every value that meets its needs leads from its node to a target. Going back
//! over a pop or drop at level k from node q makes a *state* (q, k, the needs above k): the
//! contents of component k that lead from q to a target whenever the operation's guard and those
//! needs hold. Its *rules* say what that asks of the value under the top. Going back over a push or
//! copy picks a rule for each state that is needed at that level. A state mentions only states of
//! higher levels, so there are finitely many of them.
//!
//! Invariant: every fact and rule is true, and is justified by older ones. Once nothing is queued
//! or parked, every value that leads from a node to a target meets the needs of a fact there.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::needs::{Change, Level, Needs, Property, State, Top, is_met_when_empty, split};
use super::set_trie::{Family, SetTrie};
use super::{Problem, forward::Reachable};
use crate::budget::{Budget, Stop};
use crate::data::{Automaton, Node, Symbol};

pub struct Fact {
    pub node: Node,
    pub needs: Needs,
    /// In an unfinished fact: the symbol put on, and the states that still need a rule for it.
    unfinished: Option<Box<(Symbol, Needs)>>,
    pub reason: Reason,
}

#[derive(Clone, Copy)]
pub enum Reason {
    Target,
    /// The transition leads to a value that meets the fact `next`.
    Step {
        transition: usize,
        next: usize,
    },
    /// The rule by which the component is in this state tells how to go on.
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
    pub body: Needs,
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
    states: FxHashMap<(Node, Level, Needs), State>,
    choices: FxHashMap<(State, Symbol), Choices>,
    trie: SetTrie,
    finished_at: Vec<Family>,
    unfinished_at: FxHashMap<(Node, Symbol, Needs), Family>,
    /// Facts with few states come first, since they make the others redundant. Among those, facts
    /// that agree on the higher levels stay together: a loop's states then get all their rules at
    /// once, and half-built states do not split the classes of the forward search.
    queue: BinaryHeap<Reverse<(usize, Option<State>, usize)>>,
    /// Facts that no reachable value was known to meet.
    parked: Vec<usize>,
    pub work: u64,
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
            parked: Vec::new(),
            work: 0,
        };
        targets.iter().for_each(|&node| backward.propose(node, Needs::new(), None, Reason::Target));
        backward
    }

    pub fn state_count(&self) -> usize {
        self.states.len()
    }

    pub fn has_queued(&self) -> bool {
        !self.queue.is_empty()
    }

    pub fn has_parked(&self) -> bool {
        !self.parked.is_empty()
    }

    pub fn unpark(&mut self) {
        std::mem::take(&mut self.parked).into_iter().for_each(|fact| self.enqueue(fact));
    }

    /// Handles one queued fact, and returns it if the initial configuration meets it.
    pub fn step(
        &mut self,
        filter: Option<&Reachable>,
        budget: &Budget,
    ) -> Result<Option<usize>, Stop> {
        let Some(Reverse((_, _, index))) = self.queue.pop() else { return Ok(None) };
        self.spend(budget)?;
        let Fact { node, needs, unfinished, .. } = &self.facts[index];
        let finished = self.finished_at[*node];
        let own = unfinished.as_deref().map(|(symbol, open)| {
            let family = self.unfinished_at.entry((*node, *symbol, open.clone()));
            *family.or_insert_with(|| self.trie.new_family())
        });
        if own.into_iter().chain([finished]).any(|family| self.trie.has_subset(family, needs)) {
            return Ok(None);
        }
        if filter.is_some_and(|filter| !filter.may_meet(*node, needs, &mut self.work)) {
            self.parked.push(index);
            return Ok(None);
        }
        self.trie.insert(own.unwrap_or(finished), needs);

        if let Some((symbol, open)) = unfinished.as_deref() {
            let state = open[0].state().expect("only states are left open");
            let choices = Self::choices(&mut self.choices, &mut self.trie, state, *symbol);
            choices.waiting.push(index);
            for rule in choices.rules.clone() {
                self.choose(index, rule, budget)?;
            }
        } else if *node == Automaton::START && is_met_when_empty(needs, 1) {
            return Ok(Some(index));
        } else {
            let (problem, needs) = (self.problem, needs.clone());
            for &transition in &problem.incoming[*node] {
                self.go_back(transition, index, &needs, budget)?;
            }
        }
        Ok(None)
    }

    fn go_back(
        &mut self,
        transition: usize,
        next: usize,
        needs: &[Property],
        budget: &Budget,
    ) -> Result<(), Stop> {
        self.spend(budget)?;
        let problem = self.problem;
        let (from, step) =
            (problem.automaton.transitions[transition].from, problem.step(transition));
        let guarded = |needs: &[Property]| problem.shape.both(needs, &step.guard);
        let reason = Reason::Step { transition, next };
        match step.change {
            Change::Keep => {
                if let Some(needs) = guarded(needs) {
                    self.propose(from, needs, None, reason);
                }
            }
            Change::Put(top) => {
                let [below, open, above] = split(needs, top.level, top.level);
                if let Some(mut needs) = guarded(below)
                    && !open.contains(&Property::is_empty(top.level))
                {
                    needs.extend_from_slice(above);
                    self.propose(from, needs, Some((top.symbol, open)), reason);
                }
            }
            Change::Take(top) => {
                let [below, body, above] = split(needs, top.lowest_level(), top.level);
                let Some(below) = guarded(below) else { return Ok(()) };
                let around = |own| below.iter().chain([&own]).chain(above).copied().collect();
                if top.is_element && is_met_when_empty(body, top.level) {
                    self.propose(from, around(Property::is_empty(top.level)), None, reason);
                }
                let fresh = self.states.len() as State;
                let state = *self.states.entry((from, top.level, above.into())).or_insert(fresh);
                if state == fresh {
                    let needs = around(Property::is_in(top.level, state));
                    self.propose(from, needs, None, Reason::Top(top.level, state));
                }
                self.add_rule(Rule { state, top, body: body.into(), transition, next }, budget)?;
            }
        }
        Ok(())
    }

    fn add_rule(&mut self, rule: Rule, budget: &Budget) -> Result<(), Stop> {
        let choices = Self::choices(&mut self.choices, &mut self.trie, rule.state, rule.top.symbol);
        if self.trie.has_subset(choices.bodies, &rule.body) {
            return Ok(());
        }
        self.trie.insert(choices.bodies, &rule.body);
        let index = self.rules.len();
        self.rules.push(rule);
        choices.rules.push(index);
        choices.waiting.clone().into_iter().try_for_each(|fact| self.choose(fact, index, budget))
    }

    fn choose(&mut self, unfinished: usize, rule: usize, budget: &Budget) -> Result<(), Stop> {
        self.spend(budget)?;
        let fact = &self.facts[unfinished];
        if let Some(needs) = self.problem.shape.both(&fact.needs, &self.rules[rule].body) {
            let (symbol, open) = fact.unfinished.as_deref().expect("a waiting fact is unfinished");
            let rest = Needs::from(&open[1..]);
            let reason = Reason::Choice { unfinished, rule };
            self.propose(fact.node, needs, Some((*symbol, &rest)), reason);
        }
        Ok(())
    }

    fn propose(
        &mut self,
        node: Node,
        needs: Needs,
        open: Option<(Symbol, &[Property])>,
        reason: Reason,
    ) {
        if !self.trie.has_subset(self.finished_at[node], &needs) {
            let open = open.filter(|(_, states)| !states.is_empty());
            let unfinished = open.map(|(symbol, states)| Box::new((symbol, states.into())));
            self.facts.push(Fact { node, needs, unfinished, reason });
            self.enqueue(self.facts.len() - 1);
        }
    }

    fn enqueue(&mut self, index: usize) {
        let Fact { needs, unfinished, .. } = &self.facts[index];
        let open = unfinished.as_ref().map_or(0, |open| open.1.len());
        let states = needs.iter().filter_map(|need| need.state());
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

    fn spend(&mut self, budget: &Budget) -> Result<(), Stop> {
        self.work += 1;
        budget.check()
    }
}
