//! Gives tests and assertions the form that a person would write, which is the one that the engines'
//! reductions recognise: `await x == 0` rather than a load and then a test of its result.

use super::code::Code;
use super::dead_code::Needs;
use crate::frontend::c::evaluator::{Action, Step};
use crate::program::{Expr, Folded, Instruction, Location, Scope, UnaryOp};

/// If one step awaits a condition and the other its opposite, the condition of the first.
pub fn test_of<'s>(first: &'s Step, second: &Step) -> Option<&'s Expr> {
    let (Instruction::Await(a), Instruction::Await(b)) =
        (first.instruction()?, second.instruction()?)
    else {
        return None;
    };
    let negates =
        |a: &Expr, b: &Expr| matches!(a, Expr::Unary(UnaryOp::Not, inner) if **inner == *b);
    (negates(a, b) || negates(b, a)).then_some(a)
}

pub fn simplify(code: &mut Code) {
    make_assertions(code);
    move_loads_into_tests(code);
    code.drop_unused_locals();
}

/// A test of which one arm fails at once becomes an assertion.
fn make_assertions(code: &mut Code) {
    let (outgoing, mut is_dropped) =
        (code.steps_by(|step| step.from), vec![false; code.steps.len()]);
    for steps in &outgoing {
        let [a, b] = steps[..] else { continue };
        for (passing, failing) in [(a, b), (b, a)] {
            if let Some(condition) = test_of(&code.steps[passing], &code.steps[failing]).cloned()
                && let [failure] = outgoing[code.steps[failing].to][..]
                && code.steps[failure].instruction() == Some(&Instruction::Assert(Expr::Const(0)))
            {
                code.steps[passing].origin = code.steps[failure].origin.clone();
                code.steps[passing].action = Action::Run(Instruction::Assert(condition));
                is_dropped[failing] = true;
            }
        }
    }
    code.drop_steps(&is_dropped);
}

fn condition_of(step: &mut Step) -> Option<&mut Expr> {
    match &mut step.action {
        Action::Run(
            Instruction::Await(condition)
            | Instruction::Assume(condition)
            | Instruction::Assert(condition),
        ) => Some(condition),
        _ => None,
    }
}

fn move_loads_into_tests(code: &mut Code) {
    let (outgoing, incoming) = (code.steps_by(|step| step.from), code.steps_by(|step| step.to));
    let needed = Needs::new(code, &|_| true).at;
    for id in 0..code.steps.len() {
        let load = code.steps[id].clone();
        let Some(Instruction::Assign(
            local @ Location { scope: Scope::Local, .. },
            Some(read @ Expr::Read(Location { scope: Scope::Shared, .. })),
        )) = load.instruction()
        else {
            continue;
        };
        let tests = &outgoing[load.to];
        let is_one_test = match tests[..] {
            [only] => !matches!(code.steps[only].instruction(), Some(Instruction::Await(_))),
            [first, second] => test_of(&code.steps[first], &code.steps[second]).is_some(),
            _ => false,
        };
        let with_load = |&test: &usize| {
            let (mut step, mut uses, mut loads) = (code.steps[test].clone(), 0, 0);
            let condition = condition_of(&mut step)?;
            *condition = condition.rebuilt(&mut |node| match node {
                Folded::Read(location, _) if *location == local => {
                    uses += 1;
                    Some(read.clone())
                }
                Folded::Read(location, _) if location.scope == Scope::Shared => {
                    loads += 1;
                    None
                }
                _ => None,
            });
            if step.origin.trouble().is_none() {
                step.origin = load.origin.clone();
            }
            ((uses, loads) == (1, 0) && !needed[step.to][local.base]).then_some(step)
        };
        if let Some(steps) = tests
            .iter()
            .map(with_load)
            .collect::<Option<Vec<_>>>()
            .filter(|_| is_one_test && incoming[load.to].len() == 1 && load.to != 0)
        {
            tests.iter().zip(steps).for_each(|(&test, step)| code.steps[test] = step);
            code.steps[id].erase();
        }
    }
    code.contract();
}
