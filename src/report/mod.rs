//! Reports, for people and for programs.

mod folding;
mod html;
mod json;
mod story;
mod text;
mod waiters;

use folding::Piece;
pub use html::unknown_html;
pub use json::{error_json, unknown_json};
pub use story::{Event, Story};
pub use text::unknown_text;

use std::fmt;

use itertools::Itertools;

use crate::check::Verdict;

const MOST_ITEMS_LISTED: usize = 8;

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Verdict::Safe => "safe",
            Verdict::Unsafe => "unsafe",
            Verdict::Unknown => "unknown",
        })
    }
}

/// The first few items, and how many more there are.
fn listed(items: impl Iterator<Item = String>) -> String {
    let mut items = items.fuse();
    let shown = items.by_ref().take(MOST_ITEMS_LISTED).join(", ");
    match items.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}
