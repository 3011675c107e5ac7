//! `check --html`, as far as it shows without a browser.

use serde_json::{Value, json};

use crate::support::{FENCED, STORE_BUFFERING, pivotmc, pivotmc_reading, project_path};

/// The page for a model given as text, and the data in it.
fn page(options: &[&str], model: &str) -> (String, Value) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run.html");
    pivotmc_reading(&[&["check", "-", "--html", path.to_str().unwrap()], options].concat(), model);
    let page = std::fs::read_to_string(path).unwrap();
    let (_, block) = page.split_once(r#"type="application/json">"#).unwrap();
    let data = serde_json::from_str(block.split_once("</script>").unwrap().0).unwrap();
    (page, data)
}

#[test]
fn each_value_is_traced_to_the_step_that_it_comes_from() {
    let model = "shared x, y: 0..3;
        process p[1] { x := 1; await x == 1; await y == 0; atomic { await x == 1; x := 2; } done: }
        process q[1] { y := 1; fence; await x == 0; await x == 2; done: }
        forbid p@done, q@done;";
    let data = page(&[], model).1;
    let steps = data["run"]["steps"].as_array().unwrap();
    let source = |text: &str| {
        let step = steps.iter().find(|step| step["text"] == text).expect(text);
        step["sources"][0]
            .as_u64()
            .map(|number| steps[number as usize - 1]["text"].as_str().unwrap())
    };
    let atomic = "atomic { await x == 1; x := 2; }";
    assert_eq!(source("await x == 1"), Some("x := 1"));
    assert_eq!(source("flush x=1"), Some("x := 1"));
    assert_eq!(source(atomic), Some("flush x=1"));
    assert_eq!(source("await x == 2"), Some(atomic));
    assert_eq!(source("await y == 0"), None);
    let overtaking = steps.iter().filter(|step| !step["overtakes"].is_null());
    assert_eq!(overtaking.map(|step| &step["text"]).collect::<Vec<_>>(), ["await y == 0"]);
}

#[test]
fn text_from_the_model_cannot_leave_its_block() {
    let comment = "// </script><!-- <b> & \u{2028} {script}";
    let (page, data) = page(&[], &format!("{comment}\nprocess p[*] {{ assert false; }}"));
    assert_eq!(data["source"][0], json!([1, comment]));
    assert_eq!(page.matches("</script>").count(), 2);
    assert!(["<!--", "<b>", "\u{2028}", "://", "src="].iter().all(|text| !page.contains(text)));
}

#[test]
fn verdicts_without_a_run_get_a_page_too() {
    let long = "process p[*] {
        procedure f(n: 0..21) { if n > 0 { f(n - 1); f(n - 1); } } f(21); assert false; }";
    let late = "shared x: 0..9; process p[*] { local r: 0..9; loop { r := x; assert r < 9; x := r + 1; } }";
    for (options, model, verdict, details) in [
        (&[][..], "shared x: bool; process p[*] { assert !x; }", "safe", ""),
        (&["--engine", "bmc", "--depth", "1"], late, "unknown", "depth"),
        (&["--engine", "explicit"], long, "unsafe", "pivot level"),
    ] {
        let data = page(options, model).1;
        assert_eq!(data["verdict"], verdict);
        assert_eq!(data["source"][0][1], model.lines().next().unwrap());
        assert!(data["details"].as_str().unwrap().contains(details), "{data}");
    }
}

#[test]
fn the_page_takes_one_model_and_never_replaces_one() {
    for (arguments, cause) in [
        (["--html", "run.html", FENCED, STORE_BUFFERING], "one model"),
        (["--html", "first.tso", "--json", STORE_BUFFERING], "named like a model"),
    ] {
        let finished = pivotmc(&[&["check"], &arguments[..]].concat());
        assert!(finished.status == 2 && finished.stderr.contains(cause), "{finished:?}");
    }
}

#[test]
fn no_output_replaces_the_model_or_another_output() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).display().to_string();
    std::fs::copy(project_path(FENCED), path("model")).unwrap();
    for (outputs, cause) in [
        ([path("./model"), path("proof")], "is the model"),
        ([path("page"), path("model")], "is the model"),
        ([path("page"), path("./page")], "different files"),
    ] {
        let [page, proof] = &outputs;
        let finished = pivotmc(&["check", "--html", page, "--certificate", proof, &path("model")]);
        assert!(finished.status == 2 && finished.stderr.contains(cause), "{finished:?}");
    }
}

#[test]
fn a_page_on_standard_output_sends_the_result_to_standard_error() {
    let finished = pivotmc(&["check", "--html", "-", STORE_BUFFERING]);
    assert!(finished.stdout.trim_end().ends_with("</html>"), "{finished:?}");
    assert!(finished.status == 1 && finished.stderr.contains(": unsafe"), "{finished:?}");
}

#[test]
fn a_fold_stands_for_the_writes_of_its_steps() {
    let model = "shared x: u8; process p[1] { loop { atomic { x := x + 1; } assert x != 0; } }";
    let data = page(&["--engine", "explicit"], model).1;
    let steps = data["run"]["steps"].as_array().unwrap();
    assert_eq!((steps.len(), &data["run"]["length"]), (5, &json!(512)));
    assert_eq!(steps[2]["text"], "steps 1 to 2 repeat 254 more times");
    assert_eq!(steps[2]["writes"], json!([[0, "255"]]));
}

#[test]
fn the_page_says_who_waits() {
    let model = "shared x: bool;\nprocess p[1] { await x; }\nprocess q[1] { x := false; }";
    let waiter = "p waits on line 2, at `await x`, and reads x=0";
    let waker = "`x := false` on line 3, in q, writes what it reads";
    assert_eq!(page(&["--check-hangs"], model).1["waiting"], json!([[2, waiter, [waker]]]));
}
