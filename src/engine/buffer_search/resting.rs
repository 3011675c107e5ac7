//! Tells the searches whether a thread rests, by asking the plain semantics and keeping the answers.
//!
//! A thread that runs alone looks at few cells, and their values so far decide which it looks at next.
//! So the answers for one local state form a decision tree over memory. The backward search, and the
//! forward search for an initial `*`, use that to choose only the values that matter.

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::lookahead::{Cells, cell_bit};
use super::thread_graph::{Node, ThreadGraph};
use crate::budget::{Budget, Stop, Work};
use crate::data::{DataOp, DataValue};
use crate::program::{CellId, Instruction, Value};
use crate::tso::{Action, Advice, Configuration, Rest, Step, Thread};

/// The steps that a quick look tries.
const QUICK_STEPS: usize = 200;
/// What one step of the plain semantics costs.
const WORK_PER_STEP: Work = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resting {
    Yes,
    /// Not before it moves, or one of these cells changes.
    No(Cells),
    /// That depends on this cell.
    Needs(CellId),
    /// A quick look was not enough.
    TakesLong,
    NotKnown,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    Quick,
    Full,
}

/// A thread's data, as far as a search knows it.
pub struct KnownData {
    pub value: Option<DataValue>,
    /// The operations that are sure to be possible if they are on `value`. Others count as blocked, so
    /// with less than all of them, [`Resting::Yes`] means only that the thread may rest.
    pub can_follow: fn(DataOp) -> bool,
}

/// A node, and the caller's number for the data.
pub type Local = (Node, u32);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Branch {
    Root(Local),
    /// From the entry with this index, if the cell that it needs has this value.
    Next(usize, Value),
}

#[derive(Default)]
pub struct RestTable {
    entries: IndexMap<Branch, Resting, FxBuildHasher>,
}

impl RestTable {
    /// The answer if there is one so far. `memory` gives the values that are decided.
    pub fn known(&self, local: Local, memory: &dyn Fn(CellId) -> Option<Value>) -> Option<Resting> {
        let mut branch = Branch::Root(local);
        loop {
            let (index, _, &answer) = self.entries.get_full(&branch)?;
            let Resting::Needs(cell) = answer else { return Some(answer) };
            let Some(value) = memory(cell) else { return Some(answer) };
            branch = Branch::Next(index, value);
        }
    }

    pub fn ask(
        &mut self,
        graph: &ThreadGraph,
        local: Local,
        data: impl FnOnce() -> KnownData,
        memory: &dyn Fn(CellId) -> Option<Value>,
        effort: Effort,
        budget: &Budget,
    ) -> Result<Resting, Stop> {
        match self.known(local, memory) {
            Some(Resting::TakesLong) if effort == Effort::Full => {}
            Some(answer) => return Ok(answer),
            None => {}
        }
        let (path, answer) = run_alone(graph, local.0, data(), memory, effort, budget)?;
        budget.make_room(&mut self.entries)?;
        let mut branch = Branch::Root(local);
        for (cell, value) in path {
            branch = Branch::Next(self.entries.insert_full(branch, Resting::Needs(cell)).0, value);
        }
        self.entries.insert(branch, answer);
        Ok(answer)
    }
}

/// The answer, after the cells that it depends on in the order in which they were looked at.
fn run_alone(
    graph: &ThreadGraph,
    node: Node,
    data: KnownData,
    memory: &dyn Fn(CellId) -> Option<Value>,
    effort: Effort,
    budget: &Budget,
) -> Result<(IndexMap<CellId, Value, FxBuildHasher>, Resting), Stop> {
    let (program, info, process) =
        (graph.program, &graph.nodes[node as usize], graph.process_of(node));
    let edges = &program.processes[process].edges;
    let mut path = IndexMap::default();
    // It has yet to pick its locals, or has failed.
    let is_running = info.control < program.processes[process].states;
    let Some(locals) = graph.locals(node).filter(|_| is_running) else {
        return Ok((path, Resting::No(0)));
    };
    let thread = Thread {
        process,
        self_index: info.role - graph.roles.partition_point(|role| role.process < process),
        state: info.control,
        locals: locals.to_vec(),
        buffer: Default::default(),
        data: data.value,
        failure: None,
    };
    let values = program.shared.iter().enumerate();
    let values = values.map(|(id, cell)| memory(id).unwrap_or(cell.range.first()));
    let start = Configuration { memory: values.collect(), threads: vec![thread] };
    budget.spend((start.memory.len() + edges.len()) as Work / 8)?;

    let (mut steps, mut interruption) = (0, None);
    let mut observe = |alone: &Configuration, step: &Step| {
        steps += 1;
        let is_late = effort == Effort::Quick && steps > QUICK_STEPS;
        interruption = budget.spend(WORK_PER_STEP).err().map(Err);
        interruption = interruption.take().or(is_late.then_some(Ok(Resting::TakesLong)));
        if interruption.is_some() {
            return Advice::Stop;
        }
        // A store depends on its cell too: it changes nothing if the value is there already.
        for cell in alone.cells_touched(program, step).concat() {
            let Some(value) = memory(cell) else {
                interruption = Some(Ok(Resting::Needs(cell)));
                return Advice::Stop;
            };
            path.insert(cell, value);
        }
        match step.action {
            Action::Edge(edge, _) if matches!(edges[edge].instruction, Instruction::Data(op) if !(data.can_follow)(op)) => {
                Advice::Skip
            }
            _ => Advice::Try,
        }
    };
    let answer = match start.run_alone(program, 0, &mut observe) {
        Rest::Yes => Resting::Yes,
        Rest::No => Resting::No(path.keys().fold(0, |cells, &cell| cells | cell_bit(cell))),
        Rest::NotKnown => interruption.unwrap_or(Ok(Resting::NotKnown))?,
    };
    Ok((path, answer))
}

/// Why a search cannot go on when the answer for `node` is [`Resting::NotKnown`].
pub fn not_known(graph: &ThreadGraph, node: Node) -> Stop {
    let name = &graph.program.processes[graph.process_of(node)].name;
    Stop::GaveUp(format!(
        "a thread of `{name}` can run alone through too many local states to tell whether it rests"
    ))
}
