//! Reachability with one stack or counter, by tabulating same-level summaries, as in the
//! interprocedural analysis of Reps, Horwitz and Sagiv. Think of a push as a call, and of the pop
//! that undoes it as the return.
//!
//! A *level* begins at the start, or at a node that a push enters. A *fact* (their path edge) says
//! that a node is reached from the beginning of a level with the stack as it was there, and never
//! lower in between. What lies deeper in the stack does not matter to that, so all pushes into one
//! node share their facts.
//!
//! A level is opened only when some run enters it, so the node of every fact is reachable. Facts
//! are expanded in order of the length of their run, which keeps the runs short.

mod moves;
mod node_set;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use itertools::Itertools;
use rustc_hash::FxHashMap;

use self::moves::Moves;
use self::node_set::NodeSet;
use super::automaton::{Automaton, Node, Transition};
use super::operation::{DataOp, Symbol};
use super::path::{Path, Piece, Runs};
use crate::budget::{Budget, Stop};

/// The level of the start, and the only one at which the stack is empty.
const BOTTOM: usize = 0;

/// Decides each target. All operations must be pushes, pops and tests of one stack.
pub fn reach(automaton: &Automaton, targets: &[Node], budget: &Budget) -> Result<Runs, Stop> {
    let moves = Moves::new(automaton);
    let mut table = Table::new(&moves);
    let mut unreached = targets.iter().peekable();
    while let Some(Reverse((_, fact))) = table.queue.pop() {
        table.first_fact[fact.node].get_or_insert(fact);
        while unreached.next_if(|&&target| table.first_fact[target].is_some()).is_some() {}
        if unreached.peek().is_none() {
            break;
        }
        table.expand(fact, budget)?;
    }
    let parts_of = |fact| budget.check().map(|()| table.parts_of_run(fact));
    let runs = targets.iter().map(|&target| table.first_fact[target].map(parts_of).transpose());
    Ok(Path::sharing(&table.pieces, runs.try_collect()?))
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Fact {
    /// The path from the beginning of the level; `None` if that is empty.
    piece: Option<usize>,
    level: usize,
    node: Node,
}

struct Level {
    /// The level below in the first run that got here, and that run's piece there, push included.
    opened_by: Option<(usize, usize)>,
    /// The length of that run.
    distance: u64,
    reached: NodeSet,
    /// The symbols whose push begins this level. No other can be popped here.
    symbols: Vec<Symbol>,
    /// The expanded facts whose node has a pop.
    exits: Vec<Fact>,
}

/// The pushes of one symbol that begin one level, and the pops of it that end that level.
#[derive(Default)]
struct Frame {
    /// Levels with such a push.
    callers: Ends,
    /// Nodes after such a pop.
    returns: Ends,
}

/// One side of a [`Frame`].
#[derive(Default)]
struct Ends {
    members: NodeSet,
    /// For each member, the path from the beginning of its level, push or pop included.
    pieces: FxHashMap<usize, usize>,
}

struct Table<'a> {
    moves: &'a Moves<'a>,
    /// The first pieces are the automaton's transitions, under their own indices.
    pieces: Vec<Piece>,
    lengths: Vec<u64>,
    levels: Vec<Level>,
    level_beginning_at: Vec<Option<usize>>,
    /// For each node, the levels in which it is reached.
    reached_in: Vec<NodeSet>,
    frames: FxHashMap<(usize, Symbol), Frame>,
    first_fact: Vec<Option<Fact>>,
    queue: BinaryHeap<Reverse<(u64, Fact)>>,
}

