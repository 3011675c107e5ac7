//! The explicit engine for programs outside the pivot abstraction: fixed thread counts, `atomic`,
//! and mixes with `[*]` processes. A forward search of bounded instances and a backward search
//! with no bounds take turns, and the first answer wins.
//!
//! Invariant: turns are measured in work and not in time, so a program always gets the same answer.

mod backward;
mod forward;
mod goals;
mod idle_loops;
mod instances;
mod matching;
mod outlook;
#[cfg(test)]
mod tests;
mod threads;
mod witness;

use std::rc::Rc;

use self::backward::Prover;
use self::forward::Reductions;
use self::goals::Goals;
use self::instances::{Instances, uses_data};
use self::outlook::Outlook;
use self::threads::Threads;
use super::{Answer, Statistics};
use crate::budget::{Budget, Stop};
use crate::program::Program;

const FIRST_TURN: u64 = 2_000;
const LONGEST_TURN: u64 = 200_000;
/// The sum of the turns after which a question that may be undecidable is given up. It is halved
/// once no abstraction of the data is left to try.
const MOST_WORK: u64 = 8_000_000;

/// Decides any program whose threads are finite-state, and many that have data types.
pub fn decide(
    program: &Program,
    statistics: &mut Statistics,
    budget: &Budget,
) -> Result<Answer, Stop> {
    decide_within(program, MOST_WORK, statistics, budget)
}

fn decide_within(
    program: &Program,
    most_work: u64,
    statistics: &mut Statistics,
    budget: &Budget,
) -> Result<Answer, Stop> {
    let goals = Goals::new(program);
    let mut threads = Threads::new(program, budget)?;
    let (mut forward, mut backward) = match prepare(&mut threads, &goals, FIRST_TURN, budget)? {
        Some((forward, backward)) => (forward, Some(backward)),
        None => {
            let outlook = Outlook::of_control(&threads, &goals, budget)?;
            (Instances::new(Rc::new(outlook), Reductions::ALL), None)
        }
    };
    let (mut turn, mut spent) = (FIRST_TURN, 0);
    loop {
        // Forward search is the favourite for as long as it may exhaust the whole program.
        let (ahead, back) = if forward.may_end() { (turn, turn / 4) } else { (turn / 2, turn) };
        let mut answer = forward.advance(&mut threads, &goals, ahead, budget);
        if let Ok(None) = answer {
            if let Some(backward) = &mut backward {
                answer = backward.advance(&mut threads, &goals, back, budget);
            } else if let Some((sharper, prover)) = prepare(&mut threads, &goals, turn / 4, budget)?
            {
                (forward, backward) = (sharper, Some(prover));
            }
        }
        statistics.states =
            Some(forward.states() + backward.as_ref().map_or(0, Prover::constraints));
        if let Some(answer) = answer? {
            return Ok(answer);
        }
        spent += turn;
        let has_hope = backward.as_ref().is_none_or(Prover::is_active);
        if spent > most_work / if has_hope { 1 } else { 2 }
            && program.processes.iter().any(uses_data)
            && !forward.may_end()
            && !backward.as_ref().is_some_and(Prover::will_end)
        {
            return Err(Stop::GaveUp(format!(
                "with data types beside fixed thread counts or `atomic`, the question is undecidable in general; {}",
                forward.coverage(&threads)
            )));
        }
        turn = (turn + turn / 4).min(LONGEST_TURN);
    }
}

/// Spends `work` on saturating the thread graph, and then sets up the searches that rely on it.
fn prepare(
    threads: &mut Threads,
    goals: &Goals,
    work: u64,
    budget: &Budget,
) -> Result<Option<(Instances, Prover)>, Stop> {
    if !threads.saturate(work)? {
        return Ok(None);
    }
    let outlook = Rc::new(Outlook::of_nodes(threads, goals, budget)?);
    Ok(Some((
        Instances::new(outlook.clone(), Reductions::ALL),
        Prover::new(outlook, &[false, true]),
    )))
}
