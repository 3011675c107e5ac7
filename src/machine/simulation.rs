//! From a program to a register machine that simulates its pivot semantics, as in the paper's
//! "Simulating Pivot Abstraction by Register Machines": the registers and states. The simulator is
//! in [`super::gadgets`], and the initializers are in [`super::handover`].
//!
//! Invariant: rank 0 is "unranked" and compares as infinity. Every message that can be stored has a
//! rank, read or not, since it holds up the stores behind it.

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexSet;
use itertools::Itertools;

use super::{Action, Machine, Operand, Register};
use crate::budget::{Budget, Stop};
use crate::program::{Cell, CellId, EdgeId, Intervals, Place, Program, Range, StateId, Value};

/// Each message has a register.
const MOST_MESSAGES: u64 = 1 << 16;
/// The longest way through the rank initializer for one message.
const ACTIONS_PER_RANK: u64 = 5;

/// When the update sequence is chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ranking {
    /// All at once, by the paper's rank initializer.
    UpFront,
    /// A provider that stores an unranked message gives it the next rank. No rule tells a rank
    /// beyond the progress pointer from none, and sequences that nobody can provide never arise.
    OnStore,
}

/// A machine whose transitions say what they stand for. It has the data operations of all roles,
/// but no data type yet.
pub struct Simulation {
    pub machine: Machine,
    /// One per transition.
    pub purposes: Vec<Purpose>,
    /// Per process; its locals are consecutive registers.
    pub first_local: Vec<Register>,
    /// Per shared cell.
    pub initial_memory: Vec<Operand>,
    /// The places of each target, by their numbers in [`Purpose::Stand`].
    pub targets: Vec<Vec<usize>>,
    /// The states below this lie between the simulated instructions.
    pub first_inner_state: StateId,
    pub(super) messages: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// Part of the rank initializer, and the variable that it ranks.
    Rank(Option<CellId>),
    /// On the way from one provider to the next, or to the target.
    Handover,
    /// The `skip` at which the data must return to its initial value.
    Reset,
    /// The provider ends at a place of a target.
    Stand {
        process: usize,
        place: usize,
    },
    Step {
        process: usize,
        edge: EdgeId,
        access: MemoryAccess,
        choice: Choice,
    },
}

/// The operand holds the value before the first transition that has this access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MemoryAccess {
    None,
    Fence,
    Load(CellId, Operand),
    Store(CellId, Operand),
}

/// What a transition adds to the choices of its step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Choice {
    None,
    Branch(Value),
    /// The value that its action chooses.
    Chosen,
}

/// The registers of a variable that some edge stores to.
#[derive(Clone, Copy)]
pub(super) struct Variable {
    /// The hull of the values stored.
    pub stored: Range,
    /// The rank of the message with the lowest value. The others follow.
    pub first_message_rank: Register,
    pub rank: Register,
    /// 0 for none, and from 1 up for the values stored.
    pub last_write: Register,
    pub local_pointer: Register,
}

#[derive(Clone, Copy)]
pub(super) struct Pointers {
    pub external: Register,
    pub highest_local: Register,
    pub progress: Register,
}

pub(super) struct Builder<'a> {
    pub program: &'a Program,
    pub intervals: &'a Intervals<'a>,
    pub budget: &'a Budget,
    pub ranking: Ranking,
    pub simulation: Simulation,
    /// The purpose of the transitions that are added next.
    pub purpose: Purpose,
    pub variables: BTreeMap<CellId, Variable>,
    /// `None` for a program that stores nothing.
    pub pointers: Option<Pointers>,
    /// Per variable, the register for a value on its way to or from it.
    pub in_transit: BTreeMap<CellId, Register>,
    /// Per process; its states are consecutive.
    pub first_state: Vec<StateId>,
    pub pointer_initializer: StateId,
}

impl Simulation {
    /// For a program as [`crate::pivot::relax`] gives it. One that needs a single provider and no
    /// memory gets no initializers, so a register machine stays what it is.
    pub fn new(
        program: &Program,
        intervals: &Intervals,
        ranking: Ranking,
        budget: &Budget,
    ) -> Result<Self, Stop> {
        let messages = storable_messages(program, intervals, budget)?;
        let places = program.targets.iter().flat_map(|target| &target.places).collect();
        let mut builder = Builder::new(program, intervals, &messages, &places, ranking, budget);
        let mut next_provider = None;
        if program.processes.len() == 1 && builder.simulation.providers() == 1 {
            builder.simulation.machine.start = builder.first_state[0] + program.processes[0].start;
        } else {
            let role_choice = builder.rank_initializer(&messages);
            next_provider = Some(builder.pointer_initializer(role_choice));
            builder.role_choice(role_choice)?;
        }
        for process in 0..program.processes.len() {
            intervals.feasible_edges(process).try_for_each(|edge| builder.edge(process, edge))?;
        }
        builder.targets(&places, next_provider);
        builder.simulation.machine.check_room(0, budget)?;
        Ok(builder.simulation)
    }

    /// How many providers a shortest run has at most.
    pub fn providers(&self) -> usize {
        self.messages + self.targets.iter().map(Vec::len).fold(1, usize::max)
    }

