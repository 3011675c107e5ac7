//! The summaries as Horn clauses, for Z3's fixedpoint engine. They can prove `safe`, but give no run.

use itertools::Itertools;

use super::rules::{Effect, effects};
use crate::budget::{Budget, Stop};
use crate::encode::encode_without_data;
use crate::formula::{Start, Term, Theory, Unrolling};
use crate::pivot::Messages;
use crate::solver::{Atom, HornClause, has_solution};

/// A state is reached, and whether the stack is known to be empty there.
const REACHED: usize = 0;
/// One state leads to another with the stack as it was, and without looking below its top.
const SAME_LEVEL: usize = 1;
/// The same, from a push to its pop.
const CALL: usize = 2;

/// A copy of the transition relation, over variables of its own.
struct TransitionCopy {
    before: Vec<Term>,
    after: Vec<Term>,
    /// When the step has each effect.
    effects: Vec<(Effect, Term)>,
}

impl TransitionCopy {
    fn has(&self, wanted: impl Fn(Effect) -> bool) -> impl Iterator<Item = Term> {
        self.effects.iter().filter(move |effect| wanted(effect.0)).map(|effect| effect.1)
    }
}

pub fn is_safe(messages: &Messages, theory: Theory, budget: &Budget) -> Result<bool, Stop> {
    let (encoded, data) = encode_without_data(messages, budget)?;
    let (system, t) = (&encoded.system, &encoded.system.terms);
    let mut all_effects = effects(&data);
    all_effects.push((Effect::None, !t.any(all_effects.iter().map(|effect| effect.1))));
    let fresh_step = || -> Result<TransitionCopy, Stop> {
        let mut copy = Unrolling::new(system, Start::Anywhere, budget);
        let effects = all_effects
            .iter()
            .map(|&(effect, happens)| Ok::<_, Stop>((effect, copy.at(0, happens)?)));
        let mut effects: Vec<_> = effects.try_collect()?;
        effects.push((Effect::Violation, copy.at(0, system.bad)?));
        let before = system.states.iter().map(|state| copy.at(0, state.current)).try_collect()?;
        let after = system.states.iter().map(|state| copy.at(0, state.next)).try_collect()?;
        Ok(TransitionCopy { before, after, effects })
    };
    let (step, other) = (fresh_step()?, fresh_step()?);
    let (before, after, elsewhere) = (&step.before[..], &step.after[..], &other.before[..]);
    let entry = &fresh_step()?.before;
    let is_empty = t.variable("is_empty".into(), None);
    let reached = |is_empty: Term, state: &[Term]| Atom {
        relation: REACHED,
        arguments: [&[is_empty], state].concat(),
    };
    let pair =
        |relation, from: &[Term], to: &[Term]| Atom { relation, arguments: [from, to].concat() };
    let is = |effect| t.any(step.has(|own| own == effect));
    let clause = |body, constraint, head| HornClause { body, constraint, head: Some(head) };

    let initial = system
        .states
        .iter()
        .zip(before)
        .map(|(state, &any)| state.initial.map_or(any, |value| t.constant_like(any, value)));
    let pushes = t.any(step.has(|effect| matches!(effect, Effect::Push(_))));
    let needs_no_pop =
        t.any([is(Effect::None), is(Effect::Reset), pushes, t.and(is(Effect::IsEmpty), is_empty)]);
    let stays_empty = t.or(is(Effect::Reset), t.and(is_empty, !pushes));
    let matching = step.effects.iter().filter_map(|&(effect, pushes)| match effect {
        Effect::Push(symbol) => Some(t.and(pushes, t.any(other.has(|e| e == Effect::Pop(symbol))))),
        _ => None,
    });
    let here = || reached(is_empty, before);
    let clauses = [
        // Reachability: from the start, by a step that pops nothing, and across a whole call.
        clause(vec![], Term::TRUE, reached(Term::TRUE, &initial.collect_vec())),
        clause(vec![here()], needs_no_pop, reached(stays_empty, after)),
        clause(
            vec![here(), pair(CALL, before, elsewhere)],
            Term::TRUE,
            reached(is_empty, elsewhere),
        ),
        // Same-level paths: the empty one, and one more step or one more call.
        clause(vec![], Term::TRUE, pair(SAME_LEVEL, before, before)),
        clause(
            vec![pair(SAME_LEVEL, entry, before)],
            is(Effect::None),
            pair(SAME_LEVEL, entry, after),
        ),
        clause(
            vec![pair(SAME_LEVEL, entry, before), pair(CALL, before, elsewhere)],
            Term::TRUE,
            pair(SAME_LEVEL, entry, elsewhere),
        ),
        // A call is a push, a same-level path, and a pop of the same symbol.
        clause(
            vec![pair(SAME_LEVEL, after, elsewhere)],
            t.any(matching),
            pair(CALL, before, &other.after),
        ),
        HornClause { body: vec![here()], constraint: is(Effect::Violation), head: None },
    ];
    let sorts = |terms: &[Term]| terms.iter().map(|&term| t.sort(term)).collect_vec();
    let two_states = sorts(&[before, before].concat());
    let relations = [sorts(&here().arguments), two_states.clone(), two_states];
    has_solution(t, &relations, &clauses, theory, budget)
}
