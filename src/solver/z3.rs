//! Z3, as a [`SatSolver`] and as a [`Session`] over bit-vectors or integers.
//!
//! Invariant: every call into Z3's search goes through [`check`], which interrupts it when the
//! budget is spent.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use rustc_hash::FxHashSet;
use z3::ast::{Ast, BV, Bool, Dynamic, Int};
use z3::{Model, SatResult};

use super::{ClauseSink, SatLit, SatSolver, Session};
use crate::budget::{Budget, Stop, is_in_timed_race, pause};
use crate::formula::{SmtBuilder, SmtLowering, SmtOp, Sort, Term, Terms, Theory};
use crate::program::Value;

const POLL_INTERVAL: Duration = Duration::from_millis(10);
const FIRST_SLICE_MILLISECONDS: u32 = 250;

pub(super) fn check(
    solver: &z3::Solver,
    assumptions: &[Bool],
    budget: &Budget,
) -> Result<bool, Stop> {
    // Z3 has no callback at which it could be paused. So in a race it runs in slices of time, and
    // keeps what it has learned from one to the next.
    let mut slice = is_in_timed_race().then_some(FIRST_SLICE_MILLISECONDS);
    loop {
        let mut parameters = z3::Params::new();
        parameters.set_u32("timeout", slice.unwrap_or(u32::MAX));
        solver.set_params(&parameters);
        let started = Instant::now();
        match (search(solver, assumptions, budget)?, &mut slice) {
            (SatResult::Sat, _) => return Ok(true),
            (SatResult::Unsat, _) => return Ok(false),
            (_, Some(slice)) if started.elapsed().as_millis() >= u128::from(*slice) => {
                *slice = slice.saturating_mul(2);
                pause()?;
            }
            _ => {
                let reason = solver.get_reason_unknown().unwrap_or_default();
                return Err(Stop::GaveUp(format!("Z3 gave up: {reason}")));
            }
        }
    }
}

fn search(solver: &z3::Solver, assumptions: &[Bool], budget: &Budget) -> Result<SatResult, Stop> {
    budget.check()?;
    let handle = solver.get_context().handle();
    let answer = std::thread::scope(|scope| {
        let (_until_done, done) = mpsc::channel::<()>();
        scope.spawn(move || {
            while done.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                if budget.check().is_err() || budget.stopped_for(Duration::ZERO).is_some() {
                    handle.interrupt();
                }
            }
        });
        solver.check_assumptions(assumptions)
    });
    // An interrupt that came late can also spoil the model.
    budget.check().map(|()| answer)
}

pub(super) fn solver_for(logic: &str) -> z3::Solver {
    z3::Solver::new_for_logic(logic).unwrap_or_default()
}

pub struct Clauses {
    solver: z3::Solver,
    variables: Vec<Bool>,
    model: Option<Model>,
    core: Vec<SatLit>,
    budget: Budget,
}

impl Clauses {
    pub fn new(budget: &Budget) -> Clauses {
        Clauses {
            solver: solver_for("QF_FD"),
            variables: vec![],
            model: None,
            core: vec![],
            budget: budget.clone(),
        }
    }

    fn convert(&mut self, lits: &[SatLit]) -> Vec<Bool> {
        let convert = |&lit: &SatLit| {
            let index = lit.unsigned_abs() as usize - 1;
            while self.variables.len() <= index {
                self.variables.push(Bool::fresh_const("v"));
            }
            if lit > 0 { self.variables[index].clone() } else { self.variables[index].not() }
        };
        lits.iter().map(convert).collect()
    }
}

impl ClauseSink for Clauses {
    fn add_clause(&mut self, clause: &[SatLit]) {
        let clause = self.convert(clause);
        self.solver.assert(Bool::or(&clause));
    }
}

impl SatSolver for Clauses {
    fn solve(&mut self, assumptions: &[SatLit]) -> Result<bool, Stop> {
        // Given both, Z3 4.8 can leave either literal of a variable out of its core.
        let assumed: FxHashSet<_> = assumptions.iter().collect();
        if let Some(&lit) = assumptions.iter().find(|&lit| assumed.contains(&-lit)) {
            self.core = vec![lit, -lit];
            return Ok(false);
        }
        let converted = self.convert(assumptions);
        let satisfiable = check(&self.solver, &converted, &self.budget)?;
        if satisfiable {
            self.model = self.solver.get_model();
        } else {
            let core = self.solver.get_unsat_core();
            let used = assumptions.iter().zip(&converted).filter(|(_, lit)| core.contains(lit));
            self.core = used.map(|(&lit, _)| lit).collect();
        }
        Ok(satisfiable)
    }

    fn is_true(&self, lit: SatLit) -> bool {
        let variable = self.variables.get(lit.unsigned_abs() as usize - 1);
        let value = variable
            .zip(self.model.as_ref())
            .and_then(|(variable, model)| model.eval(variable, true));
        (value.and_then(|value| value.as_bool()) == Some(true)) == (lit > 0)
    }

    fn is_in_core(&self, assumption: SatLit) -> bool {
        self.core.contains(&assumption)
    }
}

pub struct Words {
    solver: z3::Solver,
    lowering: SmtLowering<Builder>,
    terms: Terms,
    model: Option<Model>,
    budget: Budget,
}

