//! `advm serve` in a process of its own.

use std::{num::NonZero, process::Stdio};

use advm_client::{Client, Worker};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
    task::JoinSet,
};

use super::{error::BenchError, steps};

const WORKER_CONCURRENCY: NonZero<usize> = NonZero::new(4096).unwrap();

/// It is killed when this is dropped.
pub(super) struct Served {
    pub client: Client,
    /// With connections of its own, as a worker in another program has.
    worker_client: Client,
    process: Child,
    worker: JoinSet<()>,
}

impl Served {
    /// With the default settings, whatever this process's variables say.
    pub async fn start(store: &str) -> Result<Self, BenchError> {
        let mut command = Command::new(std::env::current_exe()?);
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("ADVM_"))
        {
            command.env_remove(name);
        }
        command
            .args(["serve", "--listen", "127.0.0.1:0", "--store-patience", "0s"])
            .env("ADVM_STORE", store);
        let mut process =
            command.stdin(Stdio::null()).stderr(Stdio::piped()).kill_on_drop(true).spawn()?;
        let mut lines = BufReader::new(process.stderr.take().ok_or("a node has no log")?).lines();
        let mut log = String::new();
        while let Some(line) = lines.next_line().await? {
            if let Some(url) =
                line.split_once("listening on ").and_then(|(_, rest)| rest.split(' ').next())
            {
                tokio::spawn(async move { while let Ok(Some(_)) = lines.next_line().await {} });
                let client = Client::new(url)?;
                let worker_client = Client::new(url)?;
                return Ok(Self { client, worker_client, process, worker: JoinSet::new() });
            }
            log += &line;
        }
        Err(format!("a node didn't start: {log}").into())
    }

    /// Gives it a worker in this process.
    pub fn with_worker(mut self) -> Self {
        let worker = Worker::new(self.worker_client.clone())
            .concurrency(WORKER_CONCURRENCY)
            .handler(steps::TASK, |inputs, _| steps::step(inputs));
        self.worker.spawn(async { _ = worker.run(std::future::pending()).await });
        self
    }

    pub async fn kill(mut self) -> Result<(), BenchError> {
        Ok(self.process.kill().await?)
    }

    /// `None` on other systems than Linux.
    pub fn resident_mb(&self) -> Option<f64> {
        self.megabytes("VmRSS:")
    }

    pub fn peak_resident_mb(&self) -> Option<f64> {
        self.megabytes("VmHWM:")
    }

    fn megabytes(&self, field: &str) -> Option<f64> {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", self.process.id()?)).ok()?;
        let kibibytes: f64 = status.split_once(field)?.1.split_whitespace().next()?.parse().ok()?;
        Some(kibibytes * 1024.0 / 1e6)
    }
}
