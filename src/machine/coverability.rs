//! From a register machine with a net to the coverability problem of one larger net, as in the
//! paper's theorem on Petri nets.
//!
//! Invariant: one token is on the places of the states, and one on the places of each register.

use super::{Action, InstructionSet, Machine, Register};
use crate::budget::{Budget, Stop};
use crate::data::{Coverability, DataOp, DataType, Net, NetPlace, NetTransition};
use crate::program::Value;

impl Machine {
    /// A machine without a data type counts as having the empty net.
    pub fn into_coverability(self, budget: &Budget) -> Result<Coverability, Stop> {
        let own = match &self.data {
            Some(DataType::Net(net)) => Net::clone(net),
            None => Net::default(),
            Some(_) => {
                return Err(Stop::GaveUp(
                    "only a model with a net, or with no data type, is a coverability problem"
                        .into(),
                ));
            }
        };
        let machine = self.lowered(InstructionSet::One, budget)?;
        let size = |register: Register| machine.registers[register].range.size();
        let overwritten = machine.transitions.iter().map(|transition| match transition.action {
            Action::Write(register, _) => size(register) - 1,
            _ => 0,
        });
        let values = (0..machine.registers.len()).map(size).fold(0, u64::saturating_add);
        machine.check_room(values.max(overwritten.fold(0, u64::saturating_add)), budget)?;

        let mut net = Net { places: own.places, transitions: vec![] };
        let first_state = net.places.len();
        net.places.extend((0..machine.states).map(|state| NetPlace {
            name: format!("q{state}"),
            initial: (state == machine.start).into(),
        }));
        let mut first_value = vec![];
        for register in &machine.registers {
            first_value.push(net.places.len());
            net.places.extend(register.range.values().map(|value| NetPlace {
                name: format!("{} is {value}", register.name),
                initial: (value == 0).into(),
            }));
        }
        let holds =
            |register: Register, value: Value| vec![(first_value[register] + value as usize, 1)];
        for transition in &machine.transitions {
            budget.check()?;
            let mut add = |mut takes: Vec<_>, mut gives: Vec<_>| {
                takes.push((first_state + transition.from, 1));
                gives.push((first_state + transition.to, 1));
                let name = format!("t{}", net.transitions.len());
                net.transitions.push(NetTransition { name, takes, gives });
            };
            match transition.action {
                Action::Read(register, value) => {
                    add(holds(register, value), holds(register, value))
                }
                Action::Write(register, value) => {
                    for old in machine.registers[register].range.values() {
                        add(holds(register, old), holds(register, value));
                    }
                }
                Action::Data(DataOp::Fire { transition }) => {
                    let NetTransition { takes, gives, .. } = own.transitions[transition].clone();
                    add(takes, gives);
                }
                _ => add(vec![], vec![]),
            }
        }
        Ok(Coverability { net, targets: vec![vec![(first_state + machine.target, 1)]] })
    }
}
