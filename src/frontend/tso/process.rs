//! Lowering one process: its declarations, its body and the calls between its procedures.
//!
//! A procedure has one set of cells for all its calls. One that does not recurse is inlined at each
//! call. A recursive one has a single copy of its code: a call pushes a return symbol on the
//! thread's stack, and if it can re-enter its caller, also the caller's live variables.

use itertools::Itertools;

use super::counters::{Counters, increment, set, thread_cursor};
use super::data::Data;
use super::declarations::{Domain, Storage, Variable};
use super::flow::{Call, Exit, Flow, Lowered};
use super::instruction::InstructionBuilder;
use super::names::{Code, Meaning, Names, Resolver, Signature};
use super::syntax::{Body, Procedure, Role};
use super::{FileContext, frame, rest};
use crate::frontend::call_stack;
use crate::frontend::error::Result;
use crate::frontend::limits;
use crate::frontend::table::Table;
use crate::program::{
    BinaryOp, Cell, CellId, Components, EdgeId, Expr, Instruction, Location, Origin, Process,
    Range, Scope, StateId,
};

/// The states that each label stands for.
pub type Labels<'a> = Table<'a, Vec<StateId>>;

/// The variables of a procedure, parameters first.
struct Frame<'a> {
    names: Names<'a>,
    cells: std::ops::Range<CellId>,
    counters: Counters,
    /// The value of each cell at the start of a call. `None` is `*`.
    initial: Vec<Option<Expr>>,
    /// For each parameter, a cell that holds its argument while later arguments read the old value.
    temporaries: Vec<Option<CellId>>,
    /// The entry and exit of the latest copy.
    copy: Option<(StateId, StateId)>,
    /// How many calls enter the single copy of a recursive procedure.
    return_sites: usize,
}

struct Builder<'a, 'r> {
    context: &'r mut FileContext<'a>,
    role: &'r Role<'a>,
    /// The process's number.
    id: usize,
    /// Its own procedures, and then the file's.
    procedures: Vec<&'r Procedure<'a>>,
    signatures: Table<'a, Signature>,
    counters: Counters,
    process: Process,
    locals: Names<'a>,
    data: Option<Data<'a>>,
    frames: Table<'a, Frame<'a>>,
    /// The call graph.
    graph: Components,
    labels: Labels<'a>,
    /// Copies of procedures that have an entry and an exit, but no body yet.
    pending: Vec<(usize, StateId, StateId)>,
    /// The edges that show a call or pass an argument.
    call_edges: Vec<EdgeId>,
}

/// Lowers the process with the number `id`, which has the file's procedures in `common`.
pub fn lower<'a>(
    role: &Role<'a>,
    id: usize,
    common: &[&Procedure<'a>],
    context: &mut FileContext<'a>,
) -> Result<(Process, Labels<'a>)> {
    let mut process =
        Process::new(role.name.text, context.processes.0[id].expect("counts come first"));
    let tables = [&context.names];
    let globals = Resolver::of_constants(&tables, &context.processes);
    let mut storage =
        Storage { scope: Scope::Local, cells: &mut process.locals, total: &mut context.cells };
    let mut locals = Names::default();
    for variables in &role.locals {
        storage.declare(variables, "", globals, &mut locals)?;
    }
    let procedures = role.procedures.iter().chain(common.iter().copied()).collect_vec();
    let (mut frames, mut signatures) = (Table::default(), Table::default());
    for procedure in &procedures {
        let (frame, signature) = Frame::declare(procedure, globals, &mut storage)?;
        frames.declare(procedure.name, frame)?;
        signatures.declare(procedure.name, signature)?;
    }
    let data = role
        .uses
        .as_ref()
        .map(|uses| Data::declare(uses, globals, &context.data_types))
        .transpose()?;
    let callees = procedures.iter().map(|procedure| {
        let mut names = vec![];
        procedure.body.collect_callees(&mut names);
        names.into_iter().filter_map(|name| frames.0.get_index_of(name.text)).collect()
    });
    let graph = Components::new(callees.collect());
    let (labels, pending, call_edges) = Default::default();
    let counters = Counters::new(String::new());
    Builder {
        context,
        role,
        id,
        procedures,
        signatures,
        counters,
        process,
        locals,
        data,
        frames,
        graph,
        labels,
        pending,
        call_edges,
    }
    .build()
}