impl Words {
    pub fn new(terms: &Terms, theory: Theory, budget: &Budget) -> Words {
        let solver =
            if theory == Theory::BitVectors { solver_for("QF_BV") } else { z3::Solver::new() };
        let lowering = SmtLowering::new(Builder::default(), terms, theory, budget);
        Words { solver, lowering, terms: terms.clone(), model: None, budget: budget.clone() }
    }

    fn boolean(&mut self, term: Term) -> Result<Bool, Stop> {
        Ok(boolean(&self.lowering.lower(term)?))
    }
}

impl Session for Words {
    fn assert(&mut self, term: Term) -> Result<(), Stop> {
        let assertion = self.boolean(term)?;
        self.solver.assert(assertion);
        Ok(())
    }

    fn check(&mut self, assumptions: &[Term]) -> Result<bool, Stop> {
        let mut switches = vec![];
        for &assumption in assumptions {
            let (switch, assumption) = (Bool::fresh_const("assume"), self.boolean(assumption)?);
            self.solver.assert(switch.implies(assumption));
            switches.push(switch);
        }
        self.lowering.domains.drain(..).for_each(|domain| self.solver.assert(boolean(&domain)));
        let satisfiable = check(&self.solver, &switches, &self.budget)?;
        self.model = satisfiable.then(|| self.solver.get_model()).flatten();
        Ok(satisfiable)
    }

    fn value(&mut self, term: Term) -> Result<Value, Stop> {
        let ast = self.lowering.lower(term)?;
        let value =
            self.model.as_ref().and_then(|model| model.eval(&ast, true)).and_then(|value| {
                let signed = |bits: BV| numeral(&bits.to_int(true).simplify());
                (value.as_bool().and_then(|truth| truth.as_bool()).map(Value::from))
                    .or_else(|| numeral(&value.as_int()?))
                    .or_else(|| signed(value.as_bv()?))
            });
        // A variable that the solver has not seen is 0 in its model, whatever its range.
        let range = self.terms.range(term);
        let value = value.ok_or_else(|| Stop::GaveUp("Z3 gave an incomplete model".into()))?;
        Ok(value.clamp(range.low, range.high))
    }

    fn size(&self) -> (u64, u64) {
        (self.lowering.builder.variables, self.lowering.builder.operations)
    }
}

/// Z3 hands out wide numbers only as text, such as `(- 5)`.
fn numeral(integer: &Int) -> Option<Value> {
    let parsed = || integer.to_string().replace(['(', ')', ' '], "").parse().ok();
    integer.as_i64().map(Value::from).or_else(parsed)
}

#[derive(Default)]
pub(super) struct Builder {
    variables: u64,
    operations: u64,
}

pub(super) fn boolean(ast: &Dynamic) -> Bool {
    ast.as_bool().expect("a Boolean")
}

impl SmtBuilder for Builder {
    type Ast = Dynamic;

    fn variable(&mut self, _: Term, sort: Sort) -> Dynamic {
        self.variables += 1;
        match sort {
            Sort::Bool => Bool::fresh_const("b").into(),
            Sort::Int => Int::fresh_const("i").into(),
            Sort::BitVector(width) => BV::fresh_const("w", width as u32).into(),
        }
    }

    fn apply(&mut self, op: SmtOp, operands: &[Dynamic], result: Sort) -> Dynamic {
        self.operations += 1;
        let bits = |index: usize| operands[index].as_bv().expect("a bit-vector");
        match (op, result) {
            (SmtOp::Constant(value), Sort::Bool) => Bool::from_bool(value != 0).into(),
            (SmtOp::Constant(value), Sort::Int) => {
                value.to_string().parse::<Int>().expect("a numeral").into()
            }
            (SmtOp::Constant(value), Sort::BitVector(width)) => {
                BV::from_str(width as u32, &value.to_string()).expect("a numeral").into()
            }
            (SmtOp::Not, _) => boolean(&operands[0]).not().into(),
            (SmtOp::And, _) => Bool::and(&[boolean(&operands[0]), boolean(&operands[1])]).into(),
            (SmtOp::Ite, _) => boolean(&operands[0]).ite(&operands[1], &operands[2]),
            (SmtOp::Eq, _) => Dynamic::eq(&operands[0], &operands[1]).into(),
            (SmtOp::SignExtend(by), _) => bits(0).sign_ext(by as u32).into(),
            (SmtOp::Truncate, Sort::BitVector(width)) => {
                bits(0).extract(width as u32 - 1, 0).into()
            }
            _ => match operands[0].as_int().zip(operands[1].as_int()) {
                Some((a, b)) => on_integers(op, a, b),
                None => on_bit_vectors(op, bits(0), bits(1)),
            },
        }
    }
}

fn on_integers(op: SmtOp, a: Int, b: Int) -> Dynamic {
    match op {
        SmtOp::Le => a.le(b).into(),
        SmtOp::Add => (a + b).into(),
        SmtOp::Sub => (a - b).into(),
        SmtOp::Mul => (a * b).into(),
        SmtOp::Div => a.div(b).into(),
        _ => a.modulo(b).into(),
    }
}

fn on_bit_vectors(op: SmtOp, a: BV, b: BV) -> Dynamic {
    match op {
        SmtOp::Le => a.bvsle(b).into(),
        SmtOp::Add => a.bvadd(b).into(),
        SmtOp::Sub => a.bvsub(b).into(),
        SmtOp::Mul => a.bvmul(b).into(),
        SmtOp::BitAnd => a.bvand(b).into(),
        SmtOp::Div => a.bvsdiv(b).into(),
        _ => a.bvsrem(b).into(),
    }
}
