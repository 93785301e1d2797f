//! Nothing harms its neighbours. Each kind of harm has a file.
//!
//! Most tests run `advm serve` on a [`Backend`]. Those that must steer the clock or the store run a
//! whole engine on one thread and in virtual time: see `world`.

mod clock_changes;
mod commit_sizes;
mod crowds;
mod damaged_records;
mod deadlines;
mod failed_commits;
mod formats;
mod hanging_commits;
mod long_work;
mod mending;
mod one_writer;
mod seeded_runs;
mod shutdown;
mod signal_floods;
mod stale_plans;
mod watched_store;
mod world;
mod write_volume;

use std::{
    io::{BufRead, BufReader},
    process::{Command, Stdio},
};

use futures_util::{StreamExt, stream};
use serde_json::{Value as Json, json};

use crate::{cluster::Database, node::*, support::*};

/// Where a node keeps its instances.
enum Backend {
    Sqlite,
    Postgres(Database),
}

impl Backend {
    async fn postgres() -> Self {
        Self::Postgres(Database::start().await)
    }

    fn start_node(&self) -> Node {
        match self {
            Self::Sqlite => Node::start(&[]),
            Self::Postgres(database) => Node::start(&["--store", &database.url()]),
        }
    }

    /// Changes the store behind the node's back. `sql` is written for PostgreSQL, and SQLite gets it
    /// without the schema's name and with its own way to write bytes.
    async fn execute(&self, node: &Node, sql: &str) {
        match self {
            Self::Sqlite => {
                let sql = sql.replace("advm.", "").replace(r"'\x", "x'");
                rusqlite::Connection::open(node.store()).unwrap().execute_batch(&sql).unwrap();
            }
            Self::Postgres(database) => _ = database.query(sql).await,
        }
    }
}

async fn start_as(api: &Api, id: &str, activity: &str, inputs: Json) {
    let request = json!({ "id": id, "activity": activity, "inputs": inputs });
    api.post("/v1/instances", request).await.ok();
}

/// Makes a request for each id, several at a time so that they share commits.
async fn for_each_id(ids: &[String], request: impl AsyncFn(&str)) {
    stream::iter(ids).for_each_concurrent(32, |id| request(id)).await;
}

fn numbered_ids(prefix: &str, count: usize) -> Vec<String> {
    (0..count).map(|number| format!("{prefix}-{number:03}")).collect()
}

async fn until_metric_reaches(api: &Api, name: &str, least: usize) {
    eventually(async || (api.metrics().await[name] >= least as f64).then_some(())).await;
}

async fn until_readiness_is(api: &Api, status: u16) {
    eventually(async || (api.get("/readyz").await.status == status).then_some(())).await;
}

/// A session of its own, for what outlasts one statement.
async fn connect(database: &Database) -> tokio_postgres::Client {
    let (client, wire) =
        tokio_postgres::connect(&database.url(), tokio_postgres::NoTls).await.unwrap();
    tokio::spawn(wire);
    client
}

fn serve_command() -> Command {
    let mut command = advm_command();
    command.args(["serve", "--listen", "127.0.0.1:0"]);
    command
}

/// What a node says as it refuses to start. One that starts instead fails the test at once.
#[track_caller]
fn refusal(command: &mut Command) -> String {
    let mut node = Helper::start(command.stderr(Stdio::piped()));
    let mut said = String::new();
    for line in BufReader::new(node.0.stderr.take().unwrap()).lines() {
        said += &line.unwrap();
        assert!(!said.contains("listening on"), "it started: {command:?}");
    }
    assert_eq!(node.0.wait().unwrap().code(), Some(2), "{said}");
    said
}
