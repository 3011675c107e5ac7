//! The engines, which decide a program or say why they could not.
//!
//! Invariant: an engine answers `Safe` only with no bound left.

mod answer;

pub use answer::{Answer, Proof, Statistics, Witness};
