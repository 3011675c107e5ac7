//! herd's `.litmus` format for X86 and X86_64, following the lexers and parsers of herdtools7.
//!
//! Registers and locations are machine words. A test is translated in stages:
//!
//! 1. `parser` reads it into a [`Test`].
//! 2. `pointers` finds the locations that each access can reach, and `widths` the width of each word.
//! 3. `process` turns each instruction into edges, with the expressions that `semantics` gives it.
//! 4. `outcomes` turns the final condition into targets.
//!
//! Invariant: location i is shared cell i, and thread i is process i.

mod diagram;
mod liveness;
mod outcomes;
mod parser;
mod pointers;
mod process;
mod questions;
mod semantics;
mod spelling;
mod syntax;
mod warnings;
mod widths;
mod x86;

use itertools::Itertools;

use super::error::Result;
use super::sites::FenceSites;
use super::tokens::Tokens;
use super::{Litmus, Overrides, Parsed, limits};
use crate::program::{Count, Program};
use pointers::Pointers;
use process::ProcessBuilder;
use syntax::{Subject, Test};
use widths::Widths;
use x86::Operand;

pub fn parse(source: &str, overrides: &Overrides) -> Result<Parsed> {
    let (header, tokens) = parser::tokenize(source)?;
    let test = parser::test(header, &mut Tokens::new(&tokens))?;
    let count = overrides.threads.unwrap_or(Count::Fixed(1));
    let subjects = subjects(&test, count)?;
    let pointers = Pointers::new(&test)?;
    let widths = Widths::new(&test, &pointers)?;
    let mut sites = FenceSites::default();
    let mut threads = (0..test.threads.len())
        .map(|index| ProcessBuilder::lower((&test, &widths, &pointers), index, count, &mut sites))
        .collect_vec();
    let cell = |at| widths.cell(test.location_name(at), Subject::Memory(at));
    let mut shared = (0..test.locations.0.len()).map(cell).collect();
    let [targets, other_outcomes] = outcomes::targets(&test, &widths, &mut shared, &mut threads)?;
    let program = Program {
        shared,
        processes: threads.into_iter().map(|thread| thread.process).collect(),
        targets,
        ..Program::default()
    };
    let null_notes = pointers
        .null_lines
        .iter()
        .map(|line| format!("line {line}: a run in which this pointer is null has no final state"));
    Ok(Parsed {
        program,
        notes: legend(&test).into_iter().chain(null_notes).collect(),
        warnings: warnings::untouched_names(&test, &widths, &subjects),
        litmus: Some(Litmus { name: test.name.into(), is_forall: test.is_forall, other_outcomes }),
        files: vec![],
        fence_sites: sites.sites,
    })
}

/// Says which numbers in a run are addresses, if the test takes any.
fn legend(test: &Test) -> Option<String> {
    const MOST_EXPLAINED: usize = 12;
    let registers = test.threads.iter().flat_map(|thread| &thread.registers);
    let initial = test.locations.0.values().chain(registers).map(|storage| storage.initial);
    let sources =
        test.threads.iter().flat_map(|thread| &thread.code).map(|instruction| instruction.source);
    let immediates = sources
        .filter_map(|source| if let Operand::Immediate(bits) = source { Some(bits) } else { None });
    let taken =
        initial.chain(immediates).filter_map(|bits| test.location_at(bits)).sorted().dedup();
    let mut entries = taken.map(|at| {
        format!("{} for the address of {}", syntax::address_of(at), test.location_name(at))
    });
    let explained = entries.by_ref().take(MOST_EXPLAINED).join(", ");
    let more = if entries.next().is_some() { ", and so on" } else { "" };
    (!explained.is_empty()).then(|| format!("runs show {explained}{more}"))
}

/// The registers and locations that the filter and the condition test, sorted.
fn subjects(test: &Test, count: Count) -> Result<Vec<Subject>> {
    let mut subjects = vec![];
    test.filter.collect_subjects(&mut subjects);
    test.proposition.collect_subjects(&mut subjects);
    subjects.sort_unstable();
    subjects.dedup();
    limits::LITMUS_ITEMS.check(subjects.len(), &test.condition.span())?;
    match subjects.last() {
        Some(&Subject::Memory(location)) if count != Count::Fixed(1) => {
            let name = test.location_name(location);
            let message = format!("this condition speaks of the final value of `{name}`");
            Err(test.condition.error(message).with_help(
                "`--threads` works on a litmus test only if its condition speaks of registers alone",
            ))
        }
        _ => Ok(subjects),
    }
}

#[cfg(test)]
mod tests;
