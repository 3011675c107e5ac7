//! The `.tso` language, as docs/language.md describes it: parsed to a tree, then lowered.
//!
//! Constants and thread counts are evaluated first, then shared variables, processes and `forbid`s,
//! so that the order of top-level declarations matters only among the first two.

mod counters;
mod data;
mod declarations;
mod expressions;
mod fencing;
mod flow;
mod frame;
mod instruction;
mod names;
mod parser;
mod process;
mod rest;
mod syntax;

pub use fencing::insert_fences;

use itertools::Itertools;
use rustc_hash::FxHashSet;

use super::error::{Result, SourceError, WHOLE_FILE};
use super::sites::FenceSites;
use super::table::Table;
use super::tokens::Tokens;
use super::{Overrides, Parsed, lexer, limits};
use crate::data::CustomType;
use crate::program::{Count, Place, Program, Scope, Target};
use declarations::Storage;
use names::{Meaning, Names, Processes, Resolver};
use process::Labels;
use syntax::{Body, File, Forbid, Procedure, Role};

/// What the processes of a file have in common while they are lowered.
#[derive(Default)]
struct FileContext<'a> {
    source: &'a str,
    names: Names<'a>,
    processes: Processes<'a>,
    sites: FenceSites,
    data_types: Vec<CustomType>,
    asks_about_rest: bool,
    /// The sites at which a fence would commit a thread to a branch in which it may wait.
    committing_sites: FxHashSet<usize>,
    /// Running totals, for the limits.
    cells: usize,
    edges: usize,
    expansion: usize,
}

pub fn parse(source: &str, overrides: &Overrides) -> Result<Parsed> {
    let tokens = lexer::tokenize(source, 0, &parser::DIALECT)?;
    let statements = tokens.iter().filter(|token| matches!(token.text, ";" | "{")).count();
    limits::STATEMENTS.check(statements, &WHOLE_FILE)?;
    let file = parser::file(&mut Tokens::new(&tokens))?;
    let (constants, processes) = constants(&file, overrides)?;
    let (names, data_types) = (Table(constants.0.clone()), overrides.data_types.clone());
    let mut context =
        FileContext { source, names, processes, data_types, ..FileContext::default() };
    context.asks_about_rest = overrides.check_hangs || file.forbids.iter().any(|f| f.at_rest);
    let tables = [&constants];
    let constants = Resolver::of_constants(&tables, &context.processes);
    let (mut program, mut notes) = (Program::default(), vec![]);
    let mut storage =
        Storage { scope: Scope::Shared, cells: &mut program.shared, total: &mut context.cells };
    for variables in &file.shared {
        storage.declare(variables, "", constants, &mut context.names)?;
    }
    let mut labels = Table::default();
    let mut common = Table::default();
    for procedure in &file.procedures {
        common.declare(procedure.name, procedure)?;
    }
    let mut unused = Table(common.0.clone());
    for (id, role) in file.processes.iter().enumerate() {
        context.sites.process = id;
        let called = called_procedures(role, &[], &common);
        called.iter().for_each(|procedure| _ = unused.0.swap_remove(procedure.name.text));
        let (process, process_labels) = process::lower(role, id, &called, &mut context)?;
        labels.declare(role.name, process_labels)?;
        program.processes.push(process);
        let in_procedures =
            role.procedures.iter().flat_map(|p| p.parameters.iter().chain(&p.locals));
        let locals = role.locals.iter().chain(in_procedures).flat_map(|variables| &variables.names);
        for name in locals.map(|local| local.name).filter(|n| context.names.0.contains_key(n.text))
        {
            let (line, name) = (name.line(), name.text);
            notes.push(format!("line {line}: the local `{name}` hides the file's `{name}`"));
        }
    }
    rest::withdraw_sites(&mut program, &context.committing_sites);
    check_unused(&unused.0.into_values().collect_vec(), &file, &common, &mut context)?;
    for forbid in &file.forbids {
        let mut target = target(forbid, &labels, &mut context.expansion)?;
        let lower = |condition| rest::condition(condition, &program, &context);
        target.memory = forbid.condition.as_ref().map(lower).transpose()?;
        notes.extend(too_few_threads(&target, &program));
        program.targets.push(target);
    }
    if overrides.check_hangs {
        program.forbid_hangs();
        notes.extend(rest::endless_threads(&program));
    }
    if program.processes.is_empty() {
        return Err(SourceError::whole_file("the model has no process, and nothing to check")
            .with_help("declare one, as in `process p[*] { ... }`"));
    }
    Ok(Parsed { program, notes, fence_sites: context.sites.sites, ..Parsed::default() })
}

