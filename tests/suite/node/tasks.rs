//! Tasks over HTTP.

use super::*;

#[tokio::test]
async fn tasks_come_in_batches_by_priority_and_results_ride_along() {
    let nodes = "a: { task: work }, b: { task: other, priority: 5 }, c: { task: work, priority: -1, out: { n: int } }, d: { task: last }";
    let node = Node::with_model(&main_activity("", nodes, "a -> d; b -> d")).await;
    node.api.start(json!({})).await;
    let tasks = node.api.poll(json!({ "tasks": ["work", "other"], "max": 2 })).await;
    assert_eq!(
        [&tasks[0]["task"], &tasks[1]["task"], &json!(tasks.len())],
        [&json!("other"), &json!("work"), &json!(2)]
    );
    let typed = node.api.next_task("work").await;
    let results = json!([{ "id": tasks[0]["id"] }, { "id": typed["id"], "outputs": { "n": "1" } }, { "id": tasks[1]["id"], "outputs": {} }, { "id": "x" }]);
    let reply = node
        .api
        .post("/v1/tasks/poll", json!({ "tasks": ["last"], "complete": results }))
        .await
        .ok();
    let statuses: Vec<_> = reply["completed"]
        .as_array()
        .unwrap()
        .iter()
        .map(|receipt| receipt["status"].clone())
        .collect();
    assert_eq!(
        (json!(statuses), &reply["tasks"][0]["task"]),
        (json!([200, 422, 200, 404]), &json!("last"))
    );
}

#[tokio::test]
async fn a_long_poll_ends_with_a_task_or_with_its_time() {
    let node = Node::with_model(&main_activity(
        "",
        "w: { wait: 20ms }, ask: { choice: Go? }, end: final",
        "w -> ask; ask -> end [yes]; ask -> end [no]",
    ))
    .await;
    assert!(node.api.poll(json!({ "tasks": ["Main.ask"], "wait": "10ms" })).await.is_empty());
    let (choice, id) = tokio::join!(node.api.next_task("Main.ask"), node.api.start(json!({})));
    assert_eq!(
        (&choice["options"], &choice["question"], &choice["attempt"]),
        (&json!(["yes", "no"]), &json!("Go?"), &json!(1))
    );
    node.api.complete(&choice, json!({ "choice": "maybe" })).await.refused(422, "bad_output");
    node.api.complete(&choice, json!({ "choice": "no" })).await.ok();
    assert_eq!(node.api.show(&id).await["status"], "completed");
}

#[tokio::test]
async fn a_result_of_the_wrong_type_is_refused_and_the_task_stays_open() {
    let node = Node::with_model(&one_task("out: { y: int }, retry: { attempts: 1 }")).await;
    let id = node.api.start(json!({})).await;
    let task = node.api.next_task("work").await;
    assert!(
        node.api
            .complete(&task, json!({ "y": "one" }))
            .await
            .refused(422, "bad_output")
            .contains("`y`")
    );
    node.api.report(&task, "heartbeat", json!({ "attempt": 1 })).await.ok();
    node.api.complete(&task, json!({ "y": 1 })).await.ok();
    assert_eq!(node.api.show(&id).await["outputs"], json!({ "y": 1 }));
}

#[tokio::test]
async fn an_expired_lease_leads_to_redelivery_and_only_one_result_counts() {
    let node = Node::with_model(&one_task("retry: { attempts: 1 }")).await;
    let api = &node.api;
    let id = api.start(json!({})).await;
    let brief = json!({ "tasks": ["work"], "wait": "100s", "lease": "5ms" });
    let (first, second) =
        (api.poll(brief.clone()).await.remove(0), api.poll(brief).await.remove(0));
    let third = api.next_task("work").await;
    assert_eq!(
        [&first["id"], &second["id"], &third["attempt"]],
        [&third["id"], &third["id"], &json!(3)]
    );
    for verb in ["fail", "heartbeat"] {
        api.report(&first, verb, json!({ "attempt": 1 })).await.refused(409, "stale_attempt");
    }
    api.complete(&first, json!({ "y": "slow" })).await.ok();
    api.complete(&third, json!({ "y": "late" })).await.ok();
    api.report(&third, "heartbeat", json!({})).await.refused(409, "task_closed");
    assert_eq!(api.show(&id).await["outputs"], json!({ "y": "slow" }));
    assert_eq!(
        api.history(&id).await.iter().filter(|event| event["type"] == "action_finished").count(),
        1
    );
}

