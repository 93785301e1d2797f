//! `advm serve` in a process of its own.

use std::{
    num::NonZero,
    process::Stdio,
    time::{Duration, Instant},
};

use advm_client::{Client, InstanceId, NodeState, Worker, outgoing};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
    task::JoinSet,
};

use super::{error::BenchError, steps};

/// How long the benchmark waits for anything that a working node does at last.
pub(super) const TIMEOUT: Duration = Duration::from_secs(300);
const WORKER_CONCURRENCY: NonZero<usize> = NonZero::new(4096).unwrap();
const NAME_PREFIX: &str = "bench-";
const SHARDS_IN_A_POOL: usize = 64;
const PAUSE_BETWEEN_CHECKS: Duration = Duration::from_millis(5);

/// It is killed when this is dropped.
pub(super) struct Served {
    pub client: Client,
    pub name: String,
    url: String,
    metrics: reqwest::Client,
    process: Child,
    worker: JoinSet<()>,
}

impl Served {
    /// With the default settings, whatever this process's variables say.
    pub async fn start(store: &str) -> Result<Self, BenchError> {
        Self::start_as_one_of(store, 1).await
    }

    /// Nodes on one machine share out its cores, as their operator would with `--threads`.
    pub async fn start_as_one_of(store: &str, nodes: usize) -> Result<Self, BenchError> {
        let mut command = Command::new(std::env::current_exe()?);
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("ADVM_"))
        {
            command.env_remove(name);
        }
        let name = format!("{NAME_PREFIX}{}", InstanceId::generate());
        command
            .args(["serve", "--listen", "127.0.0.1:0", "--store-patience", "0s"])
            .args(["--node-name", &name])
            .env("ADVM_STORE", store);
        if nodes > 1 {
            let threads = std::thread::available_parallelism()?.get().div_ceil(nodes);
            command.args(["--threads", &threads.to_string()]);
        }
        let mut process =
            command.stdin(Stdio::null()).stderr(Stdio::piped()).kill_on_drop(true).spawn()?;
        let mut lines = BufReader::new(process.stderr.take().ok_or("a node has no log")?).lines();
        let mut log = String::new();
        while let Some(line) = lines.next_line().await? {
            if let Some(url) =
                line.split_once("listening on ").and_then(|(_, rest)| rest.split(' ').next())
            {
                tokio::spawn(async move { while let Ok(Some(_)) = lines.next_line().await {} });
                let metrics = outgoing::http_client(true, None).no_proxy().timeout(TIMEOUT);
                return Ok(Self {
                    client: Client::new(url)?,
                    name,
                    url: url.into(),
                    metrics: metrics.build()?,
                    process,
                    worker: JoinSet::new(),
                });
            }
            log += &line;
        }
        Err(format!("a node didn't start: {log}").into())
    }

    /// Starts the benchmark's only node, and waits until it holds its shards.
    pub async fn start_alone(store: &str) -> Result<Self, BenchError> {
        let node = Self::start(store).await?;
        node.until_shards_are_shared(1).await?;
        Ok(node)
    }

    /// Waits until it sees `count` of the benchmark's nodes, and every shard has an owner in even
    /// shares. On PostgreSQL, a node that was killed keeps its shards until its lease ends.
    pub async fn until_shards_are_shared(&self, count: usize) -> Result<(), BenchError> {
        let is_shared = |mut nodes: Vec<NodeState>| {
            nodes.retain(|node| node.pool == "default");
            nodes.iter().filter(|node| node.name.starts_with(NAME_PREFIX)).count() == count
                && nodes.iter().all(|node| node.shards >= SHARDS_IN_A_POOL / nodes.len())
                && nodes.iter().map(|node| node.shards).sum::<usize>() == SHARDS_IN_A_POOL
        };
        let began = Instant::now();
        loop {
            match self.client.nodes().await.map(is_shared) {
                Ok(true) => return Ok(()),
                Err(error) if !error.is_transient() => return Err(error.into()),
                _ if began.elapsed() > TIMEOUT => {
                    return Err("the nodes didn't share the shards; is the store in use?".into());
                }
                _ => tokio::time::sleep(PAUSE_BETWEEN_CHECKS).await,
            }
        }
    }

    /// Gives it a worker in this process, with connections of its own as another program has.
    pub fn attach_worker(&mut self) -> Result<(), BenchError> {
        let worker = Worker::new(Client::new(&self.url)?)
            .concurrency(WORKER_CONCURRENCY)
            .handler(steps::TASK, |inputs, _| steps::step(inputs));
        self.worker.spawn(async { _ = worker.run(std::future::pending()).await });
        Ok(())
    }

    /// Drops an idle worker. A node doesn't say when it has noticed that, so this allows it some time.
    pub async fn detach_worker(&mut self) {
        self.worker.shutdown().await;
        tokio::time::sleep(Duration::from_millis(100)).await;
    }

    /// The value of a counter or gauge, by its name and labels. One that isn't there yet is 0.
    pub async fn metric(&self, name: &str) -> Result<u64, BenchError> {
        let response = self.metrics.get(format!("{}/metrics", self.url)).send().await?;
        let page = response.error_for_status()?.text().await?;
        let value = page.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
        Ok(value.map_or(Ok(0.0), str::parse::<f64>)? as u64)
    }

    /// Fails if the metric stands still for `TIMEOUT` without being reached.
    pub async fn until_metric(
        &self,
        name: &str,
        is_reached: impl Fn(u64) -> bool,
    ) -> Result<(), BenchError> {
        let mut last_value = None;
        let mut last_change = Instant::now();
        loop {
            let value = self.metric(name).await?;
            if is_reached(value) {
                return Ok(());
            }
            if last_value != Some(value) {
                last_value = Some(value);
                last_change = Instant::now();
            } else if last_change.elapsed() > TIMEOUT {
                return Err(format!("`{name}` stays at {value}").into());
            }
            tokio::time::sleep(PAUSE_BETWEEN_CHECKS).await;
        }
    }

    pub async fn kill(mut self) -> Result<(), BenchError> {
        Ok(self.process.kill().await?)
    }

    /// Lets it drain, so that it leaves no lease for the next node to wait out.
    pub async fn stop(mut self) -> Result<(), BenchError> {
        self.worker.shutdown().await;
        #[cfg(unix)]
        if let Some(id) = self.process.id() {
            use rustix::process::{Pid, Signal, kill_process};

            let id = Pid::from_raw(id.try_into()?).ok_or("a node has no process id")?;
            kill_process(id, Signal::TERM)?;
            tokio::time::timeout(TIMEOUT, self.process.wait()).await??;
            return Ok(());
        }
        self.kill().await
    }

    /// Stops it and starts another on its store, with no worker. All instances are then asleep.
    pub async fn restart(self, store: &str) -> Result<Self, BenchError> {
        self.stop().await?;
        Self::start_alone(store).await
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
