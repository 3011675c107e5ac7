//! A points-to analysis: the locations that each access through a register can reach.
//!
//! Registers are followed along a thread's control flow. Memory is taken to hold, at any time,
//! whatever any thread can store there. An address survives being copied and having 0 added to it,
//! as in an artificial dependency; any other arithmetic gives a number that is no address.

use std::collections::BTreeSet;

use smallvec::SmallVec;

use super::syntax::{Test, ThreadCode};
use super::x86::{
    self, ACCUMULATOR, Address, Condition, FlagTest, Instruction, LocationId, MEMORY, Operand,
    Operation, REGISTERS,
};
use crate::frontend::error::{Result, SourceError};
use crate::frontend::limits;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Null,
    Address(u16),
    Number,
}

/// What a register or a location can hold, sorted.
type Kinds = SmallVec<[Kind; 4]>;
type Registers = [Kinds; REGISTERS];

#[derive(Default)]
pub struct Pointers {
    /// For each thread, the instructions that follow a pointer, each with a location that it can reach.
    reached: BTreeSet<(usize, usize, LocationId)>,
    /// The lines at which a thread may stop on a null pointer.
    pub null_lines: Vec<usize>,
}

impl Pointers {
    pub fn new(test: &Test) -> Result<Pointers> {
        let mut pointers = Pointers::default();
        let mut code = test.threads.iter().flat_map(|thread| &thread.code);
        if !code.any(|instruction| matches!(instruction.address, Some(Address::InRegister(_)))) {
            return Ok(pointers);
        }
        let memory = test.locations.0.values().map(|storage| constant(test, storage.initial));
        let mut analysis = Analysis { test, memory: memory.collect(), has_grown: true, work: 0 };
        while std::mem::take(&mut analysis.has_grown) {
            test.threads.iter().try_for_each(|thread| analysis.follow(thread).map(drop))?;
        }
        for (id, thread) in test.threads.iter().enumerate() {
            for (index, (instruction, before)) in
                thread.code.iter().zip(analysis.follow(thread)?).enumerate()
            {
                let (Some(Address::InRegister(pointer)), Some(before)) =
                    (instruction.address, before)
                else {
                    continue;
                };
                let kinds = &before[pointer];
                // A pointer that is null in every run is a mistake in the test.
                if kinds.contains(&Kind::Number) || kinds[..] == [Kind::Null] {
                    return Err(not_an_address(instruction));
                }
                pointers
                    .null_lines
                    .extend(kinds.contains(&Kind::Null).then_some(instruction.origin.line));
                pointers.reached.extend(addresses(kinds).map(|location| (id, index, location)));
            }
        }
        Ok(pointers)
    }

    /// The locations that an instruction of a thread can access.
    pub fn locations(
        &self,
        test: &Test,
        thread: usize,
        index: usize,
    ) -> impl Iterator<Item = LocationId> + use<'_> {
        let direct = match test.threads[thread].code[index].address {
            Some(Address::Direct(location)) => Some(location),
            _ => None,
        };
        let reached = self.reached.range((thread, index, 0)..(thread, index + 1, 0));
        reached.map(|&(_, _, location)| location).chain(direct)
    }
}

fn not_an_address(instruction: &Instruction) -> SourceError {
    SourceError::new(
        instruction.span.clone(),
        "this register may hold something other than an address",
    )
    .with_help("give it one in the initial state, as in `0:rax=x`; offsets are not supported")
}

fn constant(test: &Test, bits: u64) -> Kinds {
    let address = test.location_at(bits).map(|location| Kind::Address(location as u16));
    Kinds::from_elem(address.unwrap_or(if bits == 0 { Kind::Null } else { Kind::Number }), 1)
}

fn addresses(kinds: &Kinds) -> impl Iterator<Item = LocationId> {
    kinds
        .iter()
        .filter_map(|&kind| if let Kind::Address(at) = kind { Some(at.into()) } else { None })
}

/// Returns whether `kinds` grew.
fn extend(kinds: &mut Kinds, more: &[Kind]) -> bool {
    let known = kinds.len();
    kinds.extend_from_slice(more);
    kinds.sort_unstable();
    kinds.dedup();
    kinds.len() > known
}

