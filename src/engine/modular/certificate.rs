//! A modular proof as an SMT-LIB script, in which every `check-sat` must answer `unsat`.
//!
//! Each field is an uninterpreted function of the identities of entities, and `count(p)` is an
//! unknown, so the script covers every number of threads. It has no quantifiers: each check names
//! some arbitrary entities, which may coincide, and assumes lemmas only of those.
//!
//! Invariant: the script takes from the prover only the lemmas, and which of them to assume where.
//! It checks every lemma against every transition, also where the prover saw no need.

use std::collections::BTreeSet;

use itertools::Itertools;

use super::describe;
use super::prover::{LemmaId, Prover};
use super::step::{Scene, Step};
use super::variables::{Entity, Variable, Variables};
use crate::budget::{Budget, Stop};
use crate::formula::{Script, Term, Theory, call, comment};

const HEADER: [&str; 4] = [
    "A pivotmc certificate: safety for every number of threads, by an invariant over shared memory and any few threads. Every check-sat must answer unsat.",
    "Each lemma says that no distinct threads, array indices and snapshots are in a certain situation. The script shows that all lemmas hold initially, that each step of any thread keeps them, and that they exclude every violation.",
    "It trusts that the steps below are those of the model under TSO. A store that a load can overtake is part of its thread's state while it is in the buffer; where buffers have no bound, stores reach memory at once and loads read older snapshots of it instead, which reaches the same states.",
    "A tally is a number of threads in certain states. The script trusts that it is at least the number of named threads that are in them, and leaves room for those that are not. For a property at rest, it trusts the conditions in its goals under which a thread rests.",
];

struct Writer<'a> {
    prover: &'a Prover<'a>,
    v: &'a Variables<'a>,
    script: Script,
    /// The variables of the state before a step that the text mentions.
    mentioned: BTreeSet<Variable>,
    text: String,
}

/// `needed` are the lemmas of a complete proof, of which the first `goals` are its goals.
pub fn write(
    prover: &Prover,
    needed: &[LemmaId],
    goals: usize,
    budget: &Budget,
) -> Result<String, Stop> {
    let v = prover.variables;
    let mut writer = Writer {
        prover,
        v,
        script: Script::new(&v.terms, Theory::Integers, budget),
        mentioned: BTreeSet::new(),
        text: String::new(),
    };
    needed.iter().try_for_each(|&id| writer.define_lemma(id))?;
    needed.iter().try_for_each(|&id| writer.check_initially(id))?;
    (0..v.protocol.transitions.len())
        .try_for_each(|transition| writer.check_step(transition, needed))?;
    needed[..goals].iter().try_for_each(|&id| writer.check_goal(id))?;
    let tallies = describe::tallies(v, prover.tallies);
    let header = HEADER
        .iter()
        .copied()
        .chain(tallies.iter().map(String::as_str))
        .map(|paragraph| comment("; ", paragraph))
        .join(";\n");
    Ok(format!("{header}\n{}{}\n{}", writer.script.logic(), writer.declarations()?, writer.text))
}

