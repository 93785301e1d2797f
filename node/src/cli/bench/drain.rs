//! How fast a backlog of sleeping instances completes, against batches that are still in memory.

use std::{
    ops::Range,
    time::{Duration, Instant},
};

use advm_client::{Client, InstanceId};
use futures_util::future::try_join_all;
use serde::Serialize;

use super::{
    error::BenchError,
    served::Served,
    steps::{SEQ10, Step},
    stored,
    subject::Subject,
};

/// Few enough that a node keeps them all in memory.
const BATCH: u64 = 1000;
const COMPLETED: &str = r#"advm_instances_total{status="completed"}"#;
const LEASES_EXPIRED: &str = "advm_task_leases_expired_total";

#[derive(Serialize)]
pub(super) struct Figures {
    sleeping: u64,
    sleeping_per_s: f64,
    /// Those of all batches together.
    in_memory: u64,
    in_memory_per_s: f64,
    /// The first rate over the second.
    ratio: f64,
}

pub(super) async fn measure(
    store: &str,
    sleeping: u64,
    in_flight: u16,
) -> Result<Figures, BenchError> {
    let prefix = format!("drain-{}-", InstanceId::generate());
    let mut node = Subject::node(store).await?;
    // Those of a run that was interrupted would count as ours.
    stored::until_no_seq10_runs(&node.client).await?;
    node.detach_worker().await;

    start_all(&node.client, &prefix, 0..sleeping, in_flight).await?;
    let mut node = node.restart(store).await?;
    let sleeping_time = drain(&mut node, sleeping).await?;

    let batch = BATCH.min(sleeping);
    let mut started = sleeping;
    let mut in_memory_time = Duration::ZERO;
    while in_memory_time < sleeping_time {
        start_all(&node.client, &prefix, started..started + batch, in_flight).await?;
        started += batch;
        in_memory_time += drain(&mut node, batch).await?;
    }
    // The poll of a worker that had just left may have leased tasks, which then waited for nobody.
    if node.metric(LEASES_EXPIRED).await? > 0 {
        return Err("a task's lease ran out, so the rates would be wrong".into());
    }
    stored::check_seq10(&node.client, &prefix, started).await?;
    node.stop().await?;

    let in_memory = started - sleeping;
    let sleeping_per_s = sleeping as f64 / sleeping_time.as_secs_f64();
    let in_memory_per_s = in_memory as f64 / in_memory_time.as_secs_f64();
    let ratio = sleeping_per_s / in_memory_per_s;
    Ok(Figures { sleeping, sleeping_per_s, in_memory, in_memory_per_s, ratio })
}

async fn start_all(
    client: &Client,
    prefix: &str,
    inputs: Range<u64>,
    in_flight: u16,
) -> Result<(), BenchError> {
    let start_share = async |first: usize| {
        for n in inputs.clone().skip(first).step_by(in_flight.into()) {
            let id = format!("{prefix}{n:010}");
            client.start(Some(&id), SEQ10.name, Step::from(n as i64)).await?;
        }
        Ok(())
    };
    try_join_all((0..in_flight.into()).map(start_share)).await.map(drop)
}

/// Attaches the worker until `count` more instances have completed, and returns how long that took.
async fn drain(node: &mut Served, count: u64) -> Result<Duration, BenchError> {
    let goal = node.metric(COMPLETED).await? + count;
    node.attach_worker()?;
    let began = Instant::now();
    node.until_metric(COMPLETED, |completed| completed >= goal).await?;
    let took = began.elapsed();
    node.detach_worker().await;
    Ok(took)
}
