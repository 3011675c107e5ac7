//! The `paper` and `epoch` encodings: a register machine that runs providers in sequence, as a
//! transition system. A step is one transition of the machine.
//!
//! Unlike a machine, a system may assign to its data. So each process has data of its own type here,
//! which simply returns to its initial value between providers.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::data::DataState;
use super::role::{Code, Role, Room, can_reach};
use super::thread::{Choosers, ControlStyle, SymbolicThread, ThreadStep};
use super::{Encoded, ExternalData, Playback, bounds, values};
use crate::budget::{Budget, Stop};
use crate::data::DataOp;
use crate::formula::{System, Term, Terms};
use crate::machine::{Action, Construction, Purpose, RunDecoder, Simulation};
use crate::pivot::{Messages, concretize};
use crate::program::{EdgeId, Intervals, Process};

/// The data has room for `operations`. With `None` it is left to the engine.
pub fn encode(
    messages: &Messages,
    construction: Construction,
    operations: Option<u64>,
    budget: &Budget,
) -> Result<(Encoded, ExternalData), Stop> {
    let program = messages.program();
    let roles = bounds::roles(program, messages, operations, budget)?;
    let simulation = Simulation::new(program, messages, construction, budget)?;
    let machine = &simulation.machine.to_program();
    let automaton = &machine.processes[0];

    // The machine's control and registers are encoded like any thread's state and locals.
    let mut live = automaton.live_locals(budget)?;
    // What carries over between providers is never forgotten. A rank that was reset on the way to
    // the target would no longer be one constant for the whole unrolling.
    if let Some(carried) = simulation.role_choice.map(|state| live[state].clone()) {
        live.iter_mut().for_each(|registers| registers.union_with(&carried));
    }
    let code = Code { program: machine, process: automaton, live: &live, room: Room::External };
    let (mut system, edges) = (System::default(), useful_transitions(&simulation, automaton));
    let t = &system.terms.clone();
    // With flags a blocked step ends the run, so a solver has no idle steps to arrange. Summaries
    // list the steps that change the state, and are better off if a blocked one changes nothing.
    let style = if operations.is_some() { ControlStyle::Flags } else { ControlStyle::Number };
    let thread = SymbolicThread::declare(&mut system, "machine", code, edges, style)?;
    let no_memory = |_| unreachable!("a machine has no shared cells");
    let choosers = &mut Choosers::new("machine");
    let step = thread.step(&mut system, choosers, (Term::TRUE, 0), &no_memory, budget)?;

    // A transition happens if its action is enabled, be that on the registers or on the data.
    let is_handover = |id: EdgeId| Some(automaton.edges[id].to) == simulation.role_choice;
    let reset = t.any(step.edges.iter().filter(|e| is_handover(e.edge)).map(|e| e.completes));
    let (mut happens, mut overflows) = (step.completes, Term::FALSE);
    for (role, operations) in roles.iter().zip(data_operations(t, &simulation, &step)) {
        if let (Some(data), Room::Limited(room) | Room::Sufficient(room)) =
            (&role.process.data, role.room)
        {
            let data = DataState::declare(&mut system, &role.process.name, data, room)?;
            let effect = data.step(t, &operations, budget)?;
            data.commit(&mut system, &effect, effect.enabled);
            data.reset_when(&mut system, reset);
            happens = t.and(happens, effect.enabled);
            if role.room == Room::Limited(room) {
                overflows = t.or(overflows, effect.overflows);
            }
        }
    }
    thread.commit(&mut system, &step, happens);
    let mut violation = thread.is_at(t, &[simulation.machine.target]);
    if style == ControlStyle::Flags {
        violation = t.or(violation, system.sticky("was_at_target".into(), violation));
    }
    let overflow = system.sticky("overflowed".into(), overflows);

    // Interval analysis sees little inside a block of actions. But the epoch machine is in a state
    // of some process after each instruction, so what holds in that process holds in the machine.
    if construction == Construction::Epoch {
        for role in &roles {
            let at = |state| thread.is_at(t, &[simulation.first_state[role.id] + state]);
            let locals = &thread.locals[simulation.first_local[role.id]..];
            system.invariants.extend(role.invariants(t, &role.feasible_edges(), at, locals));
        }
    } else {
        let intervals = &Intervals::new(machine, budget)?;
        let role = Role::new(machine, 0, intervals, Room::External, budget)?;
        let at = |state| thread.is_at(t, &[state]);
        system.invariants.extend(role.invariants(t, &role.feasible_edges(), at, &thread.locals));
    }

    let mut lengths =
        roles.iter().map(|role| bounds::longest_provider(role, messages, &role.feasible_edges()));
    let longest = lengths.try_fold(0, |longest, length| Some(length?.max(longest)));
    let threshold = longest.and_then(|longest| simulation.longest_run(automaton, longest));
    let external = ExternalData { operations: step.data_operations.clone(), reset };

    let (program, registers) = (program.clone(), thread.locals);
    let decoder = Box::new(move |playback: &Playback| {
        let mut run = RunDecoder::new(&simulation, &program, values(&playback.first, &registers));
        playback.for_each_step(|snapshot| {
            if let Some(taken) = step.chosen(snapshot).filter(|_| snapshot.holds(happens)) {
                let assigned = taken.assigned.iter().map(|(&id, &new)| (id, snapshot.value(new)));
                run.take(taken.edge, &taken.choices_in(snapshot), assigned);
            }
        })?;
        concretize(&run.finish(), playback.budget)
    });
    Ok((Encoded { threshold, ..Encoded::new(system, violation, overflow, decoder) }, external))
}

