//! `pivotmc bench`. Small shell commands stand in for peers.

use std::collections::HashMap;
use std::process::{Child, Command};
use std::time::Duration;

use itertools::Itertools;

use crate::support::{FENCED, Finished, STORE_BUFFERING, command, finish, project_path};

const STORED: &str = "tests/stored_results/version-1.csv";

/// A working folder with `sb.tso`, which is unsafe, and `fenced.tso`, which is safe.
struct Lab(tempfile::TempDir);

impl Lab {
    fn new() -> Lab {
        let lab = Lab(tempfile::tempdir().unwrap());
        lab.write("sb.tso", &bundled(STORE_BUFFERING));
        lab.write("fenced.tso", &bundled(FENCED));
        lab
    }

    fn write(&self, file: &str, text: &str) {
        let path = self.0.path().join(file);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
    }

    fn read(&self, file: &str) -> String {
        std::fs::read_to_string(self.0.path().join(file)).unwrap_or_default()
    }

    fn start(&self, line: &str) -> Child {
        let mut command = command(&["bench"]);
        command.args(shlex::split(line).unwrap()).current_dir(self.0.path()).spawn().unwrap()
    }

    #[track_caller]
    fn bench(&self, line: &str, status: i32) -> Finished {
        let finished = finish(self.start(line));
        assert_eq!(finished.status, status, "{line}: {finished:?}");
        finished
    }

    fn column(&self, name: &str) -> Vec<String> {
        let mut reader = csv::Reader::from_path(self.0.path().join("out.csv")).unwrap();
        reader
            .deserialize::<HashMap<String, String>>()
            .map(|row| row.unwrap()[name].clone())
            .collect()
    }
}

fn bundled(file: &str) -> String {
    std::fs::read_to_string(project_path(file)).unwrap()
}

fn eventually(holds: impl Fn() -> bool) {
    let pause = || std::thread::sleep(Duration::from_millis(20));
    assert!((0..3000).any(|_| holds() || (pause(), false).1));
}

fn signal(child: &Child, names: &[&str]) {
    let line = names.iter().map(|name| format!("kill -{name} {}", child.id())).join("; ");
    Command::new("sh").args(["-c", &line]).output().unwrap();
}

/// The table with single spaces.
fn table(finished: &Finished) -> Vec<String> {
    finished.stdout.lines().map(|line| line.split_whitespace().join(" ")).collect()
}

#[test]
fn the_matrix_runs_each_fitting_configuration_once() {
    let lab = Lab::new();
    let matrix = "--engine explicit,bmc --engine bmc --solver varisat --encoding epoch,parallel";
    let finished =
        lab.bench(&format!("sb.tso ./sb.tso {matrix} --depth 50 --timeout 60 -o out.csv"), 0);
    let configurations = ["explicit", "bmc/epoch/varisat", "bmc/parallel/varisat"];
    assert_eq!(lab.column("configuration"), configurations);
    assert_eq!(lab.column("result"), ["unsafe"; 3]);
    assert_eq!(lab.column("depth_limit"), ["", "50", "50"]);
    for measure in ["seconds", "cpu_seconds", "memory_mb"] {
        assert!(lab.column(measure).iter().all(|cell| cell.parse::<f64>().unwrap() > 0.0));
    }
    assert!(table(&finished).iter().any(|line| line.starts_with("explicit 1 1 0 1 0 0 0 0 0 0 ")));
}

#[test]
fn a_refusal_is_no_error_but_a_bad_file_is() {
    let lab = Lab::new();
    lab.write("channel.tso", "process p[*] { uses lossy_channel(a); send a; l: } forbid p@l;");
    lab.write("bad.tso", "process");
    lab.bench("channel.tso --engine summary -o out.csv", 0);
    assert!(lab.bench("bad.tso sb.tso -o out.csv", 2).stdout.contains("error: bad.tso: line 1"));
    assert_eq!(lab.column("result"), ["refused", "error", "unsafe"]);
}

#[test]
fn wrong_verdicts_and_disagreements_give_status_4() {
    let lab = Lab::new();
    lab.write("a/b/plain.tso", bundled(FENCED).split_once('\n').unwrap().1);
    let finished = lab.bench("a --peer 'liar=echo UNSAFE # {}'", 4);
    assert!(finished.stdout.contains("DISAGREE: a/b/plain.tso: safe from auto; unsafe from liar"));
    lab.write("a/expected.tsv", "file\tverdict\tsc\r\nb/plain.tso\tunsafe\t-\r\n");
    assert!(lab.bench("a", 4).stdout.contains("WRONG: a/b/plain.tso: expected unsafe"));
    lab.bench("a --expect-column sc", 0);
    lab.bench("a --model sc --expect-column verdict", 4);
    lab.write("lie.tso", &bundled(FENCED).replacen("safe", "unsafe", 1));
    lab.bench("lie.tso -o out.csv", 4);
    lab.bench("--merge out.csv", 4);
}

