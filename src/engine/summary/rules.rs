//! The transition relation as rewrite rules, which a solver finds when the tabulation first needs them.
//!
//! A *rule* reads a few state variables, writes a few, and has an effect on the stack. The solver
//! returns one concrete step, [`super::support`] generalises it to a rule, and a clause then blocks
//! every step that the rule covers.
//!
//! Invariant: a rule applies in every state that agrees with its reads, and leaves alone what it does
//! not write.

use itertools::Itertools;

use super::support::{Explanation, NextValue};
use crate::budget::{Budget, Stop};
use crate::data::{DataOp, Symbol};
use crate::encode::ExternalData;
use crate::formula::{Execution, Snapshot, System, Term};
use crate::program::Value;
use crate::solver::{Backend, Session};

/// A set of states: per state variable a value, [`ANY`] or [`CHOSEN`].
pub type Cube = [Value];
pub const ANY: Value = Value::MIN;
/// Any value too, but one that a step has chosen and no step has read since. Unlike [`ANY`], it is
/// unrelated to the value that the variable had before.
pub const CHOSEN: Value = Value::MIN + 1;

/// Whether an entry of a cube leaves the variable's value unconstrained.
pub fn is_open(entry: Value) -> bool {
    entry == ANY || entry == CHOSEN
}

/// What a step means for the stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Effect {
    None,
    Push(Symbol),
    Pop(Symbol),
    IsEmpty,
    /// The next provider starts, with an empty stack.
    Reset,
    /// No step: the state is bad.
    Violation,
}

pub struct Rule {
    /// State variables, by number, with their values.
    pub reads: Vec<(usize, Value)>,
    pub writes: Vec<(usize, Value)>,
    pub effect: Effect,
    /// Inputs that make the step.
    pub inputs: Vec<Value>,
    /// For each variable that is written as [`CHOSEN`], the number of the input that chooses.
    pub choosers: Vec<(usize, usize)>,
}

/// The rules that apply to some state of one cube.
#[derive(Clone, Default)]
struct Matches {
    rules: Vec<usize>,
    /// How many of all rules have been compared with the cube.
    compared: usize,
    /// The solver has found that the cube has no other step.
    is_complete: bool,
}

pub struct Rules<'a> {
    pub all: Vec<Rule>,
    system: &'a System,
    /// How many terms the system had before questions added theirs. Only those are simulated.
    node_count: usize,
    effects: Vec<(Effect, Term)>,
    /// Whether the solver offers a bad state rather than a step.
    is_violation: Term,
    session: Box<dyn Session>,
    /// Whether the solver does better with one assumption than with many.
    prefers_conjunction: bool,
    /// By the number of the cube.
    matches: Vec<Matches>,
    budget: &'a Budget,
}

/// When each effect other than `None` and `Violation` happens.
pub fn effects(data: &ExternalData) -> Vec<(Effect, Term)> {
    let operations = data.operations.iter().map(|(&op, &happens)| match op {
        DataOp::Push { symbol, .. } => (Effect::Push(symbol), happens),
        DataOp::Pop { symbol, .. } => (Effect::Pop(symbol), happens),
        DataOp::IsEmpty { .. } => (Effect::IsEmpty, happens),
        _ => unreachable!("other data types are refused with the settings"),
    });
    operations.chain([(Effect::Reset, data.reset)]).collect()
}

