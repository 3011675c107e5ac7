//! Support for tests: models from text, and seeded random programs.

mod algorithms;
mod programs;
mod sleepers;

use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed, TestCaseError, TestRunner};

pub use algorithms::algorithms;
pub use programs::{Shape, Uses, litmus_like, programs};
pub use sleepers::{HangSample, sleepers};

use crate::frontend::{self, Format, Overrides};
use crate::program::Program;

/// The contracted program of a `.tso` text.
pub fn program(text: &str) -> Program {
    match frontend::parse(text, Format::Tso, &Overrides::default()) {
        Ok(parsed) => parsed.program.contracted(),
        Err(error) => panic!("{}", error.render("test.tso", text)),
    }
}

/// Checks `property` on `cases` seeded values, and shrinks a failure. The variables
/// `PIVOTMC_TEST_CASES` and `PIVOTMC_TEST_SEED` replace the number and the seed, for long campaigns.
pub fn for_all<S: Strategy>(cases: u32, strategy: S, property: impl Fn(S::Value)) {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u32>().expect(name));
    let config = Config {
        cases: setting("PIVOTMC_TEST_CASES").unwrap_or(cases),
        rng_seed: RngSeed::Fixed(setting("PIVOTMC_TEST_SEED").unwrap_or(1).into()),
        failure_persistence: None,
        max_shrink_iters: 300,
        ..Config::default()
    };
    let result = TestRunner::new(config).run(&strategy, |value| {
        property(value);
        Ok::<(), TestCaseError>(())
    });
    result.unwrap_or_else(|failure| panic!("{failure}"));
}

/// Fails unless most comparisons were decided, so that giving up cannot pass for agreeing.
pub fn mostly_decided<S: Strategy>(
    cases: u32,
    strategy: S,
    compare: impl Fn(S::Value) -> Option<()>,
) {
    let counts = std::cell::Cell::new([0u32; 2]);
    for_all(cases, strategy, |value| {
        let is_decided = compare(value).is_some();
        counts.update(|[all, decided]| [all + 1, decided + u32::from(is_decided)]);
    });
    let [all, decided] = counts.get();
    println!("{decided} of {all} comparisons were decided");
    assert!(decided * 3 >= all * 2, "only {decided} of {all} comparisons were decided");
}
