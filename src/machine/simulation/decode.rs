//! From a run of a simulating machine to the pivot run that it simulates.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::{MemoryAccess, Purpose, Simulation};
use crate::machine::{Operand, Register};
use crate::pivot::{Access, Message, PivotRun, Provider, ProviderStep};
use crate::program::{EdgeId, Program, Value};
use crate::tso::{Choices, ThreadStart};

/// Follows a run of the machine, one transition at a time.
pub struct RunDecoder<'a> {
    simulation: &'a Simulation,
    program: &'a Program,
    registers: Vec<Value>,
    finished: Vec<Provider>,
    /// `None` between two providers.
    current: Option<Provider>,
    /// For each place that has been reached, the number of a provider that ends there.
    provider_at: BTreeMap<usize, usize>,
    has_failed: bool,
}

impl<'a> RunDecoder<'a> {
    /// `program` is the one that is simulated, and `registers` are their initial values.
    pub fn new(simulation: &'a Simulation, program: &'a Program, registers: Vec<Value>) -> Self {
        let (finished, current, provider_at, has_failed) = Default::default();
        RunDecoder { simulation, program, registers, finished, current, provider_at, has_failed }
    }

    /// Takes a transition whose action makes `choices` and leaves `assigned` in the registers.
    pub fn take(
        &mut self,
        id: EdgeId,
        choices: &[Value],
        assigned: impl IntoIterator<Item = (Register, Value)>,
    ) {
        let Simulation { machine, purposes, role_choice, first_inner_state, .. } = self.simulation;
        let transition = &machine.transitions[id];
        if let Purpose::Place { process, .. } | Purpose::Instruction { process, .. } = purposes[id]
            && self.current.is_none()
        {
            self.current = Some(self.new_provider(process));
        }
        assigned.into_iter().for_each(|(register, value)| self.registers[register] = value);
        match purposes[id] {
            Purpose::Setup | Purpose::Handover => {}
            Purpose::Place { place, .. } => {
                self.provider_at.insert(place, self.finished.len());
            }
            Purpose::Instruction { edge, access, branch, .. } => {
                let done = self.access(access);
                let steps = &mut self.current.as_mut().expect("begun above").steps;
                if transition.from < *first_inner_state {
                    let choices = Choices::new();
                    steps.push(ProviderStep { edge, choices, access: Access::None });
                }
                let step = steps.last_mut().expect("a gadget starts in a state of its process");
                step.choices.extend(branch.into_iter().chain(choices.iter().copied()));
                if step.access == Access::None {
                    step.access = done;
                    // The gadget began by guessing the value, which is no choice of the program.
                    if let MemoryAccess::Load(_, Operand::Register(_)) = access {
                        step.choices.remove(0);
                    }
                }
                self.has_failed = transition.to == machine.target;
            }
        }
        if Some(transition.to) == *role_choice {
            self.finished.extend(self.current.take());
        }
    }

    /// The pivot run, once the machine is in its target.
    pub fn finish(self) -> PivotRun {
        let Simulation { targets, initial_memory, variable_ranks, never_opened, .. } =
            self.simulation;
        let providers_of = |places: &Vec<usize>| {
            places.iter().map(|place| self.provider_at.get(place).copied()).collect()
        };
        let culprits = match self.has_failed {
            true => vec![self.finished.len()],
            false => targets.iter().find_map(providers_of).expect("the run ends in the target"),
        };
        // Rank 0 is for a variable that is never updated, so it comes last.
        let by_rank = variable_ranks
            .iter()
            .sorted_by_key(|&&(_, rank)| (self.registers[rank] == 0, self.registers[rank]));
        let order = by_rank.map(|&(cell, _)| cell).chain(never_opened.iter().copied()).collect();
        let memory = initial_memory.iter().map(|&value| self.value(value)).collect();
        let providers = self.finished.into_iter().chain(self.current).collect();
        PivotRun { memory, order, providers, culprits }
    }

    /// A local declared `= *` starts with whatever the role choice left in its register.
    fn new_provider(&self, process: usize) -> Provider {
        let registers = &self.registers[self.simulation.first_local[process]..];
        let locals = self.program.processes[process].locals.iter().zip(registers);
        let locals = locals.map(|(cell, &chosen)| cell.initial.unwrap_or(chosen)).collect();
        Provider { start: ThreadStart { process, locals }, steps: vec![] }
    }

    fn access(&self, access: MemoryAccess) -> Access {
        let message = |cell, value| Message { cell, value: self.value(value) };
        match access {
            MemoryAccess::None => Access::None,
            MemoryAccess::Fence => Access::Fence,
            MemoryAccess::Load(cell, value) => Access::Load(message(cell, value)),
            MemoryAccess::Store(cell, value) => Access::Store(message(cell, value)),
        }
    }

    fn value(&self, operand: Operand) -> Value {
        match operand {
            Operand::Register(register) => self.registers[register],
            Operand::Value(value) => value,
        }
    }
}
