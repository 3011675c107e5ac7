//! Accesses to a thread's own stack, such as the barrier `lock addl $0,-4(%rsp)`.
//!
//! No other thread sees the stack, so a word on it behaves like a register, and all that is left of
//! a `lock` is the fence.

use itertools::Itertools;

use super::operand::OFFSETS_ARE_REFUSED;
use crate::frontend::error::{Result, SourceError};
use crate::frontend::litmus::liveness;
use crate::frontend::litmus::syntax::{Test, ThreadCode};
use crate::frontend::litmus::x86::{Instruction, MEMORY, Operand, Operation, STACK_POINTER};

/// An instruction whose address is the stack pointer plus `offset`.
#[derive(Clone, Copy)]
pub struct StackAccess {
    pub instruction: usize,
    pub offset: i64,
}

/// Rewrites the `accesses` of a thread to fences and operations on registers.
pub fn resolve(test: &mut Test, thread: usize, mut accesses: Vec<StackAccess>) -> Result<()> {
    if accesses.is_empty() {
        return Ok(());
    }
    let is_private = has_private_stack(test, &test.threads[thread]);
    let thread = &mut test.threads[thread];
    if !is_private {
        // Then the stack pointer is a pointer like any other.
        let shifted = accesses.iter().find(|access| access.offset != 0);
        return shifted.map_or(Ok(()), |access| Err(access.error(thread, OFFSETS_ARE_REFUSED)));
    }
    // A locked instruction is only a fence if nothing looks at its results: it sets no register
    // and no flag that is tested, and the word that it writes is unchanged or never used.
    let usages = liveness::usages(&thread.code);
    let only_writes_stack = |access: &StackAccess| {
        thread.code[access.instruction].is_atomic
            && usages[access.instruction].outputs == 1 << MEMORY
    };
    let is_never_used = accesses.iter().all(only_writes_stack);
    let fences = accesses.extract_if(.., |access| {
        is_never_used || (only_writes_stack(access) && is_neutral(&thread.code[access.instruction]))
    });
    for StackAccess { instruction, .. } in fences.collect_vec() {
        let fence = &mut thread.code[instruction];
        (fence.operation, fence.address, fence.is_atomic) = (Operation::Fence, None, false);
        (fence.target, fence.source) = (Operand::Immediate(0), Operand::Immediate(0));
    }
    keep_in_registers(thread, accesses)
}

/// The stack is private unless the test points the stack pointer at a location, or copies it.
fn has_private_stack(test: &Test, thread: &ThreadCode) -> bool {
    let pointer = Operand::Slot(STACK_POINTER);
    let only_adjusts = |instruction: &Instruction| {
        matches!(instruction.operation, Operation::Add | Operation::Subtract | Operation::And)
            && matches!(instruction.source, Operand::Immediate(_))
    };
    let mut uses = thread.code.iter().filter(|i| i.target == pointer || i.source == pointer);
    test.location_at(thread.registers[STACK_POINTER].initial).is_none() && uses.all(only_adjusts)
}

/// Whether the instruction leaves its target as it is, as adding 0 does.
fn is_neutral(instruction: &Instruction) -> bool {
    use Operation::{Add, Or, Subtract, Xor};
    matches!(instruction.operation, Add | Subtract | Or | Xor)
        && instruction.source == Operand::Immediate(0)
}

/// Gives each word of the stack that is accessed a register of its own.
fn keep_in_registers(thread: &mut ThreadCode, mut accesses: Vec<StackAccess>) -> Result<()> {
    let is_moved = thread.code.iter().any(|i| i.writes() & 1 << STACK_POINTER != 0);
    if let Some(access) = accesses.first().filter(|_| is_moved) {
        let message = "values on the stack are not supported in a thread that moves its pointer";
        return Err(access.error(thread, message));
    }
    accesses.sort_by_key(|access| access.offset);
    for (low, high) in accesses.iter().tuple_windows() {
        let [low_width, high_width] = [low, high].map(|a| thread.code[a.instruction].width);
        let is_same_word = low.offset == high.offset && low_width == high_width;
        if !is_same_word && low.offset.abs_diff(high.offset) < u64::from(low_width.0 / 8) {
            let message = "mixed-size accesses are not supported: this one overlaps another";
            return Err(high.error(thread, message));
        }
    }
    for StackAccess { instruction, offset } in accesses {
        let Instruction { span, width, .. } = thread.code[instruction].clone();
        let (slot, _) = thread.extra_register(format!("stack{offset:+}"), &span)?;
        thread.registers[slot].accessed = Some(width);
        let instruction = &mut thread.code[instruction];
        instruction.address = None;
        for operand in [&mut instruction.target, &mut instruction.source] {
            if *operand == Operand::Slot(MEMORY) {
                *operand = Operand::Slot(slot);
            }
        }
    }
    Ok(())
}

impl StackAccess {
    fn error(self, thread: &ThreadCode, message: &str) -> SourceError {
        SourceError::new(thread.code[self.instruction].span.clone(), message)
    }
}