struct Analysis<'t> {
    test: &'t Test<'t>,
    memory: Vec<Kinds>,
    has_grown: bool,
    work: usize,
}

impl Analysis<'_> {
    /// The registers before each instruction that can be reached.
    fn follow(&mut self, thread: &ThreadCode) -> Result<Vec<Option<Registers>>> {
        let mut before = vec![None; thread.code.len() + 1];
        before[0] = Some(thread.registers.map(|register| constant(self.test, register.initial)));
        let mut pending = BTreeSet::from([0]);
        while let Some(index) = pending.pop_first() {
            let Some(instruction) = thread.code.get(index) else { continue };
            let mut after: Registers = before[index].clone().expect("it was reached");
            self.work += after.iter().map(Kinds::len).sum::<usize>() / REGISTERS;
            limits::POINTER_STEPS.check(self.work, &instruction.span)?;
            self.execute(instruction, &mut after);
            let successors = match instruction.operation {
                Operation::Jump(Condition(FlagTest::Always, _)) => [instruction.destination; 2],
                Operation::Jump(_) => [instruction.destination, index + 1],
                _ => [index + 1; 2],
            };
            for next in successors {
                let known = before[next].get_or_insert_with(Registers::default);
                if known
                    .iter_mut()
                    .zip(&after)
                    .fold(false, |grew, (old, new)| extend(old, new) | grew)
                {
                    pending.insert(next);
                }
            }
        }
        Ok(before)
    }

    fn execute(&mut self, instruction: &Instruction, registers: &mut Registers) {
        use Operation::*;
        let locations: Vec<_> = match instruction.address {
            Some(Address::Direct(location)) => vec![location],
            Some(Address::InRegister(pointer)) => addresses(&registers[pointer]).collect(),
            None => vec![],
        };
        self.work += locations.iter().map(|&at| self.memory[at].len()).sum::<usize>();
        let get = |operand| match operand {
            Operand::Slot(MEMORY) => {
                let mut kinds = Kinds::new();
                locations.iter().for_each(|&at| _ = extend(&mut kinds, &self.memory[at]));
                kinds
            }
            Operand::Slot(slot) => registers[slot].clone(),
            Operand::Immediate(bits) => constant(self.test, bits),
        };
        let Instruction { operation, target, source, width, source_width, .. } = *instruction;
        let (a, b, accumulator) = (get(target), get(source), registers[ACCUMULATOR].clone());
        let either = |mut a: Kinds, b: &Kinds| (extend(&mut a, b), a).1;
        let is_null = |kinds: &Kinds| kinds.iter().all(|&kind| kind == Kind::Null);
        let number = Kinds::from_elem(Kind::Number, 1);
        let result = match operation {
            Move | Exchange => b.clone(),
            MoveIf(_) | CompareExchange => either(a.clone(), &b),
            Xor | Subtract if target == source => Kinds::from_elem(Kind::Null, 1),
            And if is_null(&a) || is_null(&b) => Kinds::from_elem(Kind::Null, 1),
            Add | ExchangeAdd | Subtract | Or | Xor if is_null(&b) => a.clone(),
            Add | ExchangeAdd | Or | Xor if is_null(&a) => b.clone(),
            _ => number.clone(),
        };
        // Addresses need 32 bits.
        let is_narrow = width.min(source_width).0 < 32;
        for slot in x86::members(instruction.writes()) {
            let kinds = match Operand::Slot(slot) {
                written if written == target => result.clone(),
                _ if operation == CompareExchange => either(accumulator.clone(), &a),
                _ => a.clone(),
            };
            let stays_null = is_null(&kinds) && registers.get(slot).is_none_or(is_null);
            let kinds = if is_narrow && !stays_null { number.clone() } else { kinds };
            if slot == MEMORY {
                locations
                    .iter()
                    .for_each(|&at| self.has_grown |= extend(&mut self.memory[at], &kinds));
            } else if let Some(register) = registers.get_mut(slot) {
                *register = kinds;
            }
        }
    }
}
