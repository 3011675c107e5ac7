//! Warnings about names in the final condition that the code never touches.
//!
//! The format has no declarations, so a misspelt name is a new register or location that keeps its
//! initial value. That often makes a test `safe` for the wrong reason.

use itertools::Itertools;

use super::syntax::{Proposition, Subject, Test};
use super::widths::Widths;
use super::x86::LocationId;
use crate::frontend::error::closest;

pub fn untouched_names(test: &Test, widths: &Widths, subjects: &[Subject]) -> Vec<String> {
    let is_accessed = widths.accesses.iter().map(Option::is_some).collect_vec();
    let line = test.condition.line();
    let location_warning = |location: LocationId| {
        let name = test.location_name(location);
        let known = is_accessed.iter().positions(|&is_accessed| is_accessed);
        let hint = closest(name, known.map(|other| test.location_name(other)))
            .map_or(String::new(), |other| format!("; did you mean `{other}`?"));
        format!("line {line}: the condition names `{name}`, which the code never touches{hint}")
    };
    let mut warnings = vec![];
    for &subject in subjects {
        match subject {
            Subject::Memory(at) if !is_accessed[at] => warnings.push(location_warning(at)),
            Subject::Register { thread, slot } if test.storage(subject).accessed.is_none() => {
                let name = test.register_name(thread, slot);
                warnings.push(format!(
                    "line {line}: the condition names `{thread}:{name}`, which P{thread} never touches"
                ));
            }
            _ => {}
        }
    }
    // In `0:rax=y`, `y` is an address. Nothing holds it if the condition is the first to name it.
    let mut addresses = vec![];
    for proposition in [&test.filter, &test.proposition] {
        proposition.for_each_atom(&mut |atom| {
            if let Proposition::Is(_, value) = atom {
                addresses.extend(test.location_at(*value));
            }
        });
    }
    let unknown = addresses.into_iter().filter(|&at| at >= test.locations_before_condition);
    warnings.extend(unknown.unique().map(location_warning));
    warnings.into_iter().unique().collect()
}
