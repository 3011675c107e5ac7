//! A model checker for concurrent programs under x86-TSO.

mod budget;
mod data;
mod frontend;
mod program;

pub use data::WellStructured;
