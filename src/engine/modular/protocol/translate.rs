//! Builds the automaton of one process: its control states with their buffers, and a transition for
//! each block and each flush.

use indexmap::IndexSet;
use itertools::Itertools;
use rustc_hash::FxHashMap;

use super::blocks::{Block, Blocks};
use super::buffers::{Buffering, drains, plain_access};
use super::{
    Automaton, Control, ControlId, Field, FieldId, Layout, Meaning, NATURAL, Protocol,
    SnapshotFields, SortId, SortKind, Transition,
};
use crate::budget::{Budget, Stop};
use crate::data::{DataOp, DataType};
use crate::program::{
    AtomicStatement, BinaryOp, Count, EdgeId, Expr, Instruction, Location, Mention, Process, Range,
    Scope,
};

/// How many control states the lists of pending stores may add.
const MOST_CONTROLS_WITH_STORES: usize = 200;

/// A store in a buffer, over the locals that hold its index and its value.
#[derive(Clone)]
struct PendingStore {
    target: Location,
    value: Expr,
    /// What sets those locals.
    issue: Vec<AtomicStatement>,
}

struct Translator<'a> {
    layout: &'a mut Layout,
    id: usize,
    process: &'a Process,
    buffering: &'a Buffering,
    controls: IndexSet<Control>,
    transitions: Vec<Transition>,
    stores: FxHashMap<EdgeId, PendingStore>,
    snapshots: Option<SortId>,
    /// For each shared field that is read from snapshots, its copy.
    copies: FxHashMap<FieldId, FieldId>,
    counter: Option<FieldId>,
}

/// False if the process has too many lists of pending stores.
pub fn add_process(
    protocol: &mut Protocol,
    id: usize,
    uses_snapshots: bool,
    budget: &Budget,
) -> Result<bool, Stop> {
    let (layout, process) = (&mut protocol.layout, &protocol.program.processes[id]);
    let buffering = &Buffering::new(protocol.program, id, uses_snapshots);
    let blocks = Blocks::new(protocol.program, id, buffering);
    let counter = matches!(process.data, Some(DataType::Counter { order: 1, .. }))
        .then(|| layout.add(Field::new("counter", Meaning::Data, Some(id), NATURAL)));
    let snapshots = uses_snapshots.then(|| add_snapshot_sort(layout, id));
    let start = Control::Running { state: process.start, pending: vec![], may_lag: false };
    let mut translator = Translator {
        layout,
        id,
        process,
        buffering,
        controls: IndexSet::from([start]),
        transitions: vec![],
        stores: FxHashMap::default(),
        snapshots,
        copies: FxHashMap::default(),
        counter,
    };
    if let Some(sort) = snapshots {
        translator.add_copies(sort);
    }
    let (mut from, mut with_stores) = (0, 0);
    while let Some(control) =
        translator.controls.get_index(from).cloned().filter(|_| process.count != Count::Fixed(0))
    {
        if let Control::Running { state, pending, may_lag } = control {
            with_stores += usize::from(!pending.is_empty());
            if with_stores > MOST_CONTROLS_WITH_STORES {
                return Ok(false);
            }
            for block in blocks.from(state) {
                budget.check()?;
                translator.add_block(from, &block, &pending, may_lag, false);
                if may_lag && buffering.is_racy_load[block.edges[0]] {
                    translator.add_block(from, &block, &pending, may_lag, true);
                }
            }
            if let [oldest, rest @ ..] = &pending[..] {
                let PendingStore { target, value, .. } = translator.stores[oldest].clone();
                let to = Control::Running { state, pending: rest.to_vec(), may_lag };
                translator.add(
                    from,
                    to,
                    vec![AtomicStatement::Assign(target, Some(value))],
                    vec![],
                );
            }
        }
        from += 1;
    }
    if protocol.program.check_ranges {
        let failed = translator.controls.insert_full(Control::Failed).0;
        let faulting = translator.transitions.iter().map(|normal| Transition {
            to: failed,
            needs_fault: true,
            ..normal.clone()
        });
        translator.transitions.extend(faulting.collect_vec());
    }
    let Translator { controls, transitions, .. } = translator;
    let mut outgoing = vec![vec![]; controls.len()];
    for transition in transitions {
        outgoing[transition.from].push(protocol.transitions.len());
        protocol.transitions.push(transition);
    }
    let control = protocol.layout.control(id).expect("a process");
    protocol.layout.fields[control].range = Range::indices(controls.len());
    protocol.automata.push(Automaton {
        controls: controls.into_iter().collect(),
        outgoing,
        dead: vec![],
        snapshots,
    });
    Ok(true)
}

