//! What a program says about hangs.
//!
//! A thread *rests* if it has ended, or if by running alone it can neither end, nor change shared
//! memory, nor come to a false assumption, a false assertion or a fault. A state is *at rest* if every
//! buffer is empty and every thread rests. [`crate::tso::Rest`] decides it.
//!
//! Invariant: in a program with a target at rest, every edge is a real step, glue included. Where the
//! source does not commit a thread to a branch, the front end has added a way back.

use super::{Expr, Instruction, Place, Process, Program, StateId, Target};

impl Program {
    pub fn has_rest_targets(&self) -> bool {
        self.targets.iter().any(|target| target.at_rest)
    }

    /// The name of a process whose threads cannot end, whatever happens.
    pub fn endless_process(&self) -> Option<&str> {
        let is_endless = |process: &&Process| {
            let mut passable = (*process).clone();
            let never = Expr::Const(0);
            passable.edges.retain(|edge| !matches!(&edge.instruction, Instruction::Await(test) | Instruction::Assert(test) if *test == never));
            let running = process.running_states();
            passable.reachable_states().iter().all(|state| running.binary_search(state).is_ok())
                && process.longest_path(0..process.edges.len()).is_none()
        };
        Some(&self.processes.iter().find(is_endless)?.name)
    }

    /// Adds the targets of `--check-hangs`: for each process, a thread that rests but has not ended.
    pub fn forbid_hangs(&mut self) {
        for (id, process) in self.processes.iter().enumerate() {
            let place =
                Place { process: id, label: String::new(), states: process.running_states() };
            self.targets.push(Target { places: vec![place], memory: None, at_rest: true, line: 0 });
        }
    }
}

impl Target {
    /// Whether it comes from [`Program::forbid_hangs`].
    pub fn is_hang_check(&self) -> bool {
        self.at_rest && matches!(&self.places[..], [place] if place.label.is_empty())
    }
}

impl Process {
    /// A thread has ended where no edge leads on. `loop { }` keeps an edge.
    pub fn has_ended(&self, state: StateId) -> bool {
        self.edges.iter().all(|edge| edge.from != state)
    }

    /// The states in which a thread has not ended, in increasing order.
    pub fn running_states(&self) -> Vec<StateId> {
        let mut states = Vec::from_iter(self.edges.iter().map(|edge| edge.from));
        states.sort_unstable();
        states.dedup();
        states
    }
}
