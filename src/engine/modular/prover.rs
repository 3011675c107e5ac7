//! Makes the goals inductive by adding lemmas.
//!
//! A lemma is *kept* by a step if the solver finds no state that satisfies all lemmas and steps into
//! its cube. There is one such query, a *case*, for each transition and each choice of the thread
//! that takes it: one of the cube's, or any other. Lemmas join a query one instance at a time, when
//! a model breaks them, so each case ends with the few that it needs: its *support*.
//!
//! A model that breaks no lemma is a counterexample to induction. If a sample can take the same
//! step, the lemma is false, and is withdrawn. Otherwise a new lemma is guessed that rules the model
//! out. If no lemma within the limits does, the state after the step becomes a phantom, which
//! withdraws the lemma just the same. So the search backs out of lemmas that are true but have no
//! small proof. When phantoms get to a goal, they are all dropped, and the limits are raised.
//!
//! Invariant: the proof is complete when, from the goals on through all supports, every lemma holds
//! initially, has all its cases, and is not withdrawn. Guesses cannot make that wrong.

use std::ops::ControlFlow;

use itertools::Itertools;

use super::describe;
use super::families::Families;
use super::lemmas::{Cube, Guesser, Limits, Model, Preimage};
use super::protocol::TransitionId;
use super::samples::{Samples, State};
use super::step::{Scene, Step};
use super::tallies::Tallies;
use super::variables::{Entity, Variables};
use crate::budget::{Budget, Progress, Stop, Work, report_progress, work_done};
use crate::formula::Term;
use crate::solver::{Session, Solver};

/// Sampling gets this part of all work. Fewer samples mean more wrong guesses.
const SAMPLING_PERCENT: Work = 25;
const WALKS_AFTER_MISTAKE: usize = 12;
/// How many samples of a preimage are asked to take its step, and how often each.
const REFUTATION_SAMPLES: usize = 12;
const REFUTATION_TRIES: usize = 3;
const INSTANCES_PER_MODEL: usize = 3;
/// Small lemmas are tried first, since there are few of them, and so few to back out of.
const LIMITS: [Limits; 6] = [
    Limits { threads: 2, literal_cost: 6, total_cost: 22 },
    Limits { threads: 3, literal_cost: 6, total_cost: 26 },
    Limits { threads: 2, literal_cost: 9, total_cost: 34 },
    Limits { threads: 3, literal_cost: 12, total_cost: 44 },
    Limits { threads: 4, literal_cost: 16, total_cost: 60 },
    Limits { threads: 4, literal_cost: 99, total_cost: 999 },
];
/// A proof is seldom finished if it needs these limits, or has more open lemmas than this.
const STALLED_LEVEL: usize = 2;
const MANY_OPEN_LEMMAS: usize = 300;

pub type LemmaId = usize;

pub struct Lemma {
    pub cube: Cube,
    /// [`Cube::formula`].
    pub formula: Term,
    is_withdrawn: bool,
    holds_initially: bool,
    pub cases: Vec<Case>,
}

pub struct Case {
    pub transition: TransitionId,
    actor: Entity,
    /// `None` until the solver has refuted the case.
    pub support: Option<Vec<LemmaId>>,
}

pub enum Ending {
    /// With the lemmas that the proof needs, the goals first.
    Proved(Vec<LemmaId>),
    /// This sample is in the goal with this number.
    Reached { sample: usize, goal: usize },
}

/// How the work on one case ends.
enum CaseEnding {
    Kept(Vec<LemmaId>),
    /// There is a new sample in the lemma's cube.
    Refuted,
    /// This state is in the cube, and cannot be ruled out.
    Unprovable(State),
}

pub struct Prover<'a> {
    pub variables: &'a Variables<'a>,
    pub tallies: &'a Tallies,
    families: &'a Families,
    pub samples: Samples<'a>,
    goals: &'a [Cube],
    /// The goals come first.
    pub lemmas: Vec<Lemma>,
    /// An index into [`LIMITS`].
    level: usize,
    /// The samples before this one are in no lemma that is in force.
    checked_samples: usize,
    solver: Solver,
    pub queries: u64,
    budget: &'a Budget,
}

impl<'a> Prover<'a> {
    pub fn new(
        variables: &'a Variables,
        (families, tallies): (&'a Families, &'a Tallies),
        samples: Samples<'a>,
        goals: &'a [Cube],
        solver: Solver,
        budget: &'a Budget,
    ) -> Self {
        let mut prover = Prover {
            variables,
            tallies,
            families,
            samples,
            goals,
            lemmas: vec![],
            level: 0,
            checked_samples: 0,
            solver,
            queries: 0,
            budget,
        };
        goals.iter().for_each(|goal| prover.add(goal.clone()));
        prover
    }

