//! The `interleaved` encoding: plain TSO for a fixed number of threads, with bounded buffers.
//!
//! Invariant: each step is one instruction or one flush of one thread, or nothing. A store into a
//! full buffer is an overflow. Unused buffer entries hold their lowest values.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::bounds::Footprint;
use super::instruction::{Guarded, holds, merge};
use super::role::{Role, Room};
use super::thread::{Choosers, ControlStyle, SymbolicThread, ThreadStep};
use super::{Capacity, Encoded, Playback, values};
use crate::budget::{Budget, Stop};
use crate::formula::{System, Term, Terms};
use crate::program::{CellId, Count, Instruction, Intervals, Program, Range, Target, Value};
use crate::tso::{Action, Run, Step, ThreadStart, Witness};

/// Counting threads at places that share a state takes a constraint per subset of the places.
const MOST_OVERLAPPING_PLACES: usize = 12;

/// A store buffer, oldest entry first.
struct Buffer {
    /// The cells that the thread stores to. An entry names one by its position here.
    cells: Vec<CellId>,
    length: Term,
    entries: Vec<[Term; 2]>,
    can_overflow: bool,
}

/// What the decoder needs of one thread.
struct ThreadTerms {
    process: usize,
    locals: Vec<Term>,
    step: ThreadStep,
    moves: Term,
    flushes: Term,
}

pub fn encode(program: &Program, capacity: Capacity, budget: &Budget) -> Result<Encoded, Stop> {
    let intervals = &Intervals::new(program, budget)?;
    let role = |id| Role::new(program, id, intervals, Room::Limited(capacity.operations), budget);
    let roles: Vec<Role> = (0..program.processes.len()).map(role).try_collect()?;
    let count = |role: &Role| {
        if let Count::Fixed(count) = role.process.count { count } else { capacity.threads }
    };
    let members = roles
        .iter()
        .flat_map(|role| (0..count(role)).map(move |index| (role, index)))
        .collect_vec();

    let mut system = System::default();
    let t = &system.terms.clone();
    let cells = program.shared.iter().zip(&intervals.shared);
    let memory = cells
        .map(|(cell, &range)| system.state(cell.name.clone(), Some(range), cell.initial))
        .collect_vec();
    // The last number schedules no thread, so that a bad state can stay bad.
    let scheduled = system.input("thread".into(), Some(Range::indices(members.len() + 1)));
    let is_flush = system.input("flush".into(), None);
    let mut choosers = Choosers::new("thread");
    let (mut threads, mut decoded, mut writes) = (vec![], vec![], BTreeMap::new());
    let (mut fails, mut overflows, mut are_empty) = (vec![], vec![], vec![]);
    for (number, &(role, index)) in (0..).zip(&members) {
        let name = format!("{}[{index}]", role.process.name);
        let thread = SymbolicThread::of_role(
            &mut system,
            &name,
            role,
            role.feasible_edges(),
            ControlStyle::Number,
        )?;
        let buffer = Buffer::declare(&mut system, &name, role, capacity.operations);
        let (is_scheduled, is_empty) = (t.is(scheduled, number), t.is(buffer.length, 0));
        let load = |cell| buffer.read(t, cell, memory[cell]);
        let step = thread.step(
            &mut system,
            &mut choosers,
            (t.and(is_scheduled, !is_flush), index),
            &load,
            budget,
        )?;
        let is_ready = t.implies(step.needs_empty_buffer, is_empty);
        let stores = t.any(step.stores.values().map(|store| store.happens));
        let is_full = t.all([
            stores,
            buffer.can_overflow.into(),
            t.is(buffer.length, buffer.entries.len() as Value),
        ]);
        let (happens, flushes) = (
            t.all([step.completes, is_ready, !is_full]),
            t.all([is_scheduled, is_flush, !is_empty]),
        );
        thread.commit(&mut system, &step, happens);
        buffer.commit(&mut system, &step, t.and(happens, stores), flushes);
        let atomic = step.atomic_writes.iter().map(|(&cell, &write)| (cell, write, happens));
        for (cell, write, condition) in
            atomic.chain(buffer.oldest(t).map(|(cell, write)| (cell, write, flushes)))
        {
            let value = t.narrow(write.value, intervals.shared[cell]);
            merge(
                t,
                &mut writes,
                cell,
                Guarded { happens: t.and(condition, write.happens), value },
            );
        }
        fails.push(t.and(step.fails, is_ready));
        overflows.push(t.or(step.overflows, is_full));
        are_empty.push(is_empty);
        let moves = t.or(happens, t.and(step.fails, is_ready));
        decoded.push(ThreadTerms {
            process: role.id,
            locals: thread.locals.clone(),
            step,
            moves,
            flushes,
        });
        threads.push((role.id, thread));
    }
    for (cell, write) in writes {
        system.set_next(memory[cell], t.ite(write.happens, write.value, memory[cell]));
    }

    // A failed assertion is remembered, but a `forbid` is a condition on the current state.
    let mut violations = vec![system.sticky("failed".into(), t.any(fails))];
    for target in &program.targets {
        budget.check()?;
        let is_final =
            |condition| t.and(t.all(are_empty.iter().copied()), holds(t, condition, &[], &memory));
        let final_memory = target.memory.as_ref().map_or(Term::TRUE, is_final);
        violations.push(t.and(places_are_taken(t, target, &threads)?, final_memory));
    }
    let overflow = system.sticky("overflowed".into(), t.any(overflows));
    // Without loops, a thread takes at most its longest path, and at most one flush per instruction.
    let steps = |role: &Role| {
        Some(
            role.process.longest_path(role.feasible_edges())?
                * (1 + u64::from(!Footprint::of(role, &role.feasible_edges()).stored.is_empty())),
        )
    };
    let threshold = members.iter().map(|(role, _)| steps(role)).sum();
    let decoder = Box::new(move |playback: &Playback| decode(playback, &memory, &decoded));
    Ok(Encoded { threshold, ..Encoded::new(system, t.any(violations), overflow, decoder) })
}

