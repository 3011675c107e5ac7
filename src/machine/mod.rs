//! Register machines with a data type, and the paper's reductions to and from them.
//!
//! Invariant: every reduction keeps the answer to "can the target be reached?", or refuses with
//! [`Stop::GaveUp`] and the reason. No transition leaves the target.

mod action;
mod counter;
mod coverability;
mod expressions;
mod intersection;
mod lowering;
mod reset;
mod simulation;
#[cfg(test)]
mod tests;
mod to_tso;
mod unary;

pub use action::{Action, Operand, Register};
pub use intersection::{FiniteAutomaton, PushdownAutomaton};
pub use lowering::InstructionSet;
pub use simulation::{Construction, Purpose, Ranking, RunDecoder, Simulation};

use crate::budget::{Budget, Stop};
use crate::data::DataType;
use crate::pivot::{self, Messages};
use crate::program::{
    Cell, Count, Edge, Expr, Instruction, Mention, Origin, Place, Process, Program, Range, StateId,
    Target, Value,
};

/// A machine of this size still fits the limits of a `.tso` file.
const MOST_TRANSITIONS: usize = 500_000;

#[derive(Clone, Debug)]
pub struct Machine {
    /// In the paper's instruction sets, each ranges from 0 and starts there.
    pub registers: Vec<Cell>,
    pub data: Option<DataType>,
    pub states: usize,
    pub start: StateId,
    pub target: StateId,
    pub transitions: Vec<Transition>,
    /// The origin of the transitions that are added next.
    origin: Origin,
}

#[derive(Clone, Debug)]
pub struct Transition {
    pub from: StateId,
    pub action: Action,
    pub to: StateId,
    pub origin: Origin,
}

/// Whether the program is one `[1]` process without shared variables.
pub fn is_register_machine(program: &Program) -> bool {
    matches!(&program.processes[..], [only] if only.count == Count::Fixed(1))
        && program.shared.is_empty()
        && program.targets.iter().all(|target| target.memory.is_none())
}

/// Why the pivot abstraction is not exact for a program.
fn inexactness(program: &Program) -> String {
    if program.is_parametric() {
        return "it counts the threads of a [*] process, or tells them apart".into();
    }
    let cause = |process: &Process| {
        let name = &process.name;
        let accesses = || process.edges.iter().filter(|e| e.instruction.shared_access().is_some());
        if let Some(edge) = accesses().find(|e| matches!(e.instruction, Instruction::Atomic(_))) {
            return Some(format!("line {} accesses shared memory atomically", edge.origin.line));
        }
        let stores =
            |edge: &Edge| matches!(edge.instruction.shared_access(), Some((_, Mention::Write)));
        if process.count == Count::Any {
            None
        } else if process.uses_self() {
            Some(format!("`{name}` uses `self`"))
        } else {
            accesses().any(stores).then(|| {
                format!("`{name}` has a fixed number of threads (`--threads any` lifts that)")
            })
        }
    };
    let cause = program.processes.iter().find_map(cause);
    cause.unwrap_or_else(|| "its condition speaks of final memory".into())
}

impl Machine {
    /// A machine that has only its start and its target.
    fn new() -> Machine {
        let (registers, transitions, origin) = Default::default();
        Machine { registers, data: None, states: 2, start: 0, target: 1, transitions, origin }
    }

    /// The machine that reaches its target exactly if the program has a violation.
    pub fn of(
        program: &Program,
        construction: Construction,
        budget: &Budget,
    ) -> Result<Machine, Stop> {
        if !is_register_machine(program) && !pivot::is_exact(program) {
            return Err(Stop::GaveUp(format!(
                "a register machine simulates the pivot abstraction, which is not exact for this \
                 program: {}",
                inexactness(program)
            )));
        }
        if let Some(cell) = program.unbounded_cell() {
            return Err(Stop::GaveUp(format!(
                "registers are bounded, and `{}` is an `int`",
                cell.name
            )));
        }
        let mut relaxed = pivot::relax(program);
        let data = reset::unify_data(&mut relaxed)?;
        let messages = &Messages::new(&relaxed, budget)?;
        Simulation::new(&relaxed, messages, construction, budget)?.with_data(data, budget)
    }

