//! Interval analysis: a range for each local at each control state, and for each shared cell.
//!
//! Invariant: the ranges hold in every run, under any memory model and thread count, because a
//! load is taken to return anything that its cell can ever hold.

use std::collections::VecDeque;
use std::sync::Arc;

use super::{
    BinaryOp, CellId, Count, EdgeId, Expr, Instruction, Location, Mention, Process, Program, Range,
    Scope, StateId, UnaryOp, Value,
};
use crate::budget::{Budget, Stop};

/// A range that still grows after this many rounds jumps to the declared one.
const ROUNDS_BEFORE_WIDENING: usize = 4;
/// Beyond this many pairs of a state and a local, locals keep their declared ranges.
const MOST_RANGES: usize = 1 << 22;

pub struct Intervals<'a> {
    pub program: &'a Program,
    pub shared: Vec<Range>,
    /// Per process and state; `None` where the state cannot be reached.
    locals: Vec<Vec<Option<Arc<[Range]>>>>,
}

/// The ranges in force at one instruction.
struct Context<'a> {
    process: &'a Process,
    locals: &'a [Range],
    shared: &'a dyn Fn(CellId) -> Range,
}

impl<'a> Intervals<'a> {
    pub fn new(program: &'a Program, budget: &Budget) -> Result<Intervals<'a>, Stop> {
        let shared = program.shared.iter().map(|cell| cell.initial_range()).collect();
        let mut intervals = Intervals { program, shared, locals: vec![] };
        for round in 0.. {
            let per_process = program.processes.iter().map(|p| intervals.local_ranges(p, budget));
            intervals.locals = per_process.collect::<Result<_, _>>()?;
            let mut grown = intervals.shared.clone();
            for process in 0..program.processes.len() {
                for edge in intervals.feasible_edges(process) {
                    budget.check()?;
                    for (cell, range) in intervals.stored(process, edge) {
                        grown[cell] = grown[cell].hull(range);
                    }
                }
            }
            if grown == intervals.shared {
                break;
            }
            for ((range, grown), cell) in
                intervals.shared.iter_mut().zip(grown).zip(&program.shared)
            {
                let widen_from = ROUNDS_BEFORE_WIDENING * if grown == *range { 2 } else { 1 };
                *range = if round >= widen_from { cell.range } else { grown };
            }
        }
        Ok(intervals)
    }

    /// The ranges of the locals, or `None` if the state cannot be reached.
    pub fn at(&self, process: usize, state: StateId) -> Option<&[Range]> {
        self.locals[process][state].as_deref()
    }

    /// The edges that start in a state that can be reached.
    pub fn feasible_edges(&self, process: usize) -> impl Iterator<Item = EdgeId> {
        let edges = &self.program.processes[process].edges;
        (0..edges.len()).filter(move |&edge| self.at(process, edges[edge].from).is_some())
    }

    fn at_edge<T>(
        &self,
        (process, edge): (usize, EdgeId),
        shared: &dyn Fn(CellId) -> Range,
        look: impl FnOnce(&Context, &Instruction) -> T,
    ) -> T {
        let edge = &self.program.processes[process].edges[edge];
        let locals = self.at(process, edge.from).expect("a feasible edge");
        look(
            &Context { process: &self.program.processes[process], locals, shared },
            &edge.instruction,
        )
    }

    /// What a feasible edge can write to shared cells.
    pub fn stored(&self, process: usize, edge: EdgeId) -> Vec<(CellId, Range)> {
        let declared = |cell: CellId| self.program.shared[cell].range;
        self.at_edge((process, edge), &|cell| self.shared[cell], |context, instruction| {
            match instruction {
                Instruction::Assign(target, value) if target.scope == Scope::Shared => {
                    let value = value.as_ref().map_or(Range::INT, |value| context.range(value));
                    context
                        .cells(target)
                        .filter_map(|cell| Some((cell, value.meet(declared(cell))?)))
                        .collect()
                }
                _ => written_cells(instruction, Scope::Shared)
                    .map(|cell| (cell, declared(cell)))
                    .collect(),
            }
        })
    }

    /// The cells that a feasible edge outside `atomic` can load.
    pub fn loaded(&self, process: usize, edge: EdgeId) -> std::ops::Range<CellId> {
        self.at_edge((process, edge), &|cell| self.shared[cell], |context, instruction| {
            match instruction.shared_access() {
                Some((location, Mention::Read)) => context.cells(location),
                _ => 0..0,
            }
        })
    }

    /// False if a load on this feasible edge surely blocks on all of `values`.
    pub fn accepts(&self, process: usize, edge: EdgeId, values: Range) -> bool {
        self.at_edge((process, edge), &|_| values, |context, instruction| match instruction {
            Instruction::Await(condition) | Instruction::Assume(condition) => {
                context.range(condition) != Range::only(0)
                    || (self.program.check_ranges && condition.may_fault())
            }
            _ => true,
        })
    }

    fn local_ranges(
        &self,
        process: &Process,
        budget: &Budget,
    ) -> Result<Vec<Option<Arc<[Range]>>>, Stop> {
        if process.states.saturating_mul(process.locals.len()) > MOST_RANGES {
            return Ok(vec![
                Some(process.locals.iter().map(|cell| cell.range).collect());
                process.states
            ]);
        }
        let outgoing = process.outgoing();
        let mut ranges: Vec<Option<Arc<[Range]>>> = vec![None; process.states];
        ranges[process.start] =
            Some(process.locals.iter().map(|cell| cell.initial_range()).collect());
        let mut updates = vec![0; process.states];
        let mut pending = VecDeque::from([process.start]);
        while let Some(state) = pending.pop_front() {
            let before = ranges[state].clone().expect("reached");
            let context = Context { process, locals: &before, shared: &|cell| self.shared[cell] };
            for edge in outgoing[state].iter().map(|&edge| &process.edges[edge]) {
                budget.check()?;
                let Some(mut after) = context.after(&edge.instruction) else { continue };
                if let Some(old) = &ranges[edge.to] {
                    let widen = updates[edge.to] >= 4 * ROUNDS_BEFORE_WIDENING;
                    for ((new, old), cell) in after.iter_mut().zip(&**old).zip(&process.locals) {
                        *new =
                            if widen && !old.includes(*new) { cell.range } else { old.hull(*new) };
                    }
                    if **old == *after {
                        continue;
                    }
                }
                ranges[edge.to] = Some(after.into());
                updates[edge.to] += 1;
                pending.push_back(edge.to);
            }
        }
        Ok(ranges)
    }
}

/// Every cell of `scope` that the instruction could assign.
fn written_cells(instruction: &Instruction, scope: Scope) -> impl Iterator<Item = CellId> + use<> {
    let mut cells = vec![];
    instruction.for_each_location(&mut |location, mention| {
        if mention == Mention::Write && location.scope == scope {
            cells.push(location.cells());
        }
    });
    cells.into_iter().flatten()
}

impl Context<'_> {
    fn cells(&self, location: &Location) -> std::ops::Range<CellId> {
        location.cells_within(location.index.as_ref().map(|index| self.range(&index.expr)))
    }

