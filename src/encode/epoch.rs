//! The `epoch` encoding: providers one after another, one instruction a step.
//!
//! Ranks are guessed once, and only for variables. The paper's pointers range over epochs, and each
//! message has the earliest epoch at which some provider has supplied it.
//!
//! Invariant: a provider supplies every message that it stores, and may be replaced by a fresh one
//! after any step. Only the active role's thread is away from its start.

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexSet;
use itertools::Itertools;

use super::bounds::{self, Footprint};
use super::instruction::merge;
use super::own_stores::OwnStores;
use super::thread::{Choosers, ControlStyle, Thread, ThreadStep};
use super::{Encoded, ExternalData, Playback, initial_memory, values};
use crate::budget::{Budget, Stop};
use crate::formula::{Snapshot, System, Term, Terms};
use crate::pivot::{Message, Messages, PivotRun, Provider, concretize};
use crate::program::{CellId, Place, Program, Range, Value};
use crate::tso::{ThreadStart, Witness};

/// The state that stands for memory and buffers.
struct Pointers {
    rank: BTreeMap<CellId, Term>,
    /// `never` for a message that is not supplied yet.
    available_from: BTreeMap<Message, Term>,
    never: Term,
    external: Term,
    highest_local: Term,
    local: BTreeMap<CellId, Term>,
}

/// With `operations` of `None`, the data is external.
pub fn encode(
    program: &Program,
    operations: Option<u64>,
    budget: &Budget,
) -> Result<(Encoded, ExternalData), Stop> {
    let messages = &Messages::new(program, budget)?;
    let roles = bounds::roles(program, messages, operations, budget)?;
    let mut system = System::default();
    let t = &system.terms.clone();
    let footprints =
        roles.iter().map(|role| Footprint::of(role, &role.feasible_edges())).collect_vec();
    let loaded = footprints.iter().flat_map(|footprint| &footprint.loaded).copied().collect();
    let forwarded: BTreeSet<_> = footprints.iter().flat_map(Footprint::forwarded).collect();
    let memory = initial_memory(&mut system, program);
    let pointers = Pointers::declare(&mut system, program, messages, &forwarded, budget)?;
    let own = OwnStores::declare(
        &mut system,
        "provider",
        (program, messages),
        &loaded,
        forwarded.into_iter(),
    );

    let role_numbers = Some(Range::indices(roles.len()));
    let active_role = system.state("provider.role".into(), role_numbers, None);
    let (moves, restart) =
        (system.input("provider.moves".into(), None), system.input("restart".into(), None));
    let next_role = system.input("restart.role".into(), role_numbers);
    system.set_next(active_role, t.ite(restart, next_role, active_role));
    let mut choosers = Choosers::new("provider");
    let (mut threads, mut steps) = (vec![], vec![]);
    for role in &roles {
        let thread = Thread::declare(
            &mut system,
            &role.process.name,
            role,
            role.feasible_edges(),
            ControlStyle::Number,
        )?;
        let active = t.and(moves, t.is(active_role, role.id as Value));
        let load = |cell| t.narrow(own.loaded, messages.intervals.shared[cell]);
        steps.push(thread.step(&mut system, &mut choosers, (active, 0), &load, budget)?);
        threads.push(thread);
    }
    let step = union(t, &steps);

    let (is_allowed, external) = pointers.read(t, &step, &own, &memory, messages);
    let happens = t.and(step.completes, is_allowed);
    pointers.commit(&mut system, &step, external, happens, restart);
    own.commit(&mut system, &step, happens, restart);
    for (thread, step) in threads.iter().zip(&steps) {
        thread.commit(&mut system, step, t.and(step.completes, is_allowed));
        thread.restart_when(&mut system, &thread.role.process.name, restart);
    }

    let places: IndexSet<&Place> =
        program.targets.iter().flat_map(|target| &target.places).collect();
    let stands_at = places.iter().map(|place| {
        t.and(
            t.is(active_role, place.process as Value),
            threads[place.process].is_at(t, &place.states),
        )
    });
    let stands_at = stands_at.collect_vec();
    let reached = places.iter().zip(&stands_at).map(|(place, &now)| {
        t.or(
            system.sticky(
                format!("reached({}@{})", program.processes[place.process].name, place.label),
                now,
            ),
            now,
        )
    });
    let reached = reached.collect_vec();
    let number_of = |place| places.get_index_of(&place).expect("collected above");
    let targets = program
        .targets
        .iter()
        .map(|target| target.places.iter().map(number_of).collect_vec())
        .collect_vec();
    let fails = t.and(step.fails, is_allowed);
    let is_met =
        t.any(targets.iter().map(|places| t.all(places.iter().map(|&place| reached[place]))));
    let violation = t.or(system.sticky("failed".into(), fails), is_met);
    let overflow = system.sticky("overflowed".into(), step.overflows);

    let providers =
        pointers.available_from.len() + targets.iter().map(Vec::len).max().unwrap_or(0).max(1);
    let mut lengths =
        roles.iter().map(|role| bounds::longest_provider(role, messages, &role.feasible_edges()));
    let longest = lengths.try_fold(0, |longest, length| Some(length?.max(longest)));
    let threshold = longest.and_then(|longest| (longest + 1).checked_mul(providers as u64));
    let operations =
        step.data_operations.iter().map(|(&op, &chosen)| (op, t.and(chosen, happens))).collect();
    let decoder = Decoder {
        never_opened: messages.never_opened().collect(),
        locals: threads.into_iter().map(|thread| thread.locals).collect(),
        rank: pointers.rank,
        memory,
        active_role,
        steps,
        happens,
        fails,
        restart,
        stands_at,
        targets,
    };
    let decoder = Box::new(move |playback: &Playback| decoder.decode(playback));
    let encoded = Encoded { threshold, ..Encoded::new(system, violation, overflow, decoder) };
    Ok((encoded, ExternalData { operations, reset: restart }))
}

