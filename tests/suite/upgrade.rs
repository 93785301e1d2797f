//! Stores that release 0.1.0 wrote, with instances that wait in every way, run to their right ends.
//!
//! `waiting-1.yaml` says how each instance stood when its node was killed. The dumps must never be
//! written anew: a later format gets fixtures of its own. In them, the long run of `x` in the large
//! value is written as an SQL expression that gives the same bytes.

use std::{collections::BTreeMap, fs};

use serde_json::{Value as Json, json};
use tempfile::TempDir;

use crate::{
    cluster::{self, Database},
    node::*,
    support::*,
};

fn fixture(name: &str) -> String {
    fs::read_to_string(project_path("tests/fixtures").join(name)).unwrap()
}

#[tokio::test]
async fn every_instance_in_a_released_sqlite_store_reaches_its_end() {
    let folder = TempDir::new().unwrap();
    let store = rusqlite::Connection::open(folder.path().join("advm.db")).unwrap();
    store.execute_batch(&fixture("waiting-sqlite-1.sql")).unwrap();
    let has_journal = store.query_row("SELECT count(*) > 0 FROM journal", [], |row| row.get(0));
    assert_eq!(has_journal, Ok(true));
    drop(store);

    let node = Node::start_in(folder.into(), advm_command(), &[]);
    drive_to_the_end(&node.api).await;
    node.assert_nothing_is_left().await;
    assert!(!node.log().contains("ERROR"));
}

#[tokio::test]
async fn every_instance_in_a_released_postgres_store_reaches_its_end() {
    let database = Database::start().await;
    database.query(&fixture("waiting-postgres-1.sql")).await;

    let node = cluster::node(&database.url(), "new", &[]);
    drive_to_the_end(&node.api).await;
    database.assert_nothing_is_left().await;
    assert!(!node.log().contains("ERROR"));
}

async fn drive_to_the_end(api: &Api) {
    check_what_ends_unaided(api).await;
    check_statuses(api).await;
    send_signals(api).await;
    send_commands(api).await;
    do_tasks(api).await;
    check_results(api).await;
    check_all_have_ended(api).await;

    let deployed = api.deploy(&fixture("waiting-1.yaml")).await;
    assert_eq!(deployed["activities"][0]["version"], api.show("migrated").await["version"]);
}

/// Deadlines that have passed, and messages that were on their way.
async fn check_what_ends_unaided(api: &Api) {
    for (id, y) in [
        ("timing-out", "timeout"),
        ("timer-due", "5s"),
        ("race-due", "5s"),
        ("addressee", "sent"),
        ("outbox", "reported"),
        ("child-done", "done"),
    ] {
        assert_completes(api, id, json!({ "y": y })).await;
    }
}

async fn check_statuses(api: &Api) {
    for (id, status) in [
        ("paused", "paused"),
        ("failed", "failed"),
        ("detached", "completed"),
        ("async", "running"),
        ("timer-far", "running"),
        ("race-far", "running"),
    ] {
        assert_eq!(api.show(id).await["status"], status, "{id}");
    }
    assert_eq!(api.show("failed").await["error"]["code"], "declined");
    for (id, status) in [("child-failed", "failed"), ("child-stuck", "stuck")] {
        let child = text(&api.show(id).await["blocked_by"][0]);
        assert_eq!(api.show(&child).await["status"], status);
    }
}

async fn send_signals(api: &Api) {
    let signal = async |id: &str, name: &str, payload: Json| {
        api.post(&format!("/v1/instances/{id}/signals/{name}"), payload).await.ok()
    };
    for (id, name, payload) in [
        ("race-far", "stop", json!("stopped")),
        ("listening", "go", json!("heard")),
        ("join", "payment", json!(2)),
        ("join", "order", json!(3)),
        ("join", "payment", json!(1)),
        ("join", "close", Json::Null),
    ] {
        assert_eq!(signal(id, name, payload).await["status"], "delivered", "{id} {name}");
    }
    assert_eq!(
        signal("early", "early?key=k2", json!("again")).await,
        json!({ "status": "waiting", "repeated": true })
    );
}

async fn send_commands(api: &Api) {
    api.command("paused", "resume").await;
    api.command("failed", "retry").await;
    api.command("child-failed", "retry").await;
    let stuck = text(&api.show("child-stuck").await["blocked_by"][0]);
    for id in [&stuck, "tree", "timer-far"] {
        assert_eq!(api.command(id, "terminate").await["status"], "terminated");
    }
}

