//! Finite transition systems whose next state is a function of the state and the inputs.
//!
//! Invariant: every state has a successor for every input, so blocked and finished threads need no
//! care in BMC or induction. `bad` mentions no input.

use rustc_hash::FxHashMap;

use super::{Node, Term, Terms};
use crate::budget::{Budget, Stop};
use crate::program::{BinaryOp, Range, Value};

#[derive(Clone)]
pub struct System {
    pub terms: Terms,
    pub states: Vec<StateVariable>,
    pub inputs: Vec<Term>,
    pub bad: Term,
    /// Candidate invariants. An engine relies only on those that it proves.
    pub invariants: Vec<Term>,
    state_of: FxHashMap<Term, usize>,
}

#[derive(Clone, Copy, Debug)]
pub struct StateVariable {
    pub current: Term,
    /// `None` is any value of the variable's range.
    pub initial: Option<Value>,
    pub next: Term,
}

/// A path of a system, with Booleans as 0 and 1.
#[derive(Clone, Debug)]
pub struct Execution {
    /// One value per state variable.
    pub initial: Vec<Value>,
    /// Per step, one value per input.
    pub inputs: Vec<Vec<Value>>,
}

/// The value of every term of a system at one point of an execution.
#[derive(Clone)]
pub struct Snapshot(Vec<Value>);

impl Default for System {
    fn default() -> System {
        System {
            terms: Terms::default(),
            states: vec![],
            inputs: vec![],
            bad: Term::FALSE,
            invariants: vec![],
            state_of: FxHashMap::default(),
        }
    }
}

impl System {
    /// A state variable, which keeps its value until [`System::set_next`] says otherwise. One with
    /// a single possible value is that constant instead.
    pub fn state(&mut self, name: String, sort: Option<Range>, initial: Option<Value>) -> Term {
        let current = self.terms.variable(name, sort);
        if let Node::Variable(_) = self.terms.node(current) {
            self.state_of.insert(current, self.states.len());
            self.states.push(StateVariable { current, initial, next: current });
        }
        current
    }

    /// A Boolean state variable that starts false.
    pub fn flag(&mut self, name: String) -> Term {
        self.state(name, None, Some(0))
    }

    /// A flag that is set from the step after `condition` first holds.
    pub fn sticky(&mut self, name: String, condition: Term) -> Term {
        if condition == Term::FALSE {
            return condition;
        }
        let flag = self.flag(name);
        self.set_next(flag, self.terms.or(flag, condition));
        flag
    }

    pub fn input(&mut self, name: String, sort: Option<Range>) -> Term {
        let input = self.terms.variable(name, sort);
        if let Node::Variable(_) = self.terms.node(input) {
            self.inputs.push(input);
        }
        input
    }

    /// `next` must lie in the variable's range, whatever its own range says.
    pub fn set_next(&mut self, state: Term, next: Term) {
        if let Some(index) = self.state_index(state) {
            let sort = self.terms.sort(state);
            self.states[index].next = sort.map_or(next, |range| self.terms.narrow(next, range));
        }
    }

    /// Makes `state` return to `value` whenever `condition` holds, over what was set before.
    pub fn reset_when(&mut self, state: Term, condition: Term, value: Term) {
        if let Some(index) = self.state_index(state) {
            self.set_next(state, self.terms.ite(condition, value, self.states[index].next));
        }
    }

    pub fn state_index(&self, term: Term) -> Option<usize> {
        self.state_of.get(&term).copied()
    }

    pub fn state_variables(&self) -> Vec<Term> {
        self.states.iter().map(|state| state.current).collect()
    }

    /// The same system, with a fixed result for each undefined term: a narrowed one outside its
    /// range, and a division by zero. Reachable states never depend on those. But an inductive
    /// invariant also speaks of unreachable ones, where SAT and SMT lowerings would otherwise differ.
    pub fn fully_defined(&self, budget: &Budget) -> Result<System, Stop> {
        let (t, mut system, mut table) = (&self.terms, self.clone(), vec![]);
        let copy = |table: &[Option<Term>], term: Term| {
            table[term.index()].expect("tabulated").negated_if(term.is_negated())
        };
        let nexts = system.states.iter_mut().map(|state| &mut state.next);
        for root in nexts.chain(&mut system.invariants).chain([&mut system.bad]) {
            t.tabulate(*root, &mut table, |term, table| {
                budget.check()?;
                let is_defined = match t.node(term) {
                    Node::Narrow(operand, range) => t.within(copy(table, operand), range),
                    Node::Arithmetic(BinaryOp::Div | BinaryOp::Rem, _, divisor) => {
                        !t.is(copy(table, divisor), 0)
                    }
                    _ => Term::TRUE,
                };
                let rebuilt = t.rebuild(term, |operand| copy(table, operand));
                Ok(t.ite(is_defined, rebuilt, t.constant_like(term, t.range(term).first())))
            })?;
            *root = copy(&table, *root);
        }
        Ok(system)
    }

    /// For each state variable, whether it can ever influence `bad`.
    pub fn cone_of_influence(&self) -> Vec<bool> {
        let mut is_reached = vec![false; self.terms.node_count()];
        let mut pending = vec![self.bad];
        while let Some(term) = pending.pop() {
            if !std::mem::replace(&mut is_reached[term.index()], true) {
                pending.extend(self.terms.node(term).operands());
                pending
                    .extend(self.state_index(term.positive()).map(|state| self.states[state].next));
            }
        }
        self.states.iter().map(|state| is_reached[state.current.index()]).collect()
    }

    /// Calls `visit` at every point of `execution`, its end included. There the inputs are at
    /// their lowest. Snapshots cover the first `node_count` nodes of the arena.
    pub fn simulate(
        &self,
        execution: &Execution,
        node_count: usize,
        budget: &Budget,
        mut visit: impl FnMut(&Snapshot),
    ) -> Result<(), Stop> {
        let mut snapshot = Snapshot(vec![0; node_count]);
        let mut states = execution.initial.clone();
        let idle: Vec<_> =
            self.inputs.iter().map(|&input| self.terms.range(input).first()).collect();
        for inputs in execution.inputs.iter().chain([&idle]) {
            budget.check()?;
            let variables = self.states.iter().map(|state| &state.current).chain(&self.inputs);
            for (variable, &value) in variables.zip(states.iter().chain(inputs)) {
                snapshot.0[variable.index()] = value;
            }
            for index in 0..node_count {
                snapshot.0[index] = snapshot.evaluate(index, self.terms.entry(index).0);
            }
            visit(&snapshot);
            states = self.states.iter().map(|state| snapshot.value(state.next)).collect();
        }
        Ok(())
    }
}

impl Snapshot {
    pub fn value(&self, term: Term) -> Value {
        self.0[term.index()] ^ Value::from(term.is_negated())
    }

    pub fn holds(&self, term: Term) -> bool {
        self.value(term) != 0
    }

    fn evaluate(&self, index: usize, node: Node) -> Value {
        if let Node::Variable(_) = node {
            self.0[index]
        } else {
            node.evaluate(|term| self.value(term))
        }
    }
}
