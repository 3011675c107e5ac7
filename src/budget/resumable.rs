//! Makes a [`Search`] of any function that calls [`Budget::check`], by running it as a coroutine on
//! a stack of its own. The function is paused inside that call, even if the call comes from the
//! middle of a SAT solver.
//!
//! Invariant: a coroutine that has started always runs to its end. One that is no longer wanted is
//! resumed once more with every check failing, because unwinding its stack could cross C++ frames.

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::ptr::NonNull;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};

use super::work::replace_work_done;
use super::{Budget, Clock, Progress, STACK_BYTES, Search, Stop, Turn, Work, work_done};

thread_local! {
    /// The innermost coroutine that is running on this thread.
    static RUNNING: Cell<Option<Frame>> = const { Cell::new(None) };
    /// Mapping a new stack takes as long as checking a litmus test.
    static SPARE_STACKS: RefCell<Vec<DefaultStack>> = const { RefCell::new(vec![]) };
}

/// What a running coroutine needs in order to pause.
#[derive(Clone, Copy)]
struct Frame {
    /// `None` until its function starts.
    yielder: Option<NonNull<Yielder<(), ()>>>,
    /// `None` once it is no longer wanted.
    turn: Option<Turn>,
    /// The timed turn of a search that this one is part of. It must not be held up by a counted turn,
    /// whose units can be slow.
    outer_turn: Option<Turn>,
    progress: Progress,
}

impl Frame {
    fn timed_turn(self) -> Option<Turn> {
        self.turn.filter(|turn| turn.clock == Clock::Timed).or(self.outer_turn)
    }
}

pub struct Resumable<'a, T> {
    /// `None` only while it is dropped.
    coroutine: Option<Coroutine<(), (), Result<T, Stop>>>,
    frame: Frame,
    work_done: Work,
    borrows: PhantomData<&'a mut ()>,
}

impl<'a, T: 'static> Resumable<'a, T> {
    /// `function` starts at the first turn.
    pub fn new(function: impl FnOnce() -> Result<T, Stop> + 'a) -> Result<Self, Stop> {
        let stack = SPARE_STACKS
            .with_borrow_mut(Vec::pop)
            .map_or_else(|| DefaultStack::new(STACK_BYTES), Ok);
        let body = |yielder: &Yielder<(), ()>, ()| {
            update_frame(|frame| frame.yielder = Some(yielder.into()));
            function()
        };
        // SAFETY: `borrows` keeps this value within the lifetime of what `function` borrows, and
        // `drop` ends the coroutine.
        let coroutine =
            unsafe { Coroutine::with_stack_unchecked(stack.map_err(|_| Stop::Memory)?, body) };
        let frame =
            Frame { yielder: None, turn: None, outer_turn: None, progress: Progress::Steady };
        Ok(Resumable { coroutine: Some(coroutine), frame, work_done: 0, borrows: PhantomData })
    }
}

impl<T> Resumable<'_, T> {
    pub fn has_ended(&self) -> bool {
        self.coroutine.as_ref().is_none_or(|coroutine| coroutine.done())
    }

    /// Runs the coroutine for the rest of `turn`, or without one to its end.
    fn switch_to(&mut self, turn: Option<Turn>) -> CoroutineResult<(), Result<T, Stop>> {
        // Each coroutine counts its own work, so that what runs while it is paused cannot change
        // how its own schedulers behave.
        let remaining = turn.map(|turn| (turn.clock, turn.remaining()));
        let (before, outer_work) = (self.work_done, replace_work_done(self.work_done));
        self.frame.turn = remaining.map(|(clock, length)| Turn::new(clock, length));
        self.frame.outer_turn = RUNNING.get().and_then(Frame::timed_turn);
        let outer = RestoreFrame(RUNNING.replace(Some(self.frame)));
        let result = self.coroutine.as_mut().expect("not dropped").resume(());
        self.frame = RUNNING.get().expect("inner coroutines restore it");
        drop(outer);
        self.work_done = work_done();
        replace_work_done(outer_work + (self.work_done - before));
        result
    }
}

/// Puts the outer frame back, also when a panic passes through.
struct RestoreFrame(Option<Frame>);

impl Drop for RestoreFrame {
    fn drop(&mut self) {
        RUNNING.set(self.0);
    }
}

impl<Shared, T> Search<Shared> for Resumable<'_, T> {
    type Output = T;

    fn resume(&mut self, _: &mut Shared, turn: Turn, _: &Budget) -> Result<Option<T>, Stop> {
        loop {
            match self.switch_to(Some(turn)) {
                CoroutineResult::Return(result) => return result.map(Some),
                // Its own scheduler is not told of this pause, so that counted turns stay repeatable.
                _ if !turn.is_over() && self.frame.outer_turn.is_some_and(Turn::is_over) => {
                    pause()?
                }
                _ => return Ok(None),
            }
        }
    }

    fn progress(&self) -> Progress {
        self.frame.progress
    }
}

impl<T> Drop for Resumable<'_, T> {
    fn drop(&mut self) {
        if self.coroutine.as_ref().is_some_and(|coroutine| coroutine.started() && !coroutine.done())
        {
            self.switch_to(None);
        }
        let mut coroutine = self.coroutine.take().expect("dropped once");
        // This only drops a function that never started.
        coroutine.force_unwind();
        let _ = SPARE_STACKS.try_with(|stacks| stacks.borrow_mut().push(coroutine.into_stack()));
    }
}

fn update_frame(update: impl FnOnce(&mut Frame)) {
    if let Some(mut frame) = RUNNING.get() {
        update(&mut frame);
        RUNNING.set(Some(frame));
    }
}

/// Tells the scheduler of the running [`Resumable`], if there is one, how that is getting on.
pub fn report_progress(progress: Progress) {
    update_frame(|frame| frame.progress = progress);
}

/// Whether the running code can be paused in a race that is measured in time.
pub fn is_in_timed_race() -> bool {
    RUNNING.get().and_then(Frame::timed_turn).is_some()
}

/// Lets the other searches have their turns now. It fails if the running one is no longer wanted.
pub fn pause() -> Result<(), Stop> {
    if let Some(Frame { yielder: Some(yielder), turn: Some(_), .. }) = RUNNING.get() {
        // SAFETY: the frame is that of the running coroutine, on whose stack the yielder lives.
        unsafe { yielder.as_ref() }.suspend(());
    }
    fail_if_unwanted()
}

pub(super) fn pause_if_turn_is_over() -> Result<(), Stop> {
    let is_over = |frame: Frame| frame.turn.into_iter().chain(frame.outer_turn).any(Turn::is_over);
    if RUNNING.get().is_some_and(is_over) { pause() } else { Ok(()) }
}

pub(super) fn fail_if_unwanted() -> Result<(), Stop> {
    match RUNNING.get() {
        Some(Frame { turn: None, .. }) => Err(Stop::Interrupted),
        _ => Ok(()),
    }
}
