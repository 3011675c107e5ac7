//! A type inference that tells which fields it makes sense to compare, and how.
//!
//! Fields form a *family* if the program copies them to each other, compares them or adds them up.
//! Lemmas compare only within a family, and only with the constants that the program uses there.

use itertools::Itertools;
use rustc_hash::FxHashMap;

use super::protocol::{FieldId, Meaning, Protocol};
use super::step::{Scene, Step};
use super::variables::{Entity, Variables};
use crate::budget::{Budget, Stop};
use crate::formula::{Node, Term};
use crate::program::{BinaryOp, Value};

const LONGEST_PERIOD: Value = 1 << 16;

#[derive(Clone, Default)]
pub struct Family {
    pub members: Vec<FieldId>,
    /// Where its values wrap around. Only their distances mean something then, and not their order.
    pub modulus: Option<Value>,
    /// Smaller numbers that the program takes remainders by, such as the size of a ring.
    pub periods: Vec<Value>,
    pub constants: Vec<Value>,
    /// The process whose threads its values are.
    pub threads: Option<usize>,
    /// The fields `count(p)` that it is compared with.
    pub counts: Vec<FieldId>,
    pub is_ordered: bool,
    /// Whether the program adds to it.
    pub is_stepped: bool,
}

pub struct Families {
    /// A union-find forest over fields, and the family at each root.
    parents: Vec<FieldId>,
    families: Vec<Family>,
}

/// What an integer term is made from.
#[derive(Clone, Copy)]
enum Carrier {
    Field(FieldId),
    Count(FieldId),
    Constant(Value),
    Nothing,
}

impl Families {
    pub fn new(protocol: &Protocol, budget: &Budget) -> Result<Families, Stop> {
        let (layout, variables) = (&protocol.layout, &Variables::new(protocol));
        let mut this = Families { parents: vec![], families: vec![] };
        this.admit_fields(layout.fields.len());
        for process in (0..protocol.automata.len()).filter(|&process| !layout.is_single(process)) {
            this.families[layout.sorts[process].identity].threads = Some(process);
        }
        for (id, field) in layout.fields.iter().enumerate() {
            let original =
                if let Meaning::Copy(original) = field.meaning { Some(original) } else { None };
            for other in original
                .into_iter()
                .chain(field.thread_of.map(|process| layout.sorts[process].identity))
            {
                this.relate(Carrier::Field(id), Carrier::Field(other));
            }
        }
        let mut seen = FxHashMap::default();
        for transition in &protocol.transitions {
            budget.spend(16)?;
            let actor = Entity { sort: transition.process, number: 0 };
            let step = Step::new(
                Scene { variables, entities: vec![actor], distinct: 1 },
                transition,
                actor,
            );
            step.tests.iter().for_each(|&test| _ = this.carrier(variables, test, &mut seen));
            let written = step.writes.iter().map(|write| (write.field, write.value));
            let indexed =
                step.indices.iter().map(|&(sort, index)| (layout.sorts[sort].identity, index));
            for (field, value) in written.chain(indexed) {
                let value = this.carrier(variables, value, &mut seen);
                this.relate(Carrier::Field(field), value);
            }
        }
        for family in &mut this.families {
            let initial = family.members.iter().filter_map(|&member| layout.fields[member].initial);
            family.constants =
                initial.chain(family.constants.iter().copied()).sorted().dedup().collect();
            family.periods = family.periods.iter().copied().sorted().dedup().collect();
            family.counts = family.counts.iter().copied().sorted().dedup().collect();
            family.members.sort_unstable();
        }
        Ok(this)
    }

    /// Gives each new field, up to `count` in all, a family of its own.
    pub fn admit_fields(&mut self, count: usize) {
        for id in self.parents.len()..count {
            self.parents.push(id);
            self.families.push(Family { members: vec![id], ..Family::default() });
        }
    }

    pub fn root(&self, mut field: FieldId) -> FieldId {
        while self.parents[field] != field {
            field = self.parents[field];
        }
        field
    }

    pub fn of(&self, field: FieldId) -> &Family {
        &self.families[self.root(field)]
    }

    pub fn add_period(&mut self, field: FieldId, period: Value) {
        self.note(Carrier::Field(field), |family| family.periods.push(period));
    }