    fn add(&mut self, cube: Cube) {
        let (v, entities) = (self.variables, cube.entities());
        let mut cases = vec![];
        for (id, transition) in v.protocol.transitions.iter().enumerate() {
            let own = cube.members.iter().filter(|member| member.entity.sort == transition.process);
            let has_other = v.layout.sorts[transition.process]
                .size
                .is_none_or(|count| own.clone().count() < count);
            let entering =
                own.filter(|member| member.controls[transition.to]).map(|member| member.entity);
            let actors =
                entering.chain(has_other.then(|| Entity::fresh(transition.process, &entities)));
            cases.extend(actors.map(|actor| Case { transition: id, actor, support: None }));
        }
        log::debug!("modular: lemma {}: {}", self.lemmas.len(), describe::lemma(v, &cube));
        self.lemmas.push(Lemma {
            formula: cube.formula(v),
            cube,
            is_withdrawn: false,
            holds_initially: false,
            cases,
        });
    }

    fn is_done(&self, case: &Case) -> bool {
        case.support
            .as_ref()
            .is_some_and(|support| support.iter().all(|&id| !self.lemmas[id].is_withdrawn))
    }

    /// The lemmas that the goals rest on so far, nearest first, and those among them that are open.
    fn needed(&self) -> (Vec<LemmaId>, Vec<LemmaId>) {
        let (mut needed, mut open) = ((0..self.goals.len()).collect_vec(), vec![]);
        let mut is_needed = (0..self.lemmas.len()).map(|id| id < self.goals.len()).collect_vec();
        let mut next = 0;
        while let Some(&id) = needed.get(next) {
            next += 1;
            let mut is_open = !self.lemmas[id].holds_initially;
            for case in &self.lemmas[id].cases {
                is_open |= !self.is_done(case);
                let support = case
                    .support
                    .iter()
                    .flatten()
                    .filter(|&&other| !self.lemmas[other].is_withdrawn);
                needed.extend(
                    support.filter(|&&other| !std::mem::replace(&mut is_needed[other], true)),
                );
            }
            open.extend(is_open.then_some(id));
        }
        (needed, open)
    }

    /// Gives up after `most_work`.
    pub fn run(&mut self, most_work: Work) -> Result<Ending, Stop> {
        let (started, sampled) = (work_done(), self.samples.spent);
        loop {
            while 100 * (self.samples.spent - sampled) < SAMPLING_PERCENT * (work_done() - started)
            {
                self.samples.walk(0, self.goals, self.budget)?;
            }
            if let Some(ending) = self.withdraw_refuted()? {
                return Ok(ending);
            }
            let (needed, open) = self.needed();
            self.budget.spend(needed.len() as Work)?;
            let Some(&id) = open.first() else { return Ok(Ending::Proved(needed)) };
            let is_stalled = open.len() > MANY_OPEN_LEMMAS || self.level >= STALLED_LEVEL;
            report_progress(if is_stalled { Progress::Stalled } else { Progress::Steady });
            let obstacle =
                || describe::obstacle(self.variables, open.iter().map(|&id| &self.lemmas[id].cube));
            self.budget.record_coverage(
                "modular",
                format!("{} of {} lemmas are open, {}", open.len(), needed.len(), obstacle()),
            );
            if work_done() - started > most_work || self.level == LIMITS.len() {
                return Err(Stop::GaveUp("no invariant was found".into()));
            }
            self.work_on(id)?;
        }
    }

    fn add_phantom(&mut self, id: LemmaId, phantom: State) -> Result<(), Stop> {
        let layout = self.variables.layout;
        if id >= self.goals.len()
            && self.goals.iter().all(|goal| goal.find(layout, &phantom).is_none())
        {
            for (other, lemma) in self.lemmas.iter_mut().enumerate().skip(self.goals.len()) {
                lemma.is_withdrawn |= other == id || lemma.cube.find(layout, &phantom).is_some();
            }
            log::debug!("modular: lemma {id} cannot be proved within the limits");
            self.samples.phantoms.push(phantom);
            return Ok(());
        }
        log::debug!("modular: the limits on lemmas are raised");
        self.samples.phantoms.clear();
        self.level += 1;
        // The goal may well be reachable, by a run that the walks have not taken yet.
        let enough = 5 * self.samples.spent / 4;
        while self.samples.spent < enough {
            self.samples.walk(0, self.goals, self.budget)?;
        }
        Ok(())
    }

