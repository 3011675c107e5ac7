//! Mutexes, condition variables, readers-writer locks, barriers, semaphores and futexes.
//!
//! Each is a few cells beside the object, which start at zero. Every operation drains the buffer, as
//! the locked instruction or system call in the real one does.
//!
//! A queue of sleeping threads is two counts. A thread does not go to sleep while a wake-up is still
//! on its way, so it cannot take one that was meant for an earlier sleeper.

use super::{Evaluator, Outcome, Role, unsupported};
use crate::frontend::c::values::Values;
use crate::frontend::c::word::Word;
use crate::program::AtomicStatement::{self, Assign, Await, Either, If};
use crate::program::BinaryOp::{Add, And, Eq, Ge, Gt, Lt, Mul, Sub};
use crate::program::{CellId, Expr, Instruction, Location, Value};

const EAGAIN: Value = 11;
const EBUSY: Value = 16;
const ETIMEDOUT: Value = 110;
/// Where glibc keeps the kind of a mutex, which is 0 for a plain one.
const KIND_OFFSET: u64 = 16;

fn set(cell: CellId, value: Expr) -> AtomicStatement {
    Assign(Location::shared(cell), Some(value))
}

fn add(cell: CellId, amount: Value) -> AtomicStatement {
    let op = if amount < 0 { Sub } else { Add };
    set(cell, Expr::binary(op, Expr::shared(cell), Expr::Const(amount.abs())))
}

fn is_zero(cell: CellId) -> Expr {
    Expr::binary(Eq, Expr::shared(cell), Expr::Const(0))
}

fn is_positive(cell: CellId) -> Expr {
    Expr::binary(Gt, Expr::shared(cell), Expr::Const(0))
}

