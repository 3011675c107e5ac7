//! Random programs, as `.tso` text so that a failure can be read and rerun.
//!
//! Invariant: every text is accepted by the front end.

use std::fmt;

use itertools::Itertools;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::Union;

use crate::program::Program;

/// What the programs may contain.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub loops: bool,
    pub atomic: bool,
    /// Each process gets one of these counts, such as `"*"` or `"2"`.
    pub counts: &'static [&'static str],
    pub uses: Option<Uses>,
}

impl Shape {
    /// The programs of the paper, without a data type.
    pub const PIVOT: Shape = Shape { loops: true, atomic: false, counts: &["*"], uses: None };
    pub const FIXED: Shape = Shape { atomic: true, counts: &["1", "1", "2"], ..Shape::PIVOT };
    pub const MIXED: Shape = Shape { counts: &["1", "*"], ..Shape::FIXED };
}

/// A data type and its operations.
#[derive(Clone, Copy, Debug)]
pub struct Uses(&'static str, &'static [&'static str]);

impl Uses {
    pub const COUNTER: Uses = Uses("counter;", &["inc", "inc", "dec", "dec", "is_zero"]);
    pub const STACK: Uses =
        Uses("stack(m, n);", &["push m", "push n", "pop m", "pop n", "is_empty"]);
    pub const ALL: [Uses; 9] = [
        Uses::COUNTER,
        Uses::STACK,
        Uses("weak_counter;", &["inc", "dec"]),
        Uses(
            "multistack[2](m, n);",
            &[
                "push[1] m",
                "push[2] m",
                "push[2] n",
                "pop[1] m",
                "pop[2] m",
                "pop[2] n",
                "is_empty[2]",
            ],
        ),
        Uses(
            "stack order 2(m, n);",
            &[
                "push m",
                "push n",
                "pop m",
                "pop n",
                "is_empty",
                "copy[2]",
                "drop[2]",
                "is_empty[2]",
            ],
        ),
        Uses("counter order 2;", &["inc", "dec", "is_zero", "copy[2]", "drop[2]", "is_empty[2]"]),
        Uses("weak_counter order 2;", &["inc", "dec", "copy[2]", "drop[2]"]),
        Uses(
            "net { place m = 1, n; transition t: m -> m + n; transition u: 2 n -> m; transition v: m -> ; }",
            &["fire t", "fire u", "fire v"],
        ),
        Uses("lossy_channel(m, n);", &["send m", "send n", "recv m", "recv n"]),
    ];
}

#[derive(Clone)]
pub struct Sample {
    pub text: String,
    pub check_ranges: bool,
}

impl Sample {
    pub fn program(&self) -> Program {
        Program { check_ranges: self.check_ranges, ..super::program(&self.text) }
    }
}

impl fmt::Debug for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n// check ranges: {}\n{}", self.check_ranges, self.text)
    }
}

pub fn programs(shape: Shape) -> impl Strategy<Value = Sample> {
    let initial = select(&["0", "0", "0", "0", "1", "*"][..]);
    let roles = vec(process(shape), 1..=3);
    (initial, roles, any::<[bool; 4]>(), 0..8u8).prop_map(|(initial, roles, flags, dice)| {
        let mut text = format!("shared x: 0..2 = {initial};\nshared a[2]: bool;\n");
        for (id, role) in roles.iter().enumerate() {
            text += &format!("process p{id}{role}\n");
        }
        let last = roles.len() - 1;
        let mut places = (0..last).filter(|&id| flags[id] || flags[2]).collect_vec();
        places.extend(vec![last; if dice == 1 { 2 } else { 1 }]);
        text += &format!("forbid {};\n", places.iter().map(|id| format!("p{id}@goal")).join(", "));
        Sample { text, check_ranges: dice == 0 && flags[3] }
    })
}

/// Straight-line roles of up to `length` statements that must all finish. Their verdicts hang on
/// the order of first updates far more often than those of [`programs`].
pub fn litmus_like(roles: usize, length: usize) -> impl Strategy<Value = Sample> {
    let cell = || select(&["x", "y", "z"][..roles.min(3)]);
    let statement = prop_oneof![
        3 => (cell(), select(&[1, 1, 1, 2][..])).prop_map(|(cell, value)| format!("{cell} := {value};")),
        1 => (cell(), select(&[1, 1, 2][..])).prop_map(|(cell, value)| format!("await {cell} == {value};")),
        3 => cell().prop_map(|cell| format!("await {cell} == 0;")),
        2 => Just("fence;".to_owned()),
    ];
    vec(vec(statement, 1..=length), 2..=roles).prop_map(|roles| {
        let places = (0..roles.len()).map(|id| format!("p{id}@goal")).join(", ");
        let roles = roles
            .iter()
            .enumerate()
            .map(|(id, body)| format!("process p{id}[*] {{ {} goal: }}\n", body.join(" ")));
        Sample {
            text: format!("shared x, y, z: 0..2;\n{}forbid {places};\n", roles.format("")),
            check_ranges: false,
        }
    })
}

