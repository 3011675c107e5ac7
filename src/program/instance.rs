//! Parametric programs and their instances.
//!
//! A program is *parametric* if it depends on which or how many threads a `[*]` process has: through
//! `self`, `count`, a cell that holds a thread, or an array with an element per thread, or by asking
//! whether all of them rest. Its meaning is that of its instances, one for each choice of counts from
//! 1 up. A larger instance need not be able to do what a smaller one can.

use super::{
    Cell, CellId, Count, Expr, Folded, Instruction, Location, NO_THREAD, PartMut, Process, Program,
    Range, Scope, Value,
};

impl Program {
    pub fn is_parametric(&self) -> bool {
        let is_any = |process: usize| self.processes[process].count == Count::Any;
        let counts_threads = |process: &Process| {
            let mut found = false;
            for edge in &process.edges {
                edge.instruction.for_each_expr(&mut |expr| {
                    found |= expr.has_node(|node| match node {
                        Folded::SelfIndex => process.count == Count::Any,
                        node => matches!(node, Folded::Count(_)),
                    })
                });
            }
            found
        };
        self.cells().any(|cell| cell.per_thread.is_some() || cell.thread_of.is_some_and(is_any))
            || self.processes.iter().any(counts_threads)
            || (self.has_rest_targets() && (0..self.processes.len()).any(is_any))
    }

    /// The program with `counts[p]` threads of each `[*]` process `p`; the entries of the other
    /// processes are ignored. States and edges keep their numbers. Cells keep their order, with the
    /// elements of each thread-indexed array in place of its template.
    pub fn instance(&self, counts: &[usize]) -> Program {
        let (mut instance, shared) = (self.clone(), Layout::new(&self.shared, self, counts));
        for (process, &count) in instance.processes.iter_mut().zip(counts) {
            let locals = Layout::new(&process.locals, self, counts);
            let rewriter = Rewriter { shared: &shared, locals: &locals, counts };
            for edge in &mut process.edges {
                rewriter.instruction(&mut edge.instruction);
            }
            process.locals = locals.cells;
            if process.count == Count::Any {
                process.count = Count::Fixed(count);
            }
        }
        let rewriter = Rewriter { shared: &shared, locals: &Layout::default(), counts };
        let conditions = instance.targets.iter_mut().flat_map(|target| &mut target.memory);
        conditions.for_each(|condition| rewriter.expr(condition));
        instance.shared = shared.cells;
        instance
    }
}

/// The cells of one scope in an instance.
#[derive(Default)]
struct Layout {
    cells: Vec<Cell>,
    /// For each original cell, its first new one, and for a template the number of elements.
    places: Vec<(CellId, Option<usize>)>,
}

impl Layout {
    fn new(originals: &[Cell], program: &Program, counts: &[usize]) -> Layout {
        let mut layout = Layout::default();
        for original in originals {
            let mut cell = Cell { per_thread: None, ..original.clone() };
            if let Some(process) = cell.thread_of
                && program.processes[process].count == Count::Any
            {
                let is_cursor = cell.range.low != NO_THREAD;
                let high = counts[process] as Value - Value::from(!is_cursor);
                cell.range = Range::new(cell.range.low, high);
            }
            let length = original.per_thread.map(|process| counts[process]);
            layout.places.push((layout.cells.len(), length));
            match length {
                None => layout.cells.push(cell),
                Some(length) => layout.cells.extend(
                    (0..length)
                        .map(|i| Cell { name: format!("{}[{i}]", cell.name), ..cell.clone() }),
                ),
            }
        }
        layout
    }
}

struct Rewriter<'a> {
    shared: &'a Layout,
    locals: &'a Layout,
    counts: &'a [usize],
}

impl Rewriter<'_> {
    fn instruction(&self, instruction: &mut Instruction) {
        instruction.rewrite(&mut |part| match part {
            PartMut::Evaluated(expr) => self.expr(expr),
            PartMut::Assigned(target) => {
                let mut index = target.index.as_ref().map(|index| (*index.expr).clone());
                index.iter_mut().for_each(|expr| self.expr(expr));
                *target = self.location(target, index);
            }
        });
    }

    fn location(&self, location: &Location, index: Option<Expr>) -> Location {
        let layout = if location.scope == Scope::Shared { self.shared } else { self.locals };
        let (base, length) = layout.places[location.base];
        let length = length.unwrap_or(location.cells().len());
        match index {
            Some(index) => Location::element(location.scope, base, length, index),
            None => Location { base, index: None, ..*location },
        }
    }

    fn expr(&self, expr: &mut Expr) {
        *expr = expr.rebuilt(&mut |node| match node {
            Folded::Count(process) => Some(Expr::Const(self.counts[*process] as Value)),
            Folded::Read(location, index) => {
                Some(Expr::Read(self.location(location, index.clone())))
            }
            _ => None,
        });
    }
}
