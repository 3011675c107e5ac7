//! Words, `int`, threads as values, `for` and results.

use itertools::Itertools;

use super::reaches_bad;
use crate::frontend::checks::{assert_refused, checking_ranges, is_unsafe, read, read_with};
use crate::frontend::{Format, Overrides};
use crate::program::{Count, Program};
use crate::testing::{algorithms, for_all};

/// Runs `body` in one thread, which must come to its end with `truth` holding.
#[track_caller]
fn assert_ends_with(body: &str, truth: &str) {
    assert!(reaches_bad(&format!("{body} if {truth} {{ bad: }}")), "{body} {truth}");
    assert!(!reaches_bad(&format!("{body} if !({truth}) {{ bad: }}")), "{body} {truth}");
}

#[test]
fn bit_operators_bind_as_in_rust() {
    for truth in [
        "1 << 2 + 1 == 8",
        "6 & 3 << 1 == 6",
        "1 | 6 ^ 3 & 5 == 7",
        "5 & 1 == 1",
        "~5 == -6 && -~0 == 1",
        "-7 >> 1 == -4 && -1 >> 500 == -1 && 0 << 500 == 0",
        "-2 & 0xff == 254 && -4 | 1 == -3",
        "u8(-1) == 255 && i8(200) == -56 && u64(1 << 200) == 0",
    ] {
        assert_ends_with("", truth);
    }
}

#[test]
fn an_assignment_wraps_and_an_expression_is_exact() {
    assert_ends_with("local a: u8 = 255; local b: i8;", "a + 1 == 256 && b == 0");
    assert_ends_with(
        "local a: u8; local b: i8 = 127; a := a - 1; b := b + 1;",
        "a == 255 && b == -128",
    );
    assert_ends_with("local n: int; n := n - (1 << 64) * 4;", "n >> 64 == -4");
    let top = "local a, b: u64 = 0xffffffffffffffff; local n: u8 = 200;";
    assert_ends_with(&format!("{top} a := a * b * b + a * b;"), "a == 0");
    assert_ends_with(&format!("{top} a := a << n | 1; b := b << 63;"), "a == 1 && b == 1 << 63");
    assert_ends_with(top, "a * b % 256 == 1 && a & 1 << n == 0");
    assert!(!reaches_bad("local a: 0..255 = 255; a := a + 1; bad:"));
}

#[test]
fn a_negative_shift_and_the_index_none_are_faults() {
    for body in ["n := 1 << n;", "n := 1 >> n;", "a[t] := 1;", "await a[none];"] {
        let text = format!(
            "shared a[p]: bool; process p[*] {{ local n: i8 = -1; local t: p; {body} end: }} forbid p@end;"
        );
        assert!(!is_unsafe(read(&text).program), "{body}");
        assert!(is_unsafe(read_with(&text, &checking_ranges()).program), "{body}");
    }
}

#[test]
fn for_visits_each_value_in_order() {
    for (body, digits) in [
        ("for i in 1..3 { n := 10 * n + i; }", 123),
        ("for i in 1..0 { n := 9; }", 0),
        ("for i in 1..5 { if i == 2 { continue; } if i == 4 { break; } n := 10 * n + i; }", 13),
        ("for i in 1..2 { for i in i..2 { n := 10 * n + i; } n := 10 * n + i; }", 12122),
        ("n := 1; for i in n..n + 1 { n := 10 * n + i; }", 112),
        ("for n in 1..2 { } for i in 1..3 { if i == 2 { goto out; } n := i; } out:", 1),
        ("for t in p { n := 10 * n + t + count(p); }", 1),
    ] {
        assert_ends_with(&format!("local n: int; {body}"), &format!("n == {digits}"));
    }
}

#[test]
fn a_call_gives_its_result() {
    let sum = "procedure sum(n: int): int {
        local r: int; if n == 0 { return 0; }
        if n < 0 { r := sum(n + 1); } else { r := sum(n - 1); } return (r + n); }";
    let tree = "procedure leaves(d: u8): u8 {
        local all, one: u8; if d == 0 { return 1; }
        for i in 1..2 { one := leaves(d - 1); all := all + one; } return all; }";
    for (procedures, call, result) in [
        ("procedure f(n: u8): int { return n; }", "f(-1)", 255),
        ("procedure f(): i8 { return 200; } procedure g(): int { return f(); }", "g()", -56),
        ("procedure f(): bool { while true { return 1; } }", "f()", 1),
        (sum, "sum(4)", 10),
        (sum, "sum(-4)", -10),
        (tree, "leaves(2)", 4),
    ] {
        assert_ends_with(
            &format!("local v: int; {procedures} v := {call};"),
            &format!("v == {result}"),
        );
    }
}

#[test]
fn a_procedure_of_the_file_serves_every_process() {
    let text = "shared x: 0..3; shared owner: q;
        procedure get(): 0..3 { inside: return x; }
        procedure claim() { owner := self; }
        procedure unused() { inc; }
        process p[1] { local x: 0..3 = 2; x := get(); assert x == 0; }
        process q[*] { uses counter; claim(); x := get(); }";
    assert!(!is_unsafe(read(text).program));
    assert!(is_unsafe(read(&format!("{text} forbid p@inside, q@inside;")).program));
}

