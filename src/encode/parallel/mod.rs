//! The `parallel` encoding: a slot per message and per place, all moving at once.
//!
//! Slots never talk to each other. Each notes which messages and openings it has seen, and checks
//! them against one guessed order of those points in time. A violation needs its places reached,
//! every message seen supplied by some slot, and the order acyclic.
//!
//! Invariant: a slot that takes no step is gone for good, so the depth is that of one thread.

mod decoder;

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexSet;
use itertools::Itertools;

use self::decoder::{Decoder, Slot};
use super::bounds::{self, Footprint};
use super::own_stores::OwnStores;
use super::precedence::{Point, Precedence};
use super::thread::{Choosers, ControlStyle, Role, Thread, ThreadStep};
use super::{Encoded, Playback, initial_memory};
use crate::budget::{Budget, Stop};
use crate::formula::{System, Term};
use crate::pivot::{Message, Messages};
use crate::program::{CellId, EdgeId, Instruction, Place, Program, Range, StateId};

#[derive(Clone, Copy)]
enum Goal<'a> {
    Supply(Message),
    Reach(&'a Place),
    Fail,
}

struct Encoder<'a> {
    program: &'a Program,
    messages: &'a Messages<'a>,
    budget: &'a Budget,
    most_terms: usize,
    system: System,
    memory: Vec<Term>,
    precedence: Precedence,
    openings: BTreeMap<CellId, Point>,
    arrivals: BTreeMap<Message, Point>,
    /// Per point, the slots' flags for having seen it.
    seen_by: BTreeMap<Point, Vec<Term>>,
    slots: Vec<Slot>,
    overflows: Vec<Term>,
    components: Vec<std::ops::Range<usize>>,
    threshold: Option<u64>,
}

/// Gives up once the slots have over `most_terms` terms.
pub fn encode(
    program: &Program,
    operations: u64,
    most_terms: usize,
    budget: &Budget,
) -> Result<Encoded, Stop> {
    let messages = &Messages::new(program, budget)?;
    let roles = bounds::roles(program, messages, Some(operations), budget)?;
    let mut encoder = Encoder::new(program, messages, most_terms, budget)?;
    let t = &encoder.system.terms.clone();

    let places: IndexSet<&Place> =
        program.targets.iter().flat_map(|target| &target.places).collect();
    for place in &places {
        encoder.add_slot(&roles[place.process], Goal::Reach(place), place.states.clone())?;
    }
    let slot_of = |place| places.get_index_of(&place).expect("collected above");
    let mut violations = program
        .targets
        .iter()
        .map(|target| target.places.iter().map(slot_of).collect_vec())
        .collect_vec();
    let mut suppliers: BTreeMap<Message, Vec<Term>> = BTreeMap::new();
    for role in &roles {
        let (mut failing, mut storing) = (vec![], BTreeMap::<Message, Vec<StateId>>::new());
        for id in role.feasible_edges() {
            let edge = &role.process.edges[id];
            if program.check_ranges || matches!(edge.instruction, Instruction::Assert(_)) {
                failing.push(edge.from);
            }
            for (cell, range) in role.intervals.stored(role.id, id) {
                for (&message, _) in encoder.arrivals.range(Message::all_within(cell, range)) {
                    storing.entry(message).or_default().push(edge.from);
                }
            }
        }
        if !failing.is_empty() {
            violations.push(vec![encoder.slots.len()]);
            encoder.add_slot(role, Goal::Fail, failing)?;
        }
        for (message, sources) in storing {
            let supplied = encoder.add_slot(role, Goal::Supply(message), sources)?;
            suppliers.entry(message).or_default().push(supplied);
        }
    }

    let Encoder {
        mut system,
        memory,
        precedence,
        openings,
        arrivals,
        mut seen_by,
        slots,
        overflows,
        components,
        threshold,
        ..
    } = encoder;
    let is_supplied = t.all(arrivals.iter().map(|(message, point)| {
        t.implies(
            t.any(seen_by.remove(point).unwrap_or_default()),
            t.any(suppliers[message].iter().copied()),
        )
    }));
    let is_met = t.any(
        violations.iter().map(|culprits| t.all(culprits.iter().map(|&slot| slots[slot].reached))),
    );
    let violation = t.all([is_met, is_supplied, precedence.acyclic(&mut system, budget)?]);
    let decoder = Decoder {
        memory,
        opened_at: openings.into_iter().map(|(cell, point)| (point, cell)).collect(),
        never_opened: messages.never_opened().collect(),
        precedence,
        slots,
        violations,
    };
    let decoder = Box::new(move |playback: &Playback| decoder.decode(playback));
    Ok(Encoded {
        threshold,
        components,
        ..Encoded::new(system, violation, t.any(overflows), decoder)
    })
}

