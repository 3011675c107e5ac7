//! The inline assembly of lock libraries, in AT&T syntax: fences, moves, and one read-modify-write
//! with the flags that it sets.

use itertools::Itertools;

use super::operands::scalars;
use super::{Evaluator, Outcome, unsupported};
use crate::frontend::c::ir::{Arithmetic, Comparison, Type};
use crate::frontend::c::word::Word;
use crate::program::BinaryOp::{Eq, Lt, Ne};

const IDLE: &[&str] = &["", "pause", "nop", "rep", "lfence", "sfence", "prefetchw", "prefetcht0"];
const MNEMONICS: &[&str] = &[
    "mov", "xchg", "xadd", "cmpxchg", "add", "sub", "and", "or", "xor", "inc", "dec", "neg", "not",
    "bts", "btr", "btc",
];

#[derive(Clone)]
enum Place {
    /// An index into [`Machine::registers`].
    Register(usize),
    /// With the bits of what the operand points to, if that is known.
    Memory(Word, Option<u8>),
    Immediate(u64),
    /// A word on the thread's own stack.
    Stack,
}

#[derive(Default)]
struct Machine<'t> {
    /// Each with its constraint, such as `{ax}`.
    registers: Vec<(&'t str, Word)>,
    /// `$0`, `$1` and so on.
    operands: Vec<Place>,
    zero: Option<Word>,
    sign: Option<Word>,
    carry: Option<Word>,
    has_accessed_memory: bool,
}

impl<'t> Machine<'t> {
    /// The first registers are the results.
    fn new<'p>(
        constraints: &'t str,
        mut arguments: impl Iterator<Item = (Word, &'p Option<Type>)>,
        results: &[(u64, u8)],
    ) -> Option<Machine<'t>> {
        let (mut machine, mut results) = (Machine::default(), results.iter());
        for constraint in constraints
            .split(',')
            .filter(|constraint| !constraint.is_empty() && !constraint.starts_with('~'))
        {
            let name = constraint.trim_start_matches(['=', '&', '%']);
            let place = if name.starts_with('*') {
                let (address, pointee) = arguments.next()?;
                Place::Memory(
                    address.resized(64, false),
                    pointee
                        .as_ref()
                        .and_then(|pointee| u8::try_from(pointee.size().checked_mul(8)?).ok()),
                )
            } else {
                let value = if constraint.starts_with('=') {
                    Word::constant(results.next()?.1, 0)
                } else {
                    arguments.next()?.0
                };
                let tied = name
                    .parse()
                    .ok()
                    .and_then(|operand: usize| machine.operands.get(operand).cloned());
                let named =
                    machine.named(name).filter(|_| name.starts_with('{')).map(Place::Register);
                match tied.or(named) {
                    Some(Place::Register(register)) => {
                        machine.set(register, &value);
                        Place::Register(register)
                    }
                    Some(_) => return None,
                    None => {
                        machine.registers.push((name, value));
                        Place::Register(machine.registers.len() - 1)
                    }
                }
            };
            machine.operands.push(place);
        }
        results.next().is_none().then_some(machine)
    }

    fn named(&self, name: &str) -> Option<usize> {
        self.registers.iter().position(|register| register.0 == name)
    }

    /// Writing fewer than 32 bits keeps the others.
    fn set(&mut self, register: usize, value: &Word) {
        let old = &mut self.registers[register].1;
        *old = match (u64::from(value.bits / 8), u64::from(old.bits / 8)) {
            (low @ 1..=2, whole) if low < whole => value.below(&old.bytes(low, whole - low)),
            _ => value.resized(old.bits, false),
        };
    }

    fn place(&self, text: &str) -> Option<Place> {
        if let Some(number) = text.strip_prefix("$$") {
            return number_in(number).map(Place::Immediate);
        }
        if let Some((offset, base)) = text.strip_suffix(')').and_then(|text| text.split_once('(')) {
            let offset = if offset.is_empty() { 0 } else { number_in(offset)? };
            return match self.place(base) {
                Some(Place::Register(register)) => Some(Place::Memory(
                    self.registers[register].1.resized(64, false).plus(offset),
                    None,
                )),
                _ => matches!(base, "%rsp" | "%esp").then_some(Place::Stack),
            };
        }
        let (number, modifier) = text
            .strip_prefix('$')?
            .trim_matches(['{', '}'])
            .split_once(':')
            .unwrap_or((text[1..].trim_matches(['{', '}']), "q"));
        self.operands
            .get(number.parse::<usize>().ok()?)
            .filter(|_| "bwkq".contains(modifier))
            .cloned()
    }

    /// The flag for a suffix such as the `nz` of `setnz`.
    fn flag(&self, condition: &str) -> Option<Word> {
        match condition {
            "z" | "e" => self.zero.clone(),
            "s" => self.sign.clone(),
            "c" | "b" => self.carry.clone(),
            _ => Some(self.flag(condition.strip_prefix('n')?)?.not()),
        }
    }

    fn set_flags(&mut self, result: &Word, carry: Option<Word>) {
        let is_negative =
            result.compare(Comparison { op: Lt, is_signed: true }, &Word::constant(result.bits, 0));
        (self.zero, self.sign, self.carry) = (Some(result.test(Eq, 0)), Some(is_negative), carry);
    }
}

