//! Concrete states of a protocol, and its transitions on them.

use std::rc::Rc;

use smallvec::SmallVec;

use crate::engine::modular::protocol::{
    ControlId, FieldId, Layout, Meaning, Protocol, SortId, Transition,
};
use crate::program::{AtomicStatement, Expr, Location, Range, Undefined, Valuation, Value};

/// How many entities of each sort there are, and where that puts each field in a state.
pub struct Shape {
    pub sizes: Vec<usize>,
    /// Per field, its first position, and how many values each owner has.
    positions: Vec<(usize, usize)>,
    len: usize,
}

/// Entities are given by their positions within their sorts, and by 0 where a field has none.
#[derive(Clone)]
pub struct State {
    pub shape: Rc<Shape>,
    values: Box<[Value]>,
}

/// Where the values of `*` and `either` come from.
pub type Chooser<'a> = dyn FnMut(Range) -> Value + 'a;

impl Shape {
    pub fn new(layout: &Layout, sizes: Vec<usize>) -> Rc<Shape> {
        let (size, mut len) = (|sort: Option<SortId>| sort.map_or(1, |sort| sizes[sort]), 0);
        let positions = layout.fields.iter().map(|field| {
            let first = len;
            len += size(field.owner) * size(field.indexed_by);
            (first, size(field.indexed_by))
        });
        Rc::new(Shape { positions: positions.collect(), sizes, len })
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn size(&self, sort: Option<SortId>) -> usize {
        sort.map_or(1, |sort| self.sizes[sort])
    }

    fn position(&self, field: FieldId, owner: usize, index: usize) -> usize {
        let (first, stride) = self.positions[field];
        first + owner * stride + index
    }
}

impl State {
    /// The state in which `value` gives each field at each owner and index.
    pub fn new<E>(
        layout: &Layout,
        shape: Rc<Shape>,
        mut value: impl FnMut(FieldId, usize, usize) -> Result<Value, E>,
    ) -> Result<State, E> {
        let mut values = Vec::with_capacity(shape.len);
        for (id, field) in layout.fields.iter().enumerate() {
            for owner in 0..shape.size(field.owner) {
                for index in 0..shape.size(field.indexed_by) {
                    values.push(value(id, owner, index)?);
                }
            }
        }
        Ok(State { shape, values: values.into() })
    }

    #[inline]
    pub fn get(&self, field: FieldId, owner: usize, index: usize) -> Value {
        self.values[self.shape.position(field, owner, index)]
    }

    fn set(&mut self, field: FieldId, owner: usize, index: usize, value: Value) {
        self.values[self.shape.position(field, owner, index)] = value;
    }

    pub fn control(&self, layout: &Layout, process: usize, thread: usize) -> ControlId {
        self.get(layout.control(process).expect("a process"), thread, 0) as ControlId
    }

    /// The snapshots that `thread` has, oldest first.
    pub fn snapshots(&self, layout: &Layout, sort: SortId, thread: usize) -> SmallVec<[usize; 8]> {
        let fields = layout.snapshot_fields(sort).expect("a sort of snapshots");
        let is_own = |&slot: &usize| {
            self.get(fields.alive, slot, 0) == 1
                && self.get(fields.owner, slot, 0) == thread as Value
        };
        let mut own: SmallVec<[_; 8]> = (0..self.shape.sizes[sort]).filter(is_own).collect();
        own.sort_unstable_by_key(|&slot| self.get(layout.sorts[sort].identity, slot, 0));
        own
    }

    /// Lets `thread`, which is at its source, take `transition` if it can. `time` must be greater
    /// than at any earlier step.
    pub fn take(
        &mut self,
        protocol: &Protocol,
        transition: &Transition,
        (thread, snapshot): (usize, usize),
        time: usize,
        choose: &mut Chooser,
    ) -> bool {
        let layout = &protocol.layout;
        let mut run = Execution {
            layout,
            state: self,
            process: transition.process,
            thread,
            snapshot,
            choose,
            writes: SmallVec::new(),
        };
        let ending = run.block(&transition.body);
        let mut writes = run.writes;
        match (ending, transition.needs_fault) {
            (Ok(()), false) => {}
            (Err(Halt::Fault), true) => writes.clear(),
            _ => return false,
        }
        for &sort in &transition.takes_snapshots {
            self.take_snapshots(layout, sort, (transition.process, thread), time, choose);
        }
        let automaton = &protocol.automata[transition.process];
        if let Some(sort) = automaton.snapshots {
            let alive = layout.snapshot_fields(sort).expect("a sort of snapshots").alive;
            let mut is_passed = transition.catches_up || transition.reads_snapshot;
            for slot in self.snapshots(layout, sort, thread) {
                is_passed &= transition.catches_up || slot != snapshot;
                self.set(alive, slot, 0, (!is_passed).into());
                for (copy, field) in
                    layout.fields.iter().enumerate().filter(|(_, field)| field.owner == Some(sort))
                {
                    let own = writes.iter().filter(|write| field.meaning == Meaning::Copy(write.0));
                    own.for_each(|&(_, index, value)| self.set(copy, slot, index, value));
                }
            }
        }
        for (field, index, value) in writes {
            self.set(
                field,
                if layout.fields[field].owner.is_some() { thread } else { 0 },
                index,
                value,
            );
        }
        self.set(
            layout.control(transition.process).expect("a process"),
            thread,
            0,
            transition.to as Value,
        );
        true
    }