/// The feasible edges on the way to `states`, and with `leaving` those that leave them too.
fn edges_towards(role: &Role, states: Vec<StateId>, leaving: bool) -> Vec<EdgeId> {
    let (process, incoming) = (role.process, role.process.incoming());
    let goals: BTreeSet<_> = states.iter().copied().collect();
    let (mut is_on_the_way, mut pending) = (vec![false; process.states], states);
    while let Some(state) = pending.pop() {
        if !std::mem::replace(&mut is_on_the_way[state], true) {
            pending.extend(incoming[state].iter().map(|&edge| process.edges[edge].from));
        }
    }
    let mut edges = role.feasible_edges();
    edges.retain(|&edge| match &process.edges[edge] {
        edge if goals.contains(&edge.from) => leaving,
        edge => is_on_the_way[edge.to],
    });
    edges
}

impl<'a> Encoder<'a> {
    fn new(
        program: &'a Program,
        messages: &'a Messages,
        most_terms: usize,
        budget: &'a Budget,
    ) -> Result<Self, Stop> {
        let (mut system, mut precedence) = (System::default(), Precedence::default());
        let name = |cell: CellId| &program.shared[cell].name;
        let openings = messages
            .ordered
            .iter()
            .map(|&cell| (cell, precedence.point(format!("open({})", name(cell)))))
            .collect();
        let useful = messages.useful(budget)?.into_iter();
        let arrivals = useful
            .map(|message| {
                (message, precedence.point(format!("{}={}", name(message.cell), message.value)))
            })
            .collect();
        Ok(Encoder {
            program,
            messages,
            budget,
            most_terms,
            memory: initial_memory(&mut system, program),
            system,
            precedence,
            openings,
            arrivals,
            seen_by: BTreeMap::new(),
            slots: vec![],
            overflows: vec![],
            components: vec![],
            threshold: Some(0),
        })
    }

    fn check_limits(&self) -> Result<(), Stop> {
        if self.system.terms.node_count() > self.most_terms {
            return Err(Stop::GaveUp("the parallel encoding is too large".into()));
        }
        self.budget.check()
    }

    /// Adds a slot whose goal is at or just after `states`, and returns whether it got there.
    fn add_slot(&mut self, role: &Role, goal: Goal, states: Vec<StateId>) -> Result<Term, Stop> {
        let (t, first_variable) = (&self.system.terms.clone(), self.system.states.len());
        let name = &match goal {
            Goal::Supply(message) => format!(
                "{}/{}={}",
                role.process.name, self.program.shared[message.cell].name, message.value
            ),
            Goal::Reach(place) => format!("{}/{}", role.process.name, place.label),
            Goal::Fail => format!("{}/!", role.process.name),
        };
        self.check_limits()?;
        let edges = edges_towards(role, states, !matches!(goal, Goal::Reach(_)));
        let longest = bounds::longest_provider(role, self.messages, &edges);
        self.threshold = self.threshold.zip(longest).map(|(others, own)| others.max(own));
        let has_loop = role.process.longest_path(edges.iter().copied()).is_none();
        let footprint = Footprint::of(role, &edges);
        let remembered = footprint
            .stored
            .iter()
            .copied()
            .filter(|cell| footprint.loaded.contains(cell) || self.openings.contains_key(cell));
        let own = OwnStores::declare(
            &mut self.system,
            name,
            (self.program, self.messages),
            &footprint.loaded,
            remembered,
        );
        let visible = self.visible_points(role, &edges, &footprint)?;
        let mut flag = |point: Point| {
            self.system.flag(format!("{name}.seen({})", self.precedence.name(point)))
        };
        let seen: BTreeMap<Point, Term> =
            visible.into_iter().map(|point| (point, flag(point))).collect();
        let thread = Thread::declare(&mut self.system, name, role, edges, ControlStyle::Flags)?;

        let done = self.system.flag(format!("{name}.done"));
        let reached = match goal {
            Goal::Reach(place) => t.or(done, thread.is_at(t, &place.states)),
            _ => done,
        };
        // While other slots loop, induction cannot tell by itself that this one never arrives.
        self.system.invariants.extend(has_loop.then_some(!reached));
        let active = self.system.input(format!("{name}.moves"), None);
        let load = |cell| t.narrow(own.loaded, self.messages.intervals.shared[cell]);
        let step = thread.step(
            &mut self.system,
            &mut Choosers::new(name),
            (active, 0),
            &load,
            self.budget,
        )?;
        let is_allowed = self.follow_memory_model(name, &step, &own, &seen, &footprint)?;
        let completes = t.and(step.completes, is_allowed);
        let finishes = match goal {
            Goal::Supply(message) => t.and(completes, self.supplies(message, &step, &own, &seen)),
            Goal::Reach(_) => Term::FALSE,
            Goal::Fail => t.and(step.fails, is_allowed),
        };
        thread.commit(&mut self.system, &step, t.and(completes, !finishes));
        own.commit(&mut self.system, &step, Term::TRUE, Term::FALSE);
        self.system.set_next(done, t.or(reached, finishes));
        self.overflows.push(self.system.sticky(format!("{name}.overflowed"), step.overflows));
        seen.into_iter()
            .for_each(|(point, flag)| self.seen_by.entry(point).or_default().push(flag));
        self.components.push(first_variable..self.system.states.len());
        self.slots.push(Slot {
            process: role.id,
            locals: thread.locals,
            step,
            moves: t.or(completes, finishes),
            reached,
        });
        Ok(reached)
    }

