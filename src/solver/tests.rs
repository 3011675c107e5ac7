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
                Some(terms.is(term, op.apply(x, y)?))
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
