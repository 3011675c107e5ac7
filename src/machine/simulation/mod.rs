//! From a program to a register machine that simulates its pivot semantics, after the paper's
//! "Simulating Pivot Abstraction by Register Machines".
//!
//! The machine runs one provider after another. It has the states and locals of every process, and
//! replaces each edge by a *gadget*: the actions that apply the edge's pivot rule. [`gadgets`] and
//! [`handover`] build what all machines share. What a load, a store and a fence do to the ranks and
//! pointers is a set of [`Rules`]: those of the [`paper`], or those over an [`epoch`] count.
//! [`decode`] turns a run of the machine back into a pivot run.

mod builder;
mod decode;
mod epoch;
mod gadgets;
mod handover;
mod paper;

use indexmap::IndexSet;
use itertools::Itertools;

use self::builder::{Builder, Ends};
pub use self::decode::RunDecoder;
use self::epoch::EpochRules;
use self::paper::PaperRules;
pub use self::paper::Ranking;
use super::{Action, Machine, Operand, Register};
use crate::budget::{Budget, Stop};
use crate::pivot::Messages;
use crate::program::{Cell, CellId, EdgeId, Place, Process, Program, StateId, Value};

/// Which machine to build.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Construction {
    /// A rank per message, and one action per transition.
    Paper(Ranking),
    /// A rank per variable, and a whole gadget per transition.
    Epoch,
}

/// A machine, with what its parts stand for in the program. It has the data operations of all
/// processes, but no data type yet.
pub struct Simulation {
    pub machine: Machine,
    /// One per transition.
    pub purposes: Vec<Purpose>,
    /// Per process, the register of its first local. The others follow.
    pub first_local: Vec<Register>,
    /// Per process, the machine's state for its state 0. The others follow.
    pub first_state: Vec<StateId>,
    /// The state between two providers, in which the data must be as new. `None` if a single
    /// provider of a single process is all that the machine runs.
    pub role_choice: Option<StateId>,
    /// This state and all later ones lie inside a gadget or an initializer.
    first_inner_state: StateId,
    /// Per shared cell.
    initial_memory: Vec<Operand>,
    /// The cells whose first updates are ordered, with the registers of their ranks.
    variable_ranks: Vec<(CellId, Register)>,
    /// The cells whose initial value is read and never overwritten.
    never_opened: Vec<CellId>,
    /// The places of each target, by their numbers in [`Purpose::Place`].
    targets: Vec<Vec<usize>>,
    /// How many messages can need a provider.
    messages: usize,
    /// The most transitions before the first provider starts.
    longest_setup: u64,
}

/// What a transition stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// It comes before the first provider.
    Setup,
    /// It lies between two providers.
    Handover,
    /// The provider ends at a place of a `forbid`.
    Place { process: usize, place: usize },
    /// It is the gadget of an edge, or part of it. `branch` is the branch of an `either` that it
    /// enters, where an `atomic` block is split into transitions.
    Instruction { process: usize, edge: EdgeId, access: MemoryAccess, branch: Option<Value> },
}

/// The operand holds the value loaded or stored once the transition has been taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MemoryAccess {
    None,
    Fence,
    Load(CellId, Operand),
    Store(CellId, Operand),
}

/// The registers that stand for memory and buffers, and the pivot rules over them.
trait Rules {
    /// Adds what runs before the first provider and between two. Returns the state in which a
    /// provider chooses its process, and the state to go to after one that supplies no message.
    fn add_initializers(&self, builder: &mut Builder) -> (StateId, StateId);

    /// What a provider of this process does as it starts, besides initializing its locals.
    fn start_provider(&self, builder: &Builder, process: usize) -> Vec<Action>;

    /// Adds the ways to store `value`. Those that end the provider lead towards the role choice.
    fn add_store(&self, builder: &mut Builder, cell: CellId, value: Operand, ends: Ends);

    /// Adds the ways in which a load can return `value`.
    fn add_read(&self, builder: &mut Builder, cell: CellId, value: Operand, ends: Ends);

    fn add_fence(&self, builder: &mut Builder, ends: Ends);
}

