//! Reports, for people and for programs.
//!
//! Invariant: every form shows the same replayed run, as told by [`Story`].

mod html;
mod json;
mod story;
mod text;

pub use html::unknown_html;
pub use json::{error_json, unknown_json};
pub use story::{Event, Story};

use std::fmt;

use crate::check::Verdict;

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Verdict::Safe => "safe",
            Verdict::Unsafe => "unsafe",
            Verdict::Unknown => "unknown",
        })
    }
}
