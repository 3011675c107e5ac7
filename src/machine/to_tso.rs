//! From a register machine to a program under TSO, as in the paper's "Simulating Register Machines
//! by TSO". The simulator keeps the registers in its store buffer, the scheduler says when to look,
//! and the verifier confirms that no store to a register has reached memory.
//!
//! Invariant: a register's variable starts at a value that is never stored.

use super::expressions::is;
use super::{Action, InstructionSet, Machine, first_process_at};
use crate::budget::{Budget, Stop};
use crate::program::{
    Cell, CellId, Count, Expr, Instruction, Location, Origin, Process, Program, Range, StateId,
    Value,
};

/// The initial value of each register's variable: the paper's ⊥.
const UNWRITTEN: Value = -1;

impl Machine {
    pub fn simulated_by_tso(self, budget: &Budget) -> Result<Program, Stop> {
        let machine = self.lowered(InstructionSet::One, budget)?;
        let registers = 0..machine.registers.len();
        let (started, confirmed) = (registers.end, registers.end + 1);
        let variable = |register: Cell| {
            let range = Range::new(UNWRITTEN, register.range.high);
            Cell::new(register.name, range, Some(UNWRITTEN))
        };
        let flag = |name: &str| Cell::new(name, Range::BOOL, Some(0));
        let flags = ["verifier_started", "verifier_confirmed"].map(flag);
        let shared = machine.registers.into_iter().map(variable).chain(flags).collect();

        let mut simulator = Process::new("simulator", Count::Any);
        (simulator.data, simulator.states) = (machine.data, machine.states);
        let start = simulator.add_state();
        simulator.start = start;
        let clear = registers.clone().map(|register| store(register, 0));
        let cleared = sequence(&mut simulator, start, clear, "the registers start at 0");
        simulator.add_edge(cleared, machine.start, Instruction::Skip, Origin::default());
        for transition in machine.transitions {
            let instruction = match transition.action {
                Action::Write(register, value) => store(register, value),
                Action::Read(register, value) => load(register, value),
                action => action.instruction(),
            };
            simulator.add_edge(transition.from, transition.to, instruction, transition.origin);
        }
        let handshake = [load(started, 0), load(confirmed, 1)];
        let purpose = "the target counts if a verifier that starts later finds memory untouched";
        let verified = sequence(&mut simulator, machine.target, handshake, purpose);

        let mut scheduler = Process::new("scheduler", Count::Any);
        sequence(&mut scheduler, 0, [store(started, 1)], "");
        let mut verifier = Process::new("verifier", Count::Any);
        let checks = registers.map(|register| load(register, UNWRITTEN));
        let steps = [load(started, 1)].into_iter().chain(checks).chain([store(confirmed, 1)]);
        sequence(&mut verifier, 0, steps, "");
        Ok(Program {
            shared,
            processes: vec![simulator, scheduler, verifier],
            targets: vec![first_process_at("verified", verified)],
            check_ranges: false,
        })
    }
}

fn store(cell: CellId, value: Value) -> Instruction {
    Instruction::Assign(Location::shared(cell), Some(Expr::Const(value)))
}

fn load(cell: CellId, value: Value) -> Instruction {
    Instruction::Await(is(&Expr::shared(cell), value))
}

/// Returns the state after the steps.
fn sequence(
    process: &mut Process,
    from: StateId,
    steps: impl IntoIterator<Item = Instruction>,
    purpose: &str,
) -> StateId {
    let origin = Origin::statement(0, purpose);
    steps.into_iter().fold(from, |at, step| process.append(at, step, origin.clone()))
}
