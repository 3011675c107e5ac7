//! The language of lemmas, and how a new one is guessed.
//!
//! A lemma says that no state is in a [`Cube`]: that there are no distinct entities, at certain
//! control states, for which some comparisons all hold. When a step leads into the cube of a lemma,
//! the states before it form a [`Preimage`]. [`generalize`] picks a few comparisons, from the
//! preimage and from templates, that no sample satisfies together.

mod atoms;
mod cover;
mod cube;
mod generalize;
mod preimage;
mod templates;

pub use cube::{Binding, Cube, MOST_MEMBERS, Member};
pub use generalize::{Guesser, Limits};
pub use preimage::{Model, Preimage};
