//! Proofs as SMT-LIB scripts, in which every `check-sat` must answer `unsat`.
//!
//! Invariant: a script assumes nothing of the system that it does not check, not even that the
//! variables stay in their ranges. The proof must be about the system of [`Query::for_induction`].

use itertools::Itertools;

use super::Query;
use crate::budget::Stop;
use crate::encode::Encoding;
use crate::engine::Statistics;
use crate::formula::{Script, System, Term, Theory, call, comment};

pub struct Certificate<'a> {
    system: &'a System,
    states: Vec<Term>,
    script: Script,
    /// The formulas of a step from `@0` to `@1`, and of a bad state `@0`.
    step: String,
    bad: String,
    text: String,
}

impl<'a> Certificate<'a> {
    /// Defines the system, and checks that the conjunction of `invariants` is inductive.
    pub fn new(
        query: &Query,
        statistics: &Statistics,
        method: &str,
        system: &'a System,
        invariants: &[Term],
    ) -> Result<Certificate<'a>, Stop> {
        let theory = query.backend.values.theory().unwrap_or(Theory::BitVectors);
        let mut script = Script::new(&system.terms, theory, query.budget);
        let states = system.state_variables();
        let (step, bad) = (script.step(system)?, script.conjunction(&[], &[system.bad], "@0")?);
        let (initial, invariant) =
            (script.initial(system)?, script.conjunction(&states, invariants, "@0")?);
        let parameters = script.parameters(&states, "@0").join(" ");
        let text = header(method, statistics) + script.logic();
        let mut certificate = Certificate { system, states, script, step, bad, text };
        certificate.define_steps(0..=1);
        certificate.define("initial", "", &initial);
        certificate.define("invariant", &parameters, &invariant);
        let [before, after] = [0, 1].map(|step| certificate.invariant_at(step));
        let claim = "Initiation: no initial state is outside the invariant.";
        certificate.refute(claim, ["initial".into(), not(&before)]);
        let claim = "Consecution: no step leaves the invariant.";
        certificate.refute(claim, [before, "step0".into(), not(&after)]);
        Ok(certificate)
    }

    /// Ends a proof whose invariant excludes the bad states.
    pub fn by_invariant(mut self) -> String {
        let facts = [self.invariant_at(0), "bad0".into()];
        self.refute("Safety: no state of the invariant is bad.", facts);
        self.text
    }

    /// Ends a proof by induction over `k` steps, on paths where the `distinct` steps differ in a
    /// variable that can influence `bad`.
    pub fn by_induction(mut self, k: usize, distinct: &[(usize, usize)]) -> String {
        self.define_steps(2..=k);
        let path = (0..k).map(|step| format!("step{step}")).collect_vec();
        let mut bad = (0..=k).map(|step| format!("bad{step}")).collect_vec();
        let ends = ["initial".into(), format!("(or false {})", bad.join(" "))];
        let claim = format!("Base case: no bad state is reached within {k} steps.");
        self.refute(&claim, path.iter().cloned().chain(ends));

        let differences = if distinct.is_empty() { vec![] } else { self.differences(distinct) };
        bad[..k].iter_mut().for_each(|bad| *bad = not(bad));
        let invariant = (0..=k).map(|step| self.invariant_at(step)).collect_vec();
        let claim = format!(
            "Step case: within the invariant, no path of {k} steps that repeats no state ends in \
             its first bad state. The end of a shortest path to a bad state would be one."
        );
        self.refute(&claim, [path, invariant, bad, differences].concat());
        self.text
    }

    /// Defines `same`, shows that a shortest path has no two such states, and denies it of `pairs`.
    fn differences(&mut self, pairs: &[(usize, usize)]) -> Vec<String> {
        let mut is_compared = self.system.cone_of_influence().into_iter();
        let (compared, ignored): (Vec<_>, Vec<_>) =
            self.states.iter().partition(|_| is_compared.next() == Some(true));
        let parameters = ["@0", "@1"].map(|suffix| self.script.parameters(&compared, suffix));
        let [left, right] = ["@0", "@1"].map(|suffix| self.script.symbols(&compared, suffix));
        let equal = left.iter().zip(right).map(|(a, b)| format!("(= {a} {b})")).join(" ");
        self.define("same", &parameters.concat().join(" "), &format!("  (and true {equal})"));
        let same = |script: &mut Script, suffixes: [&str; 2]| {
            call("same", &suffixes.map(|suffix| script.symbols(&compared, suffix)).concat())
        };
        if !ignored.is_empty() {
            self.text += &self.script.declarations(&ignored, "@twin0");
            self.text += &self.script.declarations(&self.states, "@twin1");
            let (before, after) =
                ((&ignored[..], "@0", "@twin0"), (&self.states[..], "@1", "@twin1"));
            let step = self.script.renamed(&self.step, &[before, after]);
            let bad = self.script.renamed(&self.bad, &[before]);
            self.define("twin_step", "", &step);
            self.define("twin_bad", "", &bad);
            let alike =
                format!("(and {} (= bad0 twin_bad))", same(&mut self.script, ["@1", "@twin1"]));
            let claim = "Independence: what `same` ignores influences neither the rest nor `bad`.";
            self.refute(claim, ["step0".into(), "twin_step".into(), not(&alike)]);
        }
        let differ =
            |(a, b): &_| not(&same(&mut self.script, [&format!("@{a}"), &format!("@{b}")]));
        pairs.iter().map(differ).collect()
    }

    /// Declares each state, and defines the step to it and its being bad. These are copies of one
    /// text, since Z3 4.8 takes exponential time over the `ite`s of a function with parameters.
    fn define_steps(&mut self, steps: std::ops::RangeInclusive<usize>) {
        for step in steps {
            let now = &format!("@{step}");
            self.text += &self.script.declarations(&self.states, now);
            if let Some(from) = step.checked_sub(1) {
                let (before, inputs) = (&format!("@{from}"), &self.system.inputs);
                self.text += &self.script.declarations(inputs, before);
                let renamings = [
                    (&self.states[..], "@0", &**before),
                    (inputs, "@0", before),
                    (&self.states, "@1", now),
                ];
                let body = self.script.renamed(&self.step, &renamings);
                self.define(&format!("step{from}"), "", &body);
            }
            let body = self.script.renamed(&self.bad, &[(&self.states, "@0", now)]);
            self.define(&format!("bad{step}"), "", &body);
        }
    }

    fn define(&mut self, name: &str, parameters: &str, body: &str) {
        self.text += &format!("(define-fun {name} ({parameters}) Bool\n{body})\n\n");
    }

    fn invariant_at(&mut self, step: usize) -> String {
        call("invariant", &self.script.symbols(&self.states, &format!("@{step}")))
    }

    fn refute(&mut self, claim: &str, facts: impl IntoIterator<Item = String>) {
        let assertions = facts.into_iter().map(|fact| format!("(assert {fact})\n")).join("");
        self.text +=
            &format!("{}(push 1)\n{assertions}(check-sat)\n(pop 1)\n\n", comment("; ", claim));
    }
}

fn not(formula: &str) -> String {
    format!("(not {formula})")
}

fn header(method: &str, statistics: &Statistics) -> String {
    let encoding = statistics.encoding.unwrap_or(Encoding::Parallel);
    let mut paragraphs = vec![
        format!("A pivotmc certificate: safety by {method}. Every check-sat must answer unsat."),
        "It proves that no path of the system defined by `initial` and `step0` reaches a `bad` state. \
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
