//! The result of one run.
//!
//! Invariant: the fields are the columns of docs/benchmarking.md. None is ever renamed, removed or
//! given another meaning, and a new one has a default, so that every stored row can be read.

use serde::{Deserialize, Serialize};

/// Raised when an older release would misread a row, as with a new [`RunResult`].
pub const VERSION: u32 = 1;
pub const VERSION_COLUMN: &str = "pivotmc_bench";
const DIGEST_LENGTH: usize = "x0123456789abcdef".len();

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RunResult {
    Safe,
    Unsafe,
    /// Ended within the limits, without a verdict.
    #[default]
    Unknown,
    Timeout,
    Memory,
    /// The configuration does not apply to the file.
    Refused,
    /// Bad input, or a peer that cannot be started.
    Error,
    /// pivotmc crashed or failed a self-check.
    Fault,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Row {
    pub pivotmc_bench: u32,
    pub file: String,
    pub configuration: String,
    pub result: RunResult,
    pub expected: Option<RunResult>,
    pub seconds: f64,
    pub cpu_seconds: Option<f64>,
    pub memory_mb: Option<f64>,
    pub timeout: f64,
    pub memory_limit_mb: Option<u64>,
    pub depth_limit: Option<u64>,
    pub model_options: Option<String>,
    pub peer: Option<String>,
    pub engine: Option<String>,
    pub encoding: Option<String>,
    pub solver: Option<String>,
    pub values: Option<String>,
    pub depth: Option<u64>,
    pub states: Option<u64>,
    pub variables: Option<u64>,
    pub clauses: Option<u64>,
    pub reason: Option<String>,
    pub release: Option<String>,
    pub sibling_digest: Option<String>,
    /// A hash of the model. It comes last and has a fixed length, so that a row that was cut short
    /// is never valid.
    pub digest: String,
}

impl RunResult {
    pub fn is_verdict(self) -> bool {
        matches!(self, RunResult::Safe | RunResult::Unsafe)
    }

    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

impl Row {
    /// All that sets a run apart from another. Rows with one key are repeats.
    pub fn key(&self) -> String {
        let inputs = (&self.file, &self.digest, &self.sibling_digest);
        serde_json::json!([inputs, self.setup()]).to_string()
    }

    /// The part of the key that does not depend on the file.
    pub fn setup(&self) -> String {
        let limits = (self.timeout, self.memory_limit_mb, self.depth_limit);
        serde_json::json!([self.configuration, self.peer, self.model_options, limits]).to_string()
    }

    /// False for a peer that could not be started, which is tried again as it may be there now.
    pub fn is_final(&self) -> bool {
        self.peer.is_none() || self.result != RunResult::Error
    }

    pub fn is_wrong(&self) -> bool {
        self.result.is_verdict() && self.expected.is_some_and(|expected| expected != self.result)
    }

    pub fn is_solved(&self) -> bool {
        self.result.is_verdict() && !self.is_wrong()
    }

    /// What is amiss in a row that was read from a file.
    pub fn flaw(&self) -> Option<&'static str> {
        if ![self.seconds, self.timeout].iter().all(|time| (0.0..1e30).contains(time)) {
            Some("`seconds` and `timeout` must be numbers of seconds")
        } else if self.expected.is_some_and(|expected| !expected.is_verdict()) {
            Some("`expected` must be safe, unsafe or empty")
        } else {
            (self.digest.len() != DIGEST_LENGTH).then_some("`digest` is cut short or altered")
        }
    }
}

/// FNV-1a, which unlike the standard hasher is the same in every release. The `x` keeps a
/// spreadsheet from rounding it as a number.
pub fn digest(bytes: &[u8]) -> String {
    let step = |hash: u64, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    format!("x{:016x}", bytes.iter().fold(0xcbf2_9ce4_8422_2325, step))
}

/// `text` on one line, without the characters that a terminal acts on or XML forbids.
pub fn printable(text: &str) -> String {
    let spell = |c: char| match c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') {
        true => c.escape_default().to_string(),
        false => c.to_string(),
    };
    text.chars().map(spell).collect()
}
