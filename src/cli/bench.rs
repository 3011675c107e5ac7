//! `pivotmc bench`: its options, and the way from them through the runs to the table of scores.
//!
//! A campaign can take hours, so a mistake in the options or the list of files is reported before
//! the first run.

use std::collections::{HashMap, HashSet};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use itertools::Itertools;
use walkdir::WalkDir;

use super::arguments::{ModelArguments, seconds};
use super::supervisor::is_interrupted;
use super::{Status, files, output};
use crate::bench::{
    Campaign, Contender, Expectations, Instance, Journal, Limits, Matrix, ModelFlags, Peer, Row,
    Scores, Table, plots,
};
use crate::error::Error;

const EXAMPLES: &str = "\
Exit status: 0 all runs done, 2 bad input, 3 interrupted, 4 a wrong verdict, a disagreement or a crash.

Examples:
  pivotmc bench models/ --engine explicit,bmc --encoding epoch,parallel --csv runs.csv --plots plots/
  pivotmc bench models/ --peer 'abc=berkeley-abc -c \"read {.}.aig; pdr\"' \\
      --safe 'abc=Property proved' --unsafe 'abc=was asserted'
  pivotmc bench models/ --engine bmc,ic3 --list | parallel
  pivotmc bench --merge bench-runs/ --csv runs.csv --plots plots/";

/// The options that say what to run, which stored results have no use for.
const RUN_OPTIONS: [&str; 18] = [
    "list",
    "jobs",
    "timeout",
    "memory",
    "expect_column",
    "peer",
    "engine",
    "solver",
    "encoding",
    "values",
    "depth",
    "threads",
    "model",
    "define",
    "include",
    "cflags",
    "check_ranges",
    "check_hangs",
];

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// Models, or folders of them; with --merge, result files or folders of them
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Add each result to this file, and skip the runs that it already has
    #[arg(short = 'o', long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write a cactus plot and scatter plots to this folder
    #[arg(long, value_name = "DIR")]
    plots: Option<PathBuf>,
    /// The configuration that scatter plots set the others against [default: the best]
    #[arg(long, value_name = "NAME", requires = "plots")]
    baseline: Option<String>,
    /// Take expected verdicts from this column of expected.tsv, even under model options
    #[arg(long, value_name = "NAME")]
    expect_column: Option<String>,
    /// Run nothing; print one shell command per run, for GNU parallel or Slurm
    #[arg(long, conflicts_with_all = ["csv", "plots", "jobs"])]
    list: bool,
    /// The folder in which each listed command writes its own result file
    #[arg(long, value_name = "DIR", default_value = "bench-runs", requires = "list")]
    runs: PathBuf,
    /// Run nothing; score, plot and join stored results
    #[arg(long, conflicts_with_all = RUN_OPTIONS)]
    merge: bool,
    /// The wall time of each run
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "10", help_heading = "Limits")]
    timeout: Duration,
    /// The resident memory of each run, with its descendants
    #[arg(long, value_name = "MB", value_parser = clap::value_parser!(u64).range(1..), help_heading = "Limits")]
    memory: Option<u64>,
    /// How many runs at once; a run of `auto` uses two cores
    #[arg(long, value_name = "N", default_value = "1", help_heading = "Limits")]
    jobs: NonZeroUsize,
    #[command(flatten)]
    matrix: Matrix,
    #[command(flatten)]
    peers: PeerArguments,
    #[command(flatten)]
    model: ModelArguments,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Peers")]
struct PeerArguments {
    /// Another tool, as a shell command in which {} is the file and {.} the file without its extension
    #[arg(long, value_name = "NAME=COMMAND", value_parser = named)]
    peer: Vec<(String, String)>,
    /// Words in the peer's output, or exit:N, that mean safe [default: safe, SAFE]
    #[arg(long, value_name = "NAME=SIGN", value_parser = named, requires = "peer")]
    safe: Vec<(String, String)>,
    /// Words in the peer's output, or exit:N, that mean unsafe [default: unsafe, UNSAFE]
    #[arg(long = "unsafe", value_name = "NAME=SIGN", value_parser = named, requires = "peer")]
    found: Vec<(String, String)>,
    /// Do not run pivotmc itself
    #[arg(long, requires = "peer", conflicts_with_all = ["engine", "solver", "encoding", "values", "depth"])]
    only_peers: bool,
}

fn named(text: &str) -> Result<(String, String), &'static str> {
    let parts =
        text.split_once('=').filter(|(name, rest)| !name.is_empty() && !rest.trim().is_empty());
    parts
        .map(|(name, rest)| (name.into(), rest.into()))
        .ok_or("expected the peer's name, `=` and a text")
}

