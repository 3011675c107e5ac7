//! Running one thread alone, with each load free to return any value that its location may hold.
//!
//! A state keeps only the live registers and flags, so runs that differ in dead values merge.
//!
//! Invariant: unless the result says that it is incomplete, it has a row for every step that the
//! thread can take while memory stays within those values.

use indexmap::{IndexMap, IndexSet};
use rustc_hash::{FxBuildHasher, FxHashSet};
use smallvec::SmallVec;

use super::syntax::{Test, ThreadCode};
use super::x86::{
    self, Address, Condition, FLAGS, Instruction, LocationId, MEMORY, Machine, Operation, SLOTS,
    Slots, TAKEN, Width,
};
use crate::frontend::error::{Result, SourceError};

/// What is known of a memory location.
#[derive(Clone)]
pub struct Contents {
    /// Each value, with the round of the analysis that found it. The initial one comes first.
    pub values: IndexMap<u64, usize, FxBuildHasher>,
    /// The width of all accesses.
    pub width: Option<Width>,
}

/// The slots whose values matter at an instruction.
#[derive(Clone, Copy)]
pub struct Usage {
    pub inputs: Slots,
    /// Without the flags that nothing will test.
    pub outputs: Slots,
    /// The slots that are live before the instruction: they may be read before they are written.
    live: Slots,
}

/// A row in an instruction's table of values: the inputs and outputs of one execution, in order of
/// slot.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Row {
    pub instruction: usize,
    pub location: Option<LocationId>,
    pub inputs: SmallVec<[u64; 3]>,
    pub outputs: SmallVec<[u64; 3]>,
}

/// A step between states of the thread, which are numbered from 0.
pub struct Transition {
    pub from: usize,
    pub to: usize,
    /// What it stores, unless that is what it has just loaded from there.
    pub store: Option<(LocationId, u64)>,
}

#[derive(Default)]
pub struct Explored {
    pub rows: Vec<Row>,
    pub states: usize,
    pub transitions: Vec<Transition>,
    pub is_incomplete: bool,
    /// The instructions that may be reached with a null pointer.
    pub null_accesses: Vec<usize>,
}

/// The bounds on an exploration.
pub struct Effort {
    /// How many more instructions may be executed.
    pub steps: usize,
    /// The most values that one register may take.
    pub values: Option<usize>,
}

/// The usage of each instruction, by a backward liveness analysis.
pub fn usages(code: &[Instruction]) -> Vec<Usage> {
    let mut live: Vec<Slots> = vec![0; code.len() + 1];
    let mut is_changed = true;
    while std::mem::take(&mut is_changed) {
        for (index, instruction) in code.iter().enumerate().rev() {
            let (mut after, mut reads) = (live[index + 1], instruction.reads());
            if let Operation::Jump(Condition(test, _)) = instruction.operation {
                after = live[instruction.destination]
                    | if test == x86::FlagTest::Always { 0 } else { after };
            }
            if let Some(Address::InRegister(pointer)) = instruction.address {
                reads |= 1 << pointer;
            }
            let before = (after & !instruction.writes() | reads) & !(1 << MEMORY);
            is_changed |= std::mem::replace(&mut live[index], before) != before;
        }
    }
    let usage = |(instruction, live): (&Instruction, &[Slots])| Usage {
        inputs: instruction.reads(),
        outputs: instruction.writes() & (live[1] | !FLAGS),
        live: live[0],
    };
    code.iter().zip(live.windows(2)).map(usage).collect()
}

/// An instruction's index, with the values of the slots that are live there.
type State = (usize, SmallVec<[u64; 4]>);