/// Whether distinct threads stand at all places of a target. Places may share states, so this is a
/// matching, which by Hall's theorem exists if each set of places holds as many threads as it needs.
fn places_are_taken(
    t: &Terms,
    target: &Target,
    threads: &[(usize, SymbolicThread)],
) -> Result<Term, Stop> {
    let mut conditions = vec![];
    for (process, places) in target
        .places
        .iter()
        .into_group_map_by(|place| place.process)
        .into_iter()
        .sorted_by_key(|group| group.0)
    {
        let needs =
            places.iter().map(|place| &place.states).sorted().dedup_with_count().collect_vec();
        let largest_set =
            if needs.iter().flat_map(|need| need.1).all_unique() { 1 } else { needs.len() };
        if largest_set > MOST_OVERLAPPING_PLACES {
            return Err(Stop::GaveUp(
                "a `forbid` has too many labels for the same statement".into(),
            ));
        }
        for set in (1..=largest_set).flat_map(|size| needs.iter().combinations(size)) {
            let states = set.iter().flat_map(|need| need.1).copied().collect_vec();
            // The n-th entry says that at least n of the threads so far are there.
            let mut at_least = vec![Term::TRUE];
            at_least.resize(1 + set.iter().map(|need| need.0).sum::<usize>(), Term::FALSE);
            for (_, thread) in threads.iter().filter(|(role, _)| *role == process) {
                for n in (1..at_least.len()).rev() {
                    at_least[n] =
                        t.or(at_least[n], t.and(at_least[n - 1], thread.is_at(t, &states)));
                }
            }
            conditions.extend(at_least.pop());
        }
    }
    Ok(t.all(conditions))
}

/// The most stores that can be pending at once, counted up to `limit`.
fn most_pending_stores(role: &Role, limit: u64) -> u64 {
    let (process, outgoing) = (role.process, role.process.outgoing());
    let mut pending_at = vec![None; process.states];
    let mut updates = vec![(process.start, 0)];
    while let Some((state, pending)) = updates.pop() {
        if pending_at[state] >= Some(pending) || role.intervals.at(role.id, state).is_none() {
            continue;
        }
        pending_at[state] = Some(pending);
        updates.extend(outgoing[state].iter().map(|&id| match &process.edges[id] {
            edge if matches!(edge.instruction, Instruction::Fence | Instruction::Atomic(_)) => {
                (edge.to, 0)
            }
            edge => (
                edge.to,
                limit.min(pending + u64::from(!role.intervals.stored(role.id, id).is_empty())),
            ),
        }));
    }
    pending_at.into_iter().flatten().max().unwrap_or(0)
}