pub fn run(arguments: Arguments) -> Result<Status, Error> {
    if arguments.merge {
        return report(&merge(&arguments)?, &arguments);
    }
    let campaign = plan(&arguments)?;
    let runs = campaign.runs();
    if arguments.list {
        let more = arguments.expect_column.iter().map(|name| format!("--expect-column={name}"));
        let more = more.collect_vec();
        let lines = runs.iter().map(|run| campaign.shell_line(run, &arguments.runs, &more));
        output::print(lines.collect::<Result<Vec<_>, _>>()?.concat())?;
        return Ok(Status::Success);
    }
    if let Some(folder) = &arguments.plots {
        let planned = runs.iter().map(|run| run.plan.clone()).collect_vec();
        Scores::new(&planned).baseline(arguments.baseline.as_deref())?;
        make_folder(folder)?;
    }

    // The first call installs the handler for Ctrl-C.
    is_interrupted();

    // Take over the rows that are already stored, and run only the rest.
    let mut journal = arguments.csv.as_deref().map(Journal::open).transpose()?;
    let stored = journal.iter().flat_map(|journal| journal.table.rows());
    let stored: HashMap<String, &Row> = stored.map(|row| (row.key(), row)).collect();
    let (total, mut rows, mut pending) = (runs.len(), vec![], vec![]);
    for run in runs {
        match stored.get(&run.plan.key()).filter(|row| row.is_final()) {
            Some(&row) => rows.push(Row { expected: run.plan.expected, ..row.clone() }),
            None => pending.push(run),
        }
    }
    if !rows.is_empty() {
        output::warn(format!("{} of {total} runs are already stored", rows.len()));
    }
    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} {elapsed} {wide_msg}");
    let bar = ProgressBar::new(total as u64)
        .with_style(style.expect("the template is well formed"))
        .with_position(rows.len() as u64)
        .with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(500));
    }
    campaign.execute(&pending, arguments.jobs.get(), is_interrupted, |row| {
        journal.as_mut().map_or(Ok(()), |journal| journal.append(&row))?;
        let Row { file, configuration, result, seconds, .. } = &row;
        let news = format!("{file}, {configuration}: {} in {seconds:.3} s", result.name());
        bar.suspend(|| log::info!("{news}"));
        bar.set_message(news);
        bar.inc(1);
        rows.push(row);
        Ok(())
    })?;
    drop(bar);

    let status = report(&rows, &arguments)?;
    if rows.len() == total {
        return Ok(status);
    }
    let advice = match journal {
        Some(_) => "the same command goes on from there",
        None => "with `--csv FILE` a campaign can be resumed",
    };
    output::warn(format!("interrupted after {} of {total} runs; {advice}", rows.len()));
    Ok(status.max(Status::Unknown))
}

fn plan(arguments: &Arguments) -> Result<Campaign, Error> {
    let PeerArguments { peer, safe, found, only_peers } = &arguments.peers;
    let peers = Peer::all(peer, safe, found)?;
    let own = if *only_peers { vec![] } else { arguments.matrix.configurations()? };
    let model_flags = ModelFlags::new(&arguments.model.options());
    let (column, has_options) = (arguments.expect_column.clone(), !model_flags.0.is_empty());
    if has_options && column.is_none() {
        output::warn("note: model options change the question, so stated verdicts are not checked");
    }
    let mut expectations = Expectations::new(column, has_options);
    let instances = files::expand(&arguments.files).into_iter().map(|input| {
        input.problem.map_or_else(|| Instance::read(&input.path, &mut expectations), Err)
    });
    let mut instances: Vec<Instance> = instances.try_collect()?;
    // A peer's `a.rmm` beside `a.tso` is the same model, not one more.
    let pairs = peers.iter().cartesian_product(&instances);
    let mut seen: HashSet<_> = pairs.flat_map(|(peer, it)| peer.siblings(&it.path)).collect();
    instances.retain(|instance| seen.insert(instance.path.clone()));
    let own = own.into_iter().map(Contender::Pivotmc);
    Ok(Campaign {
        program: std::env::current_exe()
            .map_err(|cause| Error::input(format!("cannot find the pivotmc binary: {cause}")))?,
        instances,
        contenders: own.chain(peers.into_iter().map(Contender::Peer)).collect(),
        model_flags,
        limits: Limits { time: arguments.timeout, megabytes: arguments.memory },
    })
}

/// The rows of all files given, and of `--csv`, which gets them too.
fn merge(arguments: &Arguments) -> Result<Vec<Row>, Error> {
    let mut table = Table::default();
    for path in &arguments.files {
        if !path.is_dir() {
            table.extend(Table::read(path)?);
            continue;
        }
        for entry in WalkDir::new(path).sort_by_file_name() {
            let path = entry.map_err(Error::input)?.into_path();
            if path.is_file() && path.extension().is_some_and(|it| it.eq_ignore_ascii_case("csv")) {
                table.extend(Table::read(&path)?);
            }
        }
    }
    if table.rows().next().is_none() {
        return Err(Error::input("the files given hold no results"));
    }
    let Some(path) = &arguments.csv else { return Ok(table.rows().cloned().collect()) };
    let mut journal = Journal::open(path)?;
    journal.absorb(table)?;
    Ok(journal.table.rows().cloned().collect())
}

fn report(rows: &[Row], arguments: &Arguments) -> Result<Status, Error> {
    let scores = Scores::new(rows);
    let (faults, errors) = (scores.faults(), scores.errors());
    let remarks: String = errors.iter().chain(&faults).map(|line| format!("{line}\n")).collect();
    output::print(scores.table() + &remarks)?;
    if scores.is_uneven() {
        output::warn("note: not every configuration ran on every file, so compare with care");
    }
    if let Some(folder) = arguments.plots.as_ref().filter(|_| !is_interrupted()) {
        let plots = plots(&scores, scores.baseline(arguments.baseline.as_deref())?)?;
        make_folder(folder)?;
        for (name, svg) in plots {
            output::write(Some(&folder.join(name)), svg.as_bytes())?;
        }
    }
    Ok(match (faults.is_empty(), errors.is_empty()) {
        (false, _) => Status::Inconsistent,
        (true, false) => Status::BadInput,
        (true, true) => Status::Success,
    })
}

fn make_folder(folder: &Path) -> Result<(), Error> {
    std::fs::create_dir_all(folder)
        .map_err(|cause| Error::input(format!("cannot create {}: {cause}", folder.display())))
}
