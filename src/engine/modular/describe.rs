//! Lemmas in the model's own names.

use fixedbitset::FixedBitSet;
use itertools::Itertools;

use super::lemmas::{Cube, Member};
use super::protocol::{Control, Meaning, Protocol, SortKind, Transition};
use super::tallies::{Class, Tallies, is_wide};
use super::variables::{Entity, Variable, Variables};
use crate::formula::{Node, Term};
use crate::program::{BinaryOp, OriginKind, Process, StateId};

/// As in `never: A, B in thread; A at 12..15; B at 9; A.ticket == serving`.
pub fn lemma(v: &Variables, cube: &Cube) -> String {
    let layout = v.layout;
    let quantified = cube
        .members
        .iter()
        .map(|member| member.entity)
        .filter(|entity| !layout.is_single(entity.sort));
    let by_sort = quantified.sorted().chunk_by(|entity| entity.sort);
    let entities = by_sort.into_iter().map(|(sort, entities)| {
        format!(
            "{} in {}",
            entities.map(|entity| name(v, entity)).join(", "),
            layout.sorts[sort].name
        )
    });
    let threads = cube.members.iter().filter(|member| layout.control(member.entity.sort).is_some());
    let places = threads.filter_map(|Member { entity, controls }| {
        Some(format!("{} at {}", name(v, *entity), places(v.protocol, entity.sort, controls)?))
    });
    let literals = cube.literals.iter().map(|&literal| spell(v, literal));
    format!("never: {}", entities.chain(places).chain(literals).join("; "))
}

/// The lemmas that no other implies, and what their tallies count.
pub fn invariant(v: &Variables, all_tallies: &Tallies, cubes: &[&Cube]) -> Vec<String> {
    // Of two that are the same, the first stays.
    let is_implied = |&(id, cube): &(usize, &&Cube)| {
        let mut others = cubes.iter().enumerate();
        others.any(|(other_id, other)| {
            other.includes(cube) && (other_id < id || !cube.includes(other))
        })
    };
    let lemmas = cubes
        .iter()
        .enumerate()
        .filter(|entry| !is_implied(entry))
        .map(|(_, cube)| lemma(v, cube))
        .unique()
        .collect_vec();
    let is_used = |line: &String| {
        lemmas.iter().any(|lemma| line.split(' ').next().is_some_and(|name| lemma.contains(name)))
    };
    let tallies = tallies(v, all_tallies).into_iter().filter(is_used).collect_vec();
    [lemmas, tallies].concat()
}

/// What each tally counts.
pub fn tallies(v: &Variables, tallies: &Tallies) -> Vec<String> {
    let describe = |(field, classes): &(usize, Vec<Class>)| {
        let process = classes[0].process;
        let by_local =
            classes.iter().sorted_by_key(|class| class.local).chunk_by(|class| class.local);
        let mut parts = by_local.into_iter().map(|(local, classes)| {
            let controls = classes.map(|class| class.control).collect_vec();
            let controls = v.protocol.controls_where(process, |id, _| controls.contains(&id));
            let value = local.map(|(local, value)| {
                format!(
                    " with {}{} == {value}",
                    v.layout.fields[local].name,
                    if is_wide(&v.layout.fields[local]) { " % 2" } else { "" }
                )
            });
            format!(
                "at {}{}",
                places(v.protocol, process, &controls).unwrap_or_default(),
                value.unwrap_or_default()
            )
        });
        format!(
            "{} counts the threads of {} {}",
            v.layout.fields[*field].name,
            v.layout.sorts[process].name,
            parts.join(" or ")
        )
    };
    tallies.groups.iter().flatten().map(describe).collect()
}