/// The step of whichever role is active, as far as the memory model sees it.
fn union(t: &Terms, steps: &[ThreadStep]) -> ThreadStep {
    let any = |part: fn(&ThreadStep) -> Term| t.any(steps.iter().map(part));
    let mut union = ThreadStep::default();
    (union.completes, union.fails) = (any(|step| step.completes), any(|step| step.fails));
    (union.overflows, union.needs_empty_buffer) =
        (any(|step| step.overflows), any(|step| step.needs_empty_buffer));
    for step in steps {
        step.loads.iter().for_each(|(&cell, &load)| merge(t, &mut union.loads, cell, load));
        step.stores.iter().for_each(|(&cell, &store)| merge(t, &mut union.stores, cell, store));
        for (&op, &chosen) in &step.data_operations {
            let others = union.data_operations.entry(op).or_insert(Term::FALSE);
            *others = t.or(*others, chosen);
        }
    }
    union
}

impl Pointers {
    fn declare(
        system: &mut System,
        program: &Program,
        messages: &Messages,
        forwarded: &BTreeSet<CellId>,
        budget: &Budget,
    ) -> Result<Pointers, Stop> {
        let last_epoch = messages.ordered.len() as Value;
        let name = |cell: CellId| &program.shared[cell].name;
        // Equal ranks do no harm: such cells open one after the other with no step between.
        let rank = messages.ordered.iter().map(|&cell| {
            (
                cell,
                system.state(
                    format!("rank({})", name(cell)),
                    Some(Range::new(1, last_epoch)),
                    None,
                ),
            )
        });
        let rank = rank.collect();
        let available_from = messages.useful(budget)?.into_iter().map(|message| {
            let name = format!("available({}={})", name(message.cell), message.value);
            (message, system.state(name, Some(Range::new(0, last_epoch + 1)), Some(last_epoch + 1)))
        });
        let (available_from, never) = (available_from.collect(), system.terms.int(last_epoch + 1));
        let mut pointer = |name: &str| {
            system.state(format!("provider.{name}"), Some(Range::new(0, last_epoch)), Some(0))
        };
        let local = forwarded
            .iter()
            .map(|&cell| (cell, pointer(&format!("local({})", name(cell)))))
            .collect();
        Ok(Pointers {
            rank,
            available_from,
            never,
            external: pointer("external"),
            highest_local: pointer("highest_local"),
            local,
        })
    }

