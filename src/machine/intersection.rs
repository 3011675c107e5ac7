//! From a pushdown automaton and finite automata to a machine with a stack that reaches its target
//! exactly if they accept a common word, as in the paper's appendix "Reachability in TSO(St)".
//!
//! Invariant: in the machine's start state, the registers and the stack are a configuration of all
//! the automata after one word. The machine's size is linear in theirs.

use indexmap::IndexSet;
use itertools::Itertools;

use super::{Action, Machine, Register};
use crate::data::{DataOp, DataType};
use crate::program::{StateId, Value};

/// A nondeterministic finite automaton. States are any numbers, and it starts in state 0.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FiniteAutomaton {
    transitions: Vec<(usize, char, usize)>,
    accepting: Vec<usize>,
}

/// A nondeterministic pushdown automaton. States are any numbers. It starts in state 0 with an
/// empty stack, and accepts by its state alone.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PushdownAutomaton {
    rules: Vec<Rule>,
    accepting: Vec<usize>,
}

#[derive(Clone, Debug)]
struct Rule {
    from: usize,
    letter: Option<char>,
    pops: String,
    pushes: String,
    to: usize,
}

impl FiniteAutomaton {
    /// Adds a transition that reads `letter`.
    #[must_use]
    pub fn transition(mut self, from: usize, letter: char, to: usize) -> Self {
        self.transitions.push((from, letter, to));
        self
    }

    /// Makes a state accepting.
    #[must_use]
    pub fn accepting(mut self, state: usize) -> Self {
        self.accepting.push(state);
        self
    }
}

impl PushdownAutomaton {
    /// Adds a transition that reads `letter`, or nothing for `None`. It pops the characters of
    /// `pops` and then pushes those of `pushes`, each from left to right.
    #[must_use]
    pub fn transition(
        mut self,
        from: usize,
        letter: Option<char>,
        pops: &str,
        pushes: &str,
        to: usize,
    ) -> Self {
        self.rules.push(Rule { from, letter, pops: pops.into(), pushes: pushes.into(), to });
        self
    }

    /// Makes a state accepting.
    #[must_use]
    pub fn accepting(mut self, state: usize) -> Self {
        self.accepting.push(state);
        self
    }
}

/// A register over the states of an automaton or the letters of an alphabet, which it numbers.
struct EnumRegister<T> {
    register: Register,
    members: IndexSet<T>,
}

impl<T: Eq + std::hash::Hash> EnumRegister<T> {
    fn new(machine: &mut Machine, name: String, members: impl IntoIterator<Item = T>) -> Self {
        let members = IndexSet::from_iter(members);
        EnumRegister {
            register: machine.add_register(name, members.len().max(1) as Value - 1),
            members,
        }
    }

    fn action(&self, action: fn(Register, Value) -> Action, member: T) -> Action {
        let number = self.members.get_index_of(&member);
        number.map_or(Action::NEVER, |number| action(self.register, number as Value))
    }
}

impl Machine {
    pub fn of_intersection(pushdown: &PushdownAutomaton, finite: &[FiniteAutomaton]) -> Machine {
        let (mut machine, rules) = (Machine::new(), &pushdown.rules);
        let (start, target) = (machine.start, machine.target);
        let letter =
            EnumRegister::new(&mut machine, "letter".into(), rules.iter().filter_map(|r| r.letter));
        let symbols: IndexSet<char> =
            rules.iter().flat_map(|rule| rule.pops.chars().chain(rule.pushes.chars())).collect();
        let names = symbols.iter().map(|symbol| format!("symbol_{}", symbol.escape_default()));
        machine.data = Some(DataType::Stack { order: 1, symbols: names.collect() });

        machine.describe("the pushdown automaton moves, and chooses the letter");
        let states = [0].into_iter().chain(rules.iter().flat_map(|rule| [rule.from, rule.to]));
        let state = EnumRegister::new(&mut machine, "pushdown_state".into(), states);
        let mut at = if finite.is_empty() { start } else { machine.add_state() };
        for rule in rules {
            let number = |symbol| symbols.get_index_of(&symbol).expect("collected above");
            let pops = rule.pops.chars().map(|s| DataOp::Pop { stack: 0, symbol: number(s) });
            let pushes = rule.pushes.chars().map(|s| DataOp::Push { stack: 0, symbol: number(s) });
            let actions = [state.action(Action::Read, rule.from)]
                .into_iter()
                .chain(pops.chain(pushes).map(Action::Data))
                .chain([state.action(Action::Write, rule.to)])
                .chain(rule.letter.map(|read| letter.action(Action::Write, read)));
            machine.add_path(start, actions, if rule.letter.is_some() { at } else { start });
        }

        let mut acceptance = vec![(state, &pushdown.accepting)];
        for (number, FiniteAutomaton { transitions, accepting }) in (1..).zip(finite) {
            machine.describe(&format!("finite automaton {number} reads the letter"));
            let states = [0].into_iter().chain(transitions.iter().flat_map(|t| [t.0, t.2]));
            let state = EnumRegister::new(&mut machine, format!("state_{number}"), states);
            let next: StateId = if number == finite.len() { start } else { machine.add_state() };
            for &(from, read, to) in transitions {
                let reads = [letter.action(Action::Read, read), state.action(Action::Read, from)];
                machine.add_path(
                    at,
                    reads.into_iter().chain([state.action(Action::Write, to)]),
                    next,
                );
            }
            acceptance.push((state, accepting));
            at = next;
        }

        machine.describe("all automata accept");
        let accepted = acceptance.into_iter().fold(start, |at, (state, accepting)| {
            let next = machine.add_state();
            for &accepting in accepting.iter().unique() {
                machine.add(at, state.action(Action::Read, accepting), next);
            }
            next
        });
        machine.add(accepted, Action::Skip, target);
        machine
    }
}
