//! herd's `.litmus` format for X86 and X86_64, following the lexers and parsers of herdtools7.
//!
//! A program's cells have small ranges and no machine arithmetic, so a test is translated in
//! stages:
//!
//! 1. `parser` reads it into a [`Test`].
//! 2. `values` finds the values that each register and location can hold, by running the threads.
//! 3. `domains` numbers those values with small integers.
//! 4. `process` turns each instruction into edges whose expressions agree with x86 on those values.
//! 5. `outcomes` turns the final condition into targets.
//!
//! Invariant: location i is shared cell i, and thread i is process i.

mod diagram;
mod domains;
mod explore;
mod fit;
mod outcomes;
mod parser;
mod process;
mod spelling;
mod syntax;
mod values;
mod warnings;
mod x86;

use itertools::Itertools;

use super::error::Result;
use super::sites::FenceSites;
use super::tokens::Tokens;
use super::{Litmus, Overrides, Parsed, limits};
use crate::program::{Count, Program};
use domains::Domains;
use process::ProcessBuilder;
use syntax::{Subject, Test};

pub fn parse(source: &str, overrides: &Overrides) -> Result<Parsed> {
    let (header, tokens) = parser::tokenize(source)?;
    let test = parser::test(header, &mut Tokens::new(&tokens))?;
    let count = overrides.threads.unwrap_or(Count::Fixed(1));
    let subjects = subjects(&test, count)?;
    let values = values::values(&test, count)?;
    let domains = Domains::new(&test, &values, &subjects);
    let mut sites = FenceSites::default();
    let mut threads = (0..test.threads.len())
        .map(|index| ProcessBuilder::lower((&test, &values, &domains), index, count, &mut sites))
        .collect_vec();
    let [targets, other_outcomes] = outcomes::targets(&test, &domains, &subjects, &mut threads)?;
    let cell = |at| domains.cell(test.location_name(at), domains.of(Subject::Memory(at)));
    let program = Program {
        shared: (0..test.locations.0.len()).map(cell).collect(),
        processes: threads.into_iter().map(|thread| thread.process).collect(),
        targets,
        ..Program::default()
    };
    let null_notes = values
        .null_lines
        .iter()
        .map(|line| format!("line {line}: a run in which this pointer is null has no final state"));
    Ok(Parsed {
        program,
        notes: domains.legend(&test).into_iter().chain(null_notes).collect(),
        warnings: warnings::untouched_names(&test, &values, &subjects),
        truncation: values.is_cut.then(|| {
            format!(
                "the test may compute too many values, so each register and location was cut to \
                 the first {} found",
                values::CUT_VALUES
            )
        }),
        litmus: Some(Litmus { name: test.name.into(), is_forall: test.is_forall, other_outcomes }),
        fence_sites: sites.sites,
    })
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
