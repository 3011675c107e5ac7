//! `memcpy`, `memmove` and `memset`. In shared memory each is one plain access per cell, from the
//! lowest address up. Bytes that nothing else accesses need no cell.

use itertools::Itertools;

use super::{Evaluator, Outcome, Role, unsupported};
use crate::frontend::c::ir::Arithmetic;
use crate::frontend::c::memory::{address_of, object_of};
use crate::frontend::c::state::{Slot, size_of};
use crate::frontend::c::word::Word;

const MOST_BYTES: u64 = 1 << 20;

/// Words by their offset, in increasing order. The bytes between them are uninitialised.
pub type Pieces = Vec<(u64, Word)>;

/// The offsets and sizes of words that make up the bytes from `from` up to `to`.
fn chunks(from: u64, to: u64, widest: u64) -> impl Iterator<Item = (u64, u64)> {
    (from..to).step_by(widest as usize).map(move |at| (at, widest.min(to - at)))
}

impl Evaluator<'_> {
    fn length(&mut self, length: &Word) -> Outcome<u64> {
        match self.pin(length, "a length to copy or fill")? {
            length @ ..=MOST_BYTES => self.spend(length as usize).map(|()| length),
            length => unsupported(format!("copying or filling {length} bytes at once")),
        }
    }

    pub(super) fn copy(&mut self, to: &Word, from: &Word, length: &Word) -> Outcome {
        let length @ 1.. = self.length(length)? else { return Ok(()) };
        let (to, from) = (self.target(to, length, 1)?, self.target(from, length, 1)?);
        let pieces = self.read_pieces(from, length)?;
        self.write_pieces(to, length, &pieces)
    }

    pub(super) fn set_bytes(&mut self, to: &Word, byte: &Word, length: &Word) -> Outcome {
        let length @ 1.. = self.length(length)? else { return Ok(()) };
        let to = self.target(to, length, 1)?;
        let word = byte
            .resized(8, false)
            .resized(64, false)
            .apply(Arithmetic::Mul, &Word::constant(64, u64::MAX / 255));
        self.write_pieces(
            to,
            length,
            &chunks(0, length, 8).map(|(at, size)| (at, word.bytes(0, size))).collect(),
        )
    }

    pub(super) fn read_pieces(&mut self, start: u64, length: u64) -> Outcome<Pieces> {
        let (object, end) = (object_of(start), start + length);
        let mut pieces = Pieces::new();
        if self.is_private(object) {
            for (at, word) in self
                .path
                .state
                .pieces(start, length)
                .map(|(at, word)| (at, word.clone()))
                .collect_vec()
            {
                let flag = self.path.state.slots.get(&Slot::IsSet(at)).cloned();
                let (from, to) = (at.max(start), end.min(at + size_of(&word)));
                if flag.map_or(Ok(true), |flag| self.decide(&flag))? {
                    pieces.push((from - start, word.bytes(from - at, to - from)));
                }
            }
        } else {
            let is_new = !std::mem::replace(&mut self.memory.objects[object].is_bulk_source, true);
            self.pass.is_outdated |= is_new;
            self.cut_at(start, length)?;
            self.memory.objects[object].is_bulk_accessed = true;
            for (at, size) in self.memory.cells_in(start, length) {
                pieces.push((at - start, self.read(at, 8 * size as u8)?));
            }
        }
        // What lies between still has its initial contents.
        let ends = [0].into_iter().chain(pieces.iter().map(|(at, word)| at + size_of(word)));
        for (from, to) in ends.zip(pieces.iter().map(|piece| piece.0).chain([length])).collect_vec()
        {
            for (at, size) in chunks(from, to, 1) {
                let declared = self.memory.objects[object]
                    .declared
                    .read(start + at - address_of(object), size);
                let initial = if self.is_private(object) {
                    declared
                } else {
                    self.unwritten_byte(start + at)
                };
                pieces.extend(initial.map(|value| (at, Word::constant(8, value))));
            }
        }
        pieces.sort_by_key(|piece| piece.0);
        Ok(joined_constants(pieces))
    }

    /// A shared byte in no cell. If its initial value is not settled, it gets a cell in the next pass.
    fn unwritten_byte(&mut self, address: u64) -> Option<u64> {
        let cell = self.cell(address, Role::Data(1));
        let values = self.content(cell).values;
        if values.single().is_none() && values.is_complete() {
            self.pass.is_outdated |= self.memory.cover(address, 1, 1);
        }
        values.single()
    }

    pub(super) fn write_pieces(&mut self, start: u64, length: u64, pieces: &Pieces) -> Outcome {
        let object = object_of(start);
        let are_constant = pieces.iter().all(|piece| piece.1.as_constant().is_some());
        if self.is_confined(object) || (self.is_private(object) && are_constant) {
            return pieces.iter().try_for_each(|(at, word)| self.write(start + at, word));
        }
        self.commit()?;
        self.memory.objects[object].is_bulk_accessed = true;
        self.cut_at(start, length)?;
        // A later copy from this object must find all that was written.
        for (at, word) in
            pieces.iter().filter(|_| self.memory.objects[object].is_bulk_source).collect_vec()
        {
            let widest = if word.as_constant().is_some() { 1 } else { 8 };
            self.pass.is_outdated |= self.memory.cover_exactly(start + at, size_of(word), widest);
        }
        for (address, size) in self.memory.cells_in(start, length) {
            if let Some(word) = gathered(pieces, address - start, size) {
                self.write(address, &word)?;
            }
        }
        Ok(())
    }
}

/// The word at `offset`, unless all of it is uninitialised.
fn gathered(pieces: &Pieces, offset: u64, size: u64) -> Option<Word> {
    let first = pieces.partition_point(|(at, word)| at + size_of(word) <= offset);
    let inside = pieces[first..].iter().take_while(|piece| piece.0 < offset + size);
    Word::from_pieces(inside.map(|(at, word)| (*at, word)), offset, size, |_, _| None)
}

/// Puts constant bytes together within each aligned word, so that a pointer among them is one piece.
fn joined_constants(pieces: Pieces) -> Pieces {
    let mut joined = Pieces::new();
    for (at, word) in pieces {
        let is_next_byte = |(start, low): &&mut (u64, Word)| {
            low.as_constant().and(word.as_constant()).is_some()
                && word.bits == 8
                && start + size_of(low) == at
                && at % 8 != 0
                && low.bits < 64
        };
        match joined.last_mut().filter(is_next_byte) {
            Some((_, low)) => *low = low.below(&word),
            None => joined.push((at, word)),
        }
    }
    joined
}