    /// The most actions in a run whose providers take at most `instructions` steps each.
    pub fn longest_run(&self, instructions: u64) -> Option<u64> {
        let process = &self.machine.to_program().processes[0];
        let longest_stretch = |counts: fn(&Purpose) -> bool| {
            let ids = self.purposes.iter().positions(counts);
            let inner = ids.filter(|&id| process.edges[id].to >= self.first_inner_state);
            Some(process.longest_path(inner)? + 1)
        };
        let gadget = longest_stretch(|purpose| matches!(purpose, Purpose::Step { .. }))?;
        let handover =
            longest_stretch(|purpose| !matches!(purpose, Purpose::Step { .. } | Purpose::Rank(_)))?;
        let provider = instructions.checked_mul(gadget)?.checked_add(handover)?;
        let ranking = 2 + ACTIONS_PER_RANK * self.messages as u64;
        provider.checked_mul(self.providers() as u64)?.checked_add(ranking + handover)
    }
}

pub(super) type StoredValues = BTreeMap<CellId, BTreeSet<Value>>;

fn storable_messages(
    program: &Program,
    intervals: &Intervals,
    budget: &Budget,
) -> Result<StoredValues, Stop> {
    let mut ranges: BTreeMap<CellId, IndexSet<Range>> = BTreeMap::new();
    for process in 0..program.processes.len() {
        for edge in intervals.feasible_edges(process) {
            budget.check()?;
            for (cell, range) in intervals.stored(process, edge) {
                ranges.entry(cell).or_default().insert(range);
            }
        }
    }
    let hulls = ranges.values().filter_map(|ranges| ranges.iter().copied().reduce(Range::hull));
    if hulls.map(Range::size).sum::<u64>() > MOST_MESSAGES {
        return Err(Stop::GaveUp(format!(
            "the register machine would need rank registers for over {MOST_MESSAGES} messages"
        )));
    }
    let mut values = StoredValues::new();
    for (cell, ranges) in ranges {
        for range in ranges {
            budget.check()?;
            values.entry(cell).or_default().extend(range.values());
        }
    }
    Ok(values)
}

impl<'a> Builder<'a> {
    /// Declares the registers, and the states that lie between instructions.
    fn new(
        program: &'a Program,
        intervals: &'a Intervals,
        stored_values: &StoredValues,
        places: &IndexSet<&Place>,
        ranking: Ranking,
        budget: &'a Budget,
    ) -> Builder<'a> {
        let mut machine = Machine::new();
        let (mut first_local, mut first_state) = (vec![], vec![]);
        for process in &program.processes {
            first_local.push(machine.registers.len());
            first_state.push(machine.states);
            machine.states += process.states;
            machine.registers.extend(process.locals.iter().map(
                |cell| match program.processes.len() {
                    1 => cell.clone(),
                    _ => Cell { name: format!("{}.{}", process.name, cell.name), ..*cell },
                },
            ));
        }
        let initial_memory = program.shared.iter().map(|cell| match cell.initial {
            Some(value) => Operand::Value(value),
            None => {
                let name = format!("initial({})", cell.name);
                Operand::Register(machine.add_cell(Cell { name, ..*cell }))
            }
        });
        let initial_memory = initial_memory.collect();
        let messages = stored_values.values().map(BTreeSet::len).sum();
        let last_rank = messages as Value;
        let variables = stored_values.iter().map(|(&cell, values)| {
            let stored = values.iter().copied().map(Range::only).reduce(Range::hull);
            let (stored, name) = (stored.expect("a value"), &program.shared[cell].name);
            let first_message_rank = machine.registers.len();
            for value in stored.values() {
                machine.add_register(format!("rank({name} is {value})"), last_rank);
            }
            let variable = Variable {
                stored,
                first_message_rank,
                rank: machine.add_register(format!("rank({name})"), last_rank),
                last_write: machine
                    .add_register(format!("last_write({name})"), stored.size() as Value),
                local_pointer: machine.add_register(format!("local_pointer({name})"), last_rank),
            };
            (cell, variable)
        });
        let variables = variables.collect();
        let pointers = (messages > 0).then(|| Pointers {
            external: machine.add_register("external_pointer", last_rank),
            highest_local: machine.add_register("highest_local_pointer", last_rank),
            progress: machine.add_register("progress_pointer", last_rank + 1),
        });
        let pointer_initializer = machine.add_state();
        let numbers = |target: &[Place]| {
            target.iter().filter_map(|place| places.get_index_of(&place)).collect()
        };
        let simulation = Simulation {
            first_inner_state: machine.states,
            machine,
            purposes: vec![],
            first_local,
            initial_memory,
            targets: program.targets.iter().map(|target| numbers(&target.places)).collect(),
            messages,
        };
        Builder {
            program,
            intervals,
            budget,
            ranking,
            simulation,
            purpose: Purpose::Handover,
            variables,
            pointers,
            in_transit: BTreeMap::new(),
            first_state,
            pointer_initializer,
        }
    }

    pub fn machine(&mut self) -> &mut Machine {
        &mut self.simulation.machine
    }

    pub fn add_path(
        &mut self,
        from: StateId,
        actions: impl IntoIterator<Item = Action>,
        to: StateId,
    ) {
        let Simulation { machine, purposes, .. } = &mut self.simulation;
        machine.add_path(from, actions, to);
        purposes.resize(machine.transitions.len(), self.purpose);
    }

    /// Adds a path to a new state, and returns that state.
    pub fn append(&mut self, from: StateId, actions: impl IntoIterator<Item = Action>) -> StateId {
        let to = self.machine().add_state();
        self.add_path(from, actions, to);
        to
    }
}
