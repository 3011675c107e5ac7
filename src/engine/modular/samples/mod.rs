//! Reachable states of small instances, found by seeded random walks. A formula that holds in none
//! of them is a candidate for a lemma, and one that meets a goal is a counterexample.
//!
//! A *phantom* is a state that may be unreachable, but that no lemma within the current limits can
//! tell from the samples. A guess that holds one could never be proved, so it counts as a sample
//! there. It has only the few entities of the query that it came from, and no walk starts from it.
//!
//! Invariant: every sample is reachable, and remembers how. Nothing but speed and the chance of
//! finding a proof depends on which samples and phantoms there are.

mod novelty;
mod state;
mod witness;

use std::ops::ControlFlow;
use std::rc::Rc;

use itertools::Itertools;
use smallvec::SmallVec;

use self::novelty::Novelty;
pub use self::state::{Shape, State};
use super::families::Families;
use super::lemmas::{Binding, Cube};
use super::protocol::{FieldId, Meaning, Protocol, Sort, SortKind, TransitionId};
use crate::budget::{Budget, Stop, Work, work_done};
use crate::program::{Range, Value};

/// The thread counts that a `[*]` process is given, each as often as it is listed.
const COUNTS: [usize; 9] = [1, 2, 2, 3, 3, 3, 4, 4, 5];
/// Of more threads that cannot tell each other apart, the rest stay at their start.
const MOST_ANONYMOUS_THREADS: usize = 6;
/// The most threads of a process in an instance that a solver suggests.
const MOST_THREADS: Value = 32;
const FEW_THREADS: usize = 3;
const SNAPSHOTS_PER_THREAD: usize = 4;
const LARGEST_STATE: usize = 1 << 14;
/// The values in all samples together, beyond which only those with new control states are kept.
const MOST_VALUES: usize = 6 << 20;
/// The most work on samples before the first guess.
const FIRST_WALKS: Work = 30_000;
const SHORT_WALK: usize = 40;
/// Some walks are long, to get to where counters wrap or reach their limits.
const LONGEST_WALK: usize = 1 << 19;
/// The steps that are remembered, beyond which there are no more long walks.
const MOST_MOVES: usize = 1 << 22;

pub struct Sample {
    pub state: State,
    /// A filter for searches: the bits of the control states that some thread is at.
    occupied: u128,
    path: Path,
}

/// How a state was reached.
#[derive(Clone)]
struct Path {
    /// The threads that may move, each with its process. The others stay at their start for good.
    movable: Rc<[(usize, usize)]>,
    /// The sample that is its initial state.
    root: u32,
    /// Its last entry in [`Samples::moves`].
    last: Option<u32>,
    length: u32,
}

#[derive(Clone)]
struct Move {
    previous: Option<u32>,
    transition: u32,
    thread: u32,
    /// When the snapshot that it reads was taken.
    snapshot_time: u32,
    choices: Box<[Value]>,
}

/// A state that is being moved on, with the moves since it was last kept.
pub struct Walker {
    pub state: State,
    path: Path,
    moves: Vec<Move>,
    /// Transitions that it does without. A thread that never takes some branch gets to states that one
    /// which tosses a coin each time never would (swarm testing).
    avoided: SmallVec<[TransitionId; 2]>,
}

pub struct Samples<'a> {
    protocol: &'a Protocol<'a>,
    pub all: Vec<Sample>,
    pub phantoms: Vec<State>,
    /// Where the last walk ended. Going on from there gets deep into long loops.
    last: Option<Walker>,
    walk_length: usize,
    long_walk_length: usize,
    moves: Vec<Move>,
    shapes: Vec<Rc<Shape>>,
    novelty: Novelty,
    /// The samples that were the first with some pair of control states. Walks prefer to start there.
    rare: Vec<usize>,
    values: usize,
    /// The steps of all short walks, less those of all long ones.
    credit: usize,
    /// Values that a wide `*` is likely to matter for.
    constants: Vec<Value>,
    pub random: fastrand::Rng,
    /// The work of all walks.
    pub spent: Work,
    pub has_met_goal: bool,
}

