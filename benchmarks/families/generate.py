#!/usr/bin/env python3
"""Scalable models whose verdicts are known by construction; ../README.md describes them.

A model depends only on its family, its size and the seed.
"""

import argparse
import itertools
import json
import random
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

# As in DIMACS: variables count from 1, and a negative literal is negated.
Clause = list[int]


class Dice:
    """Draws through `random()` alone, whose sequence no Python release may change."""

    def __init__(self, seed: int) -> None:
        self.source = random.Random(seed)

    def below(self, bound: int) -> int:
        return int(self.source.random() * bound)

    def shuffled(self, items: Iterable[int]) -> list[int]:
        return sorted(items, key=lambda _: self.source.random())


def process(name: str, body: Iterable[str], count: str = "*") -> list[str]:
    return [f"process {name}[{count}] {{", *(f"  {line}" for line in body), "}"]


def either(branches: Iterable[str]) -> list[str]:
    return [f"{'or' if i else 'either'} {{ {branch} }}" for i, branch in enumerate(branches)]


def all_done(roles: dict[str, list[str]]) -> list[str]:
    """The roles, and a violation when each has a thread at its end."""
    lines = [line for name, body in roles.items() for line in process(name, [*body, "done:"])]
    return [*lines, f"forbid {', '.join(f'{name}@done' for name in roles)};"]


def observed(body: list[str]) -> list[str]:
    """A violation when one thread learns that another has come through `body`."""
    worker = process("worker", [*body, "finished := true;"])
    return ["shared finished: bool;", *worker, *all_done({"observer": ["await finished;"]})]


def store_buffering(n: int, _: Dice, *, fenced: bool) -> list[str]:
    """Each role writes its flag and misses the next. With fences that is a cycle in time."""
    fence = ["fence;"] if fenced else []
    roles = {f"p{i}": [f"x[{i}] := true;", *fence, f"await !x[{(i + 1) % n}];"] for i in range(n)}
    return [f"shared x[{n}]: bool;", *all_done(roles)]


def message_passing(n: int, _: Dice) -> list[str]:
    """The data reaches memory before the first flag does, and so before the last."""
    roles = {"sender": ["payload := true;", "flag[0] := true;"]}
    for i in range(1, n - 1):
        roles[f"relay{i}"] = [f"await flag[{i - 1}];", f"flag[{i}] := true;"]
    roles["receiver"] = [f"await flag[{n - 2}];", "await !payload;"]
    return [f"shared payload, flag[{n - 1}]: bool;", *all_done(roles)]


def independent_reads(n: int, _: Dice) -> list[str]:
    """Each reader sees one write before the next, which no single order of updates allows."""
    roles = {f"writer{i}": [f"x[{i}] := true;"] for i in range(n)}
    roles |= {f"reader{i}": [f"await x[{i}];", f"await !x[{(i + 1) % n}];"] for i in range(n)}
    return [f"shared x[{n}]: bool;", *all_done(roles)]


def order_of_updates(clauses: list[Clause]) -> list[str]:
    """Unsafe exactly if the clauses can hold, where v is "yes[v] is updated before no[v]"."""
    count = max(abs(literal) for clause in clauses for literal in clause)

    def witness(literal: int) -> str:
        first, second = ("yes", "no") if literal > 0 else ("no", "yes")
        return f"await {first}[{abs(literal) - 1}]; await !{second}[{abs(literal) - 1}];"

    stores = (f"{side}[{v}] := true;" for v in range(count) for side in ("yes", "no"))
    lines = [f"shared yes[{count}], no[{count}], met[{len(clauses)}]: bool;"]
    lines += process("setter", either(stores))
    for i, clause in enumerate(clauses):
        lines += process(f"clause{i}", [*either(map(witness, clause)), f"met[{i}] := true;"])
    return lines + all_done({"judge": [f"await met[{i}];" for i in range(len(clauses))]})


def planted(n: int, dice: Dice) -> list[str]:
    """Random clauses, kept only if both a hidden assignment and its complement satisfy them."""
    hidden = {v if dice.below(2) else -v for v in range(1, n + 1)}
    clauses: list[Clause] = []
    while len(clauses) < 4.3 * n:
        clause = [v if dice.below(2) else -v for v in dice.shuffled(range(1, n + 1))[:3]]
        if len(hidden.intersection(clause)) in (1, 2):
            clauses.append(clause)
    return order_of_updates(clauses)


def pigeonhole(n: int, _: Dice) -> list[str]:
    """n + 1 pigeons in n holes, with long clauses cut to three literals."""
    fresh = itertools.count(1)
    pigeons = [[next(fresh) for _hole in range(n)] for _pigeon in range(n + 1)]
    clauses = [[-a, -b] for hole in zip(*pigeons) for a, b in itertools.combinations(hole, 2)]
    for rest in pigeons:
        while len(rest) > 3:
            link = next(fresh)
            clauses.append([*rest[:2], link])
            rest = [-link, *rest[2:]]
        clauses.append(rest)
    return order_of_updates(clauses)


