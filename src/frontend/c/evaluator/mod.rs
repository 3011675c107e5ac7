//! Partial evaluation of the IR: runs each thread on what is constant, and leaves code for the rest.
//!
//! A thread's code is evaluated from one *point* to the next. A point is a join of control flow in one
//! [`Context`], so calls are inlined, and loops with a constant bound are unrolled. It has the union
//! of the states that arrive there, and the *fragment* of code that leads on. When that state grows,
//! or the values of a shared cell that the fragment reads, the fragment is made anew.
//!
//! A pass starts from hopeful guesses, such as that a local's address stays in its thread. What turns
//! out otherwise goes into [`Facts`], and another pass follows.

mod access;
mod assembly;
mod bulk;
mod calls;
mod cells;
mod control;
mod intrinsics;
mod library;
mod operands;
mod operations;
mod points;
mod synchronization;
mod threads;

use std::collections::BTreeSet;
use std::rc::Rc;

use indexmap::{IndexMap, IndexSet};
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

pub use self::cells::{CellKey, Role, SharedCell};
pub use self::threads::Thread;
use super::ir::{Module, SymbolId};
use super::memory::{Contents, Memory, ObjectId, Site};
use super::outline::Outline;
use super::sources::Sources;
use super::state::{Context, Slot, State, ThreadId};
use super::values::Values;
use super::word::Word;
use crate::frontend::Overrides;
use crate::frontend::error::{SourceError, WHOLE_FILE};
use crate::frontend::limits;
use crate::program::{
    AtomicStatement, CellId, Expr, Instruction, Location, Origin, OriginKind, Trouble,
};

pub type PointId = usize;
/// A control state within a fragment, whose own point is 0.
pub type Node = usize;

/// A longer expression is kept in a local, since using a register twice copies it.
const MOST_OPERATORS: usize = 24;

/// Why a path of the evaluation does not go on to the next instruction.
pub enum Halt {
    /// It has ended, or been handed over to a point or to forks.
    Ended,
    Trouble(Trouble),
    /// The rest of this pass would rest on a wrong guess.
    Restart,
    Refused(SourceError),
}

type Outcome<T = ()> = Result<T, Halt>;

fn unsupported<T>(what: impl Into<String>) -> Outcome<T> {
    Err(Halt::Trouble(Trouble::Unsupported(what.into())))
}

fn violation<T>(what: &str) -> Outcome<T> {
    Err(Halt::Trouble(Trouble::Violation(what.into())))
}

/// What earlier passes have found out. Loops are named by [`Evaluator::loop_key`].
#[derive(Default)]
struct Facts {
    /// Their objects can be reached by other threads.
    escaping: FxHashSet<Site>,
    /// The loops that are not unrolled.
    rolled: FxHashSet<u64>,
    /// The loops that allocate, or start or join threads.
    allocating: FxHashSet<u64>,
    /// The loops that do not stand for any number of like threads.
    counted: FxHashSet<u64>,
    /// The functions whose recursion needs a stack.
    stacked: FxHashSet<SymbolId>,
}

#[derive(Clone, PartialEq)]
pub enum Action {
    Run(Instruction),
    BeginAtomic,
    EndAtomic,
    /// Pushes a local on the call stack, and pops it.
    Save(CellId),
    Restore(CellId),
}

#[derive(Clone)]
pub struct Step {
    pub from: Node,
    pub to: Node,
    pub action: Action,
    pub origin: Origin,
}

#[derive(Default)]
pub struct Fragment {
    /// The highest in use.
    pub last_node: Node,
    pub steps: Vec<Step>,
    pub exits: Vec<(Node, PointId, State, Origin)>,
    /// The initial contents that it gives to objects.
    pub contents: Vec<(ObjectId, Rc<Contents>)>,
    pub children: Vec<ThreadId>,
}

pub struct Point {
    /// Each slot holds a constant, or the local of that slot.
    pub state: State,
    pub fragment: Fragment,
    rank: Rc<[usize]>,
}

pub struct Local {
    /// The slot that it keeps between points. A local without one lasts for part of a fragment.
    pub slot: Option<Slot>,
    pub bits: u8,
    pub is_signed: bool,
    /// All that it is ever given.
    pub values: Values,
}

/// The results of one pass.
#[derive(Default)]
pub struct Pass {
    pub points: IndexMap<(ThreadId, Context, usize), Point, FxBuildHasher>,
    pub starts: FxHashMap<ThreadId, PointId>,
    pub cells: IndexMap<CellKey, SharedCell, FxBuildHasher>,
    pub locals: Vec<Local>,
    pub recursion: calls::Recursion,
    /// Whether some `pthread_create` may run more than once in its context.
    pub has_counted_threads: bool,
    /// The points whose states have grown, by rank.
    queue: BTreeSet<(Rc<[usize]>, PointId)>,
    /// The points that depend on something else that has grown. They wait until the queue is empty,
    /// so that one round takes in many changes.
    postponed: BTreeSet<PointId>,
    slot_locals: FxHashMap<(Option<usize>, Slot, u8), CellId>,
    /// Every initial contents that some version of a fragment gave to an object.
    contents: FxHashMap<ObjectId, Vec<Rc<Contents>>>,
    counted_contexts: IndexSet<Context, FxBuildHasher>,
    endless_loops: FxHashSet<u64>,
    is_outdated: bool,
}

