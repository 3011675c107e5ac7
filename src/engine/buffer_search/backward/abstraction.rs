//! The finite automata that the backward search runs on: the product of a saturated thread graph with
//! a finite abstraction of each thread's data. Its states are *points*, and its transitions *arcs*.
//!
//! Invariant: a thread can follow each of its real runs here, up to steps that no violation needs.

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::budget::{Budget, Stop};
use crate::data::{DataOp, DataType, DataValue, Symbol};
use crate::engine::buffer_search::goals::Goals;
use crate::engine::buffer_search::lookahead::Lookahead;
use crate::engine::buffer_search::resting::KnownData;
use crate::engine::buffer_search::thread_graph::{
    Access, Message, Node, RoleId, ThreadGraph, TransitionId,
};
use crate::program::Count;

/// How many arcs the data may add, beyond doubling their number.
const MOST_DATA_ARCS: usize = 200_000;

pub type PointId = u32;

#[derive(Clone, Copy, Debug)]
pub struct Arc {
    pub from: PointId,
    pub to: PointId,
    pub transition: TransitionId,
}

/// A node with an abstract data value.
pub struct Point {
    pub role: RoleId,
    /// The fewest steps from the role's start.
    pub depth: u32,
    pub incoming: Vec<Arc>,
    pub outgoing: Vec<Arc>,
}

pub struct Abstraction {
    /// The first are the starts of the roles, in order.
    pub points: Vec<Point>,
    pub writers: FxHashMap<Message, Vec<Arc>>,
    /// The points at each of [`Goals::places`].
    pub places: Vec<Vec<Vec<PointId>>>,
    /// Whether no data value had to be approximated.
    pub is_exact: bool,
    writers_of: Vec<Writers>,
    /// What each point consists of. Kept only for goals at rest.
    parts: Vec<(Node, Abstract)>,
}

/// The threads that write a cell.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Writers {
    None,
    One(RoleId),
    Many,
}

impl Abstraction {
    /// Keeps data exact up to the size `precision`. `None` if that makes the graph too large.
    pub fn new(
        graph: &ThreadGraph,
        goals: &Goals,
        lookahead: &Lookahead,
        precision: usize,
        budget: &Budget,
    ) -> Result<Option<Abstraction>, Stop> {
        let mut leaving = vec![vec![]; graph.nodes.len()];
        for (id, transition) in (0..).zip(&graph.transitions) {
            if lookahead.is_useful(graph, id) {
                leaving[transition.from as usize].push(id);
            }
        }
        let places = goals.places.iter().map(|places| vec![vec![]; places.len()]).collect();
        let writers_of = vec![Writers::None; graph.program.shared.len()];
        let mut abstraction = Abstraction {
            points: vec![],
            places,
            writers: FxHashMap::default(),
            is_exact: true,
            writers_of,
            parts: vec![],
        };
        let data_of =
            |role: RoleId| graph.program.processes[graph.roles[role].process].data.as_ref();
        let mut keys = IndexSet::<_, FxBuildHasher>::default();
        for (id, role) in graph.roles.iter().enumerate() {
            keys.insert((role.start, data_of(id).map_or(Abstract::Any, Abstract::initial)));
            abstraction.add_point(id, 0);
        }
        let mut room = 4 * graph.transitions.len() + MOST_DATA_ARCS;
        let mut from = 0;
        while let Some((node, value)) = keys.get_index(from).cloned() {
            let Point { role, depth, .. } = abstraction.points[from];
            let (process, control) =
                (graph.roles[role].process, graph.nodes[node as usize].control);
            for (states, points) in
                goals.places[process].iter().zip(&mut abstraction.places[process])
            {
                points.extend(states.contains(&control).then_some(from as PointId));
            }
            for &id in &leaving[node as usize] {
                budget.check()?;
                let transition = &graph.transitions[id as usize];
                let results = match (transition.access, data_of(role)) {
                    (Access::Data(op), Some(data)) => {
                        value.after(data, op, precision, &mut abstraction.is_exact)
                    }
                    _ => vec![value.clone()],
                };
                for result in results {
                    let (to, is_new) = keys.insert_full((transition.to, result));
                    if is_new {
                        abstraction.add_point(role, depth + 1);
                    }
                    let arc = Arc { from: from as PointId, to: to as PointId, transition: id };
                    abstraction.add_arc(graph, arc);
                    let Some(rest) = room.checked_sub(1) else { return Ok(None) };
                    room = rest;
                }
            }
            from += 1;
        }
        if goals.has_rest {
            abstraction.parts = keys.into_iter().collect();
        }
        Ok(Some(abstraction))
    }

