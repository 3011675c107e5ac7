//! Guesses a lemma that rules out a model: the cheapest cube that holds the model and no sample.
//!
//! For each subset of the preimage's entities, candidate literals and samples are played against
//! each other. The cheapest literals that exclude the samples seen so far are tried on all samples,
//! and those that they fail to exclude are added. The winner is then weakened, literal by literal
//! and control state by control state, for as long as it still holds no sample.

use std::ops::ControlFlow;

use itertools::Itertools;
use rustc_hash::FxHashSet;

use super::atoms::Literal;
use super::cover::cheapest_cover;
use super::cube::Probe;
use super::{Binding, Cube, MOST_MEMBERS, Member, Model, Preimage, templates};
use crate::budget::{Budget, Stop};
use crate::engine::modular::families::Families;
use crate::engine::modular::protocol::SortKind;
use crate::engine::modular::samples::{Samples, State};
use crate::engine::modular::tallies::Tallies;
use crate::engine::modular::variables::{Variable, Variables};

/// How many array indices and snapshots a lemma may speak of, beyond its limit on threads.
const EXTRA_ENTITIES: usize = 1;
/// What it costs to cover only the model's own control states, and not all those of the preimage.
const NARROWNESS_COST: u32 = 3;
const SAMPLES_PER_ROUND: usize = 3;

/// The limits on a lemma.
#[derive(Clone, Copy)]
pub struct Limits {
    /// The k of the invariant: how many threads it may speak of, of processes that have several.
    pub threads: usize,
    pub literal_cost: u32,
    pub total_cost: u32,
}

pub struct Guesser<'a> {
    pub variables: &'a Variables<'a>,
    pub families: &'a Families,
    pub tallies: &'a Tallies,
    pub samples: &'a Samples<'a>,
    pub limits: Limits,
    pub budget: &'a Budget,
}

/// A literal that may go into the lemma.
struct Candidate {
    literal: Literal,
    variables: Vec<Variable>,
    is_template: bool,
}

struct Guess<'a> {
    members: Vec<Member>,
    literals: Vec<&'a Literal>,
    cost: u32,
}

