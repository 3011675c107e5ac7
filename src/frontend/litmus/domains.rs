//! The values of registers and locations, as the small integers that cells hold.
//!
//! A small value stands for itself, read as a signed number of its cell's width. Large ones,
//! addresses among them, get the codes that follow the largest small one, so that ranges stay
//! tight.

use itertools::Itertools;

use super::syntax::{Observed, Storage, Subject, Test};
use super::values::Values;
use super::x86::{self, LocationId, MEMORY, REGISTERS, Slot, TAKEN, Width};
use crate::program::{Cell, Range, Value};

const SMALL: Range = Range { low: -(1 << 16), high: 1 << 16 };
/// How many codes the note in a report explains.
const MOST_EXPLAINED: usize = 12;

/// The values that one register or location can hold.
pub struct Domain {
    width: Width,
    initial: i64,
    /// Sorted.
    values: Vec<i64>,
}

pub struct Domains {
    /// For each thread, the domain of each register and flag that is in use.
    registers: Vec<[Option<Domain>; MEMORY]>,
    memory: Vec<Domain>,
    /// The values that do not stand for themselves, sorted.
    large: Vec<i64>,
    first_large_code: Value,
}

impl Domain {
    fn new(width: Width, initial: u64) -> Domain {
        let initial = width.signed(initial);
        Domain { width, initial, values: vec![initial] }
    }

    fn of_register(storage: Storage, word: Width) -> Domain {
        let width = storage.accessed.unwrap_or(word).max(storage.type_width());
        Domain::new(if width.holds(storage.initial) { width } else { Width(64) }, storage.initial)
    }
}

impl Domains {
    /// `observed` are the subjects of the final condition.
    pub fn new(test: &Test, values: &Values, observed: &[Subject]) -> Domains {
        let word = test.architecture.word();
        let fresh = |thread: usize, slot: Slot| match test.threads[thread].registers.get(slot) {
            Some(&storage) => Domain::of_register(storage, word),
            None => Domain::new(Width(8), 0),
        };
        let mut registers: Vec<[Option<Domain>; MEMORY]> = vec![];
        for (thread, (rows, usages)) in values.rows.iter().zip(&values.usages).enumerate() {
            let touched =
                usages.iter().fold(0, |slots, usage| slots | usage.inputs | usage.outputs);
            let mut domains = std::array::from_fn(|slot| {
                let is_named = slot < REGISTERS
                    && (test.threads[thread].registers[slot].accessed.is_some()
                        || observed.binary_search(&Subject::Register { thread, slot }).is_ok());
                (is_named || touched & 1 << slot != 0).then(|| fresh(thread, slot))
            });
            for row in rows {
                for (slot, &bits) in x86::members(usages[row.instruction].outputs).zip(&row.outputs)
                {
                    if let Some(Some(domain)) = domains.get_mut(slot) {
                        domain.values.push(domain.width.signed(bits));
                    }
                }
            }
            registers.push(domains);
        }
        let memory = values.memory.iter().map(|contents| {
            let width = contents.width.unwrap_or(word);
            let values: Vec<_> = contents.values.keys().map(|&bits| width.signed(bits)).collect();
            Domain { width, initial: values[0], values }
        });
        let mut memory: Vec<_> = memory.collect();
        let (mut large, mut first_large_code) = (vec![], 1);
        for domain in registers.iter_mut().flatten().flatten().chain(&mut memory) {
            domain.values.sort_unstable();
            domain.values.dedup();
            for &value in &domain.values {
                if SMALL.contains(value.into()) {
                    first_large_code = first_large_code.max(value + 1);
                } else {
                    large.push(value);
                }
            }
        }
        Domains {
            registers,
            memory,
            large: large.into_iter().sorted().dedup().collect(),
            first_large_code: first_large_code.into(),
        }
    }

    fn code(&self, value: i64) -> Value {
        self.large
            .binary_search(&value)
            .map_or(value.into(), |rank| self.first_large_code + rank as Value)
    }

    pub fn register(&self, thread: usize, slot: Slot) -> Option<&Domain> {
        self.registers[thread][slot].as_ref()
    }

    pub fn of(&self, subject: Subject) -> &Domain {
        match subject {
            Subject::Register { thread, slot } => {
                self.register(thread, slot).expect("it is in use")
            }
            Subject::Memory(location) => &self.memory[location],
        }
    }

    /// What the cell of `slot` holds when the slot holds `bits`.
    pub fn encode(
        &self,
        thread: usize,
        location: Option<LocationId>,
        slot: Slot,
        bits: u64,
    ) -> Value {
        let subject = match (slot, location) {
            (TAKEN, _) => return bits as Value,
            (MEMORY, Some(location)) => Subject::Memory(location),
            _ => Subject::Register { thread, slot },
        };
        self.code(self.of(subject).width.signed(bits))
    }

    /// The integers that the cell can hold, in the order of [`Domains::observations`].
    pub fn codes(&self, domain: &Domain) -> impl Iterator<Item = Value> {
        domain.values.iter().map(|&value| self.code(value))
    }

    pub fn cell(&self, name: &str, domain: &Domain) -> Cell {
        let initial = self.code(domain.initial);
        let range = self.codes(domain).map(Range::only).fold(Range::only(initial), Range::hull);
        Cell::new(name, range, Some(initial))
    }

    /// The width at which a condition compares its subject, and each of its values cut to that
    /// width.
    pub fn observations(
        &self,
        test: &Test,
        observed: Observed,
    ) -> (Width, impl Iterator<Item = u64>) {
        let Observed(subject, named) = observed;
        let domain = self.of(subject);
        let storage = test.storage(subject);
        // An untyped location that is only accessed by byte or by half-word is that narrow.
        let width = named.min(storage.declared.unwrap_or(storage.type_width().min(domain.width)));
        let seen = move |&value: &i64| width.min(domain.width).unsigned(value as u64);
        (width, domain.values.iter().map(seen))
    }

    /// What the numbers in a run mean, if some do not stand for themselves.
    pub fn legend(&self, test: &Test) -> Option<String> {
        let mut entries = self.large.iter().take(MOST_EXPLAINED).map(|&value| {
            let code = self.code(value);
            match test.location_at(value as u64) {
                Some(at) => format!("{code} for the address of {}", test.location_name(at)),
                None => format!("{code} for {value}"),
            }
        });
        let more = if self.large.len() > MOST_EXPLAINED { ", and so on" } else { "" };
        (!self.large.is_empty()).then(|| format!("runs show {}{more}", entries.join(", ")))
    }
}