    /// Gives the threads other than `actor` a copy of memory. Each has a few slots, and when those
    /// are full it loses a snapshot, as the semantics allows.
    fn take_snapshots(
        &mut self,
        layout: &Layout,
        sort: SortId,
        actor: (usize, usize),
        time: usize,
        choose: &mut Chooser,
    ) {
        let fields = layout.snapshot_fields(sort).expect("a sort of snapshots");
        let threads = self.shape.sizes[fields.process];
        let each = self.shape.sizes[sort] / threads.max(1);
        for thread in (0..threads).filter(|&thread| (fields.process, thread) != actor) {
            let free = (thread * each..(thread + 1) * each)
                .find(|&slot| self.get(fields.alive, slot, 0) == 0);
            let slot =
                free.unwrap_or_else(|| thread * each + choose(Range::indices(each)) as usize);
            for (field, value) in
                [(fields.alive, 1), (fields.owner, thread), (layout.sorts[sort].identity, time)]
            {
                self.set(field, slot, 0, value as Value);
            }
            for (copy, field) in
                layout.fields.iter().enumerate().filter(|(_, field)| field.owner == Some(sort))
            {
                let Meaning::Copy(original) = field.meaning else { continue };
                (0..self.shape.size(field.indexed_by))
                    .for_each(|index| self.set(copy, slot, index, self.get(original, 0, index)));
            }
        }
    }
}

enum Halt {
    Blocked,
    Fault,
}

/// A walk that overflows just ends, which loses samples and nothing else.
impl From<Undefined> for Halt {
    fn from(cause: Undefined) -> Halt {
        if cause == Undefined::Overflow { Halt::Blocked } else { Halt::Fault }
    }
}

/// A body in progress. Its writes are kept aside, since it happens wholly or not at all.
struct Execution<'a, 'b> {
    layout: &'a Layout,
    state: &'a State,
    process: usize,
    thread: usize,
    snapshot: usize,
    choose: &'a mut Chooser<'b>,
    writes: SmallVec<[(FieldId, usize, Value); 6]>,
}

impl Execution<'_, '_> {
    fn block(&mut self, body: &[AtomicStatement]) -> Result<(), Halt> {
        body.iter().try_for_each(|statement| match statement {
            AtomicStatement::Assign(target, value) => {
                let (id, index) = self.element(target)?;
                let field = &self.layout.fields[id];
                let value = match value {
                    Some(value) => self.value(value)?,
                    None => {
                        let last_thread = field
                            .thread_of
                            .map(|process| self.state.get(self.layout.count(process), 0, 0) - 1);
                        (self.choose)(Range {
                            high: last_thread.unwrap_or(field.range.high),
                            ..field.range
                        })
                    }
                };
                self.writes.push((id, index, value));
                if field.range.contains(value) { Ok(()) } else { Err(Halt::Fault) }
            }
            AtomicStatement::Await(condition) | AtomicStatement::Assume(condition) => {
                if self.value(condition)? != 0 { Ok(()) } else { Err(Halt::Blocked) }
            }
            AtomicStatement::If(condition, then, otherwise) => {
                let body = if self.value(condition)? != 0 { then } else { otherwise };
                self.block(body)
            }
            AtomicStatement::Either(branches) => {
                let branch = (self.choose)(Range::indices(branches.len()));
                self.block(&branches[branch as usize])
            }
        })
    }

    /// The field and the index within it.
    fn element(&mut self, location: &Location) -> Result<(FieldId, usize), Halt> {
        let Some(index) = &location.index else { return Ok((location.base, 0)) };
        let offset = usize::try_from(self.value(&index.expr)?).map_err(|_| Halt::Fault)?;
        match self.layout.fields[location.base].indexed_by {
            Some(sort) if offset < self.state.shape.sizes[sort] => Ok((location.base, offset)),
            None if offset < index.len => Ok((location.base + offset, 0)),
            _ => Err(Halt::Fault),
        }
    }

    fn value(&mut self, expr: &Expr) -> Result<Value, Halt> {
        expr.evaluate(self)
    }
}

impl Valuation for Execution<'_, '_> {
    type Error = Halt;

    fn self_index(&self) -> Value {
        self.thread as Value
    }

    fn read(&mut self, location: &Location) -> Result<Value, Halt> {
        let (field, index) = self.element(location)?;
        let owner = self.layout.fields[field]
            .owner
            .map_or(0, |sort| if sort == self.process { self.thread } else { self.snapshot });
        let written = self.writes.iter().rfind(|write| (write.0, write.1) == (field, index));
        Ok(written.map_or_else(|| self.state.get(field, owner, index), |write| write.2))
    }
}
