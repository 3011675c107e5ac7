//! For a run that ends at rest: who waits, on which line, for what, and which store would have woken
//! them. All of it comes from running each thread alone on the last state.

use indexmap::{IndexMap, IndexSet};
use itertools::Itertools;

use super::{MOST_ITEMS_LISTED, Story, listed};
use crate::program::{CellId, Edge, EdgeId, Mention, Origin, OriginKind, Scope, Value};
use crate::tso::{Action, Advice, Effect, Rest, Violation, Write};

/// The values of one cell that are tried as a wake-up, the latest first.
const MOST_VALUES_TRIED: usize = 8;

/// A thread that rests and has not ended.
pub struct Waiter<'a> {
    pub thread: usize,
    /// The statement that it is blocked at, or that keeps it spinning.
    pub origin: &'a Origin,
    pub spins: bool,
    /// What it reads while it waits.
    pub reads: Vec<(CellId, Value)>,
    pub wakers: Vec<Waker<'a>>,
}

pub enum Waker<'a> {
    /// With this value in memory the thread would not rest, but the second write replaced it.
    Overwritten(Write, Write),
    /// The thread's last load of the cell, at this position, came before the write reached memory.
    Missed(Write, usize),
    /// A statement of this process that can write what the thread reads.
    Statement(usize, &'a Origin),
}

/// A waiter's statement, a sentence about it, and one about each of its wakers.
type InWords<'a> = (&'a Origin, String, Vec<String>);

/// How an edge fares while a thread runs alone.
#[derive(Default)]
struct Attempts {
    passes: bool,
    reads: bool,
}

