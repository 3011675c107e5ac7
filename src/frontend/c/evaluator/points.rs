//! Where paths meet: the union of their states.

use std::collections::BTreeMap;

use super::{Evaluator, Fragment, Halt, Local, Outcome, Point, PointId};
use crate::frontend::c::names;
use crate::frontend::c::state::{Slot, State};
use crate::frontend::c::values::Values;
use crate::frontend::c::word::Word;
use crate::program::Expr;

impl Evaluator<'_> {
    /// Ends the path at the point for where it is.
    pub(super) fn join(&mut self) -> Outcome {
        self.commit()?;
        self.spend(self.path.state.slots.len())?;
        let mut state = self.path.state.clone();
        state.is_setting_up = false;
        if let (0, depth) = (state.frame().position, state.depth()) {
            let outline = self.outline(state.frame().function);
            let is_stale = |slot: &Slot| matches!(*slot, Slot::Register { depth: own, register, .. } if own == depth && !outline.lasting.contains(&register));
            state.slots.retain(|slot, _| !is_stale(slot));
        }
        let point = self.arrive(&state);
        self.fragment.exits.push((self.path.node, point, state));
        Err(Halt::Ended)
    }

    pub(super) fn arrive(&mut self, state: &State) -> PointId {
        let key = (state.thread, state.context(), state.atomic_depth);
        let known = self.pass.points.get_mut(&key).map(|point| point.state.clone());
        let united = self.union(known.as_ref().unwrap_or(state), state, None);
        let entry = self.pass.points.entry(key);
        let point = entry.index();
        if known.as_ref() != Some(&united) {
            entry.insert_entry(Point { state: united, fragment: Fragment::default() });
            self.pass.queue.insert(point);
        }
        point
    }

    /// A state that stands for both, in which each slot holds a constant or its own local. Each `family`
    /// has other locals.
    pub(super) fn union(&mut self, known: &State, new: &State, family: Option<usize>) -> State {
        let mut slots = BTreeMap::new();
        for (slot, bits) in known.slots_with(new, &self.memory) {
            let words = [known, new].map(|state| state.value_for(slot, bits, &self.memory));
            let values = match (&words, slot) {
                ([Some(a), Some(b)], _) => a.values.union(&b.values),
                ([Some(word), None] | [None, Some(word)], Slot::Memory(_)) => word.values.clone(),
                _ => continue,
            };
            let word = match values.single() {
                Some(1) if matches!(slot, Slot::IsSet(_)) => continue,
                Some(value) => Word::constant(bits, value),
                None => self.slot_word(
                    (family, slot, bits),
                    words.iter().flatten().any(Word::is_signed),
                    values,
                ),
            };
            slots.insert(slot, word);
        }
        State {
            slots,
            is_silent: known.is_silent && new.is_silent,
            may_have_buffered: known.may_have_buffered || new.may_have_buffered,
            ..known.without_slots()
        }
    }

    fn slot_word(
        &mut self,
        key: (Option<usize>, Slot, u8),
        looks_signed: bool,
        values: Values,
    ) -> Word {
        let ((_, slot, bits), locals) = (key, &mut self.pass.locals);
        let id = *self.pass.slot_locals.entry(key).or_insert_with(|| {
            let declared = if let Slot::Memory(address) = slot {
                names::is_signed(self.module, &self.memory, address)
            } else {
                None
            };
            let is_signed = declared.unwrap_or(looks_signed);
            locals.push(Local { slot: Some(slot), bits, is_signed, values: Values::none() });
            locals.len() - 1
        });
        locals[id].values.absorb(&values);
        Word::variable(Expr::local(id), bits, locals[id].is_signed, values)
    }

    /// The local that each slot of `to` has, with the value that it gets from a path in the state `from`.
    pub fn moves(&self, from: &State, to: &State) -> Vec<(usize, Expr)> {
        let moves = to.slots.iter().filter_map(|(&slot, word)| {
            let (local, value) = (word.as_local()?, from.value_for(slot, word.bits, &self.memory)?);
            Some((local, value.read(self.pass.locals[local].is_signed).expr()))
        });
        moves.filter(|(local, value)| *value != Expr::local(*local)).collect()
    }
}
