//! The pivot rules over epochs.
//!
//! All that an update can take away is a variable's initial value, so only the first update of each
//! variable, its *opening*, has a rank. The ranks are guessed as the initial values of registers.
//! The paper's pointers then count openings, and a point in time is an *epoch*: 0 before the first
//! opening, and k from the opening of rank k. In place of a rank, a message has the earliest epoch
//! in which some provider has supplied it, or `never`.
//!
//! A provider supplies every message that it stores, since a clone could stop there. It may end
//! with any store that makes its message available earlier than before.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;

use super::{Builder, Ends, Rules, Simulation};
use crate::budget::{Budget, Stop};
use crate::machine::expressions::{all, any, is_within, plus};
use crate::machine::{Action, Machine, Operand, Register};
use crate::pivot::Messages;
use crate::program::BinaryOp::{Eq, Lt};
use crate::program::{Cell, CellId, Expr, Location, Program, Range, Scope, StateId, Value};

pub(super) struct EpochRules {
    /// One more than the last epoch.
    never: Value,
    /// For each cell whose initial value can be both read and overwritten.
    ranks: BTreeMap<CellId, Register>,
    /// Per cell, whether some load accepts its initial value.
    is_initial_read: Vec<bool>,
    /// Per cell, the messages that some load accepts.
    available: BTreeMap<CellId, Vec<MessageArray>>,
    /// Per process, the cells that it both stores to and loads.
    forwarded: Vec<BTreeSet<CellId>>,
    own_stores: BTreeMap<CellId, OwnStore>,
    /// The latest epoch that the provider has observed: the paper's external pointer.
    external: Register,
    /// The epoch before which the provider's buffer cannot drain.
    highest_local: Register,
    /// Holds an epoch within one transition.
    scratch: Register,
}

/// For messages to one cell with consecutive values, the epochs from which they are available.
struct MessageArray {
    values: Range,
    first: Register,
}

/// The provider's last store to a cell: the paper's last write and local pointer.
#[derive(Clone, Copy)]
struct OwnStore {
    exists: Register,
    value: Register,
    /// The epoch before which it cannot leave the buffer.
    pointer: Register,
}

impl EpochRules {
    pub fn declare(
        simulation: &mut Simulation,
        program: &Program,
        messages: &Messages,
        budget: &Budget,
    ) -> Result<EpochRules, Stop> {
        let (machine, last_epoch) = (&mut simulation.machine, messages.ordered.len() as Value);
        let (name, never) = (|cell: CellId| &program.shared[cell].name, last_epoch + 1);
        // Equal ranks do no harm: such cells open one after the other with no step between.
        let ranks = messages.ordered.iter().map(|&cell| {
            let (name, range) = (format!("rank({})", name(cell)), Range::new(1, last_epoch));
            (cell, machine.add_cell(Cell::new(name, range, None)))
        });
        let ranks: BTreeMap<_, _> = ranks.collect();

        let useful = messages.useful(budget)?;
        let mut available: BTreeMap<_, Vec<_>> = BTreeMap::new();
        let singles = useful.iter().map(|message| (message.cell, Range::only(message.value)));
        let consecutive = singles.coalesce(|(cell, low), (other, high)| {
            let is_next = cell == other && low.high + 1 == high.low;
            if is_next { Ok((cell, low.hull(high))) } else { Err(((cell, low), (other, high))) }
        });
        for (cell, values) in consecutive {
            let array = MessageArray::declare(machine, name(cell), values, never);
            available.entry(cell).or_default().push(array);
        }

        let (forwarded, own_values) = forwarded_stores(program, messages, budget)?;
        let own_stores = own_values.into_iter().map(|(cell, range)| {
            let (name, initial) = (name(cell), Some(range.low));
            let own = OwnStore {
                exists: machine.add_register(format!("wrote({name})"), 1),
                value: machine.add_cell(Cell::new(format!("last({name})"), range, initial)),
                pointer: machine.add_register(format!("local_pointer({name})"), last_epoch),
            };
            (cell, own)
        });
        let own_stores = own_stores.collect();
        simulation.messages = useful.len();
        simulation.variable_ranks = ranks.clone().into_iter().collect();
        Ok(EpochRules {
            never,
            ranks,
            is_initial_read: (0..program.shared.len())
                .map(|c| messages.is_initial_read(c))
                .collect(),
            available,
            forwarded,
            own_stores,
            external: machine.add_register("external_pointer", last_epoch),
            highest_local: machine.add_register("highest_local_pointer", last_epoch),
            scratch: machine.add_register("epoch", never),
        })
    }

