//! The state of a protocol: fields that are functions of entities.
//!
//! An *entity* is something that a lemma quantifies over, and its *sort* says what: a thread of some
//! process, an index of the arrays of some length, or a snapshot of memory. A *field* has one value,
//! or one for each entity of one or two sorts. So a local is a field of threads, and a long array is
//! one field however long it is.

use itertools::Itertools;
use rustc_hash::FxHashSet;

use crate::program::{
    Cell, CellId, Count, Expr, Folded, Index, Location, Program, Range, Scope, Value,
};

/// Up to this length, an array that does not belong to threads is a row of separate fields.
const LONGEST_FLAT_ARRAY: usize = 2;

/// The sort of the threads of a process has the number of that process.
pub type SortId = usize;
pub type FieldId = usize;

pub const NATURAL: Range = Range { low: 0, high: Range::INT.high };

pub struct Sort {
    pub name: String,
    pub kind: SortKind,
    /// How many entities there are, if that is fixed.
    pub size: Option<usize>,
    /// A thread's `self`, an index itself, or the time at which a snapshot was taken.
    pub identity: FieldId,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SortKind {
    Thread { control: FieldId, count: FieldId },
    Index,
    Snapshot(SnapshotFields),
}

/// Snapshots belong to the threads of `process`, and exist while they are `alive`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SnapshotFields {
    pub process: usize,
    pub owner: FieldId,
    pub alive: FieldId,
    /// Not part of the state: whether the current step takes this snapshot.
    pub is_new: FieldId,
}

#[derive(Clone)]
pub struct Field {
    pub name: String,
    pub meaning: Meaning,
    /// The thread of a local, or the snapshot of a copy. Statements leave it implicit.
    pub owner: Option<SortId>,
    /// For an array, the sort of its index.
    pub indexed_by: Option<SortId>,
    pub range: Range,
    pub initial: Option<Value>,
    pub thread_of: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Meaning {
    /// A variable of the program, a store in a buffer, or a counter.
    Data,
    Identity,
    /// `count(p)`.
    Count,
    /// What a snapshot has of this shared field.
    Copy(FieldId),
    /// The number of threads of this process that are in certain states. Without an initial value, it
    /// starts at their count.
    Tally(usize),
    /// A control state, or the bookkeeping of snapshots.
    Internal,
}

#[derive(Default)]
pub struct Layout {
    pub sorts: Vec<Sort>,
    pub fields: Vec<Field>,
    /// For each shared cell, its field and its position there.
    pub shared: Vec<(FieldId, usize)>,
    /// The same per process, for its locals.
    pub locals: Vec<Vec<(FieldId, usize)>>,
}

impl Field {
    pub fn new(
        name: impl Into<String>,
        meaning: Meaning,
        owner: Option<SortId>,
        range: Range,
    ) -> Field {
        let (name, initial) = (name.into(), Some(Value::clamp(0, range.low, range.high)));
        Field { name, meaning, owner, indexed_by: None, range, initial, thread_of: None }
    }

    fn of_cell(cell: &Cell, owner: Option<SortId>) -> Field {
        let field = Field::new(&cell.name, Meaning::Data, owner, cell.range);
        Field {
            indexed_by: cell.per_thread,
            initial: cell.initial,
            thread_of: cell.thread_of,
            ..field
        }
    }

    pub fn is_shared_data(&self) -> bool {
        self.meaning == Meaning::Data && self.owner.is_none()
    }
}

impl Layout {
    pub fn new(program: &Program) -> Layout {
        let mut layout = Layout::default();
        for (id, process) in program.processes.iter().enumerate() {
            let size = if let Count::Fixed(count) = process.count { Some(count) } else { None };
            let counts =
                size.map_or(Range { low: 1, ..NATURAL }, |count| Range::only(count as Value));
            let count =
                Field::new(format!("count({})", process.name), Meaning::Count, None, counts);
            let count = layout.add(Field { initial: None, ..count });
            let control = layout.add(Field::new("control", Meaning::Internal, Some(id), NATURAL));
            layout.add_sort(process.name.clone(), SortKind::Thread { control, count }, size);
        }
        let mut arrays = quantified_arrays(program).into_iter().peekable();
        while let Some(cell) = program.shared.get(layout.shared.len()) {
            let mut field = Field::of_cell(cell, None);
            let array = arrays.next_if(|array| array.0 == layout.shared.len());
            if let Some((_, len, process)) = array {
                field.name.truncate(cell.name.rfind('[').unwrap_or(cell.name.len()));
                field.indexed_by = Some(process.unwrap_or_else(|| layout.index_sort(len)));
            }
            let field = layout.add(field);
            layout
                .shared
                .extend((0..array.map_or(1, |array| array.1)).map(|offset| (field, offset)));
        }
        for (id, process) in program.processes.iter().enumerate() {
            let locals = process
                .locals
                .iter()
                .map(|cell| (layout.add(Field::of_cell(cell, Some(id))), 0))
                .collect();
            layout.locals.push(locals);
        }
        layout
    }