impl<'a> Story<'a> {
    /// The threads that are left waiting, the culprits first. None unless the violation is at rest.
    pub fn waiters(&self) -> impl Iterator<Item = Waiter<'a>> {
        self.waiting_threads().into_iter().map(|thread| self.waiter(thread))
    }

    fn waiting_threads(&self) -> Vec<usize> {
        let Violation::Target { target, ref threads } = self.trace.violation else { return vec![] };
        let all = &self.trace.last.threads;
        let waits = |&id: &usize| {
            self.program.targets[target].at_rest
                && !self.program.processes[all[id].process].has_ended(all[id].state)
        };
        threads.iter().copied().chain(0..all.len()).unique().filter(waits).collect()
    }

    fn waiter(&self, thread: usize) -> Waiter<'a> {
        let (program, last) = (self.program, &self.trace.last);
        let (mut tried, mut cells) = (IndexMap::<EdgeId, Attempts>::new(), IndexSet::new());
        last.run_alone(program, thread, &mut |alone, step| {
            if let Action::Edge(edge, _) = step.action {
                let ([reads, _], attempts) =
                    (alone.cells_touched(program, step), tried.entry(edge).or_default());
                attempts.reads |= !reads.is_empty();
                attempts.passes = attempts.passes || alone.clone().step(program, step).is_ok();
                cells.extend(reads);
            }
            Advice::Try
        });
        // A state that no edge leaves is where the thread blocks. Without one it spins, and the last
        // statement that reads is the most likely to be inside the loop.
        let edges = &program.processes[last.threads[thread].process].edges;
        let passed = || tried.iter().filter(|pair| pair.1.passes);
        let left: IndexSet<_> = passed().map(|(&edge, _)| edges[edge].from).collect();
        let blocked = tried.keys().find(|&&edge| !left.contains(&edges[edge].from));
        let is_written = |edge: EdgeId| edges[edge].origin.kind == OriginKind::Statement;
        let spinning = passed().max_by_key(|&(&edge, attempts)| (attempts.reads, is_written(edge)));
        let edge = blocked.or(spinning.map(|pair| pair.0)).expect("it has not ended");

        let overwritten = self.overwritten_store(thread, &cells);
        let statements = if overwritten.is_none() { self.writers(thread, &cells) } else { vec![] };
        Waiter {
            thread,
            origin: &edges[*edge].origin,
            spins: blocked.is_none(),
            reads: cells.iter().map(|&cell| (cell, last.memory[cell])).collect(),
            wakers: self
                .missed_stores(thread)
                .into_iter()
                .chain(overwritten)
                .chain(statements)
                .collect(),
        }
    }

    fn writer_of(&self, write: Write) -> usize {
        self.trace.run.steps[write.position].thread
    }

    /// The writes to `cell` in memory, the latest first.
    fn updates(&self, cell: CellId) -> impl Iterator<Item = Write> {
        let before = move |position| self.trace.history.last_update(cell, position);
        std::iter::successors(before(self.trace.effects.len()), move |write| before(write.position))
    }

    /// The latest write of another thread whose value would end the wait, if it were still there.
    fn overwritten_store(&self, thread: usize, cells: &IndexSet<CellId>) -> Option<Waker<'a>> {
        let mut state = self.trace.last.clone();
        let mut wakes = |write: Write| {
            let value = std::mem::replace(&mut state.memory[write.cell], write.value);
            let rest = state.run_alone(self.program, thread, &mut |_, _| Advice::Try);
            state.memory[write.cell] = value;
            rest == Rest::No
        };
        let found = cells.iter().take(MOST_ITEMS_LISTED).filter_map(|&cell| {
            let replaced = self.updates(cell).tuple_windows().map(|(later, write)| (write, later));
            let replaced = replaced.filter(|&(write, _)| self.writer_of(write) != thread);
            let mut values = replaced.unique_by(|pair| pair.0.value).take(MOST_VALUES_TRIED);
            values.find(|&(write, _)| wakes(write))
        });
        found
            .max_by_key(|pair| pair.0.position)
            .map(|(write, later)| Waker::Overwritten(write, later))
    }

    /// The thread's latest loads that gave another value than the one that a later write left for good.
    fn missed_stores(&self, thread: usize) -> Vec<Waker<'a>> {
        let own = self.events.iter().rev().filter(|event| event.thread == thread);
        let reads = own.flat_map(|event| {
            let reads = match *event.effect {
                Effect::Load { cell, value, .. } => vec![(cell, value)],
                Effect::Atomic { ref reads, .. } => reads.clone(),
                _ => vec![],
            };
            reads.into_iter().map(|read| (event.position, read))
        });
        let missed = reads.unique_by(|&(_, (cell, _))| cell).filter_map(|(load, (cell, value))| {
            let write = self.updates(cell).next()?;
            let is_missed =
                write.position > load && write.value != value && self.writer_of(write) != thread;
            is_missed.then_some(Waker::Missed(write, load))
        });
        missed.take(2).collect()
    }

    /// The statements by which other threads can write one of `cells`.
    fn writers(&self, thread: usize, cells: &IndexSet<CellId>) -> Vec<Waker<'a>> {
        let others = self.trace.last.threads.iter().enumerate().filter(|pair| pair.0 != thread);
        let writes_one = |edge: &&Edge| {
            let mut is_found = false;
            edge.instruction.for_each_location(&mut |location, mention| {
                is_found |= (location.scope, mention) == (Scope::Shared, Mention::Write)
                    && cells.iter().any(|cell| location.cells().contains(cell));
            });
            is_found
        };
        let statements = others.map(|pair| pair.1.process).unique().flat_map(|process| {
            let edges = self.program.processes[process].edges.iter().filter(writes_one);
            let origins =
                edges.map(|edge| &edge.origin).unique_by(|origin| (origin.line, &origin.text));
            origins
                .sorted_by_key(|origin| origin.line)
                .map(move |origin| Waker::Statement(process, origin))
        });
        statements.take(MOST_ITEMS_LISTED).collect()
    }

    /// Who waits, where and for what, in a sentence.
    pub fn describe_waiter(&self, waiter: &Waiter) -> String {
        let (place, text) = (waiter.origin.place(), &waiter.origin.text);
        let verb = if waiter.spins { "spins" } else { "waits" };
        let statement = if text.is_empty() { String::new() } else { format!(", at `{text}`") };
        let reads =
            match listed(waiter.reads.iter().map(|&(cell, value)| self.assignment(cell, value))) {
                reads if reads.is_empty() => "no shared variable".into(),
                reads => reads,
            };
        format!("{} {verb} on {place}{statement}, and reads {reads}", self.threads[waiter.thread])
    }

    pub fn describe_waker(&self, waker: &Waker) -> String {
        let place = |position| self.trace.origin(self.program, position).place();
        let store = |write: Write| {
            let (value, writer) = (self.assignment(write.cell, write.value), self.writer_of(write));
            format!("{value} from {} on {}", self.threads[writer], place(write.position))
        };
        match *waker {
            Waker::Overwritten(write, later) => {
                format!("{} would wake it, but was overwritten by {}", store(write), store(later))
            }
            Waker::Missed(write, load) => format!(
                "it missed {}, which reached memory after its last look, on {}",
                store(write),
                place(load)
            ),
            Waker::Statement(process, origin) => {
                let process = &self.program.processes[process].name;
                format!(
                    "`{}` on {}, in {process}, writes what it reads",
                    origin.text,
                    origin.place()
                )
            }
        }
    }

    /// The first few waiters, and how many more there are.
    pub fn waiters_in_words(&self) -> (Vec<InWords<'a>>, usize) {
        let shown = self.waiters().take(MOST_ITEMS_LISTED).map(|waiter| {
            let wakers = waiter.wakers.iter().map(|waker| self.describe_waker(waker)).collect();
            (waiter.origin, self.describe_waiter(&waiter), wakers)
        });
        (shown.collect(), self.waiting_threads().len().saturating_sub(MOST_ITEMS_LISTED))
    }
}
