//! Runs jobs on several threads under their limits, and hands over the results in order.
//!
//! Invariant: a result is due shortly after its budget stops, whatever the job is doing. A job that
//! is late, say while it frees its memory, is reported without it. One that stays away, say on input
//! that never comes, loses its place to the next job and ends with the process.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError, mpsc};
use std::time::{Duration, Instant};

use super::output::StatusLine;
use crate::budget::{Budget, GRACE, STACK_BYTES, Stop, WATCH_INTERVAL, return_free_memory};
use crate::check::{Options, explain};
use crate::error::Error;

/// How long a job that was stopped may keep other jobs waiting, unless they need its memory.
const PATIENCE: Duration = Duration::from_secs(2);
const PROGRESS_AFTER: Duration = Duration::from_millis(500);

static IS_INTERRUPTED: AtomicBool = AtomicBool::new(false);

type Work<T> = dyn Fn(&Budget) -> Result<T, Error> + Send + Sync;

pub struct Job<T> {
    pub name: String,
    pub work: Box<Work<T>>,
}

pub enum Ending<T> {
    Finished(T),
    Failed(Error),
    /// The job was stopped and did not report, or never began. The reason says what was covered.
    Stopped {
        reason: String,
        time: Duration,
    },
}

struct Running {
    budget: Budget,
    started: Instant,

    is_reported: bool,
}

struct Shared<T> {
    jobs: Vec<Job<T>>,
    next: AtomicUsize,
    running: Mutex<BTreeMap<usize, Running>>,
    limits: Options,
}

/// Whether the user has pressed Ctrl-C. The first call starts to listen; a second Ctrl-C exits.
pub fn is_interrupted() -> bool {
    static LISTEN: Once = Once::new();
    LISTEN.call_once(|| {
        let mut first = None;
        let listening = ctrlc::set_handler(move || {
            IS_INTERRUPTED.store(true, Relaxed);
            // One request can arrive twice: for the process, and for its group.
            if first.get_or_insert_with(Instant::now).elapsed() > 2 * GRACE {
                std::process::exit(3);
            }
        });
        listening
            .unwrap_or_else(|cause| log::info!("Ctrl-C will not report what was covered: {cause}"));
    });
    IS_INTERRUPTED.load(Relaxed)
}

/// Gives each job a fresh budget from `limits`. `receive` gets the position of the job, and says
/// whether to go on.
pub fn supervise<T: Send + 'static>(
    jobs: Vec<Job<T>>,
    threads: usize,
    limits: &Options,
    mut receive: impl FnMut(usize, Ending<T>) -> Result<bool, Error>,
) -> Result<(), Error> {
    is_interrupted();
    let shared = Arc::new(Shared {
        jobs,
        next: 0.into(),
        running: Mutex::default(),
        limits: limits.clone(),
    });
    let (sender, results) = mpsc::channel();
    let start_worker = |_| {
        let (shared, sender) = (shared.clone(), sender.clone());
        let worker =
            move || while shared.run_next().is_some_and(|result| sender.send(result).is_ok()) {};
        let spawned = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(worker);
        let failure = |cause| Error::input(format!("cannot start {threads} jobs: {cause}"));
        spawned.map(drop).map_err(failure)
    };
    (0..threads.min(shared.jobs.len())).try_for_each(start_worker)?;
    let (mut ready, mut delivered, mut progress) = (BTreeMap::new(), 0, StatusLine::default());
    let mut last_look = Instant::now();
    while delivered < shared.jobs.len() {
        if let Ok((id, ending)) = results.recv_timeout(WATCH_INTERVAL) {
            ready.entry(id).or_insert(ending);
        }
        if last_look.elapsed() >= WATCH_INTERVAL {
            last_look = Instant::now();
            shared.collect_overdue(&mut ready);
            (0..shared.abandon_stuck()).try_for_each(start_worker)?;
            if let Some(status) = shared.status().filter(|_| !log::log_enabled!(log::Level::Info)) {
                progress.show(&status);
            }
        }
        while let Some(ending) = ready.remove(&delivered) {
            progress.clear();
            if !receive(delivered, ending)? {
                shared.running().values().for_each(|job| job.budget.interrupt());
                return Ok(());
            }
            delivered += 1;
        }
    }
    Ok(())
}

impl<T> Shared<T> {
    fn running(&self) -> MutexGuard<'_, BTreeMap<usize, Running>> {
        self.running.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn claim(&self) -> Option<usize> {
        Some(self.next.fetch_add(1, Relaxed)).filter(|&id| id < self.jobs.len())
    }

    /// `None` when no job is left, or when another worker has taken this one's place.
    fn run_next(&self) -> Option<(usize, Ending<T>)> {
        let id = self.claim()?;
        if is_interrupted() {
            return Some((id, never_begun()));
        }
        let budget = self.limits.budget();

        let running =
            Running { budget: budget.clone(), started: Instant::now(), is_reported: false };
        self.running().insert(id, running);
        let ending = match catch_unwind(AssertUnwindSafe(|| (self.jobs[id].work)(&budget))) {
            Ok(Ok(result)) => Ending::Finished(result),
            Ok(Err(error)) => Ending::Failed(error),
            Err(_) => Ending::Failed(Error::self_check(format!(
                "{}: an internal assertion failed",
                self.jobs[id].name
            ))),
        };
        self.running().remove(&id)?;
        if budget.check() == Err(Stop::Memory) {
            return_free_memory();
        }
        Some((id, ending))
    }

    fn collect_overdue(&self, ready: &mut BTreeMap<usize, Ending<T>>) {
        if is_interrupted() {
            ready.extend(std::iter::from_fn(|| self.claim()).map(|id| (id, never_begun())));
            self.running().values().for_each(|job| job.budget.interrupt());
        }
        for (&id, job) in self.running().iter_mut().filter(|(_, job)| !job.is_reported) {
            if let Some(stop) = job.budget.stopped_for(GRACE) {
                let (reason, time) = (explain(&stop, &job.budget), job.started.elapsed());
                ready.insert(id, Ending::Stopped { reason, time });
                job.is_reported = true;
            }
        }
    }

    /// Stops waiting for the jobs that were reported long ago, and says how many they are.
    fn abandon_stuck(&self) -> usize {
        let is_stuck = |_: &usize, job: &mut Running| {
            job.is_reported
                && job.budget.stopped_for(PATIENCE).is_some_and(|stop| stop != Stop::Memory)
        };
        self.running().extract_if(.., is_stuck).count()
    }

    /// The engine, depth and time of the first job that has run for a while.
    fn status(&self) -> Option<String> {
        let running = self.running();
        let (&id, job) = running
            .iter()
            .find(|(_, job)| !job.is_reported && job.started.elapsed() >= PROGRESS_AFTER)?;
        let (seconds, name) = (job.started.elapsed().as_secs_f64(), &self.jobs[id].name);
        Some(match job.budget.coverage().join("; ") {
            covered if covered.is_empty() => format!("{seconds:.1} s  {name}"),
            covered => format!("{seconds:.1} s  {covered}  ({name})"),
        })
    }
}

fn never_begun<T>() -> Ending<T> {
    Ending::Stopped { reason: "interrupted before it began".into(), time: Duration::ZERO }
}
