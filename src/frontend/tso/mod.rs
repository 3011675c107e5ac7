//! The `.tso` language, as docs/language.md describes it: parsed to a tree, then lowered.
//!
//! Constants are evaluated first, then shared variables, processes and `forbid`s, so that the order
//! of top-level declarations matters only among constants.

mod data;
mod fencing;
mod flow;
mod frame;
mod instruction;
mod names;
mod parser;
mod process;
mod syntax;

pub use fencing::insert_fences;

use itertools::Itertools;

use super::error::{Result, SourceError, WHOLE_FILE};
use super::sites::FenceSites;
use super::table::Table;
use super::tokens::Tokens;
use super::{Overrides, Parsed, lexer, limits};
use crate::data::CustomType;
use crate::program::{Count, Place, Program, Range, Scope, Target};
use names::{Meaning, Names, Resolver, Storage};
use process::Labels;
use syntax::{File, Forbid};

/// What the processes of a file have in common while they are lowered.
#[derive(Default)]
struct FileContext<'a> {
    source: &'a str,
    names: Names<'a>,
    sites: FenceSites,
    data_types: Vec<CustomType>,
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
    let constants = constants(&file, overrides)?;
    let (names, data_types) = (Table(constants.0.clone()), overrides.data_types.clone());
    let mut context = FileContext { source, names, data_types, ..FileContext::default() };
    let constants = Resolver { tables: &[&constants], count: None };
    let (mut program, mut notes) = (Program::default(), vec![]);
    let mut storage =
        Storage { scope: Scope::Shared, cells: &mut program.shared, total: &mut context.cells };
    for variables in &file.shared {
        storage.declare(variables, "", constants, &mut context.names)?;
    }
    let mut labels = Table::default();
    for role in &file.processes {
        let declared = role.count.as_ref().map(|count| constants.count(count, limits::THREADS));
        let count =
            overrides.threads.unwrap_or(declared.transpose()?.map_or(Count::Any, Count::Fixed));
        context.sites.process = program.processes.len();
        let (process, process_labels) = process::lower(role, count, &mut context)?;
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
    for forbid in &file.forbids {
        let target = target(forbid, &labels, &mut context.expansion)?;
        notes.extend(too_few_threads(&target, &program));
        program.targets.push(target);
    }
    if program.processes.is_empty() {
        return Err(SourceError::whole_file("the model has no process, and nothing to check")
            .with_help("declare one, as in `process p[*] { ... }`"));
    }
    Ok(Parsed { program, notes, fence_sites: context.sites.sites, ..Parsed::default() })
}

fn constants<'a>(file: &File<'a>, overrides: &Overrides) -> Result<Names<'a>> {
    let declared = || file.constants.iter().map(|(name, _)| name.text);
    for (name, value) in &overrides.constants {
        if !declared().contains(&name.as_str()) {
            let message = format!("`-D {name}` names no constant of this model");
            return Err(SourceError::whole_file(message).suggesting(name, declared()));
        }
        if !Range::ARITHMETIC.contains(*value) {
            let message = format!("`-D {name}={value}` is too large: the limit is 2^60");
            return Err(SourceError::whole_file(message));
        }
    }
    let mut names = Names::default();
    for (name, definition) in &file.constants {
        let defined = Resolver { tables: &[&names], count: None }.constant(definition)?;
        let given = overrides.constants.iter().rfind(|(given, _)| given == name.text);
        names.bind(*name, Meaning::Constant(given.map_or(defined, |&(_, value)| value)))?;
    }
    Ok(names)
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
    Ok(Target { places: places.collect::<Result<_>>()?, memory: None, line: forbid.line })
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
