//! Memorax's `.rmm` format, following its lexer, preprocessor and parser.
//!
//! Macros are expanded first. Then the declarations of all processes are read and laid out in
//! shared memory, and last the code is lowered. A variable of domain `Z` is an `int`.
//!
//! Invariant: global data comes first in shared memory, in order of declaration, because a pointer
//! is an index into it.

mod code;
mod instruction;
mod macros;
mod operands;
mod outline;

use itertools::Itertools;

use super::error::{Result, SourceError};
use super::lexer::{self, Dialect, Token};
use super::sites::FenceSites;
use super::tokens::Tokens;
use super::{Overrides, Parsed, limits};
use crate::program::{Cell, CellId, Count, Place, Process, Program, Range, Target};
use code::Labels;
use operands::Operands;
use outline::{Outline, Variable, Variables};

const DIALECT: Dialect = Dialect {
    symbols: &[
        ";", ":=", ":", "*", "=", "!=", "<=", ">=", "<", ">", "&&", "||", "+", "-", ",", "(", ")",
        "[", "]", "{", "}",
    ],
    comment: ("/*", "*/"),
    nested_comments: false,
    sigils: b"$",
    name_punctuation: &[],
    last_symbol: None,
};

/// Where the variables of a file lie in shared memory.
struct Layout<'r> {
    globals: &'r Variables<'r>,
    /// The local data of each thread, with its first cell.
    data: Vec<(CellId, &'r Variables<'r>)>,
}

pub fn parse(source: &str, overrides: &Overrides) -> Result<Parsed> {
    let written = lexer::tokenize(source, 0, &DIALECT)?;
    let expanded = macros::expand(&written)?;
    let mut tokens = Tokens::new(&expanded);
    let outline = outline::outline(&mut tokens)?;
    let mut program = Program::default();
    let layout = lay_out(&outline, &mut program.shared)?;
    let mut sites = FenceSites::default();
    let (mut labels, mut process_of_thread) = (vec![], vec![]);
    let mut expansion = 0;
    for declaration in &outline.processes {
        // Copies stay one process with several threads, which keeps their symmetry, unless local
        // data makes their addresses differ.
        let is_split = declaration.addresses_data || !declaration.data.0.is_empty();
        let (processes, threads) =
            if is_split { (declaration.copies, 1) } else { (1, declaration.copies) };
        expansion += (processes - 1) * (declaration.code.len() + declaration.registers.0.len());
        limits::EXPANSION.check(expansion, &declaration.keyword.span())?;
        for _ in 0..processes {
            let pid = process_of_thread.len();
            let count = overrides.threads.unwrap_or(Count::Fixed(threads));
            let mut process = Process::new(format!("P{pid}"), count);
            process.locals = cells(&declaration.registers, "").collect();
            let operands = Operands { layout: &layout, registers: &declaration.registers, pid };
            sites.process = program.processes.len();
            tokens.position = declaration.code.start;
            labels.push(code::lower(&mut tokens, operands, &mut process, &mut sites)?);
            process_of_thread.resize(pid + threads, program.processes.len());
            program.processes.push(process);
        }
    }
    let targets = outline.forbidden.iter().map(|row| target(row, &process_of_thread, &labels));
    let targets = targets
        .process_results(|targets| targets.unique_by(|target| target.places.clone()).collect())?;
    Ok(Parsed {
        files: vec![],
        program: Program { targets, ..program },
        notes: notes(&outline, &expanded, overrides),
        warnings: vec![],
        litmus: None,
        fence_sites: sites.sites,
    })
}

fn cells(variables: &Variables, prefix: &str) -> impl Iterator<Item = Cell> {
    variables.0.values().map(move |&Variable { name, initial, domain }| {
        Cell::new(format!("{prefix}{}", name.text), domain.unwrap_or(Range::INT), initial)
    })
}

fn lay_out<'r>(outline: &'r Outline, shared: &mut Vec<Cell>) -> Result<Layout<'r>> {
    let globals = &outline.globals;
    shared.extend(cells(globals, ""));
    let mut data = vec![];
    for declaration in &outline.processes {
        let (span, copies) = (declaration.keyword.span(), declaration.copies);
        limits::EXPANSION.check(data.len() + copies, &span)?;
        limits::CELLS.check(shared.len() + copies * declaration.data.0.len(), &span)?;
        for _ in 0..copies {
            let prefix = format!("P{}.", data.len());
            data.push((shared.len(), &declaration.data));
            shared.extend(cells(&declaration.data, &prefix));
        }
    }
    Ok(Layout { globals, data })
}

/// Places are sorted, so rows that differ only in which copy stands where give equal targets.
fn target(row: &[Token], process_of_thread: &[usize], labels: &[Labels]) -> Result<Target> {
    let (given, threads) = (row.len(), process_of_thread.len());
    if given != threads {
        let message = format!("this row has {given} entries, but there are {threads} processes");
        return Err(SourceError::new(row[0].span(), message).with_help(
            "give a label or `*` for each process, counting the copies of `process(n)`",
        ));
    }
    let mut places = vec![];
    for (&label, &process) in row.iter().zip(process_of_thread).filter(|(l, _)| l.text != "*") {
        let state = labels[process].0[labels[process].position(label, "label")?];
        places.push(Place { process, label: label.text.into(), states: vec![state] });
    }
    // A row of stars matches every state, the initial one among them.
    if places.is_empty() {
        places.push(Place { process: 0, label: "start".into(), states: vec![0] });
    }
    places.sort_by_key(|place| (place.process, place.states[0]));
    Ok(Target { places, memory: None, at_rest: false, line: row[0].line() })
}

fn notes(outline: &Outline, tokens: &[Token], overrides: &Overrides) -> Vec<String> {
    let mentions = |words: [&str; 2]| tokens.iter().any(|token| words.contains(&token.text));
    let has_clones = overrides.threads.is_some_and(|count| count != Count::Fixed(1));
    let has_data = outline.processes.iter().any(|process| !process.data.0.is_empty());
    let remarks = [
        (
            mentions(["syncrd", "syncwr"]),
            "`syncrd` and `syncwr` are read as a plain read and write",
        ),
        (mentions(["ssfence", "llfence"]), "`ssfence` and `llfence` do nothing under TSO"),
        (has_clones && has_data, "the threads that run one process share its local data"),
    ];
    remarks.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note.into()).collect()
}

#[cfg(test)]
mod tests;
