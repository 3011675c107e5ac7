use crate::frontend::{self, Format, Overrides};
use crate::program::Program;
use crate::tso::reference::{Bounds, Finding, search};

fn read(text: &str, check_hangs: bool) -> Result<Program, String> {
    let overrides = Overrides { check_hangs, ..Overrides::default() };
    let parsed = frontend::parse(text, Format::Tso, &overrides);
    parsed.map(|parsed| parsed.program).map_err(|error| error.message)
}

/// The finding for `text`, which must not depend on contraction.
#[track_caller]
fn finding(text: &str, check_hangs: bool) -> Finding {
    let program = read(text, check_hangs).unwrap();
    let bounds = Bounds { threads: 2, buffer: 2, data_size: 8, configurations: 20_000 };
    let finding = search(&program, bounds);
    assert_eq!(search(&program.contracted(), bounds), finding, "{text}");
    finding
}

/// Whether a lone thread with this body hangs. `yes` is true in memory, and `no` is false.
#[track_caller]
fn hangs(body: &str) -> bool {
    let text = format!(
        "shared no, x: bool; shared yes: bool = true;
         procedure wait_for(wanted: bool) {{ local unused: bool = *; await yes == wanted; }}
         process p[1] {{ local r: 0..3; {body} }}"
    );
    finding(&text, true) == Finding::Violation
}

#[test]
fn a_spin_waits_however_it_is_spelled() {
    for body in [
        "await no;",
        "loop { }",
        "again: goto again;",
        "while !no { }",
        "while !no { skip; fence; }",
        "loop { atomic { r := yes; yes := true; } if !r { break; } }",
        "while !no { x := false; }",
        "loop { atomic { x := true; x := false; } }",
        "while !no { r := (r + 1) % 4; }",
        "loop { r := *; }",
        "uses counter; dec;",
        "start a; a -> a: skip;",
    ] {
        assert!(hangs(body), "{body}");
    }
}

#[test]
fn a_thread_that_can_end_or_change_memory_does_not_rest() {
    for body in [
        "",
        "skip;",
        "await yes; done:",
        "loop { either { } or { break; } }",
        "loop { x := true; x := false; }",
        "loop { r := (r + 1) % 4; if r == 3 { atomic { x := !x; } } }",
        "start a; a -> a: skip; a -> b: skip;",
    ] {
        assert!(!hangs(body), "{body}");
    }
}

#[test]
fn a_thread_that_can_be_cut_off_does_not_rest() {
    for body in [
        "assume no;",
        "assume (no);",
        "assume (no) || r;",
        "atomic { assume no; await no; }",
        "loop { r := r + 1; }",
        "await 1 / r;",
        "either { assume no; } or { await no; }",
        "start a; a -> b: assume no;",
    ] {
        assert!(!hangs(body), "{body}");
    }
    assert!(hangs("atomic { await no; assume no; }"));
    assert!(hangs("r := *; assume r == 2; await no;"));
    assert!(hangs("procedure assume(c: bool) { await c; } assume(false);"));
}

#[test]
fn only_a_real_step_commits_a_thread_to_a_branch() {
    for (branch, commits) in [
        ("await no;", false),
        ("here: await no;", false),
        ("loop { await no; }", false),
        ("loop { }", false),
        ("either { await no; } or { atomic { await no; } }", false),
        ("goto far; skip; far: await no;", false),
        ("wait_for(false);", false),
        ("skip; await no;", true),
        ("fence; await no;", true),
        ("r := 1; await no;", true),
        ("while !no { }", true),
    ] {
        for other in ["await yes;", "wait_for(true);", ""] {
            let body = format!("either {{ {branch} }} or {{ {other} }}");
            assert_eq!(hangs(&body), commits, "{body}");
        }
        assert!(hangs(&format!("either {{ {branch} }} or {{ wait_for(false); }}")), "{branch}");
    }
    assert!(!hangs("either { } or { x := true; } await x;"));
    assert!(!hangs("for i in 0..2 { either { } or { await no; } }"));
}

#[test]
fn a_recursive_call_that_would_commit_is_refused() {
    let model = |first| {
        format!(
            "shared x: bool; process p[1] {{ procedure f() {{ {first}; either {{ f(); }} or {{ }} }} f(); }}"
        )
    };
    assert!(read(&model("await x"), true).unwrap_err().contains("cannot be checked"));
    assert!(read(&model("x := true"), true).is_ok());
}

#[test]
fn places_and_conditions_are_taken_at_rest() {
    for (body, forbid, is_violated) in [
        ("x := 1; a: await x == 2;", "p@a at rest", true),
        ("x := 1; a: await x == 2;", "p@a at rest if x != 1", false),
        ("a: atomic { x := 1 - x; } await x == 2;", "p@a at rest", false),
        // A second thread would store what is there already.
        ("a: x := 1; await x == 2;", "p@a at rest", true),
        ("x := 1; a: b:", "p@a at rest", true),
        ("a: skip;", "p@a at rest", false),
        ("if x == 1 { a: }", "p@a at rest", false),
        ("either { a: await x == 1; } or { await x == 2; }", "p@a at rest", true),
        ("either { a: await x == 1; } or { await x == 0; }", "p@a at rest", false),
        ("x := 1; x := 2;", "at rest if x < 2", false),
        ("atomic { x := x + 1; } a:", "p@a, p@a at rest if x == count(p)", true),
        ("atomic { x := x + 1; }", "at rest if x != count(p)", false),
    ] {
        let text = format!("shared x: 0..2; process p[*] {{ {body} }} forbid {forbid};");
        assert_eq!(finding(&text, false) == Finding::Violation, is_violated, "{text}");
    }
}

#[test]
fn the_new_words_are_still_names() {
    let text =
        "shared assume: bool; process at[1] { assume := true; rest: assume: } forbid at@rest;";
    assert_eq!(finding(text, false), Finding::Violation);
}

#[test]
fn a_condition_must_make_sense_in_every_state() {
    for (forbid, cause) in [
        ("at rest if self == 0", "no `self`"),
        ("at rest if r", "not declared"),
        ("at rest if a[x]", "can fault"),
        ("at rest if 1 / x", "can fault"),
        ("p@l if x", "only a `forbid` at rest"),
        ("at if x", "expected `rest`"),
    ] {
        let text =
            format!("shared x, a[2]: 0..2; process p[1] {{ local r: bool; l: }} forbid {forbid};");
        assert!(read(&text, false).unwrap_err().contains(cause), "{forbid}");
    }
}

#[test]
fn an_endless_count_is_not_known_to_rest() {
    let program = read("process p[1] { local n: int; loop { n := n + 1; } }", true).unwrap();
    let bounds = Bounds { configurations: 2, ..Bounds::default() };
    assert_eq!(search(&program.contracted(), bounds), Finding::Bounded);
}

#[test]
fn printing_keeps_hang_properties() {
    let text = "shared x: 0..2; process p[1] { assume x == 0; atomic { assume x < 2; x := 1; } a: loop { } }
                forbid p@a at rest if x == 2; forbid at rest if x == 0;";
    for check_hangs in [false, true] {
        let program = read(text, check_hangs).unwrap().contracted();
        let printed =
            frontend::print(&program, "", &crate::budget::Budget::new(None, None)).unwrap();
        assert_eq!(
            printed.matches("assume x").count(),
            2 + printed.matches("// line 1, atomic").count()
        );
        assert!(printed.contains("forbid p@a at rest if x == 2;\nforbid at rest if x == 0;"));
        assert_eq!(finding(&printed, check_hangs) == Finding::Violation, check_hangs);
    }
}
