//! Runs one command in a Unix session of its own, under limits, and measures it.
//!
//! Invariant: the command is reaped only after its process group has been killed. Until then its id
//! cannot be given to another process, so no signal goes astray.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, MutexGuard, Once, PoisonError};
use std::time::{Duration, Instant};

use super::process_tree::ProcessTree;
use super::{Limits, Measured};

const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// A command that prints more is killed before it fills the disk.
const MOST_OUTPUT_BYTES: u64 = 1 << 28;
const RUSAGE_MEMORY_UNIT: u64 = if cfg!(target_os = "macos") { 1 } else { 1024 };

/// `None` if the run was cancelled, which makes its measurements worthless.
pub(super) fn measure(
    mut command: Command,
    limits: Limits,
    is_cancelled: &dyn Fn() -> bool,
) -> io::Result<Option<Measured>> {
    // Files, unlike pipes, never make the command wait for its reader, nor the reader for it.
    let (stdout, stderr) = (tempfile::tempfile()?, tempfile::tempfile()?);
    command.stdin(Stdio::null()).stdout(stdout.try_clone()?).stderr(stderr.try_clone()?);
    isolate(&mut command, limits.time);
    let is_flooding = || {
        let length = |file: &File| file.metadata().map_or(0, |metadata| metadata.len());
        length(&stdout) + length(&stderr) > MOST_OUTPUT_BYTES
    };

    let (id_sender, id) = mpsc::channel();
    let (end_sender, end) = mpsc::channel();
    // One thread starts the command and waits for it, so no other work delays the clock.
    std::thread::Builder::new().spawn(move || {
        let started = Instant::now();
        let spawned = command.spawn().map(|child| child.id());
        let id = spawned.as_ref().ok().copied();
        if let (Ok(()), Some(id)) = (id_sender.send((spawned, started)), id) {
            await_exit(id);
            let _ = end_sender.send(started.elapsed());
        }
    })?;
    let (id, started) = id.recv().map_err(io::Error::other)?;
    let id = id? as libc::pid_t;

    // Poll the command and its descendants until it ends, and kill them all at a limit.
    running().push(id);
    let mut tree = ProcessTree::new(id);
    let wall = loop {
        let left = limits.time.saturating_sub(started.elapsed());
        match end.recv_timeout(left.clamp(Duration::from_millis(1), POLL_INTERVAL)) {
            Ok(wall) => break wall,
            Err(RecvTimeoutError::Disconnected) => break started.elapsed(),
            Err(RecvTimeoutError::Timeout) => tree.refresh(),
        }
        let is_too_big =
            limits.megabytes.is_some_and(|most| tree.peak_bytes.div_ceil(1 << 20) > most);
        if started.elapsed() > limits.time || is_too_big || is_flooding() || is_cancelled() {
            tree.kill();
        }
    };
    // It may have left descendants behind.
    tree.kill();
    running().retain(|&other| other != id);
    let (status, usage) = reap(id)?;
    if is_cancelled() {
        return Ok(None);
    }
    let time = |time: libc::timeval| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000);
    // The kernel's figures are exact, but leave out descendants that nobody waited for.
    let cpu = tree.cpu.max(time(usage.ru_utime) + time(usage.ru_stime));
    let peak_bytes = tree.peak_bytes.max(usage.ru_maxrss as u64 * RUSAGE_MEMORY_UNIT);
    let (stdout, stderr) = (contents(stdout)?, contents(stderr)?);
    Ok(Some(Measured { status, stdout, stderr, wall, cpu, peak_bytes }))
}

/// The commands that are not yet reaped. A sudden `exit`, as on a second Ctrl-C, kills them.
fn running() -> MutexGuard<'static, Vec<libc::pid_t>> {
    static RUNNING: Mutex<Vec<libc::pid_t>> = Mutex::new(vec![]);
    static HOOK: Once = Once::new();
    extern "C" fn kill_all() {
        running().iter().for_each(|&id| ProcessTree::new(id).kill());
    }
    // SAFETY: `kill_all` lives as long as the process.
    HOOK.call_once(|| _ = unsafe { libc::atexit(kill_all) });
    RUNNING.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Gives the command its own session and process group. In case this process is killed before it
/// can end the command, that also gets a limit on CPU time well above `time`, and on Linux dies
/// with us.
fn isolate(command: &mut Command, time: Duration) {
    let cores = std::thread::available_parallelism().map_or(1, usize::from) as libc::rlim_t;
    let seconds = (time.as_secs().min(1 << 20) as libc::rlim_t + 2) * (cores + 1);
    let most_cpu = libc::rlimit { rlim_cur: seconds, rlim_max: seconds };
    let is_limited = time.as_secs() < 1 << 20;
    let prepare = move || {
        // SAFETY: plain system calls on the calling process, which are allowed after `fork`.
        unsafe {
            #[cfg(target_os = "linux")]
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
            if is_limited {
                libc::setrlimit(libc::RLIMIT_CPU, &most_cpu);
            }
            if libc::setsid() < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
        }
    };
    // SAFETY: `prepare` neither allocates nor takes a lock.
    unsafe { command.pre_exec(prepare) };
}

/// Returns when the process has ended, and leaves it to be reaped.
fn await_exit(id: u32) {
    // SAFETY: zeroes are a valid `siginfo_t`, and it outlives the call.
    let _ = retry(|| unsafe {
        let mut info = std::mem::zeroed();
        libc::waitid(libc::P_PID, id as libc::id_t, &mut info, libc::WEXITED | libc::WNOWAIT)
    });
}

fn reap(id: libc::pid_t) -> io::Result<(ExitStatus, libc::rusage)> {
    // SAFETY: zeroes are a valid `rusage`.
    let (mut status, mut usage) = (0, unsafe { std::mem::zeroed() });
    // SAFETY: both pointers outlive the call.
    retry(|| unsafe { libc::wait4(id, &mut status, 0, &mut usage) })?;
    Ok((ExitStatus::from_raw(status), usage))
}

fn retry(mut call: impl FnMut() -> libc::c_int) -> io::Result<()> {
    while call() < 0 {
        let error = io::Error::last_os_error();
        if error.kind() != io::ErrorKind::Interrupted {
            return Err(error);
        }
    }
    Ok(())
}

fn contents(mut file: File) -> io::Result<String> {
    let mut bytes = vec![];
    file.rewind()?;
    file.take(MOST_OUTPUT_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
