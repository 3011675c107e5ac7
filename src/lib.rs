//! A model checker for concurrent programs under x86-TSO: for any number of threads, any buffer
//! length, and unbounded per-thread counters, stacks or nets.
//!
//! ```
//! use pivotmc::{Format, Model, Options, Verdict, check};
//!
//! let text = "
//!     shared x, y: bool;
//!     process left[*]  { x := true; await !y; done: }
//!     process right[*] { y := true; await !x; done: }
//!     forbid left@done, right@done;";
//! let report = check(&Model::parse(text, Format::Tso)?, &Options::default())?;
//! assert_eq!(report.verdict(), Verdict::Unsafe);
//! println!("{report}");
//!
//! let fenced = text.replace("await", "fence; await");
//! let report = check(&Model::parse(&fenced, Format::Tso)?, &Options::default())?;
//! assert_eq!(report.verdict(), Verdict::Safe);
//! # Ok::<(), pivotmc::Error>(())
//! ```

#![warn(missing_docs)]

mod bench;
mod budget;
mod check;
mod cli;
mod data;
mod encode;
mod engine;
mod error;
mod export;
mod fences;
mod formula;
mod frontend;
mod machine;
mod model;
mod pivot;
mod program;
mod report;
mod solver;
#[cfg(test)]
mod testing;
mod translate;
mod tso;
mod unfolding;

pub use check::{Options, Report, Verdict, check};
#[doc(hidden)]
pub use cli::main as run_command_line;
pub use data::WellStructured;
pub use encode::Encoding;
pub use engine::Engine;
pub use error::{Error, ErrorKind};
pub use frontend::Format;
pub use machine::{FiniteAutomaton, InstructionSet, PushdownAutomaton};
pub use model::{MemoryModel, Model, ModelOptions, Threads};
pub use solver::{Solver, Values};
pub use translate::MachineOptions;