#[test]
fn a_model_keeps_its_own_names() {
    for text in [
        "const p = 2, none = 1; shared a[p]: none..p; process p[*] { a[none] := p; assert a[1] == 1; }",
        "const int = 1, u8 = 2; shared x: int..u8; process p[1] { assert x == 2; }",
        "process p[2] { local for, in, count: 0..2; for := count(p); in := for; for: assert in < 2; }",
        "process p[1] { procedure return(n: bool) { assert !n; } return(1); }",
        "process p[1] { procedure for() { assert false; } for(); }",
        "process p[1] { local v: int; procedure u8(n: int): int { return n; } v := u8(256); assert v == 0; }",
        "shared t: u8; process u8[*] { assert t != none; }",
    ] {
        assert!(is_unsafe(read(text).program), "{text}");
    }
}

#[test]
fn a_count_is_a_constant_once_it_is_fixed() {
    let text = "const N = 2; process p[N] { } const M = count(p) + 1; shared a[count(q)]: 0..M;
        process q[2 * count(p)] { assert none == -1; }";
    let program = read(text).program;
    assert_eq!((program.shared.len(), program.shared[0].range.high), (4, 3));
    assert!(!program.is_parametric());
}

#[test]
fn an_array_of_a_procedure_starts_afresh_for_every_thread() {
    let text = "process p[*] {
        procedure f() { local seen[p]: bool; for t in p { assert !seen[t]; seen[t] := true; } }
        f(); f(); }";
    assert!(!is_unsafe(read_with(text, &checking_ranges()).program));
}

#[test]
fn an_instance_is_what_a_fixed_count_gives() {
    for_all(60, (algorithms(&["*"]), 1..4usize), |(sample, count)| {
        let given = Overrides { threads: Some(Count::Fixed(count)), ..Overrides::default() };
        let (instance, fixed) = (
            read(&sample.text).program.instance(&[count]),
            read_with(&sample.text, &given).program,
        );
        assert!(!instance.is_parametric());
        assert_eq!(instance.shared, fixed.shared);
        assert_eq!(instance.processes[0].locals, fixed.processes[0].locals);
        let steps = |program: &Program| {
            let edges = program.processes[0].edges.iter();
            edges.map(|edge| (edge.from, edge.to, edge.instruction.clone())).collect_vec()
        };
        assert_eq!(steps(&instance), steps(&fixed));
    });
}

#[test]
fn errors_say_what_threads_loops_and_results_allow() {
    for (body, expected) in [
        ("owner := self + 1;", "no arithmetic on threads"),
        ("n := self;", "this is a thread of `p`, but a number is needed"),
        ("owner := 0;", "this is a number, but a thread of `p` is needed"),
        ("await owner == 0;", "but a thread of `p` is needed"),
        ("await !owner;", "but a number is needed"),
        ("n := none;", "this is `none`, but a number is needed"),
        ("await flag[0];", "but a thread of `p` is needed"),
        ("await pair[self];", "but a number is needed"),
        ("for t in q { await flag[t]; }", "this is a thread of `q`, but a thread of `p`"),
        ("local t: p = 0;", "but a thread of `p` is needed"),
        ("local t: u31;", "did you mean `u32`?"),
        ("local w: u8 = 256;", "outside the type"),
        ("local w: 0..count(p);", "any number of threads"),
        ("await flag;", "as in `flag[self]`"),
        ("n := p;", "`count(p)`"),
        ("n := count(r);", "unknown process `r`"),
        ("n := count(1);", "the name of a process"),
        ("n := u8(1, 2);", "takes 1 argument"),
        ("n := u8(n);", "more than once"),
        ("for t in p { t := self; }", "variable of a `for` loop"),
        ("for i in 0..1 { atomic { i := *; } }", "variable of a `for` loop"),
        ("for i in 0..1 { } n := i;", "`i` is not declared"),
        ("for i in 3 { }", "`for i in 0..3"),
        ("goto l; for t in p { l: }", "cannot enter a `for` loop"),
        ("atomic { for t in p { } }", "cannot stand inside `atomic`"),
        ("procedure f(): bool { if n { return 1; } }", "without `return`"),
        ("procedure f(): bool { return; }", "needs a value"),
        ("procedure f() { return 1; }", "takes no value"),
        ("procedure f(): bool { return n == n; }", "more than once"),
        ("procedure f() { } n := f();", "`f` has no result"),
        ("procedure f(): bool { return 1; } await f();", "`r := f(...);`"),
        ("procedure f(): bool { return 1; } atomic { n := f(); }", "cannot be called here"),
        ("procedure f(): p { return self; } n := f();", "but a number is needed"),
        ("procedure f() { local a[p]: bool; f(); await a[self]; }", "after this recursive call"),
        ("} procedure f() { m := 1;", "`m` is not declared"),
        ("procedure f() { } f(); } procedure f() {", "declared twice"),
    ] {
        let text = format!(
            "shared owner: p; shared flag[p], pair[2]: bool; shared n: int;
             process q[*] {{ }} process p[*] {{ {body} }}"
        );
        assert_refused(&text, Format::Tso, expected);
    }
}
