//! The limits on input, which docs/language.md and docs/formats.md state.
//!
//! They make sure that any file is read or refused in bounded time and memory, on a 2 MB stack.

use super::error::{Result, SourceError, Span};
use crate::program::{Range, Value};

#[derive(Clone, Copy, Debug)]
pub struct Limit {
    pub most: u64,
    /// What is counted, in the plural.
    what: &'static str,
}

/// Where numbers and constants must lie.
pub const NUMBERS: Range = Range { low: -(1 << 64), high: 1 << 64 };
pub const FILE_BYTES: Limit = Limit { most: 64 << 20, what: "bytes in a file" };
pub const TOKENS: Limit = Limit { most: 8_000_000, what: "words and symbols in a file" };
pub const STATEMENTS: Limit =
    Limit { most: 1_000_000, what: "statements, declarations and blocks" };
pub const NESTING: Limit = Limit { most: 100, what: "levels of nesting" };
pub const EXPRESSION_DEPTH: Limit = Limit { most: 256, what: "operators applied one to another" };
pub const EXPANSION: Limit =
    Limit { most: 1_000_000, what: "words and symbols added by expanding macros, calls or copies" };
pub const EDGES: Limit = Limit { most: 4_000_000, what: "steps in a program" };
pub const RANGE_SIZE: Limit = Limit { most: 1 << 32, what: "values in a range" };
pub const ARRAY_LENGTH: Limit = Limit { most: 65_536, what: "elements in an array" };
pub const CELLS: Limit = Limit { most: 1_000_000, what: "variables and array elements" };
/// Every element stores its array's name, so it counts towards [`CELLS`] once per this many bytes
/// of that name.
pub const NAME_BYTES_PER_CELL: usize = 64;
pub const NAME_BYTES: Limit = Limit { most: 255, what: "characters in a name" };
pub const FRAME_CELLS: Limit =
    Limit { most: 256, what: "variables and array elements in a recursive procedure" };
pub const THREADS: Limit = Limit { most: 10_000, what: "threads of one process" };
pub const ALL_THREADS: Limit = Limit { most: 1_000_000, what: "threads of all processes" };
pub const ORDER: Limit = Limit { most: 32, what: "orders of a data type" };
pub const STACKS: Limit = Limit { most: 64, what: "stacks in a multi-stack" };
pub const NET_TOKENS: Limit = Limit { most: 1 << 31, what: "tokens on a place or an arc" };
pub const LITMUS_ITEMS: Limit = Limit {
    most: 1_000,
    what: "threads, locations, instructions of one thread or subjects of the condition",
};
pub const EXTRA_REGISTERS: Limit =
    Limit { most: 16, what: "symbolic registers and words on the stack in one thread" };
pub const POINTER_STEPS: Limit =
    Limit { most: 4_000_000, what: "steps to find where pointers lead" };
pub const CONDITION_SIZE: Limit = Limit { most: 1_000_000, what: "cases in the final condition" };
pub const EVALUATION: Limit =
    Limit { most: 200_000_000, what: "steps to inline and unroll the program" };
pub const OBJECTS: Limit = Limit { most: 28_000, what: "variables, functions and allocations" };
/// How many objects one thread may allocate at one place in a loop: at first, and when that is outgrown.
pub const FIRST_HEAP_ROOM: u64 = 3;
pub const LAST_HEAP_ROOM: u64 = 10;

impl Limit {
    pub fn check(self, count: impl TryInto<u64>, span: &Span) -> Result<()> {
        if count.try_into().is_ok_and(|count| count <= self.most) {
            return Ok(());
        }
        let message = format!("too many {}: the limit is {}", self.what, self.most);
        Err(SourceError::new(span.clone(), message))
    }

    /// Checks a count that must also be at least 1.
    pub(super) fn check_positive(self, count: Value, span: &Span) -> Result<usize> {
        if count < 1 {
            let message = format!("the number of {} must be at least 1, not {count}", self.what);
            return Err(SourceError::new(span.clone(), message));
        }
        self.check(count, span).map(|()| count as usize)
    }
}

/// The type `low..high` of a variable.
pub(super) fn checked_range(low: Value, high: Value, span: &Span) -> Result<Range> {
    if low > high {
        return Err(SourceError::new(span.clone(), format!("the range {low}..{high} is empty"))
            .with_help("the lowest value comes first, and both ends are included"));
    }
    let range = Range::new(low, high);
    let fits = RANGE_SIZE.check(range.size(), span);
    fits.map(|()| range).map_err(|error| error.with_help("`u64`, `i64` and `int` hold more"))
}
