use crate::support::{
    FENCED, STORE_BUFFERING, check_text, expected_verdict, pivotmc, pivotmc_reading, project_path,
};

fn translated(options: &[&str], text: &str) -> String {
    let finished = pivotmc_reading(&[&["translate", "-"], options].concat(), text);
    assert_eq!(finished.status, 0, "{finished:?}");
    assert!(finished.stdout.starts_with("// "), "{finished:?}");
    finished.stdout
}

fn refusal(options: &[&str], text: &str) -> String {
    let finished = pivotmc_reading(&[&["translate", "-"], options].concat(), text);
    assert_eq!((finished.status, finished.stdout.as_str()), (2, ""), "{finished:?}");
    finished.stderr
}

fn read(file: &str) -> String {
    std::fs::read_to_string(project_path(file)).unwrap()
}

fn cases(folder: &str) -> impl Iterator<Item = String> {
    let entries = std::fs::read_dir(project_path(folder)).unwrap();
    entries.map(|entry| entry.unwrap().path().display().to_string())
}

#[test]
fn the_machine_of_every_case_has_its_verdict() {
    for file in cases("tests/cases/core").chain(cases("tests/cases/data")) {
        let text = read(&file);
        for encoding in ["paper", "epoch"] {
            let machine = translated(&["--to", "machine", "--encoding", encoding], &text);
            let verdict = &check_text(&[], &machine)["verdict"];
            assert_eq!(*verdict, expected_verdict(&file), "{file} as {encoding}");
        }
    }
}

#[test]
fn every_instruction_set_keeps_the_verdict() {
    for file in [STORE_BUFFERING, FENCED] {
        for set in ["1", "2", "3"] {
            let machine = translated(&["--to", "machine", "--instructions", set], &read(file));
            assert_eq!(check_text(&[], &machine)["verdict"], expected_verdict(file), "{set}");
        }
    }
}

#[test]
fn model_options_are_built_into_the_machine() {
    let verdict = |options: &[&str], text: &str| {
        let machine = translated(&[&["--to", "machine"], options].concat(), text);
        check_text(&[], &machine)["verdict"].clone()
    };
    assert_eq!(verdict(&["--model", "sc"], &read(STORE_BUFFERING)), "safe");
    let text = "const N = 1; shared x: bool; process p[2] { x := N; assert x; }";
    assert_eq!(verdict(&["--threads", "any", "--check-ranges"], text), "safe");
    assert_eq!(verdict(&["--threads", "any", "-D", "N=2"], text), "safe");
    assert_eq!(verdict(&["--threads", "any", "-D", "N=2", "--check-ranges"], text), "unsafe");
}

#[test]
fn a_machine_with_a_counter_becomes_registers_and_then_threads() {
    for (decrements, verdict) in [("dec; dec;", "unsafe"), ("dec;", "safe")] {
        let text = format!(
            "process m[1] {{ uses counter; inc; inc; {decrements} is_zero; assert false; }}"
        );
        let bits = translated(&["--to", "machine", "--counter-as-registers"], &text);
        assert!(!bits.contains("uses"), "{bits}");
        assert_eq!(check_text(&[], &bits)["verdict"], verdict);
        for machine in [&text, &bits] {
            assert_eq!(check_text(&[], &translated(&["--to", "tso"], machine))["verdict"], verdict);
        }
    }
}

#[test]
fn what_no_machine_can_express_is_refused_with_the_reason() {
    let to_machine = ["--to", "machine"];
    let mixed = "process p[*] { uses counter; inc; } process q[*] { uses stack(a); assert false; }";
    assert!(refusal(&to_machine, mixed).contains("`p` and `q` use different data types"));
    assert!(refusal(&to_machine, &read("tests/cases/fixed/peterson.tso")).contains("not exact"));
    let atomic = "shared x: bool;\nprocess p[*] { atomic { x := 1; } assert x; }";
    assert!(refusal(&to_machine, atomic).contains("line 2"));
    let parallel = ["--to", "machine", "--encoding", "parallel"];
    assert!(refusal(&parallel, &read(FENCED)).contains("`paper` or `epoch`"));
    let as_registers = ["--to", "machine", "--counter-as-registers"];
    assert!(refusal(&as_registers, &read(FENCED)).contains("no data type"));
    let wide = "process m[1] { local a, b: 0..100000000 = *; assert a * b != 6; }";
    for set in ["1", "2", "3"] {
        assert!(refusal(&["--to", "machine", "--instructions", set], wide).contains("transitions"));
    }
}

#[test]
fn the_output_file_is_written_only_on_success() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("machine.tso").display().to_string();
    let status = |file| pivotmc(&["translate", file, "--to", "machine", "-o", &out]).status;
    assert_eq!(status("tests/cases/fixed/peterson.tso"), 2);
    assert!(!std::path::Path::new(&out).exists());
    assert_eq!(status(STORE_BUFFERING), 0);
    assert_eq!(pivotmc(&["check", &out]).status, 1);
}

#[test]
fn summaries_decide_the_cases_with_stacks_counters_and_recursion() {
    let names =
        "counter_deep counter_parity recursion_restores stack_remembers weak_counter_is_private";
    let solvers =
        [("varisat", true), ("cadical", cfg!(feature = "cadical")), ("z3", cfg!(feature = "z3"))];
    for file in names.split(' ').map(|name| format!("tests/cases/data/{name}.tso")) {
        for (solver, _) in solvers.into_iter().filter(|solver| solver.1) {
            let report = check_text(&["--engine", "summary", "--solver", solver], &read(&file));
            assert_eq!(report["verdict"], expected_verdict(&file), "{file} with {solver}");
        }
    }
}
