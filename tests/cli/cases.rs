use crate::support::assert_stated_verdicts;

#[test]
fn every_case_gets_its_verdict_from_auto_and_explicit() {
    assert_stated_verdicts("tests/cases", &[]);
    assert_stated_verdicts("tests/cases", &["--engine", "explicit"]);
}
