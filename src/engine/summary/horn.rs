//! The summaries as Horn clauses, for Z3's fixedpoint engine.
//!
//! Invariant: the clauses only ever prove `safe`. A run comes from the tabulation, which joins in
//! when they have none to offer or take long, as they do where the shortest run is deep.

use std::sync::mpsc;
use std::time::Duration;

use itertools::Itertools;

use super::rules::{Effect, effects, resets_alone};
use super::tabulate;
use crate::budget::{Budget, Stop};
use crate::encode::encode_without_data;
use crate::engine::{Answer, Statistics};
use crate::formula::{Start, Term, Theory, Unrolling};
use crate::program::Program;
use crate::solver::{Atom, Backend, HornClause, Solver, Values, has_solution};

const HEAD_START: Duration = Duration::from_millis(250);
/// Z3 recurses over terms.
const STACK_BYTES: usize = 64 << 20;

/// A state is reached, and whether the stack is known to be empty there.
const REACHED: usize = 0;
/// One state leads to another with the stack as it was, and without looking below its top.
const SAME_LEVEL: usize = 1;
/// The same, from a push to its pop.
const CALL: usize = 2;

/// `values` is a theory, or `None` for the one that suits each procedure.
pub fn decide(
    program: &Program,
    values: Option<Values>,
    statistics: &mut Statistics,
    budget: &Budget,
) -> Result<Answer, Stop> {
    let [for_clauses, for_tabulation] = [Values::Integers, Values::Binary]
        .map(|default| Backend { solver: Solver::Z3, values: values.unwrap_or(default) });
    let (theory, race) = (for_clauses.values.theory().expect("a theory"), &budget.child());
    let (is_proved, tabulated) = std::thread::scope(|scope| {
        let (until_done, done) = mpsc::channel::<()>();
        let prover =
            std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, move || {
                let _until_done = until_done;
                let is_proved = is_safe(program, theory, race) == Ok(true);
                if is_proved {
                    race.interrupt();
                }
                is_proved
            });
        let _ = done.recv_timeout(HEAD_START);
        let tabulated = tabulate(program, for_tabulation, statistics, race);
        race.interrupt();
        let is_proved = prover.is_ok_and(|prover| {
            prover.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        });
        (is_proved, tabulated)
    });
    statistics.backend = Some(if is_proved { for_clauses } else { for_tabulation });
    match tabulated {
        Ok(Answer::Unsafe(_)) if is_proved => Err(Stop::SelfCheckFailed(
            "Z3 solved the Horn clauses of a program that has a violation".into(),
        )),
        _ if is_proved => Ok(Answer::safe("the Horn clauses of the summaries have a solution")),
        answer => answer,
    }
}

/// One step of the system, over variables of its own.
struct Step {
    before: Vec<Term>,
    after: Vec<Term>,
    /// When the step has each effect.
    effects: Vec<(Effect, Term)>,
}

impl Step {
    fn has(&self, wanted: impl Fn(Effect) -> bool) -> impl Iterator<Item = Term> {
        self.effects.iter().filter(move |effect| wanted(effect.0)).map(|effect| effect.1)
    }
}

pub fn is_safe(program: &Program, theory: Theory, budget: &Budget) -> Result<bool, Stop> {
    let (encoded, data) = encode_without_data(program, budget)?;
    let (system, t) = (&encoded.system, &encoded.system.terms);
    let mut all_effects = effects(&data);
    all_effects.push((Effect::None, !t.any(all_effects.iter().map(|effect| effect.1))));
    let is_allowed = resets_alone(system, &data);
    let fresh_step = || -> Result<Step, Stop> {
        let mut copy = Unrolling::new(system, Start::Anywhere, budget);
        let effects = all_effects.iter().map(|&(effect, happens)| {
            Ok::<_, Stop>((effect, copy.at(0, t.and(happens, is_allowed))?))
        });
        let mut effects: Vec<_> = effects.try_collect()?;
        effects.push((Effect::Violation, copy.at(0, system.bad)?));
        let before = system.states.iter().map(|state| copy.at(0, state.current)).try_collect()?;
        let after = system.states.iter().map(|state| copy.at(0, state.next)).try_collect()?;
        Ok(Step { before, after, effects })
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
        clause(vec![], Term::TRUE, reached(Term::TRUE, &initial.collect_vec())),
        clause(vec![here()], needs_no_pop, reached(stays_empty, after)),
        clause(
            vec![here(), pair(CALL, before, elsewhere)],
            Term::TRUE,
            reached(is_empty, elsewhere),
        ),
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