impl Buffer {
    fn declare(system: &mut System, name: &str, role: &Role, capacity: u64) -> Buffer {
        let needed = most_pending_stores(role, capacity + 1);
        let size = needed.min(capacity);
        let mut edges = role.feasible_edges();
        edges.retain(|&edge| {
            !matches!(role.process.edges[edge].instruction, Instruction::Atomic(_))
        });
        let cells = Footprint::of(role, &edges).stored.into_iter().collect_vec();
        let values = cells
            .iter()
            .map(|&cell| role.intervals.shared[cell])
            .reduce(Range::hull)
            .unwrap_or(Range::only(0));
        let mut state = |part: String, range: Range| {
            system.state(format!("{name}.buffer{part}"), Some(range), Some(range.low))
        };
        let length = state(".length".into(), Range::new(0, size as Value));
        let entry = |at| {
            [
                state(format!("[{at}].cell"), Range::indices(cells.len())),
                state(format!("[{at}].value"), values),
            ]
        };
        Buffer {
            entries: (0..size).map(entry).collect(),
            cells,
            length,
            can_overflow: needed > capacity,
        }
    }

    /// The newest entry for `cell`, or else its value in memory.
    fn read(&self, t: &Terms, cell: CellId, in_memory: Term) -> Term {
        let Ok(position) = self.cells.binary_search(&cell) else { return in_memory };
        (0..).zip(&self.entries).fold(in_memory, |older, (at, &[which, value])| {
            let is_match = t.and(t.lt(t.int(at), self.length), t.is(which, position as Value));
            t.ite(is_match, t.narrow(value, t.range(in_memory)), older)
        })
    }

    /// For each cell, whether the oldest entry is for it.
    fn oldest(&self, t: &Terms) -> impl Iterator<Item = (CellId, Guarded)> {
        let pairs = self.entries.first().into_iter().cartesian_product((0..).zip(&self.cells));
        pairs.map(|(&[which, value], (position, &cell))| {
            (cell, Guarded { happens: t.is(which, position), value })
        })
    }

    /// A flush moves every entry forward by one. A step never both appends and flushes.
    fn commit(&self, system: &mut System, step: &ThreadStep, appends: Term, flushes: Term) {
        let t = &system.terms.clone();
        let stores = || {
            (0..)
                .zip(&self.cells)
                .filter_map(|(position, cell)| Some((position, step.stores.get(cell)?)))
        };
        let new = [
            t.select(stores().map(|(position, store)| (store.happens, t.int(position))), t.int(0)),
            t.select(stores().map(|(_, store)| (store.happens, store.value)), t.int(0)),
        ];
        let changes = [(appends, t.plus(self.length, 1)), (flushes, t.plus(self.length, -1))];
        system.set_next(self.length, t.select(changes, self.length));
        for ((at, entry), part) in self.entries.iter().enumerate().cartesian_product(0..2) {
            let behind = self
                .entries
                .get(at + 1)
                .map_or(t.int(t.range(entry[part]).low), |entry| entry[part]);
            let is_filled = t.and(appends, t.is(self.length, at as Value));
            system.set_next(
                entry[part],
                t.select([(is_filled, new[part]), (flushes, behind)], entry[part]),
            );
        }
    }
}

fn decode(playback: &Playback, memory: &[Term], decoded: &[ThreadTerms]) -> Result<Witness, Stop> {
    let mut steps = vec![];
    playback.for_each_step(|snapshot| {
        for (thread, terms) in decoded.iter().enumerate() {
            let step = terms.step.decode(snapshot).filter(|_| snapshot.holds(terms.moves));
            let action = step.map(|step| Action::Edge(step.edge, step.choices));
            let action = action.or(snapshot.holds(terms.flushes).then_some(Action::Flush));
            steps.extend(action.map(|action| Step { thread, action }));
        }
    })?;
    let start = |terms: &ThreadTerms| ThreadStart {
        process: terms.process,
        locals: values(&playback.first, &terms.locals),
    };
    Ok(Witness::Run(Run {
        memory: values(&playback.first, memory),
        threads: decoded.iter().map(start).collect(),
        steps,
    }))
}
