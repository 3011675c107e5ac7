//! The `pivotmc` command, run as a user runs it.

mod algorithms;
mod bench;
mod c;
mod cases;
mod certificates;
mod check;
mod docs;
mod encodings;
mod export;
mod fences;
mod hangs;
mod html;
mod input;
mod limits;
mod support;
mod translate;
mod words;
