//! Conditions on final states as reduced, ordered decision diagrams with one branch per answer.
//!
//! Invariant: equal conditions are the same node, and a node's children test only later levels.

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use crate::frontend::error::{Result, Span};
use crate::frontend::limits;

pub type Node = usize;
pub type Children = SmallVec<[Node; 4]>;

pub const FALSE: Node = 0;
pub const TRUE: Node = 1;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Connective {
    And,
    Or,
    Xor,
}

pub struct Diagram {
    nodes: IndexSet<(usize, Children), FxBuildHasher>,
    /// The results of [`Diagram::apply`] so far.
    known: FxHashMap<(Connective, Node, Node), Node>,
    work: usize,
    /// Where the condition stands.
    span: Span,
}

impl Diagram {
    pub fn new(span: Span) -> Diagram {
        let leaves = [FALSE, TRUE].map(|leaf| (usize::MAX, Children::from_elem(leaf, 1)));
        Diagram { nodes: leaves.into_iter().collect(), known: FxHashMap::default(), work: 0, span }
    }

    /// Counts work towards the limit on the size of a condition, whose diagram can be exponential.
    pub fn spend(&mut self, work: usize) -> Result<()> {
        self.work += work;
        limits::CONDITION_SIZE.check(self.work, &self.span)
    }

    pub fn node(&mut self, level: usize, children: Children) -> Result<Node> {
        self.spend(children.len())?;
        if children.iter().all(|&child| child == children[0]) {
            return Ok(children[0]);
        }
        Ok(self.nodes.insert_full((level, children)).0)
    }

    /// `usize::MAX` for a leaf.
    pub fn level(&self, node: Node) -> usize {
        self.nodes[node].0
    }

    pub fn children(&self, node: Node) -> &[Node] {
        &self.nodes[node].1
    }

    /// `node` with the question of `level` fixed to its answer number `branch`. The node must not
    /// test an earlier level.
    pub fn cofactor(&self, node: Node, level: usize, branch: usize) -> Node {
        if self.level(node) == level { self.children(node)[branch] } else { node }
    }

    /// Bryant's apply: combines two nodes branch by branch, on the earlier of their levels.
    pub fn apply(&mut self, connective: Connective, a: Node, b: Node) -> Result<Node> {
        let (a, b) = (a.min(b), a.max(b));
        match (connective, a) {
            (Connective::Xor, _) if a == b => return Ok(FALSE),
            (Connective::And, FALSE) | (Connective::Or, TRUE) => return Ok(a),
            (Connective::And, TRUE) | (_, FALSE) => return Ok(b),
            _ if a == b => return Ok(a),
            _ => {}
        }
        if let Some(&node) = self.known.get(&(connective, a, b)) {
            return Ok(node);
        }
        let first = if self.level(a) <= self.level(b) { a } else { b };
        let (level, mut children) = (self.level(first), Children::new());
        for branch in 0..self.children(first).len() {
            let (a, b) = (self.cofactor(a, level, branch), self.cofactor(b, level, branch));
            children.push(self.apply(connective, a, b)?);
        }
        let node = self.node(level, children)?;
        self.known.insert((connective, a, b), node);
        Ok(node)
    }

    /// Joins the operands from the last level up, which keeps a long chain linear.
    pub fn join(&mut self, connective: Connective, mut operands: Vec<Node>) -> Result<Node> {
        operands.sort_by_key(|&node| self.level(node));
        let neutral = if connective == Connective::And { TRUE } else { FALSE };
        operands.into_iter().try_rfold(neutral, |joined, node| self.apply(connective, node, joined))
    }
}