impl<'a> Table<'a> {
    fn new(moves: &'a Moves) -> Table<'a> {
        let automaton = moves.automaton;
        let transitions = automaton.transitions.len();
        let mut table = Table {
            moves,
            pieces: (0..transitions).map(Piece::Transition).collect(),
            lengths: vec![1; transitions],
            levels: Vec::new(),
            level_beginning_at: vec![None; automaton.nodes],
            reached_in: vec![NodeSet::default(); automaton.nodes],
            frames: FxHashMap::default(),
            first_fact: vec![None; automaton.nodes],
            queue: BinaryHeap::new(),
        };
        table.open(Automaton::START, None);
        table
    }

    fn open(&mut self, node: Node, opened_by: Option<(usize, usize)>) -> usize {
        let distance = opened_by.map_or(0, |(below, piece)| self.distance(below, piece));
        let level = self.levels.len();
        let mut reached = NodeSet::default();
        reached.insert(node);
        self.reached_in[node].insert(level);
        self.levels.push(Level { opened_by, distance, reached, symbols: vec![], exits: vec![] });
        self.queue.push(Reverse((distance, Fact { piece: None, level, node })));
        level
    }

    /// Records that `node` is reached in `level` by `first` and then `second`, unless that is
    /// known.
    fn derive(&mut self, level: usize, node: Node, first: Option<usize>, second: usize) {
        if self.levels[level].reached.insert(node) {
            self.reached_in[node].insert(level);
            let piece = self.join(first, second);
            let fact = Fact { piece: Some(piece), level, node };
            self.queue.push(Reverse((self.distance(level, piece), fact)));
        }
    }

    /// Derives what follows from `fact` by one more transition.
    fn expand(&mut self, fact: Fact, budget: &Budget) -> Result<(), Stop> {
        let moves = self.moves;
        for index in moves.all_but_pops(fact.node) {
            budget.check()?;
            let Transition { op, to, .. } = moves.automaton.transitions[index];
            match op {
                Some(DataOp::Push { symbol, .. }) => self.push(fact, index, symbol, budget)?,
                // Above the bottom level, a test for emptiness fails.
                Some(_is_empty) if fact.level != BOTTOM => {}
                _ => self.derive(fact.level, to, fact.piece, index),
            }
        }
        if moves.has_pop(fact.node) {
            self.levels[fact.level].exits.push(fact);
            for position in 0..self.levels[fact.level].symbols.len() {
                self.pop(fact, self.levels[fact.level].symbols[position], budget)?;
            }
        }
        Ok(())
    }

    /// Enters the level above, and goes on from each return that is known for it.
    fn push(
        &mut self,
        fact: Fact,
        transition: usize,
        symbol: Symbol,
        budget: &Budget,
    ) -> Result<(), Stop> {
        let to = self.moves.automaton.transitions[transition].to;
        let call = self.join(fact.piece, transition);
        let above =
            self.level_beginning_at[to].unwrap_or_else(|| self.open(to, Some((fact.level, call))));
        self.level_beginning_at[to] = Some(above);
        // The first push of this symbol into the level enables the pops that were found before it.
        if !self.frames.contains_key(&(above, symbol)) {
            self.levels[above].symbols.push(symbol);
            for position in 0..self.levels[above].exits.len() {
                self.pop(self.levels[above].exits[position], symbol, budget)?;
            }
        }
        budget.make_room(&mut self.frames)?;
        let Frame { callers, returns } = self.frames.entry((above, symbol)).or_default();
        if callers.insert(fact.level, call, budget)? {
            for (node, body) in returns.without(&self.levels[fact.level].reached) {
                self.derive(fact.level, node, Some(call), body);
            }
        }
        Ok(())
    }

    /// Leaves the level of `fact` by each pop of `symbol`, back into every caller known so far.
    fn pop(&mut self, fact: Fact, symbol: Symbol, budget: &Budget) -> Result<(), Stop> {
        budget.check()?;
        let moves = self.moves;
        for transition in moves.pops(fact.node, symbol) {
            let to = moves.automaton.transitions[transition].to;
            let body = self.join(fact.piece, transition);
            budget.make_room(&mut self.frames)?;
            let Frame { callers, returns } = self.frames.entry((fact.level, symbol)).or_default();
            if returns.insert(to, body, budget)? {
                for (below, call) in callers.without(&self.reached_in[to]) {
                    self.derive(below, to, Some(call), body);
                }
            }
        }
        Ok(())
    }

    fn join(&mut self, first: Option<usize>, second: usize) -> usize {
        let Some(first) = first else { return second };
        self.pieces.push(Piece::Sequence(first, second));
        self.lengths.push(self.lengths[first].saturating_add(self.lengths[second]));
        self.pieces.len() - 1
    }

    fn distance(&self, level: usize, piece: usize) -> u64 {
        self.levels[level].distance.saturating_add(self.lengths[piece])
    }

    /// The pushes that opened the levels below `fact`, and then its own path.
    fn parts_of_run(&self, fact: Fact) -> Vec<usize> {
        let opened_by = |level: usize| self.levels[level].opened_by;
        let calls = std::iter::successors(opened_by(fact.level), |&(below, _)| opened_by(below));
        let mut parts: Vec<usize> = fact.piece.into_iter().chain(calls.map(|c| c.1)).collect();
        parts.reverse();
        parts
    }
}

impl Ends {
    /// Returns whether `member` is new.
    fn insert(&mut self, member: usize, piece: usize, budget: &Budget) -> Result<bool, Stop> {
        budget.make_room(&mut self.pieces)?;
        Ok(self.members.insert(member) && self.pieces.insert(member, piece).is_none())
    }

    /// The members that `known` lacks, with their pieces.
    fn without(&self, known: &NodeSet) -> Vec<(usize, usize)> {
        let members = self.members.without(known);
        members.into_iter().map(|member| (member, self.pieces[&member])).collect()
    }
}
