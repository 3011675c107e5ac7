//! The local states of all threads as one graph. A node is a control state with values for the locals.
//! A transition is an instruction together with the values that it reads and writes, so the searches
//! never evaluate an expression. Data operations are left uninterpreted.
//!
//! The graph grows on demand. It is *saturated* once each load has been tried with every value that
//! some transition stores. It then holds every transition that a thread can take in any run.

mod saturation;

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::{SmallVec, smallvec};

use crate::budget::{Budget, Stop, Work};
use crate::data::DataOp;
use crate::program::{CellId, Count, Edge, EdgeId, Instruction, Program, StateId, Value};
use crate::tso::Choices;
use crate::unfolding::{Candidates, Counters, FAILED, LocalState, MoveKind, Successor, Unfolding};

/// What it costs to run one instruction and record where it leads.
const WORK_PER_MOVE: Work = 3;

pub type Node = u32;
pub type RoleId = usize;
pub type TransitionId = u32;
pub type QueryId = u32;

/// A value of a shared cell. The `id` alone identifies it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Message {
    pub cell: u32,
    pub id: u32,
}

pub type Messages = SmallVec<[Message; 2]>;

/// Interchangeable threads: those of a process, or a single one if the process mentions `self`.
/// Such roles are listed in the order of `self`.
pub struct Role {
    pub process: usize,
    pub count: Count,
    pub start: Node,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Local,
    Data(DataOp),
    Load,
    Store,
    /// A fence is an atomic step that neither reads nor writes.
    Atomic,
}

pub struct Transition {
    pub from: Node,
    pub to: Node,
    /// `None` for the step that picks the initial values of the locals.
    pub edge: Option<EdgeId>,
    pub choices: Choices,
    pub access: Access,
    pub reads: Messages,
    pub writes: Messages,
}

#[derive(Clone, Copy)]
pub enum Move {
    Take(TransitionId),
    /// Continued by [`ThreadGraph::answer`].
    Ask(QueryId),
}

/// An instruction in progress that needs the value of `cell`.
pub struct Query {
    pub cell: CellId,
    pub is_atomic: bool,
    /// An `await`: any value either blocks the thread or takes it to one and the same node.
    pub is_guard: bool,
    from: Node,
    edge: EdgeId,
    reads: Messages,
    /// How many of the cell's values saturation has tried.
    tried: usize,
}

pub struct NodeInfo {
    pub role: RoleId,
    /// One past the process's last state after a failure.
    pub control: StateId,
    /// The same, numbered through all processes.
    pub point: u32,
    /// `None` before the initial values of the locals are picked.
    state: Option<LocalState>,
    moves: Option<Range<u32>>,
}

pub struct ThreadGraph<'a> {
    pub program: &'a Program,
    pub roles: Vec<Role>,
    pub nodes: Vec<NodeInfo>,
    pub transitions: Vec<Transition>,
    pub queries: Vec<Query>,
    pub moves: Vec<Move>,
    pub candidates: Rc<Candidates>,
    unfoldings: Vec<Unfolding<'a>>,
    /// For each role, the node of each local state that has one.
    node_of: Vec<Vec<Option<Node>>>,
    /// For each process, the [`NodeInfo::point`] of its first control state.
    first_points: Vec<usize>,
    answers: FxHashMap<(QueryId, u32), Range<u32>>,
    messages: IndexSet<(CellId, Value), FxBuildHasher>,
    values: Vec<Messages>,
    /// Whether `values` has all the initial values of the cell.
    has_initial_values: Vec<bool>,
    saturated_nodes: usize,
    /// The query at which saturation goes on, and how many before it have had nothing new.
    cursor: (usize, usize),
    budget: Budget,
}

impl<'a> ThreadGraph<'a> {
    pub fn new(
        program: &'a Program,
        candidates: Candidates,
        budget: &Budget,
    ) -> Result<Self, Stop> {
        let first_points = program
            .processes
            .iter()
            .scan(0, |next, process| Some(std::mem::replace(next, *next + process.states + 1)));
        let states: usize = program.processes.iter().map(|process| process.states).sum();
        let mut graph = ThreadGraph {
            program,
            roles: vec![],
            nodes: Vec::with_capacity(2 * states),
            transitions: Vec::with_capacity(2 * states),
            queries: vec![],
            moves: Vec::with_capacity(2 * states),
            unfoldings: Vec::with_capacity(program.processes.len()),
            candidates: Rc::new(candidates),
            node_of: vec![],
            first_points: first_points.collect(),
            answers: FxHashMap::default(),
            messages: IndexSet::default(),
            values: vec![Messages::new(); program.shared.len()],
            has_initial_values: vec![false; program.shared.len()],
            saturated_nodes: 0,
            cursor: (0, 0),
            budget: budget.clone(),
        };
        for (id, process) in program.processes.iter().enumerate() {
            match process.count {
                Count::Fixed(0) => {}
                Count::Fixed(count @ 2..) if process.uses_self() => {
                    (0..count).try_for_each(|index| graph.add_role(id, index, Count::Fixed(1)))?;
                }
                count => graph.add_role(id, 0, count)?,
            }
        }
        Ok(graph)
    }