    pub fn add(&mut self, field: Field) -> FieldId {
        self.fields.push(field);
        self.fields.len() - 1
    }

    pub fn add_sort(&mut self, name: String, kind: SortKind, size: Option<usize>) -> SortId {
        let (sort, range) = (self.sorts.len(), size.map_or(NATURAL, Range::indices));
        let identity = self.add(Field {
            initial: None,
            ..Field::new("self", Meaning::Identity, Some(sort), range)
        });
        self.sorts.push(Sort { name, kind, size, identity });
        sort
    }

    /// Arrays of one length share a sort, since they are often indexed alike.
    fn index_sort(&mut self, len: usize) -> SortId {
        let known = self
            .sorts
            .iter()
            .position(|sort| sort.kind == SortKind::Index && sort.size == Some(len));
        known
            .unwrap_or_else(|| self.add_sort(format!("0..{}", len - 1), SortKind::Index, Some(len)))
    }

    /// The field of the control state, if the sort is one of threads.
    pub fn control(&self, sort: SortId) -> Option<FieldId> {
        if let SortKind::Thread { control, .. } = self.sorts[sort].kind {
            Some(control)
        } else {
            None
        }
    }

    pub fn count(&self, process: usize) -> FieldId {
        let SortKind::Thread { count, .. } = self.sorts[process].kind else {
            unreachable!("a process")
        };
        count
    }

    pub fn snapshot_fields(&self, sort: SortId) -> Option<SnapshotFields> {
        if let SortKind::Snapshot(fields) = self.sorts[sort].kind { Some(fields) } else { None }
    }

    pub fn is_single(&self, sort: SortId) -> bool {
        self.sorts[sort].size == Some(1)
    }

    /// A location of `process` in terms of fields, with `index` as its translated index. A field
    /// that is indexed by a sort has an [`Index`] of length 1.
    pub fn location(&self, process: usize, location: &Location, index: Option<Expr>) -> Location {
        let cells: &[_] =
            if location.scope == Scope::Shared { &self.shared } else { &self.locals[process] };
        let (base, offset) = cells[location.base];
        if self.fields[base].indexed_by.is_none() {
            return Location { base, ..location.with_index(index) };
        }
        let expr = Box::new(index.unwrap_or(Expr::Const(offset as Value)));
        Location { scope: location.scope, base, index: Some(Index { expr, len: 1 }) }
    }

    /// An expression of `process` in terms of fields. `read` may replace each location.
    pub fn expr(
        &self,
        process: usize,
        expr: &Expr,
        read: &mut dyn FnMut(Location) -> Location,
    ) -> Expr {
        expr.fold(&mut |node| match node {
            Folded::Const(value) => Expr::Const(value),
            Folded::SelfIndex => Expr::local(self.sorts[process].identity),
            Folded::Count(process) => Expr::shared(self.count(process)),
            Folded::Read(location, index) => {
                Expr::Read(read(self.location(process, location, index)))
            }
            Folded::Unary(op, operand) => Expr::Unary(op, Box::new(operand)),
            Folded::Binary(op, left, right) => Expr::Binary(op, Box::new(left), Box::new(right)),
        })
    }
}

/// The shared arrays of fixed length that become one field each: the first cell, the length, and
/// the process that has one cell per thread there, if any has.
fn quantified_arrays(program: &Program) -> Vec<(CellId, usize, Option<usize>)> {
    let mut accesses = vec![];
    for (id, process) in program.processes.iter().enumerate() {
        for edge in &process.edges {
            edge.instruction.for_each_location(&mut |location, _| {
                if let (Scope::Shared, Some(index)) = (location.scope, &location.index) {
                    let is_own =
                        *index.expr == Expr::SelfIndex && process.count == Count::Fixed(index.len);
                    accesses.push((location.base, index.len, is_own.then_some(id)));
                }
            });
        }
    }
    // A condition on final memory belongs to no step, which could bring in an entity for an index.
    let mut observed = FxHashSet::default();
    for condition in program.targets.iter().filter_map(|target| target.memory.as_ref()) {
        condition.for_each_read(&mut |location| observed.extend(location.cells()));
    }
    accesses.sort_by_key(|&(base, len, process)| (base, len, process.is_none()));
    accesses.dedup_by_key(|&mut (base, len, _)| (base, len));
    let is_quantified = |&(base, len, process): &(CellId, usize, Option<usize>)| {
        let overlaps =
            |other: &&(CellId, usize, _)| other.0 < base + len && base < other.0 + other.1;
        len > if process.is_some() { 1 } else { LONGEST_FLAT_ARRAY }
            && accesses.iter().filter(overlaps).count() == 1
            && program.shared[base..base + len]
                .iter()
                .map(|cell| (cell.range, cell.initial))
                .all_equal()
            && !(base..base + len).any(|cell| observed.contains(&cell))
    };
    accesses.iter().copied().filter(is_quantified).collect()
}
