//! Random programs with words, `int` and threads as values. About half of them are safe.
//!
//! Each comes from a template. In a hole `«a¦b¦c»`, the first text is that of the correct algorithm,
//! and the others are slips, not all of them harmful. `§` is a place for a random statement.
//!
//! Invariant: every text is accepted by the front end, with any of the counts.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::programs::Sample;

/// What every template may use. `WORD` is a type for counters, and `START` their initial value.
const DECLARATIONS: &str = "\
shared next, serving: WORD = START;
shared owner, last: p;
shared flag[p]: bool;
shared busy: bool;
shared slot[p]: WORD;
";
const LOCALS: &str = "local mine: WORD; local other: p; local seen: bool;";

/// Starting near the top makes a short run wrap around.
const COUNTERS: &[(&str, &str)] = &[
    ("int", "0"),
    ("int", "-1"),
    ("u8", "0"),
    ("u8", "254"),
    ("i8", "126"),
    ("u16", "65535"),
    ("u32", "4294967294"),
    ("u64", "18446744073709551615"),
    ("i64", "-2"),
];

/// Bodies of a process `p` of which at most one thread should be at `critical`.
const LOCKS: &[&str] = &[
    // A ticket lock.
    "«atomic { mine := next; next := next + 1; }¦mine := next; next := mine + 1;¦atomic { mine := next; next := next ^ 1; }» §
     await «serving == mine¦serving >= mine¦serving & 1 == mine & 1¦WORD(mine - serving) <= 1»;
     critical: § serving := mine + «1¦2¦0»;",
    // A spin lock that records its owner.
    "«atomic { await owner == none; owner := self; }¦await owner == none; owner := self;¦atomic { await owner < self; owner := self; }» §
     «assert owner == self;¦owner := none;¦assert owner != none;»
     critical: § owner := «none¦other¦self¦*»;",
    // A flag per thread, and a scan of all others.
    "flag[self] := true; «fence;¦skip;» §
     for t in p { if t «!=¦<¦>» self { await !flag[t]; «skip;¦break;» } }
     critical: § flag[self] := false;",
    // Burns's algorithm.
    "again: flag[self] := false;
     for t in p { if t < self { if flag[t] { goto again; } } }
     flag[self] := true; «fence;¦skip;»
     for t in p { if t «<¦==» self { if flag[t] { goto again; } } } §
     for t in p { if t «>¦<» self { await !flag[t]; } }
     critical: flag[self] := false;",
    // A splitter.
    "last := self; «fence;¦skip;» await «!busy¦true»; § busy := true; «fence;¦skip;»
     await last «==¦>=¦!=» self;
     critical: § await «false¦true»;",
    // A semaphore that counts the threads inside.
    "«atomic { await next == START; next := next + 1; }¦atomic { await next != WORD(START + 2); next := next + 1; }» §
     critical: § «atomic { next := next - 1; }¦next := START;¦next := START; atomic { next := next - 1; }»",
    // The last thread to arrive goes on alone.
    "atomic { next := next + 1; mine := next - START; } §
     await mine «==¦<=¦>=» count(p) «+ 0¦- 1»;
     critical: «await false;¦next := START;¦atomic { next := next - 1; }»",
    // A queue of threads, each of which waits for the one before.
    "flag[self] := true; «atomic { other := last; last := self; }¦other := last; last := self;» §
     if other != none { await «!flag[other]¦flag[other]¦!busy»; }
     critical: § flag[self] := false; await «false¦true»;",
    // The bakery.
    "flag[self] := true; «fence;¦skip;» mine := 0;
     for t in p { atomic { if slot[t] > mine { mine := slot[t]; } } }
     mine := mine + 1; slot[self] := mine; flag[self] := false; fence;
     for t in p {
       «await !flag[t];¦skip;»
       atomic { await slot[t] == 0 || slot[t] > mine || (slot[t] == mine && «t >= self¦true¦t <= self»); }
     }
     critical: slot[self] := 0; await «false¦true»;",
];

/// Statements that leave a lock correct more often than not.
const NOISE: &[&str] = &[
    "fence;",
    "seen := busy;",
    "seen := flag[self];",
    "slot[self] := 0;",
    "for i in 0..1 { seen := !seen; }",
    "for t in p { seen := flag[t]; }",
    "assert count(p) > 0;",
    "seen := is_odd(mine);",
    "busy := false;",
    "other := owner;",
];

const STATEMENTS: &[&str] = &[
    "mine := next;",
    "next := mine + 1;",
    "serving := mine;",
    "atomic { mine := next; next := next + 1; }",
    "atomic { next := next - 1; }",
    "mine := mine * mine + 3;",
    "mine := ~mine;",
    "mine := mine << 1 | 1;",
    "mine := mine >> 1;",
    "mine := u8(mine) ^ 0x55;",
    "atomic { mine := u8(next) & serving; }",
    "mine := 1 << (mine & 3);",
    "mine := i8(mine) / 3;",
    "mine := 4 >> i8(mine);",
    "slot[self] := mine;",
    "mine := slot[other];",
    "await next != START;",
    "await next == START;",
    "await serving != mine;",
    "await mine % 2 == 0;",
    "await mine < 0;",
    "await mine == count(p);",
    "await count(p) > 1;",
    "assert next & 3 != 2;",
    "owner := self;",
    "owner := other;",
    "other := owner;",
    "other := *;",
    "atomic { other := last; last := self; }",
    "await owner == none;",
    "await owner == self;",
    "await other != none && other < self;",
    "await last > self;",
    "flag[self] := true;",
    "flag[other] := true;",
    "await flag[self];",
    "await !flag[other];",
    "for t in p { await !flag[t]; }",
    "for t in p { await flag[t]; }",
    "for t in p { if t > self { flag[t] := true; break; } }",
    "for i in 1..2 { mine := mine + i; }",
    "seen := is_odd(mine); await seen;",
    "fence;",
];

