//! Generalises one concrete step: finds its *support*, a few variables whose values alone determine
//! the result. This is justification, as in IC3's lifting, but on terms instead of gates.
//!
//! Invariant: under any values that agree on the variables returned, each required term has the
//! value that it has in the snapshot.

use std::convert::Infallible;

use fixedbitset::FixedBitSet;

use crate::formula::{Node, Snapshot, StateVariable, System, Term, Terms};

/// A state variable in the support makes a rule apply to fewer states, so it costs more than an input.
const STATE_COST: u32 = 16;

/// What a step does to a state variable.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum NextValue {
    /// The variable keeps its value, whatever that is.
    Unchanged,
    /// It becomes this input, which has the same range and has not been required.
    Input(Term),
    /// The support determines its new value.
    Constant,
}

pub struct Explanation<'a> {
    system: &'a System,
    terms: &'a Terms,
    snapshot: &'a Snapshot,
    is_required: FixedBitSet,
    variables: Vec<Term>,
    /// The operands of false conjunctions that either would explain.
    alternatives: Vec<[Term; 2]>,
}

/// What a term's value follows from.
enum Causes {
    All([Option<Term>; 2]),
    Either([Term; 2]),
}

impl<'a> Explanation<'a> {
    pub fn new(system: &'a System, snapshot: &'a Snapshot) -> Explanation<'a> {
        let (terms, is_required) = (&system.terms, FixedBitSet::new());
        Explanation {
            system,
            terms,
            snapshot,
            is_required,
            variables: vec![],
            alternatives: vec![],
        }
    }

    /// Adds to the support what it takes for `term` to have its value in the snapshot.
    pub fn require(&mut self, term: Term) {
        let mut pending = vec![term];
        while let Some(term) = pending.pop() {
            if !self.is_required.contains(term.index()) {
                self.is_required.grow_and_insert(term.index());
                if let Node::Variable(_) = self.terms.node(term) {
                    self.variables.push(term.positive());
                }
                match self.causes(term) {
                    Causes::All(operands) => pending.extend(operands.into_iter().flatten()),
                    Causes::Either(operands) => self.alternatives.push(operands),
                }
            }
        }
    }

    /// Follows the branches that the snapshot takes through the next-state function, and requires
    /// their conditions. If that ends in the variable itself or in an input, no value is required.
    pub fn require_next(&mut self, state: &StateVariable) -> NextValue {
        let mut term = state.next;
        while term != state.current {
            let holds = |operand| self.snapshot.holds(operand);
            let is_own = |operand: Term| operand.positive() == state.current;
            let (condition, passed) = match self.terms.node(term) {
                Node::Ite(condition, a, b) => (condition, if holds(condition) { a } else { b }),
                Node::Narrow(a, range) if range.contains(self.snapshot.value(a)) => (Term::TRUE, a),
                Node::And(a, b) if is_own(b) && holds(a) => (a, b),
                Node::And(a, b) if is_own(a) && holds(b) => (b, a),
                Node::Variable(_) if self.is_input_for(term, state) => {
                    return NextValue::Input(term);
                }
                _ => {
                    self.require(term);
                    return NextValue::Constant;
                }
            };
            self.require(condition);
            term = passed.negated_if(term.is_negated());
        }
        NextValue::Unchanged
    }

    fn is_input_for(&self, variable: Term, state: &StateVariable) -> bool {
        !variable.is_negated()
            && self.system.state_index(variable).is_none()
            && self.terms.sort(variable) == self.terms.sort(state.current)
    }

    /// The support. Of a conjunction with two false operands, it takes the one that adds the fewest
    /// variables. That choice comes last, when it is known which variables are needed anyway.
    pub fn variables(mut self) -> Vec<Term> {
        let (terms, mut costs) = (self.terms, vec![]);
        while let Some(operands) = self.alternatives.pop() {
            let [a, b] = operands.map(|operand| {
                let Ok(()) = terms.tabulate(operand, &mut costs, |term, costs| {
                    Ok::<_, Infallible>(self.cost(term, costs))
                });
                (
                    costs[operand.index()].filter(|_| !self.is_required.contains(operand.index())),
                    operand,
                )
            });
            self.require(a.min(b).1);
        }
        self.variables
    }

    fn cost(&self, term: Term, costs: &[Option<u32>]) -> u32 {
        let of = |operand: Term| costs[operand.index()].expect("operands come first");
        match (self.terms.node(term), self.causes(term)) {
            (Node::Variable(_), _) if self.is_required.contains(term.index()) => 0,
            (Node::Variable(_), _) if self.system.state_index(term).is_some() => STATE_COST,
            (Node::Variable(_), _) => 1,
            (_, Causes::Either([a, b])) => of(a).min(of(b)),
            (_, Causes::All(all)) => all.into_iter().flatten().map(of).fold(0, u32::saturating_add),
        }
    }

    fn causes(&self, term: Term) -> Causes {
        let holds = |operand| self.snapshot.holds(operand);
        match self.terms.node(term) {
            Node::And(a, b) if !holds(a) && !holds(b) => Causes::Either([a, b]),
            Node::And(a, b) if holds(a) != holds(b) => {
                Causes::All([Some(if holds(a) { b } else { a }), None])
            }
            Node::Ite(condition, a, b) => {
                Causes::All([Some(condition), Some(if holds(condition) { a } else { b })])
            }
            node => {
                let mut operands = node.operands();
                Causes::All([operands.next(), operands.next()])
            }
        }
    }
}
