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

#[test]
fn every_algorithm_gets_its_verdict_without_a_warning() {
    let reports = pivotmc(&["check", "--json", FOLDER]).objects();
    assert_eq!(reports.len(), 2 * TWINS.len());
    for report in reports {
        assert_eq!(
            report["verdict"],
            expected_verdict(report["file"].as_str().unwrap()),
            "{report}"
        );
        assert!(report["warnings"].is_null(), "{report}");
    }
}

#[test]
fn twins_that_lack_only_fences_are_repaired_with_none_to_spare() {
    let folder = tempfile::tempdir().unwrap();
    for (name, needed) in TWINS {
        let (broken, out) = (format!("{FOLDER}/{name}_broken.tso"), folder.path().join(name));

        let repair = pivotmc(&["fences", "--json", &broken, "-o", out.to_str().unwrap()]);
        let count = repair.object()["fences"].as_array().unwrap().len();
        let expected = needed.map_or((1, 0, false), |needed| (0, needed, true));
        assert_eq!((repair.status, count, out.exists()), expected, "{name}: {repair:?}");
        let Ok(repaired) = fs::read_to_string(out) else { continue };

        let lines = repaired.lines().collect_vec();
        let is_fence = |line: &&str| line.trim() == "fence;";
        let original = fs::read_to_string(project_path(&broken)).unwrap();
        itertools::assert_equal(
            lines.iter().copied().filter(|line| !is_fence(line)),
            original.lines(),
        );
        assert_eq!(lines.iter().copied().filter(is_fence).count(), count);
        for fence in lines.iter().positions(is_fence) {
            let without = [&lines[..fence], &lines[fence + 1..]].concat().join("\n");
            assert_eq!(check_text(&[], &without)["verdict"], "unsafe", "{name}, line {fence}");
        }
    }
}