#[tokio::test]
async fn a_heartbeat_moves_the_end_of_the_lease() {
    let node = Node::with_model(&one_task("")).await;
    node.api.start(json!({})).await;
    let task = node.api.poll(json!({ "tasks": ["work"], "lease": "1h" })).await.remove(0);
    let before = node.query_tables("SELECT wake FROM tasks").await;
    node.api.report(&task, "heartbeat", json!({})).await.ok();
    let after = node.query_tables("SELECT wake FROM tasks").await;
    assert!((1..600_000_000).contains(&(after - before)));
}

#[tokio::test]
async fn failures_back_off_and_one_said_twice_counts_once() {
    let node = Node::with_model(&one_task("retry: { attempts: 3, delay: 5ms }")).await;
    let id = node.api.start(json!({})).await;
    for attempt in 1..=3 {
        let task = node.api.next_task("work").await;
        for _ in 0..2 {
            node.api
                .report(
                    &task,
                    "fail",
                    json!({ "code": "busy", "message": "later", "attempt": attempt }),
                )
                .await
                .ok();
        }
    }
    assert_eq!(node.api.wait(&id).await["error"]["code"], "busy");
    let history = node.api.history(&id).await;
    let pauses: Vec<_> = history
        .iter()
        .filter(|event| event["type"] == "attempt_failed")
        .map(|event| &event["retry_in_ms"])
        .collect();
    assert_eq!(json!(pauses), json!([5, 10, null]));
}

#[tokio::test]
async fn a_task_that_nobody_takes_times_out() {
    let node =
        Node::with_model(&one_task("timeout: 5ms, retry: { attempts: 2, delay: 1ms }")).await;
    let failed = node.api.wait(&node.api.start(json!({})).await).await;
    assert_eq!(
        (&failed["status"], &failed["error"]["code"]),
        (&json!("failed"), &json!("timeout"))
    );
    assert!(node.api.poll(json!({ "tasks": ["work"] })).await.is_empty());
}

#[tokio::test]
async fn a_detached_task_outlives_its_instance_and_a_restart() {
    let mut node = Node::with_model(&main_activity(
        "",
        "t: { task: work, detach: true, retry: { delay: 0s } }",
        "",
    ))
    .await;
    let id = node.api.start(json!({})).await;
    assert_eq!(node.api.wait(&id).await["status"], "completed");
    node.restart();
    node.api.report(&node.api.next_task("work").await, "fail", json!({})).await.ok();
    node.api.complete(&node.api.next_task("work").await, json!({})).await.ok();
    node.assert_nothing_is_left().await;
}

#[tokio::test]
async fn a_late_heartbeat_renews_the_workers_own_lease() {
    let node = Node::with_model(&one_task("")).await;
    node.api.start(json!({})).await;
    let task = node.api.poll(json!({ "tasks": ["work"], "lease": "5ms" })).await.remove(0);
    eventually(async || (node.query("SELECT count(ready_as) FROM tasks") == 1).then_some(())).await;
    node.api.report(&task, "heartbeat", json!({ "attempt": 1 })).await.ok();
    assert_eq!(node.api.poll(json!({ "tasks": ["work"], "wait": "20s" })).await.len(), 1);
}

#[tokio::test]
async fn a_refused_poll_stores_none_of_its_results() {
    let node = Node::with_model(&one_task("")).await;
    let id = node.api.start(json!({})).await;
    let results = json!([{ "id": node.api.next_task("work").await["id"] }]);
    node.api
        .post("/v1/tasks/poll", json!({ "tasks": ["work"], "lease": "0s", "complete": results }))
        .await
        .refused(400, "bad_request");
    assert_eq!(node.api.show(&id).await["status"], "running");
}
