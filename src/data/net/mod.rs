//! Petri nets as a data type.

mod coverability;

pub use coverability::Coverability;
