//! From the fragments that evaluation has left to a program.
//!
//! [`code`] joins the fragments of each thread, [`atomic_sections`] makes one step of each atomic
//! section, [`dead_code`] and [`locals`] shrink the code, and [`symmetry`] makes one process of
//! threads that are alike.

mod atomic_sections;
mod code;
mod dead_code;
mod locals;
mod peephole;
mod symmetry;

use std::collections::BTreeMap;
use std::sync::Arc;

use indexmap::IndexSet;
use itertools::Itertools;
use rustc_hash::{FxHashMap, FxHashSet};

use self::code::Code;
use super::evaluator::{Action, CellKey, Evaluator, Role};
use super::memory::{address_of, object_of};
use super::names::{self, Names, numbered};
use super::state::Slot;
use crate::frontend::error::{Result, SourceError, WHOLE_FILE};
use crate::frontend::{Parsed, call_stack, limits};
use crate::program::{
    Cell, CellId, Count, Instruction, Mention, OriginKind, Process, Program, Range, Scope, UnaryOp,
    Value,
};

/// The threads of a program, with the range and the initial value of each shared cell.
struct Residual {
    threads: Vec<Code>,
    cells: Vec<(CellKey, Range, Option<Value>)>,
}

pub fn assemble(evaluator: Evaluator) -> Result<Parsed> {
    let mut residual = Residual::new(&evaluator)?;
    residual.threads.iter_mut().for_each(atomic_sections::collapse);
    dead_code::remove(&mut residual, evaluator.overrides.check_hangs);
    for code in &mut residual.threads {
        locals::share(code);
        peephole::simplify(code);
    }
    symmetry::merge(&mut residual);
    let program = residual.into_program(&evaluator)?;
    let mut fence_sites = evaluator.sources.sites.sites.clone();
    for (id, process) in program.processes.iter().enumerate().rev() {
        for edge in &process.edges {
            if let OriginKind::FenceSite(site) = edge.origin.kind {
                fence_sites[site].process = id;
            }
        }
    }
    Ok(Parsed { program, fence_sites, files: evaluator.sources.files(), ..Parsed::default() })
}

impl Residual {
    /// Fragments that no path leads to any more are left out, and so are their threads.
    fn new(evaluator: &Evaluator) -> Result<Residual> {
        let (mut ids, mut threads, mut contents) =
            (IndexSet::from([0]), vec![], FxHashMap::default());
        while let Some(&id) = ids.get_index(threads.len()) {
            let (code, fragments) = Code::new(evaluator, id);
            ids.extend(fragments.iter().flat_map(|fragment| &fragment.children));
            contents
                .extend(fragments.iter().flat_map(|fragment| fragment.contents.iter().cloned()));
            threads.push(code);
        }
        limits::EDGES
            .check(threads.iter().map(|code| code.steps.len()).sum::<usize>(), &WHOLE_FILE)?;
        let has_any = threads.iter().any(|code| code.count == Count::Any);
        let most_threads = threads
            .iter()
            .map(|code| if let Count::Fixed(count) = code.count { count } else { 0 })
            .sum::<usize>();
        let cells = evaluator.pass.cells.iter().map(|(&key, cell)| {
            let range = cell.values.range(cell.bits, cell.is_signed);
            match key.role {
                Role::Data(size) => {
                    let object = object_of(key.address);
                    let contents =
                        contents.get(&object).unwrap_or(&evaluator.memory.objects[object].declared);
                    let initial = contents.read(key.address - address_of(object), size);
                    let initial = initial.map(|value| {
                        UnaryOp::Wrap { bits: cell.bits, signed: cell.is_signed }
                            .apply(value.into())
                    });
                    (
                        key,
                        initial.map_or(range, |initial| range.hull(Range::only(initial))),
                        initial,
                    )
                }
                Role::Sleepers | Role::Wakeups | Role::Readers | Role::Count if has_any => {
                    (key, Range::INT, Some(0))
                }
                Role::Sleepers | Role::Wakeups => {
                    (key, Range::new(0, most_threads as Value), Some(0))
                }
                _ => (key, range, Some(range.first())),
            }
        });
        Ok(Residual { threads, cells: cells.collect() })
    }

    /// The shared cells that steps mention in this way, once for each time.
    fn mentioned(&self, wanted: Mention) -> Vec<CellId> {
        let mut cells = vec![];
        for instruction in self.threads.iter().flat_map(Code::instructions) {
            instruction.for_each_location(&mut |location, mention| {
                cells.extend(
                    ((location.scope, mention) == (Scope::Shared, wanted)).then_some(location.base),
                )
            });
        }
        cells
    }

