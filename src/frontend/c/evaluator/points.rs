//! Where paths meet: the union of their states.

use std::rc::Rc;

use super::{Evaluator, Fragment, Halt, Local, Outcome, Point, PointId};
use crate::frontend::c::names;
use crate::frontend::c::state::{Slot, State};
use crate::frontend::c::values::Values;
use crate::frontend::c::word::Word;
use crate::program::{Expr, Origin, OriginKind};

impl Evaluator<'_> {
    /// Ends the path at the point for where it is.
    pub(super) fn join(&mut self) -> Outcome {
        self.commit()?;
        self.spend(self.path.state.slots.len())?;
        // A spin may need no step but this one, and a hang is reported at its line.
        let origin = if self.overrides.check_hangs {
            self.origin(OriginKind::Glue)
        } else {
            Origin::default()
        };
        let mut state = std::mem::take(&mut self.path.state);
        state.is_setting_up = false;
        self.forget_dead_slots(&mut state);
        let point = self.arrive(&state);
        self.fragment.exits.push((self.path.node, point, state, origin));
        Err(Halt::Ended)
    }

    fn forget_dead_slots(&mut self, state: &mut State) {
        let (mut dead_memory, frames) = (vec![], state.frames.clone());
        let lives = frames.iter().enumerate().map(|(depth, frame)| {
            // A call that is running has its arguments already.
            let position = frame.position + usize::from(depth + 1 < frames.len());
            let (outline, function) =
                (self.outline(frame.function), self.module.body(frame.function));
            (outline.liveness.before(function, frame.block, position), outline)
        });
        let lives = Vec::from_iter(lives);
        state.slots.retain(|slot, word| {
            let Slot::Register { depth, register, .. } = *slot else { return true };
            let (is_live, outline) = (lives[depth].0.contains(register), &lives[depth].1);
            dead_memory.extend(
                word.as_constant().zip(outline.liveness.plain_local(register)).filter(|_| !is_live),
            );
            is_live || outline.allocas.contains(&register)
        });
        dead_memory.into_iter().for_each(|(address, size)| state.erase(address, size));
    }

    pub(super) fn arrive(&mut self, state: &State) -> PointId {
        let key = (state.thread, state.context(), state.atomic_depth);
        let Some((point, _, known)) = self.pass.points.get_full_mut(&key) else {
            let (state, rank) = (self.union(state, state, None), self.rank(state));
            let point = self
                .pass
                .points
                .insert_full(
                    key,
                    Point { state, fragment: Fragment::default(), rank: rank.clone() },
                )
                .0;
            self.pass.queue.insert((rank, point));
            return point;
        };
        let known = std::mem::take(&mut known.state);
        let united = self.union(&known, state, None);
        if united != known {
            self.pass.queue.insert((self.pass.points[point].rank.clone(), point));
        }
        self.pass.points[point].state = united;
        point
    }

    /// Orders points so that each comes after those that lead to it, and a loop before what follows it.
    fn rank(&mut self, state: &State) -> Rc<[usize]> {
        let mut rank = vec![state.thread];
        for frame in &state.frames {
            let outline = self.outline(frame.function);
            let loops = outline.nests[frame.block].iter().zip(&frame.rounds);
            rank.extend(
                loops.flat_map(|(of, round)| [outline.ranks[of.header], round.number.into()]),
            );
            rank.extend([outline.ranks[frame.block], frame.position]);
        }
        rank.into()
    }

    /// A state that stands for both, in which each slot holds a constant or its own local. Each `family`
    /// has other locals. `known` is an earlier result, or else `new` itself.
    pub(super) fn union(&mut self, known: &State, new: &State, family: Option<usize>) -> State {
        let mut slots = vec![];
        for (slot, bits) in known.slots_with(new, &self.memory) {
            // Most slots bring nothing new.
            if let [Some(old), Some(word)] =
                [known, new].map(|state| state.slots.get(&slot).filter(|word| word.bits == bits))
                && old.values.includes(&word.values)
                && (!std::ptr::eq(known, new) || old.as_constant().is_some())
            {
                slots.push((slot, old.clone()));
                continue;
            }
            let words = [known, new].map(|state| state.value_for(slot, bits, &self.memory));
            let values = match (&words, slot) {
                ([Some(a), Some(b)], _) => a.values.union(&b.values),
                ([Some(word), None] | [None, Some(word)], Slot::Memory(_)) => word.values.clone(),
                _ => continue,
            };
            // A copy of memory that may be uninitialised has to take whatever its local holds.
            let may_be_unset = matches!(slot, Slot::Memory(address) if new.slots.contains_key(&Slot::IsSet(address)));
            let values = if family.is_some() && may_be_unset && values.single().is_none() {
                values.union(&Values::any(bits))
            } else {
                values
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
            slots.push((slot, word));
        }
        State {
            slots: slots.into_iter().collect(),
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
            let declared = if let Slot::Memory(address) | Slot::Owned { address, .. } = slot {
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
