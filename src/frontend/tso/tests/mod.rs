mod words;

use crate::data::DataType;
use crate::frontend::checks::{assert_refused, checking_ranges, is_unsafe, read, read_with};
use crate::frontend::{FencePosition, Format, Overrides, parse};
use crate::program::{Count, Instruction, Range};

#[track_caller]
fn reaches_bad(body: &str) -> bool {
    is_unsafe(read(&format!("process p[1] {{ {body} }} forbid p@bad;")).program)
}

#[test]
fn every_bundled_case_parses() {
    let root = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases");
    let files = walkdir::WalkDir::new(root).into_iter().map(|entry| entry.unwrap().into_path());
    let files: Vec<_> = files.filter(|path| Format::from_path(path) == Some(Format::Tso)).collect();
    assert!(files.len() > 20);
    for path in files {
        // Some have nothing to check without an option.
        let text = std::fs::read_to_string(path).unwrap();
        assert!(!read_with(&text, &checking_ranges()).program.processes.is_empty());
    }
}

#[test]
fn operators_bind_as_documented_and_divide_as_euclid() {
    for truth in [
        "1 + 2 * 3 == 7",
        "7 - 2 - 1 == 4",
        "-7 / 2 == -4 && -7 % 2 == 1 && 7 / -2 == -3",
        "!0 + 1 == 2",
        "1 || 0 && 0",
        "(3 > 2 > 1) == false",
    ] {
        assert!(reaches_bad(&format!("await {truth}; bad:")), "{truth}");
    }
    assert!(!reaches_bad("local r: bool; await true || 1 / r; bad:"));
}

#[test]
fn a_thread_stands_only_at_labels_that_it_came_to() {
    assert!(!reaches_bad("either { await false; bad: } or { skip; }"));
    assert!(!reaches_bad("if false { bad: }"));
    assert!(!reaches_bad("local r: bool; either { loop { r := 1; } } or { await r; bad: }"));
    assert!(!reaches_bad("local r: bool; either { l: r := 1; goto l; } or { await r; bad: }"));
    assert!(!reaches_bad("loop { continue; bad: }"));
    assert!(reaches_bad("loop { loop { break; } goto out; } out: bad:"));
}

#[test]
fn a_label_before_a_loop_is_its_head() {
    let model = |labels| {
        format!(
            "shared x: bool; process p[1] {{ {labels} loop {{ atomic {{ x := 1; }} }} }}
             process q[1] {{ await x; seen: }} forbid p@head, q@seen;"
        )
    };
    assert!(is_unsafe(read(&model("head:")).program));
    assert!(is_unsafe(read(&model("head: other:")).program));
    assert!(!is_unsafe(read(&model("head: skip;")).program));
}

#[test]
fn keywords_are_usable_as_names() {
    assert!(reaches_bad(
        "uses stack(push, order); local start, copy[2], inc, local, uses, loop: 0..3;
         start := 1; copy[start] := 2; inc := copy[1]; local := inc; uses := local; loop := uses;
         push push; pop push; either { } or { } or: fence: await loop == 2; bad:"
    ));
    assert!(reaches_bad("start start; start -> place: skip; place -> bad: atomic { skip; }"));
}

#[test]
fn each_call_has_fresh_locals_and_its_own_way_back() {
    let procedure = "local sum: 0..9;
        procedure add(n: 0..3) { local extra: 0..1; sum := sum + n + extra; extra := 1;
                                 if n == 2 { return; } sum := sum + 1; }
        add(1); add(2);";
    assert!(reaches_bad(&format!("{procedure} await sum == 4; bad:")));
    assert!(!reaches_bad(&format!("{procedure} await sum != 4; bad:")));
    assert!(!reaches_bad("procedure f(n: 0..1) { bad: } f(2);"));
    assert!(!reaches_bad("procedure never() { bad: }"));
}

#[test]
fn recursion_computes_with_saved_frames_and_never_faults() {
    let fibonacci = "local result: 0..20;
        procedure f(n: -2..7) { local first: 0..20;
          if n < 2 { result := n; return; }
          f(n - 1); first := result; f(n - 2); result := result + first; }
        f(6); await result";
    let euclid = "local result: 0..12;
        procedure gcd(a: 0..12, b: 0..12) { if b == 0 { result := a; } else { gcd(b, a % b); } }
        gcd(8, 12); await 2 * result";
    let mutual = "local result: 0..9;
        procedure note(n: 0..4) { result := result + n; }
        procedure even(n: 0..4) { if n > 0 { odd(n - 1); note(n); } }
        procedure odd(n: 0..4) { local kept[2]: 0..4; kept[1] := n; even(n - 1); note(kept[n % 2] / 2); }
        even(4); await result + 1";
    for body in [fibonacci, euclid, mutual] {
        assert!(reaches_bad(&format!("{body} == 8; bad:")), "{body}");
        let text = format!("process p[1] {{ {body} != 8; bad: }} forbid p@bad;");
        assert!(!is_unsafe(read_with(&text, &checking_ranges()).program), "{body}");
    }
}

#[test]
fn restoring_a_frame_from_arbitrary_bits_never_faults() {
    let text = "process p[1] { procedure f(n: -1..4) { either { f(n); n := n; } or { } } f(0); }";
    let mut program = read_with(text, &checking_ranges()).program;
    for edge in &mut program.processes[0].edges {
        if let Instruction::Data(_) = edge.instruction {
            edge.instruction = Instruction::Skip;
        }
    }
    assert!(!is_unsafe(program));
}