    /// The machine as one `[1]` process with the same states, and an edge for each transition.
    pub fn to_program(&self) -> Program {
        let edge = |Transition { from, action, to, origin }: &Transition| Edge {
            from: *from,
            to: *to,
            instruction: action.instruction(),
            origin: origin.clone(),
        };
        let process = Process {
            locals: self.registers.clone(),
            data: self.data.clone(),
            states: self.states,
            start: self.start,
            edges: self.transitions.iter().map(edge).collect(),
            ..Process::new("machine", Count::Fixed(1))
        };
        let targets = vec![first_process_at("target", self.target)];
        Program { processes: vec![process], targets, ..Program::default() }
    }

    /// A new register over `0..=highest` that starts at 0.
    fn add_register(&mut self, name: impl Into<String>, highest: Value) -> Register {
        self.add_cell(Cell::new(name, Range::new(0, highest), Some(0)))
    }

    fn add_cell(&mut self, cell: Cell) -> Register {
        self.registers.push(cell);
        self.registers.len() - 1
    }

    fn add_state(&mut self) -> StateId {
        self.states += 1;
        self.states - 1
    }

    /// Says what the transitions that are added next are for.
    fn describe(&mut self, text: &str) {
        self.origin = Origin::statement(0, text);
    }

    /// Adds a transition, unless its action is never enabled.
    fn add(&mut self, from: StateId, action: Action, to: StateId) {
        if action != Action::NEVER {
            self.transitions.push(Transition { from, action, to, origin: self.origin.clone() });
        }
    }

    /// Adds a transition to a new state, and returns that state.
    fn append(&mut self, from: StateId, action: Action) -> StateId {
        let to = self.add_state();
        self.add(from, action, to);
        to
    }

    /// Adds a path through new states.
    fn add_path(&mut self, from: StateId, actions: impl IntoIterator<Item = Action>, to: StateId) {
        let mut actions: Vec<_> = actions.into_iter().collect();
        let last = actions.pop().unwrap_or(Action::Skip);
        let before_last = actions.into_iter().fold(from, |at, action| self.append(at, action));
        self.add(before_last, last, to);
    }

    /// Makes the machine take `actions` first.
    fn add_prologue(&mut self, actions: Vec<Action>) {
        if !actions.is_empty() {
            let (new_start, old_start, others) =
                (self.add_state(), self.start, self.transitions.len());
            self.add_path(new_start, actions, old_start);
            self.transitions.rotate_left(others);
            self.start = new_start;
        }
    }

    fn guard(&self, condition: Expr) -> Action {
        Action::guard(&condition, &self.registers)
    }

    /// Removes every transition, and lets `replace` add what stands for it.
    fn rewrite(
        &mut self,
        budget: &Budget,
        mut replace: impl FnMut(&mut Machine, StateId, Action, StateId) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        for Transition { from, action, to, origin } in std::mem::take(&mut self.transitions) {
            self.origin = origin;
            replace(self, from, action, to)?;
            self.check_room(0, budget)?;
        }
        Ok(())
    }

    /// Refuses unless `more` transitions can be added.
    fn check_room(&self, more: u64, budget: &Budget) -> Result<(), Stop> {
        if more.saturating_add(self.transitions.len() as u64) > MOST_TRANSITIONS as u64 {
            return Err(Stop::GaveUp(format!(
                "the register machine would have over {MOST_TRANSITIONS} transitions; smaller \
                 ranges or a higher instruction set make it smaller"
            )));
        }
        budget.check()
    }
}

fn first_process_at(label: &str, state: StateId) -> Target {
    let place = Place { process: 0, label: label.into(), states: vec![state] };
    Target { places: vec![place], memory: None, at_rest: false, line: 0 }
}
