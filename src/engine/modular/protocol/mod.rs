//! A program under TSO as a *protocol*: threads that take guarded steps on one memory, with no
//! buffers left to reason about. Each process gets one of two exact treatments.
//!
//! - If no store can be in a buffer twice, the list of pending stores becomes part of the control
//!   state, and their values become locals. Having one twice after all is an *overflow*, which the
//!   proof has to rule out like a violation.
//! - Otherwise the process gets the load-buffer semantics (Abdulla, Atig, Bouajjani and Ngo, LMCS
//!   2018). Its stores reach memory at once, and its loads may read older *snapshots* of memory, in
//!   order. Losing a snapshot does no harm, so lemmas can speak of all snapshots as of all threads.
//!
//! Invariant: the protocol reaches every combination of places that the program does. It reaches no
//! other, unless a process has a data type other than a counter, whose operations are all allowed.

mod blocks;
mod buffers;
mod layout;
mod translate;

use fixedbitset::FixedBitSet;

pub use self::buffers::{drains, plain_access};
pub use self::layout::{
    Field, FieldId, Layout, Meaning, NATURAL, SnapshotFields, Sort, SortId, SortKind,
};
use crate::budget::{Budget, Stop};
use crate::program::{AtomicStatement, EdgeId, Expr, Location, Program, StateId};

/// An index into [`Automaton::controls`]. A thread starts at 0.
pub type ControlId = usize;
pub type TransitionId = usize;

pub struct Protocol<'a> {
    pub program: &'a Program,
    pub layout: Layout,
    /// Per process.
    pub automata: Vec<Automaton>,
    pub transitions: Vec<Transition>,
}

#[derive(Default)]
pub struct Automaton {
    pub controls: Vec<Control>,
    pub outgoing: Vec<Vec<TransitionId>>,
    /// Per control state, the fields of the thread that it will overwrite before it reads them.
    pub dead: Vec<FixedBitSet>,
    /// The sort of its snapshots, under the load-buffer semantics.
    pub snapshots: Option<SortId>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Control {
    Running {
        state: StateId,
        /// The stores in the buffer, oldest first.
        pending: Vec<EdgeId>,
        /// Whether it has stored since its last fence, so that a load may read a snapshot.
        may_lag: bool,
    },
    Failed,
    Overflowed,
}

#[derive(Clone, Default)]
pub struct Transition {
    pub process: usize,
    pub from: ControlId,
    pub to: ControlId,
    /// Over fields, in place of cells.
    pub body: Vec<AtomicStatement>,
    /// It is taken when `body` faults, and then changes only the control state.
    pub needs_fault: bool,
    /// `body` reads one of the thread's snapshots, and the older ones are dropped.
    pub reads_snapshot: bool,
    /// All of the thread's snapshots are dropped.
    pub catches_up: bool,
    /// The sorts in which each thread but the acting one gets a snapshot from before the step.
    pub takes_snapshots: Vec<SortId>,
    /// The edges of the program that it stands for. A flush has none.
    pub edges: Vec<EdgeId>,
    /// Whether its store goes straight to memory.
    pub writes_through: bool,
}

impl<'a> Protocol<'a> {
    /// `uses_snapshots` says for each process which treatment it gets. It is set for those that
    /// turn out to have too many lists of pending stores.
    pub fn new(
        program: &'a Program,
        uses_snapshots: &mut [bool],
        budget: &Budget,
    ) -> Result<Protocol<'a>, Stop> {
        'attempt: loop {
            let mut protocol = Protocol {
                program,
                layout: Layout::new(program),
                automata: vec![],
                transitions: vec![],
            };
            for (process, uses_snapshots) in uses_snapshots.iter_mut().enumerate() {
                if !translate::add_process(&mut protocol, process, *uses_snapshots, budget)? {
                    *uses_snapshots = true;
                    continue 'attempt;
                }
            }
            protocol.find_snapshot_takers();
            (0..protocol.automata.len())
                .try_for_each(|process| protocol.find_dead_fields(process, budget))?;
            return Ok(protocol);
        }
    }

    fn find_snapshot_takers(&mut self) {
        let layout = &self.layout;
        for transition in &mut self.transitions {
            for_each_target(&transition.body, &mut |target| {
                for field in &layout.fields {
                    let (Meaning::Copy(original), Some(sort)) = (field.meaning, field.owner) else {
                        continue;
                    };
                    let lagging = layout.snapshot_fields(sort).expect("it has copies").process;
                    let has_others = lagging != transition.process || !layout.is_single(lagging);
                    if target.cells().contains(&original)
                        && has_others
                        && !transition.needs_fault
                        && !transition.takes_snapshots.contains(&sort)
                    {
                        transition.takes_snapshots.push(sort);
                    }
                }
            });
        }
    }

    fn find_dead_fields(&mut self, process: usize, budget: &Budget) -> Result<(), Stop> {
        let fields = &self.layout.fields;
        let mut live =
            vec![FixedBitSet::with_capacity(fields.len()); self.automata[process].controls.len()];
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for transition in
                self.transitions.iter().rev().filter(|transition| transition.process == process)
            {
                budget.check()?;
                let mut before = live[transition.to].clone();
                crate::program::live_before_block(&transition.body, &mut before);
                has_changed |= !before.is_subset(&live[transition.from]);
                live[transition.from].union_with(&before);
            }
        }
        let is_local =
            |field: &Field| field.owner == Some(process) && field.meaning == Meaning::Data;
        let dead =
            |live: &FixedBitSet| live.zeroes().filter(|&field| is_local(&fields[field])).collect();
        self.automata[process].dead = live.iter().map(dead).collect();
        Ok(())
    }

    /// The control states of `process` that satisfy `test`.
    pub fn controls_where(
        &self,
        process: usize,
        test: impl Fn(ControlId, &Control) -> bool,
    ) -> FixedBitSet {
        let controls = &self.automata[process].controls;
        let mut set = FixedBitSet::with_capacity(controls.len());
        set.extend((0..controls.len()).filter(|&id| test(id, &controls[id])));
        set
    }

    /// A condition on shared cells, in terms of fields.
    pub fn condition(&self, condition: &Expr) -> Expr {
        self.layout.expr(0, condition, &mut |location| location)
    }
}

/// Calls `visit` on the target of each assignment.
pub fn for_each_target(body: &[AtomicStatement], visit: &mut impl FnMut(&Location)) {
    for statement in body {
        match statement {
            AtomicStatement::Assign(target, _) => visit(target),
            AtomicStatement::Await(_) | AtomicStatement::Assume(_) => {}
            AtomicStatement::If(_, then, otherwise) => {
                [then, otherwise].into_iter().for_each(|body| for_each_target(body, visit))
            }
            AtomicStatement::Either(branches) => {
                branches.iter().for_each(|body| for_each_target(body, visit))
            }
        }
    }
}
