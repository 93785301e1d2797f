//! `advm bench`: chooses a measurement, and prints its figures.

mod delay;
mod drain;
mod error;
mod failover;
mod floors;
mod growth;
mod neighbours;
mod overload;
mod rate;
mod served;
mod steps;
mod stored;
mod subject;
mod waiting;

use std::{path::Path, process::ExitCode, time::Duration};

use advm_protocol::parse_duration;
use clap::{Args, ValueEnum};
use serde::Serialize;
use serde_json::{Value as Json, json};

use self::{error::BenchError, steps::Activity, subject::Subject};
use super::{
    exit::INCOMPLETE,
    output,
    problems::{Problem, Refusal},
    process,
};
use crate::telemetry::Telemetry;

/// Measure the engine on this machine, checking every result
#[derive(Args)]
#[command(after_help = "Examples:
  advm bench --workload seq10 --mode http --store sqlite
  advm bench --workload waiting --size 100000
  advm bench --workload neighbours
  advm bench --mode http --store postgres://advm@localhost/scratch --nodes 3 --json")]
pub(super) struct Bench {
    /// What to measure
    #[arg(long, value_enum, default_value = "seq10")]
    workload: Workload,
    /// How seq10, fork8 and order are run. The others always use HTTP
    #[arg(long, value_enum, default_value = "embedded")]
    mode: Mode,
    /// memory, sqlite (a temporary file), or the URL of a store that may be filled with instances
    #[arg(long, default_value = "sqlite")]
    store: String,
    /// With PostgreSQL, add this much to each round trip to it, such as 2ms
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    store_delay: Option<Duration>,
    /// With --mode http and PostgreSQL, how many nodes to start
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..))]
    nodes: u8,
    /// How many instances run at once under load
    #[arg(long, value_name = "N", default_value_t = 256, value_parser = clap::value_parser!(u16).range(1..=1000))]
    in_flight: u16,
    /// How long the load lasts. Latency is measured for a third of that before
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, default_value = "6s")]
    duration: Duration,
    /// The workload's size [default: waiting 1000000, growth 1000, drain 20000, neighbours 30000,
    /// failover 5 rounds]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(2..))]
    size: Option<u32>,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
enum Workload {
    /// Ten tasks in a row
    Seq10,
    /// One task, eight in parallel, and one more
    Fork8,
    /// Six tasks, with a decision, a fork, a call and a join
    Order,
    /// Memory, restart time and latency with many waiting instances
    Waiting,
    /// Time and memory of one instance that is ten times as large
    Growth,
    /// Twice as many starts of seq10 as a node can finish, by clients that wait for the end
    Overload,
    /// The same by clients that don't wait
    Backlog,
    /// The rate at which sleeping instances of seq10 complete, against those in memory
    Drain,
    /// The latency of small instances beside each of several long pieces of work
    Neighbours,
    /// The time from a kill of one of three nodes until its instances answer again
    Failover,
}

#[derive(Clone, Copy, PartialEq, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
enum Mode {
    /// The library, with handlers
    Embedded,
    /// `advm serve` in another process, with a worker in this one
    Http,
}

impl Bench {
    pub fn execute(&self) -> Result<ExitCode, Refusal> {
        self.check_store()?;
        process::raise_open_file_limit();
        let measured = process::runtime()?.block_on(async {
            let interrupt = process::interrupt();
            tokio::select! {
                measured = self.measure() => measured,
                () = interrupt => Err("it was interrupted".into()),
            }
        });
        match measured {
            Ok(figures) if self.json => {
                Ok(output::result(&format!("{figures}\n"), ExitCode::SUCCESS))
            }
            Ok(figures) => Ok(output::result(&table(&figures), ExitCode::SUCCESS)),
            Err(failure) => {
                let help = "no figure counts unless every result is right";
                Problem::error("bench_failed", failure, help).show();
                Ok(INCOMPLETE.into())
            }
        }
    }

    fn check_store(&self) -> Result<(), Problem> {
        let is_rate = matches!(self.workload, Workload::Seq10 | Workload::Fork8 | Workload::Order);
        let is_postgres = self.store.starts_with("postgres");
        let (message, help) = match self.workload {
            _ if self.nodes > 1 && !is_rate => {
                ("this workload has a fixed number of nodes", "leave out `--nodes`")
            }
            _ if self.nodes > 1 && (self.mode != Mode::Http || !is_postgres) => {
                ("several nodes need a store to share", "add `--mode http --store postgres://…`")
            }
            _ if self.store_delay.is_some() && !is_postgres => {
                ("only PostgreSQL can be delayed", "add `--store postgres://…`")
            }
            Workload::Failover if !is_postgres => {
                ("several nodes need a store to share", "add `--store postgres://…`")
            }
            Workload::Waiting | Workload::Drain | Workload::Neighbours
                if self.store == "memory" =>
            {
                ("nothing in memory outlasts a restart", "use `--store sqlite`")
            }
            _ => return Ok(()),
        };
        Err(Problem::error("bad_store", message, help))
    }