pub fn control_bit(process: usize, control: usize) -> u128 {
    1 << ((control + 47 * process) % 128)
}

impl<'a> Samples<'a> {
    pub fn new(protocol: &'a Protocol, families: &Families) -> Result<Samples<'a>, Stop> {
        let (layout, mut random) = (&protocol.layout, fastrand::Rng::with_seed(1));
        let mut shapes = vec![];
        // First every `[*]` process gets the same count, and then each its own.
        for common in COUNTS.map(Some).into_iter().chain([None; 6]) {
            let mut sizes: Vec<usize> = vec![];
            for (id, sort) in layout.sorts.iter().enumerate() {
                let is_anonymous = || {
                    !protocol.program.processes[id].uses_self()
                        && layout.fields.iter().all(|field| field.indexed_by != Some(id))
                };
                sizes.push(match (sort.kind, sort.size) {
                    (SortKind::Snapshot(fields), _) => SNAPSHOTS_PER_THREAD * sizes[fields.process],
                    (SortKind::Thread { .. }, Some(count)) if is_anonymous() => {
                        count.min(MOST_ANONYMOUS_THREADS)
                    }
                    (_, Some(size)) => size,
                    (_, None) => common.unwrap_or_else(|| random.usize(1..=3)),
                });
            }
            shapes.push(Shape::new(layout, sizes));
        }
        if shapes.iter().any(|shape| shape.len() > LARGEST_STATE) {
            return Err(Stop::GaveUp("the states of the model are too large to sample".into()));
        }
        // A scan over all threads takes longer the more there are.
        let threads = layout.sorts.iter().filter_map(|sort| sort.size).max().unwrap_or(0);
        let walk_length = SHORT_WALK + 8 * threads.min(64);
        let (novelty, constants) = (Novelty::new(protocol, families), families.all_constants());
        Ok(Samples {
            protocol,
            all: vec![],
            phantoms: vec![],
            last: None,
            walk_length,
            long_walk_length: 1024,
            moves: vec![],
            shapes,
            novelty,
            rare: vec![],
            values: 0,
            credit: 0,
            constants,
            random,
            spent: 0,
            has_met_goal: false,
        })
    }

    /// Small values and the program's own constants are what comparisons turn on.
    fn pick(random: &mut fastrand::Rng, constants: &[Value], range: Range) -> Value {
        let likely = match random.u8(..8) {
            _ if range.size() <= 16 => None,
            0 => None,
            1 => Some(if random.bool() { range.low } else { range.high })
                .filter(|_| range.is_bounded()),
            2 | 3 => random
                .choice(constants)
                .map(|constant| constant.saturating_add(random.i128(-1..=1))),
            _ => Some(random.i128(-1..=4)),
        };
        let anywhere = if range.is_bounded() {
            range
        } else {
            Range::new(range.low.max(-1000), range.high.min(1000))
        };
        likely
            .filter(|&value| range.contains(value))
            .unwrap_or_else(|| random.i128(anywhere.values()))
    }

    fn start(&mut self) -> Walker {
        let shape = self.shapes[self.random.usize(..self.shapes.len())].clone();
        self.start_with(shape, |_, _, _| None)
    }

    /// Adds the initial state that extends a solver's model, and says whether it is in `cube`.
    pub fn add_initial(&mut self, cube: &Cube, model: &State) -> bool {
        let layout = &self.protocol.layout;
        let mut sizes = self.shapes[0].sizes.clone();
        for (id, sort) in layout.sorts.iter().enumerate() {
            sizes[id] = match sort.kind {
                SortKind::Thread { count, .. } => model.get(count, 0, 0).min(MOST_THREADS) as usize,
                SortKind::Snapshot(fields) => SNAPSHOTS_PER_THREAD * sizes[fields.process],
                SortKind::Index => sizes[id],
            };
        }
        let position = |sort: Option<usize>, identity: usize| match sort {
            Some(sort) => (0..model.shape.sizes[sort]).find(|&entity| {
                model.get(layout.sorts[sort].identity, entity, 0) == identity as Value
            }),
            None => Some(0),
        };
        let is_whole = |(sort, &size): (&Sort, &usize)| sort.size.is_none_or(|count| count == size);
        layout.sorts.iter().zip(&sizes).all(is_whole) && {
            let walker = self.start_with(Shape::new(layout, sizes), |id, owner, index| {
                Some(model.get(
                    id,
                    position(layout.fields[id].owner, owner)?,
                    position(layout.fields[id].indexed_by, index)?,
                ))
            });
            cube.find(layout, &walker.state).is_some()
        }
    }

    /// An initial state, in which `chosen` may give the fields that start with any value.
    fn start_with(
        &mut self,
        shape: Rc<Shape>,
        chosen: impl Fn(FieldId, usize, usize) -> Option<Value>,
    ) -> Walker {
        let layout = &self.protocol.layout;
        let count =
            |process: usize| layout.sorts[process].size.unwrap_or(shape.sizes[process]) as Value;
        let Ok(state) = State::new(layout, shape.clone(), |id, owner, index| {
            let field = &layout.fields[id];
            let range = Range {
                high: field.thread_of.map_or(field.range.high, |process| count(process) - 1),
                ..field.range
            };
            Ok::<_, std::convert::Infallible>(match field.meaning {
                Meaning::Identity => owner as Value,
                Meaning::Tally(process) => field.initial.unwrap_or(count(process)),
                Meaning::Count => {
                    count((0..).find(|&process| layout.count(process) == id).expect("a process"))
                }
                _ => field
                    .initial
                    .or(chosen(id, owner, index).filter(|&value| range.contains(value)))
                    .unwrap_or_else(|| Samples::pick(&mut self.random, &self.constants, range)),
            })
        });
        // With a large fixed count, a few threads show all that a lemma can speak of, and many would
        // mostly stand in each other's way.
        let mut movable = vec![];
        for process in 0..self.protocol.automata.len() {
            let mut threads =
                (0..shape.sizes[process]).map(|thread| (process, thread)).collect_vec();
            if layout.sorts[process].size.is_some_and(|count| count > FEW_THREADS)
                && self.random.u8(..8) > 0
            {
                self.random.shuffle(&mut threads);
                threads.truncate(COUNTS[self.random.usize(..COUNTS.len() - 1)]);
            }
            movable.extend(threads);
        }
        let mut walker = Walker {
            state,
            path: Path {
                movable: movable.into(),
                root: self.all.len() as u32,
                last: None,
                length: 0,
            },
            moves: vec![],
            avoided: SmallVec::new(),
        };
        self.keep(&mut walker);
        walker
    }

    pub fn walker_at(&self, sample: usize) -> Walker {
        Walker {
            state: self.all[sample].state.clone(),
            path: self.all[sample].path.clone(),
            moves: vec![],
            avoided: SmallVec::new(),
        }
    }

    pub fn keep(&mut self, walker: &mut Walker) {
        for step in walker.moves.drain(..) {
            self.moves.push(Move { previous: walker.path.last, ..step });
            walker.path.last = Some(self.moves.len() as u32 - 1);
        }
        let (state, layout) = (walker.state.clone(), &self.protocol.layout);
        let threads = (0..self.protocol.automata.len()).flat_map(|process| {
            (0..state.shape.sizes[process]).map(move |thread| (process, thread))
        });
        let occupied = threads.fold(0, |bits, (process, thread)| {
            bits | control_bit(process, state.control(layout, process, thread))
        });
        self.values += state.shape.len();
        self.all.push(Sample { state, occupied, path: walker.path.clone() });
    }

    /// Lets `thread` take `transition`, if it can. Its choices start with `hints`.
    pub fn try_step(
        &mut self,
        walker: &mut Walker,
        id: TransitionId,
        thread: usize,
        hints: &[Value],
    ) -> bool {
        let (protocol, state) = (self.protocol, &mut walker.state);
        let transition = &protocol.transitions[id];
        let (mut snapshot, mut snapshot_time) = (0, 0);
        if let Some(sort) =
            protocol.automata[transition.process].snapshots.filter(|_| transition.reads_snapshot)
        {
            let own = state.snapshots(&protocol.layout, sort, thread);
            let Some(last) = own.len().checked_sub(1) else { return false };
            snapshot = own[if self.random.bool() { 0 } else { self.random.usize(..=last) }];
            snapshot_time = state.get(protocol.layout.sorts[sort].identity, snapshot, 0) as u32;
        }
        let mut choices = vec![];
        let mut choose = |range: Range| {
            let hint = hints.get(choices.len()).copied().filter(|&hint| range.contains(hint));
            *choices.push_mut(
                hint.unwrap_or_else(|| Samples::pick(&mut self.random, &self.constants, range)),
            )
        };
        let is_taken = state.take(
            protocol,
            transition,
            (thread, snapshot),
            walker.path.length as usize,
            &mut choose,
        );
        if is_taken {
            walker.moves.push(Move {
                previous: None,
                transition: id as u32,
                thread: thread as u32,
                snapshot_time,
                choices: choices.into(),
            });
            walker.path.length += 1;
        }
        is_taken
    }

    /// Lets a thread take a random step, and returns its transition. It flushes, or reads memory
    /// where it could read a snapshot, with about the chance `haste`.
    pub fn random_step(
        &mut self,
        walker: &mut Walker,
        (process, thread): (usize, usize),
        haste: f32,
    ) -> Option<TransitionId> {
        let protocol = self.protocol;
        let outgoing = &protocol.automata[process].outgoing
            [walker.state.control(&protocol.layout, process, thread)];
        let mut order = SmallVec::<[_; 8]>::from_slice(outgoing);
        order.retain(|id| !walker.avoided.contains(id));
        self.random.shuffle(&mut order);
        let is_hasty = self.random.f32() < haste;
        order.sort_by_key(|&id| {
            (protocol.transitions[id].edges.is_empty() || protocol.transitions[id].catches_up)
                != is_hasty
        });
        order.into_iter().find(|&id| self.try_step(walker, id, thread, &[]))
    }

    /// Takes the first walks, until they find little that is new.
    pub fn explore(&mut self, goals: &[Cube], budget: &Budget) -> Result<(), Stop> {
        let mut last_news = 0;
        while !self.has_met_goal && self.spent < FIRST_WALKS.min(2 * last_news + FIRST_WALKS / 16) {
            let known = self.rare.len();
            self.walk(0, goals, budget)?;
            last_news = if self.rare.len() > known { self.spent } else { last_news };
        }
        Ok(())
    }

    /// Takes one walk, from the sample numbered `oldest` or a later one. It ends early with a
    /// sample in one of `goals`.
    pub fn walk(&mut self, oldest: usize, goals: &[Cube], budget: &Budget) -> Result<(), Stop> {
        let started = work_done();
        let has_room = self.values < MOST_VALUES;
        let mut walker = match self.random.u8(..16) {
            _ if self.all.len() <= oldest => self.start(),
            10.. if oldest == 0
                && let Some(walker) = self.last.take() =>
            {
                walker
            }
            0 if oldest == 0 && has_room => self.start(),
            1..6 if oldest == 0 && !self.rare.is_empty() => {
                let index = self.random.usize(..self.rare.len());
                self.walker_at(self.rare[index])
            }
            _ => {
                let index = self.random.usize(oldest..self.all.len());
                self.walker_at(index)
            }
        };
        // A long walk has the steps of many short ones. Mostly only a few threads move, since the
        // states that refute a guess tend to have some threads far ahead of the others.
        let length = self.long_walk_length;
        let is_long = self.credit >= 2 * length && oldest == 0 && self.moves.len() < MOST_MOVES;

        if is_long {
            self.long_walk_length =
                (self.spent as usize / 16).clamp(4096, LONGEST_WALK) >> self.random.u8(..4);
        }
        let mut threads = walker.path.movable.to_vec();
        self.random.shuffle(&mut threads);
        if self.random.u8(..4) > 0 {
            threads.truncate(self.random.usize(1..=4));
        }
        let (persistence, haste) =
            ([0.3, 0.6, 0.9][self.random.usize(..3)], [0.05, 0.2, 0.6][self.random.usize(..3)]);
        let avoided = self.random.usize(..if is_long { 4 } else { 6 }).saturating_sub(if is_long {
            1
        } else {
            3
        });
        let transitions = self.protocol.transitions.len().max(1);
        walker.avoided = (0..avoided).map(|_| self.random.usize(..transitions)).collect();
        let (mut current, mut failures, mut taken) = (0, 0, 0);
        for _ in 0..if is_long { length } else { self.walk_length } {
            let Some(&thread) = threads.get(current).filter(|_| failures < 3 * threads.len())
            else {
                break;
            };
            taken += 1;
            budget.spend(2 + walker.state.shape.len() as Work / 24)?;
            let has_moved = self.random_step(&mut walker, thread, haste).is_some();
            failures = if has_moved { 0 } else { failures + 1 };
            if !has_moved || self.random.f32() > persistence {
                current = self.random.usize(..threads.len());
            }
            if !has_moved {
                continue;
            }
            let meets_goal =
                goals.iter().any(|goal| goal.find(&self.protocol.layout, &walker.state).is_some());
            let news =
                self.novelty.observe(self.protocol, &walker.state, thread, has_room, budget)?;
            self.rare.extend(news.has_new_controls.then_some(self.all.len()));
            if meets_goal || news.has_new_controls || news.has_new_values {
                self.keep(&mut walker);
            }
            if meets_goal {
                self.has_met_goal = true;
                break;
            }
        }
        self.credit = if is_long { self.credit - 2 * taken } else { self.credit + taken };
        self.last = Some(walker).filter(|walker| walker.moves.len() < LONGEST_WALK);
        self.spent += work_done() - started + 1;
        Ok(())
    }

    /// Calls `visit` on the samples in `range` that are in `cube`, with each way in which they are.
    pub fn matches<B>(
        &self,
        cube: &Cube,
        range: impl Iterator<Item = usize>,
        budget: &Budget,
        mut visit: impl FnMut(usize, &Binding) -> ControlFlow<B>,
    ) -> Result<Option<B>, Stop> {
        let (filters, mut effort) = (cube.filters(), 0);
        for id in range {
            let sample = &self.all[id];
            effort += 1;
            if filters.iter().all(|filter| filter & sample.occupied != 0)
                && let ControlFlow::Break(result) = cube.for_each_match(
                    &self.protocol.layout,
                    &sample.state,
                    &mut effort,
                    &mut |binding| visit(id, binding),
                )
            {
                return budget.spend(effort / 32).map(|()| Some(result));
            }
            if effort >= 1024 {
                budget.spend(std::mem::take(&mut effort) / 32)?;
            }
        }
        budget.spend(effort / 32).map(|()| None)
    }

    /// A phantom in `cube`, from the one numbered `oldest` on.
    pub fn find_phantom(&self, cube: &Cube, oldest: usize) -> Option<(&State, Binding)> {
        self.phantoms[oldest..]
            .iter()
            .rev()
            .find_map(|state| Some((state, cube.find(&self.protocol.layout, state)?)))
    }

    /// The first sample in `cube` from the one numbered `oldest` on.
    pub fn find(&self, cube: &Cube, oldest: usize, budget: &Budget) -> Result<Option<usize>, Stop> {
        self.matches(cube, oldest..self.all.len(), budget, |id, _| ControlFlow::Break(id))
    }
}
