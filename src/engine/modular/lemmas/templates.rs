//! Comparisons that are true in a model and of a kind that invariants often need. They let a lemma
//! state the reason why a preimage is unreachable, where its own literals would state one case.

use itertools::{Itertools, iproduct};

use super::atoms::{Atom, FEW_VALUES, Literal, Relation, Sum};
use super::cube::Probe;
use super::{Model, Preimage};
use crate::engine::modular::families::{Families, Family};
use crate::engine::modular::protocol::{Meaning, SortKind};
use crate::engine::modular::tallies::Tallies;
use crate::engine::modular::variables::{Variable, Variables};
use crate::program::Value;

const BASE_COST: u32 = 3;
/// A balance replaces a chain of lemmas about ever more threads, so it should always win.
const BALANCE_COST: u32 = 1;
/// Beyond this many variables of one family, the templates over three of them are left out.
const MOST_VARIABLES_FOR_TRIPLES: usize = 8;
const MOST_VARIABLES_FOR_PAIRS: usize = 24;
const MOST_CONSTANTS: usize = 6;

struct Templates<'a> {
    variables: &'a Variables<'a>,
    families: &'a Families,
    model: &'a Model,
    preimage: &'a Preimage,
    literals: Vec<Literal>,
}

/// The templates over the members of `preimage` that hold in `model`.
pub fn true_in(
    model: &Model,
    preimage: &Preimage,
    variables: &Variables,
    families: &Families,
    tallies: &Tallies,
) -> Vec<Literal> {
    let layout = variables.layout;
    let mut templates = Templates { variables, families, model, preimage, literals: vec![] };
    let entities = preimage.members.iter().map(|member| member.entity).collect_vec();
    let is_live = |variable: &Variable| {
        let thread = variable.owner.filter(|owner| layout.control(owner.sort).is_some());
        thread.is_none_or(|thread| {
            let position = preimage.binding
                [entities.iter().position(|&entity| entity == thread).expect("a member")];
            !variables.protocol.automata[thread.sort].dead
                [model.state.control(layout, thread.sort, position)][variable.field]
        })
    };
    let fields = (0..layout.fields.len()).filter(|&id| {
        layout.fields[id].range.single().is_none()
            && matches!(
                layout.fields[id].meaning,
                Meaning::Data | Meaning::Copy(_) | Meaning::Identity
            )
    });
    let visible = fields
        .flat_map(|field| variables.instances(field, &entities))
        .filter(is_live)
        .collect_vec();
    let indices =
        entities.iter().filter(|entity| layout.sorts[entity.sort].kind == SortKind::Index);
    let indices = indices
        .map(|&entity| {
            (
                variables.leaf(variables.identity(entity)),
                layout.sorts[entity.sort].size.unwrap_or(1) as Value,
            )
        })
        .collect_vec();
    for (root, members) in &visible
        .iter()
        .sorted_by_key(|variable| families.root(variable.field))
        .chunk_by(|variable| families.root(variable.field))
    {
        let (family, members) = (families.of(root), members.copied().collect_vec());
        members.iter().for_each(|&variable| templates.add_single(variable, family));
        let sums = members
            .iter()
            .take(MOST_VARIABLES_FOR_PAIRS)
            .map(|&variable| Sum::unknown(variables.term(variable)))
            .collect_vec();
        let is_time = layout.fields[root].meaning == Meaning::Identity
            && layout.fields[root].owner.is_some_and(|sort| layout.snapshot_fields(sort).is_some());
        for (a, b) in iproduct!(&sums, &sums).filter(|(a, b)| a != b) {
            templates.add_pair(a, b, family, is_time);
        }
        if sums.len() <= MOST_VARIABLES_FOR_TRIPLES {
            templates.add_windows(&sums, &indices, family);
        }
    }
    templates.add_balances(tallies);
    templates.literals
}