#[test]
fn a_wide_frame_costs_edges_by_its_bits_and_a_dead_one_none() {
    let process = |after: &str| {
        let text = format!(
            "process p[*] {{ procedure f(n: 0..65535) {{ f(n); assert {after}; }} f(0); }}"
        );
        read(&text).program.processes.remove(0)
    };
    assert_eq!(process("n").data.unwrap().symbols().len(), 4);
    assert!(process("n").edges.len() < 200);
    assert!(process("true").edges.len() < 25);
}

#[test]
fn overrides_replace_constants_and_counts() {
    let text = "const N = 1; const M = 2 * N; shared x: 0..M; process p[N] { assert self < M; }";
    let given =
        |name: &str| Overrides { constants: vec![(name.into(), 3)], ..Overrides::default() };
    let program = read_with(text, &given("N")).program;
    assert_eq!(
        (program.shared[0].range, program.processes[0].count),
        (Range::new(0, 6), Count::Fixed(3))
    );
    assert!(parse(text, Format::Tso, &given("K")).is_err());
    let threads = |count| Overrides { threads: Some(count), ..Overrides::default() };
    assert!(is_unsafe(read_with(text, &threads(Count::Fixed(3))).program));
    assert!(
        parse(text, Format::Tso, &threads(Count::Any))
            .unwrap_err()
            .message
            .contains("a thread of `p`")
    );
}

#[test]
fn a_net_adds_up_its_arcs() {
    let text = "const K = 3; process p[*] {
        uses net { place a = K, b; transition t: a + 2 a + 0 b -> K b; } fire t; assert true; }";
    let Some(DataType::Net(net)) = read(text).program.processes.remove(0).data else { panic!() };
    assert_eq!(
        (&net.transitions[0].takes, &net.transitions[0].gives),
        (&vec![(0, 3)], &vec![(1, 3)])
    );
}

#[test]
fn a_forbid_with_too_few_threads_gets_a_note() {
    let parsed = read("forbid p@a, p@a; process p[1] { a: }");
    assert!(parsed.notes[0].contains("cannot happen"));
    assert!(!is_unsafe(parsed.program));
}

#[test]
fn a_fence_can_be_written_at_every_site_and_copies_share_theirs() {
    let text = "shared x: bool;
        process p[1] { procedure f() { x := 1; } f(); f(); l: while x { atomic { x := 0; } } }
        process q[1] { start a; a -> b: assert x; }";
    let sites = read(text).fence_sites;
    let mut marked = vec![];
    for site in sites {
        match site.position {
            FencePosition::InC { .. } => panic!("this is a .tso file"),
            FencePosition::Before(at) => {
                read(&format!("{}fence; {}", &text[..at], &text[at..]));
                marked.push(&text[at..=at]);
            }
            FencePosition::AfterEdge { target } => marked.push(&text[target]),
        }
    }
    assert_eq!(marked.concat(), "ffla}}x}b");
}

#[test]
fn errors_in_a_body_suggest_the_fix() {
    for (body, expected) in [
        ("x := x + 1;", "r := x; x := r + 1;"),
        ("x := x + 1;", "atomic { x := x + 1; }"),
        ("a[x] := *;", "r := x; a[r] := *;"),
        ("await x == a[0];", "more than once"),
        ("x = 1;", "written with `:=`"),
        ("await x = 1;", "did you mean `==`?"),
        ("x := 1\n skip;", "test:2:22"),
        ("awiat x;", "did you mean `await`?"),
        ("flog := 1;", "did you mean `flag`?"),
        ("a := 1;", "as in `a[0]`"),
        ("N := 1;", "is a constant"),
        ("inc;", "`uses counter;`"),
        ("uses weak_counter; is_zero;", "it has `inc;` `dec;`"),
        ("uses stack order 2(s); copy[3];", "from 2 to 2"),
        ("uses multistack[2](s); push s;", "`push[i] a;`"),
        ("uses stack(left); push lift;", "did you mean `left`?"),
        ("uses counter; procedure f() { f(); }", "recursion takes the place"),
        ("procedure f() { break; } loop { f(); }", "outside any loop"),
        ("procedure f() { goto l; } l:", "cannot enter or leave"),
        ("procedure f(n: bool) { } f();", "takes 1 argument, not 0"),
        ("procedure f(n: bool) { } f(x);", "load it first"),
        ("atomic { assert x; }", "cannot stand inside `atomic`"),
        ("skip; local r: bool;", "at the top"),
        ("local r: 0..1 = 2;", "outside the type"),
        ("local r: 0..x;", "a constant is needed"),
        ("local r: 3;", "a type is `bool`, a range"),
        ("await self;", "no arithmetic on threads"),
        ("l: l:", "declared twice"),
        ("q0 -> q1: skip;", "add `start q0;`"),
        ("start q0; q0 -> q1: break;", "no control flow"),
        ("local r: 0..1 << 65;", "2^64"),
        ("skip;", "nothing to check"),
    ] {
        let text = format!("const N = 1; shared x, flag, a[2]: 0..2;\nprocess p[*] {{ {body} }}");
        assert_refused(&text, Format::Tso, expected);
    }
}