    async fn measure(&self) -> Result<Json, BenchError> {
        let folder = tempfile::tempdir()?;
        let syncs_per_s = floors::syncs_per_s(folder.path())?;
        let Self { workload, in_flight, duration, size, .. } = *self;
        let given = match self.store_delay {
            Some(delay) => delay::start(&self.store, delay)?,
            None => self.store.clone(),
        };
        let new_store = |name: &str| store_in(&given, folder.path(), name);
        let store = new_store("bench");
        let mut figures = match workload {
            Workload::Seq10 => self.measure_rate(&store, steps::SEQ10).await?,
            Workload::Fork8 => self.measure_rate(&store, steps::FORK8).await?,
            Workload::Order => self.measure_rate(&store, steps::ORDER).await?,
            Workload::Waiting => {
                json!(
                    waiting::measure(&store, size.unwrap_or(1_000_000), in_flight, duration / 3)
                        .await?
                )
            }
            Workload::Growth => {
                json!(growth::measure(new_store, size.unwrap_or(1000)).await?)
            }
            Workload::Overload | Workload::Backlog => {
                json!(
                    overload::measure(&store, in_flight, duration, workload == Workload::Overload)
                        .await?
                )
            }
            Workload::Drain => {
                json!(drain::measure(&store, size.unwrap_or(20_000).into(), in_flight).await?)
            }
            Workload::Neighbours => {
                json!(neighbours::measure(&store, size.unwrap_or(30_000), duration / 3).await?)
            }
            Workload::Failover => json!(failover::measure(&store, size.unwrap_or(5)).await?),
        };
        if let Some(delay) = self.store_delay {
            figures["store_delay_ms"] = json!(delay.as_secs_f64() * 1e3);
        }
        figures["workload"] = json!(workload);
        figures["syncs_per_s"] = json!(syncs_per_s);
        Ok(figures)
    }

    async fn measure_rate(&self, store: &str, activity: Activity) -> Result<Json, BenchError> {
        let measure =
            async |subject| rate::measure(&subject, activity, self.in_flight, self.duration).await;
        let mut figures = match self.mode {
            Mode::Embedded => {
                let telemetry = Telemetry::from_env("advm", "bench")?;
                let engine = Subject::engine(store, telemetry.clone()).await?;
                let measured = measure(Subject::Embedded(engine.clone())).await;
                engine.shutdown().await;
                if let Some(telemetry) = telemetry {
                    telemetry.shutdown().await;
                }
                json!(measured?)
            }
            Mode::Http => {
                let nodes = Subject::nodes(store, self.nodes.into()).await?;
                let measured = measure(Subject::of(&nodes)).await;
                for node in nodes {
                    node.stop().await?;
                }
                json!(measured?)
            }
        };
        figures["mode"] = json!(self.mode);
        if (store, self.mode) == ("memory", Mode::Embedded) {
            figures["actor_chains_per_s"] = json!(floors::actor_chains_per_s(self.duration / 3)?);
        }
        Ok(figures)
    }
}

/// The URL for `--store`. Only `sqlite` gives a new store for each name.
fn store_in(given: &str, folder: &Path, name: &str) -> String {
    match given {
        "sqlite" => format!("sqlite:{}.db", folder.join(name).display()),
        other => other.into(),
    }
}

/// A line for each figure.
fn table(figures: &Json) -> String {
    fn cell(figure: &Json) -> String {
        match figure {
            Json::Number(number) => match number.as_f64().filter(|_| number.is_f64()) {
                Some(small @ ..100.0) => format!("{small:.2}"),
                Some(large) => format!("{large:.0}"),
                None => number.to_string(),
            },
            Json::Array(items) => Vec::from_iter(items.iter().map(cell)).join(" "),
            Json::Object(fields) => {
                Vec::from_iter(fields.iter().map(|(name, it)| format!("{name} {}", cell(it))))
                    .join(", ")
            }
            other => other.as_str().unwrap_or("unknown").into(),
        }
    }
    let lines = figures.as_object().into_iter().flatten();
    lines.map(|(name, figure)| format!("{name:26} {}\n", cell(figure))).collect()
}