impl Evaluator<'_> {
    fn cells_at<const N: usize>(
        &mut self,
        pointer: &Word,
        roles: [Role; N],
    ) -> Outcome<[CellId; N]> {
        let address = self.target(pointer, 1, 1)?;
        self.publish(&Word::constant(64, address))?;
        Ok(roles.map(|role| self.cell(address, role)))
    }

    fn mutex(&mut self, pointer: &Word) -> Outcome<CellId> {
        let [locked] = self.cells_at(pointer, [Role::Locked])?;
        let address = self.pass.cells.get_index(locked).expect("it exists").0.address;
        let kind = self
            .memory
            .locate(address + KIND_OFFSET, 4)
            .and_then(|(object, offset)| self.memory.objects[object].declared.read(offset, 4));
        if kind.unwrap_or(0) == 0 {
            Ok(locked)
        } else {
            unsupported("a recursive or error-checking mutex")
        }
    }

    /// Does `effect` once `is_possible`. A `try` gives `error` instead of waiting.
    fn acquire(
        &mut self,
        is_possible: Expr,
        effect: AtomicStatement,
        error: Option<Value>,
    ) -> Word {
        let Some(error) = error else {
            self.emit_atomic(vec![Await(is_possible), effect]);
            return Word::constant(32, 0);
        };
        let (local, has_failed) = self.temporary(1, false, Values::any(1));
        self.emit_atomic(vec![
            Assign(local, Some(is_possible.clone().negated())),
            If(is_possible, vec![effect], vec![]),
        ]);
        has_failed.map(32, |has_failed| has_failed.read(false).with(Mul, error))
    }

    /// The result of the function `name`, if it is one of these.
    pub(super) fn synchronize(&mut self, name: &str, arguments: &[Word]) -> Outcome<Option<Word>> {
        let busy = (name.contains("_try") || name.contains("_timed") || name.contains("_clock"))
            .then(|| if name.contains("_try") { EBUSY } else { ETIMEDOUT });
        let (zero, one) = (Expr::Const(0), Expr::Const(1));
        match (name.strip_prefix("pthread_").unwrap_or(name), arguments) {
            (
                "mutex_lock" | "mutex_trylock" | "mutex_timedlock" | "spin_lock" | "spin_trylock",
                [lock, ..],
            ) => {
                let locked = if name.contains("spin") {
                    self.cells_at(lock, [Role::Locked])?[0]
                } else {
                    self.mutex(lock)?
                };
                return Ok(Some(self.acquire(is_zero(locked), set(locked, one), busy)));
            }
            ("mutex_unlock", [mutex]) => {
                let locked = self.mutex(mutex)?;
                self.emit_atomic(vec![set(locked, zero)]);
            }
            // On x86 this is a plain store.
            ("spin_unlock", [lock]) => {
                let [locked] = self.cells_at(lock, [Role::Locked])?;
                self.store_cell(locked, &Word::constant(1, 0))?;
            }
            ("rwlock_rdlock" | "rwlock_tryrdlock", [lock]) => {
                let [locked, readers] = self.cells_at(lock, [Role::Locked, Role::Readers])?;
                return Ok(Some(self.acquire(is_zero(locked), add(readers, 1), busy)));
            }
            ("rwlock_wrlock" | "rwlock_trywrlock", [lock]) => {
                let [locked, readers] = self.cells_at(lock, [Role::Locked, Role::Readers])?;
                return Ok(Some(self.acquire(
                    Expr::binary(And, is_zero(locked), is_zero(readers)),
                    set(locked, one),
                    busy,
                )));
            }
            ("rwlock_unlock", [lock]) => {
                let [locked, readers] = self.cells_at(lock, [Role::Locked, Role::Readers])?;
                self.emit_atomic(vec![If(
                    is_positive(readers),
                    vec![add(readers, -1)],
                    vec![set(locked, zero)],
                )]);
            }
            ("barrier_init" | "sem_init", [object, _, count]) => {
                let [cell] = self.cells_at(object, [Role::Count])?;
                self.emit_atomic(vec![set(cell, count.resized(32, false).read(false).expr())]);
            }
            ("barrier_wait", [barrier]) => return self.wait_at_barrier(barrier).map(Some),
            ("sem_wait", [semaphore]) => {
                let [count] = self.cells_at(semaphore, [Role::Count])?;
                self.acquire(is_positive(count), add(count, -1), None);
            }
            ("sem_trywait", [semaphore]) => {
                let [count] = self.cells_at(semaphore, [Role::Count])?;
                self.set_errno(EAGAIN as u64)?;
                return Ok(Some(self.acquire(is_positive(count), add(count, -1), Some(-1))));
            }
            ("sem_post", [semaphore]) => {
                let [count] = self.cells_at(semaphore, [Role::Count])?;
                self.emit_atomic(vec![add(count, 1)]);
            }
            ("cond_wait" | "cond_timedwait" | "cond_clockwait", [condition, mutex, ..]) => {
                return self.wait_on_condition(condition, mutex, busy.is_some()).map(Some);
            }
            ("cond_signal" | "cond_broadcast", [condition]) => {
                let queue = self.cells_at(condition, [Role::Sleepers, Role::Wakeups])?;
                match self.overrides.check_hangs {
                    true => {
                        self.emit_atomic(vec![wake(queue, name.ends_with("signal").then_some(one))])
                    }
                    false => self.fence(),
                }
            }
            _ => return Ok(None),
        }
        Ok(Some(Word::constant(32, 0)))
    }

    fn wait_at_barrier(&mut self, barrier: &Word) -> Outcome<Word> {
        let [count, sleepers, wakeups] =
            self.cells_at(barrier, [Role::Count, Role::Sleepers, Role::Wakeups])?;
        let (local, is_last) = self.temporary(1, false, Values::any(1));
        let is_full = Expr::binary(Ge, Expr::shared(sleepers), Expr::shared(count));
        self.emit_atomic(vec![
            Await(is_zero(wakeups)),
            add(sleepers, 1),
            Assign(local, Some(is_full.clone())),
            If(is_full, vec![wake([sleepers, wakeups], None)], vec![]),
        ]);
        self.emit_atomic(vec![Await(is_positive(wakeups)), add(wakeups, -1)]);
        // `PTHREAD_BARRIER_SERIAL_THREAD` is -1.
        Ok(is_last.resized(32, true))
    }

    /// Does `entry`, and then either sleeps in `queue`, or goes on as if it had woken for no reason.
    /// Choosing that up front lets a sleeper rest.
    fn sleep(
        &mut self,
        [sleepers, wakeups]: [CellId; 2],
        entry: Vec<AtomicStatement>,
        is_timed: bool,
    ) {
        let start = self.path.node;
        self.emit_atomic([&[Await(is_zero(wakeups)), add(sleepers, 1)], &entry[..]].concat());
        let [woken, timed_out] =
            [wakeups, sleepers].map(|count| vec![Await(is_positive(count)), add(count, -1)]);
        self.emit_atomic(if is_timed { vec![Either(vec![woken, timed_out])] } else { woken });
        self.also_from(start, entry);
    }

    /// Adds another way from `start` to where the path is.
    fn also_from(&mut self, start: super::Node, body: Vec<AtomicStatement>) {
        let end = std::mem::replace(&mut self.path.node, start);
        self.emit_atomic(body);
        self.fragment.steps.last_mut().expect("it was added").to = end;
        self.path.node = end;
    }

    fn wait_on_condition(
        &mut self,
        condition: &Word,
        mutex: &Word,
        is_timed: bool,
    ) -> Outcome<Word> {
        let (queue, locked) =
            (self.cells_at(condition, [Role::Sleepers, Role::Wakeups])?, self.mutex(mutex)?);
        let unlock = vec![set(locked, Expr::Const(0))];
        // A thread that may wake for no reason can do all that a signal lets it. Only a hang needs it asleep.
        if self.overrides.check_hangs {
            self.sleep(queue, unlock, is_timed)
        } else {
            self.emit_atomic(unlock)
        }
        self.acquire(is_zero(locked), set(locked, Expr::Const(1)), None);
        let has_timed_out = if is_timed { self.choose(1, false) } else { Word::constant(1, 0) };
        Ok(has_timed_out.map(32, |word| word.read(false).with(Mul, ETIMEDOUT)))
    }

    /// `FUTEX_WAIT`. It gives -1 if the word has another value or the time is up.
    pub(super) fn futex_wait(
        &mut self,
        pointer: &Word,
        expected: &Word,
        is_timed: bool,
    ) -> Outcome<Word> {
        let (queue, address) =
            (self.cells_at(pointer, [Role::Sleepers, Role::Wakeups])?, self.target(pointer, 4, 4)?);
        let has_timed_out = is_timed && self.times_out()?;
        self.commit()?;
        let cell = self.only_cell(address, 4)?;
        let is_expected = self.content(cell).equals(&expected.resized(32, false)).condition();
        let (local, result) = self.temporary(64, true, Values::of([0, u64::MAX], true));
        let (start, gives) = (self.path.node, |value: bool| {
            Assign(local.clone(), Some(Expr::Const(-Value::from(value))))
        });
        self.sleep(queue, vec![Await(is_expected.clone()), gives(has_timed_out)], is_timed);
        if !has_timed_out {
            self.also_from(start, vec![Await(is_expected.negated()), gives(true)]);
        }
        self.set_errno(if has_timed_out { ETIMEDOUT } else { EAGAIN } as u64)?;
        Ok(result)
    }

    /// Forks the path, and says on which of the two a timed wait ends by its limit.
    fn times_out(&mut self) -> Outcome<bool> {
        let marker = Word::constant(1, 0);
        if let Some(pin) = self.path.pins.iter().find(|pin| pin.0 == marker) {
            return Ok(pin.1 == 1);
        }
        self.commit()?;
        for choice in 0..=1 {
            self.branch(|this| {
                this.emit_glue(Instruction::Skip);
                this.path.pins.push((marker.clone(), choice));
                Ok(())
            })?;
        }
        Err(super::Halt::Ended)
    }

    /// `FUTEX_WAKE`. It gives the number of threads that it woke.
    pub(super) fn futex_wake(&mut self, pointer: &Word, most: &Word) -> Outcome<Word> {
        // The kernel does not look at the word, which may well be freed by now.
        let address = self.pin_pointer(pointer, 0)?;
        if self.memory.locate(address, 4).is_none() {
            return unsupported("a futex outside all objects");
        }
        self.publish(&Word::constant(64, address))?;
        let queue = [Role::Sleepers, Role::Wakeups].map(|role| self.cell(address, role));
        let (most, sleepers) = (most.resized(31, false).read(false).expr(), Expr::shared(queue[0]));
        let (local, woken) = self.temporary(32, false, Values::any(32));
        let count = If(
            Expr::binary(Lt, most.clone(), sleepers.clone()),
            vec![Assign(local.clone(), Some(most.clone()))],
            vec![Assign(local, Some(sleepers))],
        );
        self.emit_atomic(vec![count, wake(queue, Some(most))]);
        Ok(woken)
    }
}

/// Wakes up to `most` sleepers, or all.
fn wake([sleepers, wakeups]: [CellId; 2], most: Option<Expr>) -> AtomicStatement {
    let moving = |count: Expr| {
        [(wakeups, Add), (sleepers, Sub)]
            .map(|(cell, op)| set(cell, Expr::binary(op, Expr::shared(cell), count.clone())))
            .to_vec()
    };
    let all = moving(Expr::shared(sleepers));
    match most {
        Some(most) => If(Expr::binary(Ge, Expr::shared(sleepers), most.clone()), moving(most), all),
        None => If(is_positive(sleepers), all, vec![]),
    }
}