    fn range(&self, expr: &Expr) -> Range {
        let self_index = match self.process.count {
            Count::Fixed(count) => Range::indices(count),
            Count::Any => Range::new(0, Range::INT.high),
        };
        expr.range(self_index, &|scope, cell| match scope {
            Scope::Local => self.locals[cell],
            Scope::Shared => (self.shared)(cell),
        })
    }

    /// `None` if the instruction cannot complete.
    fn after(&self, instruction: &Instruction) -> Option<Vec<Range>> {
        let mut locals = self.locals.to_vec();
        let declared = |cell: CellId| self.process.locals[cell].range;
        match instruction {
            Instruction::Assign(
                Location { scope: Scope::Local, base, index: None },
                Some(value),
            ) => {
                locals[*base] = self.range(value).meet(declared(*base))?;
            }
            Instruction::Await(condition)
            | Instruction::Assume(condition)
            | Instruction::Assert(condition) => {
                self.assume(condition, true, &mut locals)?;
            }
            _ => written_cells(instruction, Scope::Local)
                .for_each(|cell| locals[cell] = declared(cell)),
        }
        Some(locals)
    }

    /// Narrows `locals` to where `condition` is `truth`.
    fn assume(&self, condition: &Expr, truth: bool, locals: &mut [Range]) -> Option<()> {
        use BinaryOp::{And, Eq, Ge, Gt, Le, Lt, Ne, Or};
        let range = self.range(condition);
        if if truth { range == Range::only(0) } else { !range.contains(0) } {
            return None;
        }
        let mut confine = |side: &Expr, low: Value, high: Value| {
            if let Expr::Read(Location { scope: Scope::Local, base, index: None }) = side {
                locals[*base] = locals[*base].meet(Range { low, high })?;
            }
            Some(())
        };
        match (condition, truth) {
            (Expr::Unary(UnaryOp::Not, operand), _) => self.assume(operand, !truth, locals),
            (Expr::Binary(And, a, b), true) | (Expr::Binary(Or, a, b), false) => {
                self.assume(a, truth, locals).and(self.assume(b, truth, locals))
            }
            (Expr::Binary(Eq, a, b), true) | (Expr::Binary(Ne, a, b), false) => {
                let both = self.range(a).meet(self.range(b))?;
                confine(a, both.low, both.high).and(confine(b, both.low, both.high))
            }
            (Expr::Binary(op @ (Lt | Le | Gt | Ge), a, b), _) => {
                let (lesser, greater) =
                    if matches!(op, Lt | Le) == truth { (a, b) } else { (b, a) };
                let gap = Range::only((matches!(op, Lt | Gt) == truth).into());
                let high = Range::binary(BinaryOp::Sub, self.range(greater), gap).high;
                let low = Range::binary(BinaryOp::Add, self.range(lesser), gap).low;
                confine(lesser, Range::INT.low, high).and(confine(greater, low, Range::INT.high))
            }
            (_, false) => confine(condition, 0, 0),
            _ => Some(()),
        }
    }
}
