//! Cells that count threads. No lemma about k threads can say that `readers` is the number of
//! threads inside, so the protocol gets ghost fields, *tallies*, that count the threads in certain
//! states, and lemmas may speak of *balances*: linear equations between tallies and shared cells.
//!
//! These are the place invariants of a Petri net. Each local state gets a weight, such that every
//! sampled step changes the cell by the difference of the weights. In a barrier the weights depend
//! on the phase, so they are also sought for each *phase* of a shared cell, and with the states split
//! by the phase of a local. The phase of a small value is itself, and that of a wide one its parity.
//!
//! Invariant: a tally is exact by construction. A balance is only a candidate for lemmas.

use std::collections::BTreeMap;

use itertools::{Itertools, iproduct};

use super::families::Families;
use super::protocol::{ControlId, Field, FieldId, Meaning, Protocol, TransitionId};
use super::samples::{Samples, State};
use super::step::Scene;
use crate::budget::{Budget, Stop};
use crate::formula::Term;
use crate::program::{AtomicStatement, BinaryOp, Expr, Location, Range, Value};

const OBSERVED_STEPS: usize = 1500;
/// A field with more values than this is wide.
const MOST_PHASES: u64 = 3;
const MOST_BALANCES: usize = 4;
const MOST_FITS: usize = 180;

/// A control state of a process, and the phase of a local if the state is split by that.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Class {
    pub process: usize,
    pub control: ControlId,
    pub local: Option<(FieldId, Value)>,
}

/// That the sum of `parts`, less the weights of all threads, is `constant`.
#[derive(Clone)]
pub struct Balance {
    pub parts: Vec<(FieldId, Value)>,
    pub constant: Value,
    pub modulus: Option<Value>,
    weights: BTreeMap<Class, Value>,
    /// Whether all observed states of its phase satisfy it, and not just most.
    is_exact: bool,
    /// The shared cell and the local whose phases it depends on.
    phase: Option<FieldId>,
    split: Option<FieldId>,
}

#[derive(Default)]
pub struct Tallies {
    /// With the tallies among their `parts`, in place of weights.
    pub balances: Vec<Balance>,
    /// Groups of tallies of one process that count no thread twice, each with its classes.
    pub groups: Vec<Vec<(FieldId, Vec<Class>)>>,
    /// The groups that have a tally for each control state.
    censuses: Vec<usize>,
}

struct Observation {
    before: State,
    after: State,
    transition: TransitionId,
    thread: usize,
}

/// The balances that the samples suggest.
pub fn find_balances(
    protocol: &Protocol,
    families: &Families,
    samples: &mut Samples,
    budget: &Budget,
) -> Result<Vec<Balance>, Stop> {
    let fields = &protocol.layout.fields;
    let scalars = (0..fields.len())
        .filter(|&id| fields[id].meaning == Meaning::Data && fields[id].indexed_by.is_none());
    let (shared, local): (Vec<_>, Vec<_>) = scalars.partition(|&id| fields[id].owner.is_none());
    let counters = shared.iter().copied().filter(|&id| families.of(id).is_stepped).collect_vec();
    let pairs = counters.iter().copied().tuple_combinations();
    let differences = pairs.clone().filter(|&(a, b)| families.root(a) == families.root(b));
    // Threads may be handed from one count to another, as from the sleeping to the woken.
    let sums = pairs.filter(|&(a, b)| families.of(a).modulus == families.of(b).modulus);
    let quantities = itertools::chain![
        counters.iter().map(|&id| vec![(id, 1)]),
        differences.map(|(a, b)| vec![(a, 1), (b, -1)]),
        sums.map(|(a, b)| vec![(a, 1), (b, 1)]),
    ];
    let quantities = quantities.collect_vec();
    if quantities.is_empty()
        || !(0..protocol.automata.len()).any(|process| is_numerous(protocol, process))
    {
        return Ok(vec![]);
    }
    let observations = observe(protocol, samples, budget)?;
    let phased = |ids: &[FieldId]| {
        let has_phases = |&id: &FieldId| {
            !is_wide(&fields[id])
                || (families.of(id).is_stepped && families.of(id).threads.is_none())
        };
        let ids = ids.iter().copied().filter(has_phases).sorted_by_key(|&id| is_wide(&fields[id]));
        [None].into_iter().chain(ids.map(Some)).collect_vec()
    };
    let mut fits = 0..MOST_FITS;
    // One balance for each phase of `phase` that has one.
    let mut fit = |parts: &[(FieldId, Value)], phase: Option<FieldId>, split| {
        let phase_in = |state: &State| phase.map(|id| phase_of(&fields[id], state.get(id, 0, 0)));
        let steps =
            observations.iter().filter(|step| phase_in(&step.before) == phase_in(&step.after));
        let by_phase = steps.into_group_map_by(|step| phase_in(&step.before));
        let blank = Balance {
            parts: parts.to_vec(),
            constant: 0,
            modulus: families.of(parts[0].0).modulus,
            weights: BTreeMap::new(),
            is_exact: false,
            phase,
            split,
        };
        let mut found = vec![];
        for ((_, steps), _) in by_phase.into_iter().sorted_by_key(|group| group.0).zip(&mut fits) {
            budget.spend(steps.len() as u64)?;
            found.extend(blank.fitted(protocol, &steps));
        }
        Ok::<_, Stop>(found)
    };
    // A pair says nothing new if one of its cells has a balance of its own, or both are in others.
    let is_new = |parts: &[(FieldId, Value)], balances: &[Balance]| {
        let is_explained = |field: FieldId| {
            balances.iter().any(|balance| balance.parts.iter().any(|part| part.0 == field))
        };
        let has_own = |field: FieldId| balances.iter().any(|balance| balance.parts == [(field, 1)]);
        !parts.iter().all(|part| is_explained(part.0)) && !parts.iter().any(|part| has_own(part.0))
    };
    // Plain equations that always hold come first, so that no near miss takes their place.
    let mut balances = vec![];
    for parts in &quantities {
        if is_new(parts, &balances) {
            balances.extend(fit(parts, None, None)?.into_iter().filter(|balance| balance.is_exact));
        }
    }
    for parts in &quantities {
        let choices = iproduct!(phased(&shared), phased(&local))
            .filter(|choice| parts.iter().all(|part| Some(part.0) != choice.0));
        for (phase, split) in choices.take(MOST_FITS / 4) {
            if is_new(parts, &balances) {
                balances.extend(fit(parts, phase, split)?);
            }
        }
    }
    balances.truncate(MOST_BALANCES);
    Ok(balances)
}

