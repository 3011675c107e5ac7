//! Timed runs of many configurations on many files, their stored results, scores and plots.
//!
//! A *campaign* runs every *contender*, which is a configuration of pivotmc or another tool (a
//! *peer*), on every model. Each run gives a [`Row`]. Scores and plots are computed from rows
//! alone, so stored results give the same as fresh ones.

mod campaign;
mod checker;
mod instance;
mod peer;
mod plot;
#[cfg(unix)]
mod process;
#[cfg(unix)]
mod process_tree;
mod row;
mod scores;
mod store;

pub use campaign::{Campaign, Contender};
pub use checker::{Matrix, ModelFlags};
pub use instance::{Expectations, Instance};
pub use peer::Peer;
pub use plot::plots;
pub use row::Row;
pub use scores::Scores;
pub use store::{Journal, Table};

use std::path::{Path, PathBuf};
use std::process::ExitStatus;
use std::time::Duration;

/// The wall time and resident memory that one run may take.
#[derive(Clone, Copy)]
pub struct Limits {
    pub time: Duration,
    pub megabytes: Option<u64>,
}

/// What a process did, with its descendants.
struct Measured {
    status: ExitStatus,
    stdout: String,
    stderr: String,
    wall: Duration,
    cpu: Duration,
    peak_bytes: u64,
}

#[cfg(not(unix))]
mod process {
    pub(super) fn measure(
        _: std::process::Command,
        _: super::Limits,
        _: &dyn Fn() -> bool,
    ) -> std::io::Result<Option<super::Measured>> {
        Err(std::io::Error::other("timed runs need Linux or another Unix"))
    }
}

/// `path` in a form that no program takes for an option.
fn operand(path: &Path) -> PathBuf {
    let is_dashed = path.as_os_str().as_encoded_bytes().starts_with(b"-");
    if is_dashed { Path::new(".").join(path) } else { path.into() }
}
