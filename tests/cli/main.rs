//! The `pivotmc` command, run as a user runs it.

mod cases;
mod check;
mod limits;
mod support;