    fn into_program(mut self, evaluator: &Evaluator) -> Result<Program> {
        let used =
            [Mention::Read, Mention::Write].into_iter().flat_map(|mention| self.mentioned(mention));
        let used: IndexSet<_> = used.sorted_by_key(|&cell| self.cells[cell].0).collect();
        limits::CELLS.check(used.len(), &WHOLE_FILE)?;
        self.threads.iter_mut().for_each(|code| {
            code.rename(Scope::Shared, |cell| used.get_index_of(&cell).expect("it is used"))
        });
        let name_of = |code: &Code| {
            evaluator
                .module
                .source_name(evaluator.threads[code.thread].function)
                .split('.')
                .next()
                .unwrap_or_default()
                .to_owned()
        };
        let process_names = numbered(self.threads.iter().map(name_of).collect());
        let thread_name = |id| {
            self.threads
                .iter()
                .position(|code| code.thread == id)
                .map_or("thread".into(), |index| process_names[index].clone())
        };
        let shared = self.shared_cells(&used, evaluator, thread_name);
        if evaluator.overrides.threads.is_some()
            && !evaluator.pass.has_counted_threads
            && self.threads.iter().all(|code| evaluator.threads[code.thread].endless_loop.is_none())
        {
            return Err(SourceError::whole_file("`--threads` says how many threads an endless loop starts, and there is no such loop")
                .with_help("set the program's own count with `-D`"));
        }
        let processes = self
            .threads
            .into_iter()
            .zip(process_names)
            .map(|(code, name)| process(code, name, evaluator));
        Ok(Program { shared, processes: processes.collect(), ..Program::default() })
    }

    fn shared_cells(
        &self,
        used: &IndexSet<CellId>,
        evaluator: &Evaluator,
        thread_name: impl Fn(usize) -> String,
    ) -> Vec<Cell> {
        let pointers = || {
            used.iter()
                .filter_map(|&cell| evaluator.pass.cells.get_index(cell))
                .flat_map(|cell| cell.1.values.known())
        };
        let addresses = used.iter().map(|&cell| self.cells[cell].0.address).chain(pointers());
        let names = Names::new(evaluator.module, &evaluator.memory, addresses, thread_name);
        let spellings = pointers()
            .filter_map(|pointer| Some((Value::from(pointer), names.of_pointer(pointer)?)));
        let spellings = Some(Arc::new(BTreeMap::from_iter(spellings)))
            .filter(|spellings| !spellings.is_empty());
        let name = |&cell: &CellId| match self.cells[cell].0 {
            CellKey { address, role: Role::Data(_) } => names.of_address(address),
            CellKey { address, role: Role::Freed } => {
                format!("freed({})", names.of_object_at(address))
            }
            CellKey { address, role } => {
                format!("{}({})", format!("{role:?}").to_lowercase(), names.of_address(address))
            }
        };
        let cells = used.iter().zip(numbered(used.iter().map(name).collect()));
        cells
            .map(|(&cell, name)| Cell {
                spellings: spellings.clone(),
                ..Cell::new(name, self.cells[cell].1, self.cells[cell].2)
            })
            .collect()
    }
}

fn process(code: Code, name: String, evaluator: &Evaluator) -> Process {
    let name_of = |local: &code::Local| match local.slot {
        Some(Slot::Memory(address) | Slot::Owned { address, .. }) => {
            names::of_address(evaluator.module, &evaluator.memory, address)
        }
        _ => "value".into(),
    };
    let locals = code.locals.iter().zip(numbered(code.locals.iter().map(name_of).collect()));
    let locals = locals
        .map(|(local, name)| Cell::new(name, local.range, Some(local.range.first())))
        .collect();
    let mut process = Process { locals, states: code.nodes, ..Process::new(name, code.count) };
    for step in code.steps {
        let (from, instruction) = match step.action {
            Action::Run(instruction) => (step.from, instruction),
            Action::Save(local) => (
                call_stack::save(&mut process, step.from, local, step.origin.line),
                Instruction::Skip,
            ),
            Action::Restore(local) => (
                call_stack::restore(&mut process, step.from, local, step.origin.line),
                Instruction::Skip,
            ),
            Action::BeginAtomic | Action::EndAtomic => {
                unreachable!("atomic sections are collapsed")
            }
        };
        process.add_edge(from, step.to, instruction, step.origin);
    }
    let recurses =
        process.edges.iter().any(|edge| matches!(edge.instruction, Instruction::Data(_)));
    Process {
        data: recurses.then(|| call_stack::data_type(evaluator.pass.recursion.return_symbols())),
        ..process
    }
}

type CellSet = FxHashSet<CellId>;
