//! The pivot abstraction: any number of threads, seen as one provider per message.
//!
//! A *message* is a value for a shared cell, and its *provider* is a thread that stores it. Only first
//! updates of cells are ordered. A cell is *closed* until its turn in that order, and *open* from
//! then on: its initial value can be read only while it is closed, and a store to it can leave a
//! buffer only once it is open. An *epoch* lies between two openings. `docs/architecture.md` works
//! through an example.
//!
//! Invariant: for programs with only `[*]` processes and no `atomic`, a violation has a pivot run
//! exactly when it has a TSO run.

mod concretize;
mod messages;
mod realize;
mod relax;
mod run;
mod timing;
mod view;

pub use concretize::concretize;
pub use messages::Messages;
pub use relax::{Relaxation, is_exact, relax};
pub use run::{Access, Message, PivotRun, Provider, ProviderStep};
pub use view::{Buffer, View};
