//! Loads, stores and locked instructions, and the objects that they work on.

use std::rc::Rc;

use itertools::Itertools;

use super::{Evaluator, Outcome, Role, unsupported, violation};
use crate::frontend::c::ir::Register;
use crate::frontend::c::memory::{
    Contents, Key, Object, ObjectId, Occasion, address_of, object_at, object_of, region_of,
};
use crate::frontend::c::names;
use crate::frontend::c::state::{Slot, size_of};
use crate::frontend::c::word::Word;
use crate::frontend::limits;
use crate::program::BinaryOp::{Ge, Lt};
use crate::program::{AtomicStatement, CellId, Expr, Instruction, Mention, Trouble};

/// Below this, an address is a null pointer with some offset.
const NULL_REGION: u64 = 1 << 32;
const NULL_ACCESS: &str = "a null pointer is dereferenced";
const OUT_OF_BOUNDS: &str = "an access is out of bounds";

/// From the old value of a locked instruction, whether it writes, and what.
type Change<'c> = &'c dyn Fn(&Word) -> (Word, Word);

fn in_whole_bytes(word: &Word) -> Word {
    word.resized(word.bits.next_multiple_of(8), false)
}

impl Evaluator<'_> {
    /// Pins a pointer. One that is none of its candidates is a violation if it is null or has left one
    /// of their objects.
    pub(super) fn pin_pointer(&mut self, pointer: &Word, size: u64) -> Outcome<u64> {
        self.pin_or(pointer, |this| {
            this.require(&pointer.test(Ge, NULL_REGION), || violation(NULL_ACCESS))?;
            let objects = pointer
                .values
                .known()
                .filter_map(object_at)
                .dedup()
                .filter(|&object| object < this.memory.objects.len());
            for object in objects.collect_vec() {
                let (base, room) = (
                    address_of(object),
                    (this.memory.objects[object].size + 1).saturating_sub(size),
                );
                let unknown = pointer.unconstrained();
                let is_within =
                    |start: u64, length| unknown.plus(start.wrapping_neg()).test(Lt, length);
                let (region, region_size) = region_of(object);
                let is_outside = is_within(region, region_size).and(&is_within(base, room).not());
                this.require(&is_outside.not(), || violation(OUT_OF_BOUNDS))?;
            }
            unsupported(
                "a pointer that is misaligned or uninitialised, or whose object cannot be told",
            )
        })
    }

    /// The address in `pointer`, once it is checked that it has `size` bytes that are not freed.
    pub(super) fn target(&mut self, pointer: &Word, size: u64, alignment: u64) -> Outcome<u64> {
        let aligned = pointer
            .values
            .filtered(|address| pointer.values.is_complete() || address % alignment == 0);
        let address = self.pin_pointer(&pointer.among(aligned), size)?;
        let Some((object, _)) = self.memory.locate(address, size) else {
            return violation(if address < NULL_REGION { NULL_ACCESS } else { OUT_OF_BOUNDS });
        };
        self.initialise(object)?;
        self.require_not_freed(object, "freed memory is accessed")?;
        Ok(address)
    }

    /// The check is a load of its own. That is exact, since a run can always delay a thread up to it.
    fn require_not_freed(&mut self, object: ObjectId, otherwise: &str) -> Outcome {
        let is_freed = match self.memory.key(object) {
            Key::Heap { .. } if self.is_private(object) => self
                .path
                .state
                .value_for(Slot::IsFreed(object), 1, &self.memory)
                .expect("it has a default"),
            Key::Heap { .. } => {
                let flag = self.cell(address_of(object), Role::Freed);
                self.load_cell(flag)?
            }
            _ => return Ok(()),
        };
        self.require(&is_freed.not(), || violation(otherwise))
    }

    pub(super) fn load(&mut self, pointer: &Word, bits: u8) -> Outcome<Word> {
        let address = self.target(pointer, bits.div_ceil(8).into(), 1)?;
        self.read(address, bits)
    }

    pub(super) fn read(&mut self, address: u64, bits: u8) -> Outcome<Word> {
        let (object, size) = (object_of(address), u64::from(bits.div_ceil(8)));
        if self.is_private(object) {
            let flag = self.path.state.slots.get(&Slot::IsSet(address)).cloned();
            let is_set = flag.map_or(Ok(true), |flag| self.decide(&flag))?;
            if let Some(word) = self.path.state.peek(address, size, &self.memory).filter(|_| is_set)
            {
                self.path.state.slots.remove(&Slot::IsSet(address));
                return Ok(word.resized(bits, false));
            }
            if self.is_confined(object) {
                let is_signed =
                    names::is_signed(self.module, &self.memory, address).unwrap_or(false);
                let word = self.choose(8 * size as u8, is_signed);
                self.path.state.poke(address, word.clone());
                return Ok(word.resized(bits, false));
            }
            self.commit()?;
        }
        let (start, whole) = self.container(address, size);
        let cell = self.only_cell(start, whole)?;
        let word = if let Some(slot) = self.owned_slot(cell) {
            self.end_set_up();
            self.path
                .state
                .value_for(slot, 8 * whole as u8, &self.memory)
                .expect("it has a default")
        } else {
            if self.content(cell).as_constant().is_none() {
                self.fence_site(Mention::Read);
            }
            self.load_cell(cell)?
        };
        Ok(word.bytes(address - start, size).resized(bits, false))
    }

    /// A cell that can hold just one value needs no load.
    pub(super) fn load_cell(&mut self, cell: CellId) -> Outcome<Word> {
        let content = self.content(cell);
        if content.values.is_empty() {
            return Err(super::Halt::Ended);
        }
        if content.as_constant().is_some() {
            self.end_set_up();
            return Ok(content);
        }
        let (local, word) =
            self.temporary(content.bits, self.pass.cells[cell].is_signed, content.values);
        self.emit(Instruction::Assign(local, Some(Expr::shared(cell))));
        Ok(word)
    }

    /// After a read of a cell that is constant so far. It may not stay so, and this may be a spin on it.
    fn end_set_up(&mut self) {
        self.path.state.is_setting_up &= self.trial.is_some();
    }

    fn fence_site(&mut self, access: Mention) {
        let state = &self.path.state;
        if state.atomic_depth == 0
            && state.may_have_buffered
            && let Some(origin) = self.sources.fence_site(&state.frames, access)
        {
            self.emit_from(super::Action::Run(Instruction::Skip), origin);
        }
    }

    /// Whether the thread's state takes the store, so that it needs no code.
    fn write_privately(&mut self, address: u64, word: &Word) -> bool {
        names::learn_type(self.module, &mut self.memory, address, word);
        let object = object_of(address);
        let is_absorbed =
            self.is_private(object) && word.as_constant().is_some() && self.trial.is_none();
        (is_absorbed || self.is_confined(object)) && {
            self.path.state.poke(address, word.clone());
            true
        }
    }

    pub(super) fn write(&mut self, address: u64, word: &Word) -> Outcome {
        let word = in_whole_bytes(word);
        if !self.write_privately(address, &word) {
            self.commit()?;
            self.container(address, size_of(&word));
            let cell = self.only_cell(address, size_of(&word))?;
            if let Some(slot) = self.owned_slot(cell) {
                self.path.state.slots.insert(slot, word);
                return Ok(());
            }
            self.store_cell(cell, &word)?;
            self.fence_site(Mention::Write);
        }
        Ok(())
    }

    pub(super) fn store_cell(&mut self, cell: CellId, word: &Word) -> Outcome {
        let (location, value) = self.assignment(cell, word)?;
        self.emit(Instruction::Assign(location, value));
        self.path.state.may_have_buffered |= self.path.state.atomic_depth == 0;
        Ok(())
    }

    pub(super) fn write_locked(&mut self, address: u64, word: &Word) -> Outcome {
        let word = in_whole_bytes(word);
        if self.write_privately(address, &word) {
            self.fence();
            return Ok(());
        }
        self.update_cells(address, word.bits, &|_| (Word::constant(1, 1), word.clone())).map(drop)
    }

    /// A locked read-modify-write. Gives the old value.
    pub(super) fn update(&mut self, pointer: &Word, bits: u8, change: Change) -> Outcome<Word> {
        if !bits.is_multiple_of(8) {
            return unsupported(format!("a locked instruction on {bits} bits"));
        }
        let address = self.target(pointer, (bits / 8).into(), (bits / 8).into())?;
        if !self.is_private(object_of(address)) {
            return self.update_cells(address, bits, change);
        }
        let old = self.read(address, bits)?;
        let (is_written, new) = change(&old);
        if self.decide(&is_written)? {
            self.write(address, &new)?;
        }
        self.fence();
        Ok(old)
    }

    /// Unlike a plain access, a locked one may span several cells.
    fn update_cells(&mut self, address: u64, bits: u8, change: Change) -> Outcome<Word> {
        self.commit()?;
        let (size, (start, whole)) =
            (u64::from(bits / 8), self.container(address, (bits / 8).into()));
        let (cells, mut body, mut parts) = (self.data_cells(start, whole)?, vec![], vec![]);
        for &(_, cell) in &cells {
            let content = self.content(cell);
            let (local, word) =
                self.temporary(content.bits, self.pass.cells[cell].is_signed, content.values);
            body.push(AtomicStatement::Assign(local, Some(Expr::shared(cell))));
            parts.push(word);
        }
        let all = parts.into_iter().reduce(|low, high| low.below(&high)).expect("it has a byte");
        let (before, old) = (address - start, all.bytes(address - start, size));
        let ((is_written, new), mut writes) = (change(&old), vec![]);
        names::learn_type(self.module, &mut self.memory, address, &new);
        let kept = |from: u64, to: u64| (from < to).then(|| all.bytes(from, to - from));
        let new = [kept(0, before), Some(new), kept(before + size, whole)].into_iter().flatten();
        let new = new.reduce(|low, high| low.below(&high)).expect("it has a byte");
        for &(offset, cell) in cells.iter().filter(|_| is_written.as_constant() != Some(0)) {
            let (location, value) =
                self.assignment(cell, &new.bytes(offset, (self.pass.cells[cell].bits / 8).into()))?;
            writes.push(AtomicStatement::Assign(location, value));
        }
        match is_written.as_constant() {
            Some(_) => body.extend(writes),
            None => body.push(AtomicStatement::If(is_written.condition(), writes, vec![])),
        }
        self.emit_atomic(body);
        Ok(old)
    }

    /// `alloca`, or the copy of an argument that is passed by value.
    pub(super) fn allocate_local(
        &mut self,
        register: Option<Register>,
        size: u64,
    ) -> Outcome<Word> {
        let (module, function) = (self.module, self.path.state.frame().function);
        let (site, thread, depth) =
            ((function, register), self.path.state.thread, self.path.state.depth());
        let new = || {
            let variable = register
                .and_then(|register| module.function(function)?.variables.get(&register).copied());
            Object {
                size,
                variable,
                of_type: variable.and_then(|node| module.debug.type_of_variable(node)),
                ..Object::default()
            }
        };
        if !self.facts.escaping.contains(&site) {
            let address = address_of(self.object(Key::Private { site, depth, size }, new)?);
            self.path.state.erase(address, size);
            return Ok(Word::constant(64, address));
        }
        self.require_identity()?;
        // As on a real stack, a local that comes to be again has its old address.
        let is_repeated = !self.path.state.is_setting_up && self.may_repeat();
        let occasion = if is_repeated {
            Occasion::Reached(self.path.state.context(), 0)
        } else {
            self.occasion(1, || unreachable!("it runs once"))?
        };
        let object = self.object(Key::Stack { site, thread, occasion, size }, new)?;
        self.path.state.fresh.extend((!is_repeated).then_some(object));
        Ok(Word::constant(64, address_of(object)))
    }

    /// `malloc`, which never fails.
    pub(super) fn allocate(&mut self, size: &Word, is_zeroed: bool) -> Outcome<Word> {
        let size = self.pin(size, "a size to allocate")?;
        let (site, thread) =
            ((self.path.state.frame().function, self.statement().result), self.path.state.thread);
        let room = self.overrides.heap_room.unwrap_or(limits::FIRST_HEAP_ROOM);
        let occasion = self.occasion(room, || super::Halt::Trouble(Trouble::HeapIsFull(room)))?;
        let declared = Rc::new(Contents { is_zeroed, ..Contents::default() });
        let object = self.object(Key::Heap { site, thread, occasion, size }, || Object {
            size,
            declared,
            ..Object::default()
        })?;
        if !self.is_confined(object) {
            self.require_identity()?;
            self.path.state.fresh.push(object);
        }
        Ok(Word::constant(64, address_of(object)))
    }

    pub(super) fn free(&mut self, pointer: &Word) -> Outcome {
        // `free` takes null, which is no candidate of itself.
        if self.decide(&pointer.test(crate::program::BinaryOp::Eq, 0))? {
            return Ok(());
        }
        let address =
            self.pin_pointer(&pointer.among(pointer.values.filtered(|address| address != 0)), 0)?;
        let Some((object, 0)) = self
            .memory
            .locate(address, 0)
            .filter(|found| matches!(self.memory.key(found.0), Key::Heap { .. }))
        else {
            return violation("`free` gets a pointer that is not from `malloc`");
        };
        self.require_not_freed(object, "memory is freed twice")?;
        if self.is_confined(object) {
            self.path.state.erase(address, self.memory.objects[object].size);
            self.path.state.slots.insert(Slot::IsFreed(object), Word::constant(1, 1));
            return Ok(());
        }
        // `free` is no fence. Any later access is still caught in the run that flushes this first.
        let flag = self.cell(address, Role::Freed);
        self.store_cell(flag, &Word::constant(1, 1))
    }
}
