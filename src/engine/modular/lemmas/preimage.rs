//! From a solver's model of a step into a cube to a cube of states that all have such a step.
//!
//! The model picks one branch of each disjunction and each conditional, and the comparisons along
//! those branches imply the whole (model-based projection).

use fixedbitset::FixedBitSet;
use itertools::Itertools;
use rustc_hash::FxHashSet;

use super::atoms::{Atom, Literal, Relation};
use super::{Binding, Cube, MOST_MEMBERS, Member};
use crate::budget::Stop;
use crate::engine::modular::families::Families;
use crate::engine::modular::protocol::{Meaning, SortKind};
use crate::engine::modular::samples::{Shape, State};
use crate::engine::modular::step::{Scene, Step};
use crate::engine::modular::variables::{Entity, Variable};
use crate::formula::{Node, Term};
use crate::program::Value;
use crate::solver::Session;

/// What a literal of the preimage costs before its complexity. It is below that of templates,
/// because these literals are known to matter.
const BASE_COST: u32 = 2;

/// A state, as far as a solver's model has it.
pub struct Model {
    pub state: State,
    /// Per sort, the names of its entities in `state`.
    pub entities: Vec<Vec<Entity>>,
    /// The names that stand for the same entity as an earlier one.
    aliases: Vec<(Entity, Entity)>,
}

pub struct Preimage {
    /// With the control states from which each can take part.
    pub members: Vec<Member>,
    pub literals: Vec<Literal>,
    /// Where the members are in the model.
    pub binding: Binding,
    /// The model's choices for the step, in the order in which it makes them.
    pub choices: Vec<Value>,
}

impl Model {
    /// `value` gives the term whose value each variable is to have.
    pub fn new(
        scene: &Scene,
        session: &mut dyn Session,
        value: impl Fn(Variable) -> Term,
    ) -> Result<Model, Stop> {
        let (variables, layout) = (scene.variables, scene.variables.layout);
        let (mut entities, mut aliases) = (vec![Vec::<Entity>::new(); layout.sorts.len()], vec![]);
        let mut identities = vec![];
        for &entity in &scene.entities {
            let identity = (entity.sort, session.value(variables.identity(entity))?);
            match identities.iter().position(|&other| other == identity) {
                Some(first) => aliases.push((entity, scene.entities[first])),
                None => entities[entity.sort].push(entity),
            }
            identities.push(identity);
        }
        let shape = Shape::new(layout, entities.iter().map(Vec::len).collect());
        let state = State::new(layout, shape, |field, owner, index| {
            let at =
                |sort: Option<usize>, position: usize| sort.map(|sort| entities[sort][position]);
            let (owner, index) =
                (at(layout.fields[field].owner, owner), at(layout.fields[field].indexed_by, index));
            session.value(value(Variable { field, owner, index }))
        })?;
        Ok(Model { state, entities, aliases })
    }

    fn representative(&self, entity: Entity) -> Entity {
        self.aliases.iter().find(|alias| alias.0 == entity).map_or(entity, |alias| alias.1)
    }

    fn position(&self, entity: Entity) -> usize {
        self.entities[entity.sort]
            .iter()
            .position(|&other| other == entity)
            .expect("a representative")
    }
}

struct Projection<'a> {
    scene: &'a Scene<'a>,
    model: &'a Model,
    session: &'a mut dyn Session,
    /// The terms that are true in the model and still have to be explained.
    pending: Vec<Term>,
    failure: Option<Stop>,
}

impl Projection<'_> {
    fn holds(&mut self, term: Term) -> bool {
        self.session
            .value(term)
            .map_err(|stop| self.failure = Some(stop))
            .is_ok_and(|value| value != 0)
    }

    /// Takes the model's branch of a conditional, and the first name of an entity.
    fn resolve(&mut self, term: Term) -> Term {
        let v = self.scene.variables;
        match (v.terms.node(term), v.variable(term)) {
            (Node::Ite(condition, then, otherwise), _) => {
                let holds = self.holds(condition);
                self.pending.push(condition.negated_if(!holds));
                self.resolve(if holds { then } else { otherwise })
            }
            (_, Some(variable)) => {
                v.term(variable.renamed(|entity| self.model.representative(entity)))
            }
            _ => term,
        }
    }

    /// Atoms that are true in the model and imply all of `pending`.
    fn atoms(mut self) -> Result<Vec<Atom>, Stop> {
        let (v, mut seen, mut atoms) = (self.scene.variables, FxHashSet::default(), vec![]);
        while let Some(term) = self.pending.pop() {
            match (v.terms.node(term), term.is_negated()) {
                _ if !seen.insert(term) => {}
                (Node::And(a, b), false) => self.pending.extend([a, b]),
                (Node::And(a, b), true) => {
                    let is_first = !self.holds(a) && (self.holds(b) || !seen.contains(&!b));
                    self.pending.push(if is_first { !a } else { !b });
                }
                (Node::Ite(..), is_negated) => {
                    let branch = self.resolve(term.positive());
                    self.pending.push(branch.negated_if(is_negated));
                }
                (node @ (Node::Eq(a, b) | Node::Le(a, b)), is_negated) => {
                    let [a, b] = [a, b].map(|side| v.sum_of(side, &mut |term| self.resolve(term)));
                    let Some((a, b)) = a.zip(b) else { continue };
                    let (sum, relation) = match (node, is_negated) {
                        (Node::Eq(..), false) => (a.plus(-1, &b), Relation::Equals),
                        (Node::Eq(..), true) => (a.plus(-1, &b), Relation::Differs),
                        (_, false) => (a.plus(-1, &b), Relation::AtMost),
                        (_, true) => {
                            (b.plus(-1, &a).and_then(|sum| sum.shifted(1)), Relation::AtMost)
                        }
                    };
                    atoms.extend(sum.map(|sum| Atom { sum, relation }));
                }
                _ => {}
            }
        }
        self.failure.map_or(Ok(atoms), Err)
    }
}

