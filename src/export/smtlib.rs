//! SMT-LIB 2: a bounded formula, and a transition system as Horn clauses.
//!
//! Invariant: every integer that is chosen freely is held to its range.

use itertools::Itertools;

use super::instance::Instance;
use crate::budget::{Budget, Stop};
use crate::formula::{Node, Script, Theory, call};

pub fn bounded(instance: &Instance, theory: Theory, budget: &Budget) -> Result<String, Stop> {
    let terms = &instance.encoded.system.terms;
    let violation = terms.any(instance.violations(budget)?);
    let mut variables = vec![];
    terms.tabulate(violation, &mut vec![], |term, _| {
        variables.extend(matches!(terms.node(term), Node::Variable(_)).then_some(term));
        budget.check()
    })?;
    variables.sort_unstable();
    let mut script = Script::new(terms, theory, budget);
    let legend = "`name@k` is an input at step k, or a choice of initial value.";
    Ok(format!(
        "{}{}{}(assert\n{})\n(check-sat)\n",
        instance.header("; ", legend),
        script.logic(),
        script.declarations(&variables, ""),
        script.conjunction(&variables, &[violation], "")?
    ))
}

pub fn horn_clauses(instance: &Instance, theory: Theory, budget: &Budget) -> Result<String, Stop> {
    let system = &instance.encoded.system;
    let (mut script, states) =
        (Script::new(&system.terms, theory, budget), system.state_variables());
    let legend = "The clauses are satisfiable exactly when the system reaches no violation.";
    let sorts = states.iter().map(|&state| script.sort(state)).join(" ");
    let mut text = instance.header("; ", legend);
    text += &format!("(set-logic HORN)\n(declare-fun reachable ({sorts}) Bool)\n");

    let [before, after] =
        ["@0", "@1"].map(|suffix| call("reachable", &script.symbols(&states, suffix)));
    let state = script.parameters(&states, "@0");
    let step =
        [state.clone(), script.parameters(&system.inputs, "@0"), script.parameters(&states, "@1")];
    let violation = script.conjunction(&[], &[instance.encoded.violation], "@0")?;
    for (variables, body, head) in [
        (&state, script.initial(system)?, &*before),
        (&step.concat(), format!("  (and {before}\n{})", script.step(system)?), &after),
        (&state, format!("  (and {before}\n{violation})"), "false"),
    ] {
        let clause = format!("(=>\n{body}\n  {head})");
        text += &match variables.is_empty() {
            true => format!("(assert {clause})\n"),
            false => format!("(assert (forall ({}) {clause}))\n", variables.join(" ")),
        };
    }
    Ok(text + "(check-sat)\n")
}
