//! Cubes, as formulas for the solver and as fast tests on concrete states.

use std::ops::ControlFlow;

use fixedbitset::FixedBitSet;
use itertools::Itertools;

use crate::engine::modular::protocol::{FieldId, Layout, SortKind};
use crate::engine::modular::samples::{State, control_bit};
use crate::engine::modular::variables::{Entity, Variables};
use crate::formula::{Node, Term};
use crate::program::{BinaryOp, Range, Value};

pub const MOST_MEMBERS: usize = 9;

/// For each member of a cube, the position of an entity within its sort. The last entry is always
/// 0, which is what a field takes for an owner or index that it does not have.
pub type Binding = [usize; MOST_MEMBERS + 1];

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Member {
    pub entity: Entity,
    /// For a thread, the control states that it may be at.
    pub controls: FixedBitSet,
}

/// The states that have distinct entities for the `members` such that the `literals` hold.
#[derive(Clone)]
pub struct Cube {
    pub members: Vec<Member>,
    pub literals: Vec<Term>,
    /// Each literal, after the number of members that it needs bound.
    probes: Vec<(usize, Probe)>,
}

/// A term, compiled for evaluation on millions of states.
#[derive(Clone)]
pub enum Probe {
    Constant(Value),
    Get { field: FieldId, owner: usize, index: usize },
    Not(Box<Probe>),
    Ite(Box<[Probe; 3]>),
    Apply(BinaryOp, Box<[Probe; 2]>),
}

impl Probe {
    pub fn new(variables: &Variables, term: Term, members: &[Member]) -> Probe {
        let compile = |operand| Probe::new(variables, operand, members);
        let position = |entity: Option<Entity>| {
            entity.map_or(MOST_MEMBERS, |entity| {
                members.iter().position(|member| member.entity == entity).expect("a member")
            })
        };
        let apply = |op, a, b| Probe::Apply(op, Box::new([a, b].map(compile)));
        match variables.terms.node(term) {
            _ if term.is_negated() => Probe::Not(Box::new(compile(!term))),
            Node::False => Probe::Constant(0),
            Node::Int(value) => Probe::Constant(value),
            Node::Variable(_) => {
                let variable = variables.variable(term).expect("a cube has no choices");
                Probe::Get {
                    field: variable.field,
                    owner: position(variable.owner),
                    index: position(variable.index),
                }
            }
            Node::And(a, b) => apply(BinaryOp::And, a, b),
            Node::Eq(a, b) => apply(BinaryOp::Eq, a, b),
            Node::Le(a, b) => apply(BinaryOp::Le, a, b),
            Node::Arithmetic(op, a, b) => apply(op, a, b),
            Node::Ite(condition, a, b) => Probe::Ite(Box::new([condition, a, b].map(compile))),
            Node::Narrow(operand, _) => compile(operand),
        }
    }

    pub fn holds(&self, state: &State, binding: &Binding) -> bool {
        self.value(state, binding) != 0
    }

    #[inline]
    fn value(&self, state: &State, binding: &Binding) -> Value {
        match *self {
            Probe::Constant(value) => value,
            Probe::Get { field, owner, index } => state.get(field, binding[owner], binding[index]),
            _ => self.compound_value(state, binding),
        }
    }

    fn compound_value(&self, state: &State, binding: &Binding) -> Value {
        match self {
            Probe::Not(operand) => (!operand.holds(state, binding)).into(),
            Probe::Ite(parts) => {
                parts[if parts[0].holds(state, binding) { 1 } else { 2 }].value(state, binding)
            }
            Probe::Apply(op, operands) => {
                match (op, operands[0].value(state, binding), operands[1].value(state, binding)) {
                    (BinaryOp::Eq, a, b) => (a == b).into(),
                    (BinaryOp::Le, a, b) => (a <= b).into(),
                    (BinaryOp::Rem, a, b @ 1..) if b & (b - 1) == 0 => a & (b - 1),
                    (_, a, b) => op.apply(a, b).unwrap_or(0),
                }
            }
            Probe::Constant(_) | Probe::Get { .. } => self.value(state, binding),
        }
    }
}

impl Cube {
    pub fn new(variables: &Variables, members: Vec<Member>, literals: Vec<Term>) -> Cube {
        let compile = |&literal: &Term| {
            let entities = variables.variables_in(literal).flat_map(|variable| variable.entities());
            let needed = entities
                .filter_map(|entity| members.iter().position(|member| member.entity == entity))
                .max();
            (needed.map_or(0, |last| last + 1), Probe::new(variables, literal, &members))
        };
        let probes = literals.iter().map(compile).collect();
        Cube { members, literals, probes }
    }