fn number_in(text: &str) -> Option<u64> {
    let hexadecimal =
        text.strip_prefix("0x").and_then(|digits| u64::from_str_radix(digits, 16).ok());
    hexadecimal.or_else(|| text.parse::<i64>().ok().map(|number| number as u64))
}

fn is_below(a: &Word, b: &Word) -> Word {
    a.compare(Comparison { op: Lt, is_signed: false }, b)
}

/// The new value of the destination.
fn result_of(mnemonic: &str, old: &Word, operand: &Word) -> Word {
    let (zero, bit) = (Word::constant(old.bits, 0), || {
        Word::constant(old.bits, 1).apply(Arithmetic::Shl, operand)
    });
    match mnemonic {
        "add" | "xadd" | "inc" => old.apply(Arithmetic::Add, operand),
        "sub" | "dec" => old.apply(Arithmetic::Sub, operand),
        "and" => old.apply(Arithmetic::And, operand),
        "or" => old.apply(Arithmetic::Or, operand),
        "xor" => old.apply(Arithmetic::Xor, operand),
        "neg" => zero.apply(Arithmetic::Sub, old),
        "not" => old.complement(),
        "bts" => old.apply(Arithmetic::Or, &bit()),
        "btr" => old.apply(Arithmetic::And, &bit().complement()),
        "btc" => old.apply(Arithmetic::Xor, &bit()),
        _ => operand.clone(),
    }
}

