//! One transition as a formula over a few entities: when it is enabled, and the next value of each
//! variable.
//!
//! The formula speaks of the entities that it is given, and adds one, a *witness*, for each array
//! element and snapshot that the step reads. It says nothing of any other entity, so whatever it
//! implies holds however many there are.

use itertools::Itertools;

use super::protocol::{FieldId, Meaning, SnapshotFields, SortId, SortKind, Transition};
use super::tallies::Tallies;
use super::variables::{Entity, Variable, Variables};
use crate::formula::Term;
use crate::program::{AtomicStatement, Expr, Folded, Location, Range, Value};

/// Entities, of which the first `distinct` are known to differ from each other.
#[derive(Clone)]
pub struct Scene<'a> {
    pub variables: &'a Variables<'a>,
    pub entities: Vec<Entity>,
    pub distinct: usize,
}

/// `field[index] := value`, by the acting thread, if `condition` holds.
pub struct Write {
    pub field: FieldId,
    pub index: Option<Term>,
    pub condition: Term,
    pub value: Term,
}

pub struct Step<'a> {
    pub scene: Scene<'a>,
    pub transition: &'a Transition,
    pub actor: Entity,
    /// The snapshot that it reads.
    snapshot: Option<Entity>,
    /// The guard, apart from the control state, and what ties the witnesses to their indices.
    pub guard: Term,
    pub writes: Vec<Write>,
    /// Each `*` and `either`, with the condition under which the step gets to it.
    pub choices: Vec<(Term, Term)>,
    /// The conditions of its `await`s and `if`s.
    pub tests: Vec<Term>,
    /// The index of each access to an array, with its sort.
    pub indices: Vec<(SortId, Term)>,
    witnesses: Vec<(Term, Entity)>,
    /// The variables that it reads through witnesses.
    witnessed: Vec<Variable>,
    /// While the body is translated: the branch that it is in, that nothing has blocked or faulted
    /// so far, and that something has faulted.
    branch: Term,
    proceeds: Term,
    has_faulted: Term,
    /// That it faults or meets a false assumption, either of which keeps a thread from resting.
    pub is_disturbed: Term,
    /// If set, each choice is this many above its lowest value, where it can be.
    fixed_choice: Option<Value>,
}

impl Scene<'_> {
    pub fn are_same(&self, a: Entity, b: Entity) -> Term {
        let is_distinct = |entity| self.entities[..self.distinct].contains(&entity);
        match a == b {
            true => Term::TRUE,
            false if is_distinct(a) && is_distinct(b) => Term::FALSE,
            false => {
                self.variables.terms.eq(self.variables.identity(a), self.variables.identity(b))
            }
        }
    }

    /// The entity whose identity `term` is.
    fn named_by(&self, term: Term, sort: SortId) -> Option<Entity> {
        self.entities
            .iter()
            .copied()
            .find(|&entity| entity.sort == sort && self.variables.identity(entity) == term)
    }

    fn has_identity(&self, entity: Entity, term: Term) -> Term {
        let otherwise = || self.variables.terms.eq(self.variables.identity(entity), term);
        self.named_by(term, entity.sort)
            .map_or_else(otherwise, |other| self.are_same(entity, other))
    }

    /// What holds of the entities in every state: they exist, the distinct ones differ, and each
    /// tally counts those that it should.
    pub fn axioms(&self, tallies: &Tallies) -> Term {
        let (v, t) = (self.variables, &self.variables.terms);
        let exist =
            self.entities.iter().map(|&entity| match v.layout.snapshot_fields(entity.sort) {
                Some(fields) => v.is_valid(v.of(fields.owner, entity), fields.process),
                None => v.is_valid(v.identity(entity), entity.sort),
            });
        let pairs = self.entities[..self.distinct].iter().tuple_combinations();
        let differ = pairs
            .filter(|(a, b)| a.sort == b.sort)
            .map(|(&a, &b)| !t.eq(v.identity(a), v.identity(b)));
        t.all(exist.chain(differ).chain([tallies.axioms(self)]))
    }
}