/// What the unproved lemmas have in common, in words that follow "are open,".
pub fn obstacle<'a>(v: &Variables, open: impl Iterator<Item = &'a Cube> + Clone) -> String {
    let variables =
        open.clone().flat_map(|cube| &cube.literals).flat_map(|&literal| v.variables_in(literal));
    let fields = variables.map(|variable| match v.layout.fields[variable.field].meaning {
        Meaning::Copy(original) => original,
        _ => variable.field,
    });
    let most_common = |items: Vec<usize>| {
        items.into_iter().sorted().dedup_with_count().max().map(|(_, item)| item)
    };
    let field = most_common(
        fields.filter(|&field| v.layout.fields[field].meaning == Meaning::Data).collect(),
    );
    let processes = open
        .flat_map(|cube| cube.entities())
        .map(|entity| entity.sort)
        .filter(|&sort| v.layout.control(sort).is_some());
    let parts = [
        field.map(|field| format!("`{}`", v.layout.fields[field].name)),
        most_common(processes.collect())
            .map(|process| format!("the process `{}`", v.layout.sorts[process].name)),
    ];
    format!(
        "mostly about {}",
        parts.into_iter().flatten().pad_using(1, |_| "memory".into()).join(" and ")
    )
}

pub fn line_of(protocol: &Protocol, transition: &Transition) -> usize {
    let process = &protocol.program.processes[transition.process];
    let flushed = match &protocol.automata[transition.process].controls[transition.from] {
        Control::Running { pending, .. } => pending.first(),
        _ => None,
    };
    transition.edges.first().or(flushed).map_or(0, |&edge| process.edges[edge].origin.line)
}

fn name(v: &Variables, Entity { sort, number }: Entity) -> String {
    let sorts = &v.layout.sorts;
    let (letters, is_like): (&[u8], fn(&SortKind) -> bool) = match sorts[sort].kind {
        _ if v.layout.is_single(sort) => return sorts[sort].name.clone(),
        SortKind::Thread { .. } => (b"ABCDEFGH", |kind| matches!(kind, SortKind::Thread { .. })),
        SortKind::Index => (b"IJKLMN", |kind| *kind == SortKind::Index),
        SortKind::Snapshot(_) => (b"STUVW", |kind| matches!(kind, SortKind::Snapshot(_))),
    };
    let earlier = (0..sort)
        .filter(|&other| is_like(&sorts[other].kind) && !v.layout.is_single(other))
        .count();
    format!("{}{}", letters.get(number).map_or('X', |&letter| letter.into()), "'".repeat(earlier))
}

/// The line of the statement that a thread at `state` runs next; `None` at its end.
fn next_line(process: &Process, state: StateId) -> Option<usize> {
    let outgoing = process.edges.iter().filter(|edge| edge.from == state);
    outgoing
        .min_by_key(|edge| (edge.origin.kind != OriginKind::Statement, edge.origin.line))
        .map(|edge| edge.origin.line)
}

/// Lines, with runs of them as ranges. A line that is there only with certain buffers is followed by
/// the lines of their stores. `None` if the set has every state in which a thread runs.
fn places(protocol: &Protocol, id: usize, set: &FixedBitSet) -> Option<String> {
    let (process, controls) = (&protocol.program.processes[id], &protocol.automata[id].controls);
    let running = controls.iter().enumerate().filter_map(|(id, control)| match control {
        Control::Running { state, pending, may_lag } => {
            Some((next_line(process, *state).unwrap_or(usize::MAX), set[id], pending, *may_lag))
        }
        _ => None,
    });
    let running = running.sorted().collect_vec();
    if running.iter().all(|control| control.1) {
        return None;
    }
    let spell = |line: usize| if line == usize::MAX { "the end".into() } else { line.to_string() };
    let lines = running.chunk_by(|a, b| a.0 == b.0).collect_vec();
    let is_whole = |line: &[(usize, bool, _, _)]| line.iter().all(|control| control.1);
    let mut parts = vec![];
    for run in lines.chunk_by(|a, b| is_whole(a) && is_whole(b) && b[0].0 != usize::MAX) {
        let (first, last) = (spell(run[0][0].0), spell(run[run.len() - 1][0].0));
        let chosen =
            run[0].iter().filter(|control| control.1).map(
                |&(_, _, pending, may_lag)| match may_lag {
                    true => format!("{first}[some store]"),
                    false => format!(
                        "{first}[{}]",
                        pending.iter().map(|&edge| process.edges[edge].origin.line).join(" ")
                    ),
                },
            );
        match run.len() {
            2.. => parts.push(format!("{first}..{last}")),
            _ if is_whole(run[0]) => parts.push(first),
            _ => parts.extend(chosen.dedup()),
        }
    }
    parts.extend(set.ones().filter_map(|id| match controls[id] {
        Control::Failed => Some("a failure".into()),
        Control::Overflowed => Some("a store that is still in its buffer".into()),
        Control::Running { .. } => None,
    }));
    Some(parts.join(", "))
}

