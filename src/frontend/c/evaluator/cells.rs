//! Shared cells: the values that each can hold, and its initial one.

use std::collections::BTreeSet;
use std::rc::Rc;

use itertools::Itertools;

use super::{Evaluator, Halt, Outcome, PointId};
use crate::frontend::c::memory::{Contents, Key, ObjectId, address_of, object_at, object_of};
use crate::frontend::c::names;
use crate::frontend::c::state::{Slot, ThreadId, size_of};
use crate::frontend::c::values::Values;
use crate::frontend::c::word::Word;
use crate::program::{CellId, Expr, Location, Trouble};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct CellKey {
    pub address: u64,
    pub role: Role,
}

/// What a cell says about its address. All but `Data` are kept by the C library or the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Role {
    /// The bytes there, so many of them.
    Data(u64),
    Freed,
    Started,
    Finished,
    Argument,
    Result,
    Locked,
    Readers,
    /// Of a semaphore or a barrier.
    Count,
    /// Threads that wait, and those that have been woken but have not gone on yet.
    Sleepers,
    Wakeups,
}

pub struct SharedCell {
    pub bits: u8,
    pub is_signed: bool,
    pub values: Values,
    /// The points whose code depends on the values or on the owner.
    readers: BTreeSet<PointId>,
    owner: Owner,
}

/// While just one thread has accessed a cell, and only plainly, the cell is part of that thread's
/// state. Its value is then known at each point, and not only as a set for the whole program.
#[derive(Clone, Copy, PartialEq)]
enum Owner {
    NobodyYet,
    Thread(ThreadId),
    All,
}

