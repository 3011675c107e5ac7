//! The control automata of a program, for Graphviz.
//!
//! Invariant: text from the model appears only in quoted labels, with nothing left in it that
//! Graphviz would interpret.

use itertools::Itertools;

use crate::program::{Count, Edge, Instruction, Program};

/// Graphviz refuses strings of over 16 KB, and nobody could read them.
const LONGEST_LABEL: usize = 400;

pub fn write(program: &Program) -> String {
    let mut text = String::from("digraph model {\n  node [shape=circle];\n");
    let places = program.targets.iter().flat_map(|target| &target.places).unique();
    let labels = places
        .flat_map(|place| {
            place.states.iter().map(move |&state| ((place.process, state), &place.label))
        })
        .into_group_map();
    for (id, process) in program.processes.iter().enumerate() {
        let count =
            if let Count::Fixed(count) = process.count { count.to_string() } else { "*".into() };
        text += &format!(
            "  subgraph cluster_{id} {{\n    label={};\n",
            quoted(&format!("{}[{count}]", process.name))
        );
        text += &format!(
            "    p{id}_start [shape=point];\n    p{id}_start -> p{id}_{};\n",
            process.start
        );
        for state in 0..process.states {
            let look = match labels.get(&(id, state)) {
                Some(names) => {
                    format!("label={}, shape=doubleoctagon", quoted(&names.iter().join(", ")))
                }
                None => format!("label=\"{state}\""),
            };
            text += &format!("    p{id}_{state} [{look}];\n");
        }
        for edge in &process.edges {
            text += &format!(
                "    p{id}_{} -> p{id}_{} [label={}];\n",
                edge.from,
                edge.to,
                quoted(label(edge))
            );
        }
        text += "  }\n";
    }
    text + "}\n"
}

fn label(edge: &Edge) -> &str {
    match edge.instruction {
        Instruction::Fence if edge.origin.text.is_empty() => "fence",
        _ => &edge.origin.text,
    }
}

fn quoted(text: &str) -> String {
    let mut quoted = String::from('"');
    for (count, character) in text.chars().enumerate() {
        match character {
            _ if count == LONGEST_LABEL => return quoted + "...\"",
            '"' | '\\' => quoted.extend(['\\', character]),
            '&' => quoted += "&amp;",
            _ if character.is_control() => quoted.push(' '),
            _ => quoted.push(character),
        }
    }
    quoted + "\""
}

#[cfg(test)]
mod tests {
    use super::quoted;

    #[test]
    fn a_label_stays_text() {
        assert_eq!(quoted("a\"]; \\N\n&lt;"), r#""a\"]; \\N &amp;lt;""#);
    }
}
