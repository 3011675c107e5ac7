//! An automaton with its operations restated as changes to the components of a value.

use rustc_hash::FxHashMap;

use super::condition::{GuardedChange, Shape};
use crate::data::automaton::{Adjacency, Automaton};
use crate::data::data_type::DataType;
use crate::data::operation::DataOp;

pub struct Problem<'a> {
    pub automaton: &'a Automaton,
    pub shape: Shape,
    pub incoming: Adjacency,
    pub outgoing: Adjacency,
    changes: FxHashMap<Option<DataOp>, GuardedChange>,
}

impl<'a> Problem<'a> {
    pub fn new(data: &DataType, automaton: &'a Automaton) -> Problem<'a> {
        let shape = Shape::of(data);
        let mut changes = FxHashMap::default();
        for transition in &automaton.transitions {
            changes.entry(transition.op).or_insert_with(|| shape.change(transition.op));
        }
        let (incoming, outgoing) = (automaton.incoming(), automaton.outgoing());
        Problem { automaton, shape, incoming, outgoing, changes }
    }

    pub fn change(&self, transition: usize) -> &GuardedChange {
        &self.changes[&self.automaton.transitions[transition].op]
    }
}
