//! What holds for every format: detection, messages, and the limits.

use std::path::Path;

use super::checks::{assert_refused, read};
use super::{Format, Overrides, SourceError, limits, parse};

const TSO: &str = "// c\nshared x: 0..2; process p[2] { procedure f(n: bool) { if n { f(!n); } }
    l: f(self); atomic { x := x - 1; } } forbid p@l;";
const RMM: &str = "/* c */ macro m(v) write: v := -1 endmacro forbidden A * data x = 0 : [-1:1]
    process(2) data y = * registers $r = 0 text A: m([$r]); while $r < 1 do cas(y[0], $r, 1)";
const LITMUS: &str = "(* c *) X86_64 t\nK={v}\n{ int x=1; %p=x; }\nP0 | P1;
    L: lock xorl $-1,(%p) | movl (x),%eax; js L | xchgl %ebx,-4(%rsp);
    filter x=0 exists (1:rax=-1 => ~x=1)";
const SAMPLES: [(&str, Format); 3] =
    [(TSO, Format::Tso), (RMM, Format::Rmm), (LITMUS, Format::Litmus)];

fn process(body: &str) -> String {
    format!("shared x: bool; process p[*] {{ local r: bool; {body} assert r; }}")
}

#[test]
fn the_format_follows_from_the_extension_or_the_text() {
    assert_eq!(Format::from_path(Path::new("a.b/SB.LITMUS")), Some(Format::Litmus));
    assert_eq!(Format::from_path(Path::new("notes.txt")), None);
    for (text, format) in SAMPLES.into_iter().chain([("# c\nvars x", Format::Spec)]) {
        assert_eq!(Format::detect(text), format);
    }
}

#[test]
fn pasted_spaces_work_and_pasted_dashes_are_named() {
    for (text, format) in SAMPLES {
        let pasted = text.replace(' ', "\u{a0}\u{200b}\t").replace('\n', "\r\n");
        assert_eq!(read(&pasted).program.shared, read(text).program.shared);
        assert_refused(&text.replace('-', "\u{2013}"), format, "typographic dash");
        assert_refused(&text.replace('x', "\u{201c}x\u{201d}"), format, "typographic quote");
    }
}

#[test]
fn a_pasted_sign_gets_the_spelling_of_the_format() {
    for (text, expected) in [
        ("vars x rules -> x’ = x + 1;", "write `'`"),
        ("forbid p@’a’;", "remove it"),
        ("process p[1] { assert 1 ∧ 1; }", "write `&&`"),
        ("X86 t {} P0; exists x=0 ∧ y=0", "write `/\\`"),
    ] {
        assert_refused(text, Format::detect(text), expected);
    }
}

#[test]
fn keywords_can_be_names_and_line_ends_mean_nothing() {
    read(&process(
        "local if[2], while[2], else: bool; if[0] := 1; while[1] := 1; if r { } else := 1;",
    ));
    read(&format!("const N = 2; {}", process("uses net { place q; transition t: N\nq -> N\nq; }")));
    let unended = process("uses net { place q; transition t: -> q\nplace s; }");
    assert_refused(&unended, Format::Tso, "add `;`");
}

#[test]
fn a_parameter_that_hides_a_shared_variable_gets_a_note() {
    assert!(read(&process("procedure f(x: bool) { }")).notes[0].contains("`x` hides"));
}

#[test]
fn the_text_of_a_long_statement_is_cut() {
    let parsed = read(&process(&format!("atomic {{ {} }}", "skip; ".repeat(5_000))));
    let edges = parsed.program.processes[0].edges.iter();
    let text = edges.map(|edge| &edge.origin.text).max_by_key(|text| text.len()).unwrap();
    assert!(text.len() < 5_000 && text.ends_with("..."));
}

#[test]
fn a_model_with_any_piece_cut_out_is_read_or_refused() {
    for (text, format) in SAMPLES {
        let mut refused = 0;
        for (start, length) in itertools::iproduct!(0..text.len(), [1, 4, text.len()]) {
            let damaged = format!("{}{}", &text[..start], text.get(start + length..).unwrap_or(""));
            if let Err(error) = parse(&damaged, format, &Overrides::default()) {
                assert!(error.render("test", &damaged).contains("test:"));
                refused += 1;
            }
        }
        assert!(refused > text.len());
    }
}

#[test]
fn an_error_on_a_long_line_shows_an_excerpt_at_its_true_column() {
    let text = format!("first\n{}here\u{1b}{}", "é".repeat(5_000), "x".repeat(5_000));
    let start = text.find("here").unwrap();
    let rendered = SourceError::new(start..text.len(), "cause").with_help("fix").render("f", &text);
    assert!(
        rendered.contains("f:2:5001") && rendered.contains("éhere") && rendered.contains("fix")
    );
    assert!(rendered.len() < 1_000 && !rendered.contains('\u{1b}'));
}

