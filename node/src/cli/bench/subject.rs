//! What is driven: an engine in this process, or nodes in processes of their own.

use std::time::Duration;

use advm_client::Client;
use advm_runtime::{Engine, Model};

use super::{
    error::BenchError,
    served::{Served, TIMEOUT},
    steps::{self, Activity, MODEL, Step},
};
use crate::telemetry::Telemetry;

#[derive(Clone)]
pub(super) enum Subject {
    Embedded(Engine),
    Served(Vec<Client>),
}

impl Subject {
    pub async fn engine(store: &str, telemetry: Option<Telemetry>) -> Result<Engine, BenchError> {
        let builder = Engine::builder().store(store).store_patience(Duration::ZERO);
        let builder = builder.handler(steps::TASK, steps::step);
        let builder = telemetry.into_iter().fold(builder, |builder, it| builder.tracer(it));
        let engine = builder.build().await?;
        engine.deploy(&Model::parse("workloads.yaml", MODEL)?).await?;
        Ok(engine)
    }

    /// A node that has the model and a worker.
    pub async fn node(store: &str) -> Result<Served, BenchError> {
        Ok(Self::nodes(store, 1).await?.remove(0))
    }

    /// Nodes that share the store's shards. Each has the model and a worker.
    pub async fn nodes(store: &str, count: usize) -> Result<Vec<Served>, BenchError> {
        let mut nodes = Vec::new();
        for _ in 0..count {
            nodes.push(Served::start_as_one_of(store, count).await?);
        }
        for node in &mut nodes {
            node.until_shards_are_shared(count).await?;
            node.client.deploy(MODEL).await?;
            node.attach_worker()?;
        }
        Ok(nodes)
    }

    pub fn of<'a>(nodes: impl IntoIterator<Item = &'a Served>) -> Self {
        Self::Served(nodes.into_iter().map(|node| node.client.clone()).collect())
    }

    /// One instance, to its end.
    pub async fn run(&self, activity: Activity, n: i64) -> Result<(), BenchError> {
        let (status, outputs) = match self {
            Self::Embedded(engine) => {
                let outcome = engine.start(activity.name, Step::from(n)).await?.wait().await?;
                (outcome.status, outcome.outputs)
            }
            Self::Served(clients) => {
                let client = &clients[n as usize % clients.len()];
                let state =
                    client.start_and_wait(None, activity.name, Step::from(n), TIMEOUT).await?;
                (state.status, state.outputs)
            }
        };
        steps::check(status, &outputs, (activity.result)(n))
    }
}
