//! The `parallel` encoding: all providers run side by side, so the depth is that of one thread.
//!
//! Each provider has a *slot*, which is a thread with one goal: to store a given message, to reach a
//! place of a `forbid`, or to fail. Slots never read each other's state. They share only a guessed
//! order on *points in time*: the *arrival* of each message in memory, and the *opening* of each
//! cell, when it loses its initial value. A slot records the points that it has *seen*, which are
//! those that must lie before its next step, and checks its loads against the order.
//!
//! A violation needs the slots of one target at their goals, a slot that supplies each message that
//! some slot has seen, and an order without a cycle.
//!
//! Invariant: a slot that takes no step never moves again, so what it has seen by then is final.

mod decoder;
mod own_stores;
mod precedence;

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexSet;
use itertools::Itertools;

use self::decoder::{Decoder, Slot};
use self::own_stores::OwnStores;
use self::precedence::{Point, Precedence};
use super::bounds::{self, Footprint};
use super::role::{Role, can_reach};
use super::thread::{Choosers, ControlStyle, SymbolicThread, ThreadStep};
use super::{Encoded, Playback};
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
    /// Per point, the flag of each slot that can see it.
    seen_by: BTreeMap<Point, Vec<Term>>,
    slots: Vec<Slot>,
    overflows: Vec<Term>,
    components: Vec<std::ops::Range<usize>>,
    threshold: Option<u64>,
}

/// Gives up once the slots have over `most_terms` terms.
pub fn encode(
    messages: &Messages,
    operations: u64,
    most_terms: usize,
    budget: &Budget,
) -> Result<Encoded, Stop> {
    let program = messages.program();
    let roles = bounds::roles(program, messages, Some(operations), budget)?;
    let mut encoder = Encoder::new(program, messages, most_terms, budget)?;
    let t = &encoder.system.terms.clone();

    // A slot per place. Each way to a violation is a list of slots that must all reach their goals.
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
    // Per process, a slot that tries to fail, and one for each message that it can store.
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
    let (process, goals) = (role.process, BTreeSet::from_iter(states.iter().copied()));
    let is_on_the_way = can_reach(process, states);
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
        // The initial value of each cell: a constant, or a variable that never changes.
        let memory = program.shared.iter().map(|cell| {
            system.state(format!("initial({})", cell.name), Some(cell.initial_range()), None)
        });
        Ok(Encoder {
            program,
            messages,
            budget,
            most_terms,
            memory: memory.collect(),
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

    /// Adds a slot, and returns the term that says that it has reached its goal. A place is reached
    /// in one of `states`, and a store or a failure by an edge that leaves one.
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
        // Declare the thread, cut down to the edges that lead to its goal, and its view of memory.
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
        let thread =
            SymbolicThread::of_role(&mut self.system, name, role, edges, ControlStyle::Flags)?;

        let done = self.system.flag(format!("{name}.done"));
        let reached = match goal {
            Goal::Reach(place) => t.or(done, thread.is_at(t, &place.states)),
            _ => done,
        };
        // A candidate invariant: this slot never reaches its goal. If that is true and provable, it
        // spares induction from unrolling the slot's loop. If not, the candidate is dropped.
        self.system.invariants.extend(has_loop.then_some(!reached));
        // One step: the instruction, then the rule for its load, then the test for the goal.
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
        own.commit(&mut self.system, &step);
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

    /// The points that a slot can see: the arrivals of the messages that it can load, and, if it ever
    /// waits for its buffer to drain, the openings of the cells that it stores to.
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
                let arrivals = self.arrivals.range(Message::all_within(cell, Range::INT));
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
        // A buffered store cannot leave before its cell opens, so a fence sees all those openings.
        let blocking =
            footprint.stored.iter().filter_map(|cell| Some((*cell, *self.openings.get(cell)?)));
        let blocking = blocking.filter(|(_, opening)| seen.contains_key(opening)).collect_vec();
        let mut sees: BTreeMap<Point, Vec<Term>> = BTreeMap::new();
        for &(cell, opening) in &blocking {
            sees.entry(opening).or_default().push(t.and(step.needs_empty_buffer, own.wrote(cell)));
        }
        let mut is_allowed = vec![];
        for (&cell, load) in &step.loads {
            self.check_limits()?;
            // The initial value is still there if all that the slot has seen precedes the opening.
            let is_closed =
                match self.openings.get(&cell).filter(|_| footprint.loaded.contains(&cell)) {
                    Some(&opening) => {
                        self.all_before(seen.iter().map(|(&point, &flag)| (point, flag)), opening)
                    }
                    None => (self.messages.is_initial_read(cell)
                        && footprint.loaded.contains(&cell))
                    .into(),
                };
            let needs_message =
                t.and(load.happens, own.needs_message(t, cell, self.memory[cell], is_closed));
            // Any other value from memory must be a message, whose arrival the slot then sees.
            let mut is_message = vec![];
            for (message, point) in self.arrivals.range(Message::all_within(cell, Range::INT)) {
                if seen.contains_key(point) {
                    is_message.push(t.is(own.loaded, message.value));
                    sees.entry(*point)
                        .or_default()
                        .push(t.and(needs_message, t.is(own.loaded, message.value)));
                }
            }
            is_allowed.push(t.implies(needs_message, t.any(is_message)));
            // To read memory, the slot's last store to the cell must have left the buffer, and so
            // must the stores ahead of it. The slot sees the openings of their cells.
            let Some(store) = step.stores.get(&cell) else { continue };
            for &(other, opening) in blocking.iter().filter(|blocking| blocking.0 != cell) {
                let (cell_name, other_name) =
                    (&self.program.shared[cell].name, &self.program.shared[other].name);
                let is_ahead = self.system.flag(format!("{name}.ahead({other_name},{cell_name})"));
                self.system.set_next(is_ahead, t.ite(store.happens, own.wrote(other), is_ahead));
                sees.entry(opening).or_default().push(t.and(needs_message, is_ahead));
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
