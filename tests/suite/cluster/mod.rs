//! Several `advm serve` on one PostgreSQL, as processes.

mod abandoned;
mod attempt;
mod busy;
mod cable;
mod certificates;
mod connecting;
mod constructs;
pub mod database;
mod embedded;
mod failover;
mod faults;
mod limits;
mod placement;
mod pooler;
mod requests;
mod rolling_upgrade;
mod settings;

use std::{collections::BTreeSet, thread};

use serde_json::{Value as Json, json};

pub use self::database::Database;
use crate::{node::*, support::*};

pub struct Cluster {
    pub nodes: Vec<Node>,
    pub database: Database,
}

impl Cluster {
    /// The nodes are `n0`, `n1` and so on.
    pub async fn start(count: usize, model: &str) -> Self {
        let database = Database::start().await;
        let urls = vec![database.url(); count];
        Self::start_on(database, &urls, model).await
    }

    /// All at once, so that they race to make the schema.
    pub async fn start_on(database: Database, urls: &[String], model: &str) -> Self {
        let nodes = thread::scope(|scope| {
            let start = |(index, url)| scope.spawn(move || node(url, &format!("n{index}"), &[]));
            let starting: Vec<_> = urls.iter().map(String::as_str).enumerate().map(start).collect();
            starting.into_iter().map(|node| node.join().unwrap()).collect()
        });
        let cluster = Self { nodes, database };
        cluster.until_even().await;
        cluster.api(0).deploy(model).await;
        cluster
    }

    pub fn api(&self, index: usize) -> &Api {
        &self.nodes[index % self.nodes.len()].api
    }

    pub fn apis(&self) -> Vec<Api> {
        self.nodes.iter().map(|node| node.api.clone()).collect()
    }

    /// Until every node is ready, and sees the shards shared evenly among all.
    pub async fn until_even(&self) {
        for api in self.apis() {
            until_shared(&api, self.nodes.len()).await;
            eventually(async || (api.get("/readyz").await.status == 200).then_some(())).await;
        }
    }
}

pub fn node(url: &str, name: &str, flags: &[&str]) -> Node {
    Node::start(&[&["--store", url, "--node-name", name], flags].concat())
}

async fn until_shared(api: &Api, count: usize) {
    eventually(async || {
        let answer = api.get("/v1/nodes").await.body;
        let shards: Vec<_> =
            answer["nodes"].as_array()?.iter().filter_map(|node| node["shards"].as_u64()).collect();
        let is_even = shards.iter().all(|shards| *shards >= 64 / count as u64);
        (shards.len() == count && is_even && shards.iter().sum::<u64>() == 64).then_some(())
    })
    .await;
}

fn holders<'a>(instances: impl IntoIterator<Item = &'a Json>) -> String {
    let names: BTreeSet<_> = instances.into_iter().map(|one| text(&one["node"])).collect();
    Vec::from_iter(names).join(" ")
}

/// Starts instances of `Main` until one falls to that node, and terminates the others.
pub async fn start_on_node(api: &Api, name: &str, inputs: Json) -> String {
    loop {
        let id = api.start(inputs.clone()).await;
        if api.show(&id).await["node"] == name {
            return id;
        }
        api.command(&id, "terminate").await;
    }
}
