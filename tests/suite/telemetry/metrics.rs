//! `/metrics`, and the log as JSON.

use super::*;

#[tokio::test]
async fn metrics_count_what_was_committed_under_a_fixed_set_of_labels() {
    let node = Node::with_model(&one_task("retry: { attempts: 1 }")).await;
    let (api, before) = (&node.api, node.api.metrics().await);
    let ids = [api.start(json!({})).await, api.start(json!({})).await, api.start(json!({})).await];
    api.poll(json!({ "tasks": ["work"], "lease": "1ms" })).await;
    eventually(async || {
        (api.metrics().await["advm_task_leases_expired_total"] == 1.0).then_some(())
    })
    .await;
    api.complete(&api.next_task("work").await, json!({})).await.ok();
    api.report(&api.next_task("work").await, "fail", json!({})).await.ok();
    api.wait(&ids[1]).await;
    api.command(&ids[2], "terminate").await;
    let after = api.metrics().await;
    for (name, expected) in [
        ("instances_started_total", 3),
        ("instances_total{status=\"completed\"}", 1),
        ("instances_total{status=\"failed\"}", 1),
        ("instances_total{status=\"terminated\"}", 1),
        ("steps_total", 3),
        ("task_attempts_failed_total", 1),
        ("task_wait_seconds_count", 3),
        ("mailbox_depth", 0),
        ("shard_leases", 64),
        ("lease_held", 1),
    ] {
        assert_eq!(after[&format!("advm_{name}")], f64::from(expected), "{name}");
    }
    assert!(
        after["advm_commit_seconds_count"] >= 8.0
            && after.keys().all(|name| before.contains_key(name))
    );
}

#[tokio::test]
async fn a_json_log_names_the_trace_and_no_value() {
    let node = Node::start(&["--log-format", "json"]);
    node.api.deploy(&one_task("retry: { attempts: 1 }")).await;
    let start = json!({ "activity": "Main", "inputs": { "x": "precious" } });
    let id = post_traced(&node.api, "/v1/instances", start, "01").await["id"].clone();
    node.api
        .report(
            &node.api.next_task("work").await,
            "fail",
            json!({ "code": "no", "message": "precious" }),
        )
        .await
        .ok();
    let line = eventually(async || {
        let lines: Vec<Json> =
            node.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        lines.into_iter().find(|line| line["message"] == "an instance has failed")
    });
    let line = line.await;
    assert_eq!(
        [&line["trace_id"], &line["instance"], &line["code"], &line["level"]],
        [&json!(TRACE), &id, &json!("no"), &json!("WARN")]
    );
    assert!(!node.log().contains("precious"));
}
