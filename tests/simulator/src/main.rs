//! The command `tests/sim`.

use std::{
    collections::BTreeMap,
    io::{self, Write},
    num::NonZero,
    process::ExitCode,
    sync::mpsc,
    thread,
};

use advm_simulator::{report::Report, run::run, world::fault::Fault};
use clap::Parser;

/// Runs simulated clusters under faults, and checks advm's guarantees.
///
/// It prints one line for each run, and exits with 1 if one broke a promise.
#[derive(Parser)]
#[command(name = "tests/sim", bin_name = "tests/sim")]
struct Arguments {
    /// The first run's seed. Each further run has the next
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How many runs
    #[arg(long, default_value = "1")]
    runs: NonZero<u64>,
    /// Print each run as {seed, digest, faults, virtual_s, ok}
    #[arg(long)]
    json: bool,
    /// Print each run's model and all its events, to the standard error
    #[arg(long)]
    timeline: bool,
    /// Run no more seeds after one has broken a promise
    #[arg(long)]
    fail_fast: bool,
    /// Let nothing go wrong
    #[arg(long)]
    no_faults: bool,
    /// How many runs go on at once [default: one for each core]
    #[arg(long)]
    jobs: Option<NonZero<usize>>,
}

#[derive(Default)]
struct Totals {
    runs: u64,
    broken: u64,
    faults: BTreeMap<Fault, u64>,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let mut totals = Totals::default();
    // Only a closed pipe fails it, and then nobody reads on.
    _ = run_all(&arguments, &mut totals);
    if totals.runs > 1 {
        let kinds =
            Vec::from_iter(totals.faults.iter().map(|(kind, count)| format!("{kind:?} {count}")));
        let faults: u64 = totals.faults.values().sum();
        eprintln!(
            "{} runs, {} broken, {faults} faults: {}",
            totals.runs,
            totals.broken,
            kinds.join(", ")
        );
    }
    if totals.broken == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Each job takes every nth seed, so taking their reports in turn keeps the seeds in order.
fn run_all(arguments: &Arguments, totals: &mut Totals) -> io::Result<()> {
    let cores = thread::available_parallelism().ok();
    let jobs = arguments.jobs.or(cores).map_or(1, NonZero::get);
    let runs = arguments.runs.get();
    thread::scope(|scope| {
        let start_job = |job: usize| {
            let (sender, reports) = mpsc::sync_channel(8);
            let seeds = (0..runs).skip(job).step_by(jobs).map(|it| arguments.seed.wrapping_add(it));
            scope.spawn(move || {
                seeds.map(|seed| run(seed, !arguments.no_faults)).all(|it| sender.send(it).is_ok())
            });
            reports
        };
        let reports = Vec::from_iter((0..jobs).map(start_job));
        for report in reports.iter().cycle().map_while(|reports| reports.recv().ok()) {
            add(totals, &report);
            print(arguments, &report, totals.broken == 1)?;
            if arguments.fail_fast && !report.is_ok() {
                break;
            }
        }
        Ok(())
    })
}

fn add(totals: &mut Totals, report: &Report) {
    totals.runs += 1;
    totals.broken += u64::from(!report.is_ok());
    for (fault, count) in &report.faults {
        *totals.faults.entry(*fault).or_default() += count;
    }
}

/// Only the first broken run gets its timeline, because each has hundreds of lines.
fn print(arguments: &Arguments, report: &Report, is_first_broken: bool) -> io::Result<()> {
    if arguments.timeline {
        write!(io::stderr(), "{}\n{}", report.model, report.whole_timeline())?;
    } else if let Some(breach) = report.breaches.first() {
        let seed = report.seed;
        match is_first_broken {
            true => write!(io::stderr(), "{}", report.explanation())?,
            false => writeln!(
                io::stderr(),
                "{:.400}\nTo see it: tests/sim --seed {seed}",
                breach.to_string()
            )?,
        }
    }
    writeln!(io::stdout(), "{}", if arguments.json { report.json() } else { report.summary() })
}