def parity(n: int, dice: Dice) -> list[str]:
    """Choose edges of a cubic graph on 2n vertices so that just one has odd degree: impossible."""
    size = 2 * n
    chord = {vertex: size + 1 + i // 2 for i, vertex in enumerate(dice.shuffled(range(size)))}
    clauses = []
    for vertex in range(size):
        edges = [vertex + 1, (vertex + 1) % size + 1, chord[vertex]]
        for chosen in itertools.product([0, 1], repeat=3):
            if sum(chosen) % 2 != (vertex == 0):
                clauses.append([-edge if bit else edge for edge, bit in zip(edges, chosen)])
    return order_of_updates(clauses)


def binary_counter(n: int, _: Dice, *, odd: bool) -> list[str]:
    """An n-bit counter overflows after 2^n increments, which is never an odd number."""
    body = [f"local odd, {', '.join(f'b{i}' for i in range(n))}: bool;", "start tick;"]
    for value in (0, 1):
        body += [f"tick -> flip{value}: await odd == {value};"]
        body += [f"flip{value} -> carry0: odd := {1 - value};"]
    for i in range(n):
        body += [f"carry{i} -> set{i}: await b{i} == 0;", f"set{i} -> tick: b{i} := 1;"]
        body += [f"carry{i} -> clear{i}: await b{i} == 1;", f"clear{i} -> carry{i + 1}: b{i} := 0;"]
    body += [f"carry{n} -> done: await odd == {int(odd)};"]
    return [*process("machine", body, "1"), "forbid machine@done;"]


def primes() -> Iterator[int]:
    return (p for p in itertools.count(2) if all(p % d for d in range(2, p)))


def intersection(n: int, _: Dice, *, empty: bool) -> list[str]:
    """A pushdown automaton for a^k b^k, and n automata that each want k = -1 modulo a prime.

    They count a and b in turn. To empty the intersection, one more counts the other letter modulo
    the last prime, and wants 0.
    """
    automata = [(i % 2, p, p - 1) for i, p in zip(range(n), primes())]
    if empty:
        automata.append((n % 2, automata[-1][1], 0))
    body = ["uses stack(mark);", "local letter, popping: bool;"]
    for i, (_letter, modulus, _end) in enumerate(automata):
        body += [f"local q{i}: 0..{modulus - 1};"]
    step = ["either { break; } or { letter := *; }"]
    step += ["if letter == 0 { await !popping; push mark; } else { pop mark; popping := true; }"]
    for i, (letter, modulus, _end) in enumerate(automata):
        step += [f"if letter == {letter} {{ q{i} := (q{i} + 1) % {modulus}; }}"]
    body += ["loop {", *(f"  {line}" for line in step), "}", "is_empty;"]
    body += [f"await q{i} == {end};" for i, (_letter, _modulus, end) in enumerate(automata)]
    return [*process("machine", [*body, "done:"], "1"), "forbid machine@done;"]


def deep_counter(n: int, _: Dice, *, odd: bool) -> list[str]:
    """Up in strides of 2n and down in strides of 2n + 2: zero again only from 2n(n + 1) or more,
    and never after one more increment."""

    def strides(operation: str, length: int) -> list[str]:
        stride = f"  while i < {length} {{ {operation}; i := i + 1; }}"
        return ["loop {", stride, "  i := 0;", "  either { break; } or { skip; }", "}"]

    body = ["uses counter;", f"local i: 0..{2 * n + 2};", *(["inc;"] if odd else [])]
    return observed([*body, *strides("inc", 2 * n), *strides("dec", 2 * n + 2), "is_zero;"])


def sum_of_pops(modulus: int, index: str) -> list[str]:
    """Empties a stack, adding 1 to `total` for each a and 2 for each b."""
    pops = [f"pop{index} {s}; total := (total + {v}) % {modulus};" for s, v in (("a", 1), ("b", 2))]
    return ["loop {", *either([*pops, f"is_empty{index}; break;"]), "}"]


def equal_stacks(n: int, _: Dice) -> list[str]:
    """One word on each of n stacks, so that the sum of all is a multiple of n."""
    indices = [f"[{i + 1}]" for i in range(n)]
    pushes = [" ".join(f"push{index} {symbol};" for index in indices) for symbol in "ab"]
    body = [f"uses multistack[{n}](a, b);", f"local total: 0..{n - 1};"]
    body += ["loop {", *either([*pushes, "break;"]), "}"]
    body += [line for index in indices for line in sum_of_pops(n, index)]
    return observed([*body, "await total != 0;"])


def equal_copies(n: int, _: Dice) -> list[str]:
    """A word and a copy of it at each order up to n, so that the sum of all is a multiple of n."""
    body = [f"uses stack order {n}(a, b);", f"local total: 0..{n - 1};"]
    body += ["loop {", *either(["push a;", "push b;", "break;"]), "}"]
    body += [f"copy[{order}];" for order in range(n, 1, -1)]
    for order in range(2, n + 1):
        body += [*sum_of_pops(n, ""), f"drop[{order}];"]
    return observed([*body, *sum_of_pops(n, ""), "await total != 0;"])


def doubling_calls(n: int, _: Dice) -> list[str]:
    """A procedure that calls itself twice, n deep, returns after 2^n calls."""
    calls = "if depth > 0 { split(depth - 1); split(depth - 1); }"
    return observed([f"procedure split(depth: 0..{n}) {{ {calls} }}", f"split({n});"])


def permits(n: int, _: Dice) -> list[str]:
    """n tokens go round a cycle of n places, so no place ever holds n + 1."""
    net = [f"place p0 = {n}, {', '.join(f'p{i}' for i in range(1, n))};"]
    net += [f"transition t{i}: p{i} -> p{(i + 1) % n};" for i in range(n)]
    net += [f"transition excess: {n + 1} p{n - 1} -> ;"]
    steps = either([*(f"fire t{i};" for i in range(n)), "break;"])
    return observed(["uses net {", *net, "}", "loop {", *steps, "}", "fire excess;"])


def sorted_channel(n: int, _: Dice) -> list[str]:
    """n kinds of message are sent in order. After any n receipts, no m0 follows an m1."""
    kinds = [f"m{i}" for i in range(n)]
    body = [f"uses lossy_channel({', '.join(kinds)});", f"local i: 0..{n};"]
    body += [f"loop {{ either {{ send {kind}; }} or {{ break; }} }}" for kind in kinds]
    body += [f"while i < {n} {{", *either(f"recv {kind};" for kind in kinds), "i := i + 1;", "}"]
    return observed([*body, "recv m1;", "recv m0;"])


def wide_preimage(n: int, dice: Dice) -> list[str]:
    """Find n bytes that two rounds of mixing take to the image of some hidden ones."""
    values = [dice.below(256) for _ in range(n)]
    body = [f"local r[{n}]: 0..255 = *;"]
    for i in [*range(n), *range(n)]:
        source, factor, offset = (i - 1) % n, 3 + 2 * dice.below(3), dice.below(256)
        values[i] = (values[i] + factor * values[source] + offset) % 256
        body += [f"r[{i}] := (r[{i}] + {factor} * r[{source}] + {offset}) % 256;"]
    return observed(body + [f"await r[{i}] == {value};" for i, value in enumerate(values)])


def wide_roundtrip(n: int, _: Dice) -> list[str]:
    """Running sums of n bytes, then their differences, give the last byte back."""
    body = [f"local r[{n}], kept: 0..255 = *;", f"kept := r[{n - 1}];"]
    body += [f"r[{i}] := (r[{i}] + r[{i - 1}]) % 256;" for i in range(1, n)]
    body += [f"r[{i}] := (r[{i}] - r[{i - 1}]) % 256;" for i in reversed(range(1, n))]
    return observed([*body, f"await r[{n - 1}] != kept;"])


def long_loop(n: int, dice: Dice, *, relation: str) -> list[str]:
    """n steps of a congruential generator, whose last value is computed here."""
    start = value = dice.below(251)
    for _ in range(n):
        value = (6 * value + 1) % 251
    body = [f"local i: 0..{n};", f"local x: 0..250 = {start};"]
    body += [f"while i < {n} {{ x := (6 * x + 1) % 251; i := i + 1; }}"]
    return observed([*body, f"await x {relation} {value};"])


@dataclass(frozen=True)
class Family:
    verdict: str
    build: Callable[[int, Dice], list[str]]
    # The sizes in the suite, and for `--check`. The first is also the least that makes sense.
    sizes: list[int]
    # Whether `build` gives a register machine, for `pivotmc translate --to tso`.
    is_translated: bool = False
    is_in_suite: bool = True


FAMILIES = {
    "sb": Family("unsafe", partial(store_buffering, fenced=False), [2, 3, 16, 128, 512]),
    "sb-fenced": Family("safe", partial(store_buffering, fenced=True), [1, 2, 3, 16, 128, 512]),
    "mp": Family("safe", message_passing, [2, 3, 16, 128, 512]),
    "iriw": Family("safe", independent_reads, [1, 2, 3, 16, 128, 512]),
    "sat-planted": Family("unsafe", planted, [3, 6, 10, 16]),
    "sat-pigeonhole": Family("safe", pigeonhole, [1, 2, 3, 4]),
    "sat-parity": Family("safe", parity, [1, 2, 4, 6]),
    "machine-overflow": Family("unsafe", partial(binary_counter, odd=False), [1, 2, 8, 12], True),
    "machine-odd": Family("safe", partial(binary_counter, odd=True), [1, 2, 8, 12], True),
    "pushdown-word": Family("unsafe", partial(intersection, empty=False), [1, 2, 4, 5]),
    "pushdown-empty": Family("safe", partial(intersection, empty=True), [1, 2, 4, 5]),
    "counter-zero": Family("unsafe", partial(deep_counter, odd=False), [1, 4, 32, 128]),
    "counter-odd": Family("safe", partial(deep_counter, odd=True), [1, 4, 32, 128]),
    "wide-preimage": Family("unsafe", wide_preimage, [2, 4, 32, 256]),
    "wide-roundtrip": Family("safe", wide_roundtrip, [2, 4, 32, 256]),
    "loop-hit": Family("unsafe", partial(long_loop, relation="=="), [1, 3, 30, 1000, 100000]),
    "loop-miss": Family("safe", partial(long_loop, relation="!="), [1, 3, 30, 1000, 100000]),
    "calls-return": Family("unsafe", doubling_calls, [1, 3], is_in_suite=False),
    "stacks-sum": Family("safe", equal_stacks, [2, 3], is_in_suite=False),
    "copies-sum": Family("safe", equal_copies, [2, 3], is_in_suite=False),
    "net-permits": Family("safe", permits, [2, 3], is_in_suite=False),
    "channel-sorted": Family("safe", sorted_channel, [2, 3], is_in_suite=False),
}


def run_pivotmc(binary: str, arguments: list[str], text: str) -> str:
    """What the command prints when it reads `text`."""
    try:
        done = subprocess.run([binary, *arguments, "-"], input=text, capture_output=True, text=True)
    except OSError as cause:
        sys.exit(f"cannot run {binary}: {cause.strerror}; name the binary with --pivotmc")
    if not done.stdout:
        sys.exit(f"{binary} {' '.join(arguments)} failed: {done.stderr}")
    return done.stdout


def model(name: str, n: int, seed: int, binary: str) -> str:
    family = FAMILIES[name]
    text = "".join(f"{line}\n" for line in family.build(n, Dice(seed)))
    if family.is_translated:
        text = run_pivotmc(binary, ["translate", "--to", "tso"], text)
    return f"// expect: {family.verdict}\n// generate.py {name} {n} --seed {seed}\n{text}"


def write_suite(folder: Path, seed: int, binary: str) -> None:
    instances = [(name, n) for name, it in FAMILIES.items() if it.is_in_suite for n in it.sizes]
    texts = {f"{name}-{n}.tso": model(name, n, seed, binary) for name, n in instances}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file, text in texts.items():
            (folder / file).write_text(text, encoding="utf-8")
    except OSError as cause:
        sys.exit(f"cannot write {cause.filename}: {cause.strerror}")


def check(seed: int, binary: str) -> None:
    """Fails unless pivotmc gives the two smallest models of each family their stated verdict."""
    for name, family in FAMILIES.items():
        for n in family.sizes[:2]:
            options = ["check", "--json", "--no-warnings", "--timeout", "60"]
            report = json.loads(run_pivotmc(binary, options, model(name, n, seed, binary)))
            print(name, n, report["verdict"], flush=True)
            if report["verdict"] != family.verdict:
                sys.exit(f"expected {family.verdict}. {report.get('reason', '')}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"families: {', '.join(FAMILIES)}")
    task = parser.add_mutually_exclusive_group(required=True)
    task.add_argument("family", nargs="?", choices=FAMILIES, metavar="FAMILY", help="print a model")
    parser.add_argument("n", nargs="?", type=int, metavar="N", help="its size")
    task.add_argument("--suite", type=Path, metavar="DIR", help="write the standard suite")
    task.add_argument("--check", action="store_true", help="check small models of every family")
    parser.add_argument("--seed", type=int, default=1, help="for the random families (default: 1)")
    parser.add_argument("--pivotmc", default="pivotmc", metavar="FILE", help="the binary to call")
    given = parser.parse_args()
    if given.suite:
        write_suite(given.suite, given.seed, given.pivotmc)
    elif given.check:
        check(given.seed, given.pivotmc)
    elif given.n is None or given.n < FAMILIES[given.family].sizes[0]:
        parser.error(f"{given.family} needs a size N of {FAMILIES[given.family].sizes[0]} or more")
    else:
        print(model(given.family, given.n, given.seed, given.pivotmc), end="")


if __name__ == "__main__":
    main()