fn add_snapshot_sort(layout: &mut Layout, process: usize) -> SortId {
    let sort = Some(layout.sorts.len());
    let threads = layout.fields[layout.sorts[process].identity].range;
    let owner = layout.add(Field {
        initial: None,
        thread_of: Some(process),
        ..Field::new("owner", Meaning::Data, sort, threads)
    });
    let [alive, is_new] = ["alive", "is_new"]
        .map(|name| layout.add(Field::new(name, Meaning::Internal, sort, Range::BOOL)));
    let name = format!("snapshots of {}", layout.sorts[process].name);
    layout.add_sort(
        name,
        SortKind::Snapshot(SnapshotFields { process, owner, alive, is_new }),
        None,
    )
}

impl Translator<'_> {
    /// Gives snapshots the fields that a load may read while a store of the thread is on its way.
    fn add_copies(&mut self, sort: SortId) {
        let edges = &self.process.edges;
        let mut may_lag = vec![false; self.process.states];
        let stores = edges.iter().filter(|edge| plain_access(edge, Mention::Write).is_some());
        let (mut pending, outgoing) =
            (stores.map(|edge| edge.to).collect_vec(), self.process.outgoing());
        while let Some(state) = pending.pop() {
            if !std::mem::replace(&mut may_lag[state], true) {
                pending.extend(
                    outgoing[state]
                        .iter()
                        .map(|&id| &edges[id])
                        .filter(|edge| !drains(edge))
                        .map(|edge| edge.to),
                );
            }
        }
        let loads = edges
            .iter()
            .zip(&self.buffering.is_racy_load)
            .filter(|(edge, is_racy)| **is_racy && may_lag[edge.from]);
        let cells = loads
            .filter_map(|(edge, _)| plain_access(edge, Mention::Read))
            .flat_map(Location::cells);
        // In order, so that the copies of a flat array are in a row too.
        for original in cells.map(|cell| self.layout.shared[cell].0).sorted().dedup() {
            let copy = Field {
                meaning: Meaning::Copy(original),
                owner: Some(sort),
                initial: None,
                ..self.layout.fields[original].clone()
            };
            self.copies.insert(original, self.layout.add(copy));
        }
    }

    fn add(
        &mut self,
        from: ControlId,
        to: Control,
        body: Vec<AtomicStatement>,
        edges: Vec<EdgeId>,
    ) -> &mut Transition {
        let to = self.controls.insert_full(to).0;
        self.transitions.push_mut(Transition {
            process: self.id,
            from,
            to,
            body,
            edges,
            ..Transition::default()
        })
    }

    fn add_block(
        &mut self,
        from: ControlId,
        block: &Block,
        pending: &[EdgeId],
        mut may_lag: bool,
        reads_snapshot: bool,
    ) {
        let (mut body, mut pending) = (vec![], pending.to_vec());
        let (mut catches_up, mut writes_through) = (false, false);
        for (position, &id) in block.edges.iter().enumerate() {
            let edge = &self.process.edges[id];
            let is_store = plain_access(edge, Mention::Write).is_some();
            let is_buffered =
                is_store && self.snapshots.is_none() && self.buffering.may_overtake[edge.to];
            if !pending.is_empty() && (drains(edge) || (is_store && !is_buffered)) {
                return;
            }
            if is_buffered {
                if pending.contains(&id) {
                    self.add(from, Control::Overflowed, vec![], vec![]);
                    return;
                }
                body.extend(self.pending_store(id).issue);
                pending.push(id);
                continue;
            }
            writes_through |= is_store;
            catches_up |= drains(edge) || (self.buffering.is_racy_load[id] && !reads_snapshot);
            may_lag = (may_lag || (is_store && self.snapshots.is_some())) && !drains(edge);
            let source = self.source(id, &pending, reads_snapshot, &mut body);
            let fails = block.to.is_none() && position + 1 == block.edges.len();
            body.extend(self.statements(&edge.instruction, source, fails));
        }
        let to = block.to.map_or(Control::Failed, |state| Control::Running {
            state,
            pending,
            may_lag: may_lag && self.buffering.may_overtake[state],
        });
        let catches_up = catches_up && self.snapshots.is_some();
        let transition = self.add(from, to, body, block.edges.clone());
        (transition.reads_snapshot, transition.catches_up, transition.writes_through) =
            (reads_snapshot, catches_up, writes_through);
    }

    fn expr(&self, expr: &Expr) -> Expr {
        self.layout.expr(self.id, expr, &mut |location| location)
    }

    fn location(&self, location: &Location) -> Location {
        self.layout.location(
            self.id,
            location,
            location.index.as_ref().map(|index| self.expr(&index.expr)),
        )
    }

    /// A new local that can hold the value of any field of `location`.
    fn local_like(&mut self, location: &Location, name: String) -> Location {
        let fields = &self.layout.fields[location.cells()];
        let range = fields.iter().map(|field| field.range).reduce(Range::hull).expect("a field");
        let field = Field {
            thread_of: fields[0].thread_of,
            ..Field::new(name, Meaning::Data, Some(self.id), range)
        };
        Location::local(self.layout.add(field))
    }

    fn pending_store(&mut self, edge: EdgeId) -> PendingStore {
        if let Some(store) = self.stores.get(&edge) {
            return store.clone();
        }
        let Instruction::Assign(target, value) = &self.process.edges[edge].instruction else {
            unreachable!("a store")
        };
        let (mut target, value) =
            (self.location(target), value.as_ref().map(|value| self.expr(value)));
        let (field, line) =
            (self.layout.fields[target.base].clone(), self.process.edges[edge].origin.line);
        let mut issue = vec![];
        // A constant or `self` is the same at the flush, and needs no local. But one that is out of
        // range has to stop the thread at once, which the assignment to a local does.
        let (identity, own) = (self.layout.sorts[self.id].identity, self.id);
        let threads = self.layout.fields[identity].range;
        let is_stable = |expr: &Expr, range: Range| match *expr {
            Expr::Const(value) => range.contains(value),
            _ => *expr == Expr::local(identity) && range.includes(threads),
        };
        let value = match value {
            Some(value)
                if target.cells().all(|cell| is_stable(&value, self.layout.fields[cell].range)) =>
            {
                value
            }
            value => {
                let local = self.local_like(&target, format!("stored_on_line_{line}"));
                issue.push(AtomicStatement::Assign(local.clone(), value));
                Expr::Read(local)
            }
        };
        if let Some(index) = &mut target.index {
            let range = field.indexed_by.map_or(Range::indices(index.len), |sort| {
                self.layout.fields[self.layout.sorts[sort].identity].range
            });
            if !is_stable(&index.expr, range) {
                let local = self.layout.add(Field::new(
                    format!("index_on_line_{line}"),
                    Meaning::Data,
                    Some(own),
                    range,
                ));
                let computed = std::mem::replace(&mut *index.expr, Expr::local(local));
                issue.insert(0, AtomicStatement::Assign(Location::local(local), Some(computed)));
            }
        }
        self.stores.entry(edge).or_insert(PendingStore { target, value, issue }).clone()
    }

    /// Where the load of `edge` finds its value, if that is not in memory. What forwards it from the
    /// buffer is added to `body`.
    fn source(
        &mut self,
        edge: EdgeId,
        pending: &[EdgeId],
        reads_snapshot: bool,
        body: &mut Vec<AtomicStatement>,
    ) -> Option<Location> {
        let loaded = self.location(plain_access(&self.process.edges[edge], Mention::Read)?);
        if reads_snapshot {
            return Some(Location { base: self.copies[&loaded.base], ..loaded });
        }
        let overlaps =
            |store: &PendingStore| store.target.cells().any(|cell| loaded.cells().contains(&cell));
        let stores =
            pending.iter().map(|edge| self.stores[edge].clone()).filter(overlaps).collect_vec();
        if stores.is_empty() {
            return None;
        }
        let first = stores.iter().map(|store| store.target.base).fold(loaded.base, usize::min);
        let address = |location: &Location| {
            let offset =
                location.index.as_ref().map_or(Expr::Const(0), |index| (*index.expr).clone());
            match location.base.abs_diff(first) {
                0 => offset,
                gap => Expr::binary(BinaryOp::Add, offset, Expr::Const(gap as _)),
            }
        };
        let local = self.local_like(&loaded, "loaded".into());
        let set = |value| AtomicStatement::Assign(local.clone(), Some(value));
        body.push(set(Expr::Read(loaded.clone())));
        for store in stores {
            let is_same = Expr::binary(BinaryOp::Eq, address(&store.target), address(&loaded));
            body.push(AtomicStatement::If(is_same, vec![set(store.value)], vec![]));
        }
        Some(local)
    }

    /// With `fails`, an assertion demands the opposite of its condition.
    fn statements(
        &self,
        instruction: &Instruction,
        source: Option<Location>,
        fails: bool,
    ) -> Vec<AtomicStatement> {
        let expr = |expr: &Expr| {
            let mut read = |location: Location| {
                source.clone().filter(|_| location.scope == Scope::Shared).unwrap_or(location)
            };
            self.layout.expr(self.id, expr, &mut read)
        };
        match instruction {
            Instruction::Skip | Instruction::Fence => vec![],
            Instruction::Assign(target, value) => {
                let target = self.layout.location(
                    self.id,
                    target,
                    target.index.as_ref().map(|index| expr(&index.expr)),
                );
                vec![AtomicStatement::Assign(target, value.as_ref().map(expr))]
            }
            Instruction::Assert(condition) if fails => {
                vec![AtomicStatement::Await(expr(condition).negated())]
            }
            Instruction::Assume(condition) => vec![AtomicStatement::Assume(expr(condition))],
            Instruction::Await(condition) | Instruction::Assert(condition) => {
                vec![AtomicStatement::Await(expr(condition))]
            }
            Instruction::Atomic(body) => self.atomic(body),
            Instruction::Data(op) => {
                self.counter.map_or(vec![], |counter| counter_operation(counter, *op))
            }
        }
    }

    fn atomic(&self, body: &[AtomicStatement]) -> Vec<AtomicStatement> {
        let translate = |statement: &AtomicStatement| match statement {
            AtomicStatement::Assign(target, value) => AtomicStatement::Assign(
                self.location(target),
                value.as_ref().map(|value| self.expr(value)),
            ),
            AtomicStatement::Await(condition) => AtomicStatement::Await(self.expr(condition)),
            AtomicStatement::Assume(condition) => AtomicStatement::Assume(self.expr(condition)),
            AtomicStatement::If(condition, then, otherwise) => {
                AtomicStatement::If(self.expr(condition), self.atomic(then), self.atomic(otherwise))
            }
            AtomicStatement::Either(branches) => {
                AtomicStatement::Either(branches.iter().map(|body| self.atomic(body)).collect())
            }
        };
        body.iter().map(translate).collect()
    }
}

fn counter_operation(counter: FieldId, op: DataOp) -> Vec<AtomicStatement> {
    let with = |op, operand| Expr::binary(op, Expr::local(counter), Expr::Const(operand));
    let step = |op| AtomicStatement::Assign(Location::local(counter), Some(with(op, 1)));
    match op {
        DataOp::Push { .. } => vec![step(BinaryOp::Add)],
        DataOp::Pop { .. } => {
            vec![AtomicStatement::Await(with(BinaryOp::Gt, 0)), step(BinaryOp::Sub)]
        }
        _ => vec![AtomicStatement::Await(with(BinaryOp::Eq, 0))],
    }
}
