//! Terms and systems as SMT-LIB text.
//!
//! Invariant: the text grows linearly, because only short expressions are written more than once.
//! A variable's symbol is its name and a suffix, which must keep it from being a reserved word.

use indexmap::IndexSet;
use itertools::Itertools;
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::{Names, SmtBuilder, SmtLowering, SmtOp, Sort, System, Term, Terms, Theory};
use crate::budget::{Budget, Stop};
use crate::program::Value;

/// The longest expression that is written in place, if it is used several times and if just once.
const LONGEST_SHARED: usize = 72;
const LONGEST_SINGLE: usize = 1000;

pub struct Script {
    terms: Terms,
    theory: Theory,
    names: Names,
    budget: Budget,
}

#[derive(Default)]
struct Graph(IndexSet<Operation, FxBuildHasher>);

#[derive(PartialEq, Eq, Hash)]
enum Operation {
    Variable(Term),
    Apply(SmtOp, SmallVec<[usize; 3]>, Sort),
}

impl SmtBuilder for Graph {
    type Ast = usize;

    fn variable(&mut self, variable: Term, _: Sort) -> usize {
        self.0.insert_full(Operation::Variable(variable)).0
    }

    fn apply(&mut self, op: SmtOp, operands: &[usize], result: Sort) -> usize {
        self.0.insert_full(Operation::Apply(op, operands.into(), result)).0
    }
}

impl Script {
    pub fn new(terms: &Terms, theory: Theory, budget: &Budget) -> Script {
        Script { terms: terms.clone(), theory, names: Names::new(terms), budget: budget.clone() }
    }

