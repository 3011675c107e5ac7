//! A campaign that `bench --list` hands to GNU parallel gives the rows of one that `bench` runs.

use std::path::Path;
use std::process::Command;

/// Runs a line of shell in `folder`, in which `$0` is pivotmc, and gives its output.
fn shell(folder: &Path, line: &str) -> String {
    let mut command = Command::new("sh");
    command.args(["-ec", line, env!("CARGO_BIN_EXE_pivotmc")]).current_dir(folder);
    let output = command.env("PARALLEL_HOME", folder).output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{line}: {text}");
    text
}

#[test]
#[ignore = "needs GNU parallel"]
fn listed_runs_go_through_gnu_parallel_and_merge() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    assert!(shell(folder, "parallel --version").contains("GNU parallel"));
    let cases = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases/core");
    for (case, name) in [("store_buffering", "it's {} $HOME"), ("store_buffering_fenced", "b")] {
        std::fs::copy(cases.join(case).with_extension("tso"), folder.join(format!("{name}.tso")))
            .unwrap();
    }
    let campaign = r#""$0" bench . --engine explicit,bmc --timeout 60 \
        --peer 'stated=head -1 {} | cut -d" " -f3' --safe stated=safe"#;
    shell(folder, &format!("{campaign} --list --runs rows > commands"));
    for _ in 0..2 {
        shell(folder, "parallel --will-cite --jobs 2 < commands");
        assert_eq!(folder.join("rows").read_dir().unwrap().count(), 6);
    }
    let table = shell(folder, r#""$0" bench --merge rows --csv all.csv --plots plots"#);
    let solved = table.lines().skip(1).map(|line| line.split_whitespace().nth(2));
    assert!(solved.eq([Some("2"); 3]), "{table}");
    assert_eq!(folder.join("plots").read_dir().unwrap().count(), 3);
    let resumed = shell(folder, &format!("{campaign} --csv all.csv"));
    assert!(resumed.contains("6 of 6 runs are already stored"), "{resumed}");
    assert_eq!(std::fs::read_to_string(folder.join("all.csv")).unwrap().lines().count(), 1 + 6);
}