pub fn is_wide(field: &Field) -> bool {
    field.range.size() > MOST_PHASES
}

fn phase_of(field: &Field, value: Value) -> Value {
    if is_wide(field) { value & 1 } else { value }
}

/// Whether a process has too many threads for a lemma to name them all.
fn is_numerous(protocol: &Protocol, process: usize) -> bool {
    protocol.layout.sorts[process].size.is_none_or(|count| count > 2)
}

/// One random step from each of many samples.
fn observe(
    protocol: &Protocol,
    samples: &mut Samples,
    budget: &Budget,
) -> Result<Vec<Observation>, Stop> {
    let mut observations = vec![];
    for _ in 0..OBSERVED_STEPS {
        budget.spend(2)?;
        let (sample, process) = (
            samples.random.usize(..samples.all.len()),
            samples.random.usize(..protocol.automata.len()),
        );
        let mut walker = samples.walker_at(sample);
        let thread = samples.random.choice(0..walker.state.shape.sizes[process]);
        if let Some(thread) = thread
            && let Some(transition) = samples.random_step(&mut walker, (process, thread), 0.5)
        {
            observations.push(Observation {
                before: samples.all[sample].state.clone(),
                after: walker.state,
                transition,
                thread,
            });
        }
    }
    Ok(observations)
}

impl Balance {
    /// The representative nearest to 0.
    fn reduced(&self, value: Value) -> Value {
        self.modulus
            .map_or(value, |modulus| (value + modulus / 2).rem_euclid(modulus) - modulus / 2)
    }

    fn quantity(&self, state: &State) -> Value {
        self.parts.iter().fold(0, |sum: Value, &(field, factor)| {
            sum.wrapping_add(factor.wrapping_mul(state.get(field, 0, 0)))
        })
    }

