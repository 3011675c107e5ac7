//! Words, `int` and threads as values, through every command.

use serde_json::json;

use crate::support::{check_text, pivotmc, pivotmc_reading, project_path};

const SCAN: &str = "shared flag[p]: bool; shared last: p;
process p[*] {
  last := self;
  flag[self] := true;
  for t in p { if t != self { await !flag[t]; } }
critical:
}
forbid p@critical, p@critical;
";

#[test]
fn json_has_exact_words_and_the_cells_of_the_instance() {
    let text = "shared a: u64; shared b: i64 = 1; shared n: int;
        process p[1] { atomic { a := a - 1; b := b << 63; n := a * 4; } assert false; }";
    let writes = json!({"a": u64::MAX, "b": i64::MIN, "n": "73786976294838206460"});
    assert_eq!(check_text(&[], text)["trace"][0]["writes"], writes);

    let report = check_text(&[], SCAN);
    assert_eq!(report["initial"], json!({"flag[0]": 0, "flag[1]": 0, "last": -1}));
    assert_eq!(report["threads"].as_array().unwrap().len(), 2);
    assert!(pivotmc_reading(&["check", "-"], SCAN).stdout.contains("last=none"));
}

#[test]
fn a_search_of_instances_says_how_far_it_got() {
    let fenced = SCAN.replace("for", "fence; for").replace("fence; forbid", "forbid");
    let report = check_text(&["--engine", "bmc", "--depth", "30"], &fenced);
    assert_eq!(report["verdict"], "unknown");
    assert!(report["reason"].as_str().unwrap().contains("bmc: safe for up to"), "{report}");
    assert_eq!(check_text(&["--threads", "3"], &fenced)["verdict"], "safe");
}

#[test]
fn a_fence_goes_into_a_procedure_of_the_file() {
    let text = "shared flag[p]: u32;
procedure enter(): bool {
  flag[self] := 1;
  for t in p { if t != self { if flag[t] { return false; } } }
  return true;
}
process p[3] { local won: bool; won := enter(); await won; critical: }
forbid p@critical, p@critical;
";
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("fenced.tso");
    let finished = pivotmc_reading(&["fences", "-", "-o", path.to_str().unwrap()], text);
    assert_eq!(finished.status, 0, "{finished:?}");
    assert_eq!(
        std::fs::read_to_string(path).unwrap(),
        text.replace("  for t", "  fence;\n  for t")
    );
}

#[test]
fn what_a_format_or_a_machine_cannot_hold_is_refused_by_name() {
    let counter = "shared n: int; process p[2] { atomic { n := n + 1; } assert n < 3; }";
    let wide = "shared x, y: u64; process p[*] { x := *; y := *; assert x; assert y; }";
    let power = "process p[1] { local n: u8 = *; assert (1 << n) % 3 != 0; }";
    for (arguments, text, expected) in [
        ("export - --format btor2", counter, "`n` is an `int`"),
        ("export - --format smtlib --values bv --depth 4", counter, "--values int"),
        ("export - --format chc", SCAN, "--threads N"),
        ("export - --format chc", power, "line 1"),
        ("export - --format aag", wide, "--threads N"),
        ("translate - --to machine", wide, "65536 messages"),
        ("check - --engine bmc", power, "line 1"),
        ("check - --encoding epoch", SCAN, "--threads N"),
        ("translate - --to machine", SCAN, "tells them apart"),
        ("translate - --to machine", "process p[1] { local n: int; assert n; }", "`n` is an `int`"),
    ] {
        let finished = pivotmc_reading(&arguments.split(' ').collect::<Vec<_>>(), text);
        assert!(
            finished.status == 2 && finished.stderr.contains(expected),
            "{arguments}: {finished:?}"
        );
    }
    let script = pivotmc_reading(&["export", "-", "--format", "smtlib", "--depth", "4"], counter);
    assert!(script.status == 0 && script.stdout.contains(" Int)"), "{script:?}");
}

#[test]
fn every_real_algorithm_can_be_exported_with_two_threads() {
    for entry in project_path("tests/cases/real").read_dir().unwrap() {
        let path = entry.unwrap().path();
        let file = path.to_str().unwrap();
        let finished = pivotmc(&["export", file, "--format", "chc", "--threads", "2"]);
        assert_eq!(finished.status, 0, "{file}: {}", finished.stderr);
    }
}