#[test]
fn only_the_same_run_is_skipped() {
    let lab = Lab::new();
    for (options, rows) in
        [("", 1), ("", 1), ("--timeout 20", 2), ("--memory 900", 3), ("--model sc", 4)]
    {
        lab.bench(&format!("sb.tso -o out.csv {options}"), 0);
        assert_eq!(lab.column("file").len(), rows, "{options}");
    }
    lab.write("sb.tso", &bundled(FENCED));
    lab.bench("sb.tso -o out.csv", 0);
    assert_eq!(lab.column("result"), ["unsafe", "unsafe", "unsafe", "safe", "safe"]);
    assert_eq!(table(&lab.bench("--merge out.csv", 0)).len(), 1 + 4);
}

#[test]
fn a_row_that_was_cut_short_is_run_again() {
    let lab = Lab::new();
    let line = "fenced.tso sb.tso -o out.csv";
    lab.bench(line, 0);
    let whole = lab.read("out.csv");
    lab.write("out.csv", &whole[..whole.len() - 5]);
    assert!(lab.bench(line, 0).stderr.contains("1 of 2 runs are already stored"));
    assert_eq!(lab.column("result"), ["safe", "unsafe"]);
}

#[test]
fn an_interrupted_run_is_not_recorded_and_a_second_writer_is_refused() {
    let lab = Lab::new();
    let line = "fenced.tso -o out.csv --timeout 90 \
        --peer 'slow=test -e began || { echo yes > began; sleep 80; }; echo safe # {}'";
    let child = lab.start(line);
    eventually(|| !lab.read("began").is_empty() && lab.read("out.csv").lines().count() == 2);
    assert!(lab.bench(line, 2).stderr.contains("another `pivotmc bench`"));
    signal(&child, &["INT"]);
    assert_eq!(finish(child).status, 3);
    assert_eq!(lab.column("configuration"), ["auto"]);
    lab.bench(line, 0);
    assert_eq!(lab.column("result"), ["safe", "safe"]);
}

/// Starts two descendants, one in a session of its own, and notes their ids.
#[cfg(target_os = "linux")]
const SLEEPERS: &str =
    "sleep 80 & echo $! > ids; setsid sleep 80 & echo $! >> ids; echo unsafe; wait # {}";