impl Preimage {
    /// `session` has just found `model` of `step` into `cube`. `None` if that takes too many entities.
    pub fn new(
        step: &Step,
        cube: &Cube,
        model: &Model,
        families: &Families,
        session: &mut dyn Session,
    ) -> Result<Option<Preimage>, Stop> {
        let (v, layout) = (step.scene.variables, step.scene.variables.layout);
        let mut choices = vec![];
        for &(is_reached, choice) in &step.choices {
            if session.value(is_reached)? != 0 {
                choices.push(session.value(choice)?);
            }
        }
        let survivors = cube.members.iter().filter_map(|member| {
            Some(v.of(layout.snapshot_fields(member.entity.sort)?.alive, member.entity))
        });
        let after =
            cube.literals.iter().copied().chain(survivors.map(|alive| v.terms.is(alive, 1)));
        let pending = after
            .map(|literal| v.substitute(literal, &mut |variable| step.next(variable)))
            .chain([step.guard])
            .collect();
        let mut atoms =
            Projection { scene: &step.scene, model, session, pending, failure: None }.atoms()?;

        // A choice that an equation fixes is replaced. What else is said of choices is dropped.
        for &(_, choice) in &step.choices {
            let fixes = |atom: &&Atom| {
                atom.relation == Relation::Equals && atom.sum.coefficient(choice).abs() == 1
            };
            let Some(Atom { sum: zero, .. }) = atoms.iter().find(fixes).cloned() else { continue };
            for atom in &mut atoms {
                let factor = atom.sum.coefficient(choice) * zero.coefficient(choice);
                atom.sum = atom.sum.plus(-factor, &zero).unwrap_or(atom.sum.clone());
            }
        }
        // So is all about a snapshot that the step takes, and what goes without saying in a cube.
        let exists = |entity: Entity| {
            layout
                .snapshot_fields(entity.sort)
                .is_none_or(|fields| model.state.get(fields.alive, model.position(entity), 0) == 1)
        };
        let is_proper = |literal: &Literal| {
            let Some(variables) = v
                .leaves(literal.term)
                .into_iter()
                .map(|leaf| v.variable(leaf))
                .collect::<Option<Vec<_>>>()
            else {
                return false;
            };
            let meanings =
                || variables.iter().map(|variable| layout.fields[variable.field].meaning);
            let is_distinctness = literal.atom.relation == Relation::Differs
                && literal.atom.sum.constant == 0
                && literal.atom.sum.parts.len() == 2
                && literal.atom.sum.parts[0].1 == -literal.atom.sum.parts[1].1
                && variables.iter().map(|variable| variable.field).all_equal()
                && meanings().all(|meaning| meaning == Meaning::Identity);
            !is_distinctness
                && meanings().all(|meaning| meaning != Meaning::Internal)
                && variables.iter().flat_map(|variable| variable.entities()).all(exists)
        };
        let literals = atoms.into_iter().filter_map(|atom| v.literal(families, atom, BASE_COST));
        let literals = literals.filter(is_proper).unique_by(|literal| literal.term).collect_vec();

        let mentioned = literals
            .iter()
            .flat_map(|literal| v.variables_in(literal.term))
            .flat_map(Variable::entities);
        let entities = cube
            .entities()
            .into_iter()
            .chain([step.actor])
            .chain(mentioned)
            .unique()
            .filter(|&entity| exists(entity));
        let members = entities.sorted().map(|entity| {
            let known = cube.members.iter().find(|member| member.entity == entity);
            let controls = match known {
                _ if entity == step.actor => {
                    v.protocol.controls_where(entity.sort, |id, _| id == step.transition.from)
                }
                Some(member) => member.controls.clone(),
                None if layout.control(entity.sort).is_some() => {
                    v.protocol.controls_where(entity.sort, |_, _| true)
                }
                None => FixedBitSet::new(),
            };
            Member { entity, controls }
        });
        let (members, mut binding) = (members.collect_vec(), Binding::default());
        if members.len() > MOST_MEMBERS {
            return Ok(None);
        }
        binding
            .iter_mut()
            .zip(&members)
            .for_each(|(position, member)| *position = model.position(member.entity));
        Ok(Some(Preimage { members, literals, binding, choices }))
    }

    /// That the members and memory are as in `state`.
    pub fn is_as_in(&self, scene: &Scene, state: &State, binding: &Binding) -> Term {
        let (v, entities) =
            (scene.variables, self.members.iter().map(|member| member.entity).collect_vec());
        let position = |entity: Option<Entity>| {
            entity
                .and_then(|entity| entities.iter().position(|&other| other == entity))
                .map_or(0, |member| binding[member])
        };
        let is_state = |&field: &usize| {
            v.layout.sorts.iter().all(
                |sort| !matches!(sort.kind, SortKind::Snapshot(fields) if fields.is_new == field),
            )
        };
        let variables = (0..v.layout.fields.len())
            .filter(is_state)
            .flat_map(|field| v.instances(field, &entities));
        v.terms.all(variables.map(|variable| {
            v.terms.is(
                v.term(variable),
                state.get(variable.field, position(variable.owner), position(variable.index)),
            )
        }))
    }

    pub fn cube(&self, scene: &Scene) -> Cube {
        Cube::new(
            scene.variables,
            self.members.clone(),
            self.literals.iter().map(|literal| literal.term).collect(),
        )
    }
}
