//! `--engine auto`: two lanes of engines race, one explicit and one symbolic.
//!
//! Invariant: when the race returns, every loser has been stopped and its thread has ended.

use std::sync::mpsc;
use std::time::Duration;

use super::{Attempt, Engine, Settings, attempt};
use crate::budget::{Budget, Stop};
use crate::program::Program;

/// Explicit work, a millisecond or two, that is tried before any thread is started.
const HEAD_START_FUEL: u64 = 10_000;
/// How long the symbolic lane may go on after the explicit one has given up.
const OVERTIME: Duration = Duration::from_secs(5);

/// An engine, and the time after which its lane moves on.
type Member = (Engine, Option<Duration>);

fn lanes(program: &Program, settings: &Settings) -> Vec<Vec<Member>> {
    let is_loop_free = program
        .processes
        .iter()
        .all(|process| process.longest_path(0..process.edges.len()).is_some());
    let prover = if settings.values.is_some_and(|values| values.theory().is_some()) {
        Engine::Kind
    } else {
        Engine::Kind
    };
    if settings.wants_certificate {
        vec![vec![(Engine::Kind, None)]]
    } else if settings.is_symbolic_only() {
        vec![vec![(Engine::Bmc, None)], vec![(prover, None)]]
    } else if is_loop_free || program.has_data() {
        vec![vec![(Engine::Explicit, None)], vec![(Engine::Bmc, None)]]
    } else {
        vec![
            vec![(Engine::Explicit, None)],
            vec![(Engine::Bmc, Some(Duration::from_millis(250))), (prover, None)],
        ]
    }
}

fn is_final(attempt: &Attempt) -> bool {
    matches!(attempt.answer, Ok(_) | Err(Stop::SelfCheckFailed(_)))
}

pub(super) fn race(program: &Program, settings: &Settings, budget: &Budget) -> Attempt {
    if !settings.is_symbolic_only() {
        let head_start =
            attempt(program, &Settings::of(Engine::Explicit), &budget.with_fuel(HEAD_START_FUEL));
        if is_final(&head_start) {
            return head_start;
        }
    }
    let race = budget.child();
    let (sender, results) = mpsc::channel();
    std::thread::scope(|scope| {
        for lane in lanes(program, settings) {
            let (sender, race) = (sender.clone(), &race);
            scope.spawn(move || sender.send(run_lane(program, settings, &lane, race)));
        }
        drop(sender);
        let first = results.recv().expect("a lane ends with a result");
        let second = match first.engine {
            _ if is_final(&first) => None,
            // Explicit search gives up only where the question is undecidable.
            Engine::Explicit => results.recv_timeout(OVERTIME).ok(),
            _ => results.recv().ok(),
        };
        race.interrupt();
        second
            .filter(|second| is_final(second) || second.engine == Engine::Explicit)
            .unwrap_or(first)
    })
}

fn run_lane(program: &Program, settings: &Settings, lane: &[Member], budget: &Budget) -> Attempt {
    let attempts = lane.iter().map(|&(engine, time)| {
        let budget = time.map_or_else(|| budget.clone(), |time| budget.with_time(time));
        attempt(program, &Settings { engine, ..*settings }, &budget)
    });
    itertools::Itertools::find_or_last(attempts, is_final).expect("a lane has a member")
}
