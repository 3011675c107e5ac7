//! A bounded formula in DIMACS CNF, with a comment that names each variable other than a gate.

use itertools::Itertools;

use super::instance::Instance;
use super::{MOST_NODES, too_large};
use crate::budget::{Budget, Stop};
use crate::formula::{Blaster, Names, Representation};
use crate::solver::{ClauseSink, SatLit, Tseitin};

struct Lines(String);

impl ClauseSink for Lines {
    fn add_clause(&mut self, clause: &[SatLit]) {
        self.0 += &format!("{} 0\n", clause.iter().format(" "));
    }
}

pub fn write(
    instance: &Instance,
    representation: Representation,
    budget: &Budget,
) -> Result<String, Stop> {
    let terms = &instance.encoded.system.terms;
    let mut blaster = Blaster::new(terms, representation, budget);
    let mut violations = vec![];
    for violation in instance.violations(budget)? {
        violations.push(blaster.lit(violation)?);
        if blaster.aig().node_count() > MOST_NODES {
            return Err(too_large());
        }
    }
    let (mut tseitin, mut clauses) = (Tseitin::default(), Lines(String::new()));
    let encode = |lit| tseitin.encode(blaster.aig(), lit, &mut clauses, budget);
    let somewhere: Vec<_> = violations.into_iter().unique().map(encode).try_collect()?;
    clauses.add_clause(&somewhere);

    let legend = format!(
        "`c N name@k` says that variable N is an input at step k or a choice of initial value, and \
         `name@k#i` that it is bit i of an integer. {} The other variables are gates.",
        representation.legend()
    );
    let (mut text, mut names) = (instance.header("c ", &legend), Names::new(terms));
    for (variable, bits) in blaster.variables() {
        for (position, &bit) in bits.iter().enumerate() {
            if let Some(number) = tseitin.get(bit) {
                text += &format!("c {number} {}\n", names.of_bit(*variable, position));
            }
        }
    }
    Ok(text + &format!("p cnf {} {}\n", tseitin.variables, tseitin.clauses + 1) + &clauses.0)
}