impl Guesser<'_> {
    /// `None` if no cube within the limits tells the model from the samples.
    pub fn generalize(&self, model: &Model, preimage: &Preimage) -> Result<Option<Cube>, Stop> {
        let (v, layout) = (self.variables, self.variables.layout);
        let templates = templates::true_in(model, preimage, v, self.families, self.tallies);
        self.budget.spend(20 * templates.len() as u64)?;
        let literals = preimage
            .literals
            .iter()
            .map(|literal| (literal.clone(), false))
            .chain(templates.into_iter().map(|literal| (literal, true)));
        let literals = literals
            .filter(|(literal, _)| literal.cost <= self.limits.literal_cost)
            .sorted_by_key(|(literal, _)| literal.cost)
            .unique_by(|(literal, _)| literal.term);
        let candidates = literals
            .map(|(literal, is_template)| Candidate {
                variables: v.variables_in(literal.term).collect(),
                literal,
                is_template,
            })
            .collect_vec();

        let narrow = preimage.members.iter().zip(preimage.binding).map(|(member, position)| {
            match layout.control(member.entity.sort) {
                Some(_) => {
                    let at = model.state.control(layout, member.entity.sort, position);
                    Member {
                        controls: v.protocol.controls_where(member.entity.sort, |id, _| id == at),
                        ..*member
                    }
                }
                None => member.clone(),
            }
        });
        let narrow = narrow.collect_vec();
        let subsets = (0..narrow.len()).powerset().filter(|subset| {
            let is_thread = |&&member: &&usize| {
                layout.control(narrow[member].entity.sort).is_some()
                    && !layout.is_single(narrow[member].entity.sort)
            };
            let is_other = |&&member: &&usize| layout.control(narrow[member].entity.sort).is_none();
            subset.iter().filter(is_other).count() <= self.limits.threads + EXTRA_ENTITIES
                && subset.iter().filter(is_thread).count() <= self.limits.threads
        });
        let mut choices = vec![];
        for subset in subsets {
            let [wide, narrow] = [&preimage.members, &narrow]
                .map(|members| subset.iter().map(|&member| members[member].clone()).collect_vec());
            let cost: u32 = wide.iter().map(|member| self.cost_of(member)).sum();
            choices.extend((narrow != wide).then_some((cost + NARROWNESS_COST, narrow)));
            choices.push((cost, wide));
        }
        let mut best: Option<Guess> = None;
        for (cost, members) in choices.into_iter().sorted_by_key(|choice| choice.0) {
            let Some(limit @ 1..) = best
                .as_ref()
                .map_or(self.limits.total_cost + 1, |best| best.cost)
                .checked_sub(cost)
            else {
                break;
            };
            if let Some(literals) = self.separate(&members, &candidates, limit)? {
                let cost = cost + literals.iter().map(|literal| literal.cost).sum::<u32>();
                best = Some(Guess { members, literals, cost });
            }
        }
        let Some(guess) = best else { return Ok(None) };
        let cube = self.weaken(guess)?;
        Ok(Some(self.widen(cube)?.renumbered(v)))
    }

    fn cost_of(&self, member: &Member) -> u32 {
        match self.variables.layout.sorts[member.entity.sort].kind {
            SortKind::Thread { .. } if !self.variables.layout.is_single(member.entity.sort) => 3,
            SortKind::Snapshot(_) => 2,
            _ => 1,
        }
    }

    /// Whether a thread at `control` can still read all its locals among `variables`.
    fn are_live(&self, variables: &[Variable], member: &Member, control: usize) -> bool {
        let dead = &self.variables.protocol.automata[member.entity.sort].dead[control];
        variables
            .iter()
            .all(|variable| variable.owner != Some(member.entity) || !dead[variable.field])
    }

    /// The cheapest literals over `members`, below `limit`, that no sample satisfies.
    fn separate<'c>(
        &self,
        members: &[Member],
        candidates: &'c [Candidate],
        limit: u32,
    ) -> Result<Option<Vec<&'c Literal>>, Stop> {
        let is_usable = |candidate: &&Candidate| {
            let mut entities = candidate.variables.iter().flat_map(|variable| variable.entities());
            let is_live = |member: &Member| {
                member
                    .controls
                    .ones()
                    .all(|control| self.are_live(&candidate.variables, member, control))
            };
            candidate.literal.cost < limit
                && entities.all(|entity| members.iter().any(|member| member.entity == entity))
                && (!candidate.is_template || members.iter().all(is_live))
        };
        let usable =
            candidates.iter().filter(is_usable).map(|candidate| &candidate.literal).collect_vec();
        let probes = usable
            .iter()
            .map(|literal| Probe::new(self.variables, literal.term, members))
            .collect_vec();
        // For each literal, the samples seen so far that it excludes.
        let (mut excluded, mut seen) = (vec![0u128; usable.len()], 0);
        let (total, mut next) = (self.samples.all.len(), 0);
        while seen + SAMPLES_PER_ROUND as u32 <= u128::BITS {
            self.budget.spend(4 + usable.len() as u64 * (2 + u64::from(seen) / 8) / 2)?;
            let sets = excluded.iter().zip(&usable).map(|(&set, literal)| (set, literal.cost));
            let Some(chosen) = cheapest_cover(sets, (1 << seen) - 1, limit) else { break };
            let cube = Cube::new(
                self.variables,
                members.to_vec(),
                chosen.iter().map(|&id| usable[id].term).collect(),
            );
            let mut found = Vec::from_iter(self.samples.find_phantom(&cube, 0));
            // Neighbouring samples are much alike, so each search starts somewhere else.
            while found.len() < SAMPLES_PER_ROUND {
                next = (next + total * 5 / 13 + 1) % total;
                // Once there is one, another is not worth a whole pass.
                let order = (next..total).chain(0..next).take(if found.is_empty() {
                    total
                } else {
                    total / 32
                });
                let Some((id, binding)) =
                    self.samples.matches(&cube, order, self.budget, |id, binding| {
                        ControlFlow::Break((id, *binding))
                    })?
                else {
                    break;
                };
                found.push((&self.samples.all[id].state, binding));
            }
            if found.is_empty() {
                return Ok(Some(chosen.into_iter().map(|id| usable[id]).collect()));
            }
            for (state, binding) in found {
                for (set, probe) in excluded.iter_mut().zip(&probes) {
                    *set |= u128::from(!probe.holds(state, &binding)) << seen;
                }
                seen += 1;
            }
        }
        Ok(None)
    }

    fn weaken(&self, Guess { members, literals, .. }: Guess) -> Result<Cube, Stop> {
        let mut literals = literals.into_iter().cloned().collect_vec();
        let cube = |literals: &[Literal]| {
            Cube::new(
                self.variables,
                members.clone(),
                literals.iter().map(|literal| literal.term).collect(),
            )
        };
        for position in 0..literals.len() {
            let mut weaker =
                self.variables.weakenings(self.families, &literals[position]).into_iter();
            while let Some(literal) = weaker.next() {
                let stronger = std::mem::replace(&mut literals[position], literal);
                let larger = cube(&literals);
                if self.samples.find_phantom(&larger, 0).is_some()
                    || self.samples.find(&larger, 0, self.budget)?.is_some()
                {
                    literals[position] = stronger;
                } else {
                    weaker =
                        self.variables.weakenings(self.families, &literals[position]).into_iter();
                }
            }
        }
        Ok(cube(&literals))
    }

    /// Adds control states from which its threads can get to those that it has, since induction
    /// would ask about these next.
    fn widen(&self, cube: Cube) -> Result<Cube, Stop> {
        let (v, layout) = (self.variables, self.variables.layout);
        let variables =
            cube.literals.iter().flat_map(|&literal| v.variables_in(literal)).collect_vec();
        let threads = cube
            .members
            .iter()
            .positions(|member| layout.control(member.entity.sort).is_some())
            .collect_vec();
        if threads.is_empty() {
            return Ok(cube);
        }
        let mut widest = cube.clone();
        for &thread in &threads {
            let member = &cube.members[thread];
            let live = v.protocol.controls_where(member.entity.sort, |control, _| {
                self.are_live(&variables, member, control)
            });
            widest.members[thread].controls.union_with(&live);
        }
        // The combinations of control states at which the literals do hold in some sample.
        let mut taken = FxHashSet::default();
        let mut note = |state: &State, binding: &Binding| {
            let mut controls = [0; MOST_MEMBERS];
            for &thread in &threads {
                controls[thread] =
                    state.control(layout, cube.members[thread].entity.sort, binding[thread]) as u32;
            }
            taken.insert(controls);
            ControlFlow::<()>::Continue(())
        };
        self.samples.matches(&widest, 0..self.samples.all.len(), self.budget, |id, binding| {
            note(&self.samples.all[id].state, binding)
        })?;
        for phantom in &self.samples.phantoms {
            let _ = widest
                .for_each_match(layout, phantom, &mut 0, &mut |binding| note(phantom, binding));
        }
        let (mut wide, mut has_grown) = (cube, true);
        while std::mem::take(&mut has_grown) {
            for &thread in &threads {
                self.budget.spend(1 + taken.len() as u64 / 8)?;
                let mut allowed = widest.members[thread].controls.clone();
                let others_fit = |controls: &&[u32; MOST_MEMBERS]| {
                    threads.iter().all(|&other| {
                        other == thread || wide.members[other].controls[controls[other] as usize]
                    })
                };
                taken
                    .iter()
                    .filter(others_fit)
                    .for_each(|controls| allowed.remove(controls[thread] as usize));
                let Member { entity, controls } = &mut wide.members[thread];
                let steps = v.protocol.transitions.iter().filter(|step| {
                    step.process == entity.sort
                        && controls[step.to]
                        && !controls[step.from]
                        && allowed[step.from]
                });
                let sources = steps.map(|step| step.from).collect_vec();
                has_grown |= !sources.is_empty();
                controls.extend(sources);
            }
        }
        Ok(wide)
    }
}
