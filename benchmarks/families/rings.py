#!/usr/bin/env python3
"""Writes the litmus rings as automata for three tools: NAME-N.tso for pivotmc, NAME-N.rmm for
Memorax and NAME-N.cub for Cubicle-W. Every role is run by any number of threads, and a violation
is a thread of each role at its end.
"""

import argparse
import sys
from pathlib import Path
from typing import Literal, NamedTuple


class Access(NamedTuple):
    """A load blocks unless it sees `value`."""

    kind: Literal["store", "load", "fence"]
    variable: int = 0
    value: int = 0


# The accesses of one role, in order. Access k leads from control state k to k + 1.
Role = list[Access]


def rings(n: int) -> dict[str, tuple[str, list[Role]]]:
    """The verdict and the roles of each ring over n variables; generate.py explains them."""
    sets = [Access("store", i, 1) for i in range(n)]
    sees = [Access("load", i, 1) for i in range(n)]
    misses_next = [Access("load", (i + 1) % n, 0) for i in range(n)]
    relays = [[sees[i], sets[i + 1]] for i in range(1, n - 1)]
    readers = [[sees[i], misses_next[i]] for i in range(n)]
    return {
        "sb": ("unsafe", [[sets[i], misses_next[i]] for i in range(n)]),
        "sb-fenced": ("safe", [[sets[i], Access("fence"), misses_next[i]] for i in range(n)]),
        "mp": ("safe", [sets[:2], *relays, [sees[-1], misses_next[-1]]]),
        "iriw": ("safe", [[store] for store in sets] + readers),
    }


def for_pivotmc(n: int, roles: list[Role]) -> list[str]:
    lines = [f"shared {', '.join(f'x{i}' for i in range(n))}: 0..1 = 0;"]
    for index, role in enumerate(roles):
        lines += [f"process p{index}[*] {{", "  start q0;"]
        for state, (kind, variable, value) in enumerate(role):
            forms = {"store": f"x{variable} := {value}", "load": f"await x{variable} == {value}"}
            lines += [f"  q{state} -> q{state + 1}: {forms.get(kind, 'fence')};"]
        lines += ["}"]
    ends = (f"p{index}@q{len(role)}" for index, role in enumerate(roles))
    return [*lines, f"forbid {', '.join(ends)};"]


def for_memorax(n: int, roles: list[Role]) -> list[str]:
    """A locked write to the spare variable f serves as the fence."""
    lines = [f"forbidden {' '.join(f'Q{len(role)}' for role in roles)}", "data", "f = 0 : [0:0]"]
    lines += [f"x{i} = 0 : [0:1]" for i in range(n)]
    for role in roles:
        lines += ["process", "text"]
        for state, (kind, variable, value) in enumerate(role):
            forms = {
                "store": f"write: x{variable} := {value}",
                "load": f"read: x{variable} = {value}",
                "fence": "locked write: f := 0",
            }
            lines += [f"Q{state}: {forms[kind]}; goto Q{state + 1};"]
        lines += [f"Q{len(role)}: nop"]
    return lines


def for_cubicle(n: int, roles: list[Role]) -> list[str]:
    """All threads run the same code there, so a thread takes up a role with its first step."""
    states = [["Idle", *(f"P{i}Q{k + 1}" for k in range(len(it)))] for i, it in enumerate(roles)]
    threads = [f"p{i}" for i in range(len(roles))]
    ends = (f"PC[{thread}] = {own[-1]}" for thread, own in zip(threads, states))
    lines = [f"type loc = Idle | {' | '.join(state for own in states for state in own[1:])}"]
    lines += ["array PC[proc] : loc", *(f"weak var X{i} : int" for i in range(n))]
    lines += [f"init (p) {{ PC[p] = Idle && {' && '.join(f'X{i} = 0' for i in range(n))} }}"]
    lines += [f"unsafe ({' '.join(threads)}) {{ {' && '.join(ends)} }}"]
    for index, (role, own) in enumerate(zip(roles, states)):
        for state, (kind, variable, value) in enumerate(role):
            guard, update = f"PC[p] = {own[state]}", f"PC[p] := {own[state + 1]}"
            if kind == "store":
                update += f"; X{variable} := {value}"
            else:
                guard += f" && X{variable} = {value}" if kind == "load" else " && fence()"
            lines += [f"transition t{index}_{state} ([p]) requires {{ {guard} }} {{ {update} }}"]
    return lines


def write_rings(folder: Path, n: int) -> None:
    for name, (verdict, roles) in rings(n).items():
        files = {
            "tso": [f"// expect: {verdict}", *for_pivotmc(n, roles)],
            "rmm": for_memorax(n, roles),
            "cub": for_cubicle(n, roles),
        }
        for extension, lines in files.items():
            text = "".join(f"{line}\n" for line in lines)
            (folder / f"{name}-{n}.{extension}").write_text(text, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("sizes", type=int, nargs="+", metavar="N", help="the number of variables")
    given = parser.parse_args()
    if min(given.sizes) < 2:
        parser.error("a ring needs a size N of 2 or more")
    try:
        given.folder.mkdir(parents=True, exist_ok=True)
        for n in given.sizes:
            write_rings(given.folder, n)
    except OSError as cause:
        sys.exit(f"cannot write {cause.filename}: {cause.strerror}")


if __name__ == "__main__":
    main()