impl<'a> Step<'a> {
    /// `actor` is one of the entities of `scene`.
    pub fn new(scene: Scene<'a>, transition: &'a Transition, actor: Entity) -> Step<'a> {
        Step::choosing(scene, transition, actor, None)
    }

    pub fn choosing(
        scene: Scene<'a>,
        transition: &'a Transition,
        actor: Entity,
        fixed_choice: Option<Value>,
    ) -> Step<'a> {
        let (v, t) = (scene.variables, &scene.variables.terms);
        let mut step = Step { fixed_choice, ..Step::blank(scene, transition, actor) };
        if let Some(sort) =
            v.protocol.automata[transition.process].snapshots.filter(|_| transition.reads_snapshot)
        {
            let fields = v.layout.snapshot_fields(sort).expect("a sort of snapshots");
            let snapshot = step.add_witness(sort);
            step.snapshot = Some(snapshot);
            let [alive, owner] = [fields.alive, fields.owner]
                .map(|field| step.read(Variable { field, owner: Some(snapshot), index: None }));
            step.guard = t.and(t.is(alive, 1), t.eq(owner, v.identity(actor)));
        }
        step.run(&transition.body);
        if transition.needs_fault {
            step.writes.clear();
        }
        step.guard = t
            .and(step.guard, if transition.needs_fault { step.has_faulted } else { step.proceeds });
        step
    }

    fn blank(scene: Scene<'a>, transition: &'a Transition, actor: Entity) -> Step<'a> {
        Step {
            scene,
            transition,
            actor,
            snapshot: None,
            guard: Term::TRUE,
            writes: vec![],
            choices: vec![],
            tests: vec![],
            indices: vec![],
            witnesses: vec![],
            witnessed: vec![],
            branch: Term::TRUE,
            proceeds: Term::TRUE,
            has_faulted: Term::FALSE,
            is_disturbed: Term::FALSE,
            fixed_choice: None,
        }
    }

    /// That a condition on memory holds. `None` if that depends on some entity.
    pub fn holds(variables: &Variables, condition: &Expr) -> Option<Term> {
        let (scene, idle) =
            (Scene { variables, entities: vec![], distinct: 0 }, &Transition::default());
        let mut step = Step::blank(scene, idle, Entity { sort: 0, number: 0 });
        Some(step.test(condition)).filter(|&term| {
            step.witnesses.is_empty()
                && variables.leaves(term).iter().all(|&leaf| variables.variable(leaf).is_some())
        })
    }

    /// Whether it is a function of memory and the actor alone.
    pub fn is_self_contained(&self) -> bool {
        let v = self.scene.variables;
        let terms = self
            .writes
            .iter()
            .flat_map(|write| [write.condition, write.value])
            .chain([self.guard, self.is_disturbed]);
        let is_scalar =
            |write: &Write| write.index.is_none() || v.layout.fields[write.field].owner.is_none();
        self.witnesses.is_empty()
            && self.writes.iter().all(is_scalar)
            && terms.flat_map(|term| v.leaves(term)).all(|leaf| v.variable(leaf).is_some())
    }

    /// That it leaves another value in some shared cell. `None` if it writes to an element that the
    /// scene has no name for.
    pub fn changes_memory(&self) -> Option<Term> {
        let (v, t) = (self.scene.variables, &self.scene.variables.terms);
        let shared =
            self.writes.iter().filter(|write| v.layout.fields[write.field].is_shared_data());
        let changes = shared.map(|write| {
            let index = match v.layout.fields[write.field].indexed_by.zip(write.index) {
                Some((sort, index)) => Some(self.scene.named_by(index, sort)?),
                None => None,
            };
            let variable = Variable { field: write.field, owner: None, index };
            Some(!t.eq(self.next(variable), v.term(variable)))
        });
        Some(t.any(changes.collect::<Option<Vec<_>>>()?))
    }

    fn add_witness(&mut self, sort: SortId) -> Entity {
        *self.scene.entities.push_mut(Entity::fresh(sort, &self.scene.entities))
    }

    /// That the step is taken.
    pub fn is_taken(&self, tallies: &Tallies) -> Term {
        let (v, t) = (self.scene.variables, &self.scene.variables.terms);
        let control = v.of(v.layout.control(self.actor.sort).expect("a thread"), self.actor);
        let mut facts = vec![
            t.is(control, self.transition.from as Value),
            self.guard,
            self.scene.axioms(tallies),
        ];
        // A witness may be an entity that has another name already. It then has that one's values.
        for &variable in &self.witnessed {
            for other in v.instances(variable.field, &self.scene.entities) {
                let same = variable
                    .entities()
                    .zip(other.entities())
                    .map(|(a, b)| self.scene.are_same(a, b));
                facts.push(t.implies(t.all(same), t.eq(v.term(variable), v.term(other))));
            }
        }
        // A new snapshot is younger than all that were there, and is the only new one of its thread, which
        // is not the actor.
        for &entity in self
            .scene
            .entities
            .iter()
            .filter(|entity| self.transition.takes_snapshots.contains(&entity.sort))
        {
            let SnapshotFields { alive, owner, .. } =
                v.layout.snapshot_fields(entity.sort).expect("a sort of snapshots");
            let others = self.scene.entities.iter().filter(|other| other.sort == entity.sort);
            let is_youngest = others.map(|&other| {
                let is_twin =
                    t.and(self.is_new(other), t.eq(v.of(owner, other), v.of(owner, entity)));
                let is_older = t.lt(v.identity(other), v.identity(entity));
                t.and(
                    t.implies(t.is(v.of(alive, other), 1), is_older),
                    t.implies(is_twin, self.scene.are_same(other, entity)),
                )
            });
            facts.push(
                t.implies(self.is_new(entity), t.and(!self.is_actors(entity), t.all(is_youngest))),
            );
        }
        t.all(facts)
    }

    fn is_new(&self, snapshot: Entity) -> Term {
        let v = self.scene.variables;
        match v.layout.snapshot_fields(snapshot.sort) {
            Some(fields) if self.transition.takes_snapshots.contains(&snapshot.sort) => {
                v.terms.is(v.of(fields.is_new, snapshot), 1)
            }
            _ => Term::FALSE,
        }
    }

    fn is_actors(&self, snapshot: Entity) -> Term {
        let v = self.scene.variables;
        match v.layout.snapshot_fields(snapshot.sort) {
            Some(fields) if fields.process == self.actor.sort => {
                v.terms.eq(v.of(fields.owner, snapshot), v.identity(self.actor))
            }
            _ => Term::FALSE,
        }
    }

    /// The value of `variable` after the step.
    pub fn next(&self, variable: Variable) -> Term {
        let (v, t) = (self.scene.variables, &self.scene.variables.terms);
        let now = v.term(variable);
        let Some(owner) = variable.owner else {
            return self.overwritten(now, variable, Term::TRUE);
        };
        match (v.layout.sorts[owner.sort].kind, v.layout.fields[variable.field].meaning) {
            // A thread's own store shows in all its snapshots.
            (_, Meaning::Copy(field)) => {
                let original = Variable { field, owner: None, ..variable };
                t.ite(
                    self.is_new(owner),
                    v.term(original),
                    self.overwritten(now, original, self.is_actors(owner)),
                )
            }
            (SortKind::Snapshot(fields), _) if variable.field == fields.alive => {
                let is_older = |read| t.lt(v.identity(owner), v.identity(read));
                let is_passed = t.or(
                    self.transition.catches_up.into(),
                    self.snapshot.map_or(Term::FALSE, is_older),
                );
                let kept = t.ite(t.and(self.is_actors(owner), is_passed), t.int(0), now);
                t.ite(self.is_new(owner), t.int(1), kept)
            }
            _ if owner.sort != self.actor.sort => now,
            (SortKind::Thread { control, .. }, _) if variable.field == control => t.ite(
                self.scene.are_same(owner, self.actor),
                t.int(self.transition.to as Value),
                now,
            ),
            _ => self.overwritten(now, variable, self.scene.are_same(owner, self.actor)),
        }
    }

    /// `value`, with the writes so far to the field and index of `variable` on top, if `applies`.
    fn overwritten(&self, value: Term, variable: Variable, applies: Term) -> Term {
        let t = &self.scene.variables.terms;
        self.writes.iter().filter(|write| write.field == variable.field).fold(
            value,
            |value, write| {
                let is_hit = variable
                    .index
                    .zip(write.index)
                    .map_or(Term::TRUE, |(entity, index)| self.scene.has_identity(entity, index));
                t.ite(t.all([applies, write.condition, is_hit]), write.value, value)
            },
        )
    }

    fn read(&mut self, variable: Variable) -> Term {
        let is_witness = |entity| {
            Some(entity) == self.snapshot
                || self.witnesses.iter().any(|witness| witness.1 == entity)
        };
        if variable.entities().any(is_witness) {
            self.witnessed.push(variable);
        }
        self.overwritten(self.scene.variables.term(variable), variable, Term::TRUE)
    }

    fn demand(&mut self, condition: Term, is_fault: bool) {
        let t = &self.scene.variables.terms;
        let is_broken = t.and(self.branch, !condition);
        let faults = t.all([is_fault.into(), self.proceeds, is_broken]);
        (self.has_faulted, self.is_disturbed) =
            (t.or(self.has_faulted, faults), t.or(self.is_disturbed, faults));
        self.proceeds = t.and(self.proceeds, !is_broken);
    }

    /// Checks an index, and returns the fields that it may select, each with its condition.
    fn select(&mut self, location: &Location, index: Option<Term>) -> Vec<(FieldId, Term)> {
        let (v, t) = (self.scene.variables, &self.scene.variables.terms);
        match (index, v.layout.fields[location.base].indexed_by) {
            (None, _) => vec![(location.base, Term::TRUE)],
            (Some(index), Some(sort)) => {
                self.indices.push((sort, index));
                if self.scene.named_by(index, sort).is_none() {
                    self.demand(v.is_valid(index, sort), true);
                }
                vec![(location.base, Term::TRUE)]
            }
            (Some(index), None) => {
                self.demand(t.within(index, Range::indices(location.cells().len())), true);
                location
                    .cells()
                    .zip(0..)
                    .map(|(field, offset)| (field, t.is(index, offset)))
                    .collect()
            }
        }
    }

    /// The entity at `index`, where that is valid.
    fn entity_at(&mut self, index: Term, sort: SortId) -> Entity {
        let (v, t) = (self.scene.variables, &self.scene.variables.terms);
        let known =
            self.witnesses.iter().find(|witness| witness.0 == index && witness.1.sort == sort);
        let only = self
            .scene
            .entities
            .iter()
            .find(|entity| entity.sort == sort && v.layout.is_single(sort));
        known
            .map(|witness| witness.1)
            .or(only.copied())
            .or(self.scene.named_by(index, sort))
            .unwrap_or_else(|| {
                let witness = self.add_witness(sort);
                self.witnesses.push((index, witness));
                self.guard = t.and(
                    self.guard,
                    t.implies(v.is_valid(index, sort), t.eq(v.identity(witness), index)),
                );
                witness
            })
    }

    fn value(&mut self, expr: &Expr) -> Term {
        let (v, t) = (self.scene.variables, &self.scene.variables.terms);
        expr.fold(&mut |node| match node {
            Folded::Const(value) => t.int(value),
            Folded::SelfIndex | Folded::Count(_) => unreachable!("these are fields"),
            Folded::Read(location, index) => {
                let field = &v.layout.fields[location.base];
                let owner = field.owner.map(|sort| {
                    if sort == self.actor.sort {
                        self.actor
                    } else {
                        self.snapshot.expect("it reads one")
                    }
                });
                let cases = self.select(location, index);
                let index =
                    field.indexed_by.zip(index).map(|(sort, index)| self.entity_at(index, sort));
                let mut cases = cases.into_iter().map(|(field, condition)| {
                    (condition, self.read(Variable { field, owner, index }))
                });
                let first = cases.next().expect("a field").1;
                t.select(cases, first)
            }
            Folded::Unary(op, operand) => t.unary(op, operand),
            Folded::Binary(op, left, right) => {
                self.demand(!t.faults(op, right), true);
                t.binary(op, left, right)
            }
        })
    }

    fn test(&mut self, condition: &Expr) -> Term {
        let value = self.value(condition);
        *self.tests.push_mut(!self.scene.variables.terms.is(value, 0))
    }

    fn choose(&mut self, range: Range) -> Term {
        let v = self.scene.variables;
        let fixed =
            |offset: Value| v.terms.int(range.first().saturating_add(offset).min(range.high));
        let choice = self.fixed_choice.map_or_else(|| v.choice(self.choices.len(), range), fixed);
        self.choices.push((self.branch, choice));
        choice
    }

    fn run(&mut self, body: &[AtomicStatement]) {
        let t = &self.scene.variables.terms;
        for statement in body {
            match statement {
                AtomicStatement::Assign(target, value) => self.assign(target, value.as_ref()),
                AtomicStatement::Await(condition) | AtomicStatement::Assume(condition) => {
                    let condition = self.test(condition);
                    if let AtomicStatement::Assume(_) = statement {
                        self.is_disturbed = t
                            .or(self.is_disturbed, t.all([self.proceeds, self.branch, !condition]));
                    }
                    self.demand(condition, false);
                }
                AtomicStatement::If(condition, then, otherwise) => {
                    let condition = self.test(condition);
                    self.run_if(condition, then);
                    self.run_if(!condition, otherwise);
                }
                AtomicStatement::Either(branches) => {
                    let choice = self.choose(Range::indices(branches.len()));
                    branches
                        .iter()
                        .zip(0..)
                        .for_each(|(body, number)| self.run_if(t.is(choice, number), body));
                }
            }
        }
    }

    fn run_if(&mut self, condition: Term, body: &[AtomicStatement]) {
        let outer = self.branch;
        self.branch = self.scene.variables.terms.and(outer, condition);
        self.run(body);
        self.branch = outer;
    }

    fn assign(&mut self, target: &Location, value: Option<&Expr>) {
        let (v, t) = (self.scene.variables, &self.scene.variables.terms);
        let index = target.index.as_ref().map(|index| self.value(&index.expr));
        let cases = self.select(target, index);
        let fields = &v.layout.fields[target.cells()];
        let is_choice = value.is_none();
        let value = match value {
            Some(value) => self.value(value),
            None => self.choose(
                fields.iter().map(|field| field.range).reduce(Range::hull).expect("a field"),
            ),
        };
        if let Some(process) = fields[0].thread_of.filter(|_| is_choice) {
            self.demand(t.lt(value, v.global(v.layout.count(process))), false);
        }
        for (field, condition) in cases {
            self.demand(
                t.implies(condition, t.within(value, v.layout.fields[field].range)),
                !is_choice,
            );
            let index = index.filter(|_| v.layout.fields[field].indexed_by.is_some());
            self.writes.push(Write {
                field,
                index,
                condition: t.and(self.branch, condition),
                value,
            });
        }
    }
}
