//! The width of the word that holds each register and location.

use super::pointers::Pointers;
use super::syntax::{Observed, Subject, Test};
use super::x86::{Instruction, LocationId, Width};
use crate::frontend::error::{Result, SourceError};
use crate::program::Cell;

pub struct Widths<'t> {
    test: &'t Test<'t>,
    /// For each location, the width of all its accesses, if it has any.
    pub accesses: Vec<Option<Width>>,
}

impl<'t> Widths<'t> {
    /// Refuses mixed-size accesses.
    pub fn new(test: &'t Test, pointers: &Pointers) -> Result<Widths<'t>> {
        let mut widths = Widths { test, accesses: vec![None; test.locations.0.len()] };
        for (id, thread) in test.threads.iter().enumerate() {
            for (index, instruction) in thread.code.iter().enumerate() {
                let mut locations = pointers.locations(test, id, index);
                locations.try_for_each(|location| widths.note_access(instruction, location))?;
            }
        }
        Ok(widths)
    }

    fn note_access(&mut self, instruction: &Instruction, location: LocationId) -> Result<()> {
        let test = self.test;
        let width = *self.accesses[location].get_or_insert(instruction.width);
        let storage = test.locations.0[location];
        let is_part_of_a_value = !width.holds(storage.initial)
            || (storage.declared > Some(width)
                && width.unsigned(storage.initial) != storage.initial);
        let conflict = if width != instruction.width {
            format!("is accessed with {} bits here and {} elsewhere", instruction.width.0, width.0)
        } else if is_part_of_a_value {
            format!("is accessed with {} bits, and its initial value is wider", width.0)
        } else {
            return Ok(());
        };
        let name = test.location_name(location);
        let message = format!("mixed-size accesses are not supported: `{name}` {conflict}");
        Err(SourceError::new(instruction.span.clone(), message))
    }

    pub fn of(&self, subject: Subject) -> Width {
        let (word, storage) = (self.test.architecture.word(), self.test.storage(subject));
        match subject {
            Subject::Memory(location) => self.accesses[location].unwrap_or(word),
            Subject::Register { .. } => {
                let width = storage.accessed.unwrap_or(word).max(storage.type_width());
                if width.holds(storage.initial) { width } else { Width(64) }
            }
        }
    }

    /// The width at which a condition compares what it observes.
    pub fn observed(&self, Observed(subject, named): Observed) -> Width {
        let storage = self.test.storage(subject);
        // An untyped location that is only accessed by byte or by half-word is that narrow.
        named.min(storage.declared.unwrap_or(storage.type_width().min(self.of(subject))))
    }

    pub fn cell(&self, name: &str, subject: Subject) -> Cell {
        let width = self.of(subject);
        Cell::new(
            name,
            width.range(),
            Some(width.signed(self.test.storage(subject).initial).into()),
        )
    }
}
