//! How long an instance is out of reach after its node is killed.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use advm_client::{Client, InstanceId, Status};
use serde::Serialize;
use tokio::task::JoinSet;

use super::{
    error::BenchError,
    rate::Latencies,
    served::{Served, TIMEOUT},
    steps::{self, MODEL},
};

const NODES: usize = 3;
const ACTIVITY: &str = "BenchFailover";
const PAUSE_BETWEEN_COMMANDS: Duration = Duration::from_millis(50);
/// The rounds' kills are spread over this long, to meet a lease at different times after its renewal.
const SPREAD: Duration = Duration::from_secs(1);

#[derive(Serialize)]
pub(super) struct Figures {
    rounds: u32,
    median_s: f64,
    max_s: f64,
}

pub(super) async fn measure(store: &str, rounds: u32) -> Result<Figures, BenchError> {
    let mut nodes = VecDeque::new();
    let mut outages = Vec::new();
    for round in 0..rounds {
        while nodes.len() < NODES {
            nodes.push_back(Served::start(store).await?);
        }
        for node in &nodes {
            node.until_shards_are_shared(NODES).await?;
        }
        let victim = nodes.pop_front().ok_or("there is no node")?;
        let client = &nodes[0].client;
        client.deploy(MODEL).await?;
        let id = start_on(client, &victim.name).await?;
        tokio::time::sleep(SPREAD * round / rounds).await;

        let killed = Instant::now();
        victim.kill().await?;
        outages.push(pause(client, &id).await? - killed);
        client.resume(id.as_str()).await?;
        finish(client, &id, round.into()).await?;
    }
    for node in nodes {
        node.stop().await?;
    }
    let outages = Latencies::new(outages);
    let seconds = |share| outages.percentile_ms(share) / 1e3;
    Ok(Figures { rounds, median_s: seconds(50), max_s: seconds(100) })
}

/// Starts instances until one falls to the node of that name, and finishes the others.
async fn start_on(client: &Client, node: &str) -> Result<InstanceId, BenchError> {
    for _ in 0..1000 {
        let id = client.start(None, ACTIVITY, ()).await?.id;
        if client.instance(id.as_str(), Duration::ZERO).await?.node.as_deref() == Some(node) {
            return Ok(id);
        }
        finish(client, &id, 0).await?;
    }
    Err("no instance falls to the node that is to be killed".into())
}

/// Returns when the instance first answered. Commands overlap, so that one which waits for the dead
/// node doesn't hide that a later one would get through.
async fn pause(client: &Client, id: &InstanceId) -> Result<Instant, BenchError> {
    let began = Instant::now();
    let mut commands = JoinSet::new();
    let mut ticks = tokio::time::interval(PAUSE_BETWEEN_COMMANDS);
    while began.elapsed() < TIMEOUT {
        tokio::select! {
            _ = ticks.tick() => {
                let client = client.clone();
                let id = id.clone();
                commands.spawn(async move { client.pause(id.as_str()).await });
            }
            Some(answer) = commands.join_next() => match answer? {
                Ok(state) if state.status == Status::Paused => {
                    let answered = Instant::now();
                    // One that is still under way could pause the instance again after its resume.
                    commands.join_all().await;
                    return Ok(answered);
                }
                Ok(state) => return Err(format!("a paused instance is {}", state.status).into()),
                Err(error) if error.is_transient() => {}
                Err(error) => return Err(error.into()),
            }
        }
    }
    Err("an instance of a killed node never answered again".into())
}

async fn finish(client: &Client, id: &InstanceId, n: i64) -> Result<(), BenchError> {
    client.signal(id.as_str(), "finish", n, None).await?;
    let state = client.instance(id.as_str(), TIMEOUT).await?;
    steps::check(state.status, &state.outputs, n)
}
