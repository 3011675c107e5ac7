//! The `paper` encoding: the register machine that the paper constructs, one action a step. It is
//! the baseline, and deliberately not tuned.
//!
//! Invariant: the machine rests in its target. Each role has its own data, which returns to its
//! initial value between providers.

use std::collections::BTreeMap;

use indexmap::IndexSet;
use itertools::Itertools;

use super::data::DataState;
use super::thread::{Choosers, ControlStyle, Role, Room, Thread, ThreadStep};
use super::{Encoded, Playback, bounds};
use crate::budget::{Budget, Stop};
use crate::formula::{Snapshot, System, Term};
use crate::machine::{Action, Choice, MemoryAccess, Operand, Purpose, Ranking, Simulation};
use crate::pivot::{Access, Message, Messages, PivotRun, Provider, ProviderStep, concretize};
use crate::program::{Intervals, Program, Value};
use crate::tso::{Choices, ThreadStart, Witness};

pub fn encode(program: &Program, operations: u64, budget: &Budget) -> Result<Encoded, Stop> {
    let messages = &Messages::new(program, budget)?;
    let roles = bounds::roles(program, messages, Some(operations), budget)?;
    let simulation = Simulation::new(program, &messages.intervals, Ranking::UpFront, budget)?;
    let machine = &simulation.machine.to_program();
    let intervals = &Intervals::new(machine, budget)?;
    let control = &Role::new(machine, 0, intervals, Room::External, budget)?;

    let mut system = System::default();
    let t = &system.terms.clone();
    let edges = control.feasible_edges();
    let thread = Thread::declare(&mut system, "machine", control, edges, ControlStyle::Number)?;
    let no_memory = |_| unreachable!("a machine has no shared cells");
    let choosers = &mut Choosers::new("machine");
    let step = thread.step(&mut system, choosers, (Term::TRUE, 0), &no_memory, budget)?;

    let (mut reset, mut data_operations) = (Term::FALSE, vec![BTreeMap::new(); roles.len()]);
    for &(id, chosen, _) in &step.edges {
        match (simulation.purposes[id], &simulation.machine.transitions[id].action) {
            (Purpose::Reset, _) => reset = chosen,
            (Purpose::Step { process, .. }, &Action::Data(op)) => {
                let others = data_operations[process].entry(op).or_insert(Term::FALSE);
                *others = t.or(*others, chosen);
            }
            _ => {}
        }
    }
    let (mut happens, mut overflows) = (step.completes, Term::FALSE);
    for (role, operations) in roles.iter().zip(&data_operations) {
        if let (Some(data), Room::Limited(room) | Room::Sufficient(room)) =
            (&role.process.data, role.room)
        {
            let data = DataState::declare(&mut system, &role.process.name, data, room)?;
            let effect = data.step(t, operations, budget)?;
            data.commit(&mut system, &effect, effect.enabled);
            data.reset_when(&mut system, reset);
            happens = t.and(happens, effect.enabled);
            overflows =
                t.or(overflows, t.and(effect.overflows, (role.room == Room::Limited(room)).into()));
        }
    }
    thread.commit(&mut system, &step, happens);
    let violation = thread.is_at(t, &[simulation.machine.target]);
    let overflow = system.sticky("overflowed".into(), overflows);

    // A violation has a TSO run whose threads are this short, and providers are prefixes of them.
    let mut lengths =
        roles.iter().map(|role| bounds::longest_provider(role, messages, &role.feasible_edges()));
    let longest = lengths.try_fold(0, |longest, length| Some(length?.max(longest)));
    let threshold = longest.and_then(|longest| simulation.longest_run(longest));
    let initial_locals = program
        .processes
        .iter()
        .map(|process| process.locals.iter().map(|cell| cell.initial).collect());
    let initial_locals = initial_locals.collect();
    let decoder = Decoder { simulation, registers: thread.locals, initial_locals, step, happens };
    let decoder = Box::new(move |playback: &Playback| decoder.decode(playback));
    Ok(Encoded { threshold, ..Encoded::new(system, violation, overflow, decoder) })
}

struct Decoder {
    simulation: Simulation,
    registers: Vec<Term>,
    /// Per process and local; `None` where a provider chooses.
    initial_locals: Vec<Vec<Option<Value>>>,
    step: ThreadStep,
    happens: Term,
}

