//! The paper's pivot rules, with its rank initializer and pointer initializer.
//!
//! The rank of a message is its position in the order in which messages first reach memory. The
//! k-th provider supplies the message of rank k, and the *progress pointer* holds that k.
//!
//! Invariant: rank 0 is "unranked" and compares as infinity. Every message that can be stored has a
//! rank, read or not, since it holds up the stores behind it.

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexSet;
use itertools::Itertools;

use super::{Builder, Ends, Purpose, Rules, Simulation};
use crate::budget::{Budget, Stop};
use crate::machine::expressions::plus;
use crate::machine::{Action, Operand, Register};
use crate::pivot::Messages;
use crate::program::BinaryOp::{Eq, Ge, Gt, Lt, Ne};
use crate::program::{CellId, Expr, Location, Program, Range, Scope, StateId, Value};

/// Each message has a register.
const MOST_MESSAGES: u64 = 1 << 16;
/// The longest way through the rank initializer for one message.
const ACTIONS_PER_RANK: u64 = 5;

/// When the order of the messages is chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ranking {
    /// All at once, by the paper's rank initializer.
    UpFront,
    /// A provider that stores an unranked message gives it the next rank. The rules treat a rank
    /// beyond the progress pointer like none, so this loses no run, and it avoids the orders that
    /// no providers could produce.
    OnStore,
}

pub(super) struct PaperRules {
    ranking: Ranking,
    variables: BTreeMap<CellId, Variable>,
    /// `None` for a program that stores nothing.
    pointers: Option<Pointers>,
    pointer_initializer: StateId,
}

/// The registers of a variable that some edge stores to.
struct Variable {
    values: BTreeSet<Value>,
    /// The hull of `values`.
    stored: Range,
    /// The rank of the message with the lowest value. The others follow.
    first_message_rank: Register,
    rank: Register,
    /// 0 for none, and from 1 up for the values stored.
    last_write: Register,
    local_pointer: Register,
}

#[derive(Clone, Copy)]
struct Pointers {
    external: Register,
    highest_local: Register,
    progress: Register,
}

impl PaperRules {
    pub fn declare(
        simulation: &mut Simulation,
        program: &Program,
        messages: &Messages,
        ranking: Ranking,
        budget: &Budget,
    ) -> Result<PaperRules, Stop> {
        let stored_values = storable_messages(program, messages, budget)?;
        simulation.messages = stored_values.values().map(BTreeSet::len).sum();
        let (machine, last_rank) = (&mut simulation.machine, simulation.messages as Value);
        let variables = stored_values.into_iter().map(|(cell, values)| {
            let stored = values.iter().copied().map(Range::only).reduce(Range::hull);
            let (stored, name) = (stored.expect("a value"), &program.shared[cell].name);
            let first_message_rank = machine.registers.len();
            for value in stored.values() {
                machine.add_register(format!("rank({name} is {value})"), last_rank);
            }
            let variable = Variable {
                values,
                stored,
                first_message_rank,
                rank: machine.add_register(format!("rank({name})"), last_rank),
                last_write: machine
                    .add_register(format!("last_write({name})"), stored.size() as Value),
                local_pointer: machine.add_register(format!("local_pointer({name})"), last_rank),
            };
            (cell, variable)
        });
        let variables: BTreeMap<_, _> = variables.collect();
        simulation.variable_ranks = variables.iter().map(|(&cell, v)| (cell, v.rank)).collect();
        let pointers = (last_rank > 0).then(|| Pointers {
            external: machine.add_register("external_pointer", last_rank),
            highest_local: machine.add_register("highest_local_pointer", last_rank),
            progress: machine.add_register("progress_pointer", last_rank + 1),
        });
        Ok(PaperRules { ranking, variables, pointers, pointer_initializer: machine.add_state() })
    }

