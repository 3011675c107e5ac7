//! Replaces a counter by one-bit registers, as in the paper's appendix "Reachability in TSO(Ctr)".
//!
//! Invariant: with n pairs of a state and values of the registers, a shortest run keeps the counter
//! within n². The bits hold at least that much, and `inc` blocks when they are full.

use super::{Action, Machine, Register};
use crate::budget::{Budget, Stop};
use crate::data::{DataOp, DataType};
use crate::program::{StateId, Value};

impl Machine {
    pub fn with_counter_as_registers(mut self, budget: &Budget) -> Result<Machine, Stop> {
        if !matches!(self.data, Some(DataType::Counter { order: 1, .. })) {
            let has = if self.data.is_some() { "another data type" } else { "no data type" };
            return Err(Stop::GaveUp(format!(
                "only a counter or weak counter of order 1 can become registers, and this model \
                 has {has}"
            )));
        }
        let width = self.counter_width(budget)?;
        let bits: Vec<_> =
            (0..width).map(|bit| self.add_register(format!("bit[{bit}]"), 1)).collect();
        self.data = None;
        self.rewrite(budget, |machine, from, action, to| {
            match action {
                Action::Data(DataOp::Push { .. }) => machine.add_carry_chain(from, &bits, 1, to),
                Action::Data(DataOp::Pop { .. }) => machine.add_carry_chain(from, &bits, 0, to),
                Action::Data(_) => {
                    machine.add_path(from, bits.iter().map(|&bit| Action::CheckZero(bit)), to);
                }
                _ => machine.add(from, action, to),
            }
            Ok(())
        })?;
        Ok(self)
    }

    /// Enough bits for n². Registers count only in the states where they are live.
    fn counter_width(&self, budget: &Budget) -> Result<u64, Stop> {
        let process = &self.to_program().processes[0];
        let (live, states) = (process.live_locals(budget)?, process.reachable_states());
        let sizes = |&state: &StateId| live[state].ones().map(|r| self.registers[r].range.size());
        // n is counted exactly if it fits a word. Otherwise its logarithm is rounded up.
        let squared = states
            .iter()
            .try_fold(0u64, |n, state| n.checked_add(sizes(state).try_fold(1, u64::checked_mul)?))
            .map(|n| u128::from(n).pow(2));
        let bits_to_count = |things: u64| u64::from(u128::from(things).next_power_of_two().ilog2());
        let widest = states.iter().map(|state| sizes(state).map(bits_to_count).sum()).max();
        let rounded_up = 2 * (bits_to_count(states.len() as u64) + widest.unwrap_or(0)) + 1;
        Ok(squared.map_or(rounded_up, |squared| u64::from(squared.ilog2()) + 1))
    }

    /// Flips bits from the lowest up, until one has been flipped to `last`: 1 to increment, and 0 to
    /// decrement. It blocks if there is no such bit.
    fn add_carry_chain(&mut self, mut at: StateId, bits: &[Register], last: Value, to: StateId) {
        let flip_to = |bit, value: Value| [Action::Read(bit, 1 - value), Action::Write(bit, value)];
        for (count, &bit) in (1..).zip(bits) {
            self.add_path(at, flip_to(bit, last), to);
            if count < bits.len() {
                let carried = self.add_state();
                self.add_path(at, flip_to(bit, 1 - last), carried);
                at = carried;
            }
        }
    }
}