fn spell_variable(v: &Variables, variable: Variable) -> String {
    let field = &v.layout.fields[variable.field];
    let [owner, index] =
        [variable.owner, variable.index].map(|entity| entity.map(|entity| name(v, entity)));
    match (field.meaning, owner) {
        (Meaning::Identity, Some(owner)) => owner,
        (_, owner) => {
            let (owner, index) =
                (owner.map(|owner| owner + "."), index.map(|index| format!("[{index}]")));
            format!("{}{}{}", owner.unwrap_or_default(), field.name, index.unwrap_or_default())
        }
    }
}

fn spell(v: &Variables, term: Term) -> String {
    let t = &v.terms;
    // A sum needs no brackets as the left operand of another, or in a comparison.
    let tight = |operand: Term| {
        if t.node(operand).operands().count() > 0 {
            format!("({})", spell(v, operand))
        } else {
            spell(v, operand)
        }
    };
    let is_thread = |term: Term| {
        v.variable(term).is_some_and(|variable| v.layout.fields[variable.field].thread_of.is_some())
    };
    match (t.node(term), term.is_negated()) {
        (Node::Eq(a, b), _) if matches!(t.node(a), Node::Int(_)) && t.node(b) != t.node(a) => {
            spell_equation(v, b, a, term.is_negated(), is_thread(b))
        }
        (Node::Eq(a, b), is_negated) => spell_equation(v, a, b, is_negated, is_thread(a)),
        (Node::Le(a, b), false) if matches!(t.node(a), Node::Int(_)) => {
            format!("{} >= {}", spell(v, b), spell(v, a))
        }
        (Node::Le(a, b), false) => format!("{} <= {}", spell(v, a), spell(v, b)),
        (Node::Le(a, b), true) => format!("{} < {}", spell(v, b), spell(v, a)),
        (_, true) => format!("!{}", tight(!term)),
        (Node::False, _) => "false".into(),
        (Node::Int(value), _) => value.to_string(),
        (Node::Variable(_), _) => {
            v.variable(term).map_or_else(|| t.name(term), |variable| spell_variable(v, variable))
        }
        (Node::And(a, b), _) => format!("{} && {}", tight(a), tight(b)),
        (Node::Ite(condition, a, b), _) => {
            format!("if {} then {} else {}", spell(v, condition), tight(a), tight(b))
        }
        (Node::Narrow(operand, _), _) => spell(v, operand),
        (Node::Arithmetic(op, a, b), _) => match (op, t.node(b)) {
            (BinaryOp::Add, Node::Int(value @ ..0)) => format!("{} - {}", spell(v, a), -value),
            (BinaryOp::Add, _) => format!("{} + {}", spell(v, a), spell(v, b)),
            (BinaryOp::Sub, _) => format!("{} - {}", spell(v, a), tight(b)),
            (BinaryOp::Rem, Node::Int(modulus))
                if [8, 16, 32, 64].iter().any(|bits| modulus == 1 << bits) =>
            {
                format!("u{}({})", modulus.ilog2(), spell(v, a))
            }
            _ => format!("{} {} {}", tight(a), op.symbol(), tight(b)),
        },
    }
}

fn spell_equation(
    v: &Variables,
    left: Term,
    right: Term,
    is_negated: bool,
    is_thread: bool,
) -> String {
    let right = if is_thread && v.terms.node(right) == Node::Int(-1) {
        "none".into()
    } else {
        spell(v, right)
    };
    format!("{} {} {right}", spell(v, left), if is_negated { "!=" } else { "==" })
}