/// The procedures of the file that `role` can call, or that are among `wanted` or called from there.
fn called_procedures<'a, 'f>(
    role: &Role<'a>,
    wanted: &[&Procedure<'a>],
    common: &Table<'a, &'f Procedure<'a>>,
) -> Vec<&'f Procedure<'a>> {
    let mut pending = wanted.iter().map(|procedure| procedure.name).collect_vec();
    let body = if let Body::Block(block) = &role.body { Some(block) } else { None };
    let bodies = role.procedures.iter().map(|procedure| &procedure.body).chain(body);
    bodies.for_each(|block| block.collect_callees(&mut pending));
    let mut called = Table::default();
    while let Some(name) = pending.pop() {
        if let Some(&procedure) = common.0.get(name.text)
            && called.0.insert(name.text, procedure).is_none()
        {
            procedure.body.collect_callees(&mut pending);
        }
    }
    called.0.into_values().collect()
}

/// Reports the errors in procedures of the file that nobody calls. What `self` and the data
/// operations mean depends on the caller, so it is enough if one of the first processes could be it.
fn check_unused<'a>(
    unused: &[&Procedure<'a>],
    file: &File<'a>,
    common: &Table<'a, &Procedure<'a>>,
    context: &mut FileContext<'a>,
) -> Result<()> {
    const MOST_CALLERS: usize = 8;
    let sites = std::mem::take(&mut context.sites);
    for &procedure in unused {
        let attempts = file.processes.iter().enumerate().take(MOST_CALLERS).map(|(id, role)| {
            process::lower(role, id, &called_procedures(role, &[procedure], common), context)
                .map(drop)
        });
        attempts.reduce(|first, later| later.or(first)).unwrap_or(Ok(()))?;
    }
    context.sites = sites;
    Ok(())
}

fn constants<'a>(file: &File<'a>, overrides: &Overrides) -> Result<(Names<'a>, Processes<'a>)> {
    let declared = || file.constants.iter().map(|(name, _)| name.text);
    for (name, _) in &overrides.constants {
        if !declared().contains(&name.as_str()) {
            let message = format!("`-D {name}` names no constant of this model");
            return Err(SourceError::whole_file(message).suggesting(name, declared()));
        }
    }
    let (mut names, mut processes) = (Names::default(), Processes::default());
    file.processes.iter().try_for_each(|role| processes.declare(role.name, None))?;
    let mut counted = 0;
    // Evaluates the counts that are still unknown, up to the first error.
    let mut count_threads = |names: &Names, processes: &mut Processes| {
        while let Some(role) = file.processes.get(counted) {
            let count =
                |count| Resolver::of_constants(&[names], processes).count(count, limits::THREADS);
            let declared = role.count.as_ref().map(count).transpose()?;
            processes.0[counted] =
                overrides.threads.or(Some(declared.map_or(Count::Any, Count::Fixed)));
            counted += 1;
        }
        Ok(())
    };
    for (name, definition) in &file.constants {
        let evaluate = |processes: &Processes| {
            Resolver::of_constants(&[&names], processes).constant(definition)
        };
        // It may need `count(p)`. An error in a count is reported below, if it is still one then.
        let defined = evaluate(&processes).or_else(|_| {
            let _: Result<()> = count_threads(&names, &mut processes);
            evaluate(&processes)
        })?;
        let given = overrides.constants.iter().rfind(|(given, _)| given == name.text);
        names.bind(*name, Meaning::Constant(given.map_or(defined, |&(_, value)| value.into())))?;
    }
    count_threads(&names, &mut processes)?;
    Ok((names, processes))
}

fn target(forbid: &Forbid, processes: &Table<Labels>, expansion: &mut usize) -> Result<Target> {
    let places = forbid.places.iter().map(|&(role, label)| {
        let process = processes.position(role, "process")?;
        let labels = &processes.0[process];
        let found = labels.position(label, "label").map_err(|error| match error.help {
            None => error.with_help(format!("write `{}:` in process `{}`", label.text, role.text)),
            Some(_) => error,
        })?;
        let states = labels.0[found].clone();
        *expansion += states.len() - 1;
        limits::EXPANSION.check(*expansion, &label.span())?;
        Ok(Place { process, label: label.text.to_owned(), states })
    });
    Ok(Target {
        places: places.collect::<Result<_>>()?,
        memory: None,
        at_rest: forbid.at_rest,
        line: forbid.line,
    })
}

/// A note, if the target needs more threads of some process than there are.
fn too_few_threads(target: &Target, program: &Program) -> Option<String> {
    let named = target.places.iter().map(|place| place.process).sorted().dedup_with_count();
    named.map(|(needed, process)| (needed, &program.processes[process])).find_map(
        |(needed, process)| match process.count {
            Count::Fixed(count) if count < needed => Some(format!(
                "line {}: this `forbid` cannot happen: it needs {needed} threads of `{}`, which \
                 has {count}",
                target.line, process.name
            )),
            _ => None,
        },
    )
}

#[cfg(test)]
mod tests;
