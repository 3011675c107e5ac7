//! The pivot encoding to use when the user names none.
//!
//! Invariant: `parallel` is chosen only if it is small, or within a constant factor of the program.

use super::{Encoded, Encoding, parallel};
use crate::budget::{Budget, Stop, Work};
use crate::pivot::Messages;
use crate::program::Program;

const ALWAYS_AFFORDABLE_TERMS: usize = 400_000;
const MOST_TERMS_PER_EDGE: usize = 500;

/// `parallel` if that is affordable, and otherwise `epoch`.
pub fn default_pivot_encoding(program: &Program, budget: &Budget) -> Result<Encoding, Stop> {
    Ok(parallel_if_affordable(&Messages::new(program, budget)?, 1, budget)?
        .map_or(Encoding::Epoch, |_| Encoding::Parallel))
}

/// The parallel encoding, unless a process needs so many slots, each seeing so much, that it blows up.
pub fn parallel_if_affordable(
    messages: &Messages,
    operations: u64,
    budget: &Budget,
) -> Result<Option<Encoded>, Stop> {
    let edges: usize = messages.program().processes.iter().map(|process| process.edges.len()).sum();
    let most_terms = ALWAYS_AFFORDABLE_TERMS.max(MOST_TERMS_PER_EDGE * edges);
    budget.attempt(Work::MAX, |budget| parallel::encode(messages, operations, most_terms, budget))
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;

    use super::*;
    use crate::testing::program;

    #[test]
    fn only_a_process_that_passes_on_many_messages_gets_the_epoch_encoding() {
        let choice = |text: String| default_pivot_encoding(&program(&text), &Budget::default());
        let counting = |top| {
            format!(
                "shared x: 0..{top}; process p[*] {{ local r: 0..{top}; r := x; x := r + 1; assert r < {top}; }}"
            )
        };
        assert_eq!(choice(counting(12)), Ok(Encoding::Parallel));
        assert_eq!(choice(counting(1000)), Ok(Encoding::Epoch));
        let relay =
            |i| format!("process p{i}[*] {{ await x[{i}]; x[{i} + 1] := true; assert x[0]; }}");
        let chain = format!("shared x[2001]: bool = *; {}", (0..2000).map(relay).join(" "));
        assert_eq!(choice(chain), Ok(Encoding::Parallel));
    }
}
