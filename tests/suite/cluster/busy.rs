//! Under load, nodes keep work to themselves. That must leave none undone, and no node idle.

use advm_node::{Client, Worker};
use futures_util::future::join_all;

use super::*;

async fn work(api: &Api, until: impl Future<Output = ()>) {
    let worker =
        Worker::new(Client::new(&api.url()).unwrap()).lease(std::time::Duration::from_secs(3));
    worker.handler("work", |_: Json, _| async { Ok(json!({})) }).run(until).await.unwrap();
}

/// Four clients, each with one instance after another.
async fn run_many(api: &Api) -> Vec<Json> {
    let client = async |_| {
        let mut ended = Vec::new();
        for _ in 0..40 {
            let start = json!({ "activity": "Main" });
            ended.push(api.post("/v1/instances?wait=100s", start).await.ok());
        }
        ended
    };
    let ended = join_all((0..4).map(client)).await.concat();
    assert!(ended.iter().all(|instance| instance["status"] == "completed"));
    ended
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn starts_at_one_node_spread_and_a_node_that_loses_its_worker_gets_help() {
    let cluster = Cluster::start(2, &one_task("")).await;
    let (first, second) = (cluster.api(0), cluster.api(1));
    let scenario = async {
        work(second, async {
            let ended = run_many(first).await;
            assert!(ended.iter().filter(|instance| instance["node"] == "n1").count() > 40);
            tokio::join!(run_many(first), run_many(second));
        })
        .await;
        assert!(run_many(second).await.iter().any(|instance| instance["node"] == "n1"));
    };
    work(first, scenario).await;
}
