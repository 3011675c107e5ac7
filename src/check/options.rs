//! How a check is to be done.

use std::time::Duration;

use crate::budget::Budget;
use crate::encode::Encoding;
use crate::engine::{Engine, Settings};
use crate::solver::{Solver, Values};

/// Options of [`crate::check`]. `None` leaves a choice to the engine.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The way to decide.
    pub engine: Engine,
    /// The solver of the symbolic engines.
    pub solver: Option<Solver>,
    /// The encoding of the symbolic engines.
    pub encoding: Option<Encoding>,
    /// How the symbolic engines represent integers.
    pub values: Option<Values>,
    /// The most steps or frames of a symbolic engine.
    pub depth: Option<u64>,
    /// The time after which the verdict is `unknown`. Without one, a hard model can take for ever.
    pub timeout: Option<Duration>,
    /// The same for the resident memory of the whole process. By default, three quarters of the
    /// machine's.
    pub memory_megabytes: Option<u64>,
    /// Whether a proof is to come with a script for other solvers to check.
    pub certificate: bool,
    /// Whether to look for signs that `safe` holds for the wrong reason. On by default.
    pub warnings: bool,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            engine: Engine::Auto,
            solver: None,
            encoding: None,
            values: None,
            depth: None,
            timeout: None,
            memory_megabytes: None,
            certificate: false,
            warnings: true,
        }
    }
}

impl Options {
    pub(crate) fn settings(&self) -> Settings {
        let Options { engine, solver, encoding, values, depth, certificate, .. } = *self;
        Settings { engine, solver, encoding, values, depth, wants_certificate: certificate }
    }

    /// The limits, from now on.
    pub(crate) fn budget(&self) -> Budget {
        let given = self.memory_megabytes.map(|megabytes| megabytes.saturating_mul(1 << 20));
        Budget::new(self.timeout, given.or_else(|| Some(physical_memory()? / 4 * 3)))
    }
}

#[cfg(unix)]
fn physical_memory() -> Option<u64> {
    // SAFETY: `sysconf` only reads a system setting.
    let setting = |name| u64::try_from(unsafe { libc::sysconf(name) }).ok();
    setting(libc::_SC_PHYS_PAGES)?.checked_mul(setting(libc::_SC_PAGESIZE)?)
}

#[cfg(not(unix))]
fn physical_memory() -> Option<u64> {
    None
}
