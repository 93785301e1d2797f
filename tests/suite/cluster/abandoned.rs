//! What a node leaves behind on a server: statements that it has given up, and an old primary.

use super::{database::free_port, *};

const BLOCKED: &str = "FROM pg_stat_activity WHERE wait_event_type = 'Lock'";

/// Every renewal reads that table, so it hangs until the result is dropped.
async fn block_renewals(database: &Database) -> tokio_postgres::Client {
    let client = database.connect().await.unwrap();
    client.batch_execute("BEGIN; LOCK advm.formats").await.unwrap();
    client
}

async fn blocked_backend(database: &Database) -> String {
    let ask = async || database.query(&format!("SELECT pid {BLOCKED}")).await;
    eventually(async || Some(ask().await).filter(|pid| !pid.is_empty())).await
}

async fn until_a_blocked_statement_ends(database: &Database) {
    let pid = blocked_backend(database).await;
    database.until(&format!("SELECT count(*) = 0 {BLOCKED} AND pid = {pid}")).await;
}

#[tokio::test]
async fn a_statement_that_takes_too_long_is_cancelled() {
    for way in ["plain", "tls", "session", "transaction"] {
        let database = Database::start().await;
        let mut url = database.url();
        let mut _pooler = None;
        if way == "tls" {
            database.make_certificates("root server");
            database.present("server").await;
        } else if way != "plain" {
            let (pooler, pooled_url) = database.pooler(&format!("pool_mode = {way}"));
            _pooler = Some(pooler);
            url = pooled_url;
        }
        let node = node(&url, "a", &["--lease", "1s"]);
        let lock = block_renewals(&database).await;
        until_a_blocked_statement_ends(&database).await;
        eventually(async || {
            let log = std::fs::read_to_string(database.path("log")).unwrap();
            log.contains("canceling statement due to user request").then_some(())
        })
        .await;
        drop(lock);
        eventually(async || (node.api.get("/readyz").await.status == 200).then_some(())).await;
    }
}

#[tokio::test]
async fn the_statement_of_a_killed_node_ends_where_the_server_can_notice() {
    let database = Database::start().await;
    let mut node = node(&database.url(), "a", &["--lease", "10m"]);
    let _lock = block_renewals(&database).await;
    blocked_backend(&database).await;
    node.kill();
    let can_notice = "current_setting('server_version_num')::int >= 140000";
    database.until(&format!("SELECT (count(*) = 0) = ({can_notice}) {BLOCKED}")).await;
}

/// To cancel it would show it before the standby has it.
#[tokio::test]
async fn a_commit_that_waits_for_a_standby_is_not_cancelled() {
    let database = Database::start().await;
    let node = node(&database.url(), "a", &["--lease", "1s"]);
    node.api.deploy(&one_task("")).await;
    node.api.start(json!({})).await;
    database.set("synchronous_standby_names", "absent").await;
    let api = node.api.clone();
    let start = json!({ "activity": "Main", "id": "unconfirmed" });
    tokio::spawn(async move { api.try_post("/v1/instances", start).await });
    let commits =
        "FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND query LIKE '%pass_fence%'";
    database.until(&format!("SELECT count(*) > 0 {commits}")).await;
    let pid = database.query(&format!("SELECT pid {commits}")).await;

    // In an outage a node gives up every statement.
    let _lock = block_renewals(&database).await;
    for _ in 0..3 {
        until_a_blocked_statement_ends(&database).await;
    }
    assert_eq!(database.query(&format!("SELECT count(*) {commits} AND pid = {pid}")).await, "1");
    assert_eq!(
        database.query("SELECT count(*) FROM advm.instances WHERE id = 'unconfirmed'").await,
        "0"
    );
}

#[tokio::test]
async fn every_connection_leaves_a_primary_that_has_become_read_only() {
    let old = Database::start().await;
    let new = old.synchronous_standby(free_port()).await;
    let url = format!("postgres://advm@127.0.0.1:{},127.0.0.1:{}/postgres", old.port, new.port);
    let node = node(&url, "a", &[]);
    let api = &node.api;
    api.deploy(&one_task("")).await;
    for _ in 0..4 {
        api.history(&api.start(json!({})).await).await;
    }
    assert_eq!(api.all_instances().await.len(), 4);

    old.set("default_transaction_read_only", "on").await;
    eventually(async || (api.get("/readyz").await.status == 503).then_some(())).await;
    new.promote().await;
    // No other request until then: one that meets the outage closes its connection anyway.
    eventually(async || (api.get("/readyz").await.status == 200).then_some(())).await;
    for index in 0..6 {
        let id = format!("after-{index}");
        api.post("/v1/instances", json!({ "activity": "Main", "id": id })).await.ok();
        assert_eq!(api.show(&id).await["status"], "running");
    }
    assert_eq!(api.all_instances().await.len(), 10);
    new.until("SELECT count(*) = 1 FROM pg_stat_activity WHERE query = 'LISTEN advm'").await;
}