impl Evaluator<'_> {
    pub(super) fn assembly<'p>(
        &mut self,
        template: &str,
        constraints: &str,
        arguments: impl Iterator<Item = (Word, &'p Option<Type>)>,
        result: &Type,
    ) -> Outcome<Vec<Word>> {
        let results = scalars(result)?;
        let Some(mut machine) = Machine::new(constraints, arguments, &results) else {
            return unsupported(format!("assembly with the constraints `{constraints}`"));
        };
        // The statement starts again when an address is pinned, so that has to come before any effect.
        for place in machine.operands.iter().filter(|_| !template.trim().is_empty()) {
            if let Place::Memory(address, _) = place {
                self.pin_pointer(address, 1)?;
            }
        }
        let mut is_locked = false;
        for line in
            template.lines().flat_map(|line| line.split('#').next().unwrap_or_default().split(';'))
        {
            let mut words = line.split_whitespace().peekable();
            is_locked |= words.next_if_eq(&"lock").is_some();
            let (mnemonic, operands) = (words.next().unwrap_or_default(), words.join(""));
            if IDLE.contains(&mnemonic) && (mnemonic != "rep" || matches!(&*operands, "" | "nop")) {
                continue;
            }
            let places: Option<Vec<_>> = operands
                .split(',')
                .filter(|text| !text.is_empty())
                .map(|text| machine.place(text))
                .collect();
            let is_locked = std::mem::take(&mut is_locked);
            // A modifier, as in `%b0`, gives the size where the mnemonic does not.
            let sizes = [(":b}", "b"), (":w}", "w"), (":k}", "l"), (":q}", "q")];
            let suffix = sizes.into_iter().find(|size| {
                MNEMONICS.contains(&mnemonic)
                    && !operands.contains('(')
                    && operands.contains(size.0)
            });
            let mnemonic = &format!("{mnemonic}{}", suffix.map_or("", |size| size.1));
            if places
                .map_or(Ok(None), |places| {
                    self.instruction(&mut machine, mnemonic, &places, is_locked)
                })?
                .is_none()
            {
                return unsupported(format!("the assembly `{}`", line.trim()));
            }
        }
        let outputs = machine.registers.iter().take(results.len()).map(|(name, value)| match name
            .strip_prefix("{@cc")
            .and_then(|condition| condition.strip_suffix('}'))
        {
            Some(condition) => machine.flag(condition).map_or_else(
                || unsupported(format!("the flag `{condition}` of this assembly")),
                |flag| Ok(flag.resized(value.bits, false)),
            ),
            None => Ok(value.clone()),
        });
        outputs.collect()
    }

    fn get(&mut self, machine: &Machine, place: &Place, bits: u8) -> Outcome<Word> {
        match place {
            Place::Register(register) => Ok(machine.registers[*register].1.resized(bits, false)),
            Place::Memory(address, _) => self.load(address, bits),
            Place::Immediate(value) => Ok(Word::constant(bits, *value)),
            Place::Stack => unsupported("assembly that uses the stack"),
        }
    }

    fn put(&mut self, machine: &mut Machine, place: &Place, value: &Word) -> Outcome {
        match place {
            Place::Register(register) => machine.set(*register, value),
            Place::Memory(address, _) => {
                let address = self.target(address, (value.bits / 8).into(), 1)?;
                self.write(address, value)?
            }
            _ => unsupported("assembly that writes to a constant or to the stack")?,
        }
        Ok(())
    }

    /// `None` if it is not one of those that are modelled.
    fn instruction(
        &mut self,
        machine: &mut Machine,
        spelling: &str,
        places: &[Place],
        is_locked: bool,
    ) -> Outcome<Option<()>> {
        match (spelling, places) {
            ("mfence", [])
            | (
                "add" | "addl" | "addq" | "or" | "orl" | "orq",
                [Place::Immediate(0), Place::Stack],
            ) if is_locked != places.is_empty() => {
                self.fence();
                return Ok(Some(()));
            }
            (_, [place])
                if let Some(flag) =
                    spelling.strip_prefix("set").and_then(|condition| machine.flag(condition)) =>
            {
                return self.put(machine, place, &flag.resized(8, false)).map(Some);
            }
            _ => {}
        }
        let suffix = [("b", 8), ("w", 16), ("l", 32), ("q", 64)]
            .into_iter()
            .find_map(|(suffix, bits)| Some((spelling.strip_suffix(suffix)?, Some(bits))));
        let (mnemonic, bits) =
            suffix.filter(|_| !MNEMONICS.contains(&spelling)).unwrap_or((spelling, None));
        let of_register = places.iter().find_map(|place| {
            if let Place::Register(register) = place {
                Some(machine.registers[*register].1.bits)
            } else {
                None
            }
        });
        let of_memory = places
            .iter()
            .find_map(|place| if let Place::Memory(_, bits) = place { *bits } else { None });
        let accesses = places.iter().filter(|place| matches!(place, Place::Memory(..))).count();
        let is_another_access = accesses + usize::from(machine.has_accessed_memory) > 1;
        machine.has_accessed_memory |= accesses > 0;
        let (Some(bits @ (8 | 16 | 32 | 64)), true, false) =
            (bits.or(of_register).or(of_memory), MNEMONICS.contains(&mnemonic), is_another_access)
        else {
            return Ok(None);
        };
        let (source, destination) =
            match (places, matches!(mnemonic, "inc" | "dec" | "neg" | "not")) {
                ([destination], true) => (&Place::Immediate(1), destination),
                ([memory @ Place::Memory(..), register], false) if mnemonic == "xchg" => {
                    (register, memory)
                }
                ([source, destination], false) => (source, destination),
                _ => return Ok(None),
            };
        let operand = self.get(machine, source, bits)?;
        if mnemonic == "mov" {
            return self.put(machine, destination, &operand).map(Some);
        }
        if mnemonic.starts_with("bt") {
            self.require(&operand.test(Lt, bits.into()), || {
                unsupported("a bit test beyond its word")
            })?;
        }
        let accumulator = machine.named("{ax}").filter(|_| mnemonic == "cmpxchg");
        let expected =
            accumulator.map(|register| machine.registers[register].1.resized(bits, false));
        let change = |old: &Word| {
            (
                expected.as_ref().map_or(Word::constant(1, 1), |expected| old.equals(expected)),
                result_of(mnemonic, old, &operand),
            )
        };
        let old = match destination {
            _ if mnemonic == "cmpxchg" && (expected.is_none() || !is_locked) => return Ok(None),
            Place::Memory(address, _) if is_locked || mnemonic == "xchg" => {
                self.update(address, bits, &change)?
            }
            _ if is_locked => return Ok(None),
            _ => {
                let old = self.get(machine, destination, bits)?;
                self.put(machine, destination, &change(&old).1)?;
                old
            }
        };
        let new = result_of(mnemonic, &old, &operand);
        match (mnemonic, accumulator.zip(expected)) {
            (_, Some((register, expected))) => {
                machine.set_flags(
                    &expected.apply(Arithmetic::Sub, &old),
                    Some(is_below(&expected, &old)),
                );
                machine.zero = Some(old.equals(&expected));
                machine.set(register, &old);
            }
            ("xchg" | "not", _) => {}
            ("add" | "xadd", _) => machine.set_flags(&new, Some(is_below(&new, &old))),
            ("sub", _) => machine.set_flags(&new, Some(is_below(&old, &operand))),
            ("neg", _) => machine.set_flags(&new, Some(old.test(Ne, 0))),
            ("inc" | "dec", _) => machine.set_flags(&new, machine.carry.clone()),
            ("and" | "or" | "xor", _) => machine.set_flags(&new, Some(Word::constant(1, 0))),
            _ => {
                (machine.sign, machine.carry) = (
                    None,
                    Some(
                        old.apply(Arithmetic::Shr { is_signed: false }, &operand).resized(1, false),
                    ),
                )
            }
        }
        if matches!(mnemonic, "xchg" | "xadd") {
            self.put(machine, source, &old)?;
        }
        Ok(Some(()))
    }
}