/// Every task that is handed out must be one that was left to do, and must come once.
async fn do_tasks(api: &Api) {
    let choice = api.next_task("Choice.ask").await;
    assert_eq!(choice["options"], json!(["keep", "drop"]));
    api.complete(&choice, json!({ "choice": "keep" })).await.ok();

    let large = api.next_task("large").await;
    assert!(large["inputs"]["x"] == large_text());
    api.complete(&large, json!({ "y": "read" })).await.ok();

    let first_attempts = [1, 8, 10, 11, 12, 13, 14, 15, 16, 17, 21, 23, 24, 25, 31, 33, 34, 35];
    let mut attempts_by_input = BTreeMap::from(first_attempts.map(|x| (x, 1)));
    attempts_by_input.extend([4, 5, 6, 7].map(|x| (x, 2)));
    while !attempts_by_input.is_empty() {
        let tasks = api.poll(json!({ "tasks": ["work", "tried"], "wait": "100s" })).await;
        let task = tasks.first().unwrap_or_else(|| panic!("{attempts_by_input:?} never come"));
        let x = task["inputs"]["x"].as_i64().unwrap();
        assert_eq!(task["attempt"].as_i64(), attempts_by_input.remove(&x), "{task}");
        api.complete(task, json!({ "y": -x })).await.ok();
    }

    // A lease and a pause that still run keep their tasks back, but a result counts at any time.
    let names = ["work", "tried", "later", "hurried", "large", "never"];
    assert_eq!(api.poll(json!({ "tasks": names })).await, [] as [Json; 0]);
    for id in ["held", "backing-off-long"] {
        let contents = api.get(&format!("/v1/instances/{id}/tokens")).await.ok();
        api.complete(&contents["tasks"][0], json!({ "y": id })).await.ok();
    }
}

async fn check_results(api: &Api) {
    for (id, y) in [
        ("ready", json!(-1)),
        ("paused", json!("waited")),
        ("held", json!("held")),
        ("failed", json!(-4)),
        ("leased", json!(-6)),
        ("backing-off", json!(-7)),
        ("backing-off-long", json!("backing-off-long")),
        ("choice", json!(9)),
        ("race-far", json!("stopped")),
        ("listening", json!("heard")),
        ("early", json!(["signal 1", "signal 2"])),
        ("each-task", json!(["first", -21, "third", -23, -24, -25])),
        ("each-call", json!(["first", -31, "third", -33, -34, -35])),
        ("child-running", json!(-8)),
        ("child-failed", json!(-5)),
        ("child-stuck", json!("terminated")),
        ("migrated", json!([-15, "added"])),
        ("large", json!([large_text(), "read"])),
        ("stored", json!([7, "kept", -17])),
    ] {
        assert_completes(api, id, json!({ "y": y })).await;
    }
    assert_completes(api, "async", json!({})).await;
    let pairs = [2, 3, 1].map(|n| json!({ "order": n, "payment": n }));
    assert_completes(api, "join", json!({ "pairs": pairs })).await;
}

/// This covers the called instances too, and shows that none was started twice.
async fn check_all_have_ended(api: &Api) {
    let mut completed = 0;
    let mut terminated = Vec::new();
    for listed in api.all_instances().await {
        let instance = api.wait(&text(&listed["id"])).await;
        match instance["status"].as_str() {
            Some("completed") => completed += 1,
            Some("terminated") => {
                terminated.push(text(&instance["activity"]) + " " + &text(&instance["cause"]));
            }
            _ => panic!("{instance}"),
        }
    }
    terminated.sort();
    let expected = [
        vec!["Branch parent_terminated"; 2],
        vec!["Leaf parent_completed"],
        vec!["Leaf parent_terminated"; 4],
        vec!["Stuck request", "Timer request", "Tree request"],
    ];
    assert_eq!(terminated, expected.concat());
    // Of those that completed, 28 were started by name. `each-call` has called six, and seven others one each.
    assert_eq!(completed, 28 + 6 + 7);
}

async fn assert_completes(api: &Api, id: &str, outputs: Json) {
    let instance = api.wait(id).await;
    let is_right = instance["status"] == "completed" && instance["outputs"] == outputs;
    assert!(is_right, "{:.1000}", instance.to_string());
}

fn large_text() -> String {
    "x".repeat(70_000)
}
