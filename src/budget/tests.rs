//! Budgets and the scheduler, on searches that only count.

use std::cell::Cell;

use rustc_hash::FxHashSet;

use super::*;

/// Does `steps` units of work and counts them in `done`.
fn count(steps: Work, done: &Cell<Work>, budget: &Budget) -> Result<(), Stop> {
    (0..steps).try_for_each(|_| budget.check().map(|()| done.update(|done| done + 1)))
}

/// The work that an endless rival gets while a search of 200,000 steps wins.
fn work_of_rival(weights: [u64; 2], progress: [Progress; 2]) -> Work {
    let (budget, done) = (&Budget::default(), [Cell::new(0), Cell::new(0)]);
    let mut scheduler = Scheduler::default();
    for (id, steps) in [200_000, Work::MAX].into_iter().enumerate() {
        let done = &done[id];
        let search = Resumable::new(move || {
            report_progress(progress[id]);
            count(steps, done, budget).map(|()| id)
        });
        scheduler.add(search.unwrap(), weights[id]);
    }
    assert_eq!(scheduler.run(&mut (), budget), Ok(0));
    assert_eq!(done[0].get(), 200_000, "no work is done twice");
    done[1].get()
}

#[test]
fn work_is_shared_by_weight_and_progress() {
    use Progress::{Closing, Stalled, Steady};
    for (weights, progress, expected) in [
        ([1, 1], [Steady, Steady], 200_000),
        ([4, 1], [Steady, Steady], 50_000),
        ([1, 1], [Closing, Stalled], 12_500),
        ([1, 2], [Steady, Steady], 400_000),
    ] {
        let work = work_of_rival(weights, progress);
        assert!(work.abs_diff(expected) < expected / 3, "{weights:?} {progress:?}: {work}");
        assert_eq!(work, work_of_rival(weights, progress), "counted turns are repeatable");
    }
}

#[test]
fn a_search_that_gives_up_leaves_the_race_to_the_others() {
    let budget = &Budget::default();
    let race = |results: Vec<Result<u8, Stop>>| {
        let searches = results.into_iter().map(|result| Resumable::new(|| result).unwrap());
        Scheduler::from_iter(searches).run(&mut (), budget)
    };
    let gave_up = |reason: &str| Err(Stop::GaveUp(reason.into()));
    let bug = Err(Stop::SelfCheckFailed("wrong".into()));
    assert_eq!(race(vec![gave_up("first"), Ok(7)]), Ok(7));
    assert_eq!(race(vec![gave_up("first"), gave_up("last")]), gave_up("last"));
    assert_eq!(race(vec![bug.clone(), Ok(7)]), bug);
}

#[test]
fn losers_are_stopped_at_every_level_of_nesting() {
    let (budget, endings, done) = (&Budget::default(), &Mutex::new(vec![]), &Cell::new(0));
    let endless = || {
        let ending = count(Work::MAX, done, budget);
        endings.lock().unwrap().push(ending.clone());
        ending
    };
    let nested = || {
        Scheduler::from_iter([Resumable::new(endless)?, Resumable::new(endless)?])
            .run(&mut (), budget)
    };
    let winner = || count(100_000, done, budget);
    let searches = [Resumable::new(nested).unwrap(), Resumable::new(winner).unwrap()];
    assert_eq!(Scheduler::from_iter(searches).run(&mut (), budget), Ok(()));
    assert_eq!(*endings.lock().unwrap(), [Err(Stop::Interrupted), Err(Stop::Interrupted)]);
    assert_eq!(budget.check(), Ok(()));
}

#[test]
fn a_race_ends_with_its_budget() {
    let (budget, done) = (&Budget::default().with_fuel(50_000), &Cell::new(0));
    let searches = [0, 1].map(|_| Resumable::new(|| count(Work::MAX, done, budget)).unwrap());
    assert_eq!(Scheduler::from_iter(searches).run(&mut (), budget), Err(Stop::Fuel));
    assert!(done.get() <= 50_000);
}

#[test]
fn a_panic_in_one_search_reaches_the_caller_and_stops_the_others() {
    let budget = &Budget::default();
    let race = || {
        let endless = Resumable::new(|| count(Work::MAX, &Cell::new(0), budget)).unwrap();
        Scheduler::from_iter([endless, Resumable::new(|| panic!("a bug")).unwrap()])
            .run(&mut (), budget)
    };
    assert!(std::panic::catch_unwind(race).is_err());
    assert_eq!(count(10_000, &Cell::new(0), budget), Ok(()));
}

#[test]
fn a_shared_value_is_built_once_even_if_its_builder_is_paused() {
    let (budget, once, done) = (&Budget::default(), &Once::default(), &Cell::new(0));
    let ask = || once.get_or_build(budget, || count(100_000, done, budget).map(|()| 42)).copied();
    let searches = [0, 1, 2].map(|_| Resumable::new(ask).unwrap());
    assert_eq!(Scheduler::from_iter(searches).run(&mut (), budget), Ok(42));
    assert_eq!((ask(), done.get()), (Ok(42), 100_000));
}

#[test]
fn a_table_does_not_double_past_the_limit_on_memory() {
    let mut table: FxHashSet<usize> = (0..28_000).collect();
    let capacity = table.capacity();
    assert_eq!(Budget::new(None, Some(1)).make_room(&mut table), Err(Stop::Memory));
    assert_eq!(table.capacity(), capacity);
    assert_eq!(Budget::new(None, Some(1 << 50)).make_room(&mut table), Ok(()));
    assert_eq!(table.capacity(), 2 * capacity);
}

#[test]
fn a_child_stops_with_its_parent_but_not_the_reverse() {
    let parent = Budget::default();
    let (first, second) = (parent.child(), parent.child());
    first.interrupt();
    assert_eq!((first.check(), second.check()), (Err(Stop::Interrupted), Ok(())));
    parent.interrupt();
    assert_eq!(second.check(), Err(Stop::Interrupted));
}

#[test]
fn an_attempt_hides_only_its_own_limit() {
    let forever = |budget: &Budget| count(Work::MAX, &Cell::new(0), budget);
    assert_eq!(Budget::default().attempt(10, forever), Ok(None));
    assert_eq!(Budget::default().with_fuel(5).attempt(10, forever), Err(Stop::Fuel));
}

#[test]
fn a_timed_race_around_a_counted_one_does_not_change_it() {
    let (budget, done) = (&Budget::default(), &[Cell::new(0), Cell::new(0)]);
    let counted = || {
        let searches = [(300_000, &done[0]), (Work::MAX, &done[1])]
            .map(|(steps, done)| Resumable::new(move || count(steps, done, budget)).unwrap());
        Scheduler::from_iter(searches).run(&mut (), budget).map(|()| done[1].take())
    };
    let rival = Resumable::new(|| count(Work::MAX, &Cell::new(0), budget).map(|()| 0));
    let mut timed = Scheduler::from_iter([Resumable::new(counted).unwrap(), rival.unwrap()]);
    timed.clock = Clock::Timed;
    assert_eq!(timed.run(&mut (), budget), counted());
}
