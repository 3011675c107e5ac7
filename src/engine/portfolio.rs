//! `--engine auto`: two lanes of engines race, one explicit and one symbolic.
//!
//! Invariant: when the race returns, every loser has been stopped and its thread has ended.

use std::collections::VecDeque;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use super::{Attempt, Engine, Settings, attempt};
use crate::budget::{Budget, Stop, return_free_memory};
use crate::encode::Encoding;
use crate::program::{Process, Program};

/// Explicit work, a millisecond or two, that is tried before any thread is started.
const HEAD_START_FUEL: u64 = 10_000;
/// Explicit search fills memory first. It stops early, so as not to take the other lane with it.
const EXPLICIT_MEMORY_PERCENT: u64 = 70;
/// How long the symbolic lane, which may never end, goes on after the explicit one has given up:
/// this, and as long again as the race has lasted.
const OVERTIME: Duration = Duration::from_secs(5);

/// The first turn of each engine that shares a lane. Turns double from round to round.
const FIRST_TURN: Duration = Duration::from_millis(250);

/// The engines of each lane. Explicit search wins on most small and control-heavy models, so it
/// has a core to itself. Without loops BMC needs one query, and beats the provers.
fn lanes(program: &Program, settings: &Settings) -> [Vec<Settings>; 2] {
    let [bmc, induction, ic3] =
        [Engine::Bmc, Engine::Kind, Engine::Ic3].map(|engine| Settings { engine, ..*settings });
    let ic3_in_sequence = Settings { encoding: Some(Encoding::Epoch), ..ic3 };
    let is_loop_free = |process: &Process| process.longest_path(0..process.edges.len()).is_some();
    let lanes = if settings.wants_certificate {
        [vec![induction], vec![ic3]]
    } else if settings.is_symbolic_only() {
        [vec![bmc], vec![ic3, induction]]
    } else if program.processes.iter().all(is_loop_free) {
        [vec![Settings::of(Engine::Explicit)], vec![bmc]]
    } else {
        [vec![Settings::of(Engine::Explicit)], vec![bmc, induction, ic3, ic3_in_sequence]]
    };
    lanes.map(|lane| lane.into_iter().filter(|member| member.refusal(program).is_none()).collect())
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
    let (race, started) = (budget.child(), Instant::now());
    let (sender, results) = mpsc::channel();
    std::thread::scope(|scope| {
        for lane in lanes(program, settings).into_iter().filter(|lane| !lane.is_empty()) {
            let (sender, race) = (sender.clone(), &race);
            scope.spawn(move || sender.send(run_lane(program, lane.into(), race)).is_ok());
        }
        drop(sender);
        let first = results.recv().expect("a lane ends with a result");
        let second = match first.engine {
            _ if is_final(&first) => None,
            Engine::Explicit => results.recv_timeout(OVERTIME + started.elapsed()).ok(),
            _ => results.recv().ok(),
        };
        race.interrupt();
        second
            .filter(|second| is_final(second) || second.engine == Engine::Explicit)
            .unwrap_or(first)
    })
}

/// Lets the members take turns, until one has the answer or all have given up.
fn run_lane(program: &Program, mut members: VecDeque<Settings>, budget: &Budget) -> Attempt {
    let mut turn = FIRST_TURN;
    loop {
        for _ in 0..members.len() {
            let member = members.pop_front().expect("counted");
            let limited = match member.engine {
                Engine::Explicit => budget.with_memory_share(EXPLICIT_MEMORY_PERCENT),
                _ if members.is_empty() => budget.clone(),
                _ => budget.with_time(turn),
            };
            let attempt = attempt(program, &member, &limited);
            if matches!(attempt.answer, Err(Stop::Memory)) {
                return_free_memory();
            }
            if is_final(&attempt) || members.is_empty() || budget.check().is_err() {
                return attempt;
            }
            members.extend(matches!(attempt.answer, Err(Stop::Timeout)).then_some(member));
        }
        turn *= 2;
    }
}
