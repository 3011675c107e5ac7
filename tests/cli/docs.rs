//! The outputs shown in the README and under docs/ are those of the command.
//!
//! In a `console` block, a line that opens with `$ ` and one of [`CHECKED`] is run by `sh`, in a
//! copy of the bundled models that lasts for the page. The lines below it must match what it prints
//! on both streams. Numbers with a decimal point, being times, match each other, and so do runs of
//! spaces. `...` stands for any text, and alone on its line for any lines.

#![cfg(unix)]

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use itertools::Itertools;
use walkdir::WalkDir;

use crate::support::project_path;

const CHECKED: [&str; 3] = ["pivotmc ", "diff ", "cat "];
const BUNDLED: [&str; 3] = ["benchmarks", "encodings", "tests/cases"];

/// The commands to check, each with the lines shown below it.
fn examples(page: &str) -> Vec<(&str, Vec<&str>)> {
    let (mut examples, mut is_in_block) = (vec![], false);
    for line in page.lines().map(str::trim_start) {
        if line.starts_with("```") {
            is_in_block = line == "```console";
        } else if is_in_block {
            match line.strip_prefix("$ ") {
                Some(command) => examples.push((command, vec![])),
                None => examples.last_mut().expect("a block opens with a command").1.push(line),
            }
        }
    }
    examples.retain(|(command, _)| CHECKED.iter().any(|name| command.starts_with(name)));
    examples
}

fn masked<'a>(lines: impl IntoIterator<Item = &'a str>) -> Vec<String> {
    let mask = |line: &str| {
        let chunks = line.chars().chunk_by(|&c| c.is_ascii_digit() || c == '.');
        let chunks = chunks.into_iter().map(|(_, chunk)| chunk.collect::<String>());
        let is_time = |chunk: &str| chunk.contains('.') && chunk.parse::<f64>().is_ok();
        let line = chunks.map(|chunk| if is_time(&chunk) { "#".into() } else { chunk }).join("");
        line.split_whitespace().join(" ")
    };
    lines.into_iter().map(mask).filter(|line| !line.is_empty()).collect()
}

fn line_matches(shown: &str, printed: &str) -> bool {
    let Some((opening, rest)) = shown.split_once("...") else { return shown == printed };
    printed.strip_prefix(opening).is_some_and(|printed| {
        (0..=printed.len()).filter_map(|at| printed.get(at..)).any(|end| line_matches(rest, end))
    })
}

fn lines_match(shown: &[String], printed: &[String]) -> bool {
    match (shown, printed) {
        ([dots, rest @ ..], _) if dots == "..." => {
            (0..=printed.len()).any(|skipped| lines_match(rest, &printed[skipped..]))
        }
        ([first, rest @ ..], [line, lines @ ..]) => {
            line_matches(first, line) && lines_match(rest, lines)
        }
        _ => shown.is_empty() && printed.is_empty(),
    }
}

fn copy_of_the_models() -> tempfile::TempDir {
    let (scratch, root) = (tempfile::tempdir().unwrap(), project_path(""));
    let entries = BUNDLED.iter().flat_map(|folder| WalkDir::new(root.join(folder))).flatten();
    for file in entries.filter(|entry| entry.file_type().is_file()) {
        let copy = scratch.path().join(file.path().strip_prefix(&root).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(file.path(), copy).unwrap();
    }
    scratch
}

fn run(command: &str, folder: &Path) -> String {
    let binary_folder = Path::new(env!("CARGO_BIN_EXE_pivotmc")).parent().unwrap();
    let path = format!("{}:{}", binary_folder.display(), std::env::var("PATH").unwrap());
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("exec 2>&1; {command}")]).current_dir(folder).env("PATH", path);
    String::from_utf8_lossy(&shell.output().unwrap().stdout).into()
}

#[test]
fn every_example_prints_what_its_page_shows() {
    let folders = ["", "docs"].map(|folder| fs::read_dir(project_path(folder)).unwrap());
    let files = folders.into_iter().flatten().map(|entry| entry.unwrap().path());
    let (mut checked, mut stale) = (0, vec![]);
    for file in files.filter(|file: &PathBuf| file.extension().is_some_and(|end| end == "md")) {
        let (page, scratch) = (fs::read_to_string(&file).unwrap(), copy_of_the_models());
        for (command, shown) in examples(&page) {
            let printed = run(command, scratch.path());
            checked += 1;
            if !lines_match(&masked(shown), &masked(printed.lines())) {
                stale.push(format!("{}:\n$ {command}\n{printed}", file.display()));
            }
        }
    }
    assert!(checked > 0);
    assert!(stale.is_empty(), "these print something else now:\n\n{}", stale.join("\n"));
}

#[test]
fn only_times_spaces_and_dots_may_differ() {
    let matches = |shown: &str| {
        lines_match(
            &masked(shown.lines()),
            &masked("a.tso: safe (bmc, 0.25 s)\n 2 | x\nend".lines()),
        )
    };
    assert!(matches("a.tso: safe (bmc, 1.0 s)\n2 |   x\nend"));
    assert!(matches("a.tso: safe (...)\n...") && matches("...\nend\n..."));
    assert!(!matches("a.tso: unsafe (...)\n...") && !matches("...\n3 | x\nend"));
    assert!(!matches("a.tso: safe (...)") && !matches("...\nend\nmore"));
}
