//! A transition system in BTOR2 (Niemetz, Preiner, Wolf and Biere, 2018).
//!
//! Invariant: a line refers only to earlier ones, and an initial value comes before its state.

use indexmap::IndexSet;
use itertools::Itertools;

use super::instance::Instance;
use crate::budget::{Budget, Stop};
use crate::formula::{Names, SmtBuilder, SmtLowering, SmtOp, Sort, System, Term, Theory};

struct Lines<'a> {
    system: &'a System,
    names: Names,
    /// Without their numbers, which count from 1.
    lines: IndexSet<String>,
}

fn width(sort: Sort) -> usize {
    if let Sort::BitVector(width) = sort { width } else { 1 }
}

impl Lines<'_> {
    fn add(&mut self, line: String) -> usize {
        self.lines.insert_full(line).0 + 1
    }

    fn add_sorted(&mut self, keyword: &str, sort: Sort, rest: String) -> usize {
        let sort = self.add(format!("sort bitvec {}", width(sort)));
        self.add(format!("{keyword} {sort} {rest}"))
    }
}

impl SmtBuilder for Lines<'_> {
    type Ast = usize;

    fn variable(&mut self, variable: Term, sort: Sort) -> usize {
        let keyword = if self.system.state_index(variable).is_some() { "state" } else { "input" };
        let name = self.names.of(variable).to_owned();
        self.add_sorted(keyword, sort, name)
    }

    fn apply(&mut self, op: SmtOp, operands: &[usize], result: Sort) -> usize {
        let (keyword, indices) = match op {
            SmtOp::Constant(value) => {
                let bits = (0..width(result)).rev().map(|bit| value >> bit.min(127) & 1);
                return self.add_sorted("const", result, bits.format("").to_string());
            }
            SmtOp::SignExtend(by) => ("sext", vec![by]),
            SmtOp::Truncate => ("slice", vec![width(result) - 1, 0]),
            SmtOp::Not => ("not", vec![]),
            SmtOp::And | SmtOp::BitAnd => ("and", vec![]),
            SmtOp::Ite => ("ite", vec![]),
            SmtOp::Eq => ("eq", vec![]),
            SmtOp::Le => ("slte", vec![]),
            SmtOp::Add => ("add", vec![]),
            SmtOp::Sub => ("sub", vec![]),
            SmtOp::Mul => ("mul", vec![]),
            SmtOp::Div => ("sdiv", vec![]),
            SmtOp::Rem => ("srem", vec![]),
        };
        self.add_sorted(keyword, result, operands.iter().chain(&indices).join(" "))
    }
}

pub fn write(instance: &Instance, budget: &Budget) -> Result<String, Stop> {
    let (system, theory) = (&instance.encoded.system, Theory::BitVectors);
    let t = &system.terms;
    let lines = Lines { system, names: Names::new(t), lines: IndexSet::new() };
    let mut lowering = SmtLowering::new(lines, t, theory, budget);
    for state in &system.states {
        let sort = theory.sort(t.sort(state.current));
        let initial =
            state.initial.map(|value| lowering.builder.apply(SmtOp::Constant(value), &[], sort));
        let current = lowering.lower(state.current)?;
        if let Some(initial) = initial {
            lowering.builder.add_sorted("init", sort, format!("{current} {initial}"));
        }
    }
    system.inputs.iter().try_for_each(|&input| lowering.lower(input).map(drop))?;
    for domain in std::mem::take(&mut lowering.domains) {
        lowering.builder.add(format!("constraint {domain}"));
    }
    for state in &system.states {
        let sort = theory.sort(t.sort(state.current));
        let (current, next) =
            (lowering.lower(state.current)?, lowering.lower_as(state.next, sort)?);
        lowering.builder.add_sorted("next", sort, format!("{current} {next}"));
    }
    let violation = lowering.lower(instance.encoded.violation)?;
    lowering.builder.add(format!("bad {violation} violation"));
    let legend = "Integers are signed, and the constraints hold each to its range.";
    let lines =
        (1..).zip(&lowering.builder.lines).map(|(number, line)| format!("{number} {line}\n"));
    Ok(std::iter::once(instance.header("; ", legend)).chain(lines).collect())
}