/// The transitions on some path from the start to the target.
fn useful_transitions(simulation: &Simulation, automaton: &Process) -> Vec<EdgeId> {
    let leads_to_target = can_reach(automaton, vec![simulation.machine.target]);
    let outgoing = automaton.outgoing();
    let reachable = automaton.reachable_states().into_iter().flat_map(|state| &outgoing[state]);
    reachable.copied().filter(|&id| leads_to_target[automaton.edges[id].to]).sorted().collect()
}

/// Per process, when each of its data operations is chosen.
fn data_operations(
    t: &Terms,
    simulation: &Simulation,
    step: &ThreadStep,
) -> Vec<BTreeMap<DataOp, Term>> {
    let mut operations = vec![BTreeMap::new(); simulation.first_state.len()];
    for edge in &step.edges {
        if let Purpose::Instruction { process, .. } = simulation.purposes[edge.edge]
            && let Action::Data(op) = simulation.machine.transitions[edge.edge].action
        {
            let others = operations[process].entry(op).or_insert(Term::FALSE);
            *others = t.or(*others, edge.chosen);
        }
    }
    operations
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;
    use crate::engine::{Answer, Engine, Settings, decide};
    use crate::formula::Execution;
    use crate::machine::Ranking;
    use crate::program::Program;
    use crate::program::Value;
    use crate::testing::{Shape, for_all, programs};
    use crate::tso::{self, Run, Witness};

    /// The path of the system that takes the steps of a run of the machine.
    fn execution(system: &System, simulation: &Simulation, run: &Run) -> Execution {
        let (t, process) = (&system.terms, &simulation.machine.to_program().processes[0]);
        let initial = system.states.iter().map(|state| {
            let is_it = |name: &str| t.name(state.current) == format!("machine.{name}");
            let chosen = process.locals.iter().position(|register| is_it(&register.name));
            state.initial.unwrap_or_else(|| run.threads[0].locals[chosen.unwrap()])
        });
        let useful = useful_transitions(simulation, process).into_iter();
        let outgoing = useful.into_group_map_by(|&id| process.edges[id].from);
        let inputs = run.steps.iter().map(|step| {
            let tso::Action::Edge(edge, choices) = &step.action else { panic!("a flush") };
            let siblings = &outgoing[&process.edges[*edge].from];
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
    fn a_shortest_run_of_the_paper_machine_is_within_the_threshold_and_decodes_to_a_violation() {
        let (budget, decoded) = (&Budget::default(), Cell::new(0));
        let construction = Construction::Paper(Ranking::UpFront);
        for_all(60, programs(Shape::PIVOT), |sample| {
            let text =
                sample.text.replace("skip;", "atomic { either { r := *; } or { r := r + 1; } }");
            let check_ranges = sample.check_ranges;
            let program = &Program { check_ranges, ..crate::testing::program(&text) };
            let messages = &Messages::new(program, budget).unwrap();
            let simulation = &Simulation::new(program, messages, construction, budget).unwrap();
            let machine = &simulation.machine.to_program();
            let found = decide(machine, &Settings::of(Engine::Explicit), &budget.with_fuel(40_000));
            let Ok(Answer::Unsafe(trace)) = found.answer else { return };
            let encoded = encode(messages, construction, Some(1), budget).unwrap().0;
            assert!(encoded.threshold.is_none_or(|most| trace.run.steps.len() as u64 <= most));
            let witness =
                encoded.decode(execution(&encoded.system, simulation, &trace.run), budget);
            let Ok(Some(Witness::Run(run))) = witness else { panic!("{witness:?}") };
            tso::replay(program, run).unwrap();
            decoded.update(|count| count + 1);
        });
        assert!(decoded.get() >= 10, "only {} runs", decoded.get());
    }
}
