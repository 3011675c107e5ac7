//! All that providers can do in one epoch, given the epochs before it.
//!
//! A *goal* is something that one thread can contribute: supplying a message, reaching a place, or
//! failing. Each process has an automaton over its data type whose nodes are the views of each epoch.
//! A goal is *achieved* when that automaton can reach it, which without a data type is as soon as it
//! is seen.
//!
//! Invariant: everything only grows from one epoch to the next, so backtracking is truncation.

use std::collections::BTreeSet;
use std::rc::Rc;

use indexmap::{IndexMap, IndexSet};
use itertools::Itertools;
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::budget::{Budget, Stop};
use crate::data::{self, Automaton, DataOp, Node, Path, Transition};
use crate::pivot::{Access, Buffer, Message, Messages, ProviderStep, View};
use crate::program::{CellId, EdgeId, Program, StateId, Target, Value};
use crate::unfolding::{Candidates, FAILED, LocalState, MoveKind, Successor, Unfolding};

const FIRST_NOTE: usize = 1 << 14;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Goal {
    Supply(Message),
    /// The distinct places of all targets are numbered.
    Reach(usize),
    Fail,
}

/// What a transition of a process's automaton stands for.
#[derive(Clone)]
pub enum Label {
    Start(LocalState),
    Step(ProviderStep),
    /// The thread stays where it is while the next cell opens.
    Wait,
}

pub struct Role<'a> {
    pub unfolding: Unfolding<'a>,
    /// Without a data type it is a tree: transition n is the one into node n + 1.
    pub automaton: Automaton,
    pub labels: Vec<Label>,
    places_at: FxHashMap<StateId, Vec<usize>>,
    /// The size of the automaton when the data type's procedure last saw it.
    transitions_asked: usize,
}

/// How a goal was achieved: at a node of a tree, or along a path to one of some nodes.
pub enum Evidence {
    Node(Node),
    Path(Path, Vec<Node>),
}

/// The views of one epoch, as indices into [`Saturation::views`], with their nodes.
type Layer = IndexMap<usize, Node, FxBuildHasher>;

pub struct Saturation<'a> {
    pub program: &'a Program,
    pub messages: &'a Messages<'a>,
    pub budget: &'a Budget,
    pub roles: Vec<Role<'a>>,
    /// The goals of each target.
    pub targets: Vec<Vec<Goal>>,
    pub views: IndexSet<View, FxBuildHasher>,
    pub memory: Vec<Value>,
    pub is_closed: Vec<bool>,
    pub order: Vec<CellId>,
    /// For each opening, the number of goals achieved before it.
    achieved_before: Vec<usize>,
    pub layer: Rc<Layer>,
    /// With the process that achieves each.
    pub achieved: IndexMap<Goal, (usize, Evidence), FxBuildHasher>,
    /// The number of views at which it next says what makes the search large.
    pub next_note: usize,
}

/// The open cells, the goals achieved and the views: see [`Saturation::fingerprint`].
type Fingerprint = (Vec<(CellId, usize)>, Vec<(Goal, usize)>, Vec<usize>);

/// A point to backtrack to.
pub struct Mark {
    layer: Rc<Layer>,
    opened: usize,
    achieved: usize,
    automata: Vec<(usize, usize)>,
}

/// The work lists of one epoch.
#[derive(Default)]
struct Epoch {
    layer: Layer,
    expanded: usize,
    announced: usize,
    available: FxHashMap<CellId, Vec<Value>>,
    /// Loads from memory, by position in the layer.
    waiting: FxHashMap<CellId, Vec<(usize, EdgeId)>>,
    /// Goals of processes with a data type, at nodes that the data may or may not allow.
    candidates: IndexMap<(usize, Goal), Vec<Node>, FxBuildHasher>,
}

