//! Starting, ending and joining threads.
//!
//! All threads of a program exist from its start. One that is created later waits for a flag of its
//! own, unless nothing has needed code before. A loop that does nothing but start the same threads,
//! for ever, stands for any number of them.

use std::collections::BTreeMap;

use super::{Evaluator, Halt, Outcome, Role, unsupported, violation};
use crate::frontend::c::ir::SymbolId;
use crate::frontend::c::memory::{Key, Object, Occasion, address_of, object_of};
use crate::frontend::c::outline::Loop;
use crate::frontend::c::state::{Slot, State, ThreadId};
use crate::frontend::c::values::Values;
use crate::frontend::c::word::Word;
use crate::frontend::error::WHOLE_FILE;
use crate::frontend::limits;
use crate::program::{AtomicStatement, BinaryOp, Count, Expr, Instruction, Location, Trouble};

/// How many threads a loop may start if it is neither unrolled nor stands for any number.
const THREAD_ROOM: u64 = 3;
/// Set-up ends after a thread has started this many others and objects, since it may never end.
const MOST_THREADS_IN_SET_UP: usize = 1_000;
const MOST_TRIAL_STEPS: usize = 10_000;
/// The function of runtime.ll that calls a thread's own.
const WRAPPER: &str = "pivotmc.thread";

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Thread {
    pub function: SymbolId,
    parent: Option<(ThreadId, Occasion)>,
    /// The loop that starts any number of it.
    pub endless_loop: Option<u64>,
}

/// A `pthread_create` in a trial.
#[derive(PartialEq)]
pub struct Start {
    handle_address: u64,
    function: SymbolId,
    argument: u64,
}

impl Thread {
    pub fn main(function: SymbolId) -> Thread {
        Thread { function, parent: None, endless_loop: None }
    }
}