    pub fn node(&self, point: PointId) -> Node {
        self.parts[point as usize].0
    }

    /// Data on which a thread can do no more than on any value that `point` stands for.
    pub fn known_data(&self, graph: &ThreadGraph, point: PointId) -> KnownData {
        let (node, value) = &self.parts[point as usize];
        let data = graph.program.processes[graph.process_of(*node)].data.as_ref();
        match (value, data) {
            (Abstract::Exactly(value), _) => {
                KnownData { value: Some(value.clone()), can_follow: |_| true }
            }
            (Abstract::Top { symbols, more }, Some(data)) => {
                let mut value = data.initial();
                for &symbol in symbols {
                    let is_pushed = data.apply(&mut value, DataOp::Push { stack: 0, symbol });
                    assert!(is_pushed, "a push never blocks");
                }
                let can_follow: fn(DataOp) -> bool = match more {
                    true => |op| !matches!(op, DataOp::IsEmpty { .. }),
                    false => |_| true,
                };
                KnownData { value: Some(value), can_follow }
            }
            _ => KnownData { value: data.map(DataType::initial), can_follow: |_| false },
        }
    }

    fn add_point(&mut self, role: RoleId, depth: u32) {
        self.points.push(Point { role, depth, incoming: vec![], outgoing: vec![] });
    }

    fn add_arc(&mut self, graph: &ThreadGraph, arc: Arc) {
        self.points[arc.from as usize].outgoing.push(arc);
        self.points[arc.to as usize].incoming.push(arc);
        let role = self.point(arc.from).role;
        let is_alone = graph.roles[role].count == Count::Fixed(1);
        for &write in &graph.transitions[arc.transition as usize].writes {
            self.writers.entry(write).or_default().push(arc);
            let writers_of = &mut self.writers_of[write.cell as usize];
            let is_only = is_alone && [Writers::None, Writers::One(role)].contains(writers_of);
            *writers_of = if is_only { Writers::One(role) } else { Writers::Many };
        }
    }

    pub fn point(&self, point: PointId) -> &Point {
        &self.points[point as usize]
    }

    pub fn is_start(&self, point: PointId) -> bool {
        self.point(point).role == point as usize
    }

    /// Whether a thread at `point` always sees the value that `cell` has in memory.
    pub fn sees_latest(&self, point: PointId, cell: u32) -> bool {
        [Writers::None, Writers::One(self.point(point).role)]
            .contains(&self.writers_of[cell as usize])
    }
}

/// A set of data values.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Abstract {
    /// Stacks, or counters in unary, that end with these symbols; with `more`, above at least one
    /// other.
    Top {
        symbols: Vec<Symbol>,
        more: bool,
    },
    Exactly(DataValue),
    Any,
}

impl Abstract {
    fn initial(data: &DataType) -> Abstract {
        match data.is_pushdown() {
            true => Abstract::Top { symbols: vec![], more: false },
            false => Abstract::Exactly(data.initial()),
        }
    }

    fn after(
        &self,
        data: &DataType,
        op: DataOp,
        precision: usize,
        is_exact: &mut bool,
    ) -> Vec<Abstract> {
        let top = |symbols: &[Symbol], more| Abstract::Top { symbols: symbols.to_vec(), more };
        match (self, op) {
            (Abstract::Any, _) => vec![Abstract::Any],
            (Abstract::Exactly(value), _) => {
                let mut value = value.clone();
                if !data.apply(&mut value, op) {
                    return vec![];
                }
                let fits = precision > 0
                    && value.size() <= data.initial().size().saturating_add(precision as u64);
                *is_exact &= fits;
                vec![if fits { Abstract::Exactly(value) } else { Abstract::Any }]
            }
            (Abstract::Top { symbols, more }, DataOp::Push { symbol, .. }) => {
                let longer = [symbols, &[symbol][..]].concat();
                let overflows = longer.len() > precision;
                *is_exact &= !overflows;
                vec![top(&longer[usize::from(overflows)..], *more || overflows)]
            }
            (Abstract::Top { symbols, more }, DataOp::Pop { symbol, .. }) => {
                match symbols.split_last() {
                    Some((&last, rest)) if last == symbol => vec![top(rest, *more)],
                    None if *more => vec![top(&[], true), top(&[], false)],
                    _ => vec![],
                }
            }
            (Abstract::Top { symbols, more }, _) => {
                Vec::from_iter((symbols.is_empty() && !more).then(|| self.clone()))
            }
        }
    }
}
