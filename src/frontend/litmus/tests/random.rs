//! Random tests, whose lowered programs must have the final states of a direct run on bits.

use std::collections::{BTreeSet, HashSet, VecDeque};

use itertools::Itertools;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::machine::Machine;
use super::{observation, test};
use crate::frontend::litmus::parser;
use crate::frontend::litmus::x86::{Address, MEMORY, Operation, TAKEN};
use crate::frontend::tokens::Tokens;
use crate::testing::for_all;

const INITIAL: &str =
    "x=1; y=0; uint64_t 0:rax=1; uint64_t 0:rbx=2; uint64_t 1:rax; uint64_t 1:rbx=-1";

#[derive(Clone, PartialEq, Eq, Hash)]
struct Core {
    next: usize,
    machine: Machine,
    buffer: VecDeque<(usize, u64)>,
}

/// Every final state under TSO, as a proposition.
fn final_states(text: &str) -> BTreeSet<String> {
    let (header, tokens) = parser::tokenize(text).unwrap();
    let test = parser::test(header, &mut Tokens::new(&tokens)).unwrap();
    let cores = test.threads.iter().map(|thread| Core {
        next: 0,
        machine: std::array::from_fn(|slot| thread.registers.get(slot).map_or(0, |r| r.initial)),
        buffer: VecDeque::new(),
    });
    let mut pending = vec![([1, 0], cores.collect_vec())];
    let (mut seen, mut finals) = (HashSet::new(), BTreeSet::new());
    while let Some((memory, cores)) = pending.pop() {
        if !seen.insert((memory, cores.clone())) {
            continue;
        }
        let before = pending.len();
        for (id, thread) in test.threads.iter().enumerate() {
            let (mut flushed, mut after) = (memory, cores.clone());
            if let Some((location, value)) = after[id].buffer.pop_front() {
                flushed[location] = value;
                pending.push((flushed, after));
            }
            let (mut memory, mut after) = (memory, cores.clone());
            let core = &mut after[id];
            let Some(instruction) = thread.code.get(core.next) else { continue };
            let waits = instruction.is_atomic || instruction.operation == Operation::Fence;
            if waits && !core.buffer.is_empty() {
                continue;
            }
            // Stores are buffered, so a load and its store need not be two steps.
            let at = if let Some(Address::Direct(location)) = instruction.address {
                location
            } else {
                0
            };
            let own = core.buffer.iter().rfind(|(location, _)| *location == at);
            (core.machine[MEMORY], core.machine[TAKEN]) = (own.map_or(memory[at], |own| own.1), 0);
            instruction.execute(&mut core.machine);
            if instruction.is_atomic {
                memory[at] = core.machine[MEMORY];
            } else if instruction.writes() & 1 << MEMORY != 0 {
                core.buffer.push_back((at, core.machine[MEMORY]));
            }
            core.next =
                if core.machine[TAKEN] != 0 { instruction.destination } else { core.next + 1 };
            pending.push((memory, after));
        }
        if pending.len() == before {
            let registers = cores.iter().enumerate().map(|(id, Core { machine, .. })| {
                format!("{id}:rax={} /\\ {id}:rbx={}", machine[0], machine[1])
            });
            finals.insert(format!(
                "x={} /\\ y={} /\\ {}",
                memory[0],
                memory[1],
                registers.format(" /\\ ")
            ));
        }
    }
    finals
}

fn instruction() -> impl Strategy<Value = String> {
    let forms = select(vec![
        "movl V,M",
        "movl M,R",
        "movl V,R",
        "mfence",
        "xchgl R,M",
        "L xaddl R,M",
        "L cmpxchgl R,M",
        "L O V,M",
        "O M,R",
        "O V,R",
        "L incl M",
        "L negl M",
        "decq %rbx",
        "cmpl V,M; jC end",
        "jC end",
        "testl V,R; setC %bl",
        "cmovC M,R",
        "xaddl R,%eax",
        "S $1,R",
        "S $7,%bl",
        "addb $0x81,%al",
        "xchgw %ax,%bx",
        "cmpxchgl R,%ebx",
        "notl M",
        "adcq %rax,%rbx",
    ]);
    let parts = [
        ("V", vec!["$1", "$-1", "$3", "$0x7fffffff", "R", "R"]),
        ("R", vec!["%eax", "%ebx"]),
        ("M", vec!["(x)", "(x)", "(y)"]),
        ("S", vec!["shl", "shr", "sar"]),
        ("L", vec!["lock", ""]),
        ("O", vec!["addl", "subl", "andl", "orl", "xorl", "adcl", "sbbl"]),
        ("C", vec!["e", "ne", "l", "g", "b", "a", "s", "o", "p"]),
    ];
    let choices = parts.map(|(hole, options)| select(options).prop_map(move |part| (hole, part)));
    (forms, choices).prop_map(|(form, choices)| {
        choices.iter().fold(form.to_owned(), |text, (hole, part)| text.replace(hole, part))
    })
}

#[test]
fn the_program_has_exactly_the_final_states_of_the_machine() {
    let thread = || vec(instruction(), 1..4).prop_map(|code| code.join(";") + "; end:");
    for_all(40, (thread(), thread(), any::<prop::sample::Index>()), |(first, second, pick)| {
        let text = |condition: &str| test(INITIAL, &[&first, &second], condition);
        let finals = final_states(&text("")).into_iter().collect_vec();
        assert_eq!(observation(&text(&format!("forall {}", finals.join(" \\/ ")))), "Always");
        let expected = if finals.len() == 1 { "Always" } else { "Sometimes" };
        assert_eq!(observation(&text(&format!("exists {}", pick.get(&finals)))), expected);
    });
}
