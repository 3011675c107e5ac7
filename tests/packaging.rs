//! Installing pivotmc as a user does, and using it away from the checkout.

use std::path::Path;
use std::process::Command;

const PROJECT: &str = env!("CARGO_MANIFEST_DIR");

fn run(command: &mut Command) {
    assert!(command.status().unwrap().success(), "{command:?}");
}

/// Builds without optimisation or C++, and shares its dependencies with the other test.
fn install_and_check(source: &[&str], scratch: &Path) {
    let mut install = Command::new(env!("CARGO"));
    install
        .args(["install", "--locked", "--debug", "--no-default-features"])
        .args(source)
        .arg("--root")
        .arg(scratch);
    install
        .args(["--config", "profile.dev.package.'*'.opt-level=0", "--target-dir"])
        .arg(Path::new(env!("CARGO_TARGET_TMPDIR")).join("install"));
    run(install.current_dir(scratch));
    std::fs::copy(
        Path::new(PROJECT).join("tests/cases/core/store_buffering_fenced.tso"),
        scratch.join("model.tso"),
    )
    .unwrap();
    run(Command::new(scratch.join("bin/pivotmc"))
        .args(["check", "--engine", "bmc", "model.tso"])
        .current_dir(scratch));
}

#[test]
#[ignore = "needs git and tar, and builds pivotmc twice"]
fn it_installs_from_a_git_url_and_from_the_package_archive() {
    let scratch = tempfile::tempdir().unwrap();
    install_and_check(&["--git", &format!("file://{PROJECT}"), "pivotmc"], scratch.path());

    let scratch = tempfile::tempdir().unwrap();
    let name = concat!("pivotmc-", env!("CARGO_PKG_VERSION"));
    let mut package = Command::new(env!("CARGO"));
    run(package
        .args(["package", "--no-verify", "--allow-dirty", "--target-dir"])
        .arg(scratch.path())
        .current_dir(PROJECT));
    run(Command::new("tar")
        .args(["xzf", &format!("package/{name}.crate")])
        .current_dir(scratch.path()));
    install_and_check(&["--path", name], scratch.path());
}