    /// `None` if the current process never loads what it stores there.
    fn own_store(&self, builder: &Builder, cell: CellId) -> Option<OwnStore> {
        self.forwarded[builder.process].contains(&cell).then(|| self.own_stores[&cell])
    }

    /// The registers that can hold the epoch of a message, each with the condition for that.
    fn availability(
        &self,
        builder: &Builder,
        cell: CellId,
        value: Operand,
    ) -> Vec<(Expr, Location)> {
        let possible = match value {
            Operand::Value(value) => Range::only(value),
            Operand::Register(register) => builder.simulation.machine.registers[register].range,
        };
        let arrays = self.available.get(&cell).into_iter().flatten();
        let cases = arrays.filter(|array| array.values.meet(possible).is_some()).map(|array| {
            let (length, offset) = (array.values.size() as usize, -array.values.low);
            let register = match length {
                1 => Location::local(array.first),
                _ => {
                    Location::element(Scope::Local, array.first, length, plus(value.expr(), offset))
                }
            };
            (is_within(&value.expr(), possible, array.values), register)
        });
        cases.collect()
    }

    /// When a load returns `value` with no message from memory: as the provider's own last store,
    /// or else as the initial value of a cell that it has not seen open.
    fn needs_no_message(&self, builder: &Builder, cell: CellId, value: Operand) -> Expr {
        let equals = |other| Expr::binary(Eq, value.expr(), other);
        let is_closed = match self.ranks.get(&cell) {
            Some(&rank) => Expr::binary(Lt, Expr::local(self.external), Expr::local(rank)),
            None => Expr::Const(self.is_initial_read[cell].into()),
        };
        let is_initial = all([equals(builder.simulation.initial_memory[cell].expr()), is_closed]);
        let Some(own) = self.own_store(builder, cell) else { return is_initial };
        let wrote = Expr::local(own.exists);
        let is_own = all([wrote.clone(), equals(Expr::local(own.value))]);
        any([is_own, all([wrote.negated(), is_initial])])
    }
}

impl Rules for EpochRules {
    /// There are none: ranks are initial values, and a provider clears its pointers as it starts.
    fn add_initializers(&self, builder: &mut Builder) -> (StateId, StateId) {
        (builder.machine().start, builder.machine().start)
    }

    fn start_provider(&self, builder: &Builder, process: usize) -> Vec<Action> {
        let own = self.forwarded[process].iter().map(|cell| self.own_stores[cell]);
        let cleared = own.flat_map(|own| [own.exists, own.value, own.pointer]);
        let lowest = |register: Register| builder.simulation.machine.registers[register].range.low;
        let clear = |register| set(builder, register, &Expr::Const(lowest(register)));
        [self.external, self.highest_local].into_iter().chain(cleared).map(clear).collect()
    }

    fn add_store(&self, builder: &mut Builder, cell: CellId, value: Operand, (from, to): Ends) {
        // The store waits in the buffer until its cell opens, and holds up those behind it.
        let (highest_local, epoch) = (Expr::local(self.highest_local), Expr::local(self.scratch));
        let rank = self.ranks.get(&cell).map(|&rank| Expr::local(rank));
        let waits = rank.map(|rank| raise(builder, self.highest_local, &rank));
        let buffered = builder.append(from, waits);
        let remember = self.own_store(builder, cell).map(|own| {
            [(own.exists, Expr::Const(1)), (own.value, value.expr()), (own.pointer, highest_local)]
                .map(|(register, value)| set(builder, register, &value))
        });
        let remember = remember.into_iter().flatten();
        let cases = self.availability(builder, cell, value);
        if cases.is_empty() {
            return builder.add_path(buffered, remember, to);
        }

        // It reaches memory once it has been issued and nothing holds it up.
        let arrival = [
            builder.set(self.scratch, &Expr::local(self.external)),
            raise(builder, self.scratch, &Expr::local(self.highest_local)),
        ];
        let timed = builder.append(buffered, arrival);
        let is_useful = any(cases.iter().map(|(is_it, _)| is_it.clone()));
        let (mut goes_on, mut ends) = (vec![], vec![builder.guard(is_useful)]);
        for (is_it, register) in cases {
            let is_earlier = Expr::binary(Lt, epoch.clone(), Expr::Read(register.clone()));
            let supply = builder.assign(&register, Some(&epoch));
            let if_earlier = when(builder, is_earlier.clone(), [supply.clone()]);
            goes_on.push(when(builder, is_it.clone(), [if_earlier]));
            ends.push(when(builder, is_it, [builder.guard(is_earlier), supply]));
        }
        builder.add_path(timed, goes_on.into_iter().chain(remember), to);
        let role_choice = builder.simulation.role_choice.expect("a message needs a provider");
        builder.add_path(timed, ends, role_choice);
    }

