//! Lowering one thread's code to a process, from the table of values of each instruction.
//!
//! If the values were cut, an instruction blocks on inputs that its table lacks.
//!
//! Invariant: instruction i starts in state i, and the state after the last is the thread's end.

use itertools::Itertools;

use super::domains::Domains;
use super::explore::{Row, Usage};
use super::fit;
use super::syntax::{self, Subject, Test};
use super::values::Values;
use super::x86::{self, Address, CARRY, LocationId, MEMORY, Operation, Slot, TAKEN};
use crate::frontend::sites::{FencePosition, FenceSites};
use crate::program::{
    AtomicStatement, CellId, Count, Expr, Instruction, Location, Origin, Process, Range, StateId,
    Value,
};

pub struct ProcessBuilder<'t> {
    test: &'t Test<'t>,
    domains: &'t Domains,
    values: &'t Values,
    index: usize,
    pub process: Process,
    /// The cell of each register and flag in use.
    cells: [CellId; MEMORY],
    /// For each slot, a temporary for a loaded value or for a result that cannot be written yet.
    scratch: [Option<CellId>; MEMORY + 1],
}

/// The executions of one instruction on one location, as the integers that cells hold.
struct ValueTable {
    usage: Usage,
    /// Each is the inputs, then the outputs.
    rows: Vec<(Vec<Value>, Vec<Value>)>,
}

impl<'t> ProcessBuilder<'t> {
    pub fn lower(
        (test, values, domains): (&'t Test, &'t Values, &'t Domains),
        index: usize,
        count: Count,
        sites: &mut FenceSites,
    ) -> ProcessBuilder<'t> {
        let code = &test.threads[index].code;
        let mut process = Process::new(format!("P{index}"), count);
        process.states = code.len() + 1;
        let cells = std::array::from_fn(|slot| {
            let domain = domains.register(index, slot);
            process.locals.extend(
                domain.map(|domain| domains.cell(&test.register_name(index, slot), domain)),
            );
            process.locals.len().saturating_sub(1)
        });
        let scratch = [None; MEMORY + 1];
        let mut thread = ProcessBuilder { test, domains, values, index, process, cells, scratch };
        sites.process = index;
        for rows in values.rows[index].chunk_by(|a, b| a.instruction == b.instruction) {
            let (state, instruction) = (rows[0].instruction, &code[rows[0].instruction]);
            let position = FencePosition::Before(instruction.span.start);
            let site = sites.origin(instruction.origin.line, position);
            let at = thread.process.append(state, Instruction::Skip, site);
            for rows in rows.chunk_by(|a, b| a.location == b.location) {
                thread.instruction(rows, at);
            }
        }
        thread
    }

    pub fn end(&self) -> StateId {
        self.test.threads[self.index].code.len()
    }

    pub fn read(&self, slot: Slot) -> Expr {
        Expr::local(self.cells[slot])
    }

    /// Adds the edges of one instruction. With a pointer, it is called for each location that the
    /// pointer can reach.
    fn instruction(&mut self, rows: &[Row], mut at: StateId) {
        let Row { instruction: index, location, .. } = rows[0];
        let instruction = &self.test.threads[self.index].code[index];
        let (origin, glue) = (&instruction.origin, Origin::glue(instruction.origin.line));
        let table = self.table(rows);
        if let (Some(Address::InRegister(pointer)), Some(location)) =
            (instruction.address, location)
        {
            let address =
                self.domains.encode(self.index, None, pointer, syntax::address_of(location));
            let test = fit::member(&self.read(pointer), [address].into_iter());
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
        let is_copy = instruction.operation == Operation::Move
            && table.usage.inputs == 1 << MEMORY
            && table.rows.iter().all(|(inputs, outputs)| inputs == outputs);
        let loads = table.usage.inputs & 1 << MEMORY != 0;
        if loads && !is_copy && !is_atomic {
            let loaded = self.scratch(MEMORY, location);
            let load =
                Instruction::Assign(Location::local(loaded), memory.replace(Expr::local(loaded)));
            at = self.process.append(at, load, origin.clone());
        }
        // Each output becomes an expression over the inputs.
        let variables: Vec<_> = x86::members(table.usage.inputs)
            .filter_map(|slot| if slot == MEMORY { memory.clone() } else { Some(self.read(slot)) })
            .collect();
        let guard = (self.values.is_cut && !is_copy && !variables.is_empty()).then(|| {
            fit::one_of(&variables, &table.rows.iter().map(|(inputs, _)| &inputs[..]).collect_vec())
        });
        let results = x86::members(table.usage.outputs).enumerate().map(|(column, slot)| {
            let samples = table.rows.iter().map(|(inputs, outputs)| (&inputs[..], outputs[column]));
            (slot, fit::function(&variables, &samples.collect_vec()))
        });
        let mut results = results.collect_vec();
        let taken = results.pop_if(|(slot, _)| *slot == TAKEN);
        let assignments = self.assignments(results, location);
        if is_atomic {
            let assign = |(target, value)| AtomicStatement::Assign(target, Some(value));
            let body = guard
                .map(AtomicStatement::Await)
                .into_iter()
                .chain(assignments.into_iter().map(assign));
            return self.process.add_edge(
                at,
                index + 1,
                Instruction::Atomic(body.collect()),
                origin.clone(),
            );
        }
        if let Some(guard) = guard {
            at = self.process.append(at, Instruction::Await(guard), glue.clone());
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

    fn table(&self, rows: &[Row]) -> ValueTable {
        let (location, usage) =
            (rows[0].location, self.values.usages[self.index][rows[0].instruction]);
        let encode = |slots, bits: &[u64]| {
            let values = x86::members(slots).zip(bits);
            values
                .map(|(slot, &bits)| self.domains.encode(self.index, location, slot, bits))
                .collect()
        };
        let rows = rows
            .iter()
            .map(|row| (encode(usage.inputs, &row.inputs), encode(usage.outputs, &row.outputs)));
        ValueTable { usage, rows: rows.sorted_unstable().collect() }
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
                _ => Location::local(self.cells[slot]),
            };
            let mut is_needed = false;
            for (_, later) in remaining.as_slice() {
                later.for_each_read(&mut |read| is_needed |= *read == target);
            }
            if is_needed {
                let waiting = self.scratch(slot, None);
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

    /// The scratch cell of `slot`, wide enough for its values, or for those of `location`.
    fn scratch(&mut self, slot: Slot, location: Option<LocationId>) -> CellId {
        let subject =
            location.map_or(Subject::Register { thread: self.index, slot }, Subject::Memory);
        let name = if slot == MEMORY {
            "loaded".into()
        } else {
            format!("{}.next", self.test.register_name(self.index, slot))
        };
        let wanted = self.domains.cell(&name, self.domains.of(subject));
        let (locals, range) = (&mut self.process.locals, wanted.range);
        let cell = *self.scratch[slot].get_or_insert_with(|| {
            locals.push(wanted);
            locals.len() - 1
        });
        locals[cell].range = Range::hull(locals[cell].range, range);
        cell
    }
}