    fn add_role(&mut self, process: usize, self_index: usize, count: Count) -> Result<(), Stop> {
        let mut unfolding = Unfolding::new(
            self.program,
            process,
            self_index,
            self.candidates.clone(),
            &self.budget,
        )?;
        let initial = unfolding.initial_states()?;
        let (role, start) = (self.roles.len(), self.nodes.len() as Node);
        self.unfoldings.push(unfolding);
        self.node_of.push(vec![]);
        self.roles.push(Role { process, count, start });
        if let [only] = initial[..] {
            self.node(role, only);
            return Ok(());
        }
        let control = self.program.processes[process].start;
        let point = (self.first_points[process] + control) as u32;
        let moves = Some(self.moves.len() as u32..(self.moves.len() + initial.len()) as u32);
        self.nodes.push(NodeInfo { role, control, point, state: None, moves });
        for state in initial {
            let successor = Successor { state, choices: Choices::new() };
            self.add_transition(start, None, Access::Local, successor);
        }
        Ok(())
    }

    fn node(&mut self, role: RoleId, state: LocalState) -> Node {
        let known = &mut self.node_of[role];
        known.resize(known.len().max(state as usize + 1), None);
        *known[state as usize].get_or_insert_with(|| {
            let process = self.roles[role].process;
            let control = match state {
                FAILED => self.program.processes[process].states,
                _ => self.unfoldings[role].control(state),
            };
            let point = (self.first_points[process] + control) as u32;
            self.nodes.push(NodeInfo { role, control, point, state: Some(state), moves: None });
            (self.nodes.len() - 1) as Node
        })
    }

    /// `node` with `amount` added to its counters. The graph then has nodes that no transition leads
    /// to, so it is no longer fit to be saturated.
    pub fn shifted(
        &mut self,
        node: Node,
        counters: &Counters,
        amount: Value,
    ) -> Result<Node, Stop> {
        let NodeInfo { role, state: Some(state), .. } = self.nodes[node as usize] else {
            return Ok(node);
        };
        let shifted = self.unfoldings[role].shifted(state, counters, amount)?;
        Ok(self.node(role, shifted))
    }

    pub fn process_of(&self, node: Node) -> usize {
        self.roles[self.nodes[node as usize].role].process
    }

    /// The values of the locals, once they are picked.
    pub fn locals(&self, node: Node) -> Option<&[Value]> {
        let info = &self.nodes[node as usize];
        Some(self.unfoldings[info.role].locals(info.state?))
    }

    pub fn message(&mut self, cell: CellId, value: Value) -> Message {
        let (id, is_new) = self.messages.insert_full((cell, value));
        let message = Message { cell: cell as u32, id: id as u32 };
        if is_new {
            self.values[cell].push(message);
        }
        message
    }

    pub fn value(&self, id: u32) -> Value {
        self.messages[id as usize].1
    }

    pub fn is_initial(&self, message: Message) -> bool {
        self.program.shared[message.cell as usize].initial_range().contains(self.value(message.id))
    }

    /// The values that a search tries for `cell` at the start.
    pub fn initial_values(&self, cell: CellId) -> impl Iterator<Item = Value> + use<> {
        self.candidates.initial((None, cell), &self.program.shared[cell])
    }

    /// The values of `cell` that have come up so far.
    pub fn known_values(&self, cell: CellId) -> &[Message] {
        &self.values[cell]
    }

    /// The initial values of `cell`, and those that the transitions so far write to it.
    pub fn values(&mut self, cell: CellId) -> Result<&[Message], Stop> {
        if !self.has_initial_values[cell] {
            for value in self.initial_values(cell) {
                self.budget.check()?;
                self.message(cell, value);
            }
            self.has_initial_values[cell] = true;
        }
        Ok(&self.values[cell])
    }

    /// What a thread at `node` can do, as indices into `moves`.
    #[inline]
    pub fn moves_from(&mut self, node: Node) -> Result<Range<usize>, Stop> {
        match self.nodes[node as usize].moves {
            Some(Range { start, end }) => Ok(start as usize..end as usize),
            None => self.add_moves(node),
        }
    }

