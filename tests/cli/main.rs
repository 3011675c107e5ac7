//! The `pivotmc` command, run as a user runs it.

mod cases;
mod certificates;
mod check;
mod export;
mod limits;
mod support;