    pub fn all_constants(&self) -> Vec<Value> {
        self.families
            .iter()
            .flat_map(|family| &family.constants)
            .copied()
            .sorted()
            .dedup()
            .collect()
    }

    fn note(&mut self, carrier: Carrier, update: impl FnOnce(&mut Family)) {
        if let Carrier::Field(field) = carrier {
            let root = self.root(field);
            update(&mut self.families[root]);
        }
    }

    /// Records that two values meet, and returns the one that says more.
    fn relate(&mut self, a: Carrier, b: Carrier) -> Carrier {
        match (a, b) {
            (Carrier::Field(one), Carrier::Field(other)) if self.root(one) != self.root(other) => {
                let (root, child) = (self.root(one), self.root(other));
                self.parents[child] = root;
                let child = std::mem::take(&mut self.families[child]);
                let family = &mut self.families[root];
                family.members.extend(child.members);
                family.periods.extend(child.periods);
                family.constants.extend(child.constants);
                family.counts.extend(child.counts);
                (family.modulus, family.threads) =
                    (family.modulus.max(child.modulus), family.threads.or(child.threads));
                family.is_ordered |= child.is_ordered;
                family.is_stepped |= child.is_stepped;
            }
            (Carrier::Field(_), Carrier::Constant(value)) => {
                self.note(a, |family| family.constants.push(value))
            }
            (Carrier::Field(_), Carrier::Count(count)) => {
                self.note(a, |family| family.counts.push(count))
            }
            (Carrier::Field(_), _) => {}
            (_, Carrier::Field(_)) => return self.relate(b, a),
            _ => return Carrier::Nothing,
        }
        a
    }

    fn carrier(
        &mut self,
        variables: &Variables,
        term: Term,
        seen: &mut FxHashMap<Term, Carrier>,
    ) -> Carrier {
        if let Some(&known) = seen.get(&term.positive()) {
            return known;
        }
        let node = variables.terms.node(term);
        let operands =
            node.operands().map(|operand| self.carrier(variables, operand, seen)).collect_vec();
        let carrier = match (node, &operands[..]) {
            (Node::Int(value), _) => Carrier::Constant(value),
            (Node::Variable(_), _) => match variables.variable(term.positive()) {
                Some(count) if variables.layout.fields[count.field].meaning == Meaning::Count => {
                    Carrier::Count(count.field)
                }
                variable => {
                    variable.map_or(Carrier::Nothing, |variable| Carrier::Field(variable.field))
                }
            },
            (Node::Eq(..) | Node::Le(..), &[a, b]) => {
                let compared = self.relate(a, b);
                self.note(compared, |family| family.is_ordered |= matches!(node, Node::Le(..)));
                Carrier::Nothing
            }
            (Node::Ite(..), &[_, a, b]) => self.relate(a, b),
            (Node::Arithmetic(BinaryOp::Add | BinaryOp::Sub, ..), &[a, b]) => {
                let sum = match (a, b) {
                    (Carrier::Constant(_), other) | (other, Carrier::Constant(_)) => other,
                    _ => self.relate(a, b),
                };
                self.note(sum, |family| family.is_stepped = true);
                sum
            }
            (Node::Arithmetic(BinaryOp::Mul, ..), &[a, Carrier::Constant(factor)]) => {
                // A multiple that is added to something keeps that one's remainder.
                self.note(a, |family| {
                    family.periods.extend((2..=8).contains(&factor).then_some(factor))
                });
                a
            }
            (
                Node::Arithmetic(BinaryOp::Rem, ..),
                &[a @ Carrier::Field(field), Carrier::Constant(divisor @ 2..)],
            ) => {
                let range = variables.layout.fields[field].range;
                let wraps = range.is_bounded() && range.high - range.low <= divisor;
                self.note(a, |family| match wraps {
                    true => family.modulus = family.modulus.max(Some(divisor)),
                    false => family.periods.extend((divisor <= LONGEST_PERIOD).then_some(divisor)),
                });
                if wraps { a } else { Carrier::Nothing }
            }
            _ => Carrier::Nothing,
        };
        seen.insert(term.positive(), carrier);
        carrier
    }
}
