//! Formulas and transition systems in a form that no solver owns, and their lowerings: to
//! and-inverter graphs for SAT, and to bit-vector or integer terms for SMT.
//!
//! Invariant: integers are mathematical. Each term knows a range that holds its value, and a
//! lowering gives it room for that range, so nothing wraps around.

mod aig;
mod binary;
mod blast;
mod circuit;
mod linear;
mod names;
mod operators;
mod script;
mod smt;
mod system;
mod terms;
mod unroll;

pub use aig::{Aig, Gate, Lit};
pub use blast::{Blaster, Representation};
pub use circuit::Circuit;
pub use linear::{Bound, Linear, Parts};
pub use names::{Names, comment};
pub use script::{Script, call};
pub use smt::{SmtBuilder, SmtLowering, SmtOp, Sort, Theory};
pub use system::{Execution, Snapshot, StateVariable, System};
pub use terms::{Node, Term, Terms};
pub use unroll::{Start, Unrolling};
