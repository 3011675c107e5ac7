use itertools::{Itertools, iproduct};

use super::*;
use crate::program::{BinaryOp, Range};

#[test]
fn every_backend_computes_as_the_language_does() {
    use BinaryOp::*;
    let pairs = [(Range::new(-4, 3), Range::new(-4, 2)), (Range::new(2, 6), Range::new(1, 3))];
    for (backend, (a_range, b_range)) in iproduct!(Backend::all(), pairs) {
        let terms = Terms::default();
        let (a, b) =
            (terms.variable("a".into(), Some(a_range)), terms.variable("b".into(), Some(b_range)));
        let mut session = backend.session(&terms, &Budget::default());
        assert!(
            !session
                .check(&[!terms.all(
                    [a_range.values(), b_range.values()]
                        .into_iter()
                        .zip([a, b])
                        .map(|(values, variable)| terms
                            .any(values.map(|value| terms.is(variable, value))))
                )])
                .unwrap(),
            "{backend:?} lets a variable leave its range"
        );
        for (x, y) in iproduct!(a_range.values(), b_range.values()) {
            let right = [Add, Sub, Mul, Div, Rem, Eq, Le].into_iter().filter_map(|op| {
                let term = match op {
                    Eq => terms.indicator(terms.eq(a, b)),
                    Le => terms.indicator(terms.le(a, b)),
                    _ => terms.arithmetic(op, a, b),
                };
                Some(terms.is(term, op.apply(x, y).ok()?))
            });
            let (inputs, right) = ([terms.is(a, x), terms.is(b, y)], terms.all(right));
            assert!(
                !session.check(&[inputs[0], inputs[1], !right]).unwrap(),
                "{backend:?}: {x}, {y}"
            );
            assert!(session.check(&inputs).unwrap(), "{backend:?} cannot represent {x}, {y}");
            assert_eq!(session.value(terms.arithmetic(Sub, a, b)), Ok(x - y), "{backend:?}");
        }
    }
}

#[test]
fn every_solver_gives_models_and_cores() {
    for kind in Solver::built_in() {
        let mut solver = kind.sat(&Budget::default());
        solver.add_clause(&[-1, 2]);
        solver.add_clause(&[-2, -3]);
        assert_eq!(solver.solve(&[1, 4]), Ok(true));
        assert!(solver.is_true(2) && solver.is_true(-3) && !solver.is_true(-1), "{kind}");
        assert_eq!(solver.solve(&[4, 1, 3]), Ok(false));
        assert_eq!([4, 1, 3].map(|lit| solver.is_in_core(lit)), [false, true, true], "{kind}");
    }
}

#[test]
fn every_solver_stops_inside_a_hard_problem() {
    const HOLES: SatLit = 20;
    for kind in Solver::built_in() {
        let mut solver = kind.sat(&Budget::default().with_fuel(20));
        let sits = |pigeon, hole| pigeon * HOLES + hole + 1;
        for pigeon in 0..=HOLES {
            solver.add_clause(&(0..HOLES).map(|hole| sits(pigeon, hole)).collect_vec());
            for (other, hole) in iproduct!(0..pigeon, 0..HOLES) {
                solver.add_clause(&[-sits(pigeon, hole), -sits(other, hole)]);
            }
        }
        assert_eq!(solver.solve(&[]), Err(Stop::Fuel), "{kind}");
    }
}

#[test]
fn cores_are_unsatisfiable_while_units_and_variables_keep_coming() {
    use proptest::collection::vec;
    // Each round's literals are among the newest variables.
    let lits = |count| vec((0..6, proptest::bool::ANY), count);
    let rounds = vec((vec(lits(2..4), 1..3), lits(2..5), lits(0..2)), 25);
    crate::testing::for_all(40, rounds, |rounds| {
        for solver in Solver::built_in() {
            let budget = Budget::default();
            let (mut sat, mut referee) =
                (solver.sat_for_many_queries(&budget), solver.sat(&budget));
            for (round, (clauses, assumptions, unit)) in (1..).zip(&rounds) {
                let convert = |lits: &[(SatLit, bool)]| -> Vec<SatLit> {
                    lits.iter()
                        .map(|&(offset, sign)| (2 * round + offset) * if sign { 1 } else { -1 })
                        .collect()
                };
                for clause in clauses.iter().chain([unit]).filter(|clause| !clause.is_empty()) {
                    sat.add_clause(&convert(clause));
                    referee.add_clause(&convert(clause));
                }
                let mut core = convert(assumptions);
                if !sat.solve(&core).unwrap() {
                    core.retain(|&assumption| sat.is_in_core(assumption));
                    assert!(!referee.solve(&core).unwrap(), "{solver} in round {round}");
                }
            }
        }
    });
}