/// Test threads have a 2 MB stack.
#[test]
fn nesting_is_read_up_to_the_limit_and_refused_beyond() {
    type Nest = fn(&dyn Fn(&str, &str, &str) -> String) -> String;
    let models: [Nest; 8] = [
        |nest| process(&nest("if r { ", "", "}")),
        |nest| process(&format!("await {};", nest("(r || ", "r", ")"))),
        |nest| process(&format!("local a[2]: bool; await {};", nest("a[r + ", "r", "]"))),
        |nest| process(&format!("atomic {{ {} }}", nest("if r { } else ", "{ }", ""))),
        |nest| format!("forbidden A process text A: {}", nest("while true do ", "nop", "")),
        |nest| format!("forbidden A process text A: {}", nest("locked { ", "nop", "}")),
        |nest| format!("forbidden A process text A: assume: {}", nest("[", "true", "]")),
        |nest| format!("X86 t {{}} P0; exists {}", nest("(x=0 /\\ ", "true", ")")),
    ];
    for model in models {
        let nested = |depth: usize| {
            model(&|open, core, close| {
                format!("{}{core}{}", open.repeat(depth), close.repeat(depth))
            })
        };
        read(&nested(limits::NESTING.most as usize - 1));
        let text = nested(5_000);
        assert_refused(&text, Format::detect(&text), "levels of nesting");
    }
}

#[test]
fn long_flat_models_are_read() {
    read(&process(&format!("await r{};", " || r && r".repeat(5_000))));
    read(&process(&format!("{}{{ }}", "if r { } else ".repeat(5_000))));
    read(&format!("forbidden A process text A: {}nop", "if true then nop else ".repeat(5_000)));
    let calls: String =
        (0..5_000).map(|i| format!("procedure f{i}() {{ f{}(); }}", i + 1)).collect();
    read(&process(&format!("{calls} procedure f5000() {{ }} f0();")));
}

#[test]
fn the_deepest_final_condition_fits_the_stack() {
    let threads = 0..limits::LITMUS_ITEMS.most;
    let row = |cell: &dyn Fn(u64) -> String, between| {
        threads.clone().map(cell).collect::<Vec<_>>().join(between)
    };
    let (names, loads) = (row(&|i| format!("P{i}"), "|"), row(&|_| "MOV EAX,[x]".into(), "|"));
    let (stores, atoms) =
        (row(&|_| "MOV [x],$1".into(), "|"), row(&|i| format!("{i}:EAX=0"), "/\\"));
    let parsed =
        read(&format!("X86 t {{}} {names}; {loads}; {stores}; filter {atoms} exists ~({atoms})"));
    assert!(parsed.program.targets.is_empty());
}

#[test]
fn input_past_a_limit_is_refused() {
    let doubling = |define: fn(usize) -> String| (0..80).map(define).collect::<String>();
    let calls = doubling(|i| format!("procedure f{}() {{ f{i}(); f{i}(); }}", i + 1));
    let macros = doubling(|i| format!("macro m{}(a) m{i}(a a) endmacro ", i + 1));
    for (text, expected) in [
        (process(&format!("await r{};", " + r".repeat(5_000))), "operators"),
        (process(&format!("procedure f0() {{ }} {calls} f80();")), "expanding"),
        (format!("macro m0(a) endmacro {macros} m80(nop)"), "expanding"),
        (
            process(&format!(
                "procedure f() {{ local a[250]: 0..65535; {} assert a[r]; }}",
                "f();".repeat(200)
            )),
            "expanding",
        ),
        (
            process(&format!(
                "procedure {0}() {{ local {0}a[65536], {0}b[65536]: bool; }}",
                "n".repeat(250)
            )),
            "variables and array elements",
        ),
        (process("local wide: 0..10000000000;"), "values in a range"),
        (process("local wide: 0..99999999999999999999999;"), "too large"),
        (process("local long[100000]: bool;"), "elements in an array"),
        (process("uses counter order 1000;"), "orders"),
        (process("uses multistack[1000](a);"), "stacks"),
        (process("procedure f() { local a[300]: bool; f(); }"), "recursive procedure"),
        ("process p[1000000] { assert true; }".into(), "threads"),
        (
            (0..101).map(|i| format!("process p{i}[10000] {{ assert true; }}")).collect(),
            "threads of all",
        ),
        (process(&";".repeat(1_000_000)), "statements"),
        ("forbidden A process(1000000) text A: nop".into(), "threads"),
    ] {
        assert_refused(&text, Format::detect(&text), expected);
    }
}

#[test]
fn the_models_in_the_manual_are_read() {
    let examples = |page: &'static str| page.split("```").skip(1).step_by(2);
    let language = examples(include_str!("../../docs/language.md"));
    let whole = language.filter(|example| example.contains("forbid") || example.contains("assert"));
    let models: Vec<_> = whole.chain(examples(include_str!("../../docs/formats.md"))).collect();
    assert_eq!(models.len(), 6);
    for model in models {
        assert!(!read(model).program.processes.is_empty());
    }
}
