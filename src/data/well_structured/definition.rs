//! What a data type must offer to be decided by the backward search.

use std::fmt::Debug;
use std::hash::Hash;

/// An unbounded data type in which a larger value can do all that a smaller one can.
///
/// Reachability is decidable for every such type, by a backward search over minimal values. The
/// verdicts are exact if the implementation keeps three laws:
///
/// 1. [`is_below`](Self::is_below) is a well-quasi-order: it is reflexive and transitive, and in
///    every infinite sequence of values, some value is below a later one.
/// 2. Operations are monotone: if `a` is below `b` and an operation takes `a` to `c`, then it takes
///    `b` to a value that `c` is below. So there can be no test for zero or emptiness.
/// 3. [`predecessors`](Self::predecessors) agrees with [`apply`](Self::apply).
///
/// An operation is given by its position in [`operations`](Self::operations).
///
/// # Example
///
/// A counter that can be reset:
///
/// ```
/// struct ResetCounter;
///
/// const INC: usize = 0;
/// const DEC: usize = 1;
///
/// impl pivotmc::WellStructured for ResetCounter {
///     type Value = u64;
///
///     fn name(&self) -> &str {
///         "reset_counter"
///     }
///
///     fn operations(&self) -> Vec<String> {
///         vec!["inc".into(), "dec".into(), "reset".into()]
///     }
///
///     fn initial(&self) -> u64 {
///         0
///     }
///
///     fn apply(&self, operation: usize, count: &u64) -> Option<u64> {
///         match operation {
///             INC => Some(count + 1),
///             DEC => count.checked_sub(1),
///             _ => Some(0),
///         }
///     }
///
///     fn is_below(&self, low: &u64, high: &u64) -> bool {
///         low <= high
///     }
///
///     fn minimal_values(&self) -> Vec<u64> {
///         vec![0]
///     }
///
///     fn predecessors(&self, operation: usize, wanted: &u64) -> Vec<u64> {
///         match operation {
///             INC => vec![wanted.saturating_sub(1)],
///             DEC => vec![wanted + 1],
///             _ if *wanted == 0 => vec![0],
///             _ => vec![],
///         }
///     }
///
///     fn size(&self, count: &u64) -> u64 {
///         *count
///     }
/// }
///
/// let mut reading = pivotmc::ModelOptions::default();
/// reading.add_data_type(ResetCounter);
/// let text = "
///     process p[*] {
///       uses reset_counter;
///       loop { either { fire inc; } or { break; } }
///       fire reset;
///       fire dec;
///     bad:
///     }
///     forbid p@bad;";
/// let model = reading.parse("reset.tso", text, pivotmc::Format::Tso)?;
/// let report = pivotmc::check(&model, &pivotmc::Options::default())?;
/// assert_eq!(report.verdict(), pivotmc::Verdict::Safe);
/// # Ok::<(), pivotmc::Error>(())
/// ```
pub trait WellStructured: Send + Sync + 'static {
    /// What one thread holds.
    type Value: Clone + Debug + Eq + Hash + Send + Sync + 'static;

    /// The identifier by which a process asks for the type: `uses NAME;`.
    fn name(&self) -> &str;

    /// The identifiers of the operations, each of which is a statement: `fire OPERATION;`.
    fn operations(&self) -> Vec<String>;

    /// The value that each thread starts with.
    fn initial(&self) -> Self::Value;

    /// The result of `operation` on `value`, or `None` if it blocks.
    fn apply(&self, operation: usize, value: &Self::Value) -> Option<Self::Value>;

    /// Whether `low` is at most `high`.
    fn is_below(&self, low: &Self::Value, high: &Self::Value) -> bool;

    /// Values such that every value has one of them below it.
    fn minimal_values(&self) -> Vec<Self::Value>;

    /// The least values from which `operation` gives `wanted` or more: it must do so from exactly
    /// the values that have one of these below them. Values that are not least do no harm.
    fn predecessors(&self, operation: usize, wanted: &Self::Value) -> Vec<Self::Value>;

    /// A measure under which only finitely many values lie below any bound, such as a length.
    /// Small values are searched first, and bounded searches stop at a size.
    fn size(&self, value: &Self::Value) -> u64;

    /// A hint for pruning. It may be `false` only if no sequence of operations leads from the
    /// initial value to `value` or more.
    fn may_be_covered(&self, value: &Self::Value) -> bool {
        let _ = value;
        true
    }

    /// A hint for indexing: numbers that `value` shares with every value above it, such as the
    /// kinds of item that it holds, in any order.
    fn features(&self, value: &Self::Value) -> Vec<usize> {
        let _ = value;
        Vec::new()
    }
}
