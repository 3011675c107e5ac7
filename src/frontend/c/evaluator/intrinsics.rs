//! LLVM's intrinsic functions, which clang uses for builtins such as `__builtin_clz`.

use super::{Evaluator, Outcome, unsupported, violation};
use crate::frontend::c::ir::{Arithmetic, Comparison};
use crate::frontend::c::word::{Number, Word};
use crate::program::BinaryOp::{self, Add, BitAnd, Eq, Gt, Lt, Mul, Ne, Rem, Shr, Sub};
use crate::program::Value;

const IDLE: &[&str] = &[
    "lifetime",
    "stacksave",
    "stackrestore",
    "prefetch",
    "invariant",
    "experimental",
    "donothing",
    "assume",
    "var",
];

/// The sum of `term` for each bit of `word`, given its unsigned value and the bit's position.
fn sum_over_bits(word: &Word, term: fn(&Number, Value) -> Number) -> Word {
    word.map(word.bits, |word| {
        let terms = (0..word.bits).map(|bit| term(&word.read(false), bit.into()));
        terms.reduce(|sum, term| sum.with(Add, term)).expect("it has a bit")
    })
}

impl Evaluator<'_> {
    /// `name` is without `llvm.`.
    pub(super) fn intrinsic(&mut self, name: &str, arguments: &[Word]) -> Outcome<Vec<Word>> {
        let stem = name.split('.').next().unwrap_or_default();
        let is_signed = stem.starts_with('s') || stem == "abs";
        let word = match (stem, arguments) {
            _ if IDLE.contains(&stem)
                || matches!(name, "x86.sse2.pause" | "x86.sse2.lfence" | "x86.sse.sfence") =>
            {
                return Ok(vec![]);
            }
            _ if name == "x86.sse2.mfence" => {
                self.fence();
                return Ok(vec![]);
            }
            (_, [a, b, ..])
                if a.bits != b.bits
                    && !matches!(stem, "memset" | "abs" | "ctlz" | "cttz" | "objectsize") =>
            {
                return unsupported(format!("`llvm.{name}` on operands of different widths"));
            }
            ("memcpy" | "memmove", [to, from, length, ..]) if to.bits == 64 => {
                return self.copy(to, from, length).map(|()| vec![]);
            }
            ("memset", [to, byte, length, ..]) if to.bits == 64 => {
                return self.set_bytes(to, byte, length).map(|()| vec![]);
            }
            ("trap" | "debugtrap" | "ubsantrap", _) => {
                return violation("`__builtin_trap` is called");
            }
            ("expect" | "threadlocal" | "launder" | "strip", [value, ..]) => value.clone(),
            ("is", [_]) => Word::constant(1, 0),
            ("objectsize", [_, is_least, ..]) => is_least.not().resized(64, true),
            ("ctpop", [word]) => {
                sum_over_bits(word, |value, bit| value.with(Shr, bit).with(BitAnd, 1))
            }
            ("ctlz", [word, _]) => sum_over_bits(word, |value, bit| value.with(Lt, 1 << bit)),
            ("cttz", [word, _]) => {
                sum_over_bits(word, |value, bit| value.with(Rem, 2 << bit).with(Eq, 0))
            }
            ("bswap", [word]) if word.bits % 8 == 0 => {
                let bytes = (0..word.bits / 8).rev().map(|at| word.bytes(at.into(), 1));
                bytes.reduce(|low, high| low.below(&high)).expect("it has a byte")
            }
            ("abs", [word, _]) => self.extreme(
                Gt,
                is_signed,
                word,
                &Word::constant(word.bits, 0).apply(Arithmetic::Sub, word),
            )?,
            ("smax" | "umax", [a, b]) => self.extreme(Gt, is_signed, a, b)?,
            ("smin" | "umin", [a, b]) => self.extreme(Lt, is_signed, a, b)?,
            (_, [a, b]) if name.contains(".with.overflow.") => {
                let (op, exact) = match stem.get(1..) {
                    Some("add") => (Arithmetic::Add, Add),
                    Some("sub") => (Arithmetic::Sub, Sub),
                    _ => (Arithmetic::Mul, Mul),
                };
                let overflows = |a: &Word, b: &Word| {
                    let (x, y, result) =
                        (a.read(is_signed), b.read(is_signed), a.apply(op, b).read(is_signed));
                    match (exact, a.bits, is_signed) {
                        // The exact product may be too large to compute.
                        (Mul, 64, false) => Number::from(Value::from(u64::MAX))
                            .with(BinaryOp::Div, x.with(Add, x.with(Eq, 0)))
                            .with(Lt, y)
                            .with(BinaryOp::And, x),
                        _ => x.with(exact, y).with(Ne, result),
                    }
                };
                return Ok(vec![a.apply(op, b), Word::of_two(1, a, b, overflows)]);
            }
            ("fmuladd" | "fabs" | "sqrt" | "floor" | "ceil", _) => {
                return unsupported("floating-point arithmetic");
            }
            ("va_start", _) => {
                return unsupported("a function with a variable number of arguments");
            }
            _ => return unsupported(format!("the intrinsic `llvm.{name}`")),
        };
        Ok(vec![word])
    }

    fn extreme(&mut self, op: BinaryOp, is_signed: bool, a: &Word, b: &Word) -> Outcome<Word> {
        Ok(if self.decide(&a.compare(Comparison { op, is_signed }, b))? { a } else { b }.clone())
    }
}
