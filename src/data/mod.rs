//! The unbounded data types that a thread can own, and control-state reachability over them: can a
//! finite automaton whose transitions carry data operations get to a given node?
//!
//! A *configuration* is a node with a value of the data type. A *run* is a path from the start on
//! which every operation is enabled. Operations are deterministic, so a path fixes its values.
//!
//! Apart from tests, a module imports only from those before it in this table:
//!
//! | Modules | Job |
//! |---|---|
//! | `cost`, `operation`, `automaton`, `path`, `answers` | What every procedure works with |
//! | `well_structured`, `net` | Lossy channels, custom types and nets, with their procedures |
//! | `data_type`, `value`, `stack_effect`, `replay` | All types, their semantics, checking a run |
//! | `contraction`, `bounded`, `pushdown`, `saturation` | Contraction, and other procedures |
//! | `reach`, `coverability` | The entry point, which picks a procedure; a net without control |

mod answers;
mod automaton;
mod bounded;
mod contraction;
mod cost;
mod coverability;
mod data_type;
mod net;
mod operation;
mod path;
mod pushdown;
mod reach;
mod replay;
mod saturation;
mod stack_effect;
mod value;
mod well_structured;

pub use automaton::{Automaton, Node, Transition};
pub use coverability::Coverability;
pub use data_type::DataType;
pub use net::{Net, NetPlace, NetTransition};
pub use operation::{DataOp, Symbol};
pub use path::Path;
pub use reach::reach;
pub use value::DataValue;
pub use well_structured::{CustomType, WellStructured};
