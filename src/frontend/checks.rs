//! Support for the tests of the front ends.

use super::{Format, Overrides, Parsed, parse};
use crate::program::Program;
use crate::tso::reference::{Bounds, Finding, search};

#[track_caller]
pub fn read_with(text: &str, overrides: &Overrides) -> Parsed {
    match parse(text, Format::detect(text), overrides) {
        Ok(parsed) => parsed,
        Err(error) => panic!("{}", error.render("test", text)),
    }
}

#[track_caller]
pub fn read(text: &str) -> Parsed {
    read_with(text, &Overrides::default())
}

pub fn checking_ranges() -> Overrides {
    Overrides { check_ranges: true, ..Overrides::default() }
}

/// Whether the plain semantics reaches a violation. The program must be small and finite.
#[track_caller]
pub fn is_unsafe(program: Program) -> bool {
    let bounds = Bounds { threads: 2, buffer: 8, data_size: 64, configurations: 50_000 };
    let finding = search(&program.contracted(), bounds);
    assert_ne!(finding, Finding::Bounded);
    finding == Finding::Violation
}

/// Checks that `text` is refused with an error that shows `expected`.
#[track_caller]
pub fn assert_refused(text: &str, format: Format, expected: &str) {
    let Err(error) = parse(text, format, &Overrides::default()) else {
        panic!("accepted, instead of `{expected}`: {text:.300}")
    };
    let rendered = error.render("test", text);
    assert!(rendered.contains(expected), "no `{expected}` in {rendered}");
}