    /// The `set-logic` command for formulas without quantifiers.
    pub fn logic(&self) -> &'static str {
        match self.theory {
            Theory::BitVectors => "(set-logic QF_BV)\n",
            Theory::Integers => "(set-logic ALL)\n",
        }
    }

    pub fn symbol(&mut self, variable: Term, suffix: &str) -> String {
        format!("|{}{suffix}|", self.names.of(variable))
    }

    pub fn symbols(&mut self, variables: &[Term], suffix: &str) -> Vec<String> {
        variables.iter().map(|&variable| self.symbol(variable, suffix)).collect()
    }

    pub fn sort(&self, variable: Term) -> String {
        match self.theory.sort(self.terms.sort(variable)) {
            Sort::Bool => "Bool".into(),
            Sort::Int => "Int".into(),
            Sort::BitVector(width) => format!("(_ BitVec {width})"),
        }
    }

    /// Symbols with their sorts, as `define-fun` and `forall` take them.
    pub fn parameters(&mut self, variables: &[Term], suffix: &str) -> Vec<String> {
        let parameter =
            |&variable| format!("({} {})", self.symbol(variable, suffix), self.sort(variable));
        variables.iter().map(parameter).collect()
    }

    pub fn declarations(&mut self, variables: &[Term], suffix: &str) -> String {
        let declaration = |&variable| {
            format!("(declare-const {} {})\n", self.symbol(variable, suffix), self.sort(variable))
        };
        variables.iter().map(declaration).collect()
    }

    /// That the variables are in their ranges and the facts hold, each on a line of its own.
    pub fn conjunction(
        &mut self,
        ranged: &[Term],
        facts: &[Term],
        suffix: &str,
    ) -> Result<String, Stop> {
        self.formula(ranged, facts, &[], suffix)
    }

    /// That the state `@0` is initial.
    pub fn initial(&mut self, system: &System) -> Result<String, Stop> {
        let t = &system.terms;
        let facts = system.states.iter().filter_map(|state| {
            Some(t.eq(state.current, t.constant_like(state.current, state.initial?)))
        });
        self.formula(&system.state_variables(), &facts.collect_vec(), &[], "@0")
    }

    /// That the state `@0` and the inputs `@0` lead to the state `@1`.
    pub fn step(&mut self, system: &System) -> Result<String, Stop> {
        let updates = system.states.iter().map(|state| (state.current, state.next));
        self.formula(&system.inputs, &[], &updates.collect_vec(), "@0")
    }

    /// `formula` where each group of variables has the second suffix in place of the first.
    pub fn renamed(&mut self, formula: &str, groups: &[(&[Term], &str, &str)]) -> String {
        let mut bindings = vec![];
        for &(variables, old, new) in groups.iter().filter(|group| group.1 != group.2) {
            bindings.extend(variables.iter().map(|&variable| {
                format!("({} {})", self.symbol(variable, old), self.symbol(variable, new))
            }));
        }
        if bindings.is_empty() {
            formula.into()
        } else {
            format!("  (let ({})\n{formula})", bindings.join(" "))
        }
    }

    /// The conjunction of: the variables in `ranged` are in their ranges, the `facts` hold, and each
    /// variable in `updates` has that value in the state `@1`.
    fn formula(
        &mut self,
        ranged: &[Term],
        facts: &[Term],
        updates: &[(Term, Term)],
        suffix: &str,
    ) -> Result<String, Stop> {
        let mut lowering =
            SmtLowering::new(Graph::default(), &self.terms, self.theory, &self.budget);
        ranged.iter().try_for_each(|&variable| lowering.lower(variable).map(drop))?;
        let mut roots = std::mem::take(&mut lowering.domains);
        for &fact in facts {
            roots.push(lowering.lower(fact)?);
        }
        for &(variable, value) in updates {
            roots.push(lowering.lower_as(value, self.theory.sort(self.terms.sort(variable)))?);
        }
        let (bindings, mut lines) = self.spell(&lowering.builder, &roots, suffix)?;
        for (line, &(variable, _)) in lines.iter_mut().rev().zip(updates.iter().rev()) {
            *line = format!("(= {} {line})", self.symbol(variable, "@1"));
        }
        let body = match lines.len() {
            0 => "true".into(),
            1 => lines.remove(0),
            _ => format!("(and\n    {}\n  )", lines.join("\n    ")),
        };
        Ok(format!("{}  {body}{}", bindings.concat(), ")".repeat(bindings.len())))
    }

    /// The open `let`s that the roots need, and the text of each root.
    fn spell(
        &mut self,
        graph: &Graph,
        roots: &[usize],
        suffix: &str,
    ) -> Result<(Vec<String>, Vec<String>), Stop> {
        // Count the uses of each node, from the roots down.
        let mut uses = vec![0u32; graph.0.len()];
        roots.iter().for_each(|&root| uses[root] += 1);
        for (id, operation) in graph.0.iter().enumerate().rev() {
            if let (Operation::Apply(_, operands, _), 1..) = (operation, uses[id]) {
                operands.iter().for_each(|&operand| uses[operand] += 1);
            }
        }
        // Then write each node, operands first: in place if it is short, and otherwise by a `let`.
        let (mut bindings, mut texts) = (vec![], Vec::<String>::new());
        for (id, operation) in graph.0.iter().enumerate() {
            self.budget.check()?;
            let text = match operation {
                _ if uses[id] == 0 => String::new(),
                Operation::Variable(variable) => self.symbol(*variable, suffix),
                Operation::Apply(op, operands, sort) => {
                    let text = self.application(
                        *op,
                        operands.iter().map(|&operand| &*texts[operand]),
                        *sort,
                    );
                    for &operand in operands.iter().filter(|&&operand| uses[operand] == 1) {
                        texts[operand] = String::new();
                    }
                    if text.len() <= if uses[id] == 1 { LONGEST_SINGLE } else { LONGEST_SHARED } {
                        text
                    } else {
                        bindings.push(format!("  (let ((t{id} {text}))\n"));
                        format!("t{id}")
                    }
                }
            };
            texts.push(text);
        }
        Ok((bindings, roots.iter().map(|&root| texts[root].clone()).collect()))
    }

    fn application<'a>(
        &self,
        op: SmtOp,
        operands: impl Iterator<Item = &'a str>,
        sort: Sort,
    ) -> String {
        let pick = |integers, bit_vectors| match self.theory {
            Theory::Integers => integers,
            Theory::BitVectors => bit_vectors,
        };
        let function = match (op, sort) {
            (SmtOp::Constant(value), _) => return constant(value, sort),
            (SmtOp::SignExtend(by), _) => &format!("(_ sign_extend {by})"),
            (SmtOp::Truncate, Sort::BitVector(width)) => &format!("(_ extract {} 0)", width - 1),
            (SmtOp::Truncate, _) => unreachable!("only bit-vectors have a width"),
            (SmtOp::Not, _) => "not",
            (SmtOp::And, _) => "and",
            (SmtOp::BitAnd, _) => "bvand",
            (SmtOp::Ite, _) => "ite",
            (SmtOp::Eq, _) => "=",
            (SmtOp::Le, _) => pick("<=", "bvsle"),
            (SmtOp::Add, _) => pick("+", "bvadd"),
            (SmtOp::Sub, _) => pick("-", "bvsub"),
            (SmtOp::Mul, _) => pick("*", "bvmul"),
            (SmtOp::Div, _) => pick("div", "bvsdiv"),
            (SmtOp::Rem, _) => pick("mod", "bvsrem"),
        };
        let mut operands = operands.map(|operand| match operand.strip_prefix("(and ") {
            Some(conjuncts) if op == SmtOp::And => &conjuncts[..conjuncts.len() - 1],
            _ => operand,
        });
        format!("({function} {})", operands.join(" "))
    }
}

fn constant(value: Value, sort: Sort) -> String {
    match sort {
        Sort::Bool => (value != 0).to_string(),
        Sort::Int if value < 0 => format!("(- {})", value.unsigned_abs()),
        Sort::Int => value.to_string(),
        Sort::BitVector(width @ ..128) => format!("(_ bv{} {width})", value as u128 % (1 << width)),
        Sort::BitVector(width) if value < 0 => format!("(bvneg (_ bv{} {width}))", -value),
        Sort::BitVector(width) => format!("(_ bv{value} {width})"),
    }
}

/// A function applied to arguments, of which there may be none.
pub fn call(function: &str, arguments: &[String]) -> String {
    if arguments.is_empty() {
        function.into()
    } else {
        format!("({function} {})", arguments.join(" "))
    }
}