impl Writer<'_> {
    fn formula(&mut self, term: Term) -> Result<String, Stop> {
        self.mentioned.extend(self.v.variables_in(term));
        Ok(self.script.conjunction(&[], &[term], "@0")?.trim().into())
    }

    /// The formula of a lemma's cube, with the demand that its entities differ.
    fn situation(&self, id: LemmaId) -> Term {
        let (lemma, t) = (&self.prover.lemmas[id], &self.v.terms);
        let pairs = lemma
            .cube
            .entities()
            .into_iter()
            .tuple_combinations()
            .filter(|(a, b): &(Entity, Entity)| a.sort == b.sort);
        t.and(
            t.all(pairs.map(|(a, b)| !t.eq(self.v.identity(a), self.v.identity(b)))),
            lemma.formula,
        )
    }

    fn parameters(&self, id: LemmaId) -> Vec<Variable> {
        self.v.variables_in(self.situation(id)).sorted().collect()
    }

    fn define_lemma(&mut self, id: LemmaId) -> Result<(), Stop> {
        let parameters =
            self.parameters(id).into_iter().map(|variable| self.v.term(variable)).collect_vec();
        let (parameters, body) = (
            self.script.parameters(&parameters, "").join(" "),
            self.script.conjunction(&[], &[!self.situation(id)], "")?,
        );
        self.text += &comment("; ", &describe::lemma(self.v, &self.prover.lemmas[id].cube));
        self.text += &format!("(define-fun lemma{id} ({parameters}) Bool\n{body})\n\n");
        Ok(())
    }

    /// The lemma on the values that `value` gives its variables.
    fn apply(&mut self, id: LemmaId, value: impl Fn(Variable) -> Term) -> Result<String, Stop> {
        let arguments: Vec<_> = self
            .parameters(id)
            .into_iter()
            .map(|variable| self.formula(value(variable)))
            .try_collect()?;
        Ok(call(&format!("lemma{id}"), &arguments))
    }

    fn refute(&mut self, facts: impl IntoIterator<Item = String>) {
        self.text += &format!(
            "(push 1)\n{}(check-sat)\n(pop 1)\n",
            facts.into_iter().map(|fact| format!("(assert {fact})\n")).join("")
        );
    }

    fn scene(&self, entities: Vec<Entity>) -> Scene<'_> {
        Scene { variables: self.v, entities, distinct: 0 }
    }

    fn check_initially(&mut self, id: LemmaId) -> Result<(), Stop> {
        let v = self.v;
        let exist = self.scene(self.prover.lemmas[id].cube.entities()).axioms(&Default::default());
        let holds = self.apply(id, |variable| v.initial(variable))?;
        self.text += &format!("; lemma{id} holds initially.\n");
        let facts = [self.formula(exist)?, format!("(not {holds})")];
        self.refute(facts);
        Ok(())
    }

    fn check_goal(&mut self, id: LemmaId) -> Result<(), Stop> {
        let v = self.v;
        self.text += &comment(
            "; ",
            &format!("Safety: {}", describe::lemma(v, &self.prover.lemmas[id].cube)),
        );
        let facts =
            [self.apply(id, |variable| v.term(variable))?, self.formula(self.situation(id))?];
        self.refute(facts);
        Ok(())
    }

    fn check_step(&mut self, id: usize, needed: &[LemmaId]) -> Result<(), Stop> {
        let (v, prover) = (self.v, self.prover);
        let transition = &v.protocol.transitions[id];
        let singles = (0..v.protocol.automata.len())
            .filter(|&sort| v.layout.is_single(sort))
            .map(|sort| Entity { sort, number: 0 });
        let named = needed
            .iter()
            .flat_map(|&lemma| prover.lemmas[lemma].cube.entities())
            .chain(singles.clone())
            .sorted()
            .dedup()
            .collect_vec();
        let actor = if v.layout.is_single(transition.process) {
            Entity { sort: transition.process, number: 0 }
        } else {
            Entity::fresh(transition.process, &named)
        };
        let entities = named.iter().copied().chain([actor]).unique().collect();
        let step = Step::new(Scene { variables: v, entities, distinct: 0 }, transition, actor);
        let involved = step
            .scene
            .entities
            .iter()
            .copied()
            .filter(|entity| !named.contains(entity))
            .chain(singles)
            .collect_vec();

        let kind = if transition.edges.is_empty() { "flush of the store" } else { "step" };
        let (process, line) =
            (&v.layout.sorts[transition.process].name, describe::line_of(v.protocol, transition));
        self.text += &format!(
            "\n{}(push 1)\n",
            comment("; ", &format!("The {kind} of {process} on line {line} keeps each lemma."))
        );
        let roots =
            step.writes.iter().flat_map(|write| [write.value, write.condition]).chain([step.guard]);
        let choices = roots
            .flat_map(|root| v.leaves(root))
            .filter(|&leaf| v.variable(leaf).is_none())
            .sorted()
            .dedup()
            .collect_vec();
        self.text += &self.script.declarations(&choices, "@0");
        let (in_range, is_taken) = (
            self.script.conjunction(&choices, &[], "@0")?,
            self.formula(step.is_taken(prover.tallies))?,
        );
        self.text += &format!("(assert {})\n(assert {is_taken})\n", in_range.trim());
        for &lemma in needed {
            let own = prover.lemmas[lemma].cube.entities();
            let cases = prover.lemmas[lemma].cases.iter().filter(|case| case.transition == id);
            let support = cases
                .flat_map(|case| case.support.iter().flatten())
                .copied()
                .sorted()
                .dedup()
                .collect_vec();
            let entities = own.iter().chain(&involved).copied().unique().collect_vec();
            let mut facts = vec![self.apply(lemma, |variable| v.term(variable))?];
            for other in support {
                let theirs = prover.lemmas[other].cube.entities();
                let options = theirs.iter().map(|their| {
                    entities
                        .iter()
                        .copied()
                        .filter(|entity| entity.sort == their.sort)
                        .collect_vec()
                });
                for chosen in
                    options.multi_cartesian_product().filter(|chosen| chosen.iter().all_unique())
                {
                    let rename = |entity| {
                        chosen[theirs.iter().position(|&their| their == entity).expect("a member")]
                    };
                    facts.push(self.apply(other, |variable| v.term(variable.renamed(rename)))?);
                }
            }
            facts.push(format!("(not {})", self.apply(lemma, |variable| step.next(variable))?));
            self.refute(facts);
        }
        self.text += "(pop 1)\n";
        Ok(())
    }

    /// A function for each field, a constant for each identity, and a name for each application.
    fn declarations(&mut self) -> Result<String, Stop> {
        let (v, mut text) = (self.v, String::new());
        let identity = |entity: Entity| Variable {
            field: v.layout.sorts[entity.sort].identity,
            owner: Some(entity),
            index: None,
        };
        let is_constant =
            |variable: &Variable| variable.entities().all(|entity| identity(entity) == *variable);
        let entities = self
            .mentioned
            .iter()
            .flat_map(|variable| variable.entities())
            .filter(|entity| !v.layout.is_single(entity.sort));
        let all: BTreeSet<_> =
            self.mentioned.iter().copied().chain(entities.map(identity)).collect();
        let (constants, applications): (Vec<Variable>, Vec<_>) =
            all.iter().partition(|variable| is_constant(variable));
        text += &self
            .script
            .declarations(&constants.iter().map(|&variable| v.term(variable)).collect_vec(), "@0");
        for (field, variables) in &applications.into_iter().chunk_by(|variable| variable.field) {
            let name: String = v.layout.fields[field]
                .name
                .chars()
                .filter(|c| c.is_ascii_alphanumeric() || *c == '_')
                .collect();
            let arity = v.layout.fields[field]
                .owner
                .iter()
                .chain(&v.layout.fields[field].indexed_by)
                .count();
            text += &format!(
                "(declare-fun field{field}_{name} ({}) Int)\n",
                vec!["Int"; arity].join(" ")
            );
            for variable in variables {
                let arguments: Vec<_> = variable
                    .entities()
                    .map(|entity| self.formula(v.identity(entity)))
                    .try_collect()?;
                text += &format!(
                    "(define-fun {} () Int (field{field}_{name} {}))\n",
                    self.script.symbol(v.term(variable), "@0"),
                    arguments.join(" ")
                );
            }
        }
        let terms = all.into_iter().map(|variable| v.term(variable)).collect_vec();
        Ok(format!(
            "{text}; A step that would leave a variable's range is not taken.\n(assert {})\n",
            self.script.conjunction(&terms, &[], "@0")?.trim()
        ))
    }
}