    /// The messages that the edges can load, and the openings that they can wait for.
    fn visible_points(
        &self,
        role: &Role,
        edges: &[EdgeId],
        footprint: &Footprint,
    ) -> Result<BTreeSet<Point>, Stop> {
        let mut points = BTreeSet::new();
        let mut drains = footprint.forwarded().next().is_some();
        for &edge in edges {
            drains |= matches!(
                role.process.edges[edge].instruction,
                Instruction::Fence | Instruction::Atomic(_)
            );
            for cell in role.intervals.loaded(role.id, edge) {
                self.check_limits()?;
                let arrivals = self.arrivals.range(Message::all_within(cell, Range::ARITHMETIC));
                let accepted = arrivals.filter(|(message, _)| {
                    role.intervals.accepts(role.id, edge, Range::only(message.value))
                });
                points.extend(accepted.map(|(_, &point)| point));
            }
        }
        points.extend(
            footprint.stored.iter().filter_map(|cell| self.openings.get(cell)).filter(|_| drains),
        );
        Ok(points)
    }

    /// Whether every point whose condition holds comes before `later`.
    fn all_before(
        &mut self,
        points: impl IntoIterator<Item = (Point, Term)>,
        later: Point,
    ) -> Term {
        let t = &self.system.terms.clone();
        t.all(points.into_iter().map(|(point, condition)| {
            t.implies(condition, self.precedence.before(&mut self.system, point, later))
        }))
    }

    /// Updates what the slot has seen, and returns whether its load, if any, can return its value.
    fn follow_memory_model(
        &mut self,
        name: &str,
        step: &ThreadStep,
        own: &OwnStores,
        seen: &BTreeMap<Point, Term>,
        footprint: &Footprint,
    ) -> Result<Term, Stop> {
        let t = &self.system.terms.clone();
        let held_up =
            footprint.stored.iter().filter_map(|cell| Some((*cell, *self.openings.get(cell)?)));
        let held_up = held_up.filter(|(_, opening)| seen.contains_key(opening)).collect_vec();
        let mut sees: BTreeMap<Point, Vec<Term>> = BTreeMap::new();
        for &(cell, opening) in &held_up {
            sees.entry(opening).or_default().push(t.and(step.needs_empty_buffer, own.wrote(cell)));
        }
        let mut is_allowed = vec![];
        for (&cell, load) in &step.loads {
            self.check_limits()?;
            let is_fresh =
                match self.openings.get(&cell).filter(|_| footprint.loaded.contains(&cell)) {
                    Some(&opening) => {
                        self.all_before(seen.iter().map(|(&point, &flag)| (point, flag)), opening)
                    }
                    None => (self.messages.is_initial_read(cell)
                        && footprint.loaded.contains(&cell))
                    .into(),
                };
            let is_foreign =
                t.and(load.happens, own.is_foreign(t, cell, self.memory[cell], is_fresh));
            let mut is_message = vec![];
            for (message, point) in
                self.arrivals.range(Message::all_within(cell, Range::ARITHMETIC))
            {
                if seen.contains_key(point) {
                    is_message.push(t.is(own.loaded, message.value));
                    sees.entry(*point)
                        .or_default()
                        .push(t.and(is_foreign, t.is(own.loaded, message.value)));
                }
            }
            is_allowed.push(t.implies(is_foreign, t.any(is_message)));
            // Such a load drains the buffer up to the own last store to the cell.
            let Some(store) = step.stores.get(&cell) else { continue };
            for &(other, opening) in held_up.iter().filter(|held_up| held_up.0 != cell) {
                let (cell_name, other_name) =
                    (&self.program.shared[cell].name, &self.program.shared[other].name);
                let is_ahead = self.system.flag(format!("{name}.ahead({other_name},{cell_name})"));
                self.system.set_next(is_ahead, t.ite(store.happens, own.wrote(other), is_ahead));
                sees.entry(opening).or_default().push(t.and(is_foreign, is_ahead));
            }
        }
        for (point, conditions) in sees {
            self.system.set_next(seen[&point], t.or(seen[&point], t.any(conditions)));
        }
        Ok(t.all(is_allowed))
    }

    /// Whether the step stores `message`, and all that its flush waits for comes before its arrival.
    fn supplies(
        &mut self,
        message: Message,
        step: &ThreadStep,
        own: &OwnStores,
        seen: &BTreeMap<Point, Term>,
    ) -> Term {
        let t = &self.system.terms.clone();
        let Some(store) = step.stores.get(&message.cell) else { return Term::FALSE };
        let buffered = step
            .stores
            .keys()
            .map(|&cell| (cell, t.or(own.wrote(cell), (cell == message.cell).into())));
        let buffered =
            buffered.filter_map(|(cell, wrote)| Some((*self.openings.get(&cell)?, wrote)));
        let waits_for =
            buffered.chain(seen.iter().map(|(&point, &flag)| (point, flag))).collect_vec();
        t.all([
            store.happens,
            t.is(store.value, message.value),
            self.all_before(waits_for, self.arrivals[&message]),
        ])
    }
}
