//! mist's `.spec` nets, through the paper's reduction from coverability: one thread fires rules in
//! its start state, and leaves it by taking the tokens of a target.
//!
//! `init` may allow many markings, but a net starts from one. More tokens never disable a rule or
//! miss a target, so a variable with an upper bound starts at that bound, and one without gets a
//! transition that adds a token at any time.

mod parser;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;

use self::parser::{Rule, Spec, Variable};
use super::error::Result;
use super::lexer::{self, Dialect};
use super::tokens::Tokens;
use super::{Overrides, Parsed, limits};
use crate::data::{DataOp, DataType, Net, NetPlace, NetTransition};
use crate::program::{Count, Instruction, Origin, Place, Process, Program, Target};

const DIALECT: Dialect = Dialect {
    symbols: &["->", ">=", "<=", ">", "<", "=", "'", ",", ";", "+", "-", "[", "]"],
    comment: ("#", "\n"),
    nested_comments: false,
    sigils: &[],
    name_punctuation: &[],
    last_symbol: None,
};

pub(super) fn parse(text: &str, overrides: &Overrides) -> Result<Parsed> {
    // A comment on the last line needs its end too.
    let text = format!("{text}\n");
    let tokens = lexer::tokenize(&text, 0, &DIALECT)?;
    let spec = parser::spec(&mut Tokens::new(&tokens))?;
    let steps = spec.variables.len() + spec.rules.len() + spec.targets.len();
    limits::EDGES.check(steps, &super::error::WHOLE_FILE)?;
    let program = reduce(spec, overrides.threads.unwrap_or(Count::Fixed(1)));
    Ok(Parsed { program, ..Parsed::default() })
}

fn reduce(spec: Spec, count: Count) -> Program {
    let mut process = Process::new("net", count);
    let (start, covered) = (process.start, process.add_state());
    let place = Place { process: 0, label: "covered".into(), states: vec![covered] };
    let target = Target {
        places: vec![place],
        memory: None,
        at_rest: false,
        line: spec.targets[0].origin.line,
    };

    let unbounded = spec.variables.iter().enumerate().filter(|(_, v)| v.at_most.is_none());
    let generators = unbounded.map(|(place, variable)| Rule {
        takes: BTreeMap::new(),
        gives: BTreeMap::from([(place, 1)]),
        origin: Origin::statement(variable.line, format!("init: one more {}", variable.name)),
    });
    let mut transitions = vec![];
    for (kind, rules, to) in [
        ("init", generators.collect(), start),
        ("rule", spec.rules, start),
        ("target", spec.targets, covered),
    ] {
        for (number, Rule { takes, gives, origin }) in (1..).zip(rules) {
            let fire = Instruction::Data(DataOp::Fire { transition: transitions.len() });
            process.add_edge(start, to, fire, origin);
            let [takes, gives] =
                [takes, gives].map(|side| side.into_iter().filter(|arc| arc.1 > 0).collect());
            transitions.push(NetTransition { name: format!("{kind}_{number}"), takes, gives });
        }
    }
    let place = |variable: &Variable| NetPlace {
        name: variable.name.into(),
        initial: variable.at_most.unwrap_or(variable.at_least),
    };
    let places = spec.variables.iter().map(place).collect();
    process.data = Some(DataType::Net(Arc::new(Net { places, transitions })));
    Program { processes: vec![process], targets: vec![target], ..Program::default() }
}