fn process(shape: Shape) -> impl Strategy<Value = String> {
    let initial = select(&["0", "0", "0", "*"][..]);
    let parts =
        (select(shape.counts), initial, block(shape, 2, 1..5), block(shape, 0, 0..2), 0..4u8);
    parts.prop_map(move |(count, initial, before, after, dice)| {
        let uses = shape.uses.map(|uses| format!("uses {}", uses.0)).unwrap_or_default();
        let repeat = if shape.loops && dice == 0 { "loop " } else { "if true " };
        let body = format!("{repeat}{{\n  {before}\n  goal: {after}\n  }}");
        let body = if count == "*" { body.replace("self", "r") } else { body };
        format!("[{count}] {{\n  {uses}\n  local r: 0..2 = {initial};\n  {body}\n}}")
    })
}

fn block(shape: Shape, depth: u32, length: std::ops::Range<usize>) -> BoxedStrategy<String> {
    vec(statement(shape, depth), length).prop_map(|statements| statements.join(" ")).boxed()
}

fn one_of(texts: &'static [&'static str]) -> BoxedStrategy<String> {
    select(texts).prop_map(|text| format!("{text};")).boxed()
}

fn statement(shape: Shape, depth: u32) -> BoxedStrategy<String> {
    const STORES: &[&str] = &[
        "x := 1",
        "x := 2",
        "x := 0",
        "a[0] := 1",
        "a[1] := 1",
        "a[0] := 1",
        "a[1] := 1",
        "a[0] := 0",
    ];
    const LOADS: &[&str] = &[
        "await x == 0",
        "await x == 1",
        "await x == 2",
        "await !a[0]",
        "await !a[1]",
        "await a[0]",
        "await a[1]",
    ];
    const OTHERS: &[&str] = &[
        "r := x",
        "r := a[0]",
        "x := r + 1",
        "x := r",
        "a[r] := 1",
        "await a[r] == 0",
        "r := *",
        "x := *",
        "r := (r + 1) % 3",
        "r := r - 1",
        "await r == 1",
        "await x != r",
        "r := 2 / r",
        "r := r * r",
        "assert x != 2",
        "assert r < 2 || a[1]",
        "a[self] := 1",
        "await !a[1 - self]",
        "skip",
        "r := (r - 2) / 2 + 1",
        "r := -x % 3",
    ];
    const ATOMICS: &[&str] = &[
        "atomic { await x == 0; x := 1; }",
        "atomic { r := x; x := r + 1; }",
        "atomic { r := a[0]; a[0] := 1; }",
        "atomic { if a[0] { a[1] := 1; } else { x := 2; await a[1]; } }",
        "atomic { either { x := *; await x != r; } or { a[r] := a[0]; } }",
        "atomic { await a[0] && !a[1]; }",
        "atomic { r := 2 - r; }",
    ];
    const CONDITIONS: &[&str] = &["x == 0", "x == 1", "a[0]", "!a[1]", "r < 2", "r == x"];

    let mut options = vec![
        (10, one_of(STORES)),
        (10, one_of(LOADS)),
        (3, one_of(&["fence"])),
        (6, one_of(OTHERS)),
    ];
    if let Some(uses) = shape.uses {
        options.push((22, one_of(uses.1)));
    }
    if shape.atomic {
        options.push((4, select(ATOMICS).prop_map(String::from).boxed()));
    }
    if depth > 0 {
        let inner = || block(shape, depth - 1, 0..3);
        let either = (inner(), inner()).prop_map(|(a, b)| format!("either {{ {a} }} or {{ {b} }}"));
        let branch = (select(CONDITIONS), inner(), inner())
            .prop_map(|(condition, a, b)| format!("if {condition} {{ {a} }} else {{ {b} }}"));
        options.extend([(2, either.boxed()), (1, branch.boxed())]);
        if shape.loops {
            let counted = (select(CONDITIONS), inner())
                .prop_map(|(condition, body)| format!("while {condition} {{ {body} }}"));
            let free =
                inner().prop_map(|body| format!("loop {{ either {{ {body} }} or {{ break; }} }}"));
            options.extend([(1, counted.boxed()), (2, free.boxed())]);
        }
    }
    Union::new_weighted(options).boxed()
}