    /// Withdraws the lemmas that new samples refute. If one is a goal, that is the end.
    fn withdraw_refuted(&mut self) -> Result<Option<Ending>, Stop> {
        let oldest = std::mem::replace(&mut self.checked_samples, self.samples.all.len());
        for (id, lemma) in
            self.lemmas.iter_mut().enumerate().filter(|(_, lemma)| !lemma.is_withdrawn)
        {
            match self.samples.find(&lemma.cube, oldest, self.budget)? {
                Some(sample) if id < self.goals.len() => {
                    return Ok(Some(Ending::Reached { sample, goal: id }));
                }
                Some(_) => {
                    log::debug!("modular: lemma {id} is false");
                    lemma.is_withdrawn = true;
                }
                None => {}
            }
        }
        Ok(None)
    }

    /// Works through the open cases of a lemma, until one fails.
    fn work_on(&mut self, id: LemmaId) -> Result<(), Stop> {
        let mut ending = if self.lemmas[id].holds_initially {
            CaseEnding::Kept(vec![])
        } else {
            self.check_initially(id)?
        };
        self.lemmas[id].holds_initially = matches!(ending, CaseEnding::Kept(_));
        for case in 0..self.lemmas[id].cases.len() {
            if matches!(ending, CaseEnding::Kept(_)) && !self.is_done(&self.lemmas[id].cases[case])
            {
                ending = self.check_case(id, case)?;
                self.lemmas[id].cases[case].support = if let CaseEnding::Kept(support) = &ending {
                    Some(support.clone())
                } else {
                    None
                };
            }
        }
        match ending {
            CaseEnding::Unprovable(phantom) => self.add_phantom(id, phantom)?,
            // A region that the walks had missed tends to refute other guesses too.
            CaseEnding::Refuted => {
                let oldest = self.samples.all.len() - 1;
                (0..WALKS_AFTER_MISTAKE)
                    .try_for_each(|_| self.samples.walk(oldest, self.goals, self.budget))?;
            }
            CaseEnding::Kept(_) => {}
        }
        Ok(())
    }

    fn check_initially(&mut self, id: LemmaId) -> Result<CaseEnding, Stop> {
        let (v, Lemma { cube, formula, .. }) = (self.variables, &self.lemmas[id]);
        let is_initial = v.substitute(*formula, &mut |variable| v.initial(variable));
        if is_initial == Term::FALSE {
            return Ok(CaseEnding::Kept(vec![]));
        }
        let scene = Scene { variables: v, entities: cube.entities(), distinct: cube.members.len() };
        let mut session = self.solver.integer_session(&v.terms, self.budget);
        self.queries += 1;
        if !session.check(&[is_initial, scene.axioms(&Tallies::default())])? {
            return Ok(CaseEnding::Kept(vec![]));
        }
        let state = Model::new(&scene, &mut *session, |variable| v.initial(variable))?.state;
        Ok(if self.samples.add_initial(cube, &state) {
            CaseEnding::Refuted
        } else {
            CaseEnding::Unprovable(state)
        })
    }

