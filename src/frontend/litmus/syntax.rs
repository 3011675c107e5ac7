//! A litmus test as it is written.
//!
//! Invariant: every thread, location and label that is named exists.

use super::x86::{Instruction, LocationId, REGISTERS, Slot, Width};
use crate::frontend::lexer::Token;
use crate::frontend::table::Table;

pub struct Test<'a> {
    pub name: &'a str,
    pub architecture: Architecture,
    pub locations: Table<'a, Storage>,
    pub threads: Vec<Thread>,
    pub filter: Proposition,
    pub is_forall: bool,
    pub proposition: Proposition,
    /// Where the filter and the condition begin.
    pub condition: Token<'a>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Architecture {
    /// 32 bits, with the target operand first.
    X86,
    /// 64 bits, with the target operand last.
    X86_64,
}

/// A register or a memory location.
#[derive(Clone, Copy, Default)]
pub struct Storage {
    pub initial: u64,
    /// The width of its type, if it was given one.
    pub declared: Option<Width>,
    /// The widest access that names it.
    pub accessed: Option<Width>,
}

#[derive(Clone, Default)]
pub struct Thread {
    pub registers: [Storage; REGISTERS],
    pub code: Vec<Instruction>,
}

/// Ordered thread by thread, with memory last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Subject {
    Register { thread: usize, slot: Slot },
    Memory(LocationId),
}

/// A subject in a condition. `eax` observes 32 bits of `rax`.
#[derive(Clone, Copy)]
pub struct Observed(pub Subject, pub Width);

pub enum Proposition {
    Is(Observed, u64),
    Same(Observed, Observed),
    Not(Box<Proposition>),
    All(Vec<Proposition>),
    Any(Vec<Proposition>),
}

/// Addresses are numbers that fit in 32 bits, far from each other and from likely constants.
const FIRST_ADDRESS: u64 = 0x4ad1_7000;
const ADDRESS_STRIDE: u64 = 0x1_1030;

pub fn address_of(location: LocationId) -> u64 {
    FIRST_ADDRESS + ADDRESS_STRIDE * location as u64
}

impl Architecture {
    pub fn word(self) -> Width {
        Width(if self == Architecture::X86 { 32 } else { 64 })
    }
}

impl Test<'_> {
    pub fn location_at(&self, address: u64) -> Option<LocationId> {
        let location = (address.checked_sub(FIRST_ADDRESS)? / ADDRESS_STRIDE) as LocationId;
        (location < self.locations.0.len() && address_of(location) == address).then_some(location)
    }

    pub fn location_name(&self, location: LocationId) -> &str {
        self.locations.0.keys()[location]
    }

    pub fn storage(&self, subject: Subject) -> Storage {
        match subject {
            Subject::Register { thread, slot } => self.threads[thread].registers[slot],
            Subject::Memory(location) => self.locations.0[location],
        }
    }
}

impl Proposition {
    pub const TRUE: Proposition = Proposition::All(vec![]);

    pub fn negated(self) -> Proposition {
        Proposition::Not(Box::new(self))
    }

    pub fn collect_subjects(&self, subjects: &mut Vec<Subject>) {
        match self {
            Proposition::Is(observed, _) => subjects.push(observed.0),
            Proposition::Same(left, right) => subjects.extend([left.0, right.0]),
            Proposition::Not(operand) => operand.collect_subjects(subjects),
            Proposition::All(operands) | Proposition::Any(operands) => {
                operands.iter().for_each(|operand| operand.collect_subjects(subjects));
            }
        }
    }
}
