//! Every contender on every model: running them, or listing them as commands for a cluster.
//!
//! A cancelled run leaves no row, and a verdict that comes after a limit does not count.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc;
use std::time::Duration;

use itertools::{Itertools, iproduct};

use super::row::{Row, RunResult, VERSION, digest, printable};
use super::{Instance, Limits, ModelFlags, Peer, checker, operand, process};
use crate::engine::Settings;
use crate::error::Error;

/// pivotmc stops itself at the time limit, and has this long to say how far it came.
const GRACE: Duration = Duration::from_millis(500);

pub enum Contender {
    Pivotmc(Settings),
    Peer(Peer),
}

pub struct Campaign {
    /// The `pivotmc` binary.
    pub program: PathBuf,
    pub instances: Vec<Instance>,
    pub contenders: Vec<Contender>,
    pub model_flags: ModelFlags,
    pub limits: Limits,
}

pub struct Run<'a> {
    file: &'a Path,
    contender: &'a Contender,
    /// Its row as far as that is known beforehand, which is enough for [`Row::key`].
    pub plan: Row,
}

impl Campaign {
    /// File by file, so that an unfinished campaign is fair to all contenders.
    pub fn runs(&self) -> Vec<Run<'_>> {
        let runs = iproduct!(&self.instances, &self.contenders).map(|(instance, contender)| {
            let options = printable(&self.model_flags.0.join(" "));
            let mut plan = Row {
                pivotmc_bench: VERSION,
                file: printable(&instance.path.to_string_lossy()),
                digest: instance.digest.clone(),
                expected: instance.expected,
                timeout: self.limits.time.as_secs_f64(),
                memory_limit_mb: self.limits.megabytes,
                model_options: Some(options).filter(|options| !options.is_empty()),
                release: Some(env!("CARGO_PKG_VERSION").into()),
                ..Row::default()
            };
            match contender {
                Contender::Pivotmc(settings) => {
                    (plan.configuration, plan.depth_limit) =
                        (checker::name(settings), settings.depth)
                }
                Contender::Peer(peer) => {
                    (plan.configuration, plan.peer) = (peer.name.clone(), Some(peer.definition()));
                    plan.sibling_digest = peer.sibling_digest(&instance.path);
                }
            }
            Run { file: &instance.path, contender, plan }
        });
        runs.collect()
    }

    /// Does `jobs` runs at a time, and gives each row to `receive` as soon as it is there.
    pub fn execute(
        &self,
        runs: &[Run],
        jobs: usize,
        is_interrupted: fn() -> bool,
        mut receive: impl FnMut(Row) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (next, is_over) = (AtomicUsize::new(0), AtomicBool::new(false));
        let is_cancelled = || is_over.load(Relaxed) || is_interrupted();
        let work = |sender: mpsc::Sender<_>| {
            while let Some(run) = runs.get(next.fetch_add(1, Relaxed)).filter(|_| !is_cancelled()) {
                if let Some(row) = self.measure(run, &is_cancelled).transpose() {
                    let _ = sender.send(row);
                }
            }
        };
        std::thread::scope(|scope| {
            let (sender, rows) = mpsc::channel();
            let started = (0..jobs.min(runs.len())).try_for_each(|_| {
                let sender = sender.clone();
                std::thread::Builder::new().spawn_scoped(scope, || work(sender)).map(drop)
            });
            drop(sender);
            let result = started
                .map_err(|cause| Error::input(format!("cannot start {jobs} jobs: {cause}")))
                .and_then(|()| rows.iter().try_for_each(|row| receive(row?)));
            is_over.store(true, Relaxed);
            result
        })
    }

    fn measure(&self, run: &Run, is_cancelled: &dyn Fn() -> bool) -> Result<Option<Row>, Error> {
        let (command, time) = match run.contender {
            Contender::Pivotmc(settings) => {
                let mut command = Command::new(&self.program);
                command.args(["check", "--json", "--no-warnings"]).arg(operand(run.file));
                command.args(checker::arguments(settings)).args(self.shared_arguments());
                (command, self.limits.time.saturating_add(GRACE))
            }
            Contender::Peer(peer) => (peer.command(run.file), self.limits.time),
        };
        let measured = process::measure(command, Limits { time, ..self.limits }, is_cancelled);
        let measured = measured.map_err(|cause| {
            Error::input(format!(
                "cannot run {} on {}: {cause}",
                run.plan.configuration, run.plan.file
            ))
        })?;
        let Some(measured) = measured else { return Ok(None) };
        let seconds = |time: Duration| time.as_micros() as f64 / 1e6;
        let row = Row {
            seconds: seconds(measured.wall),
            cpu_seconds: Some(seconds(measured.cpu)),
            memory_mb: Some(((measured.peak_bytes * 10) >> 20) as f64 / 10.0),
            ..run.plan.clone()
        };
        let row = match run.contender {
            Contender::Pivotmc(_) => checker::interpret(&measured, &operand(run.file), row),
            Contender::Peer(peer) => peer.interpret(&measured, run.file, row),
        };
        let megabytes = measured.peak_bytes.div_ceil(1 << 20);
        let result = if self.limits.megabytes.is_some_and(|most| megabytes > most) {
            RunResult::Memory
        } else if measured.wall > self.limits.time {
            RunResult::Timeout
        } else {
            row.result
        };
        let reason = row.reason.clone().filter(|_| result == row.result);
        Ok(Some(Row { result, reason, ..row }))
    }

    fn shared_arguments(&self) -> Vec<String> {
        let timeout = format!("--timeout={}", self.limits.time.as_secs_f64());
        let memory = self.limits.megabytes.map(|megabytes| format!("--memory={megabytes}"));
        self.model_flags.0.iter().cloned().chain([timeout]).chain(memory).collect()
    }

    /// A line of shell that does `run` from any directory, and stores its row in a file of its own
    /// under `folder`. `more` are further options of `bench`.
    pub fn shell_line(&self, run: &Run, folder: &Path, more: &[String]) -> Result<Vec<u8>, Error> {
        let here = std::env::current_dir()
            .map_err(|cause| Error::input(format!("cannot find the current folder: {cause}")))?;
        let own = match run.contender {
            Contender::Pivotmc(settings) => checker::arguments(settings),
            Contender::Peer(peer) => [vec!["--only-peers".into()], peer.arguments()].concat(),
        };
        let results = operand(folder).join(digest(run.plan.key().as_bytes()) + ".csv");
        let mut words: Vec<OsString> =
            vec![(&self.program).into(), "bench".into(), operand(run.file).into()];
        words.extend([own, self.shared_arguments(), more.into()].concat().into_iter().map_into());
        words.extend(["--csv".into(), results.into()]);
        let quoted = |words: &[OsString]| {
            let line = shlex::bytes::try_join(words.iter().map(|word| word.as_encoded_bytes()));
            line.ok().filter(|line| !line.contains(&b'\n')).ok_or_else(|| {
                Error::input(format!("the command for {} would hold a line break", run.plan.file))
            })
        };
        Ok([&b"cd "[..], &quoted(&[here.into()])?, b" && ", &quoted(&words)?, b"\n"].concat())
    }
}
