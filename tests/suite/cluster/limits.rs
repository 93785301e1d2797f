//! What one instance, or one slow statement, must not do to the others.

use advm_runtime::{Engine, Error, Model};

use super::*;

#[tokio::test]
async fn large_effects_are_spread_over_commits() {
    let model = main_activity(
        "inputs: [x]",
        "next: { eval: { x: \"{'n': x.n + 1, 'load': x.load}\" } }, d: decision, f: fork, \
         t: { task: work, async: true }, end: flow_final",
        "x -> next.x; next.x -> d; d -> f [token.n <= 40]; d -> end [else]; f -> t.x; f -> next.x",
    );
    let cluster = Cluster::start(1, &model).await;
    cluster.api(0).start(json!({ "x": { "n": 0, "load": "x".repeat(2 << 20) } })).await;
    cluster.database.until("SELECT count(*) = 40 FROM advm.tasks").await;
    let largest =
        "SELECT max(count) FROM (SELECT count(*) FROM advm.tasks GROUP BY xmin::text) commits";
    assert!(cluster.database.query(largest).await.parse::<u32>().unwrap() <= 9);
}

#[tokio::test]
async fn cancelled_timers_and_signals_to_no_pool_leave_nothing_behind() {
    let model = main_activity(
        "inputs: [xs, to], regions: { busy: [naps, stop] }",
        "naps: { wait: 1h, each: x, concurrency: 5000 }, stop: { accept: halt }, tell: { send: lost }, \
         t: { task: work }",
        "xs -> naps.x; to -> tell.to",
    )
    .replace(r#""to -> tell.to""#, r#""to -> tell.to", { from: stop, to: t, interrupts: busy }"#);
    let cluster = Cluster::start(1, &model).await;
    let (api, to) = (cluster.api(0), "0193e0a0-0000-7000-8000-000000000000@nowhere");
    let id = api.start(json!({ "xs": vec![0; 5000], "to": to })).await;
    cluster.database.until("SELECT count(*) = 5000 FROM advm.envelopes WHERE due > 0").await;
    api.post(&format!("/v1/instances/{id}/signals/halt"), "1").await.ok();
    api.next_task("work").await;
    cluster.database.until("SELECT count(*) = 0 FROM advm.envelopes").await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_statement_that_outlives_its_node_does_not_keep_its_shards() {
    let mut cluster = Cluster::start(2, &one_task("")).await;
    let (api, dying) = (cluster.api(0).clone(), cluster.api(1).clone());
    let trap = "CREATE FUNCTION nap() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(1000); END';
        CREATE TRIGGER nap BEFORE INSERT ON advm.models FOR EACH ROW EXECUTE FUNCTION nap()";
    cluster.database.query(trap).await;
    _ = tokio::join!(dying.try_post("/v1/models", one_task("priority: 1")), async {
        cluster
            .database
            .until("SELECT count(*) = 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'")
            .await;
        cluster.nodes[1].kill();
    });
    until_shared(&api, 1).await;
}

#[tokio::test]
async fn a_handle_whose_instance_has_expired_elsewhere_does_not_wait_for_ever() {
    let database = Database::start().await;
    let holder = node(&database.url(), "holder", &["--retention", "0s"]);
    let engine = Engine::builder().store(database.url()).pool("other").build().await.unwrap();
    engine.deploy(&Model::parse("test", one_task("")).unwrap()).await.unwrap();
    let instance = engine.start("Main", ()).await.unwrap();
    holder.api.complete(&holder.api.next_task("work").await, json!({})).await.ok();
    database.until("SELECT count(*) = 0 FROM advm.instances").await;
    assert!(matches!(patiently(instance.wait()).await, Err(Error::UnknownInstance(_))));
}
