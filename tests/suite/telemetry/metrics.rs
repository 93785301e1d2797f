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
async fn each_text_format_names_its_metrics_in_its_own_way() {
    let node = Node::start(&["--store", "memory"]);
    let open = "application/openmetrics-text";
    for (accept, is_open) in [
        (&["*/*"][..], false),
        (&[&format!("{open};q=0.1"), "text/plain"], false),
        (&["text/plain;q=0.1", open], true),
    ] {
        let request = node.api.request(reqwest::Method::GET, "/metrics");
        let request = accept.iter().fold(request, |request, line| request.header("accept", *line));
        let answer = send(request).await.unwrap();
        let version = if is_open { "1.0.0" } else { "0.0.4" };
        let media_type = if is_open { open } else { "text/plain" };
        assert_eq!(
            [&answer.headers["content-type"], &answer.headers["vary"]],
            [&format!("{media_type}; version={version}; charset=utf-8"), "accept"]
        );
        let page = text(&answer.ok());
        assert!(page.ends_with('\n') && page.ends_with("# EOF\n") == is_open, "{page}");
        for family in page.split("# HELP ").skip(1) {
            let mut lines = family.lines().filter(|line| *line != "# EOF");
            let name = lines.next().unwrap().split(' ').next().unwrap();
            let kind = lines.next().unwrap().strip_prefix(&format!("# TYPE {name} ")).unwrap();
            let suffixes: &[_] = match kind {
                "histogram" => &["_sum", "_count", "_bucket"],
                "counter" if is_open => &["_total"],
                _ => &[""],
            };
            for sample in lines {
                let suffix = sample.split([' ', '{']).next().unwrap().strip_prefix(name).unwrap();
                assert!(suffixes.contains(&suffix), "{family}");
            }
        }
        assert!(page.contains("\nadvm_steps_total 0\n"));
    }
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
    assert_eq!(line["span_id"], CALLER);
    assert!(!node.log().contains("precious"));
}
