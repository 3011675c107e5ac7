//! Options, errors and reports for C, and the other commands on it.

use std::fs;
use std::process::Command;

use serde_json::json;

use super::{check_c, check_file, check_with};
use crate::support::{STORE_BUFFERING, pivotmc, pivotmc_reading};

const BIASED_LOCK: &str = "benchmarks/c/biased_lock_broken.c";
const FLAGS: &str = "benchmarks/c/flags_broken.c";

#[test]
fn a_run_has_files_lines_call_stacks_and_the_names_of_the_source() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).display().to_string();
    fs::create_dir(path("my include")).unwrap();
    let header = "struct node { int key, value; };\nstruct { long size; struct node *volatile first; } list;\n\
        static inline int peek(void) {\n  return list.first ? list.first->value : 1;\n}\n";
    fs::write(path("my include/list.h"), header).unwrap();
    let text = "#include <assert.h>\n#include <pthread.h>\n#include <stdlib.h>\n#include <list.h>\n\
        void *add(void *unused) {\n  struct node *node = calloc(1, sizeof *node);\n  list.first = node;\n  node->value = VALUE;\n  return 0;\n}\n\
        int main(void) {\n  pthread_t thread;\n  pthread_create(&thread, 0, add, 0);\n  assert(peek());\n}\n";
    fs::write(path("main.c"), text).unwrap();
    let arguments = ["-I", &path("my include"), "-DVALUE=(1+1)", &path("main.c")];

    let report = check_with("clang", &arguments);
    let load = report["trace"]
        .as_array()
        .unwrap()
        .iter()
        .find(|step| step["var"] == "node->value")
        .unwrap();
    let calls = json!([{"function": "peek", "file": "list.h", "line": 4}, {"function": "main", "file": "main.c", "line": 14}]);
    assert_eq!(
        (&load["file"], &load["line"], &load["calls"]),
        (&json!("list.h"), &json!(4), &calls)
    );
    assert!(
        report["violation"]["file"] == "main.c"
            && report["notes"][0].as_str().unwrap().contains("not for the C11"),
        "{report}"
    );
    assert_eq!(Vec::from_iter(report["pointers"].as_object().unwrap().values()), ["node"]);

    let printed =
        pivotmc(&[&["check", "--html", &path("run.html")], &arguments[..]].concat()).stdout;
    for part in [
        "the assertion fails on line 14 of main.c, in main",
        "main.c:7: list.first = node",
        "reads list.first=node",
        "list.h:4: return",
    ] {
        assert!(printed.contains(part), "{part}\n{printed}");
    }
    let page = fs::read_to_string(path("run.html")).unwrap();
    assert!(page.contains("static inline int peek") && page.contains("peek at list.h:4"));
    assert_eq!(
        pivotmc(&[&["bench", "--csv", &path("runs.csv")], &arguments[..]].concat()).status,
        0
    );
    assert!(fs::read_to_string(path("runs.csv")).unwrap().contains(",auto,unsafe,"));
}

#[test]
fn fences_names_the_line_and_the_change() {
    let repair = pivotmc(&["fences", "--json", BIASED_LOCK]).object();
    let [fence] = &repair["fences"].as_array().unwrap()[..] else { panic!("{repair}") };
    assert!(
        fence["file"] == "biased_lock_broken.c"
            && fence["line"] == 18
            && fence["position"] == "after",
        "{fence}"
    );
    assert!(fence["change"].as_str().unwrap().contains("memory_order_seq_cst"));
    assert_eq!(pivotmc(&["fences", FLAGS, "-o", "-"]).stdout.matches("fence;").count(), 2);
    assert_eq!(pivotmc(&["fences", "benchmarks/c/stack_broken.c"]).status, 1);
}

#[test]
fn every_engine_and_command_takes_it() {
    let compared = pivotmc(&["compare", "--solver", "varisat", "--json", FLAGS]);
    assert!(
        compared.status == 1 && compared.object()["runs"].as_array().unwrap().len() >= 5,
        "{compared:?}"
    );
    let refused =
        pivotmc_reading(&["compare", "-"], "#include <stdio.h>\nint main() { return getchar(); }");
    assert_eq!(
        (refused.status, refused.stderr.matches("does not model").count()),
        (2, 1),
        "{refused:?}"
    );
    assert_eq!(pivotmc(&["check", "--model", "sc", BIASED_LOCK]).status, 0);
    assert_eq!(pivotmc(&["check", "--threads", "2", "--engine", "kind", BIASED_LOCK]).status, 1);
    assert!(pivotmc(&["export", FLAGS, "--format", "btor2"]).stdout.contains(" bad "));
}

#[test]
fn threads_says_how_many_an_endless_loop_starts() {
    let text = "void *f(void *u) { assert((long)u < 4); return 0; } int main() { for (long i = 0;; i++) START(f, i); }";
    assert_eq!(check_c("clang", text, &["--threads", "4"])["verdict"], "safe");
    assert_eq!(check_c("clang", text, &["--threads", "5"])["verdict"], "unsafe");
    let ending = "void *f(void *u) { return 0; } int main() { for (long i = 0; i < 5 + COIN; i++) START(f, i); assert(0); }";
    assert_eq!(check_c("clang", ending, &["--threads", "4"])["verdict"], "unknown");
    assert_eq!(check_c("clang", ending, &["--threads", "5"])["verdict"], "unsafe");
    assert!(pivotmc(&["check", "--threads", "3", FLAGS]).stderr.contains("no such loop"));
}

#[test]
fn errors_are_those_of_clang_or_say_how_to_get_it() {
    let report = check_file("clang", "bad.c", "int main(void) {\n  return x;\n}\n", &[]);
    assert!(
        report["line"] == 2
            && report["reason"].as_str().unwrap().contains("bad.c:2:10: error: use of undeclared"),
        "{report}"
    );
    let missing = check_with("no-such-clang", &[FLAGS]);
    assert!(
        missing["verdict"] == "error"
            && missing["reason"].as_str().unwrap().contains("apt-get install clang"),
        "{missing}"
    );
    assert_eq!(check_with("no-such-clang", &[STORE_BUFFERING])["verdict"], "unsafe");
    for option in ["-Iinclude", "--cflags=-w", "-DNAME"] {
        assert_eq!(pivotmc(&["check", option, STORE_BUFFERING]).status, 2, "{option}");
    }
}

#[test]
fn ir_needs_no_clang_and_standard_input_is_recognised() {
    for flags in [&["-g"][..], &[], &["-O1"]] {
        let output = Command::new("clang")
            .args(["-S", "-emit-llvm", "-o", "-", FLAGS])
            .args(flags)
            .current_dir(env!("CARGO_MANIFEST_DIR"))
            .output();
        let ir = String::from_utf8(output.unwrap().stdout).unwrap();
        let report = check_file("no-such-clang", "flags.ll", &ir, &[]);
        let file = if flags == ["-g"] { "flags_broken.c" } else { "flags.ll" };
        assert!(report["verdict"] == "unsafe" && report["violation"]["file"] == file, "{report}");
    }
    let source = fs::read_to_string(crate::support::project_path(FLAGS)).unwrap();
    assert!(pivotmc_reading(&["check", "-"], source).stdout.contains("fails on line 12"));
}

#[test]
fn a_folder_with_models_stands_for_those_alone() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("harness.c"), "no C at all").unwrap();
    fs::copy(crate::support::project_path(STORE_BUFFERING), folder.path().join("model.tso"))
        .unwrap();
    assert_eq!(check_with("clang", &[folder.path().to_str().unwrap()])["verdict"], "unsafe");
}
