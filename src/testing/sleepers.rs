//! Random programs in which threads sleep and wake each other, with a hang property.

use itertools::Itertools;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::frontend::{self, Format, Overrides};
use crate::program::Program;

#[derive(Clone)]
pub struct HangSample {
    pub text: String,
    pub check_hangs: bool,
}

impl HangSample {
    pub fn program(&self) -> Program {
        let overrides = Overrides { check_hangs: self.check_hangs, ..Overrides::default() };
        match frontend::parse(&self.text, Format::Tso, &overrides) {
            Ok(parsed) => parsed.program.contracted(),
            Err(error) => panic!("{}", error.render("test.tso", &self.text)),
        }
    }
}

impl std::fmt::Debug for HangSample {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "\n// check hangs: {}\n{}", self.check_hangs, self.text)
    }
}

/// Ways to wait until the flag `#` is set.
const WAITS: &[&str] = &[
    "await #;",
    "await #;",
    "while !# { }",
    "while !# { fence; }",
    "while !# { idle := false; }",
    "loop { r := #; if r { break; } }",
    "loop { atomic { r := #; # := false; } if r { break; } }",
    "atomic { await #; # := false; }",
    "wait_for_#(true);",
    "either { await #; } or { await n == 2; }",
    "either { skip; await #; } or { wait_for_y(false); }",
    "either { wait_for_#(true); } or { wait_for_y(true); }",
    "assume #;",
];

/// Other steps, over the flag `#`.
const STEPS: &[&str] = &[
    "# := true;",
    "# := true;",
    "# := true;",
    "# := true;",
    "# := false;",
    "# := r;",
    "r := #;",
    "r := *;",
    "fence;",
    "idle := true;",
    "if # { signal := true; }",
    "if !# { await signal; }",
    "atomic { r := #; # := true; }",
    "atomic { n := n + 1; }",
    "atomic { if n > 0 { n := n - 1; } }",
    "atomic { assume !#; # := true; }",
    "assume r;",
    "await n > 0;",
    "either { } or { # := true; }",
];

const PROPERTIES: &[&str] = &[
    "",
    "",
    "",
    "forbid p0@here at rest;",
    "forbid p0@here at rest if x;",
    "forbid p0@here, p1@here at rest;",
    "forbid at rest if x && !signal;",
    "forbid at rest if n == 1 || idle;",
    "forbid p0@here at rest if y; forbid p0@done, p1@here;",
];

fn one_of(templates: &'static [&str]) -> impl Strategy<Value = String> {
    (select(templates), select(&["x", "x", "y", "signal"][..]))
        .prop_map(|(template, flag)| template.replace('#', flag))
}

fn statements(lengths: std::ops::Range<usize>) -> impl Strategy<Value = String> {
    vec(prop_oneof![4 => one_of(STEPS), 1 => one_of(WAITS)], lengths).prop_map(|all| all.join(" "))
}

/// The bodies of a consumer that says that it sleeps, and of a producer that looks. Whether the
/// wake-up can be lost depends on the fences.
fn handshake() -> impl Strategy<Value = Vec<String>> {
    let fence = || select(&["fence;", "fence;", ""][..]);
    (fence(), fence(), select(WAITS), statements(0..2)).prop_map(|(first, second, wait, more)| {
        let wait = wait.replace('#', "signal");
        vec![
            format!("y := true; {first} if !x {{ here: {wait} }}"),
            format!("here: {more} x := true; {second} if y {{ signal := true; }}"),
        ]
    })
}

fn free_bodies() -> impl Strategy<Value = Vec<String>> {
    let body = (statements(0..3), one_of(WAITS), statements(0..2), 0..6u8).prop_map(
        |(before, wait, after, dice)| match dice {
            0 => format!("loop {{ {before} here: {wait} {after} }}"),
            1 | 2 => format!("{before} here: {after}"),
            _ => format!("{before} here: {wait} {after}"),
        },
    );
    vec(body, 2..4)
}

/// Each process has one of `counts`, such as `"1"` or `"*"`.
pub fn sleepers(counts: &'static [&str]) -> impl Strategy<Value = HangSample> {
    let bodies = prop_oneof![1 => handshake(), 2 => free_bodies()];
    let initial = select(&["false", "false", "false", "true", "*"][..]);
    (bodies, vec(select(counts), 3), initial, select(PROPERTIES)).prop_map(
        |(bodies, counts, initial, property)| {
            let procedures = ["x", "y", "signal"]
                .map(|flag| format!("procedure wait_for_{flag}(v: bool) {{ await {flag} == v; }}\n"));
            let processes = bodies.iter().zip(counts).enumerate().map(|(id, (body, count))| {
                format!("process p{id}[{count}] {{ local r: bool; {body} done: }}\n")
            });
            let text = format!(
                "shared x, signal, idle: bool;\nshared y: bool = {initial};\nshared n: 0..2;\n{}{}{property}\n",
                procedures.concat(),
                processes.format("")
            );
            HangSample { text, check_hangs: property.is_empty() }
        },
    )
}