/// A breadth-first search of the thread's states. Also records the access width of each location.
pub fn explore(
    test: &Test,
    thread: &ThreadCode,
    usages: &[Usage],
    memory: &mut [Contents],
    effort: &mut Effort,
) -> Result<Explored> {
    let live = |index: usize| x86::members(usages.get(index).map_or(0, |usage| usage.live));
    let state = |index, machine: &Machine| (index, live(index).map(|slot| machine[slot]).collect());
    let start = std::array::from_fn(|slot| thread.registers.get(slot).map_or(0, |r| r.initial));
    let mut states = IndexSet::<State, FxBuildHasher>::default();
    states.insert(state(0, &start));
    let mut explored = Explored::default();
    let mut seen: [FxHashSet<u64>; SLOTS] = std::array::from_fn(|_| FxHashSet::default());
    for from in 0.. {
        let Some(&(index, ref values)) = states.get_index(from) else { break };
        let Some(instruction) = thread.code.get(index) else { continue };
        if effort.steps == 0 {
            explored.is_incomplete = true;
            break;
        }
        let mut before = [0; SLOTS];
        live(index).zip(values).for_each(|(slot, &value)| before[slot] = value);
        let location = locate(test, instruction, &before, memory)?;
        if location.is_none() && instruction.address.is_some() {
            explored.null_accesses.push(index);
            continue;
        }
        let Usage { inputs, outputs, .. } = usages[index];
        let loaded = location.filter(|_| inputs & 1 << MEMORY != 0).map(|at| &memory[at].values);
        // One successor for each value that a load can return.
        for choice in 0..loaded.map_or(1, IndexMap::len) {
            effort.steps = effort.steps.saturating_sub(1);
            before[MEMORY] = loaded.map_or(0, |v| instruction.width.unsigned(v.keys()[choice]));
            let mut after = before;
            instruction.execute(&mut after);
            explored.rows.push(Row {
                instruction: index,
                location,
                inputs: x86::members(inputs).map(|slot| before[slot]).collect(),
                outputs: x86::members(outputs).map(|slot| after[slot]).collect(),
            });
            let next = if after[TAKEN] != 0 { instruction.destination } else { index + 1 };
            // When values are cut, a state that needs one value too many is left out. Its
            // transition becomes a self-loop, so that its store still counts.
            let mut admits = |most: usize| {
                live(next).all(|slot| {
                    let (seen, value) = (&mut seen[slot], after[slot]);
                    seen.contains(&value) || (seen.len() < most && seen.insert(value))
                })
            };
            let is_admitted = effort.values.is_none_or(&mut admits);
            explored.is_incomplete |= !is_admitted;
            let to = if is_admitted { states.insert_full(state(next, &after)).0 } else { from };
            let is_new = loaded.is_none() || after[MEMORY] != before[MEMORY];
            let store = location.filter(|_| outputs & 1 << MEMORY != 0 && is_new);
            let store = store.map(|location| (location, after[MEMORY]));
            explored.transitions.push(Transition { from, to, store });
        }
    }
    explored.states = states.len();
    Ok(explored)
}

/// The location that the instruction accesses; `None` if it has none, or a null pointer.
fn locate(
    test: &Test,
    instruction: &Instruction,
    machine: &Machine,
    memory: &mut [Contents],
) -> Result<Option<LocationId>> {
    let location = match instruction.address {
        None => return Ok(None),
        Some(Address::Direct(location)) => location,
        Some(Address::InRegister(pointer)) if machine[pointer] == 0 => return Ok(None),
        Some(Address::InRegister(pointer)) => {
            test.location_at(machine[pointer]).ok_or_else(|| not_an_address(instruction))?
        }
    };
    let width = *memory[location].width.get_or_insert(instruction.width);
    let storage = test.locations.0[location];
    let is_part_of_a_value = !width.holds(storage.initial)
        || (storage.declared > Some(width) && width.unsigned(storage.initial) != storage.initial);
    let conflict = if width != instruction.width {
        format!("is accessed with {} bits here and {} elsewhere", instruction.width.0, width.0)
    } else if is_part_of_a_value {
        format!("is accessed with {} bits, and its initial value is wider", width.0)
    } else {
        return Ok(Some(location));
    };
    let name = test.location_name(location);
    let message = format!("mixed-size accesses are not supported: `{name}` {conflict}");
    Err(SourceError::new(instruction.span.clone(), message))
}

pub fn not_an_address(instruction: &Instruction) -> SourceError {
    SourceError::new(
        instruction.span.clone(),
        "this register may hold something other than an address",
    )
    .with_help("give it one in the initial state, as in `0:rax=x`; offsets are not supported")
}