impl Evaluator<'_> {
    pub(super) fn add_start(&mut self, id: ThreadId, is_gated: bool) {
        let function = self.threads[id].function;
        let root = if id == 0 {
            function
        } else {
            self.module.symbols.get_index_of(WRAPPER).expect("the runtime has it")
        };
        let point = self.arrive(&State::new(id, root, !is_gated));
        self.pass.starts.insert(id, point);
    }

    fn handle(&mut self, thread: ThreadId) -> Outcome<u64> {
        self.object(Key::Handle(thread), Object::default).map(address_of)
    }

    pub(super) fn own_handle(&mut self) -> Outcome<Word> {
        self.require_identity()?;
        Ok(Word::constant(64, self.handle(self.path.state.thread)?))
    }

    /// Notes that the thread has something of its own that others can see, so that it cannot be one
    /// of any number.
    pub(super) fn require_identity(&mut self) -> Outcome {
        let Some(key) = self.threads[self.path.state.thread].endless_loop else { return Ok(()) };
        self.facts.counted.insert(key);
        Err(Halt::Restart)
    }

    pub(super) fn begin_thread(&mut self) -> Outcome {
        let id @ 1.. = self.path.state.thread else { return Ok(()) };
        let (handle, function) = (self.handle(id)?, self.threads[id].function);
        let function = Word::constant(
            64,
            address_of(self.object(Key::Symbol(function, None), Object::default)?),
        );
        self.set_register(Some(0), vec![function]);
        if !self.path.state.is_silent {
            let started = self.cell(handle, Role::Started);
            // A thread that is never created does not hang. It may end here, if that then stays so.
            if self.overrides.check_hangs {
                let declined = Location::shared(self.cell(handle, Role::Locked));
                self.branch(|this| {
                    let is_waiting = AtomicStatement::Await(Expr::shared(started).negated());
                    this.emit_glue(Instruction::Atomic(vec![
                        is_waiting,
                        AtomicStatement::Assign(declined, Some(Expr::Const(1))),
                    ]));
                    Err(Halt::Ended)
                })?;
            }
            self.emit_glue(Instruction::Await(Expr::shared(started)));
        }
        let cell = self.cell(handle, Role::Argument);
        let content = self.content(cell);
        let argument =
            if content.as_constant().is_some() { content } else { self.load_cell(cell)? };
        self.path.state.is_setting_up = true;
        self.set_register(Some(1), vec![argument]);
        Ok(())
    }

    /// `pthread_exit`, and the return from a thread's function.
    pub(super) fn end_thread(&mut self, result: &Word) -> Outcome {
        let id = self.path.state.thread;
        self.commit()?;
        if self.threads[id].endless_loop.is_none() {
            let handle = self.handle(id)?;
            let [cell, finished] =
                [Role::Result, Role::Finished].map(|role| self.cell(handle, role));
            let (location, value) = self.assignment(cell, result)?;
            let finish = AtomicStatement::Assign(Location::shared(finished), Some(Expr::Const(1)));
            self.emit_glue(Instruction::Atomic(vec![
                AtomicStatement::Assign(location, value),
                finish,
            ]));
        }
        Err(Halt::Ended)
    }

    /// Tells this execution of the current instruction from all others. One that can repeat has `room`
    /// for so many, and then ends in `no_room`.
    pub(super) fn occasion(
        &mut self,
        room: u64,
        no_room: impl FnOnce() -> Halt,
    ) -> Outcome<Occasion> {
        if self.trial.is_some() {
            return Err(Halt::Ended);
        }
        if self.path.state.is_setting_up {
            self.path.state.serial += 1;
            return Ok(Occasion::Serial(self.path.state.serial));
        }
        self.note_allocation();
        let context = self.path.state.context();
        if !self.may_repeat() {
            return Ok(Occasion::Reached(context, 0));
        }
        let slot = Slot::Count(self.pass.counted_contexts.insert_full(context.clone()).0);
        let count = self.path.state.value_for(slot, 16, &self.memory).expect("it has a default");
        let count =
            if count.values.is_complete() { count } else { count.among(Values::up_to(room)) };
        match self.pin(&count, "a count")? {
            count if count >= room => Err(no_room()),
            count => {
                self.path.state.slots.insert(slot, Word::constant(16, count + 1));
                Ok(Occasion::Reached(context, count))
            }
        }
    }

    pub(super) fn create(
        &mut self,
        handle_pointer: &Word,
        function: &Word,
        argument: &Word,
    ) -> Outcome {
        let (function, handle_address) =
            (self.function_at(function)?, self.target(handle_pointer, 8, 8)?);
        if let Some(starts) = &mut self.trial {
            starts.push(Start {
                handle_address,
                function,
                argument: argument.as_constant().ok_or(Halt::Ended)?,
            });
            // No thread has this handle, so a round that looks at it fails the trial, unless to detach.
            return if self.is_confined(object_of(handle_address)) {
                self.write(handle_address, &Word::constant(64, u64::MAX))
            } else {
                Ok(())
            };
        }
        self.require_identity()?;
        self.pass.has_counted_threads |= !self.path.state.is_setting_up && self.may_repeat();
        let (room, is_given) = match self.overrides.threads {
            Some(Count::Fixed(count)) => (count as u64, true),
            _ => (THREAD_ROOM, false),
        };
        // Cutting short a loop that ends would leave out what follows it.
        let is_endless = self.path.state.frames.clone().iter().any(|frame| {
            self.outline(frame.function).nests[frame.block].iter().any(|of| of.is_endless)
        });
        let occasion = self.occasion(room, || {
            if is_given && is_endless {
                Halt::Ended
            } else {
                Halt::Trouble(Trouble::TooManyThreads(room))
            }
        })?;
        self.path.state.is_setting_up &= self.threads.len() < MOST_THREADS_IN_SET_UP;
        self.start(
            Thread {
                function,
                parent: Some((self.path.state.thread, occasion)),
                endless_loop: None,
            },
            handle_address,
            argument,
        )
    }

    fn start(&mut self, thread: Thread, handle_address: u64, argument: &Word) -> Outcome {
        let id = self.threads.insert_full(thread).0;
        limits::THREADS.check(id, &WHOLE_FILE).map_err(Halt::Refused)?;
        let handle = self.handle(id)?;
        self.write(handle_address, &Word::constant(64, handle))?;
        let [cell, started, declined] =
            [Role::Argument, Role::Started, Role::Locked].map(|role| self.cell(handle, role));
        let (location, value) = self.assignment(cell, argument)?;
        let is_gated = !self.path.state.is_silent || argument.as_constant().is_none();
        if is_gated {
            let is_expected = AtomicStatement::Assume(Expr::shared(declined).negated());
            let writes = [(location, value), (Location::shared(started), Some(Expr::Const(1)))]
                .map(|(location, value)| AtomicStatement::Assign(location, value));
            self.emit_atomic(
                self.overrides
                    .check_hangs
                    .then_some(is_expected)
                    .into_iter()
                    .chain(writes)
                    .collect(),
            );
        }
        self.fragment.children.push(id);
        self.add_start(id, is_gated);
        Ok(())
    }

    pub(super) fn join_thread(&mut self, handle: &Word, result_pointer: &Word) -> Outcome {
        self.note_allocation();
        let handle = self.pin(handle, "a thread to join")?;
        match self.memory.locate(handle, 0).map(|found| self.memory.key(found.0)) {
            Some(&Key::Handle(id)) if self.threads[id].endless_loop.is_none() => {}
            Some(Key::Handle(_)) => return unsupported("joining one of any number of threads"),
            _ => return violation("something other than a thread is joined"),
        }
        let wants_result = self.decide(&result_pointer.test(BinaryOp::Ne, 0))?;
        let address = wants_result.then(|| self.target(result_pointer, 8, 8)).transpose()?;
        let [finished, result] = [Role::Finished, Role::Result].map(|role| self.cell(handle, role));
        self.fence();
        self.emit(Instruction::Await(Expr::shared(finished)));
        address.map_or(Ok(()), |address| {
            self.load_cell(result).and_then(|result| self.write(address, &result))
        })
    }

    /// At the header of a loop. If all that it does is to start the same threads for ever, this starts
    /// any number of them, and ends the thread.
    pub(super) fn enter_loop(&mut self, of: &Loop) -> Outcome {
        let key = self.loop_key(self.path.state.depth(), of.header);
        if !self.facts.counted.contains(&key) {
            // The second trial reads the globals as cells, which the new threads may change.
            if self.try_rounds(of)?.is_some()
                && let Some(starts) = self.commit().and_then(|()| self.try_rounds(of))?
            {
                self.require_identity()?;
                self.pass.endless_loops.insert(key);
                for (number, Start { handle_address, function, argument }) in (0..).zip(starts) {
                    let parent = Some((
                        self.path.state.thread,
                        Occasion::Reached(self.path.state.context(), number),
                    ));
                    self.start(
                        Thread { function, parent, endless_loop: Some(key) },
                        handle_address,
                        &Word::constant(64, argument),
                    )?;
                }
                return Err(Halt::Ended);
            }
            self.facts.counted.insert(key);
            if self.pass.endless_loops.contains(&key) {
                return Err(Halt::Restart);
            }
        }
        self.path.state.is_setting_up &= !of.is_endless && !self.facts.rolled.contains(&key);
        Ok(())
    }

    /// The threads that each round starts, if two rounds need no code and end in the same state.
    fn try_rounds(&mut self, of: &Loop) -> Outcome<Option<Vec<Start>>> {
        let (original, steps, forks) =
            (self.path.clone(), self.fragment.steps.len(), self.forks.len());
        self.path.pins.clear();
        self.path.state.is_setting_up = true;
        let rounds = self.try_round(of).and_then(|first| Ok((first, self.try_round(of)?)));
        (self.path, self.trial) = (original, None);
        self.fragment.steps.truncate(steps);
        self.forks.truncate(forks);
        match rounds {
            Ok((first, second)) => Ok((first == second && !first.0.is_empty()).then_some(first.0)),
            Err(Halt::Ended | Halt::Trouble(_)) => Ok(None),
            Err(halt) => Err(halt),
        }
    }

    fn try_round(&mut self, of: &Loop) -> Outcome<(Vec<Start>, BTreeMap<Slot, Word>)> {
        let (depth, outline) =
            (self.path.state.depth(), self.outline(self.path.state.frame().function));
        self.trial = Some(vec![]);
        for _ in 0..MOST_TRIAL_STEPS {
            self.step()?;
            let state = &self.path.state;
            let Some(frame) = state
                .frames
                .get(depth)
                .filter(|frame| state.is_setting_up && outline.nests[frame.block].contains(of))
            else {
                break;
            };
            if state.depth() == depth && (frame.block, frame.position) == (of.header, 0) {
                return Ok((self.trial.take().expect("it was set"), state.slots.clone()));
            }
        }
        Err(Halt::Ended)
    }
}
