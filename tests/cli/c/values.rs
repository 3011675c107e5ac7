//! Random single-threaded programs compute the same values here as when clang compiles and runs them.

use std::process::Command;

use fastrand::Rng;
use itertools::Itertools;

use super::check_file;

const TYPES: [&str; 9] = [
    "_Bool",
    "signed char",
    "unsigned char",
    "short",
    "unsigned short",
    "int",
    "unsigned",
    "long",
    "unsigned long",
];
const CONSTANTS: [&str; 12] = [
    "0",
    "1",
    "2",
    "3",
    "7",
    "-1",
    "-8",
    "127",
    "255u",
    "65536",
    "2147483647",
    "0x8000000000000001",
];
const OPERATORS: [&str; 14] =
    ["+", "-", "*", "&", "|", "^", "<", "<=", ">", ">=", "==", "!=", "&&", "||"];
const SCALARS: [&str; 12] =
    ["g0", "g1", "g2", "l0", "l1", "l2", "s.a", "s.b", "t.c", "t.bits", "heap->a", "*p"];

/// With `-D HIDDEN`, the checker gets its inputs in a way that leaves all computing to the engines.
const OPENING: &str =
    "#include <assert.h>\n#include <stdio.h>\n#include <stdlib.h>\n#include <string.h>
unsigned char __VERIFIER_nondet_uchar(void); void __VERIFIER_assume(int);
long input(int v) {
#ifdef HIDDEN
  unsigned char c = __VERIFIER_nondet_uchar(); __VERIFIER_assume(c == v); v = c;
#endif
  return (v - 128) * 0x0123456789abcdefl;
}
";

struct Writer(Rng);

