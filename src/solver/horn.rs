//! Constrained Horn clauses over terms, solved by Z3's fixedpoint engine.
//!
//! Invariant: each clause holds for all values of its variables within their ranges.

use z3::FuncDecl;
use z3::ast::{Ast, Bool, Dynamic, forall_const};

use super::z3::{Builder, boolean, check, solver_for};
use crate::budget::{Budget, Stop};
use crate::formula::{SmtBuilder, SmtLowering, SmtOp, Sort, Term, Terms, Theory};
use crate::program::Range;

pub struct Atom {
    pub relation: usize,
    pub arguments: Vec<Term>,
}

/// The body and the constraint imply the head, where `None` is false.
pub struct HornClause {
    pub body: Vec<Atom>,
    pub constraint: Term,
    pub head: Option<Atom>,
}

/// Whether there are relations that make every clause true. `relations` gives the range of each
/// argument, or `None` for a Boolean.
pub fn has_solution(
    terms: &Terms,
    relations: &[Vec<Option<Range>>],
    clauses: &[HornClause],
    theory: Theory,
    budget: &Budget,
) -> Result<bool, Stop> {
    let declare = |(number, ranges): (usize, &Vec<Option<Range>>)| {
        let sorts: Vec<_> = ranges.iter().map(|&range| z3_sort(theory.sort(range))).collect();
        FuncDecl::new(format!("relation{number}"), &Vec::from_iter(&sorts), &z3::Sort::bool())
    };
    let declarations: Vec<_> = relations.iter().enumerate().map(declare).collect();
    let solver = solver_for("HORN");
    for clause in clauses {
        let mut lowering = SmtLowering::new(Recorder::default(), terms, theory, budget);
        let mut premises = vec![boolean(&lowering.lower(clause.constraint)?)];
        let mut apply = |Atom { relation, arguments }: &Atom| {
            let arguments = arguments.iter().zip(&relations[*relation]);
            let arguments =
                arguments.map(|(&term, &range)| lowering.lower_as(term, theory.sort(range)));
            let arguments: Vec<_> = arguments.collect::<Result<_, Stop>>()?;
            Ok::<_, Stop>(boolean(&declarations[*relation].apply(&as_asts(&arguments))))
        };
        for atom in &clause.body {
            premises.push(apply(atom)?);
        }
        let head = clause.head.as_ref().map_or(Ok(Bool::from_bool(false)), apply)?;
        premises.extend(lowering.domains.iter().map(boolean));
        let variables = as_asts(&lowering.builder.variables);
        solver.assert(forall_const(&variables, &[], &Bool::and(&premises).implies(head)));
    }
    check(&solver, &[], budget)
}

fn as_asts(asts: &[Dynamic]) -> Vec<&dyn Ast> {
    asts.iter().map(|ast| ast as &dyn Ast).collect()
}

fn z3_sort(sort: Sort) -> z3::Sort {
    match sort {
        Sort::Bool => z3::Sort::bool(),
        Sort::Int => z3::Sort::int(),
        Sort::BitVector(width) => z3::Sort::bitvector(width as u32),
    }
}

/// Keeps the variables of a clause, for its quantifier.
#[derive(Default)]
struct Recorder {
    builder: Builder,
    variables: Vec<Dynamic>,
}

impl SmtBuilder for Recorder {
    type Ast = Dynamic;

    fn variable(&mut self, variable: Term, sort: Sort) -> Dynamic {
        self.variables.push(self.builder.variable(variable, sort));
        self.variables[self.variables.len() - 1].clone()
    }

    fn apply(&mut self, op: SmtOp, operands: &[Dynamic], result: Sort) -> Dynamic {
        self.builder.apply(op, operands, result)
    }
}