impl<'a> Rules<'a> {
    pub fn new(
        system: &'a System,
        data: &ExternalData,
        backend: Backend,
        budget: &'a Budget,
    ) -> Result<Rules<'a>, Stop> {
        let (t, node_count, effects) = (&system.terms, system.terms.node_count(), effects(data));
        let is_violation = t.variable("is_violation".into(), None);
        let changes = system.states.iter().map(|state| !t.eq(state.current, state.next));
        let does_something = t.any(changes.chain(effects.iter().map(|effect| effect.1)));
        let mut session = backend.session(t, budget);
        session.assert(t.ite(is_violation, system.bad, does_something))?;
        Ok(Rules {
            all: vec![],
            system,
            node_count,
            effects,
            is_violation,
            session,
            prefers_conjunction: backend.values.theory().is_some(),
            matches: vec![],
            budget,
        })
    }

    /// The `n`-th rule that applies to some state of a cube. Known rules come first, and then the
    /// solver is asked for more. `number` identifies the cube.
    pub fn nth(&mut self, (number, cube): (usize, &Cube), n: usize) -> Result<Option<usize>, Stop> {
        if self.matches.len() <= number {
            self.matches.resize(number + 1, Matches::default());
        }
        loop {
            let matches = &mut self.matches[number];
            if n < matches.rules.len() || matches.is_complete {
                return Ok(matches.rules.get(n).copied());
            }
            if let Some(rule) = self.all.get(matches.compared) {
                let agrees = |&(at, value): &(usize, Value)| cube[at] == value || is_open(cube[at]);
                matches.rules.extend(rule.reads.iter().all(agrees).then_some(matches.compared));
                matches.compared += 1;
            } else if !self.discover(cube)? {
                self.matches[number].is_complete = true;
            }
        }
    }

    /// The solver's variables and clauses.
    pub fn size(&self) -> (u64, u64) {
        self.session.size()
    }

    fn holds(&self, variable: Term, value: Value) -> Term {
        let t = &self.system.terms;
        t.eq(variable, t.constant_like(variable, value))
    }

    /// Adds a rule for a step from `cube` that no rule covers yet, if there is one.
    fn discover(&mut self, cube: &Cube) -> Result<bool, Stop> {
        let (system, t) = (self.system, &self.system.terms);
        let given = system.states.iter().zip(cube).filter(|pair| !is_open(*pair.1));
        let mut given = given.map(|(state, &value)| self.holds(state.current, value)).collect_vec();
        if self.prefers_conjunction {
            given = vec![t.all(given)];
        }
        if !self.session.check(&given)? {
            return Ok(false);
        }
        // Simulate the solver's step, to get the value of every term in it.
        let is_violation = self.session.value(self.is_violation)? != 0;
        let initial = system.states.iter().zip(cube).map(|(state, &value)| match value {
            ANY | CHOSEN => self.session.value(state.current),
            _ => Ok(value),
        });
        let initial = initial.try_collect()?;
        let inputs: Vec<_> = system.inputs.iter().map(|&i| self.session.value(i)).try_collect()?;
        let (step, mut first) = (Execution { initial, inputs: vec![inputs] }, None);
        system.simulate(&step, self.node_count, self.budget, |snapshot| {
            first.get_or_insert_with(|| snapshot.clone());
        })?;
        let snapshot = &first.expect("a step has a start");

        // Generalise it, and keep the solver from returning any step that the rule covers.
        let (rule, support) = self.generalize(snapshot, is_violation);
        let covered =
            support.iter().map(|&variable| self.holds(variable, snapshot.value(variable)));
        self.session
            .assert(!t.all(covered.chain([self.is_violation.negated_if(!is_violation)])))?;
        self.all.push(rule);
        Ok(true)
    }

    /// The rule for one step or bad state, and the state variables and inputs that it depends on.
    fn generalize(&self, snapshot: &Snapshot, is_violation: bool) -> (Rule, Vec<Term>) {
        let (system, mut explanation) = (self.system, Explanation::new(self.system, snapshot));
        let (effect, next_values) = if is_violation {
            explanation.require(system.bad);
            (Effect::Violation, vec![])
        } else {
            self.effects.iter().for_each(|&(_, happens)| explanation.require(happens));
            let effect = self.effects.iter().find(|&&(_, happens)| snapshot.holds(happens));
            let next_values = system.states.iter().map(|state| explanation.require_next(state));
            (effect.map_or(Effect::None, |effect| effect.0), next_values.collect())
        };
        // An input that ends up in two variables is no free choice for either.
        for next_value in next_values.iter().duplicates() {
            if let NextValue::Input(input) = *next_value {
                explanation.require(input);
            }
        }
        let support = explanation.variables();
        let (mut writes, mut choosers) = (vec![], vec![]);
        for (at, next_value) in next_values.into_iter().enumerate() {
            match next_value {
                NextValue::Unchanged => {}
                NextValue::Input(input) if !support.contains(&input) => {
                    writes.push((at, CHOSEN));
                    choosers
                        .extend(system.inputs.iter().position(|&i| i == input).map(|i| (at, i)));
                }
                _ => writes.push((at, snapshot.value(system.states[at].next))),
            }
        }
        let read =
            |&variable: &Term| Some((system.state_index(variable)?, snapshot.value(variable)));
        let reads = support.iter().filter_map(read).collect();
        let inputs = system.inputs.iter().map(|&input| snapshot.value(input)).collect();
        (Rule { reads, writes, effect, inputs, choosers }, support)
    }

    /// The path that applies these rules, which are given from the last to the first. Each choice
    /// and each free initial value is set to what a later rule reads.
    pub fn execution(&self, backwards: impl Iterator<Item = usize>) -> Execution {
        let (mut wanted, mut steps) = (vec![None; self.system.states.len()], vec![]);
        for rule in backwards.map(|id| &self.all[id]) {
            let mut inputs = rule.inputs.clone();
            for &(at, input) in &rule.choosers {
                inputs[input] = wanted[at].unwrap_or(inputs[input]);
            }
            steps.push(inputs);
            rule.writes.iter().for_each(|&(at, _)| wanted[at] = None);
            rule.reads.iter().for_each(|&(at, value)| wanted[at] = Some(value));
        }
        steps.reverse();
        let initial = self.system.states.iter().zip(wanted).map(|(state, wanted)| {
            state.initial.or(wanted).unwrap_or(self.system.terms.range(state.current).low)
        });
        Execution { initial: initial.collect(), inputs: steps }
    }
}
