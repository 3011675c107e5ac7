//! `pivotmc fences`.

use std::fs;

use serde_json::json;

use crate::support::{
    FENCED, Finished, STORE_BUFFERING, check_text, pivotmc, pivotmc_reading, project_path,
};

const HANDSHAKE: &str = "\
shared x, y: bool;
process left[1] {
\tx := true; // caf\u{e9}
\tawait !y;
done:
}
process right[*] { y := true; await !x; done: }
forbid left@done, right@done;";

const LITMUS: &str = "\
X86 SB
{ x=0; y=0; }
 P0          | P1          ;
 MOV [x],$1  | MOV [y],$1  ;
 MOV EAX,[y] | MOV EAX,[x] ;
exists (0:EAX=0 /\\ 1:EAX=0)
";

const RMM: &str = "\
forbidden CS CS
data x = 0 : [0:1] y = 0 : [0:1]
process text write: x := 1; read: y = 0; CS: nop
process text write: y := 1; read: x = 0; CS: nop
";

/// Runs the command on `input` with `-o`, and returns what that wrote.
fn repairing(options: &[&str], input: impl AsRef<[u8]>) -> (Finished, Option<Vec<u8>>) {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("out.tso");
    let arguments = [&["fences", "-", "-o", out.to_str().unwrap()], options].concat();
    let finished = pivotmc_reading(&arguments, input);
    let written = fs::read(out).ok();
    assert_eq!(fs::read_dir(&folder).unwrap().count(), usize::from(finished.status == 0));
    (finished, written)
}

#[test]
fn the_fences_are_named_by_their_statements() {
    let finished = pivotmc_reading(&["fences", "--json", "-"], HANDSHAKE);
    let report = finished.object();
    assert_eq!(
        (finished.status, &report["file"], &report["verdict"]),
        (0, &json!("-"), &json!("safe"))
    );
    let expected = json!([
        {"line": 3, "process": "left", "position": "after", "statement": "x := true"},
        {"line": 7, "process": "right", "position": "after", "statement": "y := true"},
    ]);
    assert_eq!(report["fences"], expected);
    let text = pivotmc_reading(&["fences", "-"], HANDSHAKE).stdout;
    assert!(text.starts_with("-: safe with 2 fences"), "{text}");
    assert!(text.contains("line 3, in left: after `x := true`"), "{text}");
}

