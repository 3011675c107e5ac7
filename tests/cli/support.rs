use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

pub const STORE_BUFFERING: &str = "tests/cases/core/store_buffering.tso";
pub const FENCED: &str = "tests/cases/core/store_buffering_fenced.tso";

#[derive(Debug)]
pub struct Finished {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    /// Each line of standard output as JSON.
    pub fn objects(&self) -> Vec<Value> {
        self.stdout.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
    }

    /// The only line of standard output as JSON.
    pub fn object(&self) -> Value {
        let [object] = self.objects().try_into().unwrap_or_else(|_| panic!("{self:?}"));
        object
    }
}

/// The command, in the root of the project.
pub fn command(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pivotmc"));
    command.args(arguments).current_dir(env!("CARGO_MANIFEST_DIR"));
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

pub fn pivotmc(arguments: &[&str]) -> Finished {
    pivotmc_reading(arguments, "")
}

pub fn pivotmc_reading(arguments: &[&str], input: impl AsRef<[u8]>) -> Finished {
    let mut child = command(arguments).spawn().unwrap();
    // A command that refuses its arguments exits without reading.
    let _ = child.stdin.take().unwrap().write_all(input.as_ref());
    finish(child)
}

pub fn finish(child: std::process::Child) -> Finished {
    let output = child.wait_with_output().unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let (stdout, stderr) = (text(&output.stdout), text(&output.stderr));
    assert!(!stderr.contains("panicked"), "{stderr}");
    Finished { status: output.status.code().expect("not killed"), stdout, stderr }
}

/// The report on a model given as text.
pub fn check_text(options: &[&str], text: &str) -> Value {
    pivotmc_reading(&[&["check", "--json", "-"], options].concat(), text).object()
}

pub fn project_path(relative: impl AsRef<Path>) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(relative)
}

/// The verdict that the first line of a bundled model states.
pub fn expected_verdict(file: &str) -> String {
    let text = std::fs::read_to_string(project_path(file)).unwrap();
    text.lines().next().unwrap().strip_prefix("// expect: ").expect(file).into()
}

/// Checks every model under `folder`, and compares with the verdicts that they state.
pub fn assert_stated_verdicts(folder: &str, options: &[&str]) {
    let reports = pivotmc(&[&["check", "--json", folder], options].concat()).objects();
    assert!(!reports.is_empty());
    for report in reports {
        assert_eq!(
            report["verdict"],
            expected_verdict(report["file"].as_str().unwrap()),
            "{options:?}: {report}"
        );
    }
}