impl Writer {
    fn pick(&mut self, options: &[&'static str]) -> &'static str {
        options[self.0.usize(..options.len())]
    }

    fn place(&mut self, depth: u32) -> String {
        match self.0.u8(..6) {
            0 if depth > 0 => format!(
                "{}[({}) & 3]",
                self.pick(&["ga", "la", "s.inner"]),
                self.expression(depth - 1)
            ),
            _ => self.pick(&SCALARS).into(),
        }
    }

    /// It has no side effect, and with `-fwrapv` nothing undefined.
    fn expression(&mut self, depth: u32) -> String {
        if depth == 0 {
            return if self.0.u8(..4) == 0 { self.pick(&CONSTANTS).into() } else { self.place(0) };
        }
        let [a, b] = [(); 2].map(|()| self.expression(depth - 1));
        match self.0.u8(..14) {
            0 => format!("({a}) {} (({b}) % 2 ? 7 : -3)", self.pick(&["/", "%"])),
            1 => format!("({a}) {} ((({b}) & 63) + 1)", self.pick(&["/", "%"])),
            2 => format!("({a}) {} (({b}) & 31)", self.pick(&["<<", ">>"])),
            3 => format!("({})({a})", self.pick(&TYPES)),
            4 => format!("{}({a})", self.pick(&["-", "~", "!"])),
            5 => format!("({a}) ? ({b}) : ({})", self.expression(depth - 1)),
            6 => format!(
                "{}(({a}) | 16)",
                self.pick(&[
                    "__builtin_popcountl",
                    "__builtin_clz",
                    "__builtin_ctzl",
                    "__builtin_bswap32"
                ])
            ),
            7 => format!("table[({a}) & 1]({b})"),
            8 => self.place(depth),
            _ => format!("({a}) {} ({b})", self.pick(&OPERATORS)),
        }
    }

    fn block(&mut self, depth: u32) -> String {
        (0..self.0.u8(1..4)).map(|_| self.statement(depth)).join("\n")
    }

    fn statement(&mut self, depth: u32) -> String {
        let (place, value) = (self.place(1), self.expression(2));
        match self.0.u8(if depth == 0 { 3..14 } else { 0..14 }) {
            0 => format!(
                "if ({value}) {{ {} }} else {{ {} }}",
                self.block(depth - 1),
                self.block(depth - 1)
            ),
            1 => format!(
                "for (int i = 0; i < {}; i++) {{ {} if ({value}) continue; l0 += i; }}",
                self.pick(&["3", "11", "(g0 & 3)"]),
                self.block(depth - 1)
            ),
            2 => format!(
                "switch (({value}) & 3) {{ case 0: {{ {} }} case 2: l1++; break; default: {{ {} }} }}",
                self.block(depth - 1),
                self.block(depth - 1)
            ),
            3 => self
                .pick(&[
                    "t = s;",
                    "s = *heap;",
                    "*heap = changed(t);",
                    "memset(la, l2, sizeof la);",
                    "memcpy(ga, la, sizeof la);",
                ])
                .into(),
            4 => format!("p = ({value}) ? &ga[1] : {};", self.pick(&["&la[2]", "ga + (l0 & 3)"])),
            5 => format!(
                "l1 = __atomic_{}(&ga[0], {value}, __ATOMIC_RELAXED);",
                self.pick(&["fetch_add", "sub_fetch", "fetch_nand", "exchange_n", "fetch_max"])
            ),
            6 => format!(
                "l2 = __sync_val_compare_and_swap(p, {}, {value});",
                self.pick(&["*p", "g1"])
            ),
            7 => format!(
                "{{ {} r; l0 = __builtin_{}_overflow(l1, g2, &r); {place} = r; }}",
                self.pick(&TYPES[5..8]),
                self.pick(&["add", "sub", "mul"])
            ),
            _ => format!("{place} {}= {value};", self.pick(&["", "", "+", "^", "*"])),
        }
    }

    fn program(&mut self) -> String {
        let [a, b, c, element, g0, g1, g2, l0, l2] = [(); 9].map(|()| self.pick(&TYPES[1..]));
        let (l1, g2) = if self.0.bool() {
            ("int", "int")
        } else {
            ("unsigned", if g2.contains("long") { "unsigned" } else { g2 })
        };
        let all = || {
            SCALARS.into_iter().chain([
                "ga[0]",
                "ga[1]",
                "ga[2]",
                "ga[3]",
                "la[0]",
                "la[3]",
                "s.inner[1]",
                "t.a",
                "heap->c",
            ])
        };
        let inputs = ["g0", "g1", "l0", "l1", "s.a", "la[1]"]
            .map(|place| format!("{place} = input({});", self.0.u8(..)))
            .concat();
        format!(
            "{OPENING}struct S {{ {a} a; {b} b; {c} c; int bits : 5; short inner[4]; }} s = {{1, 2, 3}};
            {g0} g0; {g1} g1; {g2} g2 = 100; {element} ga[4] = {{5, 6}};
            long up(long v) {{ return v + 1; }} long down(long v) {{ return v > 0 ? down(v >> 22) - 1 : v; }}
            long (*table[])(long) = {{up, down}};
            struct S changed(struct S copy) {{ copy.b++; return copy; }}
            int main(void) {{
              {l0} l0; {l1} l1; {l2} l2 = 9; {element} la[4] = {{0}}, *p = la; struct S t = {{4}}, *heap = calloc(1, sizeof t);
              {inputs}\n{}
              unsigned long sum = 0; {}
            #ifdef TEST
              assert(TEST);
            #else
              printf(\"%lu\", sum);
            #endif
            }}",
            (0..4).map(|_| self.block(2)).join("\n"),
            all().map(|place| format!("sum = sum * 1000003 + {place};")).join(" ")
        )
    }
}

fn native_result(clang: &str, text: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let (source, binary) = (folder.path().join("test.c"), folder.path().join("test"));
    std::fs::write(&source, text).unwrap();
    assert!(
        Command::new(clang)
            .args(["-w", "-fwrapv", "-o"])
            .args([&binary, &source])
            .status()
            .unwrap()
            .success(),
        "{text}"
    );
    String::from_utf8(Command::new(binary).output().unwrap().stdout).unwrap()
}

/// `PIVOTMC_TEST_CASES` and `PIVOTMC_TEST_SEED` replace the number of programs and the first seed.
pub fn compare_with_native_runs(clang: &str) {
    let setting = |name, default| {
        std::env::var(name).map_or(default, |text| text.parse::<u64>().expect(name))
    };
    for seed in (setting("PIVOTMC_TEST_SEED", 1)..).take(setting("PIVOTMC_TEST_CASES", 3) as usize)
    {
        let text = Writer(Rng::with_seed(seed)).program();
        let sum = native_result(clang, &text);
        // Under `--check-hangs`, globals are shared cells even in a program of one thread.
        for (options, comparison, verdict) in [
            (&[][..], "==", "safe"),
            (&["-DHIDDEN"], "==", "safe"),
            (&["-DHIDDEN", "--check-hangs"], "!=", "unsafe"),
        ] {
            let test = format!("-DTEST=sum{comparison}{sum}u");
            let report = check_file(
                clang,
                "test.c",
                &text,
                &[options, &[&test, "--engine=explicit", "--cflags=-fwrapv"]].concat(),
            );
            let is_expected = report["verdict"] == verdict
                && report["violation"]["text"]
                    .as_str()
                    .is_none_or(|text| text.starts_with("the assertion fails"));
            assert!(
                is_expected,
                "seed {seed}, {options:?} {test}: {} {}\n{text}",
                report["violation"], report["reason"]
            );
        }
    }
}

#[test]
fn random_programs_compute_what_they_do_natively() {
    compare_with_native_runs("clang");
}