#[test]
fn the_repaired_file_keeps_layout_encoding_and_line_ends() {
    let fenced =
        (HANDSHAKE.replace("\tawait", "\tfence;\n\tawait")).replace("; await", "; fence; await");
    let ways: [fn(&str) -> Vec<u8>; 4] = [
        |text| text.into(),
        |text| format!("\u{feff}{text}").replace('\n', "\r\n").into(),
        |text| text.chars().map(|c| c as u8).collect(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for saved in ways {
        assert_eq!(repairing(&[], saved(HANDSHAKE)).1, Some(saved(&fenced)));
    }
    let piped = pivotmc_reading(&["fences", "-", "-o", "-"], HANDSHAKE);
    assert_eq!(piped.stdout, fenced);
    assert!(piped.stderr.contains("2 fences"));
}

#[test]
fn a_safe_model_is_written_as_it_is() {
    let original = fs::read(project_path(FENCED)).unwrap();
    let (finished, written) = repairing(&[], &original);
    assert!(finished.stdout.contains("needs no fence"), "{finished:?}");
    assert_eq!(written, Some(original));
}

#[test]
fn a_bug_under_sc_is_shown_and_nothing_is_written() {
    let model = HANDSHAKE.replace("await !y", "await y");
    let (finished, _) = repairing(&[], &model);
    assert_eq!(finished.status, 1);
    assert!(finished.stdout.contains("no fence can help") && finished.stdout.contains("flush y=1"));
    let report = repairing(&["--json"], &model).0.object();
    assert_eq!((&report["verdict"], &report["fences"]), (&json!("unsafe"), &json!([])));
    assert!(report["initial"].is_object() && report["threads"].is_array());
    let trace = report["trace"].as_array().unwrap();
    assert!(trace.len() > 3 && trace.iter().all(|step| step["overtakes"].is_null()));
}

#[test]
fn other_formats_get_lines_and_a_tso_file() {
    for (model, lines) in [(LITMUS, [4, 4]), (RMM, [3, 4])] {
        let (finished, written) = repairing(&["--json"], model);
        let report = finished.object();
        let fences = report["fences"].as_array().unwrap();
        assert_eq!(fences.iter().map(|fence| fence["line"].clone()).collect::<Vec<_>>(), lines);
        assert!(fences.iter().all(|fence| fence["position"] == "after"), "{report}");
        let written = String::from_utf8(written.unwrap()).unwrap();
        assert_eq!(check_text(&[], &written)["verdict"], "safe");
        assert_eq!(check_text(&[], &written.replacen("fence;", "skip;", 1))["verdict"], "unsafe");
    }
}

#[test]
fn a_condition_on_final_memory_is_repaired_but_cannot_be_written() {
    let model = LITMUS.replace("exists (", "exists (x=1 /\\ ");
    assert!(pivotmc_reading(&["fences", "-"], &model).stdout.contains("safe with 2 fences"));
    let (finished, _) = repairing(&[], &model);
    assert!(finished.status == 2 && finished.stderr.contains("final memory"), "{finished:?}");
}

#[test]
fn a_model_with_unbounded_integers_is_repaired() {
    let (finished, _) = repairing(&["--json"], RMM.replace("[0:1]", "Z"));
    let report = finished.object();
    assert_eq!((finished.status, &report["verdict"]), (0, &json!("safe")));
    assert_eq!(report["fences"].as_array().unwrap().len(), 2);
}

#[test]
fn options_are_honoured() {
    for engine in ["explicit", "bmc", "kind"] {
        let report = pivotmc(&["fences", "--json", "--engine", engine, STORE_BUFFERING]).object();
        assert_eq!(report["fences"].as_array().unwrap().len(), 2, "{report}");
    }
    let optional = format!("const MEET = 1; {}", HANDSHAKE.replace("!y", "!y && MEET"));
    assert_eq!(repairing(&["--json", "-D", "MEET=0"], optional).0.object()["fences"], json!([]));
    assert_eq!(repairing(&["--engine", "bmc", "--depth", "1"], HANDSHAKE).0.status, 3);
}

#[test]
fn a_time_limit_gives_unknown() {
    let model = "benchmarks/algorithms/lamport_fast_broken.tso";
    let finished =
        pivotmc(&["fences", "--json", "--engine=explicit", "--threads=12", "--timeout=0.2", model]);
    let report = finished.object();
    assert_eq!((finished.status, &report["verdict"]), (3, &json!("unknown")));
    assert!(
        report["reason"].as_str().unwrap().contains("time limit") && report["fences"].is_array()
    );
}

#[test]
fn bad_input_and_usage_are_refused() {
    for (arguments, cause) in [
        (&["--model", "sc", STORE_BUFFERING][..], "--model sc"),
        (&["-o", "fixed.rmm", STORE_BUFFERING], "writes a .tso model"),
        (&["-o", "no/such/folder.tso", STORE_BUFFERING], "cannot write"),
        (&["--engine", "explicit", "--depth", "3", STORE_BUFFERING], "--depth"),
        (&["missing.tso"], "cannot read"),
    ] {
        let finished = pivotmc(&[&["fences"], arguments].concat());
        assert!(finished.status == 2 && finished.stderr.contains(cause), "{finished:?}");
    }
    let (finished, _) = repairing(&["--json"], "process p[*] { oops }");
    assert_eq!((finished.status, &finished.object()["verdict"]), (2, &json!("error")));
}