    fn add_moves(&mut self, node: Node) -> Result<Range<usize>, Stop> {
        self.make_room()?;
        let (first, (role, state)) = (self.moves.len(), self.local_state(node));
        for step in self.unfoldings[role].list_moves(state)? {
            let mut add =
                |access, successor| self.add_transition(node, Some(step.edge), access, successor);
            match step.kind {
                MoveKind::Local(successor) => _ = add(Access::Local, successor),
                MoveKind::Fence(successor) => _ = add(Access::Atomic, successor),
                MoveKind::Data(op, successor) => _ = add(Access::Data(op), successor),
                MoveKind::Store(cell, value, successor) => {
                    let id = add(Access::Store, successor);
                    self.transitions[id].writes = smallvec![self.message(cell, value)];
                }
                MoveKind::Load(cell) => self.ask(node, step.edge, cell, false, Messages::new()),
                MoveKind::Atomic => self.run_atomic(node, step.edge, Messages::new())?,
            }
        }
        self.nodes[node as usize].moves = Some(first as u32..self.moves.len() as u32);
        Ok(first..self.moves.len())
    }

    /// How `query` goes on if it reads `message`, as indices into `moves`.
    #[inline]
    pub fn answer(&mut self, query: QueryId, message: Message) -> Result<Range<usize>, Stop> {
        match self.answers.get(&(query, message.id)) {
            Some(&Range { start, end }) => Ok(start as usize..end as usize),
            None => self.add_answer(query, message),
        }
    }

    fn add_answer(&mut self, query: QueryId, message: Message) -> Result<Range<usize>, Stop> {
        self.make_room()?;
        let first = self.moves.len();
        let Query { from, edge, is_atomic, ref reads, .. } = self.queries[query as usize];
        let reads: Messages = reads.iter().copied().chain([message]).collect();
        if is_atomic {
            self.run_atomic(from, edge, reads)?;
        } else {
            let (role, state) = self.local_state(from);
            let value = self.value(message.id);
            for successor in self.unfoldings[role].after_load(state, edge, value)? {
                let id = self.add_transition(from, Some(edge), Access::Load, successor);
                self.transitions[id].reads = reads.clone();
            }
        }
        self.answers.insert((query, message.id), first as u32..self.moves.len() as u32);
        Ok(first..self.moves.len())
    }

    /// Pays for a new move, and lets the tables grow for it.
    fn make_room(&mut self) -> Result<(), Stop> {
        self.budget.make_room(&mut self.answers)?;
        self.budget.make_room(&mut self.messages)?;
        self.budget.spend(WORK_PER_MOVE)
    }

    fn local_state(&self, node: Node) -> (RoleId, LocalState) {
        let info = &self.nodes[node as usize];
        (info.role, info.state.expect("a start runs no instruction"))
    }

    /// Runs an atomic block on `reads`, or asks for the first cell that it needs beyond them.
    fn run_atomic(&mut self, from: Node, edge: EdgeId, reads: Messages) -> Result<(), Stop> {
        let (role, state) = self.local_state(from);
        let missing = Cell::new(None);
        let memory = |cell: usize| match reads.iter().find(|read| read.cell as usize == cell) {
            Some(read) => self.messages[read.id as usize].1,
            None => {
                missing.set(missing.get().or(Some(cell)));
                self.program.shared[cell].range.first()
            }
        };
        let results = self.unfoldings[role].after_atomic(state, edge, &memory);
        if let Some(cell) = missing.get() {
            self.ask(from, edge, cell, true, reads);
            return Ok(());
        }
        for (successor, writes) in results? {
            let id = self.add_transition(from, Some(edge), Access::Atomic, successor);
            let writes = writes.iter().map(|&(cell, value)| self.message(cell, value));
            // Writing back what was read changes nothing.
            self.transitions[id].writes = writes.filter(|write| !reads.contains(write)).collect();
            self.transitions[id].reads = reads.clone();
        }
        Ok(())
    }

    fn ask(&mut self, from: Node, edge: EdgeId, cell: CellId, is_atomic: bool, reads: Messages) {
        let Edge { from: before, to: after, instruction, .. } =
            &self.program.processes[self.process_of(from)].edges[edge];
        let is_guard = matches!(instruction, Instruction::Await(condition) | Instruction::Assume(condition)
            if !(self.program.check_ranges && condition.may_fault()));
        // One round of an empty spin loop changes nothing.
        if is_guard && before == after {
            return;
        }
        self.moves.push(Move::Ask(self.queries.len() as QueryId));
        self.queries.push(Query { cell, is_atomic, is_guard, from, edge, reads, tried: 0 });
    }

    fn add_transition(
        &mut self,
        from: Node,
        edge: Option<EdgeId>,
        access: Access,
        Successor { state, choices }: Successor,
    ) -> usize {
        let to = self.node(self.nodes[from as usize].role, state);
        let (reads, writes) = (Messages::new(), Messages::new());
        self.moves.push(Move::Take(self.transitions.len() as TransitionId));
        self.transitions.push(Transition { from, to, edge, choices, access, reads, writes });
        self.transitions.len() - 1
    }
}