    pub fn entities(&self) -> Vec<Entity> {
        self.members.iter().map(|member| member.entity).collect()
    }

    /// Whether it plainly holds every state of `other`, with the entities named alike.
    pub fn includes(&self, other: &Cube) -> bool {
        let covers = |own: &Member| {
            other.members.iter().any(|member| {
                member.entity == own.entity && member.controls.is_subset(&own.controls)
            })
        };
        self.members.iter().all(covers)
            && self.literals.iter().all(|literal| other.literals.contains(literal))
    }

    /// The same cube, with the entities of each sort numbered from 0.
    pub fn renumbered(&self, variables: &Variables) -> Cube {
        let mut new = vec![];
        self.members.iter().for_each(|member| new.push(Entity::fresh(member.entity.sort, &new)));
        let old = self.entities();
        let rename = |entity| new[old.iter().position(|&other| other == entity).expect("a member")];
        let members = self
            .members
            .iter()
            .map(|member| Member { entity: rename(member.entity), ..member.clone() });
        Cube::new(
            variables,
            members.collect(),
            self.literals
                .iter()
                .map(|&literal| variables.rename(literal, rename))
                .sorted()
                .collect(),
        )
    }

    /// That its members, if they are distinct, are in it.
    pub fn formula(&self, variables: &Variables) -> Term {
        let t = &variables.terms;
        let present = self.members.iter().map(|Member { entity, controls }| {
            match variables.layout.sorts[entity.sort].kind {
                SortKind::Thread { control, .. } => {
                    let singles = controls.ones().map(|control| Range::only(control as Value));
                    let runs = singles.coalesce(|a, b| {
                        if a.high + 1 == b.low { Ok(a.hull(b)) } else { Err((a, b)) }
                    });
                    t.any(runs.map(|run| t.within(variables.of(control, *entity), run)))
                }
                SortKind::Snapshot(fields) => t.is(variables.of(fields.alive, *entity), 1),
                SortKind::Index => Term::TRUE,
            }
        });
        t.all(present.chain(self.literals.iter().copied()))
    }

    /// For each of its threads, the [`control_bit`]s of which a state in it has one.
    pub fn filters(&self) -> Vec<u128> {
        let bits = |member: &Member| {
            member
                .controls
                .ones()
                .fold(0, |bits, control| bits | control_bit(member.entity.sort, control))
        };
        self.members.iter().map(bits).filter(|&bits| bits != 0).collect()
    }

    pub fn find(&self, layout: &Layout, state: &State) -> Option<Binding> {
        self.for_each_match(layout, state, &mut 0, &mut |binding| ControlFlow::Break(*binding))
            .break_value()
    }

    /// Calls `visit` on each way in which `state` is in the cube, and counts the tests in `effort`.
    pub fn for_each_match<B>(
        &self,
        layout: &Layout,
        state: &State,
        effort: &mut u64,
        visit: &mut impl FnMut(&Binding) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        self.bind_from(0, &mut Binding::default(), layout, state, effort, visit)
    }

    fn bind_from<B>(
        &self,
        bound: usize,
        binding: &mut Binding,
        layout: &Layout,
        state: &State,
        effort: &mut u64,
        visit: &mut impl FnMut(&Binding) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        *effort += 3;
        if !self
            .probes
            .iter()
            .all(|(needed, probe)| *needed != bound || probe.holds(state, binding))
        {
            return ControlFlow::Continue(());
        }
        let Some(Member { entity, controls }) = self.members.get(bound) else {
            return visit(binding);
        };
        for candidate in 0..state.shape.sizes[entity.sort] {
            *effort += 1;
            let fits = match layout.sorts[entity.sort].kind {
                SortKind::Thread { control, .. } => {
                    controls.contains(state.get(control, candidate, 0) as usize)
                }
                SortKind::Snapshot(fields) => state.get(fields.alive, candidate, 0) == 1,
                SortKind::Index => true,
            };
            if fits
                && !(0..bound).any(|earlier| {
                    binding[earlier] == candidate
                        && self.members[earlier].entity.sort == entity.sort
                })
            {
                binding[bound] = candidate;
                self.bind_from(bound + 1, binding, layout, state, effort, visit)?;
            }
        }
        ControlFlow::Continue(())
    }
}
