//! What many waiting instances cost a node: in memory, at a restart, and for new work.

use std::time::{Duration, Instant};

use advm_client::Client;
use advm_runtime::{Poll, Status};
use serde::Serialize;
use tokio::task::JoinSet;

use super::{
    error::BenchError,
    rate::Latencies,
    served::{Served, TIMEOUT},
    steps::{self, SEQ10, Step},
    subject::Subject,
};

const ACTIVITY: &str = "BenchWaiting";
const TASK: &str = "bench-wait";
/// How many of them are woken and checked at the end.
const SAMPLE: usize = 1000;

#[derive(Serialize)]
pub(super) struct Figures {
    instances: u32,
    starts_per_s: f64,
    peak_resident_mb: Option<f64>,
    /// From the start of the process, after a kill, until it answers and holds its shards.
    restart_s: f64,
    resident_after_restart_mb: Option<f64>,
    p50_when_empty_ms: f64,
    p50_ms: f64,
}

pub(super) async fn measure(
    store: &str,
    instances: u32,
    in_flight: u16,
    length: Duration,
) -> Result<Figures, BenchError> {
    let p50 = async |node: &Served| {
        Latencies::measure(&Subject::of([node]), SEQ10, length).await.map(|it| it.percentile_ms(50))
    };
    let node = Subject::node(store).await?;
    let p50_when_empty_ms = p50(&node).await?;

    let began = Instant::now();
    let mut clients = JoinSet::new();
    for first in 0..u32::from(in_flight) {
        clients.spawn(start_all(node.client.clone(), (first..instances).step_by(in_flight.into())));
    }
    while let Some(started) = clients.join_next().await {
        started??;
    }
    let starts_per_s = f64::from(instances) / began.elapsed().as_secs_f64();
    let peak_resident_mb = node.peak_resident_mb();
    node.kill().await?;

    let began = Instant::now();
    let mut node = Served::start_alone(store).await?;
    let restart_s = began.elapsed().as_secs_f64();
    node.attach_worker()?;
    let p50_ms = p50(&node).await?;
    let resident_after_restart_mb = node.resident_mb();
    finish_some(&node.client, SAMPLE.min(instances as usize)).await?;
    node.stop().await?;
    Ok(Figures {
        instances,
        starts_per_s,
        peak_resident_mb,
        restart_s,
        resident_after_restart_mb,
        p50_when_empty_ms,
        p50_ms,
    })
}

async fn start_all(client: Client, inputs: impl Iterator<Item = u32>) -> Result<(), BenchError> {
    for n in inputs {
        let status = client.start(None, ACTIVITY, Step::from(i64::from(n))).await?.status;
        if status != Status::Running {
            return Err(format!("an instance that should wait is {status}").into());
        }
    }
    Ok(())
}

async fn finish_some(client: &Client, count: usize) -> Result<(), BenchError> {
    for _ in 0..count {
        let task = client.poll(&Poll::new([TASK]), TIMEOUT).await?.pop().ok_or("a task is lost")?;
        client.complete(&task, &task.inputs).await?;
        let state = client.instance(task.instance.as_str(), TIMEOUT).await?;
        steps::check(state.status, &state.outputs, steps::input_of(&state)?)?;
    }
    Ok(())
}
