//! `advm bench`: latency with one instance at a time, and then throughput under load.

mod subject;

use std::{
    fs::File,
    io::Write,
    path::Path,
    process::ExitCode,
    sync::Arc,
    time::{Duration, Instant},
};

use advm_protocol::parse_duration;
use clap::{Args, ValueEnum};
use serde::Serialize;
use tokio::task::JoinSet;

use self::subject::{Failure, Subject};
use super::{
    INCOMPLETE, output,
    problems::{Problem, Refusal},
    process,
};

/// Measure the engine on this machine, checking every result
#[derive(Args)]
#[command(after_help = "Examples:
  advm bench --workload seq10 --mode http --store sqlite
  advm bench --mode http --store postgres://advm@localhost/scratch --nodes 3 --json")]
pub(super) struct Bench {
    #[arg(long, value_enum, default_value = "seq10")]
    workload: Workload,
    #[arg(long, value_enum, default_value = "embedded")]
    mode: Mode,
    /// memory, sqlite (a temporary file), or the URL of a store that may be filled with instances
    #[arg(long, default_value = "sqlite")]
    store: String,
    /// With --mode http and PostgreSQL, how many nodes to start
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..))]
    nodes: u8,
    /// How many instances run at once under load
    #[arg(long, value_name = "N", default_value_t = 256, value_parser = clap::value_parser!(u16).range(1..=1000))]
    in_flight: u16,
    /// How long the load lasts. Latency is measured for a third of that before
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, default_value = "6s")]
    duration: Duration,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
}

#[derive(Clone, Copy, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
enum Workload {
    /// Ten tasks in a row
    Seq10,
    /// One task, eight in parallel, and one more
    Fork8,
    /// Six tasks, with a decision, a fork, a call and a join
    Order,
}

#[derive(Clone, Copy, PartialEq, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
enum Mode {
    /// The library, with handlers
    Embedded,
    /// `advm serve` in another process, with a worker in this one
    Http,
}

#[derive(Serialize)]
struct Figures {
    workload: Workload,
    mode: Mode,
    /// All that ran, also before the load.
    instances: u64,
    instances_per_s: f64,
    p50_ms: f64,
    p99_ms: f64,
    syncs_per_s: f64,
}

impl Workload {
    /// Its activity, and its result for the input `n`.
    fn expectation(self, n: i64) -> (&'static str, i64) {
        match self {
            Self::Seq10 => ("BenchSeq10", n + 10),
            Self::Fork8 => ("BenchFork8", 8 * (n + 2) + 1),
            Self::Order => ("BenchOrder", (n + 3) + (n + 4) + 1),
        }
    }
}

impl Bench {
    pub fn execute(&self) -> Result<ExitCode, Refusal> {
        if self.nodes > 1 && (self.mode != Mode::Http || !self.store.starts_with("postgres")) {
            let help = "add `--mode http --store postgres://…`";
            return Err(
                Problem::error("bad_store", "several nodes need a store to share", help).into()
            );
        }
        let figures = match process::runtime()?.block_on(self.measure()) {
            Ok(figures) => figures,
            Err(failure) => {
                Problem::error(
                    "bench_failed",
                    failure,
                    "no figure counts unless every result is right",
                )
                .show();
                return Ok(INCOMPLETE.into());
            }
        };
        let Figures { instances_per_s, p50_ms, p99_ms, syncs_per_s, .. } = figures;
        let text = match self.json {
            true => serde_json::json!(figures).to_string(),
            false => format!(
                "{instances_per_s:.0} instances/s with {} in flight\n{p50_ms:.2} ms p50 and {p99_ms:.2} ms p99, one at a time\n{syncs_per_s:.0} syncs/s on the temporary folder's disk",
                self.in_flight
            ),
        };
        Ok(output::result(&(text + "\n"), ExitCode::SUCCESS))
    }

    async fn measure(&self) -> Result<Figures, Failure> {
        let folder = tempfile::tempdir()?;
        let syncs_per_s = sync_rate(folder.path())?;
        let store = match &*self.store {
            "sqlite" => format!("sqlite:{}", folder.path().join("bench.db").display()),
            other => other.into(),
        };
        let subject = Arc::new(match self.mode {
            Mode::Embedded => Subject::embedded(&store).await?,
            Mode::Http => Subject::served(&store, self.nodes).await?,
        });
        let interrupt = process::interrupt();
        let measured = tokio::select! {
            measured = self.drive(&subject) => measured,
            () = interrupt => Err("it was interrupted".into()),
        };
        subject.stop().await;
        Ok(Figures { syncs_per_s, ..measured? })
    }

    async fn drive(&self, subject: &Arc<Subject>) -> Result<Figures, Failure> {
        let (workload, mode) = (self.workload, self.mode);
        subject.run(workload, 0).await?;
        let mut latencies = repeat(subject.clone(), workload, 0, self.duration / 3).await?;
        latencies.sort();
        let percentile =
            |share: usize| latencies[(latencies.len() - 1) * share / 100].as_secs_f64() * 1e3;

        let (began, mut clients, mut finished) = (Instant::now(), JoinSet::new(), 0);
        for client in 0..self.in_flight {
            clients.spawn(repeat(subject.clone(), workload, client.into(), self.duration));
        }
        while let Some(runs) = clients.join_next().await {
            finished += runs??.len();
        }
        Ok(Figures {
            workload,
            mode,
            instances: (1 + latencies.len() + finished) as u64,
            instances_per_s: finished as f64 / began.elapsed().as_secs_f64(),
            p50_ms: percentile(50),
            p99_ms: percentile(99),
            syncs_per_s: 0.0,
        })
    }
}

/// One instance after another, at least one. Returns how long each took.
async fn repeat(
    subject: Arc<Subject>,
    workload: Workload,
    first: i64,
    length: Duration,
) -> Result<Vec<Duration>, Failure> {
    let (began, mut runs) = (Instant::now(), Vec::new());
    while runs.is_empty() || began.elapsed() < length {
        let started = Instant::now();
        subject.run(workload, first + runs.len() as i64).await?;
        runs.push(started.elapsed());
    }
    Ok(runs)
}

/// Durable figures mean little without it.
fn sync_rate(folder: &Path) -> std::io::Result<f64> {
    let mut file = File::create(folder.join("probe"))?;
    let (began, mut syncs) = (Instant::now(), 0);
    while began.elapsed() < Duration::from_millis(200) {
        file.write_all(&[0; 4096]).and_then(|()| file.sync_data())?;
        syncs += 1;
    }
    Ok(f64::from(syncs) / began.elapsed().as_secs_f64())
}