impl<'a> Frame<'a> {
    fn declare(
        procedure: &Procedure<'a>,
        globals: Resolver,
        storage: &mut Storage,
    ) -> Result<(Self, Signature)> {
        let (first, prefix) = (storage.cells.len(), format!("{}.", procedure.name.text));
        let mut names = Names::default();
        for variables in procedure.parameters.iter().chain(&procedure.locals) {
            storage.declare(variables, &prefix, globals, &mut names)?;
        }
        let cells = first..storage.cells.len();
        // Each call resets the locals. Giving the cells a fixed initial value keeps `= *` from
        // multiplying the initial states.
        let initial = (storage.cells[cells.clone()].iter_mut())
            .map(|cell| cell.initial.replace(cell.range.first()).map(Expr::Const))
            .collect();
        let temporaries = vec![None; procedure.parameters.len()];
        let variables = names.0.values().filter_map(|meaning| match meaning {
            Meaning::Variable(variable) => Some(*variable),
            Meaning::Constant(_) => None,
        });
        let parameters = variables.take(procedure.parameters.len()).collect();
        let result = procedure.result.as_ref().map(|kind| globals.domain(kind)).transpose()?;
        let result = result.map(|domain| {
            storage.cells.push(domain.cell(format!("{prefix}result")));
            Variable::local(cells.end, domain)
        });
        let counters = Counters::new(prefix);
        let frame =
            Frame { names, cells, counters, initial, temporaries, copy: None, return_sites: 0 };
        Ok((frame, Signature { parameters, result }))
    }

    /// Appends code at `at` that gives the frame's n-th cell its initial value.
    fn reset(&mut self, n: usize, process: &mut Process, at: StateId, line: usize) -> StateId {
        let (cell, initial, glue) =
            (self.cells.start + n, self.initial[n].clone(), || Origin::glue(line));
        let Some(owner) = process.locals[cell].per_thread else {
            return process.append(at, Instruction::Assign(Location::local(cell), initial), glue());
        };
        let cursor =
            self.counters.get(process, "reset.at", thread_cursor(owner, Range::INT), 0).base;
        let goes_on = Expr::binary(BinaryOp::Lt, Expr::local(cursor), Expr::Count(owner));
        let element = Location::element(Scope::Local, cell, 1, Expr::local(cursor));
        let head = process.append(at, set(cursor, Expr::Const(0)), glue());
        let at = process.append(head, Instruction::Await(goes_on.clone()), glue());
        let at = process.append(at, Instruction::Assign(element, initial), glue());
        process.add_edge(at, head, increment(cursor), glue());
        process.append(head, Instruction::Await(goes_on.negated()), glue())
    }
}

