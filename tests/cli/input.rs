//! Files as people save them, in all four formats.

use serde_json::Value;

use crate::support::*;

const MODELS: [(&str, &str); 4] = [
    ("tso", "// café\nshared x: bool;\nprocess p[*] {\n x := 1;\n assert !x;\n}\n"),
    (
        "rmm",
        "/* café */\nforbidden A\ndata x = 0 : [0:1]\nprocess text\n write: x := 1;\n A: nop\n",
    ),
    ("litmus", "X86 t\n(* café *)\n{ }\n P0 ;\n MOV [x],$1 ;\nexists (x=1)\n"),
    ("spec", "# café\nvars x\nrules\n x >= 0 -> x' = x + 1;\ninit x = 0\ntarget x >= 1\n"),
];
const CHECK: [&str; 4] = ["check", "--json", "--engine", "explicit"];

fn ways_of_saving(text: &str) -> Vec<Vec<u8>> {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    vec![
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into(),
        text.chars().map(|c| c as u8).collect(),
        text.replace('\n', "\r").into(),
        text.replace(' ', "\t").into(),
        text.replace(' ', "\u{a0}").into(),
        text.trim_end().into(),
    ]
}

fn outcome(report: &Value) -> [&Value; 2] {
    [&report["verdict"], &report["trace"]]
}

#[test]
fn every_way_of_saving_gives_the_result_of_the_clean_file() {
    for (extension, text) in MODELS {
        let clean = pivotmc_reading(&[&CHECK[..], &["-"]].concat(), text).object();
        assert_eq!(clean["verdict"], "unsafe", "{clean}");
        let (folder, files) = (tempfile::tempdir().unwrap(), ways_of_saving(text));
        for (number, bytes) in files.iter().enumerate() {
            let name = format!("{number}.{}", extension.to_uppercase());
            std::fs::write(folder.path().join(name), bytes).unwrap();
        }
        let arguments = [&CHECK[..], &[folder.path().to_str().unwrap(), "-"]].concat();
        let reports = pivotmc_reading(&arguments, &files[0]).objects();
        assert_eq!(reports.len(), files.len() + 1);
        for report in reports {
            assert_eq!(outcome(&report), outcome(&clean), "{report}");
        }
    }
}

#[test]
fn a_pasted_quote_is_named_in_every_encoding() {
    for quote in ["’".as_bytes(), b"\x92"] {
        let text = [b"vars x\nrules -> x", quote, b" = x + 1;"].concat();
        let report = pivotmc_reading(&["check", "--json", "-"], text).object();
        assert!(report["reason"].as_str().unwrap().contains("typographic quote"), "{report}");
        assert_eq!(report["line"], 2);
    }
}

#[test]
fn empty_and_binary_input_is_refused() {
    for bytes in [&b""[..], b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0", &[0xfe; 100]] {
        assert_eq!(pivotmc_reading(&["check", "-"], bytes).status, 2, "{bytes:?}");
    }
}

#[cfg(unix)]
#[test]
fn endless_input_is_refused() {
    let finished = pivotmc(&["check", "--json", "/dev/zero"]);
    assert!(finished.stdout.contains("too many bytes"), "{finished:?}");
}

#[test]
fn a_mistyped_condition_gets_warnings_unless_they_are_turned_off() {
    let check = ["check", "--json", "tests/cases/faults/mistyped_condition.litmus"];
    let report = pivotmc(&check).object();
    let [register, location] = &report["warnings"].as_array().unwrap()[..] else {
        panic!("{report}")
    };
    assert!(register.as_str().unwrap().contains("`1:EBX`"), "{report}");
    assert!(location.as_str().unwrap().contains("`flga`"), "{report}");
    let quiet = pivotmc(&[&check[..], &["--no-warnings"]].concat()).object();
    assert_eq!(quiet.get("warnings"), None);
}