    /// The balance with the weights that explain `steps`, if there are any that are not all zero.
    fn fitted(&self, protocol: &Protocol, steps: &[&Observation]) -> Option<Balance> {
        let layout = &protocol.layout;
        let class = |state: &State, process: usize, thread: usize| {
            let control = state.control(layout, process, thread);
            let local = self.split.filter(|&local| {
                layout.fields[local].owner == Some(process)
                    && !protocol.automata[process].dead[control][local]
            });
            Class {
                process,
                control,
                local: local.map(|local| {
                    (local, phase_of(&layout.fields[local], state.get(local, thread, 0)))
                }),
            }
        };
        // A step whose effect varies, such as a reset, says nothing about weights.
        let mut effects = BTreeMap::new();
        for Observation { before, after, transition, thread } in steps.iter().copied() {
            let [from, to] = [before, after]
                .map(|state| class(state, protocol.transitions[*transition].process, *thread));
            let change =
                Some(self.reduced(self.quantity(after).wrapping_sub(self.quantity(before))));
            effects
                .entry((from, to, transition))
                .and_modify(|known| *known = change.filter(|_| change == *known))
                .or_insert(change);
        }
        let effects = effects
            .into_iter()
            .filter_map(|((from, to, _), change)| Some((from, to, change?)))
            .collect_vec();
        let components = potentials(&effects)?;

        // Weights are fixed only up to a constant per component. A thread at its start weighs 0,
        // and elsewhere the lightest or the heaviest state does, whichever explains more samples.
        let candidates = [Value::min, Value::max].into_iter().filter_map(|extreme| {
            let mut weights = BTreeMap::new();
            for component in &components {
                let start =
                    component.iter().find(|(class, _)| class.control == 0).map(|entry| *entry.1);
                let zero = start.or(component.values().copied().reduce(extreme))?;
                weights.extend(
                    component
                        .iter()
                        .map(|(&class, &weight)| (class, weight - zero))
                        .filter(|entry| entry.1 != 0),
                );
            }
            let residue = |state: &State| {
                let threads = (0..protocol.automata.len()).flat_map(|process| {
                    (0..state.shape.sizes[process]).map(move |thread| (process, thread))
                });
                let weight: Value = threads
                    .filter_map(|(process, thread)| weights.get(&class(state, process, thread)))
                    .sum();
                self.reduced(self.quantity(state).wrapping_sub(weight))
            };
            let (explained, constant) =
                steps.iter().map(|step| residue(&step.before)).sorted().dedup_with_count().max()?;
            let is_useful = weights.keys().any(|class| is_numerous(protocol, class.process))
                && weights.keys().all(|class| class.control != 0);
            let is_exact = explained == steps.len();
            (is_useful && 3 * explained >= 2 * steps.len())
                .then(|| (explained, Balance { constant, weights, is_exact, ..self.clone() }))
        });
        candidates
            .min_by_key(|candidate| std::cmp::Reverse(candidate.0))
            .map(|candidate| candidate.1)
    }
}

/// For each connected component, values whose differences are those of `effects`. `None` if a cycle
/// has an effect.
fn potentials(effects: &[(Class, Class, Value)]) -> Option<Vec<BTreeMap<Class, Value>>> {
    let neighbours = effects
        .iter()
        .flat_map(|&(from, to, change)| [(from, (to, change)), (to, (from, -change))]);
    let mut unvisited = BTreeMap::<Class, Vec<_>>::new();
    neighbours.for_each(|(class, neighbour)| unvisited.entry(class).or_default().push(neighbour));
    let mut components = vec![];
    while let Some(&first) = unvisited.keys().next() {
        let (mut component, mut pending) = (BTreeMap::new(), vec![(first, 0 as Value)]);
        while let Some((class, weight)) = pending.pop() {
            if *component.entry(class).or_insert(weight) != weight {
                return None;
            }
            pending.extend(
                unvisited
                    .remove(&class)
                    .into_iter()
                    .flatten()
                    .map(|(other, change)| (other, weight.saturating_add(change))),
            );
        }
        components.push(component);
    }
    Some(components)
}

impl Tallies {
    /// Adds the tallies that `balances` need to the protocol. States that weigh the same in all
    /// balances share one, so that the axioms also relate the balances to each other. In a process
    /// that `needs_census`, every control state gets a tally of its own.
    pub fn install(
        protocol: &mut Protocol,
        families: &mut Families,
        mut balances: Vec<Balance>,
        needs_census: impl Fn(usize) -> bool,
    ) -> Tallies {
        let (mut groups, mut censuses) = (vec![], vec![]);
        for process in 0..protocol.automata.len() {
            let own_split = |balance: &Balance| {
                balance.split.filter(|&local| protocol.layout.fields[local].owner == Some(process))
            };
            let splits = balances.iter().map(own_split).collect_vec();
            for split in splits.iter().chain(needs_census(process).then_some(&None)).unique() {
                let is_census = needs_census(process) && split.is_none();
                let alike = splits.iter().positions(|other| other == split).collect_vec();
                let classes = alike
                    .iter()
                    .flat_map(|&id| balances[id].weights.keys())
                    .filter(|class| class.process == process);
                let weights_of = |class: &Class| {
                    alike
                        .iter()
                        .map(|&id| balances[id].weights.get(class).copied().unwrap_or(0))
                        .collect_vec()
                };
                let controls =
                    0..if is_census { protocol.automata[process].controls.len() } else { 0 };
                let classes = classes.copied().chain(controls.map(|control| Class {
                    process,
                    control,
                    local: None,
                }));
                let by_weights = classes.sorted().dedup().into_group_map_by(|class| {
                    (is_census.then_some(class.control), weights_of(class))
                });
                let mut group = vec![];
                for ((_, weights), classes) in by_weights.into_iter().sorted() {
                    let field = add_tally(protocol, process, &classes);
                    alike
                        .iter()
                        .zip(weights)
                        .for_each(|(&id, weight)| balances[id].parts.push((field, -weight)));
                    group.push((field, classes));
                }
                censuses.extend(is_census.then_some(groups.len()));
                groups.extend(Some(group).filter(|group| !group.is_empty()));
            }
        }
        families.admit_fields(protocol.layout.fields.len());
        let phased =
            balances.iter().flat_map(|balance| balance.phase.into_iter().chain(balance.split));
        phased
            .filter(|&id| is_wide(&protocol.layout.fields[id]))
            .for_each(|id| families.add_period(id, 2));
        Tallies { balances, groups, censuses }
    }

