//! The coverability problem of a plain Petri net, and its text in mist's `.spec` format.

use std::fmt;

use itertools::Itertools;
use rustc_hash::FxHashSet;

use super::net::{Net, NetTransition};

/// Can the net reach a marking with at least the tokens of one of the targets?
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Coverability {
    pub net: Net,
    /// Each target lists a place at most once, with a number of tokens.
    pub targets: Vec<Vec<(usize, u64)>>,
}

impl Coverability {
    #[cfg(test)]
    pub fn is_coverable(
        &self,
        budget: &crate::budget::Budget,
    ) -> Result<bool, crate::budget::Stop> {
        use crate::data::{Automaton, DataOp, DataType, Transition, reach};

        const COVERED: usize = 1;
        let mut net = self.net.clone();
        net.transitions.extend(self.targets.iter().map(|target| NetTransition {
            name: String::new(),
            takes: target.iter().copied().filter(|&(_, tokens)| tokens > 0).collect(),
            gives: vec![],
        }));
        let transitions = (0..net.transitions.len()).map(|transition| Transition {
            from: Automaton::START,
            op: Some(DataOp::Fire { transition }),
            to: if transition < self.net.transitions.len() { Automaton::START } else { COVERED },
        });
        let automaton = Automaton { nodes: 2, transitions: transitions.collect() };
        let data = DataType::Net(net.into());
        let paths = reach(&data, &automaton, &[vec![COVERED]], budget)?;
        Ok(paths[0].is_some())
    }

    /// A distinct identifier for each place, and one more for a place that is never marked.
    fn identifiers(&self) -> Vec<String> {
        let keywords = ["vars", "rules", "init", "target", "invariants", "true", "in"];
        let mut taken: FxHashSet<String> = keywords.into_iter().map(String::from).collect();
        let names = self.net.places.iter().map(|place| place.name.as_str()).chain(["never"]);
        let identifier = |(place, name): (usize, &str)| {
            let mut name = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
            if !name.starts_with(|c: char| c.is_ascii_alphabetic()) {
                name.insert(0, 'p');
            }
            while !taken.insert(name.clone()) {
                name = format!("{name}_{place}");
            }
            name
        };
        names.enumerate().map(identifier).collect()
    }
}

impl fmt::Display for Coverability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut names = self.identifiers();
        // The format has no empty list of variables or targets.
        if !self.net.places.is_empty() && !self.targets.is_empty() {
            names.pop();
        }
        let at_least = |tokens: &[(usize, u64)]| match tokens {
            [] => format!("{} >= 0", names[0]),
            _ => tokens.iter().map(|&(place, n)| format!("{} >= {n}", names[place])).join(", "),
        };
        writeln!(f, "vars\n  {}\n\nrules", names.join(" "))?;
        for transition in &self.net.transitions {
            writeln!(f, "  {} -> {};", at_least(&transition.takes), updates(transition, &names))?;
        }
        let initial = self.net.places.iter().map(|place| place.initial).chain([0]);
        let initial = names.iter().zip(initial).map(|(name, tokens)| format!("{name} = {tokens}"));
        writeln!(f, "\ninit\n  {}\n\ntarget", initial.format(", "))?;
        if self.targets.is_empty() {
            writeln!(f, "  {}", at_least(&[(self.net.places.len(), 1)]))?;
        }
        self.targets.iter().try_for_each(|target| writeln!(f, "  {}", at_least(target)))
    }
}

fn updates(transition: &NetTransition, names: &[String]) -> String {
    let taken = transition.takes.iter().map(|&(place, tokens)| (place, -i128::from(tokens)));
    let given = transition.gives.iter().map(|&(place, tokens)| (place, i128::from(tokens)));
    let changes = taken.chain(given).into_grouping_map().sum().into_iter().sorted();
    let update = |(place, change): (usize, i128)| {
        let sign = if change < 0 { '-' } else { '+' };
        format!("{0}' = {0} {sign} {1}", names[place], change.abs())
    };
    changes.filter(|&(_, change)| change != 0).map(update).join(", ")
}