    /// Guesses the order of the messages, if that is done up front. Returns the state after it.
    fn add_rank_initializer(&self, builder: &mut Builder, progress: Register) -> StateId {
        let (start, messages) = (builder.machine().start, builder.simulation.messages);
        builder.purpose = Purpose::Setup;
        builder.simulation.longest_setup = 2 + ACTIONS_PER_RANK * messages as u64;
        if self.ranking == Ranking::OnStore {
            return builder.append(start, [Action::Write(progress, 1)]);
        }
        let next = builder.machine().add_register("next_rank", messages as Value + 1);
        let choice = builder.append(start, [Action::Write(next, 1)]);
        let take_next_rank = |rank| [Action::CheckZero(rank), Action::Set(rank, next)];
        for variable in self.variables.values() {
            let ranked = builder.machine().add_state();
            for value in &variable.values {
                let message = variable.first_message_rank + (value - variable.stored.low) as usize;
                builder.add_path(choice, take_next_rank(message), ranked);
            }
            // A variable has the rank of its first message.
            let done = builder.append(ranked, [is_nonzero(variable.rank)]);
            builder.add_path(ranked, take_next_rank(variable.rank), done);
            builder.add_path(done, [Action::Inc(next)], choice);
        }
        builder.append(choice, [Action::Write(progress, 1)])
    }

    /// The rule write(2): the provider has supplied its own message, and ends.
    fn add_last_store(&self, builder: &mut Builder, cell: CellId, value: Operand, from: StateId) {
        let (variable, progress) = (&self.variables[&cell], self.pointers().progress);
        let (rank, end) = (variable.rank_of(builder, cell, value), self.pointer_initializer);
        let has_rank = |wanted| builder.compare(Eq, &Expr::Read(rank.clone()), &wanted);
        if self.ranking == Ranking::UpFront {
            return builder.add_path(from, [has_rank(Expr::local(progress))], end);
        }
        let take_rank = builder.assign(&rank, Some(&Expr::local(progress)));
        let ranked = builder.append(from, [has_rank(Expr::Const(0)), take_rank]);
        builder.add_path(ranked, [is_nonzero(variable.rank)], end);
        let is_first = [Action::CheckZero(variable.rank), Action::Set(variable.rank, progress)];
        builder.add_path(ranked, is_first, end);
    }

    /// Guards that pass if an earlier provider has supplied the message with this rank.
    fn is_supplied(&self, builder: &Builder, rank: &Expr) -> [Action; 2] {
        let progress = Expr::local(self.pointers().progress);
        [builder.compare(Ne, rank, &Expr::Const(0)), builder.compare(Lt, rank, &progress)]
    }

    fn pointers(&self) -> Pointers {
        self.pointers.expect("the program stores something")
    }
}

impl Rules for PaperRules {
    fn add_initializers(&self, builder: &mut Builder) -> (StateId, StateId) {
        let Some(Pointers { external, highest_local, progress }) = self.pointers else {
            return (builder.machine().start, builder.machine().start);
        };
        let role_choice = self.add_rank_initializer(builder, progress);
        builder.machine().describe("the pointer initializer");
        builder.purpose = Purpose::Handover;
        let advanced = builder.append(self.pointer_initializer, [Action::Inc(progress)]);
        let per_variable = self.variables.values().flat_map(|v| [v.local_pointer, v.last_write]);
        let cleared = [external, highest_local].into_iter().chain(per_variable);
        builder.add_path(advanced, cleared.map(|register| Action::Write(register, 0)), role_choice);
        (role_choice, advanced)
    }

    /// The pointer initializer has done it all.
    fn start_provider(&self, _: &Builder, _: usize) -> Vec<Action> {
        vec![]
    }

    fn add_store(&self, builder: &mut Builder, cell: CellId, value: Operand, (from, to): Ends) {
        self.add_last_store(builder, cell, value, from);
        // The rule write(1): an earlier provider has supplied the message, and this one goes on.
        let (variable, highest_local) = (&self.variables[&cell], self.pointers().highest_local);
        let rank = Expr::Read(variable.rank_of(builder, cell, value));
        let remember = builder.set(variable.last_write, &variable.as_last_write(value));
        let written =
            builder.append(from, self.is_supplied(builder, &rank).into_iter().chain([remember]));
        let raised = builder.machine().add_state();
        raise(builder, highest_local, &rank, (written, raised));
        builder.add_path(raised, [Action::Set(variable.local_pointer, highest_local)], to);
    }