    fn check_case(&mut self, id: LemmaId, case: usize) -> Result<CaseEnding, Stop> {
        let (v, Lemma { cube, formula, cases, .. }) = (self.variables, &self.lemmas[id]);
        let (transition_id, actor) = (cases[case].transition, cases[case].actor);
        let transition = &v.protocol.transitions[transition_id];
        // The only thread of a process is always there, so the lemmas about it always apply.
        let singles = (0..v.protocol.automata.len())
            .filter(|&sort| v.layout.is_single(sort))
            .map(|sort| Entity { sort, number: 0 });
        let entities =
            cube.entities().into_iter().chain([actor]).chain(singles).unique().collect_vec();
        self.budget.spend(8)?;
        let step = Step::new(
            Scene { variables: v, distinct: entities.len(), entities },
            transition,
            actor,
        );
        let after = v.substitute(*formula, &mut |variable| step.next(variable));
        let control = v.layout.control(actor.sort).expect("a thread");
        let before = v.substitute(*formula, &mut |variable| match (variable.field, variable.owner)
            == (control, Some(actor))
        {
            true => v.terms.int(transition.from as _),
            false => v.term(variable),
        });
        if after == Term::FALSE || after == before {
            return Ok(CaseEnding::Kept(vec![]));
        }

        let mut session = self.solver.integer_session(&v.terms, self.budget);
        self.budget.spend(200)?;
        self.queries += 1;
        [step.is_taken(self.tallies), after, !before]
            .into_iter()
            .try_for_each(|fact| session.assert(fact))?;
        let mut instances: Vec<(LemmaId, Term)> = vec![];
        let terms = |instances: &[(LemmaId, Term)]| {
            instances.iter().map(|instance| instance.1).collect_vec()
        };
        while session.check(&terms(&instances))? {
            let model = Model::new(&step.scene, &mut *session, |variable| v.term(variable))?;
            self.budget
                .spend(model.state.shape.len() as Work / 2 + self.lemmas.len() as Work / 8)?;
            let known = instances.len();
            instances.extend(self.broken_instances(0, &step.scene, &model));
            if instances.len() > known {
                continue;
            }
            let cube = &self.lemmas[id].cube;
            let preimage = Preimage::new(&step, cube, &model, self.families, &mut *session)?;
            // Only what the guess could have spoken of is known to be beyond telling from the samples.
            let examined =
                preimage.iter().flat_map(|preimage| &preimage.members).map(|member| member.entity);
            let examined = Scene {
                entities: cube.entities().into_iter().chain(examined).unique().collect(),
                distinct: 0,
                variables: v,
            };
            let unprovable = |session: &mut dyn Session| {
                Ok(CaseEnding::Unprovable(
                    Model::new(&examined, session, |variable| step.next(variable))?.state,
                ))
            };
            let (ending, Some(preimage)) = (unprovable(&mut *session), preimage) else {
                return unprovable(&mut *session);
            };
            if let Some((phantom, binding)) =
                self.samples.find_phantom(&preimage.cube(&step.scene), 0)
                && session.check(&[preimage.is_as_in(&step.scene, phantom, &binding)])?
            {
                return unprovable(&mut *session);
            }
            if self.refute(id, transition_id, &step, &preimage)? {
                return Ok(CaseEnding::Refuted);
            }
            let Prover { families, tallies, samples, budget, .. } = &*self;
            let guesser = Guesser {
                variables: v,
                families,
                tallies,
                samples,
                limits: LIMITS[self.level],
                budget,
            };
            let Some(cube) = guesser.generalize(&model, &preimage)? else { return ending };
            self.add(cube);
            instances.extend(self.broken_instances(self.lemmas.len() - 1, &step.scene, &model));
            if instances.len() == known {
                return Err(Stop::SelfCheckFailed(
                    "a new lemma does not rule out its model".into(),
                ));
            }
        }
        // Each lemma in the support has to be proved, so those that are not needed are worth finding.
        for other in instances.iter().map(|instance| instance.0).unique().sorted().rev() {
            let rest =
                instances.iter().copied().filter(|instance| instance.0 != other).collect_vec();
            if other >= self.goals.len()
                && other != id
                && !rest.is_empty()
                && !session.check(&terms(&rest))?
            {
                instances = rest;
            }
        }
        Ok(CaseEnding::Kept(
            instances.into_iter().map(|instance| instance.0).sorted().dedup().collect(),
        ))
    }

    /// A few instances that `model` breaks, of the lemmas from `oldest` on.
    fn broken_instances(
        &self,
        oldest: LemmaId,
        scene: &Scene,
        model: &Model,
    ) -> Vec<(LemmaId, Term)> {
        let (v, t) = (self.variables, &self.variables.terms);
        let in_force =
            self.lemmas.iter().enumerate().skip(oldest).filter(|(_, lemma)| !lemma.is_withdrawn);
        let broken = in_force.filter_map(|(id, Lemma { cube, formula, .. })| {
            let (binding, own) = (cube.find(v.layout, &model.state)?, cube.entities());
            let entities = own
                .iter()
                .zip(binding)
                .map(|(entity, position)| model.entities[entity.sort][position])
                .collect_vec();
            let holds = v.rename(*formula, |entity| {
                entities[own.iter().position(|&other| other == entity).expect("a member")]
            });
            let pairs = entities.iter().tuple_combinations().filter(|(a, b)| a.sort == b.sort);
            Some((id, t.implies(holds, t.any(pairs.map(|(&a, &b)| scene.are_same(a, b))))))
        });
        broken.take(INSTANCES_PER_MODEL).collect()
    }

    /// Looks for a sample in `preimage` that steps into the lemma's cube, and keeps where it gets.
    fn refute(
        &mut self,
        id: LemmaId,
        transition: TransitionId,
        step: &Step,
        preimage: &Preimage,
    ) -> Result<bool, Stop> {
        let actor = preimage
            .members
            .iter()
            .position(|member| member.entity == step.actor)
            .expect("a member");
        let mut starts = vec![];
        self.samples.matches(
            &preimage.cube(&step.scene),
            0..self.samples.all.len(),
            self.budget,
            |sample, binding| {
                starts.push((sample, binding[actor]));
                if starts.len() < REFUTATION_SAMPLES {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            },
        )?;
        for (attempt, &(sample, thread)) in itertools::iproduct!(0..REFUTATION_TRIES, &starts) {
            let mut walker = self.samples.walker_at(sample);
            let choices = if attempt == 0 { &preimage.choices[..] } else { &[] };
            if self.samples.try_step(&mut walker, transition, thread, choices)
                && self.lemmas[id].cube.find(self.variables.layout, &walker.state).is_some()
            {
                self.samples.keep(&mut walker);
                return Ok(true);
            }
        }
        Ok(false)
    }
}