impl Decoder {
    fn decode(&self, playback: &Playback) -> Result<Witness, Stop> {
        let Simulation { machine, purposes, targets, initial_memory, first_inner_state, .. } =
            &self.simulation;
        let (mut order, mut providers, mut provider_at) =
            (IndexSet::new(), vec![], BTreeMap::new());
        let (mut current, mut is_between_instructions) = (None, true);
        playback.for_each_step(|snapshot| {
            let taken = self.step.decode(snapshot).filter(|_| snapshot.holds(self.happens));
            let Some(ProviderStep { edge: id, choices: chosen, .. }) = taken else { return };
            match purposes[id] {
                Purpose::Rank(variable) => order.extend(variable),
                Purpose::Handover | Purpose::Reset => providers.extend(current.take()),
                Purpose::Stand { process, place } => {
                    provider_at.insert(place, providers.len());
                    providers.push(current.take().unwrap_or_else(|| self.start(process, snapshot)));
                }
                Purpose::Step { process, edge, access, choice } => {
                    let steps =
                        &mut current.get_or_insert_with(|| self.start(process, snapshot)).steps;
                    if is_between_instructions {
                        steps.push(ProviderStep {
                            edge,
                            choices: Choices::new(),
                            access: Access::None,
                        });
                    }
                    let step = steps.last_mut().expect("just begun");
                    if step.access == Access::None {
                        step.access = self.access(access, snapshot);
                    }
                    match choice {
                        Choice::None => {}
                        Choice::Branch(number) => step.choices.push(number),
                        Choice::Chosen => step.choices.extend(chosen),
                    }
                    is_between_instructions = machine.transitions[id].to < *first_inner_state;
                }
            }
        })?;
        // A provider that is still under way in the target has failed.
        let failed = current.is_some().then(|| vec![providers.len()]);
        providers.extend(current);
        let provided =
            |places: &Vec<usize>| places.iter().map(|p| provider_at.get(p).copied()).collect();
        let culprits = failed.or_else(|| targets.iter().find_map(provided));
        let culprits = culprits.expect("the playback ends in the target");
        let memory =
            initial_memory.iter().map(|&cell| self.value(cell, &playback.first)).collect_vec();
        order.extend(0..memory.len());
        let order = order.into_iter().collect();
        concretize(&PivotRun { memory, order, providers, culprits }, playback.budget)
    }

    fn start(&self, process: usize, snapshot: &Snapshot) -> Provider {
        let registers = &self.registers[self.simulation.first_local[process]..];
        let locals = self.initial_locals[process].iter().zip(registers);
        let locals = locals.map(|(initial, &register)| initial.unwrap_or(snapshot.value(register)));
        Provider { start: ThreadStart { process, locals: locals.collect() }, steps: vec![] }
    }

    fn access(&self, access: MemoryAccess, snapshot: &Snapshot) -> Access {
        let message = |cell, value| Message { cell, value: self.value(value, snapshot) };
        match access {
            MemoryAccess::None => Access::None,
            MemoryAccess::Fence => Access::Fence,
            MemoryAccess::Load(cell, value) => Access::Load(message(cell, value)),
            MemoryAccess::Store(cell, value) => Access::Store(message(cell, value)),
        }
    }

    fn value(&self, operand: Operand, snapshot: &Snapshot) -> Value {
        match operand {
            Operand::Register(register) => snapshot.value(self.registers[register]),
            Operand::Value(value) => value,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;
    use crate::engine::{Answer, Engine, Settings, decide};
    use crate::formula::Execution;
    use crate::testing::{Shape, for_all, programs};
    use crate::tso::{self, Run};

    /// The path of the system that takes the steps of a run of the machine.
    fn execution(system: &System, machine: &Program, run: &Run) -> Execution {
        let (t, process) = (&system.terms, &machine.processes[0]);
        let initial = system.states.iter().map(|state| {
            let is_it = |name: &str| t.name(state.current) == format!("machine.{name}");
            let chosen = process.locals.iter().position(|register| is_it(&register.name));
            state.initial.unwrap_or_else(|| run.threads[0].locals[chosen.unwrap()])
        });
        let outgoing = process.outgoing();
        let inputs = run.steps.iter().map(|step| {
            let tso::Action::Edge(edge, choices) = &step.action else { panic!("a flush") };
            let siblings = &outgoing[process.edges[*edge].from];
            let value = |&input: &Term| match t.range(input) {
                _ if t.name(input).starts_with("machine.edge") => {
                    siblings.iter().position(|sibling| sibling == edge).unwrap() as Value
                }
                range => choices.first().unwrap_or(&0).to_owned().clamp(range.low, range.high),
            };
            system.inputs.iter().map(value).collect()
        });
        Execution { initial: initial.collect(), inputs: inputs.collect() }
    }

    /// Explicit search stands in for a solver, which needs long for runs with several providers.
    #[test]
    fn a_shortest_run_of_the_machine_is_within_the_threshold_and_decodes_to_a_violation() {
        let (budget, decoded) = (&Budget::default(), Cell::new(0));
        for_all(60, programs(Shape::PIVOT), |sample| {
            let text =
                sample.text.replace("skip;", "atomic { either { r := *; } or { r := r + 1; } }");
            let check_ranges = sample.check_ranges;
            let program = &Program { check_ranges, ..crate::testing::program(&text) };
            let intervals = &Intervals::new(program, budget).unwrap();
            let machine = &Simulation::new(program, intervals, Ranking::UpFront, budget)
                .unwrap()
                .machine
                .to_program();
            let found = decide(machine, &Settings::of(Engine::Explicit), &budget.with_fuel(40_000));
            let Ok(Answer::Unsafe(trace)) = found.answer else { return };
            let encoded = encode(program, 1, budget).unwrap();
            assert!(encoded.threshold.is_none_or(|most| trace.run.steps.len() as u64 <= most));
            let witness = encoded.decode(execution(&encoded.system, machine, &trace.run), budget);
            let Ok(Some(Witness::Run(run))) = witness else { panic!("{witness:?}") };
            tso::replay(program, run).unwrap();
            decoded.update(|count| count + 1);
        });
        assert!(decoded.get() >= 10, "only {} runs", decoded.get());
    }
}