impl<'a> Builder<'a, '_> {
    fn build(mut self) -> Result<(Process, Labels<'a>)> {
        self.check_procedures()?;
        let tables = [&self.locals, &self.context.names];
        let code = Some(Code { process: Some(self.id), procedures: &self.signatures });
        let names = Resolver { code, ..Resolver::of_constants(&tables, &self.context.processes) };
        let instructions =
            InstructionBuilder { source: self.context.source, names, data: self.data.as_ref() };
        let start = self.process.start;
        let flow =
            Flow::new(instructions, &mut self.counters, &mut self.process, &mut self.context.sites);
        let lowered = match &self.role.body {
            Body::Block(block) => flow.body(block, start, None)?,
            Body::Automaton { start, edges } => flow.automaton(*start, edges)?,
        };
        self.connect(lowered, None, vec![])?;
        self.lower_pending()?;
        // A procedure that is never called is lowered all the same, as unreachable code, so that
        // its errors are reported and `forbid` finds its labels.
        for procedure in self.graph.order.clone() {
            if self.frames.0[procedure].copy.is_none() {
                self.new_copy(procedure);
                self.lower_pending()?;
            }
        }
        let sites = self.frames.0.values().map(|frame| frame.return_sites).max().unwrap_or(0);
        let stack = (sites > 0).then(|| call_stack::data_type(sites));
        self.process.data = self.data.map(|data| data.data_type).or(stack);
        if self.context.asks_about_rest {
            let (process, labels) = (&mut self.process, &mut self.labels);
            rest::prepare(process, labels, &self.call_edges, self.role.name, self.context)?;
        }
        self.context.edges += self.process.edges.len();
        limits::EDGES.check(self.context.edges, &self.role.name.span())?;
        Ok((self.process, self.labels))
    }

    /// Refuses recursion beside `uses`. Also counts the copies that inlining will make, callers
    /// before callees, to refuse an exponential blow-up before it happens.
    fn check_procedures(&mut self) -> Result<()> {
        let mut copies = vec![0usize; self.procedures.len()];
        let mut called = vec![];
        if let Body::Block(block) = &self.role.body {
            block.collect_callees(&mut called);
        }
        for index in called.iter().filter_map(|name| self.frames.0.get_index_of(name.text)) {
            copies[index] += 1;
        }
        for &index in &self.graph.order {
            let Procedure { name, size, .. } = *self.procedures[index];
            let cells = self.frames.0[index].cells.len();
            let mut bodies = copies[index].max(1);
            if self.graph.is_on_cycle(index) {
                if self.data.is_some() {
                    return Err(name
                        .error(format!("`{}` is recursive, in a process with `uses`", name.text))
                        .with_help("recursion takes the place of a data type: drop one of them"));
                }
                limits::FRAME_CELLS.check(cells, &name.span())?;
                bodies = 1;
            }
            // The text pays for one copy of a process's own procedure.
            let is_own = index < self.role.procedures.len();
            let added = (bodies - usize::from(is_own)).saturating_mul(size + cells);
            self.context.expansion = self.context.expansion.saturating_add(added);
            limits::EXPANSION.check(self.context.expansion, &name.span())?;
            for &callee in &self.graph.successors[index] {
                copies[callee] = copies[callee].saturating_add(bodies);
            }
        }
        Ok(())
    }

    fn new_copy(&mut self, procedure: usize) -> (StateId, StateId) {
        let (entry, exit) = (self.process.add_state(), self.process.add_state());
        self.pending.push((procedure, entry, exit));
        *self.frames.0[procedure].copy.insert((entry, exit))
    }

    fn lower_pending(&mut self) -> Result<()> {
        while let Some((index, mut entry, exit)) = self.pending.pop() {
            let (procedure, frame) = (self.procedures[index], &mut self.frames.0[index]);
            for local in procedure.parameters.len()..frame.cells.len() {
                entry = frame.reset(local, &mut self.process, entry, procedure.name.line());
            }
            // A process's local must not change what a name means in a procedure of the file.
            let mut tables = [&frame.names, &self.locals, &self.context.names];
            if index >= self.role.procedures.len() {
                tables.swap(1, 2);
            }
            let code = Some(Code { process: Some(self.id), procedures: &self.signatures });
            let names =
                Resolver { code, ..Resolver::of_constants(&tables, &self.context.processes) };
            let instructions =
                InstructionBuilder { source: self.context.source, names, data: self.data.as_ref() };
            let first_edge = self.process.edges.len();
            let flow = Flow::new(
                instructions,
                &mut frame.counters,
                &mut self.process,
                &mut self.context.sites,
            );
            let exit = Exit {
                procedure: procedure.name,
                state: exit,
                result: self.signatures.0[index].result,
            };
            let lowered = flow.body(&procedure.body, entry, Some(exit))?;
            let live = if self.graph.is_on_cycle(index) {
                let edges = &self.process.edges[first_edge..];
                let cells =
                    frame.cells.clone().chain(frame.counters.cells.iter().copied()).collect_vec();
                limits::EDGES.check(cells.len() * edges.len(), &procedure.name.span())?;
                frame::live_after_calls(&cells, edges, &lowered.calls)
            } else {
                vec![]
            };
            self.connect(lowered, Some(index), live)?;
        }
        Ok(())
    }

    /// Records the labels of a body and fills in its calls. `live` is given if it recurses.
    fn connect(
        &mut self,
        lowered: Lowered<'a>,
        caller: Option<usize>,
        live: Vec<Vec<CellId>>,
    ) -> Result<()> {
        for (label, state) in lowered.labels.0 {
            self.labels.0.entry(label).or_default().push(state);
        }
        for (index, call) in lowered.calls.into_iter().enumerate() {
            let callee = self.frames.position(call.callee, "procedure")?;
            let reenters = caller
                .is_some_and(|caller| self.graph.component[caller] == self.graph.component[callee]);
            self.call(&call, callee, if reenters { &live[index] } else { &[] })?;
            limits::EDGES
                .check(self.context.edges + self.process.edges.len(), &call.callee.span())?;
        }
        Ok(())
    }

    /// Saves the cells in `saved`, passes the arguments, runs the callee, and restores the cells.
    fn call(&mut self, call: &Call, callee: usize, saved: &[CellId]) -> Result<()> {
        let line = call.callee.line();
        let mut at = call.from;
        for &cell in saved {
            self.context.expansion += call_stack::expansion(&self.process, cell);
            limits::EXPANSION.check(self.context.expansion, &call.callee.span())?;
            if self.process.locals[cell].per_thread.is_some() {
                let name = &self.process.locals[cell].name;
                return Err(call.callee
                    .error(format!("`{name}` has an element for each of any number of threads, and is used after this recursive call"))
                    .with_help("declare it in the process, or give that process a fixed count"));
            }
            at = match self.scratch_for(cell) {
                None => call_stack::save(&mut self.process, at, cell, line),
                Some(rest) => frame::save_unbounded(&mut self.process, at, [cell, rest], line),
            };
        }
        let first_argument = self.process.edges.len();
        at = self.pass_arguments(call, callee, at);
        self.call_edges.extend((first_argument..self.process.edges.len()).chain([call.edge]));
        let is_recursive = self.graph.is_on_cycle(callee);
        let only_copy = self.frames.0[callee].copy.filter(|_| is_recursive);
        let (entry, exit) = only_copy.unwrap_or_else(|| self.new_copy(callee));
        if is_recursive {
            let sites = &mut self.frames.0[callee].return_sites;
            let symbol = call_stack::FIRST_RETURN_SYMBOL + *sites;
            *sites += 1;
            self.process.add_edge(at, entry, call_stack::push(symbol), Origin::glue(line));
            at = self.process.append(exit, call_stack::pop(symbol), Origin::glue(line));
        } else {
            self.process.add_edge(at, entry, Instruction::Skip, Origin::glue(line));
            at = exit;
        }
        for &cell in saved.iter().rev() {
            at = match self.scratch_for(cell) {
                None => call_stack::restore(&mut self.process, at, cell, line),
                Some(rest) => frame::restore_unbounded(&mut self.process, at, [cell, rest], line),
            };
        }
        self.process.add_edge(at, call.to, Instruction::Skip, Origin::glue(line));
        Ok(())
    }

    /// The `int` through which `cell` is saved, if it has no bound.
    fn scratch_for(&mut self, cell: CellId) -> Option<CellId> {
        let needs_one = !self.process.locals[cell].range.is_bounded();
        needs_one.then(|| {
            self.counters.get(&mut self.process, "saved.bits", Domain::numbers(Range::INT), 0).base
        })
    }

    /// Assigns the parameters as if all at once. In a recursive call such as `f(b, a)`, a parameter
    /// that a later argument reads gets its new value last, through a temporary.
    fn pass_arguments(&mut self, call: &Call, callee: usize, mut at: StateId) -> StateId {
        let (process, frame) = (&mut self.process, &mut self.frames.0[callee]);
        let mut last_reader = vec![0; call.arguments.len()];
        for (position, (argument, _)) in call.arguments.iter().enumerate() {
            argument.for_each_read(&mut |location| {
                let parameter = location.base.checked_sub(frame.cells.start);
                if let Some(last) = parameter.and_then(|parameter| last_reader.get_mut(parameter)) {
                    *last = position;
                }
            });
        }
        let mut deferred = vec![];
        for (position, (argument, source)) in call.arguments.iter().enumerate() {
            let parameter = frame.cells.start + position;
            let text = format!("{} := {}", process.locals[parameter].name, source.text);
            let mut target = parameter;
            if last_reader[position] > position {
                target = *frame.temporaries[position].get_or_insert_with(|| {
                    let cell = &process.locals[parameter];
                    process
                        .locals
                        .push(Cell { name: format!("{}.next", cell.name), ..cell.clone() });
                    process.locals.len() - 1
                });
                deferred.push(set(parameter, Expr::local(target)));
            }
            let origin = Origin::statement(source.line, text);
            at = process.append(at, set(target, argument.clone()), origin);
        }
        let glue = Origin::glue(call.callee.line());
        deferred.into_iter().fold(at, |at, step| process.append(at, step, glue.clone()))
    }
}