#[cfg(target_os = "linux")]
fn assert_sleepers_end(lab: &Lab) {
    assert_eq!(lab.read("ids").lines().count(), 2);
    for id in lab.read("ids").lines() {
        let stat = || std::fs::read_to_string(format!("/proc/{id}/stat"));
        eventually(|| stat().map_or(true, |stat| stat.contains(") Z ")));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_second_interrupt_leaves_nothing_running() {
    let lab = Lab::new();
    let child = lab.start(&format!("sb.tso --only-peers --timeout 90 --peer 'p={SLEEPERS}'"));
    eventually(|| lab.read("ids").lines().count() == 2);
    signal(&child, &["INT", "TERM"]);
    assert_eq!(finish(child).status, 3);
    assert_sleepers_end(&lab);
}

#[cfg(target_os = "linux")]
#[test]
fn limits_end_a_run_with_its_descendants() {
    let lab = Lab::new();
    lab.bench(&format!("sb.tso -o out.csv --only-peers --timeout 2 --peer 'p={SLEEPERS}'"), 0);
    assert_sleepers_end(&lab);
    let peer = "(head -c 60000000 /dev/zero; sleep 80) | tail -c 60000000 # {}";
    lab.bench(
        &format!("sb.tso -o out.csv --only-peers --timeout 60 --memory 30 --peer 'p={peer}'"),
        0,
    );
    assert_eq!(lab.column("result"), ["timeout", "memory"]);
}

#[test]
fn a_peer_reads_a_sibling_file_and_answers_by_words_or_status() {
    let lab = Lab::new();
    lab.write("sb.rmm", "  Reachable: \t  Yes\r\n");
    let peers = "--only-peers --peer 'words=cat {.}.rmm' --unsafe 'words=Reachable: Yes' \
        --peer 'status=grep -q fence\\; {}' --safe status=exit:0 --unsafe status=exit:1";
    lab.bench(&format!(". -o out.csv {peers}"), 0);
    assert_eq!(lab.column("result"), ["refused", "safe", "unsafe", "unsafe"]);
    lab.write("fenced.rmm", "The system is \x1b[1mSAFE\x1b[0m");
    lab.bench(&format!(". -o out.csv {peers}"), 0);
    assert_eq!(lab.column("result")[4..], ["safe"]);
}

#[test]
fn a_peer_that_did_not_start_is_tried_again() {
    let (lab, line) = (Lab::new(), "sb.tso -o out.csv --only-peers --peer 'p=$(cat tool) # {}'");
    lab.write("tool", "./absent");
    lab.bench(line, 2);
    lab.write("tool", "echo unsafe");
    lab.bench(line, 0);
    assert_eq!(lab.column("result"), ["error", "unsafe"]);
    lab.bench("--merge out.csv", 0);
}

#[test]
fn names_stay_text_in_csv_svg_and_listed_commands() {
    let (lab, name) = (Lab::new(), "=1+1,\"a\" '$(b)'.tso");
    lab.write(name, &bundled(FENCED));
    let listed = lab.bench(&format!("{} --list", shlex::try_quote(name).unwrap()), 0).stdout;
    assert!(Command::new("sh").args(["-c", &listed]).output().unwrap().status.success());
    lab.bench("--merge bench-runs -o out.csv", 0);
    assert_eq!(lab.column("file"), [format!("'{name}")]);
    lab.write("odd.csv", &lab.read("out.csv").replace(",auto,", ",<b>&\x07,"));
    lab.bench("--merge out.csv odd.csv --plots plots --baseline auto", 0);
    for plot in ["plots/cactus.svg", "plots/scatter-auto-vs-b-u-7.svg"] {
        assert!(lab.read(plot).contains("&lt;b&gt;&amp;\\u{7}"), "{plot}");
    }
}

#[test]
fn results_of_version_1_open_and_keep_their_other_columns() {
    let lab = Lab::new();
    lab.write("old.csv", &bundled(STORED));
    let expected = [
        "auto 4 3 2 1 0 0 0 0 1 0 5.500",
        "memorax 4 1 0 1 1 1 0 1 0 0 16.000",
        "bmc/paper 4 1 0 1 1 0 1 0 1 0 16.250",
    ];
    for _ in 0..2 {
        assert_eq!(
            table(&lab.bench("--merge old.csv -o out.csv --plots plots", 2))[1..4],
            expected
        );
    }
    lab.bench("sb.tso -o out.csv", 0);
    assert_eq!(lab.column("machine"), [vec!["node 1"; 12], vec![""]].concat());
}

#[test]
fn columns_may_be_reordered_or_left_out() {
    let lab = Lab::new();
    let header = "digest,result,timeout,seconds,configuration,file,pivotmc_bench";
    lab.write("out.csv", &format!("\u{feff}{header}\r\nx0123456789abcdef,safe,10,1,auto,a.tso,1"));
    lab.bench("sb.tso -o out.csv", 0);
    assert_eq!(lab.column("expected"), ["", "unsafe"]);
}

#[test]
fn a_file_that_is_foreign_newer_or_damaged_is_left_alone() {
    let (lab, stored) = (Lab::new(), bundled(STORED));
    let cases = [
        ("name,age".into(), "does not hold results"),
        (stored.replace("\n1,", "\n2,"), "format version 2"),
        (stored.replacen("unsafe", "maybe", 1), "out.csv:2:"),
    ];
    for (text, complaint) in cases {
        lab.write("out.csv", &text);
        assert!(lab.bench("sb.tso -o out.csv", 2).stderr.contains(complaint));
        assert!(lab.bench("--merge out.csv", 2).stderr.contains(complaint));
        assert_eq!(lab.read("out.csv"), text);
    }
}

#[test]
fn mistakes_are_reported_before_any_run() {
    let lab = Lab::new();
    for (options, complaint) in [
        ("absent.tso", "cannot read absent.tso"),
        ("-", "no ordinary file"),
        ("--engine summary --encoding paper", "epoch encoding only"),
        ("--peer p=true", "must name the file"),
        ("--peer 'p=cat {}' --safe q=yes", "no `--peer` is named `q`"),
        ("--plots plots --baseline bmc", "must be one of: auto"),
        ("--merge --engine bmc", "cannot be used with"),
    ] {
        let finished = lab.bench(&format!("sb.tso -o out.csv {options}"), 2);
        assert!(finished.stderr.contains(complaint), "{finished:?}");
        assert_eq!(lab.read("out.csv"), "");
    }
}
