//! C and C++ as input. These tests need clang.

mod meaning;
mod reports;
mod values;

use serde_json::Value;

use crate::support::{assert_stated_verdicts, command, finish, project_path};

/// What the programs in these tests may use without saying so.
const PRELUDE: &str = "#include <assert.h>\n#include <errno.h>\n#include <linux/futex.h>\n#include <pthread.h>\n\
    #include <semaphore.h>\n#include <stdatomic.h>\n#include <stdint.h>\n#include <stdio.h>\n#include <stdlib.h>\n\
    #include <string.h>\n#include <sys/syscall.h>\n#include <unistd.h>\n\
    _Bool __VERIFIER_nondet_bool(void); unsigned char __VERIFIER_nondet_uchar(void); int __VERIFIER_nondet_int(void);\
    void __VERIFIER_assume(int), __VERIFIER_atomic_begin(void), __VERIFIER_atomic_end(void);\n\
    #define COIN __VERIFIER_nondet_bool()\n\
    #define START(f, argument) ({ pthread_t t; pthread_create(&t, 0, f, (void *)(argument)); t; })\n\
    #define BOTH(f, g) pthread_t first = START(f, 0), second = START(g, 1); pthread_join(first, 0); pthread_join(second, 0)\n\
    #line 1\n";

fn check_with(clang: &str, arguments: &[&str]) -> Value {
    finish(
        command(&[&["check", "--json", "--timeout=60"], arguments].concat())
            .env("PIVOTMC_CLANG", clang)
            .spawn()
            .unwrap(),
    )
    .object()
}

/// Writes `text` to a file of that name, and gives the report on it.
fn check_file(clang: &str, name: &str, text: &str, options: &[&str]) -> Value {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    std::fs::write(&path, text).unwrap();
    check_with(clang, &[options, &[path.to_str().unwrap()]].concat())
}

fn check_c(clang: &str, text: &str, options: &[&str]) -> Value {
    check_file(clang, "test.c", &format!("{PRELUDE}{text}"), options)
}

fn assert_cases(clang: &str) {
    let table = csv::ReaderBuilder::new()
        .delimiter(b'\t')
        .from_path(project_path("tests/cases/c/expected.tsv"));
    let rows: Vec<(String, String, String)> =
        table.unwrap().deserialize().map(Result::unwrap).collect();
    assert_eq!(rows.len(), 21);
    for (file, flags, verdict) in rows {
        let file = format!("tests/cases/c/{file}");
        let report = check_with(clang, &Vec::from_iter(flags.split_whitespace().chain([&*file])));
        assert_eq!(report["verdict"], verdict, "{flags}: {report}");
    }
}

#[test]
fn every_case_gets_the_verdict_in_its_table() {
    assert_cases("clang");
}

#[test]
fn every_bundled_program_gets_its_verdict() {
    assert_stated_verdicts("benchmarks/c", &[]);
}

#[test]
#[ignore = "needs clang-19"]
fn clang_19_gives_the_same_verdicts_and_values() {
    assert_cases("clang-19");
    meaning::assert_all("clang-19");
    values::compare_with_native_runs("clang-19");
}
