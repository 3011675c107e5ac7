//! The library of algorithms gets its verdicts, and the twins that lack only fences are repaired.

use std::fs;

use itertools::Itertools;

use crate::support::{check_text, expected_verdict, pivotmc, project_path};

const FOLDER: &str = "benchmarks/algorithms";

/// Each broken twin, with the fences that repair it, if any do.
const TWINS: [(&str, Option<usize>); 21] = [
    ("bakery", Some(2)),
    ("barrier", None),
    ("biased_lock", Some(1)),
    ("chase_lev", Some(1)),
    ("dekker", Some(2)),
    ("double_checked", None),
    ("event_count", Some(1)),
    ("event_loop", Some(1)),
    ("futex_mutex", None),
    ("hazard_pointers", Some(1)),
    ("lamport_fast", Some(2)),
    ("mcs_lock", None),
    ("parker", Some(1)),
    ("peterson", Some(1)),
    ("rcu", Some(1)),
    ("ring_buffer", None),
    ("rwlock", None),
    ("seqlock", None),
    ("the_deque", Some(2)),
    ("ticket_lock", None),
    ("traversal", None),
];

/// Their proofs take about a second in a release build, and far longer in that of the tests.
const LARGE: [&str; 6] = ["bakery", "chase_lev", "mcs_lock", "rcu", "the_deque", "traversal"];

#[test]
fn the_small_algorithms_get_their_verdicts_and_repairs() {
    let files = project_path(FOLDER).read_dir().unwrap().map(|entry| entry.unwrap().path());
    assert_eq!(files.filter(|file| file.extension().unwrap() == "tso").count(), 2 * TWINS.len());
    TWINS.into_iter().filter(|twin| !LARGE.contains(&twin.0)).for_each(assert_verdicts_and_repair);
}

#[test]
#[ignore = "takes two minutes without optimisation"]
fn the_large_algorithms_get_their_verdicts_and_repairs() {
    TWINS.into_iter().filter(|twin| LARGE.contains(&twin.0)).for_each(assert_verdicts_and_repair);
}

/// Neither twin gets a warning, and no fence of the repair can be left out.
fn assert_verdicts_and_repair((name, needed): (&str, Option<usize>)) {
    for file in [format!("{FOLDER}/{name}.tso"), format!("{FOLDER}/{name}_broken.tso")] {
        let report = pivotmc(&["check", "--json", &file]).object();
        assert_eq!(report["verdict"], expected_verdict(&file), "{report}");
        assert!(report["warnings"].is_null(), "{report}");
    }
    let folder = tempfile::tempdir().unwrap();
    let (broken, out) = (format!("{FOLDER}/{name}_broken.tso"), folder.path().join(name));

    let repair = pivotmc(&["fences", "--json", &broken, "-o", out.to_str().unwrap()]);
    let count = repair.object()["fences"].as_array().unwrap().len();
    let expected = needed.map_or((1, 0, false), |needed| (0, needed, true));
    assert_eq!((repair.status, count, out.exists()), expected, "{name}: {repair:?}");
    let Ok(repaired) = fs::read_to_string(out) else { return };

    let lines = repaired.lines().collect_vec();
    let is_fence = |line: &&str| line.trim() == "fence;";
    let original = fs::read_to_string(project_path(&broken)).unwrap();
    itertools::assert_equal(lines.iter().copied().filter(|line| !is_fence(line)), original.lines());
    assert_eq!(lines.iter().copied().filter(is_fence).count(), count);
    for fence in lines.iter().positions(is_fence) {
        let without = [&lines[..fence], &lines[fence + 1..]].concat().join("\n");
        assert_eq!(check_text(&[], &without)["verdict"], "unsafe", "{name}, line {fence}");
    }
}