/// Lock-like programs and arbitrary ones. The process `p` has one of `counts`, such as `"*"` or `"2"`.
pub fn algorithms(counts: &'static [&'static str]) -> impl Strategy<Value = Sample> {
    prop_oneof![2 => locks(counts), 1 => word_programs(counts)]
}

/// Mutual exclusion algorithms, some with a slip.
fn locks(counts: &'static [&'static str]) -> impl Strategy<Value = Sample> {
    let body =
        (select(LOCKS), vec(any::<u8>(), 12), any::<bool>()).prop_map(|(template, dice, loops)| {
            let body = filled(template, dice.into_iter());
            if loops { format!("loop {{\n     {body}\n  }}") } else { body }
        });
    program(counts, body, Just("p@critical, p@critical"))
}

/// Straight-line code over words and threads, with an optional alternative.
fn word_programs(counts: &'static [&'static str]) -> impl Strategy<Value = Sample> {
    let block = || vec(select(STATEMENTS), 1..5).prop_map(|statements| statements.join(" "));
    let body = (block(), block(), block()).prop_map(|(other, first, second)| {
        format!("either {{ {other} }}\n  or {{ {first} {second} goal: }}")
    });
    program(counts, body, select(&["p@goal", "p@goal, p@goal"][..]))
}

fn program(
    counts: &'static [&'static str],
    body: impl Strategy<Value = String>,
    forbidden: impl Strategy<Value = &'static str>,
) -> impl Strategy<Value = Sample> {
    let parts = (select(counts), select(COUNTERS), body, forbidden, 0..12u8);
    parts.prop_map(|(count, (word, start), body, forbidden, dice)| {
        let text = format!(
            "{DECLARATIONS}procedure is_odd(n: WORD): bool {{ return n & 1; }}\n\
             process p[{count}] {{\n  {LOCALS}\n  {body}\n}}\nforbid {forbidden};\n"
        );
        let wrap = if word == "int" { "(" } else { "WORD(" };
        let text = text.replace("WORD(", wrap).replace("WORD", word).replace("START", start);
        Sample { text: without_unused(&text), check_ranges: dice == 11 }
    })
}

/// Drops the lines of declarations that nothing uses, so that not every program needs its threads'
/// identities.
fn without_unused(text: &str) -> String {
    let (head, process) = text.split_at(text.find("process").expect("there is one"));
    let words = |text: &'_ str| {
        text.split(|c: char| !c.is_alphanumeric() && c != '_').map(String::from).collect::<Vec<_>>()
    };
    let (top, code) = process.split_at(process.find("bool;").expect("the last local"));
    let used = words(code);
    let is_used = |line: &&str| {
        let declared = words(&line[..line.find(':').expect("a type")]);
        declared.iter().any(|name| name.len() > 1 && used.contains(name))
    };
    let head: String = head.split_inclusive('\n').filter(is_used).collect();
    let top = if used.contains(&"other".into()) {
        top.into()
    } else {
        top.replace("local other: p; ", "")
    };
    head + &top + code
}

/// Fills each hole of `template` with one of `dice`. Low numbers leave the algorithm as it is.
fn filled(template: &str, mut dice: impl Iterator<Item = u8>) -> String {
    const FIRST_SLIP: u8 = 144;
    let mut slip = |options: usize| {
        let die = dice.next()?.checked_sub(FIRST_SLIP)?;
        Some(usize::from(die) % options)
    };
    let mut text = String::new();
    for (position, part) in template.split(['«', '»']).enumerate() {
        if position % 2 == 1 {
            let options: Vec<_> = part.split('¦').collect();
            text += options[slip(options.len() - 1).map_or(0, |slip| slip + 1)];
            continue;
        }
        for (position, piece) in part.split('§').enumerate() {
            text.extend((position > 0).then(|| slip(NOISE.len())).flatten().map(|at| NOISE[at]));
            text += piece;
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;
    use crate::testing::for_all;
    use crate::tso::reference::{Bounds, Finding, search};

    #[test]
    fn both_verdicts_are_common() {
        let counts = Cell::new([0; 2]);
        for_all(100, algorithms(&["*", "2"]), |sample| {
            let bounds = Bounds { threads: 2, configurations: 1_500, ..Bounds::default() };
            let is_unsafe = search(&sample.program(), bounds) == Finding::Violation;
            counts.update(|[all, found]| [all + 1, found + u32::from(is_unsafe)]);
        });
        let [all, found] = counts.get();
        println!("{found} of {all} are unsafe with two threads");
        assert!((all / 4..all * 3 / 4).contains(&found), "{found} of {all} are unsafe");
    }
}
