//! The violations of a program as cubes of its protocol.
//!
//! A target at rest speaks of all threads, and a cube of only a few. So the cube names the threads of
//! the smallest processes, and says of the others through tallies that none is at a control state
//! where it would not rest.

use indexmap::IndexMap;
use itertools::{Itertools, iproduct};

use super::lemmas::{Cube, MOST_MEMBERS, Member};
use super::protocol::{Control, ControlId};
use super::rest::{Rest, rest_at};
use super::step::Step;
use super::tallies::Tallies;
use super::variables::{Entity, Variables};
use crate::budget::{Budget, Stop};
use crate::formula::Term;
use crate::program::{Count, Program, Target};
use crate::solver::Solver;

/// A target at rest names all threads of a process with at most this many.
const MOST_NAMED_THREADS: usize = 2;
const MOST_CUBES_PER_TARGET: usize = 256;

/// The cubes of the violations, and then those of the overflows.
pub struct Goals {
    pub cubes: Vec<Cube>,
    /// The process of each overflow.
    overflows: Vec<usize>,
}

/// Whether the goals need a tally for each control state of `process`.
pub fn needs_census(program: &Program, process: usize) -> bool {
    program.has_rest_targets()
        && !matches!(program.processes[process].count, Count::Fixed(..=MOST_NAMED_THREADS))
}

impl Goals {
    /// Targets at rest are left out until there are `tallies`.
    pub fn new(
        variables: &Variables,
        tallies: Option<&Tallies>,
        solver: Solver,
        budget: &Budget,
    ) -> Result<Goals, Stop> {
        let (protocol, program) = (variables.protocol, variables.protocol.program);
        let mut cubes = vec![];
        for target in &program.targets {
            let Some(members) = members_of(variables, target)? else { continue };
            let condition = target
                .memory
                .as_ref()
                .and_then(|condition| Step::holds(variables, &protocol.condition(condition)));
            match tallies {
                _ if !target.at_rest => {
                    cubes.push(Cube::new(variables, members, condition.into_iter().collect()))
                }
                Some(tallies) => {
                    cubes.extend(at_rest(variables, tallies, members, condition, (solver, budget))?)
                }
                None => {}
            }
        }
        let mut overflows = vec![];
        for (wanted, process) in
            iproduct!([Control::Failed, Control::Overflowed], 0..program.processes.len())
        {
            let controls = protocol.controls_where(process, |_, control| *control == wanted);
            if !controls.is_clear() {
                cubes.push(Cube::new(
                    variables,
                    vec![Member { entity: Entity { sort: process, number: 0 }, controls }],
                    vec![],
                ));
                overflows.extend((wanted == Control::Overflowed).then_some(process));
            }
        }
        Ok(Goals { cubes, overflows })
    }

    /// The process whose buffer overflows in `goal`, unless that is a violation.
    pub fn overflowing(&self, goal: usize) -> Option<usize> {
        Some(self.overflows[goal.checked_sub(self.cubes.len() - self.overflows.len())?])
    }
}

/// The threads that the cube of `target` names. `None` if it cannot be met.
fn members_of(variables: &Variables, target: &Target) -> Result<Option<Vec<Member>>, Stop> {
    let (protocol, mut members) = (variables.protocol, Vec::<Member>::new());
    let needs_empty_buffers = target.memory.is_some() || target.at_rest;
    let add = |members: &mut Vec<Member>, process: usize, states: Option<&[usize]>| {
        let controls = protocol.controls_where(process, |_, control| match control {
            Control::Running { state, pending, .. } => {
                states.is_none_or(|states| states.contains(state))
                    && (!needs_empty_buffers || pending.is_empty())
            }
            _ => false,
        });
        let entity =
            Entity::fresh(process, &members.iter().map(|member| member.entity).collect_vec());
        members.push(Member { entity, controls });
    };
    target.places.iter().for_each(|place| add(&mut members, place.process, Some(&place.states)));
    for process in (0..protocol.automata.len())
        .filter(|&process| target.at_rest && !needs_census(protocol.program, process))
    {
        let named = members.iter().filter(|member| member.entity.sort == process).count();
        (named..variables.layout.sorts[process].size.unwrap_or(0))
            .for_each(|_| add(&mut members, process, None));
    }
    let is_possible = |Member { entity, controls }: &Member| {
        !controls.is_clear()
            && variables.layout.sorts[entity.sort].size.is_none_or(|count| entity.number < count)
    };
    match members.len() {
        _ if !members.iter().all(is_possible) => Ok(None),
        ..=MOST_MEMBERS => Ok(Some(members)),
        _ => Err(Stop::GaveUp(
            "a violation involves too many threads for an invariant over a few".into(),
        )),
    }
}

/// Cubes that hold every state at rest in which `members` are at their places and `condition` holds.
fn at_rest(
    variables: &Variables,
    tallies: &Tallies,
    members: Vec<Member>,
    condition: Option<Term>,
    (solver, budget): (Solver, &Budget),
) -> Result<Vec<Cube>, Stop> {
    let t = &variables.terms;
    let rest =
        |thread: Entity, control: ControlId| rest_at(variables, thread, control, solver, budget);
    let mut common = Vec::from_iter(condition);
    for (tally, class) in tallies.census() {
        let Rest { in_memory, .. } =
            rest(Entity { sort: class.process, number: 0 }, class.control)?;
        common.push(t.or(t.le(variables.global(tally), t.int(0)), in_memory));
    }
    // Each named thread gives one cube for each condition under which it rests.
    let mut options = vec![];
    for Member { entity, controls } in members {
        let mut by_condition = IndexMap::<Term, Vec<ControlId>>::new();
        for control in controls.ones() {
            by_condition.entry(rest(entity, control)?.in_all).or_default().push(control);
        }
        let possible = by_condition.into_iter().filter(|option| option.0 != Term::FALSE);
        options.push(
            possible
                .map(|(rests, alike)| {
                    (
                        Member {
                            entity,
                            controls: variables
                                .protocol
                                .controls_where(entity.sort, |id, _| alike.contains(&id)),
                        },
                        rests,
                    )
                })
                .collect_vec(),
        );
    }
    let cubes = options.into_iter().multi_cartesian_product().take(MOST_CUBES_PER_TARGET + 1).map(
        |choice| {
            let (members, rests): (Vec<_>, Vec<_>) = choice.into_iter().unzip();
            Cube::new(
                variables,
                members,
                common
                    .iter()
                    .copied()
                    .chain(rests)
                    .filter(|&literal| literal != Term::TRUE)
                    .collect(),
            )
        },
    );
    let too_many =
        || Stop::GaveUp("the threads can rest in too many combinations of places".into());
    Some(cubes.collect_vec())
        .filter(|cubes| cubes.len() <= MOST_CUBES_PER_TARGET)
        .ok_or_else(too_many)
}
