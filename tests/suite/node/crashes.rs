//! What survives `kill -9`, a full disk, and SIGTERM.

use fastrand::Rng;

use super::{
    load::{Load, workload},
    *,
};

const KILLS: usize = 60;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn nothing_acknowledged_is_lost_and_nothing_happens_twice_through_sixty_kills() {
    let mut node = Node::with_model(&workload()).await;
    let load = Load::begin(std::slice::from_ref(&node.api), 6);
    let mut rng = Rng::with_seed(9);
    for _ in 0..KILLS {
        load.progress(rng.u64(1..150)).await;
        node.restart();
    }
    assert!(load.check(&node.api, node.assert_nothing_is_left()).await > 200);
}

#[tokio::test]
async fn restoring_after_every_turn_gives_the_same_results_on_all_conformance_cases() {
    run_conformance_cases(&Node::start(&["--idle-after", "0s"]).api).await;
}

#[tokio::test]
async fn a_timer_keeps_its_deadline_while_the_node_is_down() {
    let mut node = Node::with_model(&main_activity("", "w: { wait: 30d }", "")).await;
    let id = node.api.start(json!({})).await;
    let deadline = node.query("SELECT due FROM envelopes");
    node.restart();
    assert_eq!(
        (node.query("SELECT due FROM envelopes"), &node.api.show(&id).await["status"]),
        (deadline, &json!("running"))
    );
    node.kill();
    let thirty_days_pass = "UPDATE envelopes SET due = due - 30 * 24 * 3600 * 1000000";
    rusqlite::Connection::open(node.store()).unwrap().execute(thirty_days_pass, []).unwrap();
    node.restart();
    assert_eq!(node.api.wait(&id).await["status"], "completed");
}

#[tokio::test]
async fn an_endless_loop_goes_on_after_a_kill_and_can_be_terminated() {
    let mut node = Node::with_model(&main_activity(
        "",
        "s: initial, spin: noop",
        "s -> spin.x; spin.x -> spin.x",
    ))
    .await;
    let id = node.api.start(json!({})).await;
    node.restart();
    let events = node.query("SELECT max(last) FROM history");
    eventually(async || (node.query("SELECT max(last) FROM history") > events).then_some(())).await;
    assert_eq!(node.api.command(&id, "terminate").await["status"], "terminated");
    node.assert_nothing_is_left().await;
}

#[tokio::test]
async fn sigterm_answers_those_who_wait_and_exits_cleanly() {
    let mut node = Node::start(&["--max-requests", "2"]);
    let api = node.api.clone();
    api.deploy(&one_task("")).await;
    let id = api.start(json!({})).await;
    let poll = json!({ "tasks": ["none"], "wait": "100s" });
    let path = format!("/v1/instances/{id}?wait=100s");
    let (polled, instance, ()) = tokio::join!(
        admitted(async || api.post("/v1/tasks/poll", &poll).await),
        admitted(async || api.get(&path).await),
        async {
            api.until_full().await;
            node.signal(Signal::TERM);
        }
    );
    assert_eq!((&polled["tasks"], &instance["status"]), (&json!([]), &json!("running")));
    assert!(node.process.wait().unwrap().success());
    assert!(!node.folder.path().join("advm.db-wal").exists(), "the store was closed");
    node.restart();
    api.complete(&api.next_task("work").await, json!({})).await.ok();
}

/// A limit on the size of files makes writes fail as on a full disk, and can be lifted from outside.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_full_disk_acknowledges_nothing_and_loses_nothing() {
    use rustix::process::{Resource, Rlimit, prlimit};

    let mut node = Node::start(&[]);
    let api = node.api.clone();
    api.deploy(&(one_task("") + &activity("Nap", "", "w: { wait: 200ms }", ""))).await;
    let id = api.start(json!({})).await;
    let task = api.next_task("work").await;
    let nap = text(&api.post("/v1/instances", json!({ "activity": "Nap" })).await.ok()["id"]);
    let limit = |bytes| {
        prlimit(
            Some(Pid::from_child(&node.process)),
            Resource::Fsize,
            Rlimit { current: bytes, maximum: None },
        )
        .unwrap()
    };

    limit(Some(0));
    api.post("/v1/instances", json!({ "activity": "Main", "id": "refused" }))
        .await
        .refused(503, "store_failed");
    api.complete(&task, json!({ "y": "refused" })).await.refused(503, "store_failed");
    api.post(&format!("/v1/instances/{id}/terminate"), "").await.refused(503, "store_failed");
    api.get("/readyz").await.refused(503, "store_failed");
    assert_eq!(api.show(&id).await["status"], "running");
    // The timer falls due meanwhile.
    api.get(&format!("/v1/instances/{nap}?wait=300ms")).await.ok();
    assert!(node.log().contains("nothing in it was acknowledged"));

    limit(None);
    eventually(async || (api.get("/readyz").await.status == 200).then_some(())).await;
    assert_eq!(api.wait(&nap).await["status"], "completed");
    api.complete(&task, json!({ "y": "kept" })).await.ok();
    node.restart();
    api.get("/v1/instances/refused").await.refused(404, "unknown_instance");
    assert_eq!(api.show(&id).await["outputs"]["y"], "kept");
    node.assert_nothing_is_left().await;
}

/// The store is made to hold a long backlog with the child's pause at its end, as a crash can leave it.
#[tokio::test]
async fn new_mail_does_not_overtake_what_a_crash_left_undelivered() {
    let mut node = Node::with_model(
        &(main_activity("", "c: { call: Child }", "")
            + &activity("Child", "", "t: { task: work }", "")),
    )
    .await;
    let id = node.api.start(json!({})).await;
    let child = text(&node.api.next_task("work").await["instance"]);
    node.kill();
    let backlog = format!(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 30000)
         INSERT INTO envelopes (instance, post) SELECT 'gone' || i, x'0100' FROM n;
         INSERT INTO envelopes (instance, post) VALUES ('{child}', x'0105');"
    );
    rusqlite::Connection::open(node.store()).unwrap().execute_batch(&backlog).unwrap();
    node.restart();
    node.api.command(&id, "resume").await;
    eventually(async || (node.query("SELECT count(*) FROM envelopes") == 0).then_some(())).await;
    let history = node.api.history(&child).await;
    assert_eq!(
        json!(history.iter().filter_map(|event| event.get("status")).collect::<Vec<_>>()),
        json!(["paused", "running"])
    );
}

#[tokio::test]
async fn a_finished_task_is_known_from_the_journal_and_from_its_table() {
    let mut node = Node::with_model(&one_task("")).await;
    let api = node.api.clone();
    let (_, cancelled) = (api.start(json!({})).await, api.start(json!({})).await);
    let (done, late) = (api.next_task("work").await, api.next_task("work").await);
    api.complete(&done, json!({})).await.ok();
    api.command(&cancelled, "terminate").await;
    for _ in 0..2 {
        node.restart();
        api.complete(&done, json!({})).await.ok();
        api.report(&done, "heartbeat", json!({ "attempt": 2 })).await.refused(409, "stale_attempt");
        assert!(
            api.complete(&late, json!({})).await.refused(409, "task_closed").contains("cancelled")
        );
        node.assert_nothing_is_left().await;
    }
}