    /// Whether the step's load, if any, can return its value; and the external pointer afterwards.
    fn read(
        &self,
        t: &Terms,
        step: &ThreadStep,
        own: &OwnStores,
        memory: &[Term],
        messages: &Messages,
    ) -> (Term, Term) {
        let (mut is_foreign, mut availability, mut drained) = (vec![], vec![], vec![]);
        for (&cell, load) in &step.loads {
            let is_fresh = self
                .rank
                .get(&cell)
                .map_or(messages.is_initial_read(cell).into(), |&rank| t.lt(self.external, rank));
            is_foreign.push(t.and(load.happens, own.is_foreign(t, cell, memory[cell], is_fresh)));
            drained.extend(self.local.get(&cell).map(|&pointer| (load.happens, pointer)));
        }
        for (message, &from) in &self.available_from {
            let load = step.loads.get(&message.cell);
            availability.extend(
                load.map(|load| (t.and(load.happens, t.is(own.loaded, message.value)), from)),
            );
        }
        let (is_foreign, available_from) = (t.any(is_foreign), t.select(availability, self.never));
        let after_load =
            t.max(t.narrow(available_from, t.range(self.external)), t.select(drained, t.int(0)));
        let waits_until = t.select(
            [(is_foreign, after_load), (step.needs_empty_buffer, self.highest_local)],
            t.int(0),
        );
        (t.implies(is_foreign, t.lt(available_from, self.never)), t.max(self.external, waits_until))
    }

    fn commit(
        &self,
        system: &mut System,
        step: &ThreadStep,
        external: Term,
        happens: Term,
        restart: Term,
    ) {
        let t = &system.terms.clone();
        let ranks = step
            .stores
            .iter()
            .filter_map(|(cell, store)| Some((store.happens, *self.rank.get(cell)?)));
        let highest_local = t.max(self.highest_local, t.select(ranks, t.int(0)));
        let stores = |cell| step.stores.get(cell).map_or(Term::FALSE, |store| store.happens);
        let local = self
            .local
            .iter()
            .map(|(cell, &pointer)| (pointer, t.ite(stores(cell), highest_local, pointer)));
        for (pointer, next) in
            local.chain([(self.external, external), (self.highest_local, highest_local)])
        {
            system.set_next(pointer, t.ite(restart, t.int(0), t.ite(happens, next, pointer)));
        }
        let flushed_at = t.max(self.external, highest_local);
        for (message, &from) in &self.available_from {
            let Some(store) = step.stores.get(&message.cell) else { continue };
            let supplies = t.all([happens, store.happens, t.is(store.value, message.value)]);
            system.set_next(from, t.ite(supplies, t.min(from, flushed_at), from));
        }
    }
}

struct Decoder {
    memory: Vec<Term>,
    rank: BTreeMap<CellId, Term>,
    never_opened: Vec<CellId>,
    active_role: Term,
    /// Per role.
    locals: Vec<Vec<Term>>,
    steps: Vec<ThreadStep>,
    happens: Term,
    fails: Term,
    restart: Term,
    /// Per place.
    stands_at: Vec<Term>,
    targets: Vec<Vec<usize>>,
}

impl Decoder {
    fn decode(&self, playback: &Playback) -> Result<Witness, Stop> {
        let (mut providers, mut current, mut failed) = (vec![], None, None);
        let mut provider_at = vec![None; self.stands_at.len()];
        let mut visit = |snapshot: &Snapshot, takes_step: bool| {
            let process = snapshot.value(self.active_role) as usize;
            let start = || ThreadStart { process, locals: values(snapshot, &self.locals[process]) };
            let provider =
                current.get_or_insert_with(|| Provider { start: start(), steps: vec![] });
            for (&stands_at, witness) in self.stands_at.iter().zip(&mut provider_at) {
                if witness.is_none() && snapshot.holds(stands_at) {
                    *witness = Some(providers.len());
                    providers.push(provider.clone());
                }
            }
            if takes_step && (snapshot.holds(self.happens) || snapshot.holds(self.fails)) {
                provider.steps.extend(self.steps[process].decode(snapshot));
            }
            if takes_step && snapshot.holds(self.fails) {
                failed = Some(vec![providers.len()]);
            }
            if !takes_step || snapshot.holds(self.restart) || snapshot.holds(self.fails) {
                providers.extend(current.take());
            }
        };
        playback.for_each_step(|snapshot| visit(snapshot, true))?;
        visit(&playback.last, false);
        let met = || {
            self.targets
                .iter()
                .find_map(|places| places.iter().map(|&place| provider_at[place]).collect())
        };
        let culprits = failed.or_else(met).expect("the playback ends in a violation");
        let by_rank = self.rank.keys().sorted_by_key(|&cell| playback.first.value(self.rank[cell]));
        let order = by_rank.chain(&self.never_opened).copied().collect();
        let run =
            PivotRun { memory: values(&playback.first, &self.memory), order, providers, culprits };
        concretize(&run, playback.budget)
    }
}