impl Templates<'_> {
    /// Adds `sum` in `relation` to 0, if that is so in the model.
    fn add(&mut self, sum: Option<Sum>, relation: Relation, cost: u32) -> Option<&mut Literal> {
        let literal = self.variables.literal(self.families, Atom { sum: sum?, relation }, cost)?;
        let holds = Probe::new(self.variables, literal.term, &self.preimage.members)
            .holds(&self.model.state, &self.preimage.binding);
        holds.then(|| self.literals.push_mut(literal))
    }

    fn add_equality(&mut self, sum: Option<Sum>, cost: u32) {
        self.add(sum.clone(), Relation::Equals, cost);
        self.add(sum, Relation::Differs, cost);
    }

    /// Adds `sum <= bound`, or else its opposite.
    fn add_threshold(&mut self, sum: Option<Sum>, bound: Value, cost: u32) {
        let excess = sum.and_then(|sum| sum.shifted(-bound));
        self.add(
            excess.as_ref().and_then(|excess| Sum::constant(1).plus(-1, excess)),
            Relation::AtMost,
            cost,
        );
        self.add(excess, Relation::AtMost, cost);
    }

    fn distance(&self, a: &Sum, b: &Sum, modulus: Option<Value>) -> Option<Sum> {
        let difference = a.plus(-1, b)?;
        modulus.map_or(Some(difference.clone()), |modulus| {
            self.variables.remainder(&difference, modulus)
        })
    }

    fn add_single(&mut self, variable: Variable, family: &Family) {
        let field = &self.variables.layout.fields[variable.field];
        if field.meaning == Meaning::Identity {
            return;
        }
        let sum = Sum::unknown(self.variables.term(variable));
        let named =
            family.constants.iter().copied().filter(|&constant| field.range.contains(constant));
        let constants = match family
            .threads
            .map(|process| self.variables.layout.sorts[process].size)
        {
            // Threads are alike, so only the values that stand for none of them are special.
            Some(count) => named
                .filter(|&value| value < 0 || count.is_some_and(|count| value >= count as Value))
                .collect_vec(),
            None if field.range.size() <= FEW_VALUES => field.range.values().collect(),
            None if family.modulus.is_some() => vec![],
            None => named.take(MOST_CONSTANTS).collect(),
        };
        let is_ordered = (family.is_ordered || family.is_stepped) && family.modulus.is_none();
        for constant in constants {
            self.add_equality(sum.clone().shifted(-constant), BASE_COST);
            for bound in [constant - 1, constant]
                .into_iter()
                .filter(|_| is_ordered && family.threads.is_none())
            {
                self.add_threshold(Some(sum.clone()), bound, BASE_COST);
            }
        }
        for &period in family.periods.iter().filter(|&&period| period <= FEW_VALUES as Value) {
            self.add_equality(self.variables.remainder(&sum, period), BASE_COST);
        }
        for &count in &family.counts {
            let excess = sum.plus(-1, &self.variables.leaf(self.variables.global(count)));
            self.add_equality(excess.clone(), BASE_COST);
            [-1, 0]
                .into_iter()
                .for_each(|bound| self.add_threshold(excess.clone(), bound, BASE_COST));
        }
    }

    fn add_pair(&mut self, a: &Sum, b: &Sum, family: &Family, is_time: bool) {
        let is_identity = |sum: &Sum| {
            self.variables.variable(sum.parts[0].0).is_some_and(|variable| {
                self.variables.layout.fields[variable.field].meaning == Meaning::Identity
            })
        };
        let are_identities = is_identity(a) && is_identity(b);
        if a.parts[0].0 < b.parts[0].0 && !are_identities {
            self.add_equality(a.plus(-1, b), BASE_COST);
        }
        if !(family.is_ordered || family.is_stepped || is_time) {
            return;
        }
        let distance = self.distance(a, b, family.modulus);
        let offsets = family
            .constants
            .iter()
            .filter(|&&constant| constant > 1 && family.threads.is_none())
            .take(MOST_CONSTANTS);
        let offsets = offsets.flat_map(|&constant| [constant - 1, constant]);
        for bound in family
            .modulus
            .is_none()
            .then_some(0)
            .into_iter()
            .chain((!are_identities).then_some(1))
            .chain(offsets)
        {
            self.add_threshold(distance.clone(), bound, BASE_COST);
        }
        if family.is_stepped && !are_identities {
            self.add_equality(distance.and_then(|distance| distance.shifted(-1)), BASE_COST);
        }
    }

    /// That a value, or the slot of a ring, lies in the window from one counter up to another.
    fn add_windows(&mut self, sums: &[Sum], indices: &[(Sum, Value)], family: &Family) {
        let on_circle = family
            .modulus
            .filter(|_| family.is_stepped)
            .into_iter()
            .flat_map(|modulus| sums.iter().map(move |sum| (sum.clone(), modulus)));
        let in_ring =
            indices.iter().filter(|index| family.periods.contains(&index.1)).cloned().collect_vec();
        for ((index, length), counter) in iproduct!(&in_ring, sums) {
            self.add_equality(self.distance(counter, index, Some(*length)), BASE_COST);
        }
        for ((inner, length), start, end) in iproduct!(on_circle.chain(in_ring), sums, sums) {
            if [&inner, start, end].into_iter().all_unique() {
                let (offset, width) = (
                    self.distance(&inner, start, Some(length)),
                    self.distance(end, start, family.modulus),
                );
                self.add_threshold(
                    offset.zip(width).and_then(|(offset, width)| offset.plus(-1, &width)),
                    -1,
                    BASE_COST,
                );
            }
        }
    }

    fn add_balances(&mut self, tallies: &Tallies) {
        let v = self.variables;
        for balance in &tallies.balances {
            let add = |sum: Sum, &(field, factor)| sum.plus(factor, &v.leaf(v.global(field)));
            let excess = balance.parts.iter().try_fold(Sum::constant(-balance.constant), add);
            let candidates = match balance.modulus {
                Some(modulus) => vec![(
                    excess.and_then(|excess| v.remainder(&excess, modulus)),
                    Relation::Differs,
                )],
                None => [1, -1]
                    .map(|sign| {
                        (
                            excess.as_ref().and_then(|excess| excess.times(sign)?.shifted(1)),
                            Relation::AtMost,
                        )
                    })
                    .into(),
            };
            for (sum, relation) in candidates {
                self.add(sum, relation, 0)
                    .into_iter()
                    .for_each(|literal| literal.cost = BALANCE_COST);
            }
        }
        for (&(tally, _), bound) in iproduct!(tallies.groups.iter().flatten(), 0..=1) {
            self.add_threshold(Some(v.leaf(v.global(tally))), bound, BASE_COST + 1);
        }
    }
}
