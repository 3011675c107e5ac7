//! Proofs as SMT-LIB scripts, in which every `check-sat` must answer `unsat`.
//!
//! Invariant: a script assumes nothing of the system that it does not check, not even that the
//! variables stay in their ranges. The proof must be about the system of [`system_to_prove`].

use std::borrow::Cow;

use itertools::Itertools;

use super::Statistics;
use super::symbolic::Task;
use crate::budget::Stop;
use crate::encode::Encoding;
use crate::formula::{Script, System, Term, Theory, call, comment};

/// A proof also speaks of unreachable states, so with a certificate nothing in them may be left to
/// the way that a solver represents values.
pub fn system_to_prove<'a>(task: &Task<'a>) -> Result<Cow<'a, System>, Stop> {
    let system = &task.encoded.system;
    Ok(match task.settings.wants_certificate {
        true => Cow::Owned(system.fully_defined(task.budget)?),
        false => Cow::Borrowed(system),
    })
}

pub struct Certificate<'a> {
    system: &'a System,
    states: Vec<Term>,
    script: Script,
    text: String,
}

impl<'a> Certificate<'a> {
    /// Defines the system, and checks that the conjunction of `invariants` is inductive.
    pub fn new(
        task: &Task,
        statistics: &Statistics,
        method: &str,
        system: &'a System,
        invariants: &[Term],
    ) -> Result<Certificate<'a>, Stop> {
        let theory = task.backend.values.theory().unwrap_or(Theory::BitVectors);
        let mut script = Script::new(&system.terms, theory, task.budget);
        let states = system.state_variables();
        let mut text = header(method, statistics) + script.logic();
        let state = script.parameters(&states, "@0");
        let (inputs, next) =
            (script.parameters(&system.inputs, "@0"), script.parameters(&states, "@1"));
        for (name, parameters, body) in [
            ("initial", state.clone(), script.initial(system)?),
            ("step", [&state[..], &inputs, &next].concat(), script.step(system)?),
            ("bad", state.clone(), script.conjunction(&[], &[system.bad], "@0")?),
            ("invariant", state, script.conjunction(&states, invariants, "@0")?),
        ] {
            text += &format!("\n(define-fun {name} ({}) Bool\n{body})\n", parameters.join(" "));
        }
        let mut certificate = Certificate { system, states, script, text };
        certificate.declare(0..=1);
        let [initial, before, after] = [("initial", 0), ("invariant", 0), ("invariant", 1)]
            .map(|(function, step)| certificate.at(function, step));
        let step = certificate.step(0);
        certificate.refute(
            "Initiation: no initial state is outside the invariant.",
            [initial, not(&before)],
        );
        certificate
            .refute("Consecution: no step leaves the invariant.", [before, step, not(&after)]);
        Ok(certificate)
    }

    /// Ends a proof whose invariant excludes the bad states.
    pub fn by_invariant(mut self) -> String {
        let facts = ["invariant", "bad"].map(|function| self.at(function, 0));
        self.refute("Safety: no state of the invariant is bad.", facts);
        self.text
    }

    /// Ends a proof by induction over `k` steps, on paths where the `distinct` steps differ in a
    /// variable that can influence `bad`.
    pub fn by_induction(mut self, k: usize, distinct: &[(usize, usize)]) -> String {
        self.declare(2..=k);
        let path = (0..k).map(|step| self.step(step)).collect_vec();
        let mut bad = (0..=k).map(|step| self.at("bad", step)).collect_vec();
        let ends = [self.at("initial", 0), format!("(or false {})", bad.join(" "))];
        let claim = format!("Base case: no bad state is reached within {k} steps.");
        self.refute(&claim, path.iter().cloned().chain(ends));

        let differences = if distinct.is_empty() { vec![] } else { self.differences(distinct) };
        bad[..k].iter_mut().for_each(|bad| *bad = not(bad));
        let invariant = (0..=k).map(|step| self.at("invariant", step)).collect_vec();
        let claim = format!(
            "Step case: within the invariant, no path of {k} steps that repeats no state ends in its \
             first bad state. The end of a shortest path to a bad state would be one."
        );
        self.refute(&claim, [path, invariant, bad, differences].concat());
        self.text
    }

    /// Defines `same`, shows that a shortest path has no two such states, and denies it of `pairs`.
    fn differences(&mut self, pairs: &[(usize, usize)]) -> Vec<String> {
        let is_compared = self.system.cone_of_influence();
        let compared =
            self.states.iter().zip(&is_compared).filter(|pair| *pair.1).map(|pair| *pair.0);
        let (compared, script) = (compared.collect_vec(), &mut self.script);
        let parameters = ["@0", "@1"].map(|suffix| script.parameters(&compared, suffix)).concat();
        let [left, right] = ["@0", "@1"].map(|suffix| script.symbols(&compared, suffix));
        let equal = left.iter().zip(right).map(|(a, b)| format!("(= {a} {b})")).join(" ");
        self.text +=
            &format!("\n(define-fun same ({}) Bool\n  (and true {equal}))\n", parameters.join(" "));
        let same = |script: &mut Script, suffixes: [&str; 2]| {
            call("same", &suffixes.map(|suffix| script.symbols(&compared, suffix)).concat())
        };
        let differences =
            pairs.iter().map(|(a, b)| not(&same(script, [&format!("@{a}"), &format!("@{b}")])));
        let differences = differences.collect();
        if is_compared.contains(&false) {
            self.text += &["@twin0", "@twin1"]
                .map(|suffix| script.declarations(&self.states, suffix))
                .concat();
            let suffixes =
                is_compared.iter().map(|&is_compared| if is_compared { "@0" } else { "@twin0" });
            let twin = self
                .states
                .iter()
                .zip(suffixes)
                .map(|(&state, suffix)| script.symbol(state, suffix));
            let twin = twin.collect_vec();
            let rest =
                [script.symbols(&self.system.inputs, "@0"), script.symbols(&self.states, "@twin1")];
            let stay_same = same(script, ["@1", "@twin1"]);
            let alike =
                format!("(and {stay_same} (= {} {}))", self.at("bad", 0), call("bad", &twin));
            let facts = [self.step(0), call("step", &[twin, rest.concat()].concat()), not(&alike)];
            self.refute(
                "The variables that `same` ignores influence neither the others nor `bad`.",
                facts,
            );
        }
        differences
    }

    fn declare(&mut self, steps: std::ops::RangeInclusive<usize>) {
        for step in steps {
            self.text += "\n";
            if step > 0 {
                self.text +=
                    &self.script.declarations(&self.system.inputs, &format!("@{}", step - 1));
            }
            self.text += &self.script.declarations(&self.states, &format!("@{step}"));
        }
    }

    fn at(&mut self, function: &str, step: usize) -> String {
        call(function, &self.script.symbols(&self.states, &format!("@{step}")))
    }

    fn step(&mut self, from: usize) -> String {
        let parts = [(&self.states, from), (&self.system.inputs, from), (&self.states, from + 1)];
        let arguments =
            parts.map(|(variables, step)| self.script.symbols(variables, &format!("@{step}")));
        call("step", &arguments.concat())
    }

    fn refute(&mut self, claim: &str, facts: impl IntoIterator<Item = String>) {
        let assertions = facts.into_iter().map(|fact| format!("(assert {fact})\n")).join("");
        self.text +=
            &format!("\n{}(push 1)\n{assertions}(check-sat)\n(pop 1)\n", comment("; ", claim));
    }
}

fn not(formula: &str) -> String {
    format!("(not {formula})")
}

fn header(method: &str, statistics: &Statistics) -> String {
    let encoding = statistics.encoding.unwrap_or(Encoding::Parallel);
    let mut paragraphs = vec![
        format!("A pivotmc certificate: safety by {method}. Every check-sat must answer unsat."),
        "It proves that no path of the system defined by `initial` and `step` reaches a `bad` state. \
         `bad` is a violation or an overflow, so the proof also shows that no buffer or data outgrows \
         the room that the system gives it."
            .into(),
        format!("It trusts that the front end and the {encoding} encoding turn the model into this system."),
    ];
    if encoding.is_pivot() {
        paragraphs.push(
            "It trusts that the pivot abstraction has every violation that TSO has, with any number of \
             threads and any buffer length."
                .into(),
        );
        let bound = statistics.counter_bound.map(|bound| format!(" (here at most {bound})"));
        paragraphs.push(format!(
            "A counter, if there is one, may block at its bound{} instead of overflowing. Then it also \
             trusts the n^2 lemma, by which no shortest run counts higher.",
            bound.unwrap_or_default()
        ));
    }
    paragraphs.iter().map(|paragraph| comment("; ", paragraph)).join(";\n") + "\n"
}