    fn add_read(&self, builder: &mut Builder, cell: CellId, value: Operand, (from, to): Ends) {
        let initial = builder.simulation.initial_memory[cell].expr();
        let is_initial = builder.compare(Eq, &value.expr(), &initial);
        let Some(variable) = self.variables.get(&cell) else {
            return builder.add_path(from, [is_initial], to);
        };
        let external = self.pointers().external;
        // The rule read(2): the initial value, until the provider stores or sees an update there.
        if is_initial != Action::NEVER {
            let guards = [is_initial, Action::CheckZero(variable.last_write)];
            let unwritten = builder.append(from, guards.into_iter().filter(|g| *g != Action::Skip));
            let is_ahead = Action::Compare(Gt, variable.rank, Operand::Register(external));
            builder.add_path(unwritten, [is_ahead], to);
            builder.add_path(unwritten, [Action::CheckZero(variable.rank)], to);
        }
        if matches!(value, Operand::Value(value) if !variable.stored.contains(value)) {
            return;
        }
        // The rule read(1): the own last store. A guessed value just below those stored would be
        // shifted to 0, and pass for "no write".
        let last_write = Expr::local(variable.last_write);
        let is_own = builder.compare(Eq, &last_write, &variable.as_last_write(value));
        let is_guessed = matches!(value, Operand::Register(_));
        let has_written = is_guessed.then_some(is_nonzero(variable.last_write));
        builder.add_path(from, [is_own].into_iter().chain(has_written), to);
        // The rule read(3): a message from memory, after the own last store has left the buffer.
        let rank = Expr::Read(variable.rank_of(builder, cell, value));
        let supplied = builder.append(from, self.is_supplied(builder, &rank));
        let drained = builder.machine().add_state();
        raise(builder, external, &Expr::local(variable.local_pointer), (supplied, drained));
        raise(builder, external, &rank, (drained, to));
    }

    fn add_fence(&self, builder: &mut Builder, (from, to): Ends) {
        match self.pointers {
            Some(Pointers { external, highest_local, .. }) => {
                raise(builder, external, &Expr::local(highest_local), (from, to));
            }
            None => builder.add_path(from, [], to),
        }
    }
}

impl Variable {
    /// The register with the rank of a message. It faults, and so blocks, for a value that is never
    /// stored. To be indexed by a register, the ranks are first renamed into an array.
    fn rank_of(&self, builder: &mut Builder, cell: CellId, value: Operand) -> Location {
        let (count, low) = (self.stored.size() as usize, self.stored.low);
        let name = &builder.program.shared[cell].name;
        let ranks = &mut builder.simulation.machine.registers[self.first_message_rank..][..count];
        if matches!(value, Operand::Register(_)) && !ranks[0].name.ends_with("[0]") {
            for (offset, rank) in ranks.iter_mut().enumerate() {
                rank.name = format!("ranks({name} from {low})[{offset}]");
            }
        }
        Location::element(Scope::Local, self.first_message_rank, count, plus(value.expr(), -low))
    }

    fn as_last_write(&self, value: Operand) -> Expr {
        plus(value.expr(), 1 - self.stored.low)
    }
}

fn is_nonzero(register: Register) -> Action {
    Action::Compare(Ne, register, Operand::Value(0))
}

/// Makes `pointer` at least `least`.
fn raise(builder: &mut Builder, pointer: Register, least: &Expr, (from, to): Ends) {
    let current = Expr::local(pointer);
    builder.add_path(from, [builder.compare(Ge, &current, least)], to);
    builder.add_path(from, [builder.compare(Lt, &current, least), builder.set(pointer, least)], to);
}

/// Per cell, the values that some edge can store there.
fn storable_messages(
    program: &Program,
    Messages { intervals, .. }: &Messages,
    budget: &Budget,
) -> Result<BTreeMap<CellId, BTreeSet<Value>>, Stop> {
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
    if hulls.map(Range::size).fold(0, u64::saturating_add) > MOST_MESSAGES {
        return Err(Stop::GaveUp(format!(
            "the register machine would need rank registers for over {MOST_MESSAGES} messages"
        )));
    }
    let values = |ranges: IndexSet<Range>| -> Result<_, Stop> {
        let listed = ranges.into_iter().map(|range| budget.check().map(|()| range.values()));
        listed.flatten_ok().collect()
    };
    ranges.into_iter().map(|(cell, ranges)| Ok((cell, values(ranges)?))).collect()
}