impl Simulation {
    /// For a program as [`crate::pivot::relax`] gives it. One that needs a single provider gets no
    /// initializers, so a register machine stays what it is.
    pub fn new(
        program: &Program,
        messages: &Messages,
        construction: Construction,
        budget: &Budget,
    ) -> Result<Simulation, Stop> {
        let places = program.targets.iter().flat_map(|target| &target.places).collect();
        let mut simulation = Simulation::without_rules(program, messages, &places);
        let rules: &dyn Rules = match construction {
            Construction::Paper(ranking) => {
                &PaperRules::declare(&mut simulation, program, messages, ranking, budget)?
            }
            Construction::Epoch => {
                &EpochRules::declare(&mut simulation, program, messages, budget)?
            }
        };
        let intervals = &messages.intervals;
        let mut builder = Builder::new(simulation, program, intervals, construction, rules, budget);
        let stages = builder.declare_stages(&places);
        let after_place = builder.add_handover(&stages)?;
        for process in 0..program.processes.len() {
            intervals.feasible_edges(process).try_for_each(|id| builder.add_gadget(process, id))?;
        }
        builder.add_targets(&stages, after_place);
        builder.simulation.machine.check_room(0, budget)?;
        Ok(builder.simulation)
    }

    /// Declares the states and locals of the processes, and the initial memory.
    fn without_rules(program: &Program, messages: &Messages, places: &IndexSet<&Place>) -> Self {
        let mut machine = Machine::new();
        let (mut first_local, mut first_state) = (vec![], vec![]);
        for Process { name, locals, states, .. } in &program.processes {
            first_local.push(machine.registers.len());
            first_state.push(machine.states);
            machine.states += states;
            machine.registers.extend(locals.iter().map(|cell| match program.processes.len() {
                1 => cell.clone(),
                _ => Cell { name: format!("{name}.{}", cell.name), ..cell.clone() },
            }));
        }
        let initial_memory = program.shared.iter().map(|cell| match cell.initial {
            Some(value) => Operand::Value(value),
            None => {
                let name = format!("initial({})", cell.name);
                Operand::Register(machine.add_cell(Cell { name, ..cell.clone() }))
            }
        });
        let numbers = |target: &[Place]| {
            target.iter().filter_map(|place| places.get_index_of(&place)).collect()
        };
        Simulation {
            initial_memory: initial_memory.collect(),
            first_inner_state: machine.states,
            machine,
            purposes: vec![],
            first_local,
            first_state,
            role_choice: None,
            variable_ranks: vec![],
            never_opened: messages.never_opened().collect(),
            targets: program.targets.iter().map(|target| numbers(&target.places)).collect(),
            messages: 0,
            longest_setup: 0,
        }
    }

    /// The most providers in a shortest run: one per message, and one per place or for a failure.
    pub fn providers(&self) -> usize {
        let places = self.targets.iter().map(|places| places.iter().unique().count());
        self.messages + places.fold(1, usize::max)
    }

    /// The most transitions in a run of [`Simulation::providers`] providers that execute at most
    /// `instructions` instructions each. `automaton` is the machine as a process.
    pub fn longest_run(&self, automaton: &Process, instructions: u64) -> Option<u64> {
        let serving = |is_wanted: fn(&Purpose) -> bool| self.purposes.iter().positions(is_wanted);
        // Leaving out each gadget's last transition cuts the program's loops.
        let inside_gadgets = serving(|purpose| matches!(purpose, Purpose::Instruction { .. }))
            .filter(|&id| automaton.edges[id].to >= self.first_inner_state);
        let gadget = automaton.longest_path(inside_gadgets)? + 1;
        let handover = automaton.longest_path(serving(|purpose| *purpose == Purpose::Handover))?;
        let place = automaton.longest_path(serving(|p| matches!(p, Purpose::Place { .. })))?;
        let provider = instructions.checked_mul(gadget)?.checked_add(handover)?;
        let places = (self.providers() - self.messages) as u64;
        let others = self.longest_setup + places * place;
        provider.checked_mul(self.providers() as u64)?.checked_add(others)
    }
}
