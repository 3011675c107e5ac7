//! The form of certificates. tests/peers.rs has Z3 check them.

use crate::support::{FENCED, STORE_BUFFERING, pivotmc};

/// The exit status, and the certificate if one was written.
fn certificate(arguments: &[&str]) -> (i32, Option<String>) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("proof.smt2");
    let finished =
        pivotmc(&[&["check", "--certificate", path.to_str().unwrap()], arguments].concat());
    (finished.status, std::fs::read_to_string(path).ok())
}

/// The comments of a script, on one line.
fn comments(script: &str) -> String {
    script.lines().filter_map(|line| line.strip_prefix(';')).collect()
}

#[test]
fn a_certificate_says_what_it_proves_and_trusts() {
    for (engine, claims) in [("ic3", &["Safety"][..]), ("kind", &["Base case", "Step case"])] {
        let (status, script) = certificate(&[FENCED, "--engine", engine]);
        let script = script.expect("a certificate");
        assert_eq!(status, 0);
        let common = [
            "must answer unsat",
            "overflow",
            "parallel encoding",
            "pivot abstraction",
            "Initiation",
            "Consecution",
        ];
        for phrase in common.iter().chain(claims) {
            assert!(comments(&script).contains(phrase), "{engine}: {phrase}");
        }
        assert!(script.matches("(check-sat)").count() >= 2 + claims.len());
        assert!(!script.contains("(assert false)"));
    }
}

#[test]
fn a_proof_for_fixed_threads_does_not_trust_the_pivot_abstraction() {
    let options = ["--engine", "ic3", "--encoding", "interleaved", "--threads", "1"];
    let script = certificate(&[&[FENCED], &options[..]].concat()).1.expect("a certificate");
    assert!(!comments(&script).contains("pivot abstraction"));
}

#[test]
fn only_a_proof_has_a_certificate() {
    assert_eq!(certificate(&[STORE_BUFFERING, "--engine", "ic3"]), (1, None));
    assert_eq!(certificate(&[FENCED, "--engine", "ic3", "--depth", "0"]), (3, None));
    assert_eq!(certificate(&[FENCED, "--engine", "bmc"]), (2, None));
}
