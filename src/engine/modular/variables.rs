//! The variables that lemmas and steps are written over: each field at each named entity.

use std::cell::RefCell;

use rustc_hash::{FxHashMap, FxHashSet};

use super::protocol::{Field, FieldId, Layout, Meaning, Protocol, SortId, SortKind};
use crate::formula::{Node, Term, Terms};
use crate::program::{Range, Value};

/// A name for some entity of a sort. Two names may stand for the same one, unless something says
/// otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Entity {
    pub sort: SortId,
    pub number: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Variable {
    pub field: FieldId,
    pub owner: Option<Entity>,
    pub index: Option<Entity>,
}

impl Entity {
    /// A name of `sort` that is not among `taken`.
    pub fn fresh(sort: SortId, taken: &[Entity]) -> Entity {
        let numbers =
            taken.iter().filter(|entity| entity.sort == sort).map(|entity| entity.number + 1);
        Entity { sort, number: numbers.max().unwrap_or(0) }
    }
}

impl Variable {
    pub fn entities(self) -> impl Iterator<Item = Entity> {
        self.owner.into_iter().chain(self.index)
    }

    pub fn renamed(self, rename: impl Fn(Entity) -> Entity) -> Variable {
        Variable { owner: self.owner.map(&rename), index: self.index.map(&rename), ..self }
    }
}

pub struct Variables<'a> {
    pub protocol: &'a Protocol<'a>,
    pub layout: &'a Layout,
    pub terms: Terms,
    by_variable: RefCell<FxHashMap<Variable, Term>>,
    by_term: RefCell<FxHashMap<Term, Variable>>,
    choices: RefCell<FxHashMap<(usize, Range), Term>>,
}

impl<'a> Variables<'a> {
    pub fn new(protocol: &'a Protocol) -> Self {
        let (by_variable, by_term, choices) = Default::default();
        Variables {
            protocol,
            layout: &protocol.layout,
            terms: Terms::default(),
            by_variable,
            by_term,
            choices,
        }
    }

    /// A variable with a single possible value is that constant.
    pub fn term(&self, variable: Variable) -> Term {
        *self.by_variable.borrow_mut().entry(variable).or_insert_with(|| {
            let field = &self.layout.fields[variable.field];
            let name = variable.entities().fold(field.name.clone(), |name, entity| {
                let sort = &self.layout.sorts[entity.sort];
                let kind = match sort.kind {
                    SortKind::Thread { .. } => &sort.name,
                    SortKind::Index => "index",
                    SortKind::Snapshot(_) => "snapshot",
                };
                format!("{name}.{kind}{}", entity.number)
            });
            let term = self.terms.variable(name, Some(field.range));
            if let Node::Variable(_) = self.terms.node(term) {
                self.by_term.borrow_mut().insert(term, variable);
            }
            term
        })
    }

    /// `None` for any other term, such as a choice.
    pub fn variable(&self, term: Term) -> Option<Variable> {
        self.by_term.borrow().get(&term).copied()
    }

    /// Its value in an initial state, or itself if that may be any.
    pub fn initial(&self, variable: Variable) -> Term {
        match self.layout.fields[variable.field] {
            Field { initial: Some(value), .. } => self.terms.int(value),
            Field { meaning: Meaning::Tally(process), .. } => {
                self.global(self.layout.count(process))
            }
            _ => self.term(variable),
        }
    }

    pub fn global(&self, field: FieldId) -> Term {
        self.term(Variable { field, owner: None, index: None })
    }

    pub fn of(&self, field: FieldId, owner: Entity) -> Term {
        self.term(Variable { field, owner: Some(owner), index: None })
    }

    pub fn identity(&self, entity: Entity) -> Term {
        self.of(self.layout.sorts[entity.sort].identity, entity)
    }

    /// The value of the `number`-th `*` or `either` of a step.
    pub fn choice(&self, number: usize, range: Range) -> Term {
        let new = || self.terms.variable(format!("choice{number}"), Some(range));
        *self.choices.borrow_mut().entry((number, range)).or_insert_with(new)
    }

    /// Every variable of `field` over `entities`.
    pub fn instances(&self, field: FieldId, entities: &[Entity]) -> Vec<Variable> {
        let options = |sort: Option<SortId>| match sort {
            Some(sort) => entities
                .iter()
                .filter(|entity| entity.sort == sort)
                .map(|&entity| Some(entity))
                .collect(),
            None => vec![None],
        };
        let (owners, indices) = (
            options(self.layout.fields[field].owner),
            options(self.layout.fields[field].indexed_by),
        );
        itertools::iproduct!(owners, indices)
            .map(|(owner, index)| Variable { field, owner, index })
            .collect()
    }

    /// The terms in `term` that are variables or choices.
    pub fn leaves(&self, term: Term) -> Vec<Term> {
        self.outermost(term, |node| matches!(node, Node::Variable(_)))
    }

    /// The parts of `term` that are wanted and lie in no other such part, without their signs.
    pub fn outermost(&self, term: Term, is_wanted: fn(Node) -> bool) -> Vec<Term> {
        let (mut pending, mut seen, mut parts) = (vec![term], FxHashSet::default(), vec![]);
        while let Some(term) = pending.pop().map(Term::positive) {
            match self.terms.node(term) {
                _ if !seen.insert(term) => {}
                node if is_wanted(node) => parts.push(term),
                node => pending.extend(node.operands()),
            }
        }
        parts
    }

    pub fn variables_in(&self, term: Term) -> impl Iterator<Item = Variable> {
        self.leaves(term).into_iter().filter_map(|leaf| self.variable(leaf))
    }

    pub fn substitute(&self, term: Term, replace: &mut dyn FnMut(Variable) -> Term) -> Term {
        self.substitute_once(term, replace, &mut FxHashMap::default())
    }

    fn substitute_once(
        &self,
        term: Term,
        replace: &mut dyn FnMut(Variable) -> Term,
        done: &mut FxHashMap<Term, Term>,
    ) -> Term {
        let positive = term.positive();
        if !done.contains_key(&positive) {
            let result = self.variable(positive).map(&mut *replace).unwrap_or_else(|| {
                self.terms
                    .node(term)
                    .operands()
                    .for_each(|operand| _ = self.substitute_once(operand, replace, done));
                self.terms.rebuild(term, |operand| {
                    done[&operand.positive()].negated_if(operand.is_negated())
                })
            });
            done.insert(positive, result);
        }
        done[&positive].negated_if(term.is_negated())
    }

    pub fn rename(&self, term: Term, rename: impl Fn(Entity) -> Entity) -> Term {
        self.substitute(term, &mut |variable| self.term(variable.renamed(&rename)))
    }

    /// That `identity` is that of an entity of `sort`, which is not one of snapshots.
    pub fn is_valid(&self, identity: Term, sort: SortId) -> Term {
        let t = &self.terms;
        let size = match self.layout.sorts[sort].size {
            Some(size) => t.int(size as Value),
            None => self.global(self.layout.count(sort)),
        };
        t.and(t.le(t.int(0), identity), t.lt(identity, size))
    }
}
