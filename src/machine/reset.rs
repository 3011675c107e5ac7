//! Gives a simulating machine its data type. A machine has a single value of it, but each provider
//! must start with the initial value, so the data is reset with the type's own operations.
//!
//! Invariant: a reset can always be completed, and only with a value that behaves like the initial
//! one.

use std::sync::Arc;

use super::{Action, Machine, Purpose, Simulation};
use crate::budget::{Budget, Stop};
use crate::data::{DataOp, DataType, Net, NetPlace, NetTransition};
use crate::program::{Instruction, Program, StateId, Value};

/// The one data type of all roles. Alphabets are merged, and the operations renumbered to match.
pub fn unify_data(program: &mut Program) -> Result<Option<DataType>, Stop> {
    let mut first: Option<(String, DataType)> = None;
    let mut alphabet = indexmap::IndexSet::new();
    for process in &mut program.processes {
        let Some(mut kind) = process.data.clone() else { continue };
        let own = alphabet_of(&mut kind).map(std::mem::take).unwrap_or_default();
        let (other, common) = first.get_or_insert_with(|| (process.name.clone(), kind.clone()));
        if *common != kind {
            return Err(Stop::GaveUp(format!(
                "`{other}` and `{}` use different data types, and a register machine has only one",
                process.name
            )));
        }
        let numbers: Vec<_> =
            own.into_iter().map(|symbol| alphabet.insert_full(symbol).0).collect();
        for edge in &mut process.edges {
            if let Instruction::Data(
                DataOp::Push { symbol, .. }
                | DataOp::Pop { symbol, .. }
                | DataOp::Send { symbol }
                | DataOp::Receive { symbol },
            ) = &mut edge.instruction
            {
                *symbol = numbers.get(*symbol).copied().unwrap_or(*symbol);
            }
        }
    }
    Ok(first.map(|(_, mut data)| {
        alphabet_of(&mut data).into_iter().for_each(|symbols| symbols.extend(alphabet.drain(..)));
        data
    }))
}

fn alphabet_of(data: &mut DataType) -> Option<&mut Vec<String>> {
    match data {
        DataType::Stack { symbols, .. }
        | DataType::MultiStack { symbols, .. }
        | DataType::LossyChannel { symbols } => Some(symbols),
        DataType::Counter { .. } | DataType::Net(_) | DataType::Custom(_) => None,
    }
}

impl Simulation {
    /// The machine with `data`, or with a type close to it that can be reset.
    pub(super) fn with_data(
        self,
        data: Option<DataType>,
        budget: &Budget,
    ) -> Result<Machine, Stop> {
        let providers = self.providers();
        let mut machine = Machine { data, ..self.machine };
        let Some((to, mut data)) =
            self.role_choice.filter(|_| providers > 1).zip(machine.data.clone())
        else {
            return Ok(machine);
        };
        // The reset goes in front of the role choice, for every provider but the first.
        let from = machine.add_state();
        for (transition, purpose) in machine.transitions.iter_mut().zip(self.purposes) {
            if transition.to == to && purpose != Purpose::Setup {
                transition.to = from;
            }
        }
        machine.describe("the data is reset for the next provider");
        let mut copy_in_use = None;
        match &mut data {
            DataType::Counter { order: 1, weak } => {
                *weak = false;
                machine.add_drain(from, (1, 1), to);
            }
            DataType::Stack { order: 1, symbols } => {
                machine.add_drain(from, (1, symbols.len()), to)
            }
            DataType::MultiStack { stacks, symbols } => {
                machine.add_drain(from, (*stacks, symbols.len()), to);
            }
            // The type gains an order, which providers never use. Its bottom element keeps the
            // initial value, and each provider works on a fresh copy on top of that.
            DataType::Counter { order, .. } | DataType::Stack { order, .. } => {
                *order += 1;
                let [drop, copy] = [DataOp::Drop { order: *order }, DataOp::Copy { order: *order }];
                machine.add_path(from, [drop, copy].map(Action::Data), to);
                machine.describe("the first provider gets a copy of the initial data");
                machine.add_prologue(vec![Action::Data(copy)]);
            }
            // Receiving a new symbol loses everything in front of it.
            DataType::LossyChannel { symbols } => {
                let symbol = symbols.len();
                symbols.push("separator".into());
                let ops = [DataOp::Send { symbol }, DataOp::Receive { symbol }];
                machine.add_path(from, ops.map(Action::Data), to);
            }
            // A net has no test for emptiness, so each provider gets a copy of the net instead.
            DataType::Net(net) => {
                let size = net.places.len().max(net.transitions.len());
                machine.check_room(size.saturating_mul(providers) as u64, budget)?;
                let register = machine.add_register("net_copy", providers as Value - 1);
                machine.add(from, Action::Inc(register), to);
                copy_in_use = Some((register, net.transitions.len()));
                *net = Arc::new(side_by_side(net, providers));
            }
            DataType::Custom(_) => {
                return Err(Stop::GaveUp(
                    "a user-defined data type cannot be reset between providers".into(),
                ));
            }
        }
        machine.data = Some(data);
        let Some((register, per_copy)) = copy_in_use else { return Ok(machine) };
        machine.rewrite(budget, |machine, from, action, to| {
            let Action::Data(DataOp::Fire { transition }) = action else {
                machine.add(from, action, to);
                return Ok(());
            };
            for copy in 0..providers {
                let fire = Action::Data(DataOp::Fire { transition: copy * per_copy + transition });
                machine.add_path(from, [Action::Read(register, copy as Value), fire], to);
            }
            Ok(())
        })?;
        Ok(machine)
    }
}

impl Machine {
    /// Empties the stacks in their order. `from` has no other transition.
    fn add_drain(&mut self, mut from: StateId, (stacks, symbols): (usize, usize), to: StateId) {
        for stack in 0..stacks {
            for symbol in 0..symbols {
                self.add(from, Action::Data(DataOp::Pop { stack, symbol }), from);
            }
            let next = if stack + 1 == stacks { to } else { self.add_state() };
            self.add(from, Action::Data(DataOp::IsEmpty { stack }), next);
            from = next;
        }
    }
}

fn side_by_side(net: &Net, copies: usize) -> Net {
    let mut all = Net::default();
    for copy in 0..copies {
        let first = all.places.len();
        let moved = |arcs: &[(usize, u64)]| arcs.iter().map(|&(p, n)| (first + p, n)).collect();
        all.places.extend(
            net.places.iter().map(|p| NetPlace { name: format!("{}_{copy}", p.name), ..*p }),
        );
        all.transitions.extend(net.transitions.iter().map(|transition| NetTransition {
            name: format!("{}_{copy}", transition.name),
            takes: moved(&transition.takes),
            gives: moved(&transition.gives),
        }));
    }
    all
}