/// A random term over three variables, from a program for a stack machine.
fn random_condition(terms: &Terms, variables: [Term; 3], code: &[(usize, i8)]) -> Term {
    use BinaryOp::*;
    let mut stack = variables.to_vec();
    let mut conditions = vec![];
    for &(kind, constant) in code {
        let pick = |offset: usize| stack[(constant.unsigned_abs() as usize + offset) % stack.len()];
        let (top, other, number) = (stack[stack.len() - 1], pick(kind), terms.int(constant.into()));
        match kind {
            0..=2 => stack.push(terms.arithmetic([Add, Sub, BitAnd][kind], top, other)),
            3..=6 if constant != 0 => {
                stack.push(terms.arithmetic([Add, Mul, Div, Rem][kind - 3], top, number))
            }
            7 => stack.push(terms.ite(terms.le(top, number), other, pick(0))),
            8 | 9 => conditions.push(terms.le(top, other).negated_if(constant < 0)),
            10 => conditions.push(terms.or(terms.eq(top, other), terms.lt(other, number))),
            _ => conditions.push(terms.eq(top, number).negated_if(kind == 11)),
        }
    }
    terms.all(conditions)
}

#[test]
fn integer_sessions_agree_with_bit_blasting() {
    let code = proptest::collection::vec((0..13usize, -6i8..=6), 3..16);
    let solvers = proptest::sample::select(Solver::built_in().collect_vec());
    let seen = std::cell::Cell::new([0, 0]);
    crate::testing::for_all(200, (code, solvers), |(code, solver)| {
        let (terms, budget) = (Terms::default(), Budget::default());
        let variables = [(-7, 7), (0, 9), (-2, 3)]
            .map(|(low, high)| terms.variable("x".into(), Some(Range::new(low, high))));
        let condition = random_condition(&terms, variables, &code);
        let mut bits =
            Backend { solver: Solver::Varisat, values: Values::Binary }.session(&terms, &budget);
        let mut integers = solver.integer_session(&terms, &budget);
        let is_satisfiable = integers.check(&[condition]).unwrap();
        assert_eq!(Ok(is_satisfiable), bits.check(&[condition]));
        if is_satisfiable {
            let model =
                variables.map(|variable| terms.is(variable, integers.value(variable).unwrap()));
            assert_eq!(bits.check(&[condition, terms.all(model)]), Ok(true));
        }
        seen.update(|[yes, no]| if is_satisfiable { [yes + 1, no] } else { [yes, no + 1] });
    });
    assert!(seen.get().iter().all(|&count| count > 30), "{:?}", seen.get());
}

#[test]
fn integer_sessions_need_no_bounds() {
    for solver in Solver::built_in() {
        let t = Terms::default();
        let [x, y] = ["x", "y"].map(|name| t.variable(name.into(), Some(Range::INT)));
        let twice = |term| t.arithmetic(BinaryOp::Mul, term, t.int(2));
        let mut session = solver.integer_session(&t, &Budget::default());
        assert_eq!(session.check(&[t.eq(twice(x), t.plus(twice(y), 1))]), Ok(false), "{solver}");
        assert_eq!(session.check(&[t.lt(x, y), t.lt(y, t.plus(x, 1))]), Ok(false), "{solver}");
        assert_eq!(
            session.check(&[t.lt(t.int(1 << 100), x), t.eq(y, t.plus(x, 5))]),
            Ok(true),
            "{solver}"
        );
    }
}
