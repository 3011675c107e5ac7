//! A model checker for concurrent programs under x86-TSO.

mod budget;
mod data;
mod encode;
mod engine;
mod formula;
mod frontend;
mod pivot;
mod program;
mod solver;
#[cfg(test)]
mod testing;
mod tso;
mod unfolding;

pub use data::WellStructured;