    fn add_read(&self, builder: &mut Builder, cell: CellId, value: Operand, (from, to): Ends) {
        let is_local = self.needs_no_message(builder, cell, value);
        let (never, mut actions) = (Expr::Const(self.never), vec![]);
        let available_from = match &self.availability(builder, cell, value)[..] {
            [] => return builder.add_path(from, [builder.guard(is_local)], to),
            [(Expr::Const(1), register)] => Expr::Read(register.clone()),
            cases => {
                actions.push(builder.set(self.scratch, &never));
                actions.extend(cases.iter().cloned().map(|(is_it, register)| {
                    when(builder, is_it, [builder.set(self.scratch, &Expr::Read(register))])
                }));
                Expr::local(self.scratch)
            }
        };
        // A load from memory waits for the message, and for the own last store to leave the buffer.
        actions.push(builder.compare(Lt, &available_from, &never));
        let own_pointer = self.own_store(builder, cell).map(|own| Expr::local(own.pointer));
        let waits_for = [available_from].into_iter().chain(own_pointer);
        actions.extend(waits_for.map(|epoch| raise(builder, self.external, &epoch)));
        builder.add_path(from, [when(builder, is_local.negated(), actions)], to);
    }

    fn add_fence(&self, builder: &mut Builder, (from, to): Ends) {
        let drain = raise(builder, self.external, &Expr::local(self.highest_local));
        builder.add_path(from, [drain], to);
    }
}

impl MessageArray {
    fn declare(machine: &mut Machine, cell: &str, values: Range, never: Value) -> MessageArray {
        let (first, low) = (machine.registers.len(), values.low);
        machine.registers.extend((0..values.size()).map(|offset| {
            Cell::new(
                match values.size() {
                    1 => format!("available({cell} is {low})"),
                    _ => format!("available({cell} from {low})[{offset}]"),
                },
                Range::new(0, never),
                Some(never),
            )
        }));
        MessageArray { values, first }
    }
}

/// Per process, the cells that it both stores to and loads.
type Forwarded = Vec<BTreeSet<CellId>>;

/// The cells for which a provider can read its own store, and the values of such stores.
fn forwarded_stores(
    program: &Program,
    Messages { intervals, .. }: &Messages,
    budget: &Budget,
) -> Result<(Forwarded, BTreeMap<CellId, Range>), Stop> {
    let (mut forwarded, mut values) = (vec![], BTreeMap::new());
    for process in 0..program.processes.len() {
        let edges = || intervals.feasible_edges(process);
        let loaded: BTreeSet<_> = edges().flat_map(|id| intervals.loaded(process, id)).collect();
        let mut cells = BTreeSet::new();
        for (cell, range) in edges().flat_map(|id| intervals.stored(process, id)) {
            budget.check()?;
            if loaded.contains(&cell) {
                cells.insert(cell);
                values.entry(cell).and_modify(|all| *all = range.hull(*all)).or_insert(range);
            }
        }
        forwarded.push(cells);
    }
    Ok((forwarded, values))
}

fn when(builder: &Builder, condition: Expr, actions: impl IntoIterator<Item = Action>) -> Action {
    Action::conditional(&condition, actions, &builder.simulation.machine.registers)
}

/// For a value that is known to fit, which a register with a single value need not be told.
fn set(builder: &Builder, register: Register, value: &Expr) -> Action {
    match builder.simulation.machine.registers[register].range.single() {
        Some(_) => Action::Skip,
        None => builder.set(register, value),
    }
}

/// Makes `pointer` at least `least`.
fn raise(builder: &Builder, pointer: Register, least: &Expr) -> Action {
    let is_lower = Expr::binary(Lt, Expr::local(pointer), least.clone());
    when(builder, is_lower, [set(builder, pointer, least)])
}
