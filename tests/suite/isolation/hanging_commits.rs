//! A node whose commit hangs says that it isn't ready, gives up its lease, and comes back by itself.

use std::time::Duration;

use advm_runtime::Engine;
use tokio::time::Instant;

use super::{watched_store::WatchedStore, world::*, *};

#[test]
fn an_engine_is_unhealthy_for_as_long_as_its_commit_hangs() {
    simulate(async || {
        let store = WatchedStore::new();
        let bench = Bench::new(World::new(1).engine(store.clone()), &one_task("")).await;
        let engine = &bench.engine;
        store.hold_commits();
        let held_since = Instant::now();
        let notice_and_release = async {
            let error = eventually(async || engine.health().await.err()).await;
            assert_eq!(error.to_string(), "the store failed: a commit hangs");
            assert_eq!(held_since.elapsed().as_secs(), 5);
            assert_eq!(bench.events(), [], "nothing may show before it is committed");
            store.release_commits();
        };
        let (instance, ()) = tokio::join!(bench.start(json!({})), notice_and_release);

        engine.health().await.unwrap();
        engine.complete_task(&next_task(engine).await.id, json!({ "y": 1 })).await.unwrap();
        assert_eq!(completed(&instance.wait().await.unwrap()), json!({ "y": 1 }));
    });
}

#[tokio::test]
async fn a_node_whose_commit_hangs_gives_up_its_lease_and_joins_again() {
    let database = Database::start().await;
    let node = Node::start(&["--store", &database.url()]);
    let api = &node.api;
    api.deploy(&one_task("")).await;
    start_as(api, "earlier", "Main", json!({})).await;
    let member = database.query("SELECT id FROM advm.nodes").await;

    // Reads and the renewal of the lease pass this lock. Only commits wait for it.
    let session = connect(&database).await;
    session.batch_execute("BEGIN; LOCK TABLE advm.instances IN EXCLUSIVE MODE").await.unwrap();
    let start = api.try_post("/v1/instances", json!({ "activity": "Main", "id": "later" }));
    let notice_and_release = async {
        until_readiness_is(api, 503).await;
        database.until(&format!("SELECT count(*) = 0 FROM advm.nodes WHERE id = {member}")).await;
        session.batch_execute("ROLLBACK").await.unwrap();
    };
    // The start may be refused, or be made again once the node is back. It must be answered.
    let (answer, ()) = tokio::join!(start, notice_and_release);
    let answer = answer.unwrap();
    assert!(matches!(answer.status, 200 | 503), "{answer:?}");
    assert!(node.log().contains("a commit hangs, so this node gives up its lease"));

    until_readiness_is(api, 200).await;
    start_as(api, "later", "Main", json!({})).await;
    for _ in 0..2 {
        let task = api.next_task("work").await;
        api.complete(&task, json!({ "y": task["instance"] })).await.ok();
    }
    for id in ["earlier", "later"] {
        assert_eq!(api.wait(id).await["outputs"], json!({ "y": id }));
    }
    database.assert_nothing_is_left().await;
}

#[tokio::test]
async fn a_lease_lasts_from_a_second_to_ten_minutes() {
    for lease in ["0s", "999ms", "601s"] {
        let said = refusal(serve_command().args(["--store", "memory", "--lease", lease]));
        assert!(said.contains("a node's lease lasts from 1 s to 10 minutes"), "{lease}: {said}");
    }
    for seconds in [1, 600] {
        Engine::builder().lease(Duration::from_secs(seconds)).build().await.unwrap();
    }
}