    /// The tallies that each count one control state, with that state.
    pub fn census(&self) -> impl Iterator<Item = (FieldId, Class)> {
        self.censuses
            .iter()
            .flat_map(|&group| &self.groups[group])
            .map(|(tally, classes)| (*tally, classes[0]))
    }

    /// Each tally counts at least the threads of `scene` that are in its classes, and none of those
    /// that are not.
    pub fn axioms(&self, scene: &Scene) -> Term {
        let (v, t) = (scene.variables, &scene.variables.terms);
        let sum = |terms: Vec<Term>| {
            terms.into_iter().reduce(|a, b| t.arithmetic(BinaryOp::Add, a, b)).unwrap_or(t.int(0))
        };
        let mut facts = vec![];
        for (id, group) in self.groups.iter().enumerate() {
            let process = group[0].1[0].process;
            let threads = scene
                .entities
                .iter()
                .copied()
                .filter(|entity| entity.sort == process)
                .collect_vec();
            let number_where = |classes: &[&Class], is_inside: bool| {
                let counted = threads.iter().enumerate().map(|(position, &thread)| {
                    let control = v.of(v.layout.control(process).expect("a process"), thread);
                    let is_in = |class: &Class| {
                        let has_value = class.local.map_or(Term::TRUE, |(local, value)| {
                            match is_wide(&v.layout.fields[local]) {
                                true => t.is(
                                    t.arithmetic(BinaryOp::Rem, v.of(local, thread), t.int(2)),
                                    value,
                                ),
                                false => t.is(v.of(local, thread), value),
                            }
                        });
                        t.and(t.is(control, class.control as Value), has_value)
                    };
                    let is_repeat = t.any(
                        threads[..position].iter().map(|&earlier| scene.are_same(earlier, thread)),
                    );
                    t.indicator(t.and(
                        !is_repeat,
                        t.any(classes.iter().copied().map(is_in)).negated_if(!is_inside),
                    ))
                });
                sum(counted.collect())
            };
            for (tally, classes) in group {
                facts.push(
                    t.le(number_where(&classes.iter().collect_vec(), true), v.global(*tally)),
                );
            }
            let outside =
                number_where(&group.iter().flat_map(|tally| &tally.1).collect_vec(), false);
            let total = sum(group.iter().map(|tally| v.global(tally.0)).chain([outside]).collect());
            let count = v.global(v.layout.count(process));
            facts.push(if self.censuses.contains(&id) {
                t.eq(total, count)
            } else {
                t.le(total, count)
            });
        }
        t.all(facts)
    }
}

/// A field that each transition of `process` keeps equal to the number of its threads in `classes`.
/// These hold all threads at the start, or none.
fn add_tally(protocol: &mut Protocol, process: usize, classes: &[Class]) -> FieldId {
    let name = format!(
        "tally{}",
        protocol
            .layout
            .fields
            .iter()
            .filter(|field| matches!(field.meaning, Meaning::Tally(_)))
            .count()
            + 1
    );
    let field = Field::new(name, Meaning::Tally(process), None, Range::INT);
    let tally = protocol
        .layout
        .add(Field { initial: field.initial.filter(|_| classes[0].control != 0), ..field });
    let fields = &protocol.layout.fields;
    let phase = |local: FieldId| match is_wide(&fields[local]) {
        true => Expr::binary(BinaryOp::Rem, Expr::local(local), Expr::Const(2)),
        false => Expr::local(local),
    };
    let update = |op, control| {
        let is_in = |class: &Class| {
            class.local.map_or(Expr::Const(1), |(local, value)| {
                Expr::binary(BinaryOp::Eq, phase(local), Expr::Const(value))
            })
        };
        let cases = classes.iter().filter(|class| class.control == control).map(is_in);
        let change = cases.reduce(|a, b| Expr::binary(BinaryOp::Or, a, b))?;
        Some(AtomicStatement::Assign(
            Location::shared(tally),
            Some(Expr::binary(op, Expr::shared(tally), change)),
        ))
    };
    // A fault ends the search, so nothing needs to be counted after one.
    for transition in protocol
        .transitions
        .iter_mut()
        .filter(|transition| transition.process == process && !transition.needs_fault)
    {
        transition.body.splice(0..0, update(BinaryOp::Sub, transition.from));
        transition.body.extend(update(BinaryOp::Add, transition.to));
    }
    tally
}
