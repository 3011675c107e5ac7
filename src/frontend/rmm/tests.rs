use crate::frontend::checks::{assert_refused, checking_ranges, is_unsafe, read, read_with};
use crate::frontend::{Format, Overrides};
use crate::program::Count;

const DATA: &str = "data x = 0 : [0:1], y = 0 : [0:1] z = 2 : [-1:2]";

fn alone(code: &str) -> String {
    format!("forbidden BAD {DATA} process registers $r = 0 : [-1:2] text {code}")
}

#[track_caller]
fn reaches_bad(code: &str) -> bool {
    is_unsafe(read(&alone(code)).program)
}

/// Store buffering, where `check(v)` passes if the thread finds `v` unwritten.
fn store_buffering(check: &str) -> String {
    format!(
        "macro check(v) {check} endmacro
         macro side(own, rival) process text write: own := 1; check(rival); END: nop endmacro
         forbidden END END {DATA} side(x, y) side(y, x)"
    )
}

#[test]
fn control_flow_and_conditions() {
    assert!(reaches_bad("while $r < 2 do $r := $r + 1; read: z = $r; BAD: nop"));
    assert!(!reaches_bad("if $r = 1 then BAD: nop else if $r = 0 then nop else goto BAD"));
    assert!(reaches_bad("assume: not [$r = 1 || false] && -($r - 1) >= 1; { nop; BAD: nop }"));
    assert!(!reaches_bad("either { L: $r := 1; goto L or assume: $r = 1; BAD: nop }"));
    assert!(!reaches_bad("write: x := 2; BAD: nop"));
}

#[test]
fn a_pointer_counts_the_global_data() {
    assert!(reaches_bad("$r := 1; write: [$r] := 1; read: y = 1; read: [$r + 1] = 2; BAD: nop"));
    assert!(reaches_bad("$r := 2; cas([$r], 2, -1); read: $r := [2]; assume: $r < 0; BAD: nop"));
    assert!(!reaches_bad("$r := -1; read: $r := [$r]; BAD: nop"));
}

#[test]
fn a_locked_block_is_a_fence_only_if_it_has_a_write_or_a_fence() {
    for (check, can_fail) in [
        ("read: v = 0", true),
        ("ssfence; llfence; syncrd: v = 0", true),
        ("locked { read: v = 0 or assume: false }", true),
        ("locked { read: v = 0 or assume: false; write: z := 0 }", false),
        ("locked { fence; read: v = 0 }", false),
        ("locked write: z := 0; read: v = 0", false),
        ("cas(v, 0, 0)", false),
        ("fence; read: v = 0", false),
    ] {
        assert_eq!(is_unsafe(read(&store_buffering(check)).program), can_fail, "{check}");
    }
    assert_refused(
        &store_buffering("locked { read: x = 0; read: y = 0 }"),
        Format::Rmm,
        "several reads",
    );
}

#[test]
fn a_numbered_owner_skips_the_process_itself() {
    let reaches = |row: &str| {
        let text = format!(
            "forbidden {row}
             process(2) data v = 0 : [0:1] text read: v[1] = 1; SEEN: read: v[0] = 1; BAD: nop
             process data v = 0 : [0:1] text syncwr: v[my] := 1"
        );
        is_unsafe(read(&text).program)
    };
    assert!(reaches("SEEN SEEN *"));
    assert!(!reaches("BAD * *; * BAD *"));
}

#[test]
fn the_sections_of_a_process_come_in_any_order() {
    let [x, y, r] = ["data x = 1 : [0:1]", "data y = 0 : [0:1]", "registers $r = 0 : [0:1]"];
    for sections in [[x, y, r], [r, x, y], [x, r, y]].map(|sections| sections.join(" ")) {
        let text = format!(
            "forbidden BAD process(0) text nop process {sections}
             text read: $r := x[my]; read: y[my] = $r - 1; BAD: nop"
        );
        assert!(is_unsafe(read(&text).program), "{sections}");
    }
    assert_refused(&format!("forbidden * process {x} {x} text nop"), Format::Rmm, "twice");
    assert_refused("forbidden * process(0) text nop", Format::Rmm, "there are 0 processes");
}

#[test]
fn copies_stay_one_process_and_symmetric_rows_merge() {
    let text =
        "forbidden A B *; * B A; B * A predicates $r = 0; true process(3) text A: nop; B: nop";
    let program = read(text).program;
    assert_eq!((program.processes.len(), program.processes[0].count), (1, Count::Fixed(3)));
    assert_eq!(program.targets.len(), 1);
    let any = Overrides { threads: Some(Count::Any), ..Overrides::default() };
    assert_eq!(read_with(text, &any).program.processes[0].count, Count::Any);
}

#[test]
fn a_variable_without_a_domain_is_an_int() {
    let counting = |goal: &str| {
        let text = format!(
            "forbidden BAD data n = 0 process registers $r = 1 : Z text
             L: cas(n, $r - 1, $r + $r - 1); $r := $r + $r; if $r < 5000 then goto L;
             read: n = {goal}; BAD: nop"
        );
        read_with(&text, &checking_ranges()).program
    };
    assert!(counting("0").cells().all(|cell| cell.is_int()));
    assert!(is_unsafe(counting("8191")));
    assert!(!is_unsafe(counting("8190")));
}

#[test]
fn macros_nest_in_bodies_and_arguments() {
    let macros =
        "macro ONE() 1 endmacro macro next(n) (n + ONE()) endmacro macro both(a, b) a; b endmacro";
    assert!(reaches_bad(&format!("{macros} both(cas(z, next(next(0)), 0), BAD: nop)")));
}

#[test]
fn errors_name_their_cause() {
    for (code, expected) in [
        ("nop", "unknown label `BAD`"),
        ("BAD: nop process text nop", "there are 2 processes"),
        ("BAD: x := 1", "`write: x := ...`"),
        ("BAD: $r := x", "memory is read first"),
        ("BAD: write: x[0] := 1", "no such process"),
        ("BAD: nop nop", "add `;`"),
        ("BAD: locked { goto BAD }", "inside `locked`"),
        ("BAD: slocked write: x := 1", "`slocked` is not supported"),
        ("macro m() m() endmacro m()", "cannot call themselves"),
        ("macro m(a) nop endmacro m(1, 2)", "has 1 parameters, not 2"),
        ("macro m() nop", "never closed"),
    ] {
        assert_refused(&alone(code), Format::Rmm, expected);
    }
}

#[test]
fn a_loop_comes_back_to_a_label_before_its_braces() {
    for (code, comes_back) in [
        ("A: while true do write: x := 1", true),
        ("A: { while true do write: x := 1 }", true),
        ("A: { C: { while true do write: x := 1; nop }; nop }", true),
        ("A: { nop; while true do write: x := 1 }", false),
        ("A: either { while true do write: x := 1 or nop }", false),
    ] {
        let text = format!(
            "forbidden A B data x = 0 : [0:1] process text {code} process text read: x = 1; B: nop"
        );
        let program = read(&text).program.sequentially_consistent();
        assert_eq!(is_unsafe(program), comes_back, "{code}");
    }
}