impl Evaluator<'_> {
    pub(super) fn cell(&mut self, address: u64, role: Role) -> CellId {
        let key = CellKey { address, role };
        if let Some(cell) = self.pass.cells.get_index_of(&key) {
            return cell;
        }
        let (bits, values) = match role {
            Role::Data(size) => (8 * size as u8, self.initial_values(address, size)),
            Role::Freed => (1, Values::only(0)),
            Role::Started | Role::Finished | Role::Locked => (1, Values::any(1)),
            // Nobody reads these before they are written.
            Role::Argument | Role::Result => (64, Values::none()),
            Role::Readers | Role::Count | Role::Sleepers | Role::Wakeups => (32, Values::any(32)),
        };
        let is_signed = matches!(role, Role::Data(_))
            && names::is_signed(self.module, &self.memory, address).unwrap_or(bits == 32);
        self.pass
            .cells
            .insert_full(
                key,
                SharedCell {
                    bits,
                    is_signed,
                    values,
                    readers: BTreeSet::new(),
                    owner: Owner::NobodyYet,
                },
            )
            .0
    }

    pub(super) fn initial_values(&self, address: u64, size: u64) -> Values {
        let object = object_of(address);
        let declared = std::slice::from_ref(&self.memory.objects[object].declared);
        let versions = self.pass.contents.get(&object).map_or(declared, Vec::as_slice);
        let values =
            versions.iter().map(|contents| contents.read(address - address_of(object), size));
        Values::of(values.clone().flatten(), values.clone().all(|value| value.is_some()))
    }

    /// The cells that the `size` bytes from `address` on consist of, with their offsets from there.
    pub(super) fn data_cells(&mut self, address: u64, size: u64) -> Outcome<Vec<(u64, CellId)>> {
        self.cut_at(address, size)?;
        let is_bulk_accessed = self.memory.objects[object_of(address)].is_bulk_accessed;
        self.pass.is_outdated |= self.memory.cover(address, size, size) && is_bulk_accessed;
        let cells = self.memory.cells_in(address, size).into_iter();
        Ok(cells
            .map(|(start, size)| (start - address, self.cell(start, Role::Data(size))))
            .collect())
    }

    /// Makes both ends of these bytes borders between cells.
    pub(super) fn cut_at(&mut self, address: u64, size: u64) -> Outcome {
        for border in [address, address + size]
            .into_iter()
            .filter(|&border| !self.memory.is_border(border))
            .collect_vec()
        {
            if self.overrides.has_wide_cells {
                return self.mixed_size(address, size);
            }
            self.memory.cut(border);
            self.pass.is_outdated = true;
        }
        Ok(())
    }

    /// What to access in place of these bytes. Where accesses differ in size, cells are first cut as
    /// finely as needed, which suits all but a wide plain access. With wide cells instead, a load or a
    /// locked instruction takes a part of one, which suits all but a narrow plain store.
    pub(super) fn container(&mut self, address: u64, size: u64) -> (u64, u64) {
        let (start, whole) = self.memory.hull(address, size);
        if !self.overrides.has_wide_cells || whole > 8 {
            return (address, size);
        }
        self.pass.is_outdated |= self.memory.unite(start, whole);
        (start, whole)
    }

    pub(super) fn only_cell(&mut self, address: u64, size: u64) -> Outcome<CellId> {
        match self.data_cells(address, size)?[..] {
            [(_, cell)] => Ok(cell),
            _ => self.mixed_size(address, size),
        }
    }

    fn mixed_size<T>(&self, address: u64, size: u64) -> Outcome<T> {
        let name = names::of_address(self.module, &self.memory, address);
        Err(Halt::Trouble(Trouble::MixedSize(format!("{size} bytes at `{name}`"))))
    }

    /// The slot for a plain access to `cell`, if the thread owns it. For hangs nothing is owned, since a
    /// change to a global keeps a thread from resting.
    pub(super) fn owned_slot(&mut self, cell: CellId) -> Option<Slot> {
        let thread = self.path.state.thread;
        let can_own = !self.overrides.check_hangs && self.threads[thread].endless_loop.is_none();
        let (key, cell) = self.pass.cells.get_index_mut(cell).expect("it exists");
        let initial = cell.values.single().filter(|_| {
            can_own && [Owner::NobodyYet, Owner::Thread(thread)].contains(&cell.owner)
        })?;
        cell.owner = Owner::Thread(thread);
        cell.readers.insert(self.point);
        Some(Slot::Owned { address: key.address, initial })
    }

    fn disown(&mut self, cell: CellId) {
        if let Owner::Thread(_) = std::mem::replace(&mut self.pass.cells[cell].owner, Owner::All) {
            self.pass.postponed.extend(self.pass.cells[cell].readers.iter().chain([&self.point]));
        }
    }

    /// What `cell` holds, as read by the instruction in which the word is used.
    pub(super) fn content(&mut self, cell: CellId) -> Word {
        self.disown(cell);
        let SharedCell { bits, is_signed, values, readers, .. } = &mut self.pass.cells[cell];
        readers.insert(self.point);
        Word::variable(Expr::shared(cell), *bits, *is_signed, values.clone())
    }

    /// Notes that `cell` is given `word`, and gives the two sides of that assignment.
    pub(super) fn assignment(
        &mut self,
        cell: CellId,
        word: &Word,
    ) -> Outcome<(Location, Option<Expr>)> {
        self.commit()?;
        self.publish(word)?;
        self.disown(cell);
        self.add_values(cell, &word.values);
        Ok((Location::shared(cell), Some(word.read(self.pass.cells[cell].is_signed).expr())))
    }

    fn add_values(&mut self, cell: CellId, values: &Values) {
        if self.pass.cells[cell].values.absorb(values) {
            self.pass.postponed.extend(&self.pass.cells[cell].readers);
        }
    }

    /// Whether no other thread can ever get at `object`.
    pub(super) fn is_confined(&self, object: ObjectId) -> bool {
        self.memory.key(object).site().is_some_and(|site| !self.facts.escaping.contains(&site))
    }

    /// Whether the thread's state has the contents of `object`, and no cells do.
    pub(super) fn is_private(&self, object: ObjectId) -> bool {
        let state = &self.path.state;
        self.is_confined(object)
            || state.fresh.contains(&object)
            || (state.are_globals_fresh && matches!(self.memory.key(object), Key::Symbol(_, None)))
    }

    /// Notes that other threads may get to know `word`, and so what it points to.
    pub(super) fn publish(&mut self, word: &Word) -> Outcome {
        let objects = word
            .values
            .known()
            .filter_map(object_at)
            .dedup()
            .filter(|&object| object < self.memory.objects.len());
        let sites = objects
            .filter(|&object| self.is_confined(object))
            .filter_map(|object| self.memory.key(object).site())
            .collect_vec();
        self.facts.escaping.extend(&sites);
        if sites.is_empty() { Ok(()) } else { Err(Halt::Restart) }
    }

    /// Makes what the fresh objects hold their initial contents. That is exact: the stores that it
    /// stands for are on a path without branches, and enter the buffer ahead of any that could tell
    /// another thread of the object.
    pub(super) fn commit(&mut self) -> Outcome {
        if self.trial.is_some() {
            return Err(Halt::Ended);
        }
        let mut objects = std::mem::take(&mut self.path.state.fresh);
        if std::mem::take(&mut self.path.state.are_globals_fresh) {
            let written = self.path.state.slots.keys().filter_map(|slot| {
                if let Slot::Memory(address) = *slot { object_at(address) } else { None }
            });
            objects.extend(
                written
                    .dedup()
                    .filter(|&object| matches!(self.memory.key(object), Key::Symbol(_, None))),
            );
        }
        for object in objects {
            let (base, size) = (address_of(object), self.memory.objects[object].size);
            let mut contents = Contents::clone(&self.memory.objects[object].declared);
            for (start, word) in self
                .path
                .state
                .pieces(base, size)
                .map(|(start, word)| (start, word.clone()))
                .collect_vec()
            {
                self.publish(&word)?;
                contents.write(
                    start - base,
                    size_of(&word),
                    word.as_constant().expect("it is fresh"),
                );
            }
            self.path.state.erase(base, size);
            let (contents, versions) =
                (Rc::new(contents), self.pass.contents.entry(object).or_default());
            self.fragment.contents.push((object, contents.clone()));
            if !versions.contains(&contents) {
                versions.push(contents);
                for (address, size) in self.memory.cells_in(base, size) {
                    if let Some(cell) =
                        self.pass.cells.get_index_of(&CellKey { address, role: Role::Data(size) })
                    {
                        self.add_values(cell, &self.initial_values(address, size));
                    }
                }
            }
        }
        Ok(())
    }
}
