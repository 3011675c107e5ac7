//! Lowering one thread's code to a process.
//!
//! Invariant: instruction i starts in state i, and the state after the last is the thread's end.

use super::liveness::{self, Usage};
use super::pointers::Pointers;
use super::semantics;
use super::syntax::{self, Subject, Test};
use super::widths::Widths;
use super::x86::{self, Address, CARRY, LocationId, MEMORY, Operation, Slot, TAKEN, Width};
use crate::frontend::sites::{FencePosition, FenceSites};
use crate::program::{
    AtomicStatement, BinaryOp, Cell, CellId, Count, Expr, Instruction, Location, Origin, Process,
    Range, StateId,
};

pub struct ProcessBuilder<'t> {
    test: &'t Test<'t>,
    widths: &'t Widths<'t>,
    index: usize,
    pub process: Process,
    /// The cell of each register and flag in use.
    cells: [Option<CellId>; MEMORY],
    /// For each slot, a temporary for a loaded value or for a result that cannot be written yet.
    scratch: [Option<CellId>; MEMORY + 1],
}

impl<'t> ProcessBuilder<'t> {
    pub fn lower(
        (test, widths, pointers): (&'t Test, &'t Widths, &Pointers),
        index: usize,
        count: Count,
        sites: &mut FenceSites,
    ) -> ProcessBuilder<'t> {
        let code = &test.threads[index].code;
        let process =
            Process { states: code.len() + 1, ..Process::new(format!("P{index}"), count) };
        let (cells, scratch) = ([None; MEMORY], [None; MEMORY + 1]);
        let mut thread = ProcessBuilder { test, widths, index, process, cells, scratch };
        sites.process = index;
        for (state, (instruction, usage)) in code.iter().zip(liveness::usages(code)).enumerate() {
            let position = FencePosition::Before(instruction.span.start);
            let site = sites.origin(instruction.origin.line, position);
            let at = thread.process.append(state, Instruction::Skip, site);
            if instruction.address.is_none() {
                thread.instruction(state, usage, None, at);
            }
            for location in pointers.locations(test, index, state) {
                thread.instruction(state, usage, Some(location), at);
            }
        }
        thread
    }

    pub fn end(&self) -> StateId {
        self.test.threads[self.index].code.len()
    }

    /// The cell of a register or a flag, which exists from its first use.
    pub fn cell(&mut self, slot: Slot) -> CellId {
        let Self { test, widths, index: thread, .. } = *self;
        *self.cells[slot].get_or_insert_with(|| {
            let name = test.register_name(thread, slot);
            self.process.locals.push(match slot {
                CARRY.. => Cell::new(name, Range::BOOL, Some(0)),
                _ => widths.cell(&name, Subject::Register { thread, slot }),
            });
            self.process.locals.len() - 1
        })
    }

    /// Adds the edges of one instruction. With a pointer, it is called for each location that the
    /// pointer can reach.
    fn instruction(
        &mut self,
        index: usize,
        usage: Usage,
        location: Option<LocationId>,
        mut at: StateId,
    ) {
        let instruction = &self.test.threads[self.index].code[index];
        let (origin, glue) = (&instruction.origin, Origin::glue(instruction.origin.line));
        if let (Some(Address::InRegister(pointer)), Some(location)) =
            (instruction.address, location)
        {
            let address = Expr::Const(syntax::address_of(location).into());
            let test = Expr::binary(BinaryOp::Eq, Expr::local(self.cell(pointer)), address);
            at = self.process.append(at, Instruction::Await(test), glue.clone());
        }
        // On the thread's own stack, all that is left of `lock` is the fence.
        let is_atomic = instruction.is_atomic && location.is_some();
        if instruction.is_atomic && !is_atomic {
            at = self.process.append(at, Instruction::Fence, origin.clone());
        }
        // An edge accesses memory once, so anything but a plain load or a locked instruction first
        // loads into a temporary.
        let mut memory = location.map(Expr::shared);
        if usage.inputs & 1 << MEMORY != 0 && instruction.operation != Operation::Move && !is_atomic
        {
            let loaded = self.scratch(MEMORY);
            let load =
                Instruction::Assign(Location::local(loaded), memory.replace(Expr::local(loaded)));
            at = self.process.append(at, load, origin.clone());
        }
        for slot in x86::members(usage.inputs | usage.outputs).filter(|&slot| slot < MEMORY) {
            self.cell(slot);
        }
        let before = |slot| match slot {
            MEMORY => memory.clone().expect("it has an address"),
            _ => Expr::local(self.cells[slot].expect("it is an input or an output")),
        };
        let width_of = |slot| match slot {
            MEMORY => instruction.width,
            _ => self.widths.of(Subject::Register { thread: self.index, slot }),
        };
        let mut results = semantics::results(instruction, usage.outputs, &before, &width_of);
        let taken = results.pop_if(|(slot, _)| *slot == TAKEN);
        let assignments = self.assignments(results, location);
        if is_atomic {
            let body = assignments
                .into_iter()
                .map(|(target, value)| AtomicStatement::Assign(target, Some(value)));
            return self.process.add_edge(
                at,
                index + 1,
                Instruction::Atomic(body.collect()),
                origin.clone(),
            );
        }
        for (position, (target, value)) in assignments.into_iter().enumerate() {
            let step = Instruction::Assign(target, Some(value));
            // A run shows the instruction once: at its memory access, fence or first assignment.
            let is_shown = match location {
                Some(_) => step.shared_access().is_some(),
                None => position == 0 && !instruction.is_atomic,
            };
            at = self.process.append(at, step, if is_shown { origin } else { &glue }.clone());
        }
        match taken {
            Some((_, taken)) => {
                for (test, to) in
                    [(taken.clone(), instruction.destination), (taken.negated(), index + 1)]
                {
                    if test != Expr::Const(0) {
                        self.process.add_edge(at, to, Instruction::Await(test), origin.clone());
                    }
                }
            }
            None if instruction.operation == Operation::Fence => {
                self.process.add_edge(at, index + 1, Instruction::Fence, origin.clone());
            }
            None => self.process.add_edge(at, index + 1, Instruction::Skip, glue),
        }
    }

    /// Orders a simultaneous assignment. A slot that a later expression still reads gets its new
    /// value last, through a temporary.
    fn assignments(
        &mut self,
        mut results: Vec<(Slot, Expr)>,
        location: Option<LocationId>,
    ) -> Vec<(Location, Expr)> {
        // Flags go first, as they are seldom inputs, and memory last.
        results.sort_by_key(|&(slot, _)| (slot == MEMORY, slot < CARRY));
        let (mut assignments, mut deferred) = (vec![], vec![]);
        let mut remaining = results.into_iter();
        while let Some((slot, value)) = remaining.next() {
            let mut target = match (slot, location) {
                (MEMORY, Some(location)) => Location::shared(location),
                _ => Location::local(self.cell(slot)),
            };
            let mut is_needed = false;
            for (_, later) in remaining.as_slice() {
                later.for_each_read(&mut |read| is_needed |= *read == target);
            }
            if is_needed {
                let waiting = self.scratch(slot);
                deferred.push((
                    std::mem::replace(&mut target, Location::local(waiting)),
                    Expr::local(waiting),
                ));
            }
            assignments.push((target, value));
        }
        assignments.append(&mut deferred);
        assignments
    }

    fn scratch(&mut self, slot: Slot) -> CellId {
        let like = (slot != MEMORY).then(|| self.cell(slot));
        let locals = &mut self.process.locals;
        *self.scratch[slot].get_or_insert_with(|| {
            locals.push(match like {
                Some(like) => {
                    Cell { name: format!("{}.next", locals[like].name), ..locals[like].clone() }
                }
                None => Cell::new("loaded", Width(64).range(), Some(0)),
            });
            locals.len() - 1
        })
    }
}