impl Pass {
    fn next_point(&mut self) -> Option<PointId> {
        if self.queue.is_empty() {
            self.queue.extend(
                std::mem::take(&mut self.postponed)
                    .into_iter()
                    .map(|point| (self.points[point].rank.clone(), point)),
            );
        }
        let (_, point) = self.queue.pop_first()?;
        self.postponed.remove(&point);
        Some(point)
    }
}

/// A path that is still to be evaluated.
#[derive(Clone, Default)]
struct Path {
    state: State,
    node: Node,
    /// The values that this path has for words that the current instruction needs as constants.
    pins: Vec<(Word, u64)>,
}

pub struct Evaluator<'a> {
    pub module: &'a Module<'a>,
    pub overrides: &'a Overrides,
    pub sources: Sources<'a>,
    pub memory: Memory,
    pub threads: IndexSet<Thread, FxBuildHasher>,
    pub pass: Pass,
    facts: Facts,
    outlines: FxHashMap<SymbolId, Rc<Outline>>,
    work: u64,
    point: PointId,
    fragment: Fragment,
    path: Path,
    forks: Vec<Path>,
    /// The threads of one round, while it is tried whether a loop does nothing but start them.
    trial: Option<Vec<threads::Start>>,
}

impl<'a> Evaluator<'a> {
    /// Evaluates the program whose first thread runs `entry`.
    pub fn run(
        module: &'a Module,
        entry: SymbolId,
        sources: Sources<'a>,
        overrides: &'a Overrides,
    ) -> Result<Evaluator<'a>, SourceError> {
        let mut evaluator = Evaluator {
            module,
            overrides,
            sources,
            memory: Memory::default(),
            threads: IndexSet::from_iter([Thread::main(entry)]),
            pass: Pass::default(),
            facts: Facts::default(),
            outlines: FxHashMap::default(),
            work: 0,
            point: 0,
            fragment: Fragment::default(),
            path: Path::default(),
            forks: vec![],
            trial: None,
        };
        loop {
            evaluator.pass = Pass::default();
            evaluator.add_start(0, false);
            let result = evaluator.reach_fixpoint();
            log::debug!(
                "C: a pass ends with {} points, after {} steps in all",
                evaluator.pass.points.len(),
                evaluator.work
            );
            match result {
                Err(Halt::Refused(error)) => return Err(error),
                Ok(()) if !evaluator.pass.is_outdated => return Ok(evaluator),
                _ => {}
            }
        }
    }

    fn reach_fixpoint(&mut self) -> Outcome {
        while let Some(point) = self.pass.next_point() {
            (self.point, self.fragment) = (point, Fragment::default());
            self.path =
                Path { state: self.pass.points[point].state.clone(), node: 0, pins: vec![] };
            self.forks.clear();
            match self.pass.starts[&self.path.state.thread] == point {
                true => self.branch(Self::begin_thread)?,
                false => self.forks.push(std::mem::take(&mut self.path)),
            }
            while let Some(path) = self.forks.pop() {
                self.path = path;
                let halt = std::iter::repeat_with(|| self.step()).find_map(Result::err);
                self.end_path(halt.expect("the steps never run out"))?;
            }
            self.pass.points[point].fragment = std::mem::take(&mut self.fragment);
        }
        Ok(())
    }

    /// Does `first` on a copy of the path, and keeps that for later unless it ends.
    fn branch(&mut self, first: impl FnOnce(&mut Self) -> Outcome) -> Outcome {
        self.spend(self.path.state.slots.len() / 4)?;
        let original = self.path.clone();
        let result = first(self);
        let goes_on = result.is_ok();
        result.or_else(|halt| self.end_path(halt))?;
        let path = std::mem::replace(&mut self.path, original);
        self.forks.extend(goes_on.then_some(path));
        Ok(())
    }

    /// Passes `halt` on if it concerns more than this path.
    fn end_path(&mut self, halt: Halt) -> Outcome {
        match halt {
            Halt::Ended => {}
            Halt::Trouble(trouble) => {
                let origin = self.origin(OriginKind::Statement).with_trouble(trouble);
                self.emit_from(Action::Run(Instruction::Assert(Expr::Const(0))), origin);
            }
            Halt::Restart | Halt::Refused(_) => return Err(halt),
        }
        Ok(())
    }

    fn spend(&mut self, work: usize) -> Outcome {
        self.work += work as u64;
        limits::EVALUATION.check(self.work, &WHOLE_FILE).map_err(Halt::Refused)
    }

    fn outline(&mut self, function: SymbolId) -> Rc<Outline> {
        let new = || Rc::new(Outline::new(self.module.body(function)));
        self.outlines.entry(function).or_insert_with(new).clone()
    }

    fn origin(&mut self, kind: OriginKind) -> Origin {
        self.sources.origin(
            &self.path.state.frames,
            self.threads[self.path.state.thread].function,
            kind,
        )
    }

    fn emit_from(&mut self, action: Action, origin: Origin) {
        self.fragment.last_node += 1;
        let (from, to) = (self.path.node, self.fragment.last_node);
        self.fragment.steps.push(Step { from, to, action, origin });
        self.path.node = to;
        (self.path.state.is_silent, self.path.state.is_setting_up) = (false, false);
    }

    fn emit_action(&mut self, action: Action, kind: OriginKind) {
        let origin = self.origin(kind);
        self.emit_from(action, origin);
    }

    /// Adds a step that runs show.
    fn emit(&mut self, instruction: Instruction) {
        self.emit_action(Action::Run(instruction), OriginKind::Statement);
    }

    fn emit_glue(&mut self, instruction: Instruction) {
        self.emit_action(Action::Run(instruction), OriginKind::Glue);
    }

    fn emit_atomic(&mut self, body: Vec<AtomicStatement>) {
        self.emit(Instruction::Atomic(body));
        self.path.state.may_have_buffered = false;
    }

    fn fence(&mut self) {
        if std::mem::take(&mut self.path.state.may_have_buffered) {
            self.emit(Instruction::Fence);
        }
    }

    /// A new local that is about to be given one of `values`, and the word that it then holds.
    fn temporary(&mut self, bits: u8, is_signed: bool, values: Values) -> (Location, Word) {
        let local = self.pass.locals.len();
        self.pass.locals.push(Local { slot: None, bits, is_signed, values: values.clone() });
        (Location::local(local), Word::variable(Expr::local(local), bits, is_signed, values))
    }

    /// A word that may have any value.
    fn choose(&mut self, bits: u8, is_signed: bool) -> Word {
        let (local, word) = self.temporary(bits, is_signed && bits > 1, Values::any(bits));
        self.emit(Instruction::Assign(local, None));
        word
    }

    fn shortened(&mut self, word: Word) -> Word {
        let mut nodes = 0;
        word.raw().fold(&mut |_| nodes += 1);
        if nodes <= MOST_OPERATORS {
            return word;
        }
        let (local, held) = self.temporary(word.bits, word.is_signed(), word.values.clone());
        self.emit_glue(Instruction::Assign(local, Some(word.read(word.is_signed()).expr())));
        held
    }

    /// Goes on only if `condition` holds, and ends in `trouble` otherwise.
    fn require(&mut self, condition: &Word, trouble: impl FnOnce() -> Outcome) -> Outcome {
        match condition.as_constant() {
            Some(0) => return trouble(),
            Some(_) => return Ok(()),
            None => {}
        }
        let node = self.path.node;
        self.emit_glue(Instruction::Await(condition.not().condition()));
        trouble().or_else(|halt| self.end_path(halt))?;
        self.path.node = node;
        self.emit_glue(Instruction::Await(condition.condition()));
        Ok(())
    }

    /// The value of `word`, for an instruction that needs a constant. If it has none yet, the path
    /// forks, and the instruction starts again for each known value. So it must have had no effect so
    /// far. `otherwise` ends the path on which the word is none of the candidates.
    fn pin_or(
        &mut self,
        word: &Word,
        otherwise: impl FnOnce(&mut Self) -> Outcome,
    ) -> Outcome<u64> {
        let pinned = || Some(self.path.pins.iter().find(|pin| pin.0.is(word))?.1);
        if let Some(value) = word.as_constant().or_else(pinned) {
            return Ok(value);
        }
        self.commit()?;
        for value in word.values.known() {
            self.branch(|this| {
                this.emit_glue(Instruction::Await(word.is_equal_to(value)));
                this.path.pins.push((word.clone(), value));
                Ok(())
            })?;
        }
        if word.values.is_complete() {
            return Err(Halt::Ended);
        }
        let others =
            Expr::all(word.values.known().map(|value| word.is_equal_to(value).negated()).collect());
        self.emit_glue(Instruction::Await(others));
        otherwise(self).and(Err(Halt::Ended))
    }

    fn pin(&mut self, word: &Word, what: &str) -> Outcome<u64> {
        self.pin_or(word, |_| unsupported(format!("{what} that can have many values")))
    }

    fn decide(&mut self, condition: &Word) -> Outcome<bool> {
        Ok(self.pin(condition, "a condition")? != 0)
    }
}
