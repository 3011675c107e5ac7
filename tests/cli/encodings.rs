use crate::support::{pivotmc, project_path};

#[test]
fn the_exported_examples_are_current() {
    for encoding in ["paper", "epoch", "parallel", "interleaved"] {
        let mut arguments = vec![
            "export",
            "encodings/tiny.tso",
            "--format",
            "chc",
            "--values",
            "int",
            "--encoding",
            encoding,
        ];
        if encoding == "interleaved" {
            arguments.extend(["--threads", "1"]);
        }
        let (exported, path) =
            (pivotmc(&arguments), project_path(format!("encodings/{encoding}.smt2")));
        assert!(exported.stdout.contains("(check-sat)"), "{exported:?}");
        if std::env::var_os("PIVOTMC_UPDATE").is_some() {
            std::fs::write(&path, &exported.stdout).unwrap();
        }
        assert_eq!(std::fs::read_to_string(path).unwrap(), exported.stdout, "{encoding}");
    }
}
