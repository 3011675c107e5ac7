//! A litmus test after parsing, with every name resolved to an index.

use rustc_hash::FxHashMap;

use super::spelling;
use super::x86::{CARRY, Instruction, LocationId, MACHINE_REGISTERS, REGISTERS, Slot, Width};
use crate::frontend::error::{Result, Span};
use crate::frontend::lexer::Token;
use crate::frontend::limits;
use crate::frontend::table::Table;

pub struct Test<'a> {
    pub name: &'a str,
    pub architecture: Architecture,
    pub locations: Table<'a, Storage>,
    /// How many of the locations the initial state and the code name. They come first.
    pub locations_before_condition: usize,
    pub threads: Vec<ThreadCode>,
    /// For the name of each symbolic register, the register of each thread that uses it.
    pub symbolic: FxHashMap<&'a str, Vec<Subject>>,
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
    /// Whether the initial state gives `initial`, which is otherwise 0.
    pub has_initializer: bool,
    /// The width of its type, if it was given one.
    pub declared: Option<Width>,
    /// The widest access that names it.
    pub accessed: Option<Width>,
}

/// One column of the test, with the registers that it starts from.
#[derive(Clone, Default)]
pub struct ThreadCode {
    pub registers: [Storage; REGISTERS],
    /// The names of the registers that follow the machine's own.
    extra_names: Vec<String>,
    pub code: Vec<Instruction>,
}

/// A register or location whose final value a condition can test. Ordered thread by thread, with
/// memory last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Subject {
    Register { thread: usize, slot: Slot },
    Memory(LocationId),
}

/// A subject with the width that its name gives it: `0:al` tests only 8 bits of `rax`.
#[derive(Clone, Copy)]
pub struct Observed(pub Subject, pub Width);

pub enum Proposition {
    Is(Observed, u64),
    Same(Observed, Observed),
    Not(Box<Proposition>),
    All(Vec<Proposition>),
    Any(Vec<Proposition>),
}

/// Registers hold addresses as plain numbers. These fit in 32 bits, and lie far from each other and
/// from likely constants, so that arithmetic does not turn one into another by accident.
const FIRST_ADDRESS: u64 = 0x4ad1_7000;
const ADDRESS_STRIDE: u64 = 0x1_1030;

pub fn address_of(location: LocationId) -> u64 {
    FIRST_ADDRESS + ADDRESS_STRIDE * location as u64
}

impl Architecture {
    pub fn word(self) -> Width {
        Width(if self == Architecture::X86 { 32 } else { 64 })
    }

    /// The machine register called `name`. X86 has eight, of 32 bits.
    pub fn register(self, name: &str) -> Option<(Slot, Width)> {
        spelling::register(name)
            .filter(|&(slot, width)| width <= self.word() && (self != Self::X86 || slot < 8))
    }
}

impl Storage {
    /// The width at which a condition compares it. As in herd, the default type is `int`.
    pub fn type_width(self) -> Width {
        self.declared.unwrap_or(Width(32))
    }
}

impl ThreadCode {
    /// The slot of a symbolic register or a word on the stack, and whether it is new.
    pub fn extra_register(&mut self, name: String, span: &Span) -> Result<(Slot, bool)> {
        if let Some(known) = self.extra_names.iter().position(|other| *other == name) {
            return Ok((MACHINE_REGISTERS + known, false));
        }
        self.extra_names.push(name);
        limits::EXTRA_REGISTERS.check(self.extra_names.len(), span)?;
        Ok((MACHINE_REGISTERS + self.extra_names.len() - 1, true))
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

    /// The name of a register or a flag, as runs and messages show it.
    pub fn register_name(&self, thread: usize, slot: Slot) -> String {
        match (spelling::REGISTER_NAMES.get(slot), self.architecture) {
            (Some(names), Architecture::X86) => names[1].to_ascii_uppercase(),
            (Some(names), Architecture::X86_64) => names[0].to_owned(),
            (None, _) if slot >= CARRY => spelling::FLAG_NAMES[slot - CARRY].to_owned(),
            (None, _) => self.threads[thread].extra_names[slot - MACHINE_REGISTERS].clone(),
        }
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

    pub fn for_each_atom(&self, visit: &mut impl FnMut(&Proposition)) {
        match self {
            Proposition::Is(..) | Proposition::Same(..) => visit(self),
            Proposition::Not(operand) => operand.for_each_atom(visit),
            Proposition::All(operands) | Proposition::Any(operands) => {
                operands.iter().for_each(|operand| operand.for_each_atom(visit));
            }
        }
    }

    pub fn collect_subjects(&self, subjects: &mut Vec<Subject>) {
        self.for_each_atom(&mut |atom| match atom {
            Proposition::Is(observed, _) => subjects.push(observed.0),
            Proposition::Same(left, right) => subjects.extend([left.0, right.0]),
            _ => {}
        });
    }
}
