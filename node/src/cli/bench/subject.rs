//! What a benchmark drives: an engine in this process, or nodes in processes of their own.

use std::{num::NonZero, process::Stdio, time::Duration};

use advm_runtime::{Engine, Model, Status, TaskError, Values};
use serde::{Deserialize, Serialize};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
    sync::Mutex,
    task::JoinSet,
};

use super::Workload;
use crate::{Client, Telemetry, Worker};

const MODEL: &str = include_str!("workloads.yaml");
const TASK: &str = "bench-step";
const WORKER_CONCURRENCY: NonZero<usize> = NonZero::new(512).unwrap();
const PATIENCE: Duration = Duration::from_secs(60);

pub(super) type Failure = Box<dyn std::error::Error + Send + Sync>;

pub(super) enum Subject {
    Embedded(Engine, Option<Telemetry>),
    Served { clients: Vec<Client>, nodes: Mutex<Vec<Child>>, _workers: JoinSet<()> },
}

#[derive(Serialize, Deserialize)]
struct Step {
    n: Count,
}

/// After a join it is a list.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Count {
    One(i64),
    Several(Vec<i64>),
}

async fn step(Step { n }: Step) -> Result<Step, TaskError> {
    let sum = match n {
        Count::One(n) => n,
        Count::Several(all) => all.iter().sum(),
    };
    Ok(Step { n: Count::One(sum + 1) })
}

impl Subject {
    pub async fn embedded(store: &str) -> Result<Self, Failure> {
        let telemetry = Telemetry::from_env("advm", "bench")?;
        let builder =
            Engine::builder().store(store).store_patience(Duration::ZERO).handler(TASK, step);
        let engine = telemetry
            .iter()
            .cloned()
            .fold(builder, |builder, tracer| builder.tracer(tracer))
            .build()
            .await?;
        engine.deploy(&Model::parse("workloads.yaml", MODEL)?).await?;
        Ok(Self::Embedded(engine, telemetry))
    }

    /// Each node has a worker of its own.
    pub async fn served(store: &str, count: u8) -> Result<Self, Failure> {
        let (mut clients, mut nodes, mut workers) = (Vec::new(), Vec::new(), JoinSet::new());
        for _ in 0..count {
            let (node, url) = serve(store).await?;
            let client = Client::new(&url)?;
            let worker = Worker::new(client.clone())
                .concurrency(WORKER_CONCURRENCY)
                .handler(TASK, |inputs, _| step(inputs));
            workers.spawn(async { _ = worker.run(std::future::pending()).await });
            nodes.push(node);
            clients.push(client);
        }
        clients[0].deploy(MODEL).await?;
        Ok(Self::Served { clients, nodes: nodes.into(), _workers: workers })
    }

    /// One instance, to its end.
    pub async fn run(&self, workload: Workload, n: i64) -> Result<(), Failure> {
        let ((activity, expected), inputs) = (workload.expectation(n), Step { n: Count::One(n) });
        let (status, outputs): (Status, Values) = match self {
            Self::Embedded(engine, _) => {
                let outcome = engine.start(activity, inputs).await?.wait().await?;
                (outcome.status, outcome.outputs)
            }
            Self::Served { clients, .. } => {
                let state = clients[n as usize % clients.len()]
                    .start_and_wait(None, activity, inputs, PATIENCE)
                    .await?;
                (state.status, state.outputs)
            }
        };
        match status == Status::Completed
            && outputs.get("result").is_some_and(|result| *result.as_json() == expected)
        {
            true => Ok(()),
            false => Err(format!(
                "an instance is {status} with {outputs}, and should have given {expected}"
            )
            .into()),
        }
    }

    pub async fn stop(&self) {
        match self {
            Self::Embedded(engine, telemetry) => {
                engine.shutdown().await;
                if let Some(telemetry) = telemetry {
                    telemetry.shutdown().await;
                }
            }
            Self::Served { nodes, .. } => {
                for mut node in nodes.lock().await.drain(..) {
                    _ = node.kill().await;
                }
            }
        }
    }
}

/// With the default settings, whatever this process's variables say. Also returns its URL.
async fn serve(store: &str) -> Result<(Child, String), Failure> {
    let mut command = Command::new(std::env::current_exe()?);
    for (name, _) in
        std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("ADVM_"))
    {
        command.env_remove(name);
    }
    command
        .args(["serve", "--listen", "127.0.0.1:0", "--store-patience", "0s"])
        .env("ADVM_STORE", store);
    let mut node =
        command.stdin(Stdio::null()).stderr(Stdio::piped()).kill_on_drop(true).spawn()?;
    let mut lines = BufReader::new(node.stderr.take().ok_or("a node has no log")?).lines();
    let mut log = String::new();
    while let Some(line) = lines.next_line().await? {
        if let Some(url) =
            line.split_once("listening on ").and_then(|(_, rest)| rest.split(' ').next())
        {
            tokio::spawn(async move { while let Ok(Some(_)) = lines.next_line().await {} });
            return Ok((node, url.into()));
        }
        log += &line;
    }
    Err(format!("a node didn't start: {log}").into())
}