impl<'a> Saturation<'a> {
    pub fn new(
        program: &'a Program,
        messages: &'a Messages<'a>,
        candidates: &Rc<Candidates>,
        budget: &'a Budget,
    ) -> Result<Self, Stop> {
        let role = |process| {
            let automaton = Automaton { nodes: 1, transitions: vec![] };
            let unfolding = Unfolding::new(program, process, 0, candidates.clone(), budget)?;
            Ok(Role {
                unfolding,
                automaton,
                labels: vec![],
                places_at: FxHashMap::default(),
                transitions_asked: 0,
            })
        };
        let mut roles: Vec<Role> = (0..program.processes.len()).map(role).try_collect()?;
        let mut places = IndexSet::new();
        let goals = |target: &'a Target| {
            target.places.iter().map(|place| Goal::Reach(places.insert_full(place).0)).collect()
        };
        let targets = program.targets.iter().map(goals).collect();
        for (id, place) in places.iter().enumerate() {
            place.states.iter().for_each(|&state| {
                roles[place.process].places_at.entry(state).or_default().push(id)
            });
        }
        Ok(Saturation {
            program,
            messages,
            budget,
            roles,
            targets,
            views: IndexSet::default(),
            memory: vec![],
            is_closed: (0..program.shared.len())
                .map(|cell| messages.is_initial_read(cell))
                .collect(),
            order: vec![],
            achieved_before: vec![],
            layer: Rc::default(),
            achieved: IndexMap::default(),
            next_note: FIRST_NOTE,
        })
    }

    pub fn mark(&self) -> Mark {
        let automata =
            self.roles.iter().map(|role| (role.automaton.nodes, role.labels.len())).collect();
        Mark {
            layer: self.layer.clone(),
            opened: self.order.len(),
            achieved: self.achieved.len(),
            automata,
        }
    }

    pub fn rewind(&mut self, mark: &Mark) {
        self.layer = mark.layer.clone();
        self.order.drain(mark.opened..).for_each(|cell| self.is_closed[cell] = true);
        self.achieved_before.truncate(mark.opened);
        self.achieved.truncate(mark.achieved);
        for (role, &(nodes, transitions)) in self.roles.iter_mut().zip(&mark.automata) {
            (role.automaton.nodes, role.transitions_asked) = (nodes, 0);
            role.automaton.transitions.truncate(transitions);
            role.labels.truncate(transitions);
        }
    }

    /// The cells that some buffer waits for. Opening any other can be put off at no cost.
    pub fn awaited_cells(&self) -> Vec<CellId> {
        let heads: BTreeSet<_> =
            self.layer.keys().filter_map(|&view| self.views[view].buffer.head()).collect();
        heads.into_iter().rev().collect()
    }

    /// All that later epochs depend on, so that two orders with the same fingerprint need only one
    /// search. Views hold no data, and the data that a thread can have depends on which messages it
    /// could read together with which initial values. So each open cell and each goal comes with the
    /// number of *losses* before it: openings of cells whose initial value a process with data reads.
    pub fn fingerprint(&self) -> Fingerprint {
        let has_data = |&process: &usize| self.program.processes[process].data.is_some();
        let losses = self
            .order
            .iter()
            .positions(|&cell| self.messages.initial_readers[cell].iter().any(has_data))
            .collect_vec();
        let opened = self
            .order
            .iter()
            .enumerate()
            .map(|(at, &cell)| (cell, losses.partition_point(|&loss| loss <= at)));
        let achieved = self.achieved.keys().enumerate().map(|(at, &goal)| {
            (goal, losses.partition_point(|&loss| self.achieved_before[loss] <= at))
        });
        (
            opened.sorted().collect(),
            achieved.sorted().collect(),
            self.layer.keys().copied().sorted().collect(),
        )
    }

    /// The goals of a violation, if `is_achieved` holds for all those of one.
    pub fn violation(&self, is_achieved: impl Fn(&Goal) -> bool) -> Option<Vec<Goal>> {
        let mut candidates = self.targets.iter().map(Vec::as_slice).chain([&[Goal::Fail][..]]);
        candidates.find(|goals| goals.iter().all(&is_achieved)).map(<[Goal]>::to_vec)
    }

    pub fn first_epoch(&mut self) -> Result<Option<Vec<Goal>>, Stop> {
        let mut epoch = Epoch::default();
        for process in 0..self.roles.len() {
            for local in self.roles[process].unfolding.initial_states()? {
                self.budget.check()?;
                self.make_room(&mut epoch)?;
                let view = View { process, local, buffer: Buffer::default() };
                self.arrive(&mut epoch, view, Automaton::START, None, Label::Start(local));
            }
        }
        self.saturate(epoch)
    }

    pub fn open(&mut self, cell: CellId) -> Result<Option<Vec<Goal>>, Stop> {
        self.is_closed[cell] = false;
        self.order.push(cell);
        self.achieved_before.push(self.achieved.len());
        let mut epoch = Epoch::default();
        for (&view, &node) in &*self.layer.clone() {
            self.budget.check()?;
            let view = self.views[view].clone();
            self.settle(&mut epoch, view, None, node, Label::Wait);
        }
        self.saturate(epoch)
    }

    /// Runs the epoch to its fixpoint, or to the goals of a violation. Cheap work goes first: telling
    /// waiting loads of new messages, then expanding views, and last the data types' procedures.
    fn saturate(&mut self, mut epoch: Epoch) -> Result<Option<Vec<Goal>>, Stop> {
        // The goals up to here have been tested for a violation.
        let mut judged = 0;
        loop {
            self.budget.check()?;
            self.make_room(&mut epoch)?;
            self.note_hardness();
            if let Some((&goal, _)) = self.achieved.get_index(epoch.announced) {
                epoch.announced += 1;
                match goal {
                    Goal::Supply(message) => self.announce(&mut epoch, message)?,
                    _ if judged >= epoch.announced => {}
                    _ => {
                        judged = self.achieved.len();
                        if let Some(culprits) =
                            self.violation(|goal| self.achieved.contains_key(goal))
                        {
                            return Ok(Some(culprits));
                        }
                    }
                }
            } else if epoch.expanded < epoch.layer.len() {
                self.expand(&mut epoch)?;
            } else if !self.ask_data_types(&epoch)? {
                self.layer = Rc::new(epoch.layer);
                return Ok(None);
            }
        }
    }

    fn make_room(&mut self, epoch: &mut Epoch) -> Result<(), Stop> {
        self.budget.make_room(&mut self.views)?;
        self.budget.make_room(&mut self.achieved)?;
        self.budget.make_room(&mut epoch.layer)
    }

    /// Makes `message` readable, also for the loads that have been waiting for its cell.
    fn announce(&mut self, epoch: &mut Epoch, message: Message) -> Result<(), Stop> {
        epoch.available.entry(message.cell).or_default().push(message.value);
        let waiting = epoch.waiting.get(&message.cell).cloned().unwrap_or_default();
        waiting
            .into_iter()
            .try_for_each(|(position, edge)| self.load(epoch, position, edge, message))
    }

    fn at(&self, epoch: &Epoch, position: usize) -> (View, Node) {
        let (&view, &node) = epoch.layer.get_index(position).expect("in the layer");
        (self.views[view].clone(), node)
    }

    fn expand(&mut self, epoch: &mut Epoch) -> Result<(), Stop> {
        let position = epoch.expanded;
        epoch.expanded += 1;
        let (view, node) = self.at(epoch, position);
        for next in &*self.roles[view.process].unfolding.moves(view.local)? {
            let mut take = |successor: &Successor, access, op| {
                let label = Label::Step(ProviderStep {
                    edge: next.edge,
                    choices: successor.choices.clone(),
                    access,
                });
                let view = View { local: successor.state, ..view.clone() };
                match access {
                    Access::Store(message) => self.settle(epoch, view, Some(message), node, label),
                    _ => self.arrive(epoch, view, node, op, label),
                }
            };
            match next.kind {
                MoveKind::Local(ref successor) => take(successor, Access::None, None),
                MoveKind::Data(op, ref successor) => take(successor, Access::None, Some(op)),
                MoveKind::Store(cell, value, ref successor) => {
                    take(successor, Access::Store(Message { cell, value }), None)
                }
                MoveKind::Fence(ref successor) if view.buffer.head().is_none() => {
                    take(successor, Access::Fence, None)
                }
                MoveKind::Fence(_) => {}
                MoveKind::Load(cell) => {
                    // An own pending store or an intact initial value is all that the load can see.
                    let fixed = view
                        .buffer
                        .forwarded(cell)
                        .or(self.is_closed[cell].then_some(self.memory[cell]));
                    let values = fixed.map(|value| vec![value]).unwrap_or_else(|| {
                        epoch.waiting.entry(cell).or_default().push((position, next.edge));
                        epoch.available.get(&cell).cloned().unwrap_or_default()
                    });
                    values.into_iter().try_for_each(|value| {
                        self.load(epoch, position, next.edge, Message { cell, value })
                    })?;
                }
                MoveKind::Atomic => unreachable!("the program is relaxed"),
            }
        }
        Ok(())
    }

    fn load(
        &mut self,
        epoch: &mut Epoch,
        position: usize,
        edge: EdgeId,
        message: Message,
    ) -> Result<(), Stop> {
        self.budget.check()?;
        self.make_room(epoch)?;
        let (view, node) = self.at(epoch, position);
        for Successor { state, choices } in
            self.roles[view.process].unfolding.after_load(view.local, edge, message.value)?
        {
            let label = Label::Step(ProviderStep { edge, choices, access: Access::Load(message) });
            self.arrive(epoch, View { local: state, ..view.clone() }, node, None, label);
        }
        Ok(())
    }

    /// Arrives at `view` after an optional store and all possible flushes.
    fn settle(
        &mut self,
        epoch: &mut Epoch,
        view: View,
        store: Option<Message>,
        from: Node,
        label: Label,
    ) {
        let (buffer, flushed) = view.buffer.settled(store, &self.is_closed);
        if let Some(message) = flushed.filter(|&message| {
            !self.achieved.contains_key(&Goal::Supply(message)) && self.messages.is_useful(message)
        }) {
            let node = self.roles[view.process].extend(from, None, None, label.clone());
            self.propose(epoch, view.process, Goal::Supply(message), node);
        }
        self.arrive(epoch, View { buffer, ..view }, from, None, label);
    }

    fn arrive(
        &mut self,
        epoch: &mut Epoch,
        view: View,
        from: Node,
        op: Option<DataOp>,
        label: Label,
    ) {
        let (process, local) = (view.process, view.local);
        let view = self.views.insert_full(view).0;
        if let Some(&node) = epoch.layer.get(&view) {
            if self.program.processes[process].data.is_some() {
                self.roles[process].extend(from, op, Some(node), label);
            }
            return;
        }
        let node = self.roles[process].extend(from, op, None, label);
        epoch.layer.insert(view, node);
        for goal in self.roles[process].goals_at(local) {
            self.propose(epoch, process, goal, node);
        }
    }

    fn propose(&mut self, epoch: &mut Epoch, process: usize, goal: Goal, node: Node) {
        if self.program.processes[process].data.is_some() {
            epoch.candidates.entry((process, goal)).or_default().push(node);
        } else {
            self.achieved.entry(goal).or_insert((process, Evidence::Node(node)));
        }
    }

    /// Lets each data type's exact procedure decide the open candidates. True if one is achieved.
    fn ask_data_types(&mut self, epoch: &Epoch) -> Result<bool, Stop> {
        let open =
            epoch.candidates.iter().filter(|((_, goal), _)| !self.achieved.contains_key(goal));
        let by_process = open.into_group_map_by(|((process, _), _)| *process);
        for (process, candidates) in by_process.into_iter().sorted_by_key(|group| group.0) {
            let role = &mut self.roles[process];
            if std::mem::replace(&mut role.transitions_asked, role.labels.len())
                == role.labels.len()
            {
                continue;
            }
            let data =
                self.program.processes[process].data.as_ref().expect("only these have candidates");
            let goals = candidates.iter().map(|(_, nodes)| (*nodes).clone()).collect_vec();
            let paths = data::reach(data, &role.automaton, &goals, self.budget)?;
            let before = self.achieved.len();
            for (((_, goal), nodes), path) in candidates.into_iter().zip(paths) {
                self.achieved.extend(
                    path.map(|path| (*goal, (process, Evidence::Path(path, nodes.clone())))),
                );
            }
            if self.achieved.len() > before {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl Role<'_> {
    /// Adds a transition into `to`, or into a new node, and returns that node.
    fn extend(&mut self, from: Node, op: Option<DataOp>, to: Option<Node>, label: Label) -> Node {
        let to = to.unwrap_or_else(|| {
            self.automaton.nodes += 1;
            self.automaton.nodes - 1
        });
        self.automaton.transitions.push(Transition { from, op, to });
        self.labels.push(label);
        to
    }

    /// The goals that a thread achieves by being in a local state.
    pub fn goals_at(&self, local: LocalState) -> Vec<Goal> {
        let places = self.places_at.get(&self.unfolding.control(local)).into_iter().flatten();
        places
            .map(|&place| Goal::Reach(place))
            .chain((local == FAILED).then_some(Goal::Fail))
            .collect()
    }
}
