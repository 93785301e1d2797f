//! Latency with one instance at a time, and then throughput under load.

use std::time::{Duration, Instant};

use serde::Serialize;
use tokio::task::JoinSet;

use super::{error::BenchError, steps::Activity, subject::Subject};

#[derive(Serialize)]
pub(super) struct Figures {
    /// All that ran, also before the load.
    instances: usize,
    pub instances_per_s: f64,
    p50_ms: f64,
    p99_ms: f64,
}

/// Sorted.
pub(super) struct Latencies(Vec<Duration>);

impl Latencies {
    /// There must be at least one.
    pub fn new(mut runs: Vec<Duration>) -> Self {
        runs.sort();
        Self(runs)
    }

    pub async fn measure(
        subject: &Subject,
        activity: Activity,
        length: Duration,
    ) -> Result<Self, BenchError> {
        subject.run(activity, 0).await?;
        Ok(Self::new(repeat(subject.clone(), activity, 0, length).await?))
    }

    pub fn percentile_ms(&self, share: usize) -> f64 {
        self.0[(self.0.len() - 1) * share / 100].as_secs_f64() * 1e3
    }
}

pub(super) async fn measure(
    subject: &Subject,
    activity: Activity,
    in_flight: u16,
    length: Duration,
) -> Result<Figures, BenchError> {
    let latencies = Latencies::measure(subject, activity, length / 3).await?;
    let began = Instant::now();
    let mut clients = JoinSet::new();
    let mut finished = 0;
    for client in 0..in_flight {
        clients.spawn(repeat(subject.clone(), activity, client.into(), length));
    }
    while let Some(runs) = clients.join_next().await {
        finished += runs??.len();
    }
    Ok(Figures {
        instances: 1 + latencies.0.len() + finished,
        instances_per_s: finished as f64 / began.elapsed().as_secs_f64(),
        p50_ms: latencies.percentile_ms(50),
        p99_ms: latencies.percentile_ms(99),
    })
}

/// One instance after another, at least one. Returns how long each took.
async fn repeat(
    subject: Subject,
    activity: Activity,
    first: i64,
    length: Duration,
) -> Result<Vec<Duration>, BenchError> {
    let began = Instant::now();
    let mut runs = Vec::new();
    while runs.is_empty() || began.elapsed() < length {
        let started = Instant::now();
        subject.run(activity, first + runs.len() as i64).await?;
        runs.push(started.elapsed());
    }
    Ok(runs)
}
